"""Routes inside one another: each table is right, or is refused with the order that works."""

import json
import time

import pytest

from support.fleet import pool
from support.handover import wait_until_decided
from support.keyway import run_keyway
from support.outage import read
from support.tables import ENDLESS, route, serve
from support.text_client import TextClient
from support.wait import wait_until


def regions(east="east", west="west", **settings):
    routes = {"/east/wan/": east, "/west/wan/": west}
    return route("routing_prefix", routes=routes, default="/east/wan/", **settings)


def near_tier(source, near="local"):
    return route("warmup", near, writes="from", **{"from": source})


def warmup(to, source):
    return route("warmup", to, **{"from": source})


def check(root):
    pools = {name: {"servers": [name]} for name in ("east", "west", "spare")}
    config = json.dumps({"pools": pools, "route": root})
    return run_keyway("check", "--config", "/dev/stdin", stdin=config)


def start(fleet, root, *names, **settings):
    servers = dict(zip(names, fleet.memcacheds(len(names))))
    return serve(fleet, root, servers, **settings).text(), *servers.values()


ABOVE = {
    "chunk": lambda below: route("chunk", below),
    "warmup from": lambda below: warmup("spare", below),
    "warmup to": lambda below: warmup(below, "spare"),
    "near tier": near_tier,
    "failover": lambda below: route("failover", [below, "spare"]),
    "replicate": lambda below: route("replicate", ["spare", below]),
    "hash": lambda below: route("hash", [below, "spare"]),
    "migrate": lambda below: route("migrate", "spare", start_time=0, **{"from": below}),
}
MERGING = {
    "routing_prefix": regions(),
    "routing_prefix that answers early": regions(wait="first"),
    "routing_prefix further down": route("hot", route("prefix", routes={"x": "local"}, default=regions())),
    "rewrite": route("rewrite", "east", strip_prefix="v2:"),
}  # fmt: skip


@pytest.mark.parametrize("below", MERGING)
@pytest.mark.parametrize("above", ABOVE)
def test_a_route_that_goes_by_the_key_is_refused_above_one_that_merges_keys(above, below):
    root = ABOVE[above](MERGING[below])
    done = check(root)
    assert done.returncode != 0
    assert f"put the {below.split()[0]} above the {root['type']}" in done.stdout + done.stderr


@pytest.mark.parametrize("above", ABOVE)
def test_a_prefix_that_every_key_has_may_be_stripped_anywhere(above):
    root = route("prefix", routes={"v2:": ABOVE[above](MERGING["rewrite"])})
    assert check(root).returncode == 0


def test_a_large_value_that_is_sent_to_all_regions_is_read_whole(fleet):
    root = regions(*(route("chunk", name, size_kb=1) for name in ("east", "west")))
    client, *_ = start(fleet, root, "east", "west")
    value = bytes(range(256)) * 20
    assert client.set("/*/*/big", value) == b"STORED"
    assert [client.get(key) for key in ("big", "/west/wan/big", "/*/*/big")] == [value] * 3


@pytest.mark.parametrize("east", [warmup("spare", "east"), near_tier("east")])
def test_a_delete_in_all_regions_ends_a_copy(fleet, east):
    client, source, *_ = start(fleet, regions(east), "east", "west", "spare")
    assert source.text().set("k", "old") == b"STORED"
    assert client.get("k") == client.get("k") == b"old"
    assert client.delete("/*/*/k") == b"DELETED"
    assert client.get("k") is None


def test_a_spare_takes_the_spellings_of_a_key_for_one_item(fleet):
    root = regions(route("failover", ["east", "spare"]))
    client, east, *_ = start(fleet, root, "east", "west", "spare")
    east.kill()
    wait_until_decided(client)
    assert client.set("f", "old") == client.set("/east/wan/f", "new") == b"STORED"
    assert client.get("f") == b"new"


def test_an_outdated_value_is_fresh_in_no_region(fleet):
    client, *_ = start(fleet, regions(), "east", "west")
    assert client.set("/*/*/s", "first") == b"STORED"
    outdated = client.gets("s").cas
    assert client.set("/*/*/s", "second") == b"STORED"
    assert client.meta(f"ms /*/*/s 4 I C{outdated}", "late").code == b"HD"
    client.send("mg s v\r\nmg /west/wan/s v\r\n")
    assert b"X" in client.read_line().split()
    assert [client.read_line(), client.read_line()] == [b"late", b"EN"]


def test_a_write_is_answered_early_through_near_tiers(fleet):
    east, west, spare = fleet.memcacheds(3)
    link = fleet.relay(west)
    servers = {"east": east, "west": link, "spare": spare}
    pools = {name: pool([each], **ENDLESS) for name, each in servers.items()}
    root = regions(near_tier("east"), near_tier("west", "spare"), wait="first")
    client = fleet.keyway(config={"pools": pools, "route": root}).text()
    assert client.set("/*/*/t", "old") == b"STORED"
    assert client.get("t") == client.get("/west/wan/t") == b"old"
    with link.held():
        assert client.set("/*/*/t", "new") == b"STORED"
        assert client.get("t") == b"new"
    assert client.get("/west/wan/t") == b"new"


def test_two_regions_in_the_local_store_count_once(fleet):
    client = serve(fleet, regions("local", "local"), {}).text()
    assert client.set("n", "0") == b"STORED"
    assert client.command("incr /*/*/n 1") == b"1"
    assert client.get("n") == b"1"


def test_a_region_that_refuses_a_write_does_not_keep_the_old_value(fleet):
    root = regions(west=route("operation", read="west", write=route("error")))
    client, _, west = start(fleet, root, "east", "west")
    assert west.text().set("k", "old") == b"STORED"
    assert client.set("/*/*/k", "new") == b"STORED"
    assert client.get("/west/wan/k") is None


@pytest.mark.parametrize("root", [warmup("east", "local"), near_tier("local", "east")])
def test_a_stale_item_in_the_local_store_is_not_copied_as_fresh(fleet, root):
    direct, routed = fleet.ports.address(), fleet.ports.address()
    listen = [{"address": direct, "route": "local"}, {"address": routed, "route": root}]
    east = fleet.memcached()
    keyway = serve(fleet, "local", {"east": east}, listen=listen)
    assert keyway.text().set("k", "old") == b"STORED"
    assert keyway.text().meta("md k I").code == b"HD"
    assert fleet.closing(TextClient(routed)).get("k") == b"old"
    assert east.text().get("k") is None


@pytest.mark.parametrize("kind", ["failover", "replicate"])
def test_a_store_that_may_have_run_is_not_called_refused(fleet, kind):
    east, spare = fleet.memcacheds(2)
    link = fleet.relay(east)
    pools = {"east": pool([link]), "spare": pool([spare], **ENDLESS)}
    client = fleet.keyway(config={"pools": pools, "route": route(kind, list(pools))}).text()
    assert client.set("k", "old") == b"STORED"
    token = client.gets("k").cas
    assert spare.text().set("k", "other") == b"STORED"
    with link.held(replies_only=True):
        client.send(f"cas k 0 0 3 {token}\r\nnew\r\n")
        wait_until(lambda: read(east.text(), "k") == b"new")
        assert client.read_line().startswith(b"SERVER_ERROR")


def test_a_delete_that_finds_nothing_leaves_nothing_where_the_key_is_going(fleet):
    root = route("migrate", "west", start_time=int(time.time()), **{"from": "east"})
    client, _, west = start(fleet, root, "east", "west")
    assert west.text().set("k", "old") == b"STORED"
    assert client.meta("md k I").code == b"NF"
    assert west.text().get("k") is None


def test_a_write_after_the_move_ends_the_hot_copy_from_before(fleet):
    moves = int(time.time()) + 4
    before = route("rewrite", "east", add_prefix="old:")
    migrate = route("migrate", "west", start_time=moves - 1, interval_s=1, **{"from": before})
    root = route("hot", migrate, threshold=1, ttl_ms=3_600_000)
    client, *_ = start(fleet, root, "east", "west")
    assert client.set("k", "old") == b"STORED"
    wait_until(lambda: client.get_many(*["k"] * 50) and client.stats()["hot_hits"] != "0")
    wait_until(lambda: time.time() > moves + 0.1)
    assert client.set("k", "new") == b"STORED"
    assert client.get("k") == b"new"


def test_a_token_from_before_the_move_matches_nothing_after_it(fleet):
    east, west = fleet.memcacheds(2)
    root = route("migrate", "west", start_time=0, **{"from": "east"})
    client = serve(fleet, root, {"east": east, "west": west}).text()
    assert client.set("k", "new") == b"STORED"
    same_number = west.text().gets("k").cas
    assert client.meta(f"ms k 3 C{same_number}", "old").code == b"EX"
    assert client.meta(f"ms k 5 C{client.gets('k').cas}", "newer").code == b"HD"


def test_a_stale_value_in_pieces_can_be_appended_to(fleet):
    client, _ = start(fleet, route("chunk", "east", size_kb=1), "east")
    assert client.set("k", "v" * 3000) == b"STORED"
    assert client.meta("md k I").code == b"HD"
    assert client.meta("ms k 1 MA", "w").code == b"HD"
    assert client.get("k") == b"v" * 3000 + b"w"
