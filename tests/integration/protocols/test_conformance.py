"""libmemcached's conformance suite, for both of its protocols."""

import subprocess

import pytest


def assert_capable(server):
    command = ["memccapable", "-h", "127.0.0.1", "-p", str(server.port), "-t", "20", "-v"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.stdout.count("[pass]"), result.returncode) == (54, 0), result


def test_memccapable_standalone(fleet):
    assert_capable(fleet.keyway())


@pytest.mark.parametrize("protocol", ["meta", "binary"])
def test_memccapable_through_a_pool(fleet, protocol):
    servers = fleet.memcacheds(3)
    assert_capable(fleet.router(servers, protocol=protocol))
    assert all(server.stat("total_items") > 0 for server in servers)
