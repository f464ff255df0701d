"""One request to the console. It reaches data only through the handlers and the authorizer of the two APIs."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar
from urllib.parse import quote

import jinja2

from s3guard.admin import IAM
from s3guard.admin.call import AdminCall
from s3guard.auth.payload import Payload
from s3guard.identity.entities import Entity
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.proxy.exchange import Exchange
from s3guard.proxy.job import Job
from s3guard.proxy.pipeline import authorize, check_backend
from s3guard.proxy.query_api import perform
from s3guard.proxy.reply import Reply
from s3guard.s3.call import make_call
from s3guard.s3.errors import S3Error
from s3guard.s3.operations import BY_NAME
from s3guard.s3.request import parse_request
from s3guard.s3.values import iso_time

T = TypeVar("T")
Step = tuple[str, dict[str, str]]

PAGE_SIZE = 50

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)
_TEMPLATES.filters |= {
    "segment": lambda text: quote(text, safe=""),
    "time": iso_time,
    "as_json": partial(json.dumps, ensure_ascii=False),
}


@dataclass(repr=False)
class Visit:
    exchange: Exchange
    path: dict[str, str]
    query: dict[str, str]
    form: dict[str, str] = field(default_factory=dict)
    csrf: str = ""
    session_id: str = ""

    @property
    def caller(self) -> Caller:
        return self.exchange.caller or ANONYMOUS

    def page(self, template: str, status: int = 200, **values: Any) -> Reply:
        account = self.caller.account
        who = account and f"{self.caller.user or 'root'} at {self.exchange.snapshot.account_name(account)}"
        text = _TEMPLATES.get_template(f"{template}.html").render(
            {"error": None} | values, who=who, csrf=self.csrf, query=self.query
        )
        return Reply(status, {"content-type": "text/html; charset=utf-8"}, text.encode(errors="replace"))

    async def run(self, action: str, parameters: dict[str, str], handler: Callable[[AdminCall], T]) -> T:
        self.exchange.operation = self.exchange.operation or action
        return await perform(self.exchange, action, parameters, handler)

    async def iam(self, action: str, **parameters: str) -> dict[str, Any]:
        return await self.run(action, parameters, IAM[action]) or {}

    async def iam_if_allowed(self, action: str, **parameters: str) -> dict[str, Any] | None:
        """For a part of a page, which is left out when the caller may not see it."""
        earlier = len(self.exchange.decided)
        try:
            return await self.iam(action, **parameters)
        except S3Error as error:
            if error.status != 403:
                raise
            return None
        finally:
            for decided in self.exchange.decided[earlier:]:
                decided.required = False

    async def all_or_none(self, action: str, steps: Callable[[AdminCall], Iterable[Step]]) -> None:
        """Several IAM calls, each authorized, as one change."""

        def handler(call: AdminCall) -> None:
            snapshot = call.snapshot
            for name, parameters in steps(call):
                IAM[name](step := replace(call, action=name, parameters=parameters, snapshot=snapshot, changes=[]))
                call.changes += step.changes
                changes = [(item.key, item) if isinstance(item, Entity) else (item, None) for item in step.changes]
                snapshot = snapshot.changed(snapshot.revision, changes)

        await self.run(action, {}, handler)

    def job(self, operation: str, bucket: str = "") -> Job:
        exchange, request = self.exchange, parse_request("GET", "/", (), ())
        call = make_call(BY_NAME[operation], bucket, "", {}, {})
        shared = exchange.services, exchange.snapshot, request, self.caller, exchange.circumstances
        return Job(exchange, *shared, call, exchange.body, Payload(request, None))

    async def s3(self, operation: str, bucket: str = "") -> Job:
        """An S3 call that has been authorized."""
        self.exchange.operation, self.exchange.bucket = self.exchange.operation or operation, bucket[:255]
        await authorize(job := self.job(operation, bucket))
        await check_backend(job)
        return job

    @property
    def paging(self) -> dict[str, str]:
        return {
            "MaxItems": str(PAGE_SIZE),
            "Marker": self.query.get("after", ""),
            "NameContains": self.query.get("q", ""),
        }


def redirect(*segments: str) -> Reply:
    return Reply(303, {"location": "/" + "/".join(quote(segment, safe="") for segment in segments)})
