"""The hot route. A write made directly on the server shows whether a read came from a copy."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.cache import CLIENT_PROTOCOLS, cache
from support.tables import route, serve, serve_each
from support.text_client import Item, store_command
from support.wait import wait_until

each_client = pytest.mark.parametrize("protocol", CLIENT_PROTOCOLS)


@pytest.fixture
def server(fleet):
    return fleet.memcached()


def hot(to="main", **settings):
    """By default a key is hot from its second read, and time never ends a copy."""
    return route("hot", to, **{"threshold": 1, "ttl_ms": 3_600_000, "memory_mb": 4, **settings})


def heat(keyway, key):
    """Reads `key` until a copy answers."""
    client, hits = cache(keyway), keyway.stat("hot_hits")

    def served_locally():
        client.client.get_many(key, key)
        return keyway.stat("hot_hits") > hits + 1  # The second hit is from the worker's own hold.

    wait_until(served_locally, f"a copy of {key}")


def test_the_threshold_is_for_the_process(fleet, server):
    keyway = serve(fleet, hot(threshold=40), {"main": server}, threads=4)
    clients = [keyway.text() for _ in range(4)]
    for client in clients:
        client.get_many(*["cold"] * 9)
    assert (keyway.stat("hot_fetches"), keyway.stats("hotkeys")) == (0, {})
    fresh_keys = (f"key{number}" for number in itertools.count())

    def becomes_hot():
        key = next(fresh_keys)
        for client in clients:
            client.get_many(*[key] * 19)
        return key in keyway.stats("hotkeys")

    wait_until(becomes_hot, "a key that no single worker reads often enough to be hot")


def test_stats_hotkeys_ranks_keys_until_they_cool(fleet, server):
    keyway = serve(fleet, route("hot", "main"), {"main": server})
    client = keyway.text()
    client.set("first", "v")
    client.set("second", "v")
    cold = (f"cold{number}" for number in itertools.count())

    def ranking():
        client.get_many(*["first"] * 600, *["second"] * 200, *itertools.islice(cold, 100))
        rates = keyway.stats("hotkeys")
        return list(rates) == ["first", "second"] and rates

    rates = wait_until(ranking, "both keys, hottest first")
    assert int(rates["first"]) > int(rates["second"]) >= 50
    wait_until(lambda: "second" not in keyway.stats("hotkeys"), "a key to cool")


def test_a_copy_serves_every_protocol_with_the_servers_flags_and_cas(fleet, server, pool_protocol):
    keyway = serve(fleet, hot(), {"main": server}, pool_protocol, threads=2)
    direct = cache(server)
    direct.set("cold", b"c")
    direct.set("k", b"v", flags=0xFEEDF00D)
    original = direct.read("k", with_cas=True)
    heat(keyway, "k")
    reads = server.stat("cmd_get")
    for protocol in CLIENT_PROTOCOLS:
        client = cache(keyway, protocol)
        assert client.read("k", with_cas=True) == original
        assert client.read("k") == Item(b"k", b"v", 0xFEEDF00D, None)
    assert keyway.text().meta("mg k s Oabc").line == b"HD s1 Oabc"
    assert server.stat("cmd_get") == reads
    items = keyway.text().get_many("k", "absent", "cold", "k")
    assert [item.value for item in items] == [b"v", b"c", b"v"]
    assert server.stat("cmd_get") == reads + 2
    assert client.store("cas", "k", b"w", cas=original.cas) == "ok"


def test_a_copy_counts_its_ttl_down(fleet, server):
    keyway = serve(fleet, hot(), {"main": server})
    client = keyway.text()
    for key, ttl in ("never", 0), ("k", 1000):
        client.set(key, "v", ttl=ttl)
        heat(keyway, key)
    reads = server.stat("cmd_get")
    assert client.meta("mg never t").flags["t"] == b"-1"
    first = int(client.meta("mg k t").flags["t"])
    assert 970 <= first <= 1000
    wait_until(lambda: int(client.meta("mg k t").flags["t"]) < first, "the TTL to fall")
    assert server.stat("cmd_get") == reads


def test_reads_with_side_effects_go_to_the_server(fleet, server):
    keyway = serve(fleet, hot(), {"main": server})
    client = keyway.text()
    for flag in "T100", "N100", "R100", "h", "l":
        client.set("k", "copy")
        heat(keyway, "k")
        server.text().set("k", "server")
        assert client.get("k") == b"copy"
        assert client.meta(f"mg k v {flag}").value == b"server"


@pytest.mark.parametrize("protocol", ["text", "binary"])
def test_a_stale_item_keeps_its_token_for_a_meta_reader(fleet, server, protocol):
    keyway = serve(fleet, hot(), {"main": server})
    client, classic = keyway.text(), cache(keyway, protocol)
    client.set("k", "old")
    heat(keyway, "k")
    assert client.meta("md k I").code == b"HD"
    hits = keyway.stat("hot_hits")
    assert [classic.get("k") for _ in range(3)] == [b"old"] * 3
    assert set(client.meta("mg k v").flags) == {"W", "X"}
    assert set(client.meta("mg k v").flags) == {"Z", "X"}
    assert keyway.stat("hot_hits") == hits
    client.set("k", "new")
    heat(keyway, "k")


def test_a_lease_on_a_hot_key_is_won_once_and_never_copied(fleet, server):
    client = serve(fleet, hot(), {"main": server}).text()
    assert [client.get("k") for _ in range(3)] == [None] * 3
    assert "W" in client.meta("mg k v N100").flags
    assert all("Z" in client.meta("mg k v").flags for _ in range(3))
    server.text().set("k", "filled")
    assert client.get("k") == b"filled"


class HeldFetch:
    """A hot key without a copy, whose server's replies are held back on the hot route only."""

    def __init__(self, fleet, server, below="main", key="k"):
        self.relay = fleet.relay(server)
        reading = route("prefix", routes={"mark": "local"}, default=hot(below))
        servers = {"main": self.relay, "bypass": server}
        listeners = serve_each(fleet, {"hot": reading, "bypass": "bypass"}, servers, threads=2)
        self.keyway, self.bypass = listeners["hot"], cache(listeners["bypass"])
        self.bypass.set(key, b"old")
        heat(self.keyway, "k")
        self.bypass.set(key, b"old")
        self.reads = server.stat("cmd_get")
        self.relay.hold_replies()
        self._marks = itertools.count()

    def start_read(self):
        """Returns once keyway has taken the read in, as a write behind it shows."""
        client, mark = self.keyway.text(), f"mark{next(self._marks)}"
        client.send(b"get k\r\n" + store_command("set", mark, "v"))
        watcher = self.keyway.text()
        wait_until(lambda: watcher.get(mark), "keyway to take the read")
        # A third connection, so that the next reader is dealt to the other worker.
        self.keyway.text().command("mn")
        return client


@pytest.mark.concurrent
def test_concurrent_reads_share_one_fetch(fleet, server):
    held = HeldFetch(fleet, server)
    readers = [held.start_read() for _ in range(8)]
    held.relay.restore()
    assert [reader.read_items()[0].value for reader in readers] == [b"old"] * 8
    assert server.stat("cmd_get") == held.reads + 1
    assert held.keyway.stat("hot_shared_fetches") >= 7


@pytest.mark.concurrent
@pytest.mark.parametrize(
    "below, key", [("main", "k"), (route("rewrite", "main", add_prefix="app:"), "app:k")]
)
def test_a_write_defeats_a_fetch_in_flight(fleet, server, below, key):
    held = HeldFetch(fleet, server, below, key)
    early = held.start_read()
    wait_until(lambda: server.stat("cmd_get") > held.reads, "the server to answer the fetch")
    assert held.bypass.set(key, b"new") == "ok"
    late = [held.start_read() for _ in range(2)]
    held.relay.restore()
    assert early.read_items()[0].value == b"old"
    assert [reader.read_items()[0].value for reader in late] == [b"new"] * 2
    assert cache(held.keyway).get("k") == b"new"


def test_a_copy_that_runs_out_causes_no_stampede(fleet, server):
    keyway = serve(fleet, hot(ttl_ms=100), {"main": server})
    client = keyway.text()
    client.set("k", "v")
    heat(keyway, "k")
    fetches, reads = keyway.stat("hot_fetches"), server.stat("cmd_get")

    def refetched():
        assert len(client.get_many(*["k"] * 100)) == 100
        return keyway.stat("hot_fetches") >= fetches + 3

    shared = keyway.stat("hot_shared_fetches")
    wait_until(refetched, "three copies to run out")
    assert server.stat("cmd_get") - reads == keyway.stat("hot_fetches") - fetches
    assert keyway.stat("hot_shared_fetches") > shared


ATTEMPTS = {
    "set": (lambda client, key: client.set(key, b"3"), b"3"),
    "delete": (lambda client, key: client.delete(key), None),
    "incr": (lambda client, key: client.count(key, 2), b"4"),
    "append": (lambda client, key: client.store("append", key, b"0"), b"20"),
    "touch": (lambda client, key: client.touch(key, 100), b"2"),
    "gat": (lambda client, key: client.read(key, ttl=100), b"2"),
    "failed add": (lambda client, key: client.store("add", key, b"x"), b"2"),
    "failed cas": (lambda client, key: client.store("cas", key, b"x", cas=1 << 40), b"2"),
}


@each_client
def test_every_write_attempt_by_any_route_drops_the_copy(fleet, server, protocol):
    routes = {
        "hot": hot(),
        "plain": "main",
        "other pool": "twin",
        "rewritten": route("rewrite", "main", strip_prefix="v2:"),
    }
    listeners = serve_each(fleet, routes, {"main": server, "twin": server}, threads=2)
    readers, direct = [cache(listeners["hot"]) for _ in range(2)], cache(server)
    for name, listener in listeners.items():
        writer, key = cache(listener, protocol), "v2:k" if name == "rewritten" else "k"
        for attempt, (write, expected) in ATTEMPTS.items():
            readers[0].set("k", b"1")
            assert [reader.get("k") for reader in readers] == [b"1"] * 2
            direct.set("k", b"2")
            assert [reader.get("k") for reader in readers] == [b"1"] * 2
            write(writer, key)
            assert [reader.get("k") for reader in readers] == [expected] * 2, (name, attempt)


def test_flush_all_and_a_refused_size_drop_the_copy(fleet, server):
    routes = {"hot": hot(), "plain": "main"}
    keyway, plain = serve_each(fleet, routes, {"main": server}, threads=2).values()
    client = keyway.text()
    drops = [
        (client, b"flush_all\r\n"),
        (plain.text(), b"flush_all\r\n"),
        (plain.text(), store_command("set", "k", b"x" * (2**20 + 1))),
    ]
    for sender, command in drops:
        client.set("k", "v")
        heat(keyway, "k")
        sender.send(command + b"mn\r\n")
        sender.read_until(b"MN\r\n")
        assert client.get("k") is None


@pytest.mark.concurrent
@pytest.mark.parametrize(
    "below", ["main", route("rewrite", route("replicate", ["main", "second"]), add_prefix="app:")]
)
def test_read_your_writes_across_workers_while_readers_hammer(fleet, server, below):
    keyway = serve(fleet, hot(below), {"main": server, "second": fleet.memcached()}, threads=2)
    writer, *checkers = [cache(keyway, protocol) for protocol in CLIENT_PROTOCOLS]
    writer.set("k", b"0")
    acknowledged = 0
    stop = threading.Event()

    def hammer(client):
        while not stop.is_set():
            floor = acknowledged
            assert min(int(item.value) for item in client.get_many(*["k"] * 20)) >= floor

    with ThreadPoolExecutor(2) as threads:
        hammers = [threads.submit(hammer, keyway.text()) for _ in range(2)]
        try:
            for number in range(1, 301):
                assert writer.set("k", b"%d" % number) == "ok"
                acknowledged = number
                assert [int(checker.get("k")) for checker in checkers] == [number] * 2
        finally:
            stop.set()
        for each in hammers:
            each.result()
    assert keyway.stat("hot_hits") >= 300


def test_a_direct_write_is_seen_within_ttl_ms(fleet, server, pool_protocol):
    keyway = serve(fleet, hot(ttl_ms=300), {"main": server}, pool_protocol)
    client = keyway.text()
    client.set("k", "old")
    heat(keyway, "k")
    server.text().set("k", "new")
    written = time.monotonic()

    def seen():
        asked = time.monotonic()
        is_new = client.get("k") == b"new"
        assert is_new or asked - written < 0.3
        return is_new

    wait_until(seen, "the new value")


@pytest.mark.parametrize("end", ["touch k 5", "flush_all 5"])
def test_a_copy_never_outlives_the_item(fleet, server, end):
    keyway = serve(fleet, hot(), {"main": server})
    client, direct = keyway.text(), server.text()
    client.set("k", "v")
    assert client.command(end) in (b"TOUCHED", b"OK")
    heat(keyway, "k")
    wait_until(lambda: direct.get("k") is None, "the item to expire")
    assert client.get("k") is None


def test_a_read_joins_no_fetch_that_is_older_than_ttl_ms(fleet, server):
    relay = fleet.relay(server)
    keyway = serve(fleet, hot(ttl_ms=50), {"main": relay})
    early, late, direct = keyway.text(), keyway.text(), server.text()
    assert early.set("k", "old") == b"STORED"
    heat(keyway, "k")
    time.sleep(0.06)  # The promise is about time: the copy ends, and below, the fetch ages.
    reads = server.stat("cmd_get")
    relay.hold_replies()
    early.send("get k\r\n")
    wait_until(lambda: server.stat("cmd_get") > reads, "the fetch to run")
    direct.set("k", "new")
    time.sleep(0.06)
    fetches = keyway.stat("hot_fetches")
    late.send("get k\r\n")
    wait_until(lambda: keyway.stat("hot_fetches") > fetches, "a fetch of its own")
    relay.restore()
    assert [each.read_items()[0].value for each in (early, late)] == [b"old", b"new"]
