"""Who is in the directory, and in which groups."""

import uuid
from collections import defaultdict
from dataclasses import dataclass, field

from s3guard.config.directory import DirectoryConfig
from s3guard.directory.connection import Connection, DirectoryError, Entry, connected, library

_IDS = ["entryUUID", "objectGUID"]
OF_A_PERSON = [
    *(*_IDS, "objectClass", "primaryGroupID"),
    *("userAccountControl", "accountExpires", "pwdAccountLockedTime", "nsAccountLock", "shadowExpire"),
]
_OF_A_GROUP = [*_IDS, "member", "uniqueMember", "memberUid", "objectSid"]
_DISABLED_FLAG = 2
_LOCKED_FOR_GOOD = b"000001010000Z"  # any other time is a lock after wrong passwords, which anyone can bring about
_SECONDS_BEFORE_1970 = 11_644_473_600  # Active Directory counts from 1601


@dataclass(slots=True)
class Listed:
    uuid: str
    name: str
    dn: str
    active: bool = True
    groups: set[str] = field(default_factory=set)  # uuids; of a person, the nested ones too


@dataclass
class Roster:
    people: list[Listed]
    groups: list[Listed]
    remarks: list[str]


def id_of(entry: Entry) -> str:
    dn, found = entry
    try:
        if "objectguid" in found:
            return str(uuid.UUID(bytes_le=found["objectguid"][0]))
        return str(uuid.UUID(found["entryuuid"][0].decode()))
    except (LookupError, ValueError):
        raise DirectoryError(f"bind_dn cannot read an entryUUID or objectGUID of {dn!r}") from None


def _number(found: dict[str, list[bytes]], name: str) -> int:
    try:
        return int(found[name][0]) if name in found else 0
    except ValueError:
        raise DirectoryError(f"an entry's {name} is not a number") from None


def is_active(found: dict[str, list[bytes]], now: float) -> bool:
    expires, last_day = _number(found, "accountexpires"), _number(found, "shadowexpire")
    return not (
        _number(found, "useraccountcontrol") & _DISABLED_FLAG
        or (expires > 0 and expires / 10**7 - _SECONDS_BEFORE_1970 <= now)
        or 0 < last_day <= now / 86400
        or _LOCKED_FOR_GOOD in found.get("pwdaccountlockedtime", ())
        or b"true" in map(bytes.lower, found.get("nsaccountlock", ()))
    )


def _name(entry: Entry, attribute: str) -> str | None:
    """Of several values, the one that the DN has, or else the least, so that their order does not matter."""
    dn, found = entry
    names = sorted(value.decode(errors="replace") for value in found.get(attribute.lower(), ()))
    if len(names) > 1:
        own = {value.lower() for _, value, _ in library().dn.str2dn(dn)[0]}
        names.sort(key=lambda name: name.lower() not in own)
    return names[0] if names else None


def _one_spelling(dn: str) -> str:
    if "\\" not in dn and " " not in dn and "+" not in dn and '"' not in dn:
        return dn.casefold()
    ldap = library()
    try:
        parts = [sorted((k.lower(), " ".join(v.split()), 1) for k, v, _ in rdn) for rdn in ldap.dn.str2dn(dn)]
    except ldap.DECODING_ERROR:
        return dn
    return str(ldap.dn.dn2str(parts)).casefold()


def read_roster(config: DirectoryConfig, now: float) -> Roster:
    """Raises DirectoryError unless all of it could be read."""
    with connected(config) as connection:
        return _Reading(connection, config, now).roster()


class _Reading:
    def __init__(self, connection: Connection, config: DirectoryConfig, now: float) -> None:
        self._connection, self._config, self._now = connection, config, now
        self._by_dn: dict[str, Listed] = {}
        self._by_uid: dict[bytes, list[Listed]] = defaultdict(list)  # for posixGroup
        self._by_primary_group: dict[int, list[Listed]] = defaultdict(list)

    def roster(self) -> Roster:
        people, groups = self._people(), self._groups()
        parents = {group.uuid: group.groups for group in groups}
        closed: dict[frozenset[str], set[str]] = {}
        for person in people:
            if (direct := frozenset(person.groups)) not in closed:
                closed[direct] = _with_ancestors(direct, parents)
            person.groups = closed[direct]
        referred = self._connection.references
        remarks = [f"{referred} parts of the tree are on other servers, and were not read"] * bool(referred)
        return Roster(people, groups, remarks)

    def _people(self) -> list[Listed]:
        where, people = self._config.users, {}
        for entry in self._connection.search(where.base, where.filter, [where.name, "uid", *OF_A_PERSON]):
            dn, found = entry
            if (name := _name(entry, where.name)) and b"computer" not in found.get("objectclass", ()):
                person = Listed(id_of(entry), name, dn, is_active(found, self._now))
                people[person.uuid] = self._by_dn[_one_spelling(dn)] = person
                self._by_primary_group[_number(found, "primarygroupid")].append(person)
                for uid in found.get("uid", ()):
                    self._by_uid[uid].append(person)
        return list(people.values())

    def _groups(self) -> list[Listed]:
        if (where := self._config.groups) is None:
            return []
        entries = self._connection.search(where.base, where.filter, [where.name, *_OF_A_GROUP])
        read = {id_of(entry): entry for entry in entries}
        groups = [Listed(id, _name(entry, where.name) or "", entry[0]) for id, entry in read.items()]
        self._by_dn |= {_one_spelling(group.dn): group for group in groups}
        for id, (_, found) in read.items():
            dns = [*found.get("member", ()), *(dn.partition(b"#'")[0] for dn in found.get("uniquemember", ()))]
            members = [self._by_dn.get(_one_spelling(dn.decode(errors="replace"))) for dn in dns]
            members += (person for uid in found.get("memberuid", ()) for person in self._by_uid.get(uid, ()))
            for sid in found.get("objectsid", ()):  # whose last four bytes are the number of a primary group
                members += self._by_primary_group.get(int.from_bytes(sid[-4:], "little") or -1, ())
            for member in filter(None, members):
                member.groups.add(id)
        return groups


def _with_ancestors(direct: frozenset[str], parents: dict[str, set[str]]) -> set[str]:
    """Groups may be members of each other."""
    found, waiting = set(direct), list(direct)
    while waiting:
        more = parents[waiting.pop()] - found
        found |= more
        waiting += more
    return found
