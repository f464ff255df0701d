"""Everyone who can do something somewhere."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

from s3guard.analysis.explanation import located
from s3guard.analysis.inquiry import action_named
from s3guard.identity.entities import Bucket
from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.patterns import STAR, glob_matcher, to_glob
from s3guard.policy.principal_element import Dialect
from s3guard.policy.statements import Policy, Statement
from s3guard.proof.atoms import Judge, Unknown, equals, present
from s3guard.proof.encoding import Verdict
from s3guard.proof.formulas import FALSE, Formula, any_of
from s3guard.proof.grouping import alike_actions, grouped, likeness, policies_held
from s3guard.proof.limits import OutOfTime, Unsettled
from s3guard.proof.requests import BY_OBJECT_ACL, S3, is_possible, request_key
from s3guard.proof.searching import Example, Place, Searcher, level_of, served_actions
from s3guard.proof.solver import Solution
from s3guard.proof.subjects import USERNAME, Subject, renamed
from s3guard.s3.call import Call
from s3guard.s3.errors import S3Error
from s3guard.s3.operations import BY_NAME
from s3guard.s3.permissions import permissions
from s3guard.s3.values import Target, check_bucket

# Replacing is s3:PutObject together with s3:PutOverwriteObject. A lifecycle rule deletes too.
WORDS = {
    "read": ["s3:GetObject", "s3:GetObjectVersion"],
    "list": ["s3:ListBucket", "s3:ListBucketVersions"],
    "write": ["s3:PutObject"],
    "replace": [OVERWRITE],
    "delete": ["s3:DeleteObject", "s3:DeleteObjectVersion", "s3:PutLifecycleConfiguration"],
}


def actions_named(text: str, dialect: Dialect) -> list[str]:
    """A word, an operation, an action, or a pattern of actions. Raises ValueError."""
    if text.lower() in WORDS:
        return WORDS[text.lower()]
    if operation := next((op for name, op in BY_NAME.items() if name.lower() == text.lower() and op.actions), None):
        targets = [Target("x", "x", version) for version in (None, "v")[: 1 + bool(operation.version_actions)]]
        return list(dict.fromkeys(permissions(Call(operation, one, {}, {}), dialect)[-1].action for one in targets))
    if found := [name for name in served_actions() if glob_matcher(to_glob(text.lower()))(name.lower())]:
        return found
    action = action_named(text).name
    if not action.startswith("s3:"):
        raise ValueError(f"{text!r} is no action of S3")
    return [action]


def path_named(text: str) -> tuple[str, str]:
    """Patterns for buckets and for keys. Raises ValueError."""
    bucket, _, key = text.removeprefix("s3://").removeprefix(S3).partition("/")
    try:
        check_bucket(bucket) if not {"*", "?"} & {*bucket} else None
    except S3Error as error:
        raise ValueError(f"{text!r} is not s3://BUCKET/PATTERN. {error.message}") from None
    if key.endswith("/"):
        key += "*"
    return to_glob(bucket), to_glob(key) or STAR


class Access(NamedTuple):
    """Callers who are alike, and what they can do in one place."""

    subjects: list[Subject]
    actions: list[str]
    place: Place
    verdict: Verdict
    asked: Formula  # the requests that the question is about
    solution: Solution
    solved_for: Subject  # the first of them, or one with any name


class Doubt(NamedTuple):
    who: str
    what: str
    reason: str


class Survey:
    def __init__(self, searcher: Searcher) -> None:
        self.searcher, self.doubts = searcher, list[Doubt]()

    def asked(self, subject: Subject, action: str, place: Place) -> Formula:
        """For a listing, a pattern of keys is one of prefixes."""
        within = place.resource(level_of(action))[1]
        prefix = request_key("s3:prefix", 0)
        if prefix and place.keys != STAR and is_possible("s3:prefix", action, True):
            return within & reveals(prefix.unknown, place.keys)
        return within

    def also_matters(self, subject: Subject, place: Place) -> tuple[object, tuple[Policy, ...]]:
        """What else `asked` depends on: something about the caller, and the conditions of these policies."""
        return None, ()

    def accesses(
        self, subjects: Sequence[Subject], actions: Sequence[str], places: Iterable[Place]
    ) -> Iterator[Access]:
        """What cannot be settled is added to `doubts`."""
        searcher, everywhere = self.searcher, [name for name in actions if level_of(name) == "service"]
        try:
            for number, place in enumerate(places):
                here = tuple(name for name in actions if name not in everywhere or not number)
                shared, bucket = searcher.naming_policies([place]), searcher.snapshot.bucket(place.bucket or "-")
                marks = ((subject, *self.also_matters(subject, place)) for subject in subjects)
                sorts = (((mark, likeness(s, (*shared, *more), but_for_its_name=True)), s) for s, mark, more in marks)
                for alike in grouped(sorts):
                    policies = (*shared, *policies_held(alike[0]), *self.also_matters(alike[0], place)[1])
                    for same in alike_actions(here, policies, bool(bucket and bucket.honours_acls)):
                        yield from self._of_any_name(alike, same, place, policies)
        except OutOfTime as error:
            self.doubts.append(Doubt("the rest", ", ".join(actions[:3]), str(error)))

    def _of_any_name(
        self, alike: list[Subject], actions: list[str], place: Place, policies: tuple[Policy, ...]
    ) -> Iterator[Access]:
        """It is solved once for users who differ in their name alone, and again for each whom that does not fit."""
        left = grouped((likeness(one, policies), one) for one in alike) if len(alike) > 1 else [alike]
        if len(left) > 1:
            doubts = len(self.doubts)
            if found := self._access(replace(alike[0], any_name=True), alike, actions, place):
                wanted = found.asked & found.verdict.allowed
                fits = [Judge(renamed(found.solution, same[0])).holds(wanted) for same in left]
                if fitting := [one for same in compress(left, fits) for one in same]:
                    yield found._replace(subjects=fitting)
                left = [same for same, fit in zip(left, fits, strict=True) if not fit]
            elif len(self.doubts) == doubts:
                return
            del self.doubts[doubts:]
        yield from filter(None, (self._access(same[0], same, actions, place) for same in left))

    def _access(self, subject: Subject, alike: list[Subject], actions: list[str], place: Place) -> Access | None:
        searcher, action = self.searcher, actions[0]
        searcher.solver.deadline.check()
        taken = searcher.snapshot.get(Bucket, "", place.bucket or "-") if action == "s3:CreateBucket" else None
        if taken and taken.account != subject.caller.account:
            return None
        try:
            verdict = (
                searcher.replacing(subject, place) if action == OVERWRITE else searcher.verdict(subject, action, place)
            )
            if verdict.granted is FALSE:
                return None
            asked = self.asked(subject, action, place)
            solution = searcher.solve(subject, action, asked & verdict.allowed)
        except OutOfTime:
            raise
        except Unsettled as error:
            self.doubts.append(Doubt(subject.label, f"{action} in {place.words}", str(error)))
            return None
        return None if solution is None else Access(alike, actions, place, verdict, asked, solution, subject)

    def example(self, access: Access, subject: Subject) -> Example | None:
        try:
            solution = access.solution
            if access.solved_for.any_name:
                solution = renamed(solution, subject) | {USERNAME: None}
            return self.searcher.example(subject, access.actions[0], solution)
        except Unsettled as error:
            self.doubts.append(Doubt(subject.label, f"{access.actions[0]} in {access.place.words}", str(error)))
            return None

    def can(self, access: Access, formula: Formula) -> bool:
        """In doubt, it can: this only chooses which statements to show."""
        try:
            return self.searcher.solve(access.solved_for, access.actions[0], access.asked & formula) is not None
        except Unsettled:
            return True

    def always(self, access: Access) -> list[bool]:
        """For each caller, whether it can on all that was asked about."""
        refused = access.asked & ~present(BY_OBJECT_ACL) & ~access.verdict.allowed
        try:
            found = self.searcher.solve(access.solved_for, access.actions[0], refused)
        except Unsettled:
            return [False] * len(access.subjects)
        if found is None or not access.solved_for.any_name:
            return [found is None] * len(access.subjects)
        return [
            not Judge(renamed(found, one)).holds(refused)
            and not self.can(access, refused & equals(USERNAME, one.caller.keys[USERNAME.name][0]))
            for one in access.subjects
        ]

    def entries(self, access: Access) -> list[dict[str, Any]]:
        verdict = access.verdict
        single = len(verdict.statements) == 1 and not verdict.statements[0][0].deny
        shown = [
            described(statement)
            for statement, formula in verdict.statements
            if single or self.can(access, formula & (verdict.granted if statement.deny else verdict.allowed))
        ]
        return [
            {
                "who": subject.label,
                "principal": subject.caller.arn,
                "actions": access.actions,
                "bucket": access.place.bucket,
                "always": always,
                "statements": shown,
                "supposing": example.suppositions,
                "request": example.request(self.searcher.snapshot.rules.dialect),
                "explain": example.arguments,
            }
            for subject, always in zip(access.subjects, self.always(access), strict=True)
            if (example := self.example(access, subject))
        ]


def reveals(prefix: Unknown, keys: str) -> Formula:
    """A listing with this prefix can show such a key. With a delimiter it may not, which is left aside."""
    head = keys.partition(STAR)[0]
    above = [equals(prefix, head[:length]) for length in range(len(head) + 1)]
    return any_of([~present(prefix), equals(prefix, head + STAR if STAR in keys else head), *above])


def described(statement: Statement) -> dict[str, Any]:
    written = statement.document.value
    parts = {name.lower(): written[name] for name in ("Resource", "NotResource", "Condition") if name in written}
    return located(statement) | ({} if statement.kind == "acl" else parts)
