"""Importing from a real Ceph, using its other users' buckets, and going back."""

import json
import os

import pytest

from tests.moving import ceph
from tests.support.backends import Direct
from tests.support.clients import boto, fails, read, unique
from tests.support.guard import Guard, keyed, run_cli
from tests.support.iam import Keys
from tests.support.marks import on_ceph, own_process

pytestmark = [on_ceph, own_process]

CORS = {"CORSRules": [{"AllowedMethods": ["GET"], "AllowedOrigins": ["https://app.example"]}]}


@pytest.fixture
def store(backend):
    if ceph.VARIABLE not in os.environ:
        pytest.skip(f"{ceph.VARIABLE} is not set")
    return Direct("ceph", os.environ[ceph.VARIABLE])


@pytest.fixture
def user(store):
    admin, made = ceph.Admin(store), []

    def new(tenant=""):
        key = unique("u")
        made.append(uid := f"{tenant}${key}" if tenant else key)
        admin.add_user(uid, key, f"{key}-s3cr3t")
        return uid, lambda url: boto(url, key, f"{key}-s3cr3t", request_checksum_calculation="when_required")

    yield new
    for uid in made:
        admin.remove_user(uid)


@pytest.fixture
def guard(store, tmp_path):
    started = Guard(tmp_path, store, accounts={"acme": {"root": keyed("acme")}}).start()
    yield started
    started.stop()


def imported(guard):
    done = run_cli("import", "ceph", "-c", guard.path, "--json")
    assert done.returncode in (0, 1) and "s3cr3t" not in done.stdout + done.stderr, done.stderr
    return json.loads(done.stdout)


def test_owners_keep_their_buckets_and_can_go_back(store, guard, user):
    (_, alice), (bob_id, bob), (_, fred) = user(), user(), user(unique("t").replace("-", ""))
    bucket, of_tenant, there = unique(), unique(), store.url
    alice(there).create_bucket(Bucket=bucket)
    alice(there).put_bucket_cors(Bucket=bucket, CORSConfiguration=CORS)
    for key, grant in ("shared", {"GrantRead": f"id={bob_id}"}), ("public", {"ACL": "public-read"}), ("private", {}):
        alice(there).put_object(Bucket=bucket, Key=key, Body=b"old", **grant)
    fred(there).create_bucket(Bucket=of_tenant)
    fred(there).put_object(Bucket=of_tenant, Key="a", Body=b"old")
    imported(guard)

    for client, name in (alice, bucket), (fred, of_tenant):
        assert [one["Name"] for one in client(guard.url).list_buckets()["Buckets"]] == [name]
    assert read(bob(guard.url), bucket, "shared") == read(guard[None], bucket, "public") == b"old"
    assert alice(guard.url).get_bucket_cors(Bucket=bucket)["CORSRules"] == CORS["CORSRules"]
    for caller in bob(guard.url), guard["acme"], guard[None]:
        with store.refuses(bucket):
            read(caller, bucket, "private")

    for client, name in (alice, bucket), (fred, of_tenant):
        here = client(guard.url)
        here.put_object(Bucket=name, Key="put", Body=b"new")
        here.copy_object(Bucket=name, Key="copied", CopySource=f"{name}/put")
        upload = {"Bucket": name, "Key": "parts"}
        upload["UploadId"] = here.create_multipart_upload(**upload)["UploadId"]
        part = here.upload_part(**upload, PartNumber=1, Body=b"new")
        here.complete_multipart_upload(**upload, MultipartUpload={"Parts": [{"PartNumber": 1, "ETag": part["ETag"]}]})
        assert [read(client(there), name, key) for key in ("put", "copied", "parts")] == [b"new"] * 3


def test_a_repeat_keeps_the_acls_that_were_set_here(store, guard, user):
    _, alice = user()
    bucket = alice(store.url).create_bucket(Bucket=(name := unique())) and name
    for key in "closed-there", "closed-here", "opened-there":
        alice(store.url).put_object(Bucket=bucket, Key=key, ACL="private" if "opened" in key else "public-read")
    imported(guard)
    alice(guard.url).put_object_acl(Bucket=bucket, Key="closed-here", ACL="private")
    alice(store.url).put_object_acl(Bucket=bucket, Key="closed-here", ACL="public-read-write")
    alice(store.url).put_object_acl(Bucket=bucket, Key="closed-there", ACL="private")
    alice(store.url).put_object_acl(Bucket=bucket, Key="opened-there", ACL="public-read")
    imported(guard)
    assert read(guard[None], bucket, "opened-there") == b""
    for key in "closed-there", "closed-here":
        with fails("AccessDenied"):
            read(guard[None], bucket, key)


def test_a_users_limits_cannot_be_got_round_with_iam(store, guard, user):
    uid, alice = user()
    own = Keys(guard.url, uid, f"{uid}-s3cr3t")
    imported(guard)
    made_here = Keys.issued(guard, own.client("iam").create_access_key()["AccessKey"])
    assert made_here.s3("GET", "/") == 200
    ceph.Admin(store).set_op_mask(uid, "read")
    imported(guard)
    assert [own.s3("GET", "/"), made_here.s3("GET", "/"), own.query("CreateUser", UserName="x").status] == [
        200,
        403,
        403,
    ]
    with store.refuses(bucket := unique()):
        alice(guard.url).create_bucket(Bucket=bucket)


def test_a_key_without_the_admin_flag_is_told_so(store, user, start_guard):
    _, alice = user()
    alice(store.url).create_bucket(Bucket=(bucket := unique("0")))
    plain = start_guard(accounts={"acme": {"buckets": {bucket: {}}}})
    done = run_cli("import", "ceph", "-c", plain.path)
    assert (done.returncode, "--admin" in done.stderr) == (2, True)
    done = run_cli("doctor", "-c", plain.path)
    assert done.returncode == 1
    assert f"s3guard's key cannot use {bucket}" in done.stdout
