"""`-e` and `local.file`: the store outlives a clean stop, and nothing else."""

import os
import signal
import stat

import pytest

from support.cache import ttl_of
from support.keyway import run_keyway
from support.outage import contents, set_all
from support.traffic import Traffic
from support.wait import PATIENCE

KEYS = [f"key{number}" for number in range(3000)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store"


def restart(keyway):
    assert keyway.terminate() == 0
    keyway.start()


def test_a_clean_stop_under_load_keeps_every_item_with_its_flags_cas_and_time(fleet, path):
    keyway = fleet.keyway("-e", str(path), "-t", "2")
    client = keyway.text()
    client.set("kept", b"v" * 500_000, flags=9, ttl=5000)
    before = client.gets("kept")
    with Traffic(keyway) as traffic:
        traffic.advance()
    held = contents(keyway, traffic.keys)
    # A client that is writing as the signal comes loses no write that was acknowledged.
    client.send(b"".join(b"set %s 0 0 3\r\nnew\r\n" % key.encode() for key in KEYS))
    assert client.read_line() == b"STORED"
    restart(keyway)
    try:
        acknowledged = 1 + client.read_to_end().count(b"STORED\r\n")
    except ConnectionResetError:
        acknowledged = 1

    assert set(KEYS[:acknowledged]) <= contents(keyway, KEYS).keys()
    assert contents(keyway, traffic.keys) == held
    client = keyway.text()
    assert client.gets("kept") == before
    assert 4900 < ttl_of(keyway, "kept") <= 5000
    assert client.store("cas", "kept", "w", cas=before.cas) == b"STORED"
    assert client.gets("kept").cas > before.cas
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_crash_never_brings_back_what_a_later_write_replaced(fleet, path):
    keyway = fleet.keyway(config={"local": {"file": str(path)}})
    keyway.text().set("key", "old")
    restart(keyway)
    assert keyway.text().get("key") == b"old"
    keyway.text().set("key", "new")
    keyway.restart()
    assert keyway.text().get("key") is None
    keyway.wait_for_log("keyway did not stop cleanly")


def test_a_file_that_is_not_whole_gives_an_empty_store_and_the_reason(fleet, path):
    keyway = fleet.keyway("-e", str(path))
    set_all(keyway.text(), KEYS, "v" * 200)
    assert keyway.terminate() == 0
    whole = path.read_bytes()
    cases = [
        (whole[:-40] + b"!" + whole[-39:], "it is damaged or cut short", 1),
        (whole[:300_000], "it is damaged or cut short", 2),
        (whole[:13] + b"\2" + whole[14:], "its format has version 2", 1),
        (bytes(14), "not a store of keyway's", 1),
    ]
    for damaged, reason, count in cases:
        path.write_bytes(damaged)
        keyway.start()
        keyway.wait_for_log(reason, count)
        assert contents(keyway, KEYS) == {}
        assert keyway.terminate() == 0


def test_memcacheds_signal_saves_too_even_if_the_file_was_deleted(fleet, path):
    keyway = fleet.keyway("-e", str(path))
    keyway.text().set("key", "v")
    path.unlink()
    keyway.process.send_signal(signal.SIGUSR1)
    assert keyway.process.wait(PATIENCE) == 0
    keyway.restart()
    assert keyway.text().get("key") == b"v"


def test_what_no_longer_fits_is_left_out_with_a_warning(fleet, path):
    keyway = fleet.keyway("-e", str(path))
    keyway.text().set("large", b"v" * 5000)
    keyway.text().set("small", "v")
    keyway.command += ["-I", "2k"]
    restart(keyway)
    assert contents(keyway, ["large", "small"]) == {"small": b"v"}
    keyway.wait_for_log("left out 1 items")


def test_hot_copies_are_not_kept(fleet, path):
    server = fleet.memcached()
    route = {"type": "hot", "to": "main", "threshold": 1, "ttl_ms": 60_000}
    config = {"pools": {"main": {"servers": [server.address]}}, "route": route}
    keyway = fleet.keyway("-e", str(path), config=config)
    server.text().set("key", "old")
    client = keyway.text()
    while keyway.stat("hot_hits") == 0:
        client.get_many(*["key"] * 50)
    server.text().set("key", "new")
    restart(keyway)
    assert keyway.text().get("key") == b"new"


def test_a_file_that_cannot_be_used_stops_the_start(fleet, path):
    fleet.keyway("-e", str(path))
    for given, cause in [
        (path, "another keyway is using it"),
        (path.parent / "absent" / "store", "No such file or directory"),
        ("/dev/null", "it is not a regular file"),
    ]:
        result = run_keyway("-p", str(fleet.ports.take()), "-e", given)
        assert result.returncode == 1
        assert f"cannot use the store's file {given}: {cause}" in result.stderr


def test_a_file_that_others_could_read_is_made_private(fleet, path):
    path.touch()
    path.chmod(0o644)
    keyway = fleet.keyway("-e", str(path))
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    keyway.text().set("key", "secret")
    path.chmod(0o644)
    assert keyway.terminate() == 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o600 and b"secret" in path.read_bytes()


def test_another_user_s_file_is_refused(fleet, path):
    if os.geteuid() != 0:
        pytest.skip("only root can give a file away")
    path.touch()
    os.chown(path, 1, 1)
    result = run_keyway("-p", str(fleet.ports.take()), "-e", path)
    assert result.returncode == 1 and "it belongs to another user" in result.stderr


@pytest.mark.parametrize(
    "content, mode",
    [(b"notes\n", 0o644), (bytes(1 << 20), 0o644), (b"program " * (1 << 17), 0o700)],
    ids=["text", "disk image", "program"],
)
def test_a_foreign_file_is_left_as_it_is(fleet, path, content, mode):
    path.write_bytes(content)
    path.chmod(mode)
    result = run_keyway("-p", str(fleet.ports.take()), "-e", path)
    assert result.returncode == 1 and "neither keyway's nor memcached's" in result.stderr
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (content, mode)


def test_a_foreign_file_that_has_taken_the_path_since_the_start_is_left_as_it_is(fleet, path):
    keyway = fleet.keyway("-e", str(path))
    path.unlink()
    path.write_text("notes\n")
    assert keyway.terminate() == 1
    assert path.read_text() == "notes\n"


@pytest.mark.parametrize("stop", [signal.SIGUSR1, signal.SIGKILL])
def test_memcached_s_file_is_taken_over(fleet, path, stop):
    memcached = fleet.memcached("-e", str(path))
    set_all(memcached.text(), KEYS, "old")
    memcached.process.send_signal(stop)
    memcached.process.wait(PATIENCE)
    keyway = fleet.keyway("-e", str(path))
    keyway.text().set("new", "v")
    restart(keyway)
    assert contents(keyway, ["new", *KEYS]) == {"new": b"v"}
    assert not path.with_suffix(".meta").exists()
