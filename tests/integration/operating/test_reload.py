"""A reload drops nothing, and a bad file changes nothing."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.admin import Admin
from support.fleet import pool
from support.outage import FAILED, NO_TIMEOUT, SURVEY_CONNECTIONS, contents, read, seen, set_all, spread
from support.wait import PATIENCE, wait_until


def saying(message):
    return {"route": {"type": "error", "message": message}}


def text_of(keyway, config):
    return json.dumps({"listen": [keyway.address], **config})


def reload(keyway, config, outcome="reloads"):
    before = keyway.stat(outcome)
    keyway.write_config(config)
    keyway.hang_up()
    wait_until(lambda: keyway.stat(outcome) > before, outcome)


def wait_for_answer(client, message):
    wait_until(lambda: message.encode() in client.command("get key"), f"the answer {message!r}")


def write_in_place(path, text, _):
    path.write_text(text)


def rename(path, text, _):
    path.with_suffix(".next").write_text(text)
    path.with_suffix(".next").replace(path)


def swap_link(path, text, version):
    """As the kubelet does: the file is a link through `..data`, and only that link changes."""
    folder = path.parent / f"..{version}"
    folder.mkdir()
    (folder / path.name).write_text(text)
    (path.parent / "..next").symlink_to(folder.name)
    (path.parent / "..next").replace(path.parent / "..data")
    if not path.is_symlink():
        path.unlink()
        path.symlink_to(f"..data/{path.name}")


@pytest.mark.parametrize("change", [write_in_place, rename, swap_link])
def test_a_changed_file_is_noticed_each_time(fleet, change):
    keyway = fleet.keyway(config=saying("version 0"))
    client = keyway.text()
    for version in "version 1", "version 2":
        change(keyway.config_path, text_of(keyway, saying(version)), version)
        wait_for_answer(client, version)
    wait_until(lambda: keyway.stat("reloads") >= 2)


def test_sighup_reloads_a_file_that_has_not_changed(fleet):
    keyway = fleet.keyway(config={})
    keyway.hang_up()
    wait_until(lambda: keyway.stat("reloads") == 1)


def test_a_bad_file_is_refused_with_the_reason(fleet):
    keyway = fleet.keyway(config=saying("running"))
    client = keyway.text()
    whole = text_of(keyway, saying("next"))
    for config, reason in [
        (whole[: len(whole) // 2], "half written"),
        ("", "empty"),
        ({"route": "nowhere"}, "nowhere"),
        ({**saying("next"), "treads": 2}, "treads"),
        (None, "No such file"),
    ]:
        start = len(keyway.log)
        if config is None:
            keyway.config_path.unlink()
        else:
            reload(keyway, config, "reloads_refused")
        wait_until(lambda: reason in keyway.log[start:].partition("reload refused")[2], reason)
        assert b"running" in client.command("get key")
    assert keyway.stat("reloads") == 0
    keyway.write_config(whole)
    wait_for_answer(client, "next")


def test_a_setting_that_needs_a_restart_says_so_and_the_rest_applies(fleet, tmp_path):
    keyway = fleet.keyway(config={"threads": 1})
    client = keyway.text()
    changes = {
        "listen": [fleet.ports.address()],
        "threads": 2,
        "local": {"memory_mb": 32},
        "journal": {"dir": str(tmp_path / "state")},
    }
    reload(keyway, {**changes, **saying("applied")}, "reloads_refused")
    for name in "listen", "threads", "local.memory_mb", "journal.dir":
        keyway.wait_for_log(f"{name} has changed, which needs a restart")
    wait_for_answer(client, "applied")
    assert (keyway.stat("threads"), keyway.stat("limit_maxbytes")) == (1, 64 << 20)
    assert not (tmp_path / "state").exists()


def test_a_reload_that_needs_a_restart_does_not_show_as_applied(fleet):
    admin = Admin(fleet)
    reload(admin.keyway, {"threads": 2}, "reloads_refused")
    reloads, metrics = admin.status()["reloads"], admin.metrics()
    assert reloads["applied"] == metrics["keyway_reloads_applied_total"] == 0
    assert "threads has changed, which needs a restart" in reloads["errors"][0]
    assert metrics["keyway_last_reload_failed"] == 1
    reload(admin.keyway, {"threads": 1})
    assert admin.metrics()["keyway_last_reload_failed"] == 0


def test_the_store_and_unchanged_connections_stay_and_others_close(fleet):
    kept, dropped = (fleet.relay(server) for server in fleet.memcacheds(2))

    def config(**pools):
        routes = {name: name for name in pools}
        route = {"type": "prefix", "routes": routes, "default": "local"}
        return {"threads": 1, "pools": pools, "route": route}

    a, b = pool([kept], **NO_TIMEOUT), pool([dropped], **NO_TIMEOUT)
    keyway = fleet.keyway(config=config(a=a, b=b))
    client = keyway.text()
    assert set_all(client, ["a", "b", "stored"], "v") == {b"STORED"}
    keyway.write_config(config(a=a))
    keyway.hang_up()
    wait_until(lambda: dropped.connections == 0, "the unused connection to close")
    assert [client.get(key) for key in ("a", "b", "stored")] == [b"v", None, b"v"]
    assert (kept.accepted, kept.connections) == (1 + SURVEY_CONNECTIONS, 1)


def test_a_request_in_flight_outlives_its_pool(fleet):
    release = threading.Event()
    mock = fleet.mock(lambda peer, request: release.wait(PATIENCE) and peer.answer(request))
    keyway = fleet.router([mock], protocol="text", **NO_TIMEOUT)
    waiting = keyway.text()
    waiting.send("set key 0 0 1\r\nv\r\n")
    wait_until(lambda: seen(mock, "set"))
    reload(keyway, {"threads": 1, **saying("gone")})
    wait_for_answer(keyway.text(), "gone")
    release.set()
    assert waiting.read_line() == b"STORED"
    assert b"gone" in waiting.command("get key")


def test_health_and_the_journal_follow_a_server_into_another_pool(fleet):
    server, other = fleet.memcacheds(2)
    relay = fleet.relay(server)
    keyway = fleet.keyway(config=spread("replicate", [relay, other], **NO_TIMEOUT))
    client = keyway.text()
    set_all(client, ["missed", "untouched"], "old")
    relay.refuse()
    wait_until(lambda: client.set("missed", "new") == b"STORED" and " is down" in keyway.log)

    renamed = pool([relay], protocol="binary", health={"probe_ms": 20}, **NO_TIMEOUT)
    reload(keyway, {"pools": {"renamed": renamed}})
    wait_until(lambda: read(client, "missed") == FAILED)
    assert keyway.log.count(" is down: ") == 1
    relay.restore()
    wait_until(lambda: read(client, "untouched") == b"old")
    assert contents(keyway, ["missed"]) == {}


@pytest.mark.concurrent
def test_a_hundred_reloads_under_load_fail_no_request(fleet):
    servers = fleet.memcacheds(3)

    def config(turn):
        """Routes, pools and connections all change, but every key stays where it is."""
        main = pool(servers[:2], protocol=["meta", "binary", "text"][turn % 3], **NO_TIMEOUT)
        main["connections"] = 1 + turn % 2
        to = [f"main{turn % 7}", "other"]
        pools = dict(zip(to, [main, pool(servers[2:], **NO_TIMEOUT)]))
        route = {"type": "replicate", "to": to, "prefer": to[turn % 2]}
        return {"threads": 2, "pools": pools, "route": route}

    keyway = fleet.keyway(config=config(0))
    stop = threading.Event()
    rounds = [0] * 4

    def work(index, client):
        assert client.set(f"count{index}", "0") == b"STORED"
        while not stop.is_set():
            number = b"%d" % (rounds[index] + 1)
            key = f"key{index}-{rounds[index] % 20}"
            assert client.set(key, number) == b"STORED"
            assert client.get(key) == number
            assert client.command(f"incr count{index} 1") == number
            rounds[index] += 1

    with ThreadPoolExecutor(len(rounds)) as threads:
        load = [threads.submit(work, index, keyway.text()) for index in range(len(rounds))]
        try:
            for turn in range(1, 101):
                before = sum(rounds)
                if turn % 5 == 0:
                    reload(keyway, text_of(keyway, config(turn))[:turn], "reloads_refused")
                else:
                    reload(keyway, config(turn))
                wait_until(lambda: sum(rounds) >= before + 8 or any(each.done() for each in load))
        finally:
            stop.set()
    for each in load:
        each.result()
    assert keyway.stat("reloads") >= 80 and keyway.stat("reloads_refused") >= 20
    assert min(rounds) > 0 and keyway.stat("server_errors") == 0
