"""What s3guard remembers about multipart uploads in progress."""

from collections import OrderedDict

from s3guard.backend.backend import Backend
from s3guard.backend.client import Upstream
from s3guard.s3.errors import S3Error
from s3guard.s3.values import Target
from s3guard.store.notes import Notes

MAX_REMEMBERED = 4096


class Uploads:
    """An upload gets a note in the store only if its first request had headers that a later one may need.

    What this worker has seen is cached, which is safe because an upload's key and headers never change.
    """

    def __init__(self, backend: Backend, notes: Notes) -> None:
        self._backend = backend
        self._notes = notes
        self._known: OrderedDict[tuple[Target, str], dict[str, str]] = OrderedDict()

    async def started(self, target: Target, upload_id: str, headers: dict[str, str]) -> None:
        if headers:
            await self._notes.put(target.bucket, target.key, f"upload {upload_id}", headers)
        self._known[target, upload_id] = headers
        if len(self._known) > MAX_REMEMBERED:
            self._known.popitem(last=False)

    async def headers(self, target: Target, upload_id: str) -> dict[str, str]:
        known = self._known.get((target, upload_id))
        if known is not None:
            return known
        return await self._notes.get(target.bucket, target.key, f"upload {upload_id}") or {}

    async def ended(self, target: Target, upload_id: str, noted: bool) -> None:
        if self._known.pop((target, upload_id), None) or noted:
            await self._notes.delete(target.bucket, target.key, f"upload {upload_id}")

    async def part_sizes(self, target: Target, upload_id: str, key: dict[str, str]) -> dict[int, int]:
        sizes: dict[int, int] = {}
        while True:
            query = {"uploadId": upload_id, "part-number-marker": str(max(sizes, default=0))}
            page = await (await self._backend.client.call(Upstream("GET", target, query, key))).document()
            found = {int(part.get("PartNumber") or 0): int(part.get("Size") or 0) for part in page.all("Part")}
            if page.get("IsTruncated") != "true" or found.keys() <= sizes.keys():
                return sizes | found
            sizes |= found

    async def check_belongs(self, target: Target, upload_id: str) -> None:
        """Rights on one key must not reach another's upload, where a store goes by the id or joins it to the key."""
        profile = self._backend.profile
        trusted = profile.binds_upload_ids and not (profile.joins_ids and "." in upload_id)
        if not trusted and (target, upload_id) not in self._known:
            await self.check_listed(target, upload_id)

    async def check_listed(self, target: Target, upload_id: str) -> None:
        query = {"uploads": "", "prefix": target.key}
        while True:
            page = await (await self._backend.client.call(Upstream("GET", Target(target.bucket), query))).document()
            uploads = [(upload.get("Key"), upload.get("UploadId") or "") for upload in page.all("Upload")]
            if (target.key, upload_id) in uploads:
                return
            if page.get("IsTruncated") != "true" or not uploads or uploads[-1][0] != target.key:
                raise S3Error("NoSuchUpload", "This key has no such upload.", UploadId=upload_id)
            query = query | {"key-marker": target.key, "upload-id-marker": uploads[-1][1]}
