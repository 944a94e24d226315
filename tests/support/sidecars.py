"""Several keyway processes before the same two servers, each with links of its own."""

import itertools
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from support.fleet import Addressed, Fleet
from support.handover import wait_until_decided
from support.keyway import Keyway, run_keyway
from support.outage import NO_TIMEOUT, contents, read, set_all, spread
from support.relay import Relay
from support.text_client import TextClient, store_command
from support.wait import wait_until

KINDS = "replicate", "failover", "rehash", "warmup"
OLD, NEW = b"old", b"new"


def assert_none(what: str, violations: int, tries: int) -> None:
    assert tries > 0, f"nothing was tried for: {what}"
    assert violations == 0, f"{what}: {violations} of {tries}"


@dataclass
class Sidecar:
    keyway: Keyway
    client: TextClient
    links: Mapping[int, Relay]  # By the server's position.

    @property
    def link(self) -> Relay:
        """To the first server."""
        return self.links[0]

    def view(self, field: str = "state") -> str:
        """What `stats servers` says of the first server."""
        return self.keyway.stats("servers")[f"main:0:{field}"]

    def old_keys(self, keys: Sequence[str]) -> set[bytes]:
        """Asks twice: `gets` starts at the deciding replica, and `get` at the preferred one."""
        items = self.client.get_many(*keys, verb="gets") + self.client.get_many(*keys)
        return {item.key for item in items if item.value == OLD}

    def old_keys_until(self, keys: Sequence[str], done: Callable[[], bool], what: str) -> int:
        """Reads at once, and again and again. The last read starts after `done`."""
        found = self.old_keys(keys)

        def read_again() -> bool:
            last = done()
            found.update(self.old_keys(keys))
            return last

        wait_until(read_again, what)
        return len(found)


class Site:
    """Two servers under one of KINDS. Faults strike `first`, and `second` covers for it.

    They are the pools `main` and `other`, but for `rehash`, where both are in `main`. A `warmup`
    route fills `second` from `first`.
    """

    def __init__(self, fleet: Fleet, kind: str, *server_flags: str) -> None:
        self.fleet = fleet
        self.kind = kind
        self.servers = fleet.memcacheds(2, *server_flags)
        self.first, self.second = self.servers
        self.sidecars: list[Sidecar] = []
        self._numbers = itertools.count()
        self._placed: list[str] = []

    def sidecar(
        self,
        role: str,
        delays: Mapping[int, float] | None = None,
        ready: bool = True,
        **settings: Any,
    ) -> Sidecar:
        """Starts a process whose log is named after its `role`. `settings` are for `config`.

        It has a relay to each server in `delays`, by default to the first with no delay. If
        `ready`, it has been seen to use the first server, and if not it has had no request.
        """
        delays = {0: 0} if delays is None else delays
        links = {at: self.fleet.relay(self.servers[at], delay) for at, delay in delays.items()}
        config = self.config([links.get(at) or self.servers[at] for at in (0, 1)], **settings)
        address, log = self.fleet.ports.address(), self.fleet.log_path(role)
        keyway = self.fleet.start(Keyway(address, log, config=config))
        sidecar = Sidecar(keyway, keyway.text(), links)
        self.sidecars.append(sidecar)
        if ready:
            self.wait_until_used(sidecar)
        return sidecar

    def config(
        self,
        servers: Sequence[Addressed],
        threads: int = 1,
        journal: Mapping[str, Any] | None = None,
        main: Mapping[str, Any] | None = None,
        **route: Any,
    ) -> dict[str, Any]:
        """`main` has settings for that pool. Under `rehash` the pool takes those of the route."""
        config = spread(self.kind, servers, **NO_TIMEOUT)
        if self.kind == "warmup":
            config["route"].update({"to": "other", "from": "main"})
        config["pools"]["main"].update(main or {})
        config.get("route", config["pools"]["main"]).update(route)
        return {"threads": threads, "journal": dict(journal or {}), **config}

    def keys(self, count: int) -> list[str]:
        """Fresh keys that belong on the first server."""
        if self.kind != "rehash":
            return [f"key{next(self._numbers)}" for _ in range(count)]
        while len(self._placed) < count:
            placed = self._place([f"key{next(self._numbers)}" for _ in range(1500)])
            assert placed, "no key belongs on the first server"
            self._placed += placed
        taken, self._placed = self._placed[:count], self._placed[count:]
        return taken

    def old_items(self, count: int = 500) -> list[str]:
        """Fresh keys, with the value OLD wherever the route would have put it."""
        keys = self.keys(count)
        for server in self.servers if self.kind == "replicate" else [self.first]:
            with TextClient(server.address) as client:
                assert set_all(client, keys, OLD.decode()) == {b"STORED"}
        return keys

    def supersede(self, writer: Sidecar, keys: Sequence[str]) -> None:
        """Sets every other key to NEW and deletes the rest, and checks the acknowledgements.

        Under `warmup` it deletes all, for a new value in `second` would hide the old one.
        """
        kept = self.kept(keys)
        writer.client.send(
            b"".join(
                store_command("set", key, NEW) if key in kept else f"delete {key}\r\n".encode()
                for key in keys
            )
        )
        assert {writer.client.read_line() for _ in keys} <= {b"STORED", b"DELETED", b"NOT_FOUND"}

    def kept(self, keys: Sequence[str]) -> set[str]:
        """The keys that `supersede` sets."""
        return set() if self.kind == "warmup" else set(keys[::2])

    def old_on(self, position: int, keys: Sequence[str]) -> int:
        return list(contents(self.servers[position], keys).values()).count(OLD)

    def is_used(self, sidecar: Sidecar) -> bool:
        """Whether the process reads an item that only the first server has."""
        (witness,) = self.keys(1)
        with TextClient(self.first.address) as direct:
            assert direct.set(witness, "here") == b"STORED"
        return read(sidecar.client, witness) == b"here"

    def wait_until_used(self, sidecar: Sidecar) -> None:
        wait_until(lambda: self.is_used(sidecar), "the first server to be used")

    def wait_until_missed(self, sidecar: Sidecar) -> None:
        (key,) = self.keys(1)

        def is_down() -> bool:
            read(sidecar.client, key)
            return sidecar.view() == "down"

        wait_until(is_down, "the first server to be marked down")

    def wait_until_covered(self, sidecar: Sidecar) -> None:
        """In an outage: until the second server decides the keys of the first."""
        self.wait_until_missed(sidecar)
        wait_until_decided(sidecar.client, *self.keys(1))

    def begin_outage(self, frozen: bool = False) -> None:
        """Every process loses the first server, which keeps its items."""
        if frozen:
            self.first.pause()
        else:
            for sidecar in self.sidecars:
                sidecar.link.refuse()

    def end_outage(self) -> None:
        self.first.resume()
        for sidecar in self.sidecars:
            sidecar.link.restore()

    def _place(self, keys: Sequence[str]) -> list[str]:
        path = self.sidecars[0].keyway.config_path
        lines = run_keyway("locate", "--config", path, *keys).stdout.splitlines()
        return [key for key, _, server in map(str.split, lines) if server == "s0"]


def lasting(count: Callable[[], int], seconds: float = 3) -> int:
    """For what may be seen in passing: 0 as soon as `count` is, or else its value in the end."""
    deadline = time.monotonic() + seconds
    while (found := count()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return found
