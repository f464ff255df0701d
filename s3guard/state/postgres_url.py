"""A libpq URL, as connections to each of its hosts. No message here quotes the URL, which holds a password."""

import asyncio
import contextlib
import socket
import ssl
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

import asyncpg

from s3guard.secret import Secret
from s3guard.state.database import DatabaseError

HEAD_START = 0.25  # seconds that the host which answered last has, before the others are tried too

FAILURES = (
    OSError,
    asyncpg.PostgresError,
    asyncpg.InterfaceError,
    asyncpg.InternalClientError,
    ValueError,
    OverflowError,
)

# asyncpg would send each of these to the server, as a setting.
_SOCKET_OPTIONS = {
    "keepalives_idle": "TCP_KEEPIDLE",
    "keepalives_interval": "TCP_KEEPINTVL",
    "keepalives_count": "TCP_KEEPCNT",
    "tcp_user_timeout": "TCP_USER_TIMEOUT",
}
_NUMBERS = ("connect_timeout", "keepalives", *_SOCKET_OPTIONS)
_WISHES = ("channel_binding", "gssencmode", "sslcertmode")  # unless one is `require`
_IDLE = ("sslcompression", "sslsni", "load_balance_hosts", "fallback_application_name", "target_session_attrs")
_LACKING = ("require_auth", "requirepeer", "hostaddr", "sslcrldir", "replication")


def cause_of(error: BaseException) -> str:
    if isinstance(error, asyncpg.PostgresError):
        return str(error.args[0])
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message.rstrip('.')}); see sslrootcert in the URL"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason or 'a file that the URL names is not PEM'})"
    if isinstance(error, asyncpg.TargetServerAttributeNotMatched):
        return "it is a standby, or takes no writes"
    if "rejected SSL upgrade" in str(error):
        return "it offers no TLS, which sslmode in the URL asks for"
    if "root certificate file" in str(error):
        return "sslmode in the URL needs an authority: name its file with sslrootcert"
    if isinstance(error, FileNotFoundError | PermissionError):
        return f"a file or socket that the URL names cannot be opened ({error.strerror})"
    if isinstance(error, OSError):
        return "no answer in time" if isinstance(error, TimeoutError) else "it cannot be reached"
    return "its URL is not valid" if isinstance(error, ValueError | OverflowError) else "the connection was lost"


class Hosts:
    """Only one that takes writes is used: a standby's snapshot could be out of date. Raises DatabaseError."""

    def __init__(self, url: Secret) -> None:
        scheme, _, rest = url.reveal().partition("://")
        try:  # its own check of the hosts would refuse a list of IPv6 addresses
            parts = urlsplit(f"{scheme}://{rest.replace('[', '%5B').replace(']', '%5D')}")
        except ValueError:
            raise DatabaseError("PostgreSQL: its URL is not valid") from None
        options = dict(parse_qsl(parts.query))
        self._numbers = _take_own(options)
        self._timeout = self._numbers.get("connect_timeout") or None
        person, at, hosts = parts.netloc.rpartition("@")
        ways: list[tuple[str, dict[str, str]]]
        if not hosts and "," in options.get("host", ""):
            names, ports = options.pop("host").split(","), options.pop("port", "5432").split(",")
            ways = [("", {"host": name, "port": ports[n % len(ports)]}) for n, name in enumerate(names)]
        else:
            ways = [(host, {}) for host in hosts.replace("%5B", "[").replace("%5D", "]").split(",")]
        self._urls = [
            Secret(f"{scheme}://{person}{at}{host}{parts.path}?{urlencode(options | more)}") for host, more in ways
        ]

    async def connect(self) -> Any:
        """Raises one of FAILURES: that of a host which gave a reason, if any did."""
        attempts = {asyncio.create_task(self._connect(url, bool(n))): url for n, url in enumerate(self._urls)}
        waiting, errors, chosen = set(attempts), list[BaseException](), None
        try:
            while waiting:
                done, waiting = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
                if chosen := next((one for one in done if not one.exception()), None):
                    self._urls.sort(key=lambda url, first=attempts[chosen]: url is not first)  # type: ignore[misc]
                    return chosen.result()
                errors += filter(None, (one.exception() for one in done))
            raise min(errors, key=lambda error: isinstance(error, ConnectionRefusedError | TimeoutError))
        finally:
            for attempt in attempts:
                if attempt is not chosen and not attempt.cancel() and not attempt.exception():
                    attempt.result().terminate()

    async def _connect(self, url: Secret, waits: bool) -> Any:
        await asyncio.sleep(HEAD_START * waits)
        connection = await asyncpg.connect(
            url.reveal(),
            timeout=self._timeout or 60,
            target_session_attrs="read-write",
            server_settings={"application_name": "s3guard"},
        )
        link = connection._transport.get_extra_info("socket")  # noqa: SLF001
        with contextlib.suppress(OSError):  # such as on a Unix socket
            link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, self._numbers.get("keepalives", 1))
            for name, option in _SOCKET_OPTIONS.items():
                if self._numbers.get(name) and hasattr(socket, option):
                    link.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), self._numbers[name])
        return connection


def _take_own(options: dict[str, str]) -> dict[str, int]:
    """Removes what is for the client. A protection that cannot be given is an error, and is never left out."""
    if options.get("channel_binding") == "require" and options.get("sslmode") == "verify-full":
        del options["channel_binding"]  # the certificate rules out the same go-between
    for name in (*_WISHES, *_LACKING):
        if name in options and (options.pop(name) not in ("disable", "prefer", "allow") or name in _LACKING):
            instead = "; add sslmode=verify-full, which does its job" * (name == "channel_binding")
            raise DatabaseError(f"PostgreSQL: s3guard's driver cannot do what {name} in the URL asks for{instead}")
    for name in _IDLE:
        options.pop(name, None)
    for name in _NUMBERS:
        if not ((text := options.get(name, "0")).isascii() and text.isdigit() and len(text) < 10):
            raise DatabaseError(f"PostgreSQL: {name} in the URL must be a whole number")
    return {name: int(options.pop(name)) for name in _NUMBERS if name in options}
