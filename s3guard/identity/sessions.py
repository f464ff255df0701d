"""Temporary credentials. A session is all in its sealed token, and is held against the snapshot at each use."""

import hashlib
import json
import zlib
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from s3guard.auth.sealing import Sealer
from s3guard.identity.callers import (
    Credential,
    boundaries_of,
    credential_of,
    policies_of,
    principal_keys,
    tag_keys,
)
from s3guard.identity.entities import AccessKey, ManagedPolicy, Role, User, compiled
from s3guard.identity.people import person_caller, signed_in_caller
from s3guard.identity.snapshot import Snapshot
from s3guard.identity.web import WebIdentity, identities_of, web_caller
from s3guard.policy.principal_element import canonical_arn
from s3guard.policy.principals import Caller
from s3guard.policy.statements import Policy
from s3guard.s3.values import iso_time
from s3guard.secret import Secret

MAX_TOKEN = 12_000  # it must fit in one header
_COMPRESSED_FROM = 2048  # bytes of JSON, which starts with `{` as nothing that is compressed does
# So that hosts of an older release can open the others.
_ONLY_WHEN_SET = ("tags", "transitive", "source_identity", "person", "signed_in", "stored")


@dataclass(frozen=True, kw_only=True, repr=False)
class Session:
    """Its fields are a token's format. A new one needs a default, so that tokens outlive an upgrade."""

    secret: str = ""
    issued: int = 0
    expires: int = 0
    origin: list[str] | None = None  # the access key that began it, and that key's mark
    web: WebIdentity | None = None  # or the identity that did, by asking for a role
    person: list[str] | None = None  # or the directory's user that did: account, uuid and epoch
    signed_in: WebIdentity | None = None  # or the identity that did, as itself
    roles: list[list[str]] = field(default_factory=list)  # account, name and uuid of each role assumed, in order
    name: str = ""
    policy: str | None = None
    policy_names: list[list[str]] = field(default_factory=list)  # name and uuid of each managed session policy
    tags: dict[str, str] = field(default_factory=dict)
    transitive: list[str] = field(default_factory=list)  # the keys of the tags that pass to the next role
    source_identity: str | None = None

    def _fields(self) -> dict[str, Any]:
        return asdict(self, dict_factory=lambda pairs: {k: v for k, v in pairs if v or k not in _ONLY_WHEN_SET})

    @property
    def is_a_persons_own(self) -> bool:
        """It stands for a person just as a key would, and may do as much."""
        return bool(self.person or self.signed_in) and not (self.roles or self.policy or self.policy_names)

    def token(self, sealer: Sealer, access_key: str) -> str:
        data = json.dumps(self._fields(), ensure_ascii=False, separators=(",", ":")).encode()
        return sealer.seal_bytes(data if len(data) < _COMPRESSED_FROM else zlib.compress(data), f"session {access_key}")

    @classmethod
    def from_token(cls, sealer: Sealer, access_key: str, token: str) -> "Session | None":
        if (data := sealer.open_bytes(token, f"session {access_key}")) is None:
            return None
        return cls.from_fields(json.loads(data if data.startswith(b"{") else zlib.decompress(data)))

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Session":
        return cls(**fields | {name: WebIdentity(**fields[name]) for name in ("web", "signed_in") if fields.get(name)})

    def public_fields(self) -> dict[str, Any]:
        """What may be logged: nothing that is, or comes from, a secret."""
        fields = self._fields() | {"origin": self.origin and self.origin[:1]}
        del fields["secret"]
        return fields


def origin_of(snapshot: Snapshot, access_key: str) -> list[str] | None:
    """The mark changes when the key or its user is disabled, so enabling them again revives no session."""
    key = snapshot.get(AccessKey, "", access_key)
    if key is None:
        return None
    mark = own_mark(snapshot, key)
    return [access_key, key.resealed[1] if key.resealed and key.resealed[0] == mark else mark]


def own_mark(snapshot: Snapshot, key: AccessKey) -> str:
    user = snapshot.get(User, key.account, key.user) if key.user else None
    facts = f"{key.secret} {key.account} {key.user_uuid} {key.epoch} {user.epoch if user else 0}"
    return hashlib.sha256(facts.encode()).hexdigest()[:24]


def session_credential(snapshot: Snapshot, sealer: Sealer, session: Session) -> Credential | None:
    """None once anything that the session came from is gone or disabled. Expiry is for the caller to check."""
    origin = credential_of(snapshot, sealer, session.origin[0], session.issued) if session.origin else None
    valid = origin and session.origin and origin_of(snapshot, session.origin[0]) == session.origin
    caller = session_caller(snapshot, session, origin.caller if origin and valid else None)
    expires = min(session.expires, origin.expires) if origin else session.expires
    return Credential(Secret(session.secret), caller, expires) if caller else None


def session_caller(snapshot: Snapshot, session: Session, origin: Caller | None) -> Caller | None:
    """`origin` is the caller whose key began the session."""
    caller = first = _first_caller(snapshot, session, origin)
    if session.web and not session.roles:
        return caller  # it is asking for its first role, and has no token yet
    for index, (account, name, uuid) in enumerate(session.roles):
        role = snapshot.get(Role, account, name)
        if caller is None or role is None or role.uuid != uuid:
            return None
        assumed = _role_caller(snapshot, role, session)
        caller = joined(snapshot, assumed, session.web, caller) if session.web and not index else assumed
    if caller is None or first is None:
        return None
    keys = {**caller.keys, "aws:tokenissuetime": (iso_time(session.issued),), "aws:multifactorauthpresent": ("false",)}
    if session.source_identity:
        keys["aws:sourceidentity"] = (session.source_identity,)
    narrowing = _session_policies(snapshot, caller.account or "", session)
    return replace(
        caller, keys=keys, session_policies=narrowing, key_policy=first.key_policy, vouched_until=first.vouched_until
    )


def _first_caller(snapshot: Snapshot, session: Session, origin: Caller | None) -> Caller | None:
    if session.person:
        return person_caller(snapshot, session.person)
    if session.signed_in:
        return signed_in_caller(snapshot, session.signed_in)
    return web_caller(snapshot, session.web) if session.web else origin


def _role_caller(snapshot: Snapshot, role: Role, session: Session) -> Caller:
    arn = role.session_arn(session.name)
    keys = principal_keys(role.arn, role.account, "AssumedRole", f"{role.uuid}:{session.name}")
    keys |= tag_keys(role) | tag_keys(replace(role, tags=session.tags))  # a session's tag replaces the role's
    names, policies = frozenset({role.arn, canonical_arn(arn)}), policies_of(snapshot, [role])
    return Caller(arn, role.account, names, keys=keys, policies=policies, boundaries=boundaries_of(snapshot, [role]))


def joined(snapshot: Snapshot, assumed: Caller, web: WebIdentity, holder: Caller) -> Caller:
    """A web session has its user's policies, and so also each name and tag by which a Deny can find that user."""
    identities = identities_of(snapshot, web)
    own = tag_keys(*(identity for identity in identities if isinstance(identity, User)))
    tags = {key: (*assumed.keys.get(key, ()), *values) for key, values in own.items()}
    return replace(
        assumed,
        names=assumed.names | {name for name in holder.names if not name.startswith("Federated:")},
        user=holder.user,
        keys={**holder.keys, **assumed.keys, **tags},
        policies=assumed.policies + policies_of(snapshot, identities),
        boundaries=assumed.boundaries + boundaries_of(snapshot, identities),
    )


def _session_policies(snapshot: Snapshot, account: str, session: Session) -> tuple[Policy, ...] | None:
    if session.policy is None and not session.policy_names:
        return None
    policies = [compiled(session.policy, "session", "session")] if session.policy else []
    for name, uuid in session.policy_names:
        managed = snapshot.get(ManagedPolicy, account, name)
        text = str(managed.text) if managed and managed.uuid == uuid else ""  # as plain text, to be compiled anew
        policies.append(compiled(text, "session", name))
    return tuple(policies)
