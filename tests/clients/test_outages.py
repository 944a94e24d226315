"""Client libraries, before three servers 1 ms away of which one fails.

None may get another key's value, which `Application` checks in every call. And each must get every
key of the two healthy servers, which is the most that it can get when connected to them directly.
"""

import contextlib

import pytest

from application import LIBRARIES, Application, compile_java
from support.fleet import pool
from support.mock_server import pretending
from support.outage import NO_TIMEOUT
from support.wait import wait_until

# A multi-get starts and ends with a key of the third server: some libraries treat the last apart.
KEYS = [f"{'well' if number % 3 else 'third'}:{number}" for number in range(100)]
SOME = KEYS[:16]
BINARY = ["pylibmc_binary", "bmemcached", "php_binary", "dalli", "rails", "spymemcached_binary"]


def healthy(keys):
    return {key for key in keys if key.startswith("well")}


@pytest.fixture(scope="module")
def java(tmp_path_factory):
    return compile_java("Drive", tmp_path_factory.mktemp("classes"))


@pytest.fixture
def connect(java):
    with contextlib.ExitStack() as stack:
        yield lambda library, keyway: stack.enter_context(
            contextlib.closing(Application(library, [keyway.address], java))
        )


def by_prefix(third):
    return {"type": "prefix", "routes": {"third": third}, "default": "well"}


def check_reads(application, one_by_one=True):
    assert application.call("get_many", *KEYS) == healthy(KEYS)
    # An answer that was left unread would be taken for one of these.
    assert application.get_each(sorted(healthy(SOME))) == healthy(SOME)
    assert application.errors == []
    if one_by_one:
        assert application.get_each(SOME) == healthy(SOME)


def check_writes(application, noreply=False):
    """They may be reported as errors, but must leave the library in step."""
    for verb in ("delete_many", "set_many"):
        application.call(verb, "well:a", "third:a", "well:b", "third:b", "well:c")
        if noreply:
            # Only a closed connection can report them. The library then stays away for a second.
            wait_until(lambda: application.get_each(["well:1"]), "a new connection")
            assert application.errors
        application.errors.clear()
        check_reads(application, one_by_one=False)


def fill(application):
    def has_everything():
        application.call("set_many", *KEYS)
        return application.call("get_many", *KEYS) == set(KEYS)

    wait_until(has_everything, "every key to be stored")
    application.errors.clear()


@pytest.mark.parametrize("failed_reads", ["error", "miss"])
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_server_dies_stalls_and_returns(fleet, connect, library, failed_reads):
    *well, third = [fleet.relay(server, delay=0.0005) for server in fleet.memcacheds(3)]
    # A pool of its own gives it a short timeout, which a busy machine cannot make the others miss.
    pools = {
        "well": pool(well, **NO_TIMEOUT),
        "third": pool([third], timeout_ms=200, health={"failures": 1, "probe_ms": 10}),
    }
    config = {"threads": 1, "pools": pools, "route": by_prefix("third")}
    if failed_reads == "miss":
        config["failed_reads"] = "miss"
    application = connect(library, fleet.keyway(config=config))
    # They answer any error line by staying away for some seconds, as docs/protocols.md warns.
    bears_errors = library not in ("spymemcached_text", "php_memcache")
    fill(application)

    for fail in (third.refuse, third.hold):
        fail()
        check_reads(application, one_by_one=bears_errors or failed_reads == "miss")
        assert failed_reads == "error" or application.errors == []
        if bears_errors:
            check_writes(application, noreply=library == "pymemcache")
        third.restore()
        wait_until(lambda: application.call("get_many", *KEYS) == set(KEYS), "the server's keys")


@pytest.mark.parametrize("library", BINARY)
def test_a_route_refuses_some_keys(fleet, connect, library):
    servers = [fleet.relay(server, delay=0.0005) for server in fleet.memcacheds(2)]
    config = {"pools": {"well": pool(servers, **NO_TIMEOUT)}, "route": by_prefix({"type": "error"})}
    application = connect(library, fleet.keyway(config=config))
    application.call("set_many", *healthy(KEYS))
    # It answers a route's refusal by staying away for two seconds, as docs/protocols.md warns.
    bears_refusals = library != "spymemcached_binary"
    check_reads(application, one_by_one=bears_refusals)
    if bears_refusals:
        check_writes(application)


def test_a_servers_error_does_not_drive_spymemcached_away(fleet, connect):
    pools = {
        "well": pool([fleet.memcached()], **NO_TIMEOUT),
        "third": pool([fleet.mock(pretending("ms", b"SERVER_ERROR backend failure\r\n"))]),
    }
    keyway = fleet.keyway(config={"pools": pools, "route": by_prefix("third")})
    application = connect("spymemcached_binary", keyway)
    application.call("set_many", *healthy(KEYS))
    before = keyway.stat("total_connections")
    application.call("set", "third:a")
    application.errors.clear()
    check_reads(application)
    assert keyway.stat("server_errors") >= 1
    # The new connections are those of `stat`.
    assert keyway.stat("total_connections") == before + 2


# Dalli counts a key's characters and not its bytes. The other libraries refuse or shorten it.
@pytest.mark.parametrize("library", ["dalli", "bmemcached"])
@pytest.mark.parametrize("size", [240, 400], ids=["once rewritten", "as sent"])
def test_a_key_is_too_long(fleet, connect, library, size):
    servers = [fleet.relay(server, delay=0.0005) for server in fleet.memcacheds(3)]
    route = {"type": "rewrite", "to": "main", "add_prefix": "twenty-bytes-prefix:"}
    keyway = fleet.keyway(config={"pools": {"main": pool(servers, **NO_TIMEOUT)}, "route": route})
    application = connect(library, keyway)
    fill(application)
    long_key = "é" * (size // 2)
    for place in (0, 50, 100):
        assert application.call("get_many", *KEYS[:place], long_key, *KEYS[place:]) == set(KEYS)
        assert application.get_each(SOME) == set(SOME)
    assert application.errors == []
    assert keyway.stat("failed_read_misses") == 3
