"""The stored secrets, while `state_key` is being replaced."""

from collections.abc import Iterator
from dataclasses import replace

from s3guard.auth.sealing import Sealer
from s3guard.identity.entities import AccessKey, Entity, SealCheck
from s3guard.identity.sessions import origin_of, own_mark
from s3guard.identity.snapshot import Snapshot


def _sealed(snapshot: Snapshot) -> Iterator[tuple[AccessKey | SealCheck, str, str]]:
    """Each, with its sealed text and that text's purpose."""
    if check := snapshot.get(SealCheck, ""):
        yield check, check.sealed, "check"
    for key in snapshot.every(AccessKey):
        if not key.declared:
            yield key, key.secret, key.seal_purpose(key.name)


def opens_all(snapshot: Snapshot, sealer: Sealer) -> bool:
    return all(sealer.open(sealed, purpose) is not None for _, sealed, purpose in _sealed(snapshot))


def resealed(snapshot: Snapshot, sealer: Sealer) -> Iterator[Entity]:
    """Those that the first key did not seal, sealed with it. The sessions of their keys go on."""
    first = sealer.first_alone()
    for entity, sealed, purpose in _sealed(snapshot):
        if first.open(sealed, purpose) is None and (text := sealer.open(sealed, purpose)) is not None:
            if isinstance(entity, SealCheck):
                yield replace(entity, sealed=first.seal(text, purpose))
            else:
                key, origin = replace(entity, secret=first.seal(text, purpose)), origin_of(snapshot, entity.name) or []
                yield replace(key, resealed=[own_mark(snapshot, key), origin[1]])
