"""Servers that Debian does not have, as mocks that differ from its memcached where they do."""

import re

from support.fleet import Fleet
from support.mock_server import MockConnection, MockRequest, MockServer


def old_memcached(fleet: Fleet, version: str) -> MockServer:
    """Before 1.6.10. From 1.5.19 it knows `mn`, and an `ms` whose value it runs as commands."""
    knows_some_meta = [int(part) for part in version.split(".")] >= [1, 5, 19]

    def script(connection: MockConnection, request: MockRequest) -> None:
        if request.verb == "version":
            connection.send(f"VERSION {version}\r\n")
        elif not request.verb.startswith("m") or (request.verb == "mn" and knows_some_meta):
            connection.answer(request)
        else:
            connection.send("CLIENT_ERROR invalid flag\r\n" if knows_some_meta else "ERROR\r\n")
            if value := request.raw.partition(b"\r\n")[2]:
                connection.answer(MockRequest(value, "value", []))

    return fleet.mock(script)


def memcached_1_6_12(fleet: Fleet) -> MockServer:
    """Its `md` compares an item's CAS with zero, whatever the flag C says."""

    def script(connection: MockConnection, request: MockRequest) -> None:
        if request.verb == "version":
            connection.send("VERSION 1.6.12\r\n")
            return
        raw = re.sub(rb" C\d+", b" C0", request.raw) if request.verb == "md" else request.raw
        connection.answer(MockRequest(raw, request.verb, request.keys))

    return fleet.mock(script)


def memcached_1_6_40(fleet: Fleet) -> MockServer:
    """It takes a last word `noreply` for the option, even where it is the key."""

    def script(connection: MockConnection, request: MockRequest) -> None:
        reply = connection.execute(request)
        if request.raw != b"delete noreply\r\n":
            connection.send(reply)

    return fleet.mock(script)


def memcached_proxy(fleet: Fleet) -> MockServer:
    """The server of keys with `bad` in them is dead. `stats` and `flush_all` stop at the proxy."""

    def get_one(connection: MockConnection, verb: str, key: bytes) -> bytes:
        if b"bad" in key:
            return b"SERVER_ERROR backend failure\r\n"
        if key == b"noreply":
            return b""
        return connection.execute(MockRequest(b"%s %s\r\n" % (verb.encode(), key), verb, [key]))

    def script(connection: MockConnection, request: MockRequest) -> None:
        if request.verb in ("get", "gets"):
            replies = [get_one(connection, request.verb, key) for key in request.keys]
            if len(replies) > 1:
                replies = [each.removesuffix(b"END\r\n") for each in replies] + [b"END\r\n"]
            connection.send(b"".join(replies))
        elif request.raw == b"stats settings\r\n":
            connection.send("STAT proxy_enabled yes\r\nEND\r\n")
        elif request.verb == "stats":
            connection.send("STAT proxy_conn_requests 1\r\nSTAT curr_items 0\r\nEND\r\n")
        elif request.verb == "flush_all":
            connection.send("OK\r\n")
        else:
            connection.answer(request)

    return fleet.mock(script)


def twemproxy_0_4(fleet: Fleet) -> MockServer:
    """It hangs up on any command without a key, and on meta commands."""

    def script(connection: MockConnection, request: MockRequest) -> None:
        if request.keys and not request.verb.startswith("m"):
            connection.answer(request)
        else:
            connection.hang_up()

    return fleet.mock(script)
