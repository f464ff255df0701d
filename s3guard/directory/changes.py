"""From a roster to the changes that make an account's federated users and groups agree with it.

An entry is its uuid. Under a new name it keeps its policies and keys, and a new entry with an old name gets none.
"""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any, TypeVar, cast

from s3guard.directory.connection import DirectoryError
from s3guard.directory.roster import Listed, Roster
from s3guard.identity.entities import (
    FEDERATED_NAME,
    AccessKey,
    Departed,
    Entity,
    Group,
    Key,
    ManagedPolicy,
    Named,
    User,
)
from s3guard.identity.snapshot import Snapshot

Held = TypeVar("Held", User, Group)

_IS_A_NAME = re.compile(FEDERATED_NAME).fullmatch
_NAMING: dict[str, type[Named]] = {"policies": ManagedPolicy, "groups": Group}


class Changes:
    def __init__(self, snapshot: Snapshot, account: str, roster: Roster, now: float) -> None:
        self._snapshot, self._account, self._now = snapshot, account, now
        self._changes: dict[Key, Entity | None] = {}
        self.remarks = list(roster.remarks)
        groups = self._named(Group, roster.groups)
        self._synchronize(Group, roster.groups, {id: (group, {}) for id, group in groups.items()})
        people = {}
        for id, person in self._named(User, roster.people).items():
            member_of = sorted(groups[group].name for group in person.groups if group in groups)
            people[id] = person, {"active": person.active, "member_of": member_of}
        self._synchronize(User, roster.people, people)

    @property
    def all(self) -> list[Entity | Key]:
        return [entity or key for key, entity in self._changes.items()]

    def _named(self, kind: type[Held], listed: list[Listed]) -> dict[str, Listed]:
        """Those with a usable name. Of several with one name, it stays with the one that has it; or none gets it."""
        by_name, usable = defaultdict(list), {}
        for entry in listed:
            if _IS_A_NAME(entry.name):
                by_name[entry.name.lower()].append(entry)
            else:
                self.remarks.append(f"{entry.dn!r} is left out: its name is too long, or not fit for a path")
        for name, entries in by_name.items():
            holder = self._snapshot.get(kind, self._account, name) if len(entries) > 1 else None
            for entry in entries:
                if len(entries) == 1 or (holder and holder.uuid == entry.uuid):
                    usable[entry.uuid] = entry
                else:
                    self.remarks.append(f"{entry.dn!r} is left out: another entry has its name")
        return usable

    def _synchronize(
        self, kind: type[Held], listed: list[Listed], wanted: dict[str, tuple[Listed, dict[str, Any]]]
    ) -> None:
        held = {one.uuid: one for one in self._snapshot.all(kind, self._account) if one.dn is not None}
        if not listed and sum(getattr(one, "active", None) is not False for one in held.values()) > 1:
            # More likely a lost right to read than an emptied directory, and it would delete every key and attachment.
            raise DirectoryError(f"it lists no {kind.kind}s, where it had {len(held):,}")
        kept: dict[str, Held] = {}
        for id, (entry, fields) in wanted.items():
            if (old := self._successor_of(kind, entry, held.get(id))) is not None:
                if isinstance(old, User) and old.active and not entry.active:
                    fields = fields | {"epoch": old.epoch + 1}
                kept[id] = replace(old, name=entry.name, uuid=id, dn=entry.dn, **fields)
        for id, old in held.items():
            if id not in kept or kept[id].key != old.key:
                self._vacate(old)
            if isinstance(old, User):
                self._follow_keys(old, kept.get(id))  # type: ignore[arg-type]
                if id not in kept and not old.declared:
                    self._remember(old)
        for new in kept.values():
            now = self._snapshot.get(kind, self._account, new.name)
            if now is None or _of_the_directory(now) != _of_the_directory(new):
                self._changes[new.key] = new
                if isinstance(now, User) and now.dn is None:  # made ahead of its person, who does not get its keys
                    self._follow_keys(now, None)
            else:
                self._changes.pop(new.key, None)

    def _successor_of(self, kind: type[Held], entry: Listed, old: Held | None) -> Held | None:
        """What the entry's record starts from. None if its name is another's."""
        there = self._snapshot.get(kind, self._account, entry.name)
        bare = kind(account=self._account, name=entry.name, uuid=entry.uuid, federated=True, created=self._now)
        if there and there.dn is None and not (there.federated and there.name == entry.name):
            self.remarks.append(f"{entry.dn!r} gets no policies: the {kind.kind} {there.name} has its name")
            return None
        if there and there.declared:
            if not cast("Held", self._snapshot.declared[there.key]).stands_for(bare):
                self.remarks.append(f"{entry.dn!r} is left out: the file gives {there.name} another uuid or spelling")
                return None
            return replace(bare, **{name: getattr(there, name) for name in ("epoch", "active") if kind is User})
        if old and not old.declared:
            return old
        if departed := self._snapshot.get(Departed, self._account, entry.uuid):
            self._changes[departed.key] = None
            return replace(bare, **self._what_is_left(departed))
        return there if there and there.dn is None else bare

    def _uuid(self, kind: type[Named], name: str) -> str | None:
        return found.uuid if (found := self._snapshot.get(kind, self._account, name)) else None

    def _remember(self, user: User) -> None:
        had = {name: getattr(user, name) for name in ("inline", "tags", "enabled", "permissions_boundary")}
        for field, kind in _NAMING.items():
            had[field] = {name: self._uuid(kind, name) for name in getattr(user, field)}
        had["epoch"] = user.epoch + 1
        departed = Departed(account=user.account, name=user.uuid, created=self._now, known_as=user.name, had=had)
        self._changes[departed.key] = departed

    def _what_is_left(self, departed: Departed) -> dict[str, Any]:
        """Without the policies and groups that have been deleted meanwhile, whose names may be others' now."""
        return departed.had | {
            field: [name for name, uuid in departed.had[field].items() if self._uuid(kind, name) == uuid]
            for field, kind in _NAMING.items()
        }

    def _vacate(self, old: User | Group) -> None:
        """The file's user with this name must stay refused, so its record stays too."""
        if isinstance(old, User) and old.declared:
            if old.active:
                gone = User(account=old.account, name=old.name, uuid=old.uuid, federated=True, dn=old.dn)
                self._changes[old.key] = replace(gone, active=False, epoch=old.epoch + 1)
        else:
            self._changes[old.key] = None

    def _follow_keys(self, old: User, new: User | None) -> None:
        if new and new.active and new.name == old.name:
            return
        for key in self._snapshot.referring(AccessKey, old.key):
            if not key.declared and key.user_uuid == old.uuid:
                self._changes[key.key] = replace(key, user=new.name) if new and new.active else None


def _of_the_directory(one: User | Group) -> tuple[object, ...]:
    return one.name, one.uuid, one.dn, *((one.active, one.member_of) if isinstance(one, User) else ())
