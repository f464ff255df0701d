"""The other assumptions that s3guard's promises rest on, each tried through the profile in use."""

import asyncio
import contextlib
import hashlib
from collections.abc import AsyncIterator

from s3guard.backend.doctor.scratch import Said, Scratch
from s3guard.s3.errors import S3Error

_SIZE = 300_000
_NEW_OBJECTS = 20


async def _all_but_one_byte() -> AsyncIterator[bytes]:
    yield bytes(_SIZE - 1)
    await asyncio.sleep(0.3)
    raise S3Error("BadDigest", "As when a body fails its checksum.")


async def cut_uploads(scratch: Scratch) -> AsyncIterator[Said]:
    for form, digest in ("signed", hashlib.sha256(bytes(_SIZE)).hexdigest()), ("unsigned", None):
        await scratch.put(form, b"kept")
        request = scratch.request("PutObject", form)
        request.body, request.length, request.payload_hash = _all_but_one_byte(), _SIZE, digest
        with contextlib.suppress(S3Error):
            await scratch.guarded(request)
        await asyncio.sleep(0.5)
        if await scratch.content(form) == b"kept":
            yield "ok", f"Holds: an upload with a{'n' * (not digest)} {form} body, cut one byte short, changed nothing."
        else:
            yield "problem", f"Does not hold: it stored an upload ({form}) that s3guard had cut short, unverified."


async def hidden_keys(scratch: Scratch) -> AsyncIterator[Said]:
    await scratch.put("2030/january")
    await scratch.raw(scratch.request("PutObject", "2030", body=b"data"))
    if any(target.key == "2030/january" for target in await scratch.listed()):
        yield "ok", "Holds: writing `2030` left `2030/january` in the listing."
    elif scratch.backend.hides_keys:
        yield (
            "note",
            "An object `2030` takes `2030/january` out of listings. s3guard refuses that where the key is protected.",
        )
    else:
        yield (
            "problem",
            "Does not hold: an object `2030` takes `2030/january` out of listings, and this profile allows it.",
        )


async def next_owner(scratch: Scratch) -> AsyncIterator[Said]:
    """Ends the scratch bucket, and makes it anew."""
    query, _ = await scratch.upload("left")
    await scratch.empty()
    try:
        await scratch.guarded(scratch.request("DeleteBucket"))
    except S3Error as error:
        if error.code != "BucketNotEmpty":
            raise
        yield "ok", "Holds: a bucket with an unfinished upload could not be deleted."
        return
    await scratch.create()
    try:
        await scratch.guarded(scratch.request("ListParts", "left", query))
    except S3Error as error:
        if error.status != 404:
            raise
        yield "ok", "Holds: a new bucket did not get the unfinished upload of a deleted one with its name."
    else:
        yield "problem", "Does not hold: a new bucket gets the unfinished uploads of a deleted one with its name."


async def write_once(scratch: Scratch) -> AsyncIterator[Said]:
    for number in range(_NEW_OBJECTS):
        target = scratch.request("HeadObject", f"new-{number}").target
        before = await scratch.backend.head(target)
        await scratch.put(target.key)
        if before is not None or await scratch.backend.head(target) is None:
            yield "problem", "Does not hold: a new object was not visible at once."
            return
    yield "ok", f"Each of {_NEW_OBJECTS} new objects was visible at once, which s3guard's claims on keys need."
