"""Clients cannot reach the items that keyways keep in a pool, but other keyways can."""

import base64

import pytest

from support.binary_client import Status
from support.cache import CLIENT_PROTOCOLS, cache
from support.outage import NO_TIMEOUT, spread
from support.tables import route, serve, serve_each
from support.text_client import ErrorReply
from support.wait import wait_until

# An item that this keyway does not touch by itself.
OWN = "keyway:2:page:1:0"
REGIONS = route("routing_prefix", routes={"/a/b/": "main", "/c/d/": "other"}, default="/a/b/")
WAYS = {
    "pool": ("main", OWN),
    "replica of the store": (route("replicate", ["local", "main"]), OWN),
    "failover": (route("failover", ["main", "local"]), OWN),
    "warmup": (route("warmup", "local", **{"from": "main"}), OWN),
    "shadow": (route("shadow", "local", copy_to="main"), OWN),
    "region": (REGIONS, f"/a/b/{OWN}"),
    "all regions": (REGIONS, f"/*/*/{OWN}"),
    "stripped": (route("rewrite", "main", strip_prefix="v2:"), f"v2:{OWN}"),
    "completed": (route("rewrite", "main", add_prefix="key"), OWN.removeprefix("key")),
    "stripped in a region": (
        route("routing_prefix", routes={"/a/b/": route("rewrite", "main", strip_prefix="v2:")}),
        f"/a/*/v2:{OWN}",
    ),
    "completed for one replica": (
        route("replicate", ["local", route("rewrite", "main", add_prefix="key")]),
        OWN.removeprefix("key"),
    ),
}


def outcome(attempt):
    try:
        return attempt()
    except ErrorReply:
        return None


@pytest.mark.parametrize("way", WAYS)
def test_no_route_and_no_protocol_reaches_one(fleet, way):
    root, key = WAYS[way]
    main = fleet.memcached()
    keyway = serve(fleet, root, {"main": main, "other": fleet.memcached()})
    direct = main.text()
    direct.set(OWN, "7", ttl=1000)
    before = direct.gets(OWN)
    for protocol in CLIENT_PROTOCOLS:
        client = cache(keyway, protocol)
        assert outcome(lambda: client.get(key)) is None
        assert outcome(lambda: client.count(key, 1)) is None
        outcome(lambda: client.touch(key, 1))
        outcome(lambda: client.store("append", key, b"0"))
        outcome(lambda: client.set(key, b"mine"))
        outcome(lambda: client.delete(key))
    text = keyway.text()
    assert text.meta(b"mg %s b v" % base64.b64encode(key.encode())).value is None
    assert not text.command(f"me {key}").startswith(b"ME ")
    # memcached deletes the old value when it refuses a new one for its size.
    assert b"too large" in text.set(key, "v" * 2_000_000)
    wait_until(lambda: keyway.stat("journal_bytes") == 0, "any deletes to be replayed")
    assert direct.gets(OWN) == before and int(direct.meta(f"mg {OWN} t").flags["t"]) > 900


def test_the_refusal_names_its_cause_and_keeps_clients_in_step(fleet):
    keyway = fleet.router([fleet.memcached()], **NO_TIMEOUT)
    client = keyway.text()
    assert b"keyway's own" in client.set("keyway:2:record", "mine")
    assert keyway.binary().get("keyway:2:record").status not in (Status.OK, Status.NOT_FOUND)
    alike = ["keyway", "keyways:1", "my:keyway:2:record"]
    client.send(b"set keyway:2:record 0 0 1 noreply\r\nv\r\n")
    assert {client.set(key, "v") for key in alike} == {b"STORED"}
    found = client.get_many(alike[0], "keyway:2:record", *alike[1:])
    assert [item.key.decode() for item in found] == alike


def test_the_pieces_of_a_value_are_out_of_reach(fleet):
    server = fleet.memcached()
    below = route("rewrite", "main", add_prefix="shop:")
    roots = {"chunk": route("chunk", below, size_kb=1), "plain": "main"}
    chunking, plain = (each.text() for each in serve_each(fleet, roots, {"main": server}).values())
    assert chunking.set("k", "v" * 3000) == b"STORED"
    process, serial = plain.get("shop:k").split()[3:5]
    piece = b"shop:keyway:1:chunk:%s:%s:0" % (process, serial)
    assert server.text().get(piece)
    assert plain.delete(piece).startswith(b"CLIENT_ERROR")
    assert chunking.get("k") == b"v" * 3000


@pytest.mark.parametrize("kind", ["cache", "router"])
def test_keyways_share_their_journal_on_other_keyways(fleet, kind):
    def start():
        if kind == "cache":
            return fleet.keyway()
        return fleet.router_for_keyways([fleet.memcached()], **NO_TIMEOUT)

    first, second = start(), start()
    link = fleet.relay(first)
    config = {"threads": 1, **spread("replicate", [link, second], **NO_TIMEOUT)}
    writer = fleet.keyway(config=config)
    assert writer.text().set("key", "old") == b"STORED"
    link.refuse()
    assert writer.text().set("key", "new") == b"STORED"
    writer.kill()
    link.restore()
    assert fleet.keyway(config=config).text().get("key") == b"new"


def test_a_plain_pool_needs_no_setting_on_a_router(fleet):
    lower = fleet.router([fleet.memcached()], **NO_TIMEOUT)
    client = fleet.router([lower], **NO_TIMEOUT).text()
    assert (client.set("key", "v"), client.get("key")) == (b"STORED", b"v")
