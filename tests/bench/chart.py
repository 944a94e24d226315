"""Throughput beside the peers, as an SVG bar chart."""

from collections.abc import Iterator, Sequence
from html import escape

from bench.report import Report
from bench.series import medians

_WIDTH = 720
_BARS_LEFT = 110
_LONGEST_BAR = 430
_ROW = 18
_OURS, _PEER = "#0b6bcb", "#9aa4af"


def chart(reports: Sequence[Report]) -> str:
    """One panel for each report. Each case has its own scale."""
    shapes: list[str] = []
    top = 10
    for report in reports:
        shapes += _panel(report, top)
        top += 44 + sum(len(case) * _ROW + 10 for case in report.samples.values())
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{top}" '
            'font-family="sans-serif" font-size="12" fill="#1f2328">',
            '<rect width="100%" height="100%" fill="#fff"/>',
            *shapes,
            "</svg>\n",
        ]
    )


def _panel(report: Report, top: int) -> Iterator[str]:
    rates = {
        case: {name: medians(series).keys_per_second for name, series in contenders.items()}
        for case, contenders in report.samples.items()
    }
    title = f"{escape(report.title)}: thousands of keys a second"
    yield f'<text x="12" y="{top + 18}" font-size="14" font-weight="bold">{title}</text>'
    y = top + 32
    for case, contenders in rates.items():
        fastest = max(contenders.values())
        middle = y + len(contenders) * _ROW // 2 + 3
        yield f'<text x="{_BARS_LEFT - 10}" y="{middle}" text-anchor="end">{escape(case)}</text>'
        for name, rate in contenders.items():
            length = round(rate / fastest * _LONGEST_BAR)
            colour = _OURS if name.startswith("keyway") else _PEER
            label = f"{rate / 1000:,.{0 if rate >= 100_000 else 1}f} {escape(name)}"
            yield f'<rect x="{_BARS_LEFT}" y="{y}" width="{length}" height="15" fill="{colour}"/>'
            yield f'<text x="{_BARS_LEFT + length + 6}" y="{y + 12}">{label}</text>'
            y += _ROW
        y += 10
