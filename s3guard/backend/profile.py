"""What one kind of backend is known to do. Each module in `profiles` describes one kind with these terms."""

import re
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from s3guard.backend.repairs.repair import Link, Repair
from s3guard.backend.repairs.upload_lists import ListUploads, list_uploads
from s3guard.s3 import headers as h
from s3guard.s3.errors import S3Error, invalid_argument
from s3guard.s3.values import parse_timestamp

EVERYDAY = frozenset({"versioning", "tagging", "object-tagging", "lifecycle", "object-lock"})


class Hazard(NamedTuple):
    """Text that the backend would take for something else, or cannot take at all."""

    found_in: Callable[[str], object]
    cause: str


CLEANED_PATHS = Hazard(re.compile(r"(?:\A|/)(?:/|\.\.?(?:/|\Z))").search, "an empty, `.` or `..` segment")
PADDED_DOTS = Hazard(
    re.compile(r"(?:\A|[/\\])\s*+\.\.?\s*+(?:[/\\]|\Z)").search, "a `.` or `..` segment among backslashes or spaces"
)
TABS = Hazard(re.compile(r"\t").search, "a tab")


def server_is(product: str) -> Callable[[Mapping[str, str]], bool]:
    return lambda headers: headers.get("server", "").lower().startswith(product)


@dataclass(frozen=True, kw_only=True)
class Profile:
    """The defaults are what AWS does."""

    name: str
    recognizes: Callable[[Mapping[str, str]], object] = lambda _: False  # see recognition.recognize
    release: Callable[[Link, Mapping[str, str]], Awaitable[str]] | None = None  # names the profile that takes its place
    features: frozenset[str] = frozenset()  # known to be implemented
    probes: bool = False  # a successful GET of any other feature shows that its PUT and DELETE exist too
    stand_ins: frozenset[str] = frozenset()  # features with a GET that looks real, and a PUT that does something else
    checksums: frozenset[str] = frozenset()  # keeps these, and takes them in trailers
    reserved_buckets: frozenset[str] = frozenset()  # paths at which some other API answers
    impossible_keys: tuple[Hazard, ...] = ()  # no object can have one, so reading one finds nothing
    key_hazards: tuple[Hazard, ...] = ()
    version_hazards: tuple[Hazard, ...] = ()
    value_hazards: tuple[Hazard, ...] = ()  # in the values of signed headers
    doubts_upload_id: Callable[[str], object] = lambda _: False  # such an id may reach an upload that has another
    list_uploads: ListUploads = list_uploads
    bookmarks: tuple[str, ...] = ()  # each begins what it adds to a key, to make the marker of the next page
    wraps_dates: bool = False  # keeps a retention date as 32 bits of seconds
    joins_metadata: bool = False  # reads `_` in a metadata name as `-`
    lost_filters: frozenset[str] = frozenset()  # elements of a lifecycle rule that it drops, and so expires more
    hides_keys: bool = False  # an object `a` takes the keys under `a/` out of listings
    deletes_singly: Callable[[Link, str], Awaitable[bool]] | None = None  # in this bucket, a batch would escape repairs
    finishes_later: frozenset[str] = frozenset()  # headers of an upload that a repair applies after its completion
    other_buckets: Callable[[Link], Awaitable[list[tuple[str | None, str]]]] | None = None  # tenant and name of each
    date_of_other: Callable[[Link, str | None, str], Awaitable[str]] | None = None
    repairs: tuple[Repair, ...] = ()  # a request passes them in this order

    def check_bucket(self, name: str) -> None:
        if name in self.reserved_buckets:
            raise S3Error("InvalidBucketName", f"The backend has another API at /{name}.", BucketName=name)

    def check_key(self, key: str, name: str = "Key", *, reading: bool = False) -> None:
        """Refuse a key, or a listing's prefix, that the backend could take for another."""
        for found_in, cause in self.key_hazards if reading else self.impossible_keys + self.key_hazards:
            if found_in(key):
                raise invalid_argument(name, f"holds {cause}, which this backend ({self.name}) may not take literally.")

    def check_version(self, version: str) -> None:
        for found_in, cause in self.version_hazards:
            if found_in(version):
                raise invalid_argument("versionId", f"{cause} on this backend ({self.name}).")

    def check_retention(self, name: str, until: float) -> None:
        if self.wraps_dates and not 0 <= until < 2**32:
            raise invalid_argument(name, f"is not between 1970 and February 2106, and {self.name} would lose the lock.")

    def check_headers(self, headers: dict[str, str]) -> None:
        for name, value in headers.items():
            for found_in, cause in self.value_hazards if name.startswith(("x-amz-", "content-type")) else ():
                if found_in(value):
                    raise invalid_argument(name[:64], f"holds {cause}, which {self.name} cannot verify.")
            if name.endswith("-customer-algorithm") and value != "AES256":
                raise S3Error("InvalidEncryptionAlgorithmError", f"{name} must be AES256.")
            if name == h.RETAIN_UNTIL:
                self.check_retention(name, parse_timestamp(name, value))
        if self.joins_metadata and len({name.replace("_", "-") for name in headers}) < len(headers):
            raise S3Error("InvalidArgument", f"Two metadata names differ only in `_` and `-`, which {self.name} joins.")
