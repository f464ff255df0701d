"""ACLs on the wire: canned ones, grant headers and documents. A grant is a grantee and a permission."""

import re
from collections.abc import Callable

from s3guard.s3 import headers as h
from s3guard.s3.errors import S3Error, invalid_argument
from s3guard.s3.xml import Node, element

Grants = list[list[str]]
"""A grantee is an account id or one of the URIs below."""

ALL_USERS = "http://acs.amazonaws.com/groups/global/AllUsers"
AUTHENTICATED_USERS = "http://acs.amazonaws.com/groups/global/AuthenticatedUsers"
LOG_DELIVERY = "http://acs.amazonaws.com/groups/s3/LogDelivery"  # is kept, and matches no caller
GROUPS = (ALL_USERS, AUTHENTICATED_USERS, LOG_DELIVERY)
PERMISSIONS = ("READ", "WRITE", "READ_ACP", "WRITE_ACP", "FULL_CONTROL")
MAX_GRANTS = 100

_CANNED = {
    "public-read": [[ALL_USERS, "READ"]],
    "public-read-write": [[ALL_USERS, "READ"], [ALL_USERS, "WRITE"]],
    "authenticated-read": [[AUTHENTICATED_USERS, "READ"]],
    "log-delivery-write": [[LOG_DELIVERY, "WRITE"], [LOG_DELIVERY, "READ_ACP"]],
}
_GRANTEE = re.compile(r'\s*(id|uri|emailaddress)\s*=\s*(?:"([^"]*)"|([^"\s]+))\s*', re.IGNORECASE)

Resolver = Callable[[str, str], str]
"""From `id` or `emailaddress` and its value to an account id. Raises if there is no such account."""


def private(owner: str) -> Grants:
    return [[owner, "FULL_CONTROL"]]


def is_public(grants: Grants) -> bool:
    return any(grantee in (ALL_USERS, AUTHENTICATED_USERS) for grantee, _ in grants)


def _grantee(kind: str, value: str, resolve: Resolver) -> str:
    if kind != "uri":
        return resolve(kind, value)
    if value not in GROUPS:
        raise invalid_argument("Grantee", f"must be one of the groups {', '.join(GROUPS)}.")
    return value


def _limited(grants: Grants) -> Grants:
    if len(grants) > MAX_GRANTS:
        raise S3Error("MalformedACLError", f"An ACL holds at most {MAX_GRANTS} grants.")
    return grants


def grants_in_headers(headers: dict[str, str], owner: str, resolve: Resolver) -> Grants | None:
    named = [name for name in headers if name in h.GRANTS]
    if "x-amz-acl" in headers:
        if named:
            raise S3Error("InvalidRequest", "A request has a canned ACL or grant headers, not both.")
        return private(owner) + _CANNED.get(headers["x-amz-acl"], [])
    grants = []
    for name in named:
        for item in headers[name].split(","):
            if not (match := _GRANTEE.fullmatch(item)):
                raise invalid_argument(name, 'must list grantees such as id="111111111111" or uri="...".')
            permission = name.removeprefix("x-amz-grant-").replace("-", "_").upper()
            grants.append([_grantee(match[1].lower(), match[3] or match[2], resolve), permission])
    return _limited(grants) if named else None


def grants_in_document(document: Node, resolve: Resolver) -> Grants:
    grants = []
    for grant in document.all("AccessControlList", "Grant"):
        permission = grant.get("Permission") or ""
        named = [node for name in ("ID", "URI", "EmailAddress") for node in grant.all("Grantee", name) if node.text]
        if len(named) != 1 or permission not in PERMISSIONS:
            raise S3Error("MalformedACLError", f"A grant has one grantee and one of {', '.join(PERMISSIONS)}.")
        grants.append([_grantee(named[0].name.lower(), named[0].text.strip(), resolve), permission])
    return _limited(grants)


def acl_document(owner: str, grants: Grants, name_of: Callable[[str], str]) -> Node:
    nodes = []
    for grantee, permission in sorted(grants, key=lambda grant: grant[0] not in GROUPS):  # the widest first
        group = grantee in GROUPS
        node = (
            element("Grantee", URI=grantee) if group else element("Grantee", ID=grantee, DisplayName=name_of(grantee))
        )
        node.type = "Group" if group else "CanonicalUser"
        nodes.append(element("Grant", node, Node("Permission", permission)))
    owned = element("Owner", ID=owner, DisplayName=name_of(owner))
    return element("AccessControlPolicy", owned, element("AccessControlList", *nodes))
