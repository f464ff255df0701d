"""AssumeRoleWithLDAPIdentity, and `s3guard login` with a password."""

import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from minio import Minio
from minio.credentials import LdapIdentityProvider

from tests.support.guard import allow, arn, run_cli
from tests.support.iam import document, rule
from tests.support.marks import own_process
from tests.support.processes import until
from tests.support.slapd import Slapd, password_of

pytestmark = own_process


def test_minios_provider_gets_keys_and_the_log_has_the_person_and_no_password(slapd, company, moto):
    slapd.add_user("ann")
    guard = company(audit={"path": "audit"}).synced()
    bucket = guard.new_bucket(["a"])
    guard.set_policy(bucket, allow(arn("federated-user/ann"), "s3:*", [bucket, f"{bucket}/*"]))
    provider = LdapIdentityProvider(guard.url, "ann", password_of("ann"))
    client = Minio(guard.url.removeprefix("http://"), credentials=provider, secure=False)
    assert client.get_object(bucket, "a").read() == b"a"
    narrowed = guard.sign_in("ann", Policy=document(rule("Allow", ["s3:GetObject", "admin:*"])))
    with moto.unchanged(bucket):
        assert [narrowed.s3(method, f"/{bucket}/a") for method in ("GET", "DELETE")] == [200, 403]
    assert narrowed.query("CreateAccessKey").status == 403
    audit = until(lambda: "CreateAccessKey" in (text := (guard.folder / "audit").read_text()) and text, "the audit log")
    lines = [line for line in map(json.loads, audit.splitlines()) if line["operation"] == "AssumeRoleWithLDAPIdentity"]
    assert {line["principal"] for line in lines} == {arn("federated-user/ann")} and "s3cr3t" not in audit
    assert run_cli("replay", "-c", guard.path, guard.folder / "audit").returncode == 0


def test_only_the_persons_own_password_signs_in(slapd, company):
    slapd.add_user("ann"), slapd.add_user("bob")
    guard = company(directory={"sync_every": 600})
    until(lambda: "synchronized" in guard.log, "the first sync")
    right = password_of("ann")
    wrong = [("ann", ""), ("ann", " "), ("ann", right + "\0"), ("*", right), ("an*", right), ("ann)(uid=*", right)]
    answers = [guard.ask(*pair) for pair in (*wrong, (slapd.dn("ann"), right), ("kim", right))]
    assert {(answer.status, b"do not match" in answer.body) for answer in answers} == {(403, True)}
    assert guard.ask("ANN", right).status == 200
    slapd.remove("ann"), slapd.add_user("ann")  # someone else, whom no sync has seen
    slapd.set_enabled("bob", False)
    assert [guard.ask(name).status for name in ("ann", "bob")] == [403, 403]


def test_guesses_are_limited_also_when_they_come_together(slapd, company):
    slapd.add_user("ann")
    guard = company().synced()
    with ThreadPoolExecutor(30) as pool:
        statuses = list(pool.map(lambda n: guard.ask("ann", f"guess {n}").status, range(60)))
    assert 10 <= statuses.count(403) <= 14 and set(statuses) == {403, 429}
    assert guard.ask("ann").status == 429
    assert guard.ask("ann", source="127.0.0.2").status == 200


def test_a_guardrail_can_keep_sign_ins_to_a_network(slapd, company):
    slapd.add_user("ann")
    outside = {"NotIpAddress": {"aws:SourceIp": "127.0.0.2"}}
    guard = company(
        guardrails=[{"Statement": rule("Deny", "sts:AssumeRoleWithLDAPIdentity", Condition=outside)}]
    ).synced()
    assert [guard.ask("ann", source=address).status for address in ("127.0.0.1", "127.0.0.2")] == [403, 200]
    assert "unknown-action" not in run_cli("check", "-c", guard.path, "--json").stdout


def test_with_two_directories_the_account_is_never_guessed(slapd, company):
    slapd.add_user("ann")
    guard = company().synced()
    with Slapd() as theirs:
        guard.settings["accounts"]["globex"]["directory"] = theirs.settings()
        assert guard.reload(workers=1)
        names = "ann", "acme/ann", "globex/ann", "nobody/ann"
        assert [guard.ask(name, password_of("ann")).status for name in names] == [400, 200, 403, 403]


def test_login_serves_aws_cli_and_caches_its_keys(slapd, company, tmp_path):
    slapd.add_user("ann")
    guard = company().synced()
    (tmp_path / "password").write_text(password_of("ann") + "\n")
    login = ["login", "--endpoint-url", guard.url, "--user", "ann", "--password-file", str(tmp_path / "password")]
    process = shlex.join([sys.executable, "-m", "s3guard", *login])
    (tmp_path / "config").write_text(
        f"[default]\nregion = us-east-1\nendpoint_url = {guard.url}\ncredential_process = {process}\n"
    )
    environment = os.environ | {"AWS_CONFIG_FILE": str(tmp_path / "config"), "XDG_CACHE_HOME": str(tmp_path)}
    command = [sys.executable, "-m", "awscli", "sts", "get-caller-identity"]
    assert arn("federated-user/ann") in subprocess.run(command, env=environment, capture_output=True, text=True).stdout
    [cached] = (tmp_path / "s3guard").iterdir()
    assert cached.stat().st_mode & 0o777 == 0o600
    (tmp_path / "password").write_text("wrong")
    assert run_cli(*login, "--env", env=environment).stdout.startswith("export AWS_ACCESS_KEY_ID=SGTK")
    refused = run_cli(*login, "--fresh", env=environment)
    assert (refused.returncode, refused.stdout, "do not match" in refused.stderr) == (1, "", True)
