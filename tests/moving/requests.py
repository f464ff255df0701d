"""One request: what is drawn for it, how it is sent to either side, and what its answer means."""

import base64
import contextlib
import hashlib
import json
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from urllib.parse import quote, urlencode

from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

from tests.moving.policies import REFERERS
from tests.moving.worlds import CONTENT, TAGS, must, write
from tests.support.clients import Raw, Signer

ALLOWED, REFUSED, NOT_SERVED, UNCLEAR = "allowed", "refused", "not served", "unclear"
BYPASS = {"x-amz-bypass-governance-retention": "true"}
# The first two come with 200 in an entry of DeleteObjects. The last is s3guard's 400 for a key that holds a space.
_REFUSALS = {"AccessDenied", "InvalidAccessKeyId", "AuthorizationHeaderMalformed"}
# The last is MinIO's answer to any form that is not signed.
_LACKING = {"NotImplemented", "MethodNotAllowed", "AuthorizationQueryParametersError"}


@dataclass
class Request:
    method: str
    target: str
    body: bytes = b""
    headers: dict = field(default_factory=dict)
    passes: str = ""  # the error codes that only a caller who was let in can get
    form: str | None = None  # the key, for a browser's upload

    def __str__(self):
        parts = [self.method, self.target, self.headers, self.form, self.body.decode()]
        return " ".join(str(part) for part in parts if part)

    def send(self, url, key, secret):
        if self.form:
            body = _form(self.target, self.form, key, secret)
            headers = self.headers | {"Content-Type": "multipart/form-data; boundary=edge"}
            return Raw(url, None, None)(self.method, self.target, body, unsigned=headers)
        digest = {"Content-MD5": base64.b64encode(hashlib.md5(self.body).digest()).decode()} if self.body else {}
        return Raw(url, key, secret)(self.method, self.target, self.body, self.headers | digest)

    def verdict(self, answer):
        """An error that is not known to come after the decision proves nothing, and is UNCLEAR."""
        code = answer.code if answer.status >= 300 or "?delete" in self.target else None
        if (answer.status < 300 and not code) or code in self.passes.split():
            return ALLOWED
        if answer.status == 403 or code in _REFUSALS or (answer.status == 405 and "?policy=" in self.target):
            return REFUSED
        if (self.method, answer.status) == ("HEAD", 400):  # the same, with no body to say so
            return REFUSED
        if code == "NoSuchKey" and "?notification=" in self.target:  # Ceph 16 looks in the caller's tenant only
            return NOT_SERVED
        return NOT_SERVED if answer.status in (405, 501) or code in _LACKING else UNCLEAR


def _form(target, name, key, secret):
    fields = {"key": name, "Content-Type": "text/csv"}
    if key:
        now = datetime.now(UTC)
        signer, request = Signer(Credentials(key, secret), "s3", "us-east-1"), AWSRequest()
        fields["x-amz-date"] = request.context["timestamp"] = f"{now:%Y%m%dT%H%M%SZ}"
        fields |= {"x-amz-algorithm": "AWS4-HMAC-SHA256", "x-amz-credential": signer.scope(request)}
        bucket = target[1:].rpartition("%3A")[2]
        conditions = [{"bucket": bucket}, *({name: value} for name, value in fields.items())]
        policy = {"expiration": f"{now + timedelta(hours=1):%Y-%m-%dT%H:%M:%S}.000Z", "conditions": conditions}
        fields["policy"] = base64.b64encode(json.dumps(policy).encode()).decode()
        fields["x-amz-signature"] = signer.signature(fields["policy"], request)
    head = "--edge\r\nContent-Disposition: form-data; name="
    text = "".join(f'{head}"{name}"\r\n\r\n{value}\r\n' for name, value in fields.items())
    return f'{text}{head}"file"; filename="f"\r\n\r\n'.encode() + CONTENT + b"\r\n--edge--\r\n"


class Scene:
    """All that is drawn for one request, so that both sides get the same one. `number` makes its new names unique."""

    def __init__(self, world, random, number, buckets):
        self.store, self.number = world.store, number
        self.caller = random.choice(world.callers)
        own = [bucket for bucket in buckets if bucket.owner and bucket.owner.user == self.caller.user]
        self.bucket = random.choice(own if own and random.random() < 0.3 else buckets)
        self.source = random.choice([self.bucket, random.choice(world.buckets)])
        self.key, self.source_key = self._key(random, self.bucket), self._key(random, self.source)
        self.stored = self.bucket.objects[self.key]
        self.spare = f"{self.key.removesuffix('.csv')}-{number}.csv"
        self.tags = random.choice(TAGS[2:])
        self.headers = {"Referer": random.choice(REFERERS)} if random.random() < 0.3 else {}
        folder = self.key[: self.key.rfind("/") + 1]
        options = {"prefix": [None, "", folder, folder], "max-keys": [None, None, 5, 50], "delimiter": [None, "/"]}
        drawn = {name: random.choice(values) for name, values in options.items()}
        self.listing = {name: value for name, value in drawn.items() if value is not None}

    def _key(self, random, bucket):
        home = f"home/{(self.caller.user or '').rpartition('$')[2]}/e.csv"
        if home in bucket.objects and random.random() < 0.2:
            return home
        keys = list(bucket.objects)
        return random.choice(keys if random.random() < 0.3 else [key for key in keys if not key.startswith("home/")])

    def play(self, make, url):
        """Sends what `make` asks for to `url`, and puts the world back. Returns the request, answer and verdict."""
        self.url, self.copies, self._if_let_in = url, False, []
        with contextlib.ExitStack() as self._always:
            request = make(self)
            request.headers = self.headers | request.headers
            answer = self.send(request)
            verdict = request.verdict(answer)
            for undo in self._if_let_in if verdict != REFUSED else ():
                undo(answer)
        return request, answer, verdict

    def send(self, request):
        return request.send(self.url, self.caller.key, self.caller.secret)

    def privileged(self, method, key=None, query="", body=b"", headers=None):
        request = Request(method, self.bucket.path(key) + (query and f"?{query}"), body, headers or {})
        return request.send(self.store.url, self.store.key, self.store.secret)

    def path(self, bucket, key=None):
        if self.url == self.store.url:
            return bucket.path(key, self.caller.tenant)
        return quote(f"/{bucket.name}" + (f"/{key}" if key else ""))

    def request(self, method, key=None, query=None, **more):
        text = urlencode(query or {}, quote_via=quote)
        return Request(method, self.path(self.bucket, key) + (text and f"?{text}"), **more)

    def copy_source(self, versioned=False):
        self.copies, version = True, self.source.objects[self.source_key].version
        suffix = f"?versionId={version}" if versioned and version else ""
        path = self.path(self.source, self.source_key).replace("%3A", ":")  # an escape here can crash Ceph 16
        return {"x-amz-copy-source": path + suffix}

    def undo(self, step):
        """`step` gets the answer, unless that was a refusal."""
        self._if_let_in.append(step)

    def new_key(self):
        """A key beside `key` that holds nothing, now and afterwards."""
        self.undo(lambda _: self._sweep())
        return self.spare

    def new_object(self):
        """Writes `spare` with the tags of `key`, and returns its version."""
        self._always.callback(self._sweep)
        return write(self.store.raw, self.bucket, self.spare, self.stored.tags, "", self._the_owners).version

    @property
    def _the_owners(self):
        """As s3guard writes them. On Ceph, what the privileged key writes is otherwise closed to the bucket's owner."""
        return {"x-amz-acl": "bucket-owner-full-control"} if self.bucket.owner else {}

    def new_upload(self):
        return self.abort_later(must(self.privileged("POST", self.spare, "uploads=", headers=self._the_owners)))

    def abort_later(self, answer):
        if found := re.search(r"<UploadId>(.*?)</UploadId>", answer.body.decode()):
            self._always.callback(self.privileged, "DELETE", self.spare, urlencode({"uploadId": found[1]}))
        return found and found[1]

    def _sweep(self):
        queries = [""]
        if self.bucket.versioned:
            listing = must(self.privileged("GET", None, f"versions=&prefix={quote(self.spare, safe='')}"))
            queries = [f"versionId={one}" for one in re.findall(r"<VersionId>(.*?)</", listing.body.decode())]
        for query in queries:
            must(self.privileged("DELETE", self.spare, query, headers=BYPASS if self.bucket.locked else {}))
