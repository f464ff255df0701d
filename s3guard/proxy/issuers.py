"""Talk to OpenID Connect issuers, and verify their tokens against their published keys.

Only an issuer that the configuration file lists is ever contacted, and redirects are not followed.
"""

import asyncio
import base64
import json
import logging
import ssl
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote_plus

from s3guard.auth.code_flow import Flow
from s3guard.config.fields import is_safe_url
from s3guard.config.schema import IssuerConfig
from s3guard.s3.errors import S3Error
from s3guard.secret import Secret

log = logging.getLogger("s3guard")

FRESH_SECONDS = 300  # how soon a key that the issuer has withdrawn stops working
USABLE_SECONDS = 3600  # how long known keys serve while the issuer is away
RETRY_SECONDS = 1.0  # the least time between fetches, whatever tokens arrive
MAX_BYTES = 2**20
LEEWAY = 30
_ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)] + ["EdDSA"]


def _invalid(cause: str) -> S3Error:
    return S3Error("InvalidIdentityToken", f"The web identity token is not valid: {cause}.")


class _Unusable(Exception):
    """The issuer has answered, but not with what is needed."""


class Issuer:
    def __init__(self, config: IssuerConfig, tls: ssl.SSLContext | None, count_failure: Callable[[], None]) -> None:
        self.config = config
        self._tls, self._count_failure = tls, count_failure
        self._metadata: dict[str, Any] = {}
        self._keys: list[dict[str, Any]] = []
        self._fetched = self._tried = float("-inf")
        self._fetching = asyncio.Lock()

    async def keys(self, *, newer_than: float) -> list[dict[str, Any]]:
        asked = time.monotonic()
        if self._fetched <= newer_than:
            async with self._fetching:
                if self._tried < asked:  # otherwise a fetch has just ended while this call waited
                    await asyncio.sleep(max(0, self._tried + RETRY_SECONDS - time.monotonic()))
                    await self._fetch()
        if time.monotonic() - self._fetched > USABLE_SECONDS:
            raise S3Error("IDPCommunicationError", "The issuer's keys could not be fetched.")
        return self._keys

    async def _json(self, url: str, form: dict[str, str] | None = None, headers: dict[str, str] | None = None) -> Any:
        from aiohttp import ClientError, ClientSession, ClientTimeout

        if not isinstance(url, str) or not is_safe_url(url):
            raise _Unusable("its metadata names an address that is not behind https")
        headers = {"accept-encoding": "identity"} | (headers or {})
        try:
            async with (
                ClientSession(timeout=ClientTimeout(5), auto_decompress=False, headers=headers) as session,
                session.request(
                    "POST" if form else "GET", url, data=form, allow_redirects=False, ssl=self._tls or True
                ) as response,
            ):
                if response.status != 200:
                    raise _Unusable(f"{url} answered with status {response.status}")
                body = b""
                while len(body) < MAX_BYTES and (piece := await response.content.readany()):
                    body += piece
        except (ClientError, OSError, ValueError) as error:  # whose own text could quote the request's headers
            cause = getattr(error, "certificate_error", None) or getattr(error, "strerror", None)
            raise _Unusable(f"{url} cannot be read: {cause or type(error).__name__}") from None
        try:
            return json.loads(body)
        except (ValueError, RecursionError):
            raise _Unusable(f"{url} did not answer with JSON of at most {MAX_BYTES} bytes") from None

    async def _fetch(self) -> None:
        try:
            metadata = await self._json(self.config.url.rstrip("/") + "/.well-known/openid-configuration")
            if metadata["issuer"] != self.config.url or not is_safe_url(metadata["jwks_uri"]):
                raise _Unusable("its metadata names another issuer, or keys that are not behind https")
            self._keys = [dict(key) for key in (await self._json(metadata["jwks_uri"]))["keys"]]
            self._metadata, self._fetched = metadata, time.monotonic()
        except (_Unusable, ValueError, LookupError, TypeError) as error:
            self._count_failure()
            log.error(
                "cannot fetch the keys of %s: %r",
                self.config.url,
                str(error) if isinstance(error, _Unusable) else error,
            )
        self._tried = time.monotonic()

    async def _told(self, name: str) -> Any:
        await self.keys(newer_than=time.monotonic() - FRESH_SECONDS)
        return self._metadata.get(name)

    async def sign_in_page(self, flow: Flow, scope: str) -> str:
        if not isinstance(page := await self._told("authorization_endpoint"), str) or not is_safe_url(page):
            raise S3Error("IDPCommunicationError", "The issuer names no sign-in page that is behind https.")
        return flow.address(page, scope)

    async def redeem(self, flow: Flow, code: str, secret: Secret | None) -> str:
        """The ID token for a code. It is still to be verified."""
        form, headers, ways = flow.grant(code), {}, await self._told("token_endpoint_auth_methods_supported")
        if secret and isinstance(ways, list) and "client_secret_basic" not in ways:
            form["client_secret"] = secret.reveal()
        elif secret:
            pair = f"{quote_plus(flow.client_id)}:{quote_plus(secret.reveal())}"
            headers["authorization"] = "Basic " + base64.b64encode(pair.encode()).decode()
        try:
            return str((await self._json(await self._told("token_endpoint"), form, headers))["id_token"])
        except (_Unusable, LookupError, TypeError) as error:
            log.error("%s gave no ID token for a code: %r", self.config.url, str(error))
            raise S3Error("IDPCommunicationError", "The issuer did not confirm the sign-in. Try again.") from None


async def verified_claims(issuers: dict[str, Issuer], token: str) -> tuple[dict[str, Any], IssuerConfig]:
    """Checks all but the audience, which is for the role's account to say."""
    import jwt

    try:
        header, named = (
            jwt.get_unverified_header(token),
            jwt.decode(token, options={"verify_signature": False}).get("iss"),
        )
    except (jwt.PyJWTError, RecursionError):
        raise _invalid("it is not a JWT") from None
    if not isinstance(named, str) or (issuer := issuers.get(named)) is None:
        raise _invalid("its issuer is not among the oidc_issuers of the configuration file")
    if (algorithm := header.get("alg")) not in _ALGORITHMS:
        raise _invalid("it must be signed with a public-key algorithm")
    now = time.monotonic()
    for newer_than in (now - FRESH_SECONDS, now):  # the issuer may have a new key since the last fetch
        for key in await issuer.keys(newer_than=newer_than):
            if (
                header.get("kid") not in (None, key.get("kid"))
                or key.get("use", "sig") != "sig"
                or key.get("alg", algorithm) != algorithm
            ):
                continue
            try:
                claims = jwt.decode(
                    token,
                    jwt.PyJWK(key, algorithm),
                    [algorithm],
                    {"require": ["exp", "iss", "sub", "aud"], "verify_aud": False},
                    issuer=named,
                    leeway=LEEWAY,
                )
            except (jwt.InvalidSignatureError, jwt.PyJWKError, jwt.InvalidKeyError):
                continue
            except jwt.ExpiredSignatureError:
                raise S3Error("ExpiredTokenException", "The web identity token has expired.") from None
            except (jwt.PyJWTError, TypeError, OverflowError) as error:
                raise _invalid(type(error).__name__) from None
            if float(claims["exp"]) < time.time():  # the leeway is for an issuer whose clock is ahead, and not for this
                raise S3Error("ExpiredTokenException", "The web identity token has expired.")
            return claims, issuer.config
    raise _invalid("no key of its issuer matches its signature")
