"""Servers of every age and with unusual settings, and routers in a server's place."""

import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import other_servers
from support.binary_client import Opcode, Packet, Status, set_packet
from support.cache import CLIENT_PROTOCOLS, cache
from support.mock_server import pretending
from support.outage import FAILED, NO_TIMEOUT, read, set_all
from support.text_client import ErrorReply, TextClient, store_command
from support.twemproxy import start_twemproxy
from support.wait import wait_until

COMMAND_AS_VALUE = b"delete bystander"
OLD = ["1.4.15", "1.5.22", "1.6.9"]


def direct_to(fleet, mock):
    return fleet.closing(TextClient(mock.backend))


@pytest.mark.parametrize("version", OLD)
@pytest.mark.parametrize("protocol", CLIENT_PROTOCOLS)
def test_an_old_server_is_spoken_to_in_text(fleet, version, protocol):
    server = other_servers.old_memcached(fleet, version)
    direct = direct_to(fleet, server)
    direct.set("bystander", "safe")
    keyway = fleet.router([server], **NO_TIMEOUT)
    client = cache(keyway, protocol)
    assert client.set("k", COMMAND_AS_VALUE) == "ok"
    assert client.get("k") == COMMAND_AS_VALUE
    assert client.store("add", "k", b"x") == "not_stored"
    assert client.store("cas", "k", b"1", cas=client.token("k")) == "ok"
    assert client.count("k", 4) == 5
    assert client.delete("k") == "ok"
    assert direct.get("bystander") == b"safe"
    assert b"needs a meta pool" in keyway.text().command("mg k t")
    keyway.wait_for_log(f"(version {version}) lacks the meta commands")
    assert keyway.log.count("speaking text to it") == 1


@pytest.mark.parametrize("version", OLD)
def test_an_old_server_of_a_meta_pool_is_refused_with_advice(fleet, version):
    server = other_servers.old_memcached(fleet, version)
    direct = direct_to(fleet, server)
    direct.set("bystander", "safe")
    direct.set("k", "old")
    keyway = fleet.router([server], protocol="meta", **NO_TIMEOUT)
    client = keyway.text()
    assert client.set("k", COMMAND_AS_VALUE).endswith(b"set the pool's protocol to text")
    assert client.get("k") is None
    assert direct.get("bystander") == b"safe"
    keyway.wait_for_log("upgrade it, or set the pool's protocol to text")


def test_a_server_with_a_high_version_and_no_meta_commands_is_spoken_to_in_text(fleet):
    mock = fleet.mock(pretending("mn", b"ERROR\r\n"))
    assert fleet.router([mock], **NO_TIMEOUT).text().set("k", "v") == b"STORED"
    assert "ms" not in [request.verb for request in mock.requests]


def test_each_connection_learns_anew_what_the_server_is(fleet):
    current, old = fleet.memcached(), other_servers.old_memcached(fleet, "1.6.9")
    direct = direct_to(fleet, old)
    direct.set("bystander", "safe")
    relay = fleet.relay(current)
    client = fleet.router([relay], health={"probe_ms": 10}, **NO_TIMEOUT).text()
    for server, tells_ttl in (current, True), (old, False), (current, True):
        relay.refuse()
        relay.target = server.address
        relay.restore()
        wait_until(lambda: client.set("k", COMMAND_AS_VALUE) == b"STORED", "a set to succeed")
        assert (client.command("mg k t") == b"HD t-1") == tells_ttl
    assert direct.get("bystander") == b"safe"


@pytest.mark.parametrize("settings", [{}, {"protocol": "text"}], ids=["default", "text"])
def test_a_counter_creates_itself_in_order_on_an_old_server(fleet, settings):
    server = other_servers.old_memcached(fleet, "1.5.22")
    client = fleet.router([server], **settings, **NO_TIMEOUT).binary()
    for key in b"cold", b"warm":
        count = Packet(Opcode.INCREMENT, key, extras=struct.pack(">QQI", 1, 10, 0))
        get = Packet(Opcode.GET, key)
        client.send_packets(count, get, count, count, set_packet(key, "50"), count)
        values = [client.read_packet().value for _ in range(6)]
        assert values[1] == b"10"
        assert [int.from_bytes(values[each], "big") for each in (0, 2, 3, 5)] == [10, 11, 12, 51]


def test_the_key_noreply_can_be_deleted_in_step(fleet):
    server = other_servers.memcached_1_6_40(fleet)
    client = fleet.router([server], protocol="text", timeout_ms=5000).text()
    client.set("noreply", "v")
    client.set("other", "v")
    client.send(b"delete noreply\r\ndelete absent\r\ndelete other\r\ndelete noreply\r\n")
    answers = [client.read_line() for _ in range(4)]
    assert answers == [b"DELETED", b"NOT_FOUND", b"DELETED", b"NOT_FOUND"]
    assert direct_to(fleet, server).get("noreply") is None


@pytest.mark.parametrize("protocol", ["meta", "text"])
def test_a_proxy_that_swallows_the_key_noreply_stays_in_step(fleet, protocol):
    server = other_servers.memcached_proxy(fleet)
    client = fleet.router([server], protocol=protocol, timeout_ms=5000).text()
    assert client.get("noreply") is None
    assert client.set("k", "v") == b"STORED"


@pytest.mark.parametrize("protocol", ["meta", "text"])
def test_a_server_that_runs_out_of_buffers_gives_nobody_a_wrong_answer(fleet, protocol):
    server = fleet.memcached("-t", "4", "-o", "read_buf_mem_limit=1")
    keys = [b"key%d" % number for number in range(250)]
    direct = server.text()
    for key in [*keys, b"lock"]:
        direct.set(key, key)
    keyway = fleet.router([server], protocol=protocol, **NO_TIMEOUT)
    client = keyway.text()
    # A client's window opens with the replies that it gets.
    assert [client.get(key) for key in keys] == keys
    adds = []
    for _ in range(5):
        client.send(
            store_command("add", "lock", "thief")
            + b"get %s\r\n" % b" ".join(keys)
            + store_command("set", "other", "v")
        )
        adds.append(client.read_line())
        assert [item.value for item in client.read_items()] == keys
        adds.append(client.read_line())
    assert set(adds[2:][::2]) == {b"NOT_STORED"} and set(adds[2:][1::2]) == {b"STORED"}
    if protocol == "meta":
        assert adds[:2] == [b"NOT_STORED", b"STORED"]
    else:
        assert adds[0].startswith(b"SERVER_ERROR ")
        assert keyway.stat("merging_paused") == 1
    assert direct.get("lock") == b"lock"


@pytest.mark.parametrize("protocol", ["meta", "text"])
def test_clients_that_succeed_direct_are_not_failed_by_merging(fleet, protocol):
    server = fleet.memcached("-t", "4", "-o", "read_buf_mem_limit=1")
    keys = [b"key%d" % number for number in range(30)]
    direct = server.text()
    for key in keys:
        direct.set(key, key)
    relay = fleet.relay(server, delay=0.002)
    keyway = fleet.router([relay], protocol=protocol, **NO_TIMEOUT)
    clients = [keyway.text() for _ in range(40)]
    for _ in range(5):
        keyway.pause()
        for client in clients:
            client.send(b"get %s\r\n" % b" ".join(keys))
        keyway.resume()
        assert all([item.value for item in each.read_items()] == keys for each in clients)
    assert keyway.stat("merging_paused") == 1


@pytest.mark.parametrize("protocol", CLIENT_PROTOCOLS)
def test_no_cas_succeeds_on_a_server_without_cas(fleet, pool_protocol, protocol):
    server = fleet.memcached("-C")
    keyway = fleet.router([server], protocol=pool_protocol, **NO_TIMEOUT)
    client = cache(keyway, protocol)
    client.set("k", b"kept")
    assert client.store("cas", "k", b"lost", cas=12345) == "exists"
    assert client.store("cas", "absent", b"lost", cas=12345) == "not_found"
    assert keyway.text().store("cas", "k", "lost", cas=0) == b"EXISTS"
    assert (client.get("k"), client.get("absent")) == (b"kept", None)


@pytest.mark.parametrize("verb", ["add", "replace", "append", "prepend"])
@pytest.mark.parametrize("protocol", ["text", "binary"])
def test_a_store_that_is_too_large_spares_the_old_value(fleet, pool_protocol, protocol, verb):
    server = fleet.memcached("-I", "512k")
    keyway = fleet.router([server], protocol=pool_protocol, **NO_TIMEOUT)
    client = cache(keyway, protocol)
    client.set("lock", b"held")
    for size in 512 * 1024 - 40, 600_000:
        with pytest.raises(ErrorReply, match="(?i)too large"):
            client.store(verb, "lock", bytes(size))
        assert client.get("lock") == b"held"


def test_a_binary_add_that_fits_gets_its_cas(fleet):
    server = fleet.memcached("-I", "512k")
    client = fleet.router([server], **NO_TIMEOUT).binary()
    added = client.call(Packet(Opcode.ADD, b"k", bytes(500_000), bytes(8)))
    assert added.cas == server.text().gets("k").cas


def test_a_binary_add_to_a_full_server_spares_the_old_value(fleet):
    server = fleet.memcached("-m", "2", "-M")
    direct = server.text()
    direct.set("lock", "held")
    value = bytes(50_000)
    assert any(direct.set(f"fill{each}", value) != b"STORED" for each in range(200))
    client = fleet.router([server], **NO_TIMEOUT).binary()
    assert client.call(Packet(Opcode.ADD, b"lock", value, bytes(8))).status == Status.OUT_OF_MEMORY
    assert direct.get("lock") == b"held"


@pytest.mark.parametrize("protocol", ["meta", "text"])
def test_a_proxys_error_for_one_key_fails_no_other(fleet, protocol):
    server = other_servers.memcached_proxy(fleet)
    good = ["a", "b", "c"]
    assert set_all(direct_to(fleet, server), good, "v") == {b"STORED"}
    keyway = fleet.router([server], protocol=protocol, **NO_TIMEOUT)

    def work(key):
        client = keyway.text()
        return {read(client, key) for _ in range(100)}

    found = keyway.text().get_many("a", "bad1", "b", "absent", "bad2", "c")
    assert [item.key for item in found] == [b"a", b"b", b"c"]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(work, [*good, "bad"])) == [{b"v"}] * 3 + [{FAILED}]


def test_a_proxys_error_costs_no_write_on_a_meta_pool(fleet):
    client = fleet.router([other_servers.memcached_proxy(fleet)], **NO_TIMEOUT).text()
    client.set("n", "0")
    client.send(b"get bad n\r\nincr n 1\r\n")
    assert [item.key for item in client.read_items()] == [b"n"]
    assert client.read_line() == b"1"


def twemproxy_before(fleet, servers):
    address = fleet.ports.address()
    members = "".join(f"    - {each.address}:1\n" for each in servers)
    return start_twemproxy(fleet, f"main:\n  listen: {address}\n  servers:\n{members}", address)


def test_twemproxys_dead_server_fails_only_its_own_keys(fleet):
    servers = fleet.memcacheds(2)
    client = fleet.router([twemproxy_before(fleet, servers)], protocol="text", **NO_TIMEOUT).text()
    keys = [f"{number}-key" for number in range(60)]
    assert set_all(client, [*keys, "noreply"], "v") == {b"STORED"}
    assert (client.delete("noreply"), client.get("noreply")) == (b"DELETED", None)
    alive = [item.key for item in servers[1].text().get_many(*keys)]
    servers[0].kill()
    assert 0 < len(alive) < len(keys)
    assert [item.key for item in client.get_many(*keys)] == alive


def test_twemproxy_0_4_comes_back_from_an_outage(fleet):
    relay = fleet.relay(other_servers.twemproxy_0_4(fleet))
    keyway = fleet.router([relay], protocol="text", health={"probe_ms": 10}, **NO_TIMEOUT)
    client = keyway.text()
    assert client.set("k", "v") == b"STORED"
    for _ in range(2):
        relay.refuse()
        wait_until(lambda: client.command("get k").endswith(b" is down"), "the outage")
        relay.restore()
        wait_until(lambda: read(client, "k") == b"v", "the router's return")


def test_twemproxy_0_4_in_a_default_pool_is_refused_with_advice(fleet):
    client = fleet.router([other_servers.twemproxy_0_4(fleet)], **NO_TIMEOUT).text()
    assert client.set("k", "v").endswith(b"set the pool's protocol to text")


def test_a_delete_with_a_token_works_where_the_server_cannot_compare_one(fleet):
    client = fleet.router([other_servers.memcached_1_6_12(fleet)]).text()
    token = int(client.meta("ms key 1 c", "v").flags["c"])
    assert client.meta(f"md key C{token + 1}").line == b"EX"
    assert client.get("key") == b"v"
    assert client.meta(f"md key C{token}").line == b"HD"
    assert client.get("key") is None
    assert client.meta(f"md key C{token}").line == b"NF"
