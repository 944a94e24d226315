"""The workloads, and the load generator that runs them."""

import json
import subprocess
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace

from support.keyway import BINARY

LOAD_BINARY = BINARY.with_name("keyway_load")
KEY_BYTES = 20


@dataclass(frozen=True)
class Workload:
    """The fields are the load generator's options."""

    connections: int = 16
    depth: int = 1
    keys_per_get: int = 1
    keys: int = 100_000
    prefixes: int = 1
    value_bytes: int = 100
    set_share: float = 0.1
    deletes: bool = False
    zipf: float = 0.0
    rate: int = 0
    protocol: str = "text"
    tls_ca: str = ""

    def flags(self) -> list[str]:
        return [
            f"--{name.replace('_', '-')}={value}"
            for name, value in asdict(self).items()
            if value != "" and value is not False
        ]


WORKLOADS = {
    "single": Workload(connections=64),
    "pipelined": Workload(depth=32),
    "multiget": Workload(keys_per_get=50, set_share=0),
    "large": Workload(keys=2000, value_bytes=32 * 1024),
    "500 KB": Workload(keys=200, value_bytes=500_000),
    "skewed": Workload(depth=32, zipf=1.2, set_share=0),
}


@dataclass(frozen=True)
class LoadResult:
    keys: int
    elapsed_ns: int
    p50_ns: int
    p99_ns: int


class LoadError(Exception):
    """The load generator met a wrong reply or a broken connection."""


def key_prefix(number: int) -> str:
    return f"p{number:04}:"


def fill(port: int, workload: Workload) -> None:
    depth = max(1, min(200, 100_000 // (workload.value_bytes + 1)))
    filling = replace(workload, connections=4, depth=depth, keys_per_get=1)
    _generate(port, [*filling.flags(), "--fill"], lambda: None)


def run(
    port: int, workload: Workload, seconds: float, mark: Callable[[], None] = lambda: None
) -> LoadResult:
    """`mark` is called before and after the measured time, while the load stands still."""
    # `hot` goes by the reads of the last second, and has forgotten them since its last round.
    warm_up = max(seconds / 5, 1 if workload.zipf else 0)
    times = [f"--duration={seconds}", f"--warm-up={warm_up}"]
    return _generate(port, [*workload.flags(), *times], mark)


def _generate(port: int, flags: list[str], mark: Callable[[], None]) -> LoadResult:
    command = [str(LOAD_BINARY), f"--port={port}", "--marks", *flags]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as load:
        assert load.stdin and load.stdout and load.stderr
        while (line := load.stdout.readline()) == "mark\n":
            mark()
            print(file=load.stdin, flush=True)
        complaint = load.stderr.read().strip()
    if load.returncode != 0:
        raise LoadError(complaint or f"the load generator exited with {load.returncode}")
    return LoadResult(**json.loads(line))
