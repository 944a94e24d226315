"""Imports of twemproxy's files serve traffic as the originals do."""

import re

from support.imports import KEYS, SAMPLES, imported, keys_on, on_real_servers
from support.keyway import run_keyway
from support.text_client import TextClient
from support.twemproxy import start_twemproxy
from support.wait import wait_until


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
    assert keyway.text().command("lru_crawler metadump all") == b"ERROR metadump not allowed"


def test_an_ejected_server_s_keys_go_to_others(fleet):
    text, servers = on_real_servers(fleet, "twemproxy.yml")
    text = re.sub(r"(?<=listen: )\S+", lambda _: fleet.ports.address(), text)
    keyway = fleet.keyway(config=imported(fleet.directory, "twemproxy", text))
    client = keyway.text()
    servers[1].kill()

    def has_every_key():
        assert {client.set(key, "v") for key in KEYS} == {b"STORED"}
        return keys_on(keyway) == KEYS

    wait_until(has_every_key, "the other servers to stand in")


def test_without_ejection_no_server_stands_in(fleet):
    servers = fleet.memcacheds(3)
    text = f"a:\n  listen: {fleet.ports.address()}\n  timeout: 20000\n  servers:\n"
    text += "".join(f"   - {each.address}:1\n" for each in servers)
    config = imported(fleet.directory, "twemproxy", text)
    assert config["pools"]["a"]["on_failure"] == "error"
    keyway = fleet.keyway(config=config)
    client = keyway.text()
    assert {client.set(key, "v") for key in KEYS} == {b"STORED"}
    healthy = keys_on(servers[0]) + keys_on(servers[2])
    servers[1].kill()
    for key in KEYS:
        client.set(key, "w")
    assert sorted(keys_on(keyway)) == sorted(healthy)
    assert keyway.stat("rehashes") == 0


def test_odd_values_beside_a_redis_pool_mean_what_they_do_to_twemproxy(fleet):
    one, two = fleet.memcacheds(2)
    theirs, ours, redis = (fleet.ports.address() for _ in range(3))
    text = f"""
queue:
  listen: {redis}
  redis: true
  redis_db: 2
  servers:
   - {fleet.ports.address()}:1
null:
  listen: {theirs}
  redis_db: 0
  auto_eject_hosts: true
  server_failure_limit: 100000
  timeout:\t99999999
  servers:
   - 127.1:{one.port}:1
   - 127.0.0.1:0{two.port}:02
"""
    before = start_twemproxy(fleet, text, theirs).text()
    config = imported(fleet.directory, "twemproxy", text.replace(theirs, ours))
    assert [each["address"] for each in config["listen"]] == [ours]
    notes = run_keyway("import", "twemproxy", fleet.directory / "original").stderr
    assert ":2: queue: is left out: keyway does not speak Redis" in notes
    assert {before.set(key, "v") for key in KEYS} == {b"STORED"}
    assert keys_on(one) and keys_on(two)
    assert keys_on(fleet.keyway(config=config)) == KEYS


def test_anchors_mean_what_they_name(fleet):
    servers = "".join(f"   - {each.address}:1\n" for each in fleet.memcacheds(2))
    theirs, first, second = (fleet.ports.address() for _ in range(3))
    plain = f"a:\n  listen: {theirs}\n  hash: md5\n  timeout: 20000\n  servers:\n{servers}"
    text = f"""
usual: &usual
  hash: crc16
  timeout: &long 20000
a: &a
  <<: *usual
  listen: {first}
  hash: md5
  servers: &servers
{servers}
b:
  listen: {second}
  hash: md5
  timeout: *long
  server_failure_limit: 0
  servers: *servers
"""
    before = start_twemproxy(fleet, plain, theirs).text()
    assert {before.set(key, "v") for key in KEYS} == {b"STORED"}
    config = imported(fleet.directory, "twemproxy", text)
    assert [pool["timeout_ms"] for pool in config["pools"].values()] == [20000, 20000]
    fleet.keyway(config=config)
    for address in first, second:
        with TextClient(address) as client:
            assert len(client.get_many(*KEYS)) == len(KEYS)


def test_a_refusal_writes_nothing(tmp_path):
    path = tmp_path / "nutcracker.yml"
    path.write_text((SAMPLES / "twemproxy.yml").read_text().replace("redis: false", "redis: no"))
    result = run_keyway("import", "twemproxy", path)
    assert (result.returncode, result.stdout) == (1, "")
    assert f"error: {path}:24: pages.redis: must be true or false" in result.stderr
