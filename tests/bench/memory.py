"""The sections that measure what keyway holds: at rest, when full, and under real traces."""

import lzma
import statistics
import struct
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from bench import load
from bench.host import cpu_ns, pinned
from bench.load import KEY_BYTES, Workload
from bench.report import Report
from bench.rig import Rig, Settings, Start, new_rig
from support.process import ServerProcess
from support.text_client import TextClient, store_command
from support.wait import PATIENCE

MIB = 1 << 20


def footprint(settings: Settings) -> Report:
    report = Report("At rest")
    starts: dict[str, Start] = {"router": Rig.router, "standalone": Rig.standalone}
    for case, start in starts.items():
        with new_rig(settings) as rig:
            subject = start(rig)
            report.add(case, "resident MiB", subject.resident_bytes() / MIB, at_most=12)
            load.fill(subject.port, Workload(keys=100))  # Opens the connections to the servers.
            report.add(case, "idle CPU, % of a core", 100 * _idle_share(subject, settings))
            subject.terminate()
            times = [start_up_seconds(subject, settings) for _ in range(settings.rounds)]
            report.add(case, "start-up ms", 1000 * statistics.median(times), at_most=50)
    return report


def density(settings: Settings) -> Report:
    report = Report("Filled past the memory limit, beside memcached")
    for value_bytes, target in (32, 1.4), (100, 1.2):
        case = f"64 MiB, {value_bytes}-byte values"
        with new_rig(settings) as rig:
            ours, items = _overfill(rig.standalone(["-m", "64"]), 64, value_bytes)
        peer, peer_items = _overfill_memcached(settings, value_bytes)
        report.add(case, "keyway, resident bytes per item", ours / items)
        report.add(case, "memcached, resident bytes per item", peer / peer_items)
        report.add(case, "items per byte ratio", items / ours * peer / peer_items, at_least=target)
        report.add(case, "keyway, resident MiB over the limit", ours / MIB - 64)
    with new_rig(settings) as rig:
        ours, _ = _overfill(rig.standalone(["-m", "1024"]), 1024, 100)
    report.add("1 GiB, 100-byte values", "keyway, resident MiB over the limit", ours / MIB - 1024)
    return report


def traces(settings: Settings) -> Report:
    assert settings.traces
    report = Report("Traces (get, then set on a miss), beside memcached")
    web, orm = (_read_trace(settings.traces / f"{name}.trace.xz") for name in ("web12", "orm-busy"))
    a_tenth = round(len(set(orm)) / 10 * (KEY_BYTES + 1000) / MIB)
    for name, trace, memory_mb, value_bytes, window, target in (
        ("web12", web, 8, 4000, 1, 0.95),
        ("orm-busy", orm, a_tenth, 1000, 32, 1.0),
    ):
        case = f"{name}, {memory_mb} MiB, {value_bytes}-byte values"
        misses = {}
        for contender, start in ("keyway", Rig.standalone), ("memcached", Rig.memcached):
            with new_rig(settings) as rig:
                subject = start(rig, ["-m", str(memory_mb)])
                misses[contender], refused = _replay(subject.text(), trace, value_bytes, window)
                report.add(case, f"{contender}, % missed", 100 * misses[contender] / len(trace))
                report.add(case, f"{contender}, items held", subject.stat("curr_items"))
                report.add(case, f"{contender}, sets refused for memory", refused)
        report.add(case, "misses ratio", misses["keyway"] / misses["memcached"], at_most=target)
    return report


def _idle_share(subject: ServerProcess, settings: Settings) -> float:
    seconds = settings.seconds * settings.rounds
    before = cpu_ns(subject)
    time.sleep(seconds)
    return (cpu_ns(subject) - before) / 1e9 / seconds


def start_up_seconds(stopped: ServerProcess, settings: Settings) -> float:
    """From starting the command to its first reply, polling without a pause from the other core."""
    with pinned(settings.subject_core):
        started = time.perf_counter()
        process = subprocess.Popen(stopped.command, stderr=subprocess.DEVNULL)
    try:
        while time.perf_counter() - started < PATIENCE:
            try:
                with TextClient(stopped.address) as client:
                    client.command("version")
                    return time.perf_counter() - started
            except ConnectionRefusedError:
                pass
        raise TimeoutError(f"{stopped.command[0]} did not start")
    finally:
        process.kill()
        process.wait()


def _overfill(subject: ServerProcess, memory_mb: int, value_bytes: int) -> tuple[int, int]:
    """Writes half as much again as could fit. Returns the resident bytes and the items held."""
    keys = int(1.5 * memory_mb * MIB / (KEY_BYTES + value_bytes))
    load.fill(subject.port, Workload(keys=keys, value_bytes=value_bytes))
    return subject.resident_bytes(), subject.stat("curr_items")


def _overfill_memcached(settings: Settings, value_bytes: int, tries: int = 5) -> tuple[int, int]:
    """On one core its eviction can fall behind, and it refuses a set. The fill then starts over."""
    try:
        with new_rig(settings) as rig:
            return _overfill(rig.memcached(["-m", "64"]), 64, value_bytes)
    except load.LoadError as error:
        if tries == 1 or "out of memory" not in str(error):
            raise
    return _overfill_memcached(settings, value_bytes, tries - 1)


def _read_trace(path: Path) -> Sequence[int]:
    data = lzma.decompress(path.read_bytes())
    return struct.unpack(f">{len(data) // 4}I", data)


def _replay(
    client: TextClient, trace: Sequence[int], value_bytes: int, window: int
) -> tuple[int, int]:
    """Counts misses and refused sets. A key misses at most once in each `window` of requests."""

    def value(key: bytes) -> bytes:
        return key.ljust(value_bytes)

    misses = refused = 0
    for start in range(0, len(trace), window):
        keys = [b"%0*d" % (KEY_BYTES, number) for number in trace[start : start + window]]
        hits = {item.key: item.value for item in client.get_many(*keys)}
        if any(found != value(key) for key, found in hits.items()):
            raise load.LoadError("a get returned a wrong value")
        missed = [key for key in dict.fromkeys(keys) if key not in hits]
        client.send(b"".join(store_command("set", key, value(key)) for key in missed))
        for _ in missed:
            reply = client.read_line()
            if reply.startswith(b"SERVER_ERROR out of memory"):
                refused += 1
            elif reply != b"STORED":
                raise load.LoadError(f"a set was answered with {reply!r}")
        misses += len(missed)
    return misses, refused
