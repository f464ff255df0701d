"""Everyone who can send a request: each root, user and role, whoever an issuer may sign in, and outsiders."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from s3guard.analysis.people import STRANGER, Token, token_caller
from s3guard.identity.callers import group_arns, key_caller, names_of, policies_of, root_caller, user_caller
from s3guard.identity.entities import AccessKey, Account, Group, Provider, Role, User
from s3guard.identity.sessions import Session, session_caller
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.patterns import ONE, STAR
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.policy.statements import Policy
from s3guard.proof.atoms import Unknown, flag, present
from s3guard.proof.encoding import Membership
from s3guard.proof.formulas import TRUE, Formula, any_of
from s3guard.proof.requests import LAST_SECOND
from s3guard.proof.solver import Solution

ANY_NAME = "someone"  # of a session or of a token's holder, when no policy names it
USERNAME = Unknown("aws:username", False, shapes=(ONE + STAR,))
_ONE_VALUE = ("sub", "iss", "azp", "jti", "name", "email", "email_verified", "preferred_username", "client_id")
_MEMBER = "in the group "


@dataclass(repr=False)
class Subject:
    who: str  # as `explain` takes it
    caller: Caller
    label: str
    role: Role | None = None
    token: Token | None = None
    issuers: tuple[str, ...] = ()  # whose claims it may have
    memberships: list[Membership] = field(default_factory=list)
    given: Formula = TRUE  # what must hold for there to be such a caller
    any_name: bool = False  # it stands for users who differ in aws:username alone

    @cached_property
    def _marks(self) -> tuple[str, ...]:
        """The keys that whoever assumes its role may set."""
        trust = self.role.trust_policy if self.role else None
        marks = {"aws:principaltag/": "sts:TagSession", "aws:sourceidentity": "sts:SetSourceIdentity"}
        return tuple(
            key for key, action in marks.items() if trust and any(not s.deny for s in trust.statements_for(action))
        )

    def open_key(self, key: str) -> Unknown | None:
        """A key about the caller that differs from one of its sessions to the next."""
        caller, is_session = self.caller, bool(self.role or self.token)
        if caller.account is None:
            return None
        if self.any_name and key == USERNAME.name:
            return USERNAME
        if key == "aws:tokenissuetime":
            return Unknown(key, not is_session, "time", most=LAST_SECOND)
        if key == "aws:multifactorauthpresent":
            return Unknown(key, not is_session, choices=("false",))
        if not is_session:
            return None
        if key == "aws:userid" and self.role and caller.arn.endswith(f"/{ANY_NAME}"):
            return Unknown(key, False, shapes=(f"{self.role.uuid}:{ONE}{ONE}{STAR}",))
        if key == "aws:userid" and not self.role and not caller.user:
            return Unknown(key, False)
        if self.token and self.token.user == ANY_NAME and key == "aws:username":
            return USERNAME
        if self.token and self.token.user == ANY_NAME and key == "aws:principalarn" and not self.role:
            return Unknown(key, False, shapes=(caller.arn.removesuffix(ANY_NAME) + ONE + STAR,))
        if key.startswith(self._marks):
            return Unknown(key, key not in caller.keys)
        if key.startswith(self.issuers):
            return Unknown(key, fewest=None if key.rpartition(":")[2] in _ONE_VALUE else 1)
        return Unknown(key, False) if key == "aws:federatedprovider" and self.token else None


def renamed(solution: Solution, subject: Subject) -> Solution:
    """What was found for any name, as it would be with this user's. It need not hold."""
    old, [new] = solution.get(USERNAME), subject.caller.keys[USERNAME.name]
    if not (isinstance(old, str) and old.startswith("name")):  # so it was not made up for a pattern
        return solution | {USERNAME: new}
    return {one: value.replace(old, new) if isinstance(value, str) else value for one, value in solution.items()}


def claimed_groups(unknowns: Iterable[Unknown]) -> list[str]:
    return [one.name.removeprefix(_MEMBER) for one in unknowns if one.name.startswith(_MEMBER)]


def outsiders() -> list[Subject]:
    stranger = root_caller(STRANGER)
    return [Subject("anonymous", ANONYMOUS, "anonymous"), Subject(stranger.arn, stranger, "any other account")]


class Everyone:
    """`policies` are those whose Principals matter, since they may name sessions and people that have no record."""

    def __init__(self, snapshot: Snapshot, policies: Iterable[Policy], now: float) -> None:
        self._snapshot, self._now = snapshot, now
        statements = (statement for policy in policies for statement in policy.statements)
        self._named = sorted({one.name for s in statements if s.principals for one in s.principals.listed})
        self._issuers = tuple(
            f"{Provider.name_of(url)}{end}".lower() for url in snapshot.rules.issuers for end in (":", "/:")
        )

    def _names_after(self, start: str) -> list[str]:
        return [name.removeprefix(start) for name in self._named if name.startswith(start)]

    def of(self, account: Account, *, keys: bool = False) -> Iterator[Subject]:
        """With `keys`, each key that has a policy is one more. It can never do more than its user."""
        snapshot, id, name = self._snapshot, account.account, account.name
        yield Subject(account.root_arn, root_caller(id), f"{name}/root")
        users = [user for user in snapshot.all(User, id) if user.is_usable]
        for user in users:
            yield Subject(user.arn, user_caller(snapshot, user), f"{name}/{user.name}")
        for holder in ("", *(user.name for user in users)) if keys else ():
            narrowed = (key for key in snapshot.referring(AccessKey, User.key_of(id, holder)) if key.policy is not None)
            yield from filter(None, map(self.with_key, narrowed))
        for role in snapshot.all(Role, id):
            yield from self.sessions(account, role, users)
        if id in snapshot.rules.sign_ins.values():
            yield from self._holders(account, None, name, users)

    def with_key(self, key: AccessKey | None) -> Subject | None:
        if not (key and key.enabled and (key.expires is None or self._now < key.expires)):
            return None
        label = f"{self._snapshot.account_name(key.account)}/{key.user or 'root'} with the key {key.name}"
        return Subject(f"key:{key.name}", caller, label) if (caller := key_caller(self._snapshot, key)) else None

    def sessions(self, account: Account, role: Role, users: list[User]) -> Iterator[Subject]:
        trusts_tokens = any(not s.deny for s in role.trust_policy.statements_for("sts:AssumeRoleWithWebIdentity"))
        for name in (ANY_NAME, *self._names_after(f"arn:aws:iam::{role.account}:assumed-role/{role.name}/")):
            session = Session(roles=[[role.account, role.name, role.uuid]], name=name, issued=int(self._now))
            label = f"{account.name}/role/{role.name}" + f" as the session {name}" * (name != ANY_NAME)
            if caller := session_caller(self._snapshot, session, ANONYMOUS):
                yield (plain := Subject(caller.arn, caller, label, role))
                if trusts_tokens and self._snapshot.all(Provider, role.account):
                    yield from self._holders(account, plain, label, users)

    def _holders(self, account: Account, assumed: Subject | None, label: str, users: list[User]) -> Iterator[Subject]:
        snapshot, id = self._snapshot, account.account
        who, federated = assumed.who if assumed else id, [user.name for user in users if user.federated]
        named = [name for name in self._names_after(f"arn:aws:iam::{id}:federated-user/") if name not in federated]
        claims = snapshot.rules.name_claims
        for name in [None] * bool(assumed) + [ANY_NAME, *named, *federated] * ("user" in claims):
            if (caller := token_caller(snapshot, who, token := Token(name, ()), self._now, unchecked=True)) is None:
                continue
            user = snapshot.get(User, id, name or "") if name in federated else None
            memberships = self._memberships(id, bool(user and user.dn)) if "groups" in claims else []
            holder = "someone" if name in (None, ANY_NAME) else name
            known = TRUE if assumed or user else any_of(one.holds for one in memberships if len(one.names) > 1)
            role = assumed.role if assumed else None
            yield Subject(
                who, caller, f"{label}, for {holder} with a token", role, token, self._issuers, memberships, known
            )

    def _memberships(self, account: str, of_the_directory: bool) -> list[Membership]:
        snapshot = self._snapshot
        groups = {group.name: group for group in snapshot.all(Group, account) if group.federated}
        found = []
        for name in {*groups, *self._names_after(f"arn:aws:iam::{account}:federated-group/")}:
            group, names = groups.get(name), group_arns(account, [name])
            if not (group and group.dn and of_the_directory):
                names |= set(names_of(snapshot, group) if group else ())
                policies = policies_of(snapshot, [group]) if group else ()
                found.append((name, Membership(present(flag(_MEMBER + name)), frozenset(names), policies)))
        return [membership for _, membership in sorted(found)]
