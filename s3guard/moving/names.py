"""Names that IAM allows, for things that a store has named more freely."""

import hashlib
import re
import unicodedata
from collections.abc import Callable

from s3guard.admin.call import NAME
from s3guard.identity.entities import Entity, User


def usable_name(kind: type[Entity], id: str, is_taken: Callable[[str], object] = lambda _: False) -> str:
    """The id itself if that will do. Otherwise it gets a suffix from the id, which is the same each time."""
    plain = id.removeprefix(",")
    if re.fullmatch(NAME + "{1,128}", plain) and not is_taken(plain) and (kind, plain) != (User, "root"):
        return plain
    letters = unicodedata.normalize("NFKD", plain).encode("ascii", "ignore").decode()
    stem, digest = "-".join(re.findall(NAME + "+", letters))[:60], hashlib.sha256(id.encode()).hexdigest()
    return next(name for size in (4, 8, 64) if not is_taken(name := f"{stem}-{digest[:size]}") or size == 64)
