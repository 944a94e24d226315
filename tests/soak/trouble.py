"""The soak's servers and routing table, and what it does to them."""

import collections
import contextlib
import random
from collections.abc import Iterator
from typing import Any

from support.fleet import Fleet, pool
from support.wait import wait_until

SERVER_FAULTS = ("refused", "reset", "silent", "replies held", "stopped", "restarted")
BROKEN_FILES = ('{"pools": {', '{"route": "nowhere"}', "")
# A reload that changes the number of connections replaces those that a pool has.
MOST_CONNECTIONS = 2
WORKERS = 2


class Site:
    """A keyway, and real servers that it reaches through relays."""

    def __init__(self, fleet: Fleet) -> None:
        self.servers = fleet.memcacheds(8)
        self.done: collections.Counter[str] = collections.Counter()
        self._relays = [fleet.relay(server) for server in self.servers]
        self._journal = str(fleet.directory / "journal")
        self._chance = random.Random()
        self._tables = 0
        self.keyway = fleet.keyway(config=self._next_table())

    @contextlib.contextmanager
    def fault(self) -> Iterator[None]:
        """One or two servers suffer for as long as this lasts."""
        with contextlib.ExitStack() as mend:
            for index in self._chance.sample(range(len(self.servers)), self._chance.randint(1, 2)):
                kind = self._chance.choice(SERVER_FAULTS)
                server, relay = self.servers[index], self._relays[index]
                begin, end = {
                    "refused": (relay.refuse, relay.restore),
                    "reset": (relay.reset, relay.restore),
                    "silent": (relay.hold, relay.restore),
                    "replies held": (relay.hold_replies, relay.restore),
                    "stopped": (server.pause, server.resume),
                    "restarted": (server.kill, server.start),
                }[kind]
                begin()
                mend.callback(end)
                self.done[kind] += 1
            yield

    def reload(self) -> None:
        """One file in three is broken, and must be refused."""
        broken = self._chance.random() < 1 / 3
        outcome = "reloads_refused" if broken else "reloads"
        before = self.keyway.stat(outcome)
        if broken:
            self.keyway.write_config(self._chance.choice(BROKEN_FILES))
        else:
            self.keyway.write_config(self._next_table())
        self.keyway.hang_up()
        wait_until(lambda: self.keyway.stat(outcome) > before, f"{outcome} to rise")
        self.done[outcome] += 1

    def _next_table(self) -> dict[str, Any]:
        """No two in a row are the same, but none moves a key, which could expose old values."""
        self._tables += 1

        def members(first: int, end: int, protocol: str, **settings: Any) -> dict[str, Any]:
            return pool(
                self._relays[first:end],
                protocol=protocol,
                timeout_ms=150 + self._tables % 50,
                connections=self._chance.randint(1, MOST_CONNECTIONS),
                health={"failures": 2, "probe_ms": 50},
                **settings,
            )

        routes = {
            "replicate:": {"type": "replicate", "to": ["east", "covered"]},
            "failover:": "covered",
            "rehash:": "ring",
            "hot:": {
                "type": "hot",
                "threshold": 2,
                "memory_mb": 2,
                "to": {"type": "replicate", "to": ["east", "ring"]},
            },
        }
        return {
            "threads": WORKERS,
            "pools": {
                "east": members(0, 2, "meta"),
                "west": members(2, 4, "binary"),
                "spare": members(4, 5, "meta"),
                "ring": members(5, 8, "text", on_failure="rehash"),
            },
            "routes": {"covered": {"type": "failover", "to": ["west", "spare"]}},
            "route": {"type": "prefix", "routes": routes, "default": "local"},
            "local": {"memory_mb": 2},
            "journal": {"dir": self._journal},
        }
