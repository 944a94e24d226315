"""The log of requests that take longer than `slow_ms`."""

import re

import pytest

from support.admin import Admin
from support.fleet import pool
from support.outage import NO_TIMEOUT, spread

# One way. It is far above what a busy machine adds.
DELAY = 0.2


def slow_lines(keyway, count=1):
    keyway.wait_for_log("slow request: ", count)
    return re.findall(r"warning: slow request: (.*)", keyway.log)


def milliseconds(line, where):
    found = re.search(rf"(\d+) ms {re.escape(where)}", line)
    return int(found[1]) if found else 0


def test_a_line_names_the_server_the_client_and_the_prefix_but_not_the_key(fleet):
    far = fleet.relay(fleet.memcached(), delay=DELAY)
    admin = Admin(fleet, {"prefix_delimiter": ":", "pools": {"main": pool([far], **NO_TIMEOUT)}})
    client = admin.keyway.text()
    keys = "user:secret", "user:secret", "user:secret2", "secret", "secret:", "secret" * 12 + ":1"
    client.get_many(*keys)
    lines = slow_lines(admin.keyway, len(keys))
    names = [re.match(r"get (\S*)#([0-9a-f]{16}) ", line).groups() for line in lines]
    assert [prefix for prefix, _ in names] == ["user:"] * 3 + [""] * 3
    assert names[0] == names[1] and len(set(names)) == len(keys) - 1
    assert "from %s:%d took " % client.socket.getsockname() in lines[0]
    assert f"(miss, 0 bytes, server {far.address})" in lines[0]
    assert milliseconds(lines[0], f"waiting for server {far.address}") >= 1900 * DELAY
    assert "secret" not in admin.keyway.log

    slow = admin.status()["slow_requests"]
    assert [each["key"] for each in reversed(slow)] == ["#".join(name) for name in names]
    assert slow[0]["server"] == far.address and slow[0]["latency_ms"] >= 1900 * DELAY
    assert admin.keyway.stat("slow_requests") == len(keys)
    metrics = admin.metrics()
    counts = [
        metrics[f'keyway_request_latency_seconds_bucket{{le="{le}"}}'] for le in (0.262144, "+Inf")
    ]
    assert counts == [0, len(keys)]


@pytest.mark.parametrize("kind", ["failover", "replicate"])
def test_the_server_that_took_the_time_is_named_when_another_answers(fleet, kind):
    stalled, healthy = fleet.memcacheds(2)
    servers = [stalled, healthy] if kind == "failover" else [healthy, stalled]
    config = spread(kind, servers, health={"failures": 1}, **NO_TIMEOUT)
    config["pools"]["main" if kind == "failover" else "other"]["timeout_ms"] = 400
    keyway = fleet.keyway(
        config={"threads": 1, "slow_ms": 390, "journal": {"share": False}, **config}
    )
    stalled.pause()
    assert keyway.text().set("key", "value") == b"STORED"
    [line] = slow_lines(keyway)
    assert f"(stored, 5 bytes, server {healthy.address})" in line
    assert milliseconds(line, f"waiting for server {stalled.address}") >= 390


def test_time_spent_connecting_and_in_the_queue_is_told_apart(fleet):
    far = fleet.relay(fleet.memcached(), delay=DELAY)
    keyway = fleet.router([far], **NO_TIMEOUT)
    client = keyway.text()
    # A meta command waits until keyway knows the server, and a flush for the requests before it.
    client.send("mg key v\r\nflush_all\r\n")
    assert [client.read_line(), client.read_line()] == [b"EN", b"OK"]
    read, flush = slow_lines(keyway, 2)
    assert milliseconds(read, f"connecting to server {far.address}") >= 1900 * DELAY
    assert flush.startswith("flush_all from ")
    assert milliseconds(flush, "behind the client's earlier requests") >= 3800 * DELAY
    assert milliseconds(flush, f"waiting for server {far.address}") >= 1900 * DELAY


def test_a_flood_is_counted_and_leaves_the_log_to_others(fleet):
    server = fleet.memcached()
    keyway = fleet.router([fleet.relay(server, delay=DELAY / 2)], **NO_TIMEOUT)
    keyway.text().get_many(*(f"key{number}" for number in range(5000)))
    keyway.write_config("{")
    keyway.wait_for_log("error: ")
    count = keyway.stat("slow_requests")
    assert count == 5000
    assert keyway.terminate() == 0
    assert len(slow_lines(keyway)) == 10
    assert "held back 4990 more slow requests" in keyway.log


def test_the_limit_and_the_delimiter_follow_a_reload(fleet):
    config = {
        "threads": 1,
        "pools": {"main": pool([fleet.relay(fleet.memcached(), 0.06)], **NO_TIMEOUT)},
    }
    keyway = fleet.keyway(config={**config, "slow_ms": 0})
    client = keyway.text()
    client.get("a/b:c")
    steps = [{"slow_ms": 60_000}, {"prefix_delimiter": "/"}, {"prefix_delimiter": ""}]
    for number, settings in enumerate(steps, 1):
        keyway.write_config({**config, **settings})
        keyway.wait_for_log("reloaded", number)
        client.get("a/b:c")
    assert [line.partition("#")[0] for line in slow_lines(keyway, 2)] == ["get a/", "get "]
