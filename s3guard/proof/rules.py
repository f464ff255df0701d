"""A user's rules about who can do what. Each is proved, or broken by a request."""

import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any

from s3guard.analysis.cases import context_in
from s3guard.analysis.inquiry import find_caller
from s3guard.analysis.people import STRANGER
from s3guard.documents.document import Document, Invalid, Problem, suggestion
from s3guard.identity.entities import Bucket, Group
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.compiler import compile_policy
from s3guard.policy.patterns import STAR
from s3guard.policy.statements import Policy
from s3guard.proof.atoms import equals, match
from s3guard.proof.automata import is_literal
from s3guard.proof.encoding import Encoder
from s3guard.proof.formulas import FALSE, TRUE, Formula, all_of, any_of, constant
from s3guard.proof.limits import Deadline, Unsettled
from s3guard.proof.requests import RESOURCE, request_key
from s3guard.proof.searching import Example, Place, Searcher, level_of, places_in, served_actions
from s3guard.proof.solver import Solver
from s3guard.proof.subjects import Subject, outsiders
from s3guard.proof.who_can import Doubt, Survey, actions_named, path_named

Whom = Callable[[Subject], Formula]

MAX_EXAMPLES = 5
_KINDS = ("only", "never", "isolated")
_ON_KEYS = ("s3:ListBucket", "s3:ListBucketVersions", "s3:ListBucketMultipartUploads", "s3:PutLifecycleConfiguration")
_FIELDS = ("name", *_KINDS, "what", "where", "context", "unless")


def prove(snapshot: Snapshot, rules: Document, now: float, deadline: Callable[[], Deadline]) -> list[dict[str, Any]]:
    """Each rule gets a deadline of its own. Raises Invalid, with every rule that cannot be read."""
    if not isinstance(rules.value, list) or not rules.value:
        raise Invalid(rules.problem("expected a list of rules, each with only, never or isolated"))
    read, problems = [], list[Problem]()
    for where in rules.each():
        try:
            read.append(Rule(snapshot, where, now))
        except ValueError as error:
            problems.append(where.problem(str(error)))
        except Invalid as error:
            problems += (where.problem(problem.message) for problem in error.problems if problem.severity == "error")
    if problems:
        raise Invalid(*problems)
    return [rule.outcome(Searcher(snapshot, now, deadline())) for rule in read]


def _texts(rule: dict[str, Any], name: str, usual: str | None = None) -> list[str]:
    value = rule.get(name, usual)
    items: list[Any] = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) and item for item in items) or (not items and name != "only"):
        raise ValueError(f"{name} must be text, or a list of texts")
    return items


class Rule:
    def __init__(self, snapshot: Snapshot, where: Document, now: float) -> None:
        rule, self._snapshot, self._now, self._line = where.value, snapshot, now, where.line
        if not isinstance(rule, dict):
            raise ValueError("expected a rule with only, never or isolated")
        if unknown := [name for name in rule if name not in _FIELDS]:
            raise ValueError(f"unknown key {unknown[0]!r}{suggestion(unknown[0], _FIELDS)}")
        if len(kinds := [kind for kind in _KINDS if kind in rule]) != 1:
            raise ValueError("a rule has one of only, never and isolated")
        self._kind, named, what = kinds[0], _texts(rule, kinds[0]), _texts(rule, "what", "*")
        self._name = " ".join(_texts(rule, "name", f"{self._kind} {', '.join(named)}"))
        self._sessions: list[str] = []  # that the rule names
        self._accounts = [self._account(name) for name in named] if self._kind == "isolated" else []
        self._whom = [] if self._accounts else [self._named(name) for name in named]
        if self._kind == "isolated" and len(set(self._accounts)) < 2:
            raise ValueError("isolated takes two accounts or more")
        self._actions = list(
            dict.fromkeys(
                a
                for text in what
                for a in (served_actions() if text == "*" else actions_named(text, snapshot.rules.dialect))
            )
        )
        self._paths, self._any_action = [path_named(text) for text in _texts(rule, "where", "*")], "*" in what
        self._of_roles = self._any_action and (STAR, STAR) in self._paths
        if "unless" in rule and not rule["unless"]:
            raise ValueError("unless must be a Condition element, such as {Bool: {aws:SecureTransport: true}}")
        blocks = {"StringEquals": context} if (context := context_in(rule)) else {}, rule.get("unless") or {}
        self.policies = tuple(map(_policy, blocks))  # which hold nothing but its conditions
        _check_context(context, now)
        self._notes = [note for names, _ in self._paths for note in self._check_bucket(names)]

    def _check_bucket(self, name: str) -> Iterator[str]:
        """A rule about a misspelt bucket would hold for want of anything to break it."""
        if is_literal(name) and not self._snapshot.get(Bucket, "", name):
            if self._snapshot.bucket(name) is None:
                raise ValueError(f"no account owns a bucket {name!r}")
            yield f"{name} has no record, and is taken to be a bucket that was made directly on the backend"

    def _account(self, name: str) -> str:
        accounts = self._snapshot.accounts
        if found := next((one.account for one in accounts if name in (one.name, one.account)), None):
            return found
        raise ValueError(f"there is no account {name!r}{suggestion(name, (one.name for one in accounts))}")

    def _named(self, text: str) -> Whom:
        """Raises ValueError if there is no such caller."""
        if text in ("anyone", "*", "public"):
            return lambda subject: constant(text != "public" or subject.caller.account in (None, STRANGER))
        head, _, name = text.rpartition("/")
        if head == "account":
            account = self._account(name)
            return lambda subject: constant(subject.caller.account == account)
        if (kind := head.rpartition("/")[2].rpartition(":")[2]) in ("group", "federated-group"):
            prefix = head.split(":")[4] if head.count(":") > 4 else head.removesuffix(kind).rstrip("/")
            accounts = [self._account(prefix)] if prefix else [one.account for one in self._snapshot.accounts]
            groups = [group for account in accounts if (group := self._snapshot.get(Group, account, name))]
            if len(groups) != 1:
                raise ValueError(f"write ACCOUNT/{text}" if groups else f"there is no group {name!r}")
            return lambda subject: _is_named(subject, groups[0].arn)
        if text.startswith("key:"):
            raise ValueError("name the key's user, who can do all that the key can")
        caller = find_caller(self._snapshot, text, self._now)[0]
        if re.search(":assumed-role/[^/]+/.", text):
            self._sessions.append(caller.arn)
            return lambda subject: constant(subject.caller.arn == caller.arn)
        arn = caller.keys["aws:principalarn"][0] if caller.account else caller.arn
        return lambda subject: constant(subject.caller.arn == arn) | _is_named(subject, arn)

    def outcome(self, searcher: Searcher) -> dict[str, Any]:
        survey, broken, hanging = _Bound(searcher, self), list[Example](), dict[str, None]()
        places = [place for path in self._paths for place in places_in([self._snapshot], *path)]
        policies = searcher.naming_policies(places) + [role.trust_policy for role in searcher.roles]
        policies += [_policy({}, Principal={"AWS": arn}) for arn in self._sessions]
        subjects = [one for one in (*outsiders(), *searcher.subjects(policies)) if self.binds(one, None) is not FALSE]
        told: set[str] = set()
        for place in places:
            bound = [one for one in subjects if self.binds(one, place) is not FALSE]
            for access in survey.accesses(bound, self._actions_in(place, place is places[0]), [place]):
                subject = access.subjects[0]
                if subject.label not in told and (example := survey.example(access, subject)):
                    if example.inquiry.granted:
                        hanging[place.words] = None
                    else:
                        told.add(subject.label)
                        broken.append(example)
                if len(broken) >= MAX_EXAMPLES:
                    break
            if len(broken) >= MAX_EXAMPLES or any(doubt.who == "the rest" for doubt in survey.doubts):
                break
        broken += self._by_roles(survey, subjects) if self._accounts and self._of_roles and not broken else []
        reasons = [f"for {who}, {what}: {reason}" for who, what, reason in survey.doubts]
        reasons += [
            f"it holds unless an object's own ACL in {name} breaks it, and those are not known" for name in hanging
        ]
        dialect = self._snapshot.rules.dialect
        shown = [
            {
                "request": e.request(dialect),
                "explain": e.arguments,
                "supposing": e.suppositions,
                "explanation": e.explanation,
            }
            for e in broken
        ]
        result = "broken" if broken else "unknown" if reasons else "proved"
        return {
            "name": self._name,
            "line": self._line,
            "result": result,
            "examples": shown,
            "reasons": [] if broken else reasons[:10],
            "notes": self._notes,
        }

    def _actions_in(self, place: Place, is_first: bool) -> list[str]:
        """With no `what`, a rule about some keys is about what is done to objects, and what lists or expires them."""
        actions = self._actions
        if self._any_action and place.keys != STAR:
            actions = [action for action in actions if level_of(action) == "object" or action in _ON_KEYS]
        whole = is_first and self._paths[0][0] == STAR and not self._accounts
        own = ("s3:CreateBucket",) * (self._any_action and (place.bucket is not None or bool(self._accounts)))
        return [a for a in actions if a not in own and (level_of(a) != "service" or whole or not self._any_action)]

    def binds(self, subject: Subject, place: Place | None) -> Formula:
        """When the rule forbids this caller its requests there."""
        account = subject.caller.account
        if self._accounts:
            bucket = self._snapshot.bucket(place.bucket or "-") if place else None
            theirs = place is None or bool(bucket and bucket.account in self._accounts and bucket.account != account)
            return constant(account in self._accounts and theirs)
        named = any_of(whom(subject) for whom in self._whom)
        return ~named if self._kind == "only" else named

    def circumstances(self, encoder: Encoder) -> Formula:
        when, unless = (policy.statements[0] for policy in self.policies)
        return encoder.statement(when) & (~encoder.statement(unless) if unless.conditions else TRUE)

    def _by_roles(self, survey: Survey, subjects: list[Subject]) -> list[Example]:
        searcher = survey.searcher
        pairs = (
            (s, r)
            for r in searcher.roles
            if r.account in self._accounts
            for s in subjects
            if s.caller.account != r.account
        )
        for subject, role in pairs:
            try:
                searcher.solver.deadline.check()
                formula = searcher.assuming(subject, role).allowed & equals(RESOURCE, role.arn)
                if (solution := searcher.solve(subject, "sts:AssumeRole", formula)) is not None:
                    return [searcher.example(subject, "sts:AssumeRole", solution)]
            except Unsettled as error:
                survey.doubts.append(Doubt(subject.label, f"assuming {role.arn}", str(error)))
                break
        return []


class _Bound(Survey):
    """Of the requests that one rule is about."""

    def __init__(self, searcher: Searcher, rule: Rule) -> None:
        super().__init__(searcher)
        self._rule = rule

    def also_matters(self, subject: Subject, place: Place) -> tuple[object, tuple[Policy, ...]]:
        return self._rule.binds(subject, place), self._rule.policies

    def asked(self, subject: Subject, action: str, place: Place) -> Formula:
        circumstances = self._rule.circumstances(self.searcher.encoder(subject, action, place))
        return all_of([super().asked(subject, action, place), self._rule.binds(subject, place), circumstances])


def _is_named(subject: Subject, arn: str) -> Formula:
    return constant(arn in subject.caller.names) | any_of(one.holds for one in subject.memberships if arn in one.names)


def _check_context(context: dict[str, list[str]], now: float) -> None:
    """A rule about a value that no request has would hold for want of anything to break it."""
    solver = Solver(Deadline(lambda: 0, 0))
    for key, values in context.items():
        found = request_key(key.lower(), int(now))
        for value in values if found and found.unknown.fewest is None else ():
            with contextlib.suppress(Unsettled):
                if found and solver.solve(match(found.unknown, value, "plain", found.view)) is None:
                    raise ValueError(f"no request has {value!r} as its {key}; for a range, use unless")


def _policy(block: object, **naming: object) -> Policy:
    statement = {"Effect": "Allow", "Action": "*", "Resource": "*", "Condition": block}
    return compile_policy(Document({"Statement": statement | naming}), "bucket" if naming else "identity", "the rule")
