"""Connections that fail while their server is healthy, or that take long to open."""

import contextlib
import resource

import pytest

from support.certificates import Authority
from support.memcached import tls_flags
from support.outage import FAILED, NO_TIMEOUT, read
from support.text_client import TextClient
from support.wait import wait_until

# One stall would take the server down.
TOUCHY = {"failures": 1}


@pytest.mark.parametrize("silently", [False, True], ids=["reset", "silent"])
def test_reads_survive_a_forgotten_connection(fleet, pool_protocol, silently):
    relay = fleet.relay(fleet.memcached())
    keyway = fleet.router([relay], 2, protocol=pool_protocol, timeout_ms=1000, health=TOUCHY)
    clients = keyway.text(), keyway.text()
    assert clients[0].set("k", "v") == clients[1].set("l", "w") == b"STORED"
    relay.forget(silently)
    for client in clients:
        client.send("get k absent l\r\n")
    for client in clients:
        assert [item.value for item in client.read_items()] == [b"v", b"w"]
        assert client.set("k", "v") == b"STORED"
    assert keyway.stat("server_retries") == 6
    assert " is down" not in keyway.log


@pytest.mark.parametrize("silently", [False, True], ids=["reset", "silent"])
def test_a_write_on_a_forgotten_connection_fails_alone(fleet, pool_protocol, silently):
    server = fleet.memcached()
    relay = fleet.relay(server)
    keyway = fleet.router([relay], protocol=pool_protocol, timeout_ms=1000, health=TOUCHY)
    client = keyway.text()
    assert client.set("count", "1") == client.set("other", "v") == b"STORED"
    relay.forget(silently)
    assert client.command("incr count 1").startswith(b"SERVER_ERROR ")
    # It waits for the increment, which may yet run. That is not the server's fault either.
    assert read(client, "count") == (FAILED if silently else b"1")
    assert client.get("other") == b"v"
    assert server.text().get("count") == b"1"
    assert " is down" not in keyway.log


def test_an_increment_that_ran_is_not_repeated_with_the_reads(fleet, pool_protocol):
    server = fleet.memcached()
    relay = fleet.relay(server)
    client = fleet.router([relay], protocol=pool_protocol, **NO_TIMEOUT).text()
    direct = server.text()
    assert client.set("count", "1") == client.set("other", "v") == b"STORED"
    relay.hold_replies()
    client.send("get other\r\nincr count 1\r\n")
    wait_until(lambda: direct.get("count") == b"2", "the increment to run")
    relay.drop()
    relay.restore()
    assert client.read_items()[0].value == b"v"
    assert client.read_line().startswith(b"SERVER_ERROR ")
    assert client.get("count") == b"2"


def test_a_stalled_server_is_not_taken_for_a_forgotten_connection(fleet):
    server = fleet.memcached()
    keyway = fleet.router([server], timeout_ms=200)
    client = keyway.text()
    wait_until(lambda: client.set("k", "v") == b"STORED")
    server.pause()
    wait_until(lambda: client.command("get k").endswith(b" is down"), "the server to be down")
    assert keyway.stat("server_retries") == 0


def test_a_far_tls_server_is_used_and_comes_back(fleet, tmp_path, pool_protocol):
    authority = Authority(tmp_path, "authority")
    # One round trip fits the timeout, and the handshake together with another does not.
    relay = fleet.relay(fleet.memcached(*tls_flags(authority.issue("server"))), delay=0.15)
    settings = {"timeout_ms": 580, "connect_timeout_ms": 15_000, "health": {"probe_ms": 10}}
    keyway = fleet.router([relay], protocol=pool_protocol, tls={"ca": authority.path}, **settings)
    client = keyway.text()
    assert client.set("k", "v") == b"STORED"
    relay.refuse()
    wait_until(lambda: client.command("get k").endswith(b" is down"), "the outage")
    relay.restore()
    keyway.wait_for_log(" is up")
    assert client.get("k") == b"v"


def test_a_handshake_may_take_longer_than_a_request(fleet, tmp_path):
    authority = Authority(tmp_path, "authority")
    relay = fleet.relay(fleet.memcached(*tls_flags(authority.issue("server"))))
    relay.opening_delay = 0.6
    settings = {"timeout_ms": 200, "connect_timeout_ms": 15_000, "health": TOUCHY}
    keyway = fleet.router([relay], tls={"ca": authority.path}, **settings)
    client = keyway.text()
    assert client.command("get k").endswith(b"timed out connecting")
    wait_until(lambda: read(client, "k") is None, "the server to be used")


@pytest.mark.parametrize("extra", ["plain", "tls", "login"])
def test_a_server_at_its_connection_limit_is_reported_as_that(fleet, tmp_path, pool_protocol, extra):
    flags, settings = [], {}
    if extra == "tls":
        authority = Authority(tmp_path, "authority")
        flags, settings = tls_flags(authority.issue("server")), {"tls": {"ca": authority.path}}
    elif extra == "login":
        (tmp_path / "password").write_text("secret")
        settings = {"auth": {"user": "me", "password_file": str(tmp_path / "password")}}
    server = fleet.memcached("-c", "30", *flags)
    keyway = fleet.router([server], protocol=pool_protocol, **settings, **NO_TIMEOUT)
    with contextlib.ExitStack() as crowd:
        last = [crowd.enter_context(TextClient(server.address)) for _ in range(30)][-1]
        assert last.read_line() == b"ERROR Too many open connections"
        assert b"Too many open connections" in keyway.text().command("incr k 1")
    assert "meta" not in keyway.log


@pytest.mark.unsanitized
def test_a_lack_of_descriptors_is_not_the_servers_fault(fleet):
    keyway = fleet.router([fleet.memcached()], health=TOUCHY, **NO_TIMEOUT)
    client = keyway.text()
    assert client.command("version").startswith(b"VERSION")
    usual = resource.prlimit(keyway.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(keyway.pid, resource.RLIMIT_NOFILE, (3, usual[1]))
    for _ in range(3):
        assert client.command("get k").endswith(b"cannot open a connection: Too many open files")
    resource.prlimit(keyway.pid, resource.RLIMIT_NOFILE, usual)
    assert client.get("k") is None
    assert keyway.stat("connections_starved") == 3
    assert " is down" not in keyway.log
