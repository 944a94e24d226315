"""The commands that list keys, as a client reads them."""

import base64
import re
from urllib.parse import unquote_to_bytes

from support.text_client import ErrorReply, TextClient


def _lines(client: TextClient, command: str, start: bytes, end: bytes) -> list[bytes]:
    client.send(command + "\r\n")
    lines: list[bytes] = []
    while (line := client.read_until(b"\n").rstrip(b"\r\n")) != end:
        if line == b"OK" and not lines:  # From memcached 1.6.43 on.
            continue
        if not line.startswith(start):
            raise ErrorReply(line)
        lines.append(line.removeprefix(start))
    return lines


def metadump(client: TextClient, classes: str = "all") -> dict[bytes, dict[str, str]]:
    """The fields of each key, none of which may come twice."""
    lines = _lines(client, f"lru_crawler metadump {classes}", b"key=", b"END")
    items = {}
    for key, *fields in map(bytes.split, lines):
        items[unquote_to_bytes(key)] = dict(field.decode().split("=") for field in fields)
    assert len(items) == len(lines), "a key is listed twice"
    return items


def mgdump(client: TextClient, classes: str = "all") -> list[bytes]:
    words = map(bytes.split, _lines(client, f"lru_crawler mgdump {classes}", b"mg ", b"EN"))
    return sorted(base64.b64decode(key) if flags == [b"b"] else key for key, *flags in words)


def cachedump(client: TextClient, number: int = 1, limit: int = 0) -> dict[bytes, tuple[int, int]]:
    """The size of each key's value, and its expiry."""
    lines = _lines(client, f"stats cachedump {number} {limit}", b"ITEM ", b"END")
    items = {}
    for line in lines:
        parts = re.fullmatch(rb"(\S+) \[(\d+) b; (\d+) s\]", line)
        assert parts, line
        items[parts[1]] = int(parts[2]), int(parts[3])
    assert len(items) == len(lines), "a key is listed twice"
    return items
