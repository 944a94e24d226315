"""Addresses, written as keyway writes them: `127.0.0.1:80`, `[::1]:80`, `unix:/path`."""

import errno
import random
import socket
import struct

from support.wait import PATIENCE

LOOPBACK = "127.0.0.1"

# Below the range that the kernel deals to outgoing connections, so that none of them can take the
# port of a server that is starting or restarting.
_PORTS = range(20000, 32000)
_random = random.SystemRandom()


class Ports:
    """Free ports, kept from every other test process on the machine until `close`."""

    def __init__(self) -> None:
        self._claims: list[socket.socket] = []

    def take(self) -> int:
        for port in _random.sample(_PORTS, 200):
            # An abstract socket name is a lock that needs no file and ends with its process.
            claim = socket.socket(socket.AF_UNIX)
            try:
                claim.bind(f"\0keyway-test-port-{port}")
                socket.create_server((LOOPBACK, port)).close()
            except OSError as error:
                claim.close()
                if error.errno != errno.EADDRINUSE:
                    raise
            else:
                self._claims.append(claim)
                return port
        raise RuntimeError("no free port")

    def address(self, host: str = LOOPBACK) -> str:
        """A free address on `host`. An IPv6 host is in brackets."""
        return f"{host}:{self.take()}"

    def close(self) -> None:
        while self._claims:
            self._claims.pop().close()


def host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)


def connect(address: str, timeout: float = PATIENCE) -> socket.socket:
    if not address.startswith("unix:"):
        connection = socket.create_connection(host_and_port(address), timeout)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.settimeout(timeout)
        connection.connect(address.removeprefix("unix:"))
    except OSError:
        connection.close()
        raise
    return connection


def reset_on_close(connection: socket.socket) -> None:
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
