from pathlib import Path

import pytest

from s3guard.config.loader import load
from s3guard.documents.document import Invalid
from s3guard.identity.callers import credential_of

EXAMPLES = sorted(Path(__file__).parents[2].glob("configs/*.yaml"))
BACKEND = "backend: {endpoint: 'http://127.0.0.1:1', access_key: k, secret_key: s}\n"
GOOD = f"""{BACKEND}accounts:
  acme:
    id: 012345678901
    policies:
      inline:
        Version: 2012-10-17
        Statement: {{Effect: Allow, Action: "s3:GetObject", Resource: "arn:aws:s3:::café/*"}}
      text: '{{"Statement": {{"Effect": "Deny", "Action": "s3:PutObject", "Resource": "*"}}}}'
      filed: {{file: p.json}}
    users:
      no:
        policies: [inline, text, filed]
        keys: [{{access_key: 007, secret_key: {{file: secret}}}}]
"""


def problems(tmp_path, text):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(Invalid) as caught:
        load(tmp_path / "c.yaml")
    return [str(problem).replace(f"{tmp_path}/", "") for problem in caught.value.problems]


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_files_load_however_they_were_saved(tmp_path, encoding, newline):
    policy = '{"Statement":\n {"Effect": "Allow", "Action": "s3:ListBucket", "Resource": "*"}}'
    for name, text in {"c.yaml": GOOD, "p.json": policy, "secret": "hush\n"}.items():
        (tmp_path / name).write_text(text, encoding, newline=newline)
    settings = load(tmp_path / "c.yaml")
    secret, caller, _ = credential_of(settings.snapshot, None, "007", 0)
    assert (secret.reveal(), caller.arn) == ("hush", "arn:aws:iam::012345678901:user/no")
    assert [policy.statements[0].document.line for policy in caller.policies] == [8, 9, 1]
    assert caller.policies[0].statements[0].covers_resource("arn:aws:s3:::café/x", {}.get)
    assert "hush" not in repr((settings, settings.config, settings.snapshot, secret))
    assert settings.state_folder == tmp_path / "state"


def test_every_error_is_reported_at_once(tmp_path):
    text = """listen: nowhere
dialekt: aws
accounts:
  acme:
    id: "1"
    policies:
      p: {Statement: {Effect: Allow, Action: "s3:GetObjekt", Resource: "*"}}
      q: {file: absent.json}
    groups: {staff: {policies: [read-onyl]}}
    users:
      kim:
        enabled: perhaps
        groups: [staf]
        keys: [{access_key: K, secret_key: {env: S3GUARD_UNSET}}]
  other: {id: "1", buckets: {Bad_Name: {}}}
"""
    expected = [
        (1, "listen: expected HOST:PORT"),
        (1, "backend is missing"),
        (2, "did you mean 'dialect'"),
        (7, "did you mean 's3:GetObject'"),
        (8, "cannot read absent.json"),
        (9, "did you mean 'read-only'"),
        (12, "enabled: expected true or false"),
        (13, "did you mean 'staff'"),
        (14, "S3GUARD_UNSET is not set"),
        (15, "this account id is also on line 5"),
        (15, "A bucket's name is"),
    ]
    found = problems(tmp_path, text)
    assert len(found) == len(expected)
    for line, cause in expected:
        assert any(problem.startswith(f"c.yaml:{line}:") and cause in problem for problem in found), cause


@pytest.mark.parametrize(
    "key",
    [
        "{access_key: K, secret_key:Hush123}",
        "{access_key: K, secret_key: ab,Hush123}",
        "{access_key: K, secret_key: [Hush123]}",
        "{access_key: K, secret_key: *Hush123}",
        "{access_key: K, secret_key: !Hush123 }",
        "{access_key: K, secret_key: 'Hush123}",
        "{access_key: K, secret_key: {env: Hush123}}",
    ],
)
def test_no_error_shows_a_secret(tmp_path, key):
    found = problems(tmp_path, BACKEND + f"accounts: {{a: {{root: {{keys: [{key}]}}}}}}")
    assert "Hush123" not in " ".join(found)
