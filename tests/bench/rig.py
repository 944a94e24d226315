"""Starts the contenders on their cores, and measures them in turn."""

import contextlib
import json
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench import load
from bench.host import cpu_ns, hog, idle_ns, pinned, times_run
from bench.load import Workload
from bench.series import Sample, Series
from support.fleet import Fleet, pool
from support.memcached import Memcached
from support.network import LOOPBACK
from support.process import ServerProcess

ROOMY_MEMORY = ("-m", "512")
# Two starts of one program differ by a few percent for as long as they run.
ROUNDS_A_START = 5
# The least that memcached's proxy can be asked to do: one pool, and no library of routes.
_PROXY_CONFIG = """
function mcp_config_pools()
  return mcp.pool({BACKENDS})
end

function mcp_config_routes(pool)
  local generator = mcp.funcgen_new()
  local main = generator:new_handle(pool)
  local function forwarder(context)
    return function(request) return context:enqueue_and_wait(request, main) end
  end
  generator:ready({f = forwarder})
  mcp.attach(mcp.CMD_ANY_STORAGE, generator)
end
"""


@dataclass(frozen=True)
class Settings:
    seconds: float
    rounds: int
    traces: Path | None
    subject_core: int  # For the program under test.
    load_core: int  # For the load, the backends and this driver.
    baseline: Path | None = None  # Another build of keyway.
    memcached: Path | None = None  # One that has the proxy, in place of the system's.
    busy: bool = False  # Whether a hog wants each of the two cores.
    backend_flags: tuple[str, ...] = ()
    # Seconds to wait before each reading of CPU times, for work that follows the last reply.
    linger: float = 0

    @property
    def memcached_program(self) -> str:
        return str(self.memcached or "memcached")


class Rig:
    """The processes of one comparison. Its routers share three backends."""

    def __init__(self, settings: Settings, fleet: Fleet) -> None:
        self.settings = settings
        self.fleet = fleet
        self.backends: list[Memcached] = []

    def start_backends(self, hosts: Sequence[str] = ()) -> list[Memcached]:
        """The first call decides which further loopback `hosts` they share out and listen on."""
        for number in range(len(self.backends), 3):
            aliases = ["-l", ",".join(hosts[number::3])] if hosts else []
            flags = *ROOMY_MEMORY, "-c", "4096", *self.settings.backend_flags, *aliases
            self.backends += self.servers(1, *flags)
        return self.backends

    def servers(self, count: int, *flags: str) -> list[Memcached]:
        program = self.settings.memcached_program
        return [self.fleet.memcached(*flags, program=program) for _ in range(count)]

    def router(self, threads: int = 1, **config: Any) -> ServerProcess:
        """keyway before the pool `main`. A second worker has to share the load's core."""
        config.setdefault("pools", {"main": pool(self.start_backends())})
        with pinned(*[self.settings.subject_core, self.settings.load_core][:threads]):
            return self.fleet.keyway(config={"threads": threads, **config})

    def hot_router(self, ttl_ms: int = 0) -> ServerProcess:
        return self.router(route={"type": "hot", "to": "main", "ttl_ms": ttl_ms})

    def standalone(self, flags: Sequence[str] = ROOMY_MEMORY) -> ServerProcess:
        with pinned(self.settings.subject_core):
            return self.fleet.keyway("-t", "1", *flags)

    def memcached(self, flags: Sequence[str] = ROOMY_MEMORY) -> ServerProcess:
        with pinned(self.settings.subject_core):
            return self.servers(1, *flags)[0]

    def memcached_proxy(self) -> ServerProcess:
        backends = ", ".join(
            f'mcp.backend("s{number}", "{LOOPBACK}", {backend.port})'
            for number, backend in enumerate(self.start_backends())
        )
        config = self.fleet.log_path("proxy").with_suffix(".lua")
        config.write_text(_PROXY_CONFIG.replace("BACKENDS", backends))
        return self.memcached(["-c", "4096", "-o", f"proxy_config={config}"])

    def twemproxy(self) -> ServerProcess:
        address = self.fleet.ports.address()
        log = self.fleet.log_path("twemproxy")
        servers = [f"{each.address}:1 s{n}" for n, each in enumerate(self.start_backends())]
        config = log.with_suffix(".yml")
        config.write_text(
            f"main:\n  listen: {address}\n  hash: fnv1a_64\n  distribution: ketama\n  servers:\n"
            + "".join(f"    - {json.dumps(server)}\n" for server in servers)
        )
        stats = ["-a", LOOPBACK, "-s", str(self.fleet.ports.take())]
        command = ["/usr/sbin/nutcracker", "-c", str(config), *stats]
        with pinned(self.settings.subject_core):
            return self.fleet.start(ServerProcess(command, address, log))

    def measure(self, subject: ServerProcess, workload: Workload) -> Sample:
        readings: list[tuple[int, ...]] = []
        lingered = 0
        if workload.deletes:
            load.fill(subject.port, workload)

        def read() -> None:
            nonlocal lingered
            if self.settings.linger:
                before = idle_ns(self.settings.load_core)
                time.sleep(self.settings.linger)
                lingered += idle_ns(self.settings.load_core) - before
            reads = sum(backend.stat("cmd_get") for backend in self.backends)
            runs = sum(map(times_run, self.backends))
            idle = idle_ns(self.settings.load_core) - lingered
            readings.append((cpu_ns(subject), sum(map(cpu_ns, self.backends)), reads, runs, idle))

        result = load.run(subject.port, workload, self.settings.seconds, read)
        own, backends, reads, runs, idle = (
            (end - start) / result.keys for start, end in zip(*readings)
        )
        rate = result.keys / result.elapsed_ns * 1e9
        latencies = result.p50_ns / 1e3, result.p99_ns / 1e3
        return Sample(rate, own, backends, *latencies, reads, runs, 1 - idle * rate / 1e9)


@contextlib.contextmanager
def new_rig(settings: Settings) -> Iterator[Rig]:
    with tempfile.TemporaryDirectory(prefix="keyway-bench-") as directory:
        with Fleet(Path(directory)) as fleet:
            yield Rig(settings, fleet)


Start = Callable[[Rig], ServerProcess]


def compare(
    settings: Settings, contenders: Mapping[str, tuple[Start, Workload]]
) -> dict[str, Series]:
    """The contenders take turns, and the order reverses with each round."""
    samples: dict[str, list[Sample]] = {name: [] for name in contenders}
    for done in range(0, settings.rounds, ROUNDS_A_START):
        with new_rig(settings) as rig, contextlib.ExitStack() as hogs:
            entries = [(name, start(rig), work) for name, (start, work) in contenders.items()]
            # Keys that are stored later are nearer the front of the backends' hash chains.
            if done // ROUNDS_A_START % 2:
                entries.reverse()
            for _, subject, workload in entries:
                load.fill(subject.port, workload)
            if settings.busy:
                hogs.enter_context(hog(settings.subject_core))
                hogs.enter_context(hog(settings.load_core))
            for _ in range(min(ROUNDS_A_START, settings.rounds - done)):
                for name, subject, workload in entries:
                    samples[name].append(rig.measure(subject, workload))
                entries.reverse()
    return dict(samples)
