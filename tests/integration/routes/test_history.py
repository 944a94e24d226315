"""Never an old value: under load with random faults, and in the cases that are hardest to meet."""

import random
import threading
import time

import pytest

from support.full import wait_until_serving
from support.handover import copies, wait_until_decided
from support.history import History
from support.mock_server import MockConnection, pretending
from support.outage import FAILED, NO_TIMEOUT, contents, probes, read, seen, set_all, spread
from support.text_client import TextClient
from support.wait import PATIENCE, wait_until

SPREADS = ("replicate", "failover", "rehash")
KEYS = [f"key{number}" for number in range(40)]
# Of each: how it begins and how it ends, given the server and the relay before it.
FAULTS = {
    "refused": (lambda _, relay: relay.refuse(), lambda _, relay: relay.restore()),
    "reset": (lambda _, relay: relay.reset(), lambda _, relay: relay.restore()),
    "silent": (lambda _, relay: relay.hold(), lambda _, relay: relay.restore()),
    "stopped": (lambda server, _: server.pause(), lambda server, _: server.resume()),
    "restarted": (lambda server, _: server.kill(), lambda server, _: server.start()),
}


def run_history(fleet, kind, protocol, servers, schedule, delete_share):
    """Each fault strikes one of the first two servers, and every third also the one that covers."""
    relays = [fleet.relay(server) for server in servers]
    health = {"failures": 1, "grace_ms": 100, "steady_ms": 200}
    config = spread(kind, relays, protocol=protocol, timeout_ms=100, health=health)
    keyway = fleet.keyway(config={"threads": 2, **config})
    with History(keyway.address, delete_share) as history:
        history.advance(writes=500, reads=500)
        for turn, fault in enumerate(schedule):
            begin, end = FAULTS[fault]
            victims = [turn % 2, 2] if turn % 3 == 2 else [turn % 2]
            for index in victims:
                begin(servers[index], relays[index])
                history.advance(writes=120, reads=300)
            for index in victims:
                end(servers[index], relays[index])
            wait_for_hits(servers[victims[0]])
            history.advance(writes=120, reads=600)
    return history, keyway


def wait_for_hits(server):
    def hits():
        with TextClient(getattr(server, "backend", server.address)) as client:
            return int(client.stats()["get_hits"])

    enough = hits() + 60
    wait_until(lambda: hits() >= enough, "the server to serve again")


@pytest.mark.concurrent
@pytest.mark.parametrize("kind, protocol", zip(SPREADS, ["meta", "binary", "text"]))
def test_no_read_returns_an_old_value(fleet, kind, protocol):
    schedule = random.sample([*FAULTS] * 2, 2 * len(FAULTS))
    servers = fleet.memcacheds(3)
    history, keyway = run_history(fleet, kind, protocol, servers, schedule, delete_share=0.15)
    outages, replays = keyway.log.count(" is down: "), keyway.stat("journal_replays")
    print(schedule, f"{history.hits=} {history.acknowledged=} {outages=} {replays=}")
    assert history.old_values == []
    assert history.hits >= 3000 and history.acknowledged >= 2000
    assert outages >= 8 and replays >= 200


@pytest.mark.parametrize("kind", SPREADS)
def test_the_check_finds_old_values_when_replayed_deletes_are_lost(fleet, kind):
    # The clients delete nothing, so every delete that is lost is keyway's own.
    servers = [fleet.mock(pretending("delete", b"DELETED\r\n")) for _ in range(3)]
    history, _ = run_history(fleet, kind, "text", servers, ["refused"] * 2, delete_share=0)
    print(f"{len(history.old_values)} old values in {history.hits} hits")
    assert history.old_values


class StalledWrite:
    """A server that sits on a set of the value `late`, and serves other connections meanwhile."""

    def __init__(self, fleet, kind, **health):
        self.release, self.ran = threading.Event(), threading.Event()
        self.mock, self.other = fleet.mock(self.script), fleet.memcached()
        self.direct = TextClient(self.mock.backend)
        settings = {"protocol": "text", "timeout_ms": 150, "health": {"failures": 1, **health}}
        config = spread(kind, [self.mock, self.other], **settings)
        self.keyway = fleet.keyway(config={"threads": 2, **config})
        self.clients = self.keyway.text(), self.keyway.text()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.release.set()
        self.direct.close()

    def script(self, connection, request):
        if request.raw.endswith(b"late\r\n"):
            self.release.wait(PATIENCE)
            reply = connection.execute(request)
            self.ran.set()
            connection.send(reply)
        else:
            connection.answer(request)

    def write_late(self):
        """Returns the key, which is one that the stalling server owns."""
        for key in KEYS:
            self.direct.set(key, "early")
            self.clients[0].set(key, "late")
            if key.encode() in seen(self.mock, "set"):
                return key
        raise AssertionError("no write reached the server")


@pytest.mark.parametrize("kind", SPREADS)
def test_a_write_that_runs_late_is_deleted_after_it_has_run(fleet, kind):
    with StalledWrite(fleet, kind, drain_ms=60_000, grace_ms=0) as stall:
        key = stall.write_late()
        stall.keyway.wait_for_log(f"{stall.mock.address} is up")
        wait_until(lambda: stall.clients[1].set(key, "newest") == b"STORED")
        if kind == "rehash":
            assert stall.keyway.log.count(" is down") == 1
        for client in stall.clients:
            assert read(client, key) in (b"newest", None, FAILED)
        assert key.encode() not in seen(stall.mock, "delete")

        others = [other for other in KEYS if other > key]
        set_all(stall.direct, others, "there")
        wait_until(lambda: stall.clients[0].get_many(*others), "its other keys to be served")

        stall.release.set()
        assert stall.ran.wait(PATIENCE)
        wait_until(lambda: read(stall.clients[0], key) != FAILED)
        assert read(stall.clients[1], key) in (b"newest", None, FAILED)
        wait_until(lambda: stall.direct.get(key) != b"late", "the late write to be deleted")


def test_a_connection_that_never_drains_is_reset_and_a_grace_period_follows(fleet):
    with StalledWrite(fleet, "failover", drain_ms=300, grace_ms=500) as stall:
        started = time.monotonic()
        key = stall.write_late()
        wait_until(lambda: stall.direct.get(key) is None, "the delete")
        assert time.monotonic() - started >= 0.15 + 0.3 + 0.5
        assert not stall.ran.is_set()
        wait_until(lambda: stall.clients[1].set(key, "newest") and stall.direct.get(key))


def test_the_grace_period_does_not_pass_while_the_server_is_stalled_again(fleet):
    def answer_one_probe(connection, request):
        if request.verb == "version" and probes(mock) == 1:
            connection.answer(request)
        elif request.verb == "set":
            connection.hang_up()

    mock = fleet.mock(answer_one_probe)
    health = {"failures": 1000, "probe_ms": 10, "grace_ms": 50}
    keyway = fleet.router([mock], protocol="text", timeout_ms=150, health=health)
    client = keyway.text()
    wait_until(lambda: client.set("key", "in doubt") and seen(mock, "set"))
    wait_until(lambda: probes(mock) >= 4 or seen(mock, "delete"))
    assert seen(mock, "delete") == []
    mock.script = MockConnection.answer
    wait_until(lambda: seen(mock, "delete"))


@pytest.mark.parametrize("kind", ["failover", "rehash"])
def test_stand_in_copies_are_served_in_their_own_outage_only(fleet, kind):
    owner, other = fleet.memcacheds(2)
    relay = fleet.relay(owner)
    keyway = fleet.keyway(config={"threads": 2, **spread(kind, [relay, other], **NO_TIMEOUT)})
    client = keyway.text()
    set_all(client, KEYS, "first")
    keys = list(contents(owner, KEYS))
    assert len(keys) >= 10

    relay.refuse()
    wait_until_decided(client, keys[0])
    assert set_all(client, keys, "second") == {b"STORED"}
    assert contents(keyway, keys) == dict.fromkeys(keys, b"second")
    assert set(copies(other)) == set(keys) and not contents(other, keys)
    relay.restore()
    wait_until(lambda: not contents(owner, keys), "the replay")
    wait_until_serving([keyway])
    assert contents(keyway, keys) == {}

    assert set_all(client, keys, "third") == {b"STORED"}
    assert contents(owner, keys) == dict.fromkeys(keys, b"third")
    relay.refuse()
    assert contents(keyway, keys) == {}
    wait_until_decided(client, keys[0])
    assert contents(keyway, keys) == {}


def test_a_second_outage_serves_no_copy_from_a_spare_that_missed_the_end_of_the_first(fleet):
    servers = fleet.memcacheds(2)
    owner, spare = relays = [fleet.relay(server) for server in servers]
    keyway = fleet.keyway(config=spread("failover", relays, **NO_TIMEOUT))
    client = keyway.text()
    owner.refuse()
    wait_until_decided(client)
    assert set_all(client, KEYS, "stand-in") == {b"STORED"}
    spare.refuse()
    owner.restore()
    wait_until_decided(client)
    assert set_all(client, KEYS, "newest") == {b"STORED"}
    assert contents(servers[0], KEYS) == dict.fromkeys(KEYS, b"newest")
    assert set(copies(servers[1])) == set(KEYS)

    owner.refuse()
    spare.restore()
    wait_until_decided(client)
    assert contents(keyway, KEYS) == {}


def test_a_plain_pool_replays_failed_deletes_and_overwrites_only(fleet, pool_protocol):
    server = fleet.memcached()
    relay = fleet.relay(server)
    keyway = fleet.router([relay], protocol=pool_protocol, health={"probe_ms": 10}, **NO_TIMEOUT)
    client = keyway.text()
    keys = ["delete", "set", "replace", "append", "add", "incr", "touch", "untouched"]
    set_all(client, keys, "1")
    relay.refuse()
    wait_until(lambda: read(client, "untouched") and " is down" in keyway.log)
    replies = [client.store(verb, verb, "2") for verb in ("set", "replace", "append", "add")]
    replies += map(client.command, ["delete delete", "incr incr 1", "touch touch 100"])
    assert all(reply.startswith(b"SERVER_ERROR ") for reply in replies)

    relay.restore()
    wait_until(lambda: read(client, "untouched") == b"1")
    assert contents(keyway, keys) == dict.fromkeys(["add", "incr", "touch", "untouched"], b"1")
