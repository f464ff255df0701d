"""The IAM and STS Query APIs, as functions from a snapshot to a result and its changes. No I/O."""

from s3guard.admin import (
    absent,
    attachments,
    boundaries,
    keys,
    policies,
    providers,
    reports,
    roles,
    simulation,
    sts,
    tags,
    users,
)

_FAMILIES = (users, keys, policies, attachments, boundaries, roles, providers, tags, reports, simulation, absent)
IAM = {action: handler for family in _FAMILIES for action, handler in family.HANDLERS.items()}
STS = sts.HANDLERS
# These need I/O, so they have no entry above.
WEB_IDENTITY, LDAP_IDENTITY, LAST_USED = (
    "AssumeRoleWithWebIdentity",
    "AssumeRoleWithLDAPIdentity",
    "GetAccessKeyLastUsed",
)
IAM_ACTIONS, STS_ACTIONS = (*IAM, LAST_USED), (*STS, WEB_IDENTITY, LDAP_IDENTITY)
