"""Everything that a decision reads, as one value that never changes.

A change makes a new snapshot that shares all but the changed entries with the old one, so its cost does not
grow with the number of users or buckets.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar, cast

from rpds import HashTrieMap, HashTrieSet

from s3guard.identity.entities import Account, Bucket, Entity, Key, built_in_policies
from s3guard.policy.principal_element import Dialect
from s3guard.policy.statements import Policy

E = TypeVar("E", bound=Entity)
Change = tuple[Key, Entity | None]

_NO_KEYS: HashTrieSet[Key] = HashTrieSet()


class Directory(NamedTuple):
    staleness: float
    own_keys: bool


@dataclass(frozen=True)
class Rules:
    """The settings that bear on decisions."""

    dialect: Dialect = "storagegrid"
    region: str = "us-east-1"
    guardrails: tuple[Policy, ...] = ()
    unowned_buckets: str | None = None  # an account id
    issuers: frozenset[str] = frozenset()
    lists_reachable: bool = False
    targets: Mapping[str, frozenset[str]] = field(default_factory=dict)  # by account id
    directories: Mapping[str, Directory] = field(default_factory=dict)  # by account id
    sign_ins: Mapping[str, str] = field(default_factory=dict)  # the account that an issuer's people sign in to
    name_claims: frozenset[str] = frozenset()  # "user" and "groups", if some issuer's tokens name those


@dataclass(frozen=True, repr=False, eq=False)
class Snapshot:
    rules: Rules
    declared: dict[Key, Entity]
    revision: int = 0
    _entities: HashTrieMap[Key, Entity] = field(default_factory=HashTrieMap)
    _referrers: HashTrieMap[Key, HashTrieSet[Key]] = field(default_factory=HashTrieMap)
    memo: dict[Any, Any] = field(default_factory=dict)  # for what is derived from this snapshot alone
    _buckets: dict[str, Bucket] = field(default_factory=dict, init=False)  # those in use, for a quicker look-up

    @classmethod
    def of(cls, rules: Rules, entities: Iterable[Entity]) -> Snapshot:
        declared = {entity.key: entity for entity in entities}
        return cls(rules, declared).changed(0, [(key, None) for key in declared])

    def changed(self, revision: int, stored: Iterable[Change]) -> Snapshot:
        """The snapshot after these stored entities were written or removed. What is declared stays on top."""
        entities, referrers = self._entities, self._referrers
        for key, new in self._in_effect(stored):
            old = entities.get(key)
            before, after = set(old.references() if old else ()), set(new.references() if new else ())
            for target in before - after:
                rest = referrers[target].discard(key)
                referrers = referrers.insert(target, rest) if rest else referrers.discard(target)
            for target in after - before:
                referrers = referrers.insert(target, referrers.get(target, _NO_KEYS).insert(key))
            entities = entities.insert(key, new) if new else entities.discard(key)
        return replace(self, revision=revision, _entities=entities, _referrers=referrers, memo={})

    def _in_effect(self, stored: Iterable[Change]) -> Iterator[Change]:
        for key, entity in stored:
            if key in self.declared:
                yield key, self.declared[key].over(entity)
            elif key[0] != Account.kind:
                yield key, entity
            else:
                account = entity if isinstance(entity, Account) and entity.imported else None
                if account and account.name in self._declared_names:  # a Principal may call an account by its name
                    account = replace(account, name=f"{account.name}${account.account}")
                yield key, account
                if account or key in self._entities:
                    yield from ((policy.key, account and policy) for policy in built_in_policies(key[1]))

    @cached_property
    def _declared_names(self) -> set[str]:
        return {entity.name for entity in self.declared.values() if isinstance(entity, Account)}

    def get(self, kind: type[E], account: str, name: str = "") -> E | None:
        return cast("E | None", self._entities.get(kind.key_of(account, name)))

    def referring(self, kind: type[E], target: Key) -> list[E]:
        """Entities of a kind that refer to `target`, by name."""
        keys = sorted(key for key in self._referrers.get(target, _NO_KEYS) if key[0] == kind.kind)
        return [cast("E", self._entities[key]) for key in keys]

    def count_referring(self, target: Key) -> int:
        return len(self._referrers.get(target, _NO_KEYS))

    def all(self, kind: type[E], account: str) -> list[E]:
        return self.referring(kind, (kind.kind, account, "*"))

    def every(self, kind: type[E]) -> list[E]:
        """In all accounts, whether or not those still exist. It looks at each entity."""
        return [entity for entity in self._entities.values() if isinstance(entity, kind)]

    @cached_property
    def accounts(self) -> list[Account]:
        """The file's in its order, and then the imported ones."""
        declared = [entity for entity in self.declared.values() if isinstance(entity, Account)]
        return declared + [account for account in self.all(Account, "") if not account.declared]

    def account_name(self, account: str) -> str:
        found = self.get(Account, account)
        return found.name if found else account

    def bucket(self, name: str) -> Bucket | None:
        """A bucket with no record is taken to be one that was made directly on the backend."""
        if found := self._buckets.get(name):
            return found
        if found := self.get(Bucket, "", name):
            self._buckets[name] = found
        elif self.rules.unowned_buckets:
            return Bucket(account=self.rules.unowned_buckets, name=name)
        return found

    def tenant_of(self, bucket: str) -> str | None:
        found = self._buckets.get(bucket) or self.get(Bucket, "", bucket)
        return found.tenant if found else None
