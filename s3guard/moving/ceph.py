"""What a Ceph holds."""

from dataclasses import replace
from typing import Any

from s3guard.backend.backend import Backend
from s3guard.identity.entities import Bucket
from s3guard.identity.snapshot import Snapshot
from s3guard.moving.ceph_acls import ObjectAcls, denies_on_bucket, read_acl
from s3guard.moving.ceph_admin import CephAdmin, CephBucket
from s3guard.moving.ceph_rules import CephRules
from s3guard.moving.ceph_users import CephUsers, read_policy
from s3guard.moving.items import Holdings, Progress
from s3guard.moving.reading import document, each, setting
from s3guard.moving.translation import DENY_ALL, S3, Json, Lose, name_owner_only, policy_text, translate
from s3guard.s3.acl import Grants, private
from s3guard.s3.cors import Rule, read_rules
from s3guard.s3.errors import S3Error
from s3guard.s3.values import Target, parse_timestamp


class CephReader:
    _users: CephUsers

    def __init__(self, backend: Backend, snapshot: Snapshot, account: str | None, progress: Progress) -> None:
        """`account` gets the buckets of s3guard's own user that have no owner here yet."""
        self.holdings = Holdings()
        self._backend, self._snapshot, self._account, self._progress = backend, snapshot, account, progress
        self._admin = CephAdmin(backend, progress)
        self._note, self._release = self.holdings.findings.add, int(backend.profile.name.removeprefix("ceph") or 16)

    async def read(self, own_key: str, acls_are_on: bool) -> Holdings:
        admin = self._admin
        self._users = CephUsers(await admin.users(), own_key, self._release, self.holdings)
        buckets = self._reachable(await admin.buckets())
        self._backend.client.tenant_of = {bucket.name: bucket.tenant or None for bucket in buckets}.get
        await each(buckets, self._bucket, "buckets' policies and ACLs", self._progress)
        if roles := await admin.names("roles"):
            self._note("left-out", "role", "roles", f"Ceph's {len(roles)} roles; make them again with IAM", ["STS"])
        self._note(
            "note", "list-buckets", "everyone", "an anonymous ListBuckets is refused, not empty", ["ListBuckets"]
        )
        if not acls_are_on:
            reason = "new buckets will refuse ACLs, which Ceph's clients expect; set `acls: true`"
            self._note("note", "acls", "everyone", reason, ["CreateBucket"])
        return self.holdings

    def _reachable(self, buckets: list[CephBucket]) -> list[CephBucket]:
        """All accounts share one set of names here. A name stays with the tenant that has it, or goes to no tenant."""
        kept: dict[str, CephBucket] = {}
        for bucket in sorted(buckets, key=lambda b: (b.tenant != (self._snapshot.tenant_of(b.name) or ""), b.tenant)):
            subject = f"bucket {bucket.name}"
            if not self._backend.is_usable_name(bucket.name):
                self._note("left-out", "name", subject, "S3 does not allow this name")
            elif kept.setdefault(bucket.name, bucket) is not bucket:
                self._note("left-out", "name", subject, f"that of {bucket.owner}: another tenant has the name too")
        return list(kept.values())

    def _owner_of(self, bucket: CephBucket) -> str | None:
        if bucket.owner != self._users.own:
            return self._users.account_of(bucket.owner)
        known = self._snapshot.get(Bucket, "", bucket.name)
        return known.account if known else self._account

    async def _bucket(self, bucket: CephBucket) -> None:
        name, backend, subject, target = bucket.name, self._backend, f"bucket {bucket.name}", Target(bucket.name)
        lose, owner, users = self._users.lose(subject), self._owner_of(bucket), self._users
        ours = bucket.owner == users.own
        if ours and (owner is None or ((known := self._snapshot.get(Bucket, "", name)) and known.uid)):
            return  # it was made through s3guard, or is left to `unowned_buckets`
        fields: dict[str, Any] = {
            "tenant": bucket.tenant or None,
            "created": parse_timestamp("creation_time", bucket.creation_time),
        }
        if owner is None or await self._admin.is_suspended(bucket):
            # With no record, `unowned_buckets` would get it.
            why = "it is suspended" if owner else f"its owner {bucket.owner} was left out"
            lose("owner", f"{why}, so its policy here denies everything", None)
            closed = policy_text([DENY_ALL | {"Sid": "ClosedOnCeph", "Principal": "*", "Resource": f"{S3}{name}*"}])
            self.holdings.add(Bucket, owner or "0", name, policy=closed, **fields)
            return

        def account_of(uid: str) -> str | None:
            return (owner if ours else None) if uid == users.own else users.account_of(uid)

        if (found := await document(backend, "GetBucketAcl", target, "AccessControlPolicy")) is None:
            return  # it has been deleted meanwhile
        acl, objects = read_acl(found, owner, account_of), ObjectAcls(backend, name, owner, account_of)
        await objects.read(self._progress)
        withheld = denies_on_bucket(name, owner, acl) + objects.denies
        statements = await self._statements(bucket, owner, lose) + withheld
        self._name_the_rest(subject, owner, acl.grants + objects.grants, bool(withheld))
        block = await document(backend, "GetPublicAccessBlock", target, "PublicAccessBlockConfiguration")
        self.holdings.object_acls += objects.notes
        self.holdings.add(
            Bucket,
            owner,
            name,
            policy=policy_text(statements) if statements else None,
            acl=None if acl.grants == private(owner) else acl.grants,
            cors=await self._cors(target, subject),
            public_access=[node.name for node in block.children if node.text == "true"] or None if block else None,
            **({} if ours and not objects.notes and acl.grants == private(owner) else {"ownership": None}),
            **fields,
        )

    async def _statements(self, bucket: CephBucket, owner: str, lose: Lose) -> list[Json]:
        """Its own, and what other users' policies allow in it: an identity policy reaches no other account here."""
        rules, users, written = CephRules(self._release, bucket.tenant, bucket.name), self._users, []
        text = await setting(self._backend, "GetBucketPolicy", Target(bucket.name))
        named = [(one, users.principal(one, lose), rules, lose) for one in (read_policy(text, lose) if text else ())]
        of_a_user = replace(rules, of_a_user=True)
        for uid, allows in users.allows.items():
            if users.users[uid].tenant == bucket.tenant and (account := users.account_of(uid)) != owner:
                named += [
                    (one, {"Principal": {"AWS": account}}, of_a_user, users.lose(f"user {uid}")) for one in allows
                ]
        for statement, principal, judge, loses in named:
            if principal and (found := translate(statement, judge, loses)):
                written += [one | principal for one in found]
                name_owner_only(statement, rules, loses)
        return written

    def _name_the_rest(self, subject: str, owner: str, grants: Grants, withheld: bool) -> None:
        if any(grantee != owner for grantee, _ in grants):
            reason = "a grant gives what it gives on AWS; on Ceph it also covers tags, locks, versions and settings"
            self._note("narrowed", "acl", subject, reason)
        if withheld:
            reason = "an ACL keeps something from the owner, and the Deny for that holds even where a policy allowed it"
            self._note("narrowed", "owner-acl", subject, reason)

    async def _cors(self, target: Target, subject: str) -> list[Rule]:
        found = await document(self._backend, "GetBucketCors", target, "CORSConfiguration")
        try:
            return read_rules(found) if found else []
        except S3Error as error:
            self._note("left-out", "cors", subject, f"its CORS rules: {error.message}", ["GetBucketCors"])
            return []
