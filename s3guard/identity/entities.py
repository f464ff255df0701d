"""The things that a snapshot holds, whether the configuration file declares them or an API made them.

An entity's fields are its stored form: they hold JSON values only, and a new field needs a default, best None.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from s3guard.documents.document import Document, Invalid
from s3guard.documents.json_reader import read_json
from s3guard.identity.naming import derived_uuid
from s3guard.policy.compiler import compile_policy
from s3guard.policy.presets import NO_STATEMENTS, PRESETS
from s3guard.policy.public import is_public
from s3guard.policy.statements import ATTACHED, Policy, PolicyKind

Key = tuple[str, str, str]
"""Kind, account id and name. The account is empty for names that are unique across accounts."""


ACLS_OFF = "BucketOwnerEnforced"
FEDERATED_NAME = r"(?!\s|\.\.?\Z)[^/\x00-\x1f\x7f\ufffd]{1,128}(?<!\s)"  # directories and issuers allow more than IAM


class DeclaredPolicy(str):
    """The JSON text of a policy from the configuration, which was compiled there, with its file and lines."""

    policy: Policy


def compiled(text: str, kind: PolicyKind, name: str) -> Policy:
    """Stored policies were valid when stored. One that no longer is denies everything, and grants nothing."""
    if isinstance(text, DeclaredPolicy):
        return text.policy
    if text == NO_STATEMENTS:
        return Policy(name, kind, ())
    try:
        return compile_policy(read_json(text), kind, name)
    except Invalid:
        statement = {"Sid": "StoredPolicyIsInvalid", "Effect": "Deny", "Action": "*", "Resource": "*"}
        everyone = {} if kind in ATTACHED else {"Principal": "*"}
        return compile_policy(Document({"Statement": statement | everyone}), kind, name)


@dataclass(frozen=True, kw_only=True, repr=False)
class Entity:
    kind: ClassVar[str]

    account: str
    name: str
    created: float = 0
    declared: bool = False  # by the configuration file, and so read-only

    @classmethod
    def key_of(cls, account: str, name: str) -> Key:
        return cls.kind, account, name.lower()  # as in IAM, names differ by more than case

    @property
    def key(self) -> Key:
        return self.key_of(self.account, self.name)

    def references(self) -> Iterator[Key]:
        """The keys under which the snapshot's reverse index lists this entity."""
        yield self.kind, self.account, "*"

    def over(self, stored: Self | None) -> Self:
        """This declared entity, with whatever it keeps of a stored one that has its key."""
        return self


@dataclass(frozen=True, kw_only=True, repr=False)
class GlobalEntity(Entity):
    @classmethod
    def key_of(cls, account: str, name: str) -> Key:
        return cls.kind, "", name


@dataclass(frozen=True, kw_only=True, repr=False)
class Account(Entity):
    kind = "account"

    email: str | None = None
    policy: str | None = None
    imported: bool | None = None  # it exists without the file. Otherwise, what is stored of an account is its policy.

    @classmethod
    def key_of(cls, account: str, name: str) -> Key:
        return cls.kind, account, ""

    def references(self) -> Iterator[Key]:
        yield self.kind, "", "*"

    @property
    def root_arn(self) -> str:
        return f"arn:aws:iam::{self.account}:root"

    @cached_property
    def compiled(self) -> Policy | None:
        return compiled(self.policy, "account", self.name) if self.policy else None

    def over(self, stored: Self | None) -> Self:
        return replace(self, policy=self.policy or stored.policy, imported=stored.imported) if stored else self


@dataclass(frozen=True, kw_only=True, repr=False)
class Named(Entity):
    """Something that has an IAM ARN."""

    uuid: str
    path: str = "/"
    description: str | None = None
    tags: dict[str, str] = field(default_factory=dict)

    @property
    def arn(self) -> str:
        return f"arn:aws:iam::{self.account}:{self.kind}{self.path}{self.name}"


@dataclass(frozen=True, kw_only=True, repr=False)
class ManagedPolicy(Named):
    kind = "policy"

    text: str  # of the default version
    default: str = "v1"
    latest: int = 1
    versions: dict[str, list[Any]] = field(default_factory=dict)  # text and time of each, once there has been a second

    @property
    def built_in(self) -> bool:
        return self.declared and self.name in PRESETS and not isinstance(self.text, DeclaredPolicy)

    @property
    def arn(self) -> str:
        return f"arn:aws:iam::aws:policy/{self.name}" if self.built_in else super().arn

    @cached_property
    def compiled(self) -> Policy:
        return compiled(self.text, "identity", self.name)

    @cached_property
    def as_boundary(self) -> Policy:
        return self.compiled.as_boundary()

    @property
    def boundary_key(self) -> Key:
        """Under this the snapshot lists those whose permissions boundary it is."""
        return "boundary", self.account, self.name.lower()

    def over(self, stored: Self | None) -> Self:
        return stored if stored and self.built_in else self  # it was stored before a release had this built in


def built_in_policies(account: str) -> list[ManagedPolicy]:
    return [
        ManagedPolicy(account=account, name=name, uuid=derived_uuid(account, "policy", name), text=text, declared=True)
        for name, text in PRESETS.items()
    ]


@dataclass(frozen=True, kw_only=True, repr=False)
class Provider(Named):
    """An OpenID Connect issuer that an account has registered."""

    kind = "oidc-provider"

    clients: list[str] = field(default_factory=list)
    thumbprints: list[str] = field(default_factory=list)
    slash: str | None = None  # "/" if it was registered with one at its end, which its name never has

    @property
    def arn(self) -> str:
        return super().arn + (self.slash or "")

    @staticmethod
    def name_of(issuer: str) -> str:
        return issuer.partition("://")[2].rstrip("/")


@dataclass(frozen=True, kw_only=True, repr=False)
class Identity(Named):
    """Something that policies attach to."""

    federated: bool = False
    policies: list[str] = field(default_factory=list)  # names of managed policies
    inline: dict[str, str] = field(default_factory=dict)
    permissions_boundary: str | None = None  # the name of a managed policy; a group has none
    dn: str | None = None  # it is this entry of the account's directory

    def stands_for(self, entry: Self) -> bool:
        """Whether this declared identity is that one of the directory. It goes by name, or by a uuid that it has."""
        by_name = derived_uuid(self.account, self.kind, self.name)
        return self.federated and self.name == entry.name and self.uuid in (by_name, entry.uuid)

    def over(self, stored: Self | None) -> Self:
        return (
            replace(self, uuid=stored.uuid, dn=stored.dn) if stored and stored.dn and self.stands_for(stored) else self
        )

    @property
    def arn(self) -> str:
        return f"arn:aws:iam::{self.account}:federated-{self.kind}/{self.name}" if self.federated else super().arn

    @cached_property
    def compiled(self) -> list[Policy]:
        return [compiled(text, "identity", f"{self.kind}/{self.name}/{name}") for name, text in self.inline.items()]

    def references(self) -> Iterator[Key]:
        yield from super().references()
        yield "uuid", self.account, self.uuid
        yield from (ManagedPolicy.key_of(self.account, name) for name in self.policies)
        if self.permissions_boundary:
            yield "boundary", self.account, self.permissions_boundary.lower()


@dataclass(frozen=True, kw_only=True, repr=False)
class Group(Identity):
    kind = "group"


@dataclass(frozen=True, kw_only=True, repr=False)
class User(Identity):
    kind = "user"

    enabled: bool = True
    epoch: int = 0  # how often it has been disabled
    groups: list[str] = field(default_factory=list)
    alias: str | None = None  # its aws:username, if it was imported with a name that it cannot have here
    active: bool | None = None  # in the directory
    member_of: list[str] | None = None  # its groups in the directory, nested ones too

    @property
    def is_usable(self) -> bool:
        return self.enabled and self.active is not False

    def over(self, stored: Self | None) -> Self:
        merged = super().over(stored)
        if stored is None or merged.dn is None:
            return merged
        return replace(merged, active=stored.active, member_of=stored.member_of, epoch=stored.epoch)

    def references(self) -> Iterator[Key]:
        yield from super().references()
        yield from (Group.key_of(self.account, name) for name in self.groups)
        yield from (("member", self.account, name) for name in self.member_of or ())


@dataclass(frozen=True, kw_only=True, repr=False)
class Role(Identity):
    kind = "role"

    trust: str
    max_duration: int = 3600

    @cached_property
    def trust_policy(self) -> Policy:
        return compiled(self.trust, "trust", f"role/{self.name}")

    def session_arn(self, name: str) -> str:
        return f"arn:aws:sts::{self.account}:assumed-role/{self.name}/{name}"


@dataclass(frozen=True, kw_only=True, repr=False)
class Departed(Entity):
    """Someone whom the directory no longer shows. Its name is their uuid.

    It keeps an issuer from signing them in under their last name, and holds what they had in case they come back.
    """

    kind = "departed"

    known_as: str
    had: dict[str, Any]  # fields of their user

    def references(self) -> Iterator[Key]:
        yield self.kind, self.account, f"/{self.known_as.lower()}"


@dataclass(frozen=True, kw_only=True, repr=False)
class Synchronized(Entity):
    """The last time that an account's directory was read whole."""

    kind = "sync"

    read_at: float
    remarks: list[str]


@dataclass(frozen=True, kw_only=True, repr=False)
class SealCheck(GlobalEntity):
    """Stored with the first sealed secret, so that a wrong `state_key` is noticed at start."""

    kind = "seal"

    sealed: str


@dataclass(frozen=True, kw_only=True, repr=False)
class AccessKey(GlobalEntity):
    kind = "key"

    user: str | None  # None: the root's
    user_uuid: str | None  # a new user with an old name does not get the old keys
    secret: str  # sealed, unless the key is declared
    enabled: bool = True
    epoch: int = 0  # how often it has been disabled
    policy: str | None = None  # which only narrows
    expires: float | None = None
    description: str | None = None
    resealed: list[str] | None = None  # its mark since a new state_key sealed it, and the one that its sessions have

    @staticmethod
    def seal_purpose(name: str) -> str:
        """What the secret of the key with this name is sealed for. It is part of the stored format."""
        return f"key {name}"

    def belongs_to(self, user: "User") -> bool:
        """For the user with its user's name. One in the file may have the uuid of a directory's entry."""
        return self.user_uuid == user.uuid or (self.declared and user.declared)

    @cached_property
    def compiled(self) -> Policy | None:
        return None if self.policy is None else compiled(self.policy, "key", f"key/{self.name}")

    def references(self) -> Iterator[Key]:
        yield User.key_of(self.account, self.user or "")


@dataclass(frozen=True, kw_only=True, repr=False)
class Bucket(GlobalEntity):
    kind = "bucket"

    uid: str = ""  # tells a bucket from an earlier one with its name
    unsettled_since: float | None = None  # a CreateBucket or DeleteBucket began then, and its outcome is unrecorded
    policy: str | None = None
    cors: list[dict[str, list[str]]] = field(default_factory=list)
    ownership: str | None = ACLS_OFF  # None: no ownership controls, which as on AWS means that ACLs are on
    stamped: bool = False  # ACLs are or have been on, so every write carries a stamp
    acl: list[list[str]] | None = None  # None: private
    public_access: list[str] | None = None  # the switches of its public access block that are on
    lifecycle_outline: list[list[str]] | None = None  # how its rules, on the backend, were written
    transition_minimum: str | None = None  # the x-amz-transition-default-minimum-object-size that came with them
    consistency: str | None = None  # StorageGRID's setting, where the backend has none
    tenant: str | None = None  # on the backend, it is among the buckets of this tenant

    @property
    def honours_acls(self) -> bool:
        return self.ownership != ACLS_OFF

    @cached_property
    def has_public_policy(self) -> bool:
        return is_public(self.compiled)

    @cached_property
    def is_restricted(self) -> bool:
        return "RestrictPublicBuckets" in (self.public_access or ()) and self.has_public_policy

    @cached_property
    def compiled(self) -> Policy | None:
        return compiled(self.policy, "bucket", self.name) if self.policy else None

    @property
    def policy_declared(self) -> bool:
        return isinstance(self.policy, DeclaredPolicy)

    def over(self, stored: Self | None) -> Self:
        if stored is None or stored.account != self.account:
            return self
        return replace(stored, declared=True, policy=self.policy or stored.policy)


KINDS: dict[str, type[Entity]] = {
    entity.kind: entity
    for entity in (
        Account,
        User,
        Group,
        Role,
        ManagedPolicy,
        Provider,
        AccessKey,
        SealCheck,
        Bucket,
        Synchronized,
        Departed,
    )
}
