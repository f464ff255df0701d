"""Who can use a bucket, and what an edit would change. Both tell of all the account's users and policies."""

from typing import Any

from s3guard.console.solving import solve_apart
from s3guard.console.visit import Visit
from s3guard.identity.entities import Bucket, Entity
from s3guard.policy.patterns import STAR
from s3guard.proof.changes import Comparison
from s3guard.proof.limits import Deadline
from s3guard.proof.listing import named_outside, readers_and_writers


async def _may_see(visit: Visit, account: str) -> bool:
    asking = visit.iam_if_allowed("GetAccountAuthorizationDetails", MaxItems="1")
    return await asking is not None and visit.caller.account == account


async def who_can(visit: Visit, bucket: Bucket) -> dict[str, Any] | None:
    if not await _may_see(visit, bucket.account):
        return None
    snapshot, now = visit.snapshot, visit.now
    return await solve_apart(bucket.account, lambda deadline: readers_and_writers(snapshot, bucket, now, deadline))


async def preview(visit: Visit, changed: Entity, buckets: str = STAR) -> dict[str, Any] | None:
    """Of the account's own buckets, for its own callers and the public."""
    if not await _may_see(visit, changed.account):
        return None
    snapshot, now = visit.snapshot, visit.now

    def compare(deadline: Deadline) -> dict[str, Any]:
        after = snapshot.changed(snapshot.revision, [(changed.key, changed)])
        found = Comparison(snapshot, after, now, deadline).run(changed.account, buckets)
        return found | {"others": named_outside(changed) if isinstance(changed, Bucket) else []}

    return await solve_apart(changed.account, compare)
