"""What a request to s3guard can hold. Where that is not known exactly, more is allowed for, so that a proof holds."""

from collections.abc import Iterable
from functools import cache

from s3guard.access.context import OF_REQUEST
from s3guard.analysis.unmatched.domains import known_choices
from s3guard.analysis.unmatched.served import keys_by_operation
from s3guard.policy.catalog import condition_key
from s3guard.policy.patterns import ONE, STAR
from s3guard.proof.atoms import Unknown, as_seconds, equals, flag, match, present, some
from s3guard.proof.automata import token
from s3guard.proof.encoding import Open
from s3guard.proof.formulas import TRUE, Formula, all_of, any_of
from s3guard.s3.operations import BY_NAME
from s3guard.s3.permissions import REPLACES_OBJECT

S3 = "arn:aws:s3:::"
LAST_SECOND = 253_402_300_799
_EDGE, _INNER = "abcdefghijklmnopqrstuvwxyz0123456789", "abcdefghijklmnopqrstuvwxyz0123456789.-"
BUCKET_NAME = token(_EDGE) + token(_INNER) + token(_INNER, repeats=True) + token(_EDGE)

RESOURCE = Unknown("resource", optional=False)
OPERATION = Unknown("s3guard:operation", optional=False, choices=tuple(BY_NAME))
BY_OBJECT_ACL, BY_INITIATOR = flag("the object's ACL grants it"), flag("the caller began the upload")
WITH_THE_OBJECT = flag("it comes with a new object")  # which a bucket's ACL allows, for these
WITH_A_NEW_OBJECT = {"s3:PutObjectTagging": {"x-amz-tagging": "a=b"}, "s3:PutObjectAcl": {"x-amz-acl": "public-read"}}

_LISTS = ("s3:requestobjecttagkeys", "aws:tagkeys", "sts:transitivetagkeys")
_WHOLE = {
    "s3:max-keys": (0, 2**31 - 1),
    "s3:signatureage": (0, 10**15),
    "s3:object-lock-remaining-retention-days": (-(10**7), 10**7),
}
_FIXED = ("aws:requestedregion", "aws:viaawsservice", "aws:resourceaccount", "s3:resourceaccount")
_TAG_LISTS = {"s3:requestobjecttag/": "s3:requestobjecttagkeys", "aws:requesttag/": "aws:tagkeys"}
_COPIES = ("CopyObject", "UploadPartCopy")


def stem_of(key: str) -> str:
    return "".join(key.partition("/")[:2])


@cache
def request_key(key: str, now: int) -> Open | None:
    """None unless its value is the request's to choose."""
    if key in ("aws:currenttime", "aws:epochtime"):
        time = Unknown("aws:currenttime", optional=False, kind="time", least=now, most=LAST_SECOND)
        return Open(time, as_seconds if key == "aws:epochtime" else None)
    known = condition_key(key)
    if known is None or not known.occurs or key in _FIXED:
        return None
    if key == OPERATION.name:
        return Open(OPERATION)
    if key == "aws:sourceip":
        return Open(Unknown(key, optional=False, kind="address"))
    if key in _WHOLE:
        return Open(Unknown(key, kind="whole", least=_WHOLE[key][0], most=_WHOLE[key][1]))
    if (
        key == "s3:x-amz-copy-source"
    ):  # which has both spellings at once; one is enough to meet a pattern, or to miss it
        return Open(Unknown(key, fewest=1, shapes=(f"{BUCKET_NAME}/{ONE}{STAR}", f"/{BUCKET_NAME}/{ONE}{STAR}")))
    if not (key in OF_REQUEST or key.startswith(("s3:", "aws:requesttag/", "aws:tagkeys"))):
        return None
    choices = ("1.3", "1.2") if key == "s3:tlsversion" else known_choices(key)
    return Open(Unknown(key, key != "aws:securetransport", choices=choices, fewest=1 if key in _LISTS else None))


@cache
def operations_of(action: str) -> dict[str, frozenset[str]]:
    """Each operation that asks about it, with the keys that it can then have. A DeleteObjects asks as DeleteObject."""
    return {name: keys for name, keys in keys_by_operation().get(action, {}).items() if name != "DeleteObjects"}


@cache
def is_possible(key: str, action: str, signed: bool) -> bool:
    if key in OF_REQUEST:
        return signed or key not in ("s3:authtype", "s3:signatureversion", "s3:signatureage")
    return any(stem_of(key) in keys for keys in operations_of(action).values())


def _same(one: Formula, other: Formula) -> Formula:
    return (one | ~other) & (~one | other)


def _among(operations: Iterable[str]) -> Formula:
    return any_of(equals(OPERATION, name) for name in operations)


def realistic(unknowns: Iterable[Unknown], action: str, signed: bool) -> Formula:
    """How the keys that a question is about go together."""
    named, operations = {one.name: one for one in unknowns}, operations_of(action)
    rules = [rule for one in named.values() if (rule := _with_its_operation(one, action, operations)) is not TRUE]
    if operations and (rules or OPERATION.name in named):
        rules.append(_among(operations))
    for name in ("s3:authtype", "s3:signatureversion"):
        rules += [present(named[name])] if signed and name in named else []
    if "s3:tlsversion" in named and "aws:securetransport" in named:
        rules.append(~present(named["s3:tlsversion"]) | equals(named["aws:securetransport"], "true"))
    if "s3:signatureage" in named and "s3:authtype" in named:
        rules.append(~present(named["s3:signatureage"]) | ~equals(named["s3:authtype"], "REST-HEADER"))
    if "aws:tokenissuetime" in named and "aws:multifactorauthpresent" in named:
        rules.append(_same(present(named["aws:tokenissuetime"]), present(named["aws:multifactorauthpresent"])))
    for name, one in named.items():
        if (listing := named.get(_TAG_LISTS.get(stem_of(name), ""))) and name.isascii():
            listed = some(listing, match(listing.element, name.partition("/")[2], "any case", None))
            rules.append(_same(present(one), listed) if name.startswith("s3:") else ~present(one) | listed)
    return all_of(rules)


def _with_its_operation(unknown: Unknown, action: str, operations: dict[str, frozenset[str]]) -> Formula:
    key, there = unknown.name, present(unknown)
    if (
        key in OF_REQUEST
        or not key.startswith(("s3:", "aws:requesttag/", "aws:tagkeys"))
        or " " in key
        or not operations
    ):
        return TRUE
    having = [name for name, keys in operations.items() if stem_of(key) in keys]
    # For a read, an operation that makes an object can be a copy, whose source has other keys than its target.
    certain = [name for name in having if name not in _COPIES or "Get" not in action]
    rule = TRUE if len(having) == len(operations) else ~there | _among(having)
    if key in ("s3:max-keys", "s3:objectcreationoperation", "s3:x-amz-copy-source"):
        rule &= there | ~_among(having if key == "s3:objectcreationoperation" else certain)
    if key == "s3:objectcreationoperation":
        rule &= _same(equals(unknown, "true"), _among(REPLACES_OBJECT & {*having}))
    if key == "s3:if-none-match" and "Get" not in action:
        rule &= ~there | equals(unknown, "*")
    return rule & there if key == "s3:versionid" and "ObjectVersion" in action else rule
