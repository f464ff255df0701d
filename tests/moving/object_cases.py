"""The requests about objects. Reads go to the world's objects, and writes to a spare key beside one."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from urllib.parse import urlencode

from tests.moving.requests import BYPASS, Request
from tests.moving.worlds import CONTENT, must

_SELECT = b"""<SelectObjectContentRequest><Expression>select * from s3object</Expression>\
<ExpressionType>SQL</ExpressionType><InputSerialization><CompressionType>NONE</CompressionType><CSV>\
<FileHeaderInfo>NONE</FileHeaderInfo></CSV></InputSerialization>\
<OutputSerialization><CSV></CSV></OutputSerialization></SelectObjectContentRequest>"""
_NO_LOCK = "NoSuchObjectLockConfiguration ObjectLockConfigurationNotFoundError"


@dataclass(frozen=True)
class Case:
    operation: str  # s3guard's name
    make: Callable  # from a Scene to a Request
    weight: float = 1
    needs: str = ""  # what the bucket must be: versioned, locked or lacks_policy
    signed: bool = True  # whether the store may be sent it with a signature

    def buckets(self, world):
        return [bucket for bucket in world.buckets if not self.needs or getattr(bucket, self.needs)]


def tagging(tags):
    listed = "".join(f"<Tag><Key>{key}</Key><Value>{value}</Value></Tag>" for key, value in tags.items())
    return f"<Tagging><TagSet>{listed}</TagSet></Tagging>".encode()


def acl_that_changes_nothing(scene):
    """MinIO has only `private`. Ceph reads the document after it has decided."""
    if scene.store.name == "minio":
        return {"headers": {"x-amz-acl": "private"}}
    return {"body": b"<AccessControlPolicy>", "passes": "MalformedXML MalformedACLError InvalidArgument"}


def _fixed(method, *markers, scene, version=False, **more):
    query = dict.fromkeys(markers, "") | ({"versionId": scene.stored.version} if version else {})
    return scene.request(method, scene.key, query, **more)


def _plain(method, *markers, **more):
    return lambda scene, version=False: _fixed(method, *markers, scene=scene, version=version, **more)


def _with_versions(operation, make, weight=1):
    return [Case(operation, make, weight), Case(operation, partial(make, version=True), weight / 2, "versioned")]


def _put_tags(scene, version=False):
    _keep_tags(scene)
    return _fixed("PUT", "tagging", scene=scene, version=version, body=tagging(scene.tags))


def _delete_tags(scene, version=False):
    _keep_tags(scene)
    return _fixed("DELETE", "tagging", scene=scene, version=version)


def _keep_tags(scene):
    """Even no tags are put, since Ceph's delete leaves those of a current version."""
    scene.undo(lambda _: must(scene.privileged("PUT", scene.key, "tagging=", tagging(scene.stored.tags))))


def _put_acl(scene, version=False):
    return _fixed("PUT", "acl", scene=scene, version=version, **acl_that_changes_nothing(scene))


def _retention(scene):
    scene.new_object()
    body = f"<Retention><Mode>GOVERNANCE</Mode><RetainUntilDate>{_soon()}</RetainUntilDate></Retention>"
    return scene.request("PUT", scene.spare, {"retention": ""}, body=body.encode())


def _legal_hold(scene):
    scene.new_object()
    return scene.request("PUT", scene.spare, {"legal-hold": ""}, body=b"<LegalHold><Status>OFF</Status></LegalHold>")


def _soon():
    return f"{datetime.now(UTC) + timedelta(days=2):%Y-%m-%d}T00:00:00Z"


def _extras(scene, kind):
    return {
        None: {},
        "tags": {"x-amz-tagging": urlencode(scene.tags)},
        "class": {"x-amz-storage-class": "STANDARD"},
        "acl": {"x-amz-acl": "bucket-owner-full-control"},
        "lock": {"x-amz-object-lock-mode": "GOVERNANCE", "x-amz-object-lock-retain-until-date": _soon()},
    }[kind]


def _put(scene, kind=None):
    return scene.request("PUT", scene.new_key(), body=CONTENT, headers=_extras(scene, kind))


def _overwrite(scene):
    scene.new_object()
    return scene.request("PUT", scene.spare, body=CONTENT)


def _post(scene):
    """Ceph looks for the bucket before it reads the form, so even its own tenant must name the tenant."""
    direct = scene.url == scene.store.url
    return Request("POST", scene.bucket.path() if direct else scene.path(scene.bucket), form=scene.new_key())


def _copy(scene, version=False, retag=False):
    tags = _extras(scene, "tags") | {"x-amz-tagging-directive": "REPLACE"} if retag else {}
    return scene.request("PUT", scene.new_key(), headers=scene.copy_source(version) | tags)


def _delete(scene, version=False, headers=None):
    written = scene.new_object()
    return scene.request("DELETE", scene.spare, {"versionId": written} if version else {}, headers=headers or {})


def _delete_many(scene, version=False):
    written = scene.new_object()
    entry = f"<Key>{scene.spare}</Key>" + (f"<VersionId>{written}</VersionId>" if version else "")
    return scene.request("POST", None, {"delete": ""}, body=f"<Delete><Object>{entry}</Object></Delete>".encode())


def _begin(scene, kind=None):
    scene.undo(scene.abort_later)
    return scene.request("POST", scene.spare, {"uploads": ""}, headers=_extras(scene, kind))


def _step(scene, method, query=None, **more):
    return scene.request(method, scene.spare, {"uploadId": scene.new_upload()} | (query or {}), **more)


def _complete(scene):
    upload = {"uploadId": scene.new_upload()}
    etag = must(scene.privileged("PUT", scene.spare, urlencode(upload | {"partNumber": 1}), CONTENT)).headers["ETag"]
    part = f"<Part><PartNumber>1</PartNumber><ETag>{etag}</ETag></Part>"
    body = f"<CompleteMultipartUpload>{part}</CompleteMultipartUpload>".encode()
    return scene.request("POST", scene.new_key(), upload, body=body)


def _select(scene):
    return scene.request("POST", scene.key, {"select": "", "select-type": 2}, body=_SELECT)


ATTRIBUTES = {"x-amz-object-attributes": "ETag"}
_RESTORE = {"body": b"<RestoreRequest><Days>1</Days></RestoreRequest>", "passes": "InvalidObjectState"}
OBJECT_CASES = [
    *_with_versions("GetObject", _plain("GET"), 8),
    *_with_versions("HeadObject", _plain("HEAD"), 3),
    *_with_versions("GetObjectAttributes", _plain("GET", "attributes", headers=ATTRIBUTES), 2),
    *_with_versions("GetObjectTagging", _plain("GET", "tagging", passes="NoSuchTagSet NoSuchTagSetError"), 2),
    *_with_versions("PutObjectTagging", _put_tags),
    *_with_versions("DeleteObjectTagging", _delete_tags),
    *_with_versions("GetObjectAcl", _plain("GET", "acl")),
    *_with_versions("PutObjectAcl", _put_acl),
    Case("SelectObjectContent", _select),
    Case("RestoreObject", _plain("POST", "restore", **_RESTORE), 0.5),
    Case("GetObjectRetention", _plain("GET", "retention", passes=_NO_LOCK), needs="locked"),
    Case("GetObjectLegalHold", _plain("GET", "legal-hold", passes=_NO_LOCK), needs="locked"),
    Case("PutObjectRetention", _retention, 0.5, "locked"),
    Case("PutObjectLegalHold", _legal_hold, 0.5, "locked"),
    Case("PutObject", _put, 3),
    Case("PutObject", partial(_put, kind="tags"), 2),
    Case("PutObject", partial(_put, kind="class")),
    Case("PutObject", partial(_put, kind="acl"), 0.5),
    Case("PutObject", partial(_put, kind="lock"), 0.5, "locked"),
    Case("PutObject", _overwrite, 0.5),
    Case("PostObject", _post),
    *_with_versions("CopyObject", _copy, 2),
    Case("CopyObject", partial(_copy, retag=True), 0.5),
    Case("DeleteObject", lambda scene: scene.request("DELETE", scene.new_key()), 2),
    *_with_versions("DeleteObject", _delete),
    Case("DeleteObject", partial(_delete, version=True, headers=BYPASS), 0.3, "locked"),
    *_with_versions("DeleteObjects", _delete_many),
    Case("CreateMultipartUpload", _begin),
    Case("CreateMultipartUpload", partial(_begin, kind="tags"), 0.5),
    Case("UploadPart", partial(_step, method="PUT", query={"partNumber": 1}, body=CONTENT), 0.5),
    Case("UploadPartCopy", lambda scene: _step(scene, "PUT", {"partNumber": 1}, headers=scene.copy_source()), 0.5),
    Case("CompleteMultipartUpload", _complete, 0.4),
    Case("AbortMultipartUpload", partial(_step, method="DELETE"), 0.5),
    Case("ListParts", partial(_step, method="GET"), 0.5),
]
