"""What a MinIO holds, for one account."""

import json
from collections import defaultdict
from functools import partial
from typing import Any

from s3guard.backend.backend import Backend
from s3guard.identity.entities import AccessKey, Bucket, Group, ManagedPolicy, User
from s3guard.identity.snapshot import Snapshot
from s3guard.moving.items import Holdings, Progress
from s3guard.moving.minio_export import Attached, Export, ServiceAccount
from s3guard.moving.minio_policies import bucket_policy, identity_policy
from s3guard.moving.minio_rules import MinioRules
from s3guard.moving.reading import each, setting
from s3guard.moving.translation import DENY_ALL, Lose, policy_text
from s3guard.policy.presets import own_keys_policy
from s3guard.s3.values import Target, parse_timestamp

OWN_KEYS = "minio-own-keys"
_ON = ("enabled", "on")


class MinioReader:
    def __init__(self, export: Export, account: str, own_key: str, snapshot: Snapshot) -> None:
        self.holdings = Holdings()
        self._export, self._account, self._own_key, self._rules = export, account, own_key, snapshot.rules
        self._add, self._note = self.holdings.add, self.holdings.findings.add
        self._texts: dict[tuple[str, MinioRules], tuple[str, list[tuple[Any, ...]]]] = {}
        own = export.service_accounts.get(own_key)
        self._root = own.parent if own else own_key  # unless that is a user, which is looked for first

    def _lose(self, subject: str) -> Lose:
        return lambda kind, reason, operations: self._note("narrowed", kind, subject, reason, operations)

    def _policy(self, document: Any, rules: MinioRules, subject: str | None) -> str:
        """Many keys have the same one."""
        if (key := (json.dumps(document), rules)) not in self._texts:
            losses: list[tuple[Any, ...]] = []
            self._texts[key] = identity_policy(document, rules, lambda *loss: losses.append(loss)), losses
        text, losses = self._texts[key]
        for loss in losses if subject else ():
            self._lose(subject or "")(*loss)
        return text

    def _attached(self, mapping: Attached | None) -> list[str]:
        """It ignores a name that no policy has."""
        names = (name.strip() for name in mapping.policy.split(",")) if mapping else ()
        return sorted({name for name in names if name in self._export.policies})

    def identities(self) -> None:
        export = self._export
        used = {
            name for of in (export.of_users, export.of_groups) for one in of.values() for name in self._attached(one)
        }
        for name, document in export.policies.items():
            if name in used or name != "diagnostics":  # which every MinIO has, and is only about MinIO itself
                text = self._policy(document, MinioRules(), f"policy {name}")
                self._add(ManagedPolicy, self._account, name, text=text)
        self._add(ManagedPolicy, self._account, f",{OWN_KEYS}", text=own_keys_policy())  # no name there has a comma
        groups_of = defaultdict(list)
        for name, group in export.groups.items():
            # MinIO takes all rights from the members of a disabled group.
            inline = {} if group.status in _ON else {"disabled-in-minio": policy_text([DENY_ALL])}
            self._add(Group, self._account, name, policies=self._attached(export.of_groups.get(name)), inline=inline)
            for member in group.members or ():
                groups_of[member].append(name)
        for name in export.users:
            self._user(name, sorted(groups_of[name]))
        for name, service_account in export.service_accounts.items():
            self._service_account(name, service_account)
        for name in (export.of_users.keys() | export.of_federated.keys()) - export.users.keys():
            self._note("left-out", "federation", f"user {name}", "it comes from LDAP or OpenID; see docs/directory.md")
        for name in export.of_groups.keys() - export.groups.keys():
            self._note("left-out", "federation", f"group {name}", "it comes from LDAP; see docs/directory.md")
        self._general_differences()

    def _user(self, name: str, groups: list[str]) -> None:
        if "*" in name or "?" in name:
            return self._note("left-out", "name", f"user {name}", "MinIO reads its name as a pattern in policies")
        user, policies = self._export.users[name], self._attached(self._export.of_users.get(name))
        enabled = user.status in _ON
        self._add(User, self._account, name, enabled=enabled, groups=groups, policies=[*policies, f",{OWN_KEYS}"])
        if name != self._own_key:
            self._add(AccessKey, self._account, name, user.secret, user=name)
        return None

    def _service_account(self, name: str, found: ServiceAccount) -> None:
        parent, subject = found.parent, f"key {name}"
        if name == self._own_key:
            return
        if parent not in self._export.users and parent != self._root:
            reason = f"its parent {parent} is not a user of MinIO's own, nor the one whose key s3guard has"
            self._note("left-out", "parent", subject, reason)
            return
        of_root, document = parent not in self._export.users, found.policy
        blank = isinstance(document, dict) and not (document.get("Version") or document.get("ID"))
        inherits = document is None or (blank and document.get("Statement") is None)
        rules, ends = MinioRules(parent if of_root else None, of_a_key=True), found.expiration
        self._add(
            AccessKey,
            self._account,
            name,
            found.secret,
            user=None if of_root else parent,
            enabled=found.status in _ON,
            policy=None if inherits else self._policy(document, rules, subject),
            expires=ends.timestamp() if ends and ends.year > 1970 else None,
            description=": ".join(filter(None, (found.name, found.description))) or None,
        )

    def _general_differences(self) -> None:
        note = partial(self._note, "note", subject="everyone")
        if self._rules.lists_reachable:
            reason = "ListBuckets shows only the buckets within a caller's reach, even with s3:ListAllMyBuckets"
        else:
            reason = "ListBuckets needs s3:ListAllMyBuckets; with `list_buckets: reachable` it needs none, as on MinIO"
        note(kind="list-buckets", reason=reason, operations=["ListBuckets"])
        reason = "the attributes of a version also need what reading it needs, which on MinIO is s3:GetObject"
        note(kind="attributes", reason=reason, operations=["GetObjectAttributes"])
        if self._rules.dialect == "aws":
            reason = "in the aws dialect, anonymous callers cannot copy or begin an upload"
            note(kind="dialect", reason=reason, operations=["CopyObject", "CreateMultipartUpload", "UploadPartCopy"])

    async def buckets(self, backend: Backend, progress: Progress) -> None:
        listed = {node.get("Name") or "": node.get("CreationDate") or "" for node in await backend.buckets()}
        names = sorted(listed)
        policies = await each(
            names, lambda name: setting(backend, "GetBucketPolicy", Target(name)), "buckets", progress
        )
        for name, text in zip(names, policies, strict=True):
            if not backend.is_usable_name(name):
                self._note("left-out", "name", f"bucket {name}", "S3 does not allow this name")
                continue
            try:
                document = json.loads(text or "{}")
            except ValueError:
                document = None
            policy, created = bucket_policy(document, self._lose(f"bucket {name}")), listed[name]
            self._add(Bucket, self._account, name, policy=policy, created=parse_timestamp("CreationDate", created))
