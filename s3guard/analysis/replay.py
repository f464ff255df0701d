"""Decide the requests of an audit log again."""

from collections import Counter
from datetime import datetime
from functools import lru_cache
from itertools import islice
from typing import Any

from s3guard.access.context import INITIATOR, Circumstances
from s3guard.access.questions import admin_questions, question_for, trust_question
from s3guard.analysis.explanation import decide_if_known, explain_permission
from s3guard.identity.callers import key_caller, role_at
from s3guard.identity.entities import AccessKey
from s3guard.identity.sessions import Session, session_caller
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.authorizer import Question, as_one_call
from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.principals import ANONYMOUS, Caller
from s3guard.s3.call import Call
from s3guard.s3.operations import BY_NAME
from s3guard.s3.permissions import Permission
from s3guard.s3.values import Target
from s3guard.s3.xml import Node

Record = dict[str, Any]

MAX_GROUPS = 10_000
REFUSED, ALLOWED = "newly refused", "newly allowed"
IF_IT_EXISTED, UNKNOWN = "newly refused if the object existed", "cannot be told from the log"

_TWO_NAMES = ("admin:", "iam:")  # the two names of one permission stand together in a line


@lru_cache(maxsize=64)
def _seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def _values(context: dict[str, Any]) -> dict[str, tuple[str, ...]]:
    return {key: (value,) if isinstance(value, str) else tuple(value) for key, value in context.items()}


def _caller(snapshot: Snapshot, record: Record) -> Caller | None:
    """Who the request's key belongs to now; None if to nobody."""
    if record["principal"] == "anonymous":
        return ANONYMOUS
    session = Session.from_fields(record["session"]) if "session" in record else None
    access_key = (session.origin and session.origin[0]) if session else record["access_key"]
    if ("replay", access_key) not in snapshot.memo:
        key = snapshot.get(AccessKey, "", access_key or "")
        found = (key_caller(snapshot, key), key.expires) if key and key.enabled else (None, None)
        snapshot.memo["replay", access_key] = found
    caller: Caller | None
    caller, expires = snapshot.memo["replay", access_key]
    if expires is not None and expires <= _seconds(record["time"][:19] + "Z"):
        caller = None
    return session_caller(snapshot, session, caller) if session else caller


def _question(snapshot: Snapshot, caller: Caller, record: Record, entry: Record) -> Question:
    action, resource = entry["action"], entry["resource"]
    given = _values(record["context"] | entry["context"])
    circumstances = Circumstances(_seconds(record["time"][:19] + "Z"), given=given)
    if action.startswith("sts:"):
        return trust_question(snapshot, caller, circumstances, action, resource, role_at(snapshot, resource), {})
    if not action.startswith("s3:"):
        return admin_questions(snapshot, caller, circumstances, [(action, resource)], {})[0]
    # What was read is in the context already. Marking it as read makes every other key of its kind absent.
    if read := entry.get("read"):
        empty = {"document": Node(""), "upload": {INITIATOR: entry.get(INITIATOR, "")}}
        circumstances.facts = {fact: entry["acl"] if fact.endswith("acl") else empty.get(fact, []) for fact in read}
    bucket, _, key = resource.removeprefix("arn:aws:s3:::").partition("/")
    target = Target("" if bucket == "*" else bucket, key)
    call = Call(BY_NAME[entry.get("as") or record["operation"]], target, {}, {})
    permission = Permission(action, target, entry.get("on_source", False), entry.get("span"))
    question = question_for(snapshot, caller, circumstances, call, permission)
    if question.owner is None and entry["owner"]:  # the bucket has been deleted since
        question.owner = entry["owner"]
    return question


def _questions(snapshot: Snapshot, caller: Caller, record: Record, entries: list[Record]) -> list[Question]:
    questions: list[Question] = []
    each = (_question(snapshot, caller, record, entry) for entry in entries)
    for question in each:
        questions += as_one_call(question, *islice(each, 1)) if question.action.startswith(_TWO_NAMES) else [question]
    return questions


def _passes(entries: list[Record], verdicts: list[str | None]) -> bool | None:
    """Whether a request with these verdicts goes ahead; None if that is not known."""
    results: list[bool | None] = []
    pairs = iter(zip(entries, verdicts, strict=True))
    for entry, verdict in pairs:
        if entry["action"].startswith(_TWO_NAMES):
            both = (verdict, next(pairs)[1])
            results.append(not entry["required"] or ("allow" in both and "explicit-deny" not in both))
        elif entry["required"]:
            results.append(None if verdict is None else verdict == "allow")
    return False if False in results else None if None in results else True


def explain_record(snapshot: Snapshot, record: Record) -> dict[str, Any]:
    caller, entries = _caller(snapshot, record) if record["principal"] else None, record["permissions"]
    explained = []
    obstacle = None
    if not entries:
        obstacle = f"it got {record['status']} {record['error'] or ''} without any permission being decided"
    elif caller is None:
        obstacle = "its key, user or role is now disabled or gone"
    else:
        for entry, question in zip(entries, _questions(snapshot, caller, record, entries), strict=True):
            now = explain_permission(question, entry["required"])
            explained.append(now | {"then": entry["decision"]})
    verdicts = [None if entry["decision"] == "unknown" else entry["decision"] for entry in explained]
    return {
        "principal": record["principal"],
        "operation": record["operation"],
        "allowed": not obstacle and bool(_passes(entries, verdicts)),
        "obstacle": obstacle,
        "then": {name: record[name] for name in ("time", "status", "error")},
        "permissions": explained,
    }


class Changes:
    """Requests that are decided differently, in a bounded number of groups."""

    def __init__(self) -> None:
        self.decided = 0
        self.counts: Counter[tuple[str, ...]] = Counter()
        self._examples: dict[tuple[str, ...], tuple[str, str]] = {}

    def count(self, group: tuple[str, ...], example: tuple[str, str], times: int = 1) -> None:
        if group not in self.counts and len(self.counts) >= MAX_GROUPS:
            group = group[0], "(others)", "", "", ""
        self.counts[group] += times
        self._examples.setdefault(group, example)

    def merge(self, later: "Changes") -> None:
        self.decided += later.decided
        for group, times in later.counts.items():
            self.count(group, later._examples[group], times)

    def groups(self) -> list[dict[str, Any]]:
        names = ("change", "principal", "action", "resource", "why", "count", "example_request", "example_resource")
        order = [REFUSED, ALLOWED, IF_IT_EXISTED, UNKNOWN]
        ranked = sorted(self.counts.items(), key=lambda item: (order.index(item[0][0]), -item[1], item[0]))
        return [dict(zip(names, (*group, count, *self._examples[group]), strict=True)) for group, count in ranked]


class Replay:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self.changes = Changes()

    def add(self, record: Record) -> None:
        """Raises LookupError, TypeError, ValueError or AttributeError for what is not an audit line."""
        entries = record["permissions"]
        if not entries:
            return
        caller = _caller(self._snapshot, record)
        for part in _by_key(entries) if record["operation"] == "DeleteObjects" else [entries]:
            self._compare(record, caller, part)
        self.changes.decided += 1

    def _compare(self, record: Record, caller: Caller | None, entries: list[Record]) -> None:
        before = [entry["decision"] for entry in entries]
        if caller is None:
            if _passes(entries, before):
                self._note(REFUSED, record, entries[0], "its key, user or role is disabled, expired or gone")
            return
        decisions = [decide_if_known(question) for question in _questions(self._snapshot, caller, record, entries)]
        after: list[str | None] = [decision.verdict if decision else None for decision in decisions]
        if before == after:
            return
        passed, passes = bool(_passes(entries, before)), _passes(entries, after)
        changed = [
            n for n, entry in enumerate(entries) if (before[n] == "allow") != (after[n] == "allow") or not after[n]
        ]
        if passes != passed:
            change = UNKNOWN if passes is None else ALLOWED if passes else REFUSED
            index = next((n for n in changed if entries[n]["required"]), 0)
        elif passed and (
            overwrites := [n for n in changed if entries[n]["action"] == OVERWRITE and before[n] == "allow"]
        ):
            change, index = IF_IT_EXISTED, overwrites[0]
        else:
            return
        decision = decisions[index]
        why = (
            "it depends on tags, an ACL or an upload's initiator that the line does not have"
            if decision is None
            else decision.reason or ", ".join(statement.label for statement in decision.statements)
        )
        self._note(change, record, entries[index], why)

    def _note(self, change: str, record: Record, entry: Record, why: str) -> None:
        group = change, record["principal"], entry["action"], entry["resource"].partition("/")[0], why
        self.changes.count(group, (record["request_id"], entry["resource"]))


def _by_key(entries: list[Record]) -> list[list[Record]]:
    parts: list[list[Record]] = []
    for entry in entries:
        if entry["action"].startswith("s3:Delete") or not parts:
            parts.append([])
        parts[-1].append(entry)
    return parts
