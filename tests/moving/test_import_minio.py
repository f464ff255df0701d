"""Importing from an exported zip. moto holds the buckets, under MinIO's profile; test_differential has the real one."""

import json
import zipfile

import pytest

from s3guard.moving.minio_export import MAX_BYTES
from tests.support.clients import unique
from tests.support.guard import keyed, run_cli
from tests.support.iam import Keys, document, rule
from tests.support.marks import on_moto, own_process

pytestmark = [on_moto, own_process]


def policy(*statements):
    return json.loads(document(*statements))


class Move:
    def __init__(self, guard):
        self.guard, self.path, self.bucket = guard, guard.folder / "export.zip", unique()
        guard.backend.s3.create_bucket(Bucket=self.bucket)
        for key in "a", "home/svc:ci/a", "home/Kim/a", "home/kim/a":
            guard.backend.s3.put_object(Bucket=self.bucket, Key=key, Body=b"data")
        here = f"arn:aws:s3:::{self.bucket}"
        self.files = {
            "policies": {
                "all": policy(rule("Allow", "s3:*", f"{here}/*")),
                "home": policy(rule("Allow", "s3:GetObject", f"{here}/home/${{aws:userid}}/*")),
                "consoleAdmin": policy({"Effect": "Allow", "Action": ["admin:*"]}, rule("Allow", "s3:*", "**")),
                "read-only": policy(rule("Deny", "s3:GetObject", f"{here}/a")),
            },
            "users": {name: {"secretKey": f"{name}-s3cr3t", "status": "enabled"} for name in ("ann", "bob", "boss")},
            "groups": {"the staff": {"status": "enabled", "members": ["bob"]}},
            "svcaccts": {},
            "user_mappings": {"ann": {"policy": "all"}, "boss": {"policy": "consoleAdmin"}},
            "group_mappings": {"the staff": {"policy": "all,gone"}},
        }

    def write(self):
        with zipfile.ZipFile(self.path, "w", zipfile.ZIP_DEFLATED) as file:
            for name, content in self.files.items():
                file.writestr(f"iam-assets/{name}.json", content if isinstance(content, bytes) else json.dumps(content))

    def run(self, *options, status=0, write=True):
        if write:
            self.write()
        done = run_cli("import", "minio", "-c", self.guard.path, "--from", self.path, *options)
        assert "s3cr3t" not in done.stdout + done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return json.loads(done.stdout) if "--json" in options else done.stdout + done.stderr

    def keys(self, name, secret=None):
        return Keys(self.guard.url, name, secret or f"{name}-s3cr3t")

    def reads(self, name, key="a", secret=None):
        return self.keys(name, secret).s3("GET", f"/{self.bucket}/{key}") == 200

    @property
    def state(self):
        return run_cli("state", "export", "-c", self.guard.path).stdout


@pytest.fixture
def move(start_guard, backend):
    for bucket in backend.s3.list_buckets()["Buckets"]:  # other tests' policies would be findings
        backend.s3.delete_bucket_policy(Bucket=bucket["Name"])
    return Move(start_guard(backend={"profile": "minio"}, accounts={"acme": {"root": keyed("acme")}}))


def test_keys_work_at_once_and_administrators_administer(move):
    before = move.state
    assert move.run("--dry-run", "--json")["changes"]["user"] == {"added": 3, "changed": 0, "removed": 0}
    assert move.state == before
    move.run()
    assert [move.reads(name) for name in ("ann", "bob", "boss")] == [True] * 3
    assert move.keys("ann").s3("GET", f"/{move.bucket}") == 200  # on MinIO, bucket/* also lists the bucket
    assert [move.keys(name).query("CreateUser", UserName="new").status for name in ("ann", "boss")] == [403, 200]
    assert [move.keys("ann").query("CreateAccessKey", UserName=name).status for name in ("ann", "bob")] == [200, 403]
    assert "s3cr3t" not in move.state
    assert move.run("--json")["changes"] == {}
    assert run_cli("check", "-c", move.guard.path).returncode == 0


def test_a_name_that_iam_refuses_keeps_its_key_and_its_home(move):
    names = "svc:ci", "Kim", "kim", "two words"
    move.files["users"] |= {name: {"secretKey": f"{name}-s3cr3t", "status": "enabled"} for name in names}
    move.files["user_mappings"] |= {name: {"policy": "home"} for name in names}
    move.files["user_mappings"]["ann"] = {"policy": "all,read-only"}
    move.run()
    homes = "svc%3Aci", "Kim", "kim"
    assert [[move.reads(name, f"home/{home}/a") for home in homes] for name in names] == [
        [home == own for home in homes] for own in (*homes, None)
    ]
    assert [move.keys(name).query("CreateAccessKey").status for name in names] == [200] * 4
    assert move.keys("kim").query("CreateAccessKey", UserName="Kim").status == 403
    assert not move.reads("ann")  # its read-only is not the built-in one


def test_service_accounts(move):
    def account(name, parent, **more):
        fields = {"parent": parent, "secretKey": f"{name}-s3cr3t", "status": "on", "sessionPolicy": None}
        move.files["svcaccts"][name] = fields | {"expiration": "1970-01-01T00:00:00Z"} | more

    account("plain", "ann")
    account("of-root", move.guard.backend.key)
    account("scoped", "ann", sessionPolicy=policy(rule("Allow", "s3:PutObject", "arn:aws:s3:::*")))
    account("empty", "ann", sessionPolicy={"Version": "2012-10-17", "Statement": None})
    account("off", "ann", status="off")
    account("expired", "ann", expiration="2020-01-01T00:00:00Z")
    account("of-ldap", "uid=x,dc=example")
    account("ACME", "ann")
    report = move.run("--json", status=1)
    assert [name for name in move.files["svcaccts"] if move.reads(name)] == ["plain", "of-root"]
    assert {one["subject"] for one in report["findings"] if one["level"] == "left-out"} == {"key of-ldap", "key ACME"}


def test_a_repeat_takes_the_stores_changes_and_keeps_those_made_here(move):
    move.files["users"]["cat"] = {"secretKey": "cat-s3cr3t", "status": "enabled"}
    move.files["user_mappings"]["cat"] = {"policy": "all"}
    move.run()
    iam = move.guard.client("acme", service="iam")
    policies = {one["PolicyName"]: one["Arn"] for one in iam.list_policies(Scope="Local")["Policies"]}
    iam.update_user(UserName="ann", NewUserName="anna")
    iam.attach_user_policy(UserName="anna", PolicyArn=policies["home"])
    assert Keys.declared(move.guard).query("DeleteAccessKey", UserName="cat", AccessKeyId="cat").status == 200
    iam.create_policy_version(
        PolicyArn=policies["home"], PolicyDocument=document(rule("Deny", "s3:PutObject")), SetAsDefault=True
    )
    made_here = Keys.issued(move.guard, iam.create_access_key(UserName="boss")["AccessKey"])

    move.files["users"]["ann"]["secretKey"] = "rotated-s3cr3t"
    move.files["policies"]["home"] = policy(rule("Allow", "s3:*", "arn:aws:s3:::*"))
    move.files["groups"]["the staff"]["status"] = "disabled"
    move.files["user_mappings"]["ann"] = {"policy": "consoleAdmin"}
    del move.files["users"]["boss"], move.files["user_mappings"]["boss"]
    report = move.run("--json")

    attached = iam.list_attached_user_policies(UserName="anna")["AttachedPolicies"]
    assert {one["PolicyName"] for one in attached} == {"consoleAdmin", "home", "minio-own-keys"}
    assert move.reads("ann", secret="rotated-s3cr3t")
    assert move.keys("ann", "rotated-s3cr3t").s3("PUT", f"/{move.bucket}/new") == 403
    assert [move.reads(name) for name in ("ann", "bob", "boss", "cat")] == [False] * 4
    assert made_here.s3("GET", "/") == 403
    assert [one["subject"] for one in report["findings"] if one["level"] == "kept"] == ["policy home"]


def test_what_was_deleted_here_neither_drops_a_deny_nor_keeps_a_key_alive(move):
    move.files["svcaccts"]["job"] = {"parent": "ann", "secretKey": "job-s3cr3t", "status": "on", "sessionPolicy": None}
    move.files["policies"]["later"] = move.files["policies"]["read-only"]
    move.files["users"]["eve"] = {"secretKey": "eve-s3cr3t", "status": "enabled"}
    move.run()
    root, iam = Keys.declared(move.guard), move.guard.client("acme", service="iam")
    policies = {one["PolicyName"]: one["Arn"] for one in iam.list_policies(Scope="Local")["Policies"]}
    iam.delete_policy(PolicyArn=policies["later"])
    root.query("DeleteAccessKey", UserName="eve", AccessKeyId="eve")
    iam.detach_user_policy(UserName="eve", PolicyArn=policies["minio-own-keys"])
    iam.delete_user(UserName="eve")
    assert move.reads("bob") and move.reads("job")
    move.files["user_mappings"]["bob"] = {"policy": "later"}
    move.files["svcaccts"]["job"] |= {"parent": "eve", "secretKey": "new-s3cr3t"}
    move.run(status=1)
    assert [move.reads("bob"), move.reads("job"), move.reads("job", secret="new-s3cr3t")] == [False] * 3


def test_a_bucket_policy_is_for_anonymous_callers_only(move, backend):
    public = rule("Allow", "s3:GetObject", f"arn:aws:s3:::{move.bucket}/*", Principal={"AWS": ["*"]})
    backend.s3.put_bucket_policy(Bucket=move.bucket, Policy=document(public))
    del move.files["user_mappings"]["ann"]
    assert "that s3guard does not know" in run_cli("doctor", "-c", move.guard.path).stdout
    move.run()
    assert (move.guard.raw(None)("GET", f"/{move.bucket}/a").status, move.reads("ann")) == (200, False)
    assert "that s3guard does not know" not in run_cli("doctor", "-c", move.guard.path).stdout


def test_a_broken_export_changes_nothing(move):
    before, whole = move.state, move.files
    for change, cause in (
        ({"users": b'{"ann": {"secretKey": "ann-s3cr3t", '}, "users.json is broken"),
        ({"users": {"ann": {"secretKey": ["ann-s3cr3t"], "status": "enabled"}}}, "'ann' 'secretKey'"),
        ({"groups": [1]}, "groups.json is broken"),
        ({"policies": b" " * (MAX_BYTES + 1)}, "unpacks to more than 128 MiB"),
    ):
        move.files = whole | change
        assert cause in move.run(status=2)
    move.files = {"users": whole["users"]}
    assert "has iam-assets/policies.json nowhere" in move.run(status=2)
    move.path.write_bytes(move.path.read_bytes()[:-30])
    assert "not a whole" in move.run(status=2, write=False)
    move.files = whole
    assert "has no account 'nobody'" in move.run("--account", "nobody", status=2)
    assert move.state == before
