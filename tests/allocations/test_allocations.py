"""In steady state, a request makes no heap allocation."""

import time

import pytest

from support.binary_client import Opcode, Packet, Status, set_packet
from support.fleet import pool
from support.keyway import BINARY
from support.text_client import store_command

ROUNDS = 300
POLL_PERIOD = 0.2
KEYS = [b"page:%d" % number for number in range(16)]
VALUES = {key: bytes(40_000 if key == KEYS[0] else 100) for key in KEYS}

ROUTES = {
    "local": "local",
    "pool": "main",
    "prefix": {"type": "prefix", "routes": {"page:": "main"}, "default": "local"},
    "hot": {"type": "hot", "to": "main", "threshold": 1, "ttl_ms": 3_600_000},
    "hot with checks": {"type": "hot", "to": "main", "threshold": 1},
}


@pytest.mark.unsanitized
@pytest.mark.parametrize("route", ROUTES)
def test_requests_do_not_allocate(fleet, tmp_path, route):
    counter = tmp_path / "allocations"
    counter.write_bytes(bytes(8))
    library = BINARY.with_name("libcount_allocations.so")
    keyway = fleet.keyway(
        config={"threads": 1, "pools": {"main": pool(fleet.memcacheds(3))}, "route": ROUTES[route]},
        env={"LD_PRELOAD": str(library), "KEYWAY_ALLOCATIONS": str(counter)},
    )
    text, binary = keyway.text(), keyway.binary()

    def allocations():
        return int.from_bytes(counter.read_bytes(), "little")

    def write():
        text.send(b"".join(store_command("set", key, VALUES[key]) for key in KEYS))
        assert {text.read_line() for _ in KEYS} == {b"STORED"}
        assert binary.call(set_packet(KEYS[1], VALUES[KEYS[1]])).status == Status.OK

    def work():
        for _ in range(ROUNDS):
            if route != "hot":
                write()
            assert len(text.get_many(*KEYS)) == len(KEYS)
            assert text.meta(b"mg %s v f k O1" % KEYS[2]).value == VALUES[KEYS[2]]
            assert binary.call(Packet(Opcode.GET, KEYS[0])).value == VALUES[KEYS[0]]

    write()
    work()
    started, before = time.monotonic(), allocations()
    work()
    after = allocations()
    # Upkeep goes by the clock, so as long a time with no requests shows what it takes.
    time.sleep(time.monotonic() - started + POLL_PERIOD)
    upkeep = allocations() - after
    assert before > 100, "the counter is not counting"
    # A queue may yet reach a new length. One for each round of one kind of request would be ten
    # times this.
    assert after - before - upkeep <= ROUNDS // 10
    assert (keyway.stat("hot_hits") > ROUNDS * len(KEYS)) == (route == "hot")
    assert (keyway.stat("hot_hits") > ROUNDS) == route.startswith("hot")
