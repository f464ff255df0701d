"""Notifications, replication and logging: the backend sends only where the caller could."""

import contextlib
import copy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.support.clients import boto, fails, unique
from tests.support.guard import ACCOUNTS, allow, arn, deny
from tests.support.marks import on_ceph, on_moto
from tests.support.processes import until

QUEUE, OTHER = "arn:aws:sqs:us-east-1:123456789012:jobs", "arn:aws:sqs:us-east-1:123456789012:other"


def with_targets(*targets):
    accounts = copy.deepcopy(ACCOUNTS)
    accounts["acme"]["targets"] = list(targets)
    return accounts


def notify(client, bucket, kind, **targets):
    rules = [{"Id": id, f"{kind}Arn": to, "Events": ["s3:ObjectCreated:*"]} for id, to in targets.items()]
    client.put_bucket_notification_configuration(
        Bucket=bucket, NotificationConfiguration={f"{kind}Configurations": rules}
    )


def notified(backend, bucket):
    found = backend.s3.get_bucket_notification_configuration(Bucket=bucket)
    return sorted(rule["Id"] for kind in ("Queue", "Topic") for rule in found.get(f"{kind}Configurations", []))


@contextlib.contextmanager
def webhook():
    """Yields its URL, and the keys of the events that it has been sent."""
    keys = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            keys.extend(record["s3"]["object"]["key"] for record in json.loads(body or "{}").get("Records", []))
            self.send_response(200)
            self.send_header("content-length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", keys
        finally:
            server.shutdown()


@on_ceph
def test_an_event_from_ceph_arrives_and_a_new_document_replaces_the_old(start_guard, backend):
    with webhook() as (url, keys):
        topics = boto(backend.url, backend.key, backend.secret, "sns")
        topic = topics.create_topic(Name=unique(), Attributes={"push-endpoint": url})["TopicArn"]
        guard = start_guard(accounts=with_targets(topic))
        bucket = guard.new_bucket()
        notify(guard["ada"], bucket, "Topic", first=topic)
        guard["ada"].put_object(Bucket=bucket, Key="seen", Body=b"data")
        until(lambda: keys == ["seen"], "the event")
    notify(guard["ada"], bucket, "Topic", second=topic)
    assert notified(backend, bucket) == ["second"]
    with fails("AccessDenied"):
        notify(guard["globex"], theirs := guard.new_bucket(owner="globex"), "Topic", first=topic)
    assert notified(backend, theirs) == []
    notify(guard["ada"], bucket, "Topic")
    assert notified(backend, bucket) == []


@on_moto
def test_a_rule_that_the_bucket_has_can_be_put_back_but_not_changed_or_copied(start_guard, backend):
    guard = start_guard(accounts=with_targets(QUEUE))
    bucket, second = guard.new_bucket(), guard.new_bucket()
    notify(backend.s3, bucket, "Queue", old=OTHER)
    notify(guard["ada"], bucket, "Queue", old=OTHER, new=QUEUE)
    for where, rules in (bucket, {"renamed": OTHER}), (second, {"old": OTHER}), (bucket, {"new": QUEUE + "2"}):
        with fails("AccessDenied") as caught:
            notify(guard["acme"], where, "Queue", **rules)
        assert "is not among the `targets`" in str(caught.value)
    assert (notified(backend, bucket), notified(backend, second)) == (["new", "old"], [])
    notify(guard["ada"], bucket, "Queue", new=QUEUE)
    with fails("AccessDenied"):
        notify(guard["ada"], bucket, "Queue", old=OTHER)


def replicate(client, bucket, to, role="arn:aws:iam::123456789012:role/r", markers="Disabled"):
    rule = {"Status": "Enabled", "Priority": 1, "Filter": {}, "DeleteMarkerReplication": {"Status": markers}}
    rules = [rule | {"Destination": {"Bucket": to if ":" in to else f"arn:aws:s3:::{to}"}}]
    client.put_bucket_replication(Bucket=bucket, ReplicationConfiguration={"Role": role, "Rules": rules})


ADA = arn("user/ada")


@on_moto
@pytest.mark.parametrize(
    ("allowed", "statements", "options"),
    [
        (True, [(allow, "s3:PutObject", "/*")], {}),
        (True, [(allow, "s3:PutObject", "*"), (deny, "s3:GetObject", "/*")], {}),
        (False, [], {}),
        (False, [(allow, "s3:PutObject", "/some/*")], {}),
        (False, [(allow, "s3:PutObject", "/?")], {}),
        (False, [(allow, "s3:PutObject", "/*"), (deny, "s3:PutObject", "/*/secret")], {}),
        (False, [(allow, "s3:PutObject", "/*"), (deny, "s3:PutOverwriteObject", "/ledger/*")], {}),
        (False, [(allow, "s3:PutObject", "/*")], {"markers": "Enabled"}),
        (False, [(allow, "s3:PutObject", "/*")], {"role": "arn:minio:replication::id:remote"}),
    ],
)
def test_replication_needs_the_right_to_write_all_of_its_destination(guard, backend, allowed, statements, options):
    bucket, target = guard.new_bucket(), guard.new_bucket(owner="globex")
    backend.s3.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    if statements:
        guard.set_policy(target, *(make(ADA, action, target + end) for make, action, end in statements), owner="globex")
    with contextlib.nullcontext() if allowed else fails("AccessDenied"):
        replicate(guard["ada"], bucket, target, **options)
    assert (target.encode() in backend.raw("GET", f"/{bucket}?replication=").body) == allowed


@on_moto
def test_a_deny_that_reads_tags_closes_the_destination(guard, backend):
    bucket, target = guard.new_bucket(), guard.new_bucket()
    tagged = {"StringEquals": {"s3:ExistingObjectTag/class": "final"}}
    guard.set_policy(target, deny("*", "s3:PutOverwriteObject", f"{target}/*", tagged))
    with fails("AccessDenied"):
        replicate(guard["ada"], bucket, target)
    assert backend.raw("GET", f"/{bucket}?replication=").status == 404


@on_moto
def test_logging_needs_the_right_to_write_under_its_prefix(guard, backend):
    bucket, target = guard.new_bucket(), guard.new_bucket(owner="globex")
    backend.s3.put_bucket_acl(Bucket=target, ACL="log-delivery-write")
    guard.set_policy(target, allow(ADA, "s3:PutObject", f"{target}/logs/*"), owner="globex")

    def log_to(prefix):
        enabled = {"TargetBucket": target, "TargetPrefix": prefix}
        guard["ada"].put_bucket_logging(Bucket=bucket, BucketLoggingStatus={"LoggingEnabled": enabled})

    log_to("logs/acme/")
    with fails("AccessDenied"):
        log_to("logs")
    assert backend.s3.get_bucket_logging(Bucket=bucket)["LoggingEnabled"]["TargetPrefix"] == "logs/acme/"
