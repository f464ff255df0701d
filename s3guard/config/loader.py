"""Load a configuration file, or report everything that is wrong with it."""

import ssl
from dataclasses import dataclass
from pathlib import Path

from s3guard.config.declarations import Declarations
from s3guard.config.schema import AccessConfig, Config, resolve
from s3guard.config.validation import salvage, validate
from s3guard.documents.document import Document, Invalid, Problem, decode, has_errors
from s3guard.documents.yaml_reader import read_yaml
from s3guard.identity.snapshot import Snapshot


@dataclass(frozen=True, repr=False)
class Settings:
    """All that a worker needs. Every file that the configuration names has been read."""

    config: Config
    snapshot: Snapshot  # of what the file declares
    state: Path
    backend_tls: ssl.SSLContext | None
    warnings: tuple[Problem, ...]


def read_document(path: Path) -> Document:
    try:
        return read_yaml(decode(path.read_bytes(), str(path)), str(path))
    except OSError as error:
        raise Invalid(Problem(f"cannot be read: {error.strerror}", str(path))) from None


def load(path: Path, *, offline: bool = False) -> Settings:
    """Raises Invalid. With `offline`, secrets from the environment may be missing."""
    document, folder = read_document(path), path.parent
    context = {"folder": folder, "offline": offline}
    config, problems = validate(Config, document, context)
    access = config or salvage(AccessConfig, document, context)
    declarations = Declarations(access, document, folder) if access else None
    problems += declarations.problems if declarations else []
    backend_tls = _backend_tls(config, document, problems) if config else None
    if config and ("://" in config.state or "\0" in config.state or not config.state):
        problems.append(document.at("state").problem("expected a folder"))
    problems.sort(key=lambda problem: (problem.source != str(path), problem.source, problem.line or 0))
    if config is None or declarations is None or has_errors(problems):
        raise Invalid(*problems)
    return Settings(config, declarations.snapshot, resolve(config.state, folder), backend_tls, tuple(problems))


def _backend_tls(config: Config, document: Document, problems: list[Problem]) -> ssl.SSLContext | None:
    where, ca = document.at("backend", "ca"), config.backend.ca
    if not config.backend.endpoint.lower().startswith("https:"):
        if ca:
            problems.append(where.problem("has no effect, because the endpoint is not https"))
        return None
    try:
        return ssl.create_default_context(cafile=ca)
    except OSError as error:
        problems.append(where.problem(f"cannot load {ca}: {error.strerror}"))
        return None
