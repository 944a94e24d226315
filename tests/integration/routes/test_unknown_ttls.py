"""A `text` or `binary` pool cannot tell TTLs, so its items are used where they are."""

import pytest

from support.cache import CLIENT_PROTOCOLS, cache, ttl_of
from support.fleet import pool
from support.outage import NO_TIMEOUT, contents
from support.tables import route, serve

pytestmark = pytest.mark.parametrize("protocol", ["text", "binary"])

TABLES = {
    "replicate": route("replicate", ["a", "b"]),
    "first replica only": route("replicate", ["a", "b"], conditional_writes="fail"),
    "three replicas": route("replicate", ["a", "c", "b"]),
    "warmup": route("warmup", "a", **{"from": "b"}),
    "near tier": route("warmup", "a", writes="from", **{"from": "b"}),
}
KEYS = ["page", "lock", "count", "list", "swap"]


def fill(server):
    for key in KEYS:
        assert server.text().set(key, "100", ttl=30) == b"STORED"


def check_commands(keyways):
    """Each process finds what the other has done."""
    page, lock, count, items, swap = KEYS
    one, other = (cache(keyway) for keyway in keyways)
    assert one.get(page) == other.get(page) == b"100"
    assert one.store("add", lock, b"mine") == "not_stored"
    clients = [cache(keyway, each) for keyway in keyways for each in CLIENT_PROTOCOLS]
    assert [client.count(count, 1) for client in clients] == list(range(101, 107))
    assert one.store("append", items, b"a") == other.store("prepend", items, b"b") == "ok"
    assert one.get(items) == b"b100a"
    token = one.token(swap)
    assert other.store("cas", swap, b"won", ttl=30, cas=token) == "ok"
    assert one.store("cas", swap, b"lost", ttl=30, cas=token) == "exists"
    assert one.touch(swap, 20) == "ok" and one.get(swap) == b"won"
    assert other.delete(lock) == "ok"
    assert [each.store("add", lock, b"mine", ttl=30) for each in (one, other)] == [
        "ok",
        "not_stored",
    ]


def assert_none_prolonged(servers, keys):
    for server in servers:
        assert all(0 < ttl_of(server, key) <= 30 for key in contents(server, keys))


@pytest.mark.parametrize("table", TABLES)
def test_no_item_is_prolonged_and_locks_and_counters_stay_right(fleet, protocol, table):
    servers = dict(zip("abc", fleet.memcacheds(3)))
    keyways = [serve(fleet, TABLES[table], servers, protocol) for _ in range(2)]
    fill(servers["b"])
    check_commands(keyways)
    assert contents(servers["a"], ["page", "count"]) == {}
    assert_none_prolonged(servers.values(), KEYS)
    assert "only a meta pool can tell TTLs" in keyways[0].log


def test_a_resize_leaves_items_on_their_former_server(fleet, protocol):
    before, after = fleet.memcacheds(2)

    def config(server):
        return {"threads": 1, "pools": {"main": pool([server], protocol=protocol, **NO_TIMEOUT)}}

    keyways = [fleet.keyway(config=config(before)) for _ in range(2)]
    fill(before)
    for keyway in keyways:
        keyway.write_config(config(after))
        keyway.hang_up()
        keyway.wait_for_log("configuration reloaded")
    check_commands(keyways)
    assert contents(after, ["page", "count"]) == {}
    assert_none_prolonged([before, after], KEYS)


@pytest.mark.parametrize("table", ["replicate", "warmup", "near tier"])
def test_fill_ttl_s_makes_copies(fleet, protocol, table):
    a, b = fleet.memcacheds(2)
    client = serve(fleet, {**TABLES[table], "fill_ttl_s": 4}, {"a": a, "b": b}, protocol).text()
    fill(b)
    assert client.get("page") == b"100"
    assert 0 < ttl_of(a, "page") <= 4
