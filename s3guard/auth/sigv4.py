"""Signature Version 4, as small steps that serve both to verify clients and to sign for the backend."""

import hashlib
import hmac
from functools import lru_cache

from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.hmac import HMAC

from s3guard.s3.fields import wire_bytes
from s3guard.secret import Secret

ALGORITHM = "AWS4-HMAC-SHA256"
UNSIGNED = "UNSIGNED-PAYLOAD"
TAB = "\t"
EMPTY_HASH = hashlib.sha256().hexdigest()


class SigningKey:
    """The key of one secret for one day, region and service."""

    __slots__ = ("_mac", "scope")

    def __init__(self, secret: Secret, scope: str) -> None:
        key = b"AWS4" + secret.reveal().encode()
        for part in scope.split("/"):
            key = hmac.digest(key, wire_bytes(part), "sha256")
        self._mac = HMAC(key, SHA256())  # which copies in half the time of the standard library's
        self.scope = scope

    def sign(self, text: str) -> str:
        mac = self._mac.copy()
        mac.update(wire_bytes(text))
        return mac.finalize().hex()

    def sign_request(self, timestamp: str, canonical: str) -> str:
        digest = hashlib.sha256(wire_bytes(canonical)).hexdigest()
        return self.sign(f"{ALGORITHM}\n{timestamp}\n{self.scope}\n{digest}")


signing_key = lru_cache(maxsize=16384)(SigningKey)


def fold(value: str) -> str:
    """A header's value as it is signed. Only ASCII white space counts."""
    return " ".join(filter(None, value.replace("\t", " ").split(" ")))


def canonical_request(method: str, path: str, query: str, headers: dict[str, str], names: list[str], body: str) -> str:
    lines = ""
    for name in names:
        value = headers.get(name, "")
        lines += f"{name}:{fold(value) if ' ' in value or TAB in value else value}\n"
    return f"{method}\n{path}\n{query}\n{lines}\n{';'.join(names)}\n{body}"


def same_signature(ours: str, theirs: str) -> bool:
    return theirs.isascii() and hmac.compare_digest(ours, theirs)
