"""Outages and deletes on servers that are full, where keyway's own items have little room."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from support.fleet import pool
from support.full import (
    NEW,
    OLD,
    TAKEOVER,
    count_of,
    fill,
    full_memcacheds,
    keeps,
    keys_of_first,
    sidecars,
    sized,
    states,
    store,
    throughout,
    wait_until_serving,
    zones,
)
from support.outage import contents, set_all
from support.wait import wait_until

KEPT = sized("kept")


def two_zones(servers):
    return zones(servers[:1], servers[1:])


def long_keys(count):
    return [f"application:sessions:{number:040}" for number in range(count)]


def miss(fleet, processes, count):
    """The first of two replicas misses writes of `count` keys, of which it has 1,000, and returns.

    Gives that server, and keys that it had and that nobody wrote.
    """
    servers = full_memcacheds(fleet, 2)
    cars = sidecars(fleet, processes, servers, two_zones)
    keyways = [car.keyway for car in cars]
    missed, others = long_keys(count), [f"other{number}" for number in range(1000)]
    replaced = missed[:: count // 1000]
    store(keyways[0], replaced, OLD)
    store(keyways[0], others, KEPT)
    assert count_of(OLD, servers[0], replaced) == len(replaced)

    for car in cars:
        car.link.refuse()
    for turn, start in enumerate(range(0, count, 1000)):
        store(keyways[turn % processes], missed[start : start + 1000], NEW)
    for car in cars:
        car.link.restore()

    def check():
        for keyway in keyways:
            assert count_of(OLD, keyway, replaced) == 0

    wait_until_serving(keyways, meanwhile=check)
    check()
    assert count_of(OLD, servers[0], replaced) == 0
    return servers[0], others


def test_a_server_that_missed_more_than_a_log_can_hold_returns_with_no_old_value(fleet):
    server, _ = miss(fleet, processes=1, count=100_000)
    assert server.stat("cmd_flush") <= 1


def test_a_server_whose_shared_log_was_evicted_returns_with_nobodys_help(fleet):
    server, _ = miss(fleet, processes=2, count=40_000)
    assert server.stat("cmd_flush") <= 1


def test_a_server_that_missed_ten_thousand_keys_keeps_its_other_items(fleet):
    server, others = miss(fleet, processes=2, count=10_000)
    assert server.stat("cmd_flush") == 0
    assert count_of(KEPT, server, others) == len(others)


def test_servers_without_cas_get_no_stand_ins_and_so_leave_no_old_value(fleet):
    servers = full_memcacheds(fleet, 3, "-C")
    writer, reader = sidecars(fleet, 2, servers, lambda each: {"pools": {"main": pool(each)}})
    keys = keys_of_first(writer.keyway, 100)
    store(writer.keyway, keys, OLD)
    writer.keyway.wait_for_log("no server can keep the shared record")

    writer.link.refuse()
    reader.link.refuse()
    replies = set()
    throughout(TAKEOVER, lambda: replies.add(writer.client.set(keys[0], NEW)))
    replies |= set_all(writer.client, keys, NEW.decode())
    assert writer.keyway.stat("rehashes") == 0
    writer.keyway.kill()
    reader.link.restore()
    wait_until_serving([reader.keyway])

    # The first value is still the latest, for no write in the outage was acknowledged.
    assert all(reply.startswith(b"SERVER_ERROR ") for reply in replies), replies
    assert [count_of(NEW, server, keys) for server in servers] == [0, 0, 0]


def test_a_set_makes_at_most_two_notes_however_many_servers_are_down(fleet):
    living = full_memcacheds(fleet, 3)
    dead = [SimpleNamespace(address=fleet.ports.address()) for _ in range(37)]
    keyway = fleet.router([*living, *dead])
    client = keyway.text()
    first = [f"first{number}" for number in range(500)]

    def is_settled():
        return keeps(client, first) and list(states(keyway).values()).count("down") == len(dead)

    wait_until(is_settled, "stand-ins to take every key")
    before = keyway.stat("journal_shared")
    keys = [f"key{number}" for number in range(500)]
    assert keeps(client, keys)
    assert len(keys) / 2 < keyway.stat("journal_shared") - before <= 2 * len(keys)


def test_many_deletes_evict_few_live_items(fleet):
    servers = fleet.memcacheds(2, "-m", "16")
    # One for each of memcached's four smallest sizes, so that any small item competes with these.
    fillers = [fill(server, sizes=(10, 40, 70, 110)) for server in servers]
    (car,) = sidecars(fleet, 1, servers, two_zones)

    def live():
        return [
            sum(len(contents(server, keys[at : at + 500])) for at in range(0, len(keys), 500))
            for server, keys in zip(servers, fillers)
        ]

    before = live()
    assert min(before) > 80_000
    # Of absent keys, for the delete of an item would make room.
    for start in range(0, 20_000, 500):
        car.client.send(b"".join(b"delete absent%d\r\n" % (start + n) for n in range(500)))
        assert {car.client.read_line() for _ in range(500)} == {b"NOT_FOUND"}
    assert max(had - has for had, has in zip(before, live())) <= 4200


def test_sidecars_that_contend_for_one_replicated_key_see_no_failure(fleet):
    servers = full_memcacheds(fleet, 2)
    keyways = [fleet.keyway(config={"threads": 1, **two_zones(servers)}) for _ in range(4)]
    wait_until_serving(keyways)

    def contend(seed):
        client, chance = keyways[seed].text(), random.Random(seed)
        requests = "set counter 0 0 1\r\n0", "delete counter", "incr counter 1"
        replies = set()
        end = time.monotonic() + 5
        while time.monotonic() < end:
            reply = client.command(chance.choice(requests))
            replies.add(b"a number" if reply.isdigit() else reply)
        return replies

    with ThreadPoolExecutor(len(keyways)) as threads:
        replies = set().union(*threads.map(contend, range(len(keyways))))
    assert replies == {b"STORED", b"DELETED", b"NOT_FOUND", b"a number"}
