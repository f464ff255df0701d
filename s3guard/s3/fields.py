"""Header fields, on both sides. They are text here, and keep bytes that are not UTF-8."""

from collections.abc import Iterable

from s3guard.s3.errors import S3Error


def wire_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def header_dict(fields: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Names in lower case, values trimmed, and repeats joined with commas."""
    headers: dict[str, str] = {}
    for name, value in fields:
        name, value = name.lower(), value.strip(" \t")
        headers[name] = f"{headers[name]},{value}" if name in headers else value
    return headers


def http_head(first_line: str, headers: dict[str, str]) -> bytes:
    """Values are checked where they are parsed. This is the last line of defence against a line break in one."""
    lines = [first_line, *map(": ".join, headers.items())]
    if "\n" in (text := "".join(lines)) or "\r" in text:
        raise S3Error("InvalidArgument", "A header's value holds a line break.")
    return wire_bytes("\r\n".join([*lines, "\r\n"]))
