"""The machine's cores: who runs on them, and where their time goes."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from support.process import ServerProcess

# It ends with its parent, whatever becomes of that, and after an hour at the latest.
_HOG = """
import os, time
parent, end = os.getppid(), time.monotonic() + 3600
while os.getppid() == parent and time.monotonic() < end:
    sum(range(100_000))
"""


def cpu_ns(process: ServerProcess) -> int:
    return _scheduler_total(process, column=0)


def times_run(process: ServerProcess) -> int:
    return _scheduler_total(process, column=2)


def _scheduler_total(process: ServerProcess, column: int) -> int:
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[column]) for thread in threads)


def idle_ns(core: int) -> int:
    return _core_total(core, column=4)


def stolen_ns(core: int) -> int:
    """The time for which the core had work, while the hypervisor ran another machine."""
    return _core_total(core, column=8)


def _core_total(core: int, column: int) -> int:
    lines = (line.split() for line in Path("/proc/stat").read_text().splitlines())
    ticks = next(int(fields[column]) for fields in lines if fields[0] == f"cpu{core}")
    return ticks * 10**9 // os.sysconf("SC_CLK_TCK")


@contextlib.contextmanager
def pinned(*cores: int) -> Iterator[None]:
    """Processes that start inside it inherit these cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


@contextlib.contextmanager
def hog(core: int) -> Iterator[None]:
    """A process of ordinary priority that wants all of the core."""
    with pinned(core):
        process = subprocess.Popen([sys.executable, "-c", _HOG])
    try:
        yield
    finally:
        process.kill()
        process.wait()
