"""Imports of typical files serve traffic as the originals describe."""

import json
import re

import pytest

from support.keyway import ROOT, run_keyway
from support.text_client import ErrorReply, TextClient
from support.twemproxy import start_twemproxy
from support.wait import wait_until

SAMPLES = ROOT / "tests" / "import"
PLACEMENT = ROOT / "tests" / "placement"
KEYS = (PLACEMENT / "keys.txt").read_text(encoding="utf-8").splitlines()


def on_real_servers(fleet, sample):
    """Starts a memcached for each of the sample's ports 113NN. Gives the text and the servers."""
    text = (SAMPLES / sample).read_text()
    servers = {port: fleet.memcached() for port in re.findall(r"113\d\d", text)}
    return re.sub(r"113\d\d", lambda port: str(servers[port[0]].port), text), [*servers.values()]


def imported(directory, router, text, *flags):
    source, result = directory / "original", directory / "imported.json"
    source.write_text(text)
    done = run_keyway("import", router, source, *flags)
    assert done.returncode == 0, done.stderr
    assert all(line.startswith(f"note: {source}") for line in done.stderr.splitlines())
    result.write_text(done.stdout)
    assert run_keyway("check", "--config", result).returncode == 0
    return json.loads(done.stdout)


def keys_on(server, keys=KEYS):
    return [item.key.decode() for item in server.text().get_many(*keys)]


def test_twemproxy_and_its_import_find_each_other_s_keys(fleet):
    text, _ = on_real_servers(fleet, "twemproxy.yml")
    theirs, ours = ([fleet.ports.address() for _ in range(2)] for _ in range(2))

    def listening_on(addresses):
        return re.sub(r"(?<=listen: )\S+:2212(\d)", lambda port: addresses[int(port[1]) - 1], text)

    start_twemproxy(fleet, listening_on(theirs), theirs[1])
    keyway = fleet.keyway(config=imported(fleet.directory, "twemproxy", listening_on(ours)))
    for old, new in zip(theirs, ours):
        with TextClient(old) as before, TextClient(new) as after:
            assert after.get_many(*KEYS) == []
            for writer, reader, value in (before, after, b"old"), (after, before, b"new"):
                assert {writer.set(key, value) for key in KEYS} == {b"STORED"}
                assert [item.value for item in reader.get_many(*KEYS)] == [value] * len(KEYS)
    assert b"ERROR" in keyway.text().command("flush_all")


def test_an_ejected_server_s_keys_go_to_others(fleet):
    text, servers = on_real_servers(fleet, "twemproxy.yml")
    text = re.sub(r"(?<=listen: )\S+", lambda _: fleet.ports.address(), text)
    client = fleet.keyway(config=imported(fleet.directory, "twemproxy", text)).text()
    servers[1].kill()
    assert {client.set(key, "v") for key in KEYS} == {b"STORED"}
    assert sorted(keys_on(servers[0]) + keys_on(servers[2])) == sorted(KEYS)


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


def test_mcrouter_routing_prefixes_and_changed_keys(fleet):
    east, west = fleet.memcacheds(2)
    pools = {"east": east, "west": west}
    ensured = {"type": "ModifyKeyRoute", "ensure_key_prefix": "w:", "target": "PoolRoute|west"}
    original = {
        "pools": {n: {"servers": [s.address], "server_timeout": 20_000} for n, s in pools.items()},
        "routes": [
            {"aliases": ["/us/west/"], "route": {**ensured, "replace_key_prefix": "old:"}},
            {"aliases": ["/us/east/"], "route": "PoolRoute|east"},
        ],
    }
    flags = "--route-prefix", "/us/east/"
    config = imported(fleet.directory, "mcrouter", json.dumps(original), *flags)
    client = fleet.keyway(config=config).text()
    keys = ["a", "/us/east/b", "/us/west/c", "/us/west/w:d", "/us/west/old:e"]
    assert {client.set(key, "v") for key in keys} == {b"STORED"}
    assert [item.key.decode() for item in client.get_many(*keys)] == keys
    stored = ["a", "b", "w:c", "w:d", "w:e"]
    assert (keys_on(east, stored), keys_on(west, stored)) == (stored[:2], stored[2:])


def test_a_refusal_writes_nothing(tmp_path):
    path = tmp_path / "nutcracker.yml"
    path.write_text((SAMPLES / "twemproxy.yml").read_text().replace("redis: false", "redis: true"))
    result = run_keyway("import", "twemproxy", path)
    assert (result.returncode, result.stdout) == (1, "")
    assert f"error: {path}:24: pages.redis: keyway does not speak Redis" in result.stderr


@pytest.mark.parametrize(
    ("distribution", "servers", "warns"),
    [
        ("ch3", "abcde", False),
        ("ch3", "bcd", True),
        ("jump", "dcba", True),
        ("modula", "abcde", True),
        ("ketama", "bcd", False),
    ],
)
def test_diff_warns_when_a_positional_pool_loses_most_keys(tmp_path, distribution, servers, warns):
    for name, hosts in ("old", "abcd"), ("new", servers):
        pool = {"distribution": distribution, "servers": list(hosts)}
        (tmp_path / name).write_text(json.dumps({"pools": {"main": pool}}))
    result = run_keyway("diff", tmp_path / "old", tmp_path / "new")
    assert result.returncode == 0 and "no changes" not in result.stdout
    assert ("warning: most keys of pool main move" in result.stdout) == warns
