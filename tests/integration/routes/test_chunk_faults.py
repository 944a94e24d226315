"""A read gives a whole value or a miss, whichever pieces are lost and whoever else writes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.cache import CLIENT_PROTOCOLS, cache
from support.chunks import LAYOUTS, PIECE, Chunked, noise
from support.fleet import pool
from support.outage import FAILED, read
from support.wait import wait_until

LARGE, OTHER = noise(8 * PIECE), noise(8 * PIECE, "other")

each_layout = pytest.mark.parametrize("layout", LAYOUTS)


@pytest.mark.parametrize("protocol, layout", zip(CLIENT_PROTOCOLS, LAYOUTS))
def test_a_lost_piece_gives_a_miss_after_which_add_works(fleet, protocol, layout):
    site = Chunked(fleet, layout)
    keyway = site.keyway()
    client = cache(keyway, protocol)
    assert client.set("key", LARGE) == "ok"
    site.wait_for_pieces(8)
    _, lost = site.pieces()[0]
    for server in site.servers:
        server.text().delete(lost)
    assert client.get("key") is None
    assert keyway.stat("chunks_lost") == 1
    site.wait_for_pieces(0)
    assert client.store("add", "key", OTHER) == "ok"
    assert client.get("key") == OTHER


def test_a_piece_that_was_overwritten_gives_a_miss(fleet, pool_protocol):
    site = Chunked(fleet)
    client = site.keyway(protocol=pool_protocol).text()
    for damage in OTHER[:PIECE], b"short":
        assert client.store("add", "key", LARGE) == b"STORED"
        server, piece = site.pieces()[0]
        assert server.text().set(piece, damage) == b"STORED"
        assert client.get("key") is None
        site.wait_for_pieces(0)


@pytest.mark.parametrize("layout, position", [("replicated", 0), ("trailing", 1)])
def test_a_piece_that_the_preferred_replica_lost_comes_from_the_other(fleet, layout, position):
    site = Chunked(fleet, layout)
    keyway = site.keyway()
    assert keyway.text().set("key", LARGE) == b"STORED"
    site.wait_for_pieces(8)
    assert site.servers[position].text().delete(site.pieces()[0][1]) == b"DELETED"
    assert keyway.text().get("key") == LARGE
    assert keyway.stat("chunks_lost") == 0


@pytest.mark.parametrize("on_failure", ["rehash", "error"])
def test_a_shard_that_is_away_costs_the_value_only_meanwhile(fleet, on_failure):
    site = Chunked(fleet)
    links = [fleet.relay(server) for server in site.servers]
    keyway = site.keyway(through=links, on_failure=on_failure)
    client, value = keyway.text(), LARGE * 8
    assert client.set("key", value) == b"STORED"
    away = links[1 - site.servers.index(site.home("key"))]
    away.refuse()
    assert read(client, "key") in (None, FAILED)
    away.restore()
    wait_until(lambda: read(client, "key") == value, "the value to be back")
    assert keyway.stat("chunks_lost") == 0

    away.refuse()
    reply = client.set("key", OTHER * 8)
    assert reply == b"STORED" if on_failure == "rehash" else reply.startswith(b"SERVER_ERROR")
    away.restore()

    def is_gone():
        assert read(client, "key") != value
        return not site.pieces()

    wait_until(is_gone, "the pieces of both values to go")
    assert client.get("key") is None


@pytest.mark.concurrent
@each_layout
def test_overwrites_from_two_processes_give_whole_values_and_leave_no_piece(fleet, layout):
    site = Chunked(fleet, layout)
    keyways, done = [site.keyway(threads=2) for _ in range(2)], threading.Event()
    # Of one size, so that only the bytes can tell the pieces of one from those of another.
    values = [noise(4 * PIECE, seed) for seed in range(8)]

    def write(client, own):
        for turn in range(40):
            if turn % 10 == 3:
                client.delete("key")
            else:
                assert client.set("key", b"small" if turn % 10 == 6 else own[turn % 2]) == "ok"

    def watch(client):
        seen = set()
        while not done.is_set():
            seen.add(client.get("key"))
        return seen

    with ThreadPoolExecutor(6) as threads:
        watchers = [threads.submit(watch, cache(keyway, "meta")) for keyway in keyways]
        try:
            shares = [values[first::4] for first in range(4)]
            list(threads.map(write, [cache(keyway) for keyway in keyways * 2], shares))
        finally:
            done.set()
        seen = set().union(*(watcher.result() for watcher in watchers))
    strange = seen - {None, b"small", *values}
    assert not strange and len(seen & set(values)) > 1
    site.wait_for_pieces(4)
    assert all(cache(keyway).read("key", with_cas=True).value in values for keyway in keyways)


@pytest.mark.concurrent
@each_layout
def test_appends_from_two_processes_are_each_applied_once(fleet, layout):
    site = Chunked(fleet, layout)
    keyways = [site.keyway(threads=2) for _ in range(2)]
    start = b"-" * (PIECE - 20)
    assert keyways[0].text().set("key", start) == b"STORED"

    def append(client, mark):
        return {client.store("append", "key", mark) for _ in range(10)}

    with ThreadPoolExecutor(4) as threads:
        replies = list(threads.map(append, [keyway.text() for keyway in keyways * 2], "abcd"))
    assert replies == [{b"STORED"}] * 4
    assert sorted(keyways[0].text().gets("key").value) == sorted(start + b"abcd" * 10)
    site.wait_for_pieces(2)


@pytest.mark.parametrize("verb", ["append", "prepend"])
def test_an_append_never_lands_on_the_index_that_a_follower_has(fleet, verb):
    first, second = fleet.memcacheds(2)
    replicas = {"type": "replicate", "to": ["first", "second"], "prefer": "second"}
    config = {
        "pools": {"first": pool([first]), "second": pool([second])},
        "route": {"type": "chunk", "size_kb": PIECE // 1024, "to": replicas},
        "journal": {"share": False},
    }
    client = fleet.keyway(config=config).text()
    assert client.set("key", LARGE) == b"STORED"
    # As overlapping writes can leave them.
    assert first.text().set("key", "a") == b"STORED"
    assert client.store(verb, "key", "a") == b"STORED"
    assert client.get("key") == b"aa"
