"""A raw client for the binary protocol. It never retries or reconnects."""

import struct
from dataclasses import dataclass
from enum import IntEnum

from support.stream import Data, Stream, as_bytes

REQUEST_MAGIC = 0x80
RESPONSE_MAGIC = 0x81
HEADER = struct.Struct(">BBHBBHIIQ")


class Opcode(IntEnum):
    GET = 0x00
    SET = 0x01
    ADD = 0x02
    REPLACE = 0x03
    DELETE = 0x04
    INCREMENT = 0x05
    DECREMENT = 0x06
    QUIT = 0x07
    FLUSH = 0x08
    GETQ = 0x09
    NOOP = 0x0A
    VERSION = 0x0B
    GETK = 0x0C
    GETKQ = 0x0D
    APPEND = 0x0E
    PREPEND = 0x0F
    STAT = 0x10
    SETQ = 0x11
    ADDQ = 0x12
    REPLACEQ = 0x13
    DELETEQ = 0x14
    INCREMENTQ = 0x15
    DECREMENTQ = 0x16
    QUITQ = 0x17
    FLUSHQ = 0x18
    APPENDQ = 0x19
    PREPENDQ = 0x1A
    TOUCH = 0x1C
    GAT = 0x1D
    GATQ = 0x1E
    SASL_LIST = 0x20
    SASL_AUTH = 0x21
    SASL_STEP = 0x22
    GATK = 0x23
    GATKQ = 0x24


class Status(IntEnum):
    OK = 0x00
    NOT_FOUND = 0x01
    EXISTS = 0x02
    TOO_LARGE = 0x03
    INVALID = 0x04
    NOT_STORED = 0x05
    NON_NUMERIC = 0x06
    AUTH_ERROR = 0x20
    UNKNOWN_COMMAND = 0x81
    OUT_OF_MEMORY = 0x82


@dataclass(frozen=True)
class Packet:
    opcode: int
    key: bytes = b""
    value: bytes = b""
    extras: bytes = b""
    opaque: int = 0
    cas: int = 0
    status: int = 0
    magic: int = REQUEST_MAGIC

    def __bytes__(self) -> bytes:
        body = self.extras + self.key + self.value
        sizes = len(self.key), len(self.extras), 0, self.status, len(body)
        return HEADER.pack(self.magic, self.opcode, *sizes, self.opaque, self.cas) + body


def read_packet(stream: Stream) -> Packet:
    header = HEADER.unpack(stream.read(HEADER.size))
    magic, opcode, key_size, extras_size, _, status, body_size, opaque, cas = header
    assert magic in (REQUEST_MAGIC, RESPONSE_MAGIC), f"a packet starts with {magic:#x}"
    body = stream.read(body_size)
    extras, rest = body[:extras_size], body[extras_size:]
    return Packet(opcode, rest[:key_size], rest[key_size:], extras, opaque, cas, status, magic)


def set_packet(key: Data, value: Data, flags: int = 0, ttl: int = 0, opaque: int = 0) -> Packet:
    extras = struct.pack(">II", flags, ttl)
    return Packet(Opcode.SET, as_bytes(key), as_bytes(value), extras, opaque)


class BinaryClient(Stream):
    def send_packets(self, *packets: Packet) -> None:
        self.send(b"".join(map(bytes, packets)))

    def read_packet(self) -> Packet:
        packet = read_packet(self)
        assert packet.magic == RESPONSE_MAGIC
        return packet

    def call(self, request: Packet) -> Packet:
        self.send_packets(request)
        return self.read_packet()

    def get(self, key: Data) -> Packet:
        return self.call(Packet(Opcode.GET, as_bytes(key)))

    def set(self, key: Data, value: Data, flags: int = 0, ttl: int = 0) -> Packet:
        return self.call(set_packet(key, value, flags, ttl))

    def delete(self, key: Data) -> Packet:
        return self.call(Packet(Opcode.DELETE, as_bytes(key)))
