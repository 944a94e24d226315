"""A copy made by repair or warm-up outlives neither its item nor a flush."""

import threading
import time

import pytest

from support.cache import ttl_of
from support.inspection import LOG_REQUESTS, logged_requests
from support.mock_server import pretending
from support.tables import route, serve, serve_each
from support.wait import wait_until

COPYING = [route("replicate", ["a", "b"]), route("warmup", "a", **{"from": "b"})]


@pytest.fixture
def out_of_phase(fleet):
    """Two servers whose clocks tick half a second apart."""
    first = fleet.memcached()
    time.sleep(0.45)
    return first, fleet.memcached()


def test_an_item_in_constant_use_expires(fleet, out_of_phase):
    roots = {name: route("replicate", ["a", "b"], prefer=name) for name in "ab"}
    zones = serve_each(fleet, roots, dict(zip("ab", out_of_phase)))
    east, west = (zone.text() for zone in zones.values())
    assert [east.set("page", "v", ttl=2), east.set("count", "0", ttl=2)] == [b"STORED"] * 2

    def both_are_gone():
        replies = [east.get("page"), west.get("page"), east.command("incr count 1")]
        return replies == [None, None, b"NOT_FOUND"]

    wait_until(both_are_gone, "the items to expire")


@pytest.mark.parametrize("root", COPYING, ids=lambda root: root["type"])
def test_a_copy_has_less_time_than_its_source_reports(fleet, root):
    a, b = fleet.memcacheds(2)
    client = serve(fleet, root, {"a": a, "b": b}).text()
    b.text().set("key", "v", ttl=1000)
    assert client.get("key") == b"v"
    assert 900 < ttl_of(a, "key") < 1000


@pytest.mark.parametrize("protocol", ["text", "binary"])
def test_a_lock_of_unknown_ttl_is_refused_but_not_prolonged(fleet, protocol):
    a, b = fleet.memcacheds(2)
    client = serve(fleet, COPYING[0], {"a": a, "b": b}, protocol).text()
    b.text().set("lock", "held")
    assert client.store("add", "lock", "mine") == b"NOT_STORED"
    assert a.text().get("lock") is None


@pytest.mark.parametrize("root", COPYING, ids=lambda root: root["type"])
def test_nothing_is_copied_from_a_server_that_a_flush_has_yet_to_reach(fleet, root):
    arrived, may_go = threading.Event(), threading.Event()

    def slow_flush(connection, request):
        if request.verb == "flush_all":
            arrived.set()
            may_go.wait(30)
        connection.answer(request)

    a, b = fleet.memcached(), fleet.mock(slow_flush)
    keyway = serve(fleet, root, {"a": a, "b": b}, threads=2)
    # Clients are dealt to the workers in turn, so these two share no connection to a server.
    flusher, reader = keyway.text(), keyway.text()
    serve(fleet, "b", {"b": b}).text().set("key", "old")
    flusher.send("flush_all\r\n")
    assert arrived.wait(30)
    wait_until(lambda: a.stat("cmd_flush") == 1, "the first server's flush")
    assert reader.get("key") == b"old"
    may_go.set()
    assert flusher.read_line() == b"OK"
    assert reader.get("key") is None


@pytest.mark.parametrize("root", COPYING, ids=lambda root: root["type"])
def test_nothing_is_copied_from_a_server_that_is_late_with_a_delayed_flush(fleet, root):
    a, b = fleet.memcached(LOG_REQUESTS), fleet.mock(pretending("flush_all", b"OK\r\n"))
    client = serve(fleet, root, {"a": a, "b": b}).text()
    serve(fleet, "b", {"b": b}).text().set("key", "old")
    assert client.command("flush_all 3") == b"OK"
    assert client.get("key") == b"old"
    assert a.text().get("key") is None
    verbs = {line.split()[0] for line in logged_requests(a) if "key" in line.split()}
    assert verbs == {"mg", "get"}


def test_a_flush_waits_for_a_copy_that_is_under_way(fleet):
    arrived, may_go = threading.Event(), threading.Event()

    def slow_add(connection, request):
        if request.verb == "ms":
            arrived.set()
            may_go.wait(30)
        connection.answer(request)

    a, b = fleet.mock(slow_add), fleet.memcached()
    keyway = serve(fleet, COPYING[0], {"a": a, "b": b}, threads=2)
    flusher, reader = keyway.text(), keyway.text()
    b.text().set("key", "old")
    reader.send("get key\r\n")
    assert arrived.wait(30)
    flusher.send("flush_all\r\n")
    time.sleep(0.2)  # Time enough for a flush that does not wait.
    assert b.stat("cmd_flush") == 0
    may_go.set()
    assert flusher.read_line() == b"OK"
    assert flusher.get("key") is None


@pytest.mark.parametrize("root", COPYING, ids=lambda root: root["type"])
def test_a_flush_elsewhere_costs_no_lock_and_no_counter(fleet, root):
    a, b, other = fleet.memcacheds(3)
    relay = fleet.relay(other)
    listeners = serve_each(fleet, {"main": root, "other": "c"}, {"a": a, "b": b, "c": relay})
    client, flusher = (listener.text() for listener in listeners.values())
    b.text().set("lock", "held")
    b.text().set("count", "100")
    relay.hold_replies()
    flusher.send("flush_all\r\n")
    wait_until(lambda: other.stat("cmd_flush") == 1, "the flush")
    assert client.store("add", "lock", "mine") == b"NOT_STORED"
    # Nothing is copied during a flush, and only the first server may decide.
    assert client.command("incr count 1").startswith(b"SERVER_ERROR ")
    relay.restore()
    assert flusher.read_line() == b"OK"
    assert client.command("incr count 1") == b"101"
