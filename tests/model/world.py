"""What the model believes: who exists, what is configured, and what each bucket holds."""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

ACCOUNTS = {"acme": "111111111111", "globex": "222222222222"}
FILE_USERS = {"ada": "acme", "lee": "acme", "gil": "globex"}
KEYS = "x", "y"
ACLS_OFF = "BucketOwnerEnforced"


class Violation(Exception):
    """`kind` is the same for every case of one fault, and `detail` tells this case."""

    def __init__(self, kind, detail=""):
        super().__init__(kind, detail)
        self.kind, self.detail = kind, detail


def expect(what, found, wanted):
    if found != wanted:
        raise Violation(f"wrong {what}", f"found {found!r:.200}, expected {wanted!r:.200}")


def other_than(account):
    return next(name for name in ACCOUNTS if name != account)


class Caller(NamedTuple):
    """What a client signs with. It may have stopped being valid. A root has its account's name."""

    name: str
    account: str | None = None
    key: str | None = None
    secret: str | None = None
    scoped: bool = False  # the key's policy allows only what SCOPE lists


ANONYMOUS = Caller("anonymous")


@dataclass
class Person:
    account: str
    statements: tuple = ()
    enabled: bool = True
    bounded: bool = False  # read-only is its permissions boundary
    keys: dict = field(default_factory=dict)  # whether each Caller is active
    number: int = 0  # tells apart the users that IAM has made under one name


class Retention(NamedTuple):
    mode: str
    until: float


@dataclass
class Version:
    data: bytes | None  # None: a delete marker
    tag: str | None = None  # the value of the tag `class`
    grants: frozenset = frozenset()  # (grantee, permission), beyond the owner's own
    retention: Retention | None = None
    legal_hold: bool = False
    id: str | None = None  # this and the ETag are the backend's choice, and are learnt from it
    etag: str | None = None
    to_learn: tuple = ()  # the parts of its lock on which backends differ
    optional: bool = False  # a delete marker over nothing, which not every backend makes


@dataclass(eq=False)
class Bucket:
    """One life of a name."""

    name: str
    owner: str
    ownership: str | None
    lockable: bool = False
    versioning: str | None = None
    default_days: int | None = None  # of GOVERNANCE retention
    policy: tuple = ()
    grants: frozenset = frozenset()
    block: frozenset | None = None
    settings: dict = field(default_factory=dict)
    versions: dict = field(default_factory=lambda: {key: [] for key in KEYS})  # oldest first

    def blocks(self, switch):
        return switch in (self.block or ())

    def find(self, key, version_id=None):
        """The current object or that version, unless it is a delete marker."""
        versions = self.versions[key]
        found = [version for version in versions if version.id == version_id] if version_id else versions[-1:]
        return found[0] if found and found[0].data is not None else None

    def backend(self, key, version, versioned=None):
        if not (self.versioning == "Enabled" if versioned is None else versioned):
            self.remove(key, "null")
            version.id = "null"
        if version.data is not None or self.versioning:
            self.versions[key].append(version)

    def remove(self, key, version_id):
        self.versions[key] = [version for version in self.versions[key] if version.id != version_id]


@dataclass(eq=False)
class Upload:
    id: str
    bucket: Bucket
    key: str
    extras: object  # the headers that began it
    default_days: int | None  # this and the next are its bucket's, when it began
    versioned: bool
    initiator: tuple  # as World.identity gives it
    part: bytes | None = None  # all but the last part need 5 MiB, so there is only one
    open: bool = True


class World:
    def __init__(self, prefix, is_minio, has_locks):
        self.prefix, self.is_minio, self.has_locks = prefix, is_minio, has_locks
        self.names = [f"{prefix}one", f"{prefix}two"]
        self.buckets, self.uploads, self.people = {}, [], {}
        self.callers = [ANONYMOUS]  # all that ever were
        self.guardrails, self.acls, self.prevent_modification = (), False, False
        self.serial = itertools.count(1)

    def add_key(self, name, key, secret, scoped=False):
        person = self.people[name]
        person.keys[caller := Caller(name, person.account, key, secret, scoped)] = True
        self.callers.append(caller)

    def declare(self, name, account, statements=(), secret="first"):
        self.people[name] = Person(account, statements)
        self.add_key(name, name.upper(), f"{name}-{secret}-s3cr3t")

    def key_of(self, name):
        return next(iter(self.people[name].keys))

    def keeper(self, account):
        """A user with full access whom no Deny names, so that the model can always look and rearrange."""
        return self.key_of(f"keeper-{account}")

    def iam_name(self, account):
        return f"{self.prefix}{account}-user"

    def identity(self, caller):
        """A user who is deleted and created again is someone else. One in the file is known by name."""
        return caller.account, caller.name, self.people.get(caller.name, Person(None)).number

    def key_problem(self, caller):
        if caller == ANONYMOUS:
            return None
        source = "file" if caller.name in FILE_USERS or caller.name in ACCOUNTS else "state"
        person = self.people.get(caller.name)
        if not person or not person.enabled:
            return f"the user is gone or disabled in the {source}"
        return None if person.keys.get(caller) else f"the key is gone, disabled or changed in the {source}"

    def open_uploads(self, bucket, key=None):
        return [one for one in self.uploads if one.open and one.bucket is bucket and key in (None, one.key)]
