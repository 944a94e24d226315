"""A DNS server with the faults that dnsmasq cannot be made to show. It asks one for its answers."""

import socket
import socketserver
import struct
import threading
from typing import Any

from support import network
from support.fleet import Fleet
from support.stream import Stream

_HEADER_SIZE = 12
_TYPE_A = b"\0\1"
_SERVFAIL = b"\x81\x82"


def _question_end(message: bytes) -> int:
    return message.index(0, _HEADER_SIZE) + 5


def _first_records(reply: bytes, most: int) -> bytes:
    count = min(most, int.from_bytes(reply[6:8]))
    end = _question_end(reply)
    for _ in range(count):
        # A pointer to the name, the type, the class and the TTL come before the size.
        end += 12 + int.from_bytes(reply[end + 10 : end + 12])
    return reply[:6] + struct.pack("!3H", count, 0, 0) + reply[_HEADER_SIZE:end]


class _TcpServer(socketserver.ThreadingTCPServer):
    allow_reuse_address = True  # A free port may still have an earlier test's closed connections.


class FaultyDns:
    """As Consul does, it gives three records over UDP, and does not say that there are more."""

    def __init__(self, fleet: Fleet, target: str) -> None:
        self.address = fleet.ports.address()
        self.settings: dict[str, Any] = {"dns": {"servers": [self.address]}}
        self.fails_ipv4 = False
        self._target = network.host_and_port(target)
        here = network.host_and_port(self.address)
        self._udp = socketserver.ThreadingUDPServer(here, self._serve_datagram)
        self._tcp = _TcpServer(here, self._serve_stream)
        for server in self._udp, self._tcp:
            threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()

    def refuse_tcp(self) -> None:
        self._tcp.shutdown()
        self._tcp.server_close()

    def close(self) -> None:
        self.refuse_tcp()
        self._udp.shutdown()
        self._udp.server_close()

    def _answer(self, question: bytes) -> bytes:
        end = _question_end(question)
        if self.fails_ipv4 and question[end - 4 : end - 2] == _TYPE_A:
            return question[:2] + _SERVFAIL + question[4:]
        with socket.socket(type=socket.SOCK_DGRAM) as upstream:
            upstream.settimeout(1)
            upstream.connect(self._target)
            try:
                upstream.send(question)
                return upstream.recv(4096)
            except OSError:  # It is restarting.
                return question[:2] + _SERVFAIL + question[4:]

    def _serve_datagram(self, request: Any, peer: Any, _server: object) -> Any:
        question, listener = request
        listener.sendto(_first_records(self._answer(question), 3), peer)

    def _serve_stream(self, connection: Any, _peer: object, _server: object) -> Any:
        stream = Stream(connection)
        try:
            while True:
                reply = self._answer(stream.read(int.from_bytes(stream.read(2))))
                stream.send(len(reply).to_bytes(2) + reply)
        except ConnectionError:
            pass
