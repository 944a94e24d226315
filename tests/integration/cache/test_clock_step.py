"""After the system's clock is stepped, Unix times go by it, and times to live do not move."""

import time

import pytest

from support.cache import ttl_of
from support.clock import WallClock
from support.fleet import pool
from support.listings import metadump
from support.tables import PATIENT, route
from support.wait import PATIENCE, wait_until

HOUR = 3600


@pytest.fixture
def clock(tmp_path):
    return WallClock(tmp_path)


def now(clock):
    return int(time.time()) + clock.offset_s


def about(seconds):
    return pytest.approx(seconds, abs=PATIENCE)


@pytest.mark.parametrize("step", [HOUR, -HOUR])
def test_the_store_takes_and_gives_unix_times_by_the_new_clock(fleet, clock, step):
    keyway = fleet.keyway(env=clock.env)
    client = keyway.text()
    client.set("earlier", "v", ttl=500)
    clock.step(step)
    client.set("set", "v", ttl=now(clock) + 100)
    client.set("touched", "v")
    client.command(f"touch touched {now(clock) + 200}")
    client.set("past", "v", ttl=now(clock) - 100)
    ttls = {"earlier": 500, "set": 100, "touched": 200}
    assert {key: ttl_of(keyway, key) for key in ttls} == about(ttls)
    listed = {key.decode(): int(item["exp"]) - now(clock) for key, item in metadump(client).items()}
    assert listed == about(ttls)
    assert keyway.stat("time") == about(now(clock))

    assert client.command(f"flush_all {now(clock) + 2}") == b"OK"
    wait_until(lambda: client.get("earlier") is None, "the flush")


def test_routes_judge_unix_times_by_the_new_clock(fleet, clock):
    routes = {
        "capped": route("rewrite", "local", max_ttl_s=1000),
        "moving": {
            "type": "migrate",
            "from": {"type": "error", "message": "before"},
            "to": {"type": "error", "message": "after"},
            "start_time": now(clock) + HOUR // 2,
            "interval_s": 60,
        },
    }
    config = {"route": {"type": "prefix", "routes": routes, "default": "local"}}
    keyway = fleet.keyway(config=config, env=clock.env)
    client = keyway.text()
    assert client.command("get moving").endswith(b"before")
    clock.step(HOUR)
    assert client.command("get moving").endswith(b"after")
    client.set("capped", "v", ttl=now(clock) + 100)
    assert ttl_of(keyway, "capped") == about(100)


def test_a_copy_of_a_long_lived_item_gets_its_unix_time_by_the_new_clock(fleet, clock):
    old, new = fleet.memcacheds(2)
    pools = {"old": pool([old], **PATIENT), "new": pool([new], **PATIENT)}
    clock.step(-HOUR)
    warmup = {"type": "warmup", "to": "new", "from": "old"}
    keyway = fleet.keyway(config={"pools": pools, "route": warmup}, env=clock.env)
    clock.step(HOUR)
    forty_days = 40 * 24 * HOUR
    old.text().set("key", "v", ttl=now(clock) + forty_days)
    assert keyway.text().get("key") == b"v"
    wait_until(lambda: new.text().get("key"), "the copy")
    assert ttl_of(new, "key") == about(forty_days)
