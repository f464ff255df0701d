"""Warnings about whole policies, and about how they work together."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache

from s3guard.access.bucket_policies import placement_problems, unknown_principals
from s3guard.analysis.statement_lint import keeps_out_the_public, lint_statement, public_grant
from s3guard.analysis.unmatched.findings import findings
from s3guard.analysis.unmatched.scope import Scope, Setting
from s3guard.analysis.unmatched.served import Known
from s3guard.documents.document import Document, Invalid, Problem
from s3guard.identity.callers import policies_of
from s3guard.identity.entities import Account, Bucket, DeclaredPolicy, Group, ManagedPolicy, Provider, Role, User
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.absent_keys import absent_keys
from s3guard.policy.catalog import OVERWRITE
from s3guard.policy.compiler import compile_policy
from s3guard.policy.patterns import ONE, STAR, Template, arn_matcher
from s3guard.policy.public import grants_publicly
from s3guard.policy.shapes import ArnShape, widest
from s3guard.policy.statements import Policy, PolicyKind, Statement

_UNKNOWN = Setting()


def lint_policy(
    policy: Policy,
    others: Iterable[Policy] = (),
    *,
    dialect_chosen: bool,
    owner: str | None = None,
    setting: Setting = _UNKNOWN,
) -> Iterator[Problem]:
    """`others` apply wherever this policy does."""
    statements = [statement for each in (policy, *others) for statement in each.statements]
    denies = [statement for statement in statements if statement.deny]
    for statement in policy.statements:
        scope = Scope(statement, setting)
        found = findings(scope)
        yield from (each.where.problem(each.message, "warning", each.code) for each in found if each.code)
        if scope.live:
            yield from (problem for problem in absent_keys(statement) if problem not in policy.warnings)
        if any(each.fatal for each in found):
            continue
        yield from lint_statement(scope, dialect_chosen, owner)
        if not statement.deny:
            yield from _against_denies(scope, [deny for deny in denies if _binds(deny, statement)])
        if holes := _holes(statement, statements):
            message = f"write-once has a hole: {', '.join(holes)} can still be allowed; deny that too"
            yield statement.document.problem(message, "warning", "write-once-hole")


def setting_of(snapshot: Snapshot, now: float | None, bucket: str | None = None) -> Setting:
    rules, accounts = snapshot.rules, tuple(account.account for account in snapshot.accounts)
    issuers = tuple(sorted(Provider.name_of(url).lower() for url in rules.issuers))
    return Setting(now, rules.dialect, rules.region, accounts, issuers, bucket)


def guess_kind(document: Document) -> PolicyKind:
    statements = [item.value for item in document.at("Statement").each() if isinstance(item.value, dict)]
    if not any("Principal" in statement or "NotPrincipal" in statement for statement in statements):
        return "identity"
    listed = (Document(s).at("Action" if "Action" in s else "NotAction") for s in statements)
    services = {str(item.value).lower().partition(":")[0] for actions in listed for item in actions.each()}
    if "sts" in services and not any("Resource" in s or "NotResource" in s for s in statements):
        return "trust"
    return "trust" if services == {"sts"} else "account" if services <= {"admin", "iam"} else "bucket"


def check_document(
    document: Document, kind: PolicyKind, *, dialect_chosen: bool, setting: Setting = _UNKNOWN
) -> tuple[Policy | None, list[Problem]]:
    try:
        policy = compile_policy(document, kind, document.source or "this policy")
    except Invalid as error:
        return None, list(error.problems)
    return policy, [*policy.warnings, *lint_policy(policy, dialect_chosen=dialect_chosen, setting=setting)]


def lint_snapshot(snapshot: Snapshot, *, dialect_chosen: bool, now: float | None = None) -> list[Problem]:
    guardrails, problems, setting = snapshot.rules.guardrails, list[Problem](), setting_of(snapshot, now)
    for guardrail in guardrails:
        if guardrail.name != "prevent_client_modification":
            problems += lint_policy(guardrail, guardrails, dialect_chosen=dialect_chosen, setting=setting)
            problems += unknown_principals(snapshot, guardrail, None)
    for entity in snapshot.declared.values():
        if isinstance(entity, Bucket | Account | ManagedPolicy) and (policy := entity.compiled):
            if isinstance(entity, ManagedPolicy) and entity.built_in:
                continue
            others = [*guardrails, *(_always_with(snapshot, entity) if isinstance(entity, ManagedPolicy) else ())]
            here = setting._replace(bucket=entity.name if isinstance(entity, Bucket) else None)
            problems += lint_policy(policy, others, dialect_chosen=dialect_chosen, owner=entity.account, setting=here)
            problems += unknown_principals(snapshot, policy, entity.account) if isinstance(entity, Account) else ()
    return problems


def lint_stored(snapshot: Snapshot, *, dialect_chosen: bool, now: float | None = None) -> Iterator[Problem]:
    """About the policies that were set through the APIs. They are in force, so nothing in them is an error."""
    setting, guardrails = setting_of(snapshot, now), snapshot.rules.guardrails
    for account in snapshot.accounts:
        owner = account.account
        for policy in _stored_policies(snapshot, account):
            here = setting._replace(bucket=policy.name if policy.kind == "bucket" else None)
            linted = lint_policy(policy, guardrails, dialect_chosen=dialect_chosen, owner=owner, setting=here)
            if here.bucket:
                placed = placement_problems(snapshot, policy, here.bucket, owner)
            else:
                placed = unknown_principals(snapshot, policy, owner)
            source = f"stored {policy.kind} policy {policy.name} of {account.name}"
            for problem in (*policy.warnings, *placed, *linted):
                yield replace(problem, source=source, severity="warning")


def _stored_policies(snapshot: Snapshot, account: Account) -> Iterator[Policy]:
    owner = account.account
    holders: list[Account | Bucket] = [account, *snapshot.all(Bucket, owner)]
    yield from (each.compiled for each in holders if each.compiled and not isinstance(each.policy, DeclaredPolicy))
    yield from (policy.compiled for policy in snapshot.all(ManagedPolicy, owner) if not policy.declared)
    for kind in (User, Group, Role):
        yield from (policy for identity in snapshot.all(kind, owner) for policy in identity.compiled)
    yield from (role.trust_policy for role in snapshot.all(Role, owner))


def _always_with(snapshot: Snapshot, policy: ManagedPolicy) -> set[Policy]:
    """The policies that every holder of this one has too."""
    holders = [*snapshot.referring(User, policy.key), *snapshot.referring(Group, policy.key)]
    sets = [
        set(policies_of(snapshot, [holder, *filter(None, (snapshot.get(Group, holder.account, g) for g in groups))]))
        for holder in holders
        for groups in [holder.groups if isinstance(holder, User) else []]
    ]
    return set.intersection(*sets) if sets else set()


def _templates(statement: Statement) -> list[Template]:
    return [] if statement.resources is None or statement.not_resource else statement.resources.templates


def _resources(statement: Statement) -> list[str]:
    """As globs, in which a variable is plain text."""
    parts = (template.parts for template in _templates(statement))
    return ["".join(p if isinstance(p, str) else f"${{{p.key}}}" for p in each) for each in parts] or [STAR]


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


def _overriding(allow: Statement, shape: ArnShape | None, denies: tuple[Statement, ...]) -> Statement | None:
    """One of the Denies, if between them they contain each of the Allow's resources that has this shape."""
    globs, used = [widest(template) for template in _templates(allow)] or [STAR], None
    for glob, resource in zip(globs, _resources(allow), strict=True) if denies else ():
        if shape and shape.admits(glob) and not (used := next((d for d in denies if _contains(d, resource)), None)):
            return None
    return used


def _against_denies(scope: Scope, denies: list[Statement]) -> Iterator[Problem]:
    allow, overriding = scope.statement, cache(_overriding)

    def denial(action: Known, among: list[Statement]) -> Statement | None:
        return overriding(allow, action.shape, tuple(deny for deny in among if deny.covers_action(action.name.lower())))

    always = [deny for deny in denies if not deny.conditions]
    if (first := denial(scope.live[0], always)) and all(denial(action, always) for action in scope.live):
        message = f"this Allow never takes effect, because {first.label} always denies it"
        yield allow.document.problem(f"{message}; remove one, or narrow the Deny", "warning", "shadowed")
    elif allow.kind == "bucket" and grants_publicly(allow):
        fences = [deny for deny in denies if keeps_out_the_public(deny, allow)]
        yield from public_grant(allow, [action for action in scope.live if not denial(action, fences)])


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
