"""A seeded walk through what happens to people in a directory, against a model that knows them only as persons."""

import itertools
import random
from dataclasses import dataclass, field

from tests.support.iam import Keys
from tests.support.marks import own_process
from tests.support.slapd import GROUPS, PEOPLE

NAMES, TEAMS, STEPS = ["ann", "bob", "cy"], ["red", "blue", "green"], 60
READ_ONLY = "arn:aws:iam::aws:policy/read-only"


@dataclass(eq=False)
class Entry:
    password: str = ""
    may_read: bool = False  # a policy is attached to it
    enabled: bool = True
    members: set = field(default_factory=set)
    credentials: list = field(default_factory=list)


class Walk:
    def __init__(self, slapd, guard):
        self.slapd, self.guard, self.iam, self.random = slapd, guard, guard.iam, random.Random(7)
        self.entries, self.ended, self.serial = {PEOPLE: {}, GROUPS: {}}, [], itertools.count()
        self.people, self.groups = self.entries.values()

    def may_read(self, entry, seen=()):
        holders = [group for group in self.groups.values() if entry in group.members and group not in seen]
        return entry.may_read or any(self.may_read(group, (*seen, entry)) for group in holders)

    def end(self, person):
        self.ended += person.credentials
        person.credentials = []

    def change(self):
        base = self.random.choice([PEOPLE, PEOPLE, GROUPS])
        entries, names = self.entries[base], NAMES if base == PEOPLE else TEAMS
        name, other = self.random.sample(names, 2)
        what = self.random.choice(["replace", "rename", "switch", "attach", "join", "join"])
        if name in entries and what == "replace":  # within one period, so that only the uuid tells
            self.slapd.remove(name, base)
            self.end(entries.pop(name))
        if name not in entries:
            entries[name] = Entry(f"s3cr3t-{next(self.serial)}")
            self.slapd.add_user(name, entries[name].password) if base == PEOPLE else self.slapd.add_group(name)
        elif what == "rename" and other not in entries:
            self.slapd.rename(name, other, base)
            entries[other] = entries.pop(name)
        elif what == "rename":
            for old, new in (name, "spare"), (other, name), ("spare", other):
                self.slapd.rename(old, new, base)
            entries[name], entries[other] = entries[other], entries[name]
        elif what == "switch" and base == PEOPLE:
            entries[name].enabled = not entries[name].enabled
            self.slapd.set_enabled(name, entries[name].enabled)
            self.end(entries[name])
        elif what == "attach":
            kind, verb = "user" if base == PEOPLE else "group", "detach" if entries[name].may_read else "attach"
            getattr(self.iam, f"{verb}_{kind}_policy")(PolicyArn=READ_ONLY, **{f"{kind.title()}Name": name})
            entries[name].may_read = not entries[name].may_read
        elif self.groups:
            self.random.choice(list(self.groups.values())).members ^= {entries[name]}
        for team, group in self.groups.items():
            named = ((name, base, one) for base, some in self.entries.items() for name, one in some.items())
            self.slapd.set_members(
                team, *(self.slapd.dn(name, base) for name, base, one in named if one in group.members)
            )

    def check(self):
        seen = set()
        for name, person in self.people.items():
            if person.enabled and not person.credentials:
                session = self.guard.sign_in(name, person.password)
                person.credentials = [
                    session,
                    Keys.issued(self.guard, session.client("iam").create_access_key()["AccessKey"]),
                ]
            for keys in person.credentials:
                assert f"federated-user/{name}<".encode() in keys.query("GetCallerIdentity").body
                seen.add(status := keys.s3("GET", "/"))
                assert status == (200 if self.may_read(person) else 403), name
        assert {keys.query("GetCallerIdentity").status for keys in self.ended} <= {403}
        return seen


@own_process
def test_rights_follow_the_person_and_never_the_name(slapd, company):
    guard = company(directory={"sync_every": 0.1})
    walk, seen = Walk(slapd, guard), set()
    for _ in range(STEPS):
        walk.change()
        guard.synced()
        seen |= walk.check()
    assert seen == {200, 403} and len(walk.ended) > 6
