"""The section that tells what a change costs, by measuring this build beside another."""

from functools import partial
from pathlib import Path

from bench.host import pinned
from bench.load import WORKLOADS
from bench.report import Report, Targets
from bench.rig import Rig, Settings, Start, compare
from bench.speed import UNIFORM
from support.process import ServerProcess

# What a feature that is always on may add to the CPU for each key.
ALLOWANCE = Targets(cpu=1.03)


def baseline(settings: Settings) -> Report:
    assert settings.baseline
    report = Report("This build beside the baseline")
    roles: dict[str, Start] = {"router": Rig.router, "standalone": Rig.standalone}
    for role, start in roles.items():
        for name in UNIFORM:
            case, workload = f"{role}, {name}", WORKLOADS[name]
            other: Start = partial(with_program, settings.baseline, start)
            contenders = {"this build": (start, workload), "baseline": (other, workload)}
            samples = report.samples[case] = compare(settings, contenders)
            report.add_ratios(case, samples["this build"], [samples["baseline"]], ALLOWANCE)
    return report


def with_program(program: Path, start: Start, rig: Rig) -> ServerProcess:
    subject = start(rig)
    subject.command[0] = str(program)
    with pinned(rig.settings.subject_core):
        subject.restart()
    return subject
