"""What becomes allowed and refused from one policy to another, with nothing else known.

Any condition key may have any value. A key is a list only if it is one on AWS, or a condition tests it as one.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from s3guard.analysis.batch import caller_named
from s3guard.policy.authorizer import TRUST_ACTIONS, Question, decide
from s3guard.policy.aws_names import IDENTITY_ACTIONS, OWN_SERVICES
from s3guard.policy.catalog import ACTIONS, condition_key
from s3guard.policy.context import Values, fold_keys
from s3guard.policy.patterns import ONE, STAR
from s3guard.policy.principal_element import Dialect, Principal
from s3guard.policy.principals import Caller
from s3guard.policy.statements import Policy
from s3guard.proof.atoms import Unknown, equals, flag, present
from s3guard.proof.automata import head_of, is_literal, token
from s3guard.proof.differences import Report, differences
from s3guard.proof.encoding import Encoder, Membership, Open, Resource
from s3guard.proof.formulas import Formula, all_of, any_of
from s3guard.proof.grouping import grouped
from s3guard.proof.limits import Deadline, OutOfTime, Unsettled
from s3guard.proof.requests import RESOURCE, S3
from s3guard.proof.solver import Solution, Solver

OWN, OTHER = "111111111111", "999999999999"

_NAME = token("/", but=True) + token("/", but=True, repeats=True)
_FIELD = token(":", but=True, repeats=True)
_WORD = "".join(token("abcdefghijklmnopqrstuvwxyz0123456789-_", repeats=many) for many in (False, True))
_ACTION = Unknown("action", optional=False, shapes=(f"{_WORD}:{_WORD}",))
_OF_S3 = {"object": f"{S3}{_NAME}/{ONE}{STAR}", "bucket": S3 + _NAME, "service": f"{S3}*"}
_LISTS = re.compile(r"tagkeys$|orgpaths$|^aws:calledvia$|nameslist$|:(groups|roles|amr)$").search
_MEMBER = "in "


def _resources(action: str) -> list[str]:
    known = ACTIONS.get(action.lower()) or IDENTITY_ACTIONS.get(action.lower())
    if known and action.startswith("s3:") and known.target in _OF_S3:
        return [_OF_S3[known.target]]
    if action.startswith("admin:"):
        return [S3 + ONE + STAR]
    if known and known.target != "other":
        return [f"arn:aws:iam::{_FIELD}:{known.target}/{STAR}"]
    service = action.partition(":")[0] if action.startswith("s3:") else _FIELD
    return [f"arn:aws:{service}:{_FIELD}:{_FIELD}:{ONE}{STAR}", "*"]


@dataclass
class _Sender:
    caller: Caller
    owner: str
    label: str
    groups: list[str]  # that it may be in


class PolicyComparison:
    def __init__(self, old: Policy, new: Policy, dialect: Dialect, deadline: Deadline, beside: Policy | None) -> None:
        """`beside` is an identity policy that the caller is supposed to have too."""
        self._policies, self._dialect, self._beside = (old, new), dialect, tuple(filter(None, [beside]))
        self._solver, self._report = Solver(deadline), Report()
        self._statements = [statement for policy in (old, new) for statement in policy.statements]
        self._as_lists = {one.key for statement in self._statements for one in statement.conditions if one.qualifier}
        self._is_attached = old.kind == "identity"

    def run(self, owner: str | None = None) -> dict[str, Any]:
        try:
            actions, senders = self._actions(), list(self._senders(owner))
            for sender in senders:
                for same in actions:
                    self._compare(sender, same)
        except Unsettled as error:
            self._report.doubt("the rest", error)
        return self._report.result()

    def _actions(self) -> list[list[str]]:
        """In groups that no statement tells apart."""

        def sort(action: str) -> object:
            about = (s for policy in self._policies for s in policy.statements_for(action))
            counting = tuple(s for s in about if s.counts_for(action.lower(), self._dialect))
            is_special = action.lower().startswith(TRUST_ACTIONS) or re.search(
                "(Bucket|Account)Policy$|Overwrite", action
            )
            return (
                counting,
                tuple(_resources(action)),
                bool(is_special) and action,
                action.startswith(("admin:", "iam:")),
            )

        usual = ["s3:GetObject", "s3:PutObject", "s3:DeleteObject", "s3:ListBucket"]
        ours = [*usual, *(one.name for one in (*ACTIONS.values(), *IDENTITY_ACTIONS.values()))]
        kind = self._policies[0].kind
        services = {"trust": ("sts:",), "account": ("admin:", "iam:"), "bucket": ("s3:",)}.get(kind)
        actions = (
            [name for name in dict.fromkeys(ours) if name.startswith(services)]
            if services
            else [*dict.fromkeys(ours), *self._others()]
        )
        return [same for same in grouped((sort(action), action) for action in actions) if sort(same[0])[0]]  # type: ignore[index]

    def _others(self) -> Iterator[str]:
        """Other services' actions are not known. There is one for each way that the patterns can match."""
        own = tuple(f"{service}:" for service in OWN_SERVICES)
        globs = sorted(
            {glob for statement in self._statements for glob in statement.actions if not glob.startswith(own)}
        )
        written = {
            str(item.value).lower(): str(item.value)
            for s in self._statements
            for name in ("Action", "NotAction")
            for item in s.document.at(name).each()
        }
        yield from (written.get(glob, glob) for glob in globs if is_literal(glob))
        free = all_of(~equals(_ACTION, glob) for glob in (*filter(is_literal, globs), *(start + STAR for start in own)))
        cells: list[tuple[Formula, str]] = [(free, "")]
        for glob in (glob for glob in globs if not is_literal(glob) and glob != STAR):
            split, head = [], head_of(glob)
            for cell, start in cells:
                if not (head.startswith(start) or start.startswith(head)):
                    split.append((cell, start))
                    continue
                both = [
                    (cell & ~equals(_ACTION, glob), start),
                    (cell & equals(_ACTION, glob), max(head, start, key=len)),
                ]
                split += [one for one in both if self._solver.solve(one[0]) is not None]
            cells = split
        yield from (str(found[_ACTION]) for cell, _ in cells if (found := self._solver.solve(cell)))

    def _senders(self, owner: str | None) -> Iterator[_Sender]:
        if self._is_attached:
            arn = f"arn:aws:iam::{owner or OWN}:user/someone"
            yield _Sender(caller_named(arn), owner or OWN, "whoever has the policy", [])
            return
        named = list({one: None for s in self._statements if s.principals for one in s.principals.listed})
        accounts = list(dict.fromkeys(filter(None, map(_account_of, named))))
        for each in [owner] if owner else list(dict.fromkeys([*accounts, OWN])):
            arns = ["anonymous", *filter(None, (_arn_of(one, each) for one in named))]
            for account in dict.fromkeys([each, *accounts, OTHER]):
                arns += [f"arn:aws:iam::{account}:user/someone", f"arn:aws:iam::{account}:root"]
            for name in dict.fromkeys(arns):
                caller = caller_named(name)
                groups = [
                    one.name
                    for one in named
                    if one.form == "group" and _account_of(one) == caller.account and caller.user
                ]
                label = name.replace("user/someone", "user/*")
                yield _Sender(caller, each, label, groups)
        for one in named:
            if (
                one.form in ("provider", "service")
                or (one.form in ("user", "group") and not _account_of(one))
                or ":user-uuid/" in one.name
            ):
                caller = replace(caller_named(f"arn:aws:iam::{OTHER}:user/someone"), names=frozenset([one.name]))
                caller = (
                    replace(caller, account=None, arn=one.name)
                    if one.form == "provider"
                    else replace(caller, arn=one.name)
                )
                yield _Sender(caller, owner or OWN, one.name, [])

    def _key(self, sender: _Sender, key: str) -> Open | Values | None:
        """`explain --batch` gives a caller some keys, which can be replaced but not taken away."""
        if key in sender.caller.keys and sender.caller.account is None:
            return sender.caller.keys[key]
        required = key in sender.caller.keys or key in ("aws:resourceaccount", "s3:resourceaccount")
        is_list = key in self._as_lists or _LISTS(key)
        return Open(
            Unknown(key, not required, fewest=(0 if condition_key(key) and "/" not in key else 1) if is_list else None)
        )

    def _question(self, sender: _Sender, policy: Policy, action: str, resource: str = "", **more: Any) -> Question:
        caller = replace(
            sender.caller, policies=(policy,) * self._is_attached + self._beside * bool(sender.caller.account)
        )
        dialect: Dialect = "aws" if policy.kind == "trust" else self._dialect
        caller = replace(caller, names=caller.names | set(more.get("groups", ())))
        context = {
            **caller.keys,
            "aws:resourceaccount": (sender.owner,),
            "s3:resourceaccount": (sender.owner,),
            **more.get("context", {}),
        }
        return Question(
            caller, action, resource, sender.owner, context.get, None if self._is_attached else policy, (), dialect
        )

    def _compare(self, sender: _Sender, actions: list[str]) -> None:
        self._solver.deadline.check()
        action = actions[0]
        encoder = Encoder(partial(self._key, sender), Resource(RESOURCE))
        memberships = [Membership(present(flag(_MEMBER + arn)), frozenset([arn]), ()) for arn in sender.groups]
        within = any_of(equals(RESOURCE, shape) for shape in _resources(action))
        try:
            old, new = (
                encoder.verdict(self._question(sender, policy, action), memberships) for policy in self._policies
            )
            for direction, statement, solution in differences(
                old, new, lambda formula: self._solver.solve(formula & within)
            ):
                example = partial(self._example, sender, action, solution, direction == "newly_allowed")
                self._report.add((direction, statement, ""), sender.label, actions, example)
        except OutOfTime:
            raise
        except Unsettled as error:
            self._report.doubt(f"{sender.label}: {action}", error)

    def _example(self, sender: _Sender, action: str, solution: Solution, gained: bool) -> dict[str, Any]:
        given = {one.name: value for one, value in solution.items() if value is not None and one != RESOURCE}
        groups = [name.removeprefix(_MEMBER) for name in given if name.startswith(_MEMBER)]
        context = {
            name: value for name, value in given.items() if not name.startswith(_MEMBER) and not name.endswith(" =")
        }
        folded = fold_keys((name, [value] if isinstance(value, str) else value) for name, value in context.items())
        resource = str(solution[RESOURCE])
        questions = (
            self._question(sender, policy, action, resource, groups=groups, context=folded) for policy in self._policies
        )
        if [decide(question).allowed for question in questions] != [not gained, gained]:
            raise Unsettled("the example that was found does not hold, because the authorizer decides otherwise")
        request = {"dialect": self._dialect, "principal": sender.caller.arn, "action": action, "resource": resource}
        return {
            "request": request
            | {"resource_account": sender.owner, "context": context}
            | ({"groups": groups} if groups else {})
        }


def _account_of(principal: Principal) -> str | None:
    if principal.form in ("account", "root"):
        return principal.name
    return principal.name.split(":")[4] if principal.name.startswith("arn:aws:iam::") else None


def _arn_of(principal: Principal, owner: str) -> str | None:
    if principal.form == "bare":
        return f"arn:aws:iam::{owner}:user/{principal.name}"
    is_caller = principal.form in ("user", "role") and _account_of(principal) and ":user-uuid/" not in principal.name
    return principal.name if is_caller else None
