"""The tools that people point at memcached, on the store and through pools."""

import subprocess
import time

import pytest

from support.binary_client import Opcode, Packet
from support.certificates import Authority
from support.fleet import pool
from support.listings import cachedump, metadump, mgdump
from support.memcached import tls_flags
from support.outage import set_all
from support.tables import PATIENT, route
from support.text_client import ErrorReply, TextClient
from support.wait import PATIENCE, wait_until

TOOL = "/usr/share/memcached/scripts/memcached-tool"
ITEMS = {f"key:{number}/é%": "v" * (7 * number + 1) for number in range(40)}
KEYS = sorted(key.encode() for key in ITEMS)


def run(*command):
    done = subprocess.run(command, capture_output=True, timeout=PATIENCE)
    assert done.returncode == 0, done
    return done.stdout


def fill(server):
    client = server.text()
    for number, (key, value) in enumerate(ITEMS.items()):
        assert client.set(key, value, flags=number % 3, ttl=number % 2 * 3000) == b"STORED"
    return client


@pytest.fixture(params=["store", "meta", "binary", "text", "replicas"])
def cache(request, fleet):
    if request.param == "store":
        return fleet.keyway()
    if request.param != "replicas":
        return fleet.router(fleet.memcacheds(3), protocol=request.param, **PATIENT)
    pools = {name: pool(fleet.memcacheds(2), **PATIENT) for name in "ab"}
    return fleet.keyway(config={"pools": pools, "route": route("replicate", ["a", "b"])})


def test_each_tool_finds_each_item_once(fleet, cache):
    client = fill(cache)
    assert client.set("deleted", "v") == b"STORED" and client.delete("deleted") == b"DELETED"
    assert client.set("expired", "v", ttl=-1) == b"STORED"
    reference = fleet.memcached("-o", "track_sizes")
    theirs = metadump(wait_until(lambda: crawler_of(reference)), "hash")

    ours = metadump(client)
    assert sorted(ours) == mgdump(client) == KEYS
    for key, fields in ours.items():
        assert abs(int(fields["exp"]) - int(theirs[key]["exp"])) < 100
        assert abs(int(fields["la"]) - time.time()) < 100
        assert fields["size"] == theirs[key]["size"]
    assert all(int(ours[key]["cas"]) == client.gets(key).cas for key in KEYS)
    sizes = {key.decode(): size for key, (size, _) in cachedump(client).items()}
    assert sizes == {key: len(value) for key, value in ITEMS.items()}
    assert len(cachedump(client, limit=7)) == 7
    assert cachedump(client, 2) == metadump(client, "2,3") == {}

    script = f"$m = new Memcached; $m->addServer('127.0.0.1', {cache.port});"
    script += "foreach ($m->getAllKeys() as $key) echo bin2hex($key), ' ';"
    assert client.set("plain", "v") == b"STORED"
    found = [bytes.fromhex(word) for word in run("php", "-r", script).decode().split()]
    # libmemcached cuts a key at its first byte that is not ASCII, from memcached too.
    expected = sorted([b"plain", *(key[: key.index(b"/") + 1] for key in KEYS)])
    assert sorted(found) == sorted(run("memcdump", f"--servers={cache.address}").split()) == expected
    assert client.delete("plain") == b"DELETED"

    assert len(run(TOOL, cache.address, "keys").splitlines()) == len(KEYS)
    assert len(run(TOOL, cache.address, "keys", "5").splitlines()) == 5
    assert cache.stats("sizes") == reference.stats("sizes")
    sizes_shown = [run(TOOL, each.address, "sizes").splitlines()[1:] for each in (cache, reference)]
    assert sizes_shown[0] == sizes_shown[1] != []
    copy = fleet.memcached().text()
    copy.send(run(TOOL, cache.address, "dump"))
    assert [copy.read_line() for _ in KEYS] == [b"STORED"] * len(KEYS)
    assert copy.get_many(*KEYS) == client.get_many(*KEYS)


def crawler_of(server):
    """A client of a filled memcached, once its crawler is free."""
    client = fill(server)
    try:
        metadump(client, "hash")
    except ErrorReply:
        return None
    return client


def test_bad_listings_get_memcached_s_errors(fleet):
    lines = ["stats cachedump", "stats cachedump 1", "stats cachedump x 0", "stats cachedump 1 x"]
    lines += ["stats cachedump 64 0", "stats cachedump 0 0", "stats cachedump 63 0 more"]
    lines += [f"lru_crawler metadump {classes}" for classes in ("0", "64", "1,x", "none")]
    for flags in [], ["-X"]:
        ours, theirs = fleet.keyway(*flags).text(), fleet.memcached(*flags).text()
        assert list(map(ours.command, lines)) == list(map(theirs.command, lines))


def test_any_key_stays_data(fleet):
    odd = [b"a b", b"a\r\nEND\r\n", b"\x00\xff%41", b"x" * 250]
    for cache in fleet.keyway(), fleet.router(fleet.memcacheds(1), protocol="binary", **PATIENT):
        binary, client = cache.binary(), cache.text()
        for key in odd:
            assert binary.call(Packet(Opcode.SET, key, b"v", extras=bytes(8))).status == 0
        assert sorted(metadump(client)) == mgdump(client) == sorted(odd)
        assert list(cachedump(client)) == odd[-1:]


def test_listings_are_forbidden_by_the_setting_and_behind_a_login(fleet, tmp_path):
    (tmp_path / "users").write_text("user:secret\n")
    login = {"auth_file": str(tmp_path / "users")}
    listeners = [{}, {"list_keys": False}, login, {**login, "list_keys": True}]
    for top, expected in ({}, [1, 0, 0, 1]), ({"list_keys": False}, [0, 0, 0, 1]):
        listen = [{"address": fleet.ports.address(), **each} for each in listeners]
        keyway = fleet.keyway(config={"listen": listen, **top})
        fill(keyway)
        for listener, allowed in zip(listen, expected):
            client = fleet.closing(TextClient(listener["address"]))
            if "auth_file" in listener:
                assert client.command("lru_crawler mgdump all") == b"CLIENT_ERROR unauthenticated"
                assert client.set("login", "user secret") == b"STORED"
            assert client.stats("settings")["dump_enabled"] == ("yes" if allowed else "no")
            assert (client.stats("sizes") != {"sizes_status": "disabled"}) == allowed
            for listing in metadump, mgdump, cachedump:
                if allowed:
                    assert sorted(listing(client)) == KEYS
                else:
                    with pytest.raises(ErrorReply, match="not allowed"):
                        listing(client)


def test_servers_behind_tls_and_a_login(fleet, tmp_path):
    authority = Authority(tmp_path, "authority")
    (tmp_path / "users").write_text("user:secret\n")
    (tmp_path / "password").write_text("secret\n")
    flags = *tls_flags(authority.issue("server")), "-Y", str(tmp_path / "users")
    login = {"user": "user", "password_file": str(tmp_path / "password")}
    keyway = fleet.router([fleet.memcached(*flags)], tls={"verify": False}, auth=login, **PATIENT)
    assert mgdump(fill(keyway)) == KEYS
    wait_until(lambda: keyway.stat("curr_items") == len(KEYS))


def test_a_listener_s_statistics_are_the_totals_of_what_it_reaches(fleet):
    near, far, mirror = fleet.memcached("-m", "8"), fleet.memcached("-m", "16"), fleet.memcached()
    pools = {"main": pool([near, far], **PATIENT), "mirror": pool([mirror], **PATIENT)}
    root = route("shadow", "main", copy_to="mirror")
    listen = [fleet.ports.address(), {"address": fleet.ports.address(), "route": "local"}]
    keyway = fleet.keyway(config={"listen": listen, "pools": pools, "route": root})
    client = fill(keyway)
    local = fleet.closing(TextClient(listen[1]["address"]))
    assert local.set("own", "v") == b"STORED"

    def counting(servers):
        def stats():
            found = client.stats()
            return found if found["servers_counted"] == str(servers) else None

        return wait_until(stats)

    # Each server also has the shared record.
    items = str(len(KEYS) + 2)
    wait_until(lambda: counting(2)["curr_items"] == items, "the surveys' items to go")
    stats = counting(2)
    for name in "curr_items", "total_items", "bytes", "limit_maxbytes", "evictions":
        assert int(stats[name]) == near.stat(name) + far.stat(name)
    assert (stats["servers"], stats["curr_items"]) == ("2", items)
    assert (stats["local_curr_items"], stats["local_limit_maxbytes"]) == ("1", str(64 << 20))
    assert client.stats("local")["curr_items"] == local.stats()["curr_items"] == "1"
    assert "servers" not in local.stats()
    wait_until(lambda: client.stats("items").get("items:1:number") == items)
    # collectd reads no more than this, even once the counts are large.
    assert sum(len(f"STAT {name} {10**15}\r\n") for name in stats) < 4096

    # The pool's timeout is as long as a client waits, so this is not answered by that.
    far.pause()
    assert counting(1)["curr_items"] == str(near.stat("curr_items"))
    assert client.stats("servers")["main:1:state"] == "up"
    far.resume()
    assert counting(2)["curr_items"] == items


def test_display_calls_only_a_full_store_full(fleet):
    keyway = fleet.keyway("-m", "4")

    def full():
        _, row = run(TOOL, keyway.address, "display").splitlines()
        return row.split()[5]

    fill(keyway)
    assert full() == b"no"
    set_all(keyway.text(), [f"large{number}" for number in range(600)], "v" * 10_000)
    assert keyway.stat("evictions") > 0 and full() == b"yes"
