"""Servers that die, stall or answer wrongly: each client gets its own reply, or an error."""

import itertools
import threading

import pytest

from support.binary_client import Opcode, Packet, Status
from support.mock_server import MockConnection
from support.outage import SURVEY_CONNECTIONS, SURVEYS
from support.text_client import ErrorReply, TextClient
from support.wait import PATIENCE, wait_until

OPAQUE = 7
FAILED = "failed"
NO_TIMEOUT = 60_000


class Reader:
    """A client with a key of its own, and the same opaque as every other."""

    def __init__(self, keyway, front, key):
        self.front, self.key, self.value = front, key, b"value of " + key
        self.client = keyway.binary() if front == "binary" else keyway.text()

    def ask(self):
        if self.front == "binary":
            self.client.send_packets(Packet(Opcode.GET, self.key, opaque=OPAQUE))
        elif self.front == "meta":
            self.client.send(b"mg %s v O%d\r\n" % (self.key, OPAQUE))
        else:
            self.client.send(b"get %s\r\n" % self.key)

    def outcome(self):
        """The value, None for a miss, or FAILED."""
        if self.front == "binary":
            packet = self.client.read_packet()
            assert packet.opaque == OPAQUE
            return {Status.OK: packet.value, Status.NOT_FOUND: None}.get(packet.status, FAILED)
        if self.client.peek(1) == b"S":
            assert self.client.read_line().startswith(b"SERVER_ERROR ")
            return FAILED
        if self.front == "meta":
            reply = self.client.read_meta()
            assert reply.flags == {"O": b"%d" % OPAQUE}
            return reply.value
        items = self.client.read_items()
        assert [item.key for item in items] in ([], [self.key])
        return items[0].value if items else None

    def succeeds(self):
        self.ask()
        outcome = self.outcome()
        assert outcome in (self.value, FAILED)
        return outcome == self.value


def new_readers(keyway, backend, count=12):
    fronts = itertools.cycle(["meta", "binary", "text"])
    readers = [Reader(keyway, next(fronts), b"key%02d" % number) for number in range(count)]
    with TextClient(backend) as direct:
        for reader in readers:
            assert direct.set(reader.key, reader.value) == b"STORED"
    return readers


def assert_all_served(readers):
    for reader in readers:
        reader.ask()
    assert [reader.outcome() for reader in readers] == [reader.value for reader in readers]


def assert_recovery(readers):
    wait_until(readers[0].succeeds, "the server to be used again")
    assert_all_served(readers)


def wait_for_request(mock, key):
    wait_until(lambda: any(key in each.keys for each in mock.requests), f"a request for {key}")


def test_clients_with_equal_opaques_share_one_connection(fleet, pool_protocol):
    server = fleet.memcached()
    relay = fleet.relay(server)
    keyway = fleet.router([relay], protocol=pool_protocol, timeout_ms=NO_TIMEOUT)
    readers = new_readers(keyway, server.address, 60)
    for _ in range(20):
        for reader in readers:
            reader.ask()
    for reader in readers:
        assert [reader.outcome() for _ in range(20)] == [reader.value] * 20
    assert relay.accepted == 1 + SURVEY_CONNECTIONS


# What the server sends in place of the right replies to two requests.
WRONG_ANSWERS = {
    "early": lambda first, second: second + first,
    "twice": lambda first, second: first + first + second,
    "skipped": lambda first, second: second,
    "garbage": lambda first, second: b"\xfe\x00 nonsense, and plenty of it\r\n" + first + second,
    "garbage_between": lambda first, second: first + b"HTTP/1.1 400 Bad Request\r\n" + second,
    "endless_line": lambda first, second: b"V" * 200_000,
}


@pytest.mark.parametrize("fault", WRONG_ANSWERS)
def test_wrong_answers_reach_no_client(fleet, pool_protocol, fault):
    def misbehave_once(connection, request):
        if not request.keys:
            return connection.answer(request)
        mock.script = MockConnection.answer
        first = connection.execute(request)
        second = connection.execute(connection.read_request())
        connection.send(WRONG_ANSWERS[fault](first, second))

    mock = fleet.mock(misbehave_once)
    keyway = fleet.router([mock], protocol=pool_protocol, timeout_ms=NO_TIMEOUT)
    readers = new_readers(keyway, mock.backend)
    readers[0].ask()
    wait_for_request(mock, readers[0].key)
    for reader in readers[1:]:
        reader.ask()

    outcomes = [reader.outcome() for reader in readers]
    assert FAILED in outcomes
    for reader, outcome in zip(readers, outcomes):
        assert outcome in (reader.value, FAILED)
    assert_recovery(readers)


def test_a_reply_to_no_request_closes_the_connection(fleet, pool_protocol):
    mock = fleet.mock()
    keyway = fleet.router([mock], protocol=pool_protocol, timeout_ms=NO_TIMEOUT)
    readers = new_readers(keyway, mock.backend)
    assert readers[0].succeeds()
    connection = mock.connections[0]
    connection.answer(next(each for each in mock.requests if each.keys))
    wait_until(lambda: connection.socket.fileno() < 0, "keyway to close the connection")
    assert_recovery(readers[1:])


def test_a_value_that_is_cut_short_is_an_error(fleet, pool_protocol):
    def cut_short(connection, request):
        if not request.keys:
            return connection.answer(request)
        connection.send(connection.execute(request)[:-10])
        connection.hang_up()

    mock = fleet.mock(cut_short)
    keyway = fleet.router([mock], protocol=pool_protocol, timeout_ms=NO_TIMEOUT)
    readers = new_readers(keyway, mock.backend, 3)
    assert [reader.succeeds() for reader in readers] == [False] * 3
    mock.script = MockConnection.answer
    assert_recovery(readers)


@pytest.mark.parametrize("cause", ["timed_out", "left"])
def test_a_late_reply_goes_to_nobody(fleet, pool_protocol, cause):
    release = threading.Event()

    def answer_late(connection, request):
        if request.keys:
            release.wait(PATIENCE)
        connection.answer(request)

    mock = fleet.mock(answer_late)
    timeout = 1000 if cause == "timed_out" else NO_TIMEOUT
    keyway = fleet.router([mock], protocol=pool_protocol, timeout_ms=timeout)
    first, *others = new_readers(keyway, mock.backend)
    first.ask()
    wait_for_request(mock, first.key)
    if cause == "timed_out":
        assert first.outcome() == FAILED
    else:
        first.client.close()
    for reader in others:
        reader.ask()
    release.set()
    assert [reader.outcome() for reader in others] == [reader.value for reader in others]
    assert_all_served(others)


def test_an_unanswered_increment_runs_once(fleet, pool_protocol):
    server = fleet.memcached()
    relay = fleet.relay(server)
    client = fleet.router([relay], protocol=pool_protocol).text()
    direct = server.text()
    assert client.set("counter", "0") == b"STORED"
    relay.hold_replies()
    assert client.command("incr counter 1").startswith(b"SERVER_ERROR ")
    wait_until(lambda: direct.get("counter") == b"1", "the increment to run")
    relay.restore()
    wait_until(lambda: client.command("incr counter 10").isdigit(), "the key to be served again")
    assert direct.get("counter") == b"11"


def test_an_unanswered_set_holds_its_key_back_and_is_then_deleted(fleet, pool_protocol):
    server = fleet.memcached()
    relay = fleet.relay(server)
    client = fleet.router([relay], protocol=pool_protocol).text()
    assert client.set("key", "old") == b"STORED"
    wait_until(lambda: server.stat("delete_hits") == SURVEYS, "the surveys to end")
    relay.hold()
    assert client.set("key", "late").startswith(b"SERVER_ERROR ")
    assert client.set("key", "held back").startswith(b"SERVER_ERROR ")
    relay.restore()
    wait_until(lambda: server.text().get("key") is None, "the key to be deleted")
    assert server.stat("cmd_set") == SURVEYS + 2
    wait_until(lambda: client.command("get key") == b"END", "the key to be served again")


@pytest.mark.parametrize("fault", ["refuse", "reset", "hold"])
def test_a_server_that_is_cut_off_gives_errors_and_comes_back(fleet, pool_protocol, fault):
    server = fleet.memcached()
    relay = fleet.relay(server)
    keyway = fleet.router([relay], protocol=pool_protocol)
    readers = new_readers(keyway, server.address)
    assert_all_served(readers)
    getattr(relay, fault)()
    for reader in readers:
        reader.ask()
    assert [reader.outcome() for reader in readers] == [FAILED] * len(readers)
    assert keyway.text().set("other", "value").startswith(b"SERVER_ERROR ")
    relay.restore()
    assert_recovery(readers)


def test_a_stopped_server_gives_errors_until_it_continues(fleet, pool_protocol):
    server = fleet.memcached()
    keyway = fleet.router([server], protocol=pool_protocol)
    readers = new_readers(keyway, server.address)
    server.pause()
    with pytest.raises(ErrorReply, match="SERVER_ERROR"):
        keyway.text().get("key00")
    server.resume()
    assert_recovery(readers)


def test_a_server_may_start_after_keyway_and_restart(fleet, pool_protocol):
    server = fleet.memcached()
    server.kill()
    client = fleet.router([server], protocol=pool_protocol).text()
    for value in b"first", b"second":
        assert client.set("key", value).startswith(b"SERVER_ERROR ")
        server.start()
        wait_until(lambda: client.set("key", value) == b"STORED", "the server to be used")
        assert server.text().get("key") == value
        server.kill()


@pytest.mark.parametrize("fault", ["kill", "pause"])
def test_one_bad_server_fails_only_its_own_keys(fleet, pool_protocol, fault):
    servers = fleet.memcacheds(3)
    client = fleet.router(servers, protocol=pool_protocol, on_failure="error").text()
    keys = [b"key%d" % number for number in range(60)]
    for key in keys:
        assert client.set(key, key) == b"STORED"
    lost = [item.key for item in servers[0].text().get_many(*keys)]
    getattr(servers[0], fault)()

    assert [item.value for item in client.get_many(*keys)] == [k for k in keys if k not in lost]
    with pytest.raises(ErrorReply, match="SERVER_ERROR"):
        client.get(lost[0])
    assert client.command("flush_all").startswith(b"SERVER_ERROR ")
    assert client.command("version") == b"VERSION 1.6.18"


@pytest.mark.parametrize("fault", ["kill", "pause"])
def test_by_default_the_keys_of_one_bad_server_are_misses(fleet, fault):
    servers = fleet.memcacheds(3)
    client = fleet.router(servers).text()
    keys = [b"key%d" % number for number in range(60)]
    for key in keys:
        assert client.set(key, key) == b"STORED"
    lost = [item.key for item in servers[0].text().get_many(*keys)]
    getattr(servers[0], fault)()

    assert lost and [client.get(key) for key in keys] == [None if k in lost else k for k in keys]
    assert {client.delete(key) for key in lost} == {b"NOT_FOUND"}


@pytest.mark.concurrent
def test_workers_lose_and_regain_a_server_together(fleet):
    server = fleet.memcached()
    relay = fleet.relay(server)
    keyway = fleet.router([relay], threads=4, timeout_ms=NO_TIMEOUT)
    readers = new_readers(keyway, server.address)
    for _ in range(3):
        for reader in readers:
            reader.ask()
        relay.refuse()
        for reader in readers:
            assert reader.outcome() in (reader.value, FAILED)
        assert not any(reader.succeeds() for reader in readers)
        relay.restore()
        wait_until(lambda: all(reader.succeeds() for reader in readers), "every worker to recover")
