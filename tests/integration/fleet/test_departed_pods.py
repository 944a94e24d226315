"""A pod leaves a discovered list and returns with its items, while sidecars come and go."""

import pytest

from support import network
from support.dnsmasq import Dnsmasq
from support.full import (
    NEW,
    OLD,
    count_of,
    full_memcached,
    states,
    store,
    throughout,
    wait_until_serving,
)
from support.outage import contents
from support.wait import wait_until

KEYS = [f"key{number}" for number in range(900)]


class Cluster:
    """Three full pods behind one name. The first is the one that leaves."""

    def __init__(self, fleet, dns):
        self._fleet, self._dns = fleet, dns
        self._port = fleet.ports.take()
        self.pods = [full_memcached(fleet, address=f"127.0.0.{n}:{self._port}") for n in (2, 3, 4)]
        self.keyways = []
        self.publish(self.pods)

    def publish(self, pods):
        self._listed = {f"main/{pod.address}" for pod in pods}
        self._dns.publish([("cache.test", network.host_and_port(pod.address)[0]) for pod in pods])
        self._wait_for_the_list()

    def start_sidecar(self):
        pools = {"main": {"discover": f"cache.test:{self._port}", "refresh_s": 1}}
        keyway = self._fleet.keyway(config={"threads": 1, "pools": pools, **self._dns.settings})
        self.keyways.append(keyway)
        self._wait_for_the_list()
        return keyway

    def stop_sidecar(self, keyway, gently):
        self.keyways.remove(keyway)
        if gently:
            assert keyway.terminate() == 0
        else:
            keyway.kill()

    def _wait_for_the_list(self):
        def listed(keyway):
            return {name for name, state in states(keyway).items() if state != "departed"}

        wait_until(lambda: all(listed(each) == self._listed for each in self.keyways), "the list")


@pytest.fixture
def cluster(fleet):
    dns = Dnsmasq(fleet)
    try:
        yield Cluster(fleet, dns)
    finally:
        dns.close()


@pytest.mark.parametrize("writer_does", ["start", "stop", "die"])
def test_a_pod_that_returns_has_no_old_value(cluster, writer_does):
    pod = cluster.pods[0]
    stayer = cluster.start_sidecar()
    writer = None if writer_does == "start" else cluster.start_sidecar()
    wait_until_serving(cluster.keyways)
    store(stayer, KEYS, OLD)
    its_own = list(contents(pod, KEYS))
    assert len(its_own) > len(KEYS) / 6

    cluster.publish(cluster.pods[1:])
    writer = writer or cluster.start_sidecar()
    store(writer, KEYS, NEW)
    if writer_does != "start":
        cluster.stop_sidecar(writer, gently=writer_does == "stop")

    def assert_none_is_old():
        for keyway in cluster.keyways:
            assert count_of(OLD, keyway, its_own) == 0

    throughout(1.5, assert_none_is_old)
    cluster.publish(cluster.pods)
    wait_until_serving(cluster.keyways, meanwhile=assert_none_is_old)
    assert_none_is_old()
    assert count_of(OLD, pod, its_own) == 0
