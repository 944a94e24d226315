"""Load through every keyway at once, on the pools with default settings, checked as it goes."""

import collections
import itertools
import random
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

from soak.trouble import SHARED, Site
from support.full import sized
from support.text_client import ErrorReply, TextClient

KEYS = [f"{prefix}key{number}" for number in range(100) for prefix in SHARED]
COUNTERS = [f"zones:counter{number}" for number in range(8)]
WRITERS = 4
# For so long, a process that alone lost a server may leave the others an old value.
EXCUSED_SECONDS = 1.0
# A counter that is lost starts again in a range of its own, so that a loss repeats no number.
COUNTER_RANGE = 10**9

Step = Callable[[TextClient, int, random.Random, int], None]


@dataclass(frozen=True)
class Write:
    number: int
    process: int
    binds_others: float  # From when other processes must not give what it replaced.


class FleetLoad:
    """Each key has one writer, which numbers its writes and sends each through any process."""

    def __init__(self, site: Site) -> None:
        self.figures: collections.Counter[str] = collections.Counter()
        self._site = site
        self._breaches: list[str] = []
        self._sent = dict.fromkeys(KEYS, 0)
        self._acknowledged: dict[str, list[Write]] = {key: [] for key in KEYS}
        # Writes whose process was killed before it answered. They may take effect at any time.
        self._unanswered: set[tuple[str, int]] = set()
        self._issued: set[int] = set()
        self._ranges = itertools.count(COUNTER_RANGE, COUNTER_RANGE)
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._steps: list[Step] = [self._write] * WRITERS + [self._read, self._count] * 2
        self._threads = ThreadPoolExecutor(len(self._steps))

    def __enter__(self) -> Self:
        self._running = [
            self._threads.submit(self._repeat, step, role) for role, step in enumerate(self._steps)
        ]
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._threads.shutdown()

    def check(self) -> None:
        """Raises what a client has raised, and fails on an old value or a repeated number."""
        for each in self._running:
            if each.done():
                each.result()
        assert not self._breaches, "\n".join(self._breaches[:10])

    def check_every_key(self) -> None:
        """Through every process, once the load and the faults have ended."""
        for process, keyway in enumerate(self._site.keyways):
            with TextClient(keyway.address) as client:
                for verb in "get", "gets":
                    self._read_keys(client, process, KEYS, verb)
        self.check()

    def _repeat(self, step: Step, role: int) -> None:
        chance = random.Random(role)
        while not self._stop.is_set():
            process = chance.randrange(len(self._site.keyways))
            life = self._site.lives[process]
            try:
                with TextClient(self._site.keyways[process].address) as client:
                    for _ in range(chance.choice([1, 5, 25])):
                        step(client, process, chance, role)
                        time.sleep(0.003)
            except ConnectionError:
                if life is not None and life == self._site.lives[process]:
                    raise

    def _write(self, client: TextClient, process: int, chance: random.Random, role: int) -> None:
        key = chance.choice(KEYS[role::WRITERS])
        self._sent[key] = number = self._sent[key] + 1
        was_alone = self._site.may_be_alone(process, key)
        try:
            if chance.random() < 0.1:
                reply = client.delete(key)
            else:
                reply = client.set(key, sized(f"{key} {number}"))
        except ConnectionError:
            self._unanswered.add((key, number))
            raise
        now = time.monotonic()
        excused = was_alone or self._site.may_be_alone(process, key)
        with self._lock:
            if reply.startswith(b"SERVER_ERROR "):
                self.figures["failed writes"] += 1
                return
            assert reply in (b"STORED", b"DELETED", b"NOT_FOUND"), reply
            self.figures["writes"] += 1
            write = Write(number, process, now + EXCUSED_SECONDS if excused else now)
            self._acknowledged[key] = [*self._acknowledged[key][-50:], write]

    def _read(self, client: TextClient, process: int, chance: random.Random, _role: int) -> None:
        keys = chance.sample(KEYS, chance.choice([1, 12]))
        try:
            self._read_keys(client, process, keys, chance.choice(["get", "get", "gets"]))
        except ErrorReply as error:
            assert error.line.startswith(b"SERVER_ERROR "), error.line
            with self._lock:
                self.figures["failed reads"] += 1

    def _read_keys(self, client: TextClient, process: int, keys: Sequence[str], verb: str) -> None:
        earlier = {key: self._acknowledged[key] for key in keys}
        began = time.monotonic()
        items = client.get_many(*keys, verb=verb)
        with self._lock:
            self.figures["reads"] += len(keys)
            self.figures["hits"] += len(items)
            for item in items:
                key, digits = item.value.decode().split()
                number = int(digits)
                assert key.encode() == item.key and number <= self._sent[key], f"unwritten: {item}"
                later = [write for write in earlier[key] if write.number > number]
                if not later or (key, number) in self._unanswered:
                    continue
                binding = [w for w in later if w.process == process or w.binds_others <= began]
                if binding:
                    self._breaches.append(
                        f"old value: {verb} {key} gave {number} in process {process} "
                        f"at {began:.3f}, after {binding[0]}; the last writes: {earlier[key][-4:]}"
                    )
                else:
                    self.figures["excused old values"] += 1

    def _count(self, client: TextClient, process: int, chance: random.Random, _role: int) -> None:
        key = chance.choice(COUNTERS)
        reply = client.command(f"incr {key} 1")
        if reply == b"NOT_FOUND":
            reply = client.store("add", key, str(next(self._ranges)))
        with self._lock:
            if reply.isdigit():
                self.figures["numbers"] += 1
                if int(reply) in self._issued:
                    self._breaches.append(
                        f"{key} issued {int(reply)} twice, now in process {process} "
                        f"at {time.monotonic():.3f}"
                    )
                self._issued.add(int(reply))
            elif reply == b"STORED":
                self.figures["counters started"] += 1
            elif reply != b"NOT_STORED":
                assert reply.startswith(b"SERVER_ERROR "), reply
                self.figures["failed increments"] += 1
