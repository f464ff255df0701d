"""Users and groups from a real slapd."""

import pytest

from s3guard.directory.connection import Connection, DirectoryError
from tests.support.certificates import make_certificates
from tests.support.clients import fails, fetch
from tests.support.guard import allow, arn, deny, keyed, run_cli
from tests.support.iam import Keys, document, new_role, rule
from tests.support.marks import own_process
from tests.support.processes import until
from tests.support.slapd import GROUPS, PEOPLE

pytestmark = own_process
READ_ONLY = "arn:aws:iam::aws:policy/read-only"


def own_key(guard, keys):
    return Keys.issued(guard, keys.client("iam").create_access_key()["AccessKey"])


def test_nested_groups_give_rights_and_leaving_one_takes_them(slapd, company, moto):
    ann, _ = slapd.add_user("Ann, O'Neil"), slapd.add_user("bob")
    inner = slapd.add_group("inner", ann.upper().replace(",OU", ", OU"))
    outer = slapd.add_group("All Staff", inner)
    slapd.set_members("inner", ann.replace(",ou", ", OU"), outer)  # a circle
    slapd.add_posix_group("unix", "bob")
    guard = company().synced()
    bucket = guard.new_bucket(["a"])
    guard.iam.attach_group_policy(GroupName="All Staff", PolicyArn=READ_ONLY)
    guard.set_policy(bucket, allow(arn("federated-group/unix"), "s3:PutObject", f"{bucket}/*"))
    session, bob = guard.sign_in("Ann, O'Neil"), guard.sign_in("bob")
    assert session.client("sts").get_caller_identity()["Arn"] == arn("federated-user/Ann, O'Neil")
    assert [one.s3("GET", f"/{bucket}/a") for one in (session, own_key(guard, session), bob)] == [200, 200, 403]
    assert bob.s3("PUT", f"/{bucket}/b") == 200
    assert [user["UserName"] for user in guard.iam.get_group(GroupName="All Staff")["Users"]] == ["Ann, O'Neil"]
    slapd.set_members("All Staff")
    guard.synced()
    with moto.unchanged(bucket):
        assert session.s3("GET", f"/{bucket}/a") == 403


def test_membership_and_names_stay_the_directorys(slapd, company):
    slapd.add_group("team", slapd.add_user("ann"))
    iam = company().synced().iam
    for attempt in (
        lambda: iam.add_user_to_group(GroupName="team", UserName="ann"),
        lambda: iam.remove_user_from_group(GroupName="team", UserName="ann"),
        lambda: iam.update_user(UserName="ann", NewUserName="other"),
        lambda: iam.update_group(GroupName="team", NewGroupName="other"),
        lambda: iam.delete_user(UserName="ann"),
        lambda: iam.delete_group(GroupName="team"),
    ):
        with fails("UnmodifiableEntity"):
            attempt()


def test_a_name_that_is_taken_here_brings_no_allow_and_keeps_a_deny(slapd, company, moto):
    slapd.add_user("ada")  # a local user with full access
    slapd.add_group("admins", slapd.add_user("ann"))  # a local group with full access
    slapd.add_user("x/y")
    slapd.add_user("twin"), slapd.add_user("twin", dn=f"cn=twin,{PEOPLE}")
    guard = company().synced()
    bucket, ann = guard.new_bucket(["a"]), guard.sign_in("ann")
    assert [guard.ask(name).status for name in ("ada", "acme/x/y", "twin")] == [403] * 3
    assert ann.s3("GET", f"/{bucket}/a") == 403
    everything = f"{bucket}/*"
    guard.set_policy(bucket, allow("*", "s3:*", everything), deny(arn("federated-group/admins"), "s3:Put*", everything))
    with moto.unchanged(bucket):
        assert [ann.s3(method, f"/{bucket}/a") for method in ("GET", "PUT")] == [200, 403]
    assert "another entry has its name" in guard.log
    assert "the user ada has its name" in run_cli("doctor", "-c", guard.path).stdout


def test_the_file_can_give_a_person_policies_and_keys(slapd, company):
    slapd.add_user("ann"), slapd.add_user("pinned"), slapd.add_user("other")
    declared = {"federated": True, "policies": ["read-only"]}
    guard = company(users={"ann": keyed("ann", **declared), "pinned": declared | {"uuid": "someone-else"}}).synced()
    both = guard.sign_in("ann"), Keys.declared(guard, "ann")
    assert [one.s3("GET", "/") for one in both] == [200, 200]
    assert guard.ask("pinned").status == 403
    slapd.remove("ann")
    guard.synced().synced()
    assert [one.s3("GET", "/") for one in both] == [403, 403]


def test_someone_who_is_hidden_for_a_time_keeps_a_deny_and_no_session(slapd, company):
    ann, _ = slapd.add_user("ann"), slapd.add_user("bob")
    slapd.add_group("team", ann)
    shown = {"base": PEOPLE, "filter": "(&(objectClass=person)(!(description=off)))"}
    guard = company(directory={"users": shown}).synced()
    guard.iam.attach_group_policy(GroupName="team", PolicyArn=READ_ONLY)
    guard.iam.put_user_policy(
        UserName="ann", PolicyName="p", PolicyDocument=document(rule("Deny", "s3:ListAllMyBuckets"))
    )
    before = guard.sign_in("ann")
    for values in ["off"], []:
        slapd.set(ann, "description", *values)
        assert guard.synced() and before.query("GetCallerIdentity").status == 403
    assert guard.sign_in("ann").s3("GET", "/") == 403


def test_a_failed_or_partial_sync_changes_nothing_until_it_is_too_old(slapd, company):
    slapd.add_group("team", *(slapd.add_user(name) for name in ("ann", "bob", "cy", "di")))
    guard = company(directory={"max_staleness": 5}, ops={"listen": "127.0.0.1:0"}).synced()
    guard.iam.attach_group_policy(GroupName="team", PolicyArn=READ_ONLY)
    session = guard.sign_in("di")
    role = new_role(guard, {"AWS": arn("federated-user/di")}, rule("Allow", "s3:*"))
    assumed = Keys.issued(guard, session.client("sts").assume_role(RoleArn=role, RoleSessionName="di")["Credentials"])
    keys = session, own_key(guard, session), assumed
    slapd.start(most=3)
    until(lambda: "size limit cut the search short" in guard.log, "the report")
    assert [one.s3("GET", "/") for one in keys] == [200] * 3
    assert b"s3guard_directories_failing 1" in fetch(guard.ops + "/metrics").body
    until(lambda: session.s3("GET", "/") == 403, "the staleness to pass")
    assert [one.s3("GET", "/") for one in keys] + [guard.ask("di").status] == [403] * 4
    assert Keys.declared(guard).s3("GET", "/") == 200
    assert "not been read for too long" in run_cli("explain", "-c", guard.path, "-u", "di", "-a", "ListBuckets").stdout
    slapd.start()
    guard.synced()
    assert [one.s3("GET", "/") for one in keys] == [200] * 3


def test_a_directory_that_shows_nobody_deletes_nobody(slapd, company):
    slapd.add_user("ann"), slapd.add_user("bob")
    guard = company().synced()
    key = own_key(guard, guard.sign_in("ann"))
    guard.settings["accounts"]["acme"]["directory"]["users"]["base"] = GROUPS
    assert guard.reload(workers=1)
    until(lambda: "it lists no users" in guard.log, "the report")
    assert key.query("GetCallerIdentity").status == 200


@pytest.mark.parametrize("scheme", ["ldaps", "StartTLS"])
def test_certificates_are_verified(slapd, company, tmp_path, scheme):
    slapd.add_user("ann")
    url = slapd.tls_url if scheme == "ldaps" else slapd.url
    guard = company(directory={"url": ["ldap://127.0.0.1:1", url], "ca": slapd.ca}).synced()
    assert guard.ask("ann").status == 200
    guard.settings["accounts"]["acme"]["directory"]["ca"] = make_certificates(tmp_path)[0]
    assert guard.reload(workers=1)
    until(lambda: "certificate is not trusted" in guard.log, "the report")
    assert guard.ask("ann").status == 503


def test_ranged_attributes_are_read_to_their_end(slapd):
    """slapd has no ranges, so the later pieces are Active Directory's answers, played back."""
    from s3guard.config.directory import DirectoryConfig

    connection = Connection(DirectoryConfig.model_validate(slapd.settings()), slapd.url)
    pieces = {"member;range=2-*": {"member;range=2-3": [b"c", b"d"]}, "member;range=4-*": {"member;range=4-*": [b"e"]}}
    connection._link.search_s = lambda dn, _scope, _filter, names: [(dn, pieces.get(names[0], {}))]
    first = {"cn": [b"all"], "member": [], "member;range=0-1": [b"a", b"b"]}
    assert connection._whole("cn=all", first) == {"cn": [b"all"], "member": [b"a", b"b", b"c", b"d", b"e"]}
    del pieces["member;range=4-*"]
    with pytest.raises(DirectoryError, match="only a part"):
        connection._whole("cn=all", first)
