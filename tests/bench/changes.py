"""The section that measures what an upgrade and a warm restart cost."""

import signal
import statistics
import time

from bench import load
from bench.load import Workload
from bench.memory import start_up_seconds
from bench.report import Report
from bench.rig import Settings, new_rig
from support.process import ServerProcess
from support.wait import PATIENCE

ITEMS = Workload(keys=1_000_000, value_bytes=32)


def changes(settings: Settings) -> Report:
    report = Report("Upgrades and warm restarts")
    with new_rig(settings) as rig:
        for case, subject in ("router", rig.router()), ("empty store", rig.standalone()):
            pauses = [1000 * _pause_seconds(subject) for _ in range(settings.rounds)]
            report.add(case, "upgrade, median pause in ms", statistics.median(pauses), at_most=100)
            report.add(case, "upgrade, longest pause in ms", max(pauses), at_most=100)

    with new_rig(settings) as rig:
        case = "a million items of 32 bytes"
        subject = rig.standalone(["-m", "256", "-e", str(rig.fleet.directory / "store")])
        load.fill(subject.port, ITEMS)
        pauses = [1000 * _pause_seconds(subject) for _ in range(3)]
        report.add(case, "upgrade, median pause in ms", statistics.median(pauses))
        stops, starts = [], []
        for _ in range(3):
            assert subject.stat("curr_items") == ITEMS.keys
            began = time.perf_counter()
            assert subject.terminate() == 0
            stops.append(time.perf_counter() - began)
            saved = (rig.fleet.directory / "store").read_bytes()
            starts.append(start_up_seconds(subject, settings))
            (rig.fleet.directory / "store").write_bytes(saved)
            subject.start()
        for name, times, target in ("saved", stops, None), ("loaded", starts, 1):
            rate = ITEMS.keys / statistics.median(times) / 1e6
            report.add(case, f"million items {name} a second", rate, at_least=target)
    return report


def _pause_seconds(subject: ServerProcess) -> float:
    """The longest wait of a client that reads without rest, from the signal to the new program."""
    with subject.text() as client:
        upgrades = client.stats()["upgrades"]
        deadline, longest = time.perf_counter() + PATIENCE, 0.0
        logged = subject.log.count("upgraded to")
        subject.process.send_signal(signal.SIGUSR2)
        while subject.log.count("upgraded to") == logged:
            assert time.perf_counter() < deadline, subject.log
            for _ in range(20):
                began = time.perf_counter()
                client.get("key")
                longest = max(longest, time.perf_counter() - began)
        assert client.stats()["upgrades"] != upgrades
    return longest
