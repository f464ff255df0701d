"""What those who come from MinIO or StorageGRID rely on."""

from tests.support.clients import fails, fetch, unique
from tests.support.guard import accounts_with, allow, arn, deny
from tests.support.marks import on_moto


def names(client):
    return {bucket["Name"] for bucket in client.list_buckets()["Buckets"]}


@on_moto
def test_reachable_lists_the_buckets_in_which_the_caller_may_do_something(start_guard):
    stem = unique()
    own, folder, listed, granted, closed, elsewhere, other = (f"{stem}-{n}" for n in range(7))
    home = {"StringLike": {"s3:prefix": "home/${aws:username}/*"}}
    accounts = accounts_with(
        pat=[
            allow(None, "s3:GetBucketTagging", own),
            allow(None, "s3:PutObject", f"{folder}/home/${{aws:username}}/*"),
            deny(None, "s3:*", f"{folder}/home/pat/secret/*"),
            allow(None, "s3:ListBucket", listed, home),
            allow(None, "s3:GetObject", f"{closed}/*"),
            deny(None, "s3:*", f"{closed}/*"),
            allow(None, "s3:*", f"{elsewhere}*", {"IpAddress": {"aws:SourceIp": "192.0.2.0/24"}}),
        ],
        barred=[allow(None, "s3:*", "*"), deny(None, "s3:ListAllMyBuckets", "*")],
    )
    guard = start_guard(accounts=accounts, list_buckets="reachable")
    for name in own, folder, listed, granted, closed, elsewhere:
        guard.new_bucket(name=name)
    guard.new_bucket(name=other, owner="globex")
    guard.set_policy(granted, allow(arn("user/pat"), "s3:GetObject", f"{granted}/one"))
    guard.set_policy(other, allow("*", "s3:GetObject", f"{other}/*"), owner="globex")
    assert names(guard["pat"]) == {own, folder, listed, granted}
    assert names(guard["lee"]) == set()
    assert len(names(guard["acme"])) == 6
    for caller in "barred", None:
        with fails("AccessDenied"):
            guard[caller].list_buckets()


@on_moto
def test_health_is_answered_where_minio_has_it(start_guard):
    guard = start_guard()
    paths = [f"{guard.url}/minio/health/{name}" for name in ("live", "ready")]
    assert [fetch(path, method).status for path in paths for method in ("GET", "HEAD")] == [200] * 4
    guard.reload(backend={"endpoint": "http://127.0.0.1:1"})
    assert [fetch(path).status for path in paths] == [200, 503]


def test_the_consistency_setting_is_kept_here(guard, backend, bucket):
    path = f"/{bucket}?x-ntap-sg-consistency="
    assert b">read-after-new-write</Consistency>" in guard.raw()("GET", path).body
    with backend.unchanged(bucket):
        assert guard.raw()("PUT", path + "strong-global").status == 200
        assert guard.raw()("PUT", path + "sometimes").code == "InvalidArgument"
        assert guard.raw("rex")("PUT", path + "all").status == 403
    assert b">strong-global</Consistency>" in guard.raw()("GET", path).body


@on_moto
def test_a_policy_can_name_the_operation(guard, backend, bucket):
    on_upload = {"StringEquals": {"s3guard:Operation": "PutObject"}}
    guard.set_policy(bucket, allow(arn("user/lee"), ["s3:PutObject", "s3:PutObjectTagging"], f"{bucket}/*", on_upload))
    guard["lee"].put_object(Bucket=bucket, Key="new", Body=b"data", Tagging="a=b")
    with backend.refuses(bucket):
        guard["lee"].put_object_tagging(Bucket=bucket, Key="new", Tagging={"TagSet": []})
