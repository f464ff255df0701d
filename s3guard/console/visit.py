"""One request to the console. It reaches data only through the handlers and the authorizer of the two APIs."""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, TypeVar
from urllib.parse import quote, unquote, urlsplit

import jinja2

from s3guard.access.hearing import Hearing
from s3guard.access.questions import Decided
from s3guard.access.reach import Reach
from s3guard.admin import IAM
from s3guard.admin.call import AdminCall
from s3guard.config.fields import Address
from s3guard.console.sessions import Session
from s3guard.edge.reply import Reply
from s3guard.identity.entities import Account, Entity
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.catalog import ACTIONS
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.proxy.commit.administration import perform
from s3guard.proxy.commit.point import CommitPoint
from s3guard.proxy.job import Job
from s3guard.proxy.pipeline import admit, authorize
from s3guard.s3.call import make_call
from s3guard.s3.errors import S3Error
from s3guard.s3.operations import BY_NAME
from s3guard.s3.permissions import Permission
from s3guard.s3.request import parse_request
from s3guard.s3.values import iso_time

T = TypeVar("T")
Step = tuple[str, dict[str, str]]

PAGE_SIZE = 50

_OF_ADMINISTRATORS = {
    "users": "Users",
    "groups": "Groups",
    "policies": "Policies",
    "roles": "Roles",
    "why": "Why?",
    "refusals": "Refusals",
}
_ADMINISTERING = [
    action.name for name, action in ACTIONS.items() if name.startswith("admin:") and "accesskey" not in name
]
_ADMINISTERING += ["iam:ListUsers", "iam:ListGroups", "iam:ListRoles", "iam:ListPolicies", "iam:GetUser"]

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)
_TEMPLATES.filters |= {
    "segment": lambda text: quote(text, safe=""),
    "unquote": unquote,
    "time": iso_time,
    "as_json": partial(json.dumps, ensure_ascii=False),
}


class Visit:
    def __init__(self, point: CommitPoint, path: dict[str, str]) -> None:
        self._point, self._record = point, point.record
        self.session = Session(point)
        self.path = path
        self.query: dict[str, str] = {}
        self.form: dict[str, str] = {}

    @property
    def caller(self) -> Caller:
        return self._record.caller or ANONYMOUS

    @property
    def snapshot(self) -> Snapshot:
        return self._point.snapshot

    @property
    def now(self) -> float:
        return self._record.circumstances.now

    @property
    def dialect_is_chosen(self) -> bool:
        return "dialect" in self._point.services.config.model_fields_set

    @property
    def is_administrator(self) -> bool:
        """It only chooses the menu. Managing one's own keys is no administration."""
        caller, account = self.caller, self.snapshot.get(Account, self.caller.account or "")
        policies = caller.policies + ((account.compiled,) if account and account.compiled else ())
        dialect = self.snapshot.rules.dialect
        about = (
            policy.statements_about(action, caller, caller.account, dialect)
            for policy in policies
            for action in _ADMINISTERING
        )
        return caller.root or any(not statement.deny for found in about for statement, _ in found)

    @property
    def is_a_person(self) -> bool:
        return bool(self._record.session)

    @property
    def federated(self) -> dict[str, str]:
        return {"Federated": "true"} if "federated" in self.form else {}

    @property
    def console_url(self) -> str:
        circumstances, ops = self._record.circumstances, self._point.services.config.ops
        return (ops and ops.url) or f"http{'s' * circumstances.secure}://{circumstances.headers.get('host', '')}"

    @property
    def s3_url(self) -> str:
        config = self._point.services.config
        address = Address(urlsplit(self.console_url).hostname or config.listen.host, config.listen.port)
        return config.public_url or f"http{'s' * bool(config.tls)}://{address}"

    @property
    def login_options(self) -> list[str]:
        """With which `s3guard login` signs in as this visitor did."""
        session, caller = self._record.session, self.caller
        if session and session.person:
            return ["--user", f"{self.snapshot.account_name(caller.account or '')}/{caller.user}"]
        issuer = self._point.services.issuers.get(session.signed_in.issuer) if session and session.signed_in else None
        if issuer and (way := issuer.config.sign_in) and (way.login_client_id or not way.client_secret):
            return ["--issuer", issuer.config.url, "--client-id", way.clients[-1], "--scope", way.scope]
        return []

    async def last_use(self, access_key: str) -> str | None:
        """Of a key that the visitor has been allowed to list."""
        use = await self._point.services.lasting.key_uses.last(access_key)
        return iso_time(use.time) if use else None

    async def reach(self, search: str, after: str, most: int) -> list[tuple[str, dict[str, str | None]]] | None:
        """The account's buckets in which the visitor may do something. None if a Deny keeps their names back."""
        listed = sorted(node.get("Name") or "" for node in await self._point.services.backend.all_buckets())
        await self._point.catch_up()
        if (
            (denied := self._denial("ListBuckets", ""))
            and denied.decision
            and denied.decision.verdict != "implicit-deny"
        ):
            return None
        reach, account = Reach(self.snapshot, self.caller, self._record.circumstances), self.caller.account
        own = (name for name in listed if (bucket := self.snapshot.bucket(name)) and bucket.account == account)
        found = (name for name in own if search in name and name > after and reach.includes(name))
        return [(name, reach.extents(name)) for name in islice(found, most)]

    def is_for(self, operation: str) -> None:
        """The audit line names the first operation."""
        self._record.operation = self._record.operation or operation

    def failed(self, error: S3Error) -> None:
        self._record.error = error.code

    def page(self, template: str, status: int = 200, **values: Any) -> Reply:
        caller, rules = self.caller, self.snapshot.rules
        name = "root" if caller.root else caller.arn.rpartition("/")[2]
        text = _TEMPLATES.get_template(f"{template}.html").render(
            {"error": None} | values,
            who=caller.account and f"{name} at {self.snapshot.account_name(caller.account)}",
            sections={"buckets": "Buckets"}
            | (_OF_ADMINISTRATORS if self.is_administrator else {})
            | {"me": "My access"},
            csrf=self.session.csrf,
            query=self.query,
            federates=bool(rules.issuers),
            names_groups=rules.dialect != "aws",
        )
        return Reply(status, {"content-type": "text/html; charset=utf-8"}, text.encode(errors="replace"))

    async def run(self, action: str, parameters: dict[str, str], handler: Callable[[AdminCall], T]) -> T:
        self.is_for(action)
        return await perform(self._point, action, parameters, handler)

    async def iam(self, action: str, **parameters: str) -> dict[str, Any]:
        return await self.run(action, parameters, IAM[action]) or {}

    async def iam_if_allowed(self, action: str, **parameters: str) -> dict[str, Any] | None:
        """For a part of a page, which is left out when the caller may not see it."""
        earlier = len(self._record.decided)
        try:
            return await self.iam(action, **parameters)
        except S3Error as error:
            if error.status != 403:
                raise
            return None
        finally:
            for decided in self._record.decided[earlier:]:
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

    async def s3(self, operation: str, bucket: str = "") -> Job:
        """An S3 call that has been authorized."""
        self.is_for(operation)
        self._record.bucket = bucket[:255]
        await admit(case := await authorize(self._point, make_call(BY_NAME[operation], bucket, "", {}, {}), None))
        return Job(case, parse_request("GET", "/", (), ()))

    def may(self, operation: str, bucket: str) -> bool:
        """For a part of a page that shows what this operation on a bucket would."""
        return not self._denial(operation, bucket)

    def _denial(self, operation: str, bucket: str) -> Decided | None:
        call = make_call(BY_NAME[operation], bucket, "", {}, {})
        self._record.decisions.append(decided := list[Decided]())
        hearing = Hearing(self.snapshot, self.caller, self._record.circumstances, call, decided)
        return hearing.denial(Permission(call.operation.actions[0], call.target))

    async def recent_refusals(self) -> list[dict[str, Any]]:
        account = self.caller.account or ""
        root = f"arn:aws:iam::{account}:root"
        await self.run("ListRefusals", {}, lambda call: call.require("ListRefusals", "account", root))
        return self._point.services.lasting.refusals.of(account)

    @property
    def paging(self) -> dict[str, str]:
        return {
            "MaxItems": str(PAGE_SIZE),
            "Marker": self.query.get("after", ""),
            "NameContains": self.query.get("q", ""),
        }


def redirect(*segments: str) -> Reply:
    return Reply(303, {"location": "/" + "/".join(quote(segment, safe="") for segment in segments)})
