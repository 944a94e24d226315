"""`warmup` with `"writes": "from"`: what its copies may answer, and when they end."""

import pytest

from support.cache import ttl_of
from support.fleet import pool
from support.handover import wait_until_decided
from support.outage import contents
from support.tables import PATIENT, route, serve
from support.wait import wait_until

either_place = pytest.mark.parametrize("place", ["local", "near"])


def tier(place, max_ttl_s=600):
    return route("warmup", place, writes="from", max_ttl_s=max_ttl_s, **{"from": "main"})


@pytest.fixture
def servers(fleet):
    return dict(zip(["near", "main", "other"], fleet.memcacheds(3)))


def copy_then_change(client, main):
    """Leaves a copy that says `old`, of an item that says `new`."""
    assert client.set("key", "old") == b"STORED"
    assert client.get("key") == b"old"
    assert main.text().set("key", "new") == b"STORED"


@either_place
def test_a_copy_answers_plain_reads_until_this_process_writes(fleet, servers, place):
    client = serve(fleet, tier(place), servers).text()
    copy_then_change(client, servers["main"])
    assert client.get("key") == b"old"
    assert client.gets("key").value == client.meta("mg key v t").value == b"new"
    assert client.store("add", "key", "refused") == b"NOT_STORED"
    assert client.get("key") == b"new"
    assert client.delete("key") == b"DELETED"
    assert client.get("key") is None


@either_place
def test_the_writes_of_others_are_seen_when_the_copy_ends(fleet, servers, place):
    client = serve(fleet, tier(place, max_ttl_s=2), servers).text()
    copy_then_change(client, servers["main"])
    wait_until(lambda: client.get("key") == b"new", "the copy to expire")


@pytest.mark.parametrize("ttl, most", [(0, 600), (5000, 600), (100, 100)])
def test_a_copy_outlives_neither_its_cap_nor_its_item(fleet, servers, ttl, most):
    client = serve(fleet, tier("near"), servers).text()
    assert client.set("key", "value", ttl=ttl) == b"STORED"
    assert client.get("key") == b"value"
    assert most - 30 < ttl_of(servers["near"], "key") <= most


@either_place
def test_a_copy_refuses_no_lock_that_has_been_released(fleet, servers, place):
    client = serve(fleet, route("replicate", [tier(place), "other"]), servers).text()
    assert client.store("add", "lock", "first") == b"STORED"
    assert client.get("lock") == b"first"
    for name in "main", "other":
        assert servers[name].text().delete("lock") == b"DELETED"
    assert client.store("add", "lock", "second") == b"STORED"


@either_place
def test_a_second_outage_finds_no_copy_of_a_stand_in(fleet, servers, place):
    link = fleet.relay(servers["other"])
    pools = {
        name: pool([each], health={"probe_ms": 10}, **PATIENT)
        for name, each in {**servers, "other": link}.items()
    }
    root = route("failover", ["other", tier(place)])
    client = fleet.keyway(config={"pools": pools, "route": root}).text()
    link.refuse()
    wait_until_decided(client)
    assert client.set("key", "old") == b"STORED"
    assert client.get("key") == b"old"
    link.restore()

    def reaches_its_own_server():
        assert client.set("trial", "value") == b"STORED"
        return contents(servers["other"], ["trial"])

    wait_until(reaches_its_own_server, "the first child to be back")
    assert client.set("key", "new") == b"STORED"
    link.refuse()
    assert client.get("key") is None
    wait_until_decided(client)
    assert client.get("key") is None


def test_mirrored_reads_make_no_copies(fleet, servers):
    client = serve(fleet, route("shadow", "other", copy_to=tier("near")), servers).text()
    assert servers["main"].text().set("key", "value") == b"STORED"
    assert client.get("absent") is None
    wait_until(lambda: servers["main"].stat("get_misses") == 1, "the connection to open")
    assert client.get("absent") is None
    wait_until(lambda: servers["main"].stat("get_misses") == 2, "the one for small values")
    before = servers["main"].stat("get_hits")
    for reads in before + 1, before + 2:
        assert client.get("key") is None
        wait_until(lambda: servers["main"].stat("get_hits") == reads, "the mirrored read")
    assert contents(servers["near"], ["key"]) == {}


def test_a_copy_lasts_five_seconds_unless_told_otherwise(fleet, servers):
    keyway = serve(fleet, route("warmup", "near", writes="from", **{"from": "main"}), servers)
    client = keyway.text()
    copy_then_change(client, servers["main"])
    wait_until(lambda: client.get("key") and contents(servers["near"], ["key"]), "a copy")
    assert 0 < ttl_of(servers["near"], "key") <= 5
    assert "max_ttl_s" not in keyway.log
