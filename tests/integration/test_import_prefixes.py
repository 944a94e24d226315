"""An import keeps the meaning of mcrouter's routing prefixes."""

import json

from support.imports import imported, keys_on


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
