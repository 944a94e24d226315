"""What keyway stores and sends of its own, and what it leaves alone."""

import time

from support.cache import ttl_of
from support.fleet import pool
from support.full import RECORD
from support.handover import COPY
from support.inspection import LOG_REQUESTS, expiries, logged_requests
from support.mock_server import SURVEY
from support.outage import NO_TIMEOUT, set_all
from support.sidecars import KINDS, Site, assert_none
from support.text_client import ErrorReply
from support.wait import wait_until

PREFIX = "keyway:"
# Longer than three polls of the shared state, and than the wait before replicas are compared.
IDLE = 0.7


def is_own(key):
    """Whether it is neither one of the keys that these tests write, nor a copy of one."""
    return not key.partition(COPY)[0].removeprefix("key").isdigit()


def use(client, key):
    """Every kind of request. Gives the replies to the writes."""
    replies = [
        client.set(key, "1"),
        client.command(f"incr {key} 1"),
        client.store("append", key, "0"),
        client.delete(key),
        client.store("add", key, "1"),
    ]
    try:
        client.get(key)
    except ErrorReply as error:
        replies.append(error.line)
    return replies


USED = [b"STORED", b"2", b"STORED", b"DELETED", b"STORED"]


def test_a_pool_without_stand_ins_and_an_unshared_journal_only_try_out_new_connections(fleet):
    servers = fleet.memcacheds(2, LOG_REQUESTS)
    relay = fleet.relay(servers[0])
    members = pool([relay, servers[1]], on_failure="error", health={"probe_ms": 10}, **NO_TIMEOUT)
    plain = fleet.keyway(config={"threads": 1, "pools": {"main": members}})
    client, keys = plain.text(), [f"key{number}" for number in range(20)]
    assert all(use(client, key) == USED for key in keys)
    relay.refuse()
    assert any(use(client, key) != USED for key in keys)
    relay.restore()
    plain.wait_for_log("is up")
    assert all(use(client, key) == USED for key in keys)

    for kind in KINDS:
        site = Site(fleet, kind, LOG_REQUESTS)
        servers += site.servers
        sidecar = site.sidecar(kind, journal={"share": False})
        assert use(sidecar.client, *site.keys(1)) == USED
        site.begin_outage()
        site.wait_until_missed(sidecar)
        site.supersede(sidecar, site.old_items(10))
        site.end_outage()
        site.wait_until_used(sidecar)
        wait_until(lambda: sidecar.view("journal_depth") == "0", "the replay")

    # It shows that the servers' logs would tell.
    sharing = Site(fleet, "replicate", LOG_REQUESTS)
    sharing.sidecar("sharing")
    time.sleep(IDLE)  # For the probes that follow an outage.

    def count(among):
        return sum(len(logged_requests(server)) for server in among)

    before, sharing_before = count(servers), count(sharing.servers)
    time.sleep(IDLE)
    assert_none("requests of idle processes", count(servers) - before, len(servers))
    requests = [line for server in servers for line in logged_requests(server)]
    own = [line for line in requests if f" {PREFIX}" in line and SURVEY.decode() not in line]
    assert_none("requests for own items", len(own), len(requests))
    stored = [key for server in servers for key in expiries(server)]
    assert_none("own items", sum(map(is_own, stored)), len(stored))
    wait_until(lambda: count(sharing.servers) > sharing_before, "a poll of the sharing process")


def test_items_keep_their_bytes_flags_and_ttl_on_both_replicas(fleet):
    site = Site(fleet, "replicate")
    one, another = site.sidecar("one").client, site.sidecar("another").client
    blob, flags, expected = bytes(range(256)) + b"\r\nEND\r\n", 0xFFFFFFFF, {}
    for ttl in 0, 5000:
        key = {verb: f"{verb}-{ttl}" for verb in ("set", "add", "cas", "incr", "append", "repair")}
        for verb, value in ("set", blob), ("cas", "-"), ("incr", "41"), ("append", blob):
            assert one.set(key[verb], value, flags, ttl) == b"STORED"
        assert another.store("add", key["add"], blob, flags, ttl) == b"STORED"
        token = another.gets(key["cas"]).cas
        assert another.store("cas", key["cas"], blob, flags, ttl, token) == b"STORED"
        assert another.command(f"incr {key['incr']} 1") == b"42"
        assert another.store("append", key["append"], blob) == b"STORED"
        assert site.second.text().set(key["repair"], blob, flags, ttl) == b"STORED"
        assert another.get(key["repair"]) == blob
        values = {"incr": b"42", "append": blob * 2}
        expected |= {name: (values.get(verb, blob), ttl) for verb, name in key.items()}

    time.sleep(IDLE)
    changed = []
    for server in site.servers:
        direct = server.text()
        for name, (value, ttl) in expected.items():
            item = direct.gets(name)
            if not item or (item.value, item.flags) != (value, flags):
                changed.append(name)
            elif ttl_of(server, name) not in (range(ttl - 120, ttl + 1) if ttl else [-1]):
                changed.append(name)
    assert_none(f"items that are not as written {changed}", len(changed), 2 * len(expected))


def test_own_items_have_the_prefix_and_expire(fleet):
    own, stand_ins = [], []

    def look(site):
        for server in site.servers:
            items = expiries(server).items()
            own.extend((key, expiry) for key, expiry in items if is_own(key))
            stand_ins.extend(expiry for key, expiry in items if COPY in key)

    for kind in KINDS:
        site = Site(fleet, kind)
        writer, other = site.sidecar("writer"), site.sidecar("other")
        assert use(writer.client, *site.keys(1)) == USED
        keys = site.old_items(20)
        site.begin_outage()
        site.wait_until_covered(writer)
        site.supersede(writer, keys)
        look(site)
        site.end_outage()
        for sidecar in writer, other:
            site.wait_until_used(sidecar)
        look(site)

    assert RECORD in dict(own) and len(dict(own)) > 1
    assert stand_ins and min(stand_ins) > 0
    strays = {key for key, _ in own if not key.startswith(PREFIX)}
    assert_none(f"own items without the prefix {strays}", len(strays), len(own))
    immortal = {key for key, expiry in own if expiry < 0}
    assert_none(f"own items that never expire {immortal}", len(immortal), len(own))


def test_shared_state_of_another_format_is_left_alone_and_a_damaged_record_is_replaced(fleet):
    site = Site(fleet, "replicate")
    direct, others = [server.text() for server in site.servers], ["keyway:board", "keyway:3:record"]
    for server in direct:
        assert set_all(server, [*others, RECORD], "from another release") == {b"STORED"}
    before = [server.get_many(*others, verb="gets") for server in direct]

    writer = site.sidecar("writer")
    assert use(writer.client, *site.keys(1)) == USED
    keys = site.old_items()
    site.begin_outage()
    site.supersede(writer, keys)
    assert writer.view() == "down"
    writer.keyway.kill()
    site.end_outage()
    reader = site.sidecar("newcomer", ready=False)
    old = reader.old_keys_until(keys, lambda: site.is_used(reader), "the server's return")
    assert_none("old values", old, len(keys))
    assert reader.keyway.terminate() == 0
    assert [server.get_many(*others, verb="gets") for server in direct] == before
    assert {ttl_of(server, key) for server in site.servers for key in others} == {-1}


def test_a_server_too_full_for_a_mark_still_deletes_and_is_reported(fleet):
    site = Site(fleet, "replicate", "-m", "2", "-M")
    sidecar = site.sidecar("deleter")
    (key,) = site.old_items(1)
    direct = site.first.text()
    # Of a mark's size, so that they take all the room that one could have.
    for batch in range(100):
        fillers = [f"{batch}:{number}".ljust(33, "x") for number in range(1000)]
        if set_all(direct, fillers, "0" * 20) != {b"STORED"}:
            break
    assert sidecar.client.delete(key) == b"DELETED"
    assert [server.text().get(key) for server in site.servers] == [None, None]
    assert sidecar.keyway.stat("marks_failed") == 1
    sidecar.keyway.wait_for_log("refused a mark")
