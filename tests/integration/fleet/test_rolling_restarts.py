"""Outages that overlap, so that the servers that keep the shared state lose it."""

import itertools

from support.full import (
    NEW,
    OLD,
    RECOVERY,
    count_of,
    full_memcacheds,
    not_up,
    sidecars,
    sized,
    states,
    store,
    throughout,
    wait_until_serving,
    zones,
)
from support.outage import FAILED, read
from support.wait import wait_until

KEYS = [f"key{number}" for number in range(1000)]
OTHERS = [f"other{number}" for number in range(300)]
KEPT = sized("kept")


def assert_all_stay_up(keyways):
    """For long enough that each process has read what every keeper has."""

    def check():
        assert not not_up(keyways)

    throughout(1.5, check)


def test_after_a_rolling_restart_every_server_serves(fleet):
    servers = full_memcacheds(fleet, 4)
    config = {"threads": 1, **zones(servers[:2], servers[2:])}
    keyways = [fleet.keyway(config=config) for _ in range(2)]
    wait_until_serving(keyways)
    clients = [keyway.text() for keyway in keyways]
    store(keyways[0], KEYS, sized("0"))
    acknowledged = dict.fromkeys(KEYS, 0)
    versions = itertools.count(1)

    def write_and_read():
        for version in itertools.islice(versions, 10):
            writer, reader = clients[version % 2], clients[1 - version % 2]
            key = KEYS[version % 199]
            value = read(reader, key)
            assert value in (None, FAILED) or int(value) >= acknowledged[key], f"{key} is old"
            if writer.set(key, sized(str(version))) == b"STORED":
                acknowledged[key] = version

    for position in 0, 2, 1, 3:
        servers[position].kill()
        throughout(2, write_and_read)
        servers[position].start()
        throughout(0.3, write_and_read)
    wait_until_serving(keyways, meanwhile=write_and_read)

    store(keyways[0], KEYS, NEW)
    assert count_of(NEW, keyways[1], KEYS) == len(KEYS)
    assert sum(count_of(NEW, server, KEYS) for server in servers) == 2 * len(KEYS)


def begin_outage(fleet, servers, table):
    """Two sidecars lose the first server, which keeps its items, and both write."""
    cars = sidecars(fleet, 2, servers, table)
    keyways = [car.keyway for car in cars]
    store(keyways[0], KEYS, OLD)
    store(keyways[0], OTHERS, KEPT)
    for car in cars:
        car.link.refuse()
    store(keyways[0], KEYS[::2], NEW)
    store(keyways[1], KEYS[1::2], NEW)
    # Each process reads every keeper in this time, and so has seen the notes that are then lost.
    throughout(1.5, lambda: [car.client.set(KEYS[0], NEW) for car in cars])
    return cars, keyways


def test_a_keeper_that_returns_empty_costs_a_replayed_server_nothing(fleet):
    first, second, _ = servers = full_memcacheds(fleet, 3)
    cars, keyways = begin_outage(fleet, servers, lambda each: zones(each[:1], each[1:2], each[2:]))
    second.kill()
    for car in cars:
        car.link.restore()
    wait_until(lambda: count_of(OLD, first, KEYS) == 0, "the replay", RECOVERY)
    wait_until(
        lambda: all(states(keyway)["zone0/s0"] == "up" for keyway in keyways),
        "the first server to be up",
        RECOVERY,
    )
    second.start()
    wait_until_serving(keyways)
    assert_all_stay_up(keyways)
    assert first.stat("cmd_flush") == 0
    assert count_of(KEPT, first, OTHERS) == len(OTHERS)
    assert [count_of(NEW, keyway, KEYS) for keyway in keyways] == [len(KEYS)] * 2


def test_a_clients_flush_in_an_outage_keeps_no_server_out(fleet):
    servers = full_memcacheds(fleet, 2)
    cars, keyways = begin_outage(fleet, servers, lambda each: zones(each[:1], each[1:]))
    cars[0].client.command("flush_all")
    assert servers[1].stat("cmd_flush") == 1
    throughout(1.5, lambda: [car.client.set(KEYS[0], NEW) for car in cars])
    for car in cars:
        car.link.restore()
    wait_until_serving(keyways)
    assert_all_stay_up(keyways)
    assert [count_of(OLD, each, KEYS) for each in (*keyways, servers[0])] == [0, 0, 0]


def test_a_resize_in_an_outage_keeps_no_server_out(fleet):
    servers = full_memcacheds(fleet, 2)
    cars, keyways = begin_outage(fleet, servers, lambda each: zones(each[:1], each[1:]))
    added = full_memcacheds(fleet, 2)
    for car in cars:
        car.keyway.write_config({"threads": 1, **zones([car.link], [servers[1], *added])})
        car.keyway.hang_up()
        wait_until(lambda: len(states(car.keyway)) == 4, "the new servers")
    for car in cars:
        car.link.restore()
    wait_until_serving(keyways)
    assert_all_stay_up(keyways)
    assert [count_of(OLD, each, KEYS) for each in (*keyways, servers[0])] == [0, 0, 0]
    assert count_of(KEPT, servers[0], OTHERS) == len(OTHERS)
