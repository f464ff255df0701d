"""What the client is told when the backend fails or refuses."""

import logging
import re
import ssl
from collections.abc import Mapping

from s3guard.backend.connection import Connection
from s3guard.s3.errors import S3Error
from s3guard.s3.xml import BadXml, Node, parse

log = logging.getLogger("s3guard")

_OUR_KEY = frozenset(
    {
        *("InvalidAccessKeyId", "SignatureDoesNotMatch", "RequestTimeTooSkewed", "ExpiredToken", "InvalidToken"),
        *("AuthorizationHeaderMalformed", "UserSuspended", "InvalidRegion", "PermanentRedirect"),
        "XAdminUserNotFound",  # which comes with a 404
    }
)
_ABOUT_THE_OBJECT = frozenset({"InvalidObjectState", "QuotaExceeded"})
_BODILESS = {
    400: "BadRequest",
    403: "AccessDenied",
    404: "NoSuchKey",
    405: "MethodNotAllowed",
    412: "PreconditionFailed",
    416: "InvalidRange",
    501: "NotImplemented",
}
# Ceph writes a key's control characters as references that XML 1.0 forbids.
_NOT_XML = re.compile(rb"&#x(?:0?[0-8bcef]|1[0-9a-f]);|[\x00-\x08\x0b\x0c\x0e-\x1f]", re.IGNORECASE)
_KEPT_FIELDS = ("PartNumber", "ETag", "ProposedSize", "MinSizeAllowed", "MaxSizeAllowed", "ArgumentName", "Condition")
_AS_ON_AWS = {"XAmzContentChecksumMismatch": ("BadDigest", 400)}
_KEPT_HEADERS = ("x-amz-delete-marker", "x-amz-version-id", "content-range", "last-modified")


class BackendFailure(S3Error):
    """The fault is the backend's or ours, and never the client's."""

    outcome_unknown = False  # the whole request was sent, and may yet take effect
    hung_up = False  # and did not just stay silent
    connection: Connection | None = None  # still open, if the caller asked to watch for a late reply


class BackendRefusal(BackendFailure):
    """A 403 that blames nothing in particular: our key's rights, an object's lock, or a customer's key."""

    names_a_lock = False


def transport_failure(error: OSError, *, sent: bool) -> BackendFailure:
    advice = ""
    if isinstance(error, TimeoutError):
        failure = BackendFailure("GatewayTimeout", "The backend did not answer in time.")
    elif isinstance(error, ssl.SSLError):
        failure = BackendFailure("BadGateway", "TLS to the backend failed: its certificate may not be trusted.")
        advice = "; it must name the endpoint's host, and come from the authority in backend.ca or one of the system's"
    elif sent:
        failure = BackendFailure("BadGateway", "The backend closed the connection before it had answered.")
    else:
        failure = BackendFailure("ServiceUnavailable", "The backend cannot be reached.")
    log.warning("%s (%r%s)", failure.message, error, advice)
    failure.outcome_unknown = sent
    return failure


def lost(connection: Connection, error: OSError, *, sent: bool, watch: bool) -> BackendFailure:
    failure = transport_failure(error, sent=sent)
    failure.hung_up = connection.closed
    if watch and sent and not connection.closed:
        failure.connection = connection
    else:
        connection.close()
    return failure


def reply_document(body: bytes) -> Node:
    try:
        return parse(_NOT_XML.sub("\ufffd".encode(), body), most=len(body))
    except BadXml:
        raise BackendFailure("BadGateway", "The backend's reply is not the XML that was expected.") from None


def error_of(status: int, headers: Mapping[str, str], body: bytes) -> S3Error:
    """Only what is about the request is kept. The rest of a backend's error names its hosts and users."""
    try:
        document = parse(body) if body else Node("Error")
    except BadXml:
        document = Node("Error")
    code = document.get("Code") or _BODILESS.get(status, "")
    error: S3Error
    if code in _OUR_KEY or status == 401 or 300 <= status < 400:
        error = BackendFailure("BadGateway", f"The backend rejected s3guard's own credentials or region ({code}).")
        log.error("%r", error.message)
    elif status == 403 and code not in _ABOUT_THE_OBJECT:
        error = BackendRefusal("BadGateway", "The backend refused s3guard's own credentials for this request.")
        error.names_a_lock = "object lock" in (document.get("Message") or "").lower()
    elif status == 507:
        error = BackendFailure("InsufficientStorage", f"The backend has no space left ({code or status}).")
    elif code == "SlowDown" or status == 429:
        error = BackendFailure("SlowDown", "The backend asks for fewer requests.")
    elif not code or (status >= 500 and status != 501):
        name = "ServiceUnavailable" if status == 503 else "InternalError" if status == 500 else "BadGateway"
        error = BackendFailure(name, f"The backend failed with status {status} {code}".rstrip() + ".")
        error.outcome_unknown = status in (502, 504)  # a balancer gave up on a backend that may still be at work
    else:
        code, status = _AS_ON_AWS.get(code, (code, status))
        details = {name: text for name in _KEPT_FIELDS if (text := document.get(name))}
        error = S3Error(code, document.get("Message") or f"The backend answered {code}.", status=status, **details)
        error.headers = {name: headers[name] for name in _KEPT_HEADERS if name in headers}
    return error
