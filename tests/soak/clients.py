"""The soak's load: the history checker over every protocol and route, and clients that walk off."""

import contextlib
import itertools
import random
import threading
import zlib
from collections.abc import Callable

from support.binary_client import Opcode, Packet, Status, read_packet, set_packet
from support.history import History
from support.stream import Data, Stream, as_bytes
from support.text_client import ErrorReply, Item, TextClient, store_command

PREFIXES = (b"replicate:", b"failover:", b"rehash:", b"hot:", b"local:")
SIZES = (0,) * 40 + (100,) * 40 + (1500,) * 12 + (20_000,) * 7 + (300_000,)
FAILED = b"SERVER_ERROR in the binary protocol"


def routed(key: Data) -> bytes:
    return PREFIXES[zlib.crc32(as_bytes(key)) % len(PREFIXES)] + as_bytes(key)


def padded(value: Data) -> bytes:
    """The value decides the size and the bytes of its padding, so that a reader can check them."""
    checksum = zlib.crc32(as_bytes(value))
    return as_bytes(value) + b"|" + b"%08x\r\n" % checksum * (SIZES[checksum % len(SIZES)] // 10)


def unpadded(key: bytes, stored: bytes) -> Item:
    value = stored.partition(b"|")[0]
    assert stored == padded(value), f"{key!r} gave a damaged value: {stored[:100]!r}"
    return Item(key.partition(b":")[2], value, 0, None)


class Classic(TextClient):
    """Each of these three gives History the answers of the classic commands."""

    def set(self, key: Data, value: Data, flags: int = 0, ttl: int = 0) -> bytes:
        return super().set(routed(key), padded(value))

    def delete(self, key: Data) -> bytes:
        return super().delete(routed(key))

    def get_many(self, *keys: Data, verb: str = "get") -> list[Item]:
        asked = [routed(key) for key in keys]
        items = super().get_many(*asked)
        assert all(item.key in asked for item in items), f"{asked} gave another key"
        return [unpadded(item.key, item.value) for item in items]


class Meta(TextClient):
    def set(self, key: Data, value: Data, flags: int = 0, ttl: int = 0) -> bytes:
        stored = padded(value)
        line = self.meta(b"ms %s %d" % (routed(key), len(stored)), stored).line
        return b"STORED" if line == b"HD" else line

    def delete(self, key: Data) -> bytes:
        line = self.meta(b"md " + routed(key)).line
        return {b"HD": b"DELETED", b"NF": b"NOT_FOUND"}.get(line, line)

    def get_many(self, *keys: Data, verb: str = "get") -> list[Item]:
        asked = [routed(key) for key in keys]
        self.send(b"".join(b"mg %s v k\r\n" % key for key in asked))
        items = []
        for key in asked:
            reply = self.read_meta()
            if not reply.line.startswith(b"SERVER_ERROR "):
                assert reply.code in (b"VA", b"EN") and reply.flags["k"] == key, reply.line
            if reply.value is not None:
                items.append(unpadded(key, reply.value))
        return items


class Binary(TextClient):
    def set(self, key: Data, value: Data, flags: int = 0, ttl: int = 0) -> bytes:
        (reply,) = self._call(set_packet(routed(key), padded(value)))
        return b"STORED" if reply.status == Status.OK else self._failure(reply)

    def delete(self, key: Data) -> bytes:
        (reply,) = self._call(Packet(Opcode.DELETE, routed(key)))
        done = reply.status in (Status.OK, Status.NOT_FOUND)
        return b"DELETED" if done else self._failure(reply)

    def get_many(self, *keys: Data, verb: str = "get") -> list[Item]:
        asked = [Packet(Opcode.GET, routed(key), opaque=place) for place, key in enumerate(keys)]
        items = []
        for request, reply in zip(asked, self._call(*asked)):
            if reply.status == Status.OK:
                items.append(unpadded(request.key, reply.value))
            elif reply.status != Status.NOT_FOUND:
                raise ErrorReply(self._failure(reply))
        return items

    def _call(self, *requests: Packet) -> list[Packet]:
        self.send(b"".join(map(bytes, requests)))
        replies = [read_packet(self) for _ in requests]
        for request, reply in zip(requests, replies):
            assert (reply.opcode, reply.opaque) == (request.opcode, request.opaque), reply
        return replies

    @staticmethod
    def _failure(reply: Packet) -> bytes:
        assert reply.status > Status.UNKNOWN_COMMAND, reply
        return FAILED


class MixedHistory(History):
    """Its clients keep reconnecting, each time in a protocol of chance."""

    def check(self) -> None:
        """Raises what a client has raised, and fails on an old value."""
        for each in self._running:
            if each.done():
                each.result()
        assert not self.old_values, f"old values: {self.old_values[:10]}"

    def _repeat(
        self, step: Callable[[TextClient, random.Random, int], None], client: TextClient, role: int
    ) -> None:
        client.close()
        chance = random.Random(role)
        while not self._stop.is_set():
            with chance.choice([Classic, Meta, Binary])(self._address) as fresh:
                for _ in range(chance.choice([1, 10, 100])):
                    step(fresh, chance, role)


def walk_off(address: str, stop: threading.Event) -> None:
    """Pipelines requests for keys that are always new, and leaves in the middle of one."""
    chance = random.Random(0)
    numbers = itertools.count()
    while not stop.wait(0.05):
        requests = b""
        for number in itertools.islice(numbers, 20):
            key = routed(b"once%d" % number)
            requests += store_command("set", key, padded(key)) + b"get %s %s\r\n" % (key, key)
        with Stream(address) as client, contextlib.suppress(ConnectionError):
            client.send(requests[: chance.randrange(len(requests))])
