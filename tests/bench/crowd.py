"""Clients that go on through failures, and count them. The load generator stops at the first."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from support.text_client import TextClient

# Sends one request, and says whether the answer was the right one.
Ask = Callable[[TextClient], bool]
# So that a server that is down does not turn its clients into busy loops.
PAUSE_AFTER_FAILURE = 0.01


@dataclass
class Tally:
    seconds: list[float] = field(default_factory=list)  # Of each request, failed or not.
    failures: int = 0

    @property
    def successes(self) -> int:
        return len(self.seconds) - self.failures

    def time(self, request: Callable[[], bool]) -> bool:
        start = time.perf_counter()
        succeeded = request()
        self.seconds.append(time.perf_counter() - start)
        self.failures += not succeeded
        return succeeded

    def percentile(self, percent: int) -> float:
        return sorted(self.seconds)[math.ceil(len(self.seconds) * percent / 100) - 1]


@contextlib.contextmanager
def crowd(address: str, asks: Sequence[Ask], pause: float = 0) -> Iterator[Tally]:
    """A client for each of `asks` repeats it meanwhile. The tally is filled in at the end."""
    done, total = threading.Event(), Tally()

    def run(ask: Ask) -> Tally:
        tally = Tally()
        with TextClient(address) as client:
            while True:
                succeeded = tally.time(lambda: ask(client))
                if done.wait(pause if succeeded else max(pause, PAUSE_AFTER_FAILURE)):
                    return tally

    with ThreadPoolExecutor(len(asks)) as threads:
        tallies = threads.map(run, asks)
        try:
            yield total
        finally:
            done.set()
        for tally in tallies:
            total.seconds += tally.seconds
            total.failures += tally.failures


def hits(client: TextClient, keys: Sequence[str]) -> int:
    """Gets the keys and discards their values, at less cost than the link that brings them."""
    client.send(f"get {' '.join(keys)}\r\n")
    count = 0
    while (line := client.read_line()).startswith(b"VALUE "):
        client.skip(int(line.split()[3]) + 2)
        count += 1
    return count


def getting(key: str) -> Ask:
    return lambda client: hits(client, [key]) == 1
