"""Clients and servers that misbehave cost bounded memory, and disturb nobody else."""

import contextlib
import fcntl
import os
import resource
import socket
import struct
import subprocess
import threading
import time
from pathlib import Path

import pytest

from support.fleet import pool
from support.keyway import BINARY
from support.memcached import listen_flags
from support.text_client import TextClient, store_command
from support.wait import wait_until

MIB = 1 << 20
LARGE = bytes(range(256)) * 3900
LIMITS = {"buffer_mb": 64}

# A sanitizer keeps freed memory and shadows the rest, so resident memory says nothing about keyway.
# Under one, the same scenarios are judged by the bytes that keyway counts.
SANITIZED = b"__asan_init" in BINARY.read_bytes()


class Watch:
    """A well-behaved client, and the judge of memory."""

    def __init__(self, keyway):
        self.keyway = keyway
        self.client = keyway.text()
        assert self.client.set("small", "value") == b"STORED"

    def stat(self, name):
        return int(self.client.stats()[name])

    def assert_bounded(self):
        wait_until(lambda: self.client.command("mg small s") == b"HD s5", "a bystander's read")
        if SANITIZED:
            assert self.stat("buffer_bytes") < 112 * MIB
        else:
            status = Path(f"/proc/{self.keyway.pid}/status").read_text()
            assert int(status.split("VmHWM:")[1].split()[0]) * 1024 < 128 * MIB

    def assert_falls_again(self):
        self.assert_bounded()
        wait_until(lambda: self.stat("buffer_bytes") < 2 * MIB, "the buffers to empty")
        if not SANITIZED:
            wait_until(lambda: self.keyway.resident_bytes() < 32 * MIB, "memory to be returned")


@pytest.fixture(params=["standalone", "pool"])
def keyway(request, fleet):
    config = {"threads": 2, "limits": LIMITS}
    if request.param == "pool":
        config["pools"] = {"main": pool(fleet.memcacheds(2), timeout_ms=20_000)}
    return fleet.keyway(config=config)


@pytest.fixture
def many_descriptors():
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def clients_sending(stack, keyway, count, data):
    clients = [stack.enter_context(TextClient(keyway.address)) for _ in range(count)]
    for client in clients:
        client.send(data)
    return clients


@pytest.mark.parametrize("keyway", ["pool"], indirect=True)
def test_clients_that_never_read_are_dropped_at_the_budget(keyway):
    watch = Watch(keyway)
    assert watch.client.set("large", LARGE) == b"STORED"
    with contextlib.ExitStack() as stack:
        clients_sending(stack, keyway, 60, b"get large\r\n" * 1000)
        wait_until(lambda: watch.stat("clients_dropped"), "a client to be dropped")
        assert watch.client.get("large") == LARGE
        watch.assert_bounded()
    watch.assert_falls_again()


def test_clients_that_never_read_the_store_are_dropped_only_if_they_hold_copies(fleet):
    keyway = fleet.keyway(config={"threads": 2, "limits": {"buffer_mb": 8}})
    watch = Watch(keyway)
    assert watch.client.set("large", LARGE) == b"STORED"
    assert watch.client.set("copied", LARGE[:15_000]) == b"STORED"
    with contextlib.ExitStack() as stack:
        borrowers = clients_sending(stack, keyway, 60, b"get large\r\n" * 12)
        wait_until(lambda: all(each.has_input() for each in borrowers), "each first reply")
        assert watch.stat("buffer_bytes") < 2 * MIB
        for borrower in borrowers:
            assert all(borrower.read_items()[0].value == LARGE for _ in range(12))
        clients_sending(stack, keyway, 60, b"get copied\r\n" * 2000)
        wait_until(lambda: watch.stat("clients_dropped"), "a client to be dropped")
        assert watch.client.get("large") == LARGE
        watch.assert_bounded()
    watch.assert_falls_again()


@pytest.mark.parametrize("small_first", [0, 600])
def test_a_get_that_names_a_large_value_many_times_is_streamed(keyway, small_first):
    watch = Watch(keyway)
    assert watch.client.set("large", LARGE) == b"STORED"
    # AddressSanitizer maps fresh pages for every value. 300 are still far more than the bound.
    times = 300 if SANITIZED else 3000
    reader = keyway.text()
    reader.send(
        b"get" + b" small" * small_first + b" large" * times + b"\r\nset large 0 0 1\r\nx\r\n"
    )
    watch.assert_bounded()
    assert reader.read(24 * small_first) == b"VALUE small 0 5\r\nvalue\r\n" * small_first
    expected = b"VALUE large 0 %d\r\n%s\r\n" % (len(LARGE), LARGE)
    assert all(reader.read(len(expected)) == expected for _ in range(times))
    assert [reader.read_line(), reader.read_line()] == [b"END", b"STORED"]
    watch.assert_falls_again()


@pytest.mark.parametrize("start", [b"", b"get "])
def test_a_line_with_no_end_is_refused(keyway, start):
    watch = Watch(keyway)
    client = keyway.text()
    with pytest.raises(ConnectionError):
        client.send(start)
        for _ in range(200):
            client.send(b"abcdefg " * (MIB // 8))
    assert client.read_line() == b"CLIENT_ERROR line too long"
    assert watch.stat("client_errors") == 1
    watch.assert_falls_again()


def test_many_unfinished_lines_and_values_are_dropped_at_the_budget(keyway):
    watch = Watch(keyway)
    unfinished = [b"get " + b"abcdefg " * (MIB // 2), store_command("set", "k", LARGE)[:-9]]

    def send(data):
        with contextlib.suppress(OSError):
            stack.enter_context(TextClient(keyway.address)).send(data)

    with contextlib.ExitStack() as stack:
        senders = [threading.Thread(target=send, args=[unfinished[n % 8 != 0]]) for n in range(160)]
        for sender in senders:
            sender.start()
        for sender in senders:
            sender.join()
        wait_until(lambda: watch.stat("clients_dropped"), "a client to be dropped")
        assert watch.client.set("large", LARGE) == b"STORED"
        watch.assert_bounded()
    watch.assert_falls_again()


def test_a_binary_header_that_claims_four_gibibytes_costs_nothing(keyway):
    watch = Watch(keyway)
    client = keyway.binary()
    client.send(struct.pack("!BBHBBHIIQ", 0x80, 1, 1, 8, 0, 0, 0xFFFFFFFF, 0, 0) + bytes(8) + b"k")
    assert client.read_packet().status == 3
    for _ in range(200):
        client.send(bytes(MIB))
    client.close()
    watch.assert_falls_again()


def test_values_that_are_announced_and_not_sent_cost_nothing(keyway, many_descriptors):
    watch = Watch(keyway)
    with contextlib.ExitStack() as stack:
        clients_sending(stack, keyway, 3000, b"set key 0 0 1000000\r\nx")
        wait_until(lambda: watch.stat("bytes_read") > 3000 * 22, "every announcement")
        assert watch.stat("buffer_bytes") < 4 * MIB
        assert watch.client.set("large", LARGE) == b"STORED"
    watch.assert_falls_again()


@pytest.mark.parametrize(
    "route, always_stored",
    [
        ("slow", False),
        ({"type": "replicate", "to": ["well", "slow"]}, True),
        ({"type": "shadow", "to": "well", "copy_to": "slow"}, True),
    ],
    ids=["server", "replica", "shadow"],
)
def test_a_flood_towards_a_stalled_server_is_bounded(fleet, route, always_stored):
    slow, well = fleet.memcacheds(2)
    pools = {
        "slow": pool([slow], health={"failures": 1000}, timeout_ms=200),
        "well": pool([well], timeout_ms=20_000),
    }
    root = {"type": "prefix", "routes": {"flood": route}, "default": "local"}
    keyway = fleet.keyway(config={"threads": 2, "limits": LIMITS, "pools": pools, "route": root})
    watch = Watch(keyway)
    slow.pause()
    replies = []

    def flood(number):
        with TextClient(keyway.address) as client:
            for count in range(6):
                client.send(store_command("set", f"flood{number}.{count}", LARGE))
            replies.extend(client.read_line() for _ in range(6))

    flooders = [threading.Thread(target=flood, args=[number]) for number in range(50)]
    for flooder in flooders:
        flooder.start()
    for flooder in flooders:
        flooder.join()
    assert len(replies) == 300
    assert {reply.split()[0] for reply in replies} == {
        b"STORED" if always_stored else b"SERVER_ERROR"
    }
    slow.resume()
    watch.assert_falls_again()


def test_a_get_of_two_hundred_thousand_keys_works(keyway):
    client = keyway.text(timeout=120)
    keys = [b"key:%016d" % number for number in range(200_000)]
    present = keys[::100]
    client.send(b"".join(store_command("set", key, key) for key in present))
    assert {client.read_line() for _ in present} == {b"STORED"}
    assert [item.value for item in client.get_many(*keys)] == present


def test_idle_clients_hold_no_buffers(fleet, many_descriptors):
    keyway = fleet.keyway("-t", "2")
    watch = Watch(keyway)
    before = keyway.resident_bytes()
    with contextlib.ExitStack() as stack:
        for client in clients_sending(stack, keyway, 10_000, b"get small\r\n"):
            assert client.read_items()[0].value == b"value"
        assert watch.stat("curr_connections") == 10_001
        assert watch.stat("buffer_bytes") < MIB
        assert SANITIZED or keyway.resident_bytes() - before < 10_000 * 2048


def test_clients_over_the_connection_limit_are_told_so(fleet):
    keyway = fleet.keyway("-c", "3")
    watch = Watch(keyway)
    wait_until(lambda: watch.stat("curr_connections") == 1, "the start-up check to leave")
    admitted = [keyway.text() for _ in range(2)]
    assert keyway.text().read_to_end() == b"ERROR Too many open connections\r\n"
    assert watch.stat("rejected_connections") == 1
    admitted[0].close()
    wait_until(lambda: watch.stat("curr_connections") == 2, "room")
    assert keyway.text().get("small") == b"value"


def test_running_out_of_descriptors_pauses_accepting(fleet):
    keyway = fleet.keyway()
    watch = Watch(keyway)
    assert watch.stat("listen_disabled_num") == 0
    usual = resource.prlimit(keyway.pid, resource.RLIMIT_NOFILE)
    in_use = len(list(Path(f"/proc/{keyway.pid}/fd").iterdir()))
    resource.prlimit(keyway.pid, resource.RLIMIT_NOFILE, (in_use, usual[1]))
    waiting = [keyway.text() for _ in range(5)]
    keyway.wait_for_log("Too many open files")
    resource.prlimit(keyway.pid, resource.RLIMIT_NOFILE, usual)
    assert [client.get("small") for client in waiting] == [b"value"] * 5
    assert 0 < watch.stat("listen_disabled_num") < 300


def test_a_client_that_half_closes_gets_its_replies(keyway):
    client = keyway.text()
    client.send(store_command("set", "large", LARGE) + b"get large\r\n" * 20 + b"get unfinis")
    client.socket.shutdown(socket.SHUT_WR)
    assert client.read_line() == b"STORED"
    assert [client.read_items()[0].value == LARGE for _ in range(20)] == [True] * 20
    assert client.read_to_end() == b""


def test_idle_clients_are_closed_after_the_timeout(fleet):
    keyway = fleet.keyway(config={"limits": {"idle_timeout_s": 1}})
    assert keyway.text().read_to_end() == b""
    assert keyway.stat("idle_kicks") == 1


def test_a_log_that_nobody_reads_holds_nobody_up(fleet):
    address, nobody = fleet.ports.address(), fleet.ports.address()
    reading, writing = os.pipe()
    command = [BINARY, *listen_flags(address), "--server", nobody]
    with open(reading, "rb") as log, subprocess.Popen(command, stderr=writing) as keyway:
        try:
            assert b"listening on" in log.readline()
            os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ)))
            for _ in range(3):
                with TextClient(address) as client:
                    assert client.set("key", "value").startswith(b"SERVER_ERROR")
            keyway.terminate()
            assert keyway.wait(30) == 0
        finally:
            keyway.kill()
            os.close(writing)


def test_replies_survive_a_stop_with_a_request_unread(fleet):
    keyway = fleet.keyway()
    client = keyway.text()
    assert client.set("key", LARGE[:100_000]) == b"STORED"
    client.send(b"get key\r\n" * 10)
    wait_until(lambda: keyway.stat("get_hits") == 10, "the reads")
    keyway.process.terminate()
    keyway.wait_for_log("stopping")
    time.sleep(0.1)  # Time enough to close too soon.
    client.send(b"get key\r\n")
    assert [len(client.read_items()[0].value) for _ in range(10)] == [100_000] * 10
    assert keyway.terminate() == 0


def test_the_store_answers_a_long_get_with_a_write_behind_it(fleet):
    client = fleet.keyway().text()
    assert client.set("large", LARGE) == b"STORED"
    assert client.set("small", "value") == b"STORED"
    for count in range(6, 40, 8):
        assert len(client.get_many(*["small"] * 600)) == 600
        client.send(b"get" + b" large" * count + b"\r\ntouch large 0\r\n")
        assert len(client.read_items()) == count
        assert client.read_line() == b"TOUCHED"


def test_the_store_loses_no_large_value_to_a_write_that_follows_its_read(fleet):
    client = fleet.keyway(config={"limits": {"buffer_mb": 8}}).text()
    keys = [f"key{number}" for number in range(15)]
    assert {client.set(key, LARGE) for key in keys} == {b"STORED"}
    assert client.set("small", "value") == b"STORED"
    assert len(client.get_many(*["small"] * 600)) == 600
    client.send(f"get {' '.join(keys)}\r\n" + "".join(f"delete {key}\r\n" for key in keys))
    assert [item.value == LARGE for item in client.read_items()] == [True] * 15
    assert {client.read_line() for _ in keys} == {b"DELETED"}


def test_a_slow_reader_of_the_store_gets_whole_values_while_they_are_replaced(fleet):
    keyway = fleet.keyway("-m", "32", "-t", "2")
    watch = Watch(keyway)
    versions = [bytes([number]) * len(LARGE) for number in range(100)]
    assert watch.client.set("large", versions[0]) == b"STORED"
    with contextlib.ExitStack() as stack:
        readers = clients_sending(stack, keyway, 3, b"get large\r\n" * 12)
        wait_until(lambda: all(reader.has_input() for reader in readers), "each first reply")
        wait_until(
            lambda: list(watch.client.stats("conns").values()).count("conn_mwrite") == 3,
            "replies to back up",
        )
        # Three times the store's size is written, so every page is used again.
        for number, version in enumerate(versions):
            assert watch.client.set("large", version) == b"STORED"
            assert watch.client.set(f"other{number % 10}", version) == b"STORED"
            assert watch.client.get("large") == version
        for reader in readers:
            values = [reader.read_items()[0].value for _ in range(12)]
            assert all(value == versions[value[0]] for value in values)
            assert values == sorted(values) and values[0] == versions[0]
    assert watch.client.set("small", "value") == b"STORED"
    watch.assert_bounded()
