"""What a bucket's policy must satisfy, beyond the grammar, to be stored."""

from collections.abc import Iterator

from s3guard.documents.document import Invalid, Problem, Severity, has_errors
from s3guard.documents.json_reader import read_json
from s3guard.identity.callers import is_known
from s3guard.identity.entities import Bucket
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.compiler import compile_policy
from s3guard.policy.patterns import ONE, STAR, Template, glob_matcher
from s3guard.policy.statements import Policy

MAX_BUCKET_POLICY_BYTES = 20_480


def checked_bucket_policy(snapshot: Snapshot, bucket: Bucket, text: str) -> Policy:
    """Raises Invalid."""
    if len(text.encode()) > MAX_BUCKET_POLICY_BYTES:
        raise Invalid(Problem(f"a bucket policy is at most {MAX_BUCKET_POLICY_BYTES} bytes"))
    policy = compile_policy(read_json(text), "bucket", bucket.name)
    problems = list(placement_problems(snapshot, policy, bucket.name, bucket.account))
    if has_errors(problems):
        raise Invalid(*problems)
    return policy


def placement_problems(snapshot: Snapshot, policy: Policy, bucket: str, owner: str) -> Iterator[Problem]:
    """AWS rejects these policies. StorageGRID stores them, so there they are warnings, or nothing."""
    aws = snapshot.rules.dialect == "aws"
    severity: Severity = "error" if aws else "warning"
    if aws:
        yield from group_principals(policy)
    yield from unknown_principals(snapshot, policy, owner, strict=aws)
    for statement in policy.statements:
        where = statement.document
        templates = statement.resources.templates if statement.resources else []
        if not all(_can_match(template, bucket) for template in templates):
            yield where.problem(f"a resource lies outside the bucket {bucket}", severity, "foreign-resource")


def unknown_principals(
    snapshot: Snapshot, policy: Policy, owner: str | None, strict: bool = False
) -> Iterator[Problem]:
    owners = [owner] if owner else [account.account for account in snapshot.accounts]
    for statement in policy.statements:
        for principal in statement.principals.listed if statement.principals else ():
            if not any(is_known(snapshot, principal, account) for account in owners):
                severity: Severity = "error" if strict and principal.form in ("user", "bare", "role") else "warning"
                message = f"the principal {principal.name} does not exist; check its account, its kind and its spelling"
                yield statement.document.problem(message, severity, "unknown-principal")


def group_principals(policy: Policy) -> Iterator[Problem]:
    for statement in policy.statements:
        if statement.principals and any(principal.form == "group" for principal in statement.principals.listed):
            yield statement.document.problem("a group cannot be a principal in the aws dialect")


def _can_match(template: Template, bucket: str) -> bool:
    glob = "".join(part if isinstance(part, str) else STAR for part in template.parts)
    name = glob.split(":", 5)[-1].partition("/")[0]
    head, star, _ = name.partition(STAR)
    return bool(glob_matcher(head + star)(bucket) or (ONE in head and glob_matcher(head[: len(bucket)])(bucket)))
