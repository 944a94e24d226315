"""One server decides a key at any time: a counter repeats no number, and a lock has one holder."""

import collections
import functools

import pytest

from support.full import (
    COVERS,
    TAKEOVER,
    covered,
    full_memcacheds,
    keys_of_first,
    sidecars,
    throughout,
    wait_until_serving,
)
from support.relay import Relay
from support.wait import wait_until

each_cover = pytest.mark.parametrize("cover", COVERS)
each_cut = pytest.mark.parametrize("cut", [Relay.refuse, Relay.hold], ids=["refusing", "silent"])


class Contest:
    """Two sidecars that count and take locks, all on keys of the first server."""

    def __init__(self, fleet, cover):
        self.servers = full_memcacheds(fleet, 3 if cover == "default" else 2)
        self.cars = sidecars(fleet, 2, self.servers, functools.partial(covered, cover))
        self.keyways = [car.keyway for car in self.cars]
        self.counter, *self.locks = keys_of_first(self.keyways[0], 1000)
        self.issued = [[], []]  # By sidecar, as are the failures.
        self.failures = [0, 0]
        self.losses = 0
        self.holders = collections.Counter()
        assert self.cars[0].client.set(self.counter, "0") == b"STORED"

    def count(self, who):
        """A counter that is gone starts again from the highest number, as from a database."""
        client = self.cars[who].client
        reply = client.command(f"incr {self.counter} 1")
        if reply.isdigit():
            self.issued[who].append(int(reply))
        elif reply == b"NOT_FOUND":
            self.losses += 1
            client.store("add", self.counter, str(max(sum(self.issued, [0]))))
        else:
            assert reply.startswith(b"SERVER_ERROR "), reply
            self.failures[who] += 1

    def take(self, who, lock):
        is_taken = self.cars[who].client.store("add", lock, str(who)) == b"STORED"
        self.holders[lock] += is_taken
        return is_taken

    def round(self):
        """Each takes a number, and both try for a new lock. They take turns to go first."""
        lock = self.locks.pop()
        for who in (0, 1) if len(self.locks) % 2 else (1, 0):
            self.count(who)
            self.take(who, lock)

    def finish(self):
        """Goes on through the return of the first server, and judges all that has happened."""
        for car in self.cars:
            car.link.restore()
        wait_until_serving(self.keyways, meanwhile=self.round)
        before = list(map(len, self.issued))
        for _ in range(5):
            self.round()
        numbers = sum(self.issued, [])
        repeated = len(numbers) - len(set(numbers))
        shared = sum(count > 1 for count in self.holders.values())
        assert (repeated, shared) == (0, 0), (
            f"{repeated} of {len(numbers)} numbers were issued before, "
            f"and {shared} of {len(self.holders)} locks had two holders"
        )
        assert all(len(each) > had for each, had in zip(self.issued, before))


@each_cut
@each_cover
def test_a_sidecar_that_alone_loses_a_server_decides_none_of_its_keys(fleet, cover, cut):
    contest = Contest(fleet, cover)
    well, sick = 0, 1
    held = contest.locks.pop()
    assert contest.take(well, held)
    contest.round()

    def step():
        contest.round()
        contest.take(sick, held)

    cut(contest.cars[sick].link)
    throughout(TAKEOVER + 0.5, step)
    contest.finish()
    assert contest.failures[well] == 0
    assert contest.servers[0].stat("cmd_flush") == 0


@each_cut
@each_cover
def test_another_server_takes_over_from_one_that_all_have_lost(fleet, cover, cut):
    contest = Contest(fleet, cover)
    for _ in range(5):
        contest.round()

    for car in contest.cars:
        cut(car.link)
    # The second sidecar has no requests yet, so it must give up the server by itself.
    wait_until(lambda: contest.take(0, contest.locks.pop()), "a lock to be granted", TAKEOVER)
    before = list(map(len, contest.issued))

    def both_count():
        contest.round()
        return all(len(each) >= had + 5 for each, had in zip(contest.issued, before))

    wait_until(both_count, "both sidecars to count")
    contest.finish()
    if cover == "replicate":
        assert contest.losses == 0
