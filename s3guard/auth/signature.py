"""Read a request's signature and verify it. A request that tries to sign and fails is never anonymous."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

from s3guard.auth import sigv2
from s3guard.auth.sigv4 import ALGORITHM, UNSIGNED, SigningKey, canonical_request, same_signature, signing_key
from s3guard.memo import Memo
from s3guard.s3.errors import S3Error, access_denied
from s3guard.s3.request import SIGNATURE_PARAMETERS, Request, encode_pairs, encode_path
from s3guard.s3.values import iso_time, parse_http_date
from s3guard.secret import Secret

MAX_SKEW = 15 * 60
MAX_EXPIRY = 7 * 24 * 3600

_header_start = Memo(
    re.compile(r"AWS4-HMAC-SHA256 +Credential=([^\s,][^,]*?)[, ]+SignedHeaders=([^\s,]+)[, ]+").fullmatch
)
_CREDENTIAL = re.compile(r"([^/]+)/(([0-9]{8})/[^/]{0,64}/([^/]{1,64})/aws4_request)")
_V2_PARAMETERS = frozenset({"AWSAccessKeyId", "Signature"})
_ANY_PARAMETER = SIGNATURE_PARAMETERS | _V2_PARAMETERS


@dataclass(slots=True, repr=False)
class Signature:
    """What a request claims. Nothing in it is true until `verify` has passed."""

    access_key: str
    value: str
    form: str  # s3:authType
    version: str = ALGORITHM  # s3:signatureversion
    signed_at: float | None = None
    timestamp: str = ""
    scope: str = ""
    service: str = "s3"
    signed_headers: str = ""

    def key(self, secret: Secret) -> SigningKey:
        return signing_key(secret, self.scope)


def read_signature(request: Request, now: float) -> Signature | None:
    """None for an anonymous request. Checks the form and the time."""
    header = request.sent_headers.get("authorization")
    in_query = _ANY_PARAMETER.intersection(request.query) if request.query else None
    if in_query and (header is not None or (in_query & _V2_PARAMETERS and in_query - _V2_PARAMETERS)):
        raise S3Error("InvalidArgument", "The request is signed in more than one way.")
    if in_query and in_query <= _V2_PARAMETERS:
        return _v2_from_query(request.query, now)
    if header and header.startswith("AWS "):
        return _v2_from_header(header, request.sent_headers, now)
    if in_query:
        return _from_query(request.query, now)
    if header is not None:
        return _from_header(header, request.sent_headers, now)
    if "x-amz-security-token" in request.headers:
        raise access_denied("The request has a session token and no signature.")
    return None


def verify(signature: Signature, secret: Secret, request: Request, body_hash: str | None = None) -> None:
    """`body_hash` is for services other than S3, whose clients do not send the hash that they sign."""
    if signature.version == sigv2.VERSION:
        texts = sigv2.strings_to_sign(request, signature.timestamp)
        if not any(same_signature(sigv2.sign(secret, text), signature.value) for text in texts):
            raise mismatch()
        return
    names, key = _signed_names[signature.signed_headers, *request.sent_headers], signature.key(secret)
    for payload in _payload_hashes(signature, request) if body_hash is None else (body_hash,):
        for spell in _canonical_url, _path_as_sent, _url_as_sent:
            path, query = spell(request)
            canonical = canonical_request(request.method, path, query, request.headers, names, payload)
            if same_signature(key.sign_request(signature.timestamp, canonical), signature.value):
                return
    raise mismatch()


@Memo
def _signed_names(given: tuple[str, ...]) -> list[str]:
    """For SignedHeaders, followed by the names of the headers that were sent."""
    names = given[0].split(";")
    unsigned = [n for n in given[1:] if n.startswith("x-amz-") and n not in names and n != "x-amz-content-sha256"]
    if unsigned or "host" not in names:
        listed = ", ".join(unsigned or ["host"])
        raise S3Error("AccessDenied", f"These headers must be signed: {listed}.", HeadersNotSigned=listed)
    return names


def mismatch(what: str = "request") -> S3Error:
    return S3Error("SignatureDoesNotMatch", f"The signature does not match the {what}. Check the secret key.")


def _payload_hashes(signature: Signature, request: Request) -> tuple[str, ...]:
    declared = request.headers.get("x-amz-content-sha256")
    if signature.form == "REST-QUERY-STRING":
        return (UNSIGNED, declared) if declared else (UNSIGNED,)
    if declared is None:
        raise S3Error("InvalidRequest", "The header x-amz-content-sha256 is missing.")
    return (declared,)


def _canonical_url(request: Request) -> tuple[str, str]:
    pairs = request.pairs or request.query.items()
    canonical = encode_pairs([pair for pair in pairs if pair[0] != "X-Amz-Signature"]) if pairs else ""
    return encode_path(request.path), canonical


def _path_as_sent(request: Request) -> tuple[str, str]:
    """Some clients sign the spelling that they send. It means the same as the canonical one."""
    return request.raw_path, _canonical_url(request)[1]


def _url_as_sent(request: Request) -> tuple[str, str]:
    pairs = sorted(pair.partition("=")[::2] for pair in request.raw_query.split("&") if pair)
    return request.raw_path, "&".join(f"{name}={value}" for name, value in pairs if name != "X-Amz-Signature")


@Memo
def _amz_date(text: str) -> float | None:
    try:
        valid = re.fullmatch(r"[0-9]{8}T[0-9]{6}Z", text)
        return datetime.fromisoformat(text).timestamp() if valid else None
    except ValueError:
        return None


def v4_signature(credential: str, timestamp: str, value: str, form: str, error_code: str) -> Signature:
    access_key, signed_at, scope, service = _credential[credential, timestamp, error_code]
    return Signature(access_key, value, form, ALGORITHM, signed_at, timestamp, scope, service)


@Memo
def _credential(given: tuple[str, str, str]) -> tuple[str, float, str, str]:
    credential, timestamp, error_code = given
    match = _CREDENTIAL.fullmatch(credential)
    if not match:
        raise S3Error(error_code, "The credential must be KEY/YYYYMMDD/REGION/SERVICE/aws4_request.")
    access_key, scope, day, service = match.groups()
    signed_at = _amz_date[timestamp]
    if signed_at is None:
        raise S3Error(error_code, "X-Amz-Date must be a time such as 20300131T120000Z.")
    if day != timestamp[:8]:
        raise S3Error(error_code, "The date in the credential is not that of X-Amz-Date.")
    return access_key, signed_at, scope, service


def check_skew(signed_at: float, now: float) -> None:
    if abs(now - signed_at) > MAX_SKEW:
        message = "The request's time is more than 15 minutes from the server's."
        raise S3Error("RequestTimeTooSkewed", message, ServerTime=iso_time(now))


def _from_header(header: str, headers: dict[str, str], now: float) -> Signature:
    start, _, value = header.rpartition("Signature=")
    match = _header_start[start]
    if not match or "," in value or value.split() != [value]:
        if not header.startswith(ALGORITHM):
            raise S3Error("InvalidArgument", f"This kind of Authorization is not supported. Use {ALGORITHM}.")
        raise S3Error("AuthorizationHeaderMalformed", "It must hold Credential, SignedHeaders and Signature.")
    timestamp = headers["x-amz-date"] if "x-amz-date" in headers else headers.get("date", "")
    signed_at = _amz_date[timestamp] if len(timestamp) == 16 else parse_http_date(timestamp)
    if signed_at is None:
        raise access_denied("A signed request needs a valid X-Amz-Date or Date header.")
    check_skew(signed_at, now)
    if len(timestamp) != 16:
        timestamp = datetime.fromtimestamp(signed_at, UTC).strftime("%Y%m%dT%H%M%SZ")
    signature = v4_signature(match[1], timestamp, value, "REST-HEADER", "AuthorizationHeaderMalformed")
    signature.signed_headers = match[2]
    return signature


def _from_query(query: dict[str, str], now: float) -> Signature:
    code = "AuthorizationQueryParametersError"
    if missing := SIGNATURE_PARAMETERS.difference(query):
        raise S3Error(code, f"The presigned URL lacks {', '.join(sorted(missing))}.")
    if query["X-Amz-Algorithm"] != ALGORITHM:
        raise S3Error(code, f"X-Amz-Algorithm must be {ALGORITHM}.")
    expires = query["X-Amz-Expires"]
    if not re.fullmatch(r"[0-9]{1,10}", expires) or int(expires) > MAX_EXPIRY:
        raise S3Error(code, f"X-Amz-Expires must be from 0 to {MAX_EXPIRY} seconds (7 days).")
    credential, timestamp, value = query["X-Amz-Credential"], query["X-Amz-Date"], query["X-Amz-Signature"]
    signature = v4_signature(credential, timestamp, value, "REST-QUERY-STRING", code)
    signature.signed_headers = query["X-Amz-SignedHeaders"]
    age = now - (signature.signed_at or 0)
    if age < -MAX_SKEW:
        raise access_denied("Request is not valid yet")
    if age > int(expires):
        raise access_denied("Request has expired")
    return signature


def _v2_from_header(header: str, headers: dict[str, str], now: float) -> Signature:
    access_key, _, value = header.removeprefix("AWS ").strip().partition(":")
    if not value:
        raise S3Error("InvalidArgument", "This kind of Authorization is written AWS KEY:SIGNATURE.")
    signed_at = parse_http_date(headers.get("x-amz-date", headers.get("date", "")))
    if signed_at is None or signed_at < 0:
        raise access_denied("A signed request needs a valid X-Amz-Date or Date header.")
    check_skew(signed_at, now)
    date = "" if "x-amz-date" in headers else headers["date"]
    return Signature(access_key, value, "REST-HEADER", sigv2.VERSION, signed_at, date)


def _v2_from_query(query: dict[str, str], now: float) -> Signature:
    expires = query.get("Expires", "")
    if not _V2_PARAMETERS.issubset(query) or not re.fullmatch(r"[0-9]{1,19}", expires):
        raise access_denied("This kind of presigned URL needs AWSAccessKeyId, Signature and Expires.")
    if now > int(expires):
        raise access_denied("Request has expired")
    value = query["Signature"].replace(" ", "+")  # some clients do not escape it
    return Signature(query["AWSAccessKeyId"], value, "REST-QUERY-STRING", sigv2.VERSION, None, expires)
