"""A worker waits for more requests or replies only while many of its clients are busy."""

import socket
import threading
import time

import pytest

from bench import load
from bench.load import Workload
from support.outage import NO_TIMEOUT
from support.wait import wait_until


def pauses_under(fleet, workload):
    keyway = fleet.router(fleet.memcacheds(3))
    load.fill(keyway.port, workload)
    assert load.run(keyway.port, workload, 1).keys > 0
    return {kind for kind in ("write", "read") if keyway.stat(f"{kind}_pauses")}


def test_many_busy_clients_share_writes(fleet):
    assert pauses_under(fleet, Workload(connections=24, keys=500)) == {"write"}


def test_a_reply_that_waits_for_others_is_delivered_when_the_server_stalls(fleet):
    allowed = threading.Semaphore(0)

    def one_by_one(connection, request):
        if request.verb == "md":
            allowed.acquire(timeout=30)
        connection.answer(request)

    keyway = fleet.router([fleet.mock(one_by_one)], **NO_TIMEOUT)
    clients = [keyway.text() for _ in range(12)]
    try:
        for number, client in enumerate(clients):
            keys = range(1 if number < 2 else 20)
            client.send(b"".join(b"delete %d:%d\r\n" % (number, key) for key in keys))
            # Far longer than a round trip, so that they are in order and overdue.
            time.sleep(0.05)
        allowed.release()
        assert clients[0].read_line() == b"NOT_FOUND"
        wait_until(lambda: keyway.stat("read_pauses") == 1, "the wait for more replies")
        allowed.release()
        assert clients[1].read_line() == b"NOT_FOUND"
    finally:
        allowed.release(202)


@pytest.mark.parametrize("connections, depth", [(1, 1), (1, 200), (8, 1), (8, 32)])
def test_a_few_clients_never_wait(fleet, connections, depth):
    workload = Workload(connections=connections, depth=depth, keys=500, set_share=0.5)
    assert not pauses_under(fleet, workload)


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
