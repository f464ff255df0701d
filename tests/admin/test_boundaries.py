"""A permissions boundary limits what its holder can be allowed, and lets administration be handed on."""

import copy
import json

import pytest

from tests.admin.test_sts import assume
from tests.admin.test_two_names import assert_replay_agrees
from tests.support.clients import fails, unique
from tests.support.guard import ACCOUNTS, ACME, GLOBEX, allow, arn, keyed, run_cli
from tests.support.iam import Keys, document, new_role, new_user, rule
from tests.support.marks import on_moto, own_process

pytestmark = on_moto
EVERYTHING, READ_ONLY = rule("Allow", "*"), "arn:aws:iam::aws:policy/read-only"


@pytest.fixture
def iam(guard):
    return guard.client("acme", service="iam")


def new_policy(iam, *statements):
    return iam.create_policy(PolicyName=unique("p"), PolicyDocument=document(*statements))["Policy"]["Arn"]


def test_it_narrows_a_user_its_sessions_and_a_role_and_grants_nothing(guard, backend, bucket, iam):
    (name, keys), (idle, without_rights) = new_user(guard, EVERYTHING), new_user(guard)
    role = new_role(guard, {"AWS": arn("user/kim")}, EVERYTHING)
    sessions = [
        Keys.issued(guard, keys.client("sts").get_session_token()["Credentials"]),
        assume(guard, Keys.declared(guard, "kim"), role),
    ]
    for user in name, idle:
        iam.put_user_permissions_boundary(UserName=user, PermissionsBoundary=READ_ONLY)
    iam.put_role_permissions_boundary(RoleName=role.rpartition("/")[2], PermissionsBoundary=READ_ONLY)
    with backend.unchanged(bucket):
        for caller in keys, *sessions:
            assert [caller.s3(method, f"/{bucket}/a") for method in ("GET", "PUT", "DELETE")] == [200, 403, 403]
        assert without_rights.s3("GET", f"/{bucket}/a") == 403
    with fails("AccessDenied") as caught:
        keys.client("iam").delete_user_permissions_boundary(UserName=name)
    assert "no permissions boundary allows" in str(caught.value)
    assert iam.get_user(UserName=name)["User"]["PermissionsBoundary"]["PermissionsBoundaryArn"] == READ_ONLY
    iam.delete_user_permissions_boundary(UserName=name)
    assert keys.s3("PUT", f"/{bucket}/a") == 200


@pytest.mark.parametrize(
    ("principal", "owner", "status"),
    [("USER", "acme", 200), ("*", "acme", 200), (ACME, "acme", 403), ("USER", "globex", 403), ("*", "globex", 403)],
)
def test_only_a_grant_of_the_own_account_to_the_very_user_or_to_everyone_passes_it(
    guard, backend, iam, principal, owner, status
):
    (name, keys), bucket = new_user(guard, EVERYTHING), guard.new_bucket(owner=owner)
    iam.put_user_permissions_boundary(UserName=name, PermissionsBoundary=READ_ONLY)
    who = principal.replace("USER", arn(f"user/{name}"))
    guard.set_policy(bucket, allow(who, "s3:PutObject", f"{bucket}/*"), owner=owner)
    assert keys.s3("PUT", f"/{bucket}/k") == status
    assert backend.s3.list_objects_v2(Bucket=bucket)["KeyCount"] == (status == 200)


def test_a_deny_in_it_always_holds_and_a_grant_to_a_role_does_not_pass_it(guard, backend, bucket, iam):
    name, keys = new_user(guard, EVERYTHING)
    iam.put_user_permissions_boundary(UserName=name, PermissionsBoundary=new_policy(iam, rule("Deny", "s3:Put*")))
    role = new_role(guard, {"AWS": arn("user/kim")})
    iam.put_role_permissions_boundary(RoleName=role.rpartition("/")[2], PermissionsBoundary=READ_ONLY)
    guard.set_policy(bucket, allow([arn(f"user/{name}"), role], "s3:PutObject", f"{bucket}/*"))
    with backend.unchanged(bucket):
        for caller in keys, assume(guard, Keys.declared(guard, "kim"), role):
            assert caller.s3("PUT", f"/{bucket}/a") == 403
    elsewhere = new_role(guard, {"AWS": arn("root", GLOBEX)})
    outsider, theirs = new_user(guard, EVERYTHING, account="globex")
    globex = guard.client("globex", service="iam")
    globex.put_user_permissions_boundary(UserName=outsider, PermissionsBoundary=READ_ONLY)
    with fails("AccessDenied"):
        assume(guard, theirs, elsewhere)


def test_a_delegate_manages_only_users_within_the_boundary(guard, iam):
    boundary = new_policy(iam, rule("Allow", "s3:GetObject"))
    within = {"StringEquals": {"iam:PermissionsBoundary": boundary}}
    actions = ["iam:CreateUser", "iam:PutUserPolicy", "iam:AttachUserPolicy", "iam:PutUserPermissionsBoundary"]
    actions.append("iam:AddUserToGroup")
    delegate = new_user(guard, rule("Allow", actions, Condition=within))[1].client("iam")
    made, other = unique("u"), new_user(guard)[0]
    delegate.create_user(UserName=made, PermissionsBoundary=boundary)
    delegate.put_user_policy(UserName=made, PolicyName="all", PolicyDocument=document(EVERYTHING))
    iam.create_group(GroupName=made)
    delegate.add_user_to_group(UserName=made, GroupName=made)
    for attempt in (
        lambda: delegate.add_user_to_group(UserName=other, GroupName=made),
        lambda: delegate.create_user(UserName="free"),
        lambda: delegate.create_user(UserName="free", PermissionsBoundary=READ_ONLY),
        lambda: delegate.attach_user_policy(UserName=other, PolicyArn=READ_ONLY),
        lambda: delegate.put_user_permissions_boundary(UserName=made, PermissionsBoundary=READ_ONLY),
        lambda: delegate.delete_user_permissions_boundary(UserName=made),
    ):
        with fails("AccessDenied"):
            attempt()
    with fails("DeleteConflict"):
        iam.delete_policy(PolicyArn=boundary)
    assert iam.get_policy(PolicyArn=boundary)["Policy"]["PermissionsBoundaryUsageCount"] == 1
    for usage, expected in ("PermissionsBoundary", [made]), ("PermissionsPolicy", []):
        found = iam.list_entities_for_policy(PolicyArn=boundary, PolicyUsageFilter=usage)["PolicyUsers"]
        assert [user["UserName"] for user in found] == expected


@own_process
def test_one_from_the_file_is_explained_and_replayed_and_denies_everything_once_it_is_gone(start_guard):
    accounts = copy.deepcopy(ACCOUNTS)
    accounts["acme"]["policies"] = {"fence": {"Statement": rule("Allow", "s3:ListAllMyBuckets")}}
    accounts["acme"]["users"]["bea"] = keyed("bea", policies=["full-access"], permissions_boundary="fence")
    guard = start_guard(accounts=accounts, audit={"path": "audit.jsonl"})
    bea, (name, keys) = Keys.declared(guard, "bea"), new_user(guard, EVERYTHING)
    iam = guard.client("acme", service="iam")
    iam.put_user_permissions_boundary(UserName=name, PermissionsBoundary=arn("policy/fence"))
    assert [bea.s3("GET", "/"), bea.s3("PUT", f"/{unique()}"), keys.s3("GET", "/")] == [200, 403, 200]
    assert_replay_agrees(guard, "user/bea", 2)
    asked = ("-u", "bea", "-a", "CreateBucket", "s3://abc")
    explained = json.loads(run_cli("explain", "-c", guard.path, "--json", *asked).stdout)
    assert "no permissions boundary allows" in explained["permissions"][0]["reason"]
    assert guard.reload(accounts=ACCOUNTS)
    assert keys.s3("GET", "/") == 403


@own_process
def test_explain_knows_the_boundary_of_the_one_who_is_managed(start_guard):
    guard = start_guard()
    iam, within = guard.client("acme", service="iam"), {"StringEquals": {"iam:PermissionsBoundary": READ_ONLY}}
    delegate, keys = new_user(guard, rule("Allow", "iam:GetUser", Condition=within))
    bounded, free = new_user(guard)[0], new_user(guard)[0]
    iam.put_user_permissions_boundary(UserName=bounded, PermissionsBoundary=READ_ONLY)
    assert keys.client("iam").get_user(UserName=bounded)["User"]["UserName"] == bounded
    with fails("AccessDenied"):
        keys.client("iam").get_user(UserName=free)
    asked = ("explain", "-c", guard.path, "-u", delegate, "-a", "iam:GetUser")
    assert [run_cli(*asked, arn(f"user/{name}")).returncode for name in (bounded, free)] == [0, 1]
