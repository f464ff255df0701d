import pytest

from s3guard.s3.errors import S3Error
from s3guard.s3.fields import http_head


@pytest.mark.parametrize("text", ["a\nb", "a\rb", "a\r\nb"])
def test_no_part_of_a_head_can_start_another_line(text):
    assert http_head("GET / HTTP/1.1", {"a": "b"}) == b"GET / HTTP/1.1\r\na: b\r\n\r\n"
    for first_line, headers in (text, {}), ("GET / HTTP/1.1", {text: "b"}), ("GET / HTTP/1.1", {"a": text}):
        with pytest.raises(S3Error, match="line break"):
            http_head(first_line, headers)
