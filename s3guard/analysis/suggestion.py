"""From an audit log: the smallest readable policy that covers what someone did, and what was never used.

Memory does not grow with the log. Keys are kept one by one while they are few, and then as the folders that hold them.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from s3guard.admin.attachments import MAX_GROUP_POLICY_BYTES
from s3guard.admin.policies import MAX_MANAGED_BYTES
from s3guard.analysis.explanation import located
from s3guard.documents.document import suggestion
from s3guard.identity.callers import groups_of, policies_of
from s3guard.identity.entities import AccessKey, Account, Bucket, Group, Identity, ManagedPolicy, Role, User
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.statements import Policy

Record = dict[str, Any]

MOST_PATTERNS = 12  # for one action in one bucket
ENOUGH_FOR_A_FOLDER = 3
_S3, _OWN_NAME, _UNDER = "arn:aws:s3:::", "\0", "\1"  # no key holds the last two
_LISTINGS = ("s3:ListBucket", "s3:ListBucketVersions")


def identity_named(snapshot: Snapshot, kind: type[Identity], text: str) -> Identity:
    """Raises ValueError."""
    prefix, _, name = text.rpartition("/")
    accounts = [one.account for one in snapshot.accounts if prefix in ("", one.name, one.account)]
    found = [one for account in accounts if (one := snapshot.get(kind, account, name))]
    if len(found) != 1:
        hint = suggestion(name, (one.name for account in accounts for one in snapshot.all(kind, account)))
        raise ValueError(
            f"several accounts have it; write ACCOUNT/{text}" if found else f"there is no {kind.kind} {text!r}{hint}"
        )
    return found[0]


class _Patterns:
    """Keys, and starts of keys, which end in _UNDER."""

    def __init__(self) -> None:
        self.kept: set[str] = set()

    def add(self, pattern: str) -> None:
        if pattern not in self.kept and not any(
            one[-1:] == _UNDER and pattern.startswith(one[:-1]) for one in self.kept
        ):
            if pattern.endswith(_UNDER):
                self.kept = {one for one in self.kept if not one.startswith(pattern[:-1])}
            self.kept.add(pattern)
            if not pattern.endswith(_UNDER):
                folder = _folder(pattern)
                if (
                    sum(one[-1:] != _UNDER and _folder(one) == folder for one in self.kept) >= ENOUGH_FOR_A_FOLDER
                    and folder
                ):
                    self.add(folder + _UNDER)
            self.shrink(MOST_PATTERNS)

    def shrink(self, most: int) -> None:
        """The deepest folder that holds more than one goes first."""
        while len(self.kept) > most:
            counts = Counter(folder for pattern in self.kept for folder in _folders(pattern))
            self.add(
                max(
                    (one for one, count in counts.items() if count > 1),
                    key=lambda one: (one.count("/"), counts[one], one),
                )
                + _UNDER
            )


def _folder(pattern: str) -> str:
    return pattern[: pattern.rfind("/") + 1]


def _folders(pattern: str) -> Iterator[str]:
    yield ""
    yield from (pattern[: found.end()] for found in re.finditer("/", pattern))


def _written(pattern: str) -> str:
    literal = re.sub(r"[*?$]", lambda found: f"${{{found[0]}}}", pattern)
    return literal.replace(_UNDER, "*").replace(_OWN_NAME, "${aws:username}")


class Usage:
    def __init__(self, snapshot: Snapshot, subject: Identity | None) -> None:
        self._snapshot, self._subject = snapshot, subject
        self._resources: dict[tuple[str, str], _Patterns] = defaultdict(_Patterns)  # by action and bucket
        self._prefixes: dict[tuple[str, str], _Patterns] = defaultdict(_Patterns)
        self._used: set[tuple[object, ...]] = set()
        self.requests, self.first, self.last = 0, "", ""
        users = (
            [u for u in snapshot.all(User, subject.account) if subject in (u, *groups_of(snapshot, u))]
            if subject
            else []
        )
        self._members = {user.arn: user.alias or user.name for user in users}

    def add(self, record: Record) -> None:
        """Raises LookupError, TypeError, ValueError or AttributeError for what is not an audit line."""
        entries, principal, time = record["permissions"], record["principal"], str(record["time"])
        self.first, self.last = min(self.first or time, time), max(self.last, time)
        if principal is None:
            return
        session = record.get("session") or {}
        web = session.get("web") or session.get("signed_in") or {}
        account = principal.split(":")[4] if principal != "anonymous" else ""
        self._used.add(("caller", principal))
        self._used.add(("key", (session.get("origin") or [""])[0] if session else record["access_key"]))
        self._used |= {("caller", f"arn:aws:iam::{web['account']}:federated-user/{web['user']}")} if web else set()
        for entry in entries:
            for one in entry["statements"]:
                holder = entry["owner"] if one["kind"] in ("bucket", "account", "trust") else account
                self._used.add(("statement", holder, one["policy"], one["index"]))
        if self._is_the_subject(principal, web):
            self.requests += 1
            needed = (one for one in entries if one["required"] and one["action"].startswith(("s3:", "sts:")))
            whole = record["operation"] == "DeleteObjects" or all(one["decision"] == "allow" for one in needed)
            for entry in entries if whole else ():
                if entry["decision"] == "allow" and entry["action"] != OVERWRITE:
                    self._note(entry, self._members.get(principal) if isinstance(self._subject, Group) else None)

    def _is_the_subject(self, principal: str, web: Record) -> bool:
        if (subject := self._subject) is None:
            return False
        if isinstance(subject, Role):
            return principal.startswith(subject.session_arn(""))
        if principal in self._members:
            return True
        named = web.get("groups", ()) if isinstance(subject, Group) else [web.get("user")]
        return subject.federated and web.get("account") == subject.account and subject.name in named

    def _note(self, entry: Record, name: str | None) -> None:
        def plain(text: str) -> str:
            """In a group's policy, a folder with a member's name is each member's own."""
            cut = re.split(f"[{_OWN_NAME}{_UNDER}]", text)
            text = cut[0] + _UNDER * (len(cut) > 1)
            return re.sub(rf"(?<![^/]){re.escape(name)}(?=/)", _OWN_NAME, text) if name else text

        action, resource = entry["action"], entry["resource"]
        if not action.startswith("s3:"):
            self._resources[action, ""].add(resource)
            return
        bucket, slash, key = resource.removeprefix(_S3).partition("/")
        if action in _LISTINGS:
            prefix = entry["context"].get("s3:prefix") or ""
            start = plain(prefix).removesuffix(_UNDER)
            self._prefixes[action, bucket].add((_folder(start) or start) + _UNDER)
        else:
            self._resources[action, bucket + slash].add(plain(key))

    def policy(self) -> dict[str, Any] | None:
        """None if the subject did nothing. Patterns are widened until it can be stored, if that helps."""
        limit, document = MAX_GROUP_POLICY_BYTES if isinstance(self._subject, Group) else MAX_MANAGED_BYTES, None
        for most in (MOST_PATTERNS, 6, 3, 1):
            for patterns in (*self._resources.values(), *self._prefixes.values()):
                patterns.shrink(most)
            document = {"Version": "2012-10-17", "Statement": list(self._statements())}
            if len(json.dumps(document, indent=2, ensure_ascii=False).encode()) <= limit:
                break
        return document if document and document["Statement"] else None

    def _statements(self) -> Iterator[dict[str, Any]]:
        resources: dict[tuple[str, tuple[str, ...]], set[str]] = defaultdict(set)
        for (action, place), patterns in self._resources.items():
            start = _S3 + place if place else ""
            resources[action, ()] |= {start + _written(pattern) for pattern in patterns.kept}
        for (action, bucket), patterns in self._prefixes.items():
            prefixes = () if _UNDER in patterns.kept else tuple(sorted(map(_written, patterns.kept)))
            resources[action, prefixes].add(_S3 + bucket)
        actions: dict[tuple[tuple[str, ...], ...], list[str]] = defaultdict(list)
        for (action, prefixes), named in resources.items():
            actions[tuple(sorted(named)), prefixes].append(action)
        for (named_, prefixes), same in sorted(actions.items()):
            condition = {"Condition": {"StringLike": {"s3:prefix": list(prefixes)}}} if prefixes else {}
            yield {"Effect": "Allow", "Action": sorted(same), "Resource": list(named_)} | condition

    def unused(self) -> dict[str, list[Any]]:
        """Of the subject, or else of everyone. A Deny that never matched is doing its work, and is not listed."""
        snapshot, subject = self._snapshot, self._subject
        found: dict[str, list[Any]] = {"keys": [], "users": [], "statements": []}
        for account in snapshot.accounts:
            id = account.account
            users = [user for user in snapshot.all(User, id) if not subject or user.arn in self._members]
            found["users"] += [user.arn for user in users if user.is_usable and ("caller", user.arn) not in self._used]
            for name in [""] * (not subject) + [user.name for user in users]:
                keys = snapshot.referring(AccessKey, User.key_of(id, name))
                unused = (key for key in keys if key.enabled and ("key", key.name) not in self._used)
                found["keys"] += [{"access_key": key.name, "of": f"{account.name}/{name or 'root'}"} for key in unused]
            for policy in self._policies(account):
                idle = (
                    s
                    for s in policy.statements
                    if not s.deny and ("statement", id, s.policy, s.index) not in self._used
                )
                found["statements"] += [located(statement) | {"account": account.name} for statement in idle]
        return found

    def _policies(self, account: Account) -> list[Policy]:
        snapshot, subject, id = self._snapshot, self._subject, account.account
        if subject:
            groups = groups_of(snapshot, subject) if isinstance(subject, User) else []
            return list(policies_of(snapshot, [subject, *groups])) if subject.account == id else []
        holders = [one for kind in (User, Group, Role) for one in snapshot.all(kind, id)]
        managed = [one.compiled for one in snapshot.all(ManagedPolicy, id) if not one.built_in]
        attached = filter(None, [account.compiled, *(one.compiled for one in snapshot.all(Bucket, id))])
        return list(dict.fromkeys([*policies_of(snapshot, holders), *managed, *attached]))
