"""The signature and the policy of a browser's POST upload. Fields are named in lower case."""

import base64
import re
from typing import Any

from s3guard.auth import sigv2
from s3guard.auth.signature import MAX_SKEW, Signature, mismatch, v4_signature
from s3guard.auth.sigv4 import ALGORITHM, same_signature
from s3guard.documents.document import Invalid, decode
from s3guard.documents.json_reader import read_json
from s3guard.s3.errors import S3Error, access_denied, invalid_argument
from s3guard.s3.values import parse_timestamp
from s3guard.secret import Secret

MAX_FILE_BYTES = 5 * 2**30

_V4 = ("x-amz-algorithm", "x-amz-credential", "x-amz-date", "x-amz-signature")
_V2 = ("awsaccesskeyid", "signature")
SIGNATURE_FIELDS = frozenset((*_V4, *_V2, "policy"))
_NEED_NO_CONDITION = ("policy", "x-amz-signature", *_V2)


def read_form_signature(fields: dict[str, str], now: float) -> Signature | None:
    if SIGNATURE_FIELDS.isdisjoint(fields):
        return None
    v2 = any(name in fields for name in _V2)
    if v2 and "x-amz-signature" in fields:
        raise S3Error("InvalidArgument", "The form is signed in more than one way.")
    for name in (*(_V2 if v2 else _V4), "policy"):
        if not fields.get(name):
            raise invalid_argument(name, "is missing from the signed form.")
    if v2:
        return Signature(fields["awsaccesskeyid"], fields["signature"], "POST", sigv2.VERSION)
    algorithm, credential, timestamp, value = (fields[name] for name in _V4)
    if algorithm != ALGORITHM:
        raise invalid_argument("x-amz-algorithm", f"must be {ALGORITHM}.")
    signature = v4_signature(credential, timestamp, value, "POST", "InvalidArgument")
    if (signature.signed_at or 0) > now + MAX_SKEW:
        raise access_denied("The form is not valid yet.")
    return signature


def verify_form(signature: Signature, secret: Secret, policy: str) -> None:
    ours = sigv2.sign(secret, policy) if signature.version == sigv2.VERSION else signature.key(secret).sign(policy)
    if not same_signature(ours, signature.value):
        raise mismatch("form's policy")


def enforce_policy(fields: dict[str, str], now: float) -> range:
    """Every condition must hold, and every field must have one. Returns the sizes that the file may have."""
    sizes = range(MAX_FILE_BYTES + 1)
    if "policy" not in fields:
        return sizes
    expiration, conditions = _read(fields["policy"])
    covered = set(_NEED_NO_CONDITION)
    failed = []
    for operator, name, wanted in conditions:
        if operator == "content-length-range":
            sizes = range(max(sizes.start, int(name)), min(sizes.stop, int(wanted) + 1))
            continue
        covered.add(name := name.removeprefix("$").lower())
        value = fields.get(name, "")
        values = [part.strip() for part in value.split(",")] if name == "content-type" else [value]
        if not (value == wanted if operator == "eq" else all(part.startswith(wanted) for part in values)):
            failed.append(name)
    if expiration < now:
        raise access_denied("Invalid according to Policy: Policy expired.")
    if failed:
        raise access_denied(f"Invalid according to Policy: a condition fails on {', '.join(failed)}.")
    if extra := [name for name in fields if name not in covered and not name.startswith("x-ignore-")]:
        raise access_denied(f"Invalid according to Policy: Extra input fields: {', '.join(extra)}.")
    return sizes


def _invalid(cause: object) -> S3Error:
    return S3Error("InvalidPolicyDocument", f"The form's policy is invalid: {cause}.")


def _read(encoded: str) -> tuple[float, list[tuple[str, str, str]]]:
    try:
        text = decode(base64.b64decode(encoded))
        # Unlike JSON, this language has the escapes \$ and \v.
        policy = read_json(re.sub(r"\\(.)", lambda m: {"$": "$", "v": r"\u000b"}.get(m[1], m[0]), text)).value
    except (ValueError, Invalid) as error:
        raise _invalid(error) from None
    match policy:
        case {"expiration": str(expiration), "conditions": list(conditions), **rest} if not rest:
            return parse_timestamp("expiration", expiration), [_condition(item) for item in conditions]
    raise _invalid("it must hold expiration and conditions, and nothing else")


def _condition(item: Any) -> tuple[str, str, str]:
    match list(item.items()) if isinstance(item, dict) else item:
        case [(str(name), str(wanted))] if isinstance(item, dict):
            return "eq", name, wanted
        case [str(operator), str(name), str(wanted)]:
            operator = operator.lower()
            if operator in ("eq", "starts-with") and name.startswith("$"):
                return operator, name, wanted
            if operator == "content-length-range" and re.fullmatch(r"[0-9]{1,19} [0-9]{1,19}", f"{name} {wanted}"):
                return operator, name, wanted
    raise _invalid(
        "a condition is {field: value}, [eq or starts-with, $field, value] or [content-length-range, min, max]"
    )
