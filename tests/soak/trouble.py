"""The soak's servers, keyways and routing table, and what it does to them."""

import collections
import contextlib
import random
import time
import urllib.parse
from collections.abc import Callable, Iterator
from typing import Any

from support.fleet import Fleet, pool
from support.full import RECORD, RECOVERY, TAKEOVER, fill, full_memcacheds, not_up
from support.memcached import Memcached
from support.relay import Relay
from support.text_client import TextClient
from support.wait import wait_until

LINK_FAULTS: dict[str, Callable[[Relay], None]] = {
    "refused": Relay.refuse,
    "reset": Relay.reset,
    "silent": Relay.hold,
    "replies held": Relay.hold_replies,
}
SERVER_FAULTS = (*LINK_FAULTS, "stopped", "restarted")
FAULTS = (*SERVER_FAULTS, "cut off alone", "slow", "keyway replaced", "keeper flushed", "evicted")
# Shorter than a handover, about as long, and longer.
FAULT_SECONDS = (0.6, 1.6, TAKEOVER + 0.6, TAKEOVER + 0.6)
BROKEN_FILES = ('{"pools": {', '{"route": "nowhere"}', "")
# A reload that changes the number of connections replaces those that a pool has.
MOST_CONNECTIONS = 2
WORKERS = 2
KEYWAYS = 3
# The servers of the pools with tuned settings. Most of those pools can share nothing, so only the
# first keyway has clients for them.
TUNED = range(8)
# The servers of the pools with default settings, by the prefix of their keys.
SHARED = {"zones:": range(8, 12), "sharded:": range(12, 15), "spared:": range(15, 17)}
DECIDING = SHARED["zones:"][:2]  # The first replicas of the counters.
SERVERS = range(17)


class Site:
    """Keyways, and full servers that each reaches through relays of its own.

    The first keyway is never killed, so that its growth can be measured. `events` gets a line for
    each fault, with the time of the monotonic clock.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.servers = full_memcacheds(fleet, len(SERVERS))
        self.done: collections.Counter[str] = collections.Counter()
        # Which life each keyway is in, or None while it is being replaced.
        self.lives: list[int | None] = [0] * KEYWAYS
        self.events = fleet.directory / "events"
        self._relays = [[fleet.relay(server) for server in self.servers] for _ in range(KEYWAYS)]
        self._journal = str(fleet.directory / "journal")
        self._chance = random.Random()
        self._tables = 0
        self._deck = self._deal()
        self._alone: set[tuple[int, int]] = set()  # Keyways and servers.
        self._absent: set[int] = set()
        self._emptied: set[int] = set()
        self._last_blows: list[Callable[[], None]] = []
        self.keyways = [fleet.keyway(config=self._next_table(each)) for each in range(KEYWAYS)]
        self.keyway = self.keyways[0]

    @contextlib.contextmanager
    def fault(self) -> Iterator[float]:
        """Three faults last as long as this does, which should be the seconds that it gives."""
        seconds = self._chance.choice(FAULT_SECONDS)
        victims = self._chance.sample(SERVERS[len(TUNED) :], 2)
        with contextlib.ExitStack() as mend:
            mend.callback(self._note, "all is mended")
            self._strike(self._chance.choice(SERVER_FAULTS), self._chance.choice(TUNED), mend)
            for victim, kind in zip(victims, self._deck):
                # One process may find a server slow, or notice a short fault, while others do not.
                if kind == "slow" or (kind in SERVER_FAULTS and seconds < TAKEOVER):
                    self._alone.update((process, victim) for process in range(KEYWAYS))
                self._strike(kind, victim, mend)
            yield seconds
            # These come when the keepers have the notes of the other faults.
            while self._last_blows:
                self._last_blows.pop()()

    def may_be_alone(self, process: int, key: str) -> bool:
        """Whether the process may have lost a server of the key's route that others still use."""
        servers = SHARED[key[: key.index(":") + 1]]
        return any((process, server) in self._alone for server in servers)

    def recover(self) -> None:
        """Every server must be up in every keyway in time. Then they are all made full again."""
        deadline = time.monotonic() + RECOVERY
        while missing := not_up(self.keyways):
            assert time.monotonic() < deadline, f"after {RECOVERY:g} s: {missing}"
            time.sleep(0.1)
        self._alone.clear()
        self._note("all are up")
        while self._emptied:
            fill(self.servers[self._emptied.pop()])

    def reload(self) -> None:
        """Of the first keyway and another. One file in three is broken, and must be refused."""
        for process in 0, self._chance.randrange(1, KEYWAYS):
            if self.lives[process] is not None:
                self._reload(process)

    def _reload(self, process: int) -> None:
        keyway = self.keyways[process]
        broken = self._chance.random() < 1 / 3
        outcome = "reloads_refused" if broken else "reloads"
        before = keyway.stat(outcome)
        if broken:
            keyway.write_config(self._chance.choice(BROKEN_FILES))
        else:
            keyway.write_config(self._next_table(process))
        keyway.hang_up()
        wait_until(lambda: keyway.stat(outcome) > before, f"{outcome} to rise")
        self.done[outcome] += 1

    def _deal(self) -> Iterator[str]:
        """Every kind comes once before any comes again, so that a short soak has them all."""
        while True:
            yield from self._chance.sample(FAULTS, len(FAULTS))

    def _strike(self, kind: str, victim: int, mend: contextlib.ExitStack) -> None:
        server, links = self.servers[victim], [relays[victim] for relays in self._relays]
        target = f"server {victim}"
        if kind in LINK_FAULTS:
            for link in links:
                LINK_FAULTS[kind](link)
                mend.callback(link.restore)
        elif kind in ("stopped", "restarted"):
            self._absent.add(victim)
            mend.callback(self._absent.remove, victim)
            if kind == "stopped":
                server.pause()
                mend.callback(server.resume)
            else:
                server.kill()
                mend.callback(server.start)
                self._emptied.add(victim)
        elif kind == "cut off alone":
            process, how = self._chance.randrange(KEYWAYS), self._chance.choice(list(LINK_FAULTS))
            lost = {victim, self._chance.choice(DECIDING)}
            for position in lost:
                self._alone.add((process, position))
                LINK_FAULTS[how](self._relays[process][position])
                mend.callback(self._relays[process][position].restore)
            target = f"servers {sorted(lost)}, {how} for process {process}"
        elif kind == "slow":
            for link in links:
                link.delay = 0.08
                mend.callback(setattr, link, "delay", 0)
        elif kind == "keyway replaced":
            target = f"process {self._replace_keyway(mend)}"
        else:
            self._last_blows.append(self._flush_keeper if kind == "keeper flushed" else self._evict)
            target = "at the end"
        self.done[kind] += 1
        self._note(f"{kind}: {target}")

    def _replace_keyway(self, mend: contextlib.ExitStack) -> int:
        process = self._chance.choice([n for n in range(1, KEYWAYS) if self.lives[n] is not None])
        keyway = self.keyways[process]
        self.lives[process] = None
        keyway.kill()

        def start() -> None:
            keyway.write_config(self._next_table(process))
            keyway.start()
            self.lives[process] = self._tables

        mend.callback(start)
        return process

    def _present(self) -> list[int]:
        return [each for each in SERVERS if each not in self._absent]

    def _keepers(self) -> list[int]:
        def has_record(position: int) -> bool:
            with TextClient(self.servers[position].address) as client:
                return client.meta(f"mg {RECORD} u").code == b"HD"

        return list(filter(has_record, self._present()))

    def _flush_keeper(self) -> None:
        """Any server, if the record has just been evicted from all."""
        victim = self._chance.choice(self._keepers() or self._present())
        self._note(f"flush_all on server {victim}")
        with TextClient(self.servers[victim].address) as client:
            assert client.command("flush_all") == b"OK"
        self._emptied.add(victim)

    def _evict(self) -> None:
        """Takes keyway's own items from every keeper, and from half of the other servers."""
        for position in {*self._keepers(), *self._chance.sample(self._present(), 8)}:
            count = evict_own_items(self.servers[position])
            self.done["own items evicted"] += count
            self._note(f"{count} items of keyway's evicted on server {position}")

    def _note(self, event: str) -> None:
        with self.events.open("a") as events:
            print(f"{time.monotonic():.3f} {time.strftime('%T')} {event}", file=events)

    def _next_table(self, process: int) -> dict[str, Any]:
        """No two in a row are the same, but none moves a key, which could expose old values."""
        self._tables += 1
        relays = self._relays[process]
        zones, sharded, spared = ([relays[each] for each in span] for span in SHARED.values())

        def members(first: int, end: int, protocol: str, **settings: Any) -> dict[str, Any]:
            return pool(
                relays[first:end],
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
            "zones:": {"type": "replicate", "to": ["north", "south"]},
            "sharded:": "sharded",
            "spared:": {"type": "failover", "to": ["front", "standby"]},
        }
        return {
            "threads": WORKERS,
            "pools": {
                "east": members(0, 2, "meta"),
                "west": members(2, 4, "binary"),
                "spare": members(4, 5, "meta"),
                "ring": members(5, 8, "text", on_failure="rehash"),
                "north": pool(zones[:2]),
                "south": pool(zones[2:]),
                "sharded": pool(sharded),
                "front": pool(spared[:1]),
                "standby": pool(spared[1:]),
            },
            "routes": {"covered": {"type": "failover", "to": ["west", "spare"]}},
            "route": {"type": "prefix", "routes": routes, "default": "local"},
            "local": {"memory_mb": 2},
            "journal": {"dir": self._journal} if process == 0 else {},
        }


def evict_own_items(server: Memcached) -> int:
    """Deletes them, for a full server may drop any of them, and no filling picks which."""
    with TextClient(server.address) as client:

        def list_items() -> bytes | None:
            # An item's line ends in LF alone, so this is all up to END.
            dump = client.command("lru_crawler metadump hash")
            return None if dump.startswith(b"BUSY") else dump

        dump = wait_until(list_items, "the server's crawler to be free")
        words = (word for word in dump.split() if word.startswith(b"key="))
        keys = [urllib.parse.unquote_to_bytes(word[4:]) for word in words]
        return sum(client.delete(key) == b"DELETED" for key in keys if b"keyway:" in key)
