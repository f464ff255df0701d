"""A bucket to experiment in."""

import contextlib
import os
from typing import Literal, NamedTuple

from s3guard.backend.backend import Backend
from s3guard.backend.response import Response
from s3guard.backend.upstream import Upstream, ungated, upstream
from s3guard.s3.call import make_call
from s3guard.s3.errors import S3Error
from s3guard.s3.operations import BY_NAME
from s3guard.s3.request import percent_decode
from s3guard.s3.values import Target
from s3guard.s3.xml import Node, element

Level = Literal["ok", "note", "warning", "problem"]
Said = tuple[Level, str]


class Finding(NamedTuple):
    topic: str
    level: Level
    text: str


class Scratch:
    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.name = f"s3guard-doctor-{os.urandom(6).hex()}"

    def request(
        self,
        operation: str,
        key: str = "",
        query: dict[str, str] | None = None,
        headers: dict[str, str] | None = None,
        body: bytes | Node = b"",
    ) -> Upstream:
        request = upstream(operation, Target(self.name, key, (query or {}).get("versionId")), query, headers, ungated)
        if isinstance(body, Node):
            return request.with_document(body)
        request.body = body
        return request

    async def raw(self, request: Upstream) -> Response:
        """What the backend itself answers, whatever the status."""
        response = await self.backend.client.send(request)
        await response.read()
        return response

    async def guarded(self, request: Upstream) -> Response:
        """As a client's request would go, with the profile's checks and repairs. Raises S3Error."""
        operation, target = BY_NAME[request.operation], request.target
        await self.backend.check(make_call(operation, target.bucket, target.key, request.query, request.headers))
        response = await self.backend.perform(request)
        await response.read()
        return response

    async def put(self, key: str, data: bytes = b"data", headers: dict[str, str] | None = None) -> Response:
        return await self.backend.client.call(self.request("PutObject", key, None, headers, data))

    async def content(self, key: str) -> bytes | None:
        response = await self.raw(self.request("GetObject", key))
        return response.body if response.status == 200 else None

    async def upload(self, key: str, data: bytes = b"data") -> tuple[dict[str, str], Node]:
        """The query that names a new upload with one part, and the document that completes it."""
        call = self.backend.client.call
        started = await (await call(self.request("CreateMultipartUpload", key))).document()
        query = {"uploadId": started.get("UploadId") or ""}
        part = await call(self.request("UploadPart", key, query | {"partNumber": "1"}, None, data))
        return query, element("CompleteMultipartUpload", element("Part", PartNumber="1", ETag=part.headers.get("etag")))

    async def listed(self, operation: str = "ListObjects") -> list[Target]:
        page = await (await self.backend.perform(self.request(operation, "", {"encoding-type": "url"}))).document()
        entries = (node for kind in ("Contents", "Version", "DeleteMarker") for node in page.all(kind))
        return [Target(self.name, percent_decode(node.get("Key") or ""), node.get("VersionId")) for node in entries]

    async def create(self) -> None:
        await self.backend.perform(self.backend.client.creation(self.name, {}, ungated))

    async def empty(self) -> None:
        operation = "ListObjectVersions" if await self.backend.versioning(self.name) else "ListObjects"
        for _ in range(3):  # an object may hide others
            for target in reversed(await self.listed(operation)):
                await self.raw(self.request("DeleteObject", target.key, target.query))

    async def remove(self) -> None:
        with contextlib.suppress(S3Error):
            for upload in await self.backend.uploads(Target(self.name), ""):
                await self.raw(self.request("AbortMultipartUpload", upload.key, {"uploadId": upload.id}))
        await self.empty()
        await self.backend.perform(self.request("DeleteBucket"))
