"""Healthy pools of real servers, in each upstream protocol."""

import random

import pytest

from support.binary_client import Opcode, Packet, Status
from support.fleet import pool
from support.text_client import store_command
from support.wait import wait_until

KEYS = [b"key:%d" % number for number in range(300)]


@pytest.fixture
def servers(fleet):
    return fleet.memcacheds(3)


@pytest.fixture
def keyway(fleet, servers, pool_protocol):
    return fleet.router(servers, protocol=pool_protocol, timeout_ms=10_000)


def value_of(key):
    return b"value of " + key


def store_all(client, keys):
    client.send(b"".join(store_command("set", key, value_of(key), len(key)) for key in keys))
    assert [client.read_line() for _ in keys] == [b"STORED"] * len(keys)


def test_each_key_lives_on_one_server(keyway, servers):
    store_all(keyway.text(), KEYS)
    held = [[item.key for item in server.text().get_many(*KEYS)] for server in servers]
    assert sorted(sum(held, [])) == sorted(KEYS)
    assert min(map(len, held)) > 60


@pytest.mark.parametrize("verb", ["get", "gets", "gat 100", "gats 100"])
def test_a_multi_key_get_is_merged_in_request_order(keyway, verb):
    client = keyway.text()
    present = set(KEYS[::2])
    store_all(client, present)
    # memcached itself takes a line of over 1,024 bytes in pieces only from get and gets.
    asked = random.Random(1).choices(KEYS, k=1000 if verb.startswith("get") else 100)
    items = client.get_many(*asked, verb=verb)
    expected = [(key, value_of(key), len(key)) for key in asked if key in present]
    assert [(item.key, item.value, item.flags) for item in items] == expected
    assert {item.cas is not None for item in items} == {verb.startswith(("gets", "gats"))}


def test_quiet_binary_gets_are_merged_in_request_order(keyway):
    store_all(keyway.text(), KEYS[::2])
    client = keyway.binary()
    gets = (Packet(Opcode.GETKQ, key, opaque=number) for number, key in enumerate(KEYS))
    client.send_packets(*gets, Packet(Opcode.NOOP))
    for number, key in list(enumerate(KEYS))[::2]:
        reply = client.read_packet()
        assert (reply.opaque, reply.key, reply.value) == (number, key, value_of(key))
    assert client.read_packet().opcode == Opcode.NOOP


def test_replies_keep_their_order_behind_a_slow_server(fleet, servers, pool_protocol):
    relay = fleet.relay(servers[0])
    client = fleet.router([relay, *servers[1:]], protocol=pool_protocol, timeout_ms=10_000).text()
    keys = KEYS[:20]
    store_all(client, keys)
    relay.hold_replies()
    client.send(b"".join(b"get %s\r\n" % key for key in keys))
    wait_until(lambda: all(server.stat("cmd_get") for server in servers), "the reads to arrive")
    relay.restore()
    assert [client.read_items()[0].value for _ in keys] == list(map(value_of, keys))


@pytest.mark.parametrize("connections", [1, 3])
def test_pipelined_commands_on_one_key_run_in_order(fleet, servers, pool_protocol, connections):
    keyway = fleet.router(
        servers, protocol=pool_protocol, connections=connections, timeout_ms=10_000
    )
    requests = replies = b""
    for number in range(200):
        key, value = KEYS[number % 7], b"%03d" % number
        requests += b"get %s\r\n" % key + store_command("set", key, value)
        requests += b"get %s\r\ndelete %s\r\n" % (key, key)
        replies += b"END\r\nSTORED\r\nVALUE %s 0 3\r\n%s\r\nEND\r\nDELETED\r\n" % (key, value)
    client = keyway.text()
    client.send(requests + b"quit\r\n")
    assert client.read_to_end() == replies


def test_large_values_pass_unchanged(keyway):
    sizes = [0, 1, 2047, 2048, 16_384, 65_537, 1_000_000]
    values = {f"size{size}": random.Random(size).randbytes(size) for size in sizes}
    text, binary = keyway.text(), keyway.binary()
    for key, value in values.items():
        assert binary.set(key, value).status == Status.OK
    assert [item.value for item in text.get_many(*values)] == list(values.values())


def test_a_cas_token_is_the_servers_own(fleet, pool_protocol):
    server = fleet.memcached()
    client = fleet.router([server], protocol=pool_protocol).text()
    client.set("key", "old")
    token = client.gets("key").cas
    assert token == server.text().gets("key").cas
    assert client.store("cas", "key", "new", cas=token) == b"STORED"
    assert client.store("cas", "key", "newer", cas=token) == b"EXISTS"


def test_a_binary_key_never_becomes_a_command(fleet, pool_protocol):
    server = fleet.memcached()
    server.text().set("bystander", "safe")
    client = fleet.router([server], protocol=pool_protocol).binary()
    key = b"a b\r\nflush_all\r\n\0"
    stored, found = client.set(key, "value"), client.get(key)
    if pool_protocol == "text":
        assert Status.OK not in (stored.status, found.status)
    else:
        assert found.value == server.binary().get(key).value == b"value"
    assert server.text().get("bystander") == b"safe"


@pytest.mark.parametrize("front", ["text", "meta", "binary"])
@pytest.mark.parametrize("size", [1_500_000, 3_000_000], ids=["server_refuses", "keyway_refuses"])
def test_an_oversized_set_removes_the_old_value(fleet, pool_protocol, front, size):
    server = fleet.memcached()
    pools = {"main": pool([server], protocol=pool_protocol, timeout_ms=10_000)}
    keyway = fleet.keyway(config={"pools": pools, "limits": {"max_value_bytes": 2_000_000}})
    assert keyway.text().set("key", "old") == b"STORED"
    refusal, value = b"SERVER_ERROR object too large for cache", b"x" * size
    if front == "binary":
        client = keyway.binary()
        assert client.set("key", value).status == Status.TOO_LARGE
        assert client.get("key").status == Status.NOT_FOUND
    else:
        client = keyway.text()
        if front == "meta":
            assert client.meta(f"ms key {size}", value).line == refusal
        else:
            assert client.set("key", value) == refusal
        assert client.get("key") is None
    assert server.text().get("key") is None


def test_flush_all_reaches_every_server(keyway, servers):
    client = keyway.text()
    store_all(client, KEYS)
    assert client.command("flush_all") == b"OK"
    assert [server.stat("cmd_flush") for server in servers] == [1, 1, 1]
    assert client.get_many(*KEYS) == []


def test_version_is_the_servers(keyway):
    wait_until(lambda: keyway.text().command("version") == b"VERSION 1.6.18")
    assert keyway.binary().call(Packet(Opcode.VERSION)).value == b"1.6.18"


def test_stats_count_the_traffic(keyway):
    client = keyway.text()
    store_all(client, KEYS[:10])
    client.get_many(*KEYS[:25])
    wait_until(lambda: client.command("version") == b"VERSION 1.6.18")
    stats = client.stats()
    names = "pid", "cmd_set", "cmd_get", "get_hits", "get_misses"
    assert [int(stats[name]) for name in names] == [keyway.pid, 10, 25, 10, 15]
    assert stats["version"] == "1.6.18" and stats["keyway_version"]

    binary = keyway.binary()
    binary.send_packets(Packet(Opcode.STAT))
    assert list(iter(lambda: binary.read_packet().key.decode(), "")) == list(stats)
