"""One server has lost a lock and a counter, and the other, which has them, does not answer."""

import pytest

from support.fleet import pool
from support.handover import wait_until_decided
from support.tables import route
from support.wait import wait_until

# The table, and which server stalls.
CASES = {
    "follower": (route("replicate", ["a", "b"]), "b"),
    "authority": (route("replicate", ["a", "b"]), "a"),
    "middle of three": (route("replicate", ["a", "b", "c"]), "b"),
    "nested replicate": (route("replicate", ["a", route("replicate", ["b", "c"])]), "b"),
    "nested failover": (route("replicate", ["a", route("failover", ["b", "c"])]), "b"),
    "warmup": (route("warmup", "a", **{"from": "b"}), "b"),
}


def arrange(fleet, case, failures, **config):
    root, stalled = CASES[case]
    servers = dict(zip("abc", fleet.memcacheds(3)))
    patient, hasty = {"timeout_ms": 15_000}, {"timeout_ms": 300, "health": {"failures": failures}}
    pools = {
        name: pool([each], **(hasty if name == stalled else patient))
        for name, each in servers.items()
    }
    holder = servers[stalled]
    assert holder.text().set("lock", "held") == holder.text().set("counter", "41") == b"STORED"
    keyway = fleet.keyway(config={"threads": 1, "pools": pools, "route": root, **config})
    holder.pause()
    return keyway, holder


def assert_refused(client, case, key):
    """An `add` that the silent server was sent may yet run there, so only an error is true."""
    reply = client.store("add", key, "thief")
    assert reply.startswith(b"SERVER_ERROR ") if case == "authority" else reply == b"NOT_STORED"


def assert_nothing_was_lost(client, holder):
    holder.resume()
    wait_until_decided(client)
    assert client.store("add", "lock", "thief") == b"NOT_STORED"
    assert client.command("incr counter 1") == b"42"


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("write", ["add", "mg", "ma"])
def test_a_source_that_failed_is_not_a_miss(fleet, case, write):
    """One write each, for after about a second the others take over."""
    keyway, holder = arrange(fleet, case, failures=1000)
    client = keyway.text()
    if write == "add":
        assert_refused(client, case, "lock")
    elif write == "mg":
        assert client.command("mg lock v N30") == b"EN"
    else:
        assert client.command("ma counter N0 J1 D0 v").startswith(b"SERVER_ERROR ")
    assert_nothing_was_lost(client, holder)


@pytest.mark.parametrize("case", CASES)
def test_nor_is_it_without_a_shared_record(fleet, case):
    keyway, holder = arrange(fleet, case, failures=1000, journal={"share": False})
    client = keyway.text()
    assert client.store("add", "lock", "thief").startswith((b"SERVER_ERROR ", b"NOT_STORED"))
    assert client.command("mg lock v N30").startswith((b"SERVER_ERROR ", b"EN"))
    assert client.command("ma counter N0 J1 D0 v").startswith(b"SERVER_ERROR ")
    assert client.set("plain", "v") == b"STORED"
    assert keyway.stat("writes_undecided") >= 2 or case == "authority"
    assert_nothing_was_lost(client, holder)


@pytest.mark.parametrize("case", CASES)
def test_writes_go_on_once_that_server_is_down(fleet, case):
    keyway, _ = arrange(fleet, case, failures=2)
    client = keyway.text()
    assert_refused(client, case, "early")
    wait_until(lambda: client.store("add", "new", "v") == b"STORED", "a lock to be granted")
    assert client.command("incr absent 1") == b"NOT_FOUND"
