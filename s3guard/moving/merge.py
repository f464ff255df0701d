"""From what the store holds now, what it held at the last import and what is here, to the changes.

A field takes the store's new value unless it has been changed here too. Lists and inline policies merge entry by entry.
What was deleted here stays deleted. A user or key that has left the store leaves here too, whatever was done to it.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from s3guard.auth.sealing import Sealer
from s3guard.identity.entities import (
    KINDS,
    AccessKey,
    Account,
    Bucket,
    Entity,
    Group,
    Identity,
    Key,
    ManagedPolicy,
    Named,
    Provider,
    Role,
    SealCheck,
    User,
)
from s3guard.identity.naming import new_uuid
from s3guard.identity.snapshot import Snapshot
from s3guard.moving.items import Findings, Item, Level, label_of
from s3guard.moving.names import usable_name
from s3guard.policy.presets import own_keys_policy

Ledger = dict[str, dict[str, Any]]
"""For each item's label, its fields at the last import, with its `account` and the `uuid` that it got here."""

_ORDER = (Account, ManagedPolicy, Group, User, AccessKey, Bucket)
_REFERS_TO: dict[str, type[Named]] = {"policies": ManagedPolicy, "permissions_boundary": ManagedPolicy, "groups": Group}
_SIGNABLE = re.compile(r"[^\s/,\x00-\x1f][^/,\x00-\x1f]{0,127}").fullmatch


@dataclass(repr=False)
class Merged:
    changes: dict[Key, Entity | None] = field(default_factory=dict)
    ledger: Ledger = field(default_factory=dict)
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    findings: Findings = field(default_factory=Findings)


class Merger:
    def __init__(self, snapshot: Snapshot, ledger: Ledger, sealer: Sealer, now: float) -> None:
        self._snapshot, self._before, self._sealer, self._now = snapshot, dict(ledger), sealer, now
        self._merged = Merged()
        self._here: dict[str, Entity] = {}  # by label
        self._policies: dict[str, dict[str, ManagedPolicy]] = {}
        for label, base in ledger.items():
            if found := self._find(label, base):
                self._here[label] = found

    def _find(self, label: str, base: dict[str, Any]) -> Entity | None:
        name, account, id = label.split(" ", 2)
        kind, snapshot = KINDS[name], self._snapshot
        if issubclass(kind, Identity):  # which may have been renamed
            return next(iter(snapshot.referring(kind, ("uuid", account, base["uuid"]))), None)
        if kind is ManagedPolicy:
            if account not in self._policies:
                self._policies[account] = {policy.uuid: policy for policy in snapshot.all(ManagedPolicy, account)}
            return self._policies[account].get(base["uuid"])
        return snapshot.get(kind, account, id)

    def _bring_back_what_is_needed(self, items: list[Item]) -> None:
        """A policy or group that was deleted here may hold a Deny, so whoever has got it since on the store gets it."""
        for item in sorted(items, key=lambda item: -_ORDER.index(item.kind)):
            if (base := self._before.get(item.label)) and item.label not in self._here:
                continue
            for name in ("policies", "groups"):
                for id in set(item.fields.get(name, ())) - set((base or {}).get(name, ())):
                    label = label_of(_REFERS_TO[name], item.account, id)
                    if label not in self._here and not id.startswith(",") and label in self._before:
                        del self._before[label]
                        self._note(item, "note", "brought-back", f"it has got {id}, which was deleted here and is back")

    def merge(self, items: list[Item]) -> Merged:
        self._bring_back_what_is_needed(items)
        for item in sorted(items, key=lambda item: (_ORDER.index(item.kind), item.id)):
            if item.label not in self._merged.ledger:
                self._take(item)
        for label in sorted(self._before.keys() - self._merged.ledger.keys(), key=_later_kinds_first):
            if (found := self._here.get(label)) and not found.declared:
                self._remove(label, found)
        keyed = any(isinstance(entity, AccessKey) for entity in self._merged.changes.values())
        if keyed and self._snapshot.get(SealCheck, "") is None:
            check = SealCheck(account="", name="", sealed=self._sealer.seal("", "check"))
            self._merged.changes[check.key] = check
        return self._merged

    def _get(self, kind: type[Entity], account: str, name: str) -> Entity | None:
        return self._merged.changes.get(kind.key_of(account, name)) or self._snapshot.get(kind, account, name)

    def _note(self, item: Item, level: Level, kind: str, reason: str) -> None:
        self._merged.findings.add(level, kind, f"{item.kind.kind} {item.id.removeprefix(',')}", reason)

    def _take(self, item: Item) -> None:
        base, ours = self._before.get(item.label), self._here.get(item.label)
        theirs = item.fields | {"account": item.account}
        if base is None or (ours is None and item.kind is Bucket):
            base, ours = None, self._newcomer(item)
            if ours is None:
                return
        self._merged.ledger[item.label] = theirs | ({"uuid": base["uuid"]} if base and "uuid" in base else {})
        if ours is None:
            if base and theirs != {name: value for name, value in base.items() if name != "uuid"}:
                self._note(item, "kept", "changed-here", "it has changed on the store, and stays deleted here")
            return
        if isinstance(ours, AccessKey) and theirs["user"] and not self._local(User, item.account, theirs["user"]):
            self._note(item, "left-out", "parent", "it is now the key of a user that was deleted here, or left out")
            self._remove(item.label, ours)
            return
        if isinstance(ours, Account) and base and theirs["limits"] and theirs["limits"] != base.get("limits"):
            self._stop_keys_made_here(item)
        if isinstance(ours, Named):
            self._merged.ledger[item.label]["uuid"] = ours.uuid
        self._here[item.label] = ours
        if ours.declared and not isinstance(ours, Bucket):
            return
        new = self._updated(item, ours, base, theirs)
        known = self._snapshot.get(item.kind, ours.account, ours.name)
        if new and new != known:
            self._here[item.label] = self._merged.changes[new.key] = new
            self._merged.counts[item.kind.kind, "changed" if known else "added"] += 1

    def _stop_keys_made_here(self, item: Item) -> None:
        """The store's limits on a user are on the keys that come from there."""
        for user in ("", *(user.name for user in self._snapshot.all(User, item.account))):
            for key in self._snapshot.referring(AccessKey, User.key_of(item.account, user)):
                if key.enabled and not key.declared and label_of(AccessKey, "", key.name) not in self._before:
                    self._merged.changes[key.key] = replace(key, enabled=False, epoch=key.epoch + 1)
                    reason = f"it was made here, and is disabled, since {item.id} has new limits on the store"
                    self._merged.findings.add("narrowed", "limits", f"key {key.name}", reason)

    def _newcomer(self, item: Item) -> Entity | None:
        """The entity with nothing in it yet. None if it is left out."""
        kind, account, id = item.kind, item.account, item.id
        if issubclass(kind, Named):
            name = usable_name(kind, id, lambda name: self._get(kind, account, name))
            if name != id.removeprefix(","):
                self._note(item, "note", "renamed", f"it is named {name} here")
            more: dict[str, Any] = {"text": ""} if kind is ManagedPolicy else {}
            more |= {"alias": id} if kind is User and name != id else {}
            return kind(account=account, name=name, uuid=new_uuid(), created=self._now, **more)
        found = self._get(kind, account, id)
        if kind is Account:
            return found or Account(account=account, name=id, imported=True, created=self._now)
        if kind is Bucket:
            if found and found.account != account:
                return self._left_out(item, "taken", f"here it belongs to the account {found.account}")
            return found or Bucket(account=account, name=id)
        if found:
            return self._left_out(item, "taken", "a key with this id exists here")
        if not _SIGNABLE(id) or not item.secret:
            return self._left_out(item, "name", "a signature cannot carry this id, or it has no secret")
        if item.fields.get("user") and self._local(User, account, item.fields["user"]) is None:
            return self._left_out(item, "parent", "its user was deleted here, or left out")
        return AccessKey(account=account, name=id, user=None, user_uuid=None, secret="", created=self._now)

    def _left_out(self, item: Item, kind: str, reason: str) -> Entity | None:
        self._note(item, "left-out", kind, reason)
        return None

    def _local(self, kind: type[Entity], account: str, id: str) -> Entity | None:
        return self._here.get(label_of(kind, account, id))

    def _as_named_here(self, account: str, name: str, value: Any) -> Any:
        if name not in _REFERS_TO or value is None:
            return value
        if isinstance(value, str):  # a boundary, which must not vanish
            return found.name if (found := self._local(_REFERS_TO[name], account, value)) else value
        return [found.name for id in value if (found := self._local(_REFERS_TO[name], account, id))]

    def _updated(self, item: Item, ours: Entity, base: dict[str, Any] | None, theirs: dict[str, Any]) -> Entity | None:
        if isinstance(ours, Bucket) and base is not None and ours.uid:
            return None  # deleted and made again here
        blank, values = _blank(ours), dict[str, Any]()
        for name in (theirs.keys() | (base or {}).keys()) - {"uuid", "user", "limits"}:
            here, absent = getattr(ours, name), getattr(blank, name)
            old, new = (self._as_named_here(item.account, name, of.get(name, absent)) for of in (base or {}, theirs))
            if old == new or here == new or (name == "created" and here):
                continue
            if name in ("policies", "groups"):
                values[name] = [one for one in here if one in new or one not in old]
                values[name] += [one for one in new if one not in old and one not in here]
            elif name == "inline":
                kept = {key: text for key, text in here.items() if text != old.get(key) or text == new.get(key)}
                values[name] = {key: text for key, text in new.items() if text != old.get(key)} | kept
            elif here == old and not (ours.declared and name == "account"):
                values[name] = new
            else:
                self._note(
                    item, "kept", "changed-here", f"its {name} was set both here and on the store; this one stays"
                )
        return self._completed(item, ours, replace(ours, **values))

    def _completed(self, item: Item, old: Entity, new: Entity) -> Entity | None:
        if isinstance(new, User | AccessKey) and isinstance(old, User | AccessKey) and old.enabled and not new.enabled:
            new = replace(new, epoch=new.epoch + 1)
        if isinstance(new, ManagedPolicy) and new.versions and new != old:
            return replace(new, versions=new.versions | {new.default: [new.text, self._now]})
        if isinstance(new, Bucket):
            return replace(new, stamped=new.stamped or new.honours_acls)
        if isinstance(new, User) and new.alias and item.label not in self._before:
            # A policy's ${aws:username} would name some other user.
            shared = self._as_named_here(
                item.account, "policies", [id for id in item.fields["policies"] if id[0] == ","]
            )
            own = {"own-keys": own_keys_policy(new.name)} if shared else {}
            return replace(new, policies=[name for name in new.policies if name not in shared], inline=new.inline | own)
        if isinstance(new, AccessKey):
            user = self._local(User, item.account, item.fields["user"] or "")
            if self._sealer.open(new.secret, purpose := new.seal_purpose(new.name)) != item.secret:
                new = replace(new, secret=self._sealer.seal(item.secret or "", purpose))
            named = (user.name, user.uuid) if isinstance(user, User) else (None, None)
            return replace(new, user=named[0], user_uuid=named[1])
        return new

    def _remove(self, label: str, entity: Entity) -> None:
        changes, snapshot = self._merged.changes, self._snapshot
        if entity.key in changes:
            return
        if isinstance(entity, Bucket) and entity.uid:
            return
        if obstacle := self._still_needed(label, entity):
            subject = f"{entity.kind} {entity.name}"
            self._merged.findings.add("kept", "changed-here", subject, f"it has left the store, but {obstacle}")
            self._merged.ledger[label] = self._before[label]
            return
        ended = [entity]
        if isinstance(entity, Account):
            ended += (
                one
                for kind in (User, Group, Role, ManagedPolicy, Provider)
                for one in snapshot.all(kind, entity.account)
            )
        for one in ended:
            keys = User.key_of(one.account, one.name if isinstance(one, User) else "")
            for each in (one, *(snapshot.referring(AccessKey, keys) if isinstance(one, Account | User) else ())):
                if not each.declared and each.key not in changes:
                    changes[each.key] = None
                    self._merged.counts[each.kind, "removed"] += 1

    def _still_needed(self, label: str, entity: Entity) -> str | None:
        if isinstance(entity, ManagedPolicy) and entity.text != self._before[label]["text"]:
            return "was changed here"
        if isinstance(entity, ManagedPolicy | Group) and any(self._referrers(entity)):
            return "is still in use here"
        if isinstance(entity, Account):
            buckets = self._snapshot.all(Bucket, entity.account)
            left = (self._merged.changes.get(bucket.key, bucket) for bucket in buckets)
            return "still has buckets here" if any(one and one.account == entity.account for one in left) else None
        return None

    def _referrers(self, entity: ManagedPolicy | Group) -> Iterator[Entity]:
        for key in (entity.key, entity.boundary_key) if isinstance(entity, ManagedPolicy) else (entity.key,):
            for holder in (one for kind in (User, Group, Role) for one in self._snapshot.referring(kind, key)):
                if (now := self._merged.changes.get(holder.key, holder)) and key in now.references():
                    yield now


def _later_kinds_first(label: str) -> int:
    return -_ORDER.index(KINDS[label.partition(" ")[0]])


def _blank(entity: Entity) -> Entity:
    required = {"uuid": "", "text": "", "user": None, "user_uuid": None, "secret": ""}
    given = {name: value for name, value in required.items() if hasattr(entity, name)}
    return type(entity)(account=entity.account, name=entity.name, **given)  # type: ignore[arg-type]
