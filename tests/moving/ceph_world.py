"""Users and buckets from a seed, on a Ceph that others use too: names are unique, and all is removed at the end."""

import contextlib
import uuid
from functools import partial
from random import Random

from tests.moving import ceph
from tests.moving.policies import Writer
from tests.moving.worlds import (
    BUCKETS,
    KEYS,
    TAGS,
    Bucket,
    Caller,
    World,
    create,
    first_taken,
    must,
    offer_policy,
    write,
)
from tests.support.clients import Raw

_OBJECT_ACTIONS = "PutObjectAcl GetObjectVersionAcl"
_BUCKET_ACTIONS = "GetBucketAcl PutBucketAcl GetBucketCORS PutBucketCORS GetBucketWebsite GetBucketRequestPayment"
_CANNED = ["public-read", "public-read-write", "authenticated-read"]


@contextlib.contextmanager
def ceph_world(store, seed):
    """`store` has the key of a user made with --admin."""
    with contextlib.ExitStack() as stack:
        yield _Builder(store, Random(seed), stack).world()


class _Builder:
    def __init__(self, store, random, stack):
        self.store, self.random, self.stack, self.admin = store, random, stack, ceph.Admin(store)
        self.tag = uuid.uuid4().hex[:8]
        uids = [f"{name}{self.tag}" for name in ("alice", "bob", "carol", "dave", "erin")]
        self.users = [self._user(uid) for uid in [*uids, f"t{self.tag}$fred"]]
        self.subusers = [self._subuser(access) for access in ("read", "write", "readwrite", "full")]
        self.writer = Writer(random, [_short(user.user) for user in self.users], _OBJECT_ACTIONS, _BUCKET_ACTIONS)

    def world(self):
        random, users = self.random, self.users
        owners = [users[0], *random.choices(users[:3], k=3), users[-1]]
        rows = [*BUCKETS, ("lab", random.random() < 0.5, False)]
        buckets = [self._bucket(owner, *row) for owner, row in zip(owners, rows, strict=True)]
        for number, user in enumerate(random.sample(users, 3)):
            name = f"policy{number}{self.tag}"
            make = partial(self.writer.identity, [bucket.name for bucket in buckets])
            offer = partial(self.admin.put_user_policy, user.user, name)
            if not user.tenant or any(offer(make()) for _ in range(5)):  # Ceph 20 cannot name a tenant's user here
                self._note(user, f"policy {name}", first_taken(make, offer))
        masked, mask = random.choice(users[1:]), random.choice(["read", "read,write", "write,delete"])
        self.admin.set_op_mask(masked.user, mask)
        self._note(masked, "op_mask", mask)
        suspended = random.choice([users[2], *[users[4]] * 5])  # the first may own buckets
        self.admin.suspend(suspended.user)
        self._note(suspended, "suspended", True)
        return World(self.store, [*users, *users, *self.subusers, Caller("anonymous")], buckets, {"acls": True})

    def _note(self, user, what, value):
        for caller in [*self.users, *self.subusers]:
            if caller.user == user.user:
                caller.facts[what] = value
                caller.subjects |= {what} if what.startswith("policy ") else set()

    def _caller(self, name, uid):
        key = uuid.uuid4().hex[:20].upper()
        subjects = {f"user {name}", f"user {uid}", f"key {key}"}
        return Caller(name, key, f"secret{key}", uid, uid.rpartition("$")[0], subjects)

    def _user(self, uid):
        user = self._caller(uid, uid)
        self.admin.add_user(uid, user.key, user.secret)
        self.stack.callback(self.admin.remove_user, uid)
        return user

    def _subuser(self, access):
        uid = self.random.choice([*self.users[:1], *self.users[:3], self.users[-1]]).user
        subuser = self._caller(f"{uid}:{access}", uid)
        self.admin.add_subuser(uid, access, access, subuser.key, subuser.secret)
        return subuser

    def _raw(self, caller):
        return Raw(self.store.url, caller.key, caller.secret)

    def _bucket(self, owner, name, versioned, locked):
        random, raw = self.random, self._raw(owner)
        bucket = Bucket(f"m{self.tag}-{name}", versioned, locked, owner, facts={"owner": owner.user})
        create(raw, bucket)
        must(raw("PUT", f"/{bucket.name}?acl=", headers={"x-amz-acl": "public-read-write"}))  # for the other writers
        for key in [*KEYS, *(f"home/{_short(user.user)}/e.csv" for user in self.users)]:
            author = random.choice(self.users) if random.random() < 0.2 else owner
            acl = self._acl(author, [*_CANNED, "bucket-owner-read", "bucket-owner-full-control"], 0.3)
            bucket.objects[key] = write(self._raw(author), bucket, key, random.choice(TAGS), author.tenant, acl)
            bucket.objects[key].facts = {"author": author.user, "acl": acl}
        bucket.facts["acl"] = self._acl(owner, _CANNED, 0.5)
        must(raw("PUT", f"/{bucket.name}?acl=", headers=bucket.facts["acl"]))
        if random.random() < 0.8:
            make = partial(self.writer.of_bucket, bucket.name, self._principal)
            first_taken(make, partial(offer_policy, raw, bucket))
        return bucket

    def _acl(self, owner, canned, share):
        random = self.random
        if random.random() > share:
            return {"x-amz-acl": "private"}
        if random.random() < 0.5:
            return {"x-amz-acl": random.choice(canned)}
        grants = {"full-control": [owner]}
        for right in random.sample(["read", "write", "read-acp", "write-acp", "full-control"], 2):
            grants.setdefault(right, []).append(random.choice(self.users))
        return {f"x-amz-grant-{right}": ", ".join(f"id={one.user}" for one in who) for right, who in grants.items()}

    def _principal(self):
        random = self.random
        if random.random() < 0.25:
            return random.choice(["*", {"AWS": ["*"]}])
        named = [f"arn:aws:iam::{one.tenant}:user/{_short(one.name)}" for one in [*self.users * 2, *self.subusers]]
        named += [f"arn:aws:iam::{self.users[-1].tenant}:root"] * 2
        return {"AWS": list(dict.fromkeys(random.sample(named, random.randint(1, 3))))}


def _short(uid):
    return uid.rpartition("$")[2]
