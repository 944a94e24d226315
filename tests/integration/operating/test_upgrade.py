"""SIGUSR2: keyway becomes the program that is now at its path, and its clients notice nothing."""

import os
import resource
import shutil
import signal
import socket
import struct
import urllib.request
from pathlib import Path

import pytest

from support import network
from support.binary_client import Opcode, Packet, Status, set_packet
from support.certificates import Authority
from support.fleet import pool
from support.keyway import BINARY, Keyway
from support.outage import NO_TIMEOUT, contents, set_all, spread
from support.text_client import TextClient
from support.traffic import Traffic
from support.wait import PATIENCE, wait_until

KEYS = [f"key{number}" for number in range(300)]


class Installed(Keyway):
    """It is started by a symbolic link, which a test can replace."""

    def __init__(self, fleet, config, *flags, env=None):
        super().__init__(fleet.ports.address(), fleet.log_path("keyway"), flags, config, env)
        self.path = self.log_path.with_suffix("")
        self.path.symlink_to(BINARY)
        self.command[0] = str(self.path)
        fleet.start(self)

    def install(self, script=None):
        self.path.unlink(missing_ok=True)
        if script is None:
            self.path.symlink_to(BINARY)
        else:
            self.path.write_text(script)
            self.path.chmod(0o755)

    def signal_and_wait(self, words):
        count = self.log.count(words)
        self.process.send_signal(signal.SIGUSR2)
        self.wait_for_log(words, count + 1)

    def upgrade(self):
        self.signal_and_wait("upgraded to keyway")


@pytest.mark.concurrent
@pytest.mark.parametrize("kind", ["store", "replicate"])
def test_no_request_fails_and_no_item_is_lost(fleet, kind):
    routes = {} if kind == "store" else spread(kind, fleet.memcacheds(2), **NO_TIMEOUT)
    admin = fleet.ports.address()
    keyway = Installed(fleet, {"threads": 2, "admin": admin, **routes})
    descriptors = Path(f"/proc/{keyway.pid}/fd")
    keyway.text().set("kept", "v", flags=3)
    before = keyway.text().gets("kept")
    with Traffic(keyway, clients=6) as traffic:
        keyway.upgrade()
        traffic.advance()
        open_files = len(list(descriptors.iterdir()))
        for _ in range(2):
            keyway.upgrade()
            traffic.advance()
        wait_until(lambda: len(list(descriptors.iterdir())) <= open_files, "no descriptor to leak")

    assert keyway.text().gets("kept") == before
    stats = keyway.stats()
    assert (int(stats["pid"]), stats["upgrades"]) == (keyway.pid, "3")
    assert int(stats["cmd_set"]) > len(traffic.keys)
    with urllib.request.urlopen(f"http://{admin}/metrics") as metrics:
        assert b"keyway_upgrades_total 3\n" in metrics.read()


def test_it_becomes_the_file_that_is_at_its_path_with_the_settings_that_need_a_restart(fleet):
    keyway = Installed(fleet, {"threads": 1}, "-P", str(fleet.directory / "pid"))
    old, new = (fleet.directory / name for name in ("old.sock", "new.sock"))
    keyway.write_config({"listen": [keyway.address, f"unix:{old}"]})
    keyway.upgrade()
    on_old = fleet.closing(TextClient(f"unix:{old}"))
    assert on_old.set("key", "v") == b"STORED"

    keyway.path.unlink()
    shutil.copy(BINARY, keyway.path)
    keyway.write_config({"listen": [f"unix:{new}", keyway.address], "threads": 3})
    keyway.upgrade()
    assert os.readlink(f"/proc/{keyway.pid}/exe") == str(keyway.path)
    assert keyway.stat("threads") == 3
    assert on_old.read_to_end() == b"" and not old.exists()

    on_new = fleet.closing(TextClient(f"unix:{new}"))
    assert on_new.get("key") == b"v"
    keyway.upgrade()
    assert on_new.get("key") == b"v"
    assert (fleet.directory / "pid").read_text() == f"{keyway.pid}\n"
    assert keyway.terminate() == 0
    assert not new.exists()
    keyway.path.unlink()


def test_logins_and_half_sent_requests_are_kept(fleet):
    users = fleet.directory / "users"
    users.write_text("user:secret\n")
    keyway = Installed(fleet, {}, "-Y", str(users), "-I", "200k")
    value = os.urandom(150_000)
    store = b"set text 5 0 %d\r\n%s\r\n" % (len(value), value)
    too_large = b"set huge 0 0 300000\r\n" + bytes(300_000) + b"\r\nmn\r\n"
    packet = bytes(set_packet("binary", value, opaque=77))
    login = b"set login 0 0 11\r\nuser secret\r\n"

    # What is sent, where it is cut, and the answer.
    texts = [(store, cut, b"STORED\r\n") for cut in (7, 30, 100_000, len(store) - 1)]
    texts += [(too_large, 1000, b"SERVER_ERROR object too large for cache\r\nMN\r\n")]
    halves = []
    for sent, cut, answer in texts:
        client = keyway.text()
        assert client.set("login", "user secret") == b"STORED"
        halves.append((client, sent, cut, answer))
    halves.append((keyway.text(), login, 22, b"STORED\r\n"))
    binaries = [keyway.binary() for _ in range(3)]
    for client, cut in zip(binaries, (10, 34, 100_000)):
        assert client.call(Packet(Opcode.SASL_AUTH, b"PLAIN", b"\0user\0secret")).status == 0
        halves.append((client, packet, cut, None))
    stranger, observer = keyway.text(), keyway.text()
    observer.set("login", "user secret")
    read = int(observer.stats()["bytes_read"])
    for client, sent, cut, _ in halves:
        client.send(sent[:cut])
    in_all = read + sum(cut for _, _, cut, _ in halves)
    wait_until(lambda: int(observer.stats()["bytes_read"]) > in_all)

    keyway.upgrade()
    keyway.upgrade()
    for client, sent, cut, answer in halves:
        client.send(sent[cut:])
        if answer:
            assert client.read(len(answer)) == answer
        else:
            reply = client.read_packet()
            assert (reply.status, reply.opaque) == (Status.OK, 77)
    assert observer.get("text") == observer.get("binary") == value
    assert stranger.command("get text") == b"CLIENT_ERROR unauthenticated"


def test_a_user_who_is_removed_in_or_after_an_upgrade_is_cut_off(fleet):
    first, second = fleet.directory / "first", fleet.directory / "second"
    first.write_text("kept:secret\nduring:secret\nafter:secret\n")
    second.write_text("kept:secret\nafter:secret\n")
    keyway = Installed(fleet, {}, "-Y", str(first))
    clients = {user: keyway.text() for user in ("kept", "during", "after")}
    assert {each.set("auth", f"{user} secret") for user, each in clients.items()} == {b"STORED"}
    # Only the next program sees the second file.
    keyway.install(f'#!/bin/sh\nexec "{BINARY}" "$@" -Y "{second}"\n')
    keyway.upgrade()
    assert clients["during"].read_to_end() == b""
    assert clients["after"].set("key", "v") == b"STORED"
    second.write_text("kept:secret\n")
    assert clients["after"].read_to_end() == b""
    assert clients["kept"].get("key") == b"v"


def test_a_client_that_is_not_reading_gets_every_reply_afterwards(fleet):
    keyway = Installed(fleet, {})
    values = {b"key%d" % number: os.urandom(400_000) for number in range(4)}
    for key, value in values.items():
        keyway.text().set(key, value)
    keys = list(values) * 25
    one_get, pipeline, leaver = keyway.text(), keyway.binary(), keyway.text()
    one_get.send(b"gats 900 " + b" ".join(keys) + b"\r\nmn\r\n")
    touch = struct.pack(">I", 900)
    pipeline.send_packets(*(Packet(Opcode.GATK, key, b"", touch) for key in keys))
    leaver.send(b"get key0 key1 key2\r\nquit\r\n")
    wait_until(lambda: all(each.has_input() for each in (one_get, pipeline, leaver)))

    keyway.upgrade()
    items = one_get.read_items()
    assert [(item.key, item.value) for item in items] == [(key, values[key]) for key in keys]
    assert all(item.cas for item in items) and one_get.read_line() == b"MN"
    assert all(pipeline.read_packet().value == values[key] for key in keys)
    assert len(leaver.read_items()) == 3 and leaver.read_to_end() == b""


def test_a_request_in_flight_is_answered_and_a_tls_client_is_closed_after_it(fleet):
    server = fleet.memcached()
    server.text().set("key", "v")
    relay = fleet.relay(server)
    authority = Authority(fleet.directory, "authority")
    keyway = Installed(fleet, {"pools": {"main": pool([relay], **NO_TIMEOUT)}})
    secure = {"address": fleet.ports.address(), "tls": authority.issue("keyway").settings()}
    keyway.write_config(
        {"listen": [keyway.address, secure], "pools": {"main": pool([relay], **NO_TIMEOUT)}}
    )
    keyway.upgrade()

    def connect_with_tls():
        context = authority.client_context()
        peer = context.wrap_socket(network.connect(secure["address"]), server_hostname="localhost")
        return fleet.closing(TextClient(peer))

    plain, busy, idle = keyway.text(), connect_with_tls(), connect_with_tls()
    assert plain.get("key") == busy.get("key") == idle.get("key") == b"v"
    with relay.held(replies_only=True):
        for client in (plain, busy):
            gets = server.stat("cmd_get")
            client.send("get key\r\n")
            wait_until(lambda: server.stat("cmd_get") > gets)
        keyway.process.send_signal(signal.SIGUSR2)
        assert idle.read_to_end() == b""
    keyway.wait_for_log("upgraded to keyway", 2)
    assert busy.read_to_end() == b"VALUE key 0 1\r\nv\r\nEND\r\n"
    assert len(plain.read_items()) == 1
    assert plain.get("key") == connect_with_tls().get("key") == b"v"


@pytest.mark.parametrize("on_disk", [False, True])
def test_the_journal_is_kept(fleet, on_disk):
    first, second = fleet.memcacheds(2)
    relay = fleet.relay(first)
    journal = {"share": False, **({"dir": str(fleet.directory / "state")} if on_disk else {})}
    routes = spread("replicate", [relay, second], **NO_TIMEOUT)
    keyway = Installed(fleet, {**routes, "journal": journal})
    client = keyway.text()
    set_all(client, KEYS, "old")
    relay.refuse()
    assert {client.delete(key) for key in KEYS} == {b"DELETED"}
    keyway.upgrade()
    assert keyway.stats("servers")["main:0:state"] == "down"
    relay.restore()
    wait_until(lambda: not contents(first, KEYS), "the deletes to be replayed")


def test_a_resize_goes_on(fleet):
    servers = fleet.memcacheds(3)
    keyway = Installed(fleet, {"pools": {"main": pool(servers[:2], **NO_TIMEOUT)}})
    set_all(keyway.text(), KEYS, "v")
    keyway.write_config({"pools": {"main": pool(servers, **NO_TIMEOUT)}})
    keyway.wait_for_log("has been resized")
    keyway.upgrade()
    assert len(contents(keyway, KEYS)) == len(KEYS)
    assert contents(servers[2], KEYS)


def test_the_stores_file_is_still_written_at_the_stop_and_not_read_after_a_crash(fleet):
    keyway = Installed(fleet, {}, "-e", str(fleet.directory / "store"))
    keyway.text().set("key", "v")
    keyway.upgrade()
    assert keyway.terminate() == 0
    keyway.start()
    keyway.upgrade()
    assert keyway.text().get("key") == b"v"
    keyway.restart()
    assert keyway.text().get("key") is None


def test_a_passed_socket_is_kept(fleet):
    address = fleet.ports.address()
    keyway = Keyway(address, fleet.log_path("keyway"))
    keyway.command = ["systemd-socket-activate", "--listen", address, str(BINARY)]
    client = fleet.start(keyway).text()
    client.set("key", "v")
    for count in (1, 2):
        keyway.process.send_signal(signal.SIGUSR2)
        keyway.wait_for_log("upgraded to keyway", count)
    assert client.get("key") == keyway.text().get("key") == b"v"


def test_a_program_that_cannot_take_over_leaves_the_old_one_serving(fleet):
    keyway = Installed(fleet, {"threads": 2})
    refused = "refused, the running program stays: "
    with Traffic(keyway) as traffic, socket.create_server(("127.0.0.1", 0)) as taken:
        keyway.path.unlink()
        keyway.signal_and_wait(refused + "it cannot be run: No such file or directory")
        for script, cause in [
            ("no program", "it cannot be run: Exec format error"),
            ("#!/bin/sh\n", "it is no keyway that can take over"),
            ("#!/bin/sh\necho unknown flag >&2; exit 2", "it ended with status 2: unknown flag"),
            ("#!/bin/sh\nkill -KILL $$", "it died of signal 9"),
        ]:
            keyway.install(script)
            keyway.signal_and_wait(refused + cause)
        keyway.install()
        for config, cause in [
            ({"thread": 2}, 'did you mean "threads"'),
            ({"admin": f"127.0.0.1:{taken.getsockname()[1]}"}, "admin: cannot listen on"),
            ({"journal": {"dir": "/dev/null/state"}}, "cannot use the journal"),
        ]:
            keyway.write_config(config)
            keyway.signal_and_wait(refused + "it ended with status 1")
            assert cause in keyway.log.split(refused)[-1]
        traffic.advance()
    assert (keyway.stat("upgrades"), keyway.stat("upgrades_refused")) == (0, 8)


def test_a_program_that_fails_after_its_trial_hands_everything_back(fleet):
    keyway = Installed(fleet, {"threads": 2})
    # Only the real start is given a flag that it cannot start with.
    keyway.install(
        f'#!/bin/sh\n[ "$1" = --upgrade-trial ] && exec "{BINARY}" "$@"\n'
        f'exec "{BINARY}" "$@" -e /dev/null\n'
    )
    with Traffic(keyway) as traffic:
        keyway.signal_and_wait("went back to keyway")
        traffic.advance()
        keyway.install()
        keyway.upgrade()
        traffic.advance()
    assert (keyway.stat("upgrades"), keyway.stat("upgrades_refused")) == (1, 1)


def test_an_upgrade_that_has_no_room_for_the_store_is_refused(fleet):
    keyway = Installed(fleet, {})
    client = keyway.text()
    set_all(client, KEYS, "v" * 10_000)
    usual = resource.prlimit(keyway.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(keyway.pid, resource.RLIMIT_FSIZE, (1 << 20, usual[1]))
    keyway.signal_and_wait("the running program stays: the store cannot be handed over")
    assert len(client.get_many(*KEYS)) == len(KEYS)
    resource.prlimit(keyway.pid, resource.RLIMIT_FSIZE, usual)
    keyway.upgrade()
    assert len(client.get_many(*KEYS)) == len(KEYS)
    assert (keyway.stat("upgrades"), keyway.stat("upgrades_refused")) == (1, 1)


def test_a_program_that_cannot_read_the_store_hands_it_back(fleet):
    keyway = Installed(fleet, {})
    # The image is given a format from the future.
    keyway.install(
        '#!/bin/sh\nfor file in /proc/$$/fd/*; do case $(readlink "$file") in *keyway-store*)\n'
        'printf Z | dd of="$file" bs=1 seek=13 conv=notrunc;; esac; done\n'
        f'exec "{BINARY}" "$@"\n'
    )
    keyway.signal_and_wait("went back to keyway")
    assert "cannot take the store over: its format has version 90" in keyway.log
    assert (keyway.stat("upgrades"), keyway.stat("upgrades_refused")) == (0, 1)
