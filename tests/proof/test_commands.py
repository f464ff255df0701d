"""who-can, diff, prove and suggest, as a user runs them."""

import json
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from s3guard.cli import app
from tests.proxy.test_audit import AUDITED, lines
from tests.support.guard import ACCOUNTS, GLOBEX, accounts_with, allow, arn, deny
from tests.support.iam import Keys, document
from tests.support.marks import on_moto
from tests.support.processes import until

ROOT = Path(__file__).parents[2]
BACKEND = {"endpoint": "http://127.0.0.1:1", "access_key": "k", "secret_key": "s"}


def run(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)


def as_json(*arguments):
    result = run(*arguments, "--json")
    return result.exit_code, json.loads(result.stdout)


@pytest.fixture
def write(tmp_path):
    def write(name, value):
        (tmp_path / name).write_text(json.dumps(value))
        return tmp_path / name

    return write


@pytest.fixture
def config(write):
    def config(*statements, name="s3guard.yaml", accounts=ACCOUNTS, **settings):
        bucket = {"policy": {"Statement": list(statements)}} if statements else {}
        accounts = accounts | {"acme": accounts["acme"] | {"buckets": {"payroll": bucket}}}
        return write(name, {"backend": BACKEND, "dialect": "storagegrid", "accounts": accounts} | settings)

    return config


@pytest.mark.parametrize("page", ["README.md", "docs/proving.md"])
def test_the_manuals_examples_run_as_written(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    examples = re.findall(r"^\$ s3guard (.*?)\n(.*?)(?=^\$|^```)", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)
    assert examples
    for command, output in examples:
        assert run(*shlex.split(command)).stdout == output


def test_who_can_lists_outsiders_with_their_conditions(config):
    path = config(
        allow("*", "s3:GetObject", "payroll/open/*", {"IpAddress": {"aws:SourceIp": "192.0.2.0/24"}}),
        allow(arn("user/gus", GLOBEX), "s3:GetObject", "payroll/*"),
        deny("rex", "s3:*", "payroll/*"),
    )
    status, found = as_json("who-can", "-c", path, "s3:GetObject", "s3://payroll/2030/*")
    assert (status, {one["who"] for one in found["can"]}) == (0, {"acme/root", "acme/ada", "globex/gus"})
    everyone = {one["who"]: one for one in as_json("who-can", "-c", path, "GetObject", "s3://payroll/")[1]["can"]}
    assert {"anonymous", "any other account"} < everyone.keys() and not {"acme/rex", "acme/off"} & everyone.keys()
    assert everyone["anonymous"]["statements"][0]["condition"] == {"IpAddress": {"aws:SourceIp": "192.0.2.0/24"}}
    assert (everyone["anonymous"]["always"], everyone["acme/ada"]["always"]) == (False, True)
    assert {run("explain", "-c", path, *one["explain"]).exit_code for one in everyone.values()} == {0}


def test_users_who_differ_in_their_name_alone_get_each_their_own_answer(config):
    home = [allow(None, "s3:GetObject", "payroll/${aws:username}/*"), deny(None, "s3:*", "payroll/???/*")]
    users = {name: {"policies": ["home"]} for name in ("al", "bob", "cleo", "dora")}
    path = config(accounts={"acme": {"id": "1", "policies": {"home": {"Statement": home}}, "users": users}})
    for where, expected in ("", {"al": False, "cleo": False, "dora": False}), ("cleo/", {"cleo": True}), ("bob/", {}):
        found = as_json("who-can", "-c", path, "s3:GetObject", f"s3://payroll/{where}")[1]
        assert {one["who"][5:]: one["always"] for one in found["can"]} == {"root": True} | expected


@on_moto
def test_who_can_get_there(start_guard):
    def on(action, resource):
        return [{"Effect": "Allow", "Action": action, "Resource": resource}]

    guard = start_guard(
        accounts=accounts_with(
            editor=[allow(None, "s3:PutBucketPolicy", "*")],
            smith=on("iam:CreateAccessKey", arn("user/reader")),
            climber=on(["iam:AttachUserPolicy", "iam:CreateAccessKey"], arn("user/made")),
            idle=on("iam:CreateAccessKey", arn("user/kim")),
        )
    )
    bucket, iam = guard.new_bucket(), Keys.declared(guard).client("iam")
    for role, trusted in ("first", arn("user/gus", GLOBEX)), ("second", arn("role/first")):
        trust = document({"Effect": "Allow", "Principal": {"AWS": trusted}, "Action": "sts:AssumeRole"})
        iam.create_role(RoleName=role, AssumeRolePolicyDocument=trust)
    iam.attach_role_policy(RoleName="second", PolicyArn=arn("policy/read-only"))
    Keys.declared(guard, "globex").client("iam").create_user(UserName="new")
    iam.create_user(UserName="made")
    iam.create_user(UserName="reader")
    iam.attach_user_policy(UserName="reader", PolicyArn=arn("policy/read-only"))
    status, found = as_json("who-can", "-c", guard.path, "read", f"s3://{bucket}/")
    chains = {one["who"]: one["steps"] for one in found["can_get_there"]}
    assert (status, "acme/role/second" in {one["who"] for one in found["can"]}) == (0, True)
    assert chains["acme/editor"] == [f"rewrite the policy of {bucket} (s3:PutBucketPolicy)"]
    assert chains["acme/smith"] == ["make a key for reader"]
    assert chains["acme/role/first"] == [f"assume the role {arn('role/second')}"]
    assert sorted(chains["acme/climber"]) == ["attach full-access to the user made", "make a key for made"]
    assert not {"acme/idle", "acme/kim", "acme/made", "globex/new"} & chains.keys()


TLS = deny("*", "s3:*", ["payroll", "payroll/*"], {"Bool": {"aws:SecureTransport": "false"}})
WITHOUT_TLS = {"never": "anyone", "where": "s3://payroll", "context": {"aws:SecureTransport": "false"}}
KEPT = {"never": "anyone", "what": ["replace", "s3:DeleteObject"], "where": "s3://payroll/ledger/"}


@pytest.mark.parametrize(
    ("statements", "rule", "result"),
    [
        ([], {"never": "public"}, "proved"),
        (
            [allow("*", "s3:GetObject", "payroll/x?z", {"StringLike": {"aws:Referer": "a*"}})],
            {"never": "public"},
            "broken",
        ),
        ([], {"only": ["acme/root", "group/admins", "rex"], "what": "read", "where": "payroll/*"}, "proved"),
        ([], {"only": ["acme/root", "group/admins"], "what": "read", "where": "payroll/*"}, "broken"),
        ([], {"isolated": ["acme", "globex"]}, "proved"),
        ([allow(GLOBEX, "s3:GetBucketTagging", "payroll")], {"isolated": ["acme", "globex"]}, "broken"),
        ([TLS], WITHOUT_TLS | {"what": ["read", "list", "write", "delete"]}, "proved"),
        ([TLS], WITHOUT_TLS, "broken"),  # the root can always change the policy
        ([deny("*", ["s3:PutOverwriteObject", "s3:DeleteObject"], "payroll/ledger/*")], KEPT, "proved"),
        ([deny("*", "s3:DeleteObject", "payroll/ledger/*")], KEPT, "broken"),
        ([deny("*", ["s3:PutOverwriteObject", "s3:DeleteObject"], "payroll/ledger/*.csv")], KEPT, "broken"),
        ([allow("lee", "s3:PutObject", "payroll/lee/*")], {"never": "lee", "where": "payroll/kim/"}, "proved"),
        ([allow("lee", "s3:DeleteObjectVersion", "payroll/*")], {"never": "lee", "what": "DeleteObject"}, "broken"),
        ([allow("*", "s3:ListBucket", "payroll")], {"never": "public", "where": "payroll/secret/"}, "broken"),
        (
            [allow(arn("user/gil", GLOBEX), "s3:PutObject", "payroll/*")],
            {"never": "globex/root", "where": "payroll"},
            "broken",
        ),
        ([], {"isolated": ["acme", "globex"], "what": "*", "where": "*"}, "proved"),
        (
            [deny("*", "s3:*", "payroll/*", {"StringEquals": {"s3guard:Operation": "DeleteObject"}})],
            {"never": "anyone", "what": "DeleteObjects", "where": "payroll"},
            "proved",
        ),
    ],
)
def test_a_rule_is_proved_or_broken_by_what_explain_shows(config, write, statements, rule, result):
    path = config(*statements)
    status, found = as_json("prove", "-c", path, write("rules.yaml", [rule]))
    [outcome] = found["rules"]
    assert (outcome["result"], status, bool(outcome["examples"])) == (result, result != "proved", result == "broken")
    assert all(run("explain", "-c", path, *one["explain"]).exit_code == 0 for one in outcome["examples"])


def test_what_is_not_settled_is_never_proved(config, write):
    rules, path = write("rules.yaml", [{"never": "public"}]), config()
    status, found = as_json("prove", "-c", path, rules, "--timeout", 0)
    assert (status, found["rules"][0]["result"], "limit" in found["rules"][0]["reasons"][0]) == (1, "unknown", True)
    for arguments in ("who-can", "-c", path, "read", "s3://payroll/"), ("diff", path, config(TLS, name="new.yaml")):
        status, found = as_json(*arguments, "--timeout", 0)
        assert (status, bool(found["unknown"])) == (1, True)


@on_moto
def test_objects_own_acls_keep_a_rule_unknown(start_guard, write):
    guard = start_guard(acls=True)
    rules = write("rules.yaml", [{"never": "public", "where": guard.new_bucket()}])
    status, found = as_json("prove", "-c", guard.path, rules)
    assert (status, found["rules"][0]["result"], "own ACL" in found["rules"][0]["reasons"][0]) == (1, "unknown", True)


def test_an_objects_tags_are_named_as_a_supposition(config, write):
    path = config(allow("*", "s3:GetObject", "payroll/*", {"StringEquals": {"s3:ExistingObjectTag/open": "yes"}}))
    assert (
        "supposing that the object has the tag open=yes"
        in run("prove", "-c", path, write("r.yaml", [{"never": "public"}])).stdout
    )


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ({"never": "kimm"}, "did you mean 'kim'"),
        ({"never": "kim", "were": "payroll"}, "did you mean 'where'"),
        ({"never": "kim", "only": "lee"}, "one of only, never and isolated"),
        ({"never": "kim", "where": "payrol/*"}, "no account owns a bucket 'payrol'"),
        ({"never": "kim", "what": "s3:GetObjekt"}, "did you mean"),
        ({"never": "kim", "unless": {"Bool": {"aws:Secure": "true"}}}, "aws:Secure"),
        ({"isolated": ["acme"]}, "two accounts"),
        ({"never": "arn:group/x"}, "there is no"),
        ({"only": "key:KIM"}, "name the key's user"),
        ({"never": "kim", "context": {"aws:SourceIp": "127.0.0.0/8"}}, "no request has"),
        ({"never": "kim", "context": {"s3guard:Operation": "getobject"}}, "no request has"),
    ],
)
def test_a_rule_with_a_slip_is_an_error(config, write, rule, said):
    result = run("prove", "-c", config(), write("rules.yaml", [rule]))
    assert (result.exit_code, result.stdout, said in result.stderr) == (2, "", True), result.stderr


def test_the_examples_of_a_diff_are_lines_for_explain(write):
    policies = [
        {"Statement": allow(None, "s3:Get*", "data/*.csv", {"NumericLessThan": {"s3:signatureAge": age}})}
        for age in ("10", "20")
    ]
    old, new = write("old.json", policies[0]), write("new.json", policies[1])
    status, found = as_json("diff", old, new)
    assert (status, list(found), found["newly_refused"]) == (1, ["newly_allowed", "newly_refused", "unknown"], [])
    cases = [json.dumps(found["newly_allowed"][0]["request"] | {"identity_policies": [one]}) for one in policies]
    new.write_text("\n".join(cases))
    answers = run("explain", "--batch", new).stdout.splitlines()
    write("new.json", policies[1])
    assert [json.loads(line)["decision"] for line in answers] == ["implicit-deny", "allow"]
    statuses = [run("diff", *pair, "--no-new-access").exit_code for pair in ((old, new), (new, old), (old, old))]
    assert (statuses, run("diff", new, old).exit_code) == ([1, 0, 0], 1)


def test_between_configurations_only_real_requests_count(config):
    unreal = allow("*", "s3:GetObject", "payroll/*", {"StringEquals": {"s3:prefix": "a"}})
    assert run("diff", config(), config(unreal, name="new.yaml")).exit_code == 0
    shared = allow(GLOBEX, "s3:GetObject", "payroll/*")
    status, found = as_json("diff", config(shared), config(shared, name="new.yaml", dialect="aws"))
    refused = [item["who"] for item in found["newly_refused"] if item["where"] == "payroll"]
    assert (status, refused) == (1, [["globex/gus"]])


def test_a_key_that_loses_its_policy_gains(config):
    def with_key(name, **more):
        users = {"ci": {"policies": ["read-only"], "keys": [{"access_key": "CI", "secret_key": "s"} | more]}}
        return config(accounts={"acme": {"id": "1", "users": users}}, name=name)

    narrow, whole = with_key("a.yaml", policy=document(allow(None, "s3:GetObject", "payroll/a"))), with_key("b.yaml")
    assert [run("diff", *pair, "--no-new-access").exit_code for pair in ((narrow, whole), (whole, narrow))] == [1, 0]


@on_moto
def test_sessions_session_tags_and_what_an_acl_gives_with_a_new_object(start_guard, write):
    guard = start_guard(acls=True)
    bucket, iam = guard.new_bucket(), Keys.declared(guard).client("iam")
    guard["acme"].put_bucket_acl(Bucket=bucket, GrantWrite=f"id={GLOBEX}")
    trust = {"Effect": "Allow", "Principal": {"AWS": arn("user/kim")}, "Action": ["sts:AssumeRole", "sts:TagSession"]}
    iam.create_role(RoleName="job", AssumeRolePolicyDocument=document(trust))
    guard.set_policy(bucket, allow(arn("role/job"), "s3:DeleteObjectVersion", f"{bucket}/*"))
    deleting, bob = {"what": "s3:DeleteObjectVersion", "where": bucket}, arn("assumed-role/job/bob")
    rules = [
        deleting | {"only": ["acme/root", "ada", "role/job"]},
        deleting | {"only": ["acme/root", "ada", bob]},
        deleting | {"never": bob},
        {"never": "account/globex", "what": "s3:PutObjectTagging", "where": bucket},
    ]
    found = as_json("prove", "-c", guard.path, write("rules.yaml", rules))[1]["rules"]
    assert [rule["result"] for rule in found] == ["proved", "broken", "broken", "broken"]
    assert {run("explain", "-c", guard.path, *rule["examples"][0]["explain"]).exit_code for rule in found[1:]} == {0}
    untagged = guard.settings | {
        "guardrails": [document({"Effect": "Deny", "Action": "sts:TagSession", "Resource": "*"})]
    }
    gained = as_json("diff", write("old.yaml", untagged), guard.path)[1]["newly_allowed"]
    assert [(item["who"], item["actions"]) for item in gained] == [(["acme/kim"], ["sts:TagSession"])]


@on_moto
def test_replaying_the_log_under_a_suggestion_refuses_nothing(start_guard, tmp_path):
    guard = start_guard(
        accounts=accounts_with(zed=[allow(None, "s3:*", "*"), allow(None, "s3:GetObject", "no/*")]), **AUDITED
    )
    bucket, s3 = guard.new_bucket(["report", "a*b", "private"]), guard["zed"]
    for number in range(5):
        s3.put_object(Bucket=bucket, Key=f"logs/{number}", Body=b"", Tagging="a=b")
    s3.copy_object(Bucket=bucket, Key="copy", CopySource=f"{bucket}/report")
    s3.get_object(Bucket=bucket, Key="a*b")
    s3.list_objects_v2(Bucket=bucket, Prefix="logs/")
    s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": "logs/1"}]})
    s3.list_buckets()
    log = guard.folder / "audit.jsonl"
    until(lambda: any(line["operation"] == "ListBuckets" for line in lines(log)), "the log")
    status, found = as_json("suggest", "-c", guard.path, log, "--user", "zed")
    assert (status, [one["index"] for one in found["unused"]["statements"]]) == (0, [1])
    guard.configure(accounts=accounts_with(zed=found["policy"]["Statement"]))
    assert run("replay", "-c", guard.path, log).exit_code == 0
    for action, key, status in ("PutObject", "logs/9", 0), ("GetObject", "private", 1), ("GetObject", "axb", 1):
        assert (
            run("explain", "-c", guard.path, "--user", "zed", "--operation", action, f"s3://{bucket}/{key}").exit_code
            == status
        )
    unused = as_json("suggest", "-c", guard.path, log)[1]["unused"]
    assert ("KIM" in str(unused["keys"]), "ZED" in str(unused["keys"]), arn("user/kim") in unused["users"]) == (
        True,
        False,
        True,
    )
    (tmp_path / "broken.jsonl").write_text(log.read_text() + "{}\n")
    assert run("suggest", "-c", guard.path, tmp_path / "broken.jsonl", "--user", "zed").exit_code == 2
