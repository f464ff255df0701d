"""Compiled policies. A statement only matches; allowing and denying is the authorizer's job."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal

from s3guard.documents.document import Document, Problem
from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.conditions import Condition
from s3guard.policy.context import Ambiguous, Context, FactNeeded
from s3guard.policy.patterns import STAR, Patterns, glob_matcher
from s3guard.policy.principal_element import Dialect, Naming, Principals, Subject

PolicyKind = Literal["identity", "bucket", "guardrail", "account", "trust", "session", "key", "boundary", "acl"]
Span = Literal["every", "some"]
"""A question about the keys that start in a given way: whether it is allowed for every one, or may be for some."""

ATTACHED: tuple[PolicyKind, ...] = ("identity", "session", "key")  # these apply to their holder, and name nobody

_OVERWRITE = OVERWRITE.lower()
# An administrative call has a name in each of two services. Whatever lists all of one has listed the call.
_OTHER_SERVICE = {"admin": f"iam:{STAR}", "iam": f"admin:{STAR}"}
_MAX_INDEXED_ACTIONS = 1024
_MAX_INDEXED_CALLERS = 512


@dataclass(frozen=True, slots=True, eq=False)
class Statement:
    policy: str
    kind: PolicyKind
    index: int
    sid: str | None
    deny: bool
    principals: Principals | None  # None: whoever the policy is attached to
    actions: tuple[str, ...]  # globs, in lower case
    not_action: bool
    resources: Patterns | None  # None: whatever the policy is attached to
    not_resource: bool
    conditions: tuple[Condition, ...]
    document: Document

    def covers_action(self, action: str) -> bool:
        """`action` is in lower case."""
        globs = [glob for glob in self.actions if glob_matcher(glob)(action)]
        if action.startswith("admin:") and not self.deny:
            # arn:aws:s3:::user looks like a bucket, so a broad grant on buckets must not reach it.
            named = any(glob.startswith("admin:") for glob in globs)
            return not self.not_action and (named or (STAR in globs and self.on_everything))
        if self.not_action:
            other = _OTHER_SERVICE.get(action.partition(":")[0])
            return not globs and action != _OVERWRITE and not (other and self._lists(other))
        return bool(globs)

    def _lists(self, action: str) -> bool:
        return any(glob_matcher(glob)(action) for glob in self.actions)

    def counts_for(self, action: str, dialect: Dialect) -> bool:
        """StorageGRID has no iam: actions, so a broad Allow that was written for it did not mean them."""
        if self.deny or dialect == "aws" or not action.startswith("iam:"):
            return True
        if self.not_action:
            return False
        named = any(glob.startswith("iam:") and glob_matcher(glob)(action) for glob in self.actions)
        return named or self._on_iam or (STAR in self.actions and self.on_everything)

    def leaves_out(self, action: str, resource: str, context: Context) -> bool:
        """Whether NotAction or NotResource excepts an administrative call under this, the other of its two names."""
        if self.not_action and self._lists(action):
            return True
        # Only an IAM ARN counts here. The admin: name's looks like a bucket's, and a pattern for buckets would list it.
        by_arn = self.not_resource and self.deny and action.startswith("iam:")
        return by_arn and self.covers_action(action) and not self.covers_resource(resource, context)

    @property
    def _on_iam(self) -> bool:
        templates = self.resources.templates if self.resources and not self.not_resource else []
        return any(str(template.parts[0]).startswith("arn:aws:iam:") for template in templates)

    @property
    def on_everything(self) -> bool:
        templates = self.resources.templates if self.resources and not self.not_resource else []
        return any(template.constant == STAR for template in templates)

    def covers_resource(self, resource: str, context: Context) -> bool:
        try:
            return self.resources is None or self.resources(resource, context) != self.not_resource
        except Ambiguous as ambiguous:
            return ambiguous.against_caller(partial(self.covers_resource, resource), context, self.deny)

    def covers_span(self, start: str, span: Span, context: Context) -> bool:
        """Errs towards refusing `every`, and towards allowing `some`."""
        if self.resources is None:
            return True
        wholly = (span == "every") != self.deny
        if wholly == self.not_resource:
            return self.resources.may_match_under(start, context) != self.not_resource
        return self.resources.matches_all_under(start, context) != self.not_resource

    def conditions_hold(self, context: Context) -> bool:
        """Raises FactNeeded only if every condition that can be judged without the fact holds."""
        needed = None
        for condition in self.conditions:
            try:
                if not condition.holds(context, self.deny):
                    return False
            except FactNeeded as error:
                needed = error
        if needed:
            raise needed
        return True

    @property
    def label(self) -> str:
        return f"{self.sid or f'statement {self.index}'} of {self.policy}"

    def reference(self) -> dict[str, Any]:
        """How output that programs read names this statement."""
        effect = "Deny" if self.deny else "Allow"
        return {"kind": self.kind, "policy": self.policy, "index": self.index, "sid": self.sid, "effect": effect}


@dataclass(frozen=True, slots=True, eq=False)
class Policy:
    name: str
    kind: PolicyKind
    statements: tuple[Statement, ...]
    warnings: tuple[Problem, ...] = ()
    _by_action: dict[str, tuple[Statement, ...]] = field(default_factory=dict, repr=False)
    _denies: dict[tuple[str, ...], list[Statement]] = field(default_factory=dict, repr=False)
    _by_caller: dict[tuple[object, ...], list[tuple[Statement, Naming]]] = field(default_factory=dict, repr=False)

    def statements_about(
        self, action: str, caller: Subject, owner: str | None, dialect: Dialect
    ) -> list[tuple[Statement, Naming]]:
        """Those that cover the action and name the caller. The key holds all that `Principals.naming` reads."""
        key = action, caller.names, caller.user, caller.account, caller.root, owner, dialect
        found = self._by_caller.get(key)
        if found is None:
            if len(self._by_caller) >= _MAX_INDEXED_CALLERS:
                self._by_caller.clear()
            found = self._by_caller[key] = [
                (each, naming)
                for each in self.statements_for(action)
                if each.counts_for(action.lower(), dialect)
                if (naming := each.principals.naming(caller, owner, dialect) if each.principals else Naming.DIRECT)
            ]
        return found

    def denies_of(self, actions: tuple[str, ...]) -> list[Statement]:
        """The Denies that cover any of these."""
        if (found := self._denies.get(actions)) is None:
            about = (statement for action in actions for statement in self.statements_for(action))
            found = self._denies[actions] = [statement for statement in dict.fromkeys(about) if statement.deny]
        return found

    def as_boundary(self) -> "Policy":
        return Policy(self.name, "boundary", tuple(replace(each, kind="boundary") for each in self.statements))

    def statements_for(self, action: str) -> tuple[Statement, ...]:
        found = self._by_action.get(action)
        if found is None:
            found = tuple(statement for statement in self.statements if statement.covers_action(action.lower()))
            if len(self._by_action) < _MAX_INDEXED_ACTIONS:
                self._by_action[action] = found
        return found
