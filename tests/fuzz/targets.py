"""Each parser, with valid inputs to start from. A target raises only for what a user would see as a 500 or a crash."""

import base64
import contextlib
import json
import tempfile
from pathlib import Path

from s3guard.analysis.batch import answer
from s3guard.analysis.lint import check_document, guess_kind
from s3guard.auth.chunked import ChunkDecoder, SignatureChain
from s3guard.auth.payload import Payload
from s3guard.auth.post_policy import enforce_policy, read_form_signature, verify_form
from s3guard.auth.signature import read_signature, verify
from s3guard.auth.sigv4 import SigningKey
from s3guard.config.loader import load
from s3guard.documents.document import Invalid, decode
from s3guard.documents.json_reader import read_json
from s3guard.s3.acl import grants_in_document
from s3guard.s3.call import identify, operation_of
from s3guard.s3.cors import read_rules
from s3guard.s3.documents import deletions, read_document
from s3guard.s3.errors import S3Error
from s3guard.s3.form import FormParser
from s3guard.s3.operations import BY_NAME
from s3guard.s3.permissions import permissions
from s3guard.s3.request import parse_request
from s3guard.s3.xml import parse
from s3guard.secret import Secret

NOW, SECRET = 1893456000, Secret("s")
CREDENTIAL = b"K/20300101/r/s3/aws4_request"
FOLDER = tempfile.TemporaryDirectory(prefix="fuzz-")


@contextlib.contextmanager
def refusable():
    try:
        yield
    except S3Error as error:
        assert error.status != 500
        parse(error.to_xml("id").to_bytes())


def _request(method, target, lines):
    with refusable():
        request = parse_request(method, target, [line.partition(":")[::2] for line in lines], ("s3.test",))
        with refusable():
            if signature := read_signature(request, NOW):
                verify(signature, SECRET, request)
        with refusable():
            Payload(request, None).finish()
        permissions(identify(request, operation_of(request)), "aws")


def headers(data):
    _request("PUT", "/bkt/k", data.decode("utf-8", "surrogateescape").split("\n"))


def query(data):
    method, _, target = data.decode("utf-8", "surrogateescape").partition(" ")
    _request(method if method.isascii() else "GET", target, ["host:h"])


def chunked(data):
    for chain in None, SignatureChain(SigningKey(SECRET, "scope"), "time", "seed"):
        with refusable():
            decoder = ChunkDecoder(chain, True)
            assert len(decoder.feed(data[:9]) + decoder.feed(data[9:])) <= len(data)
            decoder.finish()


def form(data):
    with refusable():
        enforce_policy({"policy": base64.b64encode(data).decode(), "key": "k"}, NOW)
    with refusable():
        parser = FormParser("multipart/form-data; boundary=b")
        for piece in (data[:50], data[50:], b""):
            parser.feed(piece)
        if signature := read_form_signature(parser.fields, NOW):
            verify_form(signature, SECRET, parser.fields["policy"])


def xml(data):
    checks = {
        "DeleteObjects": deletions,
        "PutBucketCors": read_rules,
        "PutObjectRetention": str,
        "PutObjectTagging": str,
    }
    checks["PutBucketAcl"] = lambda document: grants_in_document(document, lambda _, value: value)
    for name, check in checks.items():
        with refusable():
            document = read_document(BY_NAME[name], BY_NAME[name].body, data)
            parse(document.to_bytes(), BY_NAME[name].body)
            check(document)


def policy(data):
    with contextlib.suppress(Invalid):
        document = read_json(text := decode(data))
        check_document(document, guess_kind(document), dialect_chosen=False)
        case = {
            "principal": "arn:aws:iam::1:user/k",
            "action": "s3:GetObject",
            "resource": "arn:aws:s3:::b/k",
            "resource_account": "1",
        }
        answer(json.dumps(case | {"bucket_policy": text, "context": {"aws:SourceIp": "::1", "s3:prefix": "9"}}))
        answer(text)


def configuration(data):
    (path := Path(FOLDER.name, "c.yaml")).write_bytes(data)
    if b"file" not in data and b"/" not in data.replace(b"://", b"").replace(b"b/*", b""):  # it would read that path
        with contextlib.suppress(Invalid):
            load(path, offline=True, lint=True)


SEEDS = {
    headers: [
        b"host:b.s3.test\nx-amz-date:20300101T000000Z\nx-amz-content-sha256:UNSIGNED-PAYLOAD\nauthorization:AWS4-HMAC-SHA256 "
        b"Credential=" + CREDENTIAL + b", SignedHeaders=host;x-amz-date, Signature=0",
        b"date:Tue, 01 Jan 2030 00:00:00 GMT\nauthorization:AWS K:sig\ncontent-md5:1B2M2Y8AsgTpgAmY7PhCfg==",
        b"x-amz-copy-source:bkt/k?versionId=1\nx-amz-tagging:a=b\nx-amz-object-lock-mode:GOVERNANCE\n"
        b"x-amz-object-lock-retain-until-date:2031-01-01T00:00:00Z\nx-amz-checksum-crc32:AAAAAA==",
    ],
    query: [
        b"GET /bkt/k%20?partNumber=1&X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Date=20300101T000000Z&X-Amz-Expires=9"
        b"&X-Amz-SignedHeaders=host&X-Amz-Signature=0&X-Amz-Credential=" + CREDENTIAL,
        b"PUT /bkt/k?AWSAccessKeyId=K&Signature=s&Expires=1893456001&x-amz-tagging=a%3Db&uploadId=1&partNumber=2",
    ],
    chunked: [
        b"3\r\nabc\r\n0\r\nx-amz-checksum-crc32:AAAAAA==\r\n\r\n",
        b"1;chunk-signature=" + b"0" * 64 + b"\r\na\r\n",
    ],
    form: [
        b'--b\r\nContent-Disposition: form-data; name="policy"\r\n\r\ne30=\r\n'
        b'--b\r\nContent-Disposition: form-data; name="file"; filename="f"\r\n\r\ndata\r\n--b--\r\n',
        b'{"expiration": "2031-01-01T00:00:00Z", "conditions": [{"a": "b"}, ["eq", "$key", "k"], ["content-length-range", 1, 9]]}',
    ],
    xml: [
        b'<?xml version="1.0" encoding="UTF-8"?><Delete><Object><Key>a&amp;&#13;</Key><Size>1</Size></Object></Delete>',
        b"<CORSConfiguration><CORSRule><AllowedMethod>GET</AllowedMethod><AllowedOrigin>*</AllowedOrigin></CORSRule></CORSConfiguration>",
        b"<Retention><Mode>GOVERNANCE</Mode><RetainUntilDate>2031-01-01T00:00:00Z</RetainUntilDate></Retention>",
    ],
    policy: [
        b'{"Version": "2012-10-17", "Statement": [{"Sid": "s", "Effect": "Deny", "Principal": {"AWS": ["arn:aws:iam::1:user/k"]}, '
        b'"Action": "s3:*Object", "Resource": "arn:aws:s3:::b/${aws:username, \'x\'}*", "Condition": {"IpAddress": '
        b'{"aws:SourceIp": "::/0"}, "NumericLessThan": {"s3:prefix": 10}, "DateEquals": {"s3:prefix": "2030-01"}}}]}'
    ],
    configuration: [
        b"listen: a:1\nworkers: 2\naudit: stdout\nbackend: &b {endpoint: 'http://h', access_key: k, secret_key: {env: S}}\n"
        b"guardrails: [{Statement: {Effect: Deny, Action: '*', Resource: 'arn:aws:s3:::b/*'}}]\noidc_issuers: [{url: 'https://i'}]\n"
        b"accounts:\n  a:\n    id: 1\n    groups: {g: {policies: [read-only]}}\n    buckets: {bkt: {}}\n"
        b"    users:\n      u: {groups: [g], keys: [{access_key: K, secret_key: s}]}\n"
    ],
}
