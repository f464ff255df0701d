"""Put one permission of a call to the authorizer."""

from functools import partial

from s3guard.access.acls import acl_statements
from s3guard.access.context import Circumstances, RequestContext
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.authorizer import Question
from s3guard.policy.principals import Caller
from s3guard.s3.call import Call
from s3guard.s3.permissions import Permission


def question_for(
    snapshot: Snapshot, caller: Caller, circumstances: Circumstances, call: Call, permission: Permission
) -> Question:
    rules, target = snapshot.rules, permission.target
    if target.bucket and call.operation.name != "CreateBucket":
        bucket = snapshot.bucket(target.bucket)
        owner = bucket.account if bucket else None
    else:
        bucket, owner = None, caller.account  # the caller's list of buckets, or a bucket that would be the caller's
    context = RequestContext(caller, circumstances, call, permission, owner, rules.region)
    policy, acl, restricted = None, None, False
    if bucket:
        policy, restricted = bucket.compiled, bucket.is_restricted
        acl = partial(acl_statements, bucket, context) if bucket.honours_acls else None
    asked = caller, permission.action, target.arn, owner, context
    return Question(*asked, policy, rules.guardrails, rules.dialect, acl, restricted)
