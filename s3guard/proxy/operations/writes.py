"""Writing an object, a part, or an object's tags."""

from collections.abc import AsyncIterator

from s3guard.auth.checksums import ALGORITHMS, PREFIX
from s3guard.auth.payload import UNSIGNED_TRAILER, Payload
from s3guard.backend.client import Upstream
from s3guard.policy.catalog import OVERWRITE
from s3guard.proxy.job import Job
from s3guard.proxy.operations.acls import new_object_grants
from s3guard.proxy.operations.forwarding import forward, relayed
from s3guard.proxy.reply import Reply
from s3guard.proxy.write_gate import WriteGate
from s3guard.s3.documents import MAX_DOCUMENT_BYTES
from s3guard.s3.errors import S3Error, no_such_key
from s3guard.s3.permissions import Permission

MAX_BUFFERED = 64 * 1024  # a body up to this size is verified whole before the backend hears of it
MAX_UPLOAD = 5 * 2**30
FRAME = 64 * 1024


async def put_data(job: Job) -> Reply:
    payload = job.payload
    if "content-length" not in job.request.headers and "transfer-encoding" not in job.request.headers:
        raise _no_length()
    if (payload.length or 0) > MAX_UPLOAD:
        raise S3Error("EntityTooLarge", "One request carries at most 5 GiB. Use a multipart upload.")
    grants = new_object_grants(job)
    gate = await WriteGate.open(job, grants)
    await job.exchange.keep_step()
    request = job.upstream()
    request.payload_hash = payload.sha256
    if payload.md5:
        request.headers["content-md5"] = payload.md5
    if payload.length is None or payload.length <= MAX_BUFFERED:
        request.body = await job.body.read(
            payload, MAX_DOCUMENT_BYTES, _no_length() if payload.length is None else None
        )
    else:
        request.body, request.length = job.body.stream(payload, gate.before_commit), payload.length
    if payload.algorithm in job.backend.profile.checksums:
        _pass_checksum(request, payload)
    reply = relayed(await gate.write(request))
    if payload.algorithm and payload.checksum:
        reply.headers[PREFIX + payload.algorithm] = payload.checksum
    return reply


def _no_length() -> S3Error:
    return S3Error("MissingContentLength", "The request needs Content-Length or x-amz-decoded-content-length.")


def _pass_checksum(request: Upstream, payload: Payload) -> None:
    """A checksum that is not known yet goes in a trailer of our own."""
    algorithm, length = payload.algorithm or "", payload.length or 0
    if payload.checksum or isinstance(request.body, bytes):
        request.headers[PREFIX + algorithm] = payload.checksum or ""
        return
    encodings = filter(None, ("aws-chunked", request.headers.get("content-encoding")))
    request.headers |= {
        "content-encoding": ",".join(encodings),
        "x-amz-decoded-content-length": str(length),
        "x-amz-trailer": PREFIX + algorithm,
    }
    frames, rest = divmod(length, FRAME)
    framing = frames * len(f"{FRAME:x}\r\n\r\n") + (len(f"{rest:x}\r\n\r\n") if rest else 0)
    placeholder = "=" * ((ALGORITHMS[algorithm][1] + 2) // 3 * 4)
    request.length = length + framing + len(_trailer(algorithm, placeholder))
    request.body, request.payload_hash = _framed(request.body, payload), UNSIGNED_TRAILER


def _trailer(algorithm: str | None, checksum: str | None) -> bytes:
    return f"0\r\n{PREFIX}{algorithm}:{checksum}\r\n\r\n".encode()


async def _framed(pieces: AsyncIterator[bytes], payload: Payload) -> AsyncIterator[bytes]:
    """aws-chunked, in frames of one size, so that the encoded length is known in advance."""
    remaining, in_frame = payload.length or 0, 0
    async for piece in pieces:
        view, parts = memoryview(piece), list[bytes | memoryview]()
        while view:
            if not in_frame:
                in_frame = min(FRAME, remaining)
                parts.append(b"%x\r\n" % in_frame)
            part, view = view[:in_frame], view[in_frame:]
            in_frame, remaining = in_frame - len(part), remaining - len(part)
            parts += [part] if in_frame else [part, b"\r\n"]
        if not remaining:
            parts.append(_trailer(payload.algorithm, payload.checksum))
        yield b"".join(parts)


async def change_tags(job: Job) -> Reply:
    target = job.call.target
    if (denied := await job.denial(Permission(OVERWRITE, target))) is None:
        return await forward(job)
    # Never forwarded, even with no object there: one could arrive in between.
    raise no_such_key(target.key) if await job.backend.head(target) is None else job.refusal(denied)
