"""Servers that are full, and keyways with default settings before them."""

import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from support.fleet import Addressed, Fleet, pool
from support.keyway import Config, Keyway, run_keyway
from support.memcached import Memcached
from support.outage import contents, set_all
from support.process import ServerProcess
from support.relay import Relay
from support.text_client import ErrorReply, TextClient
from support.wait import wait_until

# The promises, in seconds: a server that answers serves again, and another takes over from one
# that every process has lost.
RECOVERY, TAKEOVER = 10.0, 3.0
# The ways in which a key's first server is covered for. `default` is a pool with no setting.
COVERS = "replicate", "failover", "default"
VALUE_SIZE = 1000
RECORD = "keyway:2:record"


def sized(text: str) -> bytes:
    """A value of the size that fills the servers, so that it has room there."""
    return text.encode().ljust(VALUE_SIZE)


OLD, NEW = sized("old"), sized("new")


def fill(server: ServerProcess, sizes: Sequence[int] = (VALUE_SIZE,)) -> list[str]:
    """Stores values of these sizes in turn until the server evicts, and returns their keys.

    From then on each other size of item gets one page of 1 MiB, and is evicted within that.
    """
    keys: list[str] = []
    with TextClient(server.address) as client:
        before = client.stats()["evictions"]
        while client.stats()["evictions"] == before:
            requests = []
            for size in itertools.islice(itertools.cycle(sizes), 1000):
                keys.append(f"filler{len(keys):07}")
                line = f"set {keys[-1]} 0 0 {size} noreply\r\n"
                requests.append(line.encode() + b"." * size + b"\r\n")
            client.send(b"".join(requests))
    return keys


def full_memcached(
    fleet: Fleet, *flags: str, address: str | None = None, megabytes: int = 8
) -> Memcached:
    """A server that is full of values of VALUE_SIZE: some 900 for each megabyte."""
    server = fleet.memcached("-m", str(megabytes), *flags, address=address)
    fill(server)
    return server


def full_memcacheds(fleet: Fleet, count: int, *flags: str) -> list[Memcached]:
    return [full_memcached(fleet, *flags) for _ in range(count)]


def zones(*members: Sequence[Addressed]) -> dict[str, Any]:
    """A configuration that replicates over the pools `zone0`, `zone1` and so on."""
    pools = {f"zone{number}": pool(servers) for number, servers in enumerate(members)}
    return {"pools": pools, "route": {"type": "replicate", "to": list(pools)}}


def covered(cover: str, servers: Sequence[Addressed]) -> dict[str, Any]:
    """A configuration for one of COVERS. Under a route, the last server covers for the others."""
    if cover == "default":
        return {"pools": {"main": pool(servers)}}
    pools = {"main": pool(servers[:-1]), "spare": pool(servers[-1:])}
    return {"pools": pools, "route": {"type": cover, "to": list(pools)}}


@dataclass
class Sidecar:
    keyway: Keyway
    client: TextClient
    link: Relay  # To the first server. It reaches the others directly.


def sidecars(
    fleet: Fleet,
    count: int,
    servers: Sequence[Addressed],
    table: Callable[[Sequence[Addressed]], Config],
) -> list[Sidecar]:
    """Processes that are serving, each with the `table` for its own way to the `servers`."""
    started = []
    for _ in range(count):
        link = fleet.relay(servers[0])
        keyway = fleet.keyway(config={"threads": 1, **table([link, *servers[1:]])})
        started.append(Sidecar(keyway, keyway.text(), link))
    wait_until_serving(each.keyway for each in started)
    return started


def states(keyway: Keyway) -> dict[str, str]:
    """Each server's state, by `pool/name`."""
    stats = keyway.stats("servers")
    stems = [key.removesuffix(":state") for key in stats if key.endswith(":state")]
    return {
        f"{stem.split(':')[0]}/{stats[stem + ':name']}": stats[stem + ":state"] for stem in stems
    }


def not_up(keyways: Iterable[Keyway]) -> list[str]:
    return [
        f"{name} is {state} in {keyway.log_path.stem}"
        for keyway in keyways
        for name, state in states(keyway).items()
        if state != "up"
    ]


def keeps(client: TextClient, keys: Sequence[str]) -> bool:
    """Whether sets of these keys can be read back: an acknowledged one may be only noted."""
    value = sized(str(time.monotonic_ns()))
    if set_all(client, keys, value.decode()) != {b"STORED"}:
        return False
    try:
        return [item.value for item in client.get_many(*keys)] == [value] * len(keys)
    except ErrorReply:
        return False


def wait_until_serving(keyways: Iterable[Keyway], meanwhile: Callable[[], object] = bool) -> None:
    """Allows RECOVERY for every server to be up and in use in every process."""
    processes = list(keyways)
    witnesses = [f"witness{number}" for number in range(30)]

    def is_in_use(keyway: Keyway) -> bool:
        with TextClient(keyway.address) as client:
            return keeps(client, witnesses)

    deadline = time.monotonic() + RECOVERY
    while True:
        is_late = time.monotonic() > deadline
        meanwhile()
        if not not_up(processes) and all(map(is_in_use, processes)) and not not_up(processes):
            return
        assert not is_late, f"after {RECOVERY:g} s: {not_up(processes) or 'sets are not kept'}"
        time.sleep(0.05)


def wait_until_covered(client: TextClient, key: str) -> None:
    """For a `key` whose first server is away: until another takes its writes."""
    wait_until(lambda: keeps(client, [key]), f"another server to take {key}")


def keys_of_first(keyway: Keyway, count: int, stem: str = "key") -> list[str]:
    return keys_of(keyway, "s0", count, stem)


def keys_of(keyway: Keyway, name: str, count: int, stem: str = "key") -> list[str]:
    """Keys that the named server of the first pool decides. The pool has at most four."""
    keys = [f"{stem}{number}" for number in range(6 * count + 50)]
    lines = run_keyway("locate", "--config", keyway.config_path, *keys).stdout.splitlines()
    first: dict[str, str] = {}
    for key, _, server, *_ in map(str.split, lines):
        first.setdefault(key, server)
    found = [key for key in keys if first[key] == name][:count]
    assert len(found) == count, f"only {len(found)} keys belong on {name}"
    return found


def store(process: ServerProcess, keys: Sequence[str], value: bytes) -> None:
    """Every set must be acknowledged."""
    with TextClient(process.address) as client:
        assert set_all(client, keys, value.decode()) == {b"STORED"}


def count_of(value: bytes, process: ServerProcess, keys: Sequence[str]) -> int:
    """How many of the keys read as `value`. No read may fail."""
    batches = (keys[start : start + 500] for start in range(0, len(keys), 500))
    return sum(list(contents(process, batch).values()).count(value) for batch in batches)


def throughout(seconds: float, step: Callable[[], object]) -> None:
    """Repeats `step`, for a fault that is to last or for something that must not happen."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        step()
        time.sleep(0.02)
