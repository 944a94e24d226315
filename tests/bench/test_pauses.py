"""A worker waits for more requests to share a write only while many of its clients are busy."""

import socket

import pytest

from bench import load
from bench.load import Workload


def pauses_under(fleet, workload):
    keyway = fleet.router(fleet.memcacheds(3))
    load.fill(keyway.port, workload)
    assert load.run(keyway.port, workload, 1).keys > 0
    return keyway.stat("write_pauses")


def test_many_busy_clients_share_writes(fleet):
    assert pauses_under(fleet, Workload(connections=24, keys=500)) > 0


@pytest.mark.parametrize("connections, depth", [(1, 1), (1, 200), (8, 1), (8, 32)])
def test_a_few_clients_never_wait(fleet, connections, depth):
    assert pauses_under(fleet, Workload(connections=connections, depth=depth, keys=500)) == 0


def test_many_clients_that_are_mostly_idle_never_wait(fleet):
    keyway = fleet.router(fleet.memcacheds(3))
    address = "127.0.0.1", keyway.port
    clients = [fleet.closing(socket.create_connection(address, 10)) for _ in range(64)]
    for first in range(0, 64, 4):
        for client in clients[first : first + 4]:
            client.sendall(b"get absent\r\n")
        for client in clients[first : first + 4]:
            assert client.recv(100) == b"END\r\n"
    assert keyway.stat("write_pauses") == 0
