"""Routing tables for tests."""

from collections.abc import Mapping
from typing import Any

from support.fleet import Addressed, Fleet, pool
from support.keyway import Keyway
from support.process import ServerProcess

# No healthy server is this slow, even on a loaded machine.
PATIENT = {"timeout_ms": 15_000, "connect_timeout_ms": 15_000}
# Longer than a client waits, so that no timeout can answer a request that a test is holding back.
ENDLESS = {"timeout_ms": 60_000, "connect_timeout_ms": 60_000}


def route(kind: str, to: Any = None, **settings: Any) -> dict[str, Any]:
    return {"type": kind, **({} if to is None else {"to": to}), **settings}


def serve(
    fleet: Fleet,
    root: Any,
    servers: Mapping[str, Addressed],
    protocol: str = "meta",
    threads: int = 1,
    **settings: Any,
) -> Keyway:
    """A keyway with one pool for each of `servers`, under that name."""
    pools = {name: pool([each], protocol=protocol, **PATIENT) for name, each in servers.items()}
    return fleet.keyway(config={"threads": threads, "pools": pools, "route": root, **settings})


def serve_each(
    fleet: Fleet,
    roots: Mapping[str, Any],
    servers: Mapping[str, Addressed],
    protocol: str = "meta",
    threads: int = 1,
    **settings: Any,
) -> dict[str, ServerProcess]:
    """One keyway with a listener for each of `roots`. Gives what to connect to, by name."""
    listen = [{"address": fleet.ports.address(), "route": each} for each in roots.values()]
    keyway = serve(fleet, "local", servers, protocol, threads, listen=listen, **settings)
    return {
        name: fleet.start(_Listener([], listener["address"], keyway.log_path))
        for name, listener in zip(roots, listen)
    }


class _Listener(ServerProcess):
    """One address of a keyway that already runs."""

    def start(self) -> None:
        self.stats()
