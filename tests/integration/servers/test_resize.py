"""A pool gains and loses servers, or has one drained, while clients are at work."""

import json

import pytest

from support.cache import ttl_of
from support.fleet import pool
from support.keyway import run_keyway
from support.listings import mgdump
from support.outage import NO_TIMEOUT, contents, set_all, spread, wait_for_handover
from support.traffic import Traffic
from support.wait import wait_until

KEYS = [f"key{number}" for number in range(400)]


def reload(keyway, config):
    count = keyway.log.count("configuration reloaded")
    keyway.write_config({"threads": 2, **config})
    keyway.hang_up()
    keyway.wait_for_log("configuration reloaded", count + 1)


class Resizable:
    def __init__(self, fleet, **settings):
        self.servers = fleet.memcacheds(4)
        self.settings = {**NO_TIMEOUT, **settings}
        self.keyway = fleet.keyway(config={"threads": 2, **self.config(3)})
        self.client = self.keyway.text()
        self.filled = set_all(self.client, KEYS, "7")

    def config(self, count):
        return {"pools": {"main": pool(self.servers[:count], **self.settings)}}

    def resize(self, count):
        reload(self.keyway, self.config(count))

    def moving(self):
        """The keys that the fourth server takes."""
        path = self.keyway.config_path.with_suffix(".four")
        path.write_text(json.dumps(self.config(4)))
        lines = run_keyway("locate", "--config", path, *KEYS).stdout.splitlines()
        keys = [key for key, line in zip(KEYS, lines, strict=True) if "\ts3" in line]
        assert 60 < len(keys) < 140
        return keys


@pytest.mark.concurrent
def test_growing_and_going_back_under_load_costs_nothing(fleet, pool_protocol):
    site = Resizable(fleet, protocol=pool_protocol)
    with Traffic(site.keyway, clients=6) as traffic:
        for count in (4, 3, 4, 2):
            site.resize(count)
            traffic.advance()
    assert len(contents(site.keyway, KEYS)) == len(KEYS)
    assert site.keyway.stat("resize_fills") > 0


def test_a_miss_is_filled_and_a_write_deletes_on_the_former_server(fleet):
    site = Resizable(fleet)
    client, new = site.client, site.servers[3]
    read, written, deleted, counted, locked, swapped, *_ = site.moving()
    client.set(read, "v", flags=5, ttl=1000)
    site.resize(4)

    assert client.get_many(read)[0].flags == new.text().gets(read).flags == 5
    assert 990 < ttl_of(new, read) <= 1000
    assert client.set(written, "new") == b"STORED"
    assert client.delete(deleted) == b"DELETED"
    assert client.command(f"incr {counted} 1") == b"8"
    assert client.store("add", locked, "mine") == b"NOT_STORED"
    assert client.store("cas", swapped, "new", cas=client.gets(swapped).cas) == b"STORED"
    changed = {written: b"new", counted: b"8", swapped: b"new"}
    assert not any(contents(each, [*changed, deleted]) for each in site.servers[:3])

    site.resize(3)
    assert contents(site.keyway, [*changed, deleted]) == changed
    assert client.command("flush_all") == b"OK"
    assert contents(site.keyway, KEYS) == {}


def test_the_window_ends_and_the_server_that_left_is_let_go(fleet):
    site = Resizable(fleet, resize_s=1)
    site.resize(2)
    left = site.servers[2]
    unread = list(contents(left, KEYS))
    site.client.get(unread.pop())
    wait_until(lambda: left.stat("curr_connections") == 1, "its connections to be closed")
    assert contents(site.keyway, unread) == {}


def test_zero_turns_it_off(fleet):
    site = Resizable(fleet, resize_s=0)
    moving = site.moving()
    site.resize(4)
    assert contents(site.keyway, KEYS).keys() == {*KEYS} - {*moving}


def test_a_former_server_that_has_been_down_is_not_read_and_fails_nothing(fleet):
    kept, removed = fleet.memcacheds(2)
    relay = fleet.relay(removed)
    settings = {**NO_TIMEOUT, "health": {"probe_ms": 10}}
    keyway = fleet.keyway(config={"threads": 2, "pools": {"main": pool([kept, relay], **settings)}})
    client = keyway.text()
    set_all(client, KEYS, "old")
    *deleted, elsewhere = contents(removed, KEYS)
    reload(keyway, {"pools": {"main": pool([kept], **settings)}})
    relay.refuse()
    assert {client.delete(key) for key in deleted} == {b"NOT_FOUND"}
    relay.restore()
    wait_until(lambda: not contents(removed, deleted), "the deletes to be replayed")
    # Another process may have deleted it meanwhile.
    assert client.get(elsewhere) is None


def test_listings_and_flushes_cover_a_former_server_unless_it_is_gone(fleet):
    site = Resizable(fleet)
    site.resize(1)
    site.client.get_many(*KEYS[:100])
    assert mgdump(site.client) == sorted(map(str.encode, KEYS))
    assert site.keyway.stat("servers") == 1
    gone = contents(site.servers[2], KEYS[100:])
    site.servers[2].kill()
    assert len(mgdump(site.client)) == len(KEYS) - len(gone)
    assert site.client.command("flush_all") == b"OK"
    assert contents(site.keyway, KEYS) == {}


def test_another_way_to_the_same_server_loses_no_write(fleet):
    server = fleet.memcached()
    keyway = fleet.router([server], threads=2, **NO_TIMEOUT)
    with Traffic(keyway) as traffic:
        reload(keyway, {"pools": {"main": pool([fleet.relay(server)], **NO_TIMEOUT)}})
        traffic.advance()


def drained(config, is_drained=True):
    config["pools"]["main"]["servers"][0]["drain"] = is_drained
    return config


@pytest.mark.concurrent
@pytest.mark.parametrize("kind", ["replicate", "failover", "rehash"])
def test_a_drained_server_gets_no_request_and_revives_nothing(fleet, kind):
    servers = fleet.memcacheds(2)
    config = spread(kind, servers, **NO_TIMEOUT)
    writer, other = (fleet.keyway(config={"threads": 2, **config}) for _ in range(2))
    set_all(writer.text(), KEYS, "old")
    stored = contents(servers[0], KEYS)
    with Traffic(writer) as traffic:
        # Without a replica, its keys are not to be had while it is drained.
        traffic.is_excused = lambda key: kind != "replicate"
        client = writer.text()
        with traffic.handover():
            for each in (writer, other):
                reload(each, drained(config))
            wait_for_handover(client, min(stored))
        errors = writer.stat("server_errors")
        assert writer.stats("servers")["main:0:state"] == "drained"
        wait_until(lambda: servers[0].stat("curr_connections") == 1, "it to be left alone")
        received = servers[0].stat("total_connections")
        assert {client.delete(key) for key in KEYS} <= {b"DELETED", b"NOT_FOUND"}
        traffic.advance()
        assert servers[0].stat("total_connections") == received + 1
        assert contents(servers[0], KEYS) == stored
        assert writer.stat("server_errors") == errors

        with traffic.handover():
            # The first to take it back is not the one that wrote.
            reload(other, drained(config, False))
            assert contents(other, KEYS) == {}
            reload(writer, config)
            wait_until(lambda: writer.stats("servers")["main:0:state"] == "up", "its return")
        errors = writer.stat("server_errors")
        traffic.advance()
    assert contents(writer, KEYS) == contents(servers[0], KEYS) == {}
    assert writer.stat("server_errors") == errors


def test_draining_a_server_that_nothing_covers_is_warned_of_and_named(fleet):
    keyway = fleet.keyway(config=drained({"pools": {"main": pool(fleet.memcacheds(1))}}))
    keyway.wait_for_log('"s0" is drained, and requests for its keys will fail')
    assert keyway.text().set("key", "v").endswith(b" is drained")
