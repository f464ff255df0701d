"""Signing in with a password or a token, for STS and the console. Failures are counted in one place."""

import logging
import math
from typing import Any

from s3guard.config.schema import IssuerConfig
from s3guard.directory.connection import DirectoryError
from s3guard.identity.entities import User
from s3guard.proxy.commit.point import CommitPoint
from s3guard.proxy.issuers import verified_claims
from s3guard.s3.errors import S3Error, access_denied
from s3guard.secret import Secret

log = logging.getLogger("s3guard")

# Failed sign-ins: seconds until another is allowed, and how many may come at once.
_BY_ADDRESS, _BY_NAME = (30, 10), (10, 30)


class Attempt:
    """Raises if there have been too many failures."""

    def __init__(self, point: CommitPoint, name: str) -> None:
        self._rates = point.services.lasting.rates
        self._limits = {
            f"sign-in from {point.record.circumstances.source_ip}": _BY_ADDRESS,
            f"sign-in as {name}": _BY_NAME,
        }
        if wait := max(self._rates.wait(name, *limit, take=False) for name, limit in self._limits.items()):
            error = S3Error(
                "SlowDown", f"Too many failed sign-ins. Try again in {math.ceil(wait)} seconds.", status=429
            )
            error.headers["retry-after"] = str(math.ceil(wait))
            raise error

    def failed(self, message: str) -> S3Error:
        for name, limit in self._limits.items():
            self._rates.wait(name, *limit)
        return access_denied(message)


def _account_and_name(point: CommitPoint, typed: str) -> tuple[str, str]:
    """The account is never guessed, since that could send a password to another tenant's directory."""
    directories, snapshot = point.services.passwords, point.snapshot
    prefix, slash, name = typed.rpartition("/")
    if not directories:
        raise S3Error("InvalidParameterValue", "No account here has a directory.")
    if not slash and len(directories) > 1:
        raise S3Error("InvalidParameterValue", "Several accounts have a directory: write the name as ACCOUNT/NAME.")
    named = (account for account in directories if not slash or prefix in (account, snapshot.account_name(account)))
    return next(named, ""), name


async def directory_user(point: CommitPoint, typed: str, password: Secret) -> User:
    """The user whose password this is."""
    wrong, (account, name) = (
        "This name and password do not match, or the user is disabled.",
        _account_and_name(point, typed),
    )
    counted, services = f"{account}/{name.lower()}", point.services
    if not account or not password.reveal():
        raise Attempt(point, counted).failed(wrong)
    user = point.snapshot.get(User, account, name)
    user = user if user and user.dn and user.is_usable else None
    async with services.passwords[account].turns:  # so that guesses sent together are counted too
        attempt = Attempt(point, counted)
        try:
            right = await services.passwords[account].is_right(user, password)
        except DirectoryError as error:
            log.error("cannot check a password in the directory of %s: %s", point.snapshot.account_name(account), error)
            raise S3Error("ServiceUnavailable", "The directory cannot be reached. Try again.") from None
        if user is None or not right:
            raise attempt.failed(wrong)
    await point.catch_up()
    if point.services.settings.directories.get(account) != services.settings.directories[account]:
        raise S3Error("ServiceUnavailable", "The directory's settings changed during the request. Try again.")
    return user


async def current_claims(point: CommitPoint, token: str) -> tuple[dict[str, Any], IssuerConfig]:
    """Fetching keys takes time, in which a reload may change the issuers."""
    while True:
        services = point.services
        found = await verified_claims(services.issuers, token)
        await point.catch_up()
        if services is point.services:
            return found
