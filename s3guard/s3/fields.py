"""Header fields, on both sides. They are text here, and keep bytes that are not UTF-8."""

from collections.abc import Iterable, Mapping
from operator import add

from s3guard.memo import Memo
from s3guard.s3.errors import S3Error

_IRREGULAR = {
    name.lower(): name for name in ("ETag", "x-amzn-RequestId", "x-amz-server-side-encryption-customer-key-MD5")
}


def wire_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def header_dict(fields: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Names in lower case, values trimmed, and repeats joined with commas, as they are signed."""
    headers: dict[str, str] = {}
    for name, value in fields:
        name, value = name.lower(), value.strip(" \t")
        headers[name] = f"{headers[name]},{value}" if name in headers else value
    return headers


def http_head(first_line: str, headers: Mapping[str, str]) -> bytes:
    return _head([first_line, *map(": ".join, headers.items())])


def reply_head(first_line: str, headers: Mapping[str, str], cookies: tuple[str, ...] = ()) -> bytes:
    """With names as AWS spells them, since some clients look for no other spelling."""
    lines = [first_line, *map(add, map(_line_start.__getitem__, headers), headers.values())]
    return _head(lines + [f"Set-Cookie: {cookie}" for cookie in cookies] if cookies else lines)


def spelt(name: str) -> str:
    name = name.lower()
    return _IRREGULAR.get(name, name if name.startswith("x-amz") else name.title())


_line_start = Memo[str, str](lambda name: f"{spelt(name)}: ")


def _head(lines: list[str]) -> bytes:
    """Values are checked where they are parsed. This is the last line of defence against a line break in one."""
    if "\n" in (text := "".join(lines)) or "\r" in text:
        raise S3Error("InvalidArgument", "A header's value holds a line break.")
    return wire_bytes("\r\n".join(lines) + "\r\n\r\n")
