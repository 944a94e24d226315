"""The sections that measure keyway beside the programs that an operator could run instead."""

import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from bench.load import WORKLOADS, Workload
from bench.report import Report, Targets
from bench.rig import Rig, Settings, Start, compare

RATES = 1000, 10_000, 40_000
# So that a round has a 99th percentile.
FEWEST_REQUESTS = 1000


@dataclass(frozen=True)
class Goals:
    """By workload, the most CPU per key and the least throughput, as multiples of a peer's."""

    router: Mapping[str, tuple[float, float]]
    standalone: Mapping[str, tuple[float, float]]
    p99: float | None = None


WITH_CURRENT = Goals(
    router={
        "single": (0.8, 1.15),
        "pipelined": (0.45, 1.4),
        "multiget": (0.55, 1.25),
        "large": (0.8, 1.1),
        "500 KB": (0.8, 1.0),
    },
    standalone={
        "single": (0.85, 1.1),
        "pipelined": (0.33, 2.5),
        "multiget": (0.5, 1.8),
        "large": (0.95, 1.0),
        "500 KB": (0.95, 1.0),
    },
)
WITH_DEBIANS = Goals(
    router={
        "single": (0.85, 1.1),
        "pipelined": (0.25, 3.5),
        "multiget": (0.7, 1.15),
        "large": (0.95, 1.0),
        "skewed": (0.12, 8.0),
    },
    standalone={
        "single": (1.0, 1.0),
        "pipelined": (0.12, 7.0),
        "multiget": (0.75, 1.2),
        "large": (1.05, 0.95),
    },
    p99=1,
)


def introduction(settings: Settings) -> str:
    """Which memcached runs, and what that means for the results."""
    command = [settings.memcached_program, "--version"]
    name = subprocess.run(command, capture_output=True, check=True, text=True).stdout.strip()
    if settings.memcached:
        return f"{name} is the servers, the standalone peer, and a second proxy."
    return (
        f"The system's {name} is the servers and the standalone peer. Debian 12's makes a system\n"
        "call for each get reply, which flatters keyway on pipelined load, as a router and as a\n"
        "cache, and it has no proxy. Give --memcached a current one for a fair comparison."
    )


def has_proxy(program: str) -> bool:
    return b"proxy_config" in subprocess.run([program, "-h"], capture_output=True).stdout


def proxy(settings: Settings) -> Report:
    report = Report(f"Router beside {_other_routers(settings)}")
    goals = _goals(settings)
    for case, (cpu, throughput) in goals.router.items():
        starts = _routers(settings)
        if case == "skewed":
            starts["keyway"] = partial(Rig.hot_router, ttl_ms=1000)
        targets = Targets(cpu=cpu, throughput=throughput, p99=goals.p99)
        _beside_peers(settings, report, case, starts, WORKLOADS[case], targets)
    return report


def standalone(settings: Settings) -> Report:
    report = Report("Standalone beside memcached")
    goals = _goals(settings)
    starts: dict[str, Start] = {"keyway": Rig.standalone, "memcached": Rig.memcached}
    for case, (cpu, throughput) in goals.standalone.items():
        targets = Targets(cpu=cpu, throughput=throughput, p99=goals.p99)
        _beside_peers(settings, report, case, starts, WORKLOADS[case], targets)
    return report


def latency(settings: Settings) -> Report:
    report = Report(f"One connection with one request in flight, beside {_other_routers(settings)}")
    alone = Workload(connections=1)
    _beside_peers(settings, report, "alone", _routers(settings), alone, Targets(p50=1, p99=1))
    return report


def open_loop(settings: Settings) -> Report:
    report = Report(f"Requests at random intervals, beside {_other_routers(settings)}")
    _at_rates(settings, report, Targets(cpu=1, p50=1, p99=1))
    return report


def busy(settings: Settings) -> Report:
    report = Report(f"With a hog on each core, beside {_other_routers(settings)}")
    # The scheduler shares a core out in slices of milliseconds, and a round needs many of them.
    settings = replace(settings, busy=True, seconds=2 * settings.seconds)
    targets = Targets(cpu=1, throughput=1, backend_cpu=1)
    for case in WITH_CURRENT.router:
        _beside_peers(settings, report, case, _routers(settings), WORKLOADS[case], targets)
    _at_rates(settings, report, Targets(cpu=1, backend_cpu=1, p50=1, p99=1))
    return report


def _at_rates(settings: Settings, report: Report, targets: Targets) -> None:
    for rate in RATES:
        longer = replace(settings, seconds=max(settings.seconds, FEWEST_REQUESTS / rate))
        workload = replace(WORKLOADS["single"], rate=rate)
        _beside_peers(longer, report, f"{rate:,} a second", _routers(settings), workload, targets)


def _goals(settings: Settings) -> Goals:
    return WITH_CURRENT if settings.memcached else WITH_DEBIANS


def _routers(settings: Settings) -> dict[str, Start]:
    routers: dict[str, Start] = {"keyway": Rig.router, "twemproxy": Rig.twemproxy}
    if settings.memcached:
        routers["memcached's proxy"] = Rig.memcached_proxy
    return routers


def _other_routers(settings: Settings) -> str:
    return "the better peer" if settings.memcached else "twemproxy"


def _beside_peers(
    settings: Settings,
    report: Report,
    case: str,
    starts: Mapping[str, Start],
    workload: Workload,
    targets: Targets,
) -> None:
    """The first contender is keyway."""
    contenders = {name: (start, workload) for name, start in starts.items()}
    samples = report.samples[case] = compare(settings, contenders)
    ours, *peers = samples.values()
    report.add_ratios(case, ours, peers, targets)
