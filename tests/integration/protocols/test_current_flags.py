"""The meta flags of memcached after 1.6.18, by every route, and the level that `version` gives.

Debian's memcached is too old for the flags, so a second keyway's store stands in for a current one.
"""

import time

import pytest

from support import other_servers
from support.binary_client import Opcode, Packet
from support.chunks import PIECE, Chunked, noise
from support.fleet import Fleet, pool
from support.outage import wait_for_handover
from support.tables import ENDLESS, PATIENT, route, serve, serve_each
from support.wait import wait_until

LEVEL = b"VERSION 1.6.45"
ROUTES = {
    "store": "local",
    "pool": "a",
    "replicate": route("replicate", ["a", "b"]),
    "trailing": route("replicate", ["a", "b"], wait="min_acks"),
    "warmup": route("warmup", "a", **{"from": "b"}),
    "failover": route("failover", ["a", "b"]),
    "hot": route("hot", "a", threshold=1, ttl_ms=1000),
    "shadow": route("shadow", "a", copy_to="b"),
    "chunk": route("chunk", "a", size_kb=4),
}
# Each command, its value, and the line and value of its answer, from 1.6.45.
STEPS = [
    ("md {} x", None, b"NF", None),
    ("ms {} 2 MA s", "ab", b"NS s2", None),
    ("ms {} 2 MA N500 F7 T9 s", "ab", b"HD s2", None),
    ("ms {} 1 MP N9 s E70 c", "0", b"HD s3 c70", None),
    ("mg {} v f C70", None, b"HD f7", None),
    ("mg {} v f C69", None, b"VA 3 f7", b"0ab"),
    ("md {} x C69", None, b"EX", None),
    ("md {} x F3 E71", None, b"HD", None),
    ("mg {} v f t c", None, b"VA 0 f3 t-1 c71", b""),
    ("ms {} 1 C71 E72 s", "5", b"HD s1", None),
    ("ma {} E73 c v", None, b"VA 1 c73", b"6"),
    ("md {} x", None, b"HD", None),
    ("mg {} v f", None, b"VA 0 f0", b""),
    ("ms {} 3", "old", b"HD", None),
    ("md {} I x E74", None, b"HD", None),
    ("mg {} v c", None, b"VA 0 c74 X W", b""),
    ("md {} E1", None, b"HD", None),
    ("mg {} N500 E75 c v", None, b"VA 0 c75 W", b""),
]
TOO_NEW = [
    ("ms k 1 E5", "x", b"flag E"),
    ("ma k E5", None, b"flag E"),
    ("md k I E5", None, b"flag E"),
    ("md k x", None, b"flag x"),
    ("md k I x", None, b"flag x"),
    ("ms k 1 MA N60", "x", b"flag N"),
    ("ms k 1 MP s", "x", b"flag s"),
]


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    """A listener for each of ROUTES and for `null`, and the two servers."""
    with Fleet(tmp_path_factory.mktemp("current")) as fleet:
        servers = {"a": fleet.keyway(), "b": fleet.keyway()}
        roots = {**ROUTES, "null": route("null")}
        yield {**serve_each(fleet, roots, servers), **servers}


def item(client, key):
    """Without taking a recache token."""
    found = client.gets(key)
    return found and (found.value, found.flags)


@pytest.mark.parametrize("name", ROUTES)
def test_every_route_gives_the_flags_their_meaning(current, name):
    client, first, second = (current[each].text() for each in (name, "a", "b"))
    for command, value, line, data in STEPS:
        reply = client.meta(command.format(name), value)
        assert (reply.line, reply.value) == (line, data), command
        if name in ("replicate", "trailing", "shadow"):
            wait_until(lambda: item(second, name) == item(first, name), f"a copy after {command}")


@pytest.mark.parametrize("name", ["replicate", "warmup"])
def test_an_item_that_only_the_second_place_has_is_not_made_anew(current, name):
    client, second = current[name].text(), current["b"].text()
    for key in "appended", "emptied":
        assert second.set(name + key, "old", flags=5) == b"STORED"
    assert client.meta(f"ms {name}appended 1 MA N500 s", "!").line == b"HD s4"
    assert client.meta(f"md {name}emptied x").line == b"HD"
    assert item(client, name + "appended") == (b"old!", 5)
    assert item(client, name + "emptied") == (b"", 0)
    assert item(second, name + "emptied") == ((b"", 0) if name == "replicate" else None)


def test_a_tombstone_that_keyway_has_read_keeps_its_cas_and_offers_its_token(current):
    second = current["b"].text()
    assert second.set("looked", "old") == b"STORED"
    assert second.meta("md looked I x E5").line == b"HD"
    deletes = current["b"].stat("delete_hits")
    assert current["warmup"].text().get("looked") == b""
    wait_until(lambda: current["b"].stat("delete_hits") > deletes, "the token's return")
    assert second.meta("mg looked c").line == b"HD c5 X W"


def test_a_hot_copy_answers_a_conditional_read(current):
    client = current["hot"].text()
    assert client.meta("ms warm 1 E5", "x").line == b"HD"
    hits = current["hot"].stat("hot_hits")

    def both_come_from_the_copy():
        assert [client.meta(f"mg warm v C{cas}").value for cas in (5, 6)] == [None, b"x"]
        return current["hot"].stat("hot_hits") >= hits + 4

    wait_until(both_come_from_the_copy)


def test_null_takes_an_append_that_creates(current):
    client = current["null"].text()
    assert client.meta("ms k 2 MA N9 s", "ab").line == b"HD s2"
    assert client.meta("md k x").line == b"NF"


def test_the_value_of_a_refused_store_is_not_run(current):
    client = current["store"].text()
    assert client.set("kept", "1") == b"STORED"
    for line in f"set {'k' * 251} 0 0 11", "set k x 0 11", f"ms {'k' * 251} 11":
        assert client.meta(line, "delete kept").code == b"CLIENT_ERROR"
        assert client.get("kept") == b"1"


def test_a_stand_in_that_is_emptied_still_expires(fleet):
    away, stand_in = fleet.keyway(), fleet.keyway()
    relay = fleet.relay(away)
    relay.refuse()
    root = route("failover", ["a", "b"], max_ttl_s=100)
    client = serve(fleet, root, {"a": relay, "b": stand_in}).text()
    wait_for_handover(client, "k")
    assert client.set("k", "old") == b"STORED"
    assert client.meta("md k x").line == b"HD"
    emptied = client.meta("mg k t s").flags
    assert 0 < int(emptied["t"]) <= 100 and emptied["s"] == b"0"


def test_an_old_server_runs_nothing_with_another_meaning(fleet, pool_protocol):
    keyway = fleet.router([fleet.memcached()], protocol=pool_protocol, **PATIENT)
    client = keyway.text()
    assert client.meta("ms k 2 s", "10").line == b"HD s2"
    token = client.gets("k").cas
    for command, value, cause in TOO_NEW:
        line = client.meta(command, value).line
        assert line.startswith(b"SERVER_ERROR") and cause in line and b"1.6.2" in line, command
    assert client.meta(f"mg k v s C{token}").line == b"HD s2"
    assert client.meta(f"mg k v E5 C{token + 1}").value == b"10"


def test_chunks_have_the_size_of_the_whole_and_go_with_the_value(fleet):
    chunked = Chunked(fleet)
    client, value = chunked.keyway().text(), noise(3 * PIECE)
    size = len(value)
    assert client.meta(f"ms k {size} s", value).line == b"HD s%d" % size
    assert client.meta("ms k 1 MA s", "!").line == b"HD s%d" % (size + 1)
    assert client.meta(f"ms new {size} MP N500 s", value).line == b"HD s%d" % size
    assert client.get("new") == value
    assert client.meta("md k x").line == client.meta("md new x").line == b"HD"
    assert client.get("k") == client.get("new") == b""
    chunked.wait_for_pieces(0)


def test_a_tombstone_under_chunk_leaves_no_pieces(current):
    client, server = current["chunk"].text(), current["a"]
    assert client.set("tomb", noise(3 * PIECE)) == b"STORED"
    pieces = server.stat("delete_hits")
    assert client.meta("md tomb I x").line == b"HD"
    assert server.stat("delete_hits") - pieces >= 1 + 3
    assert client.meta("mg tomb v").line == b"VA 0 X W"


def test_version_is_that_of_a_listeners_oldest_server(fleet):
    servers = {
        "new": fleet.keyway(),
        "debian": fleet.memcached(),
        "old": other_servers.old_memcached(fleet, "1.4.15"),
    }
    roots = {
        "1.6.45": route("shadow", route("failover", ["new", "local"]), copy_to="old"),
        "1.6.18": route("replicate", ["new", "debian"]),
        "1.4.15": route("failover", ["debian", "old"]),
    }
    listeners = serve_each(fleet, roots, servers, threads=2)
    for level, listener in reversed(listeners.items()):
        client = listener.text()
        wait_until(lambda: client.command("version") == b"VERSION " + level.encode())
        assert listener.binary().call(Packet(Opcode.VERSION)).value == level.encode()
        assert listener.stats()["version"] == level


def test_version_passes_through_a_second_keyway(fleet, pool_protocol):
    inner = fleet.router([fleet.memcached()], **PATIENT)
    wait_until(lambda: inner.text().command("version") == b"VERSION 1.6.18")
    outer = fleet.router([inner], protocol=pool_protocol, **PATIENT).text()
    wait_until(lambda: outer.command("version") == b"VERSION 1.6.18")


def test_version_does_without_servers_that_give_none(fleet):
    frozen, dead = fleet.memcacheds(2)
    frozen.pause()
    dead.kill()
    servers = [frozen, dead, other_servers.twemproxy_0_4(fleet)]
    config = {"pools": {"main": pool(servers, protocol="text", **ENDLESS)}}
    client = fleet.keyway(config=config).text()
    assert client.command("version") == LEVEL
    began = time.monotonic()
    assert [client.command("version") for _ in range(40)] == [LEVEL] * 40
    assert time.monotonic() - began < 40 * 0.25, "only the first may wait"
    frozen.resume()
    wait_until(lambda: client.command("version") == b"VERSION 1.6.18")


def test_version_follows_an_upgrade(fleet):
    server = fleet.memcached()
    client = fleet.router([server], **PATIENT).text()
    assert client.set("k", "1") == b"STORED"
    assert client.command("version") == b"VERSION 1.6.18"
    server.kill()
    host, port = server.address.split(":")
    fleet.keyway("-l", host, "-p", port, address=server.address)
    wait_until(lambda: client.command("version") == LEVEL)
    wait_until(lambda: client.meta("ms k 1 E5 c", "x").line == b"HD c5")
