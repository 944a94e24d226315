"""A contender's rounds, and the ratio of two contenders."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Sample:
    keys_per_second: float
    cpu_ns_per_key: float
    backend_cpu_ns_per_key: float
    p50_us: float
    p99_us: float
    backend_reads_per_key: float
    backend_runs_per_key: float  # How often one was given the core, mostly by being woken.
    load_core_busy: float  # Near 1, the load and the backends set the throughput.


Series = Sequence[Sample]


@dataclass(frozen=True)
class Ratio:
    """A median, and its 95% confidence interval. Under six rounds that is just their range."""

    median: float
    low: float
    high: float


def medians(series: Series) -> Sample:
    return Sample(*(statistics.median(column) for column in zip(*map(astuple, series))))


def paired_ratio(ours: Sequence[float], other: Sequence[float]) -> Ratio:
    """Divides within each round, so that a change in the machine's speed touches both sides."""
    ratios = sorted(one / another for one, another in zip(ours, other, strict=True))
    count = len(ratios)
    # The sign test: how many may be left out at each end.
    outside = 0
    while sum(math.comb(count, below) for below in range(outside + 2)) / 2**count <= 0.025:
        outside += 1
    return Ratio(statistics.median(ratios), ratios[outside], ratios[-1 - outside])
