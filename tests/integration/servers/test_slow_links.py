"""On a narrow link, large values cost only the requests that need them."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.fleet import pool
from support.outage import FAILED, contents, read, set_all
from support.tables import ENDLESS, PATIENT
from support.text_client import store_command
from support.wait import wait_until

KB, MB = 1000, 1_000_000
LARGE = bytes(range(250)) * 4000
# Bytes a second at which LARGE takes longer than any client waits.
TRICKLE = 20 * KB
# Longer than the pauses of a busy machine. One timeout takes the server down.
STRICT = {"timeout_ms": 800, "connect_timeout_ms": 15_000, "health": {"failures": 1}}
KEYS = [f"key{number}" for number in range(1000)]


def behind_link(fleet, rate, **settings):
    server = fleet.memcached()
    link = fleet.relay(server, rate=rate)
    return server, link, fleet.router([link], **settings)


def asking(keyway, count, key):
    clients = [keyway.text() for _ in range(count)]
    for client in clients:
        client.send(f"get {key}\r\n")
    return clients


def values(client):
    return [item.value for item in client.read_items()]


def test_a_value_may_take_longer_than_the_timeout_to_come(fleet, pool_protocol):
    server, _, keyway = behind_link(fleet, 700 * KB, protocol=pool_protocol, **STRICT)
    assert server.text().set("large", LARGE) == b"STORED"
    assert keyway.text().get("large") == LARGE
    assert " is down" not in keyway.log


def test_a_value_may_take_longer_than_the_timeout_to_leave(fleet):
    """It is far larger than what the link buffers, which no sender can see move."""
    server, value = fleet.memcached("-I", "5m"), LARGE * 4
    pools = {"main": pool([fleet.relay(server, rate=2 * MB)], **STRICT)}
    keyway = fleet.keyway(config={"pools": pools, "limits": {"max_value_bytes": len(value)}})
    assert keyway.text().set("large", value) == b"STORED"
    assert server.text().get("large") == value
    assert " is down" not in keyway.log


def test_time_behind_the_values_of_other_clients_fails_no_request(fleet):
    server, _, keyway = behind_link(fleet, 2 * MB, **STRICT)
    value = LARGE[: 100 * KB]
    assert {server.text().set("large", value), server.text().set("small", "v")} == {b"STORED"}
    readers, bystander = asking(keyway, 40, "large"), keyway.text()
    wait_until(
        lambda: bystander.get("small") == b"v" and all(each.has_input() for each in readers),
        "every reader's answer",
    )
    assert all(values(reader) == [value] for reader in readers)
    assert keyway.stat("server_errors") == 0 and " is down" not in keyway.log


def test_a_value_that_stops_half_way_times_out(fleet):
    server, link, keyway = behind_link(fleet, TRICKLE, total_timeout_ms=60_000, **STRICT)
    assert server.text().set("large", LARGE) == b"STORED"
    (reader,) = asking(keyway, 1, "large")
    wait_until(lambda: link.reply_bytes > 2 * KB, "the value to begin")
    with link.held():
        assert b"timed out" in reader.read_line()
        keyway.wait_for_log(" is down")


def test_a_value_that_trickles_for_ever_meets_the_total_timeout(fleet):
    server, link, keyway = behind_link(fleet, TRICKLE, total_timeout_ms=1200, **STRICT)
    assert server.text().set("large", LARGE) == b"STORED"
    asked = time.monotonic()
    assert b"timed out" in keyway.text().command("get large")
    assert time.monotonic() - asked > 1.1
    assert 0 < link.reply_bytes < len(LARGE)


def test_a_server_that_delivers_stays_up_when_requests_meet_the_total_timeout(fleet):
    server, link, keyway = behind_link(fleet, MB, total_timeout_ms=1200, **STRICT)
    value = LARGE[: 100 * KB]
    assert server.text().set("large", value) == b"STORED"
    replies = [reader.read_line() for reader in asking(keyway, 40, "large")]
    late = [reply for reply in replies if not reply.startswith(b"VALUE ")]
    assert 0 < len(late) < len(replies) and all(b"timed out" in reply for reply in late)
    link.rate = None
    assert keyway.text().get("large") == value
    assert " is down" not in keyway.log


def assert_small_values_pass(bystander, link, waiting, moved):
    """`waiting` are clients with large requests, of which `moved` counts the bytes."""
    before = moved()
    wait_until(lambda: moved() > before + 2 * KB, "a large value to be under way")
    assert bystander.set("small", "v") == b"STORED"
    assert bystander.get("small") == b"v"
    assert bystander.get("absent") is None
    assert not any(client.has_input() for client in waiting)
    link.rate = None


@pytest.mark.parametrize("known_by", ["its write", "another client's read", "the client's reads"])
def test_small_values_do_not_wait_for_large_reads(fleet, known_by):
    server, link, keyway = behind_link(fleet, None, **ENDLESS)
    writer = (keyway if known_by == "its write" else server).text()
    assert {writer.set(key, LARGE) for key in ("large", "other")} == {b"STORED"}
    bystander, *readers = (keyway.text() for _ in range(4))
    assert bystander.get("absent") is None
    if known_by == "another client's read":
        assert keyway.text().get("large") == LARGE
    elif known_by == "the client's reads":
        assert all(reader.get("other") == LARGE for reader in readers)
    link.rate = TRICKLE
    for reader in readers:
        reader.send("get large\r\n")
    assert_small_values_pass(bystander, link, readers, lambda: link.reply_bytes)
    assert all(values(reader) == [LARGE] for reader in readers)


def test_a_new_client_does_not_wait_for_the_large_reads_of_others(fleet):
    server, link, keyway = behind_link(fleet, None, **ENDLESS)
    assert {server.text().set(key, LARGE) for key in ("large", "other")} == {b"STORED"}
    reader = keyway.text()
    assert reader.get("other") == LARGE
    link.rate = TRICKLE
    reader.send("get large\r\n")
    assert_small_values_pass(keyway.text(), link, [reader], lambda: link.reply_bytes)
    assert values(reader) == [LARGE]


def test_small_values_do_not_wait_for_a_large_write(fleet):
    _, link, keyway = behind_link(fleet, TRICKLE, **ENDLESS)
    writer = keyway.text()
    writer.send(store_command("set", "large", LARGE))
    assert_small_values_pass(keyway.text(), link, [writer], lambda: link.request_bytes)
    assert writer.read_line() == b"STORED"


def test_a_connection_for_large_values_closes_when_idle(fleet):
    _, link, keyway = behind_link(fleet, None, **PATIENT)
    client = keyway.text()
    assert client.set("small", "v") == b"STORED"
    assert client.get("small") == b"v"
    wait_until(lambda: link.connections == 1, "the survey to end")
    assert client.set("large", LARGE) == b"STORED"
    wait_until(lambda: link.connections == 2, "one more, once its survey has ended")
    opened = link.accepted
    wait_until(lambda: link.connections == 1, "the second connection to close")
    assert client.get("small") == b"v"
    assert link.accepted == opened
    assert client.get("large") == LARGE


@pytest.mark.concurrent
def test_commands_on_one_key_keep_their_order_whatever_their_size(fleet, pool_protocol):
    server, _, keyway = behind_link(fleet, 40 * MB, threads=2, protocol=pool_protocol, **PATIENT)
    done = threading.Event()

    def watch(client):
        """Each value begins with its number, and a reader never goes back."""
        latest = 0
        while not done.is_set():
            if value := client.get("key"):
                assert int(value[:4]) >= latest
                latest = int(value[:4])

    def write(client):
        for number in range(0, 60, 3):
            large, small, last = (b"%04d" % (number + step) for step in range(3))
            large, last = large + LARGE[: 100 * KB], last + LARGE[: 100 * KB]
            get = b"get key\r\n"
            client.send(
                b"".join(store_command("set", "key", value) for value in (large, small))
                + (get + store_command("set", "key", last) + store_command("append", "key", "!"))
                + (get + b"delete key\r\n" + get)
            )
            assert [client.read_line(), client.read_line()] == [b"STORED"] * 2
            assert values(client) == [small]
            assert [client.read_line(), client.read_line()] == [b"STORED"] * 2
            assert values(client) == [last + b"!"]
            assert (client.read_line(), values(client)) == (b"DELETED", [])

    with ThreadPoolExecutor(3) as threads:
        watchers = [threads.submit(watch, keyway.text()) for _ in range(3)]
        try:
            write(keyway.text())
        finally:
            done.set()
        for watcher in watchers:
            watcher.result()
    assert contents(server, ["key"]) == {}


def test_a_small_write_does_not_overtake_a_large_one_of_its_key(fleet):
    server, link, keyway = behind_link(fleet, TRICKLE, **ENDLESS)
    client = keyway.text()
    client.send(store_command("set", "key", LARGE) + store_command("set", "key", "small"))
    assert_small_values_pass(keyway.text(), link, [client], lambda: link.request_bytes)
    assert [client.read_line(), client.read_line()] == [b"STORED"] * 2
    assert server.text().get("key") == b"small"


@pytest.mark.parametrize("shards", [1, 3])
def test_many_large_values_at_once_all_come_and_are_read_once(fleet, shards):
    servers, keys, value = fleet.memcacheds(shards, "-I", "2m"), KEYS[:16], (LARGE * 2)[: 1500 * KB]
    for server in servers:
        assert {server.text().set(key, value) for key in keys} == {b"STORED"}
    links = [fleet.relay(server, rate=125 * MB / shards) for server in servers]
    keyway = fleet.router(links, total_timeout_ms=60_000, **STRICT)

    def hits(client):
        return sum(item.value == value for item in client.get_many(*keys))

    with ThreadPoolExecutor(10) as threads:
        assert sum(threads.map(hits, [keyway.text() for _ in range(10)])) == 160
    assert keyway.stat("reads_repeated") <= 16
    assert sum(server.stat("bytes_written") for server in servers) // len(value) <= 176


def sharded(fleet, **settings):
    """Three servers that have KEYS, of which the first is behind a link. Also gives its keys."""
    servers = fleet.memcacheds(3)
    link = fleet.relay(servers[0])
    keyway = fleet.router([link, *servers[1:]], **settings)
    assert set_all(fleet.router(servers, **PATIENT).text(), KEYS, "v") == {b"STORED"}
    return servers[0], link, keyway, set(contents(servers[0], KEYS))


def test_a_new_client_asks_a_far_shard_for_all_its_keys_in_one_round_trip(fleet):
    far, link, keyway, far_keys = sharded(fleet, **ENDLESS)
    assert len(keyway.text().get_many(*KEYS)) == len(KEYS)
    before, client = far.stat("get_hits"), keyway.text()
    with link.held(replies_only=True):
        client.send(f"get {' '.join(KEYS)}\r\n")
        wait_until(lambda: far.stat("get_hits") == before + len(far_keys), "every far key")
    assert [item.key.decode() for item in client.read_items()] == KEYS


def test_after_one_small_reply_a_client_has_2048_keys_in_flight(fleet):
    server, link, keyway = behind_link(fleet, None, **ENDLESS)
    keys, client = [f"key{number}" for number in range(3000)], keyway.text()
    assert set_all(server.text(), keys, "v") == {b"STORED"}
    assert client.get(keys[0]) == b"v"
    before = server.stat("get_hits")
    with link.held(replies_only=True):
        client.send(f"get {' '.join(keys)}\r\n")
        wait_until(lambda: server.stat("get_hits") >= before + 2048, "a full window")
        assert server.stat("get_hits") == before + 2048
    assert len(client.read_items()) == len(keys)


def test_a_long_get_waits_for_a_stopped_shard_once(fleet):
    _, link, keyway, far_keys = sharded(fleet, **STRICT | {"health": {"failures": 2}})
    assert read(keyway.text(), min(far_keys)) not in (None, FAILED)
    with link.held():
        found = {item.key.decode() for item in keyway.text().get_many(*KEYS)}
        assert found == set(KEYS) - far_keys
        assert " is down" not in keyway.log, "it met a second timeout"
