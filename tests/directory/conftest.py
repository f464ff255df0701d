import copy
import re
import sqlite3
import time
from contextlib import closing
from urllib.parse import urlencode

import pytest

from tests.support.clients import fetch
from tests.support.guard import ACCOUNTS, Guard
from tests.support.iam import Keys
from tests.support.processes import until
from tests.support.slapd import Slapd, password_of

CREDENTIALS = "AccessKeyId", "SecretAccessKey", "SessionToken"


def field(answer, name):
    return re.search(f"<{name}>(.*?)</{name}>", answer.body.decode())[1]


class Company(Guard):
    """An s3guard whose account acme has a directory."""

    def __init__(self, folder, backend, slapd, /, directory=None, users=None, **settings):
        accounts = copy.deepcopy(ACCOUNTS)
        accounts["acme"]["directory"] = slapd.settings(**directory or {})
        accounts["acme"]["users"] |= users or {}
        super().__init__(folder, backend, accounts=accounts, **settings)

    def synced(self):
        """Waits for a sync that began after now."""
        now = time.time()

        def is_done():
            with closing(sqlite3.connect(self.folder / "state" / "s3guard.db")) as database:
                query = "SELECT 1 FROM entities WHERE kind = 'sync' AND json_extract(body, '$.read_at') > ?"
                return database.execute(query, [now]).fetchall()

        until(is_done, "a sync")
        time.sleep(0.02)  # the beacon follows the commit
        return self

    def ask(self, name, password=None, source=None, **parameters):
        proof = {"LDAPUsername": name, "LDAPPassword": password_of(name) if password is None else password}
        body = urlencode({"Action": "AssumeRoleWithLDAPIdentity", **proof, **parameters})
        return fetch(self.url + "/", "POST", body, source=source)

    def sign_in(self, name, password=None, **parameters):
        answer = self.ask(name, password, **parameters)
        assert answer.status == 200, answer.body
        return Keys(self.url, *(field(answer, name) for name in CREDENTIALS))

    @property
    def iam(self):
        return self.client("acme", service="iam")


@pytest.fixture
def slapd():
    with Slapd() as server:
        yield server


@pytest.fixture
def company(slapd, moto, tmp_path_factory):
    started = []

    def start(**settings):
        started.append(Company(tmp_path_factory.mktemp("guard"), moto, slapd, **settings).start())
        return started[-1]

    yield start
    for guard in started:
        guard.stop()
