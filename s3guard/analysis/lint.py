"""Warnings about whole policies, and about how they work together."""

from collections.abc import Iterable, Iterator

from s3guard.access.bucket_policies import unknown_principals
from s3guard.analysis.statement_lint import actions_matching, as_glob, lint_statement
from s3guard.documents.document import Document, Invalid, Problem
from s3guard.identity.callers import policies_of
from s3guard.identity.entities import Account, Bucket, Group, ManagedPolicy, User
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.compiler import compile_policy
from s3guard.policy.patterns import ONE, STAR, arn_matcher
from s3guard.policy.statements import Policy, PolicyKind, Statement

_SYMBOL = "${{{}}}"


def lint_policy(
    policy: Policy, others: Iterable[Policy] = (), *, dialect_chosen: bool, owner: str | None = None
) -> Iterator[Problem]:
    """`others` apply wherever this policy does."""
    statements = [statement for each in (policy, *others) for statement in each.statements]
    denies = [statement for statement in statements if statement.deny and not statement.conditions]
    for statement in policy.statements:
        yield from lint_statement(statement, dialect_chosen, owner)
        if not statement.deny and (deny := _shadowing(statement, denies)):
            message = (
                f"this Allow never takes effect, because {deny.label} always denies it; remove one, or narrow the Deny"
            )
            yield statement.document.problem(message, "warning", "shadowed")
        if holes := _holes(statement, statements):
            message = f"write-once has a hole: {', '.join(holes)} can still be allowed; deny that too"
            yield statement.document.problem(message, "warning", "write-once-hole")


def guess_kind(document: Document) -> PolicyKind:
    statements = [item.value for item in document.at("Statement").each() if isinstance(item.value, dict)]
    if not any("Principal" in statement or "NotPrincipal" in statement for statement in statements):
        return "identity"
    services = {
        str(item.value).lower().partition(":")[0] for s in statements for item in Document(s).at("Action").each()
    }
    return "trust" if services == {"sts"} else "account" if services <= {"admin", "iam"} else "bucket"


def check_document(
    document: Document, kind: PolicyKind, *, dialect_chosen: bool
) -> tuple[Policy | None, list[Problem]]:
    try:
        policy = compile_policy(document, kind, document.source or "this policy")
    except Invalid as error:
        return None, list(error.problems)
    return policy, [*policy.warnings, *lint_policy(policy, dialect_chosen=dialect_chosen)]


def lint_snapshot(snapshot: Snapshot, *, dialect_chosen: bool) -> list[Problem]:
    guardrails, problems = snapshot.rules.guardrails, list[Problem]()
    for guardrail in guardrails:
        if guardrail.name != "prevent_client_modification":
            problems += lint_policy(guardrail, guardrails, dialect_chosen=dialect_chosen)
            problems += unknown_principals(snapshot, guardrail, None)
    for entity in snapshot.declared.values():
        if isinstance(entity, Bucket | Account | ManagedPolicy) and (policy := entity.compiled):
            if isinstance(entity, ManagedPolicy) and entity.built_in:
                continue
            others = [*guardrails, *(_always_with(snapshot, entity) if isinstance(entity, ManagedPolicy) else ())]
            problems += lint_policy(policy, others, dialect_chosen=dialect_chosen, owner=entity.account)
            problems += unknown_principals(snapshot, policy, entity.account) if isinstance(entity, Account) else ()
    return problems


def _always_with(snapshot: Snapshot, policy: ManagedPolicy) -> set[Policy]:
    """The policies that every holder of this one has too."""
    holders = [*snapshot.referring(User, policy.key), *snapshot.referring(Group, policy.key)]
    sets = [
        set(policies_of(snapshot, [holder, *filter(None, (snapshot.get(Group, holder.account, g) for g in groups))]))
        for holder in holders
        for groups in [holder.groups if isinstance(holder, User) else []]
    ]
    return set.intersection(*sets) if sets else set()


def _resources(statement: Statement) -> list[str]:
    if statement.resources is None or statement.not_resource:
        return [STAR]
    return [as_glob(template, _SYMBOL) for template in statement.resources.templates]


def _contains(deny: Statement, resource: str) -> bool:
    """Whether everything that the pattern `resource` can match is among the Deny's resources."""
    if deny.not_resource:
        return False
    return any(glob == resource or (ONE not in glob and arn_matcher(glob)(resource)) for glob in _resources(deny))


def _binds(deny: Statement, other: Statement) -> bool:
    """Whether the Deny names everyone that the other statement does."""
    ours, theirs = deny.principals, other.principals
    if ours is None or (ours.everyone and not ours.negated):
        return True
    if theirs is None or ours.negated != theirs.negated:
        return False
    return set(ours.listed) <= set(theirs.listed) if ours.negated else set(ours.listed) >= set(theirs.listed)


def _shadowing(allow: Statement, denies: list[Statement]) -> Statement | None:
    denies = [deny for deny in denies if _binds(deny, allow)]
    globs = (STAR,) if allow.not_action else allow.actions
    names = [action.name.lower() for glob in globs for action in actions_matching(glob)]
    foreign = [glob for glob in globs if not glob.startswith(("s3:", "admin:"))]
    used = None
    for action in [name for name in names if allow.covers_action(name)] + foreign if denies else ():
        for resource in _resources(allow):
            if not (used := next((d for d in denies if d.covers_action(action) and _contains(d, resource)), None)):
                return None
    return used


def _holes(statement: Statement, statements: list[Statement], objects: list[str] | None = None) -> list[str]:
    """What still lets a write-once object be removed, and so written again."""
    if not statement.deny or not statement.covers_action(OVERWRITE.lower()) or statement.covers_action("s3:putobject"):
        return []
    on_bucket = ["s3:PutLifecycleConfiguration"] + ["s3:PutBucketPolicy", "s3:DeleteBucketPolicy"] * (
        statement.kind == "bucket"
    )
    conditions = statement.document.at("Condition").value
    denies = [
        other
        for other in statements
        if other.deny and _binds(other, statement) and other.document.at("Condition").value in (None, conditions)
    ]
    holes = []
    for action in ("s3:DeleteObject", "s3:DeleteObjectVersion", *on_bucket):
        resources = [
            glob.partition("/")[0] if action in on_bucket else glob for glob in objects or _resources(statement)
        ]
        denied = all(any(d.covers_action(action.lower()) and _contains(d, glob) for d in denies) for glob in resources)
        # A root needs no Allow. The holder of an identity policy does.
        granted = statement.kind != "identity" or any(
            not s.deny and s.covers_action(action.lower()) for s in statements
        )
        holes += [action] if granted and not denied else []
    return holes


def write_once_status(snapshot: Snapshot, bucket: Bucket) -> str:
    """By the guardrails and the bucket's policy, in words."""
    policies = [*snapshot.rules.guardrails, *filter(None, [bucket.compiled])]
    statements = [statement for policy in policies for statement in policy.statements]
    keys = f"arn:aws:s3:::{bucket.name}/"
    denies = [statement for statement in statements if statement.deny and statement.covers_action(OVERWRITE.lower())]
    for deny in denies:
        everyone = deny.principals is None or (deny.principals.everyone and not deny.principals.negated)
        if everyone and not deny.conditions and _contains(deny, keys + STAR):
            unconditional = [statement for statement in statements if not statement.conditions]
            return "Write-once, with holes" if _holes(deny, unconditional, [keys + STAR]) else "Write-once"
    meant = (deny for deny in denies if not deny.covers_action("s3:putobject"))
    partly = any(_contains(deny, keys) or any(glob.startswith(keys) for glob in _resources(deny)) for deny in meant)
    return "Partly write-once" if partly else "Can be overwritten"
