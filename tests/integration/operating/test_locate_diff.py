"""`keyway locate` and `keyway diff`."""

import json
import re
import subprocess

import pytest

from support.fleet import pool
from support.keyway import BINARY, run_keyway
from support.tables import PATIENT, route
from support.wait import PATIENCE

POOLS = {name: {"servers": [f"{name}.example"]} for name in ("a", "b")}
TABLE = {
    "pools": POOLS,
    "route": route(
        "prefix",
        routes={
            "both:": route("hot", route("replicate", ["a", "b"], prefer="b")),
            "split:": route("operation", read="a", write="b", commands={"incr": "local"}),
            "v1:": route("rewrite", "b", strip_prefix="v1:", add_prefix="é:"),
            "void:": route("null"),
        },
        default=route("failover", ["a", "b"]),
    ),
}
A, B = "a\ta.example:11211", "b\tb.example:11211"
WARNING = "warning: moving keys can expose old values"


@pytest.fixture
def locate(tmp_path):
    def run(config, *arguments, stdin=""):
        (tmp_path / "table.json").write_text(json.dumps(config))
        return run_keyway("locate", "--config", tmp_path / "table.json", *arguments, stdin=stdin)

    return run


@pytest.fixture
def diff(tmp_path):
    def run(old, new, *flags, status=0):
        (tmp_path / "old.json").write_text(json.dumps(old))
        (tmp_path / "new.json").write_text(json.dumps(new))
        result = run_keyway("diff", tmp_path / "old.json", tmp_path / "new.json", *flags)
        assert result.returncode == status, result.stderr
        return result.stderr if status else result.stdout

    return run


def test_locate_names_the_servers_that_a_set_reaches(fleet, locate):
    servers = {"east": fleet.memcacheds(3), "west": fleet.memcacheds(2)}
    config = {
        "pools": {name: pool(members, **PATIENT) for name, members in servers.items()},
        "route": route("shadow", route("replicate", ["east", "west"]), copy_to=route("null")),
    }
    keys = [f"key{number}" for number in range(100)]
    client = fleet.keyway(config=config).text()
    for key in keys:
        client.set(key, "v")
    held = [
        f"{item.key.decode()}\t{name}\ts{index}"
        for name, members in servers.items()
        for index, server in enumerate(members)
        for item in server.text().get_many(*keys)
    ]
    assert len(held) == 200
    assert sorted(locate(config, "-", stdin="\n".join(keys)).stdout.splitlines()) == sorted(held)


@pytest.mark.parametrize(
    "op, key, places",
    [
        ("set", "plain", [A]),
        ("set", "both:k", [A, B]),
        ("get", "both:k", [B]),
        ("GETS", "both:k", [A]),
        ("touch", "both:k", [A, B]),
        ("mg", "split:k", [A]),
        ("gat", "split:k", [B]),
        ("delete", "split:k", [B]),
        ("incr", "split:k", ["local\tlocal"]),
    ],
)
def test_locate_follows_the_command(locate, op, key, places):
    result = locate(TABLE, key, "--op", op)
    assert result.stdout.splitlines() == [f"{key}\t{place}" for place in places]
    assert (result.returncode, result.stderr) == (0, "")


def test_locate_explains_the_path(locate):
    assert locate(TABLE, "--explain", "v1:k").stdout.splitlines() == [
        f"v1:k\t{B}",
        "  prefix (route)",
        '    matches "v1:"',
        '    rewrite (route.routes["v1:"])',
        "      key becomes é:k",
        "      pool b",
        "        server b.example:11211 at b.example:11211",
    ]


def test_locate_says_why_a_key_goes_nowhere(locate):
    result = locate(TABLE, "void:k")
    assert (result.stdout, result.stderr) == ("", "note: void:k goes nowhere: discarded\n")


def test_locate_escapes_only_what_is_not_printable(locate):
    shown = {
        "ключ 鍵🔑": "ключ 鍵🔑",
        "[a,b]": "[a,b]",
        "check": "check",
        "-dash": "-dash",
        "a\tb\n\x1b\x7f\\": r"a\x09b\x0a\x1b\x7f\x5c",
        "\x9b\u202e": r"\xc2\x9b\xe2\x80\xae",
        b"\xff\xc0\xaf\xed\xa0\x80\xe9": r"\xff\xc0\xaf\xed\xa0\x80\xe9",
    }
    lines = locate({}, "--", *shown).stdout.splitlines()
    assert lines == [f"{each}\tlocal\tlocal" for each in shown.values()]


def test_locate_reads_lines_as_saved_and_goes_on_after_a_bad_key(locate):
    result = locate({}, "first", "-", "", stdin=f"\ufeffa\r\n\r\n{'x' * 9999}\n{'y' * 250}\r\nb")
    keys = [line.split("\t")[0] for line in result.stdout.splitlines()]
    assert keys == ["first", "a", "y" * 250, "b"]
    assert (result.returncode, result.stderr.count("a key has 1 to 250 bytes")) == (1, 2)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_locate_takes_the_encoding_from_a_byte_order_mark(tmp_path, encoding):
    (tmp_path / "table.json").write_text("{}")

    def run(text):
        command = [BINARY, "locate", "--config", tmp_path / "table.json", "-"]
        return subprocess.run(command, input=text.encode(encoding), capture_output=True)

    assert run("\ufeffa\r\n上\r\n").stdout.decode() == "a\tlocal\tlocal\n上\tlocal\tlocal\n"
    unmarked = run("a\r\nb\r\n")
    assert (unmarked.returncode, unmarked.stdout) == (1, b"")
    assert b"without a byte-order mark" in unmarked.stderr


def test_locate_answers_each_line_as_it_comes(tmp_path):
    (tmp_path / "table.json").write_text("{}")
    command = [BINARY, "locate", "--config", tmp_path / "table.json", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as run:
        for key in b"one", b"two":
            run.stdin.write(key + b"\n")
            assert run.stdout.readline() == key + b"\tlocal\tlocal\n"
        run.stdin.close()
        assert run.wait(PATIENCE) == 0


def test_locate_picks_a_listeners_route(locate):
    listen = [{"address": "127.0.0.1:1", "route": "a"}, {"address": "[::1]:2", "route": "b"}]
    config = {"pools": POOLS, "listen": listen}
    assert locate(config, "--listener", "[::1]:2", "k").stdout == f"k\t{B}\n"
    assert locate({**config, "listen": listen[1:], "route": "a"}, "k").stdout == f"k\t{B}\n"
    result = locate(config, "k")
    assert result.stdout == f"k\t{A}\n" and "--listener picks one" in result.stderr
    result = locate(config, "--listener", "127.0.0.1:3", "k")
    assert result.returncode == 1 and "the file has 127.0.0.1:1, [::1]:2" in result.stderr


def test_locate_refuses_bad_input(locate):
    assert locate({}).returncode == locate({}, "--op", "flush_all", "k").returncode == 2
    result = locate({"rout": "local"}, "k")
    assert result.returncode == 1 and 'did you mean "route"' in result.stderr


def test_discovered_servers_need_resolve(locate, diff):
    config = {"pools": {"p": {"discover": "127.0.0.1:7"}}}
    result = locate(config, "k")
    assert result.stdout == "k\tp\t?\n" and "--resolve" in result.stderr
    result = locate(config, "--resolve", "k")
    assert (result.stdout, result.stderr) == ("k\tp\t127.0.0.1:7\n", "")
    listed = {"pools": {"p": {"servers": ["127.0.0.1:7"]}}}
    assert "needs --resolve" in diff(listed, config)
    assert "pool p: 0.0% of keys move" in diff(listed, config, "--resolve")


def sharded(*servers, **settings):
    return {"pools": {"p": {"servers": list(servers), **settings}}}


def named(name, host, weight=1):
    return {"name": name, "address": f"{host}.example", "weight": weight}


@pytest.mark.parametrize(
    "new, percent",
    [
        ([named("x", "x"), named("y", "y"), named("z", "z")], 100 / 3),
        ([named("x", "x")], 50),
        ([named("x", "x"), named("y", "y", 3)], 25),
        ([named("x", "y"), named("y", "x")], 100),
    ],
    ids=["add", "remove", "reweight", "swap"],
)
def test_diff_gives_the_share_of_keys_that_move(diff, new, percent):
    report = diff(sharded(named("x", "x"), named("y", "y")), sharded(*new))
    assert abs(float(re.search(r"pool p: ([\d.]+)% of keys move", report)[1]) - percent) < 1
    assert WARNING in report


def test_diff_sees_no_change_in_order_or_defaults(diff):
    report = diff(sharded("x", "y"), sharded("Y:11211", "x", timeout_ms=500))
    assert report == "no changes\npool p: 0.0% of keys move\n"


def test_diff_does_not_warn_of_a_new_address_or_a_setting(diff):
    report = diff(sharded(named("x", "x")), sharded(named("x", "z"), protocol="text"))
    assert report.splitlines() == [
        "~ pools.p.protocol: meta -> text",
        "~ pools.p.servers[x].address: x.example:11211 -> z.example:11211",
        "pool p: 0.0% of keys move; 100.0% stay on a server with a new address",
    ]


def test_diff_warns_of_a_new_hash_tag(diff):
    report = diff(sharded("x", "y"), sharded("x", "y", hash_tag="{}"))
    assert "keys with a hash_tag or hash_stop move" in report and WARNING in report


def test_diff_lists_pools_routes_and_settings(diff):
    old = {"pools": {"a": POOLS["a"]}, "routes": {"r": route("hot", "a")}, "route": "r"}
    tuned = {**old, "routes": {"r": route("hot", "a", ttl_ms=50)}, "flush_all": False}
    assert diff(old, tuned).splitlines() == [
        "~ flush_all: true -> false",
        "~ routes.r.ttl_ms: 0 -> 50",
        "pool a: 0.0% of keys move",
    ]
    new = {**old, "pools": POOLS, "routes": {"r": route("hot", route("failover", ["a", "b"]))}}
    report = diff(old, new)
    assert report.splitlines()[:4] == [
        "+ pools.b",
        "+ pools.b.servers[b.example:11211] (address b.example:11211, weight 1)",
        "~ routes.r.to: a -> {failover}",
        "+ routes.r.to (failover: max_ttl_s 60, to[0] a, to[1] b)",
    ]
    assert WARNING in report
    assert "- pools.b\n" in diff(new, old)


def test_diff_lists_the_answer_to_failed_reads(diff):
    new = {"failed_reads": "miss", "listen": {"address": "127.0.0.1", "failed_reads": "error"}}
    assert diff({}, new).splitlines() == [
        "~ failed_reads: error -> miss",
        "~ listen[127.0.0.1:11211].failed_reads: (not set) -> error",
    ]


def test_diff_names_secrets_without_reading_them(diff):
    login = {"user": "app", "password_file": "absent"}
    report = diff(sharded("x"), sharded("x", auth=login, tls={}))
    assert '~ pools.p.auth.password_file: (not set) -> "absent"\n' in report
    assert "~ pools.p.tls.verify: (not set) -> true\n" in report


def test_diff_says_what_needs_a_restart(diff):
    own = {"address": "127.0.0.1:2", "route": route("null")}
    old, new = {"listen": ["127.0.0.1:1"]}, {"listen": ["127.0.0.1:1", own], "threads": 3}
    report = diff(old, new)
    assert "~ threads: (not set) -> 3\n" in report and "+ listen[127.0.0.1:2]" in report
    restarts = re.findall(r"on a reload: (\S+) has changed, which needs a restart", report)
    assert restarts == ["listen", "threads"]
    assert "a reload is refused: listen: removing 127.0.0.1:2" in diff(new, old)


def test_diff_lists_the_errors_of_both_files(diff):
    errors = diff({"threads": 0}, {"pool": {}}, status=1)
    assert "old.json:1: threads" in errors and "new.json:1: pool" in errors


@pytest.mark.parametrize(
    ("distribution", "servers", "warns"),
    [
        ("ch3", "abcde", False),
        ("ch3", "bcd", True),
        ("jump", "dcba", True),
        ("modula", "abcde", True),
        ("ketama", "bcd", False),
    ],
)
def test_diff_warns_when_a_positional_pool_loses_most_keys(tmp_path, distribution, servers, warns):
    for name, hosts in ("old", "abcd"), ("new", servers):
        pool = {"distribution": distribution, "servers": list(hosts)}
        (tmp_path / name).write_text(json.dumps({"pools": {"main": pool}}))
    result = run_keyway("diff", tmp_path / "old", tmp_path / "new")
    assert result.returncode == 0 and "no changes" not in result.stdout
    assert ("warning: most keys of pool main move" in result.stdout) == warns
