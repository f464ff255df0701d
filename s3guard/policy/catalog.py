"""The actions and condition keys that exist, so that a misspelt one is an error and not a silent hole."""

from dataclasses import dataclass
from importlib.resources import files
from typing import Literal

OVERWRITE = "s3:PutOverwriteObject"

KeyType = Literal["string", "number", "date", "bool", "ip", "arn"]


@dataclass(frozen=True)
class Action:
    name: str
    target: str  # service, bucket, object or other
    keys: frozenset[str]  # in lower case


@dataclass(frozen=True)
class ConditionKey:
    name: str  # ends in "/" when a tag's key follows
    type: KeyType
    occurs: bool  # False: AWS has it, but no request to s3guard does


def _actions() -> dict[str, Action]:
    table = files(__package__).joinpath("s3_actions.txt").read_text().splitlines()
    rows = [line.split() for line in table if not line.startswith("#")]
    rows += [[name, "bucket"] for name in _STORAGEGRID_BUCKET_ACTIONS.split()]
    rows += [
        ["PutOverwriteObject", *row[1:], "ExistingObjectTag/", "versionid"] for row in rows if row[0] == "PutObject"
    ]
    actions = [Action(f"s3:{name}", on, frozenset(f"s3:{key.lower()}" for key in keys)) for name, on, *keys in rows]
    actions += [Action(f"admin:{name}", "other", frozenset()) for name in _ADMIN_ACTIONS.split()]
    return {action.name.lower(): action for action in actions}


_STORAGEGRID_BUCKET_ACTIONS = """
    DeleteBucketMetadataNotification DeleteReplicationConfiguration GetBucketCompliance GetBucketConsistency
    GetBucketLastAccessTime GetBucketMetadataNotification PutBucketCompliance PutBucketConsistency
    PutBucketLastAccessTime PutBucketMetadataNotification
"""
_ADMIN_ACTIONS = """
    CreateUser ListUsers GetUserInfo RemoveUser EnableUser DisableUser AddUserToGroups RemoveUserFromGroups
    CreateGroup ListGroups GetGroupInfo RemoveGroup
    CreatePolicy ListPolicies GetPolicyInfo RemovePolicy AttachPolicy DetachPolicy
    AddAccessKey ListAccessKeys RemoveAccessKey EnableAccessKey DisableAccessKey
    TagUser UntagUser GetAccountPolicy PutAccountPolicy RemoveAccountPolicy ListRefusals
    CreateRole ListRoles GetRoleInfo UpdateRole RemoveRole TagRole UntagRole
    CreateOIDCProvider ListOIDCProviders GetOIDCProviderInfo UpdateOIDCProvider RemoveOIDCProvider
    UpdateUser UpdateGroup PutPermissionsBoundary RemovePermissionsBoundary TagPolicy UntagPolicy
    GetAccountSummary GetAuthorizationDetails SimulatePolicy
"""
ACTIONS = _actions()
ACTION_ALIASES = {
    "s3:getbucketrequesterpays": "s3:GetBucketRequestPayment",
    "s3:putbucketrequesterpays": "s3:PutBucketRequestPayment",
}

_OCCURRING: dict[KeyType, str] = {
    "string": """
        aws:PrincipalAccount aws:PrincipalType aws:PrincipalTag/ aws:userid aws:username aws:ResourceAccount
        aws:Referer aws:UserAgent aws:RequestedRegion aws:FederatedProvider
        aws:SourceIdentity aws:RequestTag/ aws:TagKeys
        s3:authType s3:signatureversion s3:ResourceAccount s3:prefix s3:delimiter s3:versionid s3:LocationConstraint
        s3:if-match s3:if-none-match s3:RequestObjectTag/ s3:RequestObjectTagKeys s3:ExistingObjectTag/
        s3:object-lock-mode s3:object-lock-legal-hold s3:x-amz-acl s3:x-amz-content-sha256 s3:x-amz-copy-source
        s3:x-amz-grant-full-control s3:x-amz-grant-read s3:x-amz-grant-read-acp s3:x-amz-grant-write
        s3:x-amz-grant-write-acp s3:x-amz-metadata-directive s3:x-amz-object-ownership s3:x-amz-storage-class
        s3:x-amz-server-side-encryption s3:x-amz-server-side-encryption-aws-kms-key-id
        s3:x-amz-server-side-encryption-customer-algorithm s3:x-amz-website-redirect-location
        s3guard:Operation
    """,
    "number": "aws:EpochTime s3:max-keys s3:signatureAge s3:TlsVersion s3:object-lock-remaining-retention-days",
    "date": "aws:CurrentTime aws:TokenIssueTime s3:object-lock-retain-until-date",
    "bool": """
        aws:SecureTransport aws:ViaAWSService aws:PrincipalIsAWSService aws:MultiFactorAuthPresent
        s3:ObjectCreationOperation
    """,
    "ip": "aws:SourceIp",
    "arn": "aws:PrincipalArn",
}
_ABSENT: dict[KeyType, str] = {
    "string": """
        aws:PrincipalOrgID aws:PrincipalOrgPaths aws:PrincipalServiceName aws:PrincipalServiceNamesList
        aws:Ec2InstanceSourceVpc aws:SourceVpc aws:SourceVpce aws:VpceAccount aws:VpceOrgID
        aws:VpceOrgPaths aws:ResourceOrgID aws:ResourceOrgPaths aws:ResourceTag/
        aws:CalledVia aws:CalledViaFirst aws:CalledViaLast aws:CalledViaAWSMCP aws:SourceAccount aws:SourceOwner
        aws:SourceOrgID aws:SourceOrgPaths aws:PrincipalOrgMasterAccountId
        s3:AccessGrantScope s3:AccessGrantsLocationScope s3:AccessPointNetworkOrigin s3:AccessPointTag/ s3:BucketTag/
        s3:DataAccessPointAccount s3:ExistingJobOperation s3:InventoryAccessibleOptionalFields s3:JobSuspendedCause
        s3:RequestJobOperation s3:annotation-prefix s3:destinationRegion s3:logType s3:object-lock-event-hold
        s3:x-amz-bucket-namespace s3:x-amz-object-annotation-directive s3:x-amz-object-if-match
    """,
    "number": """
        aws:MultiFactorAuthAge s3:ExistingJobPriority s3:RequestJobPriority s3:max-annotation-results
        s3:object-lock-event-hold-duration-days
    """,
    "bool": "aws:AssumedRoot aws:ViaAWSMCPService aws:IsMcpServiceAction s3:isReplicationPauseRequest",
    "ip": "aws:VpcSourceIp aws:Ec2InstanceSourcePrivateIPv4",
    "arn": """
        aws:SourceArn aws:SourceVpcArn aws:ChatbotSourceArn s3:AccessGrantsInstanceArn s3:DataAccessPointArn
        s3:deliverySourceArn s3:resourceArnBeingAuthorized
    """,
}
CONDITION_KEYS = {
    name.lower(): ConditionKey(name, kind, table is _OCCURRING)
    for table in (_OCCURRING, _ABSENT)
    for kind, names in table.items()
    for name in names.split()
}


def condition_key(name: str) -> ConditionKey | None:
    stem, slash, tag = name.lower().partition("/")
    return None if slash and not tag else CONDITION_KEYS.get(stem + slash)
