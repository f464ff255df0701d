"""A MinIO of its own, filled from a seed."""

import contextlib
from datetime import UTC, datetime, timedelta
from functools import partial
from random import Random

from tests.moving import minio
from tests.moving.policies import Writer
from tests.moving.worlds import BUCKETS, KEYS, TAGS, Bucket, Caller, World, create, first_taken, offer_policy, write

USERS = ["ann", "Ann", "bob", "svc:ci", "dee dee", "zoë", "eve.k@example.org", "fay", "gus", "hal"]
GROUPS = ["staff", "data team", "former"]  # the last is disabled
CANNED = ["readonly", "readwrite", "writeonly", "consoleAdmin", "diagnostics"]


@contextlib.contextmanager
def minio_world(seed):
    random = Random(seed)
    on_buckets = "HeadBucket GetBucketCors GetReplicationConfiguration"
    # MinIO takes a policy with NotAction, and then cannot read it from its disk or export it.
    writer = Writer(random, USERS, "GetObjectVersionAttributes", on_buckets, not_action=0)
    with minio.minio() as store:
        admin = minio.Admin(store)
        buckets = [_bucket(random, writer, store, *row) for row in BUCKETS]
        policy = partial(writer.identity, [bucket.name for bucket in buckets])
        users = _users(random, admin, policy)
        keys = _service_accounts(random, admin, policy, users)
        for user in random.sample(users, 1):
            admin.disable_user(user.name)
            for caller in [*users, *keys]:
                caller.facts |= {"user": "disabled"} if caller.user == user.name else {}
        callers = [*users, *keys, Caller("anonymous"), Caller("anonymous")]
        yield World(store, callers, buckets, {})


def _bucket(random, writer, store, *row):
    bucket = Bucket(*row)
    create(store.raw, bucket)
    for key in [*KEYS, *(f"home/{name}/e.csv" for name in USERS)]:
        bucket.objects[key] = write(store.raw, bucket, key, random.choice(TAGS))
    if random.random() < 0.7:
        make = partial(writer.of_bucket, bucket.name, lambda: random.choice(["*", {"AWS": ["*"]}]))
        first_taken(make, partial(offer_policy, store.raw, bucket))
    return bucket


def _users(random, admin, policy):
    documents = {name: document for name, document in admin.policies().items() if name in CANNED}
    for name in (f"policy-{number}" for number in range(12)):
        documents[name] = first_taken(policy, partial(admin.add_policy, name))
    names = sorted(documents)

    def attach(user, attached, through=""):
        user.subjects |= {f"policy {name}" for name in attached}
        user.facts |= {f"policy {name}{through}": documents[name] for name in attached}

    users = []
    for number, name in enumerate(USERS):
        user = Caller(name, name, f"secret-of-user-{number}", name, subjects={f"user {name}", f"key {name}"})
        attached = random.sample(names, random.choice([0, 1, 1, 2, 2, 3]))
        admin.add_user(name, user.secret, attached)
        attach(user, attached)
        users.append(user)
    for group in GROUPS:
        enabled = group != GROUPS[-1]
        members = random.sample(users, random.randint(3, 4) if enabled else 1)  # MinIO refuses that one everything
        attached = random.sample(names, random.randint(1, 2))
        admin.add_group(group, [member.name for member in members], attached, enabled)
        for member in members:
            member.subjects.add(f"group {group}")
            attach(member, attached, f", of {'' if enabled else 'disabled '}group {group}")
    return users


def _service_accounts(random, admin, policy, users):
    root = Caller("root", user=admin.store.key, subjects={f"user {admin.store.key}"})
    parents = [(root, False), (root, True), *((random.choice(users), random.random() < 0.6) for _ in range(5))]
    callers = []
    for number, (parent, limited) in enumerate(parents):
        key, secret = f"SERVICE{number}", f"secret-of-service-{number}"
        expires = datetime.now(UTC) + timedelta(days=30) if random.random() < 0.3 else None
        enabled = number < len(parents) - 1 or random.random() < 0.5
        add = partial(admin.add_service_account, parent.user, key, secret, expires=expires, enabled=enabled)
        own = {"own policy": first_taken(policy if limited else dict, add), "expires": expires and str(expires)}
        facts = parent.facts | {name: value for name, value in own.items() if value}
        facts |= {} if enabled else {"key": "disabled"}
        subjects = parent.subjects - {f"key {parent.key}"} | {f"key {key}"}
        callers.append(Caller(f"{key} of {parent.name}", key, secret, parent.user, subjects=subjects, facts=facts))
    return callers
