"""Runs the soak, prints its figures, and fails on a broken promise, a leak or growth."""

import argparse
import os
import random
import shutil
import statistics
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from soak.clients import MixedHistory, walk_off
from soak.fleet_load import FleetLoad
from soak.trouble import FAULTS, MOST_CONNECTIONS, WORKERS, Site
from support.fleet import Fleet
from support.keyway import Keyway
from support.wait import wait_until

MIB = 1 << 20
# Each thread reports its buffers in steps of this size.
BUFFER_STEP = 128 << 10
# Without these the soak has not shown what it is for.
EXERCISED = ("failovers", "rehashes", "repairs", "hot_hits", "journal_replays", "evictions")


@dataclass(frozen=True)
class Sample:
    resident: float
    descriptors: float


def sample(keyway: Keyway) -> Sample:
    return Sample(keyway.resident_bytes(), len(os.listdir(f"/proc/{keyway.pid}/fd")))


def median(samples: list[Sample]) -> Sample:
    return Sample(
        statistics.median(each.resident for each in samples),
        statistics.median(each.descriptors for each in samples),
    )


def stir(site: Site, history: MixedHistory, load: FleetLoad, seconds: int) -> list[Sample]:
    """Alternates outages with calm, with a reload in each, and samples as it goes.

    One outage in three begins without waiting for the fleet to recover from the last.
    """
    samples = []

    def bear(duration: float) -> None:
        until = time.monotonic() + duration
        while (left := until - time.monotonic()) > 0:
            time.sleep(min(left, 0.2))
            history.check()
            load.check()
            samples.append(sample(site.keyway))

    end = time.monotonic() + seconds
    while time.monotonic() < end or not all(site.done[kind] for kind in FAULTS):
        with site.fault() as duration:
            bear(duration / 2)
            site.reload()
            bear(duration / 2)
        history.advance(writes=50, reads=50)
        site.reload()
        if random.random() < 2 / 3:
            site.recover()
        bear(0.6)
    site.recover()
    return samples


def check_growth(samples: list[Sample], upstream: int) -> None:
    """The first fifth is left out: the store and the buffer caches fill in it."""
    fifth = len(samples) // 5
    first, last = median(samples[fifth : 2 * fifth]), median(samples[-fifth:])
    print(f"resident MiB: {first.resident / MIB:.1f} early, {last.resident / MIB:.1f} late")
    print(f"descriptors: {first.descriptors:g} early, {last.descriptors:g} late")
    assert last.resident <= first.resident * 1.1 + 2 * MIB, "resident memory grew"
    assert last.descriptors <= first.descriptors + upstream / 2, "descriptors grew"


def check_rest(keyway: Keyway, most_descriptors: float) -> None:
    wait_until(lambda: keyway.stat("journal_bytes") == 0, "the journal to empty")
    wait_until(lambda: keyway.stat("curr_connections") == 1, "the clients' connections to go")
    slack = (WORKERS + 1) * BUFFER_STEP
    wait_until(lambda: keyway.stat("buffer_bytes") <= slack, "the buffers to empty")
    wait_until(lambda: sample(keyway).descriptors <= most_descriptors, "descriptors to be closed")
    rest = sample(keyway)
    print(
        f"at rest: {rest.resident / MIB:.1f} MiB, {rest.descriptors} descriptors,",
        f"{keyway.stat('buffer_bytes')} bytes of buffers, an empty journal",
    )


def soak(fleet: Fleet, seconds: int) -> None:
    site = Site(fleet)
    keyway = site.keyway
    idle = sample(keyway)
    stop = threading.Event()
    history = MixedHistory(keyway.address, delete_share=0.1, key_count=400)
    load = FleetLoad(site)
    with ThreadPoolExecutor(1) as threads, history, load:
        walker = threads.submit(walk_off, keyway.address, stop)
        try:
            samples = stir(site, history, load, seconds)
        finally:
            stop.set()
        walker.result()
    history.check()
    site.recover()
    load.check_every_key()

    counts = {name: keyway.stat(name) for name in ("total_connections", "cmd_set", *EXERCISED)}
    print(f"checked reads: {history.reads}, of which {history.hits} hit; none wrong or old")
    print(f"checked writes: {history.writes}, of which {history.acknowledged} were acknowledged")
    for figures in (load.figures, site.done, counts):
        print(", ".join(f"{name}: {count}" for name, count in sorted(figures.items())))
    assert all(counts.values()), "a route was never put to work"
    assert history.hits > history.reads / 4, "too few reads hit for their check to mean much"
    assert load.figures["hits"] > load.figures["reads"] / 4, "too few of the fleet's reads hit"
    assert load.figures["numbers"] > load.figures["failed increments"], "too few numbers issued"
    assert site.done["own items evicted"], "no item of keyway's was found to evict"
    print(f"no old value, no number twice, and every server is up in {len(site.keyways)} keyways")

    upstream = len(site.servers) * WORKERS * MOST_CONNECTIONS
    check_growth(samples, upstream)
    check_rest(keyway, idle.descriptors + upstream)


def main() -> None:
    parser = argparse.ArgumentParser(prog="tests/soak/run", description=__doc__)
    parser.add_argument("seconds", type=int, nargs="?", default=1200, help="60 or more (1200)")
    seconds = parser.parse_args().seconds
    if seconds < 60:
        parser.error("growth cannot be told in less than 60 seconds")
    # AddressSanitizer holds on to freed memory, which would look like growth.
    os.environ.setdefault("ASAN_OPTIONS", "quarantine_size_mb=4")
    directory = Path(tempfile.mkdtemp(prefix="keyway-soak-"))
    print(f"Soaking for {seconds} s. After a failure the logs stay in {directory}", flush=True)
    with Fleet(directory) as fleet:
        soak(fleet, seconds)
    shutil.rmtree(directory)
    print("passed")


main()
