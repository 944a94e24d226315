"""Which replica a request goes to, and that it does not wait for one that it does not need."""

import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.binary_client import Opcode, Packet, Status
from support.cache import CLIENT_PROTOCOLS, cache
from support.outage import contents, set_all
from support.replicas import Replicas
from support.tables import route, serve
from support.wait import wait_until

KEYS = [f"key{number}" for number in range(200)]

either_wait = pytest.mark.parametrize("wait", ["all", "min_acks"])


@pytest.fixture
def replicas(fleet):
    return Replicas(fleet)


def name_the_values(replicas):
    """Each server has KEYS, with its own position as their value."""
    for position, server in enumerate(replicas.servers):
        assert set_all(server.text(), KEYS, str(position)) == {b"STORED"}


def sources(client, keys=KEYS):
    """The position of the replica that answers each of as many separate gets."""
    return [int(client.get(key)) for key in keys]


@pytest.mark.concurrent
@pytest.mark.parametrize("far", [0, 1], ids=["deciding replica far", "follower far"])
def test_increments_of_one_key_share_their_round_trips(replicas, far):
    router, (decider, follower) = replicas.router(threads=2), replicas.servers
    replicas.plant("counter", b"0", b"0")
    clients, stores = [router.keyway.text() for _ in range(50)], follower.stat("cmd_set")
    with router.links[far].held(replies_only=True):
        for client in clients:
            client.send("incr counter 1\r\n")
        wait_until(lambda: decider.stat("incr_hits") == 50, "every increment to be decided")
        assert not any(client.has_input() for client in clients)
    assert sorted(int(client.read_line()) for client in clients) == list(range(1, 51))
    assert [int(value) for value in replicas.values("counter")] == [50, 50]
    if far == 1:
        assert follower.stat("cmd_set") - stores <= 5


def test_a_binary_get_does_not_wait_for_the_deciding_replica(replicas):
    router = replicas.router(prefer="r1")
    replicas.plant("key", b"deciding", b"preferred")
    with router.links[0].held():
        assert router.keyway.binary().get("key").value == b"preferred"


def test_text_reads_of_a_token_go_to_the_deciding_replica(replicas):
    client = replicas.router(prefer="r1").client
    replicas.plant("key", b"deciding", b"preferred")
    assert client.gets("key").value == client.meta("mg key v c").value == b"deciding"
    assert client.get("key") == client.meta("mg key v").value == b"preferred"


# A binary command that takes a token, and what it leaves of the value `old`.
WITH_TOKEN = {
    "set": (Opcode.SET, b"new", struct.pack(">II", 0, 0), b"new"),
    "append": (Opcode.APPEND, b"er", b"", b"older"),
    "delete": (Opcode.DELETE, b"", b"", None),
}


@pytest.mark.parametrize("alike", [True, False], ids=["same addresses", "other addresses"])
@either_wait
def test_the_token_of_a_binary_get_works_through_any_process(replicas, wait, alike):
    west = replicas.router(prefer="r1", wait=wait)
    east = replicas.router(links=west.links if alike else (), wait=wait)
    reader = west.keyway.binary()
    for verb, (opcode, value, extras, result) in WITH_TOKEN.items():
        for side, router in ("same", west), ("other", east):
            key, writer = f"{verb}:{side}", router.keyway.binary()
            replicas.plant(key, b"first", b"first")
            stale = reader.get(key).cas
            assert east.client.set(key, "old") == b"STORED"
            replicas.wait_until_all_have(key, b"old")
            outcomes = [
                writer.call(Packet(opcode, key.encode(), value, extras, cas=token)).status
                for token in (stale, reader.get(key).cas)
            ]
            assert outcomes == [Status.EXISTS, Status.OK], key
            replicas.wait_until_all_have(key, result)


def test_a_token_works_once_even_if_the_value_stays_the_same(replicas):
    client = cache(replicas.router(prefer="r1").keyway, "binary")
    assert client.set("key", b"same") == "ok"
    token = client.token("key")
    assert [client.store("cas", "key", b"same", cas=token) for _ in range(2)] == ["ok", "exists"]


def test_the_token_of_a_follower_that_is_behind_is_refused(replicas):
    west, east = replicas.router(prefer="r1"), replicas.router(wait="min_acks")
    replicas.plant("key", b"old", b"old")
    client = cache(west.keyway, "binary")
    with east.links[1].held():
        assert east.client.set("key", "new") == b"STORED"
        item = client.read("key", with_cas=True)
        assert item.value == b"old"
        assert client.store("cas", "key", b"built on old", cas=item.cas) == "exists"
    replicas.wait_until_all_have("key", b"new")


@pytest.mark.concurrent
@either_wait
def test_loops_of_binary_get_and_cas_in_two_processes_lose_no_update(replicas, wait):
    routers = [replicas.router(threads=2, prefer=prefer, wait=wait) for prefer in ("r0", "r1")]
    replicas.plant("sum", b"0", b"0")

    def add_one(client):
        item = client.read("sum", with_cas=True)
        return client.store("cas", "sum", b"%d" % (int(item.value) + 1), cas=item.cas) == "ok"

    def add_all(client):
        for _ in range(25):
            wait_until(lambda: add_one(client), "a cas to succeed")

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(add_all, [cache(router.keyway, "binary") for router in routers * 2]))
    assert replicas.values("sum")[0] == b"100"
    assert sum(router.keyway.stat("cas_badval") for router in routers), "no two loops met"


@pytest.mark.parametrize("on_miss, expected", [("next", b"far"), ("miss", None)])
def test_on_miss_says_whether_the_next_replica_is_asked(replicas, on_miss, expected):
    router = replicas.router(on_miss=on_miss)
    for protocol in CLIENT_PROTOCOLS:
        replicas.plant(protocol, None, b"far")
        assert cache(router.keyway, protocol).get(protocol) == expected


def test_a_failure_is_not_taken_for_a_miss(replicas):
    router = replicas.router(on_miss="miss")
    replicas.plant("key", b"near", b"far")
    router.links[0].refuse()
    assert router.client.get("key") == b"far"


def test_spread_reads_go_to_every_replica_alike(fleet):
    replicas = Replicas(fleet, 3)
    router = replicas.router(read="spread")
    name_the_values(replicas)
    answered = sources(router.client)
    assert all(50 < answered.count(position) < 85 for position in range(3))
    assert {router.client.gets(key).value for key in KEYS[:6]} == {b"0"}
    router.links[1].refuse()
    assert set(sources(router.client)) == {0, 2}


def test_reads_follow_the_fastest_replica(replicas):
    router = replicas.router(read="fastest")
    name_the_values(replicas)
    for near in 1, 0:
        router.links[near].delay, router.links[1 - near].delay = 0, 0.05
        wait_until(
            lambda: all(sources(router.client, [key]) == [near] for key in KEYS[:50]),
            f"reads to stay with replica {near}",
        )


def test_a_slow_read_is_answered_by_its_hedge(replicas):
    router = replicas.router(hedge_ms=5)
    name_the_values(replicas)
    with router.links[0].held():
        assert sources(router.client, KEYS[:5]) == [1] * 5
    assert router.keyway.stat("hedged_reads") == 5
    wait_until(lambda: sources(router.client, KEYS[:1]) == [0], "the first replica to answer")


def test_a_prompt_read_is_not_hedged(replicas):
    router = replicas.router(hedge_ms=15_000)
    name_the_values(replicas)
    assert set(sources(router.client)) == {0}
    assert router.keyway.stat("hedged_reads") == 0


@pytest.mark.parametrize("hedge_ms, fewest, most", [(0, 0, 0), (1, 10, 10 + len(KEYS) // 10)])
def test_only_a_share_of_the_reads_is_hedged(replicas, hedge_ms, fewest, most):
    router, first = replicas.router(hedge_ms=hedge_ms), replicas.servers[0]
    name_the_values(replicas)
    clients = [router.keyway.text() for _ in range(10)]
    before = first.stat("get_hits")
    with router.links[0].held(replies_only=True):
        for number, client in enumerate(clients):
            client.send(f"get {' '.join(KEYS[number::10])}\r\n")
        wait_until(lambda: first.stat("get_hits") >= before + len(KEYS), "every read")
        wait_until(lambda: router.keyway.stat("hedged_reads") >= fewest, "the hedges")
    answers = [item.value for client in clients for item in client.read_items()]
    assert len(answers) == len(KEYS)
    assert answers.count(b"1") <= router.keyway.stat("hedged_reads") <= most


def test_the_miss_of_a_hedge_does_not_hide_an_item(replicas):
    router = replicas.router(hedge_ms=1)
    replicas.plant("key", b"value", None)
    with router.links[0].held():
        before = router.links[1].reply_bytes
        router.client.send("get key\r\n")
        wait_until(lambda: router.keyway.stat("hedged_reads"), "the hedge")
        wait_until(lambda: router.links[1].reply_bytes > before, "its answer")
    assert [item.value for item in router.client.read_items()] == [b"value"]


def test_a_read_of_a_token_is_not_hedged(replicas):
    router = replicas.router(hedge_ms=1)
    name_the_values(replicas)
    router.links[0].delay = 0.02
    assert router.client.gets(KEYS[0]).value == b"0"
    assert router.keyway.stat("hedged_reads") == 0


def test_no_hedge_leaves_a_repair_running_after_its_keys_lock_is_free(fleet):
    """The `add` looks for the item first. A repair that outlasted it could undo the next write."""
    cold, warm, follower, former = fleet.memcacheds(4)
    slow = fleet.relay(cold, delay=0.02)
    hedged = route("replicate", [route("warmup", "cold", **{"from": "warm"}), "b"], hedge_ms=1)
    servers = {"cold": slow, "warm": warm, "b": follower, "former": former}
    keyway = serve(fleet, route("warmup", hedged, **{"from": "former"}), servers)
    for server in warm, follower:
        assert server.text().set("key", "old") == b"STORED"
    assert keyway.text().store("add", "key", "other") == b"NOT_STORED"
    assert contents(cold, ["key"]) == {"key": b"old"}
    assert keyway.stat("hedged_reads") == 0
