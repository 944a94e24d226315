"""Replication: the authority, repair, CAS tokens and the loss of a replica."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.cache import CLIENT_PROTOCOLS, cache, ttl_of
from support.fleet import pool
from support.handover import copies, wait_until_decided
from support.tables import PATIENT, route, serve
from support.text_client import ErrorReply, Item, store_command
from support.wait import wait_until

each_client = pytest.mark.parametrize("protocol", CLIENT_PROTOCOLS)

DAY = 86_400


@pytest.fixture
def a(fleet):
    return fleet.memcached()


@pytest.fixture
def b(fleet):
    return fleet.memcached()


def replicate(fleet, a, b, protocol="meta", threads=1, **settings):
    root = route("replicate", ["a", "b"], **settings)
    return serve(fleet, root, {"a": a, "b": b}, protocol, threads)


def come_back_empty(keyway, server):
    """Restarts `server`, and returns once keyway writes to it again."""
    server.restart()
    client, direct = cache(keyway), cache(server)
    wait_until(lambda: client.set("ping", b"v") and direct.get("ping"), "the server's return")
    wait_until_decided(keyway.text())


def store_with_token(server, key, token):
    """Sets the key until the server's count has reached that number."""
    direct = server.text()
    while (given := int(direct.meta(f"ms {key} 1 c", "v").flags["c"])) < token:
        pass
    assert given == token


def run_through(fault, steps):
    """Repeats each step on its own thread, from well before `fault` until well after it."""
    done = [0] * len(steps)
    stop = threading.Event()

    def repeat(index):
        try:
            while not stop.is_set():
                steps[index]()
                done[index] += 1
        finally:
            stop.set()

    def progress():
        goal = [count + 50 for count in done]
        wait_until(lambda: stop.is_set() or all(map(int.__ge__, done, goal)), "progress")

    with ThreadPoolExecutor(len(steps)) as threads:
        running = [threads.submit(repeat, index) for index in range(len(steps))]
        try:
            progress()
            fault()
            progress()
        finally:
            stop.set()
        for each in running:
            each.result()


@each_client
def test_each_write_leaves_the_replicas_alike(fleet, a, b, protocol, pool_protocol):
    client = cache(replicate(fleet, a, b, pool_protocol), protocol)
    first, second = cache(a), cache(b)
    second.set("other", b"so that the servers' CAS numbers differ")
    steps = [
        (lambda: client.store("add", "k", b"1", flags=1, ttl=100), b"1", 1, 100),
        (lambda: client.set("k", b"2", flags=2, ttl=200), b"2", 2, 200),
        (lambda: client.store("replace", "k", b"3", flags=3, ttl=300), b"3", 3, 300),
        (lambda: client.store("cas", "k", b"4", 4, 400, client.token("k")), b"4", 4, 400),
        (lambda: client.store("append", "k", b"5"), b"45", 4, 400),
        (lambda: client.store("prepend", "k", b"1"), b"145", 4, 400),
        (lambda: client.count("k", 5), b"150", 4, 400),
        (lambda: client.touch("k", 500), b"150", 4, 500),
        (lambda: client.read("k", ttl=600), b"150", 4, 600),
    ]
    for write, value, flags, ttl in steps:
        write()
        assert first.read("k") == second.read("k") == Item(b"k", value, flags, None)
        assert all(ttl - 30 <= ttl_of(server, "k") <= ttl for server in (a, b))
    assert client.delete("k") == "ok"
    assert first.get("k") is second.get("k") is None


def test_the_authority_decides_and_the_others_follow(fleet, a, b):
    client = cache(replicate(fleet, a, b))
    first, second = cache(a), cache(b)
    for key in "differs", "missing", "text", "lock":
        first.set(key, b"10", flags=9)
    second.set("differs", b"77", flags=9)
    second.set("text", b"no number")
    for key in "differs", "missing", "text":
        assert client.count(key, 1) == 11
        assert second.read(key) == Item(key.encode(), b"11", 9, None)
    assert client.store("add", "lock", b"mine") == "not_stored"
    assert second.get("lock") is None


def test_meta_writes_reach_every_replica(fleet, a, b):
    client = replicate(fleet, a, b).text()
    assert client.meta("ma counter N100 J5 v").value == b"5"
    assert "W" in client.meta("mg lease v N100").flags
    assert "Z" in client.meta("mg lease v N100").flags
    client.set("stale", "v")
    assert client.meta("md stale I").code == b"HD"
    a.kill()
    wait_until_decided(client)
    assert client.meta("ma counter N100 J5 v").value == b"6"
    assert "Z" in client.meta("mg lease v N100").flags
    assert "X" in client.meta("mg stale v").flags


def test_prefer_is_for_reads_without_a_token(fleet, a, b):
    keyway = replicate(fleet, a, b, prefer="b")
    cache(a).set("k", b"authority")
    cache(b).set("k", b"preferred")
    for protocol in "text", "meta":
        client = cache(keyway, protocol)
        assert client.get("k") == b"preferred"
        assert client.read("k", with_cas=True).value == b"authority"
    assert cache(keyway, "binary").get("k") == b"preferred"


def test_min_acks_fails_a_write_that_too_few_took(fleet, a, b):
    client = cache(replicate(fleet, a, b, min_acks=2))
    assert client.set("k", b"1") == "ok"
    b.kill()
    assert client.get("k") == b"1"
    with pytest.raises(ErrorReply, match="min_acks"):
        client.set("k", b"2")
    with pytest.raises(ErrorReply, match="min_acks"):
        client.count("k", 1)


@each_client
def test_a_repaired_item_keeps_its_flags_and_remaining_ttl(fleet, a, b, protocol):
    keyway = replicate(fleet, a, b)
    client = cache(keyway, protocol)
    expiries = {"never": 0, "soon": 1000, "late": int(time.time()) + 40 * DAY}
    for key, expiry in expiries.items():
        client.set(key, b"v", flags=0xF00D, ttl=9000)
        cache(b).touch(key, expiry)
    come_back_empty(keyway, a)
    for key in expiries:
        assert client.read(key) == cache(a).read(key) == Item(key.encode(), b"v", 0xF00D, None)
    assert ttl_of(a, "never") == -1
    assert 970 <= ttl_of(a, "soon") <= 1000
    assert abs(ttl_of(a, "late") - 40 * DAY) <= 30
    assert keyway.stat("repairs") == 3


@pytest.mark.parametrize("upstream", ["binary", "text"])
def test_a_pool_that_cannot_tell_ttls_is_repaired_with_fill_ttl(fleet, a, b, upstream):
    client = cache(replicate(fleet, a, b, upstream, fill_ttl_s=300))
    cache(b).set("k", b"v", flags=5)
    assert client.read("k") == cache(a).read("k") == Item(b"k", b"v", 5, None)
    assert 270 <= ttl_of(a, "k") <= 300


def test_without_repair_a_miss_is_still_read_from_the_next(fleet, a, b):
    client = cache(replicate(fleet, a, b, repair=False))
    cache(b).set("k", b"v")
    assert (client.get("k"), cache(a).get("k")) == (b"v", None)


@each_client
def test_an_authority_that_came_back_empty_is_repaired_first(fleet, a, b, protocol, pool_protocol):
    keyway = replicate(fleet, a, b, pool_protocol, fill_ttl_s=60)
    client = cache(keyway, protocol)
    for key in "lock", "counter", "list", "replaced", "touched", "swapped", "deleted":
        assert client.store("add", key, b"10") == "ok"
    come_back_empty(keyway, a)
    assert client.store("add", "lock", b"thief") == "not_stored"
    assert client.count("counter", 1) == 11
    assert client.store("append", "list", b"!") == client.store("replace", "replaced", b"v") == "ok"
    assert client.touch("touched", 100) == client.delete("deleted") == "ok"
    assert client.store("cas", "swapped", b"v", cas=client.token("swapped")) == "ok"
    for server in a, b:
        held = server.text().get_many("counter", "list", "replaced", "swapped", "deleted")
        assert [item.value for item in held] == [b"11", b"10!", b"v", b"v"]
    # A lock is copied only when its TTL can be copied with it.
    assert a.text().get("lock") == (b"10" if pool_protocol == "meta" else None)
    assert b.text().get("lock") == b"10"


def test_an_empty_authority_creates_nothing_that_a_replica_holds(fleet, a, b):
    keyway = replicate(fleet, a, b)
    client = keyway.text()
    client.set("counter", "10")
    client.set("page", "v")
    for key in "lease", "lock":
        assert "W" in client.meta(f"mg {key} v N100").flags
    come_back_empty(keyway, a)
    assert client.meta("ma counter N0 J0 v").value == b"11"
    assert client.meta("mg page v N100").value == b"v"
    assert "W" not in client.meta("mg lease v N100").flags
    assert 70 <= ttl_of(a, "lease") <= 100
    assert client.store("add", "lock", "thief") == b"NOT_STORED"


@each_client
def test_a_counter_survives_the_loss_of_its_authority(fleet, a, b, protocol, pool_protocol):
    keyway = replicate(fleet, a, b, pool_protocol, fill_ttl_s=60)
    client = cache(keyway, protocol)
    client.set("k", b"0")
    assert [client.count("k", 1) for _ in range(3)] == [1, 2, 3]
    a.kill()
    assert client.get("k") == b"3"
    wait_until_decided(keyway.text())
    assert client.count("k", 1) == 4
    come_back_empty(keyway, a)
    assert client.count("k", 1) == 5
    b.kill()
    assert client.count("k", 1) == 6


@pytest.mark.concurrent
def test_concurrent_increments_survive_the_loss_of_the_authority(fleet, a, b, pool_protocol):
    keyway = replicate(fleet, a, b, pool_protocol, threads=2)
    cache(keyway).set("k", b"0")
    counted, failed = [], []

    def counter(client):
        def step():
            try:
                counted.append(client.count("k", 1))
            except ErrorReply as error:
                failed.append(error.line)

        return step

    def lose_the_authority():
        a.kill()
        wait_until_decided(keyway.text())

    steps = [counter(cache(keyway, each)) for each in (*CLIENT_PROTOCOLS, "text")]
    run_through(lose_the_authority, steps)
    assert sorted(counted) == list(range(1, len(counted) + 1))
    assert int(cache(keyway).get("k")) == len(counted)
    # Each worker loses one on its connection, and may reconnect before the listener has closed.
    # Processes that share a record also refuse those that come before the handover.
    in_doubt = [line for line in failed if b"the deciding replica failed" in line]
    assert len(in_doubt if pool_protocol == "meta" else failed) <= 4


@pytest.mark.concurrent
@pytest.mark.parametrize("victim", [0, 1])
def test_killing_a_replica_under_load_costs_nothing(fleet, a, b, pool_protocol, victim):
    keyway = replicate(fleet, a, b, pool_protocol, threads=2)
    constants = [f"constant{number}" for number in range(20)]
    for key in constants:
        keyway.text().set(key, key)

    def writer(protocol):
        client, numbers = cache(keyway, protocol), itertools.count()

        def step():
            value = b"%d" % next(numbers)
            assert client.set(protocol, value) == "ok"
            assert client.get(protocol) == value

        return step

    reader = keyway.text()

    def read_all():
        assert [item.value.decode() for item in reader.get_many(*constants)] == constants

    run_through((a, b)[victim].kill, [read_all, *map(writer, CLIENT_PROTOCOLS)])


@each_client
@pytest.mark.parametrize("kind", ["replicate", "failover", "warmup", "rehash"])
def test_a_token_never_succeeds_on_another_server(fleet, a, b, protocol, kind):
    has_stand_in = kind in ("failover", "rehash")
    if kind == "rehash":
        keyway = fleet.keyway(config={"pools": {"p": pool([a, b], on_failure=kind, **PATIENT)}})
    else:
        root = route(kind, "a", **{"from": "b"}) if kind == "warmup" else route(kind, ["a", "b"])
        keyway = serve(fleet, root, {"a": a, "b": b})
    client = cache(keyway, protocol)
    wait_until_decided(keyway.text(), "k")
    assert client.set("k", b"v") == "ok"
    giver, other = (a, b) if cache(a).get("k") else (b, a)
    store_with_token(giver, "k", 500)
    if not has_stand_in:
        store_with_token(other, "k", 500)
    token = client.token("k")
    if kind == "warmup":
        cache(giver).delete("k")
    else:
        giver.kill()
        wait_until_decided(keyway.text(), "k")
    if has_stand_in:
        assert client.set("k", b"v") == "ok"
        store_with_token(other, copies(other)["k"], 500)
    assert client.store("cas", "k", b"foreign", cas=token) == "exists"
    assert client.store("cas", "k", b"own", cas=client.token("k")) == "ok"


@pytest.mark.parametrize("kind", ["replicate", "failover"])
@pytest.mark.parametrize(
    "command, once",
    [
        (b"incr k 1\r\n", b"51"),
        (b"ma k MD\r\n", b"49"),
        (store_command("append", "k", "x"), b"50x"),
        (b"ms k 1 MP\r\nx\r\n", b"x50"),
    ],
    ids=["incr", "decr", "append", "prepend"],
)
def test_what_may_have_run_is_never_sent_again(fleet, a, b, kind, command, once):
    relay = fleet.relay(a)
    client = serve(fleet, route(kind, ["a", "b"]), {"a": relay, "b": b}).text()
    first, second = cache(a), cache(b)
    assert first.set("k", b"50") == second.set("k", b"50") == "ok"
    # The first store to a meta pool waits for a reply, which would be held back.
    assert client.set("first", "v") == b"STORED"
    relay.hold_replies()
    client.send(command)
    wait_until(lambda: first.get("k") == once, "the first server to run it")
    relay.refuse()
    assert client.read_line().startswith(b"SERVER_ERROR")
    assert (first.get("k"), second.get("k")) == (once, b"50")


# Followers that answer with a miss while `away` has the item.
COVERED = {
    "failover": route("failover", ["away", "spare"]),
    "replicate": route("replicate", ["away", "spare"]),
    "warmup": route("warmup", "spare", **{"from": "away"}),
}


@pytest.mark.parametrize("kind", COVERED)
def test_a_followers_miss_does_not_speak_for_its_server_that_is_away(fleet, a, b, kind):
    link = fleet.relay(b)
    servers = {"a": a, "away": link, "spare": fleet.memcached()}
    client = serve(fleet, route("replicate", ["a", COVERED[kind]]), servers).text()
    for server in a, b:
        assert server.text().set("key", "old") == b"STORED"
    link.refuse()
    assert client.store("replace", "key", "expired", ttl=-1) == b"STORED"
    link.restore()
    direct = b.text()
    wait_until(lambda: direct.get("key") is None, "the old value to be removed")
    assert client.get("key") is None


@pytest.mark.parametrize("write", ["ms k 1 C{}", "ms k 1 MR", "ms k 1 MA"])
def test_a_write_over_a_stale_item_reaches_every_replica(fleet, write):
    """On a server before 1.6.27, each look at such an item changes its CAS."""
    east, west = fleet.memcacheds(2)
    client = serve(fleet, route("replicate", ["east", "west"]), {"east": east, "west": west}).text()
    assert client.set("k", "1") == b"STORED"
    assert client.meta("md k I").code == b"HD"
    token = client.meta("mg k c").flags["c"].decode()
    assert client.meta(write.format(token), "2").code == b"HD"
    assert west.text().get("k") in (east.text().get("k"), None)
