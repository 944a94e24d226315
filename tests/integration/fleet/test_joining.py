"""A keyway joins its fleet, even if it starts while the record is gone and has other addresses."""

import pytest

from support.fleet import pool
from support.full import (
    NEW,
    OLD,
    RECORD,
    RECOVERY,
    full_memcacheds,
    keeps,
    keys_of,
    wait_until_covered,
    wait_until_serving,
)
from support.wait import wait_until


def sections_on(client):
    return (client.get(RECORD) or b"").count(b"fleet ")


class Member:
    """A keyway that has its own address for each server."""

    def __init__(self, fleet, servers, lost=()):
        self.links = [fleet.relay(server) for server in servers]
        for server in lost:
            self.links[server].refuse()
        self.keyway = fleet.keyway(config={"threads": 1, "pools": {"main": pool(self.links)}})
        self.client = self.keyway.text()

    def lose(self, server, key):
        self.links[server].refuse()
        wait_until_covered(self.client, key)

    def regain(self, server):
        self.links[server].restore()
        wait_until_serving([self.keyway])


@pytest.mark.parametrize("newcomer_meets", ["calm", "an outage", "a past outage"])
def test_a_keyway_that_finds_no_record_joins_those_that_write_it_again(fleet, newcomer_meets):
    servers = full_memcacheds(fleet, 4)
    direct = [server.text() for server in servers]
    first = Member(fleet, servers)
    wait_until_serving([first.keyway])
    keeper = next(index for index, each in enumerate(direct) if each.get(RECORD))
    [key] = keys_of(first.keyway, f"s{keeper}", 1)
    # From now on its section also names the server that has taken that keeper's place.
    first.lose(keeper, key)
    first.regain(keeper)
    if newcomer_meets == "an outage":
        first.lose(keeper, key)

    first.keyway.pause()
    for each in direct:
        each.delete(RECORD)
    second = Member(fleet, servers, lost=[keeper] if newcomer_meets == "an outage" else [])
    if newcomer_meets != "calm":
        second.lose(keeper, key)
    if newcomer_meets != "an outage":
        second.regain(keeper)
    first.keyway.resume()
    if newcomer_meets != "an outage":
        wait_until(lambda: sections_on(direct[keeper]) == 2, "both to write their sections")
        wait_until_serving([first.keyway, second.keyway])
        for member in first, second:
            member.links[keeper].refuse()

    def share_a_stand_in():
        return keeps(first.client, [key]) and first.client.get(key) == second.client.get(key)

    wait_until(share_a_stand_in, "both to use the same copy", RECOVERY)
    for writer, reader in (first, second), (second, first):
        assert reader.client.set(key, OLD) == b"STORED"
        assert writer.client.set(key, NEW) == b"STORED"
        assert reader.client.get(key) == NEW
