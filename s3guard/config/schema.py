"""The shape of the configuration file. The descriptions here are also its reference manual."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from s3guard.backend.recognition import PROFILES
from s3guard.config.directory import DirectoryConfig
from s3guard.config.fields import (
    Address,
    Endpoint,
    Endpoints,
    FilePath,
    IssuerUrl,
    KeyId,
    Listen,
    Model,
    Moment,
    Name,
    PolicySource,
    Range,
    Rate,
    Region,
    Seconds,
    SecretSource,
    StateAddress,
    StateKeys,
    Workers,
    matching,
)
from s3guard.secret import Secret


class KeyConfig(Model):
    access_key: KeyId
    """Unique in the file."""
    secret_key: SecretSource
    """A secret."""
    policy: PolicySource = None
    """A policy that narrows what this key, and its sessions, may do."""
    expires: Moment | None = None
    """A time such as 2030-01-31T12:00:00Z, from which the key is refused."""
    description: str | None = None
    """Shown when keys are listed."""


class RootConfig(Model):
    keys: list[KeyConfig] = []
    """The root's access keys."""


class GroupConfig(Model):
    policies: list[str] = []
    """Names from the account's `policies`, or `no-access`, `read-only`, `full-access`."""
    federated: bool = False
    """Its ARN has `federated-group/` in place of `group/`."""


class UserConfig(Model):
    groups: list[str] = []
    """Names from the account's `groups`."""
    policies: list[str] = []
    """As for a group."""
    permissions_boundary: str | None = None
    """The name of a policy that limits what the user can be allowed."""
    tags: dict[str, str] = {}
    """Read by `aws:PrincipalTag/<key>`."""
    keys: list[KeyConfig] = []
    """The user's access keys."""
    federated: bool = False
    """Its ARN has `federated-user/` in place of `user/`."""
    uuid: Annotated[str, matching(r"[\w-]{1,128}", "a uuid")] | None = None
    """For `user-uuid/` and `aws:userid`. Derived from the name when absent, so set a new one when a name is reused."""
    rate_limit: Rate = None
    """Takes the place of `limits.user_rate`."""
    enabled: bool = True
    """When false, the user's keys are refused."""


class BucketConfig(Model):
    policy: PolicySource = None
    """A policy. It then cannot be changed through the S3 API."""


class AccountConfig(Model):
    id: Annotated[str, matching(r"[0-9]{1,32}", "digits, such as 111111111111")] | None = None
    """Buckets belong to this id, so keep it. Derived from the name when absent."""
    email: str | None = None
    """Lets an ACL name this account by an address."""
    rate_limit: Rate = None
    """Takes the place of `limits.account_rate`."""
    root: RootConfig = RootConfig()
    """The identity that is allowed everything in its account."""
    policy: PolicySource = None
    """The account policy: `admin:` statements, each with a Principal."""
    policies: dict[Name, PolicySource] = {}
    """Identity policies, by name."""
    groups: dict[Name, GroupConfig] = {}
    """Groups, by name."""
    users: dict[Name, UserConfig] = {}
    """Users, by name."""
    buckets: dict[str, BucketConfig] = {}
    """Buckets that this account owns. Declaring one does not create it."""
    targets: list[Annotated[str, matching(r"(arn|urn):\S+", "an ARN such as arn:minio:sqs::jobs:webhook")]] = []
    """Queues, topics and remote buckets that the backend is set up for, and that this account's buckets may name."""
    directory: DirectoryConfig | None = None
    """LDAP or Active Directory: the account's [federated users and groups](directory.md)."""


class BackendConfig(Model):
    endpoint: Endpoints
    """The backend's URL, or a list of [several addresses](operations.md#several-addresses) of one. Path-style."""
    access_key: SecretSource | None = None
    """The privileged key's id, written like a secret. Required without `credential_chain`."""
    secret_key: SecretSource | None = None
    """A secret. Required without `credential_chain`."""
    credential_chain: bool = False
    """Take the key from [botocore's credential chain](operations.md#the-backends-key), and keep it fresh."""
    region: Region = "us-east-1"
    """The region that the backend expects in signatures."""
    ca: FilePath | None = None
    """A PEM file with the authority of the backend's certificate. The system's authorities are used when absent."""
    profile: Literal[("auto", *PROFILES)] = "auto"  # type: ignore[valid-type]
    """Which [kind](backends.md) it is. `auto` tells from its replies."""
    timeout: Seconds = 300
    """Seconds that the backend may stay silent before the client gets 504."""
    conditional_writes: bool = True
    """Whether guarded writes also carry `If-None-Match`. Turn it off for a backend that rejects the header."""
    settle_time: Seconds = 900
    """Seconds after which a write with no known outcome is taken to have failed. Keep it above the longest copy."""

    @model_validator(mode="after")
    def _has_one_key(self) -> Self:
        for name in ("access_key", "secret_key"):
            if self.credential_chain and getattr(self, name):
                raise ValueError(f"give {name} or credential_chain, not both")
            if not (self.credential_chain or getattr(self, name)):
                raise ValueError(f"{name} is missing")
        return self


class TlsConfig(Model):
    cert: FilePath
    """A PEM file with the certificate and its chain."""
    key: FilePath
    """A PEM file with its key."""


class LimitsConfig(Model):
    header_time: Seconds = 30
    """Seconds for a TLS handshake, and for a request's head."""
    idle_time: Seconds = 60
    """Seconds in which a client must send some of its body, or read some of its reply."""
    connections: Annotated[int, Field(gt=0)] = 10_000
    """Client connections of one worker."""
    buffered_bytes: Annotated[int, Field(gt=0)] = 64 * 2**20
    """Request bodies that one worker holds whole, beyond the first 64 KiB of each."""
    account_rate: Rate = None
    """Requests a second for each account, on one host."""
    user_rate: Rate = None
    """Requests a second for each user, role and root, on one host."""


class OpsConfig(Model):
    listen: Listen
    """Where to serve it. Health and metrics take no sign-in, so keep it off public networks."""
    tls: TlsConfig | None = None
    """Serve it over HTTPS."""
    url: Endpoint | None = None
    """The console's address as browsers see it, to which an issuer sends them back. Taken from Host when absent."""


class AuditConfig(Model):
    path: Annotated[str, matching(r"[^\0]+", "a path")]
    """A file, or `stdout`. `audit: stdout` says the same."""
    on_failure: Literal["continue", "refuse"] = "continue"
    """What happens to requests while the log cannot be written."""


class SignInConfig(Model):
    account: str
    """The account whose federated users and groups these people are."""
    client_id: Annotated[str, matching(r"\S{1,255}", "a client id")]
    """The console's client at the issuer, whose redirect address is the console's with `/sso/callback`."""
    client_secret: SecretSource | None = None
    """A secret, unless that client is public."""
    login_client_id: Annotated[str, matching(r"\S{1,255}", "a client id")] | None = None
    """Another, public client for `s3guard login`, whose redirect address is `http://127.0.0.1/callback` on any port."""
    scope: Annotated[str, matching(r"(\S+ )*openid( \S+)*", "words, one of which is openid")] = "openid profile"
    """What the console asks for. The ID token must have the user's and the groups' claims."""

    @property
    def clients(self) -> list[str]:
        return [self.client_id, *filter(None, [self.login_client_id])]


class IssuerConfig(Model):
    url: IssuerUrl
    """Exactly as in its tokens' `iss`. HTTPS, or HTTP on loopback."""
    user_claim: str | None = None
    """The claim that makes the caller a `federated-user/`: one name, with no space or slash. Choose one that users
    cannot set themselves."""
    groups_claim: str | None = None
    """The claim that lists the caller's `federated-group/` names."""
    ca: FilePath | None = None
    """A PEM file with the authority of the issuer's certificate."""
    sign_in: SignInConfig | None = None
    """Lets its people [sign in](directory.md#single-sign-on) as themselves, with no role. Needs `user_claim`."""

    @model_validator(mode="after")
    def _knows_names(self) -> Self:
        if self.sign_in and not self.user_claim:
            raise ValueError("sign_in needs user_claim")
        return self


class AccessConfig(Model):
    """The part of the file that decisions depend on."""

    accounts: dict[Name, AccountConfig]
    """Accounts, by name."""
    dialect: Literal["storagegrid", "aws"] = "storagegrid"
    """Whose rules decide where the two differ."""
    region: Region = "us-east-1"
    """Reported to clients. Any region in a signature is accepted."""
    guardrails: list[PolicySource] = []
    """Deny-only policies that bind everyone, roots included."""
    prevent_client_modification: bool = False
    """Denies `s3:PutOverwriteObject` and `s3:DeleteBucket` to everyone."""
    oidc_issuers: list[IssuerConfig] = []
    """The only issuers that accounts may register, and that s3guard will contact."""
    unowned_buckets: str | None = None
    """The account that owns buckets made directly on the backend. Default: the only account, else nobody."""
    list_buckets: Literal["account", "reachable"] = "account"
    """With `reachable`, ListBuckets needs no Allow, and shows the buckets in which the caller may do something."""


class Config(AccessConfig):
    backend: BackendConfig
    """The backend behind s3guard."""
    listen: Listen = Address("127.0.0.1", 9000)
    """Where to serve S3."""
    public_url: Endpoint | None = None
    """S3's address as clients see it, for the console's set-up lines. The console's host with this port when absent."""
    domains: list[Annotated[str, matching(r"[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*", "a host name, with no port")]] = []
    """With `s3.example.com` here, the host `logs.s3.example.com` means the bucket `logs`."""
    trusted_proxies: list[Range] = []
    """Addresses or ranges whose `X-Forwarded-For` and `X-Forwarded-Proto` count. They must set both themselves."""
    signature_v2: bool = True
    """Whether Signature Version 2 is accepted. boto3 presigns with it by default."""
    acls: bool = False
    """Whether new buckets honour ACLs."""
    keep_alive_after: Seconds = 10
    """Seconds after which a copy or completion is answered with 200 and then white space, until its result is there."""
    tls: TlsConfig | None = None
    """Serve HTTPS in place of HTTP."""
    ops: OpsConfig | None = None
    """A listener for health, metrics and the console. Off when absent."""
    audit: Annotated[
        AuditConfig | None,
        BeforeValidator(lambda v: {"path": v} if v == "stdout" else v, AuditConfig | Literal["stdout"] | None),
    ] = None
    """A JSON line for every request. Off when absent."""
    workers: Workers = 1
    """Processes that share the port, or `auto` for one for each core."""
    drain_time: Seconds = 120
    """Seconds that transfers in flight get to finish after SIGTERM."""
    state: StateAddress = Secret("./state")
    """A folder for SQLite, `./state` when absent; or `postgresql://...` for several hosts. Written like a secret."""
    max_staleness: Annotated[Seconds, Field(ge=1)] = 30
    """Seconds that a worker goes on serving from its snapshot while it cannot read the state."""
    limits: LimitsConfig = LimitsConfig()
    """Bounds on what clients can use."""
    state_key: StateKeys | None = None
    """A secret of 32 or more characters that seals stored secrets and session tokens. Made in the `state` folder
    when absent; required with PostgreSQL. In a list, the first seals and all open:
    see [replacing it](operations.md#replacing-state_key)."""
