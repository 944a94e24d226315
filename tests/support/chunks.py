"""A `chunk` route, and what it leaves on its servers."""

import random
from collections.abc import Sequence
from typing import Any

from support.fleet import Addressed, Fleet, pool
from support.inspection import expiries
from support.keyway import Keyway
from support.memcached import Memcached
from support.outage import contents
from support.tables import PATIENT, route
from support.wait import wait_until

PIECE_PREFIX = "keyway:1:chunk:"
PIECE = 4096
LARGEST = 8 << 20
LAYOUTS = "sharded", "replicated", "trailing"


def noise(size: int, seed: object = 0) -> bytes:
    """A value in which a piece that is out of place, or from another seed, shows."""
    return random.Random(str(seed)).randbytes(size)


class Chunked:
    """Two servers with memcached's usual limit, in one of LAYOUTS."""

    def __init__(self, fleet: Fleet, layout: str = "sharded") -> None:
        self.fleet = fleet
        self.layout = layout
        self.servers = fleet.memcacheds(2)
        self.copies = 1 if layout == "sharded" else 2

    def keyway(
        self,
        piece: int | None = PIECE,
        protocol: str = "meta",
        threads: int = 1,
        through: Sequence[Addressed] = (),
        **settings: Any,
    ) -> Keyway:
        """Without a `piece`, it has the route's default size. `through` are the servers' relays."""
        servers = through or self.servers
        groups = [servers] if self.copies == 1 else [[server] for server in servers]
        settings.update(PATIENT, protocol=protocol)
        pools = {f"p{n}": pool(each, **settings) for n, each in enumerate(groups)}
        below: dict[str, Any] = {
            "sharded": "p0",
            "replicated": route("replicate", list(pools)),
            "trailing": route("replicate", list(pools), prefer=1, wait="min_acks", on_miss="miss"),
        }
        size = {"size_kb": piece >> 10} if piece else {}
        config = {
            "threads": threads,
            "limits": {"max_value_bytes": LARGEST},
            "pools": pools,
            "route": route("chunk", below[self.layout], **size),
        }
        return self.fleet.keyway(config=config)

    def pieces(self) -> list[tuple[Memcached, str]]:
        """Each piece's server and key."""
        items = ((server, key) for server in self.servers for key in expiries(server))
        return [(server, key) for server, key in items if key.startswith(PIECE_PREFIX)]

    def wait_for_pieces(self, count: int) -> None:
        """Until there are exactly so many, besides their replicas."""
        wait_until(lambda: len(self.pieces()) == count * self.copies, f"exactly {count} pieces")

    def home(self, key: str) -> Memcached:
        """The first server that has an item under the key."""
        return next(server for server in self.servers if contents(server, [key]))
