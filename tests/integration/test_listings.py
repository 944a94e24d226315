"""A listing has what its listener can read, whatever the routes, the servers and its reader do."""

import contextlib
import socket
import threading

import pytest

from support.fleet import pool
from support.inspection import expiries
from support.listings import cachedump, metadump, mgdump
from support.other_servers import memcached_proxy, twemproxy_0_4
from support.outage import set_all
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
    put(keyway, *keys[:10])
    assert {keyway.text().delete(key) for key in keys[10:]} <= {b"DELETED", b"NOT_FOUND"}
    assert listed(keyway).split() == keys[:10]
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
        keyway = fleet.router([server, healthy], **PATIENT)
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
        "stats": ["STAT version 1.6.45|STAT curr_items 9000000|END"],
        "lru_crawler metadump hash": ["BUSY", "OK|ERROR locked try again later", f"OK|{item}END"],
    }
    fields = {"exp": "-1", "la": "7", "cas": "8", "fetch": "yes", "size": "61", "flags": "9"}
    assert metadump(answering(current)) == {b"a": {**fields, "cls": "1"}}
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


@pytest.mark.parametrize("behind", ["store", "pool"])
def test_a_reader_that_pauses_holds_little_and_stalls_nobody(fleet, behind):
    # Each byte of these keys takes three in the listing, of which the sockets hold a part.
    keys = [f"{number}".ljust(250, "/") for number in range(16_000)]
    server = fleet.keyway("-t", "1")
    router = {"pools": {"main": pool([server], **PATIENT)}, "limits": {"buffer_mb": 8}}
    keyway = server if behind == "store" else fleet.keyway(config=router)
    put(server, *keys)
    bystander, reader, leaver = keyway.text(), keyway.text(), keyway.text()
    for client in reader, leaver:
        client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        client.send("lru_crawler metadump all\r\nmn\r\n")
        client.peek(1)
    written = []

    def has_paused():
        assert bystander.get(keys[0]) == b"v"
        written.append(keyway.stat("bytes_written"))
        assert keyway.stat("buffer_bytes") < 4 << 20
        return len(written) > 20 and written[-1] - written[-20] < 200_000

    wait_until(has_paused)
    assert written[-1] < 2 * 750 * len(keys) * 3 // 4
    leaver.close()
    reader.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    assert reader.read_until(b"END\r\nMN\r\n").count(b"key=") == len(keys)
    wait_until(lambda: keyway.stat("buffer_bytes") < 1 << 20, "the other listing to end")


def test_a_server_that_must_not_be_kept_waiting_is_left_instead(fleet):
    line = f"key={'k' * 250} exp=-1\n".encode()

    def script(connection, request):
        if request.verb == "stats":
            connection.send("STAT version 1.6.18\r\nSTAT curr_items 10\r\nEND\r\n")
        elif request.raw == b"lru_crawler metadump hash\r\n":
            with contextlib.suppress(ConnectionError):
                while True:
                    connection.send(line * 1000)
            left.set()

    left = threading.Event()
    pools = {"main": pool([fleet.mock(script)], **PATIENT)}
    client = fleet.keyway(config={"pools": pools, "limits": {"buffer_mb": 8}}).text()
    client.send("lru_crawler mgdump all\r\n")
    assert left.wait(PATIENCE)
    assert b"too large for limits.buffer_mb" in client.read_to_end().splitlines()[-1]
