"""s3guard login"""

import contextlib
import getpass
import hashlib
import json
import os
import shlex
import ssl
import sys
import tempfile
import time
import webbrowser
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Annotated, Any
from urllib.error import HTTPError
from urllib.parse import parse_qsl, urlencode, urlsplit
from urllib.request import HTTPRedirectHandler, HTTPSHandler, build_opener

import typer

from s3guard.auth.code_flow import Flow
from s3guard.cli.common import fail
from s3guard.cli.offline import printable
from s3guard.config.fields import is_safe_url
from s3guard.s3.xml import BadXml, parse

FRESH_FOR = 600  # seconds that cached keys must still last
BROWSER_SECONDS = 300
CLIENT_SECRET = "S3GUARD_CLIENT_SECRET"  # some issuers want one even from a client that cannot keep it
_VARIABLES = {"AccessKeyId": "ACCESS_KEY_ID", "SecretAccessKey": "SECRET_ACCESS_KEY", "SessionToken": "SESSION_TOKEN"}


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *_: Any) -> None:
        return None


class _Web:
    def __init__(self, ca_bundle: Path | None) -> None:
        try:
            tls = ssl.create_default_context()
            if ca_bundle:
                tls.load_verify_locations(ca_bundle)
        except OSError:
            fail(f"{ca_bundle} holds no PEM certificate")
        self._opener = build_opener(_NoRedirects, HTTPSHandler(context=tls))

    def send(self, url: str, form: dict[str, str] | None = None) -> bytes:
        if not is_safe_url(url):
            fail(f"{printable(url)} would get a secret, so it must be https, or http on loopback")
        try:
            with self._opener.open(url, urlencode(form).encode() if form else None, 60) as response:
                return bytes(response.read(2**20))
        except HTTPError as error:
            return error.read(2**20)
        except (OSError, ValueError) as error:
            fail(f"cannot reach {printable(url)}: {getattr(error, 'reason', error)}")

    def json(self, url: str, form: dict[str, str] | None, *names: str) -> list[str]:
        found: Any = None
        with contextlib.suppress(ValueError, LookupError, TypeError):
            found = json.loads(self.send(url, form))
            return [str(found[name]) for name in names]
        cause = found.get("error") if isinstance(found, dict) else None
        fail(printable(f"{url} did not answer with {names[0]}" + f": {cause}" * bool(cause)))


def _tell(message: str) -> None:
    """aws-cli keeps a credential process's standard error to itself."""
    if not sys.stderr.isatty():
        with contextlib.suppress(OSError), open("/dev/tty", "w") as terminal:
            print(message, file=terminal)
    print(message, file=sys.stderr, flush=True)


def _token(web: _Web, issuer: str, client_id: str, scope: str, port: int) -> str:
    import jwt

    discovery = issuer.rstrip("/") + "/.well-known/openid-configuration"
    named, authorize, exchange = web.json(discovery, None, "issuer", "authorization_endpoint", "token_endpoint")
    if named.rstrip("/") != issuer.rstrip("/") or not is_safe_url(authorize):
        fail("the issuer's metadata names another issuer, or a page that is not behind https")
    answer: dict[str, str] = {}

    class Callback(BaseHTTPRequestHandler):
        timeout = 5

        def do_GET(self) -> None:
            if ours := flow.is_answered_by(query := dict(parse_qsl(urlsplit(self.path).query)), named):
                answer.update(query)
            self.send_response(200 if ours else 400)
            self.send_header("content-type", "text/plain")
            self.end_headers()
            self.wfile.write(b"You can close this page.\n" if ours else b"This is not the sign-in that was begun.\n")

        def log_message(self, *_: Any) -> None:
            pass

    try:
        server = HTTPServer(("127.0.0.1", port), Callback)
    except OSError as error:
        fail(f"cannot listen on port {port}: {error.strerror}")
    with server:
        flow = Flow.begin(client_id, f"http://127.0.0.1:{server.server_port}/callback")
        _tell(f"Sign in at {printable(address := flow.address(authorize, scope))}")
        _open_browser(address)
        deadline, server.timeout = time.monotonic() + BROWSER_SECONDS, 1
        while not answer and time.monotonic() < deadline:
            server.handle_request()
    if "code" not in answer:
        fail(f"the issuer signed nobody in: {printable(answer.get('error', 'no answer came in time'))}")
    secret = {"client_secret": os.environ[CLIENT_SECRET]} if CLIENT_SECRET in os.environ else {}
    [token] = web.json(exchange, flow.grant(answer["code"]) | secret, "id_token")
    with contextlib.suppress(jwt.PyJWTError):
        if flow.has_made(jwt.decode(token, options={"verify_signature": False})):  # s3guard verifies the rest
            return token
    fail("the issuer's token is not the one that was asked for")


def _open_browser(address: str) -> None:
    """A browser must not print into the credentials."""
    kept = os.dup(1)
    try:
        os.dup2(2, 1)
        if sys.platform == "darwin" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}:
            webbrowser.open(address)
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _password(user: str, file: Path | None) -> str:
    try:
        if file is None:
            return getpass.getpass(f"Password of {user}: ")
        return (sys.stdin.readline() if str(file) == "-" else file.read_text("utf-8-sig")).rstrip("\r\n")
    except (OSError, EOFError, UnicodeError):
        fail("cannot read the password; give --password-file where there is no terminal")


def _ask(web: _Web, endpoint: str, parameters: dict[str, str]) -> dict[str, Any]:
    try:
        document = parse(web.send(endpoint.rstrip("/") + "/", {"Version": "2011-06-15"} | parameters))
    except BadXml:
        fail(f"{endpoint} does not answer as an STS API")
    for found in document.all(f"{parameters['Action']}Result", "Credentials"):
        return {"Version": 1} | {node.name: node.text for node in found.children}
    fail(printable(f"{document.get('Error', 'Code')}: {document.get('Error', 'Message')}"))


def _cached(path: Path) -> dict[str, Any] | None:
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        found: dict[str, Any] = json.loads(path.read_text())
        if datetime.fromisoformat(found["Expiration"]).timestamp() > time.time() + FRESH_FOR:
            return found
    return None


def _keep(path: Path, keys: dict[str, Any]) -> None:
    try:
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:  # for its owner alone
            json.dump(keys, draft)
        os.replace(draft.name, path)
    except OSError as error:
        print(f"note: the keys are not cached: {error.strerror}", file=sys.stderr)


def login(
    endpoint: Annotated[str, typer.Option("--endpoint-url", metavar="URL", envvar="AWS_ENDPOINT_URL")],
    user: Annotated[str | None, typer.Option(metavar="[ACCOUNT/]NAME", help="Sign in at the directory.")] = None,
    password_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of a prompt; - is stdin.")
    ] = None,
    issuer: Annotated[str | None, typer.Option(metavar="URL", help="Sign in at this issuer, in a browser.")] = None,
    client_id: Annotated[
        str | None, typer.Option(metavar="ID", help=f"A public client, or set {CLIENT_SECRET}.")
    ] = None,
    scope: Annotated[str, typer.Option(help="To ask the issuer for.")] = "openid profile",
    port: Annotated[int, typer.Option(min=0, max=65535, help="Where the browser comes back; 0 is any.")] = 0,
    role: Annotated[str | None, typer.Option(metavar="ARN", help="With --issuer: a role to assume.")] = None,
    duration: Annotated[int, typer.Option(metavar="SECONDS")] = 3600,
    ca_bundle: Annotated[Path | None, typer.Option(metavar="FILE", envvar="AWS_CA_BUNDLE")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Sign in even if keys are cached.")] = False,
    as_shell: Annotated[bool, typer.Option("--env", help="Print export lines in place of JSON.")] = False,
) -> None:
    """Get temporary keys, and print them as aws-cli's credential_process expects. They are cached while they last."""
    if bool(user) == bool(issuer) or bool(issuer) != bool(client_id) or (role and user):
        fail("give either --user, or --issuer with --client-id and perhaps --role", 2)
    name = hashlib.sha256(json.dumps([endpoint, user, issuer, client_id, scope, role]).encode()).hexdigest()[:32]
    path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "s3guard", f"{name}.json")
    if fresh or (keys := _cached(path)) is None:
        if not is_safe_url(endpoint):
            fail("--endpoint-url gets your password or token, so it must be https, or http on loopback", 2)
        web, parameters = _Web(ca_bundle), {"DurationSeconds": str(duration)}
        if user:
            proof = {"LDAPUsername": user, "LDAPPassword": _password(user, password_file)}
        else:
            proof = {"WebIdentityToken": _token(web, issuer or "", client_id or "", scope, port)}
            proof |= {"RoleArn": role, "RoleSessionName": "s3guard-login"} if role else {}
        keys = _ask(
            web, endpoint, parameters | proof | {"Action": f"AssumeRoleWith{'LDAP' if user else 'Web'}Identity"}
        )
        _keep(path, keys)
    if as_shell:
        print("\n".join(f"export AWS_{variable}={shlex.quote(keys[field])}" for field, variable in _VARIABLES.items()))
    else:
        print(json.dumps(keys))
