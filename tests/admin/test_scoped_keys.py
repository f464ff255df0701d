"""Keys with a policy, an expiry and a description, and narrowing one's own rights with AssumeRole."""

import json
import re
import time
from urllib.parse import urlencode

import pytest
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from s3guard.s3.values import iso_time
from tests.support.clients import fails, fetch, read
from tests.support.guard import ACCOUNTS, ACME, allow, arn, deny, keyed, run_cli, secret_of
from tests.support.iam import Keys, document, new_role, new_user, rule
from tests.support.marks import on_moto, own_process
from tests.support.processes import until

pytestmark = on_moto

EVERYTHING = rule("Allow", ["s3:*", "admin:*", "sts:*"])
READING = rule("Allow", "s3:GetObject")


def field(answer, name):
    return re.search(f"<{name}>(.*?)</{name}>", answer.body.decode())[1]


def issued(keys, answer):
    assert answer.status == 200, answer.body
    token = field(answer, "SessionToken") if b"SessionToken" in answer.body else None
    return Keys(keys.url, field(answer, "AccessKeyId"), field(answer, "SecretAccessKey"), token)


def new_key(keys, *statements, **parameters):
    policy = {"PolicyDocument": document(*statements)} if statements else {}
    return issued(keys, keys.query("CreateAccessKey", **policy, **parameters))


def assume(keys, **parameters):
    body = urlencode({"Action": "AssumeRole", **parameters})
    request = AWSRequest("POST", keys.url + "/", {"content-type": "application/x-www-form-urlencoded"}, body)
    SigV4Auth(Credentials(keys.key, keys.secret, keys.token), "sts", "").add_auth(request)
    return fetch(request.url, "POST", request.body, dict(request.headers))


def test_a_key_gets_only_what_both_its_user_and_its_policy_allow(guard, backend, bucket):
    _, keys = new_user(guard, rule("Allow", ["s3:GetObject", "s3:PutObject", "admin:AddAccessKey"]))
    scoped = new_key(keys, rule("Allow", ["s3:GetObject", "s3:DeleteObject"])).client("s3")
    guard.set_policy(bucket, allow("*", "s3:PutObject", f"{bucket}/*"))
    assert read(scoped, bucket, "a") == b"a"
    with backend.refuses(bucket) as caught:
        scoped.put_object(Bucket=bucket, Key="a", Body=b"new")
    assert "no access key policy allows" in str(caught.value)
    with backend.refuses(bucket):
        scoped.delete_object(Bucket=bucket, Key="a")


def test_a_roots_key_is_narrowed_too(guard, backend, bucket):
    scoped = new_key(Keys.declared(guard), READING).client("s3")
    assert read(scoped, bucket, "a") == b"a"
    with backend.refuses(bucket):
        scoped.delete_object(Bucket=bucket, Key="a")
    with fails("AccessDenied"):
        scoped.put_bucket_policy(Bucket=bucket, Policy=document(allow("*", "s3:*", f"{bucket}/*")))
    whole = new_key(Keys.declared(guard), EVERYTHING).client("s3")
    whole.delete_bucket_policy(Bucket=bucket)


def test_a_user_has_many_keys_and_sees_their_limits(guard):
    own = rule("Allow", ["admin:AddAccessKey", "admin:ListAccessKeys"], "arn:aws:s3:::user/${aws:username}")
    _, keys = new_user(guard, own)
    for number in range(3):
        new_key(keys, READING, Description=f"job <{number}>", Expiration="2099-01-01T00:00:00Z")
    listed = keys.query("ListAccessKeys").body.decode()
    assert (listed.count("<member>"), listed.count("<PolicyDocument>"), listed.count("2099-01-01")) == (4, 3, 3)
    assert "job &lt;2&gt;" in listed
    assert keys.query("CreateAccessKey", UserName="kim").status == 403


@pytest.mark.parametrize(
    "parameters",
    [
        {"Policy": document(READING)},
        {"policydocument": document(READING)},
        {"PolicyDocument": ""},
        {"PolicyDocument": document(READING | {"Principal": "*"})},
        {"Expires": "2099-01-01T00:00:00Z"},
        {"Expiration": ""},
        {"Expiration": "2001-01-01T00:00:00Z"},
        {"DurationSeconds": "900"},
    ],
)
def test_a_limit_that_cannot_be_read_makes_no_key(guard, parameters):
    _, keys = new_user(guard, EVERYTHING)
    assert keys.query("CreateAccessKey", **parameters).status == 400
    assert keys.query("ListAccessKeys").body.count(b"<member>") == 1


def test_a_key_with_a_policy_makes_no_stronger_credential(guard, backend, bucket):
    name, keys = new_user(guard, EVERYTHING)
    other, _ = new_user(guard, EVERYTHING)
    scoped = new_key(keys, rule("Allow", ["admin:*", "sts:*", "s3:GetObject"]))
    role = new_role(guard, {"AWS": arn(f"user/{name}")}, EVERYTHING)
    assert scoped.query("CreateAccessKey", PolicyDocument=document(EVERYTHING)).status == 403
    assert scoped.query("CreateAccessKey", UserName=other).status == 403
    assert assume(scoped, RoleArn=role, RoleSessionName="up").status == 403
    for made in (
        new_key(scoped),
        issued(keys, assume(scoped, Policy=document(EVERYTHING))),
        Keys.issued(guard, scoped.client("sts").get_session_token()["Credentials"]),
    ):
        assert made.s3("GET", f"/{bucket}/a") == 200
        with backend.refuses(bucket):
            made.client("s3").delete_object(Bucket=bucket, Key="a")


def test_nothing_outlives_the_key_that_made_it(guard, bucket):
    name, keys = new_user(guard, EVERYTHING)
    role = new_role(guard, {"AWS": arn(f"user/{name}")}, EVERYTHING)
    brief = new_key(keys, Expiration=iso_time(time.time() + 4))
    session = issued(keys, assume(brief, RoleArn=role, RoleSessionName="up"))
    assert brief.query("CreateAccessKey", Expiration="2099-01-01T00:00:00Z").status == 403
    made = [brief, new_key(brief), session, new_key(session, UserName=name), issued(keys, assume(brief))]
    assert [one.s3("GET", f"/{bucket}/a") for one in made] == [200] * 5
    until(lambda: brief.s3("GET", f"/{bucket}/a") == 403, "the key to expire")
    assert 200 not in [one.s3("GET", f"/{bucket}/a") for one in made]


@pytest.mark.parametrize("role", [None, "arn:xxx:xxx:xxx:xxxx", "arn:aws:iam::123456789012:role/dummy"])
def test_assume_role_without_a_role_narrows_ones_own_rights(guard, backend, bucket, role):
    _, keys = new_user(guard, rule("Allow", ["s3:GetObject", "s3:DeleteObject"]))
    named = {"RoleArn": role, "RoleSessionName": "any"} if role else {}
    session = issued(keys, assume(keys, Policy=document(rule("Allow", ["s3:GetObject", "s3:PutObject"])), **named))
    assert session.s3("GET", f"/{bucket}/a") == 200
    with backend.unchanged(bucket):
        assert [session.s3(method, f"/{bucket}/a") for method in ("PUT", "DELETE")] == [403, 403]
    assert assume(session).status == 403
    assert session.query("ListAccessKeys").status == 403


def test_a_missing_role_of_a_real_account_and_a_deny_are_still_refused(guard):
    _, keys = new_user(guard, EVERYTHING)
    assert assume(keys, RoleArn=arn("role/nobody"), RoleSessionName="any").status == 403
    assert assume(keys, RoleArn=f"arn:aws:iam:{ACME}:role/typo", RoleSessionName="any").status == 400
    assert assume(new_user(guard, EVERYTHING, rule("Deny", "sts:AssumeRole"))[1]).status == 403


@own_process
def test_in_the_file_the_command_line_explain_and_the_audit_log(start_guard, backend, tmp_path):
    narrow = {"Statement": [allow(None, "s3:*", "*"), deny(None, "s3:DeleteObject", "*", Sid="Keep")]}
    more = [
        {"access_key": "NARROW", "secret_key": secret_of("narrow"), "policy": narrow, "description": "backups"},
        {"access_key": "OLD", "secret_key": secret_of("old"), "expires": "2020-01-01"},
    ]
    root = {"keys": keyed("acme")["keys"] + more}
    guard = start_guard(accounts={"acme": ACCOUNTS["acme"] | {"root": root}}, audit={"path": "audit"})
    bucket = guard.new_bucket(["a"])
    with backend.refuses(bucket):
        guard["narrow"].delete_object(Bucket=bucket, Key="a")
    with fails("InvalidAccessKeyId"):
        guard["old"].list_buckets()
    until(lambda: '"kind":"key","policy":"key/NARROW"' in (guard.folder / "audit").read_text(), "the audit line")
    told = run_cli("explain", "-c", guard.path, "-u", "key:NARROW", "-a", "DeleteObject", f"s3://{bucket}/a")
    assert "Deny Keep of key policy key/NARROW" in told.stdout
    assert run_cli("replay", "-c", guard.path, guard.folder / "audit").returncode == 0

    (tmp_path / "policy.json").write_text(document(READING))
    environment = {
        "AWS_ACCESS_KEY_ID": "ACME",
        "AWS_SECRET_ACCESS_KEY": secret_of("acme"),
        "AWS_ENDPOINT_URL": guard.url,
    }
    limits = "--policy", tmp_path / "policy.json", "--expires", "30d", "--description", "reports"
    made = json.loads(run_cli("admin", "key", "create", *limits, "--json", env=environment).stdout)
    assert made["PolicyDocument"]["Statement"] == [READING]
    assert Keys.issued(guard, made).s3("GET", f"/{bucket}") == 403
    table = run_cli("admin", "key", "list", env=environment).stdout
    assert re.search(f"{made['AccessKeyId']} .* {made['Expiration']} +true +reports", table)
