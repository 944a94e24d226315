"""What a real memcached has been asked, and what it holds."""

import re
from urllib.parse import unquote

from support.memcached import Memcached
from support.text_client import TextClient
from support.wait import wait_until

LOG_REQUESTS = "-vv"

_REQUEST = re.compile(r"^<\d+ (?!new |connection closed|server listening)(.*)\n", re.MULTILINE)


def logged_requests(server: Memcached) -> list[str]:
    """The command lines that a server with the flag LOG_REQUESTS has read so far."""
    return _REQUEST.findall(server.log)


def expiries(server: Memcached) -> dict[str, int]:
    """Each item's key, and the Unix time at which it expires, or -1 for never."""

    def dump() -> bytes | None:
        with TextClient(server.address) as client:
            client.send("lru_crawler metadump hash\r\n")
            return None if client.peek(4) == b"BUSY" else client.read_until(b"END\r\n")

    listing = wait_until(dump, "the crawler").decode()
    items = re.findall(r"^key=(\S+) exp=(-?\d+)", listing, re.MULTILINE)
    return {unquote(key): int(expiry) for key, expiry in items}
