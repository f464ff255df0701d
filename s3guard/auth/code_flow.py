"""OpenID Connect's code flow, as a client: what the console and `s3guard login` both send and check."""

import base64
import hashlib
import hmac
import secrets
from typing import NamedTuple
from urllib.parse import urlencode


class Flow(NamedTuple):
    client_id: str
    redirect_uri: str
    state: str
    nonce: str
    verifier: str

    @classmethod
    def begin(cls, client_id: str, redirect_uri: str) -> "Flow":
        return cls(client_id, redirect_uri, *(secrets.token_urlsafe(32) for _ in range(3)))

    def __repr__(self) -> str:
        return "Flow(...)"

    def address(self, authorization_endpoint: str, scope: str) -> str:
        challenge = base64.urlsafe_b64encode(hashlib.sha256(self.verifier.encode()).digest()).decode().rstrip("=")
        query = {"response_type": "code", "client_id": self.client_id, "redirect_uri": self.redirect_uri}
        query |= {"scope": scope, "state": self.state, "nonce": self.nonce}
        query |= {"code_challenge": challenge, "code_challenge_method": "S256"}
        return authorization_endpoint + ("&" if "?" in authorization_endpoint else "?") + urlencode(query)

    def is_answered_by(self, query: dict[str, str], issuer: str) -> bool:
        return _same(self.state, query.get("state")) and query.get("iss", issuer) == issuer

    def grant(self, code: str) -> dict[str, str]:
        named = {"client_id": self.client_id, "redirect_uri": self.redirect_uri, "code_verifier": self.verifier}
        return {"grant_type": "authorization_code", "code": code} | named

    def has_made(self, claims: dict[str, object]) -> bool:
        return _same(self.nonce, claims.get("nonce"))


def _same(ours: str, theirs: object) -> bool:
    return isinstance(theirs, str) and theirs.isascii() and hmac.compare_digest(ours, theirs)
