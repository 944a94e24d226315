"""One address that leads to several servers is found out, and refused with advice."""

import contextlib
import itertools

import pytest

from support.dnsmasq import Dnsmasq
from support.outage import FAILED, NO_TIMEOUT, SURVEY_CONNECTIONS, read, spread
from support.twemproxy import start_twemproxy
from support.wait import wait_until

ADVICE = "leads to several servers"
LARGE = b"v" * 100_000


def balancer(fleet, targets):
    relay = fleet.relay(targets[0])
    relay.balance = itertools.cycle(each.address for each in targets).__next__
    return relay


def assert_refused(keyway):
    client = keyway.text()
    for command in "get key", "delete key":
        reply = client.command(command).decode()
        assert reply.startswith("SERVER_ERROR") and ADVICE in reply and '"discover"' in reply
    keyway.wait_for_log(ADVICE)
    servers = keyway.stats("servers")
    assert servers["main:0:state"] == "down" and ADVICE in servers["main:0:cause"]
    assert keyway.stat("addresses_refused") == 1


def assert_reads_own_writes(keyway):
    for client, number in itertools.product([keyway.text(), keyway.text()], range(3)):
        for value in b"%d" % number, b"%d" % number + LARGE:
            assert client.set("key", value) == b"STORED"
            assert client.get("key") == value
    assert ADVICE not in keyway.log


@pytest.mark.concurrent
@pytest.mark.parametrize("count", [2, 3])
def test_a_balancer_is_refused_before_the_first_request(fleet, pool_protocol, count):
    servers = fleet.memcacheds(count)
    for server in servers:
        server.text().set("key", "old")
    address = balancer(fleet, servers)
    for threads in 1, 2:
        assert_refused(fleet.router([address], threads, protocol=pool_protocol, **NO_TIMEOUT))
    assert [server.text().get("key") for server in servers] == [b"old"] * count


def test_a_balancer_that_is_lucky_at_first_is_refused_all_the_same(fleet):
    first, second = fleet.memcacheds(2)
    address = fleet.relay(first)
    lucky, later = [first.address] * SURVEY_CONNECTIONS, [second.address, first.address]
    address.balance = itertools.chain(lucky, itertools.cycle(later)).__next__
    assert_refused(fleet.router([address], **NO_TIMEOUT))


def test_default_settings_find_it_out(fleet):
    keyway = fleet.keyway("--server", balancer(fleet, fleet.memcacheds(2)).address)
    client = keyway.text()
    wait_until(lambda: ADVICE in client.command("get key").decode(), "the refusal")


def test_a_name_with_several_addresses_is_refused(fleet):
    port = fleet.ports.take()
    hosts = ["127.0.0.2", "127.0.0.3"]
    for host in hosts:
        fleet.memcached(address=f"{host}:{port}")
    with contextlib.closing(Dnsmasq(fleet)) as dns:
        dns.publish([("cache.test", host) for host in hosts])
        pools = {"main": {"servers": [f"cache.test:{port}"], **NO_TIMEOUT}}
        assert_refused(fleet.keyway(config={"threads": 1, "pools": pools, **dns.settings}))


def test_a_name_with_several_addresses_of_one_server_is_fine(fleet):
    port = fleet.ports.take()
    fleet.memcached("-l", "127.0.0.3", address=f"127.0.0.2:{port}")
    with contextlib.closing(Dnsmasq(fleet)) as dns:
        dns.publish([("cache.test", f"127.0.0.{number}") for number in (2, 3, 4)])
        pools = {"main": {"servers": [f"cache.test:{port}"], **NO_TIMEOUT}}
        assert_reads_own_writes(fleet.keyway(config={"pools": pools, **dns.settings}))


def test_a_later_connection_to_another_server_carries_nothing(fleet):
    first, second = fleet.memcacheds(2)
    address = fleet.relay(first)
    keyway = fleet.router([address], **NO_TIMEOUT)
    client = keyway.text()
    assert client.set("key", "small") == b"STORED"
    address.target = second.address
    assert ADVICE in client.set("key", LARGE).decode()
    # All new connections agree, so it comes back, as the second server alone.
    wait_until(lambda: read(client, "key") != FAILED, "the address to be used again")
    assert client.get("key") is None
    assert client.set("key", "new") == b"STORED" and second.text().get("key") == b"new"


def test_a_replica_covers_until_the_address_is_one_server(fleet):
    first, second, other = fleet.memcacheds(3)
    first.text().set("key", "old")
    address = balancer(fleet, [first, second])
    keyway = fleet.keyway(config=spread("replicate", [address, other], **NO_TIMEOUT))
    client = keyway.text()
    assert client.set("key", "new") == b"STORED"
    opened = address.accepted
    wait_until(lambda: client.get("key") == b"new" and address.accepted > opened + 30, "retries")
    assert keyway.stats("servers")["main:0:state"] == "down"
    address.balance = None
    wait_until(lambda: keyway.stats("servers")["main:0:state"] == "up", "the server's return")
    assert client.get("key") == b"new"


def twemproxy_before(fleet, servers):
    address = fleet.ports.address()
    lines = "".join(f"   - {each.address}:1\n" for each in servers)
    return start_twemproxy(fleet, f"main:\n  listen: {address}\n  servers:\n{lines}", address)


@pytest.mark.concurrent
@pytest.mark.parametrize("kind", ["keyway", "keyway for keyways", "twemproxy"])
def test_several_routers_before_one_fleet_are_fine(fleet, kind):
    servers = fleet.memcacheds(2)

    def start():
        if kind == "twemproxy":
            return twemproxy_before(fleet, servers)
        return (fleet.router if kind == "keyway" else fleet.router_for_keyways)(servers, **NO_TIMEOUT)

    address = balancer(fleet, [start(), start()])
    protocol = "text" if kind == "twemproxy" else "meta"
    assert_reads_own_writes(fleet.router([address], 2, protocol=protocol, **NO_TIMEOUT))


def test_a_restart_is_not_another_server_and_nothing_is_left_behind(fleet):
    server = fleet.memcached()
    keyway = fleet.router([server], 2, **NO_TIMEOUT)
    for _ in range(2):
        assert_reads_own_writes(keyway)
        wait_until(lambda: server.stat("curr_items") == 1, "keyway's own items to go")
        server.restart()
        for client in keyway.text(), keyway.text():
            wait_until(lambda: read(client, "key") is None, "the new process")
