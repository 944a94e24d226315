"""Unchanged client libraries, through a pool of three servers and against the local store."""

import subprocess
from pathlib import Path

import pylibmc
import pytest
from pymemcache.client.base import Client

from support.wait import wait_until

HERE = Path(__file__).parent
MANY = {f"many:{number}": b"value %d" % number for number in range(50)}
LARGE = bytes(range(256)) * 2000


@pytest.fixture(params=["meta", "binary", "text", "standalone"])
def keyway(request, fleet):
    if request.param == "standalone":
        return fleet.keyway()
    return fleet.router(fleet.memcacheds(3), protocol=request.param, timeout_ms=10_000)


@pytest.fixture
def level(request, keyway):
    """The version that clients are to see, once keyway has heard from its servers."""
    expected = "1.6.45" if request.node.callspec.params["keyway"] == "standalone" else "1.6.18"
    wait_until(lambda: keyway.text().command("version") == f"VERSION {expected}".encode())
    return expected


def run_scenario(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "passed\n"), result.stdout + result.stderr


def test_pymemcache(keyway, level):
    client = Client(("127.0.0.1", keyway.port), default_noreply=False, timeout=20)
    assert client.set("key", b"b")
    assert not client.add("key", b"x") and not client.replace("absent", b"x")
    assert client.append("key", b"c") and client.prepend("key", b"a")
    value, token = client.gets("key")
    assert value == b"abc"
    assert client.cas("key", b"10", token) is True
    assert client.cas("key", b"99", token) is False
    assert (client.incr("key", 5), client.decr("key", 100)) == (15, 0)
    assert client.incr("absent", 1) is None
    assert client.touch("key", 100) and not client.touch("absent", 100)
    assert client.delete("key") and not client.delete("key")
    assert client.set("large", LARGE) and client.get("large") == LARGE
    client.set_many(MANY, noreply=True)
    assert client.get_many([*MANY, "absent"]) == MANY
    assert client.version() == level.encode()
    assert client.stats()[b"pid"] == keyway.pid
    assert client.flush_all() and client.get_many(list(MANY)) == {}
    client.quit()


def test_pylibmc_binary(keyway):
    client = pylibmc.Client([keyway.address], binary=True, behaviors={"cas": True})
    assert client.set("object", {"pickled": [1, 2]})
    assert client.get("object") == {"pickled": [1, 2]}
    assert client.add("key", b"b") and not client.add("key", b"x")
    with pytest.raises(pylibmc.NotFound):
        client.replace("absent", b"x")
    assert client.append("key", b"c") and client.prepend("key", b"a")
    value, token = client.gets("key")
    assert value == b"abc"
    assert client.cas("key", 10, token) and not client.cas("key", 99, token)
    assert (client.incr("key", 5), client.decr("key", 100)) == (15, 0)
    with pytest.raises(pylibmc.NotFound):
        client.incr("absent")
    assert client.touch("key", 100) and not client.touch("absent", 100)
    assert client.delete("key") and not client.delete("key")
    assert client.set("large", LARGE) and client.get("large") == LARGE
    assert client.set_multi(MANY) == []
    assert client.get_multi([*MANY, "absent"]) == MANY
    [(_, stats)] = client.get_stats()
    assert int(stats["pid"]) == keyway.pid
    assert client.flush_all() and client.get_multi(list(MANY)) == {}
    client.disconnect_all()


@pytest.mark.parametrize("protocol", ["text", "binary"])
def test_php_memcached(keyway, protocol, level):
    script = HERE / "scenario.php"
    run_scenario("/usr/bin/php", script, str(keyway.port), str(keyway.pid), protocol, level)


def test_php_memcache(keyway, level):
    script = HERE / "scenario_memcache.php"
    run_scenario("/usr/bin/php", script, str(keyway.port), str(keyway.pid), level)


def test_dalli(keyway, level):
    run_scenario("/usr/bin/ruby", HERE / "scenario.rb", keyway.address, str(keyway.pid), level)
