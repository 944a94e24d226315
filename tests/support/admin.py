"""A keyway with an admin port."""

import contextlib
import http.client
import json
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from support import network
from support.fleet import Fleet
from support.keyway import Config
from support.wait import PATIENCE, wait_until

# Markup, a terminal escape, a line end, a quote, a backslash and bytes that are no UTF-8.
HOSTILE_KEY = b'<img src=x onerror=alert(1)>\x1b[2J\n"\\\x00\xff&op=%41+'
HOSTILE_SHOWN = r'<img src=x onerror=alert(1)>\x1b[2J\x0a"\x5c\x00\xff&op=%41+'


def with_stack(kib: str, command: list[str]) -> list[str]:
    """The command under `ulimit -s`. "hard" is as much as is allowed."""
    limit = "$(ulimit -H -s)" if kib == "hard" else kib
    return ["sh", "-c", f'ulimit -S -s {limit} && exec "$@"', "sh", *command]


@dataclass(frozen=True)
class Response:
    status: int
    headers: http.client.HTTPMessage
    text: str


class Admin:
    """Starts the keyway, with one worker unless `config` says otherwise."""

    def __init__(self, fleet: Fleet, config: Config | None = None) -> None:
        self.address = fleet.ports.address()
        self.keyway = fleet.keyway("--admin", self.address, config={"threads": 1, **(config or {})})

    def request(
        self, path: str, method: str = "GET", headers: dict[str, str] | None = None
    ) -> Response:
        host, port = network.host_and_port(self.address)
        connection = http.client.HTTPConnection(host, port, timeout=PATIENCE)
        try:
            connection.request(method, path, headers=headers or {})
            response = connection.getresponse()
            return Response(response.status, response.headers, response.read().decode())
        finally:
            connection.close()

    def status(self) -> Any:
        return json.loads(self.request("/api/status").text)

    def locate(self, **parameters: str | bytes) -> Any:
        return json.loads(self.request("/api/locate?" + urlencode(parameters)).text)

    def metrics(self) -> dict[str, float]:
        """By name and labels, as they are written."""
        samples = re.findall(r"^([^#].*) (\S+)$", self.request("/metrics").text, re.MULTILINE)
        values = {series: float(value) for series, value in samples}
        assert len(values) == len(samples), "a series comes twice"
        return values

    @contextlib.contextmanager
    def heating(self, key: bytes) -> Iterator[None]:
        """Keeps reading the key. The block starts once some key is listed as hot."""
        client, done = self.keyway.binary(), threading.Event()

        def read() -> None:
            while not done.wait(0.005):
                client.get(key)

        def is_hot() -> bool:
            # Listed from 25 a second. A key that has only just got there can drop out again.
            return any(each["reads_per_second"] >= 40 for each in self.status()["hot_keys"])

        reader = threading.Thread(target=read)
        reader.start()
        try:
            wait_until(is_hot, "a hot key")
            yield
        finally:
            done.set()
            reader.join()

    def notice_outage(self) -> None:
        """Reads keys until some server is down."""
        client = self.keyway.binary()

        def is_noticed() -> bool:
            for number in range(20):
                client.get(f"cold{number}")
            return bool(self.status()["servers"][0]["state"] == "down")

        wait_until(is_noticed, "a server to be down")
