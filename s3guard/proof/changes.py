"""What becomes allowed and refused from one configuration to another."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from functools import partial
from itertools import product
from typing import Any

from s3guard.analysis.inquiry import ON_A_ROLE
from s3guard.analysis.unmatched.served import administrative_actions
from s3guard.identity.entities import Account, Bucket, Provider, Role
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.patterns import STAR
from s3guard.policy.statements import Policy
from s3guard.proof.atoms import Judge, equals
from s3guard.proof.differences import Report, differences
from s3guard.proof.encoding import REFUSED, Verdict
from s3guard.proof.formulas import FALSE, TRUE, Formula, any_of
from s3guard.proof.grouping import alike_actions, grouped, keys_read_by, likeness, policies_held
from s3guard.proof.limits import Deadline, OutOfTime, Unsettled
from s3guard.proof.requests import RESOURCE
from s3guard.proof.searching import Place, Searcher, inquiry_of, level_of, places_in, served_actions
from s3guard.proof.solver import Solution, Solver
from s3guard.proof.subjects import Subject, outsiders

_WITH_A_TOKEN = "sts:AssumeRoleWithWebIdentity"

Pair = tuple[Subject | None, Subject | None]
Ask = Callable[[Searcher, Subject], Verdict]


def _text(policy: Policy | None) -> object:
    """Each load compiles a policy anew."""
    return policy and (policy.kind, [statement.document.value for statement in policy.statements], _variables(policy))


def _variables(policy: Policy) -> list[object]:
    return [sorted(keys_read_by(statement)) for statement in policy.statements]  # which Version can turn off


def _outline(subject: Subject | None) -> object:
    if subject is None:
        return None
    caller, claimed = subject.caller, [(one.holds, one.names, len(one.policies)) for one in subject.memberships]
    trust = _text(subject.role.trust_policy) if subject.role else None
    return (
        caller.names,
        caller.user,
        caller.keys,
        [*map(_text, policies_held(subject))],
        claimed,
        subject.issuers,
        trust,
    )


class Comparison:
    def __init__(self, old: Snapshot, new: Snapshot, now: float, deadline: Deadline) -> None:
        solver = Solver(deadline)
        self._sides = Searcher(old, now, deadline, solver), Searcher(new, now, deadline, solver)
        self._snapshots, self._report, self._deadline = (old, new), Report(), deadline
        rules = [(r.dialect, r.region, r.lists_reachable, [*map(_text, r.guardrails)]) for r in (old.rules, new.rules)]
        self._rules_differ = rules[0] != rules[1]

    def run(self, only: str | None = None, names: str = STAR) -> dict[str, Any]:
        """With `only`, just that account's callers and outsiders count, and only its buckets with these names."""
        try:
            places = [one for one in places_in(self._snapshots, names) if only is None or self._is_of(one, only)]
            pairs = self._pairs(places, only)
            changed = [pair for pair in pairs if self._rules_differ or _outline(pair[0]) != _outline(pair[1])]
            for place in places:
                self._in_place(place, pairs if self._differs(place) else changed, place is places[-1] and not only)
            if only is None:
                self._roles(pairs, changed)
                self._administration(pairs, changed)
        except OutOfTime as error:
            self._report.doubt("the rest", error)
        return self._report.result()

    def _pairs(self, places: list[Place], only: str | None) -> list[Pair]:
        policies = [policy for side in self._sides for policy in side.naming_policies(places)]
        if only is None:
            policies += [role.trust_policy for side in self._sides for role in side.roles]
            policies += [one.compiled for each in self._snapshots for one in each.accounts if one.compiled]
        old, new = (
            {(s.who, s.token): s for s in side.subjects(policies, keys=True, only=only)} for side in self._sides
        )
        pairs: list[Pair] = [(one, one) for one in outsiders()]
        for who, token in old | new:
            pair = old.get((who, token)), new.get((who, token))
            if who.startswith("key:"):  # which may have no policy in the other. One that comes or goes is its user's.
                pair = pair[0] or self._sides[0].with_key(who[4:]), pair[1] or self._sides[1].with_key(who[4:])
            pairs += [pair] * (None not in pair or not who.startswith("key:"))
        return pairs

    def _is_of(self, place: Place, account: str) -> bool:
        return {one.account for each in self._snapshots if (one := each.bucket(place.bucket or "-"))} == {account}

    def _differs(self, place: Place) -> bool:
        buckets = [each.bucket(place.bucket or "-") for each in self._snapshots]
        old, new = (b and (b.account, _text(b.compiled), b.honours_acls, b.acl, b.public_access) for b in buckets)
        return old != new

    def _is_taken(self, place: Place, subject: Subject) -> bool:
        records = (each.get(Bucket, "", place.bucket or "-") for each in self._snapshots)
        return all(one and one.account != subject.caller.account for one in records)

    def _in_place(self, place: Place, pairs: list[Pair], with_service: bool) -> None:
        shared = [policy for side in self._sides for policy in side.naming_policies([place])]
        has_acls = any(one.honours_acls for each in self._snapshots if (one := each.bucket(place.bucket or "-")))
        actions = tuple(action for action in served_actions() if with_service or level_of(action) != "service")
        for alike in grouped((tuple(one and likeness(one, shared) for one in pair), pair) for pair in pairs):
            policies = (*shared, *(policy for one in alike[0] if one for policy in policies_held(one)))
            for same in alike_actions(actions, policies, has_acls):
                action, level = same[0], level_of(same[0])
                if action == "s3:CreateBucket" and self._is_taken(place, _either(alike[0])):
                    continue

                def ask(side: Searcher, subject: Subject, action: str = action) -> Verdict:
                    return (
                        side.replacing(subject, place) if action == OVERWRITE else side.verdict(subject, action, place)
                    )

                self._compare(alike, same, "" if level == "service" else place.words, place.resource(level)[1], ask)

    def _roles(self, pairs: list[Pair], changed: list[Pair]) -> None:
        old, new = ({role.arn: role for role in side.roles} for side in self._sides)
        for arn in old | new:
            roles = dict(zip(self._sides, (old.get(arn), new.get(arn)), strict=True))
            before, after = (_text(role.trust_policy) if role else None for role in roles.values())
            for action, pair in product(ON_A_ROLE, changed if before == after else pairs):
                self._compare([pair], [action], arn, equals(RESOURCE, arn), partial(_assuming, roles, action))
            before, after = (_for_tokens(side.snapshot, role) for side, role in roles.items())
            if before != after:
                self._report.doubt(arn, "what decides who may assume it with an issuer's token has changed")

    def _administration(self, pairs: list[Pair], changed: list[Pair]) -> None:
        """Under each of a call's two names by itself, as `explain` does."""
        anew = set(map(id, changed))
        for pair in pairs:
            account = _either(pair).caller.account or ""
            own = [found.compiled if (found := each.get(Account, account)) else None for each in self._snapshots]
            if account and (id(pair) in anew or _text(own[0]) != _text(own[1])):
                shared = [*filter(None, own), *(policy for each in self._snapshots for policy in each.rules.guardrails)]
                self._administration_by(
                    pair, (*shared, *(policy for one in pair if one for policy in policies_held(one)))
                )

    def _administration_by(self, pair: Pair, policies: Sequence[Policy]) -> None:
        account, known = _either(pair).caller.account or "", administrative_actions()
        dialects = [each.rules.dialect for each in self._snapshots]

        def sort(action: str) -> object:
            about = (s for policy in policies for s in policy.statements_for(action))
            counting = tuple((s, *(s.counts_for(action.lower(), dialect) for dialect in dialects)) for s in about)
            return counting, known[action], "AccountPolicy" in action

        grants, lifted = False, []
        for same in grouped((sort(action), action) for action in known):
            within = any_of(equals(RESOURCE, glob.replace("ACCOUNT", account)) for glob in known[same[0]])
            verdicts = self._compare([pair], same, "its account", within, partial(_administering, same[0]))
            grants |= any(verdict.granted is not FALSE for verdict in verdicts)
            if verdicts and verdicts[0].denied is not verdicts[1].denied and all(v.granted is FALSE for v in verdicts):
                lifted += same
        if grants and lifted and None not in pair:
            reason = (
                "a Deny has changed under one name of these calls, and an Allow under their other name may depend on it"
            )
            self._report.doubt(f"{_either(pair).label}: {', '.join(lifted[:5])}", reason)

    def _compare(self, alike: list[Pair], actions: list[str], place: str, within: Formula, ask: Ask) -> list[Verdict]:
        self._deadline.check()
        action, subject = actions[0], _either(alike[0])
        try:
            verdicts = [
                _of(one, ask(side, one)) if one else REFUSED for side, one in zip(self._sides, alike[0], strict=True)
            ]
            unbound = replace(subject, given=TRUE)
            for direction, statement, solution in differences(
                verdicts[0], verdicts[1], lambda f: self._sides[1].solve(unbound, action, f & within)
            ):
                if statement and (statement.kind, statement.policy) == ("acl", "upload"):
                    continue  # that only follows from who may write, which is told by itself
                for pair in alike:
                    example = partial(self._example, pair, action, solution, direction == "newly_allowed")
                    self._report.add((direction, statement, place), _either(pair).label, actions, example)
        except OutOfTime:
            raise
        except Unsettled as error:
            self._report.doubt(f"{subject.label}: {action} in {place or 'its account'}", error)
            return []
        return verdicts

    def _example(self, pair: Pair, action: str, solution: Solution, gained: bool) -> dict[str, Any]:
        """It is confirmed in both, except where the caller does not exist."""
        inquiry = inquiry_of(_either(pair), action, solution)
        allowing, refusing = self._sides[::-1] if gained else self._sides
        example = allowing.confirmed(inquiry, True)
        if (other := pair[not gained]) and Judge(solution).holds(other.given):
            refusing.confirmed(inquiry, False)
        request = example.request(allowing.snapshot.rules.dialect)
        return {"request": request, "explain": example.arguments, "supposing": example.suppositions}


def _assuming(roles: dict[Searcher, Role | None], action: str, side: Searcher, subject: Subject) -> Verdict:
    return side.assuming(subject, role, action) if (role := roles[side]) else REFUSED


def _for_tokens(snapshot: Snapshot, role: Role | None) -> object:
    """None if no token can get the role."""
    providers = snapshot.all(Provider, role.account) if role else []
    if not (role and providers and role.trust_policy.statements_for(_WITH_A_TOKEN)):
        return None
    policies, actions = (role.trust_policy, *snapshot.rules.guardrails), (_WITH_A_TOKEN, *ON_A_ROLE[1:])
    statements = [s.document.value for policy in policies for one in actions for s in policy.statements_for(one)]
    return statements, [*map(astuple, providers)], snapshot.rules.issuers, snapshot.rules.name_claims


def _administering(action: str, side: Searcher, subject: Subject) -> Verdict:
    return side.administering(subject, action)


def _of(subject: Subject, verdict: Verdict) -> Verdict:
    return verdict._replace(granted=verdict.granted & subject.given)


def _either(pair: Pair) -> Subject:
    return next(one for one in reversed(pair) if one)
