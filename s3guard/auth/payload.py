"""Decode a request's body, and hold it to every length, hash and checksum that the request declares."""

import hashlib
import re

from s3guard.auth import checksums
from s3guard.auth.checksums import ALGORITHMS, PREFIX, Hasher
from s3guard.auth.chunked import ChunkDecoder, SignatureChain
from s3guard.auth.sigv4 import EMPTY_HASH, UNSIGNED
from s3guard.s3.errors import S3Error, invalid_argument
from s3guard.s3.request import Request

UNSIGNED_TRAILER = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
SIGNED_CHUNKS = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
SIGNED_FORMS = (SIGNED_CHUNKS, f"{SIGNED_CHUNKS}-TRAILER")

_HEX_HASH = re.compile(r"[0-9a-fA-F]{64}").fullmatch
_CHECKSUM_HEADERS = frozenset(PREFIX + algorithm for algorithm in ALGORITHMS)


class Payload:
    """Feed it the body as it arrives. What it hands back is unverified until `finish` returns."""

    length: int | None  # decoded; None when sent with HTTP chunking and no length
    sha256: str | None = None
    md5: str | None = None
    algorithm: str | None = None
    checksum: str | None = None  # when it comes in a trailer, known only after `finish`

    _decoder: ChunkDecoder | None = None
    _received = 0

    def __init__(self, request: Request, chain: SignatureChain | None, *, own_checksum: bool = True) -> None:
        """`own_checksum` is false where a checksum header describes something other than this body."""
        headers = request.headers
        self._hashers: dict[str, Hasher] = {}
        form = headers.get("x-amz-content-sha256", UNSIGNED)
        length = headers.get("content-length", None if "transfer-encoding" in headers else "0")
        if form == UNSIGNED_TRAILER or form in SIGNED_FORMS:
            if form in SIGNED_FORMS and chain is None:
                raise S3Error("InvalidRequest", "Signed chunks need a request signed with Signature Version 4.")
            self._decoder = ChunkDecoder(chain if form in SIGNED_FORMS else None, form.endswith("TRAILER"))
            length = headers.get("x-amz-decoded-content-length")
        elif form == EMPTY_HASH or _HEX_HASH(form):
            self.sha256 = form.lower()
            self._hashers["sha256"] = hashlib.sha256()
        elif form != UNSIGNED:
            raise invalid_argument("x-amz-content-sha256", "must be a SHA-256, UNSIGNED-PAYLOAD or a streaming form.")
        if length is not None and not (length.isascii() and length.isdigit() and len(length) < 20):
            raise invalid_argument("x-amz-decoded-content-length", "must be a whole number.")
        self.length = None if length is None else int(length)
        if "content-md5" in headers:
            self._expect_md5(headers["content-md5"])
        elif request.query and request.method == "PUT":
            self._expect_presigned_md5(request.query)
        if headers.get("x-amz-trailer"):
            self._expect_trailer(headers["x-amz-trailer"].lower(), form)
        for name in _CHECKSUM_HEADERS.intersection(headers) if own_checksum else ():
            if headers[name]:
                self._expect_header(name, headers[name], in_query=name not in request.sent_headers)

    @property
    def is_chunked(self) -> bool:
        return self._decoder is not None

    @property
    def is_unchecked(self) -> bool:
        """Nothing but its length is declared, so its bytes need not be seen."""
        return not (self._decoder or self._hashers)

    def skip(self, count: int) -> None:
        """For bytes that were not fed. A digest would then fail."""
        self._received += count

    def _expect_md5(self, text: str) -> None:
        digest = checksums.decode("md5", text)
        if digest is None:
            raise S3Error("InvalidDigest", "Content-MD5 is not the base64 of an MD5 digest.")
        self.md5 = checksums.encode(digest)
        self._hashers["md5"] = checksums.new_hasher("md5")

    def _expect_presigned_md5(self, query: dict[str, str]) -> None:
        """A presigner that puts the digest in the URL counts on it, whether or not the uploader repeats it."""
        if text := query.get("Content-MD5") or query.get("content-md5"):
            self._expect_md5(text)

    def _expect_trailer(self, name: str, form: str) -> None:
        if name not in _CHECKSUM_HEADERS or not form.endswith("TRAILER"):
            raise S3Error("InvalidRequest", "x-amz-trailer must name one checksum, in a body that has a trailer.")
        self._expect(name.removeprefix(PREFIX))

    def _expect_header(self, name: str, text: str, in_query: bool) -> None:
        algorithm = name.removeprefix(PREFIX)
        if in_query and text == checksums.checksum_of(algorithm, b""):
            return  # the JavaScript SDK presigns the checksum of the empty body that it had at that time
        self._expect(algorithm)
        self.checksum = _well_formed(algorithm, text)

    def _expect(self, algorithm: str) -> None:
        if self.algorithm:
            raise S3Error("InvalidRequest", "A request takes one x-amz-checksum-* value.")
        self.algorithm = algorithm
        self._hashers.setdefault(algorithm, checksums.new_hasher(algorithm))

    def feed(self, data: bytes) -> bytes:
        if self._decoder:
            data = self._decoder.feed(data)
        self._received += len(data)
        if self.length is not None and self._received > self.length:
            raise S3Error("IncompleteBody", "The body is longer than its declared length.")
        for hasher in self._hashers.values():
            hasher.update(data)
        return data

    def finish(self) -> None:
        trailer = self._decoder.finish() if self._decoder else {}
        if self.length is not None and self._received != self.length:
            raise S3Error("IncompleteBody", "The body is shorter than its declared length.")
        if self.algorithm and self.checksum is None:
            if PREFIX + self.algorithm not in trailer:
                raise S3Error("MalformedTrailerError", "The trailer lacks the checksum that x-amz-trailer names.")
            self.checksum = _well_formed(self.algorithm, trailer.pop(PREFIX + self.algorithm))
        if trailer:
            raise S3Error("MalformedTrailerError", "The trailer holds a field that x-amz-trailer does not name.")
        hashers = self._hashers
        if self.sha256 and hashers["sha256"].digest().hex() != self.sha256:
            raise S3Error("XAmzContentSHA256Mismatch", "The body does not match x-amz-content-sha256.")
        if self.md5 and checksums.encode(hashers["md5"].digest()) != self.md5:
            raise S3Error("BadDigest", "The body does not match Content-MD5.")
        if self.algorithm and checksums.encode(hashers[self.algorithm].digest()) != self.checksum:
            raise S3Error("BadDigest", f"The body does not match its {self.algorithm.upper()} checksum.")


def _well_formed(algorithm: str, text: str) -> str:
    digest = checksums.decode(algorithm, text)
    if digest is None:
        raise S3Error("InvalidRequest", f"{PREFIX}{algorithm} is not the base64 of such a checksum.")
    return checksums.encode(digest)
