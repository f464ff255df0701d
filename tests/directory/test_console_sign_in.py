"""Signing in to the console with a password or through an issuer, in Chromium; and the page of one's own."""

import base64
import hashlib
import json
import os
import subprocess
import sys
from urllib.parse import parse_qsl, urlsplit

import pytest
import requests

from tests.admin.test_web_identity import Issuer
from tests.directory.conftest import CREDENTIALS, field
from tests.support.browser import chromium, look, press
from tests.support.certificates import make_certificates
from tests.support.clients import fetch
from tests.support.guard import allow, arn, deny, run_cli, secret_of
from tests.support.iam import Keys
from tests.support.marks import on_moto, own_process
from tests.support.slapd import password_of

pytestmark = own_process
OPS = {"listen": "127.0.0.1:0"}


@pytest.fixture
def browser():
    with chromium() as started:
        yield started


def shown_keys(guard, page):
    found = [page.locator(f"#new-{part}") for part in ("key", "secret", "token")]
    return Keys(guard.url, *(one.inner_text() for one in found if one.count()))


def test_a_person_with_no_rights_to_administer_makes_their_own_key_over_tls(slapd, company, browser, moto, tmp_path):
    slapd.add_group("team", slapd.add_user("ann"))
    _, cert, key = make_certificates(tmp_path)
    guard = company(ops=OPS | {"tls": {"cert": cert, "key": key}}, public_url="https://s3.example.com").synced()
    shared, closed = guard.new_bucket(["a", "reports/a"]), guard.new_bucket()
    team = arn("federated-group/team")
    guard.set_policy(
        shared, allow(team, "s3:GetObject", f"{shared}/*"), allow(team, "s3:PutObject", f"{shared}/reports/*")
    )
    page = browser.new_page(base_url=guard.ops, ignore_https_errors=True)
    page.goto("/")
    look(page, "sign-in-with-password")
    page.get_by_label("Name").fill("ann")
    page.get_by_label("Password").fill(password_of("ann"))
    press(page, "Sign in with your password")
    assert page.url == f"{guard.ops}/me" and page.url.startswith("https:")
    assert [cookie["secure"] for cookie in page.context.cookies()] == [True]
    assert page.locator("nav a").all_inner_texts() == ["Buckets", "My access"]
    assert page.locator("tbody tr").inner_text().split() == [shared, "No", "All", "Some", "No"]
    assert closed not in page.content()
    page.get_by_label("What it is for").fill("<b>reports</b>")
    page.get_by_label("Only in").fill(f"{shared}/reports/")
    page.get_by_label("Read only").check()
    press(page, "Create key")
    look(page, "own")
    keys = shown_keys(guard, page)
    assert (
        f"set aws_secret_access_key {keys.secret}" in page.content()
        and "endpoint=https://s3.example.com" in page.content()
    )
    with moto.unchanged(shared):
        tried = ("GET", "reports/a"), ("GET", "a"), ("PUT", "reports/a")
        assert [keys.s3(method, f"/{shared}/{key}") for method, key in tried] == [200, 403, 403]
    page.goto("/me")
    assert (
        "Last used" in (text := page.locator(".items li").inner_text()) and "<b>reports</b>" in text and "Until" in text
    )
    press(page, "Get temporary keys")
    assert shown_keys(guard, page).s3("GET", f"/{shared}/a") == 200
    slapd.set_enabled("ann", False)
    guard.synced()
    page.goto("/me")
    assert page.url.endswith("/sign-in") and keys.s3("GET", f"/{shared}/reports/a") == 403


@pytest.fixture
def issuer():
    with Issuer().restart("--require-nonce", "true") as started:
        claims = {"preferred_username": "zoe", "groups": ["Data Team"]}
        requests.put(f"{started.url}/users/s-1", json=claims).raise_for_status()
        yield started


@pytest.fixture
def guard(start_guard, issuer):
    sign_in = {"account": "acme", "client_id": "console", "client_secret": "client-s3cr3t", "login_client_id": "cli"}
    listed = {"url": issuer.url, "user_claim": "preferred_username", "groups_claim": "groups", "sign_in": sign_in}
    return start_guard(ops=OPS, oidc_issuers=[listed], dialect="storagegrid")


def give_the_team_read_access(guard):
    root = {"AWS_ACCESS_KEY_ID": "ACME", "AWS_SECRET_ACCESS_KEY": secret_of("acme"), "AWS_ENDPOINT_URL": guard.url}
    for words in (
        ("group", "create", "Data Team", "--federated"),
        ("policy", "attach", "read-only", "--group", "Data Team"),
    ):
        assert run_cli("admin", *words, env=root).returncode == 0


def through_the_issuer(page):
    page.goto("/sign-in")
    page.get_by_role("link", name="Sign in with").click()
    page.locator("input[name=sub]").fill("s-1")
    page.get_by_role("button", name="Authorize").first.click()


@on_moto
def test_single_sign_on(guard, browser, moto):
    bucket, page = guard.new_bucket(["a", "secret"]), browser.new_page(base_url=guard.ops)
    through_the_issuer(page)
    assert "is a federated user or group of the account" in page.get_by_role("alert").inner_text()
    give_the_team_read_access(guard)
    guard.set_policy(bucket, deny(arn("federated-user/zoe"), "s3:GetObject", f"{bucket}/secret"))
    through_the_issuer(page)
    page.wait_for_url("/me")
    assert "zoe at acme" in page.content() and "--client-id cli" in page.content()
    look(page, "own-through-an-issuer")
    press(page, "Get temporary keys")
    keys = shown_keys(guard, page)
    with moto.unchanged(bucket):
        tried = ("GET", "a"), ("GET", "secret"), ("PUT", "a")
        assert [keys.s3(method, f"/{bucket}/{key}") for method, key in tried] == [200, 403, 403]
    guard.settings["oidc_issuers"][0].pop("sign_in")
    assert guard.reload(workers=1)
    page.goto("/me")
    assert page.url.endswith("/sign-in") and keys.s3("GET", f"/{bucket}/a") == 403


def test_the_directory_has_the_last_word_on_its_people_and_groups(slapd, company, issuer):
    issuer.restart()  # which now needs no nonce
    slapd.add_group("Data Team", slapd.add_user("zoe"), slapd.add_user("bob"))
    listed = {"url": issuer.url, "user_claim": "preferred_username", "groups_claim": "groups"}
    guard = company(oidc_issuers=[listed | {"sign_in": {"account": "acme", "client_id": "app"}}]).synced()
    guard.iam.attach_group_policy(GroupName="Data Team", PolicyArn="arn:aws:iam::aws:policy/read-only")

    def sign_in(name):
        token = issuer.token(preferred_username=name, groups=["Data Team"])
        answer = fetch(guard.url + "/", "POST", f"Action=AssumeRoleWithWebIdentity&WebIdentityToken={token}")
        return answer.status == 200 and Keys(guard.url, *(field(answer, name) for name in CREDENTIALS))

    zoe, ivy = sign_in("zoe"), sign_in("ivy")
    assert [keys.s3("GET", "/") for keys in (zoe, ivy)] == [200, 200]
    slapd.set_members("Data Team")
    slapd.remove("bob")
    for action in "CreateUser", "DisableUser", "EnableUser":
        assert Keys.declared(guard).query(action, UserName="ivy", Federated="true").status == 200
    guard.synced()
    assert [zoe.s3("GET", "/"), ivy.s3("GET", "/"), sign_in("bob")] == [403, 403, False]


def leave(guard, issuer, session):
    page = session.get(f"{guard.ops}/sso/start", params={"issuer": issuer.url}, allow_redirects=False).headers[
        "location"
    ]
    return dict(parse_qsl(urlsplit(page).query))


def authorize(issuer, query):
    return requests.post(f"{issuer.url}/oauth2/authorize", {"sub": "s-1"}, params=query, allow_redirects=False).headers[
        "location"
    ]


@on_moto
def test_an_answer_counts_only_in_the_browser_and_for_the_flow_that_asked(guard, issuer):
    give_the_team_read_access(guard)
    mine, theirs = requests.Session(), requests.Session()
    my_query, their_query = leave(guard, issuer, mine), leave(guard, issuer, theirs)
    for answer in (
        authorize(issuer, their_query),
        authorize(issuer, their_query).replace(their_query["state"], my_query["state"]),  # their code and nonce
        authorize(issuer, my_query) + "&iss=https://elsewhere.example",
    ):
        assert mine.get(answer).status_code == 403
    assert requests.get(answer := authorize(issuer, leave(guard, issuer, mine))).status_code == 403
    assert mine.get(f"{guard.ops}/me").url.endswith("/sign-in")
    assert mine.get(answer).status_code == 200
    assert mine.get(f"{guard.ops}/me").url.endswith("/me")


def test_the_challenge_is_the_hash_of_the_verifier_that_redeems_the_code():
    from s3guard.auth.code_flow import Flow

    flow = Flow.begin("client", "https://console.example/sso/callback")
    asked = dict(parse_qsl(urlsplit(flow.address("https://idp.example/auth?realm=a", "openid")).query))
    digest = hashlib.sha256(flow.grant("code")["code_verifier"].encode()).digest()
    assert base64.urlsafe_b64decode(asked["code_challenge"] + "=") == digest
    assert (asked["code_challenge_method"], asked["realm"], flow.verifier in asked.values()) == ("S256", "a", False)


@on_moto
def test_login_through_the_issuer(guard, issuer, tmp_path):
    give_the_team_read_access(guard)
    command = [sys.executable, "-m", "s3guard", "login", "--endpoint-url", guard.url, "--issuer", issuer.url]
    environment = {"XDG_CACHE_HOME": str(tmp_path), "PATH": os.environ["PATH"], "S3GUARD_CLIENT_SECRET": "any"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    for client, works in ("cli", True), ("another", False):
        with subprocess.Popen([*command, "--client-id", client], env=environment, **pipes) as process:
            query = dict(parse_qsl(urlsplit(process.stderr.readline().split()[-1]).query))
            assert requests.get(query["redirect_uri"], params={"state": "other", "code": "x"}).status_code == 400
            requests.get(authorize(issuer, query))
            printed, complaint = process.communicate(timeout=60)
        if works:
            assert Keys.issued(guard, json.loads(printed)).s3("GET", "/") == 200, complaint
        else:
            assert "InvalidIdentityToken" in complaint
