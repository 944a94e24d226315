"""An import keeps the meaning of mcrouter's routing prefixes."""

import json

import pytest

from support.imports import imported, keys_on
from support.outage import FAILED, read
from support.text_client import store_command
from support.wait import wait_until


def pools_of(**servers):
    """No timeout answers a request that a test is holding back."""
    return {n: {"servers": [s.address], "server_timeout": 60_000} for n, s in servers.items()}


def serve_import(fleet, original, *flags, **settings):
    config = imported(fleet.directory, "mcrouter", json.dumps(original), *flags)
    for pool in config["pools"].values():
        pool["health"] = {"probe_ms": 10}
    return fleet.keyway(config={**config, "threads": 2, **settings})


def two_sites(east, west):
    """As MediaWiki has it in the east: only sets and deletes of the WAN cache leave the site."""

    def wan(site):
        away = dict.fromkeys(["set", "delete"], f"PoolRoute|{site}")
        selector = {"type": "OperationSelectorRoute", "default_policy": "PoolRoute|east"}
        return {"aliases": [f"/{site}/wan/"], "route": {**selector, "operation_policies": away}}

    sites = ["west", "east"]
    local = [{"aliases": [f"/{site}/mw/"], "route": f"PoolRoute|{site}"} for site in sites]
    return {"pools": pools_of(east=east, west=west), "routes": [*local, *map(wan, sites)]}


def test_an_alias_may_lack_its_outer_slashes(fleet):
    east, west = fleet.memcacheds(2)
    aliases = {"east": "/east/all", "west": "west/all"}
    routes = [{"aliases": [alias], "route": f"PoolRoute|{n}"} for n, alias in aliases.items()]
    original = {"pools": pools_of(east=east, west=west), "routes": routes}
    client = serve_import(fleet, original, "--route-prefix", "/west/all").text()
    assert {client.set(key, "v") for key in ["/east/all/a", "/west/all/b", "c"]} == {b"STORED"}
    assert (keys_on(east, "abc"), keys_on(west, "abc")) == (["a"], ["b", "c"])


def test_a_pattern_reaches_every_route_that_it_fits(fleet):
    servers = dict(zip("abcd", fleet.memcacheds(4)))
    aliases = {"a": ["/eu/wan/"], "b": ["/us/wan/", "/us/also/"], "c": ["/us/web/"]}
    aliases["d"] = ["/asia/fallback/"]
    routes = [{"aliases": names, "route": f"PoolRoute|{n}"} for n, names in aliases.items()]
    original = {"pools": pools_of(**servers), "routes": routes}
    client = serve_import(fleet, original, "--route-prefix", "us/wan", flush_all=True).text()
    direct = {name: server.text() for name, server in servers.items()}

    def holders(key, value):
        return "".join(name for name, each in direct.items() if each.get(key) == value)

    def settle(key):
        """A read waits for the writes of its key that are on their way to that route."""
        client.get_many(*(names[0] + key for names in aliases.values()))

    for number, (prefix, reached) in enumerate(
        [("", "b"), ("/eu/wan/", "a"), ("/*/*/", "abcd"), ("/*/wan/", "ab"), ("/us/*/", "bc"),
         ("/u*/w*b/", "c"), ("/*s*/**a*/", "bd"), ("/asia/other/", "d")]
    ):  # fmt: skip
        key = f"k{number}"
        assert client.set(prefix + key, "1") == b"STORED"
        assert client.command(f"incr {prefix}{key} 1") == b"2"
        settle(key)
        assert holders(key, b"2") == reached, prefix
        assert [item.key.decode() for item in client.get_many(prefix + key)] == [prefix + key]
        assert client.delete(prefix + key) == b"DELETED"
        settle(key)
        assert holders(key, None) == "abcd", prefix

    for prefix in ["/eu/other/", "/mars/*/", "/asia/x*/", "/*/wa/", "///"]:
        assert client.set(prefix + "k", "v").startswith(b"SERVER_ERROR no route"), prefix
    assert client.delete("/*/*/").startswith(b"CLIENT_ERROR key is empty")
    assert client.set("/not/prefixed", "v") == b"STORED" and holders("/not/prefixed", b"v") == "b"

    for name, each in direct.items():
        each.set("who", name)
    assert [client.get(p + "who") for p in ["/*/*/", "/*/wan/", "/e*/*/"]] == [b"b", b"b", b"a"]
    token = client.gets("/*/wan/who").cas
    assert client.store("cas", "/*/wan/who", "lost", cas=token + 1) == b"EXISTS"
    assert client.store("cas", "/*/wan/who", "won", cas=token) == b"STORED"
    settle("who")
    assert holders("who", b"won") == "ab"
    assert client.command("flush_all") == b"OK" and holders("who", None) == "abcd"


@pytest.mark.parametrize("flags", [(), ("--send-invalid-route-to-default",)])
def test_a_plain_route_has_the_default_prefix(fleet, flags):
    server = fleet.memcached()
    original = {"pools": pools_of(main=server), "route": "PoolRoute|main"}
    client = serve_import(fleet, original, *flags).text()
    assert {client.set(key, "v") for key in ["a", "/././b", "/*/*/c"]} == {b"STORED"}
    assert (client.set("/x/y/d", "v") == b"STORED") == bool(flags)
    assert keys_on(server, "abcd") == list("abcd" if flags else "abc")


def test_a_far_region_holds_up_only_its_own_readers(fleet):
    east, west = fleet.memcacheds(2)
    link = fleet.relay(west)
    keyway = serve_import(fleet, two_sites(east, link), "--route-prefix", "/east/mw/")
    client, readers = keyway.text(), [keyway.text(), keyway.text()]
    assert client.set("/*/wan/k", "old") == b"STORED" and client.get("/west/mw/k") == b"old"
    with link.held():
        for value in ["1", "2", "3"]:
            assert client.set("/*/wan/k", value) == b"STORED"
            assert client.get("k") == client.get("/west/wan/k") == value.encode()
        assert client.command("incr /*/wan/k 1") == b"4"
        for reader in readers:
            reader.send("get /west/mw/k\r\n")
    # On a slow machine the wait may be given up, but no older value is ever the answer.
    for reader in readers:
        line = reader.read_line()
        assert not line.startswith(b"VALUE") or reader.read_line() == b"3"
    wait_until(lambda: west.text().get("k") in (b"3", None))

    spellings = ["/*/wan/", "/west/mw/", "/west/wan/", "/*/*/", "/w*/mw/"]
    for number in range(100):
        client.send(store_command("set", spellings[number % 5] + "order", str(number)))
        client.send("get /west/mw/order\r\n")
    for number in range(100):
        assert client.read_line() == b"STORED"
        assert [item.value for item in client.read_items()] == [b"%d" % number]


def test_a_region_that_missed_a_broadcast_forgets_the_key(fleet):
    east, west = fleet.memcacheds(2)
    link = fleet.relay(west)
    client = serve_import(fleet, two_sites(east, link), "--route-prefix", "/east/mw/").text()
    keys = ["deleted", "changed", "kept"]
    for key in keys:
        assert client.set("/*/wan/" + key, "old") == b"STORED"
        assert client.get("/west/mw/" + key) == b"old"
    link.refuse()
    wait_until(lambda: read(client, "/west/mw/kept") == FAILED)
    assert client.delete("/*/wan/deleted") == b"DELETED"
    assert client.set("/*/wan/changed", "new") == b"STORED"
    assert {read(client, "/west/mw/" + key) for key in keys} <= {FAILED, None}
    link.restore()
    wait_until(lambda: read(client, "/west/mw/kept") == b"old")
    assert client.get_many("/west/mw/deleted", "/west/mw/changed") == []
    wait_until(lambda: keys_on(west, keys) == ["kept"])
    assert client.get("changed") == b"new"


def test_a_pool_of_routers_is_sent_the_routing_prefix(fleet):
    servers = fleet.memcacheds(3)
    routers = {"servers": [each.address for each in servers[:2]], "server_timeout": 60_000}
    change = {"type": "ModifyKeyRoute", "target": "PoolRoute|routers"}
    policies = {
        "plain:": "PoolRoute|plain",
        "moved:": {**change, "set_routing_prefix": "/x/y/"},
        "bare:": {**change, "set_routing_prefix": ""},
        "old:": {**change, "replace_key_prefix": "old:", "ensure_key_prefix": "new:"},
    }
    pools = {"routers": {**routers, "keep_routing_prefix": True}, **pools_of(plain=servers[2])}
    selector = {"type": "PrefixSelectorRoute", "wildcard": "PoolRoute|routers"}
    original = {"pools": pools, "route": {**selector, "policies": policies}}
    client = serve_import(fleet, original, "--route-prefix", "/a/b/").text()
    stored = {"/a/b/plain:k": "plain:k", "/a/b/moved:k": "/x/y/moved:k", "/a/b/bare:k": "bare:k"}
    stored["/*/b/old:k"] = "/*/b/new:k"
    names = [f"k{number}" for number in range(20)]
    stored |= {prefix + name: prefix + name for prefix in ["", "/a/b/", "/*/*/"] for name in names}
    assert {client.set(key, "v") for key in stored} == {b"STORED"}
    held = [set(keys_on(server, stored.values())) for server in servers]
    assert held[2] == {"plain:k"} and set.union(*held) == set(stored.values())
    for name in names:
        assert len({prefix + name in held[0] for prefix in ["", "/a/b/", "/*/*/"]}) == 1
    assert 0 < len(held[0] & set(names)) < len(names)


def test_mcrouter_routing_prefixes_and_changed_keys(fleet):
    east, west = fleet.memcacheds(2)
    pools = {"east": east, "west": west}
    ensured = {"type": "ModifyKeyRoute", "ensure_key_prefix": "w:", "target": "PoolRoute|west"}
    original = {
        "pools": {n: {"servers": [s.address], "server_timeout": 20_000} for n, s in pools.items()},
        "routes": [
            {"aliases": ["/us/west/"], "route": {**ensured, "replace_key_prefix": "old:"}},
            {"aliases": ["/us/east/"], "route": "PoolRoute|east"},
        ],
    }
    flags = "--route-prefix", "/us/east/"
    config = imported(fleet.directory, "mcrouter", json.dumps(original), *flags)
    client = fleet.keyway(config=config).text()
    keys = ["a", "/us/east/b", "/us/west/c", "/us/west/w:d", "/us/west/old:e"]
    assert {client.set(key, "v") for key in keys} == {b"STORED"}
    assert [item.key.decode() for item in client.get_many(*keys)] == keys
    stored = ["a", "b", "w:c", "w:d", "w:e"]
    assert (keys_on(east, stored), keys_on(west, stored)) == (stored[:2], stored[2:])
