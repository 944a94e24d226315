"""How each client protocol is sent, and how its answers are read for comparison.

An answer becomes a list of parts that must be equal. What may differ is taken out of them here, and
nowhere else: CAS tokens, seconds on a clock, statistics, and the padding of a counter.
"""

import base64
import re
import struct
from dataclasses import dataclass, field, replace
from typing import Protocol

from differential.step import COUNTER_KEYS, Step
from support.binary_client import HEADER, Opcode, Packet

NOT_SUPPORTED = 0x83


@dataclass
class Answer:
    parts: list[bytes | Packet] = field(default_factory=list)
    # The CAS tokens, each with its key.
    tokens: list[tuple[bytes, int]] = field(default_factory=list)
    seconds: list[int] = field(default_factory=list)


class Dialect(Protocol):
    """Each step is followed by `fence`, whose answer marks the end of the step's own."""

    fence: bytes
    fence_answer: bytes

    def render(self, step: Step, cas: int) -> bytes: ...

    def read(self, step: Step, data: bytes) -> Answer: ...

    def is_refusal(self, answer: Answer) -> bool:
        """Whether it is one error, which says what the pool cannot do."""


class Text:
    fence = b"mn\r\n"
    fence_answer = b"MN\r\n"

    def render(self, step: Step, cas: int) -> bytes:
        return step.data.replace(b"%CAS%", b"%d" % cas)

    def read(self, step: Step, data: bytes) -> Answer:
        answer = Answer()
        while data:
            line, end, data = data.partition(b"\r\n")
            words = line.split(b" ")
            if words[0] == b"STAT":
                words = [b"STAT"]
                if answer.parts[-1:] == [b"STAT" + end]:
                    continue
            key = words[1] if words[0] == b"VALUE" else step.key
            value = b""
            if size_at := {b"VALUE": 3, b"VA": 1}.get(words[0]):
                size = int(words[size_at])
                value, data = data[: size + 2], data[size + 2 :]
                if key in COUNTER_KEYS and value.endswith(b" \r\n"):
                    value = value[:-2].rstrip(b" ") + b"\r\n"
                    words[size_at] = b"%d" % (len(value) - 2)
            answer.parts.append(self._read_line(step, key, words, answer) + end + value)
        return answer

    def is_refusal(self, answer: Answer) -> bool:
        line = answer.parts[0] if len(answer.parts) == 1 else None
        return isinstance(line, bytes) and bool(re.fullmatch(rb"SERVER_ERROR .*pool.*\r\n", line))

    def _read_line(self, step: Step, key: bytes, words: list[bytes], answer: Answer) -> bytes:
        if words[0] == b"VALUE" and len(words) == 5:
            answer.tokens.append((key, int(words[4])))
            words[4] = b"<cas>"
        elif words[0] in (b"VA", b"HD", b"ME"):
            words = [self._read_word(key, word, answer) for word in words]
        line = b" ".join(words)
        if words[0] in (b"VA", b"HD", b"ME") and step.data.lstrip().startswith((b"mg", b"me")):
            # memcached names an item that it found as it was stored, not as it was asked for.
            encoded = base64.b64encode(key)
            line = line.replace(b" k%s b" % encoded, b" k" + key)
            line = line.replace(b"ME %s " % encoded, b"ME %s " % key)
        return line

    def _read_word(self, key: bytes, word: bytes, answer: Answer) -> bytes:
        if found := re.fullmatch(rb"(c|cas=)(\d+)", word):
            answer.tokens.append((key, int(found[2])))
            return found[1] + b"<cas>"
        if found := re.fullmatch(rb"(t|l|la=|exp=-?)(\d+)", word):
            answer.seconds.append(int(found[2]))
            return found[1] + b"<seconds>"
        return word


class Binary:
    _FENCE = Packet(Opcode.NOOP, opaque=0xFE9CE5)
    _READS = {Opcode.GET, Opcode.GETQ, Opcode.GETK, Opcode.GETKQ, Opcode.TOUCH}
    _READS |= {Opcode.GAT, Opcode.GATQ, Opcode.GATK, Opcode.GATKQ}

    fence = bytes(_FENCE)
    fence_answer = bytes(replace(_FENCE, magic=0x81))

    def __init__(self, writes_return_cas: bool) -> None:
        self._writes_return_cas = writes_return_cas

    def render(self, step: Step, cas: int) -> bytes:
        return step.data[:16] + struct.pack(">Q", cas) + step.data[HEADER.size :]

    def read(self, step: Step, data: bytes) -> Answer:
        answer = Answer()
        while data:
            packet, data = self._split(data)
            if packet.opcode == Opcode.STAT and packet.key:
                packet = replace(packet, key=b"<name>", value=b"<value>")
                if answer.parts[-1:] == [packet]:
                    continue
            is_read = packet.opcode in self._READS
            if is_read and step.key in COUNTER_KEYS:
                packet = replace(packet, value=packet.value.rstrip(b" "))
            if packet.cas and (is_read or self._writes_return_cas):
                answer.tokens.append((step.key, packet.cas))
            answer.parts.append(replace(packet, cas=0))
        return answer

    def is_refusal(self, answer: Answer) -> bool:
        packet = answer.parts[0] if len(answer.parts) == 1 else None
        return (
            isinstance(packet, Packet)
            and packet.status == NOT_SUPPORTED
            and b"pool" in packet.value
        )

    def _split(self, data: bytes) -> tuple[Packet, bytes]:
        header = HEADER.unpack_from(data)
        magic, opcode, key_size, extras_size, data_type, status, body_size, opaque, cas = header
        end = HEADER.size + body_size
        assert data_type == 0 and len(data) >= end, f"a broken packet: {data[:200]!r}"
        body = data[HEADER.size : end]
        extras, rest = body[:extras_size], body[extras_size:]
        key, value = rest[:key_size], rest[key_size:]
        return Packet(opcode, key, value, extras, opaque, cas, status, magic), data[end:]
