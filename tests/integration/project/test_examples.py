"""Each file in config/ passes `check`, and does what its comments say with real servers."""

import json
import re

import pytest

from support.cache import cache, ttl_of
from support.handover import copies, wait_until_decided
from support.inspection import LOG_REQUESTS, logged_requests
from support.keyway import ROOT, Keyway, run_keyway
from support.tables import PATIENT
from support.wait import wait_until

EXAMPLES = sorted(path for path in (ROOT / "config").glob("*.json") if "schema" not in path.name)
KEYS = [f"key{number}" for number in range(100)]


def start(fleet, name, env=None):
    """Serves an example, changing only its addresses and timeouts. Gives the servers by host."""
    text = (ROOT / "config" / f"{name}.json").read_text()
    hosts = re.findall(r"([\w-]+)\.example:11211", text)
    servers = {host: fleet.memcached(LOG_REQUESTS) for host in hosts}
    text = re.sub(r"([\w-]+)\.example:11211", lambda found: servers[found[1]].address, text)
    text = text.replace('"servers":', json.dumps(PATIENT).strip("{}") + ', "servers":')
    address = fleet.ports.address()
    keyway = Keyway(address, fleet.log_path("keyway"), config={}, env=env)
    keyway.write_config(text.replace('"127.0.0.1:11211"', json.dumps(address)))
    return fleet.start(keyway), servers


def store(process, keys=KEYS):
    client = cache(process)
    assert [client.set(key, b"v") for key in keys] == ["ok"] * len(keys)


def held(process, keys=KEYS):
    return [item.key.decode() for item in process.text().get_many(*keys)]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_passes_check_without_warnings(path):
    result = run_keyway("check", "--config", path)
    assert (result.returncode, result.stderr) == (0, "")


def test_each_example_in_the_routes_manual_is_valid(tmp_path):
    examples = re.findall(r"```jsonc\n(.*?)```", (ROOT / "docs" / "routes.md").read_text(), re.S)
    assert len(examples) >= 10
    names = "main spare east west old new canary sessions".split()
    pools = json.dumps({name: {"servers": [f"{name}.example"]} for name in names})
    for example in examples:
        members = example if example.startswith('"') else f'"route": {example}'
        (tmp_path / "example.json").write_text(f'{{"pools": {pools}, {members}}}')
        result = run_keyway("check", "--config", tmp_path / "example.json")
        assert result.returncode == 0, result.stderr


def test_sharded(fleet):
    keyway, servers = start(fleet, "sharded")
    tagged = [f"user:{{42}}:{key}" for key in KEYS]
    store(keyway, KEYS + tagged)
    shares = {host: len(held(server)) for host, server in servers.items()}
    assert sum(shares.values()) == 100 and max(shares, key=shares.get) == "cache-3"
    assert sorted(len(held(server, tagged)) for server in servers.values()) == [0, 0, 100]
    orphans = held(servers["cache-3"])
    servers["cache-3"].kill()
    assert set(held(keyway)) == set(KEYS) - set(orphans)
    wait_until_decided(keyway.text(), orphans[0])
    store(keyway)
    assert held(keyway) == KEYS


def test_two_zones(fleet):
    keyway, servers = start(fleet, "two-zones", env={"ZONE": "west"})
    store(keyway)

    def east_reads():
        requests = [*logged_requests(servers["east-1"]), *logged_requests(servers["east-2"])]
        return sum(bool(re.match(r"mg key\d", line)) for line in requests)

    wait_until(lambda: east_reads() == len(KEYS), "the check of each write")
    assert held(keyway) == KEYS
    assert east_reads() == len(KEYS)
    servers["west-1"].kill()
    servers["west-2"].kill()
    assert held(keyway) == KEYS


def test_two_regions(fleet):
    keyway, servers = start(fleet, "two-regions", env={"REGION": "america"})
    europe, america = ([servers[f"{name}-{n}"] for n in (1, 2)] for name in ("europe", "america"))
    store(keyway)
    wait_until(lambda: sum(len(held(server)) for server in america) == len(KEYS), "the copies")
    for server in europe:
        store(server, ["only-in-europe"])
    assert held(keyway, [*KEYS, "only-in-europe"]) == KEYS
    trailed = keyway.stat("writes_trailing")
    for server in america:
        server.pause()
    store(keyway, ["fresh"])
    assert held(keyway, ["fresh"]) == ["fresh"]
    assert keyway.stat("writes_trailing") == trailed + 1
    for server in america:
        server.resume()
    wait_until(lambda: any(held(server, ["fresh"]) for server in america), "the late copy")


def test_spare_pool(fleet):
    keyway, servers = start(fleet, "spare-pool")
    store(keyway)
    orphans = held(servers["cache-1"])
    servers["cache-1"].kill()
    wait_until_decided(keyway.text(), orphans[0])
    store(keyway)
    assert held(keyway) == KEYS
    stand_ins = copies(servers["spare-1"])
    assert set(stand_ins) == set(orphans)
    assert 0 < ttl_of(servers["spare-1"], stand_ins[orphans[0]]) <= 30


def test_migration(fleet):
    keyway, servers = start(fleet, "migration")
    store(servers["old-1"])
    store(servers["old-2"])
    assert held(keyway) == KEYS
    servers["old-1"].kill()
    servers["old-2"].kill()
    assert held(keyway) == KEYS


def test_hot_keys(fleet):
    keyway, servers = start(fleet, "hot-keys")
    store(keyway, ["page"])
    wait_until(lambda: held(keyway, ["page"] * 200) and keyway.stat("hot_hits"), "a hot key")
    for server in servers.values():
        server.text().delete("page")
    assert not held(keyway, ["page"] * 200)
