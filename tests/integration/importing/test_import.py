"""Imports of mcrouter's handles serve traffic as the originals describe."""

import json
import time
from dataclasses import replace

import pytest

from support.binary_client import Opcode, Packet, Status, set_packet
from support.cache import ttl_of
from support.certificates import Authority
from support.imports import PLACEMENT, imported, keys_on, on_real_servers
from support.memcached import tls_flags
from support.text_client import ErrorReply
from support.wait import wait_until


@pytest.fixture
def mcrouter(fleet):
    text, servers = on_real_servers(fleet, "mcrouter.json")
    return fleet.keyway(config=imported(fleet.directory, "mcrouter", text)).text(), servers


def test_mcrouter_sharded(mcrouter):
    client, servers = mcrouter
    header, *rows = (line.split("\t") for line in (PLACEMENT / "ch3.tsv").read_text().splitlines())
    owners = {row[0] + tail: int(row[header.index("3")]) for row in rows for tail in ("", "|#|x")}
    owners = {key: owner for key, owner in owners.items() if len(key.encode()) <= 250}
    assert {client.set(key, "v") for key in owners} == {b"STORED"}
    for index, server in enumerate(servers):
        assert keys_on(server, owners) == [key for key in owners if owners[key] == index]


def test_no_server_of_an_mcrouter_pool_stands_in_for_another(tmp_path):
    pools = {
        "many": {"servers": ["a.example:1", "b.example:1"]},
        "one": {"servers": ["c.example:1"]},
    }
    route = {"type": "FailoverRoute", "children": ["PoolRoute|one", "PoolRoute|many"]}
    config = imported(tmp_path, "mcrouter", json.dumps({"pools": pools, "route": route}))
    policies = {name: each.get("on_failure") for name, each in config["pools"].items()}
    assert policies == {"many": "error", "one": None}


def test_mcrouter_replicated(mcrouter):
    client, servers = mcrouter
    first, second = (server.text() for server in servers[3:5])
    assert client.set("copy:a", "1") == client.set("copy:b", "2") == b"STORED"
    assert (first.get("copy:a"), second.get("copy:a")) == (b"1", b"1")
    assert client.delete("copy:a") == b"DELETED"
    assert (first.get("copy:a"), second.get("copy:a")) == (None, None)
    servers[3].kill()
    assert client.get("copy:b") == b"2"


def test_mcrouter_failover(mcrouter):
    client, servers = mcrouter
    assert client.set("fail:a", "1") == b"STORED"
    assert [keys_on(server, ["fail:a"]) for server in servers[5:]] == [["fail:a"], []]
    servers[5].kill()

    def is_stored():
        assert client.set("fail:b", "2") == b"STORED"
        return client.get("fail:b") == b"2"

    wait_until(is_stored, "the second server to stand in")
    assert 0 < int(client.meta("mg fail:b t").flags["t"]) <= 30


def test_mcrouter_warm_up_and_longest_prefix(mcrouter):
    client, servers = mcrouter
    cold, warm = (server.text() for server in servers[5:])
    assert warm.set("warm:a", "kept") == b"STORED"
    assert client.get("warm:a") == b"kept"
    wait_until(lambda: cold.get("warm:a") == b"kept")
    assert client.set("warm:b", "new") == b"STORED"
    assert (cold.get("warm:b"), warm.get("warm:b")) == (b"new", None)
    with pytest.raises(ErrorReply, match="not here"):
        client.get("warm:nothing")


def serve_import(fleet, route, share=True, **pools):
    """A keyway that runs the import of `route` over these lists of servers."""
    pools = {
        name: {"servers": [each.address for each in servers], "server_timeout": 60_000}
        for name, servers in pools.items()
    }
    original = json.dumps({"pools": pools, "route": route})
    config = imported(fleet.directory, "mcrouter", original)
    return fleet.keyway(config=config | {"threads": 1, "journal": {"share": share}})


def by_command(default, **policies):
    return {
        "type": "OperationSelectorRoute",
        "default_policy": default,
        "operation_policies": policies,
    }


def warm_up(**settings):
    return {"type": "WarmUpRoute", "cold": "PoolRoute|cold", "warm": "PoolRoute|warm", **settings}


def near_cache(fleet, cold, warm, exptime):
    route = by_command("PoolRoute|warm", get=warm_up(exptime=exptime))
    return serve_import(fleet, route, cold=[cold], warm=[warm])


def test_a_near_cache_serves_an_old_value_for_at_most_its_exptime(fleet):
    near, shared = fleet.memcacheds(2)
    keyway = near_cache(fleet, near, shared, 2)
    client, other, copies = keyway.text(), shared.text(), near.text()
    assert client.set("k", "old") == b"STORED" and other.get("k") == b"old"

    def copy():
        assert client.get("k") == b"old"
        return copies.meta("mg k t").flags.get("t")

    assert int(wait_until(copy)) <= 2
    assert other.set("k", "new") == b"STORED"
    wait_until(lambda: client.get("k") == b"new")


def test_a_near_cache_reads_its_own_writes_and_never_prolongs_a_copy(fleet):
    near, shared = fleet.memcacheds(2)
    keyway = near_cache(fleet, near, shared, 600)
    client, other, copies = keyway.text(), shared.text(), near.text()
    assert client.set("k", "1", flags=7) == b"STORED" and copies.get("k") is None
    assert client.get("k") == b"1" and copies.gets("k").flags == 7
    assert 0 < ttl_of(near, "k") < 600
    assert other.set("k", "2") == b"STORED"
    assert client.get("k") == client.meta("mg k v").value == b"1"
    item = client.gets("k")
    assert item.value == b"2"
    assert client.store("cas", "k", "3", cas=item.cas) == b"STORED" and client.get("k") == b"3"
    assert client.command("incr k 1") == b"4" == client.get("k")
    assert client.meta("mg k v T9000").value == b"4" and copies.get("k") is None
    assert ttl_of(shared, "k") > 8000
    assert client.get("k") == b"4" and ttl_of(near, "k") < 600
    assert client.delete("k") == b"DELETED" and client.get("k") is None
    assert client.set("brief", "v", ttl=100) == b"STORED" and client.get("brief") == b"v"
    assert ttl_of(near, "brief") < 100

    binary = keyway.binary()
    for key, meanwhile, status in ((b"same", b"a", Status.OK), (b"changed", b"b", Status.EXISTS)):
        assert client.set(key, "a") == b"STORED" and client.get(key) == b"a"
        token = binary.call(Packet(Opcode.GET, key=key)).cas
        assert token == copies.gets(key).cas
        assert other.set(key, meanwhile) == b"STORED"
        assert binary.call(replace(set_packet(key, b"c"), cas=token)).status == status
        assert client.get(key) == (b"c" if status == Status.OK else b"b")

    near.kill()
    assert client.set("k", "5") == b"STORED" and client.get("k") == b"5"


@pytest.mark.parametrize("slow, writes", [("cold", "warm"), ("warm", "warm"), ("cold", "cold")])
def test_a_copy_that_was_slow_on_its_way_does_not_outlive_the_exptime(fleet, slow, writes):
    servers = {"cold": fleet.memcached(), "warm": fleet.memcached()}
    pools = {name: [each] for name, each in servers.items()}
    pools[slow] = [relay := fleet.relay(servers[slow])]
    pools["warm"] = [gate := relay if slow == "warm" else fleet.relay(servers["warm"])]
    route = by_command(f"PoolRoute|{writes}", get=warm_up(exptime=600))
    # Without sharing, the copy is the next thing that the cold server is sent.
    client = serve_import(fleet, route, share=False, **pools).text()
    assert client.get("other") is None
    assert servers["warm"].text().set("k", "v") == b"STORED"
    gate.hold_replies()
    hits = servers["warm"].stat("get_hits")
    client.send(b"get k\r\n")
    wait_until(lambda: servers["warm"].stat("get_hits") > hits)
    if slow == "cold":
        relay.hold()
        gate.restore()
    time.sleep(1.3)
    relay.restore()
    assert [item.value for item in client.read_items()] == [b"v"]
    copies = servers["cold"].text()
    if slow == "cold":
        wait_until(lambda: copies.get("k") is None)
    else:
        assert ttl_of(servers["cold"], "k") <= 598


def test_an_l1_keeps_copies_for_its_exptime_and_reads_l2_when_it_is_down(fleet):
    first, second = fleet.memcacheds(2)
    route = {"type": "L1L2CacheRoute", "l1": "PoolRoute|a", "l2": "PoolRoute|b"}
    client = serve_import(fleet, route | {"upgradingL1Exptime": 50}, a=[first], b=[second]).text()
    assert second.text().set("k", "v") == b"STORED" and client.get("k") == b"v"
    assert 0 < ttl_of(first, "k") < 50
    assert client.set("own", "v", ttl=900) == b"STORED" and ttl_of(first, "own") > 800
    first.kill()
    assert client.get("k") == b"v"


def test_a_miss_failover_copies_nothing(fleet):
    servers = fleet.memcacheds(2)
    first, second = (each.text() for each in servers)
    reader = "MissFailoverRoute|Pool|a"
    for route in (by_command("AllSyncRoute|Pool|a", get=reader), reader):
        client = serve_import(fleet, route, a=servers).text()
        assert second.set("k", "v") == b"STORED"
        assert client.get("k") == client.meta("mg k v").value == b"v" and first.get("k") is None
    assert [item.value for item in client.get_many("k", verb="gat 500")] == [b"v"]
    assert "W" not in client.meta("mg k N30").flags and first.get("k") is None
    assert client.set("k", "new") == b"STORED"
    assert (first.get("k"), second.get("k")) == (b"new", b"v")
    assert client.delete("k") == b"DELETED" and client.get("k") is None
    assert second.set("k", "v") == b"STORED"
    servers[0].kill()
    assert client.get("k") == b"v"


@pytest.mark.parametrize(
    "route",
    [
        warm_up(),
        by_command("PoolRoute|warm", get=warm_up(exptime=600)),
        {"type": "MissFailoverRoute", "children": ["PoolRoute|cold", "PoolRoute|warm"]},
    ],
    ids=["warm-up", "near cache", "miss failover"],
)
def test_pools_that_share_servers(fleet, route):
    servers = fleet.memcacheds(3)
    old = serve_import(fleet, "PoolRoute|warm", warm=servers[:2]).text()
    client = serve_import(fleet, route, cold=servers, warm=servers[:2]).text()
    for key in (f"key{n}" for n in range(30)):
        assert old.set(key, "old") == b"STORED" and client.get(key) == b"old"
        assert client.set(key, "1") == b"STORED" and client.get(key) == b"1"
        assert client.command(f"incr {key} 1") == b"2"
        assert client.store("append", key, "0") == b"STORED"
        assert client.store("cas", key, "21", cas=client.gets(key).cas) == b"STORED"
        assert client.command(f"incr {key} 1") == b"22" == client.get(key)
        assert client.delete(key) == b"DELETED"
        assert client.get(key) is None and old.get(key) is None
    assert servers[2].stat("cmd_set") > 0


def test_a_warm_up_between_the_same_replicas_repairs_the_one_that_missed(fleet):
    servers = fleet.memcacheds(2)
    reader = warm_up(cold="RandomRoute|Pool|a", warm="MissFailoverRoute|Pool|a")
    client = serve_import(fleet, by_command("AllSyncRoute|Pool|a", get=reader), a=servers).text()
    assert servers[1].text().set("k", "v") == b"STORED"
    assert [client.get("k"), client.get("k"), servers[0].text().get("k")] == [b"v"] * 3
    assert client.delete("k") == b"DELETED" and client.get("k") is client.get("k") is None


@pytest.mark.parametrize("handle", ["RandomRoute", "LatestRoute"])
def test_reads_are_spread(fleet, handle):
    servers = fleet.memcacheds(2)
    reader = f"{handle}|Pool|a"
    for number, server in enumerate(servers):
        assert server.text().set("k", str(number)) == b"STORED"
    for route in (reader, by_command("AllSyncRoute|Pool|a", get=reader)):
        client = serve_import(fleet, route, a=servers).text()
        assert sorted(client.get("k") for _ in range(10)) == [b"0"] * 5 + [b"1"] * 5


def test_writes_that_did_not_wait_for_all_do_not(fleet):
    servers = fleet.memcacheds(3)
    far = fleet.relay(servers[2])
    kinds = ("Fastest", "Initial", "Async", "Majority")
    policies = {kind: f"All{kind}Route|Pool|a" for kind in kinds}
    route = {"type": "PrefixSelectorRoute", "policies": policies, "wildcard": "AllSyncRoute|Pool|a"}
    client = serve_import(fleet, route, a=[*servers[:2], far]).text()
    assert client.set("ready", "v") == b"STORED"
    with far.held():
        assert {client.set(kind, "v") for kind in kinds} == {b"STORED"}
        assert keys_on(servers[2], kinds) == []
    wait_until(lambda: keys_on(servers[2], kinds) == list(kinds))


@pytest.mark.parametrize("reader", ["PoolRoute|a", "FailoverRoute|Pool|a"])
def test_a_command_without_a_policy_is_served_or_refused_and_never_discarded(fleet, reader):
    policies = {"get": reader} | dict.fromkeys(["set", "add", "delete"], "PoolRoute|a")
    route = {"type": "OperationSelectorRoute", "operation_policies": policies}
    client = serve_import(fleet, route, a=[fleet.memcached()]).text()
    assert client.set("k", "1") == b"STORED"
    assert [item.value for item in client.get_many("k", verb="gets")] == [b"1"]
    refused = [client.command(each) for each in ("incr k 1", "touch k 9", "gat 9 k")]
    refused += [client.store("append", "k", "2"), client.store("cas", "k", "2", cas=1)]
    assert set(refused) == {b"SERVER_ERROR no route for this command"}


def test_a_server_s_certificate_is_checked(fleet):
    authority = Authority(fleet.directory, "authority")
    server = fleet.memcached(*tls_flags(authority.issue("server")))
    pools = {"a": {"servers": [f"{server.address}:ascii:ssl"], "server_timeout": 60_000}}
    original = json.dumps({"pools": pools, "route": "PoolRoute|a"})
    config = imported(fleet.directory, "mcrouter", original)
    refusal = fleet.keyway(config=config).text().set("k", "v")
    assert refusal.startswith(b"SERVER_ERROR") and b"certificate" in refusal
    config["pools"]["a"]["tls"]["ca"] = str(authority.path)
    assert fleet.keyway(config=config).text().set("k", "v") == b"STORED"


def test_clients_cannot_list_keys(mcrouter):
    client, _ = mcrouter
    assert client.command("lru_crawler metadump all") == b"ERROR metadump not allowed"


def test_null_routes_and_a_fixed_exptime(fleet):
    server = fleet.memcached()
    fixed = {"type": "ModifyExptimeRoute", "target": "PoolRoute|a", "exptime": 900}
    policies = {"dev": "DevNullRoute", "null": "NullRoute"}
    route = {"type": "PrefixSelectorRoute", "policies": policies, "wildcard": fixed}
    client = serve_import(fleet, route, a=[server]).text()
    for key in policies:
        assert client.set(key, "v") == client.store("cas", key, "v", cas=1) == b"NOT_STORED"
        assert client.get(key) is None and client.delete(key) == b"NOT_FOUND"
    assert client.set("k", "v", ttl=5) == b"STORED" and 800 < ttl_of(server, "k") <= 900
    assert client.command("touch k 0") == b"TOUCHED" and 800 < ttl_of(server, "k") <= 900
