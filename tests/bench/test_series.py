"""The statistics behind the benchmark's verdicts."""

import pytest

from bench.report import Report, Targets
from bench.series import Ratio, Sample, paired_ratio


def test_a_machine_that_slows_down_in_mid_round_does_not_move_the_ratio():
    assert paired_ratio([200, 200, 200, 100, 100], [100, 100, 50, 50, 50]).median == 2


@pytest.mark.parametrize(
    ("rounds", "low", "high"), [(3, 1, 3), (8, 1, 8), (9, 2, 8), (30, 10, 21), (100, 40, 61)]
)
def test_the_interval_has_the_ranks_of_the_sign_test(rounds, low, high):
    ratio = paired_ratio(range(rounds, 0, -1), [1] * rounds)
    assert ratio == Ratio((rounds + 1) / 2, low, high)


def series(*rates, cpu=1000):
    return [Sample(rate, cpu / rate, 0, 1, 1, 0, 0, 0) for rate in rates]


def test_each_measure_has_its_own_better_peer():
    fast, thrifty = series(20, 20, 20, cpu=4000), series(5, 5, 5, cpu=250)
    report = Report("title")
    report.add_ratios("case", series(10, 10, 10), [fast, thrifty])
    figures = {figure.measure: figure.value for figure in report.figures}
    assert figures == {"CPU per key ratio": 2, "throughput ratio": 0.5}


def test_each_verdict_goes_by_the_median():
    report = Report("title")
    report.add_ratios("case", series(5, 20, 40), [series(10, 10, 10)], Targets(0.4, 2))
    rows = [line.split()[-5:] for line in str(report).splitlines() if line.startswith("case ")]
    assert rows[1:] == [["0.5", "0.25-2", "<=", "0.4", "MISSED"], ["2", "0.5-4", ">=", "2", "met"]]
