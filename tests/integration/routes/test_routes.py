"""Each route type before real servers. `replicate` and `hot` also have files of their own."""

import itertools
import struct

import pytest

from support.binary_client import Opcode, Packet, Status, set_packet
from support.cache import CLIENT_PROTOCOLS, cache, ttl_of
from support.fleet import POOL_PROTOCOLS, Fleet
from support.handover import copies, wait_until_decided
from support.tables import route, serve, serve_each
from support.text_client import ErrorReply, Item, store_command
from support.wait import wait_until

each_client = pytest.mark.parametrize("protocol", CLIENT_PROTOCOLS)

BOTH = route("replicate", ["a", "b"])
EAGER = {"threshold": 1, "ttl_ms": 3_600_000, "memory_mb": 4}

# A client must not be able to tell any of these from one memcached. Nothing listens at `dead`.
TRANSPARENT = {
    "prefix": route("prefix", routes={"key": "a", "k": "dead"}, default="dead"),
    "operation": route("operation", read="a", write="named", commands={"incr": "a"}),
    "failover": route("failover", ["a", "b"]),
    "failed over": route("failover", ["dead", "b"]),
    "failed over to local": route("failover", ["dead", "local"]),
    "replicate": BOTH,
    "replicate, prefer": route("replicate", ["a", "b", "c"], prefer="c", min_acks=3),
    "replicate, first down": route("replicate", ["dead", "a", "b"]),
    "replicate, local": route("replicate", ["local", "a"], prefer="a"),
    "warmup": route("warmup", "a", **{"from": "b"}),
    "warmup, source down": route("warmup", "a", **{"from": "dead"}),
    "near tier": route("warmup", "a", writes="from", max_ttl_s=60, **{"from": "b"}),
    "near tier, local": route("warmup", "local", writes="from", max_ttl_s=60, **{"from": BOTH}),
    "near tier down": route("warmup", "dead", writes="from", max_ttl_s=60, **{"from": "b"}),
    "failover on a miss": route("failover", ["a", "b"], on_miss="next"),
    "shadow": route("shadow", "a", copy_to="b"),
    "shadow down": route("shadow", "a", copy_to="dead"),
    "rewrite": route("rewrite", "a", strip_prefix="key", add_prefix="app:", max_ttl_s=900),
    "rate_limit": route("rate_limit", "a", per_second=1e9),
    "hot": route("hot", "a", **EAGER),
    "hot with checks": route("hot", BOTH, threshold=1),
    "hot over rewrite": route("hot", route("rewrite", BOTH, add_prefix="x:"), **EAGER),
    "hot under replicate": route("replicate", [route("hot", "a", **EAGER), "b"]),
    "replicated failovers": route(
        "replicate", [route("failover", ["dead", "a"]), route("rewrite", "b", add_prefix="y:")]
    ),
    "warmup of replicas": route("failover", ["dead", route("warmup", BOTH, **{"from": "c"})]),
}

_numbers = itertools.count()


@pytest.fixture(scope="module", params=POOL_PROTOCOLS)
def transparent(request, tmp_path_factory):
    with Fleet(tmp_path_factory.mktemp("routes")) as fleet:
        servers = dict(zip(["a", "b", "c", "dead"], fleet.memcacheds(4)))
        servers["dead"].kill()
        named = {"named": "a"}
        listeners = serve_each(fleet, TRANSPARENT, servers, request.param, threads=2, routes=named)
        wait_until_decided(listeners["failed over"].text())
        yield listeners


@pytest.fixture
def a(fleet):
    return fleet.memcached()


@pytest.fixture
def b(fleet):
    return fleet.memcached()


def run_every_command(client, key):
    assert client.read(key) is None
    assert client.read(key, ttl=100) is None
    assert client.count(key, 1) is None
    assert client.delete(key) == client.touch(key, 100) == "not_found"
    assert client.store("cas", key, b"x", cas=1) == "not_found"
    for verb in "replace", "append", "prepend":
        assert client.store(verb, key, b"x") == "not_stored"
    assert client.store("add", key, b"1", flags=3) == "ok"
    assert client.store("add", key, b"x") == "not_stored"
    assert client.read(key) == Item(key.encode(), b"1", 3, None)
    assert client.store("replace", key, b"2", flags=4) == "ok"
    assert client.store("append", key, b"3") == client.store("prepend", key, b"1") == "ok"
    assert client.read(key) == Item(key.encode(), b"123", 4, None)
    assert [client.count(key, 10), client.count(key, -30), client.get(key)] == [133, 103, b"103"]
    token = client.token(key)
    assert client.store("cas", key, b"won", flags=5, cas=token) == "ok"
    assert client.store("cas", key, b"lost", cas=token) == "exists"
    assert client.touch(key, 100) == "ok"
    assert client.read(key, ttl=200) == Item(key.encode(), b"won", 5, None)
    with pytest.raises(ErrorReply, match="(?i)non-numeric"):
        client.count(key, 1)
    for value in b"", b"\r\nEND\r\n" * 10_000:
        assert client.set(key, value, flags=2**32 - 1) == "ok"
        assert client.read(key) == Item(key.encode(), value, 2**32 - 1, None)
    assert client.delete(key) == "ok"
    assert client.read(key) is None


@pytest.mark.parametrize("name", TRANSPARENT)
def test_every_command_works_in_every_protocol(transparent, name):
    for protocol in CLIENT_PROTOCOLS:
        run_every_command(cache(transparent[name], protocol), f"key{next(_numbers)}")


@pytest.mark.parametrize("name", TRANSPARENT)
def test_pipelined_commands_on_one_key_stay_in_order(transparent, name):
    key = b"key%d" % next(_numbers)
    steps = []
    for number in range(10, 20):
        steps += [
            (store_command("set", key, b"%d" % number), b"STORED"),
            (b"get %s\r\n" % key, b"VALUE %s 0 2\r\n%d\r\nEND" % (key, number)),
            (b"ms %s 1 MA q\r\n0\r\nincr %s 1\r\n" % (key, key), b"%d1" % number),
            (b"mg %s v\r\n" % key, b"VA 3\r\n%d1" % number),
            (b"delete %s noreply\r\nget %s\r\n" % (key, key), b"END"),
            (store_command("add", key, b"x"), b"STORED"),
        ]
    client = transparent[name].text()
    client.send(b"".join(sent for sent, _ in steps) + b"mn\r\n")
    expected = b"".join(reply + b"\r\n" for _, reply in steps) + b"MN\r\n"
    assert client.read_until(b"MN\r\n") == expected

    client = transparent[name].binary()
    create = Packet(Opcode.INCREMENT, key, b"", struct.pack(">QQI", 1, 7, 0))
    get = Packet(Opcode.GET, key)
    client.send_packets(Packet(Opcode.DELETE, key), create, create, get, set_packet(key, "y"), get)
    replies = [client.read_packet() for _ in range(6)]
    assert [reply.status for reply in replies] == [Status.OK] * 6
    numbers = [struct.pack(">Q", number) for number in (7, 8)]
    assert [reply.value for reply in replies] == [b"", *numbers, b"8", b"", b"y"]


def test_the_longest_prefix_wins(fleet, a, b):
    routes = {"user:": "a", "user:vip:": "b", "tmp": "local"}
    client = cache(serve(fleet, route("prefix", routes=routes), {"a": a, "b": b}))
    homes = {"user:": a, "user:vip": a, "user:w": a, "user:vip:1": b, "tmp1": None}
    for key, home in homes.items():
        assert client.set(key, b"v") == "ok"
        assert client.get(key) == b"v"
        assert [each for each in (a, b) if cache(each).get(key)] == ([home] if home else [])
    with pytest.raises(ErrorReply, match="no route for this key's prefix"):
        client.get("user")
    found = client.client.get_many("tmp1", "nowhere", "user:vip:1", "user:")
    assert [item.key for item in found] == [b"tmp1", b"user:vip:1", b"user:"]


def refusal(message):
    return route("error", message=message)


def chosen(command, *arguments):
    with pytest.raises(ErrorReply) as refused:
        command(*arguments)
    return refused.value.line.decode().removeprefix("SERVER_ERROR ")


@each_client
def test_the_most_specific_operation_wins(fleet, protocol):
    kinds = {kind: refusal(kind) for kind in ("read", "write")}
    named = dict.fromkeys(["incr", "ma"], refusal("named"))
    routes = {
        "full": route("operation", **kinds, delete=refusal("delete"), commands=named),
        "sparse": route("operation", write=refusal("write"), default=refusal("default")),
        "bare": route("operation", read="local"),
    }
    full, sparse, bare = (cache(each, protocol) for each in serve_each(fleet, routes, {}).values())
    assert chosen(full.get, "k") == chosen(full.token, "k") == "read"
    assert chosen(full.set, "k", b"v") == chosen(full.touch, "k", 1) == "write"
    assert chosen(full.read, "k", False, 1) == "write"
    assert [chosen(full.delete, "k"), chosen(full.count, "k", 1)] == ["delete", "named"]
    assert [chosen(sparse.delete, "k"), chosen(sparse.get, "k")] == ["write", "default"]
    assert chosen(bare.set, "k", b"v") == "no route for this command"


@each_client
def test_null_misses_and_discards(fleet, protocol):
    client = cache(serve(fleet, route("null"), {}), protocol)
    assert client.set("k", b"1") == client.store("add", "k", b"1") == "ok"
    assert client.get("k") is client.count("k", 1) is None
    assert client.store("replace", "k", b"1") == client.store("append", "k", b"1") == "not_stored"
    assert client.delete("k") == client.store("cas", "k", b"1", cas=1) == "not_found"


def test_failover_passes_on_failures_and_not_misses(fleet, a, b, pool_protocol):
    keyway = serve(fleet, route("failover", ["a", "b"]), {"a": a, "b": b}, pool_protocol)
    client = cache(keyway)
    cache(b).set("spare", b"v")
    assert client.get("spare") is None
    assert client.set("first", b"v") == "ok"
    assert (ttl_of(a, "first"), cache(b).get("first"), keyway.stat("failovers")) == (-1, None, 0)
    a.kill()
    wait_until_decided(keyway.text())
    before = keyway.stat("failovers")
    for ttl, least, most in (0, 40, 60), (5000, 40, 60), (30, 10, 30):
        assert client.set("k", b"v", ttl=ttl) == "ok"
        assert least <= ttl_of(b, copies(b)["k"]) <= most
    assert client.touch("k", 5000) == "ok"
    assert 40 <= ttl_of(b, copies(b)["k"]) <= 60
    assert keyway.stat("failovers") - before == 4
    assert client.get("spare") is cache(b).get("k") is None
    b.kill()
    with pytest.raises(ErrorReply, match="SERVER_ERROR"):
        client.get("k")


@each_client
def test_warmup_copies_what_is_used(fleet, a, b, protocol, pool_protocol):
    warmup = route("warmup", "new", **{"from": "old"}, fill_ttl_s=200)
    client = cache(serve(fleet, warmup, {"new": a, "old": b}, pool_protocol), protocol)
    new, old = cache(a), cache(b)
    for key in "read", "counter", "lock", "swapped", "written", "deleted":
        old.set(key, b"10", flags=7, ttl=1000)

    assert client.read("read") == new.read("read") == Item(b"read", b"10", 7, None)
    expected = 1000 if pool_protocol == "meta" else 200
    assert expected - 30 <= ttl_of(a, "read") <= expected
    assert client.count("counter", 1) == 11
    assert client.store("add", "lock", b"mine") == "not_stored"
    assert client.store("cas", "swapped", b"v", cas=client.token("swapped")) == "ok"
    assert client.set("written", b"v") == client.delete("deleted") == "ok"
    changed = ["counter", "swapped", "written", "deleted"]
    assert [old.get(key) for key in changed] == [None] * 4
    assert [new.get(key) for key in changed] == [b"11", b"v", b"v", None]


def test_warmup_does_not_grant_a_lease_that_is_held_in_the_old_pool(fleet, a, b):
    client = serve(fleet, route("warmup", "new", **{"from": "old"}), {"new": a, "old": b}).text()
    assert "W" in b.text().meta("mg k v N100").flags
    assert [set(client.meta("mg k v N100").flags) for _ in range(2)] == [{"Z"}, {"Z"}]


def test_a_shadow_gets_all_traffic_of_its_share_of_keys(fleet, a, b):
    keyway = serve(fleet, route("shadow", "a", copy_to="b", fraction=0.25), {"a": a, "b": b})
    client = cache(keyway)
    keys = [f"key{number}" for number in range(200)]
    for key in keys:
        client.set(key, b"1")
        assert client.store("cas", key, b"2", cas=client.token(key)) == "ok"
        client.count(key, 1)

    def copies():
        return [item.value for item in b.text().get_many(*keys)]

    mirrored = keyway.stat("shadow_copies") // 4
    assert 30 <= mirrored <= 70
    wait_until(lambda: copies() == [b"3"] * mirrored, "the shadow to catch up")


def test_a_stalled_shadow_delays_nothing_and_is_dropped(fleet, a, b):
    keyway = serve(fleet, route("shadow", "a", copy_to="b"), {"a": a, "b": b})
    b.pause()
    client = cache(keyway)
    for number in range(30):
        assert client.set(f"k{number}", b"v" * 200_000) == "ok"
    assert client.get("k0") == b"v" * 200_000
    assert keyway.stat("shadow_drops") > 0


@each_client
def test_rewrite_changes_the_key_and_only_shortens_the_ttl(fleet, a, protocol):
    rewrite = route("rewrite", "a", strip_prefix="v1:", add_prefix="tenant:", max_ttl_s=500)
    keyway = serve(fleet, rewrite, {"a": a})
    client = cache(keyway, protocol)
    for ttl, expected in (0, 500), (9000, 500), (2**31 - 1, 500), (100, 100):
        assert client.set("v1:k", b"v", ttl=ttl) == "ok"
        assert expected - 30 <= ttl_of(a, "tenant:k") <= expected
    assert client.read("v1:k", ttl=0) == Item(b"v1:k", b"v", 0, None)
    assert 470 <= ttl_of(a, "tenant:k") <= 500
    assert client.read("k") == Item(b"k", b"v", 0, None)
    assert client.set("k" * 243, b"v") == "ok"
    with pytest.raises(ErrorReply, match="over 250 bytes once rewritten"):
        client.set("k" * 244, b"v")


def test_a_rate_limit_is_one_budget_for_all_workers(fleet, a):
    slow = {"per_second": 0.001, "burst": 6}
    routes = {
        "refuse": route("rate_limit", "a", **slow),
        "divert": route("rate_limit", "a", **slow, otherwise=route("null")),
    }
    listeners = serve_each(fleet, routes, {"a": a}, threads=2)
    cache(a).set("k", b"v")
    refused, diverted = (
        [cache(each, protocol) for protocol in CLIENT_PROTOCOLS] for each in listeners.values()
    )
    assert [client.get("k") for client in refused * 2] == [b"v"] * 6
    assert [chosen(client.get, "k") for client in refused] == ["rate limit exceeded"] * 3
    assert [client.get("k") for client in diverted * 3] == [b"v"] * 6 + [None] * 3
    assert listeners["refuse"].stat("rate_limited") == 6


def test_a_rate_limit_refills(fleet):
    keyway = serve(fleet, route("rate_limit", "local", per_second=20, burst=1), {})
    client = keyway.text()
    wait_until(lambda: client.set("k", "v") != b"STORED", "the budget to run out")
    wait_until(lambda: client.set("k", "v") == b"STORED", "the budget to refill")


def test_flush_all_reaches_only_what_is_under_the_listener(fleet, a, b, pool_protocol):
    routes = {"wide": route("prefix", routes={"l": "local"}, default=BOTH), "narrow": "b"}
    wide, narrow = serve_each(fleet, routes, {"a": a, "b": b}, pool_protocol).values()
    client = cache(wide)
    assert client.set("k", b"v") == client.set("l", b"v") == "ok"
    assert narrow.text().command("flush_all") == b"OK"
    assert [cache(a).get("k"), cache(b).get("k"), client.get("l")] == [b"v", None, b"v"]
    assert wide.binary().call(Packet(Opcode.FLUSH)).status == Status.OK
    assert [client.get("k"), client.get("l")] == [None, None]
    assert (a.stat("cmd_flush"), b.stat("cmd_flush")) == (1, 2)


def test_flush_all_is_ok_only_if_every_server_but_a_shadow_did(fleet, a, b):
    tenant = route("rewrite", "a", add_prefix="tenant:")
    routes = {
        "replicate": BOTH,
        "shadow": route("shadow", "a", copy_to="b"),
        "shared": route("prefix", routes={"t": tenant}, default="b"),
        "shared shadow": route("shadow", "local", copy_to=tenant),
    }
    listeners = serve_each(fleet, routes, {"a": a, "b": b})

    def flush(name):
        return listeners[name].text().command("flush_all")

    assert flush("shared").startswith(b"CLIENT_ERROR flush_all not allowed")
    assert flush("shared shadow") == b"OK"
    assert a.stat("cmd_flush") == b.stat("cmd_flush") == 0
    assert flush("shadow") == b"OK"
    wait_until(lambda: b.stat("cmd_flush") == 1, "the shadow's flush")
    b.kill()
    assert flush("shadow") == b"OK"
    assert flush("replicate").startswith(b"SERVER_ERROR")


def test_flush_all_can_be_forbidden(fleet, a):
    client = serve(fleet, "a", {"a": a}, flush_all=False).text()
    assert client.command("flush_all") == b"CLIENT_ERROR flush_all not allowed"
    assert a.stat("cmd_flush") == 0


@pytest.mark.parametrize("writes", [{}, {"write": route("error")}])
def test_a_read_only_route_refuses_a_flush(fleet, writes):
    server = fleet.memcached()
    server.text().set("key", "kept")
    client = serve(fleet, route("operation", read="main", **writes), {"main": server}).text()
    assert client.command("flush_all").endswith(b"not allowed: the route is read-only")
    assert client.get("key") == b"kept"
