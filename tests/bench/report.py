"""A section's results, and their form on the terminal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from bench.series import Sample, Series, medians, paired_ratio


@dataclass(frozen=True)
class Figure:
    case: str
    measure: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    interval: tuple[float, float] | None = None

    def row(self) -> list[str]:
        interval = "-".join(map(_number, self.interval or ()))
        return [self.case, self.measure, _number(self.value), interval, *self._verdict()]

    def _verdict(self) -> tuple[str, str]:
        """The target, and whether it is met. Both are empty if there is none."""
        if self.at_least is not None:
            return f">= {self.at_least:g}", "met" if self.value >= self.at_least else "MISSED"
        if self.at_most is not None:
            return f"<= {self.at_most:g}", "met" if self.value <= self.at_most else "MISSED"
        return "", ""


@dataclass(frozen=True)
class Targets:
    """Multiples of another contender's figures. The last three are shown only if set."""

    cpu: float | None = None
    throughput: float | None = None
    backend_cpu: float | None = None
    p50: float | None = None
    p99: float | None = None


@dataclass
class Report:
    title: str
    samples: dict[str, Mapping[str, Series]] = field(default_factory=dict)  # By case and contender.
    figures: list[Figure] = field(default_factory=list)
    stolen_share: float = 0  # Of the two cores' time, while the section ran.

    def add(
        self,
        case: str,
        measure: str,
        value: float,
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> None:
        self.figures.append(Figure(case, measure, value, at_least, at_most))

    def add_ratio(
        self,
        case: str,
        measure: str,
        ours: Sequence[float],
        other: Sequence[float],
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> None:
        """`ours` and `other` have one figure for each round."""
        ratio = paired_ratio(ours, other)
        interval = ratio.low, ratio.high
        figure = Figure(case, f"{measure} ratio", ratio.median, at_least, at_most, interval)
        self.figures.append(figure)

    def add_ratios(
        self, case: str, ours: Series, others: Sequence[Series], targets: Targets = Targets()
    ) -> None:
        """Each measure is compared with whichever of the others does best by it."""

        def beside(figure: Callable[[Sample], float], sign: int) -> tuple[list[float], list[float]]:
            pairs = [(list(map(figure, ours)), list(map(figure, other))) for other in others]
            return max(pairs, key=lambda pair: sign * paired_ratio(*pair).median)

        costs = beside(lambda sample: sample.cpu_ns_per_key, 1)
        self.add_ratio(case, "CPU per key", *costs, at_most=targets.cpu)
        rates = beside(lambda sample: sample.keys_per_second, -1)
        self.add_ratio(case, "throughput", *rates, at_least=targets.throughput)
        optional: list[tuple[str, Callable[[Sample], float], float | None]] = [
            ("servers' CPU per key", lambda s: s.backend_cpu_ns_per_key, targets.backend_cpu),
            ("p50", lambda s: s.p50_us, targets.p50),
            ("p99", lambda s: s.p99_us, targets.p99),
        ]
        for measure, figure, target in optional:
            if target is not None:
                self.add_ratio(case, measure, *beside(figure, 1), at_most=target)

    def __str__(self) -> str:
        samples = [
            [case, name, *_cells(medians(series))]
            for case, contenders in self.samples.items()
            for name, series in contenders.items()
        ]
        figures = [figure.row() for figure in self.figures]
        return (
            f"## {self.title}\n\nSteal time: {self.stolen_share:.1%}\n\n"
            + _table(["case", "contender", *_SAMPLE_COLUMNS], samples)
            + _table(["case", "measure", "result", "95% interval", "target", ""], figures)
        )


_SAMPLE_COLUMNS: dict[str, Callable[[Sample], float]] = {
    "keys/s": lambda sample: sample.keys_per_second,
    "CPU ns/key": lambda sample: sample.cpu_ns_per_key,
    "backends' ns/key": lambda sample: sample.backend_cpu_ns_per_key,
    "their wake-ups/key": lambda sample: sample.backend_runs_per_key,
    "p50 us": lambda sample: sample.p50_us,
    "p99 us": lambda sample: sample.p99_us,
    "load's core %": lambda sample: 100 * sample.load_core_busy,
}


def _cells(sample: Sample) -> list[str]:
    return [_number(show(sample)) for show in _SAMPLE_COLUMNS.values()]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Two columns of names, then numbers."""
    if not rows:
        return ""
    widths = [max(map(len, column)) for column in zip(heading, *rows)]
    lines = []
    for row in heading, ["-" * width for width in widths], *rows:
        cells = [
            cell.ljust(width) if column < 2 else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths))
        ]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines) + "\n\n"
