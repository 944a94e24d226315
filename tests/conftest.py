"""Fixtures for every Python test. `fleet` starts whatever a test needs, and stops it afterwards."""

from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import pytest

pytest.register_assert_rewrite("support")

from support.fleet import POOL_PROTOCOLS, Fleet  # noqa: E402


@pytest.fixture
def fleet(tmp_path: Path) -> Iterator[Fleet]:
    with Fleet(tmp_path) as started:
        yield started


@pytest.fixture(params=POOL_PROTOCOLS)
def pool_protocol(request: pytest.FixtureRequest) -> str:
    return str(request.param)


@pytest.hookimpl(hookwrapper=True)  # type: ignore[misc]  # pluggy has no types.
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    """Shows the servers' logs beside a failure."""
    report = (yield).get_result()
    if report.failed and report.when == "call":
        for value in getattr(item, "funcargs", {}).values():
            if isinstance(value, Fleet):
                report.sections += [(name, log[-8000:]) for name, log in value.logs().items()]
