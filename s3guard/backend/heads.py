"""The fields of a reply's head, once a parser has found it well formed."""

from s3guard.memo import MAX_ENTRIES, MAX_KEY_LENGTH

_LISTS = ("x-amz-meta-", "cache-control", "content-encoding", "content-language")
# Their lines are the same in reply after reply, and so are read only once.
_USUAL = frozenset(
    {
        *("accept-ranges", "connection", "content-type", "date", "server", "strict-transport-security", "vary"),
        *("x-amz-id-2", "x-content-type-options", "x-ratelimit-limit", "x-rgw-object-type", "x-xss-protection"),
    }
)
_known: dict[str, tuple[str, str]] = {}


def read_fields(head: bytes) -> dict[str, str]:
    """Names in lower case. Of one that is repeated the first counts, unless its value is a list."""
    fields: dict[str, str] = {}
    for line in head.decode("utf-8", "surrogateescape").split("\r\n")[1:]:
        if line in _known:
            name, value = _known[line]
        else:
            name, _, value = line.partition(":")
            name, value = name.lower(), value.strip(" \t")
            if name in _USUAL and len(line) < MAX_KEY_LENGTH:
                if len(_known) >= MAX_ENTRIES:
                    _known.clear()
                _known[line] = name, value
        if name not in fields:
            fields[name] = value
        elif name.startswith(_LISTS):
            fields[name] += f",{value}"
    return fields
