"""The section that measures what it costs to keep the promises across processes."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bench.baseline import with_program
from bench.load import WORKLOADS, Workload
from bench.report import Report, Targets
from bench.rig import Rig, Settings, Start, compare, new_rig
from bench.series import Series, medians
from support.fleet import Addressed, pool
from support.inspection import LOG_REQUESTS, logged_requests
from support.process import ServerProcess

# Each kind of request, and the most CPU per key that sharing may take, as a multiple.
REQUESTS: dict[str, tuple[dict[str, Any], float]] = {
    "reads": ({"set_share": 0}, 1.05),
    "sets": ({"set_share": 1}, 1.6),
    "deletes": ({"deletes": True}, 1.6),
}
WRITES = "sets", "deletes"
# Replicas are compared up to a quarter of a second after a write, and that is part of its cost.
AFTERMATH = 0.35
# One way. So long that one more round trip would double a request's time.
DELAY = 0.005
MOST_OWN_REQUESTS = 5.5


def fleet(settings: Settings) -> Report:
    report = Report("Two replicas with journal.share, beside two without")
    _cpu(settings, report)
    _round_trips(settings, report)
    _own_requests(settings, report)
    return report


def _cpu(settings: Settings, report: Report) -> None:
    for name, (mix, target) in REQUESTS.items():
        patient = replace(settings, linger=AFTERMATH if name in WRITES else 0)
        for shape in "single", "pipelined":
            case = f"{name}, {shape}"
            workload = replace(WORKLOADS[shape], **mix)
            shared, unshared = _compare(patient, report, case, workload)
            report.add_ratios(case, shared, [unshared], Targets(cpu=target))
            report.add_ratio(
                case,
                "servers' CPU per key",
                [sample.backend_cpu_ns_per_key for sample in shared],
                [sample.backend_cpu_ns_per_key for sample in unshared],
            )
            if settings.baseline:
                ours: Start = partial(_router, True, 0)
                other: Start = partial(with_program, settings.baseline, ours)
                case = f"{case}, to the baseline"
                samples = report.samples[case] = compare(
                    patient, {"shared": (ours, workload), "other": (other, workload)}
                )
                report.add_ratios(case, samples["shared"], [samples["other"]], Targets(cpu=1.05))


def _round_trips(settings: Settings, report: Report) -> None:
    for name in WRITES:
        case = f"{name}, servers {2000 * DELAY:g} ms away"
        alone = Workload(connections=1, keys=1000, **REQUESTS[name][0])
        shared, unshared = _compare(settings, report, case, alone, DELAY)
        ours, other = ([sample.p50_us for sample in series] for series in (shared, unshared))
        report.add_ratio(case, "p50", ours, other, at_most=1.1)
        report.add(case, "p50 in round trips", medians(shared).p50_us / (2e6 * DELAY))


def _own_requests(settings: Settings, report: Report) -> None:
    """Counted in the servers' logs. The processes idle side by side, each with its own servers."""
    cases: dict[str, tuple[int, Callable[[Sequence[Addressed]], dict[str, Any]], float]] = {
        "idle, 2 servers": (2, _replicated, MOST_OWN_REQUESTS),
        "idle, 30 servers": (30, _replicated, MOST_OWN_REQUESTS),
        "idle, 2 servers, unshared": (2, partial(_replicated, share=False), 0),
        "idle, plain pool": (2, _plain, MOST_OWN_REQUESTS),
        "idle, pool without stand-ins": (2, partial(_plain, on_failure="error"), 0),
    }
    with new_rig(settings) as rig:
        groups = []
        for size, config, _ in cases.values():
            groups.append(rig.servers(size, LOG_REQUESTS))
            # Two workers, for the limit is the process's. It has written to every server.
            client = rig.router(threads=2, **config(groups[-1])).text()
            assert {client.set(f"key{number}", "v") for number in range(500)} == {b"STORED"}

        def counts() -> list[int]:
            return [sum(len(logged_requests(server)) for server in group) for group in groups]

        time.sleep(1)
        start, before = time.monotonic(), counts()
        time.sleep(max(4, settings.seconds * settings.rounds))
        seconds, after = time.monotonic() - start, counts()
    for (case, (_, _, target)), earlier, later in zip(cases.items(), before, after):
        report.add(case, "own requests a second", (later - earlier) / seconds, at_most=target)


def _compare(
    settings: Settings, report: Report, case: str, workload: Workload, delay: float = 0
) -> tuple[Series, Series]:
    contenders: dict[str, tuple[Start, Workload]] = {
        name: (partial(_router, share, delay), workload)
        for name, share in (("shared", True), ("unshared", False))
    }
    samples = report.samples[case] = compare(settings, contenders)
    return samples["shared"], samples["unshared"]


def _router(share: bool, delay: float, rig: Rig) -> ServerProcess:
    servers: Sequence[Addressed] = rig.start_backends()[:2]
    if delay:
        servers = [rig.fleet.relay(server, delay) for server in servers]
    return rig.router(**_replicated(servers, share))


def _replicated(servers: Sequence[Addressed], share: bool = True) -> dict[str, Any]:
    half = len(servers) // 2
    return {
        "pools": {"east": pool(servers[:half]), "west": pool(servers[half:])},
        "route": {"type": "replicate", "to": ["east", "west"]},
        "journal": {"share": share},
    }


def _plain(servers: Sequence[Addressed], **settings: Any) -> dict[str, Any]:
    return {"pools": {"main": pool(servers, **settings)}}
