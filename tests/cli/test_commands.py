import json
import os
import re
import stat
import subprocess
import sys

import yaml

from tests.support.clients import boto, read, unique
from tests.support.guard import allow, run_cli
from tests.support.marks import on_moto, own_process
from tests.support.processes import free_port, running, until

pytestmark = own_process


@on_moto
def test_init_writes_a_configuration_that_serves(backend, tmp_path):
    path, port = tmp_path / "s3guard.yaml", free_port()
    assert run_cli("init", "--endpoint", backend.url, "--listen", f"127.0.0.1:{port}", cwd=tmp_path).returncode == 0
    text = path.read_text()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert (run_cli("init", path).returncode, path.read_text()) == (1, text)
    assert "BACKEND_SECRET_KEY is not set" in run_cli("serve", "-c", path).stderr
    account = yaml.safe_load(text)["accounts"]["main"]
    environment = os.environ | {"BACKEND_ACCESS_KEY": backend.key, "BACKEND_SECRET_KEY": backend.secret}
    with running([sys.executable, "-m", "s3guard", "serve", "-c", path], port, env=environment):
        root, reader = (
            boto(f"http://127.0.0.1:{port}", *who["keys"][0].values())
            for who in (account["root"], account["users"]["reader"])
        )
        root.create_bucket(Bucket=(bucket := unique()))
        root.put_object(Bucket=bucket, Key="k", Body=b"x")
        assert read(reader, bucket, "k") == b"x"
        assert "cannot listen" in run_cli("serve", "-c", path, env=environment).stderr


def test_the_lines_that_the_demo_prints_work(tmp_path):
    port, output = free_port(), tmp_path / "out"
    with output.open("w") as out, running([sys.executable, "-m", "s3guard", "demo", "--port", port], port, stdout=out):
        until(lambda: "Ctrl-C" in output.read_text(), "the demo's guide")
        setup, *commands = re.findall(r"^  (\S.*)", output.read_text(), re.MULTILINE)
        allowed, refused, first, again = (
            subprocess.run(f"{setup}; {line}", shell=True, capture_output=True, text=True)
            for line in [*commands, commands[-1]]
        )
    assert (allowed.returncode, allowed.stdout) == (0, "Hello from behind s3guard.\n")
    assert refused.returncode == 1
    assert "AccessDenied" in refused.stderr
    assert (first.returncode, "s3:PutOverwriteObject" in again.stderr) == (0, True)


def test_explain_batch_answers_each_line(tmp_path):
    case = {"principal": "anonymous", "action": "s3:GetObject", "resource": "arn:aws:s3:::b/k", "resource_account": "1"}
    public = case | {"bucket_policy": {"Statement": [allow("*", "s3:Get*", "b/*", Sid="Public")]}}
    lines = [json.dumps(public), "{broken", json.dumps(case), json.dumps(case | {"action": "s3:Nope"})]
    (tmp_path / "cases").write_text("\r\n".join(lines), "utf-16")
    first, second, third, fourth = map(
        json.loads, run_cli("explain", "--batch", tmp_path / "cases").stdout.splitlines()
    )
    assert (first["decision"], first["statements"][0]["sid"]) == ("allow", "Public")
    assert (third["decision"], third["statements"]) == ("implicit-deny", [])
    assert list(second) == list(fourth) == ["error"]
