"""Who can get there: by assuming a role, making a key, or changing policies.

Each step is a real call, run on a copy of the snapshot by the handlers that serve IAM and STS. So every chain that is
shown works. The steps are those in `_Moves`, and others may exist.
"""

import contextlib
import json
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from s3guard.access.context import Circumstances
from s3guard.admin import IAM
from s3guard.admin.call import AdminCall
from s3guard.auth.sealing import Sealer
from s3guard.identity.callers import groups_of, user_caller
from s3guard.identity.entities import Account, Bucket, Entity, Group, Identity, ManagedPolicy, Role, User
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.authorizer import Question
from s3guard.policy.context import Values, fold_keys
from s3guard.policy.statements import Policy
from s3guard.proof.atoms import equals
from s3guard.proof.formulas import any_of
from s3guard.proof.grouping import policies_held
from s3guard.proof.limits import OutOfTime, Unsettled
from s3guard.proof.requests import RESOURCE
from s3guard.proof.searching import Place, Searcher, inquiry_of
from s3guard.proof.subjects import Everyone, Subject
from s3guard.proof.who_can import Doubt, Survey
from s3guard.s3.errors import S3Error

MAX_STEPS, MAX_TRIES, MAX_TARGETS = 5, 400, 20
_NEW = "made-for-this"
_EVERYTHING = json.dumps({"Statement": {"Effect": "Allow", "Action": "*", "Resource": "*"}})
_CHANGING = (
    *("AttachPolicy", "DetachPolicy", "CreatePolicy", "AddUserToGroups", "RemoveUserFromGroups", "AddAccessKey"),
    *("PutAccountPolicy", "UpdateRole", "CreateRole", "CreateUser", "RemovePermissionsBoundary"),
)
_UNDER_IAM = (
    *(f"{verb}{kind}Policy" for verb in ("Attach", "Detach", "Put", "Delete") for kind in ("User", "Group", "Role")),
    *("CreatePolicyVersion", "AddUserToGroup", "RemoveUserFromGroup", "CreateAccessKey", "PutAccountPolicy"),
    *(
        "UpdateAssumeRolePolicy",
        "CreateRole",
        "CreateUser",
        "DeleteUserPermissionsBoundary",
        "DeleteRolePermissionsBoundary",
    ),
)
_POWERS = [*(f"admin:{name}" for name in _CHANGING), *(f"iam:{name}" for name in _UNDER_IAM)]


class Position(NamedTuple):
    snapshot: Snapshot
    subject: Subject
    steps: tuple[str, ...]


class Climber:
    def __init__(self, searcher: Searcher, actions: list[str], place: Place, able: set[str], sealer: Sealer) -> None:
        """`able` has the ARNs of those who can already."""
        self._searcher, self._actions, self.place, self.able, self.sealer = searcher, actions, place, able, sealer
        self.first_snapshot, self.doubts = searcher.snapshot, list[Doubt]()

    def chains(self, subjects: list[Subject]) -> Iterator[tuple[Subject, tuple[str, ...]]]:
        """The shortest of each."""
        for subject in subjects:
            try:
                if subject.caller.account and subject.caller.arn not in self.able and (steps := self._chain(subject)):
                    yield subject, steps
            except OutOfTime as error:
                self.doubts.append(Doubt(f"{subject.label} and the rest", "getting there", str(error)))
                return

    def _chain(self, subject: Subject) -> tuple[str, ...] | None:
        waiting, tries = deque([Position(self._searcher.snapshot, subject, ())]), 0
        seen = {frozenset[str]()}
        while waiting and tries < MAX_TRIES:
            for new in _Moves(self, waiting.popleft()).all():
                if (done := frozenset(new.steps)) not in seen:
                    seen.add(done)
                    tries += 1
                    if self.has_arrived(new):
                        return new.steps
                    waiting += [new] * (len(new.steps) < MAX_STEPS)
        return None

    def searcher(self, snapshot: Snapshot) -> Searcher:
        self._searcher.solver.deadline.check()
        return Searcher(snapshot, self._searcher.now, self._searcher.solver.deadline, self._searcher.solver)

    def has_arrived(self, position: Position) -> bool:
        survey = Survey(self.searcher(position.snapshot))
        found = survey.accesses([position.subject], self._actions, [self.place])
        return any(
            (example := survey.example(access, position.subject)) and not example.inquiry.granted for access in found
        )


class _Moves:
    def __init__(self, climber: Climber, position: Position) -> None:
        self._climber, (self._snapshot, self._subject, self._steps) = climber, position
        self._searcher, self._caller = climber.searcher(position.snapshot), position.subject.caller
        self._account, self._able, self._place = self._caller.account or "", climber.able, climber.place

    def all(self) -> Iterator[Position]:
        yield from self._roles()
        yield from self._bucket()
        if self._caller.root or self._has_any_power():
            yield from self._keys()
            yield from self._own_policies()
            yield from self._new_ways_in()

    def _has_any_power(self) -> bool:
        own = self._snapshot.get(Account, self._account)
        policies = (*policies_held(self._subject), *((own.compiled,) if own and own.compiled else ()))
        return any(_grants_power(policy) for policy in policies if policy.name != "directory.own_keys")

    def _circumstances(self, names: list[Question]) -> dict[str, Values]:
        """In which a call with these two names is allowed."""
        with _in_doubt_not():
            verdicts = [self._searcher.apart_from_s3(self._subject, question) for question in names]
            allowed = any_of(one.granted for one in verdicts) & ~any_of(one.denied for one in verdicts)
            if solution := self._searcher.solve(self._subject, names[0].action, allowed):
                context = inquiry_of(self._subject, names[0].action, {RESOURCE: "", **solution}).context
                return fold_keys((key, values) for key, values in context.items() if not key.startswith("iam:"))
        return {}

    def _may(self, action: str, on: Role | Place) -> bool:
        searcher, subject = self._searcher, self._subject
        with _in_doubt_not():
            if isinstance(on, Role):
                formula = searcher.assuming(subject, on).allowed & equals(RESOURCE, on.arn)
            else:
                formula = searcher.verdict(subject, action, on).allowed & on.resource("bucket")[1]
            solution = searcher.solve(subject, action, formula)
            return solution is not None and bool(searcher.example(subject, action, solution))
        return False

    def _then(self, step: str, snapshot: Snapshot, arn: str | None = None) -> Iterator[Position]:
        """The same caller in the new snapshot, or another."""
        subject, arn = self._subject, arn or self._caller.arn
        account = snapshot.get(Account, arn.split(":")[4])
        if ":assumed-role/" in arn or ":role/" in arn:
            role = snapshot.get(
                Role, arn.split(":")[4], arn.split("/")[1] if "assumed" in arn else arn.rpartition("/")[2]
            )
            found = (
                Everyone(snapshot, (), self._searcher.now).sessions(account, role, []) if account and role else iter(())
            )
            subject = next(found, subject)
        elif user := snapshot.get(User, self._account, arn.rpartition("/")[2]):
            subject = Subject(user.arn, user_caller(snapshot, user), user.name)
        yield Position(snapshot, subject, (*self._steps, step))

    def _call(self, step: str, action: str, becoming: str | None = None, **parameters: str) -> Iterator[Position]:
        context: dict[str, Values] | None = None
        for _ in range(2):  # as it is, and then in circumstances that its conditions ask for
            circumstances = Circumstances(self._searcher.now, given=context)
            call = AdminCall(action, parameters, self._snapshot, self._caller, circumstances, self._climber.sealer)
            try:
                IAM[action](call)
            except S3Error as error:
                asked = [decided.question for decided in call.decided[-2:]]
                conditional = any(s.conditions for q in asked for p in q.policies for s in p.statements_for(q.action))
                if context or error.status != 403 or not conditional:
                    return
                if not (context := self._circumstances(asked)):
                    return
                continue
            changes = [(item.key, item) if isinstance(item, Entity) else (item, None) for item in call.changes]
            yield from self._then(step, self._snapshot.changed(self._snapshot.revision, changes), becoming)
            return

    def _roles(self) -> Iterator[Position]:
        for role in self._searcher.roles:
            if (step := f"assume the role {role.arn}") not in self._steps and self._may("sts:AssumeRole", role):
                yield from self._then(step, self._snapshot, role.arn)

    def _bucket(self) -> Iterator[Position]:
        bucket = self._snapshot.bucket(self._place.bucket) if self._place.bucket else None
        if bucket is None:
            return
        statement = {"Effect": "Allow", "Principal": {"AWS": self._caller.arn}, "Action": "s3:*"}
        policy = json.dumps({"Statement": statement | {"Resource": f"arn:aws:s3:::{bucket.name}*"}})
        ways: list[tuple[str, str, Bucket]] = []
        if not bucket.policy_declared:
            ways += [("s3:PutBucketPolicy", "rewrite the policy", replace(bucket, policy=policy, declared=False))]
            ways += [("s3:DeleteBucketPolicy", "delete the policy", replace(bucket, policy=None))] * bool(bucket.policy)
        if bucket.honours_acls and self._account != bucket.account:
            ways += [("s3:PutBucketAcl", "change the ACL", replace(bucket, acl=[[self._account, "FULL_CONTROL"]]))]
        for action, words, changed in ways:
            if self._may(action, self._place):
                snapshot = self._snapshot.changed(self._snapshot.revision, [(changed.key, changed)])
                yield from self._then(f"{words} of {bucket.name} ({action})", snapshot)

    def _keys(self) -> Iterator[Position]:
        users = [u for u in self._snapshot.all(User, self._account) if u.arn != self._caller.arn and u.is_usable]
        users.sort(key=lambda user: (user.arn not in self._able, user.name != _NEW))
        unchanged = self._climber.first_snapshot
        others = 0
        for user in users[: MAX_TARGETS * 50]:
            for position in self._call(f"make a key for {user.name}", "CreateAccessKey", user.arn, UserName=user.name):
                yield position
                if user.arn in self._able:
                    return
                if unchanged.get(User, user.account, user.name) is user and (others := others + 1) <= 3:
                    yield from self._grant_to(user)  # before the key is made

    def _own_policies(self) -> Iterator[Position]:
        user = self._snapshot.get(User, self._account, self._caller.user or "")
        own: list[Identity] = [
            *filter(
                None, [self._subject.role and self._snapshot.get(Role, self._account, self._subject.role.name), user]
            )
        ]
        for holder in (*own, *(groups_of(self._snapshot, user) if user else ())):
            yield from self._grant_to(holder)
            kind = holder.kind.title()
            who, whose = {f"{kind}Name": holder.name}, f"the {holder.kind} {holder.name}"
            for name in holder.policies:
                if policy := self._snapshot.get(ManagedPolicy, self._account, name):
                    new = {"PolicyArn": policy.arn, "PolicyDocument": _EVERYTHING, "SetAsDefault": "true"}
                    yield from self._call(f"rewrite the policy {name}", "CreatePolicyVersion", **new)
                    if any(statement.deny for statement in policy.compiled.statements):
                        yield from self._call(
                            f"detach {name} from {whose}", f"Detach{kind}Policy", PolicyArn=policy.arn, **who
                        )
            for name, inline in zip(holder.inline, holder.compiled, strict=True):
                if any(statement.deny for statement in inline.statements):
                    yield from self._call(
                        f"delete the policy {name} of {whose}", f"Delete{kind}Policy", PolicyName=name, **who
                    )
            if holder.permissions_boundary:
                yield from self._call(f"remove the boundary of {whose}", f"Delete{kind}PermissionsBoundary", **who)
        for group in self._snapshot.all(Group, self._account) if user else ():
            member = group.name in (user.groups if user else ())
            action, verb = ("RemoveUserFromGroup", "leave") if member else ("AddUserToGroup", "join")
            yield from self._call(
                f"{verb} the group {group.name}", action, UserName=self._caller.user or "", GroupName=group.name
            )

    def _grant_to(self, holder: Identity) -> Iterator[Position]:
        kind = holder.kind.title()
        who, whose = {f"{kind}Name": holder.name}, f"the {holder.kind} {holder.name}"
        policies = sorted(self._snapshot.all(ManagedPolicy, self._account), key=lambda one: one.name != "full-access")
        for policy in [one for one in policies if one.name not in holder.policies][:MAX_TARGETS]:
            found = list(
                self._call(f"attach {policy.name} to {whose}", f"Attach{kind}Policy", PolicyArn=policy.arn, **who)
            )
            yield from found
            if found and policy.name == "full-access":
                break
        yield from self._call(
            f"give {whose} a new policy", f"Put{kind}Policy", PolicyName=_NEW, PolicyDocument=_EVERYTHING, **who
        )

    def _new_ways_in(self) -> Iterator[Position]:
        def granting(action: str) -> str:
            statement = {"Effect": "Allow", "Principal": {"AWS": self._caller.arn}, "Action": action}
            return json.dumps({"Statement": statement | ({} if action.startswith("sts:") else {"Resource": "*"})})

        trust = granting("sts:AssumeRole")
        for role in self._snapshot.all(Role, self._account)[: MAX_TARGETS * 5]:
            yield from self._call(
                f"make the role {role.name} trust it",
                "UpdateAssumeRolePolicy",
                RoleName=role.name,
                PolicyDocument=trust,
            )
        if not self._caller.root:
            yield from self._call("rewrite the account policy", "PutAccountPolicy", PolicyDocument=granting("admin:*"))
        yield from self._call("make a user", "CreateUser", UserName=_NEW)
        yield from self._call("make a role that trusts it", "CreateRole", RoleName=_NEW, AssumeRolePolicyDocument=trust)
        for kind in (User, Role):
            if made := self._snapshot.get(kind, self._account, _NEW):
                yield from self._grant_to(made)


@cache
def _grants_power(policy: Policy) -> bool:
    return any(not statement.deny for action in _POWERS for statement in policy.statements_for(action))


@contextlib.contextmanager
def _in_doubt_not() -> Iterator[None]:
    try:
        yield
    except Unsettled as error:
        if isinstance(error, OutOfTime):
            raise
