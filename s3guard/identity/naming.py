"""Ids and keys, fresh or derived from a name, in the shapes that AWS's have."""

import hashlib
import secrets
import string
import uuid


def _random(alphabet: str, length: int) -> str:
    return "".join(secrets.choice(alphabet) for _ in range(length))


def new_account_id() -> str:
    return _random("123456789", 1) + _random(string.digits, 11)


def new_access_key(prefix: str = "SGAK") -> str:
    return prefix + _random(string.ascii_uppercase + "234567", 16)


def new_uuid() -> str:
    return str(uuid.uuid4())


def new_secret_key() -> str:
    return _random(string.ascii_letters + string.digits, 40)


def derived_account_id(name: str) -> str:
    return f"{int.from_bytes(hashlib.sha256(name.encode()).digest()) % 10**12:012}"


def derived_uuid(account: str, kind: str, name: str) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_URL, f"arn:aws:iam::{account}:{kind}/{name}"))
