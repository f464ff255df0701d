"""The zip in which MinIO exports its users and policies. It holds secrets, so no message quotes from it."""

import io
import zipfile
import zlib
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from s3guard.backend.backend import Backend
from s3guard.backend.upstream import Upstream
from s3guard.moving.items import CannotImport
from s3guard.s3.errors import S3Error
from s3guard.s3.values import Target

MAX_BYTES = 128 * 2**20  # of the zip, and of all that it unpacks to

Secret = Annotated[str, Field(alias="secretKey", min_length=1, repr=False)]


class _Entry(BaseModel):
    model_config = ConfigDict(hide_input_in_errors=True)


class MinioUser(_Entry):
    secret: Secret
    status: str


class MinioGroup(_Entry):
    status: str
    members: list[str] | None = None


class ServiceAccount(_Entry):
    secret: Secret
    parent: str
    status: str
    policy: Any = Field(alias="sessionPolicy")
    name: str = ""
    description: str = ""
    expiration: datetime | None = None


class Attached(_Entry):
    policy: str


class Export:
    def __init__(self, data: bytes) -> None:
        self._left = MAX_BYTES
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as self._zip:
                self.policies: dict[str, Any] = self._file("policies", Any)
                self.users: dict[str, MinioUser] = self._file("users", MinioUser)
                self.groups: dict[str, MinioGroup] = self._file("groups", MinioGroup)
                self.service_accounts: dict[str, ServiceAccount] = self._file("svcaccts", ServiceAccount)
                self.of_users: dict[str, Attached] = self._file("user_mappings", Attached)
                self.of_groups: dict[str, Attached] = self._file("group_mappings", Attached)
                self.of_federated: dict[str, Attached] = self._file("stsuser_mappings", Attached)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, OverflowError, RuntimeError):
            raise CannotImport("the export is not a whole, unencrypted zip file") from None

    def _file(self, stem: str, entry: Any) -> Any:
        name = f"iam-assets/{stem}.json"
        found = [info for info in self._zip.infolist() if info.filename == name]
        if not found and stem == "stsuser_mappings":
            return {}
        if len(found) != 1:
            fault = "twice" if found else "nowhere"
            raise CannotImport(f"the export has {name} {fault}; make one with `mc admin cluster iam export`")
        if found[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others cannot be read in bounds
            raise CannotImport(f"the export's {name} is compressed in a way that MinIO does not use")
        with self._zip.open(found[0]) as file:
            data = file.read(self._left + 1)
        self._left -= len(data)
        if self._left < 0:
            raise _too_large("unpacks to")
        try:
            return TypeAdapter(dict[str, entry] | None).validate_json(data.removeprefix(b"\xef\xbb\xbf")) or {}
        except ValidationError as error:
            first = error.errors()[0]
            place = " ".join(repr(part)[:140] for part in first["loc"])
            raise CannotImport(f"the export's {name} is broken: {place}{': ' * bool(place)}{first['msg']}") from None


def _too_large(verb: str) -> CannotImport:
    return CannotImport(f"the export {verb} more than {MAX_BYTES // 2**20} MiB")


def read_export(path: Path) -> Export:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise CannotImport(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise _too_large("is")
    return Export(data)


async def fetch_export(backend: Backend) -> Export:
    try:
        response = await backend.client.open(Upstream("GET", Target("minio", "admin/v3/export-iam")))
    except S3Error as error:
        hint = "s3guard's key needs admin:ExportIAM there; or give an exported zip with --from"
        if error.code == "InternalError":
            hint = "one cause is a policy with NotAction, which MinIO takes but cannot read again; its log has more"
        raise CannotImport(f"MinIO did not export its users ({error.message}): {hint}") from None
    data = bytearray()
    try:
        async for piece in response.pieces():
            data += piece
            if len(data) > MAX_BYTES:
                raise _too_large("is")
    finally:
        response.close()
    return Export(bytes(data))
