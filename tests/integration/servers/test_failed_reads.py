"""Which failed reads are answered as misses, and how they are counted and logged."""

import contextlib
import struct

import pytest

from support.binary_client import Opcode, Packet, Status
from support.fleet import pool
from support.mock_server import pretending
from support.outage import NO_TIMEOUT, seen
from support.text_client import TextClient
from support.wait import wait_until

QUIET = [Opcode.GETQ, Opcode.GETKQ, Opcode.GATQ, Opcode.GATKQ]
LOUD = [Opcode.GET, Opcode.GETK, Opcode.GAT, Opcode.GATK]
NOOP = Packet(Opcode.NOOP)
INTERNAL_ERROR = 0x84
LOG_LINE = "a failed read became a miss: "

# For each cause: a key that meets it, the counter that it keeps, and what the log says of it.
CAUSES = {
    "down": ("down:secret", "server_errors", " is down: "),
    "timeout": ("stalled:secret", "server_errors", "timed out"),
    "error route": ("error:secret", "server_errors", LOG_LINE + "not here"),
    "no prefix": ("other:secret", "server_errors", LOG_LINE),
    "server error": ("busy:secret", "server_errors", LOG_LINE + "no room"),
    "client error": ("picky:secret", None, LOG_LINE + "it was answered with an error"),
    "rewritten key": ("long:secret".ljust(250, "k"), None, LOG_LINE),
    "long key": ("well:secret".ljust(251, "k"), "client_errors", LOG_LINE + "the key is longer"),
}


def read_packet(opcode, key):
    touches = Opcode(opcode).name.startswith(("GAT", "TOUCH"))
    return Packet(opcode, key.encode(), extras=struct.pack(">I", 0) * touches)


def exchange(client, *packets):
    """The status and value of each answer."""
    client.send_packets(*packets, NOOP)
    answers = []
    while (packet := client.read_packet()).opcode != Opcode.NOOP:
        answers.append((packet.status, packet.value))
    return answers


def converse(client, *lines):
    client.send("".join(f"{line}\r\n" for line in (*lines, "mn")))
    return client.read_until(b"MN\r\n").decode().split("\r\n")[:-2]


def start(fleet, key, **settings):
    """A keyway on which `key` fails, and `well:a` is `1`."""

    def complaining(line):
        def script(connection, request):
            if key.encode() in request.keys:
                connection.send(line + "\r\n")
            else:
                connection.answer(request)

        return pool([fleet.mock(script)], **NO_TIMEOUT)

    def stalled():
        server = fleet.memcached()
        server.pause()
        return pool([server], timeout_ms=20, health={"failures": 1000})

    makers = {
        "down": lambda: {"servers": [fleet.ports.address()]},
        "stalled": stalled,
        "busy": lambda: complaining("SERVER_ERROR no room"),
        "picky": lambda: complaining(f"CLIENT_ERROR cannot take {key}"),
    }
    pools = {name: make() for name, make in makers.items() if key.startswith(name)}
    routes = {
        **{name: name for name in pools},
        "well": "local",
        "error": {"type": "error", "message": "not here"},
        "long": {"type": "rewrite", "to": "local", "add_prefix": "x"},
    }
    route = {"type": "prefix", "routes": routes}
    keyway = fleet.keyway(config={"threads": 1, "pools": pools, "route": route, **settings})
    assert keyway.text().set("well:a", "1") == b"STORED"
    return keyway


def check_traces(keyway, cause, count):
    _, counter, logged = CAUSES[cause]
    stats = keyway.stats()
    assert int(stats["failed_read_misses"]) == count
    for name in ("server_errors", "client_errors", "get_misses"):
        assert int(stats[name]) == (count if name == counter else 0), name
    keyway.wait_for_log(logged)
    assert keyway.terminate() == 0
    assert keyway.log.count(LOG_LINE) == logged.count(LOG_LINE)
    assert "secret" not in keyway.log


@pytest.mark.parametrize("cause", CAUSES)
def test_a_quiet_read_that_fails_is_a_miss(fleet, cause):
    key = CAUSES[cause][0]
    keyway = start(fleet, key)
    binary, hit = keyway.binary(), read_packet(Opcode.GETKQ, "well:a")
    for opcode in QUIET:
        assert exchange(binary, hit, read_packet(opcode, key), hit) == [(Status.OK, b"1")] * 2
    [_, (status, _)] = exchange(binary, hit, read_packet(Opcode.GETK, key))
    assert status == Status.NOT_FOUND, "the read that ends a run of quiet ones belongs to it"
    lines = [f"mg {key} v q k", "mg well:a v q", f"mg {key} q T0"]
    assert converse(keyway.text(), *lines) == ["VA 1", "1"]
    check_traces(keyway, cause, 7)


@pytest.mark.parametrize("cause", CAUSES)
def test_every_read_that_fails_is_a_miss_if_so_configured(fleet, cause):
    key = CAUSES[cause][0]
    keyway = start(fleet, key, failed_reads="miss")
    answers = exchange(keyway.binary(), *(read_packet(opcode, key) for opcode in LOUD))
    assert [status for status, _ in answers] == [Status.NOT_FOUND] * 4
    text = keyway.text()
    for verb in ("get", "gets", "gat 0", "gats 0"):
        assert converse(text, f"{verb} {key}") == ["END"]
    assert converse(text, f"mg {key} v O7", f"mg {key} T0") == ["EN O7", "EN"]
    assert converse(text, f"get {key} well:a {key}") == ["VALUE well:a 0 1", "1", "END"]
    check_traces(keyway, cause, 12)


def test_by_default_a_lone_read_gets_its_error(fleet):
    keyway = start(fleet, "error:a")
    lines = ["get error:a", "gats 0 error:a", "mg error:a v"]
    assert converse(keyway.text(), *lines) == ["SERVER_ERROR not here"] * 3
    answers = exchange(keyway.binary(), *(read_packet(opcode, "error:a") for opcode in LOUD))
    assert answers == [(INTERNAL_ERROR, b"not here")] * 4
    assert keyway.stat("failed_read_misses") == 0
    assert converse(keyway.text(), "get error:a error:b") == ["END"]
    assert (keyway.stat("failed_read_misses"), keyway.stat("server_errors")) == (2, 9)


def test_other_commands_keep_their_errors(fleet):
    keyway = start(fleet, "error:a", failed_reads="miss")
    lines = ["touch error:a 0", "me error:a", "delete error:a", "md error:a q", "ma error:a q"]
    assert converse(keyway.text(), *lines) == ["SERVER_ERROR not here"] * 5
    assert converse(keyway.text(), "mg error:a q z") == ["CLIENT_ERROR invalid flag"]
    packets = [read_packet(Opcode.TOUCH, "error:a"), Packet(Opcode.DELETEQ, b"error:a")]
    assert exchange(keyway.binary(), *packets) == [(INTERNAL_ERROR, b"not here")] * 2
    assert keyway.stat("failed_read_misses") == 0


def test_what_a_pool_cannot_carry_is_a_miss_and_the_log_says_why(fleet):
    keyway = fleet.router([fleet.memcached()], protocol="text", **NO_TIMEOUT)
    assert converse(keyway.text(), "mg a t q") == []
    assert exchange(keyway.binary(), read_packet(Opcode.GETQ, "two words")) == []
    assert keyway.stat("failed_read_misses") == 2
    keyway.wait_for_log(LOG_LINE + "the remaining TTL (flag t) needs a meta pool")


def test_reads_over_a_rate_limit_are_misses(fleet):
    route = {"type": "rate_limit", "to": "local", "per_second": 1, "burst": 5}
    keyway = fleet.keyway(config={"route": route})
    assert converse(keyway.text(), *["mg a v q"] * 1000) == []
    assert keyway.stat("failed_read_misses") == keyway.stat("rate_limited") > 900


def test_a_value_that_the_buffer_budget_cannot_hold_is_a_miss(fleet):
    slow, well = fleet.memcacheds(2)
    keys, large = [f"key{number}" for number in range(10)], b"v" * 900_000
    assert {well.text().set(key, large) for key in keys} == {b"STORED"}
    pools = {"slow": pool([slow], **NO_TIMEOUT), "well": pool([well], **NO_TIMEOUT)}
    route = {"type": "prefix", "routes": {"slow": "slow"}, "default": "well"}
    limits = {"buffer_mb": 3}
    keyway = fleet.keyway(config={"threads": 1, "limits": limits, "pools": pools, "route": route})
    client = keyway.binary()
    # The values pile up behind the first read, and the deletes forbid reading them again.
    slow.pause()
    reads = [read_packet(Opcode.GETKQ, key) for key in ("slow", *keys)]
    client.send_packets(*reads, *(Packet(Opcode.DELETEQ, key.encode()) for key in keys))
    wait_until(lambda: well.stat("curr_items") == 0, "the deletes")
    assert keyway.text().delete("behind-them") == b"NOT_FOUND"
    slow.resume()
    answers = exchange(client)
    assert set(answers) <= {(Status.OK, large)}
    assert keyway.stat("failed_read_misses") == len(keys) - len(answers) > 0
    keyway.wait_for_log(LOG_LINE + "out of memory writing get response")


def test_routes_still_see_the_failure(fleet):
    broken, other = fleet.mock(pretending("get", b"SERVER_ERROR no\r\n")), fleet.memcached()
    assert other.text().set("a", "1") == b"STORED"
    pools = {"main": pool([broken], **NO_TIMEOUT), "other": pool([other], **NO_TIMEOUT)}
    route = {"type": "replicate", "to": ["main", "other"], "repair": False}
    keyway = fleet.keyway(config={"failed_reads": "miss", "pools": pools, "route": route})
    assert keyway.text().get("a") == b"1"
    assert b"a" in seen(broken, "get")
    assert keyway.stat("failed_read_misses") == 0


def test_a_listener_overrides_the_top_level_and_a_reload_applies_both(fleet):
    addresses = [fleet.ports.address() for _ in range(3)]

    def config(top, *own):
        listeners = [{"address": a, "failed_reads": each} for a, each in zip(addresses[1:], own)]
        route = {"type": "error"}
        return {"listen": [addresses[0], *listeners], "failed_reads": top, "route": route}

    def answers():
        return ["miss" if each.command("get a") == b"END" else "error" for each in clients]

    keyway = fleet.keyway(config=config("error", "miss", "error"))
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(TextClient(address)) for address in addresses]
        assert answers() == ["error", "miss", "error"]
        keyway.write_config(config("miss", "error", "miss"))
        keyway.hang_up()
        wait_until(lambda: answers() == ["miss", "error", "miss"], "the new settings")
    assert "needs a restart" not in keyway.log
