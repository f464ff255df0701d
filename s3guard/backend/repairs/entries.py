"""Read and write a listing as bytes. Keys with control characters make it XML that no parser takes, and a page of a
thousand entries is passed on much faster than it is parsed. No key can hold a tag, because its `<` is escaped.
"""

import re
from collections.abc import Iterable
from urllib.parse import quote, unquote_plus

from s3guard.s3.xml import DECLARATION, S3_NAMESPACE

_REFERENCE = re.compile(r"&(?:#([0-9]{1,7})|#x([0-9a-fA-F]{1,6})|(amp|lt|gt|quot|apos));")
_NAMED = {"amp": "&", "lt": "<", "gt": ">", "quot": '"', "apos": "'"}
_SPECIAL = re.compile("[&<>\x00-\x1f\ufffe\uffff]")


def _character(match: re.Match[str]) -> str:
    return _NAMED[match[3]] if match[3] else chr(min(int(match[1] or match[2], 10 if match[1] else 16), 0x10FFFF))


def read_text(raw: bytes, url_encoded: bool = False) -> str:
    text = _REFERENCE.sub(_character, raw.decode(errors="replace"))
    return unquote_plus(text) if url_encoded else text


def write_text(text: str, url_encoded: bool = False) -> bytes:
    """As on AWS, a character that XML cannot hold is written as a reference all the same."""
    if url_encoded:
        return quote(text, safe="/").encode()
    escapes = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
    return _SPECIAL.sub(lambda match: escapes.get(match[0]) or f"&#x{ord(match[0]):x};", text).encode()


def field(body: bytes, name: str) -> bytes | None:
    """The first element of this name, as it is written."""
    if (start := body.find(tag := f"<{name}>".encode())) < 0:
        return None
    end = body.find(b"<", start := start + len(tag))
    return body[start : None if end < 0 else end]


def is_url_encoded(body: bytes) -> bool:
    return b"<EncodingType>url<" in body


def write_listing(root: str, fields: dict[str, bytes | None], entries: Iterable[bytes]) -> bytes:
    head = (b"<%b>%b</%b>" % (name.encode(), text, name.encode()) for name, text in fields.items() if text is not None)
    return b"".join([DECLARATION, f'<{root} xmlns="{S3_NAMESPACE}">'.encode(), *head, *entries, f"</{root}>".encode()])


def common_prefix(text: str, url_encoded: bool) -> bytes:
    return b"<CommonPrefixes><Prefix>%b</Prefix></CommonPrefixes>" % write_text(text, url_encoded)
