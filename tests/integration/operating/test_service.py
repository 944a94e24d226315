"""Life under a service manager: shutdown, notification and socket activation."""

import os
import signal
import socket
import ssl
import subprocess
import time
import uuid

import pytest

from support import network
from support.fleet import pool
from support.keyway import BINARY, Keyway
from support.stream import Stream
from support.text_client import TextClient
from support.wait import PATIENCE, wait_until

# Becomes keyway, with the socket on its stdin as the one passed descriptor.
PASS_STDIN = ["sh", "-c", 'LISTEN_PID=$$ exec "$@" 3<&0 </dev/null', "sh", BINARY]


def http_status(address, path):
    with Stream(address) as client:
        client.send(f"GET {path} HTTP/1.1\r\nHost: {address}\r\n\r\n")
        return int(client.read_line().split()[1])


def is_refused(address):
    try:
        network.connect(address).close()
    except ConnectionError:
        return True
    return False


def exit_status(keyway):
    status = keyway.process.wait(PATIENCE)
    keyway.kill()
    return status


@pytest.fixture
def stalled(fleet):
    """A keyway, its admin address, a client whose set awaits its reply, and the relay."""
    server = fleet.memcached()
    relay, admin = fleet.relay(server), fleet.ports.address()
    pools = {"main": pool([relay], timeout_ms=600_000)}
    keyway = fleet.keyway(config={"admin": admin, "pools": pools})
    client = keyway.text()
    assert client.set("first", "value") == b"STORED"
    relay.hold_replies()
    client.send("set key 0 0 1\r\nx\r\n")
    watcher = server.text()
    wait_until(lambda: watcher.get("key"), "the set to reach the server")
    return keyway, admin, client, relay


def test_sigterm_finishes_requests_in_flight(stalled):
    keyway, admin, client, relay = stalled
    idle = keyway.text()
    assert idle.command("version").startswith(b"VERSION")
    assert http_status(admin, "/readyz") == 200
    keyway.process.terminate()
    wait_until(lambda: is_refused(keyway.address), "accepting to stop")
    assert idle.read_to_end() == b""
    assert http_status(admin, "/readyz") == 503
    assert http_status(admin, "/healthz") == 200
    relay.restore()
    assert client.read_to_end() == b"STORED\r\n"
    assert exit_status(keyway) == 0


@pytest.mark.parametrize("signals", [1, 2])
def test_sigterm_does_not_wait_for_ever(stalled, signals):
    keyway, _, client, _ = stalled
    keyway.process.terminate()
    keyway.wait_for_log("stopping")
    if signals == 2:
        keyway.process.terminate()
    assert exit_status(keyway) == 0
    assert b"STORED" not in client.read_to_end()


@pytest.mark.parametrize("abstract", [False, True])
def test_notifies_the_manager(fleet, tmp_path, abstract):
    name = f"@keyway-test-{uuid.uuid4()}" if abstract else str(tmp_path / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0" + name[1:] if abstract else name)
        manager.settimeout(PATIENCE)

        def message():
            return dict(line.split("=", 1) for line in manager.recv(4096).decode().split("\n"))

        keyway = fleet.keyway(config={}, env={"NOTIFY_SOCKET": name})
        assert message() == {"READY": "1", "STATUS": "serving"}

        before = time.monotonic_ns() // 1000
        keyway.hang_up()
        reloading = message()
        assert reloading["RELOADING"] == "1"
        assert before <= int(reloading["MONOTONIC_USEC"]) <= time.monotonic_ns() // 1000
        assert message() == {"READY": "1", "STATUS": "serving"}

        keyway.write_config({"x\nSTOPPING=1": 1})
        assert message()["RELOADING"] == "1"
        refused = message()
        assert set(refused) == {"READY", "STATUS"}
        assert refused["STATUS"].startswith("reload refused: ")

        assert keyway.terminate() == 0
        assert message()["STOPPING"] == "1"


@pytest.mark.parametrize("name", ["absent", "x" * 200])
def test_serves_although_it_cannot_notify(fleet, tmp_path, name):
    keyway = fleet.keyway(env={"NOTIFY_SOCKET": str(tmp_path / name)})
    keyway.wait_for_log("cannot notify NOTIFY_SOCKET")
    assert keyway.text().set("key", "value") == b"STORED"


def activate(fleet, addresses, *flags, config=None):
    """A keyway that systemd-socket-activate starts on the first connection."""
    keyway = Keyway(addresses[0], fleet.log_path("keyway"), flags, config)
    listen = [f"--listen={address.removeprefix('unix:')}" for address in addresses]
    keyway.command[:0] = ["systemd-socket-activate", *listen]
    return fleet.start(keyway)


@pytest.fixture
def users(tmp_path):
    path = tmp_path / "users"
    path.write_text("user:secret\n")
    return str(path)


def assert_needs_login(client):
    with client:
        assert client.command("get key").startswith(b"CLIENT_ERROR")
        assert client.set("login", "user secret") == b"STORED"
        assert client.set("key", "value") == b"STORED"


def test_passed_sockets_replace_the_default_listener(fleet, tmp_path):
    path = tmp_path / "socket"
    addresses = [fleet.ports.address(), f"unix:{path}"]
    server, config = fleet.memcached(), tmp_path / "config.json"
    config.write_text("{}")
    keyway = activate(fleet, addresses, "--config", str(config))
    assert keyway.text().set("key", "local") == b"STORED"

    config.write_text('{"pools": {"main": {"servers": ["%s"]}}}' % server.address)
    assert server.text().set("key", "routed") == b"STORED"
    for address in addresses:
        with TextClient(address) as client:
            wait_until(lambda: client.get("key") == b"routed", "the reload")
    assert keyway.terminate() == 0
    assert ":11211" not in keyway.log and "needs a restart" not in keyway.log
    assert path.is_socket(), "the file is the manager's"


def test_passed_sockets_keep_the_default_listeners_login(fleet, tmp_path, users):
    addresses = [fleet.ports.address(), f"unix:{tmp_path}/socket"]
    keyway = activate(fleet, addresses, "-Y", users)
    keyway.hang_up()
    keyway.wait_for_log("configuration reloaded")
    for address in addresses:
        assert_needs_login(TextClient(address))


def test_a_passed_socket_serves_the_listener_with_its_address(fleet, tmp_path, users):
    cert, key = str(tmp_path / "cert"), str(tmp_path / "key")
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=localhost".split()
    subprocess.run([*request, "-out", cert, "-keyout", key], check=True, capture_output=True)
    (tmp_path / "link").symlink_to(tmp_path)
    own, port, local = fleet.ports.address(), fleet.ports.take(), f"unix:{tmp_path}/socket"
    listen = [
        own,
        {"address": f"localhost:{port}", "auth_file": users, "tls": {"cert": cert, "key": key}},
        {"address": f"unix:{tmp_path}/link/socket", "route": {"type": "error", "message": "mine"}},
    ]
    activate(fleet, [local, f"127.0.0.1:{port}"], config={"listen": listen})

    context = ssl.create_default_context(cafile=cert)
    secure = context.wrap_socket(network.connect(f"127.0.0.1:{port}"), server_hostname="localhost")
    assert_needs_login(TextClient(secure))
    with TextClient(local) as refusing, TextClient(own) as plain:
        assert refusing.command("get key").endswith(b"mine")
        assert plain.get("key") == b"value"


def test_clients_queue_across_a_restart(fleet):
    address = fleet.ports.address()
    with socket.create_server(network.host_and_port(address)) as held:
        for _ in range(2):
            with TextClient(address) as client:
                client.send("get key\r\n")
                env = {**os.environ, "LISTEN_FDS": "1"}
                with subprocess.Popen(PASS_STDIN, stdin=held, env=env) as keyway:
                    try:
                        assert client.read_line() == b"END"
                    finally:
                        keyway.send_signal(signal.SIGTERM)
                assert keyway.returncode == 0


@pytest.mark.parametrize(
    "kind, listens, count, cause",
    [
        (socket.SOCK_STREAM, True, "1", "is the address of no listener"),
        (socket.SOCK_STREAM, True, "2", "descriptor 4 is no listening"),
        (socket.SOCK_STREAM, True, "-1", "LISTEN_FDS must be a count"),
        (socket.SOCK_STREAM, False, "1", "descriptor 3 is no listening"),
        (socket.SOCK_DGRAM, False, "1", "descriptor 3 is no listening"),
    ],
)
def test_a_socket_that_fits_no_listener_stops_the_start(fleet, users, kind, listens, count, cause):
    with socket.socket(type=kind) as passed:
        passed.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        passed.bind(network.host_and_port(fleet.ports.address()))
        if listens:
            passed.listen()
        result = subprocess.run(
            [*PASS_STDIN, "-l", fleet.ports.address(), "-Y", users],
            stdin=passed,
            env={**os.environ, "LISTEN_FDS": count},
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
    assert result.returncode == 1 and cause in result.stderr, result.stderr


def test_sockets_meant_for_another_process_are_left_alone(fleet):
    keyway = fleet.keyway(env={"LISTEN_PID": str(os.getpid()), "LISTEN_FDS": "1"})
    keyway.wait_for_log("LISTEN_FDS is ignored")
    assert keyway.text().set("key", "value") == b"STORED"
