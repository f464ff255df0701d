"""One call of the IAM or STS API: its parameters, its permission checks, and the changes that it collects."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from s3guard.access.context import Circumstances
from s3guard.access.questions import Decided, admin_questions, boundary_keys
from s3guard.access.refusals import refusal
from s3guard.auth.sealing import Sealer
from s3guard.documents.document import Invalid
from s3guard.documents.json_reader import read_json
from s3guard.identity.entities import (
    FEDERATED_NAME,
    AccessKey,
    Entity,
    Group,
    Identity,
    Key,
    Named,
    User,
)
from s3guard.identity.naming import new_uuid
from s3guard.identity.sessions import Session
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.authorizer import as_one_call, decide
from s3guard.policy.compiler import compile_policy
from s3guard.policy.context import Values
from s3guard.policy.principals import Caller
from s3guard.policy.statements import PolicyKind
from s3guard.s3.errors import S3Error

E = TypeVar("E", bound=Entity)
N = TypeVar("N", bound=Named)
T = TypeVar("T")

Result = dict[str, Any] | None
Handler = Callable[["AdminCall"], Result]

NAME = r"[A-Za-z0-9_+=,.@-]"
PATH = r"/|/[!-)+->@-~]{1,510}/"
TAG_KEY, TAG_VALUE = r"[\w .:/=+@-]{1,128}", r"[\w .:/=+@-]{0,256}"
MAX_TAGS = 50


def invalid(message: str) -> S3Error:
    return S3Error("ValidationError", message)


def no_such(what: str) -> S3Error:
    return S3Error("NoSuchEntity", f"{what} does not exist.", status=404)


def conflict(code: str, message: str) -> S3Error:
    return S3Error(code, message, status=409)


def directorys_own(entity: Identity) -> S3Error:
    what = "members are" if isinstance(entity, Group) else "existence are"
    return S3Error(
        "UnmodifiableEntity", f"The {entity.kind} {entity.name} is federated: its name and {what} its source's."
    )


def check_count(items: Sequence[object] | dict[str, Any], most: int, what: str) -> None:
    if len(items) > most:
        raise conflict("LimitExceeded", f"The limit is {most} {what}.")


@dataclass(repr=False)
class AdminCall:
    action: str
    parameters: dict[str, str]
    snapshot: Snapshot
    caller: Caller
    circumstances: Circumstances
    sealer: Sealer
    session: Session | None = None  # if the caller has temporary credentials
    access_key: str | None = None  # that it signed with, or signed in with
    changes: list[Entity | Key] = field(default_factory=list)
    decided: list[Decided] = field(default_factory=list)

    @property
    def account(self) -> str:
        return self.caller.account or ""

    @property
    def own_key(self) -> AccessKey | None:
        """The key that the caller has used, or that began its session."""
        name = self.session.origin and self.session.origin[0] if self.session else self.access_key
        return self.snapshot.get(AccessKey, "", name) if name else None

    @property
    def caller_ends(self) -> float | None:
        """No credential that the caller makes may last longer."""
        return key.expires if (key := self.own_key) else None

    # Parameters

    def optional(self, name: str, pattern: str = r"(?s:.*)") -> str | None:
        value = self.parameters.get(name)
        if value is not None and not re.fullmatch(pattern, value):
            raise invalid(f"{name} must match {pattern}.")
        return value

    def text(self, name: str, pattern: str = r"(?s:.+)") -> str:
        value = self.optional(name, pattern)
        if value is None:
            raise invalid(f"{name} is missing.")
        return value

    def name(self, kind: type[Entity]) -> str:
        """Only a federated user or group can have a name that IAM does not allow."""
        rules, is_new = self.snapshot.rules, self.action == f"Create{kind.kind.title()}"
        federates = self.asks_for_federated if is_new else bool(rules.directories or rules.issuers)
        pattern = FEDERATED_NAME if kind in (User, Group) and federates else NAME + "{1,128}"
        return self.text(f"{kind.kind.title()}Name", pattern)

    @property
    def asks_for_federated(self) -> bool:
        return self.optional("Federated", "true|false") == "true"

    def number(self, name: str, least: int, most: int, default: int) -> int:
        value = int(self.optional(name, "[0-9]{1,9}") or default)
        if not least <= value <= most:
            raise invalid(f"{name} must be from {least} to {most}.")
        return value

    def members(self, name: str, part: str = "") -> list[str]:
        values: list[str] = []
        while (key := f"{name}.member.{len(values) + 1}{part}") in self.parameters:
            values.append(self.parameters[key])
        numbered = re.compile(rf"{re.escape(name)}\.member\.[0-9]+{re.escape(part)}").fullmatch
        if len(values) < sum(map(bool, map(numbered, self.parameters))):
            raise invalid(f"The members of {name} must be numbered from 1, with no gap.")
        return values

    def tags(self, existing: dict[str, str]) -> dict[str, str]:
        """`existing` with the call's tags put in. As in IAM, a tag's key has no case."""
        keys = self.members("Tags", ".Key")
        if len({key.lower() for key in keys}) < len(keys):
            raise S3Error("InvalidInput", "A tag's key is given more than once.")
        new = {
            self.text(f"Tags.member.{n}.Key", TAG_KEY): self.text(f"Tags.member.{n}.Value", TAG_VALUE)
            for n in range(1, len(keys) + 1)
        }
        tags = without_tags(existing, keys) | new
        check_count(tags, MAX_TAGS, "tags")
        return tags

    def policy(self, name: str, kind: PolicyKind, limit: int) -> str:
        text = self.text(name)
        if len(text.encode()) > limit:
            raise conflict("LimitExceeded", f"{name} is at most {limit} bytes.")
        try:
            sids = [
                statement.sid for statement in compile_policy(read_json(text), kind, name).statements if statement.sid
            ]
        except Invalid as error:
            raise S3Error("MalformedPolicyDocument", str(error)) from None
        if len(set(sids)) < len(sids):
            raise S3Error("MalformedPolicyDocument", "Two statements have the same Sid.")
        return text

    def page(
        self, name: str, items: Iterable[T], show: Callable[[T], object], key: Callable[[T], str]
    ) -> dict[str, Any]:
        most, marker = self.number("MaxItems", 1, 1000, 100), self.optional("Marker") or ""
        rest = sorted((item for item in items if key(item) > marker), key=key)
        more = len(rest) > most
        return {
            name: list(map(show, rest[:most])),
            "IsTruncated": more,
            "Marker": key(rest[most - 1]) if more else None,
        }

    def page_of(self, name: str, entities: Iterable[N], show: Callable[[N], object]) -> dict[str, Any]:
        """NameContains is s3guard's own."""
        prefix, search = self.optional("PathPrefix") or "/", (self.optional("NameContains") or "").lower()
        found = (entity for entity in entities if entity.path.startswith(prefix) and search in entity.name.lower())
        return self.page(name, found, show, lambda entity: entity.name.lower())

    # Permissions

    def require(
        self, admin: str, resource: str, arn: str, *, iam: str | None = None, keys: dict[str, Values] | None = None
    ) -> None:
        """A call has two names. It needs an Allow under one of them, and a Deny under neither."""
        names = (f"admin:{admin}", f"arn:aws:s3:::{resource}"), (f"iam:{iam or self.action}", arn)
        questions = admin_questions(self.snapshot, self.caller, self.circumstances, names, keys or {})
        both = [(question, decide(question)) for question in as_one_call(*questions)]
        order = ("explicit-deny", "allow", "implicit-deny")
        both.sort(key=lambda pair: order.index(pair[1].verdict))
        self.decided += [Decided(*pair) for pair in both]
        if not both[0][1].allowed:
            raise refusal(*both[0])

    def arn_of(self, kind: type[Named], name: str) -> str:
        found = self.snapshot.get(kind, self.account, name)
        return found.arn if found else f"arn:aws:iam::{self.account}:{kind.kind}/{name}"

    def existing(self, kind: type[E], name: str) -> E:
        found = self.snapshot.get(kind, self.account, name)
        if found is None:
            raise no_such(f"The {kind.kind} {name}")
        return found

    def boundary_key(self, entity: Entity | None) -> dict[str, Values]:
        return boundary_keys(self.snapshot, entity)

    def permitted(self, kind: type[N], admin: str, name: str | None = None, **options: Any) -> N:
        """The entity that the call names, once the caller is allowed `admin` on it."""
        name = name or self.name(kind)
        found = self.snapshot.get(kind, self.account, name)
        # Names have no case and resources do, so the decision is on the name as it is stored.
        options["keys"] = self.boundary_key(found) | options.get("keys", {})
        self.require(admin, f"{kind.kind}/{found.name if found else name}", self.arn_of(kind, name), **options)
        return self.existing(kind, name)

    # Changes

    def new(
        self, kind: type[N], admin: str, name: str | None = None, keys: dict[str, Values] | None = None, **fields: Any
    ) -> N:
        """An entity that the caller is allowed to create. It is stored by `save`."""
        entity = kind(
            account=self.account,
            name=name or self.name(kind),
            path=self.optional("Path", PATH) or "/",
            uuid=new_uuid(),
            created=self.circumstances.now,
            **fields,
        )
        self.require(admin, kind.kind, entity.arn, keys=keys)
        self.check_free(entity)
        return entity

    def check_free(self, entity: Named) -> None:
        if self.snapshot.get(type(entity), self.account, entity.name):
            raise conflict("EntityAlreadyExists", f"A {entity.kind} named {entity.name} exists.")

    def save(self, entity: E, **changes: Any) -> E:
        self.changes.append(entity := replace(self.check_writable(entity), **changes))
        return entity

    def delete(self, entity: Entity, **attached: object) -> None:
        """`attached` names each kind of thing that must be removed first."""
        self.check_writable(entity)
        if isinstance(entity, Identity) and entity.dn and self.account in self.snapshot.rules.directories:
            raise directorys_own(entity)
        if remaining := [what.replace("_", " ") for what, present in attached.items() if present]:
            raise conflict("DeleteConflict", f"The {entity.kind} {entity.name} still has {' and '.join(remaining)}.")
        self.changes.append(entity.key)

    @staticmethod
    def check_writable(entity: E) -> E:
        if entity.declared:
            what = f"The {entity.kind} {entity.name} is built in or declared in the configuration file"
            raise S3Error("UnmodifiableEntity", f"{what}, and is read-only here.")
        return entity


def without(names: Iterable[str], name: str) -> list[str]:
    return [other for other in names if other.lower() != name.lower()]


def without_tags(tags: dict[str, str], keys: list[str]) -> dict[str, str]:
    removed = {key.lower() for key in keys}
    return {key: value for key, value in tags.items() if key.lower() not in removed}
