"""Imports of twemproxy's files serve traffic as the originals do."""

import re

from support.imports import KEYS, SAMPLES, imported, keys_on, on_real_servers
from support.keyway import run_keyway
from support.text_client import TextClient
from support.twemproxy import start_twemproxy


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


def test_a_refusal_writes_nothing(tmp_path):
    path = tmp_path / "nutcracker.yml"
    path.write_text((SAMPLES / "twemproxy.yml").read_text().replace("redis: false", "redis: true"))
    result = run_keyway("import", "twemproxy", path)
    assert (result.returncode, result.stdout) == (1, "")
    assert f"error: {path}:24: pages.redis: keyway does not speak Redis" in result.stderr
