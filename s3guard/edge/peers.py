"""Where a request really comes from. Only a trusted proxy's word counts."""

import ipaddress
import re
from collections.abc import Sequence
from functools import lru_cache

from aiohttp import web

from s3guard.access.context import Circumstances
from s3guard.config.fields import Network
from s3guard.s3.errors import invalid_argument


@lru_cache(maxsize=4096)
def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    with_port = re.fullmatch(r"\[(.+)\](?::[0-9]+)?|([0-9.]+):[0-9]+", text)
    address = ipaddress.ip_address(((with_port[1] or with_port[2]) if with_port else text).partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address


def _is_trusted(text: str, trusted: Sequence[Network]) -> bool:
    return any(_address(text) in network for network in trusted)


def describe_peer(http: web.BaseRequest, trusted: Sequence[Network], circumstances: Circumstances) -> None:
    protocol = http.protocol
    source = protocol.peername[0] if protocol.peername else "::"
    circumstances.source_ip = str(_address(source)) if ":" in source else source
    if protocol.ssl_context:
        tls = http.get_extra_info("ssl_object")
        circumstances.secure, circumstances.tls_version = True, tls and (tls.version() or "").removeprefix("TLSv")
    if not trusted or not _is_trusted(source, trusted):
        return
    if protocols := ",".join(http.headers.getall("x-forwarded-proto", [])):
        circumstances.secure = all(protocol.strip().lower() == "https" for protocol in protocols.split(","))
        circumstances.tls_version = None  # this connection's says nothing about the client's
    # Each proxy appends its own peer. Whatever stands left of the first untrusted address, a client wrote.
    hops = [hop.strip() for line in http.headers.getall("x-forwarded-for", []) for hop in line.split(",")]
    try:
        while hops and _is_trusted(source, trusted):
            source = hops.pop()
        circumstances.source_ip = str(_address(source))
    except ValueError:
        raise invalid_argument("X-Forwarded-For", "holds something that is not an IP address.") from None
