"""What the chart renders, and an s3guard that is started from it. No cluster takes part."""

import base64
import contextlib
import json
import sys
from pathlib import Path

import pytest
import requests
import yaml

from s3guard import __version__
from tests.deploy.tools import CONFIGS, SUPERVISOR_SLACK, run, succeeds
from tests.support.certificates import make_certificates
from tests.support.clients import boto, fails, unique
from tests.support.postgres import STATE_KEY
from tests.support.processes import free_port, running

CHART, EXAMPLE = CONFIGS / "helm/s3guard", CONFIGS / "helm/example-values.yaml"
IMAGE = {"image": {"repository": "s3guard"}}
POSTGRESQL = {"state": {"kind": "postgresql"}, "replicas": 3}
SECRETS = {"backend-access-key": "id-s3cr3t", "backend-secret-key": "backend-s3cr3t", "root-secret": "a: #'s3cr3t\""}
PROMETHEUS = {"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "monitoring"}}}
MONITORED = {"serviceMonitor": {"enabled": True}, "networkPolicy": {"ops": {"from": [PROMETHEUS]}}}
TLS = {"tls": {"existingSecret": "certificate"}, "config": {"ops": {"tls": {"cert": "tls.crt", "key": "tls.key"}}}}
PLAIN = "plain-s3cr3t"


def own(secrets):
    return {"secrets": {"existingSecret": "", "values": secrets}}


def config(**keys):
    return {"config": keys}


def acme(**keys):
    return config(accounts={"acme": keys})


class Release:
    def __init__(self, text):
        self.objects = [found for found in yaml.safe_load_all(text) if found]
        [self.workload] = self.all("Deployment") + self.all("StatefulSet")
        self.template = self.workload["spec"]["template"]
        self.pod = self.template["spec"]
        [self.container] = self.pod["containers"]
        self.ports = {port["name"]: port["containerPort"] for port in self.container["ports"]}
        self.config = yaml.safe_load(self.one("ConfigMap")["data"]["s3guard.yaml"])

    def all(self, kind):
        return [found for found in self.objects if found["kind"] == kind]

    def one(self, kind, name="x-s3guard"):
        [found] = [found for found in self.all(kind) if found["metadata"]["name"] == name]
        return found

    def is_selected_by(self, labels):
        return bool(labels) and labels.items() <= self.template["metadata"]["labels"].items()

    def projected(self, volume, existing):
        """The files that a kubelet would put in a volume. `existing` has the Secrets that the chart does not make."""
        for source in volume.get("projected", {}).get("sources", []):
            if "configMap" in source:
                yield from self.one("ConfigMap", source["configMap"]["name"])["data"].items()
            elif (name := source["secret"]["name"]) not in existing:
                for key, text in self.one("Secret", name)["data"].items():
                    yield key, base64.b64decode(text).decode()
            elif items := source["secret"].get("items"):
                yield from ((item["path"], existing[name][item["key"]]) for item in items)
            else:
                yield from existing[name].items()


@pytest.fixture
def layered(tmp_path):
    """Arguments that lay values over the example's."""

    def arguments(*layers):
        paths = [tmp_path / f"{unique()}.json" for _ in layers]
        for path, layer in zip(paths, layers, strict=True):
            path.write_text(json.dumps(layer))
        return [CHART, "--namespace", "guard", *(f"--values={path}" for path in (EXAMPLE, *paths))]

    return arguments


@pytest.fixture
def render(layered):
    return lambda *layers: Release(succeeds("helm", "template", "x", *layered(IMAGE, *layers)).stdout)


@pytest.mark.parametrize("layers", [[], [POSTGRESQL, MONITORED, TLS], [own(SECRETS)]])
def test_lint(layered, layers):
    succeeds("helm", "lint", "--strict", *layered(IMAGE, *layers))


def test_the_image_is_the_users_at_this_version(layered, render):
    result = run("helm", "template", "x", *layered())
    assert result.returncode and "repository" in result.stderr
    assert render().container["image"] == f"s3guard:{__version__}"


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"replicas": 2}, "needs state.kind=postgresql"),
        ({"replica": 2}, "replica"),
        ({"state": {"kind": "mysql"}}, "kind"),
        (acme(id=11111111111), "string"),
        (config(state="postgresql://u:plain-s3cr3t@db/x"), "the chart sets config.state"),
        (config(ops={"listen": ":1"}), "the chart sets config.ops.listen"),
        (config(backend={"secret_key": PLAIN}), "backend.secret_key would be in the ConfigMap"),
        (config(state_key=PLAIN), "state_key would be in the ConfigMap"),
        (config(state_key=[{"file": "new"}, PLAIN]), "state_key would be in the ConfigMap"),
        (acme(users={"kim": {"keys": [{"secret_key": 12345678}]}}), "keys.0.secret_key would be in the ConfigMap"),
        (acme(directory={"bind_password": PLAIN}), "bind_password would be in the ConfigMap"),
        (config(oidc_issuers=[{"sign_in": {"client_secret": PLAIN}}]), "client_secret would be in the ConfigMap"),
        ({"files": {"root-secret": PLAIN}}, "move root-secret from files to the Secret"),
        (own({"root-secret": PLAIN}), "needs secrets.values.backend-access-key"),
        (own(SECRETS) | POSTGRESQL, "needs secrets.values.database-url"),
        ({"secrets": {"values": SECRETS}}, "not both"),
        ({"networkPolicy": {"store": {"podLabels": None}}}, "networkPolicy.store.podLabels"),
        ({"serviceMonitor": {"enabled": True}}, "networkPolicy.ops.from"),
    ],
)
def test_refused_values(layered, values, complaint):
    result = run("helm", "template", "x", *layered(IMAGE, values))
    assert result.returncode and complaint in result.stderr
    assert "s3cr3t" not in result.stderr


def test_sqlite_has_a_volume_and_postgresql_has_replicas(render):
    alone, several = render().workload, render(POSTGRESQL).workload
    assert (alone["kind"], alone["spec"]["replicas"], len(alone["spec"]["volumeClaimTemplates"])) == (
        "StatefulSet",
        1,
        1,
    )
    assert (several["kind"], several["spec"]["replicas"]) == ("Deployment", 3)


def test_secrets_are_in_the_secret_alone(render):
    release = render(own(SECRETS))
    encoded = release.one("Secret")["data"]
    assert {name: base64.b64decode(text).decode() for name, text in encoded.items()} == SECRETS
    rest = json.dumps([found for found in release.objects if found["kind"] != "Secret"])
    assert [text for text in ("s3cr3t", *encoded.values()) if text in rest] == []
    assert render().all("Secret") == []


def test_the_configuration_passes_through(render):
    keys = {"limits": {"buffered_bytes": 2**30}, "state_key": {"env": "KEY"}, "domains": ["s3.test"]}
    rendered = render(POSTGRESQL, config(**keys)).config
    assert json.dumps({key: rendered[key] for key in keys}) == json.dumps(keys)


@pytest.mark.parametrize("key", [{"credential_chain": True}, {"access_key": {"env": "A"}, "secret_key": {"env": "B"}}])
def test_the_backends_key_can_come_from_elsewhere(render, key):
    backend = {"endpoint": "http://minio:9000"} | key
    assert render(config(backend=backend)).config["backend"] == backend


def test_pods_restart_when_what_they_read_changes(render):
    def template(*layers):
        return render(own(SECRETS), *layers).template

    before = template()
    assert template({"service": {"port": 80}}) == before
    for change in config(region="eu-west-1"), {"files": {"p.json": "{}"}}, own({"root-secret": "other"}):
        assert template(change) != before


@pytest.mark.parametrize("layer", [{}, config(drain_time=600.5) | {"shutdownDelay": 30}])
def test_the_supervisor_is_left_to_drain(render, layer):
    release = render(layer)
    _, delay = release.container["lifecycle"]["preStop"]["exec"]["command"]
    assert release.pod["terminationGracePeriodSeconds"] > int(delay) + release.config["drain_time"] + SUPERVISOR_SLACK


def test_the_pod_has_no_privilege(render):
    release = render()
    context = release.pod["securityContext"] | release.container["securityContext"]
    assert context["runAsNonRoot"] and context["readOnlyRootFilesystem"] and not context["allowPrivilegeEscalation"]
    assert context["capabilities"] == {"drop": ["ALL"]}
    assert f"USER {context['runAsUser']}\n" in (CONFIGS.parent / "Dockerfile").read_text()


def test_only_these_pods_reach_the_store(render):
    release = render({"networkPolicy": {"store": {"namespace": "storage"}}})
    policy = release.one("NetworkPolicy", "x-s3guard-guard-store")
    assert policy["metadata"]["namespace"] == "storage"
    assert policy["spec"]["podSelector"] == {"matchLabels": {"app": "minio"}}
    ours = {
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "guard"}},
        "podSelector": release.workload["spec"]["selector"],
    }
    assert policy["spec"]["ingress"] == [{"from": [ours]}]


def test_only_listed_peers_reach_the_ops_port(render):
    closed, monitored = render(), render(MONITORED)
    s3, ops = ({"ports": [{"protocol": "TCP", "port": closed.ports[name]}]} for name in ("s3", "ops"))
    assert closed.one("NetworkPolicy")["spec"]["ingress"] == [s3]
    assert monitored.one("NetworkPolicy")["spec"]["ingress"] == [s3, ops | {"from": [PROMETHEUS]}]


def test_a_load_balancer_leaves_out_the_ops_port(render):
    services = [found["spec"] for found in render({"service": {"type": "LoadBalancer"}}).all("Service")]
    assert [port["targetPort"] for spec in services if spec.get("type") for port in spec["ports"]] == ["s3"]


def test_selectors_find_what_they_mean(render):
    release = render(MONITORED)
    selectors = [found["spec"]["selector"] for found in release.all("Service")] + [
        release.workload["spec"]["selector"]["matchLabels"],
        release.one("PodDisruptionBudget")["spec"]["selector"]["matchLabels"],
        release.one("NetworkPolicy")["spec"]["podSelector"]["matchLabels"],
    ]
    assert [labels for labels in selectors if not release.is_selected_by(labels)] == []
    monitor = release.one("ServiceMonitor")["spec"]
    wanted = monitor["selector"]["matchLabels"].items()
    [service] = [found for found in release.all("Service") if wanted <= found["metadata"]["labels"].items()]
    assert [port["name"] for port in service["spec"]["ports"]] == [monitor["endpoints"][0]["port"]]
    assert service["metadata"]["labels"][monitor["jobLabel"]] == "s3guard"


@contextlib.contextmanager
def pod_of(release, root, existing):
    """Runs the container's command, with its volumes below `root` and its ports on loopback. Yields the ports."""
    volumes = {volume["name"]: volume for volume in release.pod["volumes"]}
    volumes |= {claim["metadata"]["name"]: {} for claim in release.workload["spec"].get("volumeClaimTemplates", [])}
    mounts = release.container["volumeMounts"]

    def moved(path, writable=False):
        [mount] = [mount for mount in mounts if f"{path}/".startswith(f"{mount['mountPath']}/")]
        assert not (writable and mount.get("readOnly"))
        return root / path.lstrip("/")

    for mount in mounts:
        (folder := moved(mount["mountPath"])).mkdir(parents=True)
        for name, text in release.projected(volumes[mount["name"]], existing):
            (folder / name).write_text(text)

    *arguments, path = release.container["args"]
    text, ports = moved(path).read_text(), {name: free_port() for name in release.ports}
    for name, port in release.ports.items():
        text = text.replace(f"listen: 0.0.0.0:{port}\n", f"listen: 127.0.0.1:{ports[name]}\n")
    if isinstance(state := release.config["state"], str):
        text = text.replace(state, str(moved(state, writable=True)))
    settings = yaml.safe_load(text)
    assert [settings["listen"], settings["ops"]["listen"]] == [f"127.0.0.1:{ports[name]}" for name in ("s3", "ops")]
    moved(path).write_text(text)

    environment = {variable["name"]: variable["value"] for variable in release.container["env"]}
    environment["TMPDIR"] = str(moved(environment["TMPDIR"], writable=True))
    command = [sys.executable, "-m", "s3guard", *arguments, moved(path)]
    with running(command, ports["ops"], env=environment, stderr=None) as process:
        yield ports
    assert process.returncode == 0


def check_serving(release, ports, scheme="http", ca=None):
    [metrics] = release.one("ServiceMonitor")["spec"]["endpoints"]

    def get(where):
        url = f"{where['scheme'].lower()}://127.0.0.1:{ports[where['port']]}{where['path']}"
        reply = requests.get(url, verify=ca, timeout=30, allow_redirects=False)
        assert reply.status_code == 200, reply.text
        return reply

    assert get(release.container["startupProbe"]["httpGet"]).text == "ok\n"
    assert get(release.container["livenessProbe"]["httpGet"]).text == "ok\n"
    assert get(release.container["readinessProbe"]["httpGet"]).json()["backend"] == "ok"
    url, bucket = f"{scheme}://127.0.0.1:{ports['s3']}", unique()
    s3 = boto(url, "ACMEROOT", SECRETS["root-secret"], verify=ca)
    s3.create_bucket(Bucket=bucket)
    s3.put_object(Bucket=bucket, Key="a", Body=b"through the chart")
    assert s3.get_object(Bucket=bucket, Key="a")["Body"].read() == b"through the chart"
    with fails("SignatureDoesNotMatch"):
        boto(url, "ACMEROOT", "wrong", verify=ca).get_object(Bucket=bucket, Key="a")
    assert 's3guard_requests_total{operation="PutObject",outcome="ok"} 1.0' in get(metrics).text


def secrets_for(moto):
    return SECRETS | {"backend-access-key": moto.key, "backend-secret-key": moto.secret}


@pytest.mark.own_process
def test_it_serves_with_sqlite_and_its_own_secret(render, moto, tmp_path):
    policy = {"Statement": [{"Effect": "Allow", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::a/*"}]}
    with_file = {"files": {"p.json": json.dumps(policy, indent=1)}} | acme(policies={"p": {"file": "p.json"}})
    release = render(MONITORED, own(secrets_for(moto)), config(backend={"endpoint": moto.url}), with_file)
    with pod_of(release, tmp_path / "pod", {}) as ports:
        check_serving(release, ports)


@pytest.mark.own_process
def test_it_serves_with_postgresql_tls_and_existing_secrets(render, moto, postgres, tmp_path):
    ca, cert, key = map(Path, make_certificates(tmp_path / "tls"))
    state = {"database-url": postgres.url(postgres.new_database()), "state-key": STATE_KEY}
    existing = {
        "s3guard-keys": secrets_for(moto) | state,
        "certificate": {"tls.crt": cert.read_text(), "tls.key": key.read_text()},
    }
    release = render(MONITORED, POSTGRESQL, TLS, config(backend={"endpoint": moto.url}))
    with pod_of(release, tmp_path / "pod", existing) as ports:
        check_serving(release, ports, "https", str(ca))
