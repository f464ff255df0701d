import itertools

from s3guard.access.context import OF_REQUEST, CallerContext, Circumstances
from s3guard.access.records import shared_context
from s3guard.auth.signature import Signature
from s3guard.policy.principals import ANONYMOUS


def test_an_audit_line_has_every_key_that_a_replay_cannot_work_out():
    known = {"aws:currenttime", "aws:epochtime", "aws:requestedregion", "aws:viaawsservice"}
    forms = ("REST-HEADER", "REST-QUERY-STRING", "POST")
    signatures = [None, *(Signature("K", "v", form, signed_at=at) for form in forms for at in (None, 90))]
    headers = [{}, {"user-agent": "", "referer": "https://example.com/?a=b", "x-amz-content-sha256": "ab"}]
    for values in itertools.product([None, "192.0.2.1"], [False, True], [None, "1.3"], headers, signatures):
        circumstances = Circumstances(100, *values)
        context = CallerContext(ANONYMOUS, circumstances, None, "")
        read = {key: context(key)[0] for key in OF_REQUEST.keys() - known if context(key)}
        assert shared_context(circumstances) == read
