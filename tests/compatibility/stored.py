"""What users keep from release to release: the store's file, and a `chunk` route's items."""

import base64
import hashlib
import time
from pathlib import Path
from typing import Any

from support.chunks import noise
from support.clock import WallClock
from support.fleet import Fleet, pool
from support.inspection import expiries
from support.keyway import Keyway
from support.memcached import Memcached
from support.tables import PATIENT, route
from support.text_client import TextClient

STORE_FILE = Path("store")
# A store's file from the future is not loaded, so it is written long before any test's date.
RECORDED_AT = 1_500_000_000
FAR_EXPIRY = 2_140_000_000

Description = dict[str, Any]


def start_cache(fleet: Fleet, env: dict[str, str] | None = None) -> Keyway:
    return fleet.keyway(config={"local": {"file": str(STORE_FILE), "delete_hold": True}}, env=env)


def fill_store(fleet: Fleet) -> tuple[bytes, dict[str, Description]]:
    """A store's file that has several blocks, and uses every field and bit of its format.

    With it comes what each key, in base64, shows once the release itself has loaded the file.
    """
    clock = WallClock(fleet.directory, RECORDED_AT - int(time.time()))
    keyway = start_cache(fleet, clock.env)
    client = keyway.text()
    items = {
        b"plain": ("", b"value"),
        b"empty": ("", b""),
        b"k" * 180: (f"F{2**32 - 1}", bytes(range(256))),
        b"\0 binary\r\n": ("", b"value"),
        b"expires": (f"T{FAR_EXPIRY}", b"value"),
        b"expired": ("T3600", b"value"),
        b"own-cas": (f"E{2**63 + 5}", b"value"),
        **{key: ("", b"value") for key in (b"fetched", b"stale", b"token-taken", b"held")},
        **{b"large%d" % n: (f"F{n}", noise(251, n) * 1100) for n in range(2)},
    }
    for key, (flags, value) in items.items():
        assert client.meta(f"ms {_encoded(key)} {len(value)} b {flags}", value).code == b"HD"
    client.get("fetched")
    client.meta("md stale I")
    client.meta("md token-taken I")
    assert "W" in client.meta("mg token-taken").flags
    assert client.command(f"delete held {FAR_EXPIRY}") == b"DELETED"
    assert keyway.terminate() == 0

    saved = STORE_FILE.read_bytes()
    client = start_cache(fleet).text()
    meaning = {key: describe_item(client, key) for key in map(_encoded, items)}
    for key, (_, value) in items.items():
        expected = None if key in (b"expired", b"held") else _digest(value)
        assert meaning[_encoded(key)].get("sha256") == expected
    return saved, meaning


def describe_item(client: TextClient, key: str) -> Description:
    """It changes the item, so ask once."""
    reply = client.meta(f"mg {key} b v f c t h")
    if reply.value is None:
        return {"can be added": client.meta(f"ms {key} 0 b ME", b"").code == b"HD"}
    ttl = int(reply.flags.pop("t"))
    shown = {flag: value.decode() for flag, value in reply.flags.items()}
    expires_in_time = abs(time.time() + ttl - FAR_EXPIRY) < 100
    expiry = "never" if ttl == -1 else FAR_EXPIRY if expires_in_time else f"in {ttl} s"
    return {"sha256": _digest(reply.value), "expiry": expiry, **shown}


def start_chunker(fleet: Fleet, server: Memcached) -> Keyway:
    pools = {"main": pool([server], **PATIENT)}
    return fleet.keyway(config={"pools": pools, "route": route("chunk", "main", size_kb=1)})


def write_chunks(fleet: Fleet) -> Description:
    """The items that lie on the server, and the values that a client is to read from them."""
    server = fleet.memcached()
    client = start_chunker(fleet, server).text()
    values = {
        "small": noise(100),
        "whole-pieces": noise(2048, 1),
        "short-last-piece": noise(2500, 2),
        "like-an-index": b"\x89keyway:chunks 1 2 3",
    }
    for flags, (key, value) in enumerate(values.items()):
        assert client.set(key, value, flags) == b"STORED"
    items = server.text().get_many(*sorted(expiries(server)))
    return {
        "on the server": {item.key.decode(): [item.flags, _encoded(item.value)] for item in items},
        "values": {key: [flags, _digest(values[key])] for flags, key in enumerate(values)},
    }


def read_values(client: TextClient, keys: list[str]) -> Description:
    """In the form of `write_chunks`."""
    return {item.key.decode(): [item.flags, _digest(item.value)] for item in client.get_many(*keys)}


def _encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _digest(value: bytes) -> str:
    return hashlib.sha256(value).hexdigest()
