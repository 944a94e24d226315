"""`keyway watch`, and who may have it."""

import contextlib
import datetime
import json
import os
import re
import signal
import socket

import pytest

from support import network
from support.admin import HOSTILE_KEY, HOSTILE_SHOWN, Admin
from support.fleet import pool
from support.keyway import run_keyway
from support.outage import NO_TIMEOUT, spread
from support.stream import Stream
from support.text_client import TextClient
from support.wait import PATIENCE, wait_until
from support.watch import Watch

SECRET = "a-secret-value"


def watch(admin, *flags):
    return Watch("--admin", admin.address, *flags)


def address_of(client):
    return "%s:%d" % client.socket.getsockname()


def test_a_line_has_each_field_and_no_value(fleet):
    server = fleet.memcached()
    route = {"type": "prefix", "routes": {"tmp:": "local"}, "default": "main"}
    admin = Admin(fleet, {"pools": {"main": pool([server], **NO_TIMEOUT)}, "route": route})
    text, binary = admin.keyway.text(), admin.keyway.binary()
    with watch(admin) as plain, watch(admin, "--json") as structured:
        text.set("user:1", SECRET)
        text.get_many("user:1", "user:2")
        text.store("add", "user:1", SECRET)
        text.command("incr user:1 1")
        text.meta("md user:1")
        text.set("tmp:1", "v")
        text.command(f"{SECRET} {SECRET}")
        text.set("tmp:large", "v" * 2_000_000)
        binary.set(HOSTILE_KEY, SECRET)
        size, at = len(SECRET), server.address
        expected = [
            (text, "set", "user:1", size, "stored", at),
            (text, "get", "user:1", size, "hit", at),
            (text, "get", "user:2", 0, "miss", at),
            (text, "add", "user:1", size, "not_stored", at),
            (text, "incr", "user:1", 0, "error:non_numeric", at),
            (text, "md", "user:1", 0, "deleted", at),
            (text, "set", "tmp:1", 1, "stored", "local"),
            (text, "?", "", 0, "error:invalid", ""),
            (text, "set", "tmp:large", 0, "error:too_large", ""),
            (binary, "set", HOSTILE_SHOWN, size, "stored", at),
        ]
        lines, objects = [plain.line() for _ in expected], structured.objects(len(expected))
    for line, shown, (client, *fields) in zip(lines, objects, expected):
        names = "client command key size outcome server".split()
        assert [shown[name] for name in names] == [address_of(client), *fields]
        words = [str(shown[name]).replace(" ", r"\x20") or "-" for name in ("time", *names)]
        assert line.split()[:7] == words
        assert float(line.split()[7].removesuffix("ms")) == pytest.approx(
            shown["latency_ms"], abs=0.01
        )
        age = datetime.datetime.now(datetime.UTC) - datetime.datetime.fromisoformat(shown["time"])
        assert abs(age.total_seconds()) < PATIENCE
        assert line.isprintable() and SECRET not in line + str(shown)


def test_a_password_is_not_shown(fleet, tmp_path):
    (tmp_path / "users").write_text(f"shop:{SECRET}\n")
    listener = {"address": fleet.ports.address(), "auth_file": str(tmp_path / "users")}
    admin = Admin(fleet, {"listen": [listener]})
    with watch(admin) as watching:
        assert admin.keyway.text().set(SECRET, f"shop {SECRET}") == b"STORED"
        assert watching.line().split()[2:7] == ["login", "-", "0", "ok", "-"]


@pytest.mark.concurrent
def test_each_filter_lets_through_only_its_own(fleet, tmp_path):
    server, path = fleet.memcached(), f"unix:{tmp_path}/socket"
    pools = {
        "near": pool([server], **NO_TIMEOUT),
        "far": pool([fleet.relay(server, delay=0.3)], **NO_TIMEOUT),
        "gone": {"servers": [fleet.ports.address()]},
    }
    route = {"type": "prefix", "routes": {"far:": "far", "gone:": "gone"}, "default": "near"}
    listen = [fleet.ports.address(), path]
    admin = Admin(fleet, {"threads": 3, "listen": listen, "pools": pools, "route": route})
    first, second, local = admin.keyway.text(), admin.keyway.text(), fleet.closing(TextClient(path))
    target = network.host_and_port(listen[0])
    other = fleet.closing(TextClient(socket.create_connection(target, PATIENCE, ("127.0.0.9", 0))))
    sent = [(first, "a&b=%:1"), (second, "b:1"), (other, "c:1"), (local, "d:1")]
    sent += [(first, "far:1"), (second, "gone:1")]
    wanted = {
        ("--prefix", "a&b=%"): "a&b=%:1",
        ("--client", address_of(first), "--prefix", "f"): "far:1",
        ("--client", "127.0.0.9"): "c:1",
        ("--client", f"pid:{os.getpid()}"): "d:1",
        ("--client", "unix"): "d:1",
        ("--slower-than", "550.5"): "far:1",
        ("--errors",): "gone:1",
    }
    with contextlib.ExitStack() as stack:
        watches = {flags: stack.enter_context(watch(admin, "--json", *flags)) for flags in wanted}
        for client, key in sent * 2:
            client.command(f"mg {key} v")
        for flags, key in wanted.items():
            assert [each["key"] for each in watches[flags].objects(2)] == [key] * 2, flags


def test_a_request_that_another_server_delayed_names_that_one(fleet):
    servers = fleet.memcacheds(2)
    far = fleet.relay(servers[1], delay=0.1)
    admin = Admin(fleet, spread("replicate", [servers[0], far], **NO_TIMEOUT))
    with watch(admin) as watching:
        admin.keyway.text().set("key", "value")
        assert re.search(rf" {servers[0].address} .*ms \(.*server {far.address}", watching.line())


@pytest.mark.concurrent
def test_a_slow_watcher_is_told_what_it_lost_and_holds_nobody_up(fleet):
    admin = Admin(fleet, {"threads": 2})
    clients, keys = [admin.keyway.text(), admin.keyway.text()], [f"k{n}" for n in range(500)]
    with watch(admin, "--json") as stalled, watch(admin, "--prefix", "rare") as selective:
        stalled.process.send_signal(signal.SIGSTOP)
        sent = 0
        while not admin.metrics()["keyway_watch_lines_lost_total"]:
            sent += sum(len(keys) for client in clients if client.get_many(*keys) == [])
        clients[0].get("rare")
        assert " rare " in selective.line()
        stalled.process.send_signal(signal.SIGCONT)
        shown = lost = 0
        while shown + lost < sent + 1:
            [line] = stalled.objects(1)
            lost, shown = lost + line.get("lost", 0), shown + ("key" in line)
        assert shown + lost == sent + 1
        assert lost == admin.metrics()["keyway_watch_lines_lost_total"]
        assert "lines are being lost" in stalled.complaint()
        clients[1].get("afterwards")
        assert stalled.objects(1)[0]["key"] == "afterwards"
    wait_until(lambda: admin.metrics()["keyway_watchers"] == 0, "the watchers to be let go")


def test_watchers_are_few_and_outlast_a_crowd(fleet):
    admin = Admin(fleet)
    streams = [fleet.closing(Stream(admin.address)) for _ in range(8)]
    for stream in streams:
        stream.send("GET /api/watch HTTP/1.1\r\nHost: localhost\r\n\r\n")
        head = stream.read_until(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200") and b"Content-Length" not in head
    refused = run_keyway("watch", "--admin", admin.address)
    assert refused.returncode == 1 and "8 others are watching" in refused.stderr
    for _ in range(80):
        fleet.closing(Stream(admin.address))
    assert admin.request("/healthz").status == 200
    admin.keyway.text().get("key")
    assert {json.loads(stream.read_until(b"\n"))["key"] for stream in streams} == {"key"}


FROM_ELSEWHERE = [
    {"Host": "rebound.example:11280"},
    {"Host": "localhost.example"},
    {"Host": "127.0.0.1.example"},
    {"Origin": "https://elsewhere.example"},
    {"Origin": "http://127.0.0.1:1"},
    {"origin": "null"},
    {"Sec-Fetch-Site": "cross-site"},
    {"Sec-Fetch-Site": "same-site"},
    {"X-Forwarded-For": "192.0.2.1"},
    {"Forwarded": "for=192.0.2.1"},
]


def test_a_page_from_elsewhere_and_a_proxy_get_no_key(fleet):
    admin = Admin(fleet)
    admin.keyway.text().set("user:secret", "value")
    with admin.heating(b"user:secret"):
        for headers in FROM_ELSEWHERE:
            assert admin.request("/api/watch", headers=headers).status == 403, headers
            status = admin.request("/api/status", headers=headers).text
            assert "secret" not in status and status.count('"key":"#') == 2, headers
        own = {"Origin": f"http://{admin.address}", "Sec-Fetch-Site": "same-origin"}
        for headers in own, {"Host": "LocalHost:80"}, {"Host": "[::1]:80"}:
            assert admin.request("/api/watch", "HEAD", headers).status == 200, headers
            assert admin.request("/api/status", headers=headers).text.count("user:secret") == 2
    assert admin.metrics()["keyway_watchers"] == 0


def test_it_can_be_turned_off_and_says_why_it_ends(fleet):
    admin = Admin(fleet)
    admin.keyway.text().set("user:secret", "value")
    with watch(admin) as watching:
        admin.keyway.write_config({"threads": 1, "watch": False})
        assert "turned watching off" in watching.complaint()
        assert watching.process.wait(PATIENCE) == 1
    assert "secret" not in admin.request("/api/status").text

    address = fleet.ports.address()
    fleet.keyway("-W", "--admin", address)
    for each in admin.address, address:
        refused = run_keyway("watch", "--admin", each)
        assert (refused.returncode, refused.stdout) == (1, "")
        assert "watching is turned off" in refused.stderr


def test_a_watcher_does_not_delay_a_stop(fleet):
    admin = Admin(fleet)
    with watch(admin) as watching:
        assert admin.keyway.terminate() == 0
        assert "keyway has stopped" in watching.complaint()


def test_bad_arguments_are_named(fleet):
    absent = fleet.ports.address()
    for flags, cause in [
        ([], "cannot connect"),
        (["--client", "web-1"], "--client: expected an IP address"),
        (["--client", "10.0.0.1:99999"], "--client: "),
        (
            ["--slower-than", "100ms"],
            '--slower-than: expected a number of milliseconds, not "100ms"',
        ),
        (["--slower-than", "nan"], "--slower-than: "),
        (["--prefix", "k" * 251], "--prefix: "),
    ]:
        result = run_keyway("watch", "--admin", absent, *flags)
        assert (result.returncode, result.stdout) == (1, "")
        assert cause in result.stderr
    assert Admin(fleet).request("/api/watch?errors=yes").status == 400
