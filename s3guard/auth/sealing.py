"""Authenticated encryption under `state_key`, for stored secrets and session tokens."""

import base64
import contextlib
import hashlib
import secrets
from functools import lru_cache

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from s3guard.secret import Secret


@lru_cache(maxsize=16)
def _stretched(state_key: Secret) -> bytes:
    """The key may be a phrase, and anyone who holds a token can test guesses against it. This makes each guess slow."""
    return hashlib.pbkdf2_hmac("sha256", state_key.reveal().encode(), b"s3guard state key 1", 100_000)


def _cipher(key: bytes, salt: bytes) -> AESGCM:
    """Each text has its own key, so there is no limit on how many are sealed."""
    return AESGCM(hashlib.blake2b(salt, key=key, digest_size=32).digest())


class Sealer:
    """The first key seals, and any opens. `purpose` binds a sealed text to its place, so that it cannot be moved."""

    __slots__ = ("_first", "_keys")

    def __init__(self, first: Secret, *others: Secret) -> None:
        self._first, self._keys = first, [_stretched(key) for key in (first, *others)]

    def first_alone(self) -> "Sealer":
        return Sealer(self._first)

    def seal(self, text: str, purpose: str) -> str:
        return self.seal_bytes(text.encode(), purpose)

    def open(self, sealed: str, purpose: str) -> str | None:
        data = self.open_bytes(sealed, purpose)
        return None if data is None else data.decode()

    def seal_bytes(self, data: bytes, purpose: str) -> str:
        salt = secrets.token_bytes(18)
        return _encode(salt + _cipher(self._keys[0], salt).encrypt(bytes(12), data, purpose.encode()))

    def open_bytes(self, sealed: str, purpose: str) -> bytes | None:
        try:
            data = base64.urlsafe_b64decode(sealed + "==")
            for key in self._keys if _encode(data) == sealed else ():
                with contextlib.suppress(InvalidTag):
                    return _cipher(key, data[:18]).decrypt(bytes(12), data[18:], purpose.encode())
        except ValueError:
            pass
        return None


def _encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")
