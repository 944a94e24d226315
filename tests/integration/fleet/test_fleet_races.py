"""Several processes race for the same keys, while each of them reaches every server."""

import random
import select
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.outage import contents, set_all
from support.sidecars import OLD, Site, assert_none, lasting
from support.text_client import store_command

FAR = 0.002
# One-way delays to the servers, from the zone of the first and from that of the second.
EAST, WEST = {1: FAR}, {0: FAR}
# By how much a rival follows the request that it races, in seconds. Below 0 it leads.
LAGS = [-0.0005, 0, 0.0005, 0.001, 0.0015] * 4
BATCH = 10
# Time for a copy or a correction that is made after the reply to land.
AFTERMATH = 0.3

either_far = pytest.mark.parametrize("far", [0, 1], ids=["first far", "second far"])
either_lock = pytest.mark.parametrize("lock", ["add", "mg N"])


def start(site, role, delays, **settings):
    """With the usual pause between probes, so that a server taken for down is not soon forgiven."""
    return site.sidecar(role, delays, main={"health": {}}, **settings)


def three_zoned(site):
    return [
        start(site, "east", EAST),
        start(site, "west", WEST, prefer="other"),
        start(site, "between", {}),
    ]


def race(client, requests, rival, rival_requests, lag):
    """Sends both batches. True if the later one left before the earlier one had an answer."""
    turns = [(client, requests), (rival, rival_requests)]
    (leader, early), (follower, late) = turns if lag >= 0 else reversed(turns)
    leader.send(b"".join(early))
    if lag:
        time.sleep(abs(lag))
    follower.send(b"".join(late))
    return not select.select([leader.socket], [], [], 0)[0]


def lines(verb, keys):
    return [f"{verb} {key}\r\n".encode() for key in keys]


def together(work, sidecars):
    """Runs `work(sidecar, barrier)` for all at once."""
    barrier = threading.Barrier(len(sidecars), timeout=30)

    def run(sidecar):
        try:
            return work(sidecar, barrier)
        except threading.BrokenBarrierError:
            return None  # Another thread has the reason.
        except BaseException:
            barrier.abort()
            raise

    with ThreadPoolExecutor(len(sidecars)) as threads:
        results = list(threads.map(run, sidecars))
    assert not barrier.broken
    return results


def dither(longest, *seed):
    """Varies the order in which the processes reach each server, alike in every run."""
    time.sleep(random.Random(str(seed)).uniform(0, longest))


def take(lock, key):
    if lock == "add":
        return store_command("add", key, "held", ttl=600)
    return f"mg {key} N600 v\r\n".encode()


def is_granted(lock, client):
    reply = client.read_meta()
    assert reply.code in ((b"STORED", b"NOT_STORED") if lock == "add" else (b"VA",)), reply.line
    return reply.code == b"STORED" or "W" in reply.flags


def take_all(lock, client, keys):
    """The keys whose locks were granted."""
    client.send(b"".join(take(lock, key) for key in keys))
    return {key for key in keys if is_granted(lock, client)}


@either_far
@pytest.mark.parametrize(
    "kind, route, source",
    [("replicate", {}, 1), ("replicate", {"prefer": "other"}, 0), ("warmup", {}, 0)],
    ids=["repair", "repair with prefer", "warmup"],
)
def test_a_copy_does_not_undo_the_delete_of_another_process(fleet, kind, route, source, far):
    site = Site(fleet, kind)
    deleter = start(site, "deleter", {far: FAR}, **route)
    reader = start(site, "reader", {}, **route)
    direct, keys, raced = site.servers[source].text(), [], 0
    for lag in LAGS * 10:
        if raced and len(keys) >= len(LAGS) * BATCH:
            break
        batch = site.keys(BATCH)
        keys += batch
        set_all(direct, batch, OLD.decode())
        gets, deletes = lines("get", batch), lines("delete", batch)
        overlapped = race(deleter.client, deletes, reader.client, gets, lag)
        # Only the source had the items, so each hit is a reason to copy.
        hits = sum(len(reader.client.read_items()) for _ in batch)
        assert {deleter.client.read_line() for _ in batch} <= {b"DELETED", b"NOT_FOUND"}
        raced += hits * overlapped

    time.sleep(AFTERMATH)
    back = lasting(lambda: len(contents(site.first, keys) | contents(site.second, keys)))
    assert_none("deleted items that came back", back, len(keys))
    assert not reader.old_keys(keys) | deleter.old_keys(keys)
    assert raced, "no read found an item while its delete was under way"


@either_far
@either_lock
def test_a_released_lock_does_not_come_back(fleet, lock, far):
    site = Site(fleet, "replicate")
    holder, rival = start(site, "holder", {far: FAR}), start(site, "rival", {})
    keys, taken, raced = site.keys(len(LAGS) * BATCH), set(), 0
    assert take_all(lock, holder.client, keys) == set(keys)
    for number, lag in enumerate(LAGS):
        batch = keys[number * BATCH :][:BATCH]
        attempts = [take(lock, key) for key in batch]
        raced += race(holder.client, lines("delete", batch), rival.client, attempts, lag)
        taken |= {key for key in batch if is_granted(lock, rival.client)}
        assert {holder.client.read_line() for _ in batch} <= {b"DELETED", b"NOT_FOUND"}

    time.sleep(AFTERMATH)
    free = take_all(lock, holder.client, keys)
    assert_none("locks with no holder", len(set(keys) - taken - free), len(keys))
    assert_none("locks with two holders", len(taken & free), len(keys))
    assert raced, "no attempt overlapped a release"


@either_lock
def test_a_contended_lock_has_one_holder(fleet, lock):
    site = Site(fleet, "replicate")
    sidecars, keys = three_zoned(site), site.keys(12)
    holders, crowded = {key: [] for key in keys}, set()

    def contend(sidecar, barrier):
        outcomes = Counter()
        for key in keys:
            barrier.wait()
            end = time.monotonic() + 25 * FAR
            while time.monotonic() < end:
                granted = bool(take_all(lock, sidecar.client, [key]))
                outcomes[granted] += 1
                if granted:
                    holders[key].append(sidecar)
                    time.sleep(FAR)
                    if len(holders[key]) > 1:
                        crowded.add(key)
                    holders[key].remove(sidecar)
                    assert sidecar.client.delete(key) in (b"DELETED", b"NOT_FOUND")
                    time.sleep(2 * FAR)
        return outcomes

    outcomes = together(contend, sidecars)
    time.sleep(AFTERMATH)
    stuck = set(keys) - take_all(lock, sidecars[0].client, keys)
    assert_none("locks with two holders", len(crowded), len(keys))
    assert_none("locks with no holder", len(stuck), len(keys))
    assert sum(each[True] > 0 for each in outcomes) > 1, "only one process ever had a lock"
    assert any(each[False] for each in outcomes), "no attempt was refused"


def assert_overlapping_sets_settle(site, one, another, lags, batch_size):
    keys, raced = [], 0
    for lag in lags:
        batch = site.keys(batch_size)
        keys += batch
        ours, theirs = ([store_command("set", key, value) for key in batch] for value in "ab")
        raced += race(one, ours, another, theirs, lag)
        assert {client.read_line() for client in (one, another) for _ in batch} == {b"STORED"}

    time.sleep(1)
    decided, followed = contents(site.first, keys), contents(site.second, keys)
    different = sum(value != decided.get(key) for key, value in followed.items())
    assert_none("keys whose replicas differ after a second", different, len(keys))
    assert_none("keys that the first replica lost", len(keys) - len(decided), len(keys))
    assert raced, "no two sets overlapped"
    for client in one, another:
        assert {item.key.decode(): item.value for item in client.get_many(*keys)} == decided


@pytest.mark.concurrent
def test_overlapping_sets_of_two_workers_leave_the_replicas_in_agreement(fleet):
    site = Site(fleet, "replicate")
    sidecar = start(site, "writer", {}, threads=2)
    # Clients are dealt to the workers in turn.
    clients = sidecar.keyway.text(), sidecar.keyway.text()
    assert_overlapping_sets_settle(site, *clients, [0] * 300, 5)


def test_overlapping_sets_of_two_zones_leave_the_replicas_in_agreement(fleet):
    site = Site(fleet, "replicate")
    east, west = start(site, "east", EAST), start(site, "west", WEST, prefer="other")
    assert_overlapping_sets_settle(site, east.client, west.client, LAGS, BATCH)
    assert east.keyway.stat("replicas_settled") + west.keyway.stat("replicas_settled") > 0


def took_turns(numbers_by_process):
    """Whether a process drew a number amid four that another drew without a pause."""
    return any(own[3] - own[0] > 3 for own in numbers_by_process)


def test_a_reader_in_the_other_zone_sees_every_acknowledged_increment(fleet):
    site = Site(fleet, "replicate")
    sidecars = [*three_zoned(site), start(site, "between", {})]
    reader, keys, seen = start(site, "reader", WEST, prefer="other"), site.keys(20), []
    assert set_all(reader.client, keys, "0") == {b"STORED"}

    def count(sidecar, barrier):
        drawn = []
        for key in keys:
            drawn.append([])
            for turn in range(5):
                # The last increments race, for a later one could put the follower right.
                if turn in (0, 4):
                    barrier.wait()
                    dither(3 * FAR, key, turn, sidecars.index(sidecar))
                drawn[-1].append(int(sidecar.client.command(f"incr {key} 1")))
            if barrier.wait() == 0:
                seen.append(reader.client.get(key))
        return drawn

    by_key = list(zip(*together(count, sidecars)))
    wrong = [value for value in seen if value is None or int(value) != 20]
    assert_none("counters that were not read as 20", len(wrong), len(keys))
    repeated = sum(sorted(sum(drawn, [])) != list(range(1, 21)) for drawn in by_key)
    assert_none("counters that did not issue 1 to 20", repeated, len(keys))
    assert any(map(took_turns, by_key)), "the processes never counted at the same time"


def after_a_restart(fleet, restarted, value, request):
    """Three processes each send `request(key, mark)` thrice for items that one replica has lost.

    Gives the keys' final values as each process reads them, and each key's replies by process.
    """
    site = Site(fleet, "replicate")
    sidecars, keys = three_zoned(site), site.keys(20)
    assert set_all(sidecars[0].client, keys, value) == {b"STORED"}
    site.servers[restarted].kill()
    time.sleep(0.25)  # No client asks meanwhile, but keyway polls, and checks the sets above.
    site.servers[restarted].start()
    assert contents(site.servers[restarted], keys) == {}
    assert len(contents(site.servers[1 - restarted], keys)) == len(keys)
    spans = {key: [] for key in keys}

    def write(sidecar, barrier):
        replies = []
        marks = ["abc", "def", "ghi"][sidecars.index(sidecar)]
        for key in keys:
            replies.append([])
            for mark in marks:
                barrier.wait()
                dither(4 * FAR if mark == marks[0] else FAR, key, mark)
                began = time.monotonic()
                sidecar.client.send(request(key, mark))
                reply = sidecar.client.read_meta()
                replies[-1].append(reply.value or reply.line)
                if mark == marks[0]:
                    spans[key].append((began, time.monotonic()))
        return replies

    replies = list(zip(*together(write, sidecars)))
    overlaps = (max(began) < min(ended) for began, ended in (zip(*each) for each in spans.values()))
    assert any(overlaps), "the processes never wrote at the same time"
    views = [contents(sidecar.keyway, keys) for sidecar in sidecars]
    return [[view.get(key, b"") for view in views] for key in keys], replies


either_restarted = pytest.mark.parametrize("restarted", [0, 1], ids=["first", "second"])


@either_restarted
def test_a_counter_goes_on_after_a_replica_restarts(fleet, restarted):
    def increment(key, mark):
        """Some start the counter at 1 if it seems to be missing."""
        return f"ma {key} N0 J1 v\r\n" if mark in "beh" else f"incr {key} 1\r\n"

    values, replies = after_a_restart(fleet, restarted, "1000", increment)
    drawn = [sorted(sum(each, [])) for each in replies]
    refused = [reply for each in drawn for reply in each if not reply.isdigit()]
    assert_none(f"increments that were refused {set(refused)}", len(refused), 9 * len(drawn))
    expected = [b"%d" % number for number in range(1001, 1010)]
    wrong = [b" ".join(each) for each in drawn if each != expected]
    assert_none(f"counters that did not issue each number once {wrong[:2]}", len(wrong), len(drawn))
    behind = sum(set(each) != {b"1009"} for each in values)
    assert_none("counters that were read as another number", behind, len(values))


@either_restarted
def test_an_append_is_applied_once_after_a_replica_restarts(fleet, restarted):
    values, replies = after_a_restart(
        fleet, restarted, "-", lambda key, mark: store_command("append", key, mark)
    )
    refused = [reply for each in replies for reply in sum(each, []) if reply != b"STORED"]
    assert_none(f"appends that were refused {set(refused)}", len(refused), 9 * len(replies))
    wrong = sum(any(bytes(sorted(value)) != b"-abcdefghi" for value in each) for each in values)
    assert_none("items without each append once", wrong, len(values))
