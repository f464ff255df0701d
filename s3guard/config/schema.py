"""The shape of the configuration file. The descriptions here are also its reference manual."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, cast
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from s3guard.backend.recognition import PROFILES
from s3guard.config.files import Files
from s3guard.policy.conditions import read_date
from s3guard.secret import Secret

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(value: object) -> Address:
    match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]*)):([0-9]{1,5})", value) if isinstance(value, str) else None
    if not match or int(match[3]) > 65535:
        raise ValueError('expected HOST:PORT, such as 127.0.0.1:9000 or "[::1]:9000"')
    return Address(match[1] or match[2] or "0.0.0.0", int(match[3]))


def _files(info: ValidationInfo) -> Files:
    return cast("dict[str, Files]", info.context)["files"]


def _path(value: object, info: ValidationInfo) -> Path:
    return _files(info).resolve(value)


def _workers(value: object) -> int:
    if value == "auto":
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(value, str) or not re.fullmatch(r"[1-9][0-9]{0,2}", value):
        raise ValueError("expected auto, or a number from 1 to 999")
    return int(value)


def _secret(value: object, info: ValidationInfo) -> Secret:
    match value:
        case str():
            text = value
        case {"env": str(name), **rest} if not rest:
            if name not in os.environ:
                if (info.context or {}).get("offline"):
                    return Secret(os.urandom(24).hex())  # commands that only decide need no secrets
                shown = name if re.fullmatch(r"[A-Z_][A-Z0-9_]*", name) else "named here"
                raise ValueError(f"the environment variable {shown} is not set")
            text = os.environ[name]
        case {"file": str(name), **rest} if not rest:
            text = _files(info).read_secret(_path(name, info))
        case _:
            raise ValueError("expected text, {env: NAME} or {file: PATH}")
    if not text or not text.isprintable():
        raise ValueError("the secret is empty, or holds a line break or another character that cannot be typed")
    return Secret(text)


def parse_endpoint(value: str) -> str:
    try:
        url = urlsplit(value)
        valid = url.scheme in ("http", "https") and url.hostname and url.port != 0 and value.isascii()
    except ValueError:
        valid = False
    if not valid or url.username is not None or url.path.strip("/") or url.query or url.fragment or " " in value:
        raise ValueError("expected http://HOST:PORT or https://HOST:PORT, with no path and no credentials")
    return value.rstrip("/")


def is_safe_url(url: str) -> bool:
    return bool(re.fullmatch(r"(https://[\w.\[\]:-]+|http://(127\.0\.0\.1|localhost|\[::1\])(:[0-9]+)?)(/\S*)?", url))


def _issuer(url: str) -> str:
    if not is_safe_url(url):
        raise ValueError("expected an https URL, or an http one on loopback")
    return url


def _state(state: Secret) -> Secret:
    if "://" in state.reveal() and not state.reveal().startswith(("postgresql://", "postgres://")):
        raise ValueError("expected a folder, or postgresql://...")
    return state


def _long_enough(key: Secret) -> Secret:
    if len(key.reveal()) < 32:
        raise ValueError("expected 32 or more characters")
    return key


def _matching(pattern: str, expected: str) -> AfterValidator:
    def check(value: str) -> str:
        if not re.fullmatch(pattern, value):
            raise ValueError(f"expected {expected}")
        return value

    return AfterValidator(check)


def _moment(value: object) -> float:
    if not isinstance(value, str) or not re.match("[0-9]{4}-[0-9]{2}-[0-9]{2}", value):
        raise ValueError("expected a time such as 2030-01-31T12:00:00Z")
    return read_date(value)


def _network(value: object) -> Network:
    try:
        return ipaddress.ip_network(str(value), strict=False)
    except ValueError:
        raise ValueError("expected an IP address or a range such as 192.0.2.0/24") from None


Listen = Annotated[Address, PlainValidator(parse_address, json_schema_input_type=str)]
FilePath = Annotated[Path, PlainValidator(_path, json_schema_input_type=str)]
SecretSource = Annotated[
    Secret, PlainValidator(_secret, json_schema_input_type=str | int | dict[Literal["env", "file"], str])
]
Name = Annotated[str, _matching(r"[\w+=,.@-]{1,128}", "a name of letters, digits and +=,.@_-")]
KeyId = Annotated[str, _matching(r"[A-Za-z0-9+=.@_~-]{1,128}", "an access key of letters, digits and +=.@_~-")]
Region = Annotated[str, _matching(r"[A-Za-z0-9_.-]{1,64}", "a region such as us-east-1")]
Seconds = Annotated[float, Field(gt=0, le=10**7, allow_inf_nan=False)]
Rate = Annotated[float, Field(gt=0, allow_inf_nan=False)] | None
PolicySource = Annotated[Any, Field(json_schema_extra={"type": ["object", "string"]})]


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_default(cls, value: object) -> object:
        if isinstance(value, dict):
            return {key: item for key, item in value.items() if item is not None or key not in cls.model_fields}
        return {} if value is None else value


class KeyConfig(Model):
    access_key: KeyId
    """Unique in the file."""
    secret_key: SecretSource
    """A secret."""
    policy: PolicySource = None
    """A policy that narrows what this key, and its sessions, may do."""
    expires: Annotated[float, PlainValidator(_moment, json_schema_input_type=str)] | None = None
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
    uuid: Annotated[str, _matching(r"[\w-]{1,128}", "a uuid")] | None = None
    """For `user-uuid/` and `aws:userid`. Derived from the name when absent, so set a new one when a name is reused."""
    rate_limit: Rate = None
    """Takes the place of `limits.user_rate`."""
    enabled: bool = True
    """When false, the user's keys are refused."""


class BucketConfig(Model):
    policy: PolicySource = None
    """A policy. It then cannot be changed through the S3 API."""


class AccountConfig(Model):
    id: Annotated[str, _matching(r"[0-9]{1,32}", "digits, such as 111111111111")] | None = None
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
    targets: list[Annotated[str, _matching(r"(arn|urn):\S+", "an ARN such as arn:minio:sqs::jobs:webhook")]] = []
    """Queues, topics and remote buckets that the backend is set up for, and that this account's buckets may name."""


class BackendConfig(Model):
    endpoint: Annotated[str, AfterValidator(parse_endpoint)]
    """The backend's URL. Requests to it are path-style."""
    access_key: SecretSource
    """The privileged key's id, written like a secret."""
    secret_key: SecretSource
    """A secret."""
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


class AuditConfig(Model):
    path: Annotated[str, _matching(r"[^\0]+", "a path")]
    """A file, or `stdout`. `audit: stdout` says the same."""
    on_failure: Literal["continue", "refuse"] = "continue"
    """What happens to requests while the log cannot be written."""


class IssuerConfig(Model):
    url: Annotated[str, AfterValidator(_issuer)]
    """Exactly as in its tokens' `iss`. HTTPS, or HTTP on loopback."""
    user_claim: str | None = None
    """The claim that makes the caller a `federated-user/`. Choose one that users cannot set themselves."""
    groups_claim: str | None = None
    """The claim that lists the caller's `federated-group/` names."""
    ca: FilePath | None = None
    """A PEM file with the authority of the issuer's certificate."""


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
    domains: list[Annotated[str, _matching(r"[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*", "a host name, with no port")]] = []
    """With `s3.example.com` here, the host `logs.s3.example.com` means the bucket `logs`."""
    trusted_proxies: list[Annotated[Network, PlainValidator(_network, json_schema_input_type=str)]] = []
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
    workers: Annotated[int, PlainValidator(_workers, json_schema_input_type=int | Literal["auto"])] = 1
    """Processes that share the port, or `auto` for one for each core."""
    drain_time: Seconds = 120
    """Seconds that transfers in flight get to finish after SIGTERM."""
    state: Annotated[SecretSource, AfterValidator(_state)] = Secret("./state")
    """A folder for SQLite, `./state` when absent; or `postgresql://...` for several hosts. Written like a secret."""
    max_staleness: Annotated[Seconds, Field(ge=1)] = 30
    """Seconds that a worker goes on serving from its snapshot while it cannot read the state."""
    limits: LimitsConfig = LimitsConfig()
    """Bounds on what clients can use."""
    state_key: Annotated[SecretSource, AfterValidator(_long_enough)] | None = None
    """A secret of 32 or more characters that seals stored secrets and session tokens. Made in the `state` folder
    when absent; required with PostgreSQL."""
