"""The groups of `stats`, as monitoring agents read them."""

import re
import subprocess
from collections import Counter

import pytest

from support.binary_client import Opcode, Packet
from support.fleet import pool
from support.outage import NO_TIMEOUT, set_all
from support.wait import wait_until

# What Datadog's check, collectd's plugin and Prometheus's memcached_exporter read as numbers.
AGENTS_READ = """
    accepting_conns bytes bytes_read bytes_written cas_badval cas_hits cas_misses cmd_flush cmd_get
    cmd_set cmd_touch connection_structures curr_connections curr_items decr_hits decr_misses
    delete_hits delete_misses evictions get_hits get_misses incr_hits incr_misses limit_maxbytes
    listen_disabled_num pointer_size reclaimed rejected_connections threads time total_connections
    total_items touch_hits touch_misses uptime
""".split()


@pytest.fixture
def cache(fleet):
    keyway = fleet.keyway("-m", "32", "-c", "500", "-t", "2", "-I", "2m", "-M", "-F")
    fill(keyway)
    return keyway


def fill(server):
    client = server.text()
    for key in "abc":
        assert client.set(key, "value") == b"STORED"
    assert client.get("a") == b"value" and client.get("absent") is None


def test_general_statistics_suit_agents(cache):
    stats = cache.stats()
    assert [name for name in AGENTS_READ if not stats.get(name, "").isdigit()] == []
    assert all(re.fullmatch(r"\d+\.\d{6}", stats[f"rusage_{part}"]) for part in ("user", "system"))
    assert all(len(value.split()) == 1 for value in stats.values())
    # collectd reads no more than this, even once the counts are large.
    assert sum(len(f"STAT {name} {10**15}\r\n") for name in stats) < 4096


@pytest.mark.parametrize("group", ["settings", "items", "slabs"])
def test_groups_have_memcached_s_names_and_values(fleet, cache, group):
    memcached = fleet.memcached("-m", "32", "-c", "500", "-t", "2", "-I", "2m", "-M", "-F")
    fill(memcached)
    theirs, ours = memcached.stats(group), cache.stats(group)
    assert len(ours) >= 7 and ours.keys() <= theirs.keys()
    layout = r"tcpport|lru_crawler|.*(chunk|page|malloced|mem_requested).*"
    comparable = [name for name in ours if not re.fullmatch(layout, name)]
    assert {name: ours[name] for name in comparable} == {name: theirs[name] for name in comparable}


def test_settings_name_the_listener(cache):
    assert cache.stats("settings")["tcpport"] == str(cache.port)


@pytest.mark.parametrize("protocol", [[], ["--binary"]])
def test_memcstat(cache, protocol):
    expected = {"": "curr_items: 3", "settings": "maxconns: 500", "items": "items:1:number: 3"}
    for group, line in {**expected, "slabs": "1:used_chunks: 3"}.items():
        arguments = [f"--args={group}"] if group else []
        command = ["memcstat", f"--servers={cache.address}", *protocol, *arguments]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == 0 and line in result.stdout, result


@pytest.mark.parametrize("protocol", ["text", "binary"])
def test_reset_zeroes_counts_and_keeps_levels(cache, protocol):
    counts = ["cmd_set", "cmd_get", "get_hits", "get_misses", "total_items"]
    assert [cache.stat(name) for name in counts] == [3, 2, 1, 1, 3]
    if protocol == "text":
        assert cache.text().command("stats reset") == b"RESET"
    else:
        assert cache.binary().call(Packet(Opcode.STAT, b"reset")).status == 0
    assert [cache.stat(name) for name in counts] == [0] * 5
    assert cache.text().get("b") == b"value"
    assert (cache.stat("get_hits"), cache.stat("curr_items")) == (1, 3)
    assert cache.stats("slabs")["1:get_hits"] == "1"


def test_servers_follow_an_outage(fleet):
    first, second = fleet.memcached(), fleet.relay(fleet.memcached())
    pools = {
        "one": {"servers": [{"address": first.address, "name": "a b\n"}], "timeout_ms": 20_000},
        "pool two": {"servers": [second.address], "timeout_ms": 20_000},
    }
    route = {"type": "replicate", "to": list(pools)}
    keyway = fleet.keyway(config={"threads": 1, "pools": pools, "route": route})

    def wait_for(**expected):
        lines = {f"pool\\x20two:0:{name}": str(value) for name, value in expected.items()}
        wait_until(lambda: lines.items() <= keyway.stats("servers").items(), str(lines))
        return keyway.stats("servers")

    client = keyway.text()
    assert client.set("before", "1") == b"STORED"
    stats = wait_for(state="up", address=second.address, requests=1, errors=0, journal_depth=0)
    assert stats["one:0:name"] == "a\\x20b\\x0a" and "one:0:cause" not in stats

    second.refuse()
    assert [client.set(key, "2") for key in "abc"] == [b"STORED"] * 3
    stats = wait_for(state="down", journal_depth=3)
    assert stats["pool\\x20two:0:cause"] and stats["one:0:state"] == "up"

    second.restore()
    wait_for(state="up", journal_depth=0)


def test_servers_show_a_hold(fleet):
    first, second = fleet.memcached(), fleet.relay(fleet.memcached())
    pools = {"one": {"servers": [first.address]}, "two": {"servers": [second.address]}}
    pools = {name: {**pool, "timeout_ms": 20_000} for name, pool in pools.items()}
    route = {"type": "replicate", "to": list(pools)}
    journal = {"memory_mb": 1, "on_overflow": "hold", "share": False}
    keyway = fleet.keyway(config={"pools": pools, "route": route, "journal": journal})
    client = keyway.text()
    assert client.set("kept", "1") == b"STORED"
    second.refuse()
    client.send(b"".join(b"delete %0250d noreply\r\n" % number for number in range(5000)))
    assert client.command("mn") == b"MN"
    second.restore()
    wait_until(lambda: keyway.stats("servers")["two:0:state"] == "held")
    assert "overflowed" in keyway.stats("servers")["two:0:cause"]


@pytest.mark.concurrent
def test_a_routers_counters_never_fall(fleet):
    servers = fleet.memcacheds(3, "-m", "2")

    def config(members):
        # With stand-ins, the servers would count keyway's own items too.
        return {"threads": 2, "pools": {"main": pool(members, on_failure="error", **NO_TIMEOUT)}}

    def fill_up(server):
        set_all(server.text(), [f"key{number}" for number in range(3000)], "v" * 1000)
        return Counter({name: server.stat(name) for name in ("total_items", "evictions")})

    def check(counted, live):
        for _ in range(2):  # Each worker asks for itself.
            wait_until(lambda: keyway.stat("servers_counted") == len(live), "the servers")
            stats = keyway.stats()
            assert {name: int(stats[name]) for name in counted} == counted
            assert int(stats["curr_items"]) == sum(each.stat("curr_items") for each in live)
            assert keyway.stats("items")["items:1:evicted"] == stats["evictions"]

    def reload(members):
        reloads = keyway.stat("reloads")
        keyway.write_config(config(members))
        keyway.wait_for_log("configuration reloaded", reloads + 1)

    keyway = fleet.keyway(config=config(servers))
    counted = sum(map(fill_up, servers), Counter())
    assert counted["evictions"] > 0
    check(counted, servers)
    servers[0].kill()
    check(counted, servers[1:])
    servers[0].start()
    check(counted, servers)
    counted += fill_up(servers[0])
    check(counted, servers)
    reload(servers[:2])
    check(counted, servers[:2])
    reload(servers)
    check(counted, servers)
