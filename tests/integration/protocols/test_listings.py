"""A listing has what its listener can read, whatever the routes, the servers and its reader do."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from support.fleet import pool
from support.inspection import expiries
from support.listings import cachedump, metadump, mgdump
from support.other_servers import memcached_proxy, twemproxy_0_4
from support.outage import contents, read, set_all, wait_for_handover
from support.tables import PATIENT, route, serve, serve_each
from support.text_client import ErrorReply
from support.wait import PATIENCE, wait_until


def put(server, *keys):
    assert set_all(server.text(), keys, "v") == {b"STORED"}


def listed(listener):
    client = listener.text()
    keys = mgdump(client)
    assert keys == sorted(cachedump(client))
    assert [item.key for item in client.get_many(*keys, "no", "ne")] == keys
    return " ".join(key.decode() for key in keys)


def test_each_route_shows_what_a_read_gets(fleet):
    one, two = fleet.memcacheds(2)
    put(one, "both", "first", "shop:a", "shop:v1:b", "shopping")
    put(two, "both", "second", "s:c", "shop:z")
    refusal = route("error")
    shop = route("rewrite", "one", add_prefix="shop:")
    expected = [
        (shop, "a v1:b"),
        (route("rewrite", shop, add_prefix="v1:"), "b"),
        (route("prefix", routes={"x/": route("rewrite", shop, strip_prefix="x/")}), "x/a x/v1:b"),
        (route("prefix", routes={"s": "two", "second": refusal}), "s:c shop:z"),
        (route("prefix", routes={"s": "two"}, default="one"), "both first s:c second shop:z"),
        (route("operation", write="one"), ""),
        (route("operation", write="one", read="two"), "both s:c second shop:z"),
        (route("shadow", shop, copy_to="two"), "a v1:b"),
        (route("failover", ["two", "one"]), "both s:c second shop:z"),
        (route("failover", [refusal, shop]), "a v1:b"),
        (route("replicate", ["two", shop], on_miss="miss"), "both s:c second shop:z"),
        (route("replicate", ["two", shop], repair=False), "a both s:c second shop:z v1:b"),
        (route("null"), ""),
        (route("failover", ["two", shop], on_miss="next"), "a both s:c second shop:z v1:b"),
        (route("warmup", "two", writes="from", max_ttl_s=1, **{"from": route("null")}), ""),
        (route("routing_prefix", routes={"/a/b/": shop}), "/a/b/a /a/b/v1:b"),
        (
            route("routing_prefix", routes={"/a/b/": shop, "/c/d/": "two"}, default="/a/b/"),
            "/c/d/both /c/d/s:c /c/d/second /c/d/shop:z a v1:b",
        ),
        (route("migrate", shop, start_time=1, **{"from": "two"}), "a v1:b"),
        (route("warmup", "local", **{"from": shop}), "a v1:b"),
    ]
    roots = {str(index): root for index, (root, _) in enumerate(expected)}
    listeners = serve_each(fleet, roots, {"one": one, "two": two})
    assert [listed(each) for each in listeners.values()] == [keys for _, keys in expected]
    for listener, (_, keys) in zip(listeners.values(), expected):
        assert ("a" in keys.split()) == (read(listener.text(), "a") == b"v")
    assert listed(listeners[str(len(expected) - 1)]) == "a v1:b", "once each after the copies"


def test_a_server_that_no_read_is_listed_from_is_not_asked(fleet):
    main, closed = fleet.memcached(), fleet.memcached("-X")
    put(main, "key")
    roots = {
        "near": route("warmup", "closed", writes="from", max_ttl_s=1, **{"from": "main"}),
        "split": route("operation", write="closed", read="main"),
    }
    listeners = serve_each(fleet, roots, {"main": main, "closed": closed})
    assert [listed(each) for each in listeners.values()] == ["key", "key"]


def test_keys_on_a_server_that_does_not_own_them_are_left_out(fleet):
    servers = fleet.memcacheds(3)
    keys = [f"key{number}" for number in range(600)]
    for server in servers:
        put(server, *keys)
    assert mgdump(fleet.router(servers, **PATIENT).text()) == sorted(map(str.encode, keys))


def test_listing_neither_uses_nor_copies_an_item_and_hides_keyway_s_own(fleet):
    one, two = fleet.memcacheds(2)
    put(one, "both", "deleted")
    put(two, "both", "second")
    replicas = route("replicate", ["one", "two"])
    client = serve(fleet, route("chunk", replicas, size_kb=1), {"one": one, "two": two}).text()
    assert client.set("large", "v" * 5000) == b"STORED" and client.delete("deleted") == b"DELETED"
    assert any(key.startswith("keyway:") for key in expiries(one))
    assert sorted(cachedump(client)) == [b"both", b"large", b"second"]
    items = metadump(client)
    assert [items[key]["fetch"] for key in (b"both", b"second")] == ["no", "no"]
    assert one.text().get("second") is None


@pytest.mark.parametrize("kind", ["replicate", "failover", "rehash"])
def test_an_outage_that_the_routes_cover(fleet, kind):
    first, second = fleet.relay(fleet.memcached()), fleet.memcached()
    if kind == "rehash":
        keyway = fleet.router([first, second], on_failure="rehash", **PATIENT)
    else:
        keyway = serve(fleet, route(kind, ["one", "two"]), {"one": first, "two": second})
    keys = [f"key{number:02}" for number in range(20)]
    put(keyway, *keys)
    first.refuse()
    for key in keys:
        wait_for_handover(keyway.text(), key)
    put(keyway, *keys[:10])
    assert {keyway.text().delete(key) for key in keys[10:]} <= {b"DELETED", b"NOT_FOUND"}
    assert list(contents(keyway, keys)) == keys[:10]
    # Stand-in copies are under other keys, and are not listed.
    at_home = list(contents(second, keys))
    assert listed(keyway).split() == (keys[:10] if kind == "replicate" else at_home)
    first.restore()
    wait_until(lambda: set(states(keyway)) == {"up"})
    assert set(mgdump(keyway.text())) <= set(map(str.encode, keys[:10]))


def states(keyway):
    return [value for name, value in keyway.stats("servers").items() if name.endswith(":state")]


def test_a_listing_that_lacks_a_server_ends_in_an_error(fleet):
    def stopped():
        server = fleet.memcached()
        server.kill()
        return server

    healthy = fleet.memcached()
    put(healthy, *(f"key{number}" for number in range(50)))
    causes = {
        "Connection refused": stopped(),
        "under -X": fleet.memcached("-X"),
        "without its crawler": fleet.memcached("-o", "no_lru_crawler"),
        "closed by the server": twemproxy_0_4(fleet),
        "memcached's proxy": memcached_proxy(fleet),
    }
    for cause, server in causes.items():
        keyway = fleet.router([server, healthy], on_failure="error", **PATIENT)
        client = keyway.text()
        with pytest.raises(ErrorReply, match=f"SERVER_ERROR .* {server.address}: .*{cause}"):
            cachedump(client)
        assert client.stats("sizes")["sizes_status"] == "error"
        client.send("lru_crawler metadump all\r\n")
        *items, last = client.read_to_end().splitlines()
        assert len(items) > 5 and last.startswith(b"SERVER_ERROR cannot list the keys")


def test_servers_of_other_ages(fleet):
    def answering(replies):
        def script(connection, request):
            queue = replies.get(request.raw.strip().decode())
            if queue:
                connection.send(queue.pop(0).replace("|", "\r\n") + "\r\n")
            else:
                connection.answer(request)

        keyway = fleet.router([fleet.mock(script)], protocol="text", **PATIENT)
        put(keyway, "a", "b")
        return keyway.text()

    item = "key=a exp=-1 la=7 cas=8 fetch=yes cls=5 size=61 flags=9 ext_page=1 \n"
    current = {
        "stats": ["STAT version 1.6.45|STAT curr_items 9000000|END"] * 3,
        "lru_crawler metadump hash": ["BUSY", "OK|ERROR locked try again later", f"OK|{item}END"],
    }
    fields = {"exp": "-1", "la": "7", "cas": "8", "fetch": "yes", "size": "61", "flags": "9"}
    assert metadump(answering(current)) == {b"a": {**fields, "cls": "1"}}
    reclaiming = {
        "stats": ["STAT version 1.6.45|STAT lru_crawler_running 1|END"] * 200,
        "stats conns": ["STAT 20:state conn_parse_cmd|END"],
        "lru_crawler metadump hash": [f"OK|{item}END"],
    }
    assert list(metadump(answering(reclaiming))) == [b"a"]
    large = {
        "stats": ["STAT version 1.6.18|STAT curr_items 9000000|END"],
        "lru_crawler metadump all": [item + "END"],
    }
    assert list(metadump(answering(large))) == [b"a"]
    ancient = {
        "stats": ["STAT version 1.4.15|STAT time 2000|END"],
        "stats items": ["STAT items:1:number 2|STAT items:1:age 1|STAT items:70:number 1|END"],
        "stats cachedump 1 0": ["ITEM a [1 b; 1000 s]|ITEM flushed [1 b; 1000 s]|END"],
        "stats cachedump 70 0": ["ITEM b [1 b; 3000 s]|END"],
    }
    assert cachedump(answering(ancient)) == {b"a": (1, 0), b"b": (1, 3000)}


def paused_listing(listener, command="lru_crawler metadump all"):
    client = listener.text()
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    client.send(f"{command}\r\nmn\r\n")
    client.peek(1)
    return client


def resume(client):
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    return client


def count_rest(client):
    return resume(client).read_until(b"END\r\nMN\r\n").count(b"\n") - 2


def count_sizes(listener):
    return sum(map(int, listener.text().stats("sizes").values()))


def crawls(server):
    return server.stats()["lru_crawler_running"] == "1"


def wide_keys(count):
    """Each byte of them takes three in a listing."""
    return [f"{number}".ljust(250, "/") for number in range(count)]


def one_thread_with(fleet, keys):
    """Whatever stops a thread of this memcached stops all its clients."""
    server = fleet.memcached("-t", "1", "-o", "hashpower=18")
    put(server, *keys)
    return server


def test_a_reader_of_the_store_that_pauses_holds_little_and_stalls_nobody(fleet):
    keys = wide_keys(16_000)
    keyway = fleet.keyway("-t", "1")
    put(keyway, *keys)
    bystander, reader, leaver = keyway.text(), paused_listing(keyway), paused_listing(keyway)
    written = []

    def has_paused():
        assert bystander.get(keys[0]) == b"v"
        written.append(keyway.stat("bytes_written"))
        assert keyway.stat("buffer_bytes") < 4 << 20
        return len(written) > 20 and written[-1] - written[-20] < 200_000

    wait_until(has_paused)
    assert written[-1] < 2 * 750 * len(keys) * 3 // 4
    leaver.close()
    assert count_rest(reader) == len(keys)
    wait_until(lambda: keyway.stat("buffer_bytes") < 1 << 20, "the other listing to end")


def test_a_paused_listing_and_a_second_one_stop_no_client_of_the_server(fleet):
    keys = [f"session:{number:040}" for number in range(150_000)]
    server = one_thread_with(fleet, keys)
    first, second = fleet.router([server], **PATIENT), fleet.router([server], **PATIENT)
    direct, leaver = server.text(), paused_listing(first)
    wait_until(lambda: not crawls(server), "the dump to be read")
    reader = paused_listing(first)
    # In turn, since a slow build takes seconds for a dump, and a crawler is waited for only ten.
    with ThreadPoolExecutor(1) as threads:
        counts = [threads.submit(count_sizes, each) for each in (second, first)]
        while not all(each.done() for each in counts):
            assert direct.get(keys[0]) == b"v"
            wait(counts, timeout=0.01)
    assert [each.result() for each in counts] == [len(keys)] * 2
    leaver.close()
    assert count_rest(reader) == len(keys)
    wait_until(lambda: first.stat("buffer_bytes") < 1 << 20, "the other listing to end")


def test_a_dump_is_read_while_its_listing_waits_for_another_server(fleet):
    keys = wide_keys(20_000)
    server, asked, released = one_thread_with(fleet, keys), threading.Event(), threading.Event()

    def slow_to_look_up(connection, request):
        if request.raw.startswith(b"lru_crawler"):
            connection.send("END\r\n")
            return
        if b"////" in request.raw:
            asked.set()
            released.wait(2 * PATIENCE)
        connection.answer(request)

    pools = {
        "one": pool([fleet.mock(slow_to_look_up)], timeout_ms=60_000),
        "two": pool([server], **PATIENT),
    }
    config = {"pools": pools, "route": route("replicate", list(pools)), "limits": {"buffer_mb": 16}}
    client = fleet.keyway(config=config).text()
    client.send("lru_crawler metadump all\r\n")
    try:
        assert asked.wait(PATIENCE)
        wait_until(lambda: not crawls(server), "the dump to be read")
    finally:
        client.close()
        released.set()


def test_a_listing_that_falls_too_far_behind_ends_and_leaves_the_server(fleet):
    keys = wide_keys(40_000)
    server = one_thread_with(fleet, keys)
    pools = {"main": pool([server], **PATIENT)}
    keyway = fleet.keyway(config={"pools": pools, "limits": {"buffer_mb": 4}})
    reader = paused_listing(keyway)

    def is_left():
        assert keyway.stat("buffer_bytes") < 4 << 20
        return not crawls(server)

    wait_until(is_left)
    assert count_sizes(keyway) == len(keys), "one that keeps up needs no room"
    last = resume(reader).read_to_end().splitlines()[-1]
    assert last.startswith(b"SERVER_ERROR") and b"fell behind by more than limits.buffer_mb" in last


def test_a_crawler_that_is_stuck_on_another_reader_is_not_asked(fleet):
    keys = wide_keys(20_000)
    server = one_thread_with(fleet, keys)
    direct, stuck = server.text(), server.text()
    stuck.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    stuck.send("lru_crawler metadump all\r\n")
    stuck.peek(1)
    relay = fleet.relay(server)
    keyway = fleet.router([relay], **PATIENT)

    def has_waited_long():
        assert direct.get(keys[0]) == b"v"
        return relay.request_bytes > 30 * len("stats\r\n")

    with ThreadPoolExecutor() as threads:
        count = threads.submit(count_sizes, keyway)
        wait_until(has_waited_long)
        resume(stuck).read_until(b"END\r\n")
    assert count.result() == len(keys)
