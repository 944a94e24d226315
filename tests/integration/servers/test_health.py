"""When a server counts as down, what reaches it then, and how soon it is back."""

import time

from support.mock_server import MockConnection
from support.outage import (
    FAILED,
    NO_TIMEOUT,
    contents,
    copies,
    probes,
    read,
    seen,
    set_all,
    spread,
    wait_for_handover,
)
from support.wait import wait_until

KEYS = [f"key{number}" for number in range(150)]


def ignore(connection, request):
    pass


def is_down(client):
    reply = client.command("get key")
    assert reply.startswith(b"SERVER_ERROR ")
    return reply.endswith(b" is down")


def test_one_refusal_takes_a_server_down_for_every_worker(fleet):
    relay = fleet.relay(fleet.memcached())
    relay.refuse()
    keyway = fleet.router([relay], threads=2, health={"failures": 1000}, **NO_TIMEOUT)
    first, second = keyway.text(), keyway.text()
    assert b"refused" in first.command("get key")
    assert is_down(second) and is_down(first)
    keyway.wait_for_log(f"server {relay.address} is down: ")


def test_a_server_is_down_after_separate_stalls_however_many_requests_each_fails(fleet):
    keyway = fleet.router([fleet.mock(ignore)], timeout_ms=100, health={"failures": 3})
    client = keyway.text()
    for _ in range(3):
        client.send("".join(f"get {key}\r\n" for key in KEYS[:8]))
        assert all(b"timed out" in client.read_line() for _ in range(8))
    assert is_down(client)


def test_an_answer_starts_the_count_of_stalls_again(fleet):
    def hang_up_on_bad(connection, request):
        if request.keys == [b"bad"]:
            connection.hang_up()
        else:
            connection.answer(request)

    keyway = fleet.router([fleet.mock(hang_up_on_bad)], health={"failures": 2}, **NO_TIMEOUT)
    client = keyway.text()
    for _ in range(4):
        assert read(client, "bad") == FAILED
        assert read(client, "good") is None
    assert " is down" not in keyway.log


def test_only_probes_reach_a_down_server(fleet):
    mock = fleet.mock(lambda connection, _: connection.hang_up())
    health = {"failures": 1, "probe_ms": 10}
    keyway = fleet.router([mock], threads=2, protocol="text", health=health, **NO_TIMEOUT)
    clients = keyway.text(), keyway.text()
    assert read(clients[0], "first") == FAILED

    def fail_until_probed():
        for client in clients:
            assert is_down(client)
            assert client.delete("key").endswith(b" is down")
            assert client.command("flush_all").endswith(b" is down")
        return probes(mock) >= 5

    wait_until(fail_until_probed)
    probing = b"version\r\n", b"get keyway:probe\r\n"
    assert [each.raw for each in mock.requests if each.raw not in probing] == [b"get first\r\n"]
    mock.script = MockConnection.answer
    wait_until(lambda: seen(mock, "delete") == [b"key"], "the replay, with no client asking")


def test_a_server_is_back_within_the_longest_pause_between_probes(fleet):
    mock = fleet.mock(lambda connection, _: connection.hang_up())
    keyway = fleet.router([mock], health={"failures": 1, "probe_ms": 1400}, **NO_TIMEOUT)
    client = keyway.text()
    assert read(client, "key") == FAILED
    # From here on the pause is at its longest, and it has only just begun.
    wait_until(lambda: probes(mock) == 1 and mock.connections[-1].socket.fileno() < 0)
    mock.script = MockConnection.answer
    started = time.monotonic()
    wait_until(lambda: read(client, "key") is None)
    assert probes(mock) == 2
    assert time.monotonic() - started < 2 + 3, "two seconds, and slack for a busy machine"


def test_an_idle_connection_that_died_fails_no_request(fleet, pool_protocol):
    server = fleet.memcached()
    keyway = fleet.router([server], protocol=pool_protocol, health={"failures": 1}, **NO_TIMEOUT)
    client = keyway.text()
    for _ in range(3):
        assert client.set("count", "1") == b"STORED"
        server.restart()
        assert client.command("incr count 1") == b"NOT_FOUND"
    assert " is down" not in keyway.log


def test_rehash_moves_the_keys_of_the_down_server_and_no_others(fleet):
    servers = fleet.memcacheds(4)
    keyway = fleet.keyway(config=spread("rehash", servers, **NO_TIMEOUT))
    client = keyway.text()
    assert set_all(client, KEYS, "before") == {b"STORED"}
    lost, *kept = [set(contents(server, KEYS)) for server in servers]
    servers[0].kill()
    wait_for_handover(client, min(lost))
    assert set(contents(keyway, KEYS)) == set(KEYS) - lost

    assert set_all(client, KEYS, "during") == {b"STORED"}
    assert contents(keyway, KEYS) == dict.fromkeys(KEYS, b"during")
    assert [set(contents(server, KEYS)) for server in servers[1:]] == kept
    taken = [copies(server) for server in servers[1:]]
    assert all(taken)
    assert sorted(key for keys in taken for key in keys) == sorted(lost)

    servers[0].start()
    wait_until(lambda: keyway.stats("servers")["main:0:state"] == "up", "the server's return")
    assert set(contents(keyway, KEYS)) == set(KEYS) - lost
    assert set_all(client, KEYS, "after") == {b"STORED"}
    assert set(contents(servers[0], KEYS)) == lost
