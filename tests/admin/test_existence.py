"""A caller without rights cannot tell from any IAM call what exists."""

from s3guard.admin import IAM_ACTIONS
from tests.support.guard import arn
from tests.support.iam import Keys, document, new_role, new_user, rule
from tests.support.marks import on_moto

pytestmark = on_moto
ANY = document(rule("Allow", "s3:*"))


def naming(name, key):
    """Each parameter that names something."""
    return {
        **dict.fromkeys(("UserName", "GroupName", "RoleName", "PolicyName", "NewUserName", "NewGroupName"), name),
        **dict.fromkeys(("PolicyArn", "PermissionsBoundary"), arn(f"policy/{name}")),
        "PolicySourceArn": arn(f"user/{name}"),
        "AccessKeyId": key,
    }


def test_the_refusal_is_the_same_whether_or_not_a_name_is_taken(start_guard):
    guard = start_guard()
    iam, there = guard.client("acme", service="iam"), naming("there", new_user(guard, name="there")[1].key)
    new_role(guard, {"AWS": arn("root")}, name="there")
    iam.create_group(GroupName="there")
    iam.create_policy(PolicyName="there", PolicyDocument=ANY)
    nobody, missing = new_user(guard)[1], naming("missing", "MISSING")
    others = {"PolicyDocument": ANY, "Status": "Active", "VersionId": "v1", "ActionNames.member.1": "s3:GetObject"}
    before, refused = Keys.declared(guard).query("GetAccountAuthorizationDetails").body.partition(b"<RequestId>")[0], 0
    for action in IAM_ACTIONS:
        usual = nobody.query(action, **others, **there).outcome
        refused += usual == (403, "AccessDenied")
        for name, value in missing.items():
            assert nobody.query(action, **others, **there | {name: value}).outcome == usual, (action, name)
    assert refused > 0.8 * len(IAM_ACTIONS)
    assert Keys.declared(guard).query("GetAccountAuthorizationDetails").body.startswith(before)
