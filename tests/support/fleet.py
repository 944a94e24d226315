"""Starts servers on free loopback ports, and stops them all."""

import contextlib
import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

from support.keyway import Config, Keyway
from support.memcached import Memcached, listen_flags
from support.mock_server import MockConnection, MockServer, Script
from support.network import Ports
from support.process import Client, ServerProcess
from support.relay import Relay

Process = TypeVar("Process", bound=ServerProcess)

POOL_PROTOCOLS = ("meta", "binary", "text")


class Addressed(Protocol):
    address: str


def pool(servers: Iterable[Addressed], **settings: Any) -> dict[str, Any]:
    """A pool's configuration. Servers are named by position, so keys fall alike in every run."""
    members = [{"address": each.address, "name": f"s{n}"} for n, each in enumerate(servers)]
    return {"servers": members, **settings}


class Fleet:
    """Logs and configuration files go to `directory`."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.ports = Ports()
        self._processes: list[ServerProcess] = []
        self._numbers = itertools.count()
        self._cleanup = contextlib.ExitStack()
        self._cleanup.callback(self.ports.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def memcached(
        self, *flags: str, address: str | None = None, program: str = "memcached"
    ) -> Memcached:
        address = address or self.ports.address()
        return self.start(Memcached(address, self.log_path("memcached"), flags, program=program))

    def memcacheds(self, count: int, *flags: str) -> list[Memcached]:
        return [self.memcached(*flags) for _ in range(count)]

    def keyway(
        self,
        *flags: str,
        config: Config | None = None,
        address: str | None = None,
        env: Mapping[str, str] | None = None,
    ) -> Keyway:
        """It listens on a free port, unless `config` has `listen` or an `address` is given.

        With an `address` and no `config`, it is for `flags` to make keyway listen there.
        """
        if config and "listen" in config and not address:
            first = config["listen"][0]
            address = first if isinstance(first, str) else first["address"]
        if not address:
            address = self.ports.address()
            if config is None:
                flags = (*listen_flags(address), *flags)
        return self.start(Keyway(address, self.log_path("keyway"), flags, config, env))

    def router(self, servers: Iterable[Addressed], threads: int = 1, **settings: Any) -> Keyway:
        """A keyway before one pool, named `main`, with these pool settings."""
        pools = {"main": pool(servers, **settings)}
        return self.keyway(config={"threads": threads, "pools": pools})

    def router_for_keyways(self, servers: Iterable[Addressed], **settings: Any) -> Keyway:
        listen = [{"address": self.ports.address(), "allow_own_keys": True}]
        return self.keyway(config={"listen": listen, "pools": {"main": pool(servers, **settings)}})

    def relay(self, target: Addressed, delay: float = 0, rate: float | None = None) -> Relay:
        relay = Relay(self.ports.address(), target.address, delay, rate)
        self._cleanup.callback(relay.close)
        return relay

    def mock(self, script: Script = MockConnection.answer) -> MockServer:
        mock = MockServer(self.ports.address(), self.memcached().address, script)
        self._cleanup.callback(mock.close)
        return mock

    def closing(self, client: Client) -> Client:
        self._cleanup.callback(client.close)
        return client

    def start(self, process: Process) -> Process:
        self._processes.append(process)
        self._cleanup.callback(process.close)
        process.start()
        return process

    def log_path(self, name: str) -> Path:
        return self.directory / f"{name}-{next(self._numbers)}.log"

    def logs(self) -> dict[str, str]:
        """What each process has written so far, by the name of its log."""
        return {each.log_path.name: each.log for each in self._processes if each.log}
