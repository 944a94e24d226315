"""A raw client for the text and meta protocols. It never retries or reconnects."""

from dataclasses import dataclass

from support.stream import Data, Stream, as_bytes


class ErrorReply(Exception):
    """A line that is none of the command's ordinary answers."""

    def __init__(self, line: bytes) -> None:
        super().__init__(line)
        self.line = line


@dataclass(frozen=True)
class Item:
    key: bytes
    value: bytes
    flags: int
    cas: int | None


@dataclass(frozen=True)
class MetaReply:
    line: bytes
    code: bytes  # The first word: VA, HD, EN, SERVER_ERROR...
    flags: dict[str, bytes]  # `t30 W` is {"t": b"30", "W": b""}.
    value: bytes | None


def store_command(
    verb: str, key: Data, value: Data, flags: int = 0, ttl: int = 0, cas: int | None = None
) -> bytes:
    data = as_bytes(value)
    head = b"%s %s %d %d %d" % (verb.encode(), as_bytes(key), flags, ttl, len(data))
    return head + (b"" if cas is None else b" %d" % cas) + b"\r\n" + data + b"\r\n"


class TextClient(Stream):
    def command(self, line: Data) -> bytes:
        """Sends one line and returns the first line of the answer, both without CR LF."""
        self.send(as_bytes(line) + b"\r\n")
        return self.read_line()

    def store(
        self,
        verb: str,
        key: Data,
        value: Data,
        flags: int = 0,
        ttl: int = 0,
        cas: int | None = None,
    ) -> bytes:
        self.send(store_command(verb, key, value, flags, ttl, cas))
        return self.read_line()

    def set(self, key: Data, value: Data, flags: int = 0, ttl: int = 0) -> bytes:
        return self.store("set", key, value, flags, ttl)

    def delete(self, key: Data) -> bytes:
        return self.command(b"delete " + as_bytes(key))

    def get(self, key: Data) -> bytes | None:
        """The value, or None on a miss. Raises ErrorReply on a failure."""
        item = self._one("get", key)
        return item.value if item else None

    def gets(self, key: Data) -> Item | None:
        return self._one("gets", key)

    def get_many(self, *keys: Data, verb: str = "get") -> list[Item]:
        self.send(b" ".join(map(as_bytes, (verb, *keys))) + b"\r\n")
        return self.read_items()

    def read_items(self) -> list[Item]:
        items = []
        while (line := self.read_line()) != b"END":
            if not line.startswith(b"VALUE "):
                raise ErrorReply(line)
            _, key, flags, size, *cas = line.split(b" ")
            value = self._read_value(int(size))
            items.append(Item(key, value, int(flags), int(cas[0]) if cas else None))
        return items

    def meta(self, line: Data, value: Data | None = None) -> MetaReply:
        """Sends a meta command as written (`ms key 2 T30`), then `value` if there is one."""
        self.send(as_bytes(line) + b"\r\n" + (b"" if value is None else as_bytes(value) + b"\r\n"))
        return self.read_meta()

    def read_meta(self) -> MetaReply:
        line = self.read_line()
        code, *words = line.split()
        if code.endswith(b"ERROR"):
            return MetaReply(line, code, {}, None)
        value = self._read_value(int(words.pop(0))) if code == b"VA" else None
        return MetaReply(line, code, {chr(word[0]): word[1:] for word in words}, value)

    def stats(self, group: str = "") -> dict[str, str]:
        stats = {}
        line = self.command(f"stats {group}".strip())
        while line != b"END":
            if not line.startswith(b"STAT "):
                raise ErrorReply(line)
            name, _, value = line[5:].decode(errors="backslashreplace").partition(" ")
            stats[name] = value
            line = self.read_line()
        return stats

    def _one(self, verb: str, key: Data) -> Item | None:
        items = self.get_many(key, verb=verb)
        assert [item.key for item in items] in ([], [as_bytes(key)]), f"{key!r} gave {items}"
        return items[0] if items else None

    def _read_value(self, size: int) -> bytes:
        data = self.read(size + 2)
        assert data.endswith(b"\r\n"), f"a value ends in {data[-2:]!r}"
        return data[:-2]
