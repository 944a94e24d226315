"""The admin port: probes, bad and slow clients, and the JSON documents."""

import contextlib
import json
import os
import re
import select
import socket
import subprocess
from pathlib import Path

import pytest

from support import network
from support.admin import HOSTILE_KEY, HOSTILE_SHOWN, Admin, with_stack
from support.fleet import pool
from support.keyway import ROOT, run_keyway
from support.outage import NO_TIMEOUT
from support.wait import PATIENCE, wait_until


def thread_names(keyway):
    return [each.read_text().strip() for each in Path(f"/proc/{keyway.pid}/task").glob("*/comm")]


def exchange(admin, request):
    with network.connect(admin.address) as connection, connection.makefile("rb") as answer:
        connection.sendall(request)
        return answer.read()


def test_there_is_an_admin_thread_only_with_an_admin_port(fleet):
    admin = Admin(fleet)
    assert [admin.request(path).status for path in ("/healthz", "/readyz")] == [200, 200]
    assert thread_names(admin.keyway).count("keyway-admin") == 1
    assert "keyway-admin" not in thread_names(fleet.keyway())


def test_a_taken_port_is_an_error_even_if_its_owner_would_share(fleet):
    address = fleet.ports.address()
    with socket.create_server(network.host_and_port(address), reuse_port=True):
        result = run_keyway("-p", str(fleet.ports.take()), "--admin", address)
    assert result.returncode == 1
    assert f"admin: cannot listen on {address}: Address already in use" in result.stderr


def test_readiness_fails_while_draining(fleet):
    server = fleet.memcached()
    admin = Admin(fleet, {"pools": {"main": pool([server], **NO_TIMEOUT)}})
    client = admin.keyway.text()
    server.pause()
    before = admin.metrics()["keyway_bytes_read_total"]
    client.send(b"get key\r\n")
    wait_until(lambda: admin.metrics()["keyway_bytes_read_total"] > before)
    admin.keyway.process.terminate()
    wait_until(lambda: admin.request("/readyz").status == 503)
    assert admin.request("/healthz").status == 200
    assert admin.metrics()["keyway_ready"] == 0
    with network.connect(admin.address):
        server.resume()
        assert client.read_line() == b"END"
        assert admin.keyway.process.wait(PATIENCE) == 0
    admin.keyway.kill()


def test_slow_clients_neither_delay_a_probe_nor_stay(fleet):
    admin = Admin(fleet)
    with contextlib.ExitStack() as stack:
        slow = [stack.enter_context(network.connect(admin.address)) for _ in range(100)]
        slow[-1].sendall(b"GET /healthz HTTP/1.1\r\nX-Slow: ")
        assert admin.request("/readyz").status == 200
        assert slow[0].recv(1) == b""
        assert select.select(slow[-50:], [], [], 0)[0] == [], "the probe waited for them to go"

        def is_closed_despite_dripping():
            try:
                slow[-1].sendall(b"x")
            except ConnectionError:
                return True
            return False

        wait_until(is_closed_despite_dripping)


def test_bad_requests_get_errors(fleet):
    admin = Admin(fleet)
    for request, status in [
        (b"GET /nothing HTTP/1.1\r\n\r\n", 404),
        (b"GET /../../etc/passwd HTTP/1.1\r\n\r\n", 404),
        (b"DELETE /metrics HTTP/1.1\r\n\r\n", 405),
        (b"POST / HTTP/1.1\r\nContent-Length: 99999999999\r\n\r\n" + b"x" * 100_000, 405),
        (b"GET /" + b"x" * 100_000 + b" HTTP/1.1\r\n\r\n", 414),
        (b"GET / HTTP/1.1\r\n" + b"X-Filler: x\r\n" * 10_000 + b"\r\n", 400),
        (b"GET /?" + b"x" * 9000 + b" HTTP/1.1\r\n\r\n", 414),
        (b"GET /api/locate?key=a b HTTP/1.1\r\n\r\n", 400),
        (b"GET /api/locate?key=a\r\n\r\n", 400),
        (b"get key\r\n\r\n", 400),
        (b"\x00\xff\n\n", 400),
    ]:
        head, _, cause = exchange(admin, request).partition(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 %d " % status) and cause, request[:50]


def test_a_request_may_be_as_loose_as_a_script_writes_it(fleet):
    admin = Admin(fleet)
    for request, body in [
        (b"GET /healthz HTTP/1.0\r\n\r\n", b"ok\n"),
        (b"GET /healthz HTTP/1.1\r\nno field\n\n", b"ok\n"),
        (b"GET  /healthz  HTTP/1.1\r\n\r\n", b"ok\n"),
        (b"GET /%68ealthz#part HTTP/1.1\r\n\r\n", b"ok\n"),
        (b"GET /healthz?\x01\xff HTTP/1.1\r\n\r\n", b"ok\n"),
        (b"HEAD /healthz HTTP/1.1\r\n\r\n", b""),
        (b"HEAD /api/watch HTTP/1.1\r\n\r\n", b""),
    ]:
        head, _, rest = exchange(admin, request).partition(b"\r\n\r\n")
        assert (head.split(b"\r\n")[0], rest) == (b"HTTP/1.1 200 OK", body), request
        assert b"\r\nConnection: close" in head


def test_openssl_is_not_started_without_tls(fleet, tmp_path):
    """That would take 2 MiB. It would also read its settings, from a file that never opens."""
    os.mkfifo(tmp_path / "openssl.cnf")
    admin = Admin(fleet)
    admin.keyway.command = ["env", f"OPENSSL_CONF={tmp_path}/openssl.cnf", *admin.keyway.command]
    admin.keyway.restart()
    assert admin.request("/metrics").status == 200


@pytest.mark.parametrize("stack_kib", ["512", "4096", "hard"])
def test_no_request_overflows_the_stack(fleet, stack_kib):
    """The hard limit is usually none, and then a thread gets 2 MiB."""
    admin = Admin(fleet)
    admin.keyway.command = with_stack(stack_kib, admin.keyway.command)
    admin.keyway.restart()
    long = b"9" * 8000
    for header in [
        b"Range: bytes=" + long + b"-",
        b"rAnGe:bytes=" + b"0-," * 2600 + b"0-",
        b"Range: bytes=0-," + b" " * 8000 + b"0-",
        b"Content-Type: multipart/form-data; boundary=" + long,
        b"Accept-Encoding: " + long,
    ]:
        for method, status in (b"GET", 200), (b"HEAD", 200), (b"POST", 405):
            answer = exchange(admin, b"%s /healthz HTTP/1.1\r\n%s\r\n\r\n" % (method, header))
            assert answer.startswith(b"HTTP/1.1 %d " % status), header[:50]
    for target, status in [
        (b"/" + long, 404),
        (b"/" + b"a./" * 2600, 404),
        (b"/healthz?" + long, 200),
        (b"/api/locate?" + b"a=%&" * 2000 + b"key=k", 200),
    ]:
        answer = exchange(admin, b"GET %s HTTP/1.1\r\n\r\n" % target)
        assert answer.startswith(b"HTTP/1.1 %d " % status), target[:50]


def test_a_body_is_sent_once_and_as_it_is(fleet):
    admin = Admin(fleet)
    page = admin.request("/")
    asked = {"Range": "bytes=0-,0-,0-", "Accept-Encoding": "br, gzip"}
    assert admin.request("/", headers=asked).text == page.text
    head = admin.request("/", "HEAD")
    assert (head.status, int(head.headers["Content-Length"])) == (200, len(page.text.encode()))
    policy = page.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none';") and "unsafe" not in policy


def test_status_tells_of_routes_servers_keys_and_reloads(fleet):
    servers = fleet.memcacheds(2)
    config = {
        "pools": {"main": pool(servers, **NO_TIMEOUT)},
        "routes": {"busy": {"type": "hot", "to": "main", "threshold": 5}},
        "route": {"type": "prefix", "routes": {"a:": "busy", "t:": "local"}, "default": "busy"},
    }
    admin = Admin(fleet, config)
    with admin.heating(HOSTILE_KEY):
        status = admin.status()
    assert [hot["key"] for hot in status["hot_keys"]] == [HOSTILE_SHOWN]
    [listener], routes = status["listeners"], status["routes"]
    assert listener["label"] == admin.keyway.address
    branches = {each["label"]: each["route"] for each in routes[listener["route"]]["children"]}
    assert branches['"a:"'] == branches["default"]
    assert routes[branches["default"]]["name"] == "busy"
    assert routes[branches['"t:"']]["type"] == "local"

    servers[1].kill()
    admin.notice_outage()
    admin.keyway.write_config({**config, "route": "missing"})
    wait_until(lambda: admin.status()["reloads"]["refused"])
    status = admin.status()
    states = [(each["name"], each["state"]) for each in status["servers"]]
    assert states == [("s1", "down"), ("s0", "up")]
    assert status["servers"][0]["cause"]
    assert '"missing"' in status["reloads"]["errors"][0]

    fields = set(re.findall(r'"(\w+)": ', json.dumps(status)))
    assert fields <= set(re.findall(r"`(\w+)`", (ROOT / "docs" / "monitoring.md").read_text()))


def test_locate_agrees_with_where_keys_are_stored(fleet):
    servers, second = fleet.memcacheds(3), fleet.ports.address()
    config = {
        "listen": [fleet.ports.address(), {"address": second, "route": "local"}],
        "pools": {"main": pool(servers, **NO_TIMEOUT)},
        "route": {"type": "rewrite", "add_prefix": "p:", "to": "main"},
    }
    admin = Admin(fleet, config)
    client, direct = admin.keyway.binary(), [server.binary() for server in servers]
    for key in [HOSTILE_KEY, b" ", *(b"key%d" % number for number in range(12))]:
        client.set(key, "value")
        values = [each.get(b"p:" + key).value for each in direct]
        holders = [f"s{n}" for n, value in enumerate(values) if value == b"value"]
        assert [place["server"] for place in admin.locate(key=key)["places"]] == holders != []
    assert admin.locate(key=HOSTILE_KEY)["places"][0]["key"] == "p:" + HOSTILE_SHOWN
    assert admin.locate(key="key", listener=second)["places"][0]["pool"] == "local"

    for question, cause in [
        ({}, "1 to 250 bytes"),
        ({"key": "k" * 251}, "1 to 250 bytes"),
        ({"key": "k", "op": "flush_all"}, "no command that takes a key"),
        ({"key": "k", "op": b"\xff"}, r'"\xff" is no command'),
        ({"key": "k", "listener": "nowhere"}, "no listener"),
    ]:
        assert cause in admin.locate(**question)["error"]

    route = {"type": "operation", "read": "local", "default": "main"}
    admin.keyway.write_config({"threads": 1, **config, "route": route})
    admin.keyway.wait_for_log("configuration reloaded")
    for operation, expected in [("get", "local"), ("delete", "main")]:
        assert admin.locate(key="key", op=operation)["places"][0]["pool"] == expected


def test_a_query_is_read_as_a_browser_writes_it(fleet):
    admin = Admin(fleet)

    def ask(query):
        return json.loads(admin.request("/api/locate?" + query).text)

    for query, key in [
        ("key=a=b", "a=b"),
        ("key=a=b=", "a=b="),
        ("key==", "="),
        ("key=a?b?", "a?b?"),
        ("key=a+b%2Bc%2b", "a b+c+"),
        ("key=%2541%26%3D%23", "%41&=#"),
        ("key=100%", "100%"),
        ("key=%4%zz%-1%u0041", "%4%zz%-1%u0041"),
        ("&&=&=x&%6bey=a&&op=get&", "a"),
        ("key=a&key=%61&other=1&other=2", "a"),
        ("=key=b&key=a", "a"),
    ]:
        assert ask(query).get("key") == key, query
    for query, cause in [
        ("key", "key: a key has 1 to 250 bytes"),
        ("key=&op=get", "key: a key has 1 to 250 bytes"),
        ("key=a&key=b", "key: it is given twice"),
        ("key=a&op=get&op=set", "op: it is given twice"),
        ("key=a&op=x=get", '"x=get" is no command'),
        ("key=a#b", "must be written %23"),
    ]:
        assert cause in ask(query).get("error", ""), query
    assert admin.request("/healthz?key=a&key=b?%#").status == 200


@pytest.mark.parametrize("broken", ["users", "password", "key"])
def test_no_secret_is_shown(fleet, tmp_path, broken):
    secret = os.urandom(8).hex()
    users, password, key, cert = (tmp_path / n for n in ("users", "password", "key", "cert"))
    users.write_text(f"app:{secret}\n")
    password.write_text(secret)
    make = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=localhost".split()
    subprocess.run([*make, "-keyout", key, "-out", cert], check=True, capture_output=True)
    key_line = key.read_text().splitlines()[1]
    locked = {"auth_file": str(users), "tls": {"cert": str(cert), "key": str(key)}}
    main = pool([fleet.memcached()], auth={"user": "app", "password_file": str(password)})
    listen = [fleet.ports.address(), {"address": fleet.ports.address(), **locked}]
    admin = Admin(fleet, {"listen": listen, "pools": {"main": main}})
    admin.keyway.binary().get("key")

    (tmp_path / broken).write_text(f"{secret}\n{key_line}\n")
    admin.keyway.hang_up()
    assert wait_until(lambda: admin.status()["reloads"]["errors"])
    for path in ("/", "/metrics", "/api/status", "/api/locate?key=key"):
        text = admin.request(path).text
        assert secret not in text and key_line not in text
