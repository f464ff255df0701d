"""Load a configuration file, or report everything that is wrong with it."""

import ssl
import time
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

from s3guard.analysis.lint import lint_snapshot
from s3guard.config.declarations import Declarations
from s3guard.config.directory import NO_LDAP_LIBRARY, DirectoryConfig
from s3guard.config.files import Files
from s3guard.config.schema import AccessConfig, Config, TlsConfig
from s3guard.config.validation import salvage, validate
from s3guard.documents.document import Document, Invalid, Problem, has_errors
from s3guard.identity.snapshot import Snapshot

STDOUT = Path("/dev/stdout")
_FIXED_AT_START = ("listen", "ops", "workers", "state")


@dataclass(frozen=True, repr=False)
class Settings:
    """All that a worker needs. Every file that the configuration names has been read."""

    path: Path
    config: Config
    snapshot: Snapshot  # of what the file declares
    rates: dict[str, float]
    tls: ssl.SSLContext | None
    backend_tls: ssl.SSLContext | None
    issuer_tls: dict[str, ssl.SSLContext | None]
    warnings: tuple[Problem, ...]
    digest: str  # of all those files
    ops_tls: ssl.SSLContext | None
    directories: dict[str, DirectoryConfig]  # by account id

    @property
    def state_folder(self) -> Path | None:
        """None with PostgreSQL."""
        state = self.config.state.reveal()
        return None if "://" in state else Files(self.path.parent).resolve(state)

    @property
    def audit_path(self) -> Path | None:
        if (audit := self.config.audit) is None:
            return None
        return STDOUT if audit.path == "stdout" else Files(self.path.parent).resolve(audit.path)

    def reloaded(self) -> "Settings":
        """The file as it is now, except for what only a restart can change. Raises Invalid."""
        new = load(self.path)
        if bool(new.tls) != bool(self.tls):
            raise Invalid(Problem("turning tls on or off takes a restart", str(self.path)))
        kept = {key: getattr(self.config, key) for key in _FIXED_AT_START}
        changed = [key for key, value in kept.items() if getattr(new.config, key) != value]
        notes = [Problem(f"the change to {key} takes a restart", str(self.path), severity="warning") for key in changed]
        config, ops_tls = new.config.model_copy(update=kept), self.ops_tls and (new.ops_tls or self.ops_tls)
        return replace(new, config=config, ops_tls=ops_tls, warnings=(*new.warnings, *notes))


def load(path: Path, *, offline: bool = False, lint: bool = False) -> Settings:
    """Raises Invalid. With `offline`, secrets from the environment may be missing."""
    files = Files(path.parent)
    try:
        document = files.read_document(path, yaml=True)
    except ValueError as error:
        raise Invalid(Problem(str(error))) from None
    context = {"files": files, "offline": offline}
    config, problems = validate(Config, document, context)
    access = config or salvage(AccessConfig, document, context)
    declarations = Declarations(access, document, files) if access else None
    problems += declarations.problems if declarations else []
    if declarations and lint:
        chosen = document.at("dialect").value is not None
        problems += lint_snapshot(declarations.snapshot, dialect_chosen=chosen, now=time.time())
    tls = ops_tls = backend_tls = None
    issuer_tls = {}
    if config:
        if "://" in config.state.reveal() and config.state_key is None:
            problems.append(document.at("state").problem("PostgreSQL needs a state_key, the same on every host"))
        tls = _listener_tls(config.tls, document.at("tls"), files, problems)
        ops_tls = _listener_tls(config.ops.tls if config.ops else None, document.at("ops", "tls"), files, problems)
        for name, account in config.accounts.items():
            if account.directory:
                where = document.at("accounts", name, "directory")
                _client_tls("https:", account.directory.ca, where, files, problems)
                if not offline and find_spec("ldap") is None:
                    problems.append(where.problem(NO_LDAP_LIBRARY))
        backend_tls = _client_tls(
            config.backend.endpoint[0], config.backend.ca, document.at("backend"), files, problems
        )
        for index, issuer in enumerate(config.oidc_issuers):
            issuer_tls[issuer.url] = _client_tls(
                issuer.url, issuer.ca, document.at("oidc_issuers", index), files, problems
            )
    problems.sort(key=lambda problem: (problem.source != str(path), problem.source, problem.line or 0))
    if config is None or declarations is None or has_errors(problems):
        raise Invalid(*problems)
    return Settings(
        path,
        config,
        declarations.snapshot,
        declarations.rates,
        tls,
        backend_tls,
        issuer_tls,
        tuple(problems),
        files.digest.hexdigest(),
        ops_tls,
        declarations.directories,
    )


def _listener_tls(
    config: TlsConfig | None, where: Document, files: Files, problems: list[Problem]
) -> ssl.SSLContext | None:
    if config is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        files.read_bytes(config.cert)
        files.read_bytes(config.key)
        context.load_cert_chain(config.cert, config.key, password="")
    except OSError:
        problems.append(where.problem("cert and key must be PEM files that belong together, with no passphrase"))
    except ValueError as error:
        problems.append(where.problem(str(error)))
    return context


def _client_tls(
    url: str, ca: Path | None, parent: Document, files: Files, problems: list[Problem]
) -> ssl.SSLContext | None:
    where = parent.at("ca")
    if not url.lower().startswith("https:"):
        if ca:
            problems.append(where.problem("has no effect, because the URL is not https"))
        return None
    try:
        if ca:
            files.read_bytes(ca)
        context = ssl.create_default_context(cafile=ca)
        if ca:  # From Python 3.13 on, a strict check refuses an authority as plain `openssl req -x509` makes it.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return context
    except OSError:
        problems.append(where.problem(f"{ca} holds no PEM certificate"))
    except ValueError as error:
        problems.append(where.problem(str(error)))
    return None
