"""Logins on listeners, and towards memcached -Y and -S."""

import contextlib
import json
import subprocess
from pathlib import Path

import pylibmc
import pytest

from support.binary_client import Opcode, Packet, Status
from support.fleet import pool
from support.keyway import run_keyway
from support.memcached import Memcached
from support.wait import wait_until

USERS = "# Zoë's users\nalice:wonder:land\n\nbob:builder\n"
UNAUTHENTICATED = b"CLIENT_ERROR unauthenticated"
REFUSED = b"CLIENT_ERROR authentication failure"
AUTHENTICATION_ERROR = 0x20


@pytest.fixture
def users(tmp_path):
    path = tmp_path / "users"
    path.write_text(USERS)
    return str(path)


def log_in(client, credentials):
    return client.set("auth", credentials)


def sasl(client, user, password):
    return client.call(
        Packet(Opcode.SASL_AUTH, b"PLAIN", value=b"\0%s\0%s" % (user, password))
    ).status


def test_text_logins_answer_as_memcached_does(fleet, tmp_path):
    path = tmp_path / "one"
    path.write_text("alice:secret\n")

    def conversation(client):
        answers = [client.command("get key"), client.command("mg key v"), client.command("stats")]
        answers += [
            log_in(client, each) for each in ("alice wrong", "nobody secret", "alice secre")
        ]
        answers += [client.command("get key"), log_in(client, "alice secret")]
        return [*answers, client.set("key", "value"), client.get("key"), client.get("auth")]

    expected = [UNAUTHENTICATED] * 3 + [REFUSED] * 3 + [UNAUTHENTICATED]
    expected += [b"STORED", b"STORED", b"value", None]
    assert conversation(fleet.memcached("-Y", str(path)).text()) == expected
    assert conversation(fleet.keyway("-Y", str(path)).text()) == expected


def test_requests_may_be_pipelined_behind_the_login(fleet, users):
    client = fleet.keyway("-Y", users).text()
    client.send("mn\r\nset a 0 0 11\r\nbob builder\r\nmn\r\n")
    assert [client.read_line() for _ in range(3)] == [UNAUTHENTICATED, b"STORED", b"MN"]


def test_a_real_client_logs_in_by_sasl(fleet, users):
    keyway = fleet.keyway("-Y", users)

    def client(**login):
        return pylibmc.Client([keyway.address], binary=True, **login)

    alice = client(username="alice", password="wonder:land")
    assert alice.set("key", "value") and alice.get("key") == "value"
    for other in client(username="alice", password="builder"), client():
        with contextlib.suppress(pylibmc.Error):
            assert other.get("key") is None
            other.set("key", "defaced")
    assert alice.get("key") == "value"


def test_hot_copies_are_not_served_before_the_login(fleet, users):
    server = fleet.memcached()
    assert server.text().set("key", "secret") == b"STORED"
    route = {"type": "hot", "to": "main", "threshold": 1, "ttl_ms": 60_000}
    keyway = fleet.keyway("-Y", users, config={"pools": {"main": pool([server])}, "route": route})
    friend = keyway.text()
    assert log_in(friend, "bob builder") == b"STORED"
    wait_until(lambda: friend.get("key") and int(friend.stats()["hot_hits"]), "a hot copy")

    assert keyway.text().command("get key") == UNAUTHENTICATED
    assert keyway.binary().get("key").status == AUTHENTICATION_ERROR
    guesser = keyway.binary()
    assert sasl(guesser, b"bob", b"guess") == AUTHENTICATION_ERROR
    assert guesser.get("key").status == AUTHENTICATION_ERROR
    assert "guess" not in keyway.log and "builder" not in keyway.log


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_may_be_saved_in_any_way(fleet, tmp_path, encoding):
    path = tmp_path / "users"
    path.write_bytes(USERS.replace("\n", "\r\n").encode(encoding))
    assert sasl(fleet.keyway("-Y", str(path)).binary(), b"bob", b"builder") == Status.OK


@pytest.mark.parametrize("line", ["bob:builder ", " bob : builder", "\tbob:builder\t"])
def test_spaces_round_a_user_or_password_do_not_count(fleet, tmp_path, line):
    path = tmp_path / "users"
    path.write_text(line + "\n")
    assert log_in(fleet.keyway("-Y", str(path)).text(), "bob builder") == b"STORED"


def test_a_no_break_space_is_a_part_of_a_password(fleet, tmp_path):
    path = tmp_path / "users"
    path.write_bytes("bob:builder\u00a0\n".encode())
    keyway = fleet.keyway("-Y", str(path))
    assert sasl(keyway.binary(), b"bob", b"builder") == AUTHENTICATION_ERROR
    assert sasl(keyway.binary(), b"bob", "builder\u00a0".encode()) == Status.OK


def test_a_password_in_a_legacy_code_page_is_refused_by_file_and_line(tmp_path):
    users, config = tmp_path / "users", tmp_path / "keyway.json"
    users.write_bytes("# Zoë\nbob:pässword\n".encode("cp1252"))
    config.write_text(json.dumps({"listen": {"address": "127.0.0.1", "auth_file": str(users)}}))
    errors = run_keyway("check", "--config", str(config)).stderr
    assert f"{config}: " in errors and f"{users}: line 2 holds bytes that are not UTF-8" in errors


def test_a_reload_can_add_authentication_to_connected_clients(fleet, users):
    keyway = fleet.keyway(config={})
    client = keyway.text()
    assert client.set("key", "value") == b"STORED"
    keyway.write_config({"listen": [{"address": keyway.address, "auth_file": users}]})
    wait_until(lambda: client.command("mn") == UNAUTHENTICATED, "the reload")
    assert log_in(client, "bob builder") == b"STORED"
    assert client.get("key") == b"value"


def test_a_user_who_is_removed_or_has_a_new_password_is_cut_off(fleet, tmp_path):
    path = tmp_path / "users"
    path.write_text("kept:one\nremoved:two\nchanged:three\n")
    keyway = fleet.keyway("-Y", str(path), "-t", "2")
    kept, removed, changed = keyway.text(), keyway.text(), keyway.binary()
    assert log_in(kept, "kept one") == log_in(removed, "removed two") == b"STORED"
    assert sasl(changed, b"changed", b"three") == Status.OK
    path.write_text("changed:four\nkept:one\n")
    assert removed.read_to_end() == changed.read_to_end() == b""
    assert kept.set("key", "value") == b"STORED"
    assert log_in(keyway.text(), "changed four") == b"STORED"


def test_the_last_user_can_be_removed_too(fleet, tmp_path, users):
    keyway = fleet.keyway("-Y", users)
    client = keyway.text()
    assert log_in(client, "bob builder") == b"STORED"
    (tmp_path / "users").write_text("# Nobody.\n")
    assert client.read_to_end() == b""
    assert log_in(keyway.text(), "bob builder") == REFUSED
    assert keyway.text().command("get key") == UNAUTHENTICATED
    keyway.wait_for_log("it has no line of user:password")


def test_refresh_certs_needs_a_login(fleet, users):
    assert fleet.keyway("-Y", users).text().command("refresh_certs") == UNAUTHENTICATED


def test_a_broken_configuration_keeps_no_user_in(fleet, tmp_path, users):
    keyway = fleet.keyway("-Y", users, config={})
    client = keyway.text()
    assert log_in(client, "bob builder") == b"STORED"
    keyway.write_config("{")
    keyway.wait_for_log("reload refused")
    (tmp_path / "users").write_text("alice:wonder\n")
    assert client.read_to_end() == b""


def guarded_memcached(fleet, protocol):
    """It admits keyway:secret."""
    if protocol != "binary":
        path = fleet.directory / "memcached-users"
        path.write_text("keyway:secret\n")
        return fleet.memcached("-Y", str(path))
    database = fleet.directory / "sasldb"
    create = ["saslpasswd2", "-p", "-a", "memcached", "-c", "-f", database, "keyway"]
    subprocess.run(create, input=b"secret", check=True)
    (fleet.directory / "memcached.conf").write_text(f"mech_list: plain\nsasldb_path: {database}\n")
    environment = {"SASL_CONF_PATH": str(fleet.directory)}
    address = fleet.ports.address()
    return fleet.start(Memcached(address, fleet.log_path("memcached"), ["-S"], environment))


def login_with(fleet, password):
    path = fleet.directory / f"password-{password}"
    path.write_text(password + "\r\n")
    return {"user": "keyway", "password_file": str(path)}


def test_a_pool_logs_in_on_every_connection(fleet, pool_protocol):
    server = guarded_memcached(fleet, pool_protocol)
    auth = login_with(fleet, "secret")
    client = fleet.router([server], protocol=pool_protocol, auth=auth, timeout_ms=20_000).text()
    client.send("set key 0 0 1\r\nx\r\nget key\r\n")
    assert client.read_line() == b"STORED"
    assert [item.value for item in client.read_items()] == [b"x"]
    server.kill()
    assert client.command("get key").startswith(b"SERVER_ERROR ")
    server.start()
    wait_until(lambda: client.set("key", "y") == b"STORED", "a new login")


def test_a_pool_s_new_password_is_noticed(fleet):
    server = guarded_memcached(fleet, "meta")
    auth = login_with(fleet, "outdated")
    client = fleet.router([server], auth=auth, timeout_ms=20_000).text()
    assert client.set("key", "v").startswith(b"SERVER_ERROR ")
    Path(auth["password_file"]).write_text("secret")
    wait_until(lambda: client.set("key", "v") == b"STORED", "a login with the new password")


def test_a_pool_fails_with_a_wrong_password_or_none(fleet, pool_protocol):
    server = guarded_memcached(fleet, pool_protocol)
    settings = {"protocol": pool_protocol, "timeout_ms": 20_000}
    wrong = fleet.router([server], auth=login_with(fleet, "mistake"), **settings)
    reply = wrong.text().set("key", "value")
    assert reply.startswith(b"SERVER_ERROR ") and b"login" in reply
    wrong.wait_for_log("is down")
    assert "mistake" not in wrong.log
    nameless = fleet.router([server], **settings)
    assert nameless.text().command("get key").startswith(b"SERVER_ERROR ")
    assert nameless.text().set("key", "value").startswith(b"SERVER_ERROR ")


@pytest.mark.parametrize(
    "listener, warned",
    [
        ({"address": "0.0.0.0"}, True),
        ({"address": "[::]"}, True),
        ({"address": "0.0.0.0", "auth_file": "${USERS}"}, False),
        ({"address": "127.1.2.3"}, False),
        ({"address": "[::1]"}, False),
        ({"address": "localhost"}, False),
    ],
)
def test_an_open_listener_is_warned_of(tmp_path, users, listener, warned):
    path = tmp_path / "keyway.json"
    path.write_text(json.dumps({"listen": [listener]}))
    result = run_keyway("check", "--config", path, env={"USERS": users})
    assert result.returncode == 0
    assert ("neither authentication nor" in result.stderr) == warned


@pytest.mark.parametrize("text, cause", [("a:b\nhunter2\n", "line 2"), ("# none\n", "no line")])
def test_a_bad_file_stops_start_up_and_shows_no_secret(tmp_path, text, cause):
    path = tmp_path / "users"
    path.write_text(text)
    result = run_keyway("-s", tmp_path / "socket", "-Y", path)
    assert result.returncode == 1
    assert str(path) in result.stderr and cause in result.stderr and "hunter2" not in result.stderr
