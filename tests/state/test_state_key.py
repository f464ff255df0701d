"""Replacing state_key while hosts serve."""

import json

import pytest

from s3guard.auth.sealing import Sealer
from s3guard.secret import Secret
from tests.support.guard import run_cli
from tests.support.iam import Keys, new_user, rule
from tests.support.marks import on_moto, own_process
from tests.support.processes import until

OLD, NEW, NEWER = (f"the {age} s3cr3t of more than thirty-two characters" for age in ("old", "new", "newer"))


def session_of(guard, keys):
    return Keys.issued(guard, keys.client("sts").get_session_token()["Credentials"])


def works(guard, keys):
    return Keys(guard.url, keys.key, keys.secret, keys.token).s3("GET", "/") == 200


@own_process
@on_moto
@pytest.mark.parametrize("database", ["sqlite", "postgres"])
def test_no_secret_or_session_is_lost(start_guard, request, database):
    server = request.getfixturevalue(database) if database == "postgres" else None
    settings = (server.settings(server.new_database()) if server else {"workers": 2}) | {"state_key": OLD}
    hosts = [start_guard(**settings) for _ in range(2 if server else 1)]
    user, keys = new_user(hosts[0], rule("Allow", "s3:*"))
    held = [keys, early := session_of(hosts[0], keys)]
    until(lambda: works(hosts[-1], keys), "the user")

    def give(state_key):
        for host in hosts:
            assert host.reload(state_key=state_key)
            held.append(session_of(host, Keys(host.url, keys.key, keys.secret)))
            assert all(works(each, one) for each in hosts for one in held)

    give([OLD, NEW])
    give([NEW, OLD])
    late = held[-1]
    assert not hosts[0].reload(state_key=NEW), "the stored secrets still need the old key"
    hosts[0].configure(state_key=[NEW, OLD])
    assert [run_cli("state", "reseal", "-c", hosts[0].path).stdout.split()[1] for _ in "12"] == ["2", "0"]
    assert all(works(host, one) for host in hosts for one in held)
    rows = map(json.loads, run_cli("state", "export", "-c", hosts[0].path).stdout.splitlines()[1:-1])
    [stored] = [json.loads(row[4]) for row in rows if row[:2] == ["entities", "key"]]
    opened = [Sealer(Secret(key)).open(stored["secret"], f"key {keys.key}") for key in (OLD, NEW)]
    assert opened == [None, keys.secret]
    held[:] = [keys, late]
    give(NEW)
    assert not works(hosts[0], early)
    give([NEW, NEWER])
    give([NEWER, NEW])
    assert run_cli("state", "reseal", "-c", hosts[0].path).returncode == 0
    assert works(hosts[0], late)
    for action in ("DisableUser", "EnableUser"):
        Keys.declared(hosts[0]).query(action, UserName=user)
    assert (works(hosts[0], keys), works(hosts[0], late)) == (True, False)


@on_moto
def test_resealing_without_the_old_key_changes_nothing(start_guard):
    guard = start_guard()
    _, keys = new_user(guard, rule("Allow", "s3:*"))
    guard.configure(state_key=NEW)
    result = run_cli("state", "reseal", "-c", guard.path)
    assert (result.returncode, "keep the old key" in result.stderr, works(guard, keys)) == (1, True, True)
    assert guard.reload(state_key=[NEW, {"file": "state/state.key"}])
    assert run_cli("state", "reseal", "-c", guard.path).returncode == 0
    assert (guard.reload(state_key=NEW), works(guard, keys)) == (True, True)
