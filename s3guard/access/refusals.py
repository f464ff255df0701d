"""The words of a refusal. As on AWS, only a caller in the owner's account learns why."""

from s3guard.policy.authorizer import Decision, Question
from s3guard.policy.principals import Caller
from s3guard.s3.errors import S3Error, access_denied

_KINDS = {
    "identity": "an identity-based policy",
    "bucket": "a resource-based policy",
    "guardrail": "a guardrail",
    "session": "a session policy",
    "key": "the access key's policy",
    "boundary": "a permissions boundary",
    "account": "the account policy",
    "trust": "a trust policy",
}

OUT_OF_DATE = "the account's directory has not been read for too long"


def check_vouched(caller: Caller, now: float) -> None:
    if caller.vouched_until <= now:
        raise access_denied(f"User: {caller.arn} is refused, because {OUT_OF_DATE}.")


def refusal(question: Question, decision: Decision) -> S3Error:
    caller = question.caller
    if caller.account is None or caller.account != question.owner:
        return access_denied()
    why = f"because {decision.reason}"
    if decision.verdict == "explicit-deny":
        why = f"with an explicit deny in {_KINDS[decision.statements[0].kind]}"
    return access_denied(
        f'User: {caller.arn} is not authorized to perform: {question.action} on resource: "{question.resource}" {why}'
    )
