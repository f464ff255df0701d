"""The actions that s3guard asks the authorizer about, each with the resources and keys that it is asked with."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache

from s3guard.access.context import OF_REQUEST, UPLOAD_HEADERS, Circumstances, RequestContext
from s3guard.admin import IAM_ACTIONS
from s3guard.policy.aws_names import IDENTITY_ACTIONS
from s3guard.policy.catalog import ACTIONS, CONDITION_KEYS, OVERWRITE
from s3guard.policy.patterns import ONE, STAR, glob_matcher
from s3guard.policy.principals import Caller
from s3guard.policy.shapes import ArnShape, s3_shapes
from s3guard.s3 import headers as h
from s3guard.s3.call import Call
from s3guard.s3.operations import OPERATIONS, Operation
from s3guard.s3.permissions import (
    REPLACES_OBJECT,
    REPLACES_TAGS,
    Permission,
    added_by_headers,
    permissions,
    tag_permissions,
    versioned,
)
from s3guard.s3.values import Target
from s3guard.s3.xml import element

IDENTITY_KEYS = ("iam:PolicyARN", "iam:PermissionsBoundary")
SESSION_KEYS = ("sts:ExternalId", "sts:RoleSessionName", "sts:SourceIdentity", "sts:TransitiveTagKeys")
_TAG_KEYS = frozenset({"aws:requesttag/", "aws:tagkeys"})
_TRUSTED = (
    "sts:assumerole",
    "sts:assumerolewithldapidentity",
    "sts:assumerolewithwebidentity",
    "sts:tagsession",
    "sts:setsourceidentity",
)

_ACCOUNT = "[0-9]+|aws"
_IAM_RESOURCES = {
    "user": "user/.+|federated-user/.+|root",
    "group": "group/.+|federated-group/.+",
    "role": "role/.+",
    "policy": "policy/.+",
    "oidc-provider": "oidc-provider/.+",
    "other": ".+",
}
# What follows arn:aws:s3::: for an admin: action. The first row that fits its name counts.
_ADMIN_RESOURCES = {
    "(Create|List)Users?": "user",
    "(Create|List)Groups?": "group",
    "(Create|List)Roles?": "role",
    "(Create|List)OIDCProviders?": "oidc-provider",
    ".*OIDCProvider.*": "oidc-provider/.+",
    ".*AccountPolicy|ListRefusals": "account",
    "(Attach|Detach)Policy": "user/.+|group/.+|role/.+",
    "(Create|List|Get|Remove|Tag|Untag)Polic.*": "policy",
    ".*User.*|.*AccessKeys?": "user/.+|root",
    ".*Group.*": "group/.+",
    ".*Role.*": "role/.+",
    ".*": "account|root|policy.*|user.*|group.*|role.*|oidc-provider.*",
}
_TIME = "2000-01-01T00:00:00Z"
# Values that give a request every key and permission that it can have. With an ETag in If-Match, a write would
# also need s3:GetObject, and lend it keys that no read has.
_HEADER_VALUES = {
    h.RETAIN_UNTIL: _TIME,
    "if-match": "*",
    "if-none-match": "*",
    "x-amz-tagging": "k=v",
    "x-amz-tagging-directive": "REPLACE",
}


@dataclass(frozen=True, eq=False)
class Known:
    """An action of S3, IAM, STS or s3guard."""

    name: str
    target: str
    shape: ArnShape | None  # None: it is on something that only AWS has
    example: str  # of a resource that it applies to
    keys: frozenset[str] | None  # of those that depend on the action. None: no request here needs the action.

    @property
    def service(self) -> str:
        return self.name.partition(":")[0]

    def has(self, key: str) -> bool:
        stem = "".join(key.partition("/")[:2])
        specific = stem in _TAG_KEYS or (
            stem.startswith(("s3:", "s3guard:", "iam:", "sts:")) and stem not in OF_REQUEST
        )
        return not specific or stem in (self.keys or ())


@lru_cache(maxsize=4096)
def matching(glob: str) -> list[Known]:
    matches = glob_matcher(glob)
    return [action for name, action in _known().items() if matches(name)]


@cache
def _known() -> dict[str, Known]:
    keys = {action: frozenset[str]().union(*found.values()) for action, found in keys_by_operation().items()}
    examples = {"object": "BUCKET/KEY", "bucket": "BUCKET", "service": "*", "other": ""}
    known = [
        Known(a.name, a.target, s3_shapes().get(a.target), f"arn:aws:s3:::{examples[a.target]}", keys.get(a.name))
        for name, a in ACTIONS.items()
        if name.startswith("s3:")
    ]
    of_iam, of_sts = frozenset(map(str.lower, IDENTITY_KEYS)), _TAG_KEYS.union(map(str.lower, SESSION_KEYS))
    for name in (action.name for action in ACTIONS.values() if action.name.startswith("admin:")):
        resource = _admin_resource(name)
        known.append(Known(name, "other", ArnShape("s3", "", resource), _example("s3:::", resource), of_iam))
    calls = {f"iam:{call}": "other" for call in IAM_ACTIONS}
    for name, target in (calls | {action.name: action.target for action in IDENTITY_ACTIONS.values()}).items():
        resource, served = _IAM_RESOURCES[target], of_iam if name in calls else None
        shape, example = ArnShape("iam", _ACCOUNT, resource), _example("iam::ACCOUNT:", resource)
        known.append(Known(name, target, shape, example, of_sts if name.lower() in _TRUSTED else served))
    return {action.name.lower(): action for action in known}


def _example(head: str, resource: str) -> str:
    return f"arn:aws:{head}{resource.partition('|')[0].replace('.+', 'NAME')}"


@cache
def administrative_actions() -> dict[str, tuple[str, ...]]:
    """Each that a call here asks about, with globs for its resources, in which ACCOUNT stands for the caller's."""
    found = {}
    for action in _known().values():
        if action.service in ("admin", "iam") and action.keys is not None:
            rows = _IAM_RESOURCES[action.target] if action.service == "iam" else _admin_resource(action.name)
            head = "arn:aws:iam::ACCOUNT:" if action.service == "iam" else "arn:aws:s3:::"
            found[action.name] = tuple(
                head + row.replace(".+", ONE + STAR).replace(".*", STAR) for row in rows.split("|")
            )
    return found


def _admin_resource(name: str) -> str:
    return next(row for words, row in _ADMIN_RESOURCES.items() if re.fullmatch(f"admin:(?:{words})", name))


@cache
def keys_by_operation() -> dict[str, dict[str, frozenset[str]]]:
    """For each action, the operations that ask about it, and the keys that each can then have.

    Read from the server's own contexts, for the fullest request of each operation.
    """
    document = element("Any", Mode="x", Status="x", RetainUntilDate=_TIME, LocationConstraint="x")
    document.children.append(element("TagSet", element("Tag", Key="k", Value="v")))
    tags = [("k", "v")]
    upload = {name: _HEADER_VALUES.get(name, "x") for name in UPLOAD_HEADERS}
    circumstances = Circumstances(0, facts={"document": document, "upload": upload, "tags": tags, "source-tags": tags})
    names = [name for name, key in CONDITION_KEYS.items() if key.occurs]
    found: dict[str, dict[str, frozenset[str]]] = defaultdict(dict)
    for operation in (operation for operation in OPERATIONS if operation.actions):
        for call in (_fullest(operation, None), _fullest(operation, "v")):
            needed = permissions(call, "storagegrid")
            needed += [Permission(OVERWRITE, call.target)] * (operation.name in REPLACES_OBJECT | REPLACES_TAGS)
            if operation.name == "CompleteMultipartUpload":
                needed += [Permission(action, call.target) for action in added_by_headers(call, upload)]
            elif operation.name == "CopyObject" and call.source:
                needed.append(Permission(versioned("s3:GetObjectTagging", call.source), call.source, on_source=True))
            elif operation.name == "CreateBucket":
                needed += tag_permissions("s3:TagResource", call.target, "storagegrid")
            for permission in needed:
                context = RequestContext(Caller(""), circumstances, None, "", call, permission)
                keys = {name for name in names if context(name + "k" * name.endswith("/"))}
                of_action = found[permission.action]
                of_action[operation.name] = of_action.get(operation.name, frozenset()) | keys
    return dict(found)


def _fullest(operation: Operation, version: str | None) -> Call:
    on_object = operation.level == "object" or operation.name in ("PostObject", "DeleteObjects")
    target = Target(
        "b" * (operation.level != "service"), "k" * on_object, version if operation.version_actions else None
    )
    headers = {name: _HEADER_VALUES.get(name, "x") for name in operation.headers}
    source = Target("b", "k", version) if "x-amz-copy-source" in operation.requires else None
    call = Call(operation, target, dict.fromkeys(operation.parameters, "1"), headers, source)
    call.tag_keys = ("k",) * (operation.name == "UntagResource")
    return call
