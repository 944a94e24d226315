"""A blocking connection that reads lines and counted bytes."""

import select
import socket
from typing import Self

from support import network
from support.wait import PATIENCE

Data = bytes | str


def as_bytes(data: Data) -> bytes:
    return data.encode() if isinstance(data, str) else data


class Closed(ConnectionError):
    """The peer closed before it had sent all that was expected."""


class Stream:
    def __init__(self, peer: str | socket.socket, timeout: float = PATIENCE) -> None:
        self.socket = network.connect(peer, timeout) if isinstance(peer, str) else peer
        self._input = bytearray()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.socket.close()

    def send(self, data: Data) -> None:
        self.socket.sendall(as_bytes(data))

    def has_input(self) -> bool:
        """Whether the peer has sent anything that is unread, or has closed. It does not wait."""
        return bool(self._input or select.select([self.socket], [], [], 0)[0])

    def peek(self, size: int) -> bytes:
        while len(self._input) < size:
            self._fill()
        return bytes(self._input[:size])

    def read(self, size: int) -> bytes:
        data = self.peek(size)
        del self._input[:size]
        return data

    def skip(self, size: int) -> None:
        while size > len(self._input):
            size -= len(self._input)
            self._input.clear()
            self._fill()
        del self._input[:size]

    def read_until(self, end: bytes) -> bytes:
        """Everything up to the first `end`, which is included."""
        searched = 0
        while (position := self._input.find(end, searched)) < 0:
            searched = max(0, len(self._input) - len(end))
            self._fill()
        return self.read(position + len(end))

    def read_line(self) -> bytes:
        """The next line, without its CR LF."""
        return self.read_until(b"\r\n")[:-2]

    def read_to_end(self) -> bytes:
        """Everything until the peer closes or resets the connection."""
        try:
            while True:
                self._fill()
        except ConnectionError:
            return self.read(len(self._input))

    def _fill(self) -> None:
        data = self.socket.recv(1 << 18)
        if not data:
            raise Closed(f"closed, with {bytes(self._input[:200])!r} unread")
        self._input += data
