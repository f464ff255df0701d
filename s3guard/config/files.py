"""Reading the files that a configuration names."""

import hashlib
import os
from pathlib import Path

from s3guard.documents.document import Document, Invalid, decode
from s3guard.documents.json_reader import read_json
from s3guard.documents.yaml_reader import read_yaml


class Files:
    """Resolves paths, and keeps a digest of all that was read, so that two loads can be told to be the same."""

    def __init__(self, folder: Path = Path()) -> None:
        self._folder = folder
        self.digest = hashlib.sha256()

    def resolve(self, value: object) -> Path:
        if not isinstance(value, str) or not value or "\0" in value:
            raise ValueError("expected a path")
        return self._folder / os.path.expanduser(value)

    def read_bytes(self, path: Path) -> bytes:
        try:
            data = path.read_bytes()
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}") from None
        self.digest.update(hashlib.sha256(data).digest())
        return data

    def read_secret(self, path: Path) -> str:
        try:
            return decode(self.read_bytes(path), str(path)).strip()
        except Invalid as error:
            raise ValueError(str(error)) from None

    def read_document(self, path: Path, *, yaml: bool = False) -> Document:
        """JSON, unless `yaml` or the file's name says otherwise. Raises Invalid, or ValueError if it cannot be read."""
        reader = read_yaml if yaml or path.suffix.lower() in (".yaml", ".yml") else read_json
        return reader(decode(self.read_bytes(path), str(path)), str(path))
