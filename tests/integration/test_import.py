"""Imports of mcrouter's handles serve traffic as the originals describe."""

import pytest

from support.imports import PLACEMENT, imported, keys_on, on_real_servers
from support.text_client import ErrorReply
from support.wait import wait_until


@pytest.fixture
def mcrouter(fleet):
    text, servers = on_real_servers(fleet, "mcrouter.json")
    return fleet.keyway(config=imported(fleet.directory, "mcrouter", text)).text(), servers


def test_mcrouter_sharded(mcrouter):
    client, servers = mcrouter
    header, *rows = (line.split("\t") for line in (PLACEMENT / "ch3.tsv").read_text().splitlines())
    owners = {row[0] + tail: int(row[header.index("3")]) for row in rows for tail in ("", "|#|x")}
    owners = {key: owner for key, owner in owners.items() if len(key.encode()) <= 250}
    assert {client.set(key, "v") for key in owners} == {b"STORED"}
    for index, server in enumerate(servers):
        assert keys_on(server, owners) == [key for key in owners if owners[key] == index]


def test_mcrouter_replicated(mcrouter):
    client, servers = mcrouter
    first, second = (server.text() for server in servers[3:5])
    assert client.set("copy:a", "1") == client.set("copy:b", "2") == b"STORED"
    assert (first.get("copy:a"), second.get("copy:a")) == (b"1", b"1")
    assert client.delete("copy:a") == b"DELETED"
    assert (first.get("copy:a"), second.get("copy:a")) == (None, None)
    servers[3].kill()
    assert client.get("copy:b") == b"2"


def test_mcrouter_failover(mcrouter):
    client, servers = mcrouter
    assert client.set("fail:a", "1") == b"STORED"
    assert [keys_on(server, ["fail:a"]) for server in servers[5:]] == [["fail:a"], []]
    servers[5].kill()
    assert client.set("fail:b", "2") == b"STORED" and client.get("fail:b") == b"2"
    assert 0 < int(servers[6].text().meta("mg fail:b t").flags["t"]) <= 30


def test_mcrouter_warm_up_and_longest_prefix(mcrouter):
    client, servers = mcrouter
    cold, warm = (server.text() for server in servers[5:])
    assert warm.set("warm:a", "kept") == b"STORED"
    assert client.get("warm:a") == b"kept"
    wait_until(lambda: cold.get("warm:a") == b"kept")
    assert client.set("warm:b", "new") == b"STORED"
    assert (cold.get("warm:b"), warm.get("warm:b")) == (b"new", None)
    with pytest.raises(ErrorReply, match="not here"):
        client.get("warm:nothing")
