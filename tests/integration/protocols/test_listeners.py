"""Every kind of address, in front and behind, and several workers."""

import socket
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.binary_client import BinaryClient
from support.keyway import run_keyway
from support.memcached import listen_flags
from support.text_client import TextClient, store_command

FAMILIES = ["ipv4", "ipv6", "unix"]


def new_address(fleet, family):
    if family == "unix":
        return f"unix:{fleet.directory}/s"
    return fleet.ports.address({"ipv4": "127.0.0.1", "ipv6": "[::1]"}[family])


@pytest.mark.parametrize("family", FAMILIES)
def test_all_protocols_on_a_listener_set_by_flags(fleet, family):
    address = new_address(fleet, family)
    keyway = fleet.keyway(*listen_flags(address), address=address)
    assert keyway.text().set("key", "value") == b"STORED"
    assert keyway.text().meta("mg key v").value == b"value"
    assert keyway.binary().get("key").value == b"value"


def test_listeners_share_one_store(fleet):
    addresses = [new_address(fleet, family) for family in FAMILIES]
    keyway = fleet.keyway(config={"listen": addresses})
    for number, address in enumerate(addresses):
        with BinaryClient(address) as client:
            assert client.set(f"key{number}", address).status == 0
    items = keyway.text().get_many("key0", "key1", "key2")
    assert [item.value.decode() for item in items] == addresses


@pytest.mark.parametrize("family", FAMILIES)
def test_a_server_on_each_kind_of_address(fleet, family):
    server = fleet.memcached(address=new_address(fleet, family))
    client = fleet.keyway("--server", server.address).text()
    assert client.set("key", "value") == b"STORED"
    assert server.text().get("key") == b"value"


def test_a_unix_socket_has_its_mode_and_is_taken_over_after_a_crash(fleet):
    address = new_address(fleet, "unix")
    keyway = fleet.keyway(*listen_flags(address), "-a", "660", address=address)
    assert stat.S_IMODE(Path(address.removeprefix("unix:")).stat().st_mode) == 0o660
    keyway.restart()
    assert keyway.text().set("key", "value") == b"STORED"


def test_an_address_in_use_is_named(fleet):
    taken = fleet.memcached()
    result = run_keyway(*listen_flags(taken.address))
    assert result.returncode > 0
    assert taken.address in result.stderr and "in use" in result.stderr


@pytest.mark.parametrize("routed", [False, True], ids=["standalone", "pool"])
def test_a_client_that_half_closes_gets_its_replies(fleet, routed):
    client = (fleet.router(fleet.memcacheds(2)) if routed else fleet.keyway()).text()
    client.send(store_command("set", "key", "value") + b"get key\r\n" * 500)
    client.socket.shutdown(socket.SHUT_WR)
    assert client.read_to_end() == b"STORED\r\n" + b"VALUE key 0 5\r\nvalue\r\nEND\r\n" * 500


def test_clients_are_dealt_to_every_worker(fleet):
    """Each worker has its own connection to a server, so the connections tell them apart."""
    seen = []

    def note(connection, request):
        seen.extend(connection for _ in request.keys)
        connection.answer(request)

    keyway = fleet.router([fleet.mock(note)], threads=4, timeout_ms=10_000)
    for number in range(12):
        assert keyway.text().get(f"key{number}") is None
    assert [seen.count(connection) for connection in set(seen)] == [3] * 4


@pytest.mark.concurrent
@pytest.mark.parametrize("routed", [False, True], ids=["standalone", "pool"])
def test_workers_count_each_increment_once(fleet, routed):
    if routed:
        keyway = fleet.router(fleet.memcacheds(3), threads=4, timeout_ms=10_000)
    else:
        keyway = fleet.keyway("-t", "4")
    assert keyway.text().set("counter", "0") == b"STORED"

    def count(number):
        counts = []
        with TextClient(keyway.address) as client:
            for step in range(200):
                value = f"{number}-{step}".encode()
                client.send(store_command("set", f"own{number}", value) + b"incr counter 1\r\n")
                assert client.read_line() == b"STORED"
                counts.append(int(client.read_line()))
                assert client.get(f"own{number}") == value
        return counts

    with ThreadPoolExecutor(8) as threads:
        counts = [each for some in threads.map(count, range(8)) for each in some]
    assert sorted(counts) == list(range(1, 1601))
