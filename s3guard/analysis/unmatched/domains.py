"""The values that each condition key can have."""

import re
from functools import lru_cache
from typing import NamedTuple

from s3guard.analysis.unmatched.scope import Scope, Setting
from s3guard.auth import sigv2, sigv4
from s3guard.policy.shapes import BUCKET_NAME, Shape
from s3guard.s3 import headers as h

ALWAYS_PRESENT = frozenset(
    {
        "aws:currenttime",
        "aws:epochtime",
        "aws:securetransport",
        "aws:sourceip",
        "aws:requestedregion",
        "aws:viaawsservice",
    }
)
LISTS = ("s3:requestobjecttagkeys", "aws:tagkeys", "sts:transitivetagkeys", "s3:x-amz-copy-source")
_YEAR_10000 = 253_402_300_800
_LONGEST_SESSION = 36 * 3600


class Domain(NamedTuple):
    shape: Shape
    words: str  # completes "it is ..."
    choices: tuple[str, ...] = ()  # all of its values, if they are few


def one_of(*choices: str) -> Domain:
    words = (
        f"always {choices[0]}"
        if len(choices) == 1
        else f"one of {', '.join(choices[:9])}{', ...' * (len(choices) > 9)}"
    )
    return Domain(Shape("|".join(map(re.escape, choices))), words, choices)


def _of_headers() -> dict[str, Domain]:
    domains = {}
    for key in ("acl", "metadata-directive", "object-ownership", "server-side-encryption"):
        domains[f"s3:x-amz-{key}"] = one_of(*h.FORMS[f"x-amz-{key}"].pattern.split("|"))
    for key in ("object-lock-mode", "object-lock-legal-hold"):
        domains[f"s3:{key}"] = one_of(*h.FORMS[f"x-amz-{key}"].pattern.split("|"))
    for key, example in (("storage-class", "STANDARD_IA"), ("server-side-encryption-customer-algorithm", "AES256")):
        domains[f"s3:x-amz-{key}"] = Domain(Shape(h.FORMS[f"x-amz-{key}"].pattern), f"in capitals, such as {example}")
    return domains


_ACCOUNT = Domain(Shape("[0-9]+"), "an account id")
_ON_A_WRITE = Domain(Shape(r"\*"), "* or absent on a write", ("*",))
_CALLERS = ("root", "user/.+", "federated-user/.+", "role/.+")
_DOMAINS = _of_headers() | {
    "aws:securetransport": one_of("true", "false"),
    "s3:objectcreationoperation": one_of("true", "false"),
    "aws:viaawsservice": one_of("false"),
    "aws:principalisawsservice": one_of("false"),
    "aws:multifactorauthpresent": one_of("false"),
    "aws:principaltype": one_of("Account", "User", "FederatedUser", "AssumedRole", "Anonymous"),
    "s3:authtype": one_of("REST-HEADER", "REST-QUERY-STRING", "POST"),
    "s3:signatureversion": one_of(sigv2.VERSION, sigv4.ALGORITHM),
    # The listener refuses the first two. A Deny on them is a common and harmless safeguard.
    "s3:tlsversion": one_of("1.0", "1.1", "1.2", "1.3"),
    "aws:resourceaccount": _ACCOUNT,
    "s3:resourceaccount": _ACCOUNT,
    "aws:principalaccount": Domain(Shape("[0-9]+|anonymous"), "an account id"),
    "aws:principalarn": Domain(
        Shape("|".join(f"arn:aws:iam::[0-9]+:{caller}" for caller in _CALLERS)),
        "the ARN of a root, a user or a role, and for a session that of its role",
    ),
    "aws:federatedprovider": Domain(Shape("arn:aws:iam::[0-9]+:oidc-provider/.+"), "a provider's ARN"),
    "aws:username": Domain(Shape("[^/]+|federated-user/.+"), "a name, with no path"),
    "aws:userid": Domain(
        Shape("[^A-Z:/]+|[^A-Z:/]+:[^:/]+"), "a user's uuid in lower case, an account id, or ROLE-UUID:SESSION"
    ),
    "aws:sourceip": Domain(Shape("[0-9a-f.:]+"), "one address"),
    "s3:max-keys": Domain(Shape("[0-9]+"), "a whole number"),
    "s3:signatureage": Domain(Shape("[0-9]+"), "a number of milliseconds"),
    "s3:x-amz-content-sha256": Domain(
        Shape("[0-9a-fA-F]+|UNSIGNED-PAYLOAD|STREAMING-.+"), "a hash, UNSIGNED-PAYLOAD or a STREAMING- form"
    ),
    "s3:x-amz-copy-source": Domain(Shape(f"{BUCKET_NAME}/.+|/{BUCKET_NAME}/.+"), "BUCKET/KEY"),
}


@lru_cache(maxsize=64)
def _accounts(accounts: tuple[str, ...], anonymous: bool) -> Domain:
    return one_of(*accounts, *["anonymous"] * anonymous)


def domain_of(key: str, scope: Scope) -> Domain | None:
    """None if it can be any text."""
    setting = scope.setting
    if key == "s3:if-none-match" and not any(action.name.startswith("s3:Get") for action in scope.live):
        return _ON_A_WRITE
    if setting.accounts and key in ("aws:principalaccount", "aws:resourceaccount", "s3:resourceaccount"):
        return _accounts(setting.accounts, key == "aws:principalaccount")
    return _DOMAINS.get(key)


def known_choices(key: str) -> tuple[str, ...]:
    return _DOMAINS[key].choices if key in _DOMAINS else ()


def bounds_of(key: str, setting: Setting) -> tuple[float, float] | None:
    """The least and the greatest value of a number, or of a time in seconds."""
    now = int(setting.now or 0)
    return {
        "aws:currenttime": (now, _YEAR_10000),
        "aws:epochtime": (now, _YEAR_10000),
        "aws:tokenissuetime": (max(now - _LONGEST_SESSION, 0), _YEAR_10000),
        "s3:object-lock-retain-until-date": (0, _YEAR_10000),
        "s3:object-lock-remaining-retention-days": (-(10**7), 10**7),
        "s3:max-keys": (0, 2**31 - 1),
        "s3:signatureage": (0, 10**15),
    }.get(key)
