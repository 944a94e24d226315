"""A `hot` route without `ttl_ms`, which answers only from a check that began after the read came."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.cache import CLIENT_PROTOCOLS, cache
from support.tables import route, serve
from support.text_client import store_command
from support.wait import wait_until

LARGE = 50_000
either_size = pytest.mark.parametrize("size", [5, LARGE])


def heat(keyway, key="k"):
    client, hits = keyway.text(), keyway.stat("hot_hits")
    wait_until(lambda: client.get_many(*[key] * 100) and keyway.stat("hot_hits") > hits, "heat")


def sidecar(fleet, servers, below="main", protocol="meta", **settings):
    """Its keys stay hot, however slow the machine is."""
    return serve(fleet, route("hot", below, threshold=1), servers, protocol, **settings)


@either_size
def test_another_sidecars_write_is_seen_at_once(fleet, pool_protocol, size):
    servers = {"main": fleet.memcached()}
    reading, writing = (serve(fleet, route("hot", "main"), servers, pool_protocol) for _ in "rw")
    writer, readers = cache(writing), [cache(reading, each) for each in CLIENT_PROTOCOLS]
    for number, reader in enumerate(readers):
        assert writer.set("k", b"a" * size) == "ok"
        heat(reading)
        assert reader.get("k") == b"a" * size
        assert writer.set("k", b"b" * size, flags=number) == "ok"
        item = reader.read("k")
        assert (item.value, item.flags) == (b"b" * size, number)
        assert reader.token("k") == writer.token("k")
        assert writer.delete("k") == "ok"
        assert reader.get("k") is None


TABLES = {
    "pool": "main",
    "nearer replica": route("replicate", ["other", "main"], prefer="main"),
    "spread replicas": route("replicate", ["other", "main"], read="spread"),
    "pieces": route("chunk", "main", size_kb=10),
    "rewritten": route("failover", [route("rewrite", "main", add_prefix="a:"), "other"]),
}


@pytest.mark.parametrize("table", TABLES)
def test_a_large_value_costs_its_server_under_a_twentieth_of_the_bytes(fleet, table):
    servers = dict(zip(["main", "other"], fleet.memcacheds(2)))
    keyway = sidecar(fleet, servers, TABLES[table])
    assert keyway.text().set("k", b"v" * LARGE) == b"STORED"
    heat(keyway)
    readers = [cache(keyway, protocol) for protocol in CLIENT_PROTOCOLS]
    sent = sum(each.stat("bytes_written") for each in servers.values())
    for reader in readers:
        for with_cas in False, True:
            assert {reader.read("k", with_cas).value for _ in range(50)} == {b"v" * LARGE}
    assert sum(each.stat("bytes_written") for each in servers.values()) - sent < 300 * LARGE / 20


def test_checks_go_to_the_preferred_replica(fleet):
    near, far = fleet.memcached(), fleet.relay(fleet.memcached())
    keyway = sidecar(fleet, {"main": near, "other": far}, TABLES["nearer replica"])
    assert keyway.text().set("k", b"v" * LARGE) == b"STORED"
    heat(keyway)
    reads = near.stat("cmd_get")
    for protocol in CLIENT_PROTOCOLS:
        assert cache(keyway, protocol).get("k") == b"v" * LARGE
    assert near.stat("cmd_get") >= reads + 3


@either_size
def test_reads_that_come_during_a_check_share_the_next(fleet, size):
    server = fleet.memcached()
    link, direct = fleet.relay(server), server.text()
    root = route("prefix", routes={"mark": "local"}, default=route("hot", "main", threshold=1))
    keyway = serve(fleet, root, {"main": link})
    direct.set("k", b"a" * size)
    heat(keyway)
    early, watcher, *late = (keyway.text() for _ in range(32))
    reads = server.stat("cmd_get")
    link.hold_replies()
    early.send("get k\r\n")
    wait_until(lambda: server.stat("cmd_get") > reads, "the server to answer the check")
    direct.set("k", b"b" * size)
    for number, client in enumerate(late):
        client.send(b"get k\r\n" + store_command("set", f"mark{number}", "v"))
        wait_until(lambda: watcher.get(f"mark{number}"), "keyway to take the read")
    link.restore()
    assert len(early.read_items()) == 1
    assert [client.read_items()[0].value for client in late] == [b"b" * size] * len(late)
    # Each of the two checks may be followed by a fetch, and that may try out a new connection.
    assert server.stat("cmd_get") - reads <= 10


@pytest.mark.parametrize("way", ["direct", "through a router", "without CAS"])
def test_another_item_with_the_same_cas_is_not_taken_for_the_copy(fleet, way):
    server = fleet.memcached(*(["-C"] if way == "without CAS" else []))
    through = fleet.router([server], timeout_ms=15_000) if way == "through a router" else server
    server.text().meta(f"ms k {LARGE}", b"a" * LARGE)
    token = server.text().gets("k").cas
    keyway = sidecar(fleet, {"main": through})
    for _ in range(4):
        heat(keyway)
    server.restart()
    assert server.text().set("k", b"b" * LARGE) == b"STORED"
    assert server.text().gets("k").cas == token
    assert keyway.text().get("k") == b"b" * LARGE


def test_a_cas_that_this_keyways_client_chooses_twice_ends_the_copy(fleet):
    keyway = sidecar(fleet, {"main": fleet.keyway()})
    client = keyway.text()
    for value in b"a" * LARGE, b"b" * LARGE:
        assert client.meta(f"ms k {LARGE} E7", value).code == b"HD"
        assert {client.get("k") for _ in range(10)} == {value}
    assert keyway.stat("hot_hits") > 0


@either_size
def test_meta_readers_get_the_servers_ttl_and_one_gets_the_token(fleet, size):
    server = fleet.memcached()
    keyway, direct = sidecar(fleet, {"main": server}), server.text()
    client = keyway.text()
    direct.set("k", b"v" * size)
    heat(keyway)
    assert direct.command("touch k 500") == b"TOUCHED"
    assert 400 < int(client.meta("mg k v t").flags["t"]) <= 500
    assert direct.meta("md k I").code == b"HD"
    assert [client.get("k") for _ in range(3)] == [b"v" * size] * 3
    assert set(client.meta("mg k v").flags) == {"W", "X"}
    assert set(client.meta("mg k v").flags) == {"Z", "X"}
    assert direct.command("touch k -1") == b"TOUCHED"
    assert client.get("k") is None


@pytest.mark.concurrent
@either_size
def test_no_read_goes_back_while_another_sidecar_writes(fleet, size):
    servers = {"main": fleet.memcached()}
    reading, writer = sidecar(fleet, servers, threads=2), sidecar(fleet, servers).text()
    acknowledged, stop = 0, threading.Event()
    writer.set("k", b"0".rjust(size))

    def hammer(client):
        while not stop.is_set():
            floor = acknowledged
            assert min(int(item.value[-5:]) for item in client.get_many(*["k"] * 5)) >= floor

    with ThreadPoolExecutor(4) as threads:
        hammers = [threads.submit(hammer, reading.text()) for _ in range(4)]
        try:
            checker = reading.text()
            for number in range(1, 201):
                assert writer.set("k", (b"%d" % number).rjust(size)) == b"STORED"
                acknowledged = number
                assert int(checker.get("k")[-5:]) == number
        finally:
            stop.set()
        for each in hammers:
            each.result()
    assert reading.stat("hot_hits") > 0
