"""Decisions as the audit log has them: with all that is needed to make them again, and no secret."""

import re
from typing import Any

from s3guard.access.acls import OF_THE_INITIATOR
from s3guard.access.context import (
    BUCKET_TAG,
    EXISTING_TAG,
    INITIATOR,
    REQUEST_TAG,
    AdminContext,
    Circumstances,
    RequestContext,
)
from s3guard.access.questions import Decided
from s3guard.policy.catalog import CONDITION_KEYS
from s3guard.policy.context import FactNeeded
from s3guard.policy.statements import Statement

_RETENTION = ("s3:object-lock-mode", "s3:object-lock-retain-until-date", "s3:object-lock-remaining-retention-days")
# The keys that each header, parameter and document can give.
_KEYS_FROM: dict[str, tuple[str, ...]] = {name.removeprefix("s3:"): (name,) for name in CONDITION_KEYS} | {
    "x-amz-tagging": ("s3:requestobjecttagkeys",),
    "x-amz-object-lock-mode": _RETENTION,
    "x-amz-object-lock-legal-hold": ("s3:object-lock-legal-hold",),
    "CopyObject": ("s3:requestobjecttagkeys",),
    "PutObjectTagging": ("s3:requestobjecttagkeys",),
    "PutObjectRetention": _RETENTION,
    "PutObjectLegalHold": ("s3:object-lock-legal-hold",),
    "CreateBucket": ("s3:locationconstraint", "aws:tagkeys"),
    "TagResource": ("aws:tagkeys",),
    "UntagResource": ("aws:tagkeys",),
}
_SIGNED_URL = re.compile(r"signature=|token=", re.IGNORECASE).search


def shared_context(circumstances: Circumstances) -> dict[str, str]:
    """The keys of OF_REQUEST that a replay cannot work out for itself."""
    headers, signature = circumstances.headers, circumstances.signature
    found = {"aws:sourceip": circumstances.source_ip} if circumstances.source_ip is not None else {}
    found["aws:securetransport"] = "true" if circumstances.secure else "false"
    if "user-agent" in headers:
        found["aws:useragent"] = headers["user-agent"]
    if "referer" in headers:
        referer = headers["referer"]  # of a page that may itself have been opened with a presigned URL
        found["aws:referer"] = referer.partition("?")[0] if _SIGNED_URL(referer) else referer
    if circumstances.tls_version is not None:
        found["s3:tlsversion"] = circumstances.tls_version
    if signature:
        found["s3:authtype"], found["s3:signatureversion"] = signature.form, signature.version
        if (age := circumstances.signature_age) is not None:
            found["s3:signatureage"] = age
    if (payload := circumstances.content_sha256) is not None:
        found["s3:x-amz-content-sha256"] = payload
    return found


def permission_record(decided: Decided, operation: str | None) -> dict[str, Any]:
    question, decision, context = decided.question, decided.decision, decided.question.context
    record: dict[str, Any] = {
        "action": question.action,
        "resource": question.resource,
        "owner": question.owner,
        "required": decided.required,
        "decision": decision and decision.verdict,
        "statements": [*map(Statement.reference, decision.statements)] if decision else [],
    }
    if isinstance(context, RequestContext):
        _describe(context, decided.facts, record, operation)
    else:
        record["context"] = context.keys if isinstance(context, AdminContext) else {}
    return record


def _describe(context: RequestContext, facts: dict[str, Any], record: dict[str, Any], operation: str | None) -> None:
    call, permission = context.call, context.permission
    values = record["context"] = {}
    if permission.target.version:
        values["s3:versionid"] = permission.target.version
    if call.operation.name != operation:
        record["as"] = call.operation.name
    if permission.span:
        record["span"] = permission.span
    if permission.on_source:
        record["on_source"] = True
    if not (facts or call.headers or call.parameters or call.tag_keys):
        return
    for name in (*call.headers, *call.parameters, *facts.get("upload", ()), call.operation.name):
        for key in _KEYS_FROM.get(name, ()):
            try:
                found = context(key)
            except FactNeeded:
                continue
            if found is not None:
                values[key] = found[0] if len(found) == 1 else found
    if "s3:requestobjecttagkeys" in values:
        values |= {(key := REQUEST_TAG + tag.lower()): context(key) for tag in context("s3:requestobjecttagkeys") or ()}
    if "aws:tagkeys" in values:
        values |= {(key := BUCKET_TAG + tag.lower()): context(key) for tag, _ in context.bucket_tags()}
    if permission.action in OF_THE_INITIATOR and INITIATOR in facts.get("upload", ()):
        record[INITIATOR] = facts["upload"][INITIATOR]
    if facts:
        side = "source-" if permission.on_source else ""
        record["read"] = [fact for fact in ("document", "upload", f"{side}tags", f"{side}acl") if fact in facts]
        for tag, value in facts.get(f"{side}tags", ()):
            values.setdefault(EXISTING_TAG + tag.lower(), []).append(value)
        if f"{side}acl" in facts:
            record["acl"] = facts[f"{side}acl"]
