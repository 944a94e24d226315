"""With `"wait": "min_acks"`, a write is answered while it is still on its way to a follower."""

import pytest

from support import network
from support.cache import CLIENT_PROTOCOLS, cache, ttl_of
from support.outage import contents, read, set_all
from support.replicas import Replicas
from support.tables import route, serve
from support.text_client import store_command
from support.wait import wait_until

KEYS = [f"key{number}" for number in range(50)]
EARLY = {"wait": "min_acks"}
NEAR_ONLY = {"wait": "min_acks", "on_miss": "miss"}


@pytest.fixture
def replicas(fleet):
    return Replicas(fleet)


def wait_until_down(router, position):
    router.keyway.wait_for_log(f"server {router.links[position].address} is down")


def test_by_default_a_write_waits_for_every_replica(replicas):
    router = replicas.router()
    with router.links[1].held():
        router.client.send(store_command("set", "key", "new"))
        wait_until(lambda: replicas.values("key") == [b"new", None], "the first replica")
        assert router.keyway.text().get("key") == b"new"
        assert not router.client.has_input()
    assert router.client.read_line() == b"STORED"
    assert router.keyway.stat("writes_trailing") == 0


def test_a_write_is_answered_before_the_follower_has_it(replicas):
    router = replicas.router(**EARLY)
    before = router.keyway.stat("writes_trailing")
    with router.links[1].held():
        assert set_all(router.client, KEYS, "new") == {b"STORED"}
        assert contents(replicas.servers[1], KEYS) == {}
    assert router.keyway.stat("writes_trailing") - before == len(KEYS)
    wait_until(lambda: len(contents(replicas.servers[1], KEYS)) == len(KEYS), "the follower")


@pytest.mark.parametrize("held", [[0], [1, 2]], ids=["the deciding replica", "both followers"])
def test_a_write_waits_for_min_acks_replicas_with_the_deciding_one(fleet, held):
    replicas = Replicas(fleet, 3)
    router = replicas.router(min_acks=2, **EARLY)
    for position in held:
        router.links[position].hold()
    router.client.send(store_command("set", "key", "new"))
    expected = [None if position in held else b"new" for position in range(3)]
    wait_until(lambda: replicas.values("key") == expected, "the other replicas")
    assert router.keyway.stats() and not router.client.has_input()
    router.links[held[0]].restore()
    assert router.client.read_line() == b"STORED"
    router.links[held[-1]].restore()
    replicas.wait_until_all_have("key", b"new")


@pytest.mark.parametrize("protocol", CLIENT_PROTOCOLS)
def test_no_common_request_waits_for_a_far_follower(replicas, protocol):
    router = replicas.router(**NEAR_ONLY)
    client = cache(router.keyway, protocol)
    for key in "read", "counted", "touched", "swapped", "deleted":
        replicas.plant(key, b"1", b"1")
    with router.links[1].held():
        assert (client.get("read"), client.get("absent")) == (b"1", None)
        assert (client.set("set", b"2"), client.store("add", "added", b"2")) == ("ok", "ok")
        assert (client.count("counted", 1), client.count("absent", 1)) == (2, None)
        assert (client.touch("touched", 500), client.touch("absent", 500)) == ("ok", "not_found")
        assert client.store("cas", "swapped", b"2", cas=client.token("swapped")) == "ok"
        assert (client.delete("deleted"), client.delete("absent")) == ("ok", "not_found")
    for key in "set", "added", "counted", "swapped":
        replicas.wait_until_all_have(key, b"2")
    replicas.wait_until_all_have("deleted", None)
    wait_until(lambda: 0 < ttl_of(replicas.servers[1], "touched") <= 500, "the touch")


@pytest.mark.parametrize("protocol", CLIENT_PROTOCOLS)
def test_nor_do_requests_for_one_key_that_follow_each_other(replicas, protocol):
    router = replicas.router(**NEAR_ONLY)
    client = cache(router.keyway, protocol)
    with router.links[1].held():
        for _ in range(3):
            assert (client.set("key", b"1"), client.get("key")) == ("ok", b"1")
            assert (client.delete("key"), client.get("key")) == ("ok", None)
            assert [client.store("add", "key", b"5") for _ in range(2)] == ["ok", "not_stored"]
            assert [client.count("key", 1) for _ in range(2)] == [6, 7]
            assert client.store("cas", "key", b"8", cas=client.token("key")) == "ok"
            assert client.store("append", "key", b"0") == "ok"
            assert (client.touch("key", 500), client.get("key")) == ("ok", b"80")
    replicas.wait_until_all_have("key", b"80")
    wait_until(lambda: 0 < ttl_of(replicas.servers[1], "key") <= 500, "the touch")


def test_a_restart_of_the_deciding_replica_loses_no_counter_or_lock(replicas):
    router = replicas.router(**NEAR_ONLY)
    client = router.client
    assert client.set("counter", "41") == client.store("add", "lock", "mine") == b"STORED"
    replicas.wait_until_all_have("counter", b"41")
    replicas.wait_until_all_have("lock", b"mine")
    router.links[0].refuse()
    replicas.servers[0].restart()
    router.links[0].restore()
    replicas.plant("witness", b"back", None)
    wait_until(lambda: read(client, "witness") == b"back", "the first replica to be used")
    assert client.command("incr counter 1") == b"42"
    assert client.store("add", "lock", "theirs") == b"NOT_STORED"


def supersede(client):
    """Gives what must be read afterwards, of items that were all `1`."""
    assert client.set("set", "2") == client.store("append", "appended", "2") == b"STORED"
    assert (client.command("incr counted 1"), client.delete("deleted")) == (b"2", b"DELETED")
    return {"set": b"2", "appended": b"12", "counted": b"2", "deleted": None}


def with_old_items(replicas):
    for key in "set", "appended", "counted", "deleted":
        replicas.plant(key, b"1", b"1")


@pytest.mark.concurrent
@pytest.mark.parametrize(
    "reads",
    [{"prefer": "r1"}, {"prefer": "r1", "on_miss": "miss"}, {"read": "spread"}, {"hedge_ms": 1}],
    ids=["prefer", "prefer and on_miss", "spread", "hedge"],
)
def test_no_worker_reads_a_follower_that_is_behind(replicas, reads):
    """A read that went there would be held back, like the writes."""
    router = replicas.router(threads=2, **EARLY, **reads)
    with_old_items(replicas)
    readers = [cache(router.keyway, each) for each in CLIENT_PROTOCOLS for _ in range(2)]
    with router.links[1].held():
        expected = supersede(router.client)
        for reader in readers:
            assert {key: reader.get(key) for key in expected} == expected
    for key, value in expected.items():
        replicas.wait_until_all_have(key, value)


@pytest.mark.concurrent
def test_nor_when_the_deciding_replica_dies(replicas):
    router = replicas.router(threads=2, **EARLY)
    with_old_items(replicas)
    # A large value takes a connection of its own, so a read could overtake it.
    large, readers = b"x" * 500_000, [router.keyway.text() for _ in range(2)]
    replicas.plant("large", b"1", b"1")
    with router.links[1].held():
        expected = supersede(router.client) | {"large": large}
        assert router.client.set("large", large) == b"STORED"
        router.links[0].refuse()
        for reader in readers:
            reader.send("".join(f"mg {key} v\r\n" for key in expected))
        wait_until_down(router, 0)
    for reader in readers:
        for key, value in expected.items():
            # A miss and an error have no value.
            assert reader.read_meta().value in (value, None), key
    for key, value in expected.items():
        assert read(router.client, key) != b"1"
        wait_until(lambda: replicas.values(key)[1] in (value, None), f"the follower's {key}")


def test_a_follower_is_read_again_once_it_has_caught_up(replicas):
    router = replicas.router(prefer="r1", **EARLY)
    with router.links[1].held():
        assert {router.client.set("key", value) for value in "abc"} == {b"STORED"}
    replicas.wait_until_all_have("key", b"c")
    follower = replicas.servers[1]

    def is_read_there():
        before = follower.stat("get_hits")
        assert [router.client.get("key") for _ in range(10)] == [b"c"] * 10
        return follower.stat("get_hits") >= before + 10

    wait_until(is_read_there, "reads to return to the follower")


def test_a_follower_that_fails_after_the_answer_is_journalled(replicas):
    router = replicas.router(prefer="r1", **EARLY)
    with_old_items(replicas)
    router.links[1].hold()
    expected = supersede(router.client)
    router.links[1].refuse()
    assert {key: router.client.get(key) for key in expected} == expected
    wait_until_down(router, 1)
    assert set(contents(replicas.servers[1], expected).values()) == {b"1"}
    router.links[1].restore()

    def is_rid_of_them():
        assert {key: router.client.get(key) for key in expected} == expected
        return b"1" not in contents(replicas.servers[1], expected).values()

    wait_until(is_rid_of_them, "the old items to go")


def test_past_a_sixteenth_of_the_buffers_writes_wait_for_all(replicas):
    router, value = replicas.router(limits={"buffer_mb": 16}, **EARLY), b"x" * 50_000
    keyway, client, answered = router.keyway, router.client, 0
    with router.links[1].held():
        for key in KEYS:
            client.send(store_command("set", key, value))
            wait_until(lambda: replicas.values(key)[0], "the first replica")
            # It is read behind the write's reply, so keyway has made up its mind by then.
            assert keyway.text().gets(key) and keyway.stats()
            if not client.has_input():
                break
            assert client.read_line() == b"STORED"
            answered += 1
        assert (1 << 19) < answered * len(value) <= (1 << 20) + len(value)
    assert client.read_line() == b"STORED"
    assert replicas.values(key) == [value, value]
    assert keyway.stat("trailing_full") == 1
    with router.links[1].held():
        assert client.set("later", "v") == b"STORED"


def test_sigterm_lets_trailing_writes_finish(replicas):
    router = replicas.router(**EARLY)
    with_old_items(replicas)

    def is_stopping():
        try:
            network.connect(router.keyway.address).close()
        except ConnectionError:
            return True
        return False

    with router.links[1].held():
        expected = supersede(router.client)
        # This one has not even left, for it must not overtake the first.
        assert router.client.set("set", "3") == b"STORED"
        router.keyway.process.terminate()
        wait_until(is_stopping, "the listener to close")
    assert router.keyway.process.wait() == 0
    router.keyway.kill()
    expected["set"] = b"3"
    assert {key: replicas.values(key)[1] for key in expected} == expected


def test_trailing_writes_do_not_undo_a_flush(replicas):
    router = replicas.router(**EARLY)
    with_old_items(replicas)
    with router.links[1].held():
        keys = [*supersede(router.client), "large"]
        assert router.client.set("set", "3") == b"STORED"
        assert router.client.set("large", b"x" * 900_000) == b"STORED"
        router.client.send("flush_all\r\n")
        assert router.keyway.stats() and not router.client.has_input()
    assert router.client.read_line() == b"OK"
    assert router.client.get_many(*keys) == []
    assert router.keyway.terminate() == 0  # Whatever was still under way has landed.
    assert [contents(server, keys) for server in replicas.servers] == [{}, {}]


@pytest.mark.parametrize("prefix", ["", "far:"])
def test_a_hot_copy_from_a_follower_ends_before_the_write_is_there(fleet, prefix):
    first, follower = fleet.memcacheds(2)
    link = fleet.relay(follower)
    children = ["a", route("rewrite", "b", add_prefix=prefix)]
    both = route("replicate", children, repair=False, **EARLY)
    root = route("hot", both, threshold=1, ttl_ms=3_600_000)
    keyway = serve(fleet, root, {"a": first, "b": link})
    client = keyway.text()
    assert follower.text().set(f"{prefix}key", "old") == b"STORED"
    wait_until(lambda: client.get("key") == b"old" and keyway.stat("hot_hits"), "a copy")
    with link.held():
        assert client.set("key", "new") == b"STORED"
        assert client.get("key") == b"new"


def test_catching_up_repairs_nothing_in_the_replica_that_it_reads(fleet):
    """It lacks the key's lock, so such a repair could undo a delete."""
    first, second, follower = fleet.memcacheds(3)
    link = fleet.relay(follower)
    root = route("replicate", [route("replicate", ["a", "b"]), "c"], **EARLY)
    servers = {"a": first, "b": second, "c": link}
    client = serve(fleet, root, servers, journal={"share": False}).text()
    with link.held():
        assert client.set("key", "old") == client.set("key", "new") == b"STORED"
        assert first.text().delete("key") == b"DELETED"
    wait_until(lambda: contents(follower, ["key"]) == {"key": b"new"}, "the follower to catch up")
    assert contents(first, ["key"]) == {}
