"""Some or all processes lose a server, and what one of them acknowledged binds the others."""

import time

import pytest

from support.full import TAKEOVER, throughout
from support.handover import copies
from support.outage import contents, set_all
from support.sidecars import KINDS, NEW, OLD, Site, assert_none
from support.text_client import store_command
from support.wait import wait_until

# A frozen server shows only by timeouts.
IMPATIENT = {
    "timeout_ms": 250,
    "connect_timeout_ms": 250,
    "health": {"probe_ms": 10, "failures": 1},
}
UNSHARED = {"share": False}
LOSS = "neither shared nor on disk"


def settings(fault):
    return {"main": IMPATIENT} if fault != "refusing" else {}


def supersede_in_outage(site, writer, keys):
    """The first few writes meet the fault, and may be left in doubt. The rest know of it."""
    site.supersede(writer, keys[:10])
    site.wait_until_missed(writer)
    site.supersede(writer, keys[10:])


@pytest.mark.parametrize(
    "kind, fault", [*((kind, "refusing") for kind in KINDS), ("replicate", "silent")]
)
def test_the_writes_of_a_process_that_is_cut_off_reach_the_others_in_a_second(fleet, kind, fault):
    site = Site(fleet, kind)
    writer = site.sidecar("writer", **settings(fault))
    readers = [site.sidecar("reader", {}) for _ in range(2)]
    keys = site.old_items()
    (writer.link.refuse if fault == "refusing" else writer.link.hold)()
    assert site.old_on(0, keys) == len(keys)
    supersede_in_outage(site, writer, keys)

    time.sleep(1)
    old = set().union(*(reader.old_keys(keys) for reader in readers))
    assert_none("old values after a second", len(old), len(keys))
    assert writer.view() == "down"
    for reader in readers:
        assert "is down" not in reader.keyway.log
        site.wait_until_used(reader)
    assert writer.keyway.stat("journal_shared") > 0


@pytest.mark.parametrize(
    "kind, fault, stop, role",
    [
        *((kind, "refusing", "SIGKILL", "survivor") for kind in KINDS),
        *((kind, "refusing", "SIGTERM", "newcomer") for kind in KINDS),
        ("replicate", "refusing", "SIGTERM", "survivor"),
        ("replicate", "refusing", "SIGKILL", "newcomer"),
        ("replicate", "frozen", "SIGKILL", "survivor"),
        ("failover", "frozen", "SIGTERM", "survivor"),
        ("failover", "frozen", "SIGKILL", "newcomer"),
    ],
)
def test_the_writes_of_a_process_that_stopped_in_the_outage_hold(fleet, kind, fault, stop, role):
    site = Site(fleet, kind)
    # A read that starts at the healthy replica is the one that would copy an old value there.
    shared = {**settings(fault), **({"prefer": "other"} if kind == "replicate" else {})}
    writer = site.sidecar("writer", **shared)
    # The reader is the only process left, so nobody can have done its work for it.
    reader = site.sidecar(role, **shared) if role == "survivor" else None
    keys = site.old_items()
    site.begin_outage(frozen=fault == "frozen")
    if reader:
        site.wait_until_missed(reader)
    supersede_in_outage(site, writer, keys)
    if stop == "SIGTERM":
        assert writer.keyway.terminate() == 0
    else:
        writer.keyway.kill()
    if fault == "refusing":
        assert site.old_on(0, keys) == len(keys)

    site.end_outage()
    reader = reader or site.sidecar(role, ready=False, **shared)
    old = reader.old_keys_until(keys, lambda: site.is_used(reader), "the server's return")
    assert_none("old values", old, len(keys))
    assert_none("old values spread to the healthy server", site.old_on(1, keys), len(keys))
    assert site.first.stat("cmd_flush") == 0
    assert LOSS not in writer.keyway.log


@pytest.mark.parametrize(
    "kind, fault", [("failover", "refusing"), ("rehash", "refusing"), ("failover", "frozen")]
)
def test_a_dead_writers_stand_in_copies_are_not_served_in_a_second_outage(fleet, kind, fault):
    site = Site(fleet, kind)
    writer, survivor = (site.sidecar(role, **settings(fault)) for role in ("writer", "survivor"))
    keys = site.keys(500)
    site.begin_outage(frozen=fault == "frozen")
    for sidecar in writer, survivor:
        site.wait_until_covered(sidecar)
    assert set_all(writer.client, keys, OLD.decode()) == {b"STORED"}
    writer.keyway.kill()
    assert len(survivor.old_keys(keys)) == len(keys)

    site.end_outage()
    site.wait_until_used(survivor)

    def first_takes_new_values():
        assert set_all(survivor.client, keys, NEW.decode()) == {b"STORED"}
        return contents(site.first, keys) == dict.fromkeys(keys, NEW)

    wait_until(first_takes_new_values)
    site.begin_outage(frozen=fault == "frozen")
    site.wait_until_missed(survivor)
    old = survivor.old_keys(keys)
    site.wait_until_covered(survivor)
    assert_none("old stand-in copies served", len(old | survivor.old_keys(keys)), len(keys))
    assert set(copies(site.second)) == set(keys)
    site.end_outage()


@pytest.mark.parametrize("fault", ["refusing", "frozen"])
def test_a_lock_taken_after_the_replay_survives_the_return_of_the_writer(fleet, fault):
    site = Site(fleet, "failover")
    writer, locker = (site.sidecar(role, **settings(fault)) for role in ("writer", "locker"))
    keys, locks = site.old_items(), site.keys(100)

    def grants(sidecar, value):
        sidecar.client.send(b"".join(store_command("add", key, value) for key in locks))
        return [sidecar.client.read_line() for _ in locks].count(b"STORED")

    site.begin_outage(frozen=fault == "frozen")
    site.wait_until_missed(locker)
    supersede_in_outage(site, writer, keys)
    site.wait_until_covered(writer)
    assert grants(writer, "writer") == len(locks)
    assert {writer.client.delete(key) for key in locks} == {b"DELETED"}

    writer.link.refuse()
    site.first.resume()
    locker.link.restore()
    site.wait_until_used(locker)
    assert grants(locker, "locker") == len(locks)
    held = dict.fromkeys(locks, b"locker")
    assert contents(site.first, locks) == held
    unreplayed = site.old_on(0, keys)
    assert writer.view() == "down"

    writer.link.restore()
    site.wait_until_used(writer)
    wait_until(lambda: writer.view("journal_depth") == "0", "the writer to be rid of its notes")
    time.sleep(0.5)  # Two polls of the shared state, either of which could start a late replay.
    assert_none("locks granted a second time", grants(writer, "again"), len(locks))
    assert contents(site.first, locks) == held
    assert unreplayed == 0, "the other process had not replayed the log"


DECIDING = pytest.mark.parametrize("kind", ["replicate", "failover", "rehash"])


def conditional_writes(client, key, absent):
    """Replies to writes that would all succeed. The first element is that of a plain read."""
    assert client.set(key, "1") == b"STORED"
    item = client.gets(key)
    return [
        item and item.value,
        client.store("cas", key, "2", cas=item.cas if item else 1),
        client.command(f"incr {key} 1"),
        client.store("append", key, "0"),
        client.store("replace", key, "4"),
        client.store("add", absent, "held"),
    ]


SUCCESSES = [b"1", b"STORED", b"3", b"STORED", b"STORED", b"STORED"]


@DECIDING
def test_conditional_writes_fail_in_a_process_that_lacks_the_deciding_server(fleet, kind):
    site = Site(fleet, kind)
    cut_off, healthy = (
        site.sidecar(role, conditional_writes="fail") for role in ("cut-off", "healthy")
    )
    counter, lock, lease, plain = site.keys(4)
    assert healthy.client.set(counter, "0") == b"STORED"
    assert healthy.client.store("add", lock, "held") == b"STORED"
    cut_off.link.refuse()

    def draw(sidecar):
        return sidecar.client.command(f"incr {counter} 1")

    # The first of these meets the fault, and the rest know of it.
    counted = [(draw(cut_off), draw(healthy)) for _ in range(20)]
    tries = [reply for reply, _ in counted]
    tries += [cut_off.client.store("add", lock, "mine"), cut_off.client.command(f"mg {lease} N60")]
    tries += conditional_writes(cut_off.client, *site.keys(2))[1:]
    decided = [reply for reply in tries if not reply.startswith(b"SERVER_ERROR")]
    assert_none("writes decided without the first server", len(decided), len(tries))
    assert cut_off.view() == "down"

    client = cut_off.client
    assert client.set(plain, "v") == b"STORED"
    # A replica has it until the write is replayed. No stand-in serves while another has the server.
    assert client.get(plain) in ((b"v", None) if kind == "replicate" else (None,))
    assert client.delete(plain) in (b"DELETED", b"NOT_FOUND")
    assert client.get(plain) is None

    cut_off.link.restore()
    site.wait_until_used(cut_off)
    numbers = [*(reply for _, reply in counted), draw(cut_off), draw(healthy)]
    wrong = sum(reply != b"%d" % number for number, reply in enumerate(numbers, 1))
    assert_none("numbers out of sequence", wrong, len(numbers))
    assert client.store("add", lock, "mine") == b"NOT_STORED"
    assert conditional_writes(client, *site.keys(2)) == SUCCESSES


@DECIDING
def test_conditional_writes_go_to_a_stand_in_by_default_once_all_have_lost_the_server(fleet, kind):
    site = Site(fleet, kind)
    early, late = site.sidecar("early"), site.sidecar("late")
    early.link.refuse()
    site.wait_until_missed(early)
    *others, added = conditional_writes(early.client, *site.keys(2))[1:]
    assert all(reply.startswith(b"SERVER_ERROR ") for reply in others) and added == b"NOT_STORED"

    late.link.refuse()
    for sidecar in early, late:
        site.wait_until_covered(sidecar)
        assert conditional_writes(sidecar.client, *site.keys(2)) == SUCCESSES
        assert sidecar.view() == "down"


@DECIDING
def test_conditional_writes_that_are_to_fail_are_never_handed_over(fleet, kind):
    site = Site(fleet, kind)
    client = site.sidecar("only", conditional_writes="fail").client
    key, absent = site.keys(2)
    site.begin_outage()

    def check():
        replies = conditional_writes(client, key, absent)[1:]
        assert all(reply.startswith(b"SERVER_ERROR ") for reply in replies), replies

    throughout(TAKEOVER, check)
    wait_until(lambda: conditional_writes(client, key, absent)[0] == b"1", "plain writes")
    check()


def with_unshared_notes(fleet):
    site = Site(fleet, "replicate")
    writer = site.sidecar("writer", journal=UNSHARED, main={"health": {"probe_ms": 60_000}})
    keys = site.old_items()
    site.begin_outage()
    supersede_in_outage(site, writer, keys)
    return site, writer, keys


def test_unshared_notes_are_replayed_at_a_stop(fleet):
    site, writer, keys = with_unshared_notes(fleet)
    site.end_outage()
    assert site.old_on(0, keys) == len(keys)
    assert writer.view() == "down"
    assert writer.keyway.terminate() == 0
    assert_none("old values left behind", site.old_on(0, keys), len(keys))
    assert LOSS not in writer.keyway.log


def test_the_loss_of_unshared_notes_at_a_stop_is_logged(fleet):
    site, writer, keys = with_unshared_notes(fleet)
    assert writer.keyway.terminate() == 0
    assert site.old_on(0, keys) == len(keys)
    assert LOSS in writer.keyway.log
