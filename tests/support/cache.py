"""One interface to the three client protocols, so that a test can run in each."""

import struct
from abc import ABC, abstractmethod

from support.binary_client import BinaryClient, Opcode, Packet, Status
from support.process import ServerProcess
from support.text_client import ErrorReply, Item, MetaReply, TextClient

CLIENT_PROTOCOLS = ("text", "meta", "binary")

Token = int | None


class Cache(ABC):
    """Outcomes are "ok", "not_found", "not_stored" and "exists". An error raises ErrorReply."""

    @abstractmethod
    def read(self, key: str, with_cas: bool = False, ttl: int | None = None) -> Item | None:
        """With a `ttl`, it also touches the item."""

    @abstractmethod
    def store(
        self, verb: str, key: str, value: bytes, flags: int = 0, ttl: int = 0, cas: Token = None
    ) -> str:
        """`verb` is the classic command's name."""

    @abstractmethod
    def delete(self, key: str) -> str: ...

    @abstractmethod
    def touch(self, key: str, ttl: int) -> str: ...

    @abstractmethod
    def count(self, key: str, delta: int) -> int | None:
        """Increments, or decrements by a negative `delta`. None on a miss."""

    def get(self, key: str) -> bytes | None:
        item = self.read(key)
        return item.value if item else None

    def token(self, key: str) -> Token:
        item = self.read(key, with_cas=True)
        assert item, f"{key} is missing"
        return item.cas

    def set(self, key: str, value: bytes, flags: int = 0, ttl: int = 0) -> str:
        return self.store("set", key, value, flags, ttl)


_OUTCOMES = {
    **dict.fromkeys([b"STORED", b"DELETED", b"TOUCHED", b"HD", b"VA"], "ok"),
    **dict.fromkeys([b"NOT_FOUND", b"NF", b"EN"], "not_found"),
    **dict.fromkeys([b"NOT_STORED", b"NS"], "not_stored"),
    **dict.fromkeys([b"EXISTS", b"EX"], "exists"),
}


def _outcome(line: bytes) -> str:
    if (word := line.split()[0]) not in _OUTCOMES:
        raise ErrorReply(line)
    return _OUTCOMES[word]


class TextCache(Cache):
    def __init__(self, client: TextClient) -> None:
        self.client = client

    def read(self, key: str, with_cas: bool = False, ttl: int | None = None) -> Item | None:
        suffix = "s" if with_cas else ""
        verb = f"get{suffix}" if ttl is None else f"gat{suffix} {ttl}"
        items = self.client.get_many(key, verb=verb)
        return items[0] if items else None

    def store(
        self, verb: str, key: str, value: bytes, flags: int = 0, ttl: int = 0, cas: Token = None
    ) -> str:
        return _outcome(self.client.store(verb, key, value, flags, ttl, cas))

    def delete(self, key: str) -> str:
        return _outcome(self.client.delete(key))

    def touch(self, key: str, ttl: int) -> str:
        return _outcome(self.client.command(f"touch {key} {ttl}"))

    def count(self, key: str, delta: int) -> int | None:
        line = self.client.command(f"{'decr' if delta < 0 else 'incr'} {key} {abs(delta)}")
        return None if not line.isdigit() and _outcome(line) == "not_found" else int(line)


class MetaCache(Cache):
    _MODES = {"set": "S", "cas": "S", "add": "E", "replace": "R", "append": "A", "prepend": "P"}

    def __init__(self, client: TextClient) -> None:
        self.client = client

    def read(self, key: str, with_cas: bool = False, ttl: int | None = None) -> Item | None:
        flags = (" c" if with_cas else "") + ("" if ttl is None else f" T{ttl}")
        reply = self._ask(f"mg {key} k v f{flags}")
        if reply.value is None:
            return None
        cas = int(reply.flags["c"]) if with_cas else None
        return Item(reply.flags["k"], reply.value, int(reply.flags["f"]), cas)

    def store(
        self, verb: str, key: str, value: bytes, flags: int = 0, ttl: int = 0, cas: Token = None
    ) -> str:
        line = f"ms {key} {len(value)} M{self._MODES[verb]} F{flags} T{ttl}"
        return _outcome(self.client.meta(line + (f" C{cas}" if cas else ""), value).line)

    def delete(self, key: str) -> str:
        return _outcome(self.client.command(f"md {key}"))

    def touch(self, key: str, ttl: int) -> str:
        return _outcome(self.client.command(f"mg {key} T{ttl}"))

    def count(self, key: str, delta: int) -> int | None:
        value = self._ask(f"ma {key} v M{'D' if delta < 0 else 'I'} D{abs(delta)}").value
        return None if value is None else int(value)

    def _ask(self, line: str) -> MetaReply:
        reply = self.client.meta(line)
        _outcome(reply.line)
        return reply


class BinaryCache(Cache):
    _STATUSES: dict[int, str] = {
        Status.OK: "ok",
        Status.NOT_FOUND: "not_found",
        Status.NOT_STORED: "not_stored",
        Status.EXISTS: "exists",
    }
    _NO_CREATE = 0xFFFFFFFF

    def __init__(self, client: BinaryClient) -> None:
        self.client = client

    def read(self, key: str, with_cas: bool = False, ttl: int | None = None) -> Item | None:
        extras = b"" if ttl is None else struct.pack(">I", ttl)
        reply = self._ask(Packet(Opcode.GATK if extras else Opcode.GETK, key.encode(), b"", extras))
        if reply.status != Status.OK:
            return None
        flags = int.from_bytes(reply.extras, "big")
        return Item(reply.key, reply.value, flags, reply.cas if with_cas else None)

    def store(
        self, verb: str, key: str, value: bytes, flags: int = 0, ttl: int = 0, cas: Token = None
    ) -> str:
        opcode = Opcode.SET if verb == "cas" else Opcode[verb.upper()]
        extras = b"" if verb in ("append", "prepend") else struct.pack(">II", flags, ttl)
        outcome = self._outcome(Packet(opcode, key.encode(), value, extras, cas=cas or 0))
        refusal = {"add": "exists", "replace": "not_found"}.get(verb)
        return "not_stored" if outcome == refusal else outcome

    def delete(self, key: str) -> str:
        return self._outcome(Packet(Opcode.DELETE, key.encode()))

    def touch(self, key: str, ttl: int) -> str:
        return self._outcome(Packet(Opcode.TOUCH, key.encode(), b"", struct.pack(">I", ttl)))

    def count(self, key: str, delta: int) -> int | None:
        opcode = Opcode.DECREMENT if delta < 0 else Opcode.INCREMENT
        extras = struct.pack(">QQI", abs(delta), 0, self._NO_CREATE)
        reply = self._ask(Packet(opcode, key.encode(), b"", extras))
        return int.from_bytes(reply.value, "big") if reply.status == Status.OK else None

    def _outcome(self, request: Packet) -> str:
        return self._STATUSES[self._ask(request).status]

    def _ask(self, request: Packet) -> Packet:
        reply = self.client.call(request)
        if reply.status not in self._STATUSES:
            raise ErrorReply(reply.value)
        return reply


def cache(process: ServerProcess, protocol: str = "text") -> Cache:
    """A new connection to `process`."""
    if protocol == "binary":
        return BinaryCache(process.binary())
    return {"text": TextCache, "meta": MetaCache}[protocol](process.text())


def ttl_of(process: ServerProcess, key: str) -> int:
    """The seconds that an item has left, or -1 if it never expires."""
    with TextClient(process.address) as client:
        return int(client.meta(f"mg {key} t").flags["t"])
