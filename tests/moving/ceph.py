"""Ceph's admin API, for the key of a user made with --admin. A tenant's user is `tenant$name`."""

import json
from urllib.parse import quote, urlencode

from botocore.exceptions import ClientError

from tests.support.clients import boto

VARIABLE = "S3GUARD_TEST_CEPH_ADMIN"


class Admin:
    def __init__(self, store):
        self.store = store
        self.iam = boto(store.url, store.key, store.secret, "iam")

    def add_user(self, uid, key, secret):
        self._user("PUT", uid, display_name=uid.rpartition("$")[2], access_key=key, secret_key=secret)

    def add_subuser(self, uid, name, access, key, secret):
        """`access` is read, write, readwrite or full."""
        self._user("PUT", uid, subuser=name, access=access, key_type="s3", access_key=key, secret_key=secret)

    def suspend(self, uid):
        self._user("POST", uid, suspended="true", generate_key="false")

    def set_op_mask(self, uid, mask):
        self._user("POST", uid, op_mask=mask, generate_key="false")

    def put_user_policy(self, uid, name, document):
        """Returns whether Ceph took it."""
        try:
            self.iam.put_user_policy(UserName=uid, PolicyName=name, PolicyDocument=json.dumps(document))
        except ClientError as error:
            if error.response["ResponseMetadata"]["HTTPStatusCode"] != 400:
                raise
            return False
        return True

    def remove_user(self, uid):
        """With its buckets."""
        self._user("DELETE", uid, purge_data="true")

    def _user(self, method, uid, **fields):
        query = {"format": "json", "uid": uid} | {name.replace("_", "-"): value for name, value in fields.items()}
        answer = self.store.raw(method, f"/admin/user?{urlencode(query, quote_via=quote)}")
        assert answer.status == 200, (method, uid, answer.status, answer.body)
