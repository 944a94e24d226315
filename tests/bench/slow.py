"""The section on narrow links, far replicas and servers that stall. A distance is a round trip.

keyway has its default settings, but for those that a case names.
"""

import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from bench.crowd import Tally, crowd, getting, hits
from bench.report import Report
from bench.rig import ROOMY_MEMORY, Rig, Settings, new_rig
from support.cache import cache
from support.fleet import Addressed, pool
from support.keyway import run_keyway
from support.outage import contents, set_all
from support.process import ServerProcess
from support.relay import Relay
from support.tables import PATIENT, route
from support.text_client import TextClient
from support.wait import wait_until

MB = 1_000_000
# The defaults of timeout_ms and health.steady_ms.
TIMEOUT, STEADY = 0.5, 3.0
# For which a server that has returned takes only plain writes.
HANDOVER = 1.2
KEYS = [f"key{number}" for number in range(1000)]
# A request that takes no more of a far replica's round trip than this has not waited for it.
NEAR = 0.25


def slow(settings: Settings) -> Report:
    report = Report("Narrow links, far replicas and servers that stall")
    cases: list[Callable[[Rig, Report], None]] = [
        _beside_large_values,
        _crowded_link,
        partial(_log_store, 1),
        partial(_log_store, 3),
        _far_shard,
        _stopped_shard,
        partial(_counter, 1),
        partial(_counter, 0),
        _binary_get,
        _unsteady_replica,
    ]
    # The others can also be measured on a release that lacks these settings.
    if '"on_miss"' in run_keyway("schema").stdout:
        cases.append(_far_follower)
    for case in cases:
        with new_rig(settings) as rig:
            case(rig, report)
    return report


def _length(rig: Rig) -> float:
    """The seconds of a case that is one long round."""
    return rig.settings.seconds * rig.settings.rounds


def _repeats(rig: Rig) -> range:
    """For a case whose rounds each take seconds."""
    return range(max(3, rig.settings.rounds // 5))


def _router(rig: Rig, servers: Sequence[Addressed]) -> ServerProcess:
    return rig.router(pools={"main": pool(servers)})


def _times_down(keyway: ServerProcess) -> int:
    return keyway.log.count(" is down: ")


def _narrow_link(rig: Rig, readers: int) -> Relay:
    server = rig.servers(1, *ROOMY_MEMORY)[0]
    client = server.text()
    assert {client.set(key, bytes(MB)) for key in KEYS[:readers]} == {b"STORED"}
    assert client.set("small", bytes(100)) == b"STORED"
    return rig.fleet.relay(server, rate=60 * MB)


def _small_and_large(address: str, readers: int, seconds: float) -> tuple[Tally, Tally]:
    with crowd(address, [getting(key) for key in KEYS[:readers]]) as large:
        time.sleep(seconds / 5)
        with crowd(address, [getting("small")], pause=0.005) as small:
            time.sleep(seconds)
    return small, large


def _beside_large_values(rig: Rig, report: Report) -> None:
    case, link = "8 clients read 1 MB at 60 MB/s", _narrow_link(rig, 8)
    keyway = _router(rig, [link])
    addresses = keyway.address, link.address
    rounds = [
        [_small_and_large(address, 8, _length(rig) / 5)[0] for address in addresses]
        for _ in _repeats(rig)
    ]
    for percent in 50, 99:
        ours, direct = ([small.percentile(percent) for small in each] for each in zip(*rounds))
        report.add_ratio(case, f"small gets beside direct, p{percent}", ours, direct, at_most=3)


def _crowded_link(rig: Rig, report: Report) -> None:
    case, keyway = "40 clients read 1 MB at 60 MB/s", _router(rig, [_narrow_link(rig, 40)])
    small, large = _small_and_large(keyway.address, 40, _length(rig))
    for name, tally in ("small", small), ("large", large):
        report.add(case, f"{name} gets", len(tally.seconds))
        report.add(case, f"{name} gets that failed", tally.failures, at_most=0)
    report.add(case, "times marked down", _times_down(keyway), at_most=0)


def _log_store(shards: int, rig: Rig, report: Report) -> None:
    """The shards divide the link's rate. Each round has a new keyway, and the worst one counts."""
    case = f"10 gets of 16 x 1.5 MB at 125 MB/s, {shards} shard{'s' * (shards > 1)}"
    keys, size = KEYS[:160], 3 * MB // 2
    servers = rig.servers(shards, *ROOMY_MEMORY, "-I", "2m")
    filler = rig.router(pools={"main": pool(servers, **PATIENT)}, limits={"max_value_bytes": size})
    client = filler.text()
    assert {client.set(key, bytes(size)) for key in keys} == {b"STORED"}
    links = [rig.fleet.relay(server, rate=125 * MB / shards) for server in servers]
    found, reads, seconds = [], [], []

    def values_sent() -> float:
        """By their bytes, for the reads of the shared record are hits too."""
        return sum(server.stat("bytes_written") for server in servers) / size

    for _ in range(3):
        keyway, before = _router(rig, links), values_sent()
        clients, start = [keyway.text() for _ in range(10)], time.perf_counter()
        with ThreadPoolExecutor(10) as threads:
            found.append(sum(threads.map(hits, clients, [keys[first::10] for first in range(10)])))
        seconds.append(time.perf_counter() - start)
        keyway.terminate()
        reads.append(values_sent() - before)
    report.add(case, "values that came back", min(found), at_least=len(keys))
    report.add(case, "reads of each value", max(reads) / len(keys), at_most=1.1)
    report.add(case, "time, beside the link's least", max(seconds) * 125 * MB / (len(keys) * size))


def _sharded(rig: Rig) -> Sequence[ServerProcess]:
    servers = rig.start_backends()
    assert set_all(_router(rig, servers).text(), KEYS, "v" * 100) == {b"STORED"}
    return servers


def _add_waits(report: Report, case: str, unit: str, waits: float, at_most: int) -> None:
    """What is left over a whole number of waits is work."""
    report.add(case, f"time in {unit}", waits)
    report.add(case, f"whole {unit}", int(waits), at_most=at_most)


def _far_shard(rig: Rig, report: Report) -> None:
    distance, (far, *near) = 0.1, _sharded(rig)
    keyway = _router(rig, [rig.fleet.relay(far, distance / 2), *near])
    hits(keyway.text(), KEYS)
    new, warm = Tally(), Tally()
    for _ in range(rig.settings.rounds):
        with TextClient(keyway.address) as client:
            for tally in new, warm:
                assert tally.time(lambda: hits(client, KEYS) == len(KEYS)), "a key was missing"
    for name, tally, target in ("new", new, 2), ("warm", warm, 1):
        case = f"1,000 keys, a shard 100 ms away, {name} connection"
        _add_waits(report, case, "round trips", tally.percentile(50) / distance, target)


def _stopped_shard(rig: Rig, report: Report) -> None:
    servers, tally = _sharded(rig), Tally()
    others = len(KEYS) - len(contents(servers[0], KEYS))
    for _ in _repeats(rig):
        keyway = _router(rig, servers)
        first = keyway.text()
        # The last round's outage is in the shared record.
        wait_until(lambda: hits(first, KEYS) == len(KEYS), "every shard to serve")
        client = keyway.text()
        servers[0].pause()
        assert tally.time(lambda: hits(client, KEYS) == others), "a healthy shard's key was missing"
        servers[0].resume()
    _add_waits(report, "1,000 keys, a shard stopped", "timeouts", tally.percentile(50) / TIMEOUT, 1)


def _replicated(
    rig: Rig, far: int, distance: float, **settings: Any
) -> tuple[ServerProcess, Relay]:
    """Two replicas, of which the one at the position `far` is behind the relay. Both have `key`."""
    servers: list[Addressed] = [*rig.start_backends()[:2]]
    for server in rig.backends:
        assert server.text().set("key", "0") == b"STORED"
    link = servers[far] = rig.fleet.relay(servers[far], distance / 2)
    pools = {"first": pool(servers[:1]), "second": pool(servers[1:])}
    keyway = rig.router(pools=pools, route=route("replicate", list(pools), **settings))
    assert keyway.text().set("greeting", "hello") == b"STORED"
    wait_until(lambda: contents(rig.backends[far], ["greeting"]), "the far replica to be used")
    return keyway, link


def _counter(far: int, rig: Rig, report: Report) -> None:
    case = f"50 clients increment, {'a follower' if far else 'the deciding replica'} 50 ms away"
    distance, numbers = 0.05, []
    keyway, _ = _replicated(rig, far, distance)

    def increment(client: TextClient) -> bool:
        if (reply := client.command("incr key 1")).isdigit():
            numbers.append(reply)
        return reply.isdigit()

    start = time.perf_counter()
    with crowd(keyway.address, [increment] * 50) as tally:
        time.sleep(_length(rig))
    rate = tally.successes / (time.perf_counter() - start)
    report.add(case, "increments a second", rate, at_least=400)
    report.add(case, "increments a round trip", rate * distance)
    report.add(case, "errors", tally.failures, at_most=0)
    report.add(case, "numbers issued twice", len(numbers) - len(set(numbers)), at_most=0)


def _binary_get(rig: Rig, report: Report) -> None:
    """A text get has always gone to the near replica, and so gives its time."""
    case, distance = "binary get with prefer, the authority 20 ms away", 0.02
    keyway, _ = _replicated(rig, 0, distance, prefer="second")

    def median(protocol: str) -> float:
        client, tally = cache(keyway, protocol), Tally()
        end = time.perf_counter() + rig.settings.seconds
        while time.perf_counter() < end:
            assert tally.time(lambda: client.get("key") == b"0"), "the key was missing"
        return tally.percentile(50)

    binary, text = zip(*((median("binary"), median("text")) for _ in _repeats(rig)))
    report.add_ratio(case, "beside a text get, p50", binary, text, at_most=1.5)
    report.add(case, "p50 in round trips", statistics.median(binary) / distance, at_most=NEAR)


def _unsteady_replica(rig: Rig, report: Report) -> None:
    case = "a replica stalls 0.7 s in every second"
    keyway, link = _replicated(rig, 1, 0)

    def setting(key: str, client: TextClient) -> bool:
        return client.set(key, "v") == b"STORED"

    def sets_for(seconds: float) -> Tally:
        # Paced, or the quick sets between two stalls would hide the slow ones.
        with crowd(keyway.address, [partial(setting, key) for key in KEYS[:10]], 0.05) as tally:
            time.sleep(seconds)
        return tally

    link.keep_stalling(0.7, period=1)
    early, late = sets_for(5), sets_for(2 * _length(rig))
    report.add(case, "times taken out", _times_down(keyway), at_least=1)
    report.add(case, "times let back meanwhile", keyway.log.count(" is up"), at_most=0)
    report.add(case, "set p99 in timeouts, first 5 s", early.percentile(99) / TIMEOUT)
    report.add(case, "set p99 in timeouts, after that", late.percentile(99) / TIMEOUT, at_most=0.1)
    report.add(case, "errors", early.failures + late.failures, at_most=0)
    link.restore()
    start = time.perf_counter()
    wait_until(lambda: keyway.stats("servers")["second:0:state"] == "up", "the replica's return")
    waited = time.perf_counter() - start - HANDOVER
    report.add(case, "its return in steady_ms, less the handover", waited / STEADY, at_most=1.5)


def _far_follower(rig: Rig, report: Report) -> None:
    case, distance = "wait and on_miss, a follower 80 ms away", 0.08
    keyway, _ = _replicated(rig, 1, distance, wait="min_acks", on_miss="miss")
    client = cache(keyway)
    # They follow each other on one key, so each finds the follower behind.
    requests: dict[str, Callable[[str], bool]] = {
        "get, a miss": lambda key: client.get(key) is None,
        "add": lambda key: client.store("add", key, b"1") == "ok",
        "get, a hit": lambda key: client.get(key) == b"1",
        "set": lambda key: client.set(key, b"2") == "ok",
        "incr": lambda key: client.count(key, 1) == 3,
        "touch": lambda key: client.touch(key, 100) == "ok",
        "gets and cas": lambda key: client.store("cas", key, b"4", cas=client.token(key)) == "ok",
        "delete": lambda key: client.delete(key) == "ok",
    }
    tallies = {name: Tally() for name in requests}
    for number in range(10 * rig.settings.rounds):
        for name, request in requests.items():
            tallies[name].time(partial(request, KEYS[number % 50]))
        time.sleep(0.005)
    for name, tally in tallies.items():
        p99 = tally.percentile(99)
        report.add(case, f"{name}: p99 in round trips", p99 / distance, at_most=NEAR)
    report.add(case, "wrong answers", sum(each.failures for each in tallies.values()), at_most=0)
