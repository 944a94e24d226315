"""The benchmark's figures mean something only if its load generator counts and checks properly."""

import subprocess
import time
from dataclasses import replace

import pytest

from bench import load
from bench.load import LoadError, Workload
from support.network import host_and_port

pytestmark = pytest.mark.parametrize("protocol", ["text", "meta", "binary"])

LARGE = Workload(connections=2, keys=20, value_bytes=300_000, set_share=0.5)


def test_it_counts_the_keys_that_the_server_saw(fleet, protocol):
    server = fleet.memcached()
    workload = Workload(protocol=protocol, keys=500, depth=4, keys_per_get=3, prefixes=7)
    load.fill(server.port, workload)
    assert server.stat("curr_items") == 500

    seen = []

    def mark():
        seen.append(server.stat("cmd_get") + server.stat("cmd_set"))

    result = load.run(server.port, workload, 0.1, mark)
    assert result.keys == seen[1] - seen[0] > 0
    assert 0 < result.p50_ns <= result.p99_ns <= result.elapsed_ns


def test_an_open_loop_sends_on_time_and_counts_the_wait_for_a_connection(fleet, protocol):
    def slowly(connection, request):
        time.sleep(0.01)
        connection.answer(request)

    port = host_and_port(fleet.mock(slowly).address)[1]
    workload = Workload(protocol=protocol, connections=1, keys=4, rate=500)
    load.fill(port, workload)
    result = load.run(port, workload, 0.2)
    # A closed loop would send 20 at most, and see each take 10 ms.
    assert 70 <= result.keys <= 130
    assert result.p50_ns > 200_000_000


def test_a_miss_stops_it(fleet, protocol):
    with pytest.raises(LoadError, match="wrong reply"):
        load.run(fleet.memcached().port, Workload(protocol=protocol, set_share=0), 0.1)


def test_one_wrong_byte_in_a_value_stops_it(fleet, protocol):
    def corrupt(connection, request):
        reply = bytearray(connection.execute(request))
        if len(reply) > 100:
            reply[-20] ^= 1
        connection.send(bytes(reply))

    port = host_and_port(fleet.mock(corrupt).address)[1]
    workload = Workload(protocol=protocol, connections=1, keys=10)
    load.fill(port, workload)
    with pytest.raises(LoadError, match="wrong reply"):
        load.run(port, workload, 0.1)


def test_batches_larger_than_the_socket_buffers(fleet, protocol):
    server = fleet.memcached()
    workload = replace(LARGE, protocol=protocol, depth=40)
    load.fill(server.port, workload)
    assert load.run(server.port, workload, 0.2).keys >= 40


def test_tls(fleet, tmp_path, protocol):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=localhost".split()
    subprocess.run([*request, "-keyout", key, "-out", certificate], check=True)
    server = fleet.memcached("-Z", "-o", f"ssl_chain_cert={certificate},ssl_key={key}")
    # Not pipelined: over TLS, memcached 1.6.18 stalls on requests that follow a large set.
    workload = replace(LARGE, protocol=protocol, tls_ca=str(certificate))
    load.fill(server.port, workload)
    assert load.run(server.port, workload, 0.2).keys > 0
