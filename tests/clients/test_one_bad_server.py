"""Impatient clients, default settings and full servers, of which one is bad.

It may cost a client that server's keys, and nothing else.
"""

import contextlib
import itertools
import time

import pytest
from pymemcache.client.base import Client
from pymemcache.exceptions import MemcacheUnexpectedCloseError

from application import Application
from support.full import TAKEOVER, covered, full_memcacheds, not_up, wait_until_serving, zones
from support.outage import contents, set_all
from support.wait import PATIENCE, wait_until

KEYS = [f"key:{number}" for number in range(60)]
# Twice as long as a server must be slow before it is passed over.
SLOW_S = 4


def during(seconds):
    """Counts until the time is up."""
    deadline = time.monotonic() + seconds
    return itertools.takewhile(lambda _: time.monotonic() < deadline, itertools.count())


def serving(fleet, config):
    keyway = fleet.keyway(config=config)
    wait_until_serving([keyway])
    return keyway


def sharding(fleet, servers):
    return serving(fleet, covered("default", servers))


def pymemcache(fleet, keyway, timeout=PATIENCE):
    return fleet.closing(Client(("127.0.0.1", keyway.port), timeout=timeout, no_delay=True))


def keys_of(servers):
    return {key for server in servers for key in contents(server, KEYS)}


@pytest.mark.parametrize("fault, cure", [("kill", "start"), ("pause", "resume")])
def test_php_memcache_reads_the_healthy_keys_and_its_deletes_take_effect(fleet, fault, cure):
    """After one SERVER_ERROR, this extension sends its server nothing for 15 s."""
    *well, bad = full_memcacheds(fleet, 3)
    keyway = sharding(fleet, [*well, bad])
    with contextlib.closing(Application("php_memcache", [keyway.address])) as application:
        application.call("set_many", *KEYS)
        assert application.get_each(KEYS) == set(KEYS)
        healthy = keys_of(well)
        assert 0 < len(healthy) < len(KEYS)

        getattr(bad, fault)()
        # Some are deleted as the outage begins, and the rest once others stand in.
        early, late = KEYS[::2], KEYS[1::2]
        assert application.get_each(KEYS) == healthy
        application.call("delete_many", *early)
        assert keys_of(well) == healthy - set(early)
        for _ in during(TAKEOVER):
            assert application.get_each(KEYS) == healthy - set(early)
            assert application.call("get_many", *KEYS) == healthy - set(early)
        application.call("delete_many", *late)
        assert keys_of(well) == set()

        getattr(bad, cure)()
        wait_until_serving([keyway])
        assert application.get_each(KEYS) == set()
        assert application.errors == []


def test_a_server_that_turns_slow_is_passed_over_until_it_is_prompt(fleet):
    """The client gives a multi-get 100 ms, as Go's do."""
    *well, slow = full_memcacheds(fleet, 3)
    link = fleet.relay(slow)
    keyway = sharding(fleet, [*well, link])
    assert set_all(keyway.text(), KEYS, "v") == {b"STORED"}
    healthy = keys_of(well)
    client = pymemcache(fleet, keyway, timeout=0.1)

    def hits():
        time.sleep(0.01)
        with contextlib.suppress(TimeoutError):
            return set(client.get_many(KEYS))
        return set()

    for _ in during(1):  # Its habit.
        hits()
    assert healthy < wait_until(hits) == set(KEYS)

    link.delay = 0.1  # Each way.
    assert hits() == set()
    wait_until(lambda: hits() == healthy, "the healthy servers' keys", timeout=8)
    # It still answers its probes, slowly. A busy machine may cost a few reads.
    assert sum(hits() != healthy for _ in during(3)) <= 5

    link.delay = 0
    wait_until(lambda: hits() == set(KEYS), "the server to be used again")


def check_it_is_waited_for(keyway, client, keys):
    for _ in during(SLOW_S):
        start = time.monotonic()
        assert set(client.get_many(keys)) == set(keys)
        assert time.monotonic() - start > 0.1
        assert not_up([keyway]) == []


def test_a_server_that_is_always_far_away_is_not_passed_over(fleet):
    *near, far = full_memcacheds(fleet, 3)
    keyway = sharding(fleet, [*near, fleet.relay(far, delay=0.1)])
    assert set_all(keyway.text(), KEYS, "v") == {b"STORED"}
    check_it_is_waited_for(keyway, pymemcache(fleet, keyway), KEYS)


def test_a_server_that_is_sending_large_values_is_not_passed_over(fleet):
    *others, busy = full_memcacheds(fleet, 3)
    keyway = sharding(fleet, [*others, fleet.relay(busy, rate=2_000_000)])
    assert set_all(keyway.text(), KEYS, "v") == {b"STORED"}
    client = pymemcache(fleet, keyway)
    for _ in during(1):  # Its habit.
        assert set(client.get_many(KEYS)) == set(KEYS)
    # 200 ms of the link.
    assert busy.text().set(min(keys_of([busy])), b"v" * 400_000) == b"STORED"
    check_it_is_waited_for(keyway, client, KEYS)


@pytest.mark.parametrize("frozen, first", [(0, "get"), (0, "set"), (1, "set")])
def test_a_frozen_replica_holds_no_request_for_the_timeout(fleet, frozen, first):
    """MediaWiki waits 500 ms, which is also a pool's timeout."""
    servers = full_memcacheds(fleet, 2)
    client = serving(fleet, zones(servers[:1], servers[1:])).text()
    assert set_all(client, KEYS, "v") == {b"STORED"}
    for key in KEYS:
        assert client.get(key) == b"v"

    def get(key):
        assert client.get(key) == b"v"

    def set_(key):
        assert client.set(f"other-{key}", "v") == b"STORED"

    servers[frozen].pause()
    for number in during(TAKEOVER):
        for request in (get, set_) if first == "get" else (set_, get):
            start = time.monotonic()
            request(KEYS[number % len(KEYS)])
            # The simulation holds it to the promised 250 ms. This allows for a busy machine.
            assert time.monotonic() - start < 0.45
        time.sleep(0.01)


def test_noreply_deletes_raise_when_the_only_server_is_cut_off(fleet):
    """Nothing but keyway's memory would have them, and a restart would bring the values back."""
    [server] = full_memcacheds(fleet, 1)
    link = fleet.relay(server)
    keyway = sharding(fleet, [link])
    keys = [f"key:{number}" for number in range(301)]
    assert set_all(keyway.text(), keys, "v") == {b"STORED"}
    client = pymemcache(fleet, keyway)
    assert client.default_noreply and client.delete(keys.pop())
    assert client.get("key:300") is None

    link.refuse()
    # The first is as the outage begins. For the second, pymemcache has connected again.
    for _ in range(2):
        with pytest.raises(ConnectionError):
            for key in keys:
                client.delete(key)
                time.sleep(0.01)  # Or all would be in the socket's buffer before keyway read one.


@pytest.mark.parametrize("is_on_disk", [False, True], ids=["in memory", "on disk"])
def test_no_noreply_delete_is_undone_by_a_restart_unless_it_was_reported(fleet, is_on_disk):
    [server] = full_memcacheds(fleet, 1)
    link = fleet.relay(server)
    journal = {"dir": str(fleet.directory / "state")} if is_on_disk else {}
    keyway = serving(fleet, {**covered("default", [link]), "journal": journal})
    assert set_all(keyway.text(), KEYS, "v") == {b"STORED"}
    client = pymemcache(fleet, keyway)

    def is_reported(key):
        """By the client's next call, even one that needs no server."""
        assert client.delete(key)
        try:
            client.stats()
        except (ConnectionError, MemcacheUnexpectedCloseError):
            return True
        return False

    early, late = KEYS[:10], KEYS[10:]
    assert not any(map(is_reported, early))
    link.refuse()
    reported = set(filter(is_reported, late))
    keyway.restart()
    link.restore()
    wait_until_serving([keyway])
    assert set(contents(keyway, KEYS)) == reported == (set() if is_on_disk else set(late))
