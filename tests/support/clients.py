"""Clients: boto3, and a raw one that signs with botocore and sends exactly what a test says."""

import contextlib
import hashlib
import http.client
import re
import ssl
import uuid
from dataclasses import dataclass
from urllib.parse import urlsplit

import boto3
import pytest
from botocore.auth import SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.credentials import Credentials
from botocore.exceptions import ClientError

_session = boto3.Session()


def boto(url, key, secret, service="s3", token=None, verify=None, **config):
    config = {"retries": {"total_max_attempts": 1}, "read_timeout": 60} | config
    return _session.client(
        service,
        config.pop("region", "us-east-1"),
        endpoint_url=url,
        aws_access_key_id=key,
        aws_secret_access_key=secret,
        aws_session_token=token,
        verify=verify,
        config=Config(**config),
    )


def unique(stem="t"):
    return f"{stem}-{uuid.uuid4().hex[:12]}"


@contextlib.contextmanager
def fails(code, status=None):
    with pytest.raises(ClientError) as caught:
        yield caught
    response = caught.value.response
    assert response["Error"]["Code"] == code, response["Error"]
    assert status in (None, response["ResponseMetadata"]["HTTPStatusCode"])


def read(client, bucket, key, **options):
    return client.get_object(Bucket=bucket, Key=key, **options)["Body"].read()


def keys(client, bucket, **options):
    return [item["Key"] for item in client.list_objects_v2(Bucket=bucket, **options).get("Contents", [])]


def tags_of(client, bucket, key, **options):
    found = client.get_object_tagging(Bucket=bucket, Key=key, **options).get("TagSet", [])
    return {tag["Key"]: tag["Value"] for tag in found}


def tagging(**tags):
    return {"TagSet": [{"Key": key, "Value": value} for key, value in tags.items()]}


def begin_upload(client, bucket, key, *parts, **options):
    """Returns the arguments that complete it."""
    upload = {"Bucket": bucket, "Key": key}
    upload["UploadId"] = client.create_multipart_upload(**upload, **options)["UploadId"]
    listed = [
        {"PartNumber": number, "ETag": client.upload_part(**upload, PartNumber=number, Body=data)["ETag"]}
        for number, data in enumerate(parts, 1)
    ]
    return upload | {"MultipartUpload": {"Parts": listed}}


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def code(self):
        found = re.search(rb"<Code>(.*?)</Code>", self.body)
        return found and found[1].decode()

    @property
    def outcome(self):
        return self.status, self.code


def connect(url, source=None, ca=None):
    parts = urlsplit(url)
    options = {"timeout": 60, "source_address": source and (source, 0)}
    if parts.scheme == "https":
        return http.client.HTTPSConnection(parts.netloc, context=ssl.create_default_context(cafile=ca), **options)
    return http.client.HTTPConnection(parts.netloc, **options)


def fetch(url, method="GET", body=None, headers=None, **options):
    with contextlib.closing(connect(url, **options)) as connection:
        connection.request(method, "/" + url.split("/", 3)[3], body, headers or {})
        return answer_of(connection)


def answer_of(connection):
    response = connection.getresponse()
    return Answer(response.status, response.headers, response.read())


class Signer(SigV4Auth):
    def _normalize_url_path(self, path):
        return path


@dataclass
class Raw:
    url: str
    key: str | None
    secret: str | None

    def sign(self, method, target, body=b"", headers=None):
        """Returns the signed request and its signer."""
        headers = {"x-amz-content-sha256": hashlib.sha256(body).hexdigest()} | (headers or {})
        request, signer = AWSRequest(method, self.url + target, headers), None
        if self.key:
            signer = Signer(Credentials(self.key, self.secret), "s3", "us-east-1")
            signer.add_auth(request)
        return request, signer

    def start(self, method, target, headers, **options):
        """Send a head, and return the connection."""
        connection = connect(self.url, **options)
        hosted = any(name.lower() == "host" for name in headers)
        connection.putrequest(method, target, skip_host=hosted, skip_accept_encoding=True)
        for name, value in headers.items():
            connection.putheader(name, value.encode("utf-8", "surrogateescape"))
        connection.endheaders()
        return connection

    def begin(self, method, target, body=b"", headers=None, unsigned=None, **options):
        """Sign for `body`, and send only the head."""
        signed = dict(self.sign(method, target, body, headers)[0].headers)
        return self.start(method, target, {"Content-Length": str(len(body))} | signed | (unsigned or {}), **options)

    def __call__(self, method, target, body=b"", headers=None, unsigned=None, **options):
        return finish(self.begin(method, target, body, headers, unsigned, **options), body)

    def chunked(self, target, data, *, signed, trailer=None, size=65536, headers=None, spoil=bytes):
        """PUT in aws-chunked. `trailer` is a name and a value; `spoil` may alter the encoded body."""
        form = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD" if signed else "STREAMING-UNSIGNED-PAYLOAD"
        base = {
            "x-amz-content-sha256": form + ("-TRAILER" if trailer else ""),
            "x-amz-decoded-content-length": str(len(data)),
            "content-encoding": "aws-chunked",
        }
        base |= {"x-amz-trailer": trailer[0]} if trailer else {}
        request, signer = self.sign("PUT", target, headers=base | (headers or {}))
        body = spoil(encode_chunks(data, size, trailer, chunk_signer(request, signer) if signed else None))
        return finish(self.start("PUT", target, dict(request.headers) | {"Content-Length": str(len(body))}), body)


def finish(connection, body):
    with contextlib.closing(connection):
        with contextlib.suppress(ConnectionError):
            connection.send(body)
        return answer_of(connection)


def chunk_signer(request, signer):
    previous = request.headers["Authorization"].rpartition("=")[2]

    def sign(kind, *parts):
        nonlocal previous
        lines = [f"AWS4-HMAC-SHA256-{kind}", request.context["timestamp"], signer.credential_scope(request), previous]
        previous = signer.signature("\n".join(lines + [hashlib.sha256(part).hexdigest() for part in parts]), request)
        return previous

    return sign


def encode_chunks(data, size, trailer=None, sign=None):
    pieces = []
    for chunk in [*(data[start : start + size] for start in range(0, len(data), size)), b""]:
        signature = f";chunk-signature={sign('PAYLOAD', b'', chunk)}" if sign else ""
        pieces.append(f"{len(chunk):x}{signature}\r\n".encode() + (chunk and chunk + b"\r\n"))
    body = b"".join(pieces)
    if trailer:
        line = ":".join(trailer).encode()
        body += line + b"\r\n"
        if sign:
            body += b"x-amz-trailer-signature:" + sign("TRAILER", line + b"\n").encode() + b"\r\n"
    return body + b"\r\n"
