"""A web session is one person: it has that person's Allows only together with that person's Denies."""

import copy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from jwt.algorithms import ECAlgorithm

from tests.admin.test_two_names import assert_replay_agrees
from tests.admin.test_web_identity import WEB, Issuer, assume
from tests.support.clients import fails
from tests.support.guard import ACCOUNTS, Guard, allow, arn, deny, keyed
from tests.support.iam import Keys, document, new_role
from tests.support.marks import on_moto, own_process

pytestmark = own_process

KELVIN = "\N{KELVIN SIGN}"


@pytest.fixture(scope="module")
def issuer():
    with Issuer().restart() as started:
        yield started


@pytest.fixture(scope="module")
def guard(moto, issuer, tmp_path_factory):
    accounts = copy.deepcopy(ACCOUNTS)
    accounts["acme"]["policies"] = {"only-s3": {"Statement": {"Effect": "Deny", "NotAction": "s3:*", "Resource": "*"}}}
    accounts["acme"]["users"] |= {
        "kay": {"federated": True, "policies": ["full-access", "only-s3"], "tags": {"team": "data"}},
        "two": keyed("two", federated=True, tags={"team": "data", "TEAM": "ops"}),
    }
    issuers = [{"url": issuer.url, "user_claim": "preferred_username"}]
    settings = {"accounts": accounts, "oidc_issuers": issuers, "audit": {"path": "audit.jsonl"}}
    guard = Guard(tmp_path_factory.mktemp("guard"), moto, **settings).start()
    guard.iam = guard.client("acme", service="iam")
    provider = guard.iam.create_open_id_connect_provider(Url=issuer.url, ClientIDList=["app"])
    guard.trust = {"Federated": provider["OpenIDConnectProviderArn"]}
    yield guard
    guard.stop()


@pytest.fixture
def role(guard):
    return new_role(guard, guard.trust, action=WEB)


@pytest.mark.parametrize("name", ["KAY", f"{KELVIN}ay"])
def test_another_spelling_of_a_federated_user_is_refused(guard, issuer, role, name):
    with fails("AccessDenied") as caught:
        assume(guard, role, issuer.token(preferred_username=name))
    assert "only in case" in str(caught.value)


@pytest.mark.parametrize("name", ["kay lee", "staff/kay", ["kay", "zoe"]])
def test_a_claim_that_is_not_one_name_is_refused(guard, issuer, role, name):
    with fails("InvalidIdentityToken") as caught:
        assume(guard, role, issuer.token(preferred_username=name))
    assert "must be one name" in str(caught.value)


@pytest.mark.parametrize(
    ("who", "condition"),
    [
        ("kay", None),
        (arn("federated-user/kay"), None),
        ("*", {"StringEquals": {"aws:username": "kay"}}),
        ("*", {"StringEquals": {"aws:PrincipalTag/team": "data"}}),
    ],
)
@pytest.mark.parametrize("role_tags", [{}, {"TEAM": "ops"}])
def test_a_deny_on_the_user_binds_its_session(guard, moto, issuer, role, who, condition, role_tags):
    for key, value in role_tags.items():
        guard.iam.tag_role(RoleName=role.rpartition("/")[2], Tags=[{"Key": key, "Value": value}])
    keys, bucket = assume(guard, role, issuer.token(preferred_username="kay")), guard.new_bucket(["a"])
    guard.set_policy(bucket, deny(who, "s3:DeleteObject", f"{bucket}/*", condition))
    assert keys.s3("GET", f"/{bucket}/a") == 200
    with moto.unchanged(bucket):
        assert keys.s3("DELETE", f"/{bucket}/a") == 403


@pytest.mark.parametrize(
    "denied", [{"Principal": {"AWS": "kay"}}, {"Condition": {"StringEquals": {"aws:PrincipalTag/team": "data"}}}]
)
def test_a_trust_policy_can_deny_the_user_by_name_or_tag(guard, issuer, role, denied):
    trust = {"Effect": "Allow", "Principal": guard.trust, "Action": WEB}
    text = document(trust, trust | {"Effect": "Deny"} | denied)
    guard.iam.update_assume_role_policy(RoleName=role.rpartition("/")[2], PolicyDocument=text)
    assert assume(guard, role, issuer.token()).token
    with fails("AccessDenied"):
        assume(guard, role, issuer.token(preferred_username="kay"))


def test_a_replay_decides_the_asking_for_a_role_without_the_users_policies(guard, issuer, role):
    assert assume(guard, role, issuer.token(preferred_username="kay")).token
    assert_replay_agrees(guard, f'"action":"{WEB}","resource":"{role}"', 1)


def test_a_namesake_of_a_local_user_does_not_get_that_users_folder(guard, issuer, role):
    bucket = guard.new_bucket(["kim/a", "zoe/a"])
    guard.set_policy(bucket, allow("*", "s3:GetObject", f"{bucket}/${{aws:username}}/*"))
    sessions = {name: assume(guard, role, issuer.token(preferred_username=name)) for name in ("kim", "zoe")}
    assert {name: keys.s3("GET", f"/{bucket}/{name}/a") for name, keys in sessions.items()} == {"kim": 403, "zoe": 200}
    assert guard.raw("kim")("GET", f"/{bucket}/kim/a").status == 200


def test_a_users_tags_that_differ_only_in_case_meet_neither_condition(guard, issuer, role):
    bucket = guard.new_bucket(["data", "ops"])
    guard.set_policy(bucket, allow("*", "s3:GetObject", f"{bucket}/${{aws:PrincipalTag/team}}"))
    for keys in Keys.declared(guard, "two"), assume(guard, role, issuer.token(preferred_username="two")):
        assert [keys.s3("GET", f"/{bucket}/{key}") for key in ("data", "ops")] == [403, 403]


def test_a_claim_does_not_stand_in_for_one_in_another_case(guard, issuer):
    role = new_role(guard, guard.trust, action=WEB, condition={"StringEquals": {f"{issuer.name}:dept": "r"}})
    assert assume(guard, role, issuer.token(dept="r", DEPT="r")).token
    for claims in {"dept": "x", "DEPT": "r"}, {"dept": "r", "DEPT": "x"}:
        with fails("AccessDenied"):
            assume(guard, role, issuer.token(**claims))


class Realms(BaseHTTPRequestHandler):
    """An issuer at every path."""

    key = ec.generate_private_key(ec.SECP256R1())

    def do_GET(self):
        url = f"http://{self.headers['host']}{self.path.partition('/.well-known')[0]}"
        keys = [ECAlgorithm.to_jwk(self.key.public_key(), as_dict=True)]
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"issuer": url, "jwks_uri": url, "keys": keys}).encode())


@pytest.fixture
def realms():
    with ThreadingHTTPServer(("127.0.0.1", 0), Realms) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield [f"http://127.0.0.1:{server.server_port}/realms/{name}" for name in ("Staff", "staff")]
        server.shutdown()


@on_moto
def test_an_issuer_is_not_another_that_differs_in_case(start_guard, realms):
    guard = start_guard(oidc_issuers=[{"url": url} for url in realms])
    iam = guard.client("acme", service="iam")
    provider = iam.create_open_id_connect_provider(Url=realms[0], ClientIDList=["app"])["OpenIDConnectProviderArn"]
    role, claims = new_role(guard, {"Federated": provider}, action=WEB), {"sub": "s", "aud": "app", "exp": 2**32}
    ours, theirs = (jwt.encode(claims | {"iss": url}, Realms.key, "ES256") for url in realms)
    with fails("InvalidIdentityToken"):
        assume(guard, role, theirs)
    with fails("NoSuchEntity"):
        iam.delete_open_id_connect_provider(OpenIDConnectProviderArn=provider.lower())
    assert assume(guard, role, ours).token
