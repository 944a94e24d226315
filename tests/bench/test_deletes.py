"""The load generator's deletes, which it sends only in the text protocol."""

import pytest

from bench import load
from bench.load import LoadError, Workload
from support.mock_server import pretending
from support.network import host_and_port

DELETES = Workload(keys=500, depth=4, deletes=True)


def test_it_counts_the_deletes_that_the_server_saw(fleet):
    server = fleet.memcached()
    load.fill(server.port, DELETES)
    assert server.stat("curr_items") == 500
    seen = []

    def mark():
        seen.append(server.stat("delete_hits") + server.stat("delete_misses"))

    assert load.run(server.port, DELETES, 0.1, mark).keys == seen[1] - seen[0] > 0
    assert server.stat("curr_items") == 500 - server.stat("delete_hits") < 500


def test_a_failed_delete_stops_it(fleet):
    mock = fleet.mock(pretending("delete", b"SERVER_ERROR busy\r\n"))
    with pytest.raises(LoadError, match="wrong reply"):
        load.run(host_and_port(mock.address)[1], DELETES, 0.1)


def test_other_protocols_are_refused(fleet):
    with pytest.raises(LoadError, match="only in the text protocol"):
        load.run(fleet.memcached().port, Workload(deletes=True, protocol="meta"), 0.1)
