"""Header fields, on both sides. They are text here, and keep bytes that are not UTF-8."""

import re
from collections.abc import Iterable
from itertools import repeat

from s3guard.s3.errors import S3Error

_BLANKS = repeat(" \t")
_FIELD = re.compile(r"\n([^:\s]+):(.*)\r")


def wire_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def header_dict(fields: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Names in lower case, values trimmed, and repeats joined with commas."""
    names, values = tuple(zip(*fields, strict=True)) or ((), ())
    headers = dict(zip(map(str.lower, names), map(str.strip, values, _BLANKS), strict=True))
    if len(headers) < len(names):
        repeats: dict[str, list[str]] = {}
        for name, value in zip(names, values, strict=True):
            repeats.setdefault(name.lower(), []).append(value.strip(" \t"))
        headers = {name: ",".join(found) for name, found in repeats.items()}
    return headers


def headers_in(head: bytes) -> dict[str, str]:
    """For a head that an HTTP parser has accepted."""
    return header_dict(_FIELD.findall(head.decode("utf-8", "surrogateescape")))


def http_head(first_line: str, headers: dict[str, str]) -> bytes:
    """Values are checked where they are parsed. This is the last line of defence against a line break in one."""
    text = "\r\n".join([first_line, *map(": ".join, headers.items()), "\r\n"])
    if not text.count("\n") == text.count("\r") == len(headers) + 2:
        raise S3Error("InvalidArgument", "A header's value holds a line break.")
    return text.encode("utf-8", "surrogateescape")
