"""Questions to the backend that requests share, and the fields of its replies."""

import asyncio
import itertools

from s3guard.backend.heads import read_fields
from s3guard.backend.sharing import Sharing
from s3guard.s3.errors import no_such_key


async def test_no_answer_is_older_than_its_question():
    sharing, numbers, going = Sharing(), itertools.count(1), asyncio.Event()

    async def find():
        number = next(numbers)
        await going.wait()
        return number

    early = [sharing.ask("q", find) for _ in "12"]
    await asyncio.sleep(0)
    late = [sharing.ask("q", find) for _ in "123"]
    going.set()
    assert await asyncio.gather(*early, *late) == [1, 1, 2, 2, 2]
    assert await sharing.ask("q", find) == 3


async def test_each_gets_an_error_of_its_own():
    async def fail():
        raise no_such_key("k")

    sharing = Sharing()
    first, second = await asyncio.gather(*(sharing.ask("q", fail) for _ in "12"), return_exceptions=True)
    first.details["Key"] = "another's"
    assert (second.code, second.status, second.details) == ("NoSuchKey", 404, {"Key": "k"})


def test_repeated_fields():
    head = b"HTTP/1.1 200 OK\r\nETag: a\r\netag: b\r\nX-Amz-Meta-A:\t1 \r\nx-amz-meta-a: \xff\r\nServer: a:b"
    assert read_fields(head) == read_fields(head) == {"etag": "a", "x-amz-meta-a": "1,\udcff", "server": "a:b"}
