"""Load for the tests of changes, in which nothing at all may go wrong.

Each client has keys of its own, so it knows exactly what every request must be answered.
"""

import contextlib
import random
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from support.cache import CLIENT_PROTOCOLS, Cache, cache
from support.process import ServerProcess
from support.text_client import ErrorReply
from support.wait import wait_until


class Traffic:
    """Inside `with`, clients of each protocol read, write, delete and count. None reconnects.

    On leaving, every key is read once more, and there must be no fault. A failure or a miss is none
    if `is_excused` holds for its key. An old value always is.
    """

    def __init__(self, server: ServerProcess, clients: int = 3, keys_each: int = 60) -> None:
        self.is_excused: Callable[[str], bool] = lambda key: False
        self.faults: Counter[str] = Counter()
        self._counts_may_fail = False
        self._clients = [cache(server, CLIENT_PROTOCOLS[n % 3]) for n in range(clients)]
        # What each key may hold. A write that failed adds to that.
        self._models: list[dict[str, set[int | None]]] = [
            {f"load:{n}:{index}": {None} for index in range(keys_each)} for n in range(clients)
        ]
        self._done = [0] * clients
        self._stop = threading.Event()
        self._threads = ThreadPoolExecutor(clients)

    @property
    def keys(self) -> list[str]:
        return [key for model in self._models for key in model]

    def __enter__(self) -> Self:
        for client, model in zip(self._clients, self._models):
            for key in model:
                assert client.set(key, b"1") == "ok"
                model[key] = {1}
        self._running = [self._threads.submit(self._run, n) for n in range(len(self._clients))]
        self.advance()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._stop.set()
        self._threads.shutdown()
        for each in self._running:
            each.result()
        if error is None:
            for client, model in zip(self._clients, self._models):
                for key in model:
                    self._step("get", client, model, key, 0)
            assert not self.faults, dict(self.faults)

    def advance(self, requests: int = 60) -> None:
        """Waits until each client has made this many more."""
        goals = [done + requests for done in self._done]
        wait_until(
            lambda: all(done >= goal for done, goal in zip(self._done, goals))
            or any(each.done() for each in self._running),
            "the load to advance",
        )

    @contextlib.contextmanager
    def handover(self) -> Iterator[None]:
        """While keys pass from one server to another, none decides them: a count may fail."""
        self._counts_may_fail = True
        yield
        self.advance(2)
        self._counts_may_fail = False

    def _run(self, number: int) -> None:
        chance = random.Random(number)
        client, model = self._clients[number], self._models[number]
        keys = list(model)
        while not self._stop.wait(0.001):
            (verb,) = chance.choices(["get", "set", "incr", "delete"], [10, 3, 2, 1])
            self._done[number] += 1
            self._step(verb, client, model, chance.choice(keys), self._done[number] * 10_000)

    def _step(
        self, verb: str, client: Cache, model: dict[str, set[int | None]], key: str, fresh: int
    ) -> None:
        before = model[key]
        counted: set[int | None] = {None if each is None else each + 1 for each in before}
        outcomes: dict[str, set[int | None]] = {"set": {fresh}, "delete": {None}, "incr": counted}
        after = outcomes.get(verb, before)
        try:
            found = self._send(verb, client, key, fresh)
        except ErrorReply as error:
            model[key] = before | after
            if not self.is_excused(key) and not (verb == "incr" and self._counts_may_fail):
                self.faults[f"{verb} failed: {error.line!r}"] += 1
            return
        if found not in after and (found is not None or not self.is_excused(key)):
            self.faults[f"{verb} {'missed' if found is None else 'found an old value'}"] += 1
        # After a miss that is excused, the key may turn up again as it was.
        is_away = found is None and verb != "delete" and self.is_excused(key)
        model[key] = before | {None} if is_away else {found}

    @staticmethod
    def _send(verb: str, client: Cache, key: str, fresh: int) -> int | None:
        """Gives what the key holds afterwards."""
        if verb == "set":
            assert client.set(key, b"%d" % fresh) == "ok"
            return fresh
        if verb == "delete":
            client.delete(key)
            return None
        if verb == "incr":
            return client.count(key, 1)
        value = client.get(key)
        return None if value is None else int(value)
