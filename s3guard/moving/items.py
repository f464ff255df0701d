"""What a store holds, under its own names, and what could not be carried over."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from s3guard.identity.entities import Entity, GlobalEntity
from s3guard.state.notes import Note

Level = Literal["narrowed", "left-out", "kept", "note"]
Progress = Callable[[str], None]


class CannotImport(Exception):
    """The message holds no secret."""


class Finding(NamedTuple):
    level: Level
    kind: str
    subject: str
    reason: str
    operations: tuple[str, ...]  # those that it bears on; empty if any


class Findings:
    def __init__(self) -> None:
        self._found: dict[tuple[Level, str, str, str], set[str] | None] = {}

    def add(self, level: Level, kind: str, subject: str, reason: str, operations: Iterable[str] | None = None) -> None:
        known = self._found.setdefault(key := (level, kind, subject, reason), set())
        self._found[key] = None if known is None or operations is None else known.union(operations)

    def all(self) -> list[Finding]:
        found = (Finding(*key, tuple(sorted(operations or ()))) for key, operations in self._found.items())
        return sorted(found, key=lambda one: (one.level == "note", one.subject, one.kind))


@dataclass(repr=False)
class Item:
    """`fields` are those of the entity. Where they refer to another item, they hold its `id`."""

    kind: type[Entity]
    account: str
    id: str
    fields: dict[str, Any]
    secret: str | None = None

    @property
    def label(self) -> str:
        return label_of(self.kind, self.account, self.id)


def label_of(kind: type[Entity], account: str, id: str) -> str:
    return f"{kind.kind} {'' if issubclass(kind, GlobalEntity) else account} {id}"


@dataclass(repr=False)
class Holdings:
    items: list[Item] = field(default_factory=list)
    object_acls: list[Note] = field(default_factory=list)
    findings: Findings = field(default_factory=Findings)

    def add(self, kind: type[Entity], account: str, id: str, /, secret: str | None = None, **fields: Any) -> None:
        self.items.append(Item(kind, account, id, fields, secret))
