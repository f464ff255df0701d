"""The one interface to the backend. Behind it, each kind behaves as AWS does, or the request is refused."""

import asyncio
import contextlib
import logging
import os
from collections import OrderedDict
from collections.abc import Awaitable, Mapping
from functools import partial
from itertools import accumulate

from s3guard.backend.client import Client
from s3guard.backend.failures import BackendFailure, BackendRefusal
from s3guard.backend.probes import PROBES, probe
from s3guard.backend.profile import Profile
from s3guard.backend.recognition import GENERIC, PROFILES, recognize
from s3guard.backend.repairs import checksums, conditions, errors, listings, reads, upload_lists, uploads
from s3guard.backend.repairs.repair import Repair, Upload
from s3guard.backend.response import Response
from s3guard.backend.sharing import Sharing
from s3guard.backend.upstream import Upstream, upstream
from s3guard.s3 import headers as h
from s3guard.s3.call import Call
from s3guard.s3.documents import retention_ends
from s3guard.s3.errors import S3Error, access_denied, no_such_bucket, no_such_key, no_such_upload, not_implemented
from s3guard.s3.lifecycle import limits_in
from s3guard.s3.request import percent_decode
from s3guard.s3.values import Target, check_bucket, parse_timestamp, tag_pairs
from s3guard.s3.xml import Node, element, legible

log = logging.getLogger("s3guard")

MAX_REMEMBERED = 4096

_STREAMED = frozenset({"GetObject", "HeadObject", "SelectObjectContent"})
# What s3guard gets right by itself, whatever the backend.
_FOR_ALL = (
    listings.list_as_aws_does,
    listings.page_parts,
    upload_lists.list_as_aws_does,
    reads.judge_conditions_and_ranges,
    conditions.judge_source,
    conditions.name_one_etag,
    conditions.check_before_deleting,
    checksums.drop_unknown_algorithm,
    checksums.judge_unknown_checksums,
    checksums.pass_checksum,
    errors.explain_a_hang_up,
)


class Backend:
    def __init__(self, client: Client, profile: str) -> None:
        self.client = client
        self._configured = PROFILES.get(profile)
        self._adopt(self._configured or GENERIC)
        self.recognized = bool(self._configured and not self._configured.release)
        self._recognizing: asyncio.Task[None] | None = None
        self._probed: dict[str, bool] = {}
        # Both hold facts that never change, under the uid of the bucket that they are about.
        self._uploads_seen: OrderedDict[tuple[str, Target, str], None] = OrderedDict()
        self._created: dict[tuple[str, str], float] = {}
        self._dates: dict[str, str] = {}
        self._sharing = Sharing()

    def _adopt(self, profile: Profile) -> None:
        self.profile, self.checksums, self.hides_keys = profile, profile.checksums, profile.hides_keys
        self.bookmarks, self.client.has_tenants = profile.bookmarks, bool(profile.other_buckets)
        guard = uploads.only_its_own_upload._replace(applies=lambda r: profile.doubts_upload_id(r.query["uploadId"]))
        self._repairs: dict[str, list[Repair]] = {}
        for repair in (guard, *_FOR_ALL, *profile.repairs, uploads.answer_again):
            for operation in repair.operations:
                self._repairs.setdefault(operation, []).append(repair)

    async def recognize(self) -> Profile:
        if not self.recognized:
            if self._recognizing is None or self._recognizing.done():
                self._recognizing = asyncio.create_task(self._find_profile())
            await asyncio.shield(self._recognizing)
        return self.profile

    async def _find_profile(self) -> None:
        response = await self.client.send(Upstream("GET", Target("")))
        response.close()
        if response.status >= 500 and response.status != 501:
            raise BackendFailure("ServiceUnavailable", f"The backend failed with status {response.status}.")
        profile = self._configured or recognize(response.headers | {"host": self.client.endpoints.all[0].host})
        self._adopt(PROFILES[await profile.release(self, response.headers)] if profile.release else profile)
        self.recognized = True
        log.info("backend profile: %s", self.profile.name)

    # Refusing what it would not carry out exactly as it was authorized

    async def check_names(self, target: Target, *, reading: bool = False) -> None:
        """Every bucket, key and version passes through here before the backend hears of it."""
        profile = self.profile if self.recognized else await self.recognize()
        profile.check_bucket(target.bucket)
        profile.check_key(target.key, reading=reading)
        if target.version:
            profile.check_version(target.version)

    async def check(self, call: Call) -> None:
        target, reading = call.target, call.operation.method in ("GET", "HEAD")
        await self.check_names(target, reading=reading)
        if reading and self.profile.impossible_keys and self.cannot_hold(target.key):
            raise no_such_key(target.key) if await self.bucket_exists(target.bucket) else no_such_bucket(target.bucket)
        if call.source:
            await self.check_names(call.source)
        profile, operation = self.profile, call.operation
        if operation.feature and not await self.implements(operation.feature, call.target):
            raise not_implemented(operation.name, f"the backend ({profile.name}) is not known to have it")
        if call.headers:
            profile.check_headers(call.headers)
        if call.target.bucket and (prefix := call.parameters.get("prefix")):
            profile.check_key(prefix + "x", "prefix", reading=True)  # its last segment is only the start of one

    def check_document(self, document: Node, now: float) -> None:
        for name, until in retention_ends(document, now):
            self.profile.check_retention(name, until)
        if lost := self.profile.lost_filters.intersection(limits_in(document)):
            raise not_implemented(min(lost), f"the backend ({self.profile.name}) would apply the rule without it")

    async def check_upload(self, request: Upstream) -> None:
        """Raise unless the id is one that the backend has issued for this very key. It may have ended since."""
        target, upload_id = request.target, request.query["uploadId"]
        if (request.bucket_uid, target, upload_id) not in self._uploads_seen and not await self.has_upload(request):
            raise no_such_upload(upload_id)

    async def has_upload(self, request: Upstream) -> bool:
        """Whether the upload that the request names is in progress now."""
        target, upload_id, uid = request.target, request.query["uploadId"], request.bucket_uid
        if self.profile.doubts_upload_id(upload_id):
            uploads = await self.profile.list_uploads(self, Target(target.bucket, target.key), uid, True)
            if not any(legible(upload.key) == legible(target.key) and upload.id == upload_id for upload in uploads):
                return False
        else:
            parts = {"uploadId": upload_id, "max-parts": "1"}
            try:
                await self.unrepaired(upstream("ListParts", target, parts, h.customer_key(request.headers)))
            except S3Error as error:
                if error.code in ("NoSuchUpload", "NoSuchKey"):
                    return False
                raise
        self.saw_upload(target, upload_id, uid)
        return True

    def saw_upload(self, target: Target, upload_id: str, uid: str) -> None:
        self._uploads_seen[uid, target, upload_id] = None
        if len(self._uploads_seen) > MAX_REMEMBERED:
            self._uploads_seen.popitem(last=False)

    def cannot_hold(self, key: str) -> bool:
        for found_in, _ in self.profile.impossible_keys:  # noqa: SIM110 (a generator would cost more than the looking)
            if found_in(key):
                return True
        return False

    def is_usable_name(self, bucket: str) -> bool:
        try:
            self.profile.check_bucket(check_bucket(bucket))
        except S3Error:
            return False
        return True

    # Requests

    def perform(self, request: Upstream) -> Awaitable[Response]:
        """Raises S3Error unless it succeeds. The reply is here whole, unless it is an object's data."""
        return self._repaired(0, request)

    def uploads(self, prefix: Target, uid: str) -> Awaitable[list[Upload]]:
        return self.profile.list_uploads(self, prefix, uid, False)

    def _repaired(self, done: int, request: Upstream) -> Awaitable[Response]:
        for repair in self._repairs.get(request.operation, [])[done:]:
            done += 1
            if repair.applies(request):
                return repair.run(self, request, partial(self._repaired, done))
        return self.unrepaired(request)

    def unrepaired(self, request: Upstream) -> Awaitable[Response]:
        return self.client.open(request) if request.operation in _STREAMED else self.client.call(request)

    async def blame(self, call: Call, refusal: BackendRefusal) -> S3Error:
        """A bare 403 is about s3guard's own key, unless that is seen to work on this bucket."""
        name, bucket = call.operation.name, call.target.bucket
        locked = name in ("PutObjectRetention", "DeleteObjects") or (name == "DeleteObject" and call.target.version)
        keyed = any(header.endswith("-customer-key") for header in call.headers)
        try:
            own = {node.get("Name") for node in await self.buckets()}
        except S3Error:
            return refusal
        for target in filter(None, (call.target, call.source)):
            if target.bucket in own and await self._may_have_policy(target.bucket):
                also = ", or by the object's lock or key" if locked or keyed else ""
                return access_denied(
                    f"Denied by a bucket policy that is still on the backend itself{also}. s3guard does not manage"
                    f" that policy: remove it from {target.bucket} there."
                )
        if bucket in own and (locked or keyed or refusal.names_a_lock):
            return access_denied("The object's lock or encryption key does not allow this.")
        return refusal

    async def _may_have_policy(self, bucket: str) -> bool:
        """One that denies everything also denies reading it."""
        try:
            return b"Statement" in await (await self.unrepaired(upstream("GetBucketPolicy", Target(bucket)))).read()
        except S3Error as error:
            return isinstance(error, BackendRefusal)

    # Questions

    def finishes_later(self, headers: Mapping[str, str]) -> bool:
        """Whether some of an upload's first headers take effect a moment after its completion."""
        return not self.profile.finishes_later.isdisjoint(headers)

    async def implements(self, feature: str, target: Target) -> bool:
        """Raises what the probe ran into, such as NoSuchBucket, when that leaves the question open."""
        if feature in self.profile.features:
            return True
        if not self.profile.probes or feature not in PROBES or feature in self.profile.stand_ins:
            return False
        if feature not in self._probed:
            self._probed[feature] = await probe(self.client, feature, target)
        return self._probed[feature]

    async def buckets(self) -> list[Node]:
        query: dict[str, str] = {}
        buckets: list[Node] = []
        while True:
            page = await (await self.perform(upstream("ListBuckets", Target(""), query))).document()
            buckets += page.all("Buckets", "Bucket")
            token = page.get("ContinuationToken")
            if not token or token == query.get("continuation-token"):
                return buckets
            query = {"continuation-token": token}

    async def all_buckets(self) -> list[Node]:
        """With those of the backend's other users, where s3guard's key may use them. These have no date."""
        own = await self.buckets()
        names = {node.get("Name") for node in own}
        others = await self.profile.other_buckets(self) if self.profile.other_buckets else []
        tenant_of = self.client.tenant_of
        usable = (name for tenant, name in others if name not in names and tenant == tenant_of(name))
        return own + [element("Bucket", Name=name) for name in usable]

    async def date_of_other(self, bucket: str) -> str | None:
        """For one of `all_buckets` that came with no date. It is only shown, so an earlier bucket's will do."""
        if bucket not in self._dates and self.profile.date_of_other:
            if len(self._dates) >= 16 * MAX_REMEMBERED:
                self._dates.clear()
            self._dates[bucket] = await self.profile.date_of_other(self, self.client.tenant_of(bucket), bucket)
        return self._dates.get(bucket)

    async def setting(self, put: Call) -> Node:
        """The document that this call would replace; an empty one if there is none."""
        await self.check(put)
        try:
            return await (await self.perform(upstream(put.operation.name.replace("Put", "Get"), put.target))).document()
        except S3Error as error:
            if error.status != 404 or error.code == "NoSuchBucket":
                raise
            return Node("")

    async def created(self, bucket: str, uid: str) -> float:
        """When the bucket was made, by the backend's clock."""
        if (bucket, uid) in self._created:
            return self._created[bucket, uid]
        dates = [node.get("CreationDate") for node in await self.buckets() if node.get("Name") == bucket]
        if not dates:
            raise no_such_bucket(bucket)
        created = parse_timestamp("CreationDate", dates[0] or "")
        if uid:
            if len(self._created) >= MAX_REMEMBERED:
                self._created.clear()
            self._created[bucket, uid] = created
        return created

    async def bucket_exists(self, name: str) -> bool:
        try:
            await self.perform(upstream("HeadBucket", Target(name)))
        except S3Error as error:
            if error.status != 404:
                raise
            return False
        return True

    async def head(self, target: Target, key: dict[str, str] | None = None) -> Mapping[str, str] | None:
        """The object's headers, or None if there is none. A delete marker is not an object.

        They are empty for an object under a customer's key other than `key`.
        """
        if self.cannot_hold(target.key):
            return None
        send = self.perform if target.version == "null" else self.unrepaired  # which not every backend finds
        try:
            return (await send(upstream("HeadObject", target))).headers
        except S3Error as error:
            if error.status == 404 or (error.status == 405 and target.version):
                return None
            if error.status != 400:
                raise
        if key:
            with contextlib.suppress(S3Error):
                return (await self.unrepaired(upstream("HeadObject", target, headers=key))).headers
        try:  # a HEAD's error has no body, and so no cause
            (await self.unrepaired(upstream("GetObject", target, headers={"range": "bytes=0-0"}))).close()
        except S3Error as error:
            if error.code not in ("InvalidRequest", "InvalidArgument", "InvalidRange"):
                raise
        return {}

    async def versioning(self, bucket: str) -> str | None:
        """Enabled, Suspended, or None if it has never been on."""
        if not await self.implements("versioning", Target(bucket)):
            return None
        return await self._sharing.ask(bucket, partial(self._versioning, bucket))

    async def _versioning(self, bucket: str) -> str | None:
        document = await (await self.perform(upstream("GetBucketVersioning", Target(bucket)))).document()
        return document.get("Status") or None

    async def deletes_singly(self, bucket: str) -> bool:
        return self.profile.deletes_singly is not None and await self.profile.deletes_singly(self, bucket)

    async def keys_under(self, target: Target) -> tuple[list[Target], bool]:
        """The versions in the folder that has this key as its name, and whether there are more."""
        operation = (
            "ListObjectVersions" if await self.implements("versioning", Target(target.bucket)) else "ListObjects"
        )
        query = {"prefix": f"{target.key}/", "encoding-type": "url"}
        page = await (await self.perform(upstream(operation, Target(target.bucket), query))).document()
        entries = [*page.all("Contents"), *page.all("Version")]
        found = [Target(target.bucket, percent_decode(one.get("Key") or ""), one.get("VersionId")) for one in entries]
        return found, page.get("IsTruncated") == "true"

    async def has_object_above(self, target: Target) -> bool:
        """Whether one of the key's folders is also the key of an object, or of a delete marker."""
        for folder in accumulate(target.key.removesuffix("/").split("/")[:-1], "{}/{}".format):
            if await self._sharing.ask(above := Target(target.bucket, folder), partial(self._is_taken, above)):
                return True
        return False

    async def _is_taken(self, target: Target) -> bool:
        try:
            await self.unrepaired(upstream("HeadObject", target))
        except S3Error as error:
            if error.status not in (400, 404):  # a 400 is about a customer's key
                raise
            return error.status == 400 or error.headers.get("x-amz-delete-marker") == "true"
        return True

    async def ping(self) -> None:
        """Raises unless it answers, and accepts s3guard's key. Anyone could take a fixed name."""
        try:  # not HEAD, whose 404 can also mean an unknown key
            await self.unrepaired(upstream("ListObjects", Target(f"s3guard-{os.urandom(16).hex()}")))
        except S3Error as error:
            if error.status != 404:
                raise

    async def tags(self, target: Target) -> list[tuple[str, str]]:
        """Empty when there is no object. Fails on a backend without tags, where no condition on them can be judged."""
        try:
            if not await self.implements("object-tagging", target):
                raise S3Error("NotImplemented", "A policy reads object tags, and the backend has none.")
            response = await self.perform(upstream("GetObjectTagging", target))
        except S3Error as error:
            if error.code == "NoSuchVersion" and await self.head(target) is not None:
                raise BackendFailure(
                    "BadGateway", "The backend has this version, and does not give its tags."
                ) from None
            if error.status in (404, 405):
                return []
            raise
        return tag_pairs(await response.document()) if response.body else []
