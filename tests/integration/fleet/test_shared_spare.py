"""A stand-in serves only what it was given in this outage, by this fleet."""

import functools

import pytest

from support.full import (
    NEW,
    OLD,
    count_of,
    covered,
    full_memcached,
    full_memcacheds,
    keeps,
    keys_of_first,
    not_up,
    sidecars,
    sized,
    store,
    throughout,
    wait_until_covered,
    wait_until_serving,
)
from support.wait import wait_until


@pytest.mark.parametrize("cover", ["failover", "default"])
def test_what_a_stand_in_held_before_is_not_served(fleet, cover):
    servers = full_memcacheds(fleet, 3)
    cars = sidecars(fleet, 2, servers, functools.partial(covered, cover))
    keyways = [car.keyway for car in cars]
    witness, *keys = keys_of_first(keyways[0], 301)
    for server in servers[1:]:
        store(server, keys, OLD)

    def assert_none_is_old():
        assert [count_of(OLD, keyway, keys) for keyway in keyways] == [0, 0]

    def is_covered():
        assert_none_is_old()
        return all(keeps(car.client, [witness]) for car in cars)

    def lose_the_first_server():
        store(keyways[0], keys, NEW)
        assert count_of(NEW, servers[0], keys) == len(keys)
        for car in cars:
            car.link.refuse()
        wait_until(is_covered, "a stand-in to take over")
        assert_none_is_old()

    lose_the_first_server()
    # These copies are what the stand-ins hold when the next outage begins.
    store(keyways[1], keys, OLD)
    assert count_of(OLD, keyways[0], keys) == len(keys)
    for car in cars:
        car.link.restore()
    wait_until_serving(keyways)
    assert [count_of(NEW, keyway, keys) for keyway in keyways] == [0, 0]
    lose_the_first_server()


def test_applications_that_share_only_a_spare_leave_each_other_alone(fleet):
    spare = full_memcached(fleet)
    table = functools.partial(covered, "failover")
    our_servers, their_servers = full_memcacheds(fleet, 2), full_memcacheds(fleet, 2)
    # Both use the same names for their pools, their servers and their keys.
    (ours,) = sidecars(fleet, 1, [*our_servers, spare], table)
    (theirs,) = sidecars(fleet, 1, [*their_servers, spare], table)
    (witness,) = keys_of_first(ours.keyway, 1, "witness")
    keys = [f"key{number}" for number in range(1000)]
    their_value = sized("theirs")
    store(ours.keyway, keys, OLD)
    store(theirs.keyway, keys, their_value)

    def assert_theirs_is_whole():
        assert count_of(their_value, theirs.keyway, keys) == len(keys)
        assert not not_up([theirs.keyway])

    ours.link.refuse()
    wait_until_covered(ours.client, witness)
    store(ours.keyway, keys, NEW)
    throughout(1.5, assert_theirs_is_whole)
    assert count_of(NEW, ours.keyway, keys) == len(keys)

    # Now both use the spare, for the same keys.
    theirs.link.refuse()
    wait_until_covered(theirs.client, witness)
    assert count_of(NEW, theirs.keyway, keys) == 0
    theirs.link.restore()
    wait_until_serving([theirs.keyway])

    ours.link.restore()
    wait_until_serving([ours.keyway], meanwhile=assert_theirs_is_whole)
    assert_theirs_is_whole()
    assert count_of(OLD, ours.keyway, keys) == 0
    assert [each.stat("cmd_flush") for each in (*our_servers, *their_servers, spare)] == [0] * 5
