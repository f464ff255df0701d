"""The IAM and STS Query APIs, as functions from a snapshot to a result and its changes. No I/O."""

from s3guard.admin import attachments, keys, policies, roles, sts, users

IAM = users.HANDLERS | keys.HANDLERS | policies.HANDLERS | attachments.HANDLERS | roles.HANDLERS
STS = sts.HANDLERS
WEB_IDENTITY = "AssumeRoleWithWebIdentity"  # needs I/O first, so it has no entry in STS
STS_ACTIONS = (*STS, WEB_IDENTITY)
