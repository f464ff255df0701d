"""AssumeRoleWithWebIdentity, with a real OpenID Connect server on loopback."""

import contextlib
import sys
from urllib.parse import parse_qs, urlsplit

import boto3
import jwt
import pytest
import requests

from tests.support.clients import fails, read
from tests.support.guard import allow, arn
from tests.support.iam import Keys, new_role, rule
from tests.support.marks import on_moto
from tests.support.processes import free_port, running, until

pytestmark = on_moto
WEB = "sts:AssumeRoleWithWebIdentity"


class Issuer(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        self.port = free_port()
        self.name = f"127.0.0.1:{self.port}"
        self.url = f"http://{self.name}"

    def restart(self, *options):
        """With a new signing key."""
        self.close()
        self.enter_context(running([sys.executable, "-m", "oidc_provider_mock", "-p", self.port, *options], self.port))
        return self

    def token(self, subject="s-1", client="app", **claims):
        requests.put(f"{self.url}/users/{subject}", json={"preferred_username": "zoe", **claims}).raise_for_status()
        flow = {"client_id": client, "redirect_uri": "http://127.0.0.1/back"}
        query = flow | {"response_type": "code", "scope": "openid profile"}
        moved = requests.post(f"{self.url}/oauth2/authorize", {"sub": subject}, params=query, allow_redirects=False)
        grant = {
            "grant_type": "authorization_code",
            "code": parse_qs(urlsplit(moved.headers["location"]).query)["code"][0],
        }
        return requests.post(f"{self.url}/oauth2/token", flow | grant, auth=(client, "x")).json()["id_token"]


@pytest.fixture
def issuer():
    with Issuer().restart() as started:
        yield started


@pytest.fixture
def guard(start_guard, issuer):
    guard = start_guard(
        oidc_issuers=[{"url": issuer.url, "user_claim": "preferred_username", "groups_claim": "groups"}]
    )
    guard.provider = guard.client("acme", service="iam").create_open_id_connect_provider(
        Url=issuer.url, ClientIDList=["app"]
    )
    guard.trust = {"Federated": guard.provider.pop("OpenIDConnectProviderArn")}
    return guard


def assume(guard, role, token):
    result = guard.client(None, service="sts").assume_role_with_web_identity(
        RoleArn=role, RoleSessionName="web", WebIdentityToken=token
    )
    return Keys.issued(guard, result["Credentials"])


def test_the_sdks_provider_gets_keys_whose_claims_are_variables_and_principals(guard, issuer, tmp_path, monkeypatch):
    bucket = guard.new_bucket(["s-1/x", "s-2/x", "for-zoe", "for-finance", "for-kim"])
    own = rule("Allow", "s3:GetObject", f"arn:aws:s3:::{bucket}/${{{issuer.name}:sub}}/*")
    role = new_role(
        guard,
        guard.trust,
        own,
        action=WEB,
        condition={"StringEquals": {f"{issuer.name}:aud": "app", f"{issuer.name}:dept": "r"}},
    )
    guard.set_policy(
        bucket,
        allow(arn("federated-user/zoe"), "s3:GetObject", f"{bucket}/for-zoe"),
        allow(arn("federated-group/finance"), "s3:GetObject", f"{bucket}/for-finance"),
        allow(["kim", arn("user/kim")], "s3:GetObject", f"{bucket}/for-kim"),
    )
    (tmp_path / "token").write_text(issuer.token(dept="r", groups=["finance", "admins"]))
    for name, value in {
        "WEB_IDENTITY_TOKEN_FILE": tmp_path / "token",
        "ROLE_ARN": role,
        "ENDPOINT_URL": guard.url,
    }.items():
        monkeypatch.setenv(f"AWS_{name}", str(value))
    s3 = boto3.Session(region_name="us-east-1").client("s3")
    for key in ("s-1/x", "for-zoe", "for-finance"):
        assert read(s3, bucket, key) == key.encode()
    with fails("AccessDenied"):
        read(s3, bucket, "s-2/x")  # `admins` is a local group, which no claim can join
    namesake = assume(guard, role, issuer.token("s-3", dept="r", preferred_username="kim"))
    assert [namesake.s3("GET", f"/{bucket}/{key}") for key in ("for-kim", "for-zoe", "for-finance")] == [403] * 3
    with fails("AccessDenied"):
        assume(guard, role, issuer.token(dept="other"))
    guard.client("acme", service="iam").delete_open_id_connect_provider(
        OpenIDConnectProviderArn=guard.trust["Federated"]
    )
    with fails("InvalidAccessKeyId"):
        read(s3, bucket, "s-1/x")


def test_issuer_audience_signature_and_expiry_are_checked_and_keys_rotate(guard, issuer, tap):
    role, good = new_role(guard, guard.trust, rule("Allow", "s3:*"), action=WEB), issuer.token()
    assert assume(guard, role, good).s3("GET", "/") == 200
    claims = jwt.decode(good, options={"verify_signature": False})
    head, _, signature = good.split(".")
    altered = [jwt.encode(claims | change, None, "none").split(".")[1] for change in ({"sub": "s-2"}, {"iss": tap.url})]
    for token in (
        issuer.token(client="other-app"),
        *(f"{head}.{body}.{signature}" for body in altered),
        jwt.encode(claims, None, "none"),
        jwt.encode(claims, "k" * 32, "HS256"),
        "not a token",
    ):
        with fails("InvalidIdentityToken"):
            assume(guard, role, token)
    with fails("InvalidInput"):
        guard.client("acme", service="iam").create_open_id_connect_provider(Url=tap.url, ClientIDList=["app"])
    assert tap.seen == []
    issuer.close()
    assert assume(guard, role, good).s3("GET", "/") == 200
    brief = issuer.restart("--token-max-age", "5").token()
    assert assume(guard, role, brief).s3("GET", "/") == 200
    with fails("InvalidIdentityToken"):
        assume(guard, role, good)
    form = f"Action=AssumeRoleWithWebIdentity&RoleArn={role}&RoleSessionName=web&WebIdentityToken={brief}".encode()
    until(lambda: guard.raw(None)("POST", "/", form).code == "ExpiredTokenException", "the token to expire")
