"""A section's results, and their form on the terminal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bench.rig import Sample


@dataclass(frozen=True)
class Figure:
    case: str
    measure: str
    value: float
    at_least: float | None = None
    at_most: float | None = None

    def verdict(self) -> tuple[str, str]:
        """The target, and whether it is met. Both are empty if there is none."""
        if self.at_least is not None:
            return f">= {self.at_least:g}", "met" if self.value >= self.at_least else "MISSED"
        if self.at_most is not None:
            return f"<= {self.at_most:g}", "met" if self.value <= self.at_most else "MISSED"
        return "", ""


@dataclass
class Report:
    title: str
    samples: dict[str, Mapping[str, Sample]] = field(default_factory=dict)  # By case and contender.
    figures: list[Figure] = field(default_factory=list)

    def add(
        self,
        case: str,
        measure: str,
        value: float,
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> None:
        self.figures.append(Figure(case, measure, value, at_least, at_most))

    def add_ratios(
        self,
        case: str,
        ours: Sample,
        other: Sample,
        cpu: float | None = None,
        throughput: float | None = None,
    ) -> None:
        """`cpu` and `throughput` are the targets."""
        rate = ours.keys_per_second / other.keys_per_second
        self.add(case, "CPU per key ratio", ours.cpu_ns_per_key / other.cpu_ns_per_key, at_most=cpu)
        self.add(case, "throughput ratio", rate, at_least=throughput)

    def __str__(self) -> str:
        samples = [
            [case, name, *map(_number, _shown(sample))]
            for case, contenders in self.samples.items()
            for name, sample in contenders.items()
        ]
        figures = [[f.case, f.measure, _number(f.value), *f.verdict()] for f in self.figures]
        return (
            f"## {self.title}\n\n"
            + _table(["case", "contender", *_SAMPLE_COLUMNS], samples)
            + _table(["case", "measure", "result", "target", ""], figures)
        )


_SAMPLE_COLUMNS = "keys/s", "CPU ns/key", "backends' ns/key", "p50 us", "p99 us", "load's core %"


def _shown(sample: Sample) -> tuple[float, ...]:
    cpu = sample.cpu_ns_per_key, sample.backend_cpu_ns_per_key
    return sample.keys_per_second, *cpu, sample.p50_us, sample.p99_us, 100 * sample.load_core_busy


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
