"""All that a handler may touch: an allowed S3 call, what is known about it, and effects that pass the commit point."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping

from s3guard.access.context import Circumstances
from s3guard.access.reach import Reach
from s3guard.auth.payload import Payload
from s3guard.backend.response import Response
from s3guard.backend.upstream import Upstream
from s3guard.edge.upload import Upload
from s3guard.identity.entities import Bucket
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.principals import Caller
from s3guard.proxy.commit import buckets, effects, requests, settings, uploads
from s3guard.proxy.commit.case import Case
from s3guard.proxy.forms import Form
from s3guard.s3 import headers as h
from s3guard.s3.acl import Grants
from s3guard.s3.call import Call
from s3guard.s3.errors import S3Error, no_such_key
from s3guard.s3.permissions import Permission
from s3guard.s3.request import Request
from s3guard.s3.values import Tags, iso_time
from s3guard.s3.xml import Node
from s3guard.state.notes import Note
from s3guard.state.object_acls import acl_note


class Job:
    __slots__ = ("_case", "call", "form", "request")

    def __init__(self, case: Case, request: Request, form: Form | None = None) -> None:
        self._case, self.call, self.request, self.form = case, case.call, request, form

    # As the latest decision saw them

    @property
    def caller(self) -> Caller:
        return self._case.hearing.caller

    @property
    def snapshot(self) -> Snapshot:
        return self._case.point.snapshot

    @property
    def bucket(self) -> Bucket:
        return self._case.bucket

    @property
    def circumstances(self) -> Circumstances:
        return self._case.hearing.circumstances

    @property
    def grants(self) -> Grants | None:
        return self._case.hearing.grants

    async def may(self, permission: Permission, call: Call | None = None) -> bool:
        """For a permission that only shapes the reply."""
        return not await self._case.denial(permission, call)

    # The body

    @property
    def document(self) -> Node:
        document: Node = self._case.facts["document"]
        return document

    @property
    def payload(self) -> Payload:
        return self._case.payload or Payload(self.request, None)

    def read(self, limit: int, too_long: S3Error | None = None) -> Awaitable[bytes]:
        return self._case.point.exchange.body.read(self.payload, limit, too_long)

    def stream(self) -> AsyncIterator[bytes]:
        exchange = self._case.point.exchange
        return Upload(exchange.http, exchange.body, self.payload)

    # The backend

    def upstream(self) -> Upstream:
        call = self.call
        headers = {name: value for name, value in call.headers.items() if name not in h.OURS} if call.headers else {}
        operation = call.operation
        return Upstream(operation.method, call.target, call.parameters, headers, b"", None, operation.name)

    def send(self, request: Upstream) -> Awaitable[Response]:
        """The call's own operation, on its own target."""
        return effects.send(self._case, request)

    @contextlib.asynccontextmanager
    async def staging(self, start: Upstream) -> AsyncIterator[str]:
        """An upload of this request's own, which is discarded unless the block completes it. Yields its id."""
        upload_id = (await (await self.send(start)).document()).get("UploadId") or ""
        try:
            yield upload_id
        except Exception:
            await uploads.discard(self._case, upload_id)
            raise

    async def for_key(self, call: Call) -> "Job":
        """One key of a DeleteObjects, once it is allowed."""
        await (case := Case(self._case.point, call, None, self._case)).confirm()
        await case.backend.check_names(call.target)
        return Job(case, self.request)

    def deletes_singly(self) -> Awaitable[bool]:
        return self._case.backend.deletes_singly(self.call.target.bucket)

    async def may_have_acl(self) -> bool:
        return self.bucket.stamped and await self._case.point.services.object_acls.has_any(self.call.target)

    async def delete_together(self, jobs: list["Job"]) -> tuple[list[tuple["Job", S3Error]], Response | None]:
        """Those that are refused by now, and the reply for the others."""
        refused, response = await requests.delete_together(self._case, [job._case for job in jobs])
        return [(job, refused[job._case]) for job in jobs if job._case in refused], response

    async def check_bucket_exists(self) -> None:
        await self._case.check_exists(self.call.target.bucket)

    async def own(self, buckets: list[Node]) -> list[Node]:
        """Those of the backend's buckets that are the caller's account's, by name."""
        case = self._case
        await case.point.services.state.newest()  # a bucket is recorded before it is made
        await case.confirm()
        named = {node.get("Name") or "": node for node in buckets}
        owned = ((name, self.snapshot.bucket(name)) for name in sorted(named) if case.backend.is_usable_name(name))
        return [named[name] for name, bucket in owned if bucket and bucket.account == self.caller.account]

    async def own_buckets(self) -> list[Node]:
        found = await self.own(await self._case.backend.all_buckets())
        if not self.snapshot.rules.lists_reachable:
            return found
        reach = Reach(self.snapshot, self.caller, self.circumstances)
        return [node for node in found if reach.includes(node.get("Name") or "")]

    async def creation_date(self, listed: Node) -> str | None:
        """Of one of `own_buckets`."""
        name = listed.get("Name") or ""
        if date := listed.get("CreationDate"):
            return date
        if (bucket := self.snapshot.bucket(name)) and bucket.created:
            return iso_time(bucket.created, "milliseconds")
        return await self._case.backend.date_of_other(name)

    def backend_has(self, feature: str) -> Awaitable[bool]:
        return self._case.backend.implements(feature, self.call.target)

    def create_bucket(self) -> Awaitable[Bucket | None]:
        """None if it was made. Otherwise the one that the caller's account already has."""
        return buckets.create_bucket(self._case)

    def delete_bucket(self) -> Awaitable[None]:
        return buckets.delete_bucket(self._case)

    def bucket_tags(self) -> Awaitable[Tags]:
        return settings.read_tags(self._case)

    def edit_bucket_tags(self, edit: Callable[[Tags], Tags]) -> Awaitable[None]:
        return settings.edit_tags(self._case, edit)

    # The state

    async def change_bucket(self, change: Callable[[Bucket], Bucket]) -> None:
        """`change` is given the bucket as it is when the change commits, and may raise. So is `snapshot` by then."""
        case = self._case

        def plan(_snapshot: Snapshot) -> list[Bucket]:
            case.decide_on_known_facts()
            return [change(case.bucket)]

        await case.confirm()
        await case.point.change_state(plan)

    async def _object(self) -> Mapping[str, str]:
        case, target = self._case, self.call.target
        await case.confirm()
        while target not in case.judged:
            await case.look(target)
            await case.confirm()
        if (headers := case.judged[target]) is None:
            raise no_such_key(target.key)
        if not headers and case.bucket.honours_acls:
            raise S3Error(
                "InvalidRequest", "An object under a customer's key gets its ACL when it is written, and only then."
            )
        return headers

    async def object_acl(self) -> Grants | None:
        headers, acls = await self._object(), self._case.point.services.object_acls
        return await acls.get(self.call.target, headers) if self.bucket.honours_acls else None

    async def set_object_acl(self) -> None:
        """To the call's grants."""

        async def note() -> Note | None:
            headers = await self._object()
            return acl_note(self.call.target, headers, self.grants or []) if self.bucket.honours_acls else None

        await self._case.point.keep_note(note)
