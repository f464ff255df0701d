"""Listening sockets."""

import socket
import sys

from s3guard.config.fields import Address

BACKLOG = 4096


def bind(address: Address, *, shared: bool = False) -> socket.socket:
    family = socket.getaddrinfo(*address, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)[0][0]
    both = address.host == "::" and socket.has_dualstack_ipv6()
    return socket.create_server(address, family=family, backlog=BACKLOG, reuse_port=shared, dualstack_ipv6=both)


def address_of(listener: socket.socket) -> Address:
    return Address(*listener.getsockname()[:2])


def bind_for_workers(address: Address, count: int) -> list[socket.socket]:
    """A socket for each worker. The supervisor keeps them, so connections wait while a worker is being replaced."""
    first = bind(address)  # unshared, so that it fails if another server, or another s3guard, has the port
    if count == 1 or sys.platform != "linux":
        return [first] * count
    with first:
        address = address._replace(port=address_of(first).port)
    return [bind(address, shared=True) for _ in range(count)]  # Linux spreads connections evenly over these
