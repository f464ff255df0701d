"""One connection, bound as s3guard. Every call blocks."""

import contextlib
import os
import re
import ssl
from collections.abc import Iterator
from typing import Any

from s3guard.config.directory import NO_LDAP_LIBRARY, DirectoryConfig, is_loopback
from s3guard.secret import Secret

Entry = tuple[str, dict[str, list[bytes]]]
"""A DN, and its attributes by their names in lower case."""

PAGE = 1000
_RANGE = re.compile(r"(.+);range=[0-9]+-([0-9]+|\*)").fullmatch


class DirectoryError(Exception):
    """The message holds no password."""


def library() -> Any:
    try:
        import ldap
        import ldap.controls
        import ldap.dn
    except ImportError:
        raise DirectoryError(NO_LDAP_LIBRARY) from None
    return ldap


def _cause(error: Exception) -> str:
    """The server's own text is left out, since it can quote what it was sent."""
    ldap, details = library(), error.args[0] if error.args and isinstance(error.args[0], dict) else {}
    if isinstance(error, ldap.SIZELIMIT_EXCEEDED | ldap.ADMINLIMIT_EXCEEDED):
        return "the server's size limit cut the search short; lift it for paged searches by bind_dn"
    if isinstance(error, ldap.INVALID_CREDENTIALS):
        return "it rejects bind_dn or bind_password"
    if isinstance(error, ldap.SERVER_DOWN | ldap.CONNECT_ERROR):
        return "it cannot be reached, or its certificate is not trusted for this name"
    return str(details.get("desc") or type(error).__name__)


class Connection:
    def __init__(self, config: DirectoryConfig, url: str) -> None:
        ldap = self._ldap = library()
        self.references = 0  # parts of the tree that other servers hold
        self._link = link = ldap.initialize(url)
        link.set_option(ldap.OPT_REFERRALS, 0)
        link.set_option(ldap.OPT_NETWORK_TIMEOUT, config.timeout)
        link.set_option(ldap.OPT_TIMEOUT, config.timeout)
        link.timeout = config.timeout
        if config.ca or not is_loopback(url) or url.startswith("ldaps:"):
            system = ssl.get_default_verify_paths()
            link.set_option(ldap.OPT_X_TLS_REQUIRE_CERT, ldap.OPT_X_TLS_DEMAND)
            link.set_option(ldap.OPT_X_TLS_PROTOCOL_MIN, 0x303)
            link.set_option(ldap.OPT_X_TLS_CACERTFILE, str(config.ca or system.cafile or os.devnull))
            link.set_option(ldap.OPT_X_TLS_NEWCTX, 0)
            if not url.startswith("ldaps:"):
                link.start_tls_s()
        link.simple_bind_s(config.bind_dn, config.bind_password.reveal())

    def close(self) -> None:
        with contextlib.suppress(self._ldap.LDAPError):
            self._link.unbind_s()

    def search(self, base: str, matching: str, attributes: list[str]) -> Iterator[Entry]:
        """All entries, or an error."""
        paging = self._ldap.controls.SimplePagedResultsControl(False, PAGE, "")
        while True:
            asked = self._link.search_ext(base, self._ldap.SCOPE_SUBTREE, matching, attributes, serverctrls=[paging])
            _, entries, _, controls = self._link.result3(asked)
            for dn, found in entries:
                if dn is None:
                    self.references += not re.search("DnsZones,|/CN=Configuration,", found[0])  # which every AD has
                else:
                    yield dn, self._whole(dn, found)
            paging.cookie = next((one.cookie for one in controls if one.controlType == paging.controlType), b"")
            if not paging.cookie:
                return

    def entry(self, dn: str, matching: str, attributes: list[str]) -> Entry | None:
        with contextlib.suppress(self._ldap.NO_SUCH_OBJECT):
            for _, found in self._link.search_s(dn, self._ldap.SCOPE_BASE, matching, attributes):
                return dn, self._whole(dn, found)
        return None

    def _whole(self, dn: str, found: dict[str, list[bytes]]) -> dict[str, list[bytes]]:
        """Active Directory gives a long attribute in ranges, of which the last ends in `*`."""
        whole: dict[str, list[bytes]] = {}
        for name, values in found.items():
            name = name.lower()
            while ranged := ";" in name and _RANGE(name):
                whole.setdefault(ranged[1], []).extend(values)
                if ranged[2] == "*":
                    break
                rest = [f"{ranged[1]};range={int(ranged[2]) + 1}-*"]
                more = self._link.search_s(dn, self._ldap.SCOPE_BASE, "(objectClass=*)", rest)
                pieces = [(key.lower(), some) for _, each in more for key, some in each.items() if _RANGE(key.lower())]
                if not pieces or pieces[0][0] == name:
                    raise DirectoryError(f"it gave only a part of the members of {dn!r}")
                name, values = pieces[0]
            else:
                whole.setdefault(name, []).extend(values)
        return whole

    def accepts(self, dn: str, password: Secret) -> bool:
        """The connection is that person's afterwards. With no password, LDAP would bind anonymously and succeed."""
        if not dn or not password.reveal() or "\0" in password.reveal():
            return False
        try:
            self._link.simple_bind_s(dn, password.reveal())
        except (self._ldap.INVALID_CREDENTIALS, self._ldap.UNWILLING_TO_PERFORM, self._ldap.CONSTRAINT_VIOLATION):
            return False
        return True


@contextlib.contextmanager
def connected(config: DirectoryConfig) -> Iterator[Connection]:
    """To the first server that answers. Raises DirectoryError."""
    ldap, failures = library(), []
    for url in config.url:
        try:
            connection = Connection(config, url)
        except (ldap.LDAPError, ValueError) as error:
            failures.append(f"{url}: {_cause(error)}")
            continue
        try:
            yield connection
        except ldap.LDAPError as error:
            raise DirectoryError(f"{url}: {_cause(error)}") from None
        finally:
            connection.close()
        return
    raise DirectoryError("; ".join(failures))
