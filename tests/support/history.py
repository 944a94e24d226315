"""Load that checks every read against the writes acknowledged before it began.

Each key has one writer, which numbers its writes, deletes included. The number is the value. So a
hit is old if its number is below that of a write that had been acknowledged when the read was sent.
A write that failed may or may not show, until a later one is acknowledged.
"""

import random
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

from support.text_client import ErrorReply, TextClient
from support.wait import wait_until


@dataclass(frozen=True)
class OldValue:
    key: bytes
    returned: int
    acknowledged: int


class History:
    """Two writers and two readers run inside `with`, one of each on either of two workers."""

    def __init__(self, address: str, delete_share: float, key_count: int = 240) -> None:
        self.old_values: list[OldValue] = []
        self.reads = self.hits = self.writes = self.acknowledged = 0
        self._address = address
        self._delete_share = delete_share
        self._keys = [b"key%d" % number for number in range(key_count)]
        self._sent = dict.fromkeys(self._keys, 0)
        self._floor = dict.fromkeys(self._keys, 0)
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._threads = ThreadPoolExecutor(4)

    def __enter__(self) -> Self:
        # Connections are dealt to the workers in turn.
        roles = [(self._write, 0), (self._write, 1), (self._read, 2), (self._read, 3)]
        self._running = [
            self._threads.submit(self._repeat, step, TextClient(self._address), number)
            for step, number in roles
        ]
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._threads.shutdown()
        for each in self._running:
            each.result()

    def advance(self, writes: int, reads: int) -> None:
        """Waits until this many more of each have ended, well or not."""
        writes, reads = self.writes + writes, self.reads + reads
        wait_until(lambda: self.writes >= writes and self.reads >= reads, "the load to advance")

    def _repeat(
        self, step: Callable[[TextClient, random.Random, int], None], client: TextClient, role: int
    ) -> None:
        chance = random.Random(role)
        with client:
            while not self._stop.is_set():
                step(client, chance, role)

    def _write(self, client: TextClient, chance: random.Random, role: int) -> None:
        key = chance.choice(self._keys[role::2])
        self._sent[key] = number = self._sent[key] + 1
        if chance.random() < self._delete_share:
            reply = client.delete(key)
        else:
            reply = client.set(key, b"%s %d" % (key, number))
        with self._lock:
            self.writes += 1
            if not reply.startswith(b"SERVER_ERROR "):
                assert reply in (b"STORED", b"DELETED", b"NOT_FOUND"), reply
                self._floor[key] = number
                self.acknowledged += 1

    def _read(self, client: TextClient, chance: random.Random, _role: int) -> None:
        keys = chance.sample(self._keys, chance.choice([1, 12]))
        floors = {key: self._floor[key] for key in keys}
        try:
            items = client.get_many(*floors)
        except ErrorReply as error:
            assert error.line.startswith(b"SERVER_ERROR "), error.line
            items = []
        with self._lock:
            self.reads += len(floors)
            self.hits += len(items)
            for item in items:
                key, number = item.value.split()
                assert key == item.key and int(number) <= self._sent[key], f"never written: {item}"
                if int(number) < floors[key]:
                    self.old_values.append(OldValue(key, int(number), floors[key]))
