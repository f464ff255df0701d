"""Entities as IAM shows them, and results as XML."""

from typing import Any

from s3guard.admin.call import AdminCall
from s3guard.identity.entities import Identity, ManagedPolicy, Named, Role, User
from s3guard.s3.errors import S3Error
from s3guard.s3.request import encode_value
from s3guard.s3.values import iso_time
from s3guard.s3.xml import Node

NAMESPACES = {"iam": "https://iam.amazonaws.com/doc/2010-05-08/", "sts": "https://sts.amazonaws.com/doc/2011-06-15/"}


def tag_view(tag: tuple[str, str]) -> dict[str, str]:
    return {"Key": tag[0], "Value": tag[1]}


def view(call: AdminCall, entity: Named) -> dict[str, Any]:
    """Enabled, ReadOnly, Federated and DirectoryEntry are s3guard's own. SDKs skip elements that they do not know."""
    kind = entity.kind.title()
    shown: dict[str, Any] = {
        "Path": entity.path,
        f"{kind}Name": entity.name,
        f"{kind}Id": entity.uuid,
        "Arn": entity.arn,
        "CreateDate": iso_time(entity.created),
        "Description": entity.description,
        "Tags": list(map(tag_view, entity.tags.items())) or None,
        "ReadOnly": entity.declared,
    }
    if isinstance(entity, Identity) and entity.permissions_boundary:
        arn = call.arn_of(ManagedPolicy, entity.permissions_boundary)
        shown["PermissionsBoundary"] = {"PermissionsBoundaryType": "Policy", "PermissionsBoundaryArn": arn}
    if isinstance(entity, User):
        shown["Enabled"] = entity.is_usable
    if isinstance(entity, Identity) and entity.federated:
        shown |= {"Federated": True, "DirectoryEntry": entity.dn}
    if isinstance(entity, Role):
        shown |= {"AssumeRolePolicyDocument": encode_value(entity.trust), "MaxSessionDuration": entity.max_duration}
    return shown


def _node(name: str, value: object) -> Node:
    if isinstance(value, dict):
        return Node(name, children=[_node(key, item) for key, item in value.items() if item is not None])
    if isinstance(value, list | tuple):  # a tuple holds the entries of a map
        return Node(name, children=[_node("member" if isinstance(value, list) else "entry", item) for item in value])
    return Node(name, str(value).lower() if isinstance(value, bool) else str(value))


def result_xml(service: str, action: str, result: object, request_id: str) -> bytes:
    body = {f"{action}Result": result, "ResponseMetadata": {"RequestId": request_id}}
    return _node(f"{action}Response", body).to_bytes(NAMESPACES[service])


def error_xml(service: str, error: S3Error, request_id: str) -> bytes:
    fields = {"Type": "Sender" if error.status < 500 else "Receiver", "Code": error.code, "Message": error.message}
    return _node("ErrorResponse", {"Error": fields, "RequestId": request_id}).to_bytes(NAMESPACES[service])
