"""The `single` workload from memcaslap, beside the same from our own load generator."""

import math
import re
import statistics
import subprocess

from bench import load
from bench.host import cpu_ns
from bench.load import KEY_BYTES, WORKLOADS
from bench.report import Report
from bench.rig import Rig, Settings, new_rig
from support.process import ServerProcess

SINGLE = WORKLOADS["single"]


def crosscheck(settings: Settings) -> Report:
    report = Report("memcaslap beside keyway_load, on the single workload")
    with new_rig(settings) as rig:
        subjects = {"keyway": rig.router(), "twemproxy": rig.twemproxy()}
        rounds: dict[tuple[str, str], list[tuple[float, float]]] = {}
        for subject in subjects.values():
            load.fill(subject.port, SINGLE)
        for _ in range(settings.rounds):
            for name, subject in subjects.items():
                own = rig.measure(subject, SINGLE)
                figures = own.keys_per_second, own.cpu_ns_per_key
                rounds.setdefault(("keyway_load", name), []).append(figures)
                rounds.setdefault(("memcaslap", name), []).append(_memcaslap(rig, subject))
    for generator in "keyway_load", "memcaslap":
        for column, measure in enumerate(("keys/s", "CPU ns/key")):
            ours, peer = ([each[column] for each in rounds[generator, name]] for name in subjects)
            report.add(generator, f"keyway, {measure}", statistics.median(ours))
            report.add(generator, f"twemproxy, {measure}", statistics.median(peer))
            report.add_ratio(generator, measure, ours, peer)
    return report


def _memcaslap(rig: Rig, subject: ServerProcess) -> tuple[float, float]:
    """Keys a second, and the subject's CPU time for each."""
    config = rig.fleet.directory / "memcaslap.cfg"
    config.write_text(
        f"key\n{KEY_BYTES} {KEY_BYTES} 1\nvalue\n{SINGLE.value_bytes} {SINGLE.value_bytes} 1\n"
        f"cmd\n0 {SINGLE.set_share}\n1 {1 - SINGLE.set_share}\n"
    )
    seconds = math.ceil(rig.settings.seconds)
    command = ["memcaslap", "-s", subject.address, "-F", str(config), "-t", f"{seconds}s"]
    command += ["-T", "1", "-c", str(SINGLE.connections), "-w", "1k"]
    before = cpu_ns(subject)
    output = subprocess.run(command, capture_output=True, check=True, timeout=seconds + 60).stdout
    totals = re.search(rb"Ops: ([1-9]\d*) TPS: (\d+)", output)
    if not totals or b"ERROR" in output:
        raise load.LoadError(f"memcaslap failed: {output[-500:]!r}")
    return float(totals[2]), (cpu_ns(subject) - before) / int(totals[1])
