"""The operation table against botocore's S3 model."""

import botocore.session
import pytest

from s3guard.auth.checksums import ALGORITHMS
from s3guard.policy.catalog import ACTIONS
from s3guard.s3.call import identify, operation_of
from s3guard.s3.errors import S3Error
from s3guard.s3.headers import FORMS
from s3guard.s3.operations import ALIASES, BY_NAME, OPERATIONS
from s3guard.s3.permissions import permissions
from s3guard.s3.request import parse_request
from s3guard.s3.xml import Schema

MODEL = botocore.session.get_session().get_service_model("s3")


def call_of(method, target, **headers):
    request = parse_request(method, target, [(k.replace("_", "-"), v) for k, v in headers.items()], ())
    return identify(request, operation_of(request))


@pytest.mark.parametrize("name", MODEL.operation_names)
def test_each_operation_is_mapped_or_refused_by_name(name):
    model = MODEL.operation_model(name)
    target, headers = model.http["requestUri"].replace("{Bucket}", "bkt").replace("{Key+}", "key"), {}
    for member_name, member in model.input_shape.members.items():
        if member_name in (*model.input_shape.required_members, "MaxDirectoryBuckets"):
            where, wire_name = member.serialization.get("location"), member.serialization.get("name")
            if where == "querystring":
                target += f"{'&' if '?' in target else '?'}{wire_name}=1"
            elif where == "header":
                headers[wire_name] = "bkt/source"
    try:
        operation = call_of(model.http["method"], target, **headers).operation
    except S3Error as error:
        assert (error.status, error.message.split()[0]) == (501, name)
    else:
        assert operation.name == ALIASES.get(name, name)
        assert operation.actions


def elements(shape):
    if shape.type_name == "list":
        inner = elements(shape.member)
        return inner if shape.serialization.get("flattened") else {shape.member.serialization.get("name"): inner}
    return {m.serialization.get("name", name): elements(m) for name, m in getattr(shape, "members", {}).items()}


def strays(schema, known):
    found = [name for name in schema.children if name not in known]
    return found + [
        stray for name in known if name in schema.children for stray in strays(schema.children[name], known[name])
    ]


def test_nothing_is_allowed_upstream_that_the_model_does_not_have():
    names = {name: alias for alias, name in ALIASES.items()}
    for operation in OPERATIONS:
        if operation.name not in MODEL.operation_names or operation.local:
            continue
        shape = MODEL.operation_model(names.get(operation.name, operation.name)).input_shape
        known = {member.serialization.get("name", "").lower() for member in shape.members.values()}
        ours = {name.lower() for name in operation.parameters | operation.headers}
        assert ours - known <= {"consistency-control", "if-range", "x-amz-grant-write", "encoding-type"}, operation.name
        if isinstance(operation.body, Schema):
            # The one exception is MinIO's switch for replicating deletes, which `sending` judges.
            payload = shape.members.get(shape.serialization.get("payload"), shape)
            assert strays(operation.body, elements(payload)) in ([], ["DeleteReplication"]), operation.name


def test_the_table_is_sound():
    routes = {(op.method, op.level, op.markers, op.requires, op.control) for op in OPERATIONS}
    assert len(BY_NAME) == len(routes) == len(OPERATIONS)
    assert set(FORMS["x-amz-checksum-algorithm"].pattern.split("|")) == set(ALGORITHMS)
    assert {name.upper() for name in ALGORITHMS} == set(MODEL.shape_for("ChecksumAlgorithm").enum)
    for operation in OPERATIONS:
        for action in operation.actions + operation.version_actions:
            assert action.lower() in ACTIONS, action


LOCKED = {"x_amz_object_lock_mode": "GOVERNANCE", "x_amz_object_lock_retain_until_date": "2040-01-01T00:00:00Z"}


@pytest.mark.parametrize(
    ("line", "headers", "expected"),
    [
        ("HEAD /bkt", {}, "ListBucket"),
        ("GET /bkt/k?versionId=1&tagging", {}, "GetObjectVersionTagging"),
        ("PUT /bkt/k", {"x_amz_copy_source": "src/k?versionId=1"}, "PutObject GetObjectVersion"),
        ("PUT /bkt/k", {"x_amz_acl": "private", "x_amz_tagging": ""}, "PutObject"),
        ("PUT /bkt/k", {"x_amz_grant_read": "id=1"}, "PutObject PutObjectAcl"),
        ("PUT /bkt/k", {"if_match": '"e"'}, "PutObject GetObject"),
        ("POST /bkt/k?uploads", LOCKED | {"x_amz_tagging": "a=b"}, "PutObject PutObjectRetention PutObjectTagging"),
        (
            "PUT /bkt/k?retention",
            {"x_amz_bypass_governance_retention": "True"},
            "PutObjectRetention BypassGovernanceRetention",
        ),
        ("PUT /bkt", {"x_amz_bucket_object_lock_enabled": "true"}, "CreateBucket PutBucketObjectLockConfiguration"),
        ("POST /bkt/k?restore", {}, "RestoreObject"),
        ("DELETE /bkt?cors", {}, "PutBucketCORS"),
        ("DELETE /bkt?x-ntap-sg-metadata-notification", {}, "DeleteBucketMetadataNotification"),
    ],
)
def test_permissions(line, headers, expected):
    needed = permissions(call_of(*line.split(), **headers), "storagegrid")
    assert " ".join(permission.action[3:] for permission in needed) == expected


def test_the_dialects_differ_on_deleting_replication():
    call = call_of("DELETE", "/bkt?replication")
    actions = [permissions(call, dialect)[0].action for dialect in ("storagegrid", "aws")]
    assert actions == ["s3:DeleteReplicationConfiguration", "s3:PutReplicationConfiguration"]
