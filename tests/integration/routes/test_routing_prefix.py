"""The routing_prefix route as written by hand, and beside the routes that keep copies."""

import json

import pytest

from support.fleet import pool
from support.keyway import run_keyway
from support.outage import FAILED, read
from support.tables import ENDLESS, route
from support.text_client import store_command
from support.wait import wait_until

ROUTES = {"/east/a/": "east", "/west/a/": "west"}


def regions(routes=ROUTES, **settings):
    return route("routing_prefix", routes=routes, default="/east/a/", **settings)


def hot(to):
    return route("hot", to, threshold=1, ttl_ms=3_600_000)


def behind_a_link(fleet, root, **settings):
    east, west = fleet.memcacheds(2)
    link = fleet.relay(west)
    pools = {"east": pool([east], **ENDLESS), "west": pool([link], **ENDLESS)}
    keyway = fleet.keyway(config={"pools": pools, "route": root, **settings})
    # A process that starts asks both for the notes of others, and a held link would delay that.
    assert keyway.text().delete("/*/a/k") == b"NOT_FOUND"
    assert keyway.text().get("/west/a/k") is None
    return east, west, link, keyway


def heat(keyway, client, key):
    before = keyway.stat("hot_hits")
    wait_until(lambda: client.get_many(*[key] * 50) and keyway.stat("hot_hits") > before)


def test_by_default_a_write_is_answered_when_all_have_it(fleet):
    east, west, link, keyway = behind_a_link(fleet, regions())
    client = keyway.text()
    with link.held():
        client.send(store_command("set", "/*/a/k", "v"))
        wait_until(lambda: east.text().get("k"))
        assert keyway.text().get("k") == b"v" and not client.has_input()
    assert client.read_line() == b"STORED" and west.text().get("k") == b"v"


def test_a_client_keeps_its_order_across_spellings(fleet):
    """A large value is stored in several steps, which a read would overtake."""
    root = regions({**ROUTES, "/east/a/": route("chunk", "east", size_kb=1)})
    client = behind_a_link(fleet, root)[-1].text()
    spellings = [("/east/a/", ""), ("", "/*/a/"), ("/*/*/", "/e*/a/")]
    for number, (written, asked) in enumerate(spellings):
        value = b"%d" % number * 5000
        client.send(store_command("set", written + "k", value) + f"get {asked}k\r\n".encode())
        assert client.read_line() == b"STORED"
        assert [item.value for item in client.read_items()] == [value]


def test_writes_that_trail_are_bounded_and_a_flush_waits_for_them(fleet):
    limits = {"buffer_mb": 16}
    _, west, link, keyway = behind_a_link(fleet, regions(wait="first"), limits=limits, threads=1)
    client, flusher, value = keyway.text(), keyway.text(), b"v" * 600_000
    with link.held():
        assert {client.set(f"/*/a/{key}", value) for key in "ab"} == {b"STORED"}
        client.send(store_command("set", "/*/a/c", value))
        wait_until(lambda: keyway.stat("trailing_full") == 1)
        assert not client.has_input()
        flusher.send("flush_all\r\n")
    assert (client.read_line(), flusher.read_line()) == (b"STORED", b"OK")
    assert west.text().get_many("a", "b", "c") == []


@pytest.mark.parametrize("place", ["above", "below"])
@pytest.mark.parametrize("west", ["west", route("rewrite", "west", add_prefix="w:")])
def test_a_broadcast_ends_hot_copies_before_it_arrives(fleet, place, west):
    above = hot(regions({**ROUTES, "/west/a/": west}, wait="first"))
    root = above if place == "above" else regions({**ROUTES, "/west/a/": hot(west)}, wait="first")
    _, _, link, keyway = behind_a_link(fleet, root)
    client = keyway.text()
    assert client.set("/*/a/k", "old") == b"STORED"
    heat(keyway, client, "/west/a/k")
    with link.held():
        assert client.set("/*/a/k", "new") == b"STORED"
        client.send("get /west/a/k\r\n")
        assert keyway.text().get("k") == b"new"
    assert [item.value for item in client.read_items()] == [b"new"]


def test_two_tiers_keep_regions_apart_and_end_copies(fleet):
    _, west, _, inner = behind_a_link(fleet, regions())
    pools = {"routers": pool([inner], keep_routing_prefix=True, **ENDLESS)}
    everything = dict.fromkeys(ROUTES, "copies")
    listen = [{"address": fleet.ports.address(), "route": each} for each in ["copies", "split"]]
    routes = {"copies": hot("routers"), "split": regions(everything)}
    for listener in listen:
        outer = fleet.keyway(config={"pools": pools, "routes": routes, "listen": [listener]})
        client = outer.text()
        assert client.set("/west/a/k", "west") == client.set("k", "east") == b"STORED"
        heat(outer, client, "k")
        assert {client.get("/west/a/k") for _ in range(50)} == {b"west"}
        assert client.delete("/*/a/k") == b"DELETED"
        assert client.get_many("k", "/west/a/k") == [] and west.text().get("k") is None


def test_another_process_learns_of_a_missed_broadcast(fleet):
    _, _, link, writer = behind_a_link(fleet, regions())
    pools = json.loads(writer.config_path.read_text())["pools"]
    reader = fleet.keyway(config={"pools": pools, "route": regions()}).text()
    assert reader.set("/*/a/k", "old") == reader.set("/*/a/kept", "v") == b"STORED"
    link.refuse()
    assert writer.text().delete("/*/a/k") == b"DELETED"
    writer.kill()
    wait_until(lambda: read(reader, "/west/a/k") == FAILED)
    link.restore()
    wait_until(lambda: read(reader, "/west/a/kept") == b"v")
    assert reader.get("/west/a/k") is None


@pytest.mark.parametrize(
    "op, key, pools",
    [("set", "/*/*/k", ["east", "west"]), ("get", "/*/*/k", ["east"]), ("get", "/w*/a/k", ["west"]),
     ("delete", "k", ["east"]), ("set", "/north/a/k", [])],
)  # fmt: skip
def test_locate(op, key, pools):
    root = regions({**ROUTES, "/west/b/": "west"})
    config = {"pools": {name: {"servers": [name]} for name in ROUTES.values()}, "route": root}
    done = run_keyway("locate", "--config", "/dev/stdin", "--op", op, key, stdin=json.dumps(config))
    found = [line.split("\t")[1] for line in done.stdout.splitlines()]
    assert [name for name in found if name != "-"] == pools
