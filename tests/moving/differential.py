"""Send the same requests with the same keys to a store and through s3guard, and compare who is let in."""

import contextlib
import json
from collections import Counter
from dataclasses import dataclass, field
from random import Random

from s3guard.s3.operations import BY_NAME
from tests.moving.catalogue import catalogue
from tests.moving.requests import ALLOWED, NOT_SERVED, REFUSED, UNCLEAR, Request, Scene
from tests.support.guard import ACME, Guard, run_cli

_OWNERS_RIGHTS = {"GetBucketPolicy", "PutBucketPolicy", "DeleteBucketPolicy"}


@dataclass
class Difference:
    operation: str
    scene: Scene
    request: Request  # as s3guard got it
    direct: tuple  # a status and a code
    guarded: tuple
    findings: list  # those that name it

    def __str__(self):
        scene, about_object = self.scene, BY_NAME[self.operation].level == "object" or self.request.method == "POST"
        facts = scene.caller.facts | _facts(scene.bucket, scene.key if about_object else None)
        facts |= _facts(scene.source, scene.source_key) if scene.copies else {}
        lines = [f"{self.operation} by {scene.caller.name}: the store {self.direct}, s3guard {self.guarded}"]
        lines += [str(self.request), *(f"{name}: {json.dumps(value)}" for name, value in facts.items())]
        lines += [f"named by {one['kind']} on {one['subject']}: {one['reason']}" for one in self.findings]
        return "\n    ".join(lines)


def _facts(bucket, key):
    facts = {f"{name} of {bucket.name}": value for name, value in bucket.facts.items()}
    stored = bucket.objects.get(key)
    return facts | ({f"{bucket.name}/{key}": {"tags": stored.tags} | stored.facts} if stored else {})


@dataclass
class Result:
    counts: Counter = field(default_factory=Counter)  # by outcome
    verdicts: Counter = field(default_factory=Counter)  # the store's, by operation and verdict
    wider: list = field(default_factory=list)
    narrower: list = field(default_factory=list)
    unclear: list = field(default_factory=list)  # one side gave an error that is neither a yes nor a no
    drift: list = field(default_factory=list)  # what the run changed in the store

    @property
    def unnamed(self):
        return [difference for difference in self.narrower if not difference.findings]


def run(world, guard, count, seed, findings=(), result=None):
    """`guard` needs only a `url`: give `world.store` to compare the store with itself. Adds to `result`, if given."""
    random, result, cases = Random(seed), result or Result(), catalogue(world)
    before = world.fingerprint()
    for number, case in enumerate(random.choices(cases, [case.weight for case in cases], k=count)):
        scene = Scene(world, random, number, case.buckets(world))
        if scene.caller.key and not case.signed:
            result.counts[NOT_SERVED] += 1
            continue
        _, direct, there = scene.play(case.make, world.store.url)
        result.verdicts[case.operation, there] += 1
        if there == NOT_SERVED:
            result.counts[NOT_SERVED] += 1
            continue
        request, guarded, here = scene.play(case.make, guard.url)
        outcome = _outcome(case.operation, scene, there, here)
        result.counts[outcome] += 1
        if outcome in ("wider", "narrower", UNCLEAR):
            named = _naming(findings, case.operation, scene)
            difference = Difference(case.operation, scene, request, direct.outcome, guarded.outcome, named)
            getattr(result, outcome).append(difference)
    for target, now in world.fingerprint().items():
        if now != (then := before[target]):
            result.drift.append(f"{target} lost {list(then - now)} and gained {list(now - then)}")
    return result


def _outcome(operation, scene, there, here):
    for verdict in (NOT_SERVED, UNCLEAR):
        if verdict in (there, here):
            return verdict
    if there == here:
        return f"both {there}"
    if (there, here) == (ALLOWED, REFUSED):
        return "narrower"
    return "owner's right" if operation in _OWNERS_RIGHTS and scene.caller is scene.bucket.owner else "wider"


def _naming(findings, operation, scene):
    buckets = [scene.bucket, scene.source] if scene.copies else [scene.bucket]
    if operation in ("ListBuckets", "CreateBucket"):
        buckets = []
    subjects = {"everyone", *scene.caller.subjects, *(f"bucket {bucket.name}" for bucket in buckets)}
    told = (one for one in findings if one["level"] != "note" or one["operations"])
    return [one for one in told if one["subject"] in subjects and operation in (one["operations"] or [operation])]


@contextlib.contextmanager
def moved_in(world, folder):
    """Yields an s3guard into which the world was imported, and the import's findings."""
    guard = Guard(folder, world.store, accounts={"main": {"id": ACME}}, **world.settings).start()
    try:
        done = run_cli("import", world.store.name, "-c", guard.path, "--json")
        assert done.returncode in (0, 1) and done.stdout, done.stderr
        rows = map(json.loads, run_cli("state", "export", "-c", guard.path).stdout.splitlines()[1:-1])
        records = {row[3]: json.loads(row[4]) for row in rows if row[:2] == ["entities", "bucket"]}
        for bucket in world.buckets:
            if policy := records[bucket.name].get("policy"):
                bucket.facts["imported policy"] = json.loads(policy)
        yield guard, json.loads(done.stdout)["findings"]
    finally:
        guard.stop()
