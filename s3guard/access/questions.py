"""Put one permission of a call to the authorizer."""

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
        owner, policy = (bucket.account, bucket.compiled) if bucket else (None, None)
    else:
        owner, policy = caller.account, None  # the caller's list of buckets, or a bucket that would be the caller's
    context = RequestContext(caller, circumstances, call, permission, owner, rules.region)
    return Question(caller, permission.action, target.arn, owner, context, policy, rules.guardrails, rules.dialect)
