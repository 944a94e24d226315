"""A server whose missed writes are no longer known is held, and let back, by every process."""

import time
from collections import Counter

import pytest

from support.full import TAKEOVER
from support.inspection import expiries
from support.outage import contents, set_all
from support.sidecars import NEW, Site, assert_none
from support.wait import wait_until

RELEASED = "is no longer held out"
# Keys enough to fill a journal of 1 MiB twice.
FLOOD = [f"{number:0250}" for number in range(6000)]


def start(site, role, policy="hold", **settings):
    return site.sidecar(role, journal={"memory_mb": 1, "on_overflow": policy}, **settings)


def overflow(writer):
    """From now on, only the log has all that this process has noted."""
    assert set_all(writer.client, FLOOD, "v") == {b"STORED"}


def pages_on(server):
    return [key for key in expiries(server) if key.startswith("keyway:2:page:")]


def evict_the_log(site):
    direct = site.second.text()
    assert {direct.delete(page) for page in pages_on(site.second)} == {b"DELETED"}


def miss_writes(site, writer):
    """Every process loses the first server, whose values the writer then makes old."""
    keys = site.old_items()
    site.begin_outage()
    for sidecar in site.sidecars:
        site.wait_until_covered(sidecar)
    site.supersede(writer, keys)
    assert site.old_on(0, keys) == len(keys)
    return keys


def assert_held(site, sidecar, keys, who):
    old = sidecar.old_keys_until(keys, lambda: sidecar.view() != "down", "the server's return")
    assert_none(f"old values read by {who}", old, len(keys))
    old = sidecar.old_keys_until(keys, lambda: sidecar.view() == "held", f"a hold in {who}")
    assert_none(f"old values read by {who} during the hold", old, len(keys))
    assert not site.is_used(sidecar)


def assert_all_use_the_server(site, keys):
    old = sum(
        sidecar.old_keys_until(keys, lambda: site.is_used(sidecar), "the end of the hold")
        for sidecar in site.sidecars
    )
    assert_none("old values after the hold", old, len(keys) * len(site.sidecars))


def assert_second_is_intact(site, keys):
    assert site.second.stat("cmd_flush") == 0
    assert contents(site.second, keys) == dict.fromkeys(site.kept(keys), NEW)


@pytest.mark.parametrize("remedy", ["flush_all", "restart"])
def test_a_hold_binds_every_process_until_that_one_server_is_emptied(fleet, remedy):
    site = Site(fleet, "replicate")
    writer, bystander = start(site, "writer"), start(site, "bystander")
    keys = miss_writes(site, writer)
    overflow(writer)
    evict_the_log(site)
    site.end_outage()
    assert_held(site, bystander, keys, "a bystander")
    assert_held(site, writer, keys, "the writer")
    assert_held(site, start(site, "newcomer", ready=False), keys, "a new process")
    assert site.first.stat("cmd_flush") == 0
    assert not any(RELEASED in sidecar.keyway.log for sidecar in site.sidecars)

    if remedy == "restart":
        site.first.restart()
    else:
        assert site.first.text().command("flush_all") == b"OK"
    for sidecar in site.sidecars:
        sidecar.keyway.wait_for_log(RELEASED)
    assert_all_use_the_server(site, keys)
    assert_second_is_intact(site, keys)


@pytest.mark.parametrize("policy", ["hold", "flush"])
def test_a_journal_that_overflows_costs_nothing_while_the_log_is_whole(fleet, policy):
    site = Site(fleet, "replicate")
    writer = start(site, "writer", policy)
    keys = miss_writes(site, writer)
    overflow(writer)
    site.end_outage()
    assert_all_use_the_server(site, keys)
    assert site.first.stat("cmd_flush") == 0


def test_the_flush_policy_flushes_once_for_all_processes(fleet):
    site = Site(fleet, "replicate")
    writer, second_writer, _ = (start(site, role, "flush") for role in ("writer",) * 2 + ("idle",))
    keys = miss_writes(site, writer)
    overflow(writer)
    overflow(second_writer)
    evict_the_log(site)
    site.end_outage()
    assert_all_use_the_server(site, keys)
    site.wait_until_used(start(site, "newcomer", "flush", ready=False))
    time.sleep(0.5)  # Two polls of the shared state, either of which could start another flush.
    flushes = site.first.stat("cmd_flush")
    assert_none("flushes after the first", max(0, flushes - 1), len(site.sidecars))
    assert flushes == 1
    assert_second_is_intact(site, keys)


@pytest.mark.parametrize("policy", ["hold", "flush"])
def test_one_process_that_overflows_alone_takes_the_server_from_nobody(fleet, policy):
    site = Site(fleet, "replicate")
    writer, healthy = start(site, "writer", policy), start(site, "healthy", policy)
    keys, (untouched,) = site.old_items(), site.keys(1)
    assert site.first.text().set(untouched, "here") == b"STORED"
    writer.link.refuse()
    site.supersede(writer, keys)
    overflow(writer)
    # What is written after the overflow binds the others too.
    late = site.old_items()
    site.supersede(writer, late)
    keys += late

    states, deadline = [], time.monotonic() + TAKEOVER
    while time.monotonic() < deadline:
        states.append(healthy.view())
        time.sleep(0.05)
    assert_none("old values", len(healthy.old_keys(keys)), len(keys))
    assert_none("times that the healthy process held the server", states.count("held"), len(states))
    site.wait_until_used(healthy)
    assert writer.view() != "up"

    writer.link.restore()
    old = writer.old_keys_until(keys, lambda: writer.view() != "down", "the server's return")
    assert_none("old values read by the writer", old, len(keys))
    time.sleep(0.5)  # Two polls of the shared state.
    assert_none("flushes", site.first.stat("cmd_flush"), 1)
    assert healthy.view() == "up"
    assert "is held out" not in healthy.keyway.log
    assert site.first.text().get(untouched) == b"here"


def test_a_log_that_is_lost_gives_a_hold_and_no_old_value(fleet):
    site = Site(fleet, "replicate")
    writer, survivor = start(site, "writer"), start(site, "survivor")
    keys = miss_writes(site, writer)
    time.sleep(1)  # Every process has heard of a log within this time.
    writer.keyway.kill()
    assert site.second.text().command("flush_all") == b"OK"
    site.end_outage()
    assert_held(site, survivor, keys, "the survivor")
    assert survivor.keyway.stat("journal_logs_lost") > 0
    assert_none("old values spread to the healthy server", site.old_on(1, keys), len(keys))


def test_a_log_stays_within_its_bound_and_its_server_is_held(fleet):
    site = Site(fleet, "replicate", "-m", "256")
    journal = {"memory_mb": 16, "on_overflow": "hold"}
    # The first to write has a log of its own, and the others share one.
    first, *writers = (site.sidecar(role, journal=journal) for role in ("first", "east", "west"))
    keys = miss_writes(site, first)
    # Each journal has room for its half of these, and the log, at 16 MiB, has none for all.
    for number, writer in enumerate(writers):
        flood = [f"{number}{count:0249}" for count in range(38_000)]
        assert set_all(writer.client, flood, "") == {b"STORED"}
        assert writer.keyway.stat("journal_overflows") == 0
    direct = site.second.text()
    sizes = Counter()
    for page in pages_on(site.second):
        sizes[page.rpartition(":")[0]] += len(direct.get(page))
    assert 15 << 20 < max(sizes.values()) <= 16 << 20
    site.end_outage()
    for writer in writers:
        assert_held(site, writer, keys, "a writer")
    assert site.first.text().command("flush_all") == b"OK"
    assert_all_use_the_server(site, keys)
