"""Hold one S3 call to every permission and rule that it needs, on one snapshot.

A hearing is a pure function of its inputs, so it can be repeated on a later snapshot or with fresh facts. It ends
in one of four ways: it returns; a permission is `Denied`; a rule raises S3Error; or a fact is needed first.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from s3guard.access.context import Circumstances
from s3guard.access.grants import header_grants, replacing_grants
from s3guard.access.questions import Decided, is_for_owner_only, question_for
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.context import FactNeeded
from s3guard.policy.principals import Caller
from s3guard.s3 import headers as h
from s3guard.s3.acl import Grants, private
from s3guard.s3.call import Call
from s3guard.s3.errors import S3Error, access_denied
from s3guard.s3.permissions import (
    REPLACES_OBJECT,
    REPLACES_TAGS,
    Permission,
    added_by_headers,
    permissions,
    tag_permissions,
    versioned,
)
from s3guard.s3.sending import SENDING, sending_rules
from s3guard.s3.values import Target, tag_pairs

_EXPECTED_OWNERS = "x-amz-expected-bucket-owner", "x-amz-source-expected-bucket-owner"
_MAKES_OBJECT = REPLACES_OBJECT | {"CreateMultipartUpload"}


def needs_a_signature(operation: str, dialect: str) -> bool:
    return dialect == "aws" and operation in ("CreateMultipartUpload", "CopyObject", "UploadPartCopy")


class Denied(Exception):
    def __init__(self, target: Target, decided: Decided) -> None:
        self.target, self.decided = target, decided


class WrongOwner(Exception):
    def __init__(self, bucket: str, header: str) -> None:
        self.bucket, self.error = bucket, access_denied(f"The bucket's owner is not the account in {header}.")


@dataclass(slots=True, repr=False)
class Hearing:
    snapshot: Snapshot
    caller: Caller
    circumstances: Circumstances
    call: Call
    decided: list[Decided]  # each question is added as it is asked
    overwrite: Decided | None = None  # the Deny that applies if there is an object at the key
    grants: Grants | None = None  # the ACL that the call sets; None if it sets none, or a new object needs none

    def hold(self) -> None:
        call, name = self.call, self.call.operation.name
        if not self.circumstances.headers.keys().isdisjoint(_EXPECTED_OWNERS):
            self._check_owners(self.circumstances.headers)
        if name == "DeleteObjects":  # each of whose keys has a hearing of its own
            return
        if name == "ListBuckets" and self.snapshot.rules.lists_reachable and self.caller.account:
            self._unless_denied(permissions(call, self.snapshot.rules.dialect)[0])
            return
        self._require(permissions(call, self.snapshot.rules.dialect))
        if self.caller.account is None and needs_a_signature(name, self.snapshot.rules.dialect):
            raise access_denied(f"{name} needs a signed request, whatever the bucket's policy allows.")
        if name in _MAKES_OBJECT:
            self._new_object()
        elif name in REPLACES_TAGS:
            if denied := self.denial(Permission(OVERWRITE, call.target)):
                raise Denied(call.target, denied)  # even with no object there: one could arrive in between
        elif call.operation.local:
            self._local()
        elif name == "CreateBucket":
            self._new_bucket()
        elif name in SENDING:
            self._sending()

    def denial(self, permission: Permission, call: Call | None = None) -> Decided | None:
        """None if the permission is allowed. The request does not depend on it, unless it is then refused for it."""
        decided = self._ask(permission, call or self.call, required=False)
        if fact := decided.settle():
            self.decided.pop()
            raise FactNeeded(fact)
        return None if decided.allowed else decided

    def _ask(self, permission: Permission, call: Call, required: bool) -> Decided:
        question = question_for(self.snapshot, self.caller, self.circumstances, call, permission)
        self.decided.append(decided := Decided(question, None, required, self.circumstances.facts))
        return decided

    def _require(self, needed: list[Permission]) -> None:
        """All are recorded, so that a replay knows them. No fact is fetched for a call that is refused without it."""
        asked = [(permission, self._ask(permission, self.call, True)) for permission in needed]
        if "copied-tags" in self.circumstances.facts:
            asked.reverse()  # the source first: a refusal must not tell of the tags of one that may not be read
        missing = None
        for permission, decided in asked:
            if fact := decided.settle():
                missing = missing or fact
            elif not decided.allowed:
                raise Denied(permission.target, decided)
        if missing:
            raise FactNeeded(missing)

    def _unless_denied(self, permission: Permission) -> None:
        denied = self.denial(permission)
        if denied and denied.decision and denied.decision.verdict == "explicit-deny":
            raise Denied(permission.target, denied)

    def _fact(self, name: str) -> Any:
        if name not in self.circumstances.facts:
            raise FactNeeded(name)
        return self.circumstances.facts[name]

    def _check_owners(self, headers: Mapping[str, str]) -> None:
        call = self.call
        for header, target in zip(_EXPECTED_OWNERS, (call.target, call.source), strict=True):
            if headers.get(header) and target and target.bucket and call.operation.name != "CreateBucket":
                bucket = self.snapshot.bucket(target.bucket)
                if bucket is None or bucket.account != headers[header]:
                    raise WrongOwner(target.bucket, header)

    def _new_bucket(self) -> None:
        document, rules = self._fact("document"), self.snapshot.rules
        if tag_pairs(document):
            self._require(tag_permissions("s3:TagResource", self.call.target, rules.dialect))
        if rules.dialect == "aws" and (document.get("LocationConstraint") or rules.region) != rules.region:
            code = "InvalidLocationConstraint" if rules.region == "us-east-1" else "IllegalLocationConstraintException"
            raise S3Error(code, f"LocationConstraint must be {rules.region}, the only region here.")

    def _sending(self) -> None:
        """The backend will send with its own rights. A rule that the bucket has already needs no more than it did."""
        bucket = self.snapshot.bucket(self.call.target.bucket)
        listed = self.snapshot.rules.targets.get(bucket.account if bucket else "", frozenset())
        for rule in sending_rules(self._fact("document"), listed):
            obstacle = rule.unlisted and f"{rule.unlisted[0][:256]} is not among the `targets` of the bucket's account."
            try:
                denied = next(filter(None, map(self.denial, rule.permissions)), None)
            except FactNeeded:
                denied, obstacle = None, "Writing to the target bucket depends on the tags of its objects."
            if not (obstacle or denied):
                for decided in self.decided[len(self.decided) - len(rule.permissions) :]:
                    decided.required = True
            elif rule.outline not in {old.outline for old in sending_rules(self._fact("rules"), listed)}:
                raise Denied(self.call.target, denied) if denied and not obstacle else access_denied(obstacle or "")

    def _new_object(self) -> None:
        call, headers = self.call, self.call.headers
        if call.operation.name == "CompleteMultipartUpload":  # at which the upload's first headers take effect
            headers = self._fact("upload")
            self._require([Permission(action, call.target) for action in added_by_headers(call, headers)])
        if not h.ACL.isdisjoint(headers) and (bucket := self.snapshot.bucket(call.target.bucket)):
            grants = header_grants(self.snapshot, bucket, headers)
            self.grants = None if grants == private(bucket.account) else grants
        if call.source and call.keeps_tags:
            self._copied_tags(call.source)
        if call.operation.name in REPLACES_OBJECT:
            self.overwrite = self.denial(Permission(OVERWRITE, call.target))

    def _copied_tags(self, source: Target) -> None:
        """As on AWS, tags are copied only for a caller who may read and write them."""
        for permission in (
            Permission(versioned("s3:GetObjectTagging", source), source, on_source=True),
            Permission("s3:PutObjectTagging", self.call.target),
        ):
            if denied := self.denial(permission):
                if self._fact("copied-tags"):
                    raise Denied(source, denied)
                return

    def _local(self) -> None:
        call = self.call
        if is_for_owner_only(self.decided[0].question):
            raise S3Error("MethodNotAllowed", "Only the bucket owner's account can use this operation.")
        if call.operation.name in ("PutBucketAcl", "PutObjectAcl") and (
            bucket := self.snapshot.bucket(call.target.bucket)
        ):
            self.grants = replacing_grants(self.snapshot, bucket, call.headers, self._fact("document"))
