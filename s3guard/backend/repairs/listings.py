"""ListObjects, ListObjectsV2 and ListObjectVersions. The entries are the backend's; every other field is written here.

Backends differ in which fields they echo and encode, and a marker that is encoded wrongly ends a listing early.
"""

import base64
import binascii
import re
from collections.abc import AsyncIterator

from s3guard.backend.repairs.entries import common_prefix, field, is_url_encoded, read_text, write_listing, write_text
from s3guard.backend.repairs.repair import Link, Send, repair
from s3guard.backend.response import Response
from s3guard.backend.upstream import Upstream, upstream
from s3guard.s3.errors import invalid_argument, no_such_bucket
from s3guard.s3.values import Target

PAGE = 1000

_MARKERS = {"ListObjects": "marker", "ListObjectsV2": "start-after", "ListObjectVersions": "key-marker"}
_ENTRY = re.compile(rb"<(?:Contents|Version|DeleteMarker)>.*?</(?:Contents|Version|DeleteMarker)>", re.DOTALL)
_FOLDER = re.compile(rb"<CommonPrefixes>\s*<Prefix>([^<]*)<")
_ODD_KEY = re.compile(rb"<Key>(?![A-Za-z0-9._/-]*<)([^<]*)")
_OURS = "s3guard:"


def _entries_in(body: bytes) -> list[bytes]:
    if b"<Version>" in body or b"<DeleteMarker>" in body:
        return _ENTRY.findall(body)
    return [b"<Contents>%b</Contents>" % rest.partition(b"</Contents>")[0] for rest in body.split(b"<Contents>")[1:]]


class _Page:
    """The backend's page, without what it has repeated of the page before."""

    def __init__(self, body: bytes, query: dict[str, str], marker: str) -> None:
        version, start, delimiter = query.get("version-id-marker"), len(query.get("prefix", "")), query.get("delimiter")
        self.body, self.encoded = body, is_url_encoded(body)
        entries, folders = _entries_in(body), [read_text(raw, self.encoded) for raw in _FOLDER.findall(body)]
        self.entries = [entry for entry in entries if not self._is(entry, marker, version)] if version else entries
        if delimiter:  # a backend that resumes inside a folder may list that folder's own folders
            folders = [folder[:start] + "".join(folder[start:].partition(delimiter)[:2]) for folder in folders]
        self.folders = [folder for folder in dict.fromkeys(folders) if folder > marker]
        self.size = len(self.entries) + len(self.folders)
        self.last_key = max(map(self._key, _last_of_each_kind(self.entries)), default="")
        self.last = max([self.last_key, *self.folders[-1:]])
        self.truncated = field(body, "IsTruncated") == b"true"
        self.token = read_text(field(body, "NextContinuationToken") or b"")
        self.next_version = field(body, "NextVersionIdMarker")

    def _key(self, entry: bytes) -> str:
        return read_text(field(entry, "Key") or b"", self.encoded)

    def _is(self, entry: bytes, key: str, version: str) -> bool:
        return field(entry, "VersionId") == version.encode() and self._key(entry) == key

    def cut_to_one(self) -> "_Page":
        if self.size > 1:
            first = min([*map(self._key, self.entries), *self.folders])
            self.entries = [entry for entry in self.entries if self._key(entry) == first][:1]
            self.folders = [] if self.entries else [first]
            self.size, self.last, self.last_key = 1, first, first if self.entries else ""
            self.truncated, self.token = True, ""
            self.next_version = field(self.entries[0], "VersionId") if self.entries else None
        return self


@repair(*_MARKERS)
async def list_as_aws_does(backend: Link, request: Upstream, send: Send) -> Response:
    asked, marker_name = request.query, _MARKERS[request.operation]
    prefix, marker = asked.get("prefix", ""), asked.get(marker_name, "")
    most = min(int(asked.get("max-keys", PAGE)), PAGE)
    request.query = query = {name: value for name, value in asked.items() if value or name == "versions"}
    query["max-keys"] = str(most)
    if token := query.pop("continuation-token", None):
        marker, token = _unwrapped(token)
        query.pop(marker_name, None)
        query |= {"continuation-token": token} if token else {marker_name: marker}
    for bookmark in backend.bookmarks:
        marker = marker.rpartition(bookmark)[0] if bookmark in marker and marker.endswith("]") else marker
    if marker < prefix or not marker:  # MinIO refuses a marker outside the prefix
        query.pop(marker_name, None)
        query.pop("version-id-marker", None)
    # The prefix's last segment is only the start of one.
    if not most or backend.cannot_hold(prefix + "x") or (marker > prefix and not marker.startswith(prefix)):
        if not await backend.bucket_exists(request.target.bucket):
            raise no_such_bucket(request.target.bucket)
        return Response.of(_rewritten(request, asked, _Page(b"", query, marker), most))
    page = _Page(await (await send(request)).read(), query, marker)
    if marker and most == 1 and not page.size:  # what a backend repeats has taken up the whole page
        request.query = query | {"max-keys": "2"}
        page = _Page(await (await send(request)).read(), query, marker).cut_to_one()
    return Response.of(_rewritten(request, asked, page, most, backend.bookmarks))


def _rewritten(
    request: Upstream, asked: dict[str, str], page: _Page, most: int, bookmarks: tuple[str, ...] = ()
) -> bytes:
    body, theirs, ours = page.body, page.encoded, "encoding-type" in asked
    entries, folders, last, truncated = page.entries, page.folders, page.last, page.truncated

    def echo(name: str, default: str | None = None) -> bytes | None:
        value = asked.get(name) or default
        return None if value is None else write_text(value, ours)

    def next_marker(name: str) -> bytes | None:
        """The backend's own, where that is the last entry and a bookmark."""
        own = read_text(field(body, name) or b"", theirs)
        marked = any(own.startswith(last + bookmark) for bookmark in bookmarks)
        return write_text(own if marked or not last else last, ours) if truncated else None

    fields = {"Name": request.target.bucket.encode(), "Prefix": echo("prefix", "")}
    if request.operation == "ListObjects":
        # As on AWS, this one field is not encoded, and SDKs do not decode it.
        fields |= {"Prefix": write_text(asked.get("prefix", "")), "Marker": echo("marker", "")}
        fields["NextMarker"] = next_marker("NextMarker")
    elif request.operation == "ListObjectsV2":
        token = asked.get("continuation-token")
        fields |= {
            "StartAfter": echo("start-after"),
            "ContinuationToken": None if token is None else write_text(token),
            "NextContinuationToken": _wrapped(page) if truncated else None,
            "KeyCount": b"%d" % page.size,
        }
    else:
        ends_on_key = truncated and (last == page.last_key or not last)
        fields |= {
            "KeyMarker": echo("key-marker", ""),
            "VersionIdMarker": write_text(asked.get("version-id-marker", "")),
            "NextKeyMarker": next_marker("NextKeyMarker"),
            "NextVersionIdMarker": (page.next_version or (b"null" if last else None)) if ends_on_key else None,
        }
    fields |= {
        "MaxKeys": b"%d" % most,
        "Delimiter": echo("delimiter"),
        "EncodingType": b"url" if ours else None,
        "IsTruncated": b"true" if truncated else b"false",
    }
    listed = b"".join(entries)
    if theirs or ours:
        listed = _ODD_KEY.sub(lambda match: b"<Key>" + write_text(read_text(match[1], theirs), ours), listed)
    root = "ListVersionsResult" if request.operation == "ListObjectVersions" else "ListBucketResult"
    return write_listing(root, fields, [listed, *(common_prefix(folder, ours) for folder in folders)])


def _last_of_each_kind(entries: list[bytes]) -> list[bytes]:
    """Some backends list all versions, and then all delete markers."""
    return list({entry[:3]: entry for entry in entries}.values())


def _wrapped(page: _Page) -> bytes:
    """The backend's token, unless more is needed: the folder that may come again, or a form that XML can hold."""
    token = page.token
    plain = token.isascii() and token.isprintable() and token == token.strip() and not token.startswith(_OURS)
    if token and plain and page.last == page.last_key:
        return write_text(token)
    return _OURS.encode() + base64.urlsafe_b64encode(f"{page.last}\0{token}".encode())


def _unwrapped(token: str) -> tuple[str, str]:
    """The last entry of the page before, if that is known, and the backend's own token, if there is one."""
    if not token.startswith(_OURS):
        return "", token
    try:
        last, theirs = base64.urlsafe_b64decode(token.removeprefix(_OURS)).decode().split("\0", 1)
    except (binascii.Error, ValueError):
        raise invalid_argument("continuation-token", "is not one that was issued.") from None
    return last, theirs


@repair("ListParts")
async def page_parts(_backend: Link, request: Upstream, send: Send) -> Response:
    request.query = request.query | {"max-parts": str(min(int(request.query.get("max-parts", PAGE)), PAGE))}
    return await send(request)


async def versions_of(backend: Link, target: Target) -> AsyncIterator[tuple[str, bytes]]:
    """The id and the entry of each version and delete marker of exactly this key."""
    query = {"prefix": target.key, "encoding-type": "url"}
    while True:
        body = await (await backend.perform(upstream("ListObjectVersions", Target(target.bucket), query))).read()
        for entry in _ENTRY.findall(body):
            if read_text(field(entry, "Key") or b"", True) == target.key:
                yield read_text(field(entry, "VersionId") or b""), entry
        after = {"key-marker": target.key, "version-id-marker": read_text(field(body, "NextVersionIdMarker") or b"")}
        if read_text(field(body, "NextKeyMarker") or b"", True) != target.key or after.items() <= query.items():
            return
        query = query | after


async def current_marker(backend: Link, target: Target) -> str | None:
    """The id of the key's current version, if that is a delete marker."""
    if await backend.versioning(target.bucket):
        async for version, entry in versions_of(backend, target):
            if b"<IsLatest>true" in entry:
                return version if entry.startswith(b"<DeleteMarker") else None
    return None
