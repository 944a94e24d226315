"""Pools that find their servers, through a real DNS server, while pods are replaced."""

import json
import signal
import socket

import pytest

from support import network
from support.certificates import Authority
from support.dnsmasq import Dnsmasq
from support.faulty_dns import FaultyDns
from support.keyway import run_keyway
from support.memcached import tls_flags
from support.mock_server import MockConnection
from support.outage import NO_TIMEOUT, contents, set_all
from support.text_client import TextClient
from support.traffic import Traffic
from support.wait import wait_until

KEYS = [f"key{number}" for number in range(600)]
SERVICE = "_memcache._tcp.cache.test"


@pytest.fixture
def dns(fleet):
    server = Dnsmasq(fleet)
    yield server
    server.close()


@pytest.fixture
def faulty(fleet, dns):
    server = FaultyDns(fleet, dns.address)
    yield server
    server.close()


def router(fleet, dns, discover, top=None, env=None, **settings):
    main = {"discover": discover, "refresh_s": 1, **NO_TIMEOUT, **settings}
    config = {"threads": 2, "pools": {"main": main}, **dns.settings, **(top or {})}
    return fleet.keyway(config=config, env=env)


def states(keyway, field="name"):
    stats = keyway.stats("servers")
    stems = [key.removesuffix("name") for key in stats if key.endswith(":name")]
    return {stats[stem + field]: stats[stem + "state"] for stem in stems}


def wait_for_servers(keyway, expected):
    def are_up():
        return {name for name, state in states(keyway).items() if state != "departed"}

    wait_until(lambda: are_up() == set(expected), f"the servers {expected}")


def host_of(server):
    return network.host_and_port(server.address)[0]


class Pods:
    """Servers on one port, each at an address that none has had before."""

    def __init__(self, fleet):
        self._fleet = fleet
        self._last = 1
        self.port = fleet.ports.take()
        self.running = [self.new() for _ in range(3)]

    def new(self):
        self._last += 1
        return self._fleet.memcached(address=f"127.0.0.{self._last}:{self.port}")

    def publish(self, dns, keyway=None):
        dns.publish([("cache.test", host_of(pod)) for pod in self.running])
        if keyway:
            wait_for_servers(keyway, [pod.address for pod in self.running])


@pytest.mark.concurrent
def test_a_pod_that_is_replaced_takes_only_its_own_keys_with_it(fleet, dns):
    pods = Pods(fleet)
    pods.publish(dns)
    keyway = router(fleet, dns, f"cache.test:{pods.port}")
    set_all(keyway.text(), KEYS, "v")
    with Traffic(keyway) as traffic:
        doomed = pods.running.pop(0)
        lost = contents(doomed, KEYS)
        located = run_keyway("locate", "--resolve", "--config", keyway.config_path, *traffic.keys)
        its_own = {line.split()[0] for line in located.stdout.splitlines() if doomed.address in line}
        assert 0 < len(its_own) < len(traffic.keys) / 2
        traffic.is_excused = its_own.__contains__
        doomed.kill()
        pods.publish(dns, keyway)
        traffic.advance()
        pods.running.append(pods.new())
        pods.publish(dns, keyway)
        traffic.advance()
    assert contents(keyway, KEYS).keys() == {*KEYS} - {*lost}


@pytest.mark.parametrize("on_failure", ["error", "rehash"])
def test_keys_written_after_a_rollout_stay_when_the_old_pods_are_forgotten(fleet, dns, on_failure):
    pods = Pods(fleet)
    pods.publish(dns)
    keys = [f"key{number}".ljust(200, "-") for number in range(9000)]
    top = {"journal": {"memory_mb": 1}}
    keyway = router(fleet, dns, f"cache.test:{pods.port}", top, on_failure=on_failure)
    wait_for_servers(keyway, [pod.address for pod in pods.running])
    old, pods.running = pods.running, [pods.new() for _ in range(3)]
    pods.publish(dns, keyway)
    for pod in old:
        pod.kill()
    assert set_all(keyway.text(), keys, "v") == {b"STORED"}

    wait_until(lambda: len(states(keyway)) == 3, "the old pods to be forgotten")
    wait_until(lambda: keyway.stat("journal_bytes") == 0, "their notes to be dropped")
    assert len(contents(keyway, keys)) == len(keys)
    assert sum(len(contents(pod, keys)) for pod in pods.running) == len(keys)
    assert keyway.stat("journal_overflows") == keyway.stat("journal_replays") == 0
    assert "error" not in keyway.log and "overflow" not in keyway.log


def test_a_name_with_addresses_of_both_kinds_is_one_server(fleet, dns):
    server = fleet.memcached()
    dns.publish([("cache.test", "127.0.0.1,::1")])
    keyway = router(fleet, dns, f"dns+cache.test:{server.port}")
    assert set_all(keyway.text(), KEYS, "v") == {b"STORED"}
    assert states(keyway) == {server.address: "up"}


@pytest.mark.concurrent
def test_a_stateful_sets_pod_keeps_its_keys_at_a_new_address(fleet, dns):
    pods = Pods(fleet)
    names = [f"cache-{number}.cache.test" for number in range(3)]
    targets = [f"{name}:{pods.port}" for name in names]

    def publish(*indices):
        hosts = [(names[index], host_of(pods.running[index])) for index in indices]
        dns.publish(hosts, {SERVICE: [targets[index] for index in indices]})

    publish(0, 1, 2)
    keyway = router(fleet, dns, f"srv:{SERVICE}", on_failure="rehash")
    client = keyway.text()
    set_all(client, KEYS, "v")
    shares = [contents(pod, KEYS).keys() for pod in pods.running]
    with Traffic(keyway) as traffic:
        located = run_keyway("locate", "--resolve", "--config", keyway.config_path, *traffic.keys)
        its_own = {line.split()[0] for line in located.stdout.splitlines() if names[0] in line}
        traffic.is_excused = its_own.__contains__
        publish(1, 2)
        wait_for_servers(keyway, targets[1:])
        pods.running[0].kill()
        traffic.advance()
        pods.running[0] = pods.new()
        publish(0, 1, 2)
        wait_until(lambda: states(keyway) == dict.fromkeys(targets, "up"), "its return")
        traffic.advance()
    assert contents(keyway, KEYS).keys() == shares[1] | shares[2]
    set_all(client, KEYS, "w")
    assert contents(pods.running[0], KEYS).keys() == shares[0]
    assert keyway.stat("resize_fills") == 0


def test_moving_from_addresses_to_srv_under_load_costs_nothing(fleet, dns):
    pods = Pods(fleet)
    hosts = [(f"cache-{n}.cache.test", host_of(pod)) for n, pod in enumerate(pods.running)]
    targets = [f"{name}:{pods.port}" for name, _ in hosts]
    dns.publish(hosts + [("cache.test", ip) for _, ip in hosts], {SERVICE: targets})
    keyway = router(fleet, dns, f"cache.test:{pods.port}")
    assert keyway.text().command("flush_all") == b"OK"
    with Traffic(keyway) as traffic:
        config = json.loads(keyway.config_path.read_text())
        config["pools"]["main"]["discover"] = f"srv:{SERVICE}"
        keyway.write_config(config)
        wait_for_servers(keyway, targets)
        traffic.advance()


def test_an_upgrade_needs_no_name_server(fleet, dns):
    server = fleet.memcached()
    dns.publish([("one.test", "127.0.0.1")], {SERVICE: [f"one.test:{server.port}"]})
    keyway = router(fleet, dns, f"srv:{SERVICE}")
    with Traffic(keyway) as traffic:
        dns.close()
        keyway.process.send_signal(signal.SIGUSR2)
        keyway.wait_for_log("upgraded to keyway")
        traffic.advance()


def test_srv_records_give_ports_in_each_spelling_and_through_search_domains(fleet, dns):
    servers = fleet.memcacheds(2)
    # The second target is only in /etc/hosts. A long list does not fit a UDP answer.
    targets = [f"one.test:{servers[0].port}", f"localhost:{servers[1].port}"]
    many = [f"cache-{number}.a-rather-long-name.test:11211" for number in range(80)]
    dns.publish([("one.test", "127.0.0.1")], {SERVICE: targets, "_many._tcp.test": many})
    spellings = [f"srv:{SERVICE}.", f"dnssrv+{SERVICE}", "dnssrvnoa+_memcache._tcp.cache"]
    pools = {f"p{n}": {"discover": each, **NO_TIMEOUT} for n, each in enumerate(spellings)}
    pools["listed"] = {"servers": targets, **NO_TIMEOUT}
    pools["searched"] = {"servers": [f"one:{servers[0].port}"], **NO_TIMEOUT}
    listen = [{"address": fleet.ports.address(), "route": name} for name in pools]
    config = {"listen": listen, "pools": pools, **dns.settings}
    keyway = fleet.keyway(config=config, env={"LOCALDOMAIN": "test"})

    *alike, searched = (fleet.closing(TextClient(each["address"])) for each in listen)
    assert set_all(alike[0], KEYS, "v") == {b"STORED"}
    assert all(contents(server, KEYS) for server in servers)
    assert all(len(client.get_many(*KEYS)) == len(KEYS) for client in alike)
    assert searched.set("key", "v") == b"STORED"

    path = fleet.directory / "many.json"
    path.write_text(json.dumps({"pools": {"a": {"discover": "srv:_many._tcp.test"}}, **dns.settings}))
    located = run_keyway("locate", "--resolve", "--config", path, *map(str, range(3000))).stdout
    assert all(target in located for target in many)


@pytest.mark.parametrize("source", ["srv", "addresses"])
def test_a_list_is_asked_for_over_tcp_and_a_part_does_not_replace_it(fleet, dns, faulty, source):
    port = fleet.ports.take()
    hosts = [f"127.0.0.{number}" for number in range(2, 8)]
    targets = [f"pod{number}.test:{port}" for number in range(6)]
    dns.publish([("cache.test", host) for host in hosts], {SERVICE: targets})
    discover = f"srv:{SERVICE}" if source == "srv" else f"cache.test:{port}"
    keyway = router(fleet, faulty, discover)
    names = targets if source == "srv" else [f"{host}:{port}" for host in hosts]
    wait_for_servers(keyway, names)
    faulty.refuse_tcp()
    keyway.wait_for_log("the one over UDP may lack some servers; keeping its last addresses")
    wait_for_servers(keyway, names)


def test_a_name_server_without_tcp_is_followed_over_udp(fleet, dns, faulty):
    faulty.refuse_tcp()
    targets = [f"localhost:{server.port}" for server in fleet.memcacheds(2)]
    dns.publish([], {SERVICE: targets[:1]})
    keyway = router(fleet, faulty, f"srv:{SERVICE}")
    wait_for_servers(keyway, targets[:1])
    dns.publish([], {SERVICE: targets})
    wait_for_servers(keyway, targets)


def test_an_srv_target_is_a_whole_name(fleet, dns):
    port = fleet.ports.take()
    meant, other = (fleet.memcached(address=f"127.0.0.{last}:{port}") for last in (2, 3))
    hosts = [("pod.test", host_of(meant)), ("pod.test.elsewhere.test", host_of(other))]
    dns.publish(hosts, {SERVICE: [f"pod.test:{port}"]})
    env = {"LOCALDOMAIN": "elsewhere.test", "RES_OPTIONS": "ndots:5"}
    keyway = router(fleet, dns, f"srv:{SERVICE}", env=env)
    wait_for_servers(keyway, [f"pod.test:{port}"])
    assert keyway.text().set("key", "v") == b"STORED"
    assert [each.text().get("key") for each in (meant, other)] == [b"v", None]


def test_a_failed_question_for_ipv4_addresses_is_no_answer(fleet, dns, faulty):
    server = fleet.memcached()
    dns.publish([("cache.test", "127.0.0.1,::1")])
    running = router(fleet, faulty, f"cache.test:{server.port}")
    wait_for_servers(running, [server.address])
    faulty.fails_ipv4 = True
    starting = router(fleet, faulty, f"cache.test:{server.port}")
    for keyway in running, starting:
        keyway.wait_for_log("the question for its IPv4 addresses failed")
    assert states(running) == {server.address: "up"} and not states(starting)
    faulty.fails_ipv4 = False
    wait_for_servers(starting, [server.address])


def test_a_name_that_has_only_ipv6_addresses_gives_those(fleet, dns):
    port = fleet.ports.take()
    dns.publish([("six.cache.test", "::1")])
    keyway = router(fleet, dns, f"six.cache:{port}", env={"LOCALDOMAIN": "test"})
    wait_for_servers(keyway, [f"[::1]:{port}"])


def test_a_name_server_that_never_answers_delays_no_client(fleet):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        silent.settimeout(20)
        config = {
            "dns": {"servers": [f"127.0.0.1:{silent.getsockname()[1]}"]},
            "pools": {"main": {"discover": f"srv:{SERVICE}"}},
            "route": {"type": "prefix", "routes": {"far:": "main"}, "default": "local"},
        }
        keyway = fleet.keyway(config=config)
        config["pools"]["main"]["discover"] = "another.test"
        keyway.write_config(config)
        while b"another" not in silent.recv(512):
            pass
        assert keyway.text().set("key", "v") == b"STORED"
        assert "configuration reloaded" not in keyway.log
        assert keyway.text().set("far:key", "v").startswith(b"SERVER_ERROR no server has been")


class Endpoint:
    """Answers `config get cluster` as ElastiCache and Memorystore document it."""

    def __init__(self, fleet):
        self.answer = b"ERROR\r\n"
        self.mock = fleet.mock(self._script)

    def list(self, version, nodes):
        body = f"{version}\n{' '.join(nodes)}\n".encode()
        self.answer = b"CONFIG cluster 0 %d\r\n%s\r\nEND\r\n" % (len(body), body)

    def _script(self, connection: MockConnection, request):
        assert request.verb == "config"
        connection.send(self.answer)


def test_a_clusters_list_is_followed_but_never_backwards(fleet, dns):
    servers = fleet.memcacheds(3)
    dns.publish([("two.test", "127.0.0.1")])
    # With a name and an address, with a name alone, and as Memorystore writes them.
    hosts = ["one.test|127.0.0.1", "two.test|", "127.0.0.1|127.0.0.1"]
    nodes = [f"{host}|{server.port}" for host, server in zip(hosts, servers)]
    names = [f"{host.partition('|')[0]}:{server.port}" for host, server in zip(hosts, servers)]
    endpoint = Endpoint(fleet)
    endpoint.list(9, nodes[:2])
    keyway = router(fleet, dns, f"cluster:{endpoint.mock.address}")
    with Traffic(keyway) as traffic:
        assert states(keyway).keys() == {*names[:2]}
        endpoint.list(10, nodes)
        wait_for_servers(keyway, names)
        traffic.advance()
        endpoint.list(9, nodes[:2])
        keyway.wait_for_log("has version 9, which is older than 10; keeping its last list")
        endpoint.list(11, [nodes[0], "/run/some.sock||1"])
        keyway.wait_for_log("which is not host|ip|port")
    assert states(keyway) == dict.fromkeys(names, "up")
    assert contents(servers[2], traffic.keys)


def test_an_endpoint_that_is_no_clusters_is_named_with_its_answer(fleet, dns):
    authority = Authority(fleet.directory, "authority")
    server = fleet.memcached(*tls_flags(authority.issue("server")))
    tls = {"ca": authority.path}
    keyway = router(fleet, dns, f"cluster:{server.address}", tls=tls)
    keyway.wait_for_log('it answers `config get cluster` with "ERROR"')
    assert keyway.text().set("key", "v").startswith(b"SERVER_ERROR no server has been discovered")
