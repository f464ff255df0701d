"""One S3 call at the commit point: its hearing, the facts that this needs, and whether the result still stands.

A decision stands while the point is current and the request has not waited since it fetched a fact. `confirm` decides
only when that is not so. So a request with nothing to wait for is decided once, and asking again costs next to nothing.
"""

from collections.abc import Mapping
from typing import Any

from s3guard.access.hearing import Denied, Hearing, WrongOwner
from s3guard.access.questions import Decided
from s3guard.access.refusals import refusal
from s3guard.auth.payload import Payload
from s3guard.identity.entities import Bucket
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.context import FactNeeded
from s3guard.policy.principals import ANONYMOUS
from s3guard.proxy.commit.point import CommitPoint
from s3guard.s3 import headers as h
from s3guard.s3.call import Call
from s3guard.s3.documents import MAX_DOCUMENT_BYTES, read_document
from s3guard.s3.errors import S3Error, access_denied, no_such_bucket, no_such_key
from s3guard.s3.operations import BY_NAME
from s3guard.s3.permissions import REPLACES_TAGS, Permission
from s3guard.s3.values import Target, parse_tag_header
from s3guard.s3.xml import Node, Schema


class Case:
    __slots__ = (
        "_decided",
        "_stood_on",
        "_waits",
        "backend",
        "call",
        "facts",
        "first",
        "hearing",
        "judged",
        "payload",
        "point",
    )

    hearing: Hearing

    def __init__(self, point: CommitPoint, call: Call, payload: Payload | None, within: "Case | None" = None) -> None:
        self.point, self.call, self.payload = point, call, payload
        self.backend = point.services.backend  # kept through a reload, since a body may be on its way there
        self.facts: dict[str, Any] = {}
        self.judged: dict[Target, Mapping[str, str] | None] = {}  # the headers of each object that was looked at
        self.first: Snapshot = within.first if within else point.snapshot  # which says what the buckets' names mean
        self._stood_on: Snapshot | None = None
        self._waits: int | None = None  # those of the body, when the oldest fact that can change was fetched
        self._decided: list[Decided] = []
        point.record.decisions.append(self._decided)

    @property
    def bucket(self) -> Bucket:
        bucket = self.point.snapshot.bucket(self.call.target.bucket)
        if bucket is None:
            raise no_such_bucket(self.call.target.bucket)
        return bucket

    # Deciding

    @property
    def stands(self) -> bool:
        point = self.point
        fresh = self._waits is None or self._waits == point.exchange.body.waits
        return fresh and self._stood_on is point.snapshot and point.is_current

    def has_waited(self) -> None:
        """For a wait other than on the client's body, which is counted there."""
        if self._waits is not None:
            self._waits = -1

    async def confirm(self) -> None:
        """Raises unless the call is allowed now. Nothing is awaited between the decision and the return."""
        point = self.point
        while not self.stands:
            if not point.is_current:
                self._decided.clear()
                await point.catch_up()
            if self._waits not in (None, point.exchange.body.waits):
                self.facts = {"document": self.facts["document"]} if "document" in self.facts else {}
                self.judged, self._waits = {}, None
            try:
                self.decide()
                return
            except FactNeeded as needed:
                await self._learn(needed.fact)
            except Denied as denied:
                raise await self._explained(denied) from None
            except WrongOwner as wrong:
                await self.check_exists(wrong.bucket)
                raise wrong.error from None
            except S3Error:
                await self.check_exists(self.call.target.bucket)
                raise

    def decide(self) -> None:
        """On the point as it is, with no I/O."""
        point, self._stood_on = self.point, None
        record, snapshot = point.record, point.snapshot
        self._decided.clear()
        if snapshot is not self.first:
            self.check_same_buckets()
        record.circumstances.facts = self.facts
        self.hearing = Hearing(snapshot, record.caller or ANONYMOUS, record.circumstances, self.call, self._decided)
        self.hearing.hold()
        self._stood_on = snapshot

    def decide_on_known_facts(self) -> None:
        """For a call that has been confirmed, at a moment when nothing can be awaited."""
        try:
            if self._stood_on is not self.point.snapshot:
                self.decide()
        except Denied as denied:
            raise refused(denied.decided) from None
        except WrongOwner as wrong:
            raise wrong.error from None
        except FactNeeded:
            raise changed_meanwhile("A policy") from None

    def check_same_buckets(self) -> None:
        """A name that has gone to another bucket or owner since the request came is not the one that it named."""
        call = self.call
        for target in () if call.operation.name == "CreateBucket" else (call.target, call.source):
            if target and target.bucket and (then := self.first.bucket(target.bucket)):
                now = self.point.snapshot.bucket(target.bucket)
                if now is None or (now.account, now.uid) != (then.account, then.uid):
                    raise no_such_bucket(target.bucket)

    async def denial(self, permission: Permission, call: Call | None = None) -> Decided | None:
        """For a permission that only shapes what is done or shown. None if it is allowed."""
        while True:
            try:
                self.point.record.circumstances.facts = self.facts
                return self.hearing.denial(permission, call)
            except FactNeeded as needed:
                await self._learn(needed.fact)

    # Refusing

    async def _explained(self, denied: Denied) -> S3Error:
        target, decided = denied.target, denied.decided
        await self.check_exists(target.bucket)
        if self.call.operation.name in REPLACES_TAGS and not decided.required:  # denied as an overwrite
            missing = await self.look(target) is None
        else:
            implicit = decided.decision and decided.decision.verdict == "implicit-deny"
            missing = bool(implicit) and self.judged.get(target, {}) is None
        return no_such_key(target.key) if missing and not await self.listing_denial(target) else refused(decided)

    async def listing_denial(self, target: Target) -> Decided | None:
        """Only a caller who could list a key may learn that it is missing."""
        listing = Call(BY_NAME["ListObjectsV2"], Target(target.bucket), {"prefix": target.key}, {})
        return await self.denial(Permission("s3:ListBucket", listing.target), listing)

    async def check_exists(self, name: str) -> None:
        """Before a refusal: as on AWS, anyone may learn that there is no such bucket. A recorded one takes no I/O."""
        if name and self.call.operation.name != "CreateBucket" and self.point.snapshot.get(Bucket, "", name) is None:
            try:
                await self.backend.check_names(Target(name))
                exists = await self.backend.bucket_exists(name)
            except S3Error:
                return
            if not exists:
                raise no_such_bucket(name)

    # Facts

    async def document(self) -> Node:
        """The body, read whole and verified. One that the operation has no use for gives an empty document."""
        if "document" not in self.facts:
            body, operation = self.point.exchange.body, self.call.operation
            data = await body.read(self.payload, MAX_DOCUMENT_BYTES) if self.payload else b""
            expected = operation.body
            self.facts["document"] = (
                read_document(operation, expected, data) if isinstance(expected, Schema) else Node("")
            )
        document: Node = self.facts["document"]
        return document

    async def look(self, target: Target) -> Mapping[str, str] | None:
        """The object's headers, as the decision that stands has seen them."""
        if target not in self.judged:
            self._note_fetch()
            await self.backend.check_names(target, reading=self.call.operation.method in ("GET", "HEAD"))
            key = (h.source_key if target is self.call.source else h.customer_key)(self.call.headers)
            self.judged[target] = await self.backend.head(target, key)
        return self.judged[target]

    def _note_fetch(self) -> None:
        if self._waits is None:
            self._waits = self.point.exchange.body.waits

    async def _learn(self, fact: str) -> None:
        call, services = self.call, self.point.services
        target = call.source if call.source and fact.startswith(("source-", "copied-")) else call.target
        if fact == "document":
            await self.document()
        elif fact == "upload":
            self._note_fetch()
            self.facts[fact] = await services.uploads.headers(target, call.parameters["uploadId"])
        elif fact == "rules":
            self._note_fetch()
            self.facts[fact] = await self.backend.setting(call)
        elif (found := await self.look(target)) is None:
            self.facts[fact] = []
        elif fact.endswith("acl"):
            self.facts[fact] = await services.object_acls.get(target, found)
        elif fact == "copied-tags" and not await self.backend.implements("object-tagging", target):
            self.facts[fact] = []
        else:
            self.facts[fact] = await self._tags(target, found)

    async def _tags(self, target: Target, found: Mapping[str, str]) -> list[tuple[str, str]]:
        """An object whose completion is still being finished has the tags that its upload asked for."""
        unfinished: dict[str, str] = {}
        if h.STAMP in found and "-" in found.get("etag", "") and self.backend.finishes_later({"x-amz-tagging": ""}):
            unfinished = await self.point.services.uploads.unfinished(target, found[h.STAMP])  # which ends last
        tags = await self.backend.tags(pinned(target, found))
        return tags or list(parse_tag_header(unfinished.get("x-amz-tagging", "")).items())


def pinned(target: Target, found: Mapping[str, str]) -> Target:
    """The very version that was looked at, if it has an id that no other can get."""
    version = found.get("x-amz-version-id", "null")
    return target if target.version or version == "null" else target._replace(version=version)


def refused(denied: Decided) -> S3Error:
    denied.required = True
    return refusal(denied.question, denied.decision) if denied.decision else access_denied()


def changed_meanwhile(what: str = "The object") -> S3Error:
    return S3Error("ServiceUnavailable", f"{what} changed while the request was being decided. Try again.")
