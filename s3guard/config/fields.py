"""The kinds of value that the configuration file holds."""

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


def matching(pattern: str, expected: str) -> AfterValidator:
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


def one_or_more(value: object) -> object:
    if value == []:
        raise ValueError("the list is empty")
    return value if isinstance(value, list) else [value]


def _of_one_backend(urls: list[str]) -> list[str]:
    if len({urlsplit(url).scheme for url in urls}) > 1:
        raise ValueError("use https for all addresses, or for none")
    if len({url.lower() for url in urls}) < len(urls):
        raise ValueError("an address is listed twice")
    return urls


_SecretInput = str | int | dict[Literal["env", "file"], str]

Listen = Annotated[Address, PlainValidator(parse_address, json_schema_input_type=str)]
FilePath = Annotated[Path, PlainValidator(_path, json_schema_input_type=str)]
SecretSource = Annotated[Secret, PlainValidator(_secret, json_schema_input_type=_SecretInput)]
Name = Annotated[str, matching(r"[\w+=,.@-]{1,128}", "a name of letters, digits and +=,.@_-")]
KeyId = Annotated[str, matching(r"[A-Za-z0-9+=.@_~-]{1,128}", "an access key of letters, digits and +=.@_~-")]
Region = Annotated[str, matching(r"[A-Za-z0-9_.-]{1,64}", "a region such as us-east-1")]
Seconds = Annotated[float, Field(gt=0, le=10**7, allow_inf_nan=False)]
Rate = Annotated[float, Field(gt=0, allow_inf_nan=False)] | None
PolicySource = Annotated[Any, Field(json_schema_extra={"type": ["object", "string"]})]


Moment = Annotated[float, PlainValidator(_moment, json_schema_input_type=str)]
Endpoint = Annotated[str, AfterValidator(parse_endpoint)]
Endpoints = Annotated[list[Endpoint], BeforeValidator(one_or_more, str | list[str]), AfterValidator(_of_one_backend)]
IssuerUrl = Annotated[str, AfterValidator(_issuer)]
Workers = Annotated[int, PlainValidator(_workers, json_schema_input_type=int | Literal["auto"])]
StateAddress = Annotated[SecretSource, AfterValidator(_state)]
StateKey = Annotated[SecretSource, AfterValidator(_long_enough)]
StateKeys = Annotated[list[StateKey], BeforeValidator(one_or_more, _SecretInput | list[_SecretInput])]
Range = Annotated[Network, PlainValidator(_network, json_schema_input_type=str)]


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_default(cls, value: object) -> object:
        if isinstance(value, dict):
            return {key: item for key, item in value.items() if item is not None or key not in cls.model_fields}
        return {} if value is None else value
