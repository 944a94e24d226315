"""A server that stalls again and again is left out, if another can take its place."""

import time

import pytest

from support.fleet import pool
from support.outage import read
from support.tables import PATIENT, route
from support.wait import wait_until

STEADY = 1.5
KEYS = [f"key{number}" for number in range(20)]


def touchy(steady=STEADY):
    health = {"failures": 3, "probe_ms": 20, "steady_ms": int(steady * 1000)}
    return {"timeout_ms": 400, "connect_timeout_ms": 400, "health": health}


class Shaky:
    """A server behind a link that stalls. Its values name it."""

    def __init__(self, fleet, name):
        self.name = name
        self.server = fleet.memcached()
        self.link = fleet.relay(self.server)
        client = self.server.text()
        assert {client.set(key, name) for key in KEYS} == {b"STORED"}

    def wait_until_used(self, client):
        """Gives a key that it has answered."""
        return wait_until(
            lambda: next((key for key in KEYS if read(client, key) == self.name), None),
            f"an answer from {self.name}",
        )

    def stall(self, client, times=1):
        """Each time it answers one read, and lets the next time out."""
        for _ in range(times):
            key = self.wait_until_used(client)
            with self.link.held():
                assert read(client, key) != self.name

    def wait_for_probes(self, count):
        """Each has a connection of its own."""
        target = self.link.accepted + count
        wait_until(lambda: self.link.accepted >= target, "probes")

    def wait_until_out(self, keyway):
        """The log has a thread of its own, and can come after the reply."""
        keyway.wait_for_log(f"server {self.link.address} is down")

    def outages(self, keyway):
        return keyway.log.count(f"server {self.link.address} is down")


def covered(fleet, kind, steady=STEADY):
    shaky, other = Shaky(fleet, b"shaky"), Shaky(fleet, b"other")
    if kind == "rehash":
        pools = {"main": pool([shaky.link, other.server], on_failure="rehash", **touchy(steady))}
        return shaky, other, fleet.keyway(config={"threads": 1, "pools": pools})
    pools = {"main": pool([shaky.link], **touchy(steady)), "other": pool([other.link], **PATIENT)}
    config = {"threads": 1, "pools": pools, "route": route(kind, list(pools))}
    return shaky, other, fleet.keyway(config=config)


@pytest.mark.parametrize("kind", ["replicate", "failover", "rehash"])
def test_a_server_that_keeps_stalling_is_out_until_it_is_steady(fleet, kind):
    shaky, _, keyway = covered(fleet, kind)
    client = keyway.text()
    shaky.stall(client, 2)
    assert not shaky.outages(keyway)
    last_stall = time.monotonic()
    shaky.stall(client)
    shaky.wait_until_out(keyway)
    assert shaky.outages(keyway) == 1
    shaky.wait_until_used(client)
    assert time.monotonic() - last_stall > STEADY


def test_a_stall_while_it_is_out_starts_the_wait_again(fleet):
    shaky, _, keyway = covered(fleet, "replicate")
    client = keyway.text()
    shaky.stall(client, 3)
    shaky.wait_for_probes(3)
    with shaky.link.held():
        shaky.wait_for_probes(1)
        last_stall = time.monotonic()
        assert client.set("written", "meanwhile") == b"STORED"
        shaky.wait_for_probes(2)
    shaky.wait_until_used(client)
    assert time.monotonic() - last_stall > STEADY
    assert shaky.outages(keyway) == 1


def test_stalls_that_are_far_apart_do_not_add_up(fleet):
    shaky, _, keyway = covered(fleet, "replicate", steady=0.1)
    client = keyway.text()
    for _ in range(3):
        shaky.stall(client)
        shaky.wait_until_used(client)
        time.sleep(0.5)  # The probe that the stall set off may still fail, a timeout later.
    assert not shaky.outages(keyway)


def test_a_server_of_a_pool_without_stand_ins_stays_in(fleet):
    shaky = Shaky(fleet, b"shaky")
    keyway = fleet.router([shaky.link, fleet.memcached()], on_failure="error", **touchy(steady=60))
    shaky.stall(keyway.text(), 4)
    assert not shaky.outages(keyway)


def test_a_server_stays_in_while_the_other_replica_lacks_one(fleet):
    shaky, dead = Shaky(fleet, b"shaky"), fleet.memcached()
    pools = {
        "main": pool([shaky.link], **touchy(steady=60)),
        "other": pool([fleet.memcached(), dead], **PATIENT),
    }
    config = {"threads": 1, "pools": pools, "route": route("replicate", list(pools))}
    keyway = fleet.keyway(config=config)
    client = keyway.text()
    dead.kill()
    client.get_many(*(f"absent{number}" for number in range(20)))
    keyway.wait_for_log(f"server {dead.address} is down")
    shaky.stall(client, 4)
    assert not shaky.outages(keyway)


def test_two_unsteady_replicas_are_never_both_out(fleet):
    first, second = Shaky(fleet, b"first"), Shaky(fleet, b"second")
    pools = {each.name.decode(): pool([each.link], **touchy(steady=60)) for each in (first, second)}
    config = {"threads": 1, "pools": pools, "route": route("replicate", list(pools))}
    keyway = fleet.keyway(config=config)
    client = keyway.text()
    first.stall(client, 3)
    second.stall(client, 4)
    assert (first.outages(keyway), second.outages(keyway)) == (1, 0)


def test_a_server_that_is_out_returns_at_once_when_it_is_needed(fleet):
    shaky, other, keyway = covered(fleet, "replicate", steady=60)
    client = keyway.text()
    shaky.stall(client, 3)
    shaky.wait_until_out(keyway)
    assert read(client, KEYS[0]) == other.name and shaky.outages(keyway) == 1
    other.link.refuse()
    shaky.wait_until_used(client)
