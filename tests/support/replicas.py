"""Servers under one `replicate` route, which each keyway reaches through relays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from support.fleet import Fleet, pool
from support.keyway import Keyway
from support.outage import contents
from support.relay import Relay
from support.tables import ENDLESS, route
from support.text_client import TextClient
from support.wait import wait_until


@dataclass
class Router:
    keyway: Keyway
    client: TextClient
    links: Sequence[Relay]  # In the order of the replicas.


class Replicas:
    """One server each, in the pools `r0`, `r1` and so on. The first decides."""

    def __init__(self, fleet: Fleet, count: int = 2) -> None:
        self.fleet = fleet
        self.servers = fleet.memcacheds(count)

    def router(
        self,
        threads: int = 1,
        limits: Mapping[str, Any] | None = None,
        links: Sequence[Relay] = (),
        **settings: Any,
    ) -> Router:
        """`settings` are the route's. No request times out, so a held link holds it for good.

        Its relays are its own, unless it is given `links`. Every worker has used every server, and
        so has nothing left to ask before it does again.
        """
        links = links or [self.fleet.relay(server) for server in self.servers]
        patient: dict[str, Any] = {**ENDLESS, "health": {"probe_ms": 10}}
        pools = {f"r{number}": pool([link], **patient) for number, link in enumerate(links)}
        config = {
            "threads": threads,
            "limits": dict(limits or {}),
            "pools": pools,
            "route": route("replicate", list(pools), **settings),
        }
        keyway = self.fleet.keyway(config=config)
        for worker in range(threads):  # Clients are dealt to the workers in turn.
            key = f"greeting:{keyway.port}:{worker}"
            assert keyway.text().set(key, "hello") == b"STORED"
            self.wait_until_all_have(key, b"hello")
        return Router(keyway, keyway.text(), links)

    def values(self, key: str) -> list[bytes | None]:
        """What each server has."""
        return [contents(server, [key]).get(key) for server in self.servers]

    def wait_until_all_have(self, key: str, value: bytes | None) -> None:
        wait_until(lambda: set(self.values(key)) == {value}, f"every replica to have {key}")

    def plant(self, key: str, *values: bytes | None) -> None:
        """Gives each server its value, or none, without any keyway's knowledge."""
        for server, value in zip(self.servers, values, strict=True):
            if value is not None:
                with TextClient(server.address) as client:
                    assert client.set(key, value) == b"STORED"
