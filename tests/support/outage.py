"""Arrangements and checks that the tests of outages share."""

from collections.abc import Iterable, Sequence
from typing import Any

from support.fleet import Addressed, pool
from support.inspection import expiries
from support.memcached import Memcached
from support.mock_server import MockServer
from support.process import ServerProcess
from support.text_client import ErrorReply, TextClient, store_command
from support.wait import wait_until

FAILED = b"<failed>"
# Between the key of a stand-in copy's original and the id of its outage.
COPY = ":keyway:2:copy:"
# A process's first connection to a server brings so many surveys, each with so many hits on an
# item of its own, and as many connections.
SURVEYS, SURVEY_HITS = 5, 4
SURVEY_CONNECTIONS = SURVEYS * SURVEY_HITS
# For tests whose faults are refusals, so that a busy machine adds none of its own.
NO_TIMEOUT = {"timeout_ms": 15_000, "connect_timeout_ms": 15_000}


def spread(kind: str, servers: Sequence[Addressed], **settings: Any) -> dict[str, Any]:
    """A configuration in which the last server covers for the others. It probes often."""
    settings["health"] = {"probe_ms": 10, **settings.get("health", {})}
    if kind == "rehash":
        return {"pools": {"main": pool(servers, on_failure="rehash", **settings)}}
    pools = {"main": pool(servers[:-1], **settings), "other": pool(servers[-1:], **settings)}
    return {"pools": pools, "route": {"type": kind, "to": ["main", "other"]}}


def read(client: TextClient, key: str) -> bytes | None:
    """The value, None for a miss, or FAILED."""
    try:
        return client.get(key)
    except ErrorReply:
        return FAILED


def set_all(client: TextClient, keys: Sequence[str], value: str) -> set[bytes]:
    """Pipelines the sets, and returns the replies that occurred."""
    replies: set[bytes] = set()
    for start in range(0, len(keys), 500):
        batch = keys[start : start + 500]
        client.send(b"".join(store_command("set", key, value) for key in batch))
        replies.update(client.read_line() for _ in batch)
    return replies


def contents(server: ServerProcess, keys: Iterable[str]) -> dict[str, bytes]:
    with TextClient(server.address) as client:
        return {item.key.decode(): item.value for item in client.get_many(*keys)}


def copies(server: Memcached) -> set[str]:
    """The keys, of up to 128 bytes, for which the server has a stand-in copy from any outage."""
    return {key.partition(COPY)[0] for key in expiries(server) if COPY in key}


def wait_for_handover(client: TextClient, key: str) -> None:
    """Waits until some server decides the key, which must hold no number. Changes nothing."""
    wait_until(
        lambda: not client.command(f"incr {key} 0").startswith(b"SERVER_ERROR"),
        f"a server to decide {key}",
    )


def seen(mock: MockServer, *verbs: str) -> list[bytes]:
    """The keys of the requests with these verbs that have reached the mock."""
    return [key for each in list(mock.requests) if each.verb in verbs for key in each.keys]


def probes(mock: MockServer) -> int:
    return sum(each.verb == "version" for each in list(mock.requests))
