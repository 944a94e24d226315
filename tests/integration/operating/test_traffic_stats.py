"""The groups of `stats` that tell who is asking, and for which keys."""

import itertools
import os

import pytest

from support.admin import HOSTILE_KEY, HOSTILE_SHOWN
from support.fleet import pool
from support.outage import NO_TIMEOUT
from support.text_client import TextClient
from support.wait import wait_until


def grouped(stats):
    """`NAME:FIELD` as a dictionary of dictionaries."""
    groups = {}
    for name, value in stats.items():
        stem, _, field = name.rpartition(":")
        groups.setdefault(stem, {})[field] = value
    return groups


@pytest.mark.concurrent
def test_few_requests_are_counted_exactly_by_prefix(fleet):
    pools = {
        "main": pool([fleet.memcached()], **NO_TIMEOUT),
        "gone": {"servers": [fleet.ports.address()]},
    }
    route = {"type": "prefix", "routes": {"cart:": "gone"}, "default": "main"}
    keyway = fleet.keyway(config={"threads": 2, "pools": pools, "route": route})
    for client in keyway.text(), keyway.text():
        client.set("user:1:name", "x" * 89)
        client.get_many("user:1:name", "user:1:name", "user:1:name", "user:2", "plain", "(none):1")
        client.command("get cart:1")
    keyway.binary().get(b"a b\n:1")
    prefixes = grouped(keyway.stats("prefixes"))
    assert next(iter(prefixes)) == "user"
    assert set(prefixes) == {"user", "cart", "(none)", r"\x28none)", r"a\x20b\x0a"}
    figures = {"requests": "10", "hits": "6", "misses": "2", "hit_rate": "0.750", "bytes": "812"}
    assert prefixes["user"].items() >= {**figures, "errors": "0"}.items()
    assert prefixes["cart"].items() >= {"requests": "2", "errors": "2", "misses": "0"}.items()
    assert client.command("stats reset") == b"RESET"
    assert keyway.stats("prefixes") == keyway.stats("largest") == {}


def test_busy_prefixes_are_found_among_countless_others(fleet):
    keyway = fleet.keyway("-t", "1", "-D", "/")
    client = keyway.text()
    client.set("often/1", "v")
    for start in range(0, 30_000, 500):
        rounds = (
            (f"once{n}/1", "often/1", "often/2", "seldom/1") for n in range(start, start + 500)
        )
        client.get_many(*itertools.chain(*rounds))
    client.command("incr often/1 1")
    prefixes = grouped(keyway.stats("prefixes"))
    assert list(prefixes)[:2] == ["often", "seldom"] and len(prefixes) == 64
    assert int(prefixes["often"]["requests"]) == pytest.approx(60_000, rel=0.1)
    assert int(prefixes["seldom"]["requests"]) == pytest.approx(30_000, rel=0.15)
    assert float(prefixes["often"]["hit_rate"]) == pytest.approx(0.5, abs=0.06)
    assert prefixes["often"]["errors"] == "1"
    assert keyway.stats("settings")["stat_key_prefix"] == "/"


@pytest.mark.parametrize("route", ["local", "main"])
def test_hot_keys_and_large_values_are_found_on_any_route(fleet, route):
    keyway = fleet.keyway(
        config={"pools": {"main": pool([fleet.memcached()], **NO_TIMEOUT)}, "route": route}
    )
    client, cold = keyway.text(), (f"cold{number}" for number in itertools.count())

    def ranking():
        client.get_many(*["read"] * 600, *itertools.islice(cold, 300))
        client.send("incr written 1 noreply\r\n" * 200)
        return list(client.stats("hotkeys")) == ["read", "written"]

    wait_until(ranking, "both keys and no other, hottest first")
    sizes = {f"value{number}": 2000 + 997 * (number * 7 % 50) for number in range(50)}
    for key, size in sizes.items():
        client.get_many(*["read"] * 200)
        client.set(key, "v" * size)
    keyway.binary().set(HOSTILE_KEY, "v" * 900_000)
    expected = sorted(sizes.items(), key=lambda item: -item[1])[:19]
    shown = [(key, int(size)) for key, size in keyway.stats("largest").items()]
    assert shown == [(HOSTILE_SHOWN.replace(" ", r"\x20"), 900_000), *expected]


@pytest.mark.concurrent
def test_conns_has_memcacheds_form_and_each_clients_traffic(fleet, tmp_path):
    server, path = fleet.memcached(), f"unix:{tmp_path}/socket"
    address = fleet.ports.address()
    config = {
        "threads": 3,
        "listen": [address, path],
        "pools": {"main": pool([server], **NO_TIMEOUT)},
    }
    keyway = fleet.keyway(config=config)
    busy, sending, waiting, asking = (keyway.text() for _ in range(4))
    local = fleet.closing(TextClient(path))
    busy.set("key", "value")
    busy.get_many("key", "absent")
    local.get("key")
    with server.text() as direct:
        theirs = grouped(direct.stats("conns"))
    server.pause()
    sending.send("set key 0 0 5\r\nva")
    waiting.send("get key\r\n")

    def name(client):
        return "tcp:%s:%d" % client.socket.getsockname()

    def states():
        return sorted(
            (each["addr"], each["state"]) for each in grouped(asking.stats("conns")).values()
        )

    expected = [
        (f"tcp:{address}", "conn_listening"),
        (path, "conn_listening"),
        (path, "conn_waiting"),
    ]
    expected += [(name(busy), "conn_waiting"), (name(sending), "conn_nread")]
    expected += [(name(waiting), "conn_parse_cmd"), (name(asking), "conn_parse_cmd")]
    wait_until(lambda: states() == sorted(expected), "each connection, and no other, in its state")
    ours = grouped(asking.stats("conns"))
    for descriptor in ours:
        assert os.readlink(f"/proc/{keyway.pid}/fd/{descriptor}").startswith("socket:")
    by_address = {each["addr"]: each for each in ours.values()}
    assert set().union(*theirs.values()) <= set(by_address[name(busy)])
    traffic = {"requests": "3", "bytes_read": "38", "bytes_written": "35"}
    assert by_address[name(busy)].items() >= {"listen_addr": f"tcp:{address}", **traffic}.items()
    assert by_address[path]["pid"] == str(os.getpid())

    waiting.close()
    busy.close()
    server.resume()
    wait_until(lambda: len(states()) == len(expected) - 2, "closed connections to go")
