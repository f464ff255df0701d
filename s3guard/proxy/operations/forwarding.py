"""Plain forwarding, and what of a backend's reply a client may see."""

from itertools import compress

from s3guard.backend.response import Response
from s3guard.edge.reply import Reply
from s3guard.memo import Memo
from s3guard.proxy.job import Job
from s3guard.s3 import headers as h

_is_visible = Memo[str, bool](lambda name: name in h.REPLY or (name.startswith(h.REPLY_PREFIXES) and name != h.STAMP))


def visible_headers(response: Response) -> dict[str, str]:
    return dict(compress(response.headers.items(), map(_is_visible.__getitem__, response.headers)))


def relayed(response: Response) -> Reply:
    body = response if response.body is None else response.body
    return Reply(response.status, visible_headers(response), body, response.length)


async def forward(job: Job) -> Reply:
    request = job.upstream()
    if job.call.operation.body:
        request.with_document(job.document)
    reply = relayed(await job.send(request))
    return Reply(204, reply.headers) if request.method == "DELETE" and reply.status == 200 else reply
