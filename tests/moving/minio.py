"""A private MinIO on loopback, and its admin API."""

import contextlib
import json
import os
import tempfile

from tests.support.backends import Direct
from tests.support.clients import fetch
from tests.support.processes import free_port, running, until

VARIABLE = "S3GUARD_TEST_MINIO_SERVER"
KEY, SECRET = "minioroot", "miniorootsecret"


@contextlib.contextmanager
def minio():
    """Yields the store, with its root's key."""
    port = free_port()
    settings = {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET, "MINIO_BROWSER": "off", "MINIO_UPDATE": "off"}
    with tempfile.TemporaryDirectory(prefix="minio-") as folder:
        command = [os.environ[VARIABLE], "server", "--quiet", "--address", f"127.0.0.1:{port}", f"{folder}/data"]
        with running([*command, "--certs-dir", f"{folder}/certs"], port, env=os.environ | settings):
            store = Direct("minio", f"http://{KEY}:{SECRET}@127.0.0.1:{port}")
            until(lambda: fetch(f"{store.url}/minio/health/cluster").status == 200, "MinIO")
            until(lambda: store.raw("GET", "/minio/admin/v3/list-canned-policies").status == 200, "MinIO's users")
            yield store


class Admin:
    """minio-py is imported late, so that a machine without it can still collect the tests and skip them."""

    def __init__(self, store):
        from minio import MinioAdmin
        from minio.credentials import StaticProvider

        self.store = store
        credentials = StaticProvider(store.key, store.secret)
        self.api = MinioAdmin(endpoint=store.url.removeprefix("http://"), credentials=credentials, secure=False)

    def policies(self):
        return json.loads(self.api.policy_list())

    def add_policy(self, name, document):
        """Returns whether MinIO took it."""
        return self._offer(f"add-canned-policy?name={name}", json.dumps(document).encode())

    def add_user(self, name, secret, policies=()):
        self.api.user_add(name, secret)
        if policies:
            self.api.policy_set(",".join(policies), user=name)

    def disable_user(self, name):
        self.api.user_disable(name)

    def add_group(self, name, members, policies=(), enabled=True):
        self.api.group_add(name, list(members))
        if policies:
            self.api.policy_set(",".join(policies), group=name)
        if not enabled:
            self.api.group_disable(name)

    def add_service_account(self, parent, key, secret, policy=None, expires=None, enabled=True):
        """Returns whether MinIO took it. It wants `expires` to be at least 15 minutes away."""
        from minio.crypto import encrypt

        fields = {"targetUser": parent, "accessKey": key, "secretKey": secret}  # MinioAdmin cannot name a parent
        fields |= {"policy": policy} if policy else {}
        fields |= {"expiration": f"{expires:%Y-%m-%dT%H:%M:%SZ}"} if expires else {}
        taken = self._offer("add-service-account", encrypt(json.dumps(fields).encode(), self.store.secret))
        if taken and not enabled:
            self.api.update_service_account(access_key=key, status="off")
        return taken

    def _offer(self, call, body):
        answer = self.store.raw("PUT", f"/minio/admin/v3/{call}", body)
        assert answer.status in (200, 400), answer.body
        return answer.status == 200
