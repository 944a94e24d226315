"""Whole keys are shown only to someone who could list them on the listener that they came by."""

import json
import os
import re
import subprocess

import pytest

from support.admin import Admin
from support.certificates import Authority
from support.fleet import pool
from support.keyway import run_keyway
from support.outage import NO_TIMEOUT
from support.text_client import TextClient
from support.wait import PATIENCE, wait_until
from support.watch import Watch

SECRETS = "5f3a9c1e", "cart"
KEY = ":".join(SECRETS)
MASK = re.compile(r"#[0-9a-f]{16}")
GROUPS = "hotkeys", "largest", "prefixes", "conns"
BY_PROXY = {"X-Forwarded-For": "192.0.2.1"}


@pytest.fixture
def users(tmp_path):
    (tmp_path / "users").write_text("shop:password\n")
    return str(tmp_path / "users")


def logged_in(client):
    assert client.set("login", "shop password") == b"STORED"
    return client


def use(client, key=KEY):
    """Puts the key among the hot ones and the largest."""
    assert client.set(key, "v" * 2000) == b"STORED"
    assert len(client.get_many(*[key] * 900)) == 900


def assert_hidden(shown):
    assert [each for each in SECRETS if each in str(shown)] == []


def assert_masked(status):
    assert status["keys_masked"]
    names = [each["key"] for each in status["hot_keys"] + status["largest_values"]]
    names += [each["prefix"] for each in status["prefixes"]]
    assert len(names) == 3 and all(MASK.fullmatch(name) for name in names)
    assert_hidden(status)


def test_a_hot_route_shows_a_stranger_no_key(fleet):
    pools = {"main": pool([fleet.memcached()], **NO_TIMEOUT)}
    admin = Admin(fleet, {"pools": pools, "route": {"type": "hot", "to": "main"}})
    use(admin.keyway.text())
    assert_masked(json.loads(admin.request("/api/status", headers=BY_PROXY).text))
    status = admin.status()
    assert not status["keys_masked"] and status["hot_keys"][0]["key"] == KEY


@pytest.mark.parametrize("guard", ["no listing", "login", "login that may list"])
def test_a_local_user_who_could_not_list_gets_masks(fleet, users, guard):
    listener = {"address": fleet.ports.address()}
    listener |= {"list_keys": False} if guard == "no listing" else {"auth_file": users}
    listener |= {"list_keys": True} if guard == "login that may list" else {}
    admin = Admin(fleet, {"listen": [listener], "route": {"type": "hot", "to": "local"}})
    client = admin.keyway.text() if guard == "no listing" else logged_in(admin.keyway.text())
    with Watch("--admin", admin.address, "--json") as watching:
        use(client)
        [line] = watching.objects(1)
    status = admin.status()
    assert_masked(status)
    assert line["key"] == status["hot_keys"][0]["key"]
    assert_hidden(run_keyway("top", "--admin", admin.address).stdout)
    guessing = run_keyway("watch", "--admin", admin.address, "--prefix", "5")
    assert guessing.returncode == 1 and "keys are masked" in guessing.stderr

    told = [client.stats(group) for group in GROUPS]
    if guard == "login that may list":
        assert KEY in told[0] and KEY in told[1] and f"{SECRETS[0]}:requests" in told[2]
    else:
        assert all(told)
        assert_hidden(told)


def test_a_client_certificate_counts_as_a_login(fleet, tmp_path):
    authority = Authority(tmp_path, "authority")
    own = authority.issue("localhost")
    tls = {"cert": str(own.cert), "key": str(own.key), "client_ca": str(authority.path)}
    guarded = {"address": fleet.ports.address(), "tls": tls, "list_keys": True}
    admin = Admin(fleet, {"listen": [fleet.ports.address(), guarded]})
    assert admin.status()["keys_masked"]
    assert guarded["address"] not in str(admin.keyway.stats("conns"))


def test_a_prefix_filter_is_no_way_to_guess_a_masked_key(fleet, users):
    guarded = {"address": fleet.ports.address(), "auth_file": users}
    admin = Admin(fleet, {"listen": [fleet.ports.address(), guarded]})
    with Watch("--admin", admin.address, "--json", "--prefix", "5") as watching:
        logged_in(fleet.closing(TextClient(guarded["address"]))).get(KEY)
        admin.keyway.text().get("5-is-open")
        assert watching.objects(1)[0]["key"] == "5-is-open"


def test_a_watch_ends_when_a_reload_hides_keys(fleet):
    admin = Admin(fleet)
    with Watch("--admin", admin.address) as watching:
        admin.keyway.write_config({"threads": 1, "list_keys": False})
        assert "hidden keys" in watching.complaint()


@pytest.mark.concurrent
def test_an_open_listener_neither_shows_nor_resets_one_with_a_login(fleet, users):
    guarded = {"address": fleet.ports.address(), "auth_file": users, "list_keys": True}
    keyway = fleet.keyway(config={"threads": 2, "listen": [fleet.ports.address(), guarded]})
    member, anyone = logged_in(fleet.closing(TextClient(guarded["address"]))), keyway.text()
    use(member)
    use(anyone, "open:key")
    told = [anyone.stats(group) for group in GROUPS]
    assert_hidden(told)
    assert list(told[0]) == list(told[1]) == ["open:key"] and not MASK.search(str(told))
    addresses = {value for name, value in told[3].items() if name.endswith(":addr")}
    assert addresses == {f"tcp:{keyway.address}", "tcp:%s:%d" % anyone.socket.getsockname()}

    assert anyone.command("stats reset") == b"RESET"
    assert anyone.stats("largest") == {} and anyone.stats()["cmd_set"] == "0"
    assert list(member.stats("largest")) == [KEY]
    assert member.stats("prefixes")[f"{SECRETS[0]}:requests"] == "901"
    assert [member.stats()[name] for name in ("cmd_set", "total_items")] == ["2", "2"]


def test_the_keys_of_another_route_are_masked(fleet):
    def tenant(name):
        route = {"type": "rewrite", "to": "local", "add_prefix": name}
        return {"address": fleet.ports.address(), "route": route}

    listen = [tenant("shop/"), tenant("blog/")]
    keyway = fleet.keyway(config={"listen": listen})
    use(fleet.closing(TextClient(listen[1]["address"])))
    told = [keyway.stats(group) for group in GROUPS]
    assert MASK.fullmatch(*told[0])
    assert_hidden(told)


def test_a_unix_sockets_keys_are_for_its_owner(fleet, tmp_path):
    path = tmp_path / "socket"
    admin = Admin(fleet, {"listen": [f"unix:{path}"]})
    use(admin.keyway.text())
    assert admin.status()["hot_keys"][0]["key"] == KEY
    if os.geteuid() == 0:
        ask = ["curl", "-sS", "--noproxy", "*", f"http://{admin.address}/api/status"]
        answer = subprocess.check_output(ask, user="nobody", timeout=PATIENCE)
    else:
        path.unlink()  # The one way to own it no longer.
        answer = admin.request("/api/status").text
    assert_masked(json.loads(answer))


def test_each_process_has_its_own_masks_and_the_log_no_part_of_a_key(fleet):
    far = fleet.relay(fleet.memcached(), delay=0.06)
    keyways = [fleet.router([far], **NO_TIMEOUT) for _ in range(2)]
    masks = set()
    for keyway in keyways:
        keyway.text().get(KEY)
        masks.add(wait_until(lambda: re.search(r"slow request: get (\S+)", keyway.log))[1])
        assert_hidden(keyway.log)
    assert len(masks) == 2 and all(MASK.fullmatch(each) for each in masks)


def test_a_delimiter_that_is_given_shows_prefixes(fleet):
    client = fleet.keyway("-X", "-D", ":").text()
    use(client, "user:secret")
    assert re.fullmatch("user:" + MASK.pattern, *client.stats("hotkeys"))
    assert client.stats("prefixes")["user:requests"] == "901"
