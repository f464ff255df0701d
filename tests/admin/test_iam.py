"""The IAM API, through boto3."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from tests.support.clients import fails, unique
from tests.support.guard import ACCOUNTS, ACME, allow, arn, run_cli, secret_of
from tests.support.iam import Keys, document, new_user, rule
from tests.support.marks import on_moto, own_process

pytestmark = on_moto
READ, WRITE = (document(rule("Allow", action)) for action in ("s3:GetObject", "s3:PutObject"))


def test_a_user_gets_its_rights_from_groups_and_policy_versions(guard, bucket):
    iam, (user, keys), group = guard.client("acme", service="iam"), new_user(guard), unique("g")

    def rights():
        return keys.s3("GET", f"/{bucket}/a"), keys.s3("PUT", f"/{bucket}/k")

    policy = {"PolicyArn": iam.create_policy(PolicyName=unique("p"), PolicyDocument=READ, Path="/x/")["Policy"]["Arn"]}
    iam.create_group(GroupName=group)
    iam.attach_group_policy(GroupName=group, **policy)
    assert rights() == (403, 403)
    iam.add_user_to_group(GroupName=group, UserName=user)
    assert rights() == (200, 403)
    iam.create_policy_version(PolicyDocument=WRITE, SetAsDefault=True, **policy)
    assert rights() == (403, 200)
    assert [(v["VersionId"], v["IsDefaultVersion"]) for v in iam.list_policy_versions(**policy)["Versions"]] == [
        ("v2", True),
        ("v1", False),
    ]
    assert iam.get_policy_version(VersionId="v1", **policy)["PolicyVersion"]["Document"] == json.loads(READ)
    iam.set_default_policy_version(VersionId="v1", **policy)
    assert rights() == (200, 403)
    assert [found["GroupName"] for found in iam.list_entities_for_policy(**policy)["PolicyGroups"]] == [group]
    assert [found["UserName"] for found in iam.get_group(GroupName=group)["Users"]] == [user]
    for delete, what in (
        (iam.delete_policy, policy),
        (iam.delete_group, {"GroupName": group}),
        (iam.delete_user, {"UserName": user}),
    ):
        with fails("DeleteConflict", 409):
            delete(**what)
    iam.detach_group_policy(GroupName=group, **policy)
    assert rights() == (403, 403)
    iam.delete_policy_version(VersionId="v2", **policy)
    iam.delete_policy(**policy)
    iam.remove_user_from_group(GroupName=group, UserName=user)
    iam.delete_group(GroupName=group)
    iam.attach_user_policy(UserName=user, PolicyArn="arn:aws:iam::aws:policy/full-access")
    assert rights() == (200, 200)


def test_tags_paging_and_errors(guard, bucket):
    iam, path = guard.client("acme", service="iam"), f"/{unique()}/"
    names = sorted(iam.create_user(UserName=unique("u"), Path=path)["User"]["UserName"] for _ in range(5))
    pages = iam.get_paginator("list_users").paginate(PathPrefix=path, PaginationConfig={"PageSize": 2})
    assert [[user["UserName"] for user in page["Users"]] for page in pages] == [names[:2], names[2:4], names[4:]]
    user, keys = new_user(guard, rule("Allow", "s3:*", Condition={"StringEquals": {"aws:PrincipalTag/team": "a"}}))
    iam.tag_user(UserName=user, Tags=[{"Key": "Team", "Value": "a"}])
    assert (keys.s3("GET", f"/{bucket}/a"), iam.list_user_tags(UserName=user)["Tags"]) == (
        200,
        [{"Key": "Team", "Value": "a"}],
    )
    iam.untag_user(UserName=user, TagKeys=["team"])
    assert keys.s3("GET", f"/{bucket}/a") == 403
    iam.create_group(GroupName=user)
    for code, call in [
        ("EntityAlreadyExists", lambda: iam.create_user(UserName=user.upper())),
        ("NoSuchEntity", lambda: iam.get_user(UserName="nobody")),
        ("ValidationError", lambda: iam.create_user(UserName="a/<b>")),
        ("MalformedPolicyDocument", lambda: iam.put_user_policy(UserName=user, PolicyName="p", PolicyDocument="{}")),
        (
            "LimitExceeded",
            lambda: iam.put_group_policy(GroupName=user, PolicyName="p", PolicyDocument=READ.ljust(5121)),
        ),
        ("LimitExceeded", lambda: [iam.create_access_key(UserName=user) for _ in range(100)]),
        (
            "MalformedPolicyDocument",
            lambda: iam.create_policy(PolicyName="p", PolicyDocument=document(*[rule("Deny", "*", Sid="A")] * 2)),
        ),
        ("NoSuchEntity", lambda: iam.create_user(UserName="b", PermissionsBoundary=arn("policy/boundary"))),
        ("InvalidAction", iam.list_server_certificates),
        ("InvalidClientTokenId", Keys(guard.url, "NOBODY", "x").client("iam").list_users),
        ("SignatureDoesNotMatch", Keys(guard.url, "ACME", "x").client("iam").list_users),
    ]:
        with fails(code):
            call()
    assert guard.raw()("POST", "/", b"Action=ListUsers").status == 403  # signed for S3
    assert guard.raw(None)("POST", "/", b"Action=ListUsers").outcome == (403, "MissingAuthenticationToken")


def test_what_the_file_declares_is_read_only(guard):
    root, full = Keys.declared(guard), "arn:aws:iam::aws:policy/full-access"
    for action, parameters in [
        *((action, {"UserName": "kim"}) for action in ("DeleteUser", "DisableUser", "CreateAccessKey")),
        ("DeleteAccessKey", {"UserName": "kim", "AccessKeyId": "KIM"}),
        ("AddUserToGroup", {"UserName": "kim", "GroupName": "admins"}),
        ("AttachGroupPolicy", {"GroupName": "staff", "PolicyArn": full}),
        ("CreatePolicyVersion", {"PolicyArn": full, "PolicyDocument": READ}),
    ]:
        answer = root.query(action, **parameters)
        assert (answer.code, b"configuration file" in answer.body) == ("UnmodifiableEntity", True)


def test_accounts_cannot_see_or_touch_each_other_and_no_user_reaches_the_root(guard):
    (user, keys), theirs = new_user(guard, rule("Allow", "*")), guard.client("globex", service="iam")
    policy = guard.client("acme", service="iam").create_policy(PolicyName=user, PolicyDocument=READ)["Policy"]["Arn"]
    assert user not in [found["UserName"] for found in theirs.list_users()["Users"]]
    other, _ = new_user(guard, account="globex")
    root_key = guard.client("acme", service="iam").create_access_key()["AccessKey"]["AccessKeyId"]
    for call in (
        lambda: theirs.get_user(UserName=user),
        lambda: theirs.get_policy(PolicyArn=policy),
        lambda: theirs.attach_user_policy(UserName=other, PolicyArn=policy),
        lambda: theirs.delete_access_key(UserName=other, AccessKeyId=keys.key),
        lambda: theirs.delete_access_key(AccessKeyId=root_key),
        lambda: keys.client("iam").delete_access_key(AccessKeyId=root_key),
        lambda: keys.client("iam").create_access_key(UserName="root"),
    ):
        with fails("NoSuchEntity"):
            call()
    guard.client("acme", service="iam").delete_access_key(AccessKeyId=root_key)


def test_a_recreated_name_inherits_nothing(guard, bucket):
    iam, (user, old) = guard.client("acme", service="iam"), new_user(guard)
    guard.set_policy(bucket, allow(arn(f"user-uuid/{iam.get_user(UserName=user)['User']['UserId']}"), "s3:*", bucket))
    session = Keys.issued(guard, old.client("sts").get_session_token()["Credentials"])
    assert old.s3("GET", f"/{bucket}") == session.s3("GET", f"/{bucket}") == 200
    iam.delete_access_key(UserName=user, AccessKeyId=old.key)
    iam.delete_user(UserName=user)
    _, new = new_user(guard, name=user)
    assert [keys.s3("GET", f"/{bucket}") for keys in (old, session, new)] == [403] * 3


@own_process
def test_concurrent_changes_lose_nothing_survive_kill_9_and_hold_no_plain_secret(start_guard):
    guard = start_guard(workers=2)
    (user, keys), root = new_user(guard, rule("Allow", "s3:*")), Keys.declared(guard)

    def change(n):
        tag = root.query("TagUser", **{"UserName": user, "Tags.member.1.Key": f"k{n}", "Tags.member.1.Value": "v"})
        return tag.status, root.query("CreateUser", UserName="contested").status

    with ThreadPoolExecutor(10) as pool:
        assert sorted(pool.map(change, range(30))) == [(200, 200)] + [(200, 409)] * 29
    guard.crash()
    assert all(keys.secret.encode() not in path.read_bytes() for path in (guard.folder / "state").iterdir())
    keys.url = guard.start().url
    assert len(guard.client("acme", service="iam").list_user_tags(UserName=user)["Tags"]) == 30
    assert keys.s3("GET", "/") == 200
    guard.configure(state_key="another key, of more than thirty-two characters")
    result = run_cli("serve", "-c", guard.path)
    assert (result.returncode, "state_key is not the key" in result.stderr) == (1, True)


def test_a_policy_that_leaves_the_file_denies_its_holders_and_passes_to_no_new_one(start_guard):
    guard = start_guard(accounts={"acme": ACCOUNTS["acme"] | {"policies": {"limits": READ}}})
    iam, (user, keys) = guard.client("acme", service="iam"), new_user(guard, rule("Allow", "s3:*"))
    iam.attach_user_policy(UserName=user, PolicyArn=arn("policy/limits"))
    assert guard.reload(accounts=ACCOUNTS)
    assert keys.s3("GET", "/") == 403
    iam.create_policy(PolicyName="limits", PolicyDocument=WRITE)
    assert (keys.s3("GET", "/"), iam.list_attached_user_policies(UserName=user)["AttachedPolicies"]) == (200, [])


@own_process
def test_the_two_command_lines(guard, tmp_path):
    environment = os.environ | {"AWS_ACCESS_KEY_ID": "ACME", "AWS_SECRET_ACCESS_KEY": secret_of("acme")}
    environment |= {"AWS_ENDPOINT_URL": guard.url, "AWS_DEFAULT_REGION": "us-east-1"}

    def admin(line):
        result = run_cli("admin", *line.split(), env=environment, cwd=tmp_path)
        return result.stdout + result.stderr

    name = unique("n")
    (tmp_path / "p.yaml").write_text("Statement: {Effect: Allow, Action: s3:ListAllMyBuckets, Resource: '*'}")
    aws = [sys.executable, "-m", "awscli", "iam", "create-user", "--user-name", name]
    assert f"{ACME}:user/{name}" in subprocess.run(aws, env=environment, capture_output=True, text=True).stdout
    for line in (
        f"group create {name}",
        f"group add {name} {name}",
        f"policy create {name} p.yaml",
        f"policy attach {name} --group {name}",
    ):
        assert "error" not in admin(line)
    keys = Keys.issued(guard, json.loads(admin(f"key create {name} --json")))
    assert keys.s3("GET", "/") == 200
    assert admin(f"user disable {name}") == ""
    assert keys.s3("GET", "/") == 403
    assert [name, "false", "false", arn(f"user/{name}")] in map(str.split, admin("user list").splitlines())
    assert json.loads(admin(f"--json group show {name}"))["Policies"] == [name]
    assert admin(f"user delete {name}").startswith("error: DeleteConflict")
