"""A server whose every answer a test decides, for faults that memcached cannot be made to show."""

import contextlib
import socket
import threading
from collections.abc import Callable
from dataclasses import dataclass

from support import network
from support.binary_client import REQUEST_MAGIC, Opcode, Packet, read_packet
from support.stream import Data, Stream

_SIZE_WORD = {b"ms": 2} | dict.fromkeys(b"set add replace append prepend cas".split(), 4)
_KEYLESS = b"version mn stats flush_all verbosity quit".split()
# In the key by which keyway finds out whether a new connection leads to the same items as others.
SURVEY = b"keyway:1:same:"
_FENCE = Packet(Opcode.NOOP, opaque=0xFE9CE)


@dataclass(frozen=True)
class MockRequest:
    raw: bytes
    verb: str  # The first word, or a binary opcode's name in lower case: `mg`, `getk`, `version`.
    keys: list[bytes]
    packet: Packet | None = None


class MockConnection(Stream):
    """One connection to the mock, with its own connection to the real memcached behind it."""

    def __init__(self, peer: socket.socket, backend: str) -> None:
        super().__init__(peer)
        self._backend = Stream(backend)
        self.owes_reply = False

    def send(self, data: Data) -> None:
        self.owes_reply = False
        super().send(data)

    def execute(self, request: MockRequest) -> bytes:
        """Runs the request on the real memcached, and returns its reply without sending it."""
        if request.packet:
            self._backend.send(request.raw + bytes(_FENCE))
            reply = b""
            while (packet := read_packet(self._backend)).opaque != _FENCE.opaque:
                reply += bytes(packet)
            return reply
        if request.verb == "mn":
            return b"MN\r\n"
        self._backend.send(request.raw + b"mn\r\n")
        return self._backend.read_until(b"MN\r\n")[:-4]

    def answer(self, request: MockRequest) -> None:
        self.send(self.execute(request))

    def read_request(self) -> MockRequest:
        if self.peek(1)[0] == REQUEST_MAGIC:
            packet = read_packet(self)
            name = Opcode(packet.opcode).name.lower()
            return MockRequest(bytes(packet), name, [packet.key] if packet.key else [], packet)
        raw = self.read_until(b"\r\n")
        words = raw.split()
        verb = words[0]
        if verb in _SIZE_WORD:
            raw += self.read(int(words[_SIZE_WORD[verb]]) + 2)
        return MockRequest(raw, verb.decode(), _keys(verb, words[1:]))

    def hang_up(self) -> None:
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        super().close()
        self._backend.close()


def _keys(verb: bytes, arguments: list[bytes]) -> list[bytes]:
    if verb in (b"get", b"gets"):
        return arguments
    if verb in (b"gat", b"gats"):
        return arguments[1:]
    return [] if verb in _KEYLESS else arguments[:1]


Script = Callable[[MockConnection, MockRequest], None]


def pretending(verb: str, reply: bytes) -> Script:
    """Answers `verb` with `reply` without running it. Every other request is served."""

    def script(connection: MockConnection, request: MockRequest) -> None:
        if request.verb == verb:
            connection.send(reply)
        else:
            connection.answer(request)

    return script


class MockServer:
    """Calls `script` for each request, in any protocol, on a thread for each connection.

    The script may be replaced at any time. `MockConnection.answer` is the honest one. The
    requests of a survey get that, unless it would overtake a reply, and are not recorded.
    """

    def __init__(self, address: str, backend: str, script: Script = MockConnection.answer) -> None:
        self.address = address
        self.backend = backend
        self.script = script
        self.requests: list[MockRequest] = []
        self.connections: list[MockConnection] = []  # All that were accepted, open or not.
        self._threads: list[threading.Thread] = []
        self._listener = socket.create_server(network.host_and_port(address))
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        for connection in self.connections:
            connection.hang_up()
        for thread in self._threads:
            thread.join()

    def _accept(self) -> None:
        while True:
            try:
                peer, _ = self._listener.accept()
            except OSError:
                return
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection = MockConnection(peer, self.backend)
            self.connections.append(connection)
            self._threads.append(threading.Thread(target=self._serve, args=[connection]))
            self._threads[-1].start()

    def _serve(self, connection: MockConnection) -> None:
        with connection, contextlib.suppress(ConnectionError):
            while True:
                request = connection.read_request()
                if request.keys and all(key.startswith(SURVEY) for key in request.keys):
                    if not connection.owes_reply:
                        connection.answer(request)
                    continue
                connection.owes_reply = True
                self.requests.append(request)
                self.script(connection, request)
