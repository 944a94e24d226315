"""Runs the benchmark's sections, and prints each result beside its target."""

import argparse
import json
import os
import platform
import re
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from bench import changes, fleet, memory, peers, slow, speed
from bench.baseline import baseline
from bench.chart import chart
from bench.crosscheck import crosscheck
from bench.host import stolen_ns
from bench.load import LoadError
from bench.report import Report
from bench.rig import Settings

SECTIONS: dict[str, Callable[[Settings], Report]] = {
    "proxy": peers.proxy,
    "standalone": peers.standalone,
    "latency": peers.latency,
    "open-loop": peers.open_loop,
    "busy": peers.busy,
    "protocols": speed.protocols,
    "scaling": speed.scaling,
    "costs": speed.costs,
    "fleet": fleet.fleet,
    "slow": slow.slow,
    "footprint": memory.footprint,
    "changes": changes.changes,
    "density": memory.density,
    "traces": memory.traces,
    "crosscheck": crosscheck,
    "baseline": baseline,
}
CHARTED = "proxy", "standalone"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)} (all)")
    add("--seconds", type=float, default=0.25, help="the length of a round (0.25)")
    add("--rounds", type=int, default=30, help="rounds for each contender (30; at least 3)")
    add("--memcached", type=Path, metavar="PATH", help="a current memcached that has the proxy")
    add("--traces", type=Path, metavar="DIR", help="holds web12.trace.xz and orm-busy.trace.xz")
    add("--baseline", type=Path, metavar="FILE", help="another build of keyway, to compare with")
    add("--json", type=Path, metavar="FILE", help="write every result here")
    add("--svg", type=Path, metavar="FILE", help="write a chart of proxy and standalone here")
    arguments = parser.parse_intermixed_args()
    if not arguments.sections:
        inputs = {"traces": arguments.traces, "baseline": arguments.baseline}
        arguments.sections = [name for name in SECTIONS if inputs.get(name, True)]
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}: choose from {', '.join(SECTIONS)}")
    if "traces" in arguments.sections and not (arguments.traces and arguments.traces.is_dir()):
        parser.error("the traces section needs --traces with a directory")
    if "baseline" in arguments.sections and not os.access(arguments.baseline or "", os.X_OK):
        parser.error("the baseline section needs --baseline with a program")
    if arguments.memcached:
        arguments.memcached = arguments.memcached.absolute()
        if not (arguments.memcached.is_file() and os.access(arguments.memcached, os.X_OK)):
            parser.error(f"--memcached: {arguments.memcached} is not a program")
        if not peers.has_proxy(str(arguments.memcached)):
            parser.error(f"--memcached: {arguments.memcached} was built without the proxy")
    if arguments.svg and not set(CHARTED) & set(arguments.sections):
        parser.error("--svg needs the proxy or the standalone section")
    if arguments.rounds < 3 or arguments.seconds <= 0:
        parser.error("a median needs at least three rounds, each of some length")
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("the benchmark needs two cores")
    return arguments


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = model[1] if model else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Linux {platform.release()}"


def measure(section: str, settings: Settings) -> Report:
    def stolen() -> int:
        return stolen_ns(settings.subject_core) + stolen_ns(settings.load_core)

    before, started = stolen(), time.monotonic_ns()
    report = SECTIONS[section](settings)
    report.stolen_share = (stolen() - before) / (2 * (time.monotonic_ns() - started))
    return report


def main() -> int:
    """A missed target is a result. Only a section that could not be measured is a failure."""
    arguments = parse_arguments()
    cores = sorted(os.sched_getaffinity(0))
    settings = Settings(
        arguments.seconds,
        arguments.rounds,
        arguments.traces,
        cores[0],
        cores[1],
        arguments.baseline,
        arguments.memcached,
    )
    os.sched_setaffinity(0, [settings.load_core])
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    method = f"medians of {settings.rounds} rounds of {settings.seconds:g} s"
    memcached = peers.introduction(settings)
    print(f"{machine()}; {method}\n{memcached}\n", flush=True)
    reports: dict[str, Report] = {}
    for name in arguments.sections:
        try:
            reports[name] = measure(name, settings)
            print(reports[name], end="", flush=True)
        except (LoadError, OSError, AssertionError) as error:
            print(f"The {name} section failed: {error}\n", file=sys.stderr)

    if arguments.json:
        sections = {name: asdict(report) for name, report in reports.items()}
        results = {"machine": machine(), "method": method, "peer": memcached, "sections": sections}
        arguments.json.write_text(json.dumps(results, indent=2) + "\n")
    if arguments.svg:
        arguments.svg.write_text(chart([reports[name] for name in CHARTED if name in reports]))
    return 0 if set(reports) == set(arguments.sections) else 1


if __name__ == "__main__":
    sys.exit(main())
