import json

from tests.support.guard import Guard, run_cli
from tests.support.marks import on_moto, on_real_backends, own_process
from tests.support.processes import free_port

pytestmark = own_process


def examine(tmp_path, backend, **settings):
    result = run_cli("doctor", "--json", "-c", Guard(tmp_path, backend, backend=settings).path)
    return result.returncode, json.loads(result.stdout)["findings"]


def problems(findings):
    return [finding["topic"] for finding in findings if finding["level"] == "problem"]


def test_it_reports_what_the_backend_does_and_cleans_up(tmp_path, backend, tap):
    status, findings = examine(tmp_path, backend, endpoint=tap.url)
    text = " ".join(finding["text"] for finding in findings)
    assert (status, problems(findings)) == (0, [])
    assert "PutObject honours" in text
    assert ("CompleteMultipartUpload ignores" in text) == (backend.name in ("ceph", "ceph18"))
    assert {"write-once", "existing buckets", "other keys"} <= {finding["topic"] for finding in findings}
    [scratch] = {seen.target.partition("?")[0].split("/")[1] for seen in tap.seen if seen.method not in ("GET", "HEAD")}
    assert backend.raw("HEAD", f"/{scratch}").status == 404


@on_real_backends
def test_a_wrong_key_and_a_dead_address_are_problems(tmp_path, backend):
    for settings, topic in (
        ({"secret_key": "x"}, "credentials"),
        ({"endpoint": f"http://127.0.0.1:{free_port()}"}, "reachability"),
    ):
        status, findings = examine(tmp_path, backend, **settings)
        assert (status, problems(findings)) == (1, [topic])


@on_moto
def test_a_backend_that_hides_new_objects_cannot_be_write_once(tmp_path, backend, tap):
    tap.before = lambda seen: seen.method == "HEAD" and seen.answer(404)
    assert "write-once" in problems(examine(tmp_path, backend, endpoint=tap.url)[1])


@on_real_backends
def test_a_profile_that_is_not_safe_for_the_backend_is_a_problem_and_the_generic_one_is_safe(tmp_path, backend):
    status, findings = examine(tmp_path, backend, profile="aws")
    assert (status, "upload ids" in problems(findings)) == (1, True)
    assert examine(tmp_path, backend, profile="generic")[0] == 0


@on_moto
def test_a_backend_that_stores_a_cut_upload_is_a_problem(tmp_path, backend, tap):
    def store_what_came(seen):
        if seen.headers.get("content-length") == "300000" and seen.headers["x-amz-content-sha256"].startswith(
            "UNSIGNED"
        ):
            backend.raw("PUT", seen.target, b"part")

    tap.before = store_what_came
    assert problems(examine(tmp_path, backend, endpoint=tap.url)[1]) == ["verified uploads"]
