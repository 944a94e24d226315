"""CAS tokens under routes that have several places for a key."""

import pytest

from support.cache import cache
from support.fleet import pool
from support.handover import wait_until_decided
from support.tables import PATIENT, route, serve, serve_each

each_choice = pytest.mark.parametrize("choice", ["first", "second"])


def two_choices(fleet, kind, servers, choice):
    """A client whose requests reach the first or the second of two servers."""
    relays = [fleet.relay(each) for each in servers]
    if kind == "rehash":
        keyway = fleet.keyway(config={"pools": {"p": pool(relays, on_failure=kind, **PATIENT)}})
    else:
        keyway = serve(fleet, route(kind, ["a", "b"]), dict(zip("ab", relays)))
    client = keyway.text()
    assert client.set("k", "placed") == b"STORED"
    first = next(relay for relay, each in zip(relays, servers) if each.text().get("k"))
    assert client.delete("k") == b"DELETED"
    if choice == "second":
        first.refuse()
        wait_until_decided(client, "k")
    return client


@each_choice
@pytest.mark.parametrize("kind", ["replicate", "failover", "rehash"])
def test_a_client_may_choose_the_token(fleet, kind, choice):
    client = two_choices(fleet, kind, [fleet.keyway(), fleet.keyway()], choice)
    assert client.meta("ms k 1 E5", "a").line == b"HD"
    assert client.meta("ms k 1 C5 E6 c", "b").line == b"HD c6"
    assert client.meta("ms k 1 C5 E7", "c").line == b"EX"
    assert client.meta("mg k c v").line == b"VA 1 c6"


def test_a_chosen_token_outlives_the_authority(fleet):
    relay = fleet.relay(fleet.keyway())
    servers = {"a": relay, "b": fleet.keyway()}
    client = serve(fleet, route("replicate", ["a", "b"]), servers).text()
    assert client.meta("ms k 1 E5", "a").line == client.meta("ms k 1 C5 E6", "b").line == b"HD"
    assert client.meta("ms appended 1 MA N500 E9", "a").line == b"HD"
    relay.refuse()
    assert client.meta("mg k c").line == b"HD c6"
    assert client.meta("mg appended c").line == b"HD c9"
    wait_until_decided(client)
    assert client.meta("ms k 1 C6 E7", "c").line == b"HD"


@each_choice
@pytest.mark.parametrize("kind", ["replicate", "failover", "rehash"])
def test_tokens_rise(fleet, kind, choice):
    client = two_choices(fleet, kind, fleet.memcacheds(2), choice)
    tokens = [int(client.meta("ms k 1 c", "a").flags["c"]) for _ in range(70)]
    if choice == "first":
        assert tokens == list(range(tokens[0], tokens[0] + 70))
    # In an outage, the server numbers the items of the shared journal too.
    assert all(0 < later - earlier < 10 for earlier, later in zip(tokens, tokens[1:]))
    assert tokens[-1] < 2**53
    assert client.meta(f"ms k 1 I C{tokens[-1] + 1}", "b").line == b"EX"
    assert client.meta(f"ms k 1 I C{tokens[-1] - 1}", "b").line == b"HD"
    assert "X" in client.meta("mg k v").flags


@each_choice
def test_a_token_is_the_same_by_every_route_to_its_server(fleet, choice):
    a, b = fleet.memcacheds(2)
    # A spare has its copies under other keys, which no other route reads.
    kind, server = ("failover", "a") if choice == "first" else ("replicate", "b")
    roots = {"bare": server, "both": route(kind, ["a", "b"])}
    bare, both = map(cache, serve_each(fleet, roots, {"a": a, "b": b}).values())
    if choice == "second":
        a.kill()
        wait_until_decided(both.client)
    assert both.set("k", b"1") == "ok"
    assert both.store("cas", "k", b"2", cas=bare.token("k")) == "ok"
    assert bare.store("cas", "k", b"3", cas=both.token("k")) == "ok"


def test_the_token_of_a_first_choice_is_the_servers_own(fleet):
    a, b = fleet.memcacheds(2)
    client = cache(serve(fleet, route("replicate", ["a", "b"]), {"a": a, "b": b}))
    client.set("k", b"1")
    assert client.store("cas", "k", b"2", cas=cache(a).token("k")) == "ok"


def test_routes_with_opposite_orders_do_not_confuse_tokens(fleet):
    a, b = fleet.memcacheds(2)
    for server in a, b:
        cache(server).set("k", b"1")
    assert cache(a).token("k") == cache(b).token("k")
    roots = {"one": route("failover", ["a", "b"]), "other": route("failover", ["b", "a"])}
    one, other = map(cache, serve_each(fleet, roots, {"a": a, "b": b}).values())
    assert other.store("cas", "k", b"2", cas=one.token("k")) == "exists"
