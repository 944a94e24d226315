"""The journal when it overflows, and its file when things go wrong."""

import base64
import json
import resource
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import other_servers
from support.fleet import pool
from support.inspection import expiries
from support.keyway import run_keyway
from support.mock_server import pretending
from support.outage import FAILED, NO_TIMEOUT, contents, read, set_all, spread, wait_for_handover
from support.text_client import TextClient
from support.wait import wait_until

KEYS = [f"key{number:02}" for number in range(20)]
# More than a journal of 1 MiB can note.
FLOOD = [f"{number:0250}" for number in range(3200)]
HELD = "is held out because its journal overflowed"


class Outage:
    """The first of two replicas is cut off with old values, and has missed the new ones."""

    def __init__(self, fleet, server=None, **journal):
        self.server, self.other = server or fleet.memcached(), fleet.memcached()
        self.relay = fleet.relay(self.server)
        config = spread("replicate", [self.relay, self.other], **NO_TIMEOUT)
        config["route"]["repair"] = False
        self.config = {"threads": 2, "journal": {"memory_mb": 1, **journal}, **config}
        self.keyway = fleet.keyway(config=self.config)
        self.set(KEYS, "old")
        # Shows whether keyway reads from this server, and whether it has been flushed.
        fleet.closing(TextClient(self.server.address)).set("witness", "here")
        self.relay.refuse()
        self.set(KEYS, "new")

    def set(self, keys, value):
        assert set_all(self.keyway.text(), keys, value) == {b"STORED"}

    def flood(self):
        self.set(FLOOD, "new")
        assert self.keyway.stat("journal_bytes") <= 1 << 20

    def overflow(self):
        """Afterwards nobody knows all that the server has missed."""
        self.flood()
        if self.config["journal"].get("share", True):
            pages = [key for key in expiries(self.other) if key.startswith("keyway:2:page:")]
            assert {self.other.text().delete(key) for key in pages} == {b"DELETED"}
        else:
            assert self.keyway.stat("journal_overflows") == 1

    def wait_until_serving(self):
        client, direct = self.keyway.text(), self.server.text()
        wait_until(lambda: client.set("back", "1") and direct.get("back"), "the server's return")
        wait_until(lambda: self.keyway.stats("servers")["main:0:state"] == "up", "it to be read")

    def old_keys(self):
        values = contents(self.keyway, KEYS)
        assert list(values) == KEYS
        return [key for key in KEYS if values[key] != b"new"]

    def miss_a_late_write(self):
        self.server.text().set("late", "old")
        self.set(["late"], "new")

    def assert_late_write_survives_a_restart(self):
        self.keyway.restart()
        self.relay.restore()
        self.wait_until_serving()
        assert self.keyway.text().get("late") == b"new"
        assert self.old_keys() == []

    def assert_held(self):
        reports = self.keyway.log.count(HELD)
        self.relay.restore()
        self.keyway.wait_for_log(HELD, reports + 2)
        assert self.old_keys() == []
        assert self.keyway.text().get("witness") is None


@pytest.fixture
def directory(tmp_path):
    return tmp_path / "state"


@pytest.fixture(params=[True, False], ids=["shared", "unshared"])
def share(request):
    return request.param


@pytest.mark.parametrize("policy", ["hold", "flush"])
def test_a_full_journal_costs_nothing_while_the_log_has_its_notes(fleet, policy):
    outage = Outage(fleet, on_overflow=policy)
    outage.flood()
    outage.relay.restore()
    outage.wait_until_serving()
    assert outage.old_keys() == []
    assert outage.keyway.text().get("witness") == b"here"
    assert outage.keyway.stat("journal_overflows") == outage.keyway.stat("journal_flushes") == 0


def test_hold_keeps_a_server_out_until_it_restarts(fleet, share):
    outage = Outage(fleet, on_overflow="hold", share=share)
    outage.overflow()
    outage.assert_held()
    outage.server.restart()
    outage.wait_until_serving()


def test_hold_ends_for_a_restarted_server_that_others_have_filled_again(fleet, share):
    outage = Outage(fleet, on_overflow="hold", share=share)
    outage.overflow()
    wait_for_handover(outage.keyway.text(), "absent")
    # memcached counts its uptime from 2, so an earlier restart cannot be told from none.
    overflowed = outage.keyway.stat("uptime")
    wait_until(lambda: outage.keyway.stat("uptime") >= overflowed + 4)
    outage.server.restart()
    assert outage.server.text().set("elsewhere", "1") == b"STORED"
    outage.relay.restore()
    outage.wait_until_serving()


def test_hold_ends_with_a_flush_through_keyway_but_not_a_delayed_one(fleet, share):
    outage = Outage(fleet, on_overflow="hold", share=share)
    outage.overflow()
    outage.assert_held()
    assert outage.keyway.text().command("flush_all 1000") == b"OK"
    outage.assert_held()
    assert outage.keyway.text().command("flush_all") == b"OK"
    outage.wait_until_serving()
    assert contents(outage.keyway, KEYS) == {}


def routers(fleet):
    """The last is known only by what it does."""
    return {
        "keyway": lambda: fleet.router([fleet.memcached()]),
        "proxy": lambda: other_servers.memcached_proxy(fleet),
        "nameless": lambda: fleet.mock(pretending("stats", b"STAT curr_items 0\r\nEND\r\n")),
    }


@pytest.mark.parametrize("kind", ["keyway", "proxy", "nameless"])
def test_a_routers_own_statistics_end_no_hold(fleet, kind, share):
    outage = Outage(fleet, routers(fleet)[kind](), on_overflow="hold", share=share)
    outage.overflow()
    outage.assert_held()
    assert "it is a router" in outage.keyway.log


def test_a_router_that_refuses_own_keys_comes_back(fleet):
    outage = Outage(fleet, routers(fleet)["keyway"]())
    outage.relay.restore()
    outage.wait_until_serving()
    assert outage.old_keys() == []
    assert outage.keyway.text().get("witness") == b"here"


@pytest.mark.parametrize("policy", ["hold", "flush"])
def test_a_flush_that_stops_at_a_router_ends_no_hold(fleet, policy, share):
    outage = Outage(fleet, other_servers.memcached_proxy(fleet), on_overflow=policy, share=share)
    outage.overflow()
    outage.assert_held()
    outage.keyway.text().command("flush_all")
    outage.set(KEYS, "new")
    outage.assert_held()


def test_a_flush_that_passes_through_a_router_ends_its_hold(fleet, share):
    router = fleet.router_for_keyways([fleet.memcached()])
    outage = Outage(fleet, router, on_overflow="hold", share=share)
    outage.overflow()
    outage.assert_held()
    assert outage.keyway.text().command("flush_all") == b"OK"
    outage.wait_until_serving()
    assert contents(outage.keyway, KEYS) == {}


def test_the_restart_of_a_keyway_that_is_the_cache_ends_its_hold(fleet, share):
    outage = Outage(fleet, fleet.keyway(), on_overflow="hold", share=share)
    outage.overflow()
    outage.assert_held()
    outage.server.restart()
    outage.wait_until_serving()


def test_by_default_the_server_is_emptied_before_it_serves(fleet, share):
    outage = Outage(fleet, share=share)
    outage.overflow()
    outage.relay.restore()
    outage.wait_until_serving()
    assert outage.old_keys() == []
    assert outage.server.text().get("witness") is None
    assert outage.other.stat("cmd_flush") == 0


@pytest.mark.parametrize("chosen", ["at the start", "by a reload"])
def test_serve_lets_the_server_back_as_it_is(fleet, chosen):
    policy = "serve" if chosen == "at the start" else "hold"
    outage = Outage(fleet, on_overflow=policy, share=False)
    outage.overflow()
    outage.config["journal"]["on_overflow"] = "serve"
    outage.keyway.write_config(outage.config)
    outage.relay.restore()
    outage.wait_until_serving()
    assert outage.old_keys() == KEYS
    assert "the journal overflowed for server " + outage.relay.address in outage.keyway.log


@pytest.mark.parametrize("policy", ["hold", "flush"])
def test_the_server_of_a_plain_pool_always_comes_back(fleet, policy):
    relay = fleet.relay(fleet.memcached())
    pools = {"main": pool([relay], health={"probe_ms": 10}, **NO_TIMEOUT)}
    journal = {"memory_mb": 1, "on_overflow": policy}
    keyway = fleet.keyway(config={"pools": pools, "journal": journal})
    client = keyway.text()
    client.set("witness", "here")
    relay.refuse()
    assert b"STORED" not in set_all(client, FLOOD, "new")
    keyway.wait_for_log("it will serve again without all of its missed deletes")
    relay.restore()
    wait_until(lambda: read(client, "witness") != FAILED)
    assert client.get("witness") == b"here"


@pytest.mark.concurrent
def test_a_flood_of_stand_ins_never_gets_their_healthy_server_held(fleet):
    owner, spare = fleet.memcacheds(2)
    owner.kill()
    config = spread("failover", [owner, spare], **NO_TIMEOUT)
    keyway = fleet.keyway(config={"threads": 1, "journal": {"memory_mb": 1}, **config})
    client = keyway.text()
    wait_for_handover(client, "after")
    batches = [[f"{writer}-{number:0240}" for number in range(1000)] for writer in range(24)]
    with ThreadPoolExecutor(len(batches)) as threads:
        replies = set().union(*threads.map(lambda keys: set_all(keyway.text(), keys, "v"), batches))
    assert replies == {b"STORED"}
    assert keyway.stat("journal_bytes") <= 1 << 20
    assert keyway.stats("servers")["other:0:state"] == "up" and spare.stat("cmd_flush") == 0
    assert len(contents(keyway, batches[0])) == len(batches[0])
    assert client.set("after", "kept") == b"STORED"
    assert client.get("after") == b"kept"


def test_missed_writes_survive_kill_9(fleet, directory):
    outage = Outage(fleet, dir=str(directory))
    for _ in range(2):
        outage.keyway.restart()
    outage.relay.restore()
    assert outage.old_keys() == []
    wait_until(lambda: not contents(outage.server, KEYS), "the replay")
    assert outage.keyway.text().get("witness") == b"here"
    assert (directory / "journal").stat().st_mode & 0o777 == 0o600

    # What has been replayed is not replayed again.
    outage.set(KEYS, "new")
    outage.keyway.restart()
    assert outage.keyway.stat("journal_bytes") == 0


def test_without_a_directory_they_survive_only_if_shared(fleet, share):
    outage = Outage(fleet, share=share)
    outage.keyway.restart()
    outage.relay.restore()
    assert outage.old_keys() == ([] if share else KEYS)


def test_a_hold_survives_kill_9(fleet, directory, share):
    outage = Outage(fleet, dir=str(directory), on_overflow="hold", share=share)
    outage.overflow()
    outage.keyway.restart()
    outage.assert_held()


def test_stand_in_copies_survive_kill_9_but_not_their_outage(fleet, directory):
    owner, spare = fleet.memcacheds(2)
    owner.kill()
    config = spread("failover", [owner, spare], **NO_TIMEOUT)
    keyway = fleet.keyway(config={"journal": {"dir": str(directory)}, **config})
    wait_for_handover(keyway.text(), KEYS[0])
    assert set_all(keyway.text(), KEYS, "stand-in") == {b"STORED"}
    keyway.restart()
    assert len(contents(keyway, KEYS)) == len(KEYS)
    owner.start()
    wait_until(lambda: keyway.stats("servers")["main:0:state"] == "up", "the owner's return")
    assert set_all(keyway.text(), KEYS, "at home") == {b"STORED"}
    owner.kill()
    wait_for_handover(keyway.text(), KEYS[0])
    assert contents(keyway, KEYS) == {}


@pytest.mark.parametrize("damage", ["torn tail", "middle"])
def test_damage_is_reported_and_costs_only_the_records_that_it_hits(fleet, directory, damage):
    outage = Outage(fleet, dir=str(directory), share=False)
    outage.keyway.kill()
    path = directory / "journal"
    whole = path.read_bytes()
    if damage == "torn tail":
        lost = KEYS[-1]
        path.write_bytes(whole[: whole.index(lost.encode()) + 2])
    else:
        lost = KEYS[7]
        path.write_bytes(whole.replace(lost.encode(), b"?"))
    outage.keyway.start()
    outage.keyway.wait_for_log("was torn or damaged")
    outage.keyway.restart()
    outage.relay.restore()
    outage.wait_until_serving()
    assert outage.old_keys() == [lost]
    assert outage.keyway.log.count("was torn or damaged") == 1


@pytest.mark.parametrize("damage", ["header", "first records", "all zeros", "empty", "cut header"])
def test_what_a_power_cut_leaves_is_reported_and_used(fleet, directory, damage):
    outage = Outage(fleet, dir=str(directory), share=False)
    outage.keyway.kill()
    path = directory / "journal"
    whole = path.read_bytes()
    middle = sorted(whole.rindex(key.encode()) for key in KEYS)[7] + 1
    early = [key for key in KEYS if whole.rindex(key.encode()) < middle]
    left, lost = {
        "header": (bytes(16) + whole[16:], []),
        "first records": (bytes(middle) + whole[middle:], early),
        "all zeros": (bytes(len(whole)), KEYS),
        "empty": (b"", KEYS),
        "cut header": (whole[:9], KEYS),
    }[damage]
    path.write_bytes(left)
    outage.keyway.start()
    outage.keyway.wait_for_log("notes may be lost")
    outage.keyway.restart()
    outage.relay.restore()
    outage.wait_until_serving()
    assert outage.old_keys() == lost
    assert outage.keyway.log.count("was torn or damaged") == 1


def replace_file(directory):
    shutil.copy(directory / "journal", directory / "copy")
    (directory / "copy").replace(directory / "journal")


def replace_directory(directory):
    shutil.copytree(directory.rename(directory.with_name("moved")), directory)


LOSSES = {
    "file deleted": lambda directory: (directory / "journal").unlink(),
    "file replaced": replace_file,
    "file cut": lambda directory: (directory / "journal").write_bytes(b""),
    "directory deleted": shutil.rmtree,
    "directory replaced": replace_directory,
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_file_that_is_lost_is_written_again(fleet, directory, loss):
    outage = Outage(fleet, dir=str(directory))
    keyway = outage.keyway
    keyway.pause()
    LOSSES[loss](directory)
    keyway.resume()
    outage.miss_a_late_write()
    keyway.wait_for_log("has been deleted, replaced or cut")
    path = directory / "journal"
    noted = [b"late", KEYS[0].encode()]
    wait_until(lambda: path.exists() and all(key in path.read_bytes() for key in noted), "the file")
    assert "another keyway is using its directory" in start_on(fleet, directory)
    assert keyway.log.count("has been deleted") == 1
    outage.assert_late_write_survives_a_restart()


def test_a_directory_that_another_process_has_taken_over_is_left_to_it(fleet, directory):
    outage = Outage(fleet, dir=str(directory))
    outage.keyway.pause()
    shutil.rmtree(directory)
    second = fleet.keyway(config={"journal": {"dir": str(directory)}})
    outage.keyway.resume()
    outage.keyway.wait_for_log("another keyway is using its directory")
    assert outage.keyway.stat("journal_file_behind") == 1
    assert KEYS[0].encode() not in (directory / "journal").read_bytes()
    second.kill()
    outage.keyway.wait_for_log("is being written again")
    assert KEYS[0].encode() in (directory / "journal").read_bytes()


def test_a_deleted_file_is_told_from_a_first_start(fleet, directory):
    directory.mkdir()
    keyway = fleet.keyway(config={"journal": {"dir": str(directory)}})
    keyway.wait_for_log("does not exist yet")
    assert "lost" not in keyway.log
    keyway.kill()
    (directory / "journal").unlink()
    keyway.start()
    keyway.wait_for_log("has been deleted since keyway last ran")


def test_a_full_disk_is_reported_and_the_file_catches_up(fleet, directory):
    outage = Outage(fleet, dir=str(directory))
    keyway = outage.keyway
    usual = resource.prlimit(keyway.pid, resource.RLIMIT_FSIZE)
    # The limit also applies to the log, which stays far below it.
    resource.prlimit(keyway.pid, resource.RLIMIT_FSIZE, (50_000, usual[1]))
    outage.set(FLOOD[:400], "new")
    keyway.wait_for_log("cannot write the journal")
    assert keyway.stat("journal_file_behind") == 1
    outage.miss_a_late_write()

    resource.prlimit(keyway.pid, resource.RLIMIT_FSIZE, usual)
    keyway.wait_for_log("is being written again")
    assert keyway.stat("journal_file_behind") == 0
    outage.assert_late_write_survives_a_restart()


def start_on(fleet, directory):
    path = fleet.directory / "second.json"
    config = {"listen": [fleet.ports.address()], "journal": {"dir": str(directory)}}
    path.write_text(json.dumps(config))
    result = run_keyway("--config", path)
    assert result.returncode == 1
    return result.stderr


def test_a_second_process_is_refused_the_directory(fleet, directory):
    outage = Outage(fleet, dir=str(directory))
    before = (directory / "journal").read_bytes()
    assert "another keyway is using its directory" in start_on(fleet, directory)
    assert (directory / "journal").read_bytes() == before
    assert outage.old_keys() == []


@pytest.mark.parametrize(
    "content, reason",
    [
        (b"keyway journal\n\x02 and records", "format version 2, and this keyway reads version 1"),
        (b"keyway journal\n\x00 and records", "format version 0"),
        (b"somebody else's file", "not a keyway journal"),
        (b"\0\0\0\x18ftypmp42 and a film", "not a keyway journal"),
        (b"\0\0\0\0ay journal\n\x02 and records", "not a keyway journal"),
    ],
)
def test_a_file_that_cannot_be_read_stops_the_start_and_is_kept(fleet, directory, content, reason):
    directory.mkdir()
    (directory / "journal").write_bytes(content)
    assert reason in start_on(fleet, directory)
    assert (directory / "journal").read_bytes() == content


def test_a_text_pool_leaves_the_deletes_that_it_cannot_send_to_a_meta_pool(fleet):
    relay = fleet.relay(fleet.memcached())
    config = spread("failover", [relay, fleet.memcached()], **NO_TIMEOUT)
    config["pools"]["text"] = {**config["pools"]["main"], "protocol": "text"}
    config["route"] = {"type": "prefix", "routes": {"text:": "text"}, "default": config["route"]}
    keyway = fleet.keyway(config={"threads": 1, **config})
    client = keyway.text()
    keys = [base64.b64encode(b"a key %d" % number).decode() for number in range(20)]
    assert {client.command(f"ms {key} 3 b\r\nold") for key in keys} == {b"HD"}
    relay.refuse()
    client.set("text:wake", "v")
    assert {client.command(f"ms {key} 3 b\r\nnew") for key in keys} == {b"HD"}
    relay.restore()
    keyway.wait_for_log("is up")
    wait_until(lambda: keyway.stat("journal_replays") >= len(keys), "the replay")
    assert b"old" not in {client.meta(f"mg {key} b v").value for key in keys}
