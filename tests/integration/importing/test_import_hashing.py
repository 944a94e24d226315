"""An import sends each key to the server that mcrouter would, and reaches it in the same way."""

import json
import time

from support.certificates import Authority
from support.imports import PLACEMENT, imported, keys_on
from support.keyway import run_keyway
from support.memcached import tls_flags
from support.process import ServerProcess
from support.tables import route
from support.wait import wait_until

HEADER, *ROWS = (
    line.split("\t") for line in (PLACEMENT / "mcrouter-hashes.tsv").read_text().splitlines()
)
# Those that leave room for a routing prefix and a tail.
ROWS = [row for row in ROWS if len(row[0].encode()) <= 230]
KEYS = [row[0] for row in ROWS]


def recorded(column, *indices):
    return [row[0] for row in ROWS if int(row[HEADER.index(column)]) in indices]


def pool_of(*servers, **settings):
    addresses = [each.address if isinstance(each, ServerProcess) else each for each in servers]
    return {"servers": addresses, "server_timeout": 20_000, **settings}


def serve_routes(fleet, pools, routes):
    """Each route is reached by the routing prefix /its name/x/."""
    original = {"pools": pools, "routes": {f"/{name}/x/": each for name, each in routes.items()}}
    config = imported(fleet.directory, "mcrouter", json.dumps(original))
    return config, fleet.keyway(config=config).text()


def pool_route(name, **settings):
    return {"type": "PoolRoute", "pool": name, **settings}


def test_hashes_weights_and_salts(fleet):
    servers = a, b, c = fleet.memcacheds(3)
    pools = {"plain": pool_of(*servers), "weighted": pool_of(*servers, weights=[1, 1])}
    pools |= {"ab": pool_of(a, b), "c": pool_of(c), "eight": pool_of(a, b, c, a, b, c, a, b)}
    pools["mixed"] = pool_of(a, pool_route("c"), b)
    weights = {"hash_func": "WeightedCh3", "weights": [1, 1, 0.5]}
    handles = ["Pool|ab", {"type": "FailoverRoute", "children": ["PoolRoute|c", "PoolRoute|ab"]}]
    # For each route: the column that has its placement, and the server at each position.
    cases = [
        (pool_route("plain", hash="Crc32"), "crc32 3", "abc"),
        (pool_route("plain", hash=weights), "weighted 1,1,0.5", "abc"),
        ("PoolRoute|weighted", "weighted 1,1,0.5", "abc"),
        (pool_route("weighted", hash={"salt": "east"}), "weighted 1,1,0.5 salt=east", "abc"),
        (pool_route("weighted", hash="Crc32"), "crc32 3", "abc"),
        (pool_route("eight", hash={"salt": "east"}), "ch3 8 salt=east", "abcabcab"),
        (pool_route("mixed", hash="Crc32"), "crc32 3", "acb"),
        (route("HashRoute", children="Pool|plain", hash_func="Crc32"), "crc32 3", "abc"),
        (route("HashRoute", children=handles, **weights), "weighted 1,1,0.5", "abc"),
    ]
    _, client = serve_routes(fleet, pools, {n: case[0] for n, case in enumerate(cases)})
    for number, (_, column, positions) in enumerate(cases):
        tail = f"|#|{number}"
        assert {client.set(f"/{number}/x/{key}{tail}", "v") for key in KEYS} == {b"STORED"}
        for name, server in zip("abc", servers):
            own = recorded(column, *(n for n, each in enumerate(positions) if each == name))
            assert keys_on(server, [k + tail for k in KEYS]) == [k + tail for k in own], number


def test_shadows_mirror_the_keys_of_their_servers(fleet):
    *servers, mirror = fleet.memcacheds(4)
    target = {"target": "PoolRoute|mirror", "key_fraction_range": [0, 1]}
    everywhere = {**target, "index_range": [0, 100]}
    shadows = {
        "none": target,
        "some": {**target, "index_range": [1, 3]},
        "low": {**everywhere, "key_fraction_range": [0, 0.3]},
        "high": {**everywhere, "key_fraction_range": [0.3, 1]},
        "all": everywhere,
    }
    routes = {n: pool_route("main", hash="Crc32", shadows=[each]) for n, each in shadows.items()}
    _, client = serve_routes(fleet, {"main": pool_of(*servers), "mirror": pool_of(mirror)}, routes)

    def mirrored(name):
        tail = f"|#|{name}"
        return [key.removesuffix(tail) for key in keys_on(mirror, [key + tail for key in KEYS])]

    for name in shadows:
        assert {client.set(f"/{name}/x/{key}|#|{name}", "v") for key in KEYS} == {b"STORED"}
    expected = {"all": KEYS, "some": recorded("crc32 3", 1, 2), "none": []}
    wait_until(lambda: {name: mirrored(name) for name in expected} == expected)
    wait_until(lambda: sorted(mirrored("low") + mirrored("high")) == sorted(KEYS))
    assert 0 < len(mirrored("low")) < len(mirrored("high"))


def test_a_migration_in_each_phase(fleet):
    old, new = fleet.memcacheds(2)
    day, now = 86_400, int(time.time())
    starts = {"future": 1, "announced": -0.5, "halfway": -1.5, "done": -2.5}
    migrate = {"type": "MigrateRoute", "from": "PoolRoute|old", "to": "PoolRoute|new"}
    routes = {
        name: {**migrate, "start_time": now + int(days * day), "interval": day}
        for name, days in starts.items()
    }
    config, client = serve_routes(fleet, {"old": pool_of(old), "new": pool_of(new)}, routes)
    (fleet.directory / "located.json").write_text(json.dumps(config))
    direct = old.text(), new.text()
    for phase in starts:
        keys = [f"{phase}{number}" for number in range(60)]
        assert {client.set(f"/{phase}/x/{key}", "v") for key in keys} == {b"STORED"}
        moved = keys_on(new, keys)
        assert sorted(moved + keys_on(old, keys)) == sorted(keys)
        assert len(moved) in {"halfway": range(15, 46), "done": [60]}.get(phase, [0])
        asked = "\n".join(f"/{phase}/x/{key}" for key in keys)
        found = run_keyway("locate", "--config", fleet.directory / "located.json", "-", stdin=asked)
        pools = [line.split("\t")[1] for line in found.stdout.splitlines()]
        assert pools == ["new" if key in moved else "old" for key in keys]

        assert {each.set(phase, "v") for each in direct} == {b"STORED"}
        assert client.delete(f"/{phase}/x/{phase}") == b"DELETED"
        left = {"future": [None, b"v"], "done": [b"v", None]}.get(phase, [None, None])
        assert [each.get(phase) for each in direct] == left


def test_ssl_servers_and_comment_keys(fleet, monkeypatch):
    authority = Authority(fleet.directory, "root")
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.path))  # It stands for the system's.
    certificate = authority.issue("server")
    secure, clear = fleet.memcached(*tls_flags(certificate)).address, fleet.memcached()
    comments = {"_comment": "100% of @traffic, 0% lost", "//": ["a", "b"], "description": "x"}
    pools = {
        "spelt": pool_of(f"{secure}:ascii:ssl:notcompressed", **comments),
        "mech": pool_of(secure, security_mech="ssl"),
        "both": pool_of(f"{clear.address}::plain", secure, use_ssl=True),
    }
    routes = {name: pool_route(name, **comments) for name in pools}
    _, client = serve_routes(fleet, {**pools, **comments}, routes)
    keys = [f"key{number}" for number in range(20)]
    assert {client.set("/both/x/" + key, "v") for key in keys} == {b"STORED"}
    unencrypted = keys_on(clear, keys)
    assert 0 < len(unencrypted) < len(keys)
    for name in ["spelt", "mech"]:
        assert [key for key in keys if not client.get(f"/{name}/x/{key}")] == unencrypted
