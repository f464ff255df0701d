"""The condition keys of a request, each worked out when a policy reads it.

A key comes from the call, which holds only what goes upstream. So a header that would be dropped can never
satisfy a condition.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from s3guard.auth.signature import Signature
from s3guard.policy.catalog import ACTIONS, CONDITION_KEYS
from s3guard.policy.context import FactNeeded, Values
from s3guard.policy.principals import Caller
from s3guard.s3 import headers as h
from s3guard.s3.call import Call
from s3guard.s3.permissions import REPLACES_OBJECT, Permission
from s3guard.s3.values import iso_time, parse_tag_header, parse_timestamp, tag_pairs

CONTINUES_UPLOAD = frozenset({"UploadPart", "UploadPartCopy", "CompleteMultipartUpload"})
# Sent once, with CreateMultipartUpload. The later requests of that upload are decided as if they had them too.
UPLOAD_HEADERS = h.NEW_OBJECT - h.CONTENT - h.SSE_C | {"x-amz-server-side-encryption-customer-algorithm"}

REQUEST_TAG, EXISTING_TAG = "s3:requestobjecttag/", "s3:existingobjecttag/"
BUCKET_TAG = "aws:requesttag/"
INITIATOR = "initiator"  # among an upload's first headers: who sent them


@dataclass(slots=True, repr=False)
class Circumstances:
    """What is true of a request, whatever its operation."""

    now: float
    source_ip: str | None = None
    secure: bool = False
    tls_version: str | None = None
    headers: dict[str, str] = field(default_factory=dict)
    signature: Signature | None = None
    # What took I/O to learn: "document", "upload", "tags", "acl", "source-tags", "source-acl",
    # "copied-tags" and "rules".
    facts: dict[str, Any] = field(default_factory=dict)
    given: dict[str, Values] | None = None  # offline: keys that a user or an audit line has set

    @property
    def signature_age(self) -> str | None:
        signature = self.signature
        if signature is None or signature.form == "REST-HEADER" or signature.signed_at is None:
            return None
        return str(max(0, int((self.now - signature.signed_at) * 1000)))

    @property
    def content_sha256(self) -> str | None:
        if self.signature and self.signature.form != "REST-HEADER":
            return "UNSIGNED-PAYLOAD"  # a hash that the URL's holder adds is not signed
        return self.headers.get("x-amz-content-sha256")


@dataclass(slots=True, repr=False)
class CallerContext:
    """What any call has, whichever API it is for."""

    caller: Caller
    circumstances: Circumstances
    owner: str | None
    region: str

    def __call__(self, key: str) -> Values | None:
        if (given := self.circumstances.given) and key in given:
            return given[key]
        reader = OF_REQUEST.get(key)
        if reader is None:
            return self.caller.keys.get(key)
        value = reader(self)
        return None if value is None else (value,)


@dataclass(slots=True, repr=False)
class AdminContext(CallerContext):
    keys: dict[str, Values]

    def __call__(self, key: str) -> Values | None:
        return self.keys.get(key) or CallerContext.__call__(self, key)


@dataclass(slots=True, repr=False)
class RequestContext(CallerContext):
    call: Call
    permission: Permission

    def __call__(self, key: str) -> Values | None:
        if (given := self.circumstances.given) and key in given:
            return given[key]
        reader = _READERS.get(key)
        if reader:
            value = reader(self)
            return (value,) if isinstance(value, str) else value
        if not key.startswith((REQUEST_TAG, EXISTING_TAG, BUCKET_TAG)):
            return self.caller.keys.get(key)
        if key.startswith(BUCKET_TAG):
            return _tag(self.bucket_tags(), key.partition("/")[2])
        tags = self.request_tags() if key.startswith(REQUEST_TAG) else self._existing_tags()
        return _tag(tags, key.partition("/")[2])

    def fact(self, name: str) -> Any:
        if name not in self.circumstances.facts:
            raise FactNeeded(name)
        return self.circumstances.facts[name]

    def header(self, name: str) -> str | None:
        if self.permission.on_source:
            return None
        value = self.call.headers.get(name)
        if value is None and name in UPLOAD_HEADERS and self.call.operation.name in CONTINUES_UPLOAD:
            value = self.fact("upload").get(name)
        return value

    def sent(self, operation: str, element: str, header: str) -> str | None:
        """A value that one operation has in its document and others have in a header."""
        if self.call.operation.name != operation:
            return self.header(header)
        return self.fact("document").get(element) or None

    def request_tags(self) -> list[tuple[str, str]]:
        if self.call.operation.name == "PutObjectTagging":
            return tag_pairs(self.fact("document"))
        if self.call.source and self.call.keeps_tags and not self.permission.on_source:
            return list(self.fact("copied-tags"))
        return list(parse_tag_header(self.header("x-amz-tagging") or "").items())

    def bucket_tags(self) -> list[tuple[str, str]]:
        return tag_pairs(self.fact("document")) if self.call.operation.name in ("CreateBucket", "TagResource") else []

    def _existing_tags(self) -> list[tuple[str, str]]:
        if EXISTING_TAG not in ACTIONS[self.permission.action.lower()].keys:
            return []
        return list(self.fact("source-tags" if self.permission.on_source else "tags"))


def _tag(tags: list[tuple[str, str]], wanted: str) -> Values | None:
    return tuple(value for key, value in tags if key.lower() == wanted) or None


def _listing(name: str, default: str | None = None) -> "_Reader":
    def read(context: RequestContext) -> str | None:
        call = context.call
        return call.parameters.get(name, default) if name in call.operation.parameters and call.target.bucket else None

    return read


def _copy_source(context: RequestContext) -> Values | None:
    """Clients and policies write it with and without the leading slash, so it has both values."""
    source = None if context.permission.on_source else context.call.source
    return source and (f"{source.bucket}/{source.key}", f"/{source.bucket}/{source.key}")


def _retention_days(context: RequestContext) -> str | None:
    until = context.sent("PutObjectRetention", "RetainUntilDate", h.RETAIN_UNTIL)
    return until and str(math.ceil((parse_timestamp(h.RETAIN_UNTIL, until) - context.circumstances.now) / 86400))


def _creates_object(context: RequestContext) -> str | None:
    operation = context.call.operation
    return str(operation.name in REPLACES_OBJECT).lower() if operation.actions == ("s3:PutObject",) else None


def _if_none_match(context: RequestContext) -> str | None:
    """Policies require this key of a write in order to forbid overwriting, and an ETag in it does not prevent that."""
    value = context.header("if-none-match")
    return value if value == "*" or context.call.operation.method in ("GET", "HEAD") else None


def _header(name: str) -> "_Reader":
    return lambda context: context.header(name)


_Reader = Callable[[RequestContext], str | Values | None]

# The same for every permission of a request.
OF_REQUEST: dict[str, Callable[[CallerContext], str | None]] = {
    "aws:currenttime": lambda c: iso_time(c.circumstances.now),
    "aws:epochtime": lambda c: str(int(c.circumstances.now)),
    "aws:sourceip": lambda c: c.circumstances.source_ip,
    "aws:securetransport": lambda c: "true" if c.circumstances.secure else "false",
    "aws:useragent": lambda c: c.circumstances.headers.get("user-agent"),
    "aws:referer": lambda c: c.circumstances.headers.get("referer"),
    "aws:requestedregion": lambda c: c.region,
    "aws:viaawsservice": lambda c: "false",
    "aws:resourceaccount": lambda c: c.owner,
    "s3:resourceaccount": lambda c: c.owner,
    "s3:tlsversion": lambda c: c.circumstances.tls_version,
    "s3:authtype": lambda c: c.circumstances.signature.form if c.circumstances.signature else None,
    "s3:signatureversion": lambda c: c.circumstances.signature.version if c.circumstances.signature else None,
    "s3:signatureage": lambda c: c.circumstances.signature_age,
    "s3:x-amz-content-sha256": lambda c: c.circumstances.content_sha256,
}
_READERS: dict[str, _Reader] = {
    **OF_REQUEST,
    **{
        name: _header(name.removeprefix("s3:"))
        for name, key in CONDITION_KEYS.items()
        if key.occurs and name.startswith(("s3:x-amz-", "s3:if-")) and name not in OF_REQUEST
    },
    "s3guard:operation": lambda c: c.call.operation.name,
    "s3:if-none-match": _if_none_match,
    "s3:prefix": _listing("prefix"),
    "s3:delimiter": _listing("delimiter"),
    "s3:max-keys": _listing("max-keys", "1000"),
    "s3:versionid": lambda c: c.permission.target.version,
    "s3:x-amz-copy-source": _copy_source,
    "s3:objectcreationoperation": _creates_object,
    "s3:locationconstraint": lambda c: c.sent("CreateBucket", "LocationConstraint", ""),
    "s3:requestobjecttagkeys": lambda c: tuple(key for key, _ in c.request_tags()) or None,
    "aws:tagkeys": lambda c: (*c.call.tag_keys, *(key for key, _ in c.bucket_tags())) or None,
    "s3:object-lock-mode": lambda c: c.sent("PutObjectRetention", "Mode", "x-amz-object-lock-mode"),
    "s3:object-lock-retain-until-date": lambda c: c.sent("PutObjectRetention", "RetainUntilDate", h.RETAIN_UNTIL),
    "s3:object-lock-remaining-retention-days": _retention_days,
    "s3:object-lock-legal-hold": lambda c: c.sent("PutObjectLegalHold", "Status", "x-amz-object-lock-legal-hold"),
}
