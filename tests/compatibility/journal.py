"""Outages that make keyway write every kind of journal record, under inputs/config/journal.json.

Each pool there has one server, at the Unix socket POOL.sock. A key's prefix picks its route.
"""

import itertools
import json
import struct
from pathlib import Path
from typing import Any

from support.fleet import Fleet
from support.keyway import Keyway
from support.memcached import Memcached
from support.outage import set_all
from support.wait import wait_until

FILE = Path("state/journal")
KINDS = {1, 2, 3, 6, 7}  # 4 and 5 are only read.


def start_servers(fleet: Fleet) -> dict[str, Memcached]:
    return {name: fleet.memcached(address=f"unix:{name}.sock") for name in _config()["pools"]}


def start_keyway(fleet: Fleet, on_overflow: str = "hold") -> Keyway:
    config = _config()
    config["journal"]["on_overflow"] = on_overflow
    return fleet.keyway(config=config)


def state(keyway: Keyway, pool: str) -> str:
    return keyway.stats("servers")[f"{pool}:0:state"]


def provoke(fleet: Fleet) -> dict[str, Any]:
    """Leaves FILE behind, and returns what it asks of the keyway that opens it next."""
    servers = start_servers(fleet)
    keyway = start_keyway(fleet)
    servers["early"].kill()
    assert keyway.text().set("early:missed", "new") == b"STORED"
    _overflow(keyway, servers)
    # A start rewrites the file. That leaves the holds without the megabytes that led to them, and
    # the early write's record of kind 2 without the one of kind 1 that came before it.
    keyway.restart()
    restored = keyway.stat("journal_bytes")

    # Records that later ones cancel.
    servers["released"].start()
    wait_until(lambda: keyway.text().set("released:k", "v") == b"STORED", "the end of a hold")
    _miss_writes(keyway, servers, "settled")
    for name in ("plain", "replica", "owner"):
        servers[name].start()
    wait_until(lambda: keyway.stat("journal_bytes") == restored, "the deletes")

    _miss_writes(keyway, servers, "missed")
    keyway.kill()
    assert _kinds(FILE.read_bytes()) == KINDS
    return {
        "owed deletes": {
            "plain": "plain:missed",
            "replica": "replicate:missed",
            "early": "early:missed",
            "owner": "failover:missed",
        },
        "settled": {
            "plain": "plain:settled",
            "replica": "replicate:settled",
            "owner": "failover:settled",
            "spare": "failover:settled",
        },
        "held": "held",
        "no longer held": "released",
    }


def _config() -> Any:
    return json.loads(Path("config/journal.json").read_text())


def _overflow(keyway: Keyway, servers: dict[str, Memcached]) -> None:
    servers["held"].kill()
    servers["released"].kill()
    keys = (f"flood:{number:0240}" for number in itertools.count())

    def have_both_overflowed() -> bool:
        assert set_all(keyway.text(), list(itertools.islice(keys, 500)), "v") == {b"STORED"}
        return keyway.stat("journal_overflows") == 2

    wait_until(have_both_overflowed, "two overflows")


def _miss_writes(keyway: Keyway, servers: dict[str, Memcached], name: str) -> None:
    for pool in ("plain", "replica", "owner"):
        servers[pool].kill()
    client = keyway.text()
    assert client.set(f"plain:{name}", "new").startswith(b"SERVER_ERROR")
    assert client.set(f"replicate:{name}", "new") == b"STORED"
    assert client.set(f"failover:{name}", "new") == b"STORED"


def _kinds(journal: bytes) -> set[int]:
    """By the format in docs/formats.md."""
    header = b"keyway journal\n\x01"
    assert journal.startswith(header)
    kinds, offset = set(), len(header)
    while offset < len(journal):
        kind, key_size, address_size = struct.unpack_from("<4xBBH", journal, offset)
        kinds.add(kind)
        offset += 16 + address_size + key_size
    return kinds
