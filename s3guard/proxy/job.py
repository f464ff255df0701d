"""One authenticated S3 request, and the decisions that are made for it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from s3guard.access.context import Circumstances
from s3guard.access.questions import Decided, question_for
from s3guard.access.refusals import refusal
from s3guard.auth.payload import Payload
from s3guard.backend.backend import Backend
from s3guard.backend.client import Upstream
from s3guard.identity.entities import Bucket
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.principals import Caller
from s3guard.proxy.authentication import credential_for
from s3guard.proxy.body import Body
from s3guard.proxy.exchange import Exchange
from s3guard.proxy.forms import Form
from s3guard.proxy.services import Services
from s3guard.s3 import headers as h
from s3guard.s3.call import Call
from s3guard.s3.documents import MAX_DOCUMENT_BYTES, read_document
from s3guard.s3.errors import S3Error, access_denied, no_such_bucket
from s3guard.s3.permissions import Permission, permissions
from s3guard.s3.request import Request
from s3guard.s3.values import Target
from s3guard.s3.xml import Node, Schema


@dataclass(slots=True, repr=False)
class Job:
    exchange: Exchange
    services: Services
    snapshot: Snapshot
    request: Request
    caller: Caller
    circumstances: Circumstances
    call: Call
    body: Body
    payload: Payload
    form: Form | None = None
    # The headers of each object, or None, at the time that a decision read something about it.
    judged: dict[Target, dict[str, str] | None] = field(default_factory=dict)

    @property
    def backend(self) -> Backend:
        return self.services.backend

    @property
    def bucket(self) -> Bucket:
        bucket = self.snapshot.bucket(self.call.target.bucket)
        if bucket is None:
            raise no_such_bucket(self.call.target.bucket)
        return bucket

    def same_bucket_in(self, snapshot: Snapshot, name: str = "") -> Bucket:
        """The bucket as a later snapshot has it, unless another has taken its name since this request was decided."""
        name = name or self.call.target.bucket
        then, now = self.snapshot.bucket(name), snapshot.bucket(name)
        if then is None or now is None or (now.account, now.uid) != (then.account, then.uid):
            raise no_such_bucket(name)
        return now

    async def confirm(self) -> None:
        """Decide again if the state has changed. A client sets the pace of its body, and could outwait a revocation."""
        now, call, exchange = await self.services.state.current(), self.call, self.exchange
        if now is self.snapshot:
            return
        for target in (call.target, call.source):
            if target and self.snapshot.bucket(target.bucket) and call.operation.name != "CreateBucket":
                self.same_bucket_in(now, target.bucket)
        self.snapshot = exchange.snapshot = now
        if signature := self.circumstances.signature:
            token = (self.form.fields if self.form else self.request.headers).get("x-amz-security-token")
            _, caller = credential_for(exchange, signature, token)
            if caller.arn != self.caller.arn:
                raise access_denied("The access key went to another user during the request.")
            self.caller = exchange.caller = caller
        if call.operation.name != "DeleteObjects":  # whose keys are still to be decided
            first = len(exchange.decided)
            if found := await self.first_denial(call):
                raise self.refusal(found[1])
            del exchange.decided[first:]

    async def change_bucket(self, check: Callable[[Bucket], None] = lambda _: None, **fields: Any) -> None:
        """`check` sees the bucket as it is when the change commits, and may raise."""

        def plan(snapshot: Snapshot) -> list[Bucket]:
            check(bucket := self.same_bucket_in(snapshot))
            return [replace(bucket, **fields)]

        await self.services.state.change(plan)

    def upstream(self) -> Upstream:
        call = self.call
        headers = {name: value for name, value in call.headers.items() if name not in h.OURS} if call.headers else {}
        return Upstream(call.operation.method, call.target, call.parameters, headers)

    async def document(self) -> Node:
        facts, operation = self.circumstances.facts, self.call.operation
        if "document" not in facts:
            data = await self.body.read(self.payload, MAX_DOCUMENT_BYTES)
            expected = operation.body
            facts["document"] = read_document(operation, expected, data) if isinstance(expected, Schema) else Node("")
        document: Node = facts["document"]
        return document

    def _ask(self, permission: Permission, call: Call, required: bool) -> Decided:
        question = question_for(self.snapshot, self.caller, self.circumstances, call, permission)
        self.exchange.decided.append(decided := Decided(question, None, required, self.circumstances.facts))
        return decided

    async def denial(self, permission: Permission, call: Call | None = None) -> Decided | None:
        """None if the permission is allowed. The request does not depend on it, unless it goes to `refusal`."""
        decided = self._ask(permission, call or self.call, required=False)
        while fact := decided.settle():
            await self.learn(fact, permission.target)
        return None if decided.allowed else decided

    async def first_denial(self, call: Call) -> tuple[Permission, Decided] | None:
        """Among the permissions that the call needs. All are recorded, so that a replay knows them."""
        asked = []
        for permission in permissions(call, self.snapshot.rules.dialect):
            asked.append((permission, self._ask(permission, call, required=True)))
        for permission, decided in asked:
            while fact := decided.settle():
                await self.learn(fact, permission.target)
            if not decided.allowed:
                return permission, decided
        return None

    @staticmethod
    def refusal(denied: Decided) -> S3Error:
        denied.required = True
        return refusal(denied.question, denied.decision) if denied.decision else access_denied()

    async def learn(self, fact: str, target: Target) -> None:
        facts = self.circumstances.facts
        if fact == "document":
            await self.document()
        elif fact == "upload":
            facts[fact] = await self.services.uploads.headers(target, self.call.parameters["uploadId"])
        elif (found := await self.look(target)) is None:
            facts[fact] = []
        elif fact.endswith("acl"):
            facts[fact] = await self.services.object_acls.get(target, found)
        else:
            facts[fact] = await self.backend.tags(target)

    async def look(self, target: Target) -> dict[str, str] | None:
        """The object's headers, read once for this request."""
        if target not in self.judged:
            await self.check_names(target)
            headers = self.call.headers
            if target == self.call.source:
                headers = {h.SOURCE_TO_READ.get(name, ""): value for name, value in headers.items()}
            key = {name: value for name, value in headers.items() if name in h.SSE_C}
            self.judged[target] = await self.backend.head(target, key)
        return self.judged[target]

    async def check_names(self, target: Target) -> None:
        """Every bucket and key passes through here before the backend hears of it."""
        profile = await self.backend.recognize()
        profile.check_bucket(target.bucket)
        profile.check_key(target.key)
        if target.version:
            profile.check_version(target.version)

    async def check_exists(self, name: str) -> None:
        """Before a refusal: as on AWS, anyone may learn that there is no such bucket. A recorded one takes no I/O."""
        if name and self.call.operation.name != "CreateBucket" and self.snapshot.get(Bucket, "", name) is None:
            try:
                await self.check_names(Target(name))
                exists = await self.backend.bucket_exists(name)
            except S3Error:
                return
            if not exists:
                raise no_such_bucket(name)

    def check_unchanged(self, target: Target, now: dict[str, str]) -> None:
        """A decision that read an object's tags or ACL holds for that object, and not for one that has replaced it."""
        then = self.judged.get(target, now)
        if then is None or any(then[name] != now[name] for name in ("etag", h.STAMP) if name in then and name in now):
            raise S3Error("ServiceUnavailable", "The object changed while the request was being decided. Try again.")
