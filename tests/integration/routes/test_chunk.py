"""A value in pieces behaves as any other, for every command and client protocol."""

import time

import pylibmc
import pytest
from pymemcache.client.base import Client

from support.binary_client import Opcode, Packet, Status
from support.cache import CLIENT_PROTOCOLS, cache, ttl_of
from support.chunks import LARGEST, LAYOUTS, PIECE, Chunked, noise
from support.text_client import store_command
from support.wait import wait_until

# Of three pieces each.
LARGE, OTHER = noise(3 * PIECE - 7), noise(2 * PIECE + 1, "other")
ALL_FLAGS = 0xFFFFFFFF

each_protocol = pytest.mark.parametrize("protocol", CLIENT_PROTOCOLS)
# Every client protocol and every layout, though not every pair.
each_way = pytest.mark.parametrize(
    "protocol, layout", [*zip(CLIENT_PROTOCOLS, LAYOUTS), ("binary", "sharded")]
)


@pytest.fixture
def site(fleet):
    return Chunked(fleet)


@each_way
def test_a_value_of_several_megabytes_fits_ordinary_servers(fleet, protocol, layout):
    site, value = Chunked(fleet, layout), noise(5_000_000)
    keyway = site.keyway(piece=None)
    assert cache(keyway, protocol).set("key", value, flags=ALL_FLAGS) == "ok"
    site.wait_for_pieces(5)
    for reader in keyway, site.keyway(piece=None):
        item = cache(reader, protocol).read("key")
        assert item.value == value and item.flags == ALL_FLAGS
    assert keyway.stat("chunked_writes") == 1


def test_values_around_each_boundary_come_back_whole(site, pool_protocol):
    keyway = site.keyway(protocol=pool_protocol)
    client = keyway.text()
    sizes = [0, 1, PIECE - 1, PIECE, PIECE + 1, 2 * PIECE, 2 * PIECE + 1, 300 * PIECE]
    values = {f"key{size}": noise(size, size) for size in sizes} | {"k" * 250: LARGE}
    assert {client.set(key, value) for key, value in values.items()} == {b"STORED"}
    found = client.get_many("absent", *values)
    assert [(item.key.decode(), item.value) for item in found] == list(values.items())
    assert keyway.stat("chunked_writes") == 5
    site.wait_for_pieces(2 + 2 + 3 + 300 + 3)
    assert {server for server, _ in site.pieces()} == set(site.servers)


def test_the_largest_value_is_that_of_the_limits(site):
    client, value = site.keyway(piece=None).text(), noise(LARGEST)
    assert client.set("key", value) == b"STORED"
    assert client.store("append", "key", "!") != b"STORED"
    assert client.get("key") == value
    assert client.set("key", value + b"!") == b"SERVER_ERROR object too large for cache"
    assert client.get("key") is None
    site.wait_for_pieces(0)


def test_a_small_value_is_stored_as_it_is(site):
    client = site.keyway().text()
    assert client.set("key", LARGE[:PIECE], flags=ALL_FLAGS) == b"STORED"
    item = site.home("key").text().gets("key")
    assert (item.value, item.flags) == (LARGE[:PIECE], ALL_FLAGS)
    assert client.gets("key") == item
    assert client.set("counter", "41") == b"STORED" and client.command("incr counter 1") == b"42"
    assert site.pieces() == []


def test_the_index_is_small_and_has_the_flags_and_ttl(site):
    client = site.keyway().text()
    assert client.set("key", LARGE, flags=0x80000001, ttl=500) == b"STORED"
    index = site.home("key").text().meta("mg key s f t").flags
    assert int(index["s"]) < 200 and int(index["f"]) == 0x80000001 and 450 < int(index["t"]) <= 500
    assert all(450 < ttl_of(*piece) < 510 for piece in site.pieces())
    for line in "mg key s f t", "mg key s f t v":
        whole = client.meta(line).flags
        assert (int(whole["s"]), whole["f"]) == (len(LARGE), index["f"])
        assert 450 < int(whole["t"]) <= 500


def test_a_value_and_its_pieces_expire(site):
    client = site.keyway().text()
    assert client.set("relative", LARGE, ttl=1) == b"STORED"
    assert client.set("absolute", LARGE, ttl=int(time.time()) + 2) == b"STORED"
    assert client.set("past", LARGE, ttl=-1) == b"STORED" and client.get("past") is None
    site.wait_for_pieces(0)
    wait_until(lambda: client.get_many("relative", "absolute") == [], "the values to expire")


@each_way
def test_a_touch_reaches_the_pieces(fleet, protocol, layout):
    site = Chunked(fleet, layout)
    client = cache(site.keyway(), protocol)

    def wait_for_ttls(low, high):
        def have_them():
            items = [(site.home("key"), "key"), *site.pieces()]
            return all(low <= ttl_of(*item) <= high for item in items)

        wait_until(have_them, f"TTLs from {low} to {high}")

    assert client.set("key", LARGE, ttl=100) == "ok"
    site.wait_for_pieces(3)
    assert client.touch("key", 1000) == "ok"
    wait_for_ttls(950, 1010)
    assert client.read("key", ttl=2000).value == LARGE
    wait_for_ttls(1950, 2010)
    assert client.touch("key", 0) == "ok"
    wait_for_ttls(-1, -1)
    assert client.get("key") == LARGE


@each_way
def test_conditional_writes_work_and_a_refused_one_leaves_no_piece(fleet, protocol, layout):
    site = Chunked(fleet, layout)
    client = cache(site.keyway(), protocol)
    assert client.store("replace", "key", LARGE) == "not_stored"
    assert client.store("add", "key", LARGE) == "ok"
    assert {client.store("add", "key", value) for value in (OTHER, b"small")} == {"not_stored"}
    assert client.get("key") == LARGE
    site.wait_for_pieces(3)
    for value, count in (OTHER, 3), (b"small", 0), (LARGE, 3):
        before, token = client.get("key"), client.token("key")
        assert client.get("key") == before
        assert client.store("cas", "key", value, flags=7, cas=token) == "ok"
        assert {client.store("cas", "key", each, cas=token) for each in (LARGE, b"v")} == {"exists"}
        item = client.read("key")
        assert (item.value, item.flags) == (value, 7)
        site.wait_for_pieces(count)
    assert client.store("replace", "key", OTHER) == "ok"
    assert client.store("cas", "absent", LARGE, cas=token) == "not_found"
    assert client.get("key") == OTHER
    site.wait_for_pieces(3)


@each_way
def test_the_pieces_of_a_replaced_or_deleted_value_go(fleet, protocol, layout):
    site = Chunked(fleet, layout)
    writers = [cache(site.keyway(), protocol) for _ in range(2)]
    for turn, (value, count) in enumerate([(LARGE * 2, 6), (OTHER, 3), (b"small", 0), (LARGE, 3)]):
        assert writers[turn % 2].set("key", value) == "ok"
        assert writers[turn % 2].get("key") == value
        site.wait_for_pieces(count)
    assert [writers[0].delete("key") for _ in range(2)] == ["ok", "not_found"]
    assert writers[0].get("key") is None
    site.wait_for_pieces(0)


def test_a_delete_with_the_wrong_token_leaves_the_value_whole(site):
    client = site.keyway().binary()
    assert client.set("key", LARGE).status == Status.OK
    token = client.get("key").cas
    assert client.call(Packet(Opcode.DELETE, b"key", cas=token + 1)).status == Status.EXISTS
    assert client.get("key").value == LARGE
    assert client.call(Packet(Opcode.DELETE, b"key", cas=token)).status == Status.OK
    site.wait_for_pieces(0)


def test_arithmetic_on_a_value_in_pieces_is_refused(site):
    client = site.keyway().text()
    assert client.set("key", b"1" * len(LARGE)) == b"STORED"
    assert client.command("incr key 1").startswith(b"CLIENT_ERROR")
    assert client.get("key") == b"1" * len(LARGE)


@each_way
def test_append_and_prepend_work_across_the_boundary(fleet, protocol, layout):
    site = Chunked(fleet, layout)
    client = cache(site.keyway(), protocol)
    assert client.store("append", "absent", LARGE) == "not_stored"
    for first, second in ("append", "prepend"), ("prepend", "append"):
        value = noise(PIECE - 1, first)
        assert client.set(first, value, flags=ALL_FLAGS, ttl=500) == "ok"
        for verb, part in (first, b"a"), (first, b"b"), (second, b"c"), (first, LARGE):
            assert client.store(verb, first, part) == "ok"
            value = value + part if verb == "append" else part + value
            item = client.read(first)
            assert (item.value, item.flags) == (value, ALL_FLAGS)
        assert 450 < ttl_of(site.home(first), first) <= 500
    site.wait_for_pieces(2 * 4)


def test_pipelined_commands_on_one_key_keep_their_order(site):
    client, get = site.keyway().text(), b"get key\r\n"
    steps = [
        (store_command("set", "key", LARGE), b"STORED", [LARGE]),
        (store_command("set", "key", "small"), b"STORED", [b"small"]),
        (store_command("append", "key", OTHER), b"STORED", [b"small" + OTHER]),
        (b"delete key\r\n", b"DELETED", []),
    ] * 5
    client.send(b"".join(command + get for command, _, _ in steps))
    for _, reply, values in steps:
        assert (client.read_line(), [item.value for item in client.read_items()]) == (reply, values)
    site.wait_for_pieces(0)


@each_protocol
def test_a_value_that_imitates_an_index_stays_a_value(site, protocol):
    client = cache(site.keyway(), protocol)

    def index_of(key):
        assert client.set(key, LARGE) == "ok"
        return site.home(key).text().get(key)

    index = index_of("key")
    assert client.set("another", index) == "ok"
    assert (client.get("another"), client.get("key")) == (index, LARGE)
    assert client.delete("another") == "ok"
    assert client.get("key") == LARGE
    assert client.set("key", index) == "ok"
    assert client.get("key") == index

    for cut in 0, 1, 5, len(index) // 2, len(index) - 1:
        for verb in "append", "prepend":
            index = index_of("key")
            head, tail = index[:cut], index[cut:]
            first, second = (head, tail) if verb == "append" else (tail, head)
            assert (client.set("key", first), client.store(verb, "key", second)) == ("ok", "ok")
            assert client.get("key") == index, (verb, cut)
    assert client.delete("key") == "ok"
    site.wait_for_pieces(0)


def test_pymemcache(site):
    keyway, value = site.keyway(piece=None), noise(3_000_000)
    client = Client(("127.0.0.1", keyway.port), default_noreply=False, timeout=20)
    assert client.set("key", value) and client.set("small", b"v")
    assert client.get_many(["key", "absent", "small"]) == {"key": value, "small": b"v"}
    _, token = client.gets("key")
    assert client.cas("key", value[::-1], token) and not client.cas("key", value, token)
    assert client.touch("key", 100) and client.get("key") == value[::-1]
    assert client.delete("key") and client.get("key") is None
    client.close()


def test_pylibmc_binary(site):
    keyway, value = site.keyway(piece=None), {"pickled": noise(3_000_000)}
    behaviors = {"cas": True, "_poll_timeout": 20_000}
    client = pylibmc.Client([keyway.address], binary=True, behaviors=behaviors)
    assert client.add("key", value) and not client.add("key", value)
    found, token = client.gets("key")
    assert found == value
    assert client.cas("key", [value], token) and not client.cas("key", value, token)
    assert client.get_multi(["key", "absent"]) == {"key": [value]}
    assert client.delete("key") and client.get("key") is None
