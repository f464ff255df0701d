"""The requests that a configuration allows, as formulas, and examples that the real authorizer has confirmed."""

import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

from s3guard.access.acls import OF_THE_INITIATOR, as_initiator
from s3guard.access.context import CallerContext, Circumstances
from s3guard.access.hearing import needs_a_signature
from s3guard.access.questions import admin_questions, is_for_owner_only, question_for, trust_question
from s3guard.analysis.inquiry import Inquiry, investigate, operation_for
from s3guard.analysis.people import STRANGER
from s3guard.identity.entities import AccessKey, Bucket, Role
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.authorizer import Question
from s3guard.policy.catalog import ACTIONS, OVERWRITE, condition_key
from s3guard.policy.context import FactNeeded, Values
from s3guard.policy.patterns import ONE, STAR
from s3guard.policy.statements import Policy, Statement
from s3guard.proof.atoms import Unknown, as_seconds, equals, present
from s3guard.proof.automata import head_of, is_literal, matches
from s3guard.proof.encoding import REFUSED, Encoder, Keys, Open, Resource, Verdict
from s3guard.proof.formulas import FALSE, TRUE, Formula, all_of, any_of
from s3guard.proof.limits import Deadline, Unsettled
from s3guard.proof.requests import (
    BUCKET_NAME,
    BY_INITIATOR,
    BY_OBJECT_ACL,
    OPERATION,
    RESOURCE,
    S3,
    WITH_A_NEW_OBJECT,
    WITH_THE_OBJECT,
    is_possible,
    operations_of,
    realistic,
    request_key,
)
from s3guard.proof.solver import Solution, Solver
from s3guard.proof.subjects import Everyone, Subject, claimed_groups
from s3guard.s3.acl import ALL_USERS
from s3guard.s3.call import Call
from s3guard.s3.operations import BY_NAME
from s3guard.s3.permissions import Permission
from s3guard.s3.values import Target

_UNRECORDED = "-"  # no bucket can have this name


def level_of(action: str) -> str:
    return operation_for(action).level


def served_actions() -> list[str]:
    """The usual ones first, since they make the best examples."""
    usual = ["s3:GetObject", "s3:PutObject", "s3:DeleteObject", "s3:ListBucket"]
    return list(dict.fromkeys(usual + [one.name for one in ACTIONS.values() if operations_of(one.name)]))


class Place(NamedTuple):
    """One bucket, or those that have no record, and some of the keys there."""

    bucket: str | None
    keys: str = STAR
    names: str = STAR  # of buckets that have no record
    others: tuple[str, ...] = ()  # the names that do

    @property
    def words(self) -> str:
        return self.bucket or "buckets that have no record"

    @cache  # noqa: B019
    def resource(self, level: str) -> tuple[Resource, Formula]:
        if level == "service":
            return Resource(RESOURCE, f"{S3}*", True), equals(RESOURCE, f"{S3}*")
        tail = "" if level == "bucket" else f"/{ONE}{STAR}"
        if self.bucket:
            glob = f"{S3}{self.bucket}" + (f"/{self.keys}" if tail else "")
            within = equals(RESOURCE, glob) & ~equals(RESOURCE, f"{S3}{self.bucket}/")
            return Resource(RESOURCE, head_of(glob), is_literal(glob)), within
        shaped = [f"{S3}{BUCKET_NAME}{tail}", f"{S3}{self.names}" + (f"/{self.keys}" if tail else "")]
        elsewhere = (~equals(RESOURCE, f"{S3}{name}" + f"/{STAR}" * bool(tail)) for name in self.others)
        return Resource(RESOURCE, S3 + head_of(self.names)), all_of(
            [*(equals(RESOURCE, g) for g in shaped), *elsewhere]
        )


def places_in(snapshots: Sequence[Snapshot], names: str = STAR, keys: str = STAR) -> list[Place]:
    if is_literal(names):
        return [Place(names, keys)]
    every = {one.name for each in snapshots for account in each.accounts for one in each.all(Bucket, account.account)}
    recorded = tuple(sorted(name for name in every if matches(names, name)))
    return [*(Place(name, keys) for name in recorded), Place(None, keys, names, recorded)]


class Example(NamedTuple):
    inquiry: Inquiry
    explanation: dict[str, Any]

    @property
    def suppositions(self) -> list[str]:
        """What it takes for granted about an object or an upload, which no policy says."""
        inquiry = self.inquiry
        tags = [
            f"the object has the tag {key.partition('/')[2]}={values[0]}"
            for key, values in inquiry.context.items()
            if key.lower().startswith("s3:existingobjecttag/")
        ]
        return tags + [BY_OBJECT_ACL.name] * inquiry.granted + [BY_INITIATOR.name] * inquiry.initiator

    def request(self, dialect: str) -> dict[str, Any]:
        """In the form of `explain --batch`."""
        [first, *_], context = self.explanation["permissions"], self.inquiry.context
        named = {"dialect": dialect, "principal": self.explanation["principal"], "action": first["action"]}
        named |= {"resource": first["resource"], "resource_account": first["owner"] or "0"}
        return named | {"context": {key: values[0] if len(values) == 1 else values for key, values in context.items()}}

    @property
    def arguments(self) -> list[str]:
        """For `s3guard explain`."""
        inquiry = self.inquiry
        words = ["--user", inquiry.who, "--operation" if ":" not in inquiry.what else "--action", inquiry.what]
        for key, values in inquiry.context.items():
            words += (word for value in values for word in ("--context", f"{key}={value}"))
        words += (word for name, value in inquiry.headers.items() for word in ("--header", f"{name}={value}"))
        if token := inquiry.token:
            words += ["--token-user", token.user] if token.user else ["--token"]
            words += (word for group in token.groups for word in ("--token-group", group))
        words += (f"--{name}" for name in ("exists", "initiator", "granted") if getattr(inquiry, name))
        return words + [inquiry.where] * bool(inquiry.where)

    @property
    def command(self) -> str:
        return shlex.join(self.arguments)


class Searcher:
    def __init__(self, snapshot: Snapshot, now: float, deadline: Deadline, solver: Solver | None = None) -> None:
        self.snapshot, self.now, self.solver = snapshot, now, solver or Solver(deadline)

    @cached_property
    def roles(self) -> list[Role]:
        return [role for account in self.snapshot.accounts for role in self.snapshot.all(Role, account.account)]

    def naming_policies(self, places: Iterable[Place]) -> list[Policy]:
        buckets = (self.snapshot.bucket(place.bucket or _UNRECORDED) for place in places)
        return [*self.snapshot.rules.guardrails, *(one.compiled for one in buckets if one and one.compiled)]

    def subjects(self, policies: Iterable[Policy], *, keys: bool = False, only: str | None = None) -> Iterator[Subject]:
        everyone = Everyone(self.snapshot, policies, self.now)
        for account in self.snapshot.accounts:
            if only in (None, account.account):
                yield from everyone.of(account, keys=keys)

    def with_key(self, name: str) -> Subject | None:
        return Everyone(self.snapshot, (), self.now).with_key(self.snapshot.get(AccessKey, "", name))

    def keys(self, subject: Subject, action: str, fixed: Callable[[str], Values | None]) -> Keys:
        now, signed = int(self.now), subject.caller.account is not None

        def read(key: str) -> Open | Values | None:
            if unknown := subject.open_key(key):
                return Open(unknown)
            if (found := request_key(key, now)) is None:
                return fixed(key)
            return found if is_possible(key, action, signed) else None

        return read

    def encoder(self, subject: Subject, action: str, place: Place) -> Encoder:
        bucket, level = self.snapshot.bucket(place.bucket or _UNRECORDED), level_of(action)
        is_own = level == "service" or action == "s3:CreateBucket"
        owner = subject.caller.account if is_own else bucket.account if bucket else None
        fixed = CallerContext(subject.caller, Circumstances(self.now), owner, self.snapshot.rules.region)
        return Encoder(self.keys(subject, action, fixed), place.resource(level)[0])

    def verdict(self, subject: Subject, action: str, place: Place) -> Verdict:
        """About resources in the place. It says nothing of whether a resource is there."""
        operation, caller = operation_for(action), subject.caller
        target = Target(
            "" if operation.level == "service" else place.bucket or _UNRECORDED, "x" * (operation.level == "object")
        )
        circumstances = Circumstances(self.now)
        question = question_for(
            self.snapshot, caller, circumstances, Call(operation, target, {}, {}), Permission(action, target)
        )
        if is_for_owner_only(question) or question.owner == STRANGER:  # whose own buckets are none of ours
            return REFUSED
        encoder, grants = self.encoder(subject, action, place), _grants(question, circumstances)
        if action in OF_THE_INITIATOR:
            could_begin = self._could_begin(subject, place, encoder)
            grants = [(grant, when if when is TRUE else when & could_begin) for grant, when in grants]
        elif action in WITH_A_NEW_OBJECT:
            new = Call(BY_NAME["PutObject"], target, {}, {})
            asked = question_for(self.snapshot, caller, circumstances, new, Permission(action, target))
            grants += [(grant, present(WITH_THE_OBJECT)) for grant in (asked.acl() if asked.acl else ())]
        verdict = encoder.verdict(question, subject.memberships, grants)
        if operation.level == "service" and self.snapshot.rules.lists_reachable and caller.account:
            return verdict._replace(granted=TRUE)
        barred = [
            name for name in operations_of(action) if not caller.account and needs_a_signature(name, question.dialect)
        ]
        if barred and OPERATION in {atom.unknown for atom in verdict.allowed.atoms()}:
            return verdict._replace(granted=verdict.granted & ~any_of(equals(OPERATION, name) for name in barred))
        return verdict

    def _could_begin(self, subject: Subject, place: Place, encoder: Encoder) -> Formula:
        """The keys at which it may have begun an upload. For a root, so may anyone in its account."""
        writing, account = self.verdict(subject, "s3:PutObject", place), subject.caller.account or ""
        if writing.granted is TRUE:
            return TRUE
        own = [one for one, _ in writing.statements if not one.deny] if writing.granted is not FALSE else []
        bucket = self.snapshot.bucket(place.bucket or _UNRECORDED)
        marks = ("*", account, f":{self.snapshot.account_name(account)}:")
        theirs = [
            one
            for one in (bucket.compiled.statements_for("s3:PutObject") if bucket and bucket.compiled else ())
            if subject.caller.root and not one.deny and one.principals
            if one.principals.negated or any(mark in who.name for who in one.principals.listed for mark in marks)
        ]
        anywhere = any(template.variables for one in theirs if one.resources for template in one.resources.templates)
        return TRUE if anywhere else any_of(map(encoder.resource, own + theirs))

    def replacing(self, subject: Subject, place: Place) -> Verdict:
        writing, again = (self.verdict(subject, action, place) for action in ("s3:PutObject", OVERWRITE))
        return Verdict(writing.granted, writing.denied | again.denied, writing.statements + again.statements)

    def administering(self, subject: Subject, action: str, resource: str | None = None) -> Verdict:
        """Under one of a call's two names. With no resource, on all of them."""
        [question] = admin_questions(
            self.snapshot, subject.caller, Circumstances(self.now), [(action, resource or "")], {}
        )
        return self.apart_from_s3(subject, question)

    def assuming(self, subject: Subject, role: Role, action: str = "sts:AssumeRole") -> Verdict:
        question = trust_question(self.snapshot, subject.caller, Circumstances(self.now), action, role.arn, role, {})
        return (
            REFUSED
            if subject.caller.key_policy or not subject.caller.account
            else self.apart_from_s3(subject, question)
        )

    def apart_from_s3(self, subject: Subject, question: Question) -> Verdict:
        def fixed(key: str) -> Any:
            service = "sts:" if question.action.startswith("sts:") else "iam:"
            return question.context(key) or (Open(Unknown(key)) if key.startswith(service) else None)

        resource = Resource(RESOURCE, question.resource, bool(question.resource))
        return Encoder(self.keys(subject, question.action, fixed), resource).verdict(question, subject.memberships)

    def solve(self, subject: Subject, action: str, formula: Formula) -> Solution | None:
        """If it can, the request supposes nothing about an object's ACL or an upload. Raises Unsettled."""
        if (formula := formula & subject.given) is FALSE:
            return None
        unknowns = {one: None for atom in formula.atoms() for one in (atom.unknown, *atom.variables)}
        formula &= realistic(unknowns, action, subject.caller.account is not None)
        plainly = [~present(one) for one in (BY_OBJECT_ACL, BY_INITIATOR, WITH_THE_OBJECT) if one in unknowns]
        found = self.solver.solve(all_of([formula, *plainly]))
        return found if found is not None or not plainly else self.solver.solve(formula)

    def example(self, subject: Subject, action: str, solution: Solution, allowed: bool = True) -> Example:
        """Raises Unsettled unless the authorizer answers as the formula did."""
        return self.confirmed(inquiry_of(subject, action, solution), allowed)

    def confirmed(self, inquiry: Inquiry, allowed: bool) -> Example:
        try:
            explanation = investigate(self.snapshot, inquiry, self.now, briefly=True)
        except ValueError as error:
            raise Unsettled(f"the example that was found is no real request: {error}") from None
        if explanation["allowed"] != allowed:
            why = explanation["obstacle"] or "the authorizer decides otherwise"
            raise Unsettled(f"the example that was found does not hold, because {why}: {Example(inquiry, {}).command}")
        return Example(inquiry, explanation)


def inquiry_of(subject: Subject, action: str, solution: Solution) -> Inquiry:
    context, given = {}, [unknown for unknown, value in solution.items() if value is not None]
    for unknown in given:
        if ":" in unknown.name and " " not in unknown.name.partition("/")[0]:
            known, value = condition_key(unknown.name), solution[unknown]
            name = known.name + unknown.name[len(known.name) :] if known else unknown.name
            context[name] = [value] if isinstance(value, str) else list(value or ())
    if "aws:CurrentTime" in context:
        context["aws:EpochTime"] = [as_seconds(context["aws:CurrentTime"][0])]
    if sources := context.get("s3:x-amz-copy-source"):  # a request has one, in both spellings
        context["s3:x-amz-copy-source"] = [plain := sources[0].lstrip("/"), f"/{plain}"]
    headers = WITH_A_NEW_OBJECT[action] if WITH_THE_OBJECT in given else {}
    resource, replacing = str(solution[RESOURCE]), action == OVERWRITE
    where = (
        "" if resource == f"{S3}*" else f"s3://{resource.removeprefix(S3)}" if action.startswith("s3:") else resource
    )
    token = subject.token and subject.token._replace(groups=tuple(claimed_groups(given)))
    supposed: dict[str, Any] = {
        "exists": replacing,
        "initiator": BY_INITIATOR in given,
        "granted": BY_OBJECT_ACL in given,
    }
    return Inquiry(
        subject.who, "PutObject" if replacing or headers else action, where, context, headers, token=token, **supposed
    )


def _grants(question: Question, circumstances: Circumstances) -> list[tuple[Statement, Formula]]:
    """An object's ACL can give no more than a grant to the caller's account and one to everyone would."""
    if question.acl is None:
        return []
    try:
        return [(grant, TRUE) for grant in question.acl()]
    except FactNeeded:
        everything = [[grantee, "FULL_CONTROL"] for grantee in (question.caller.account, ALL_USERS) if grantee]
        circumstances.facts = {"acl": everything, "upload": as_initiator(question.caller)}
        when = present(BY_INITIATOR if question.action in OF_THE_INITIATOR else BY_OBJECT_ACL)
        return [(grant, when) for grant in question.acl()]
