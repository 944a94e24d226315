"""The command line: `check`, memcached's flags, the daemon and the log."""

import json
import os
import pwd
import re
import signal
import stat
import subprocess
import tempfile
from pathlib import Path

import pytest

from support.keyway import BINARY, ROOT, run_keyway
from support.outage import contents
from support.text_client import TextClient
from support.wait import PATIENCE, wait_until


@pytest.fixture
def open_directory():
    """One that an unprivileged user can write to."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o777)
        yield Path(name)


def test_version():
    for flag in ("--version", "-V"):
        result = run_keyway(flag)
        assert result.returncode == 0
        assert re.fullmatch(r"keyway \d+\.\d+\.\d+\n", result.stdout)


def test_the_manual_has_every_flag_of_the_help():
    flags = set(re.findall(r"--[a-z-]+", run_keyway("--help").stdout))
    assert {"--config", "--server", "--memory-limit"} <= flags
    manual = (ROOT / "docs" / "configuration.md").read_text()
    assert flags <= set(re.findall(r"--[a-z-]+", manual))


@pytest.mark.parametrize(
    "arguments, status, message",
    [
        ("--confg x", 2, 'unknown flag "--confg"; did you mean "--config"?'),
        ("chekc", 2, 'did you mean "check"?'),
        ("check", 2, "--config is required"),
        ("-m 1 check --config x", 2, "flags go after the subcommand"),
        ("--log-level loud", 2, "debug,info,warning,error"),
        ("--config /nonexistent/a.json", 1, "/nonexistent/a.json: cannot be read: No such file"),
        ("check --config /", 1, "Is a directory"),
        ("check --config /dev/zero", 1, "larger than the limit"),
        ("-m lots", 1, "-m: must be a whole number"),
        ("--server a:b", 1, "--server: \"a:b\" is not an address"),
        ("-U 11211", 1, "only -U 0"),
    ],
)
def test_mistakes(fleet, arguments, status, message):
    # Were a mistake accepted, keyway would serve: never on the default port.
    port = [] if "check" in arguments else ["-p", str(fleet.ports.take())]
    result = run_keyway(*arguments.split(), *port)
    assert (result.returncode, result.stdout) == (status, "")
    assert message in result.stderr


def test_check_lists_every_problem(tmp_path):
    path = tmp_path / "keyway.json"
    path.write_text('{\n"thread": 2,\n"route": "${WHERE}"\n}')
    result = run_keyway("check", "--config", path, env={"WHERE": "locale"})
    assert result.returncode == 1
    assert result.stderr.splitlines() == [
        f'error: {path}:2: thread: unknown key "thread"; did you mean "threads"?',
        f'error: {path}:3: route: unknown pool or route "locale"; did you mean "local"?',
    ]


def test_check_passes_a_windows_file_with_a_warning(tmp_path):
    path = tmp_path / "keyway.json"
    text = '{"route": "local",\r\n"pools": {"idle": {"servers": ["cache.invalid"]}}}'
    path.write_bytes(text.encode("utf-16"))
    result = run_keyway("check", "--config", path)
    assert result.returncode == 0
    assert result.stdout == f"{path}: ok (listeners: 1, pools: 1, servers: 1)\n"
    assert result.stderr.startswith(f"warning: {path}:2: pools.idle: ")


def test_the_manual_s_example_passes_check(tmp_path):
    manual = (ROOT / "docs" / "configuration.md").read_text()
    path = tmp_path / "keyway.json"
    path.write_text(manual.split("```jsonc")[1].split("```")[0])
    result = run_keyway("check", "--config", path)
    assert (result.returncode, result.stderr) == (0, "")


def test_json_log_lines_keep_odd_bytes_as_text(fleet):
    port = str(fleet.ports.take())
    result = run_keyway("--log-format", "JSON", "-p", port, "-k", "-m", '"\n\\é')
    warning, error = map(json.loads, result.stderr.splitlines())
    assert (warning["level"], error["level"]) == ("warning", "error")
    assert error["message"].endswith(r'not ""\x0a\x5c\xc3\xa9"')
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", error["time"])


def test_log_level_hides_lesser_messages(fleet):
    result = run_keyway("--log-level", "error", "-p", str(fleet.ports.take()), "-k", "-t", "0")
    assert [line.split()[1:3] for line in result.stderr.splitlines()] == [["error:", "-t:"]]


def test_server_flags_make_one_pool(fleet):
    servers = fleet.memcacheds(2)
    client = fleet.keyway("--server", servers[0].address, "--server", servers[1].address).text()
    keys = [f"key{number}" for number in range(60)]
    for key in keys:
        assert client.set(key, "value") == b"STORED"
    counts = [len(contents(server, keys)) for server in servers]
    assert sum(counts) == 60 and min(counts) > 0


def test_memcached_flags(fleet):
    flags = "-m 1 --memory-limit=8 -I2k -t 2 -c 50 -vv -U 0 -F -f 1.1 -o modern"
    keyway = fleet.keyway(*flags.split())
    client = keyway.text()
    assert (keyway.stat("limit_maxbytes"), keyway.stat("threads")) == (8 << 20, 2)
    assert client.set("key", "x" * 1500) == b"STORED"
    assert client.set("key", "x" * 3000) == b"SERVER_ERROR object too large for cache"
    assert client.command("flush_all") == b"CLIENT_ERROR flush_all not allowed"
    assert re.findall(r"(-o \w+|(?<=flag )-\w).* is ignored", keyway.log) == ["-f", "-o modern"]


def test_listen_takes_several_addresses(fleet):
    first, second = fleet.ports.address(), fleet.ports.address()
    keyway = fleet.keyway("-l", f"{first},{second}", address=first)
    assert keyway.text().set("key", "value") == b"STORED"
    with TextClient(second) as client:
        assert client.get("key") == b"value"


def test_unix_socket_belongs_to_the_user(fleet, open_directory):
    path = open_directory / "keyway.sock"
    keyway = fleet.keyway("-s", str(path), "-a", "0660", "-u", "nobody", address=f"unix:{path}")
    expected = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else os.geteuid()
    assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_uid) == (0o660, expected)
    status = Path(f"/proc/{keyway.pid}/status").read_text()
    assert re.findall(r"^Uid:(.*)", status, re.MULTILINE)[0].split() == [str(expected)] * 4


def test_unix_socket_has_the_group_of_a_set_group_id_directory(fleet, open_directory):
    group = 33 if os.geteuid() == 0 else os.getegid()
    os.chown(open_directory, -1, group)
    open_directory.chmod(0o2777)
    path = open_directory / "keyway.sock"
    fleet.keyway("-s", str(path), "-a", "0660", "-u", "nobody", address=f"unix:{path}")
    assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_gid) == (0o660, group)


@pytest.mark.parametrize("redirection", ["", "<&- >&- 2>&-"])
def test_debian_s_default_flags_start_a_daemon(fleet, open_directory, redirection):
    port, pid_file = fleet.ports.take(), open_directory / "memcached.pid"
    flags = f"-d -m 64 -p {port} -u memcache -l 127.0.0.1 -P {pid_file}".split()
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", BINARY, *flags]
    result = subprocess.run(command, capture_output=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stderr
    pid = int(pid_file.read_text())
    try:
        assert os.getsid(pid) == pid
        with TextClient(f"127.0.0.1:{port}") as client:
            assert client.stats()["pid"] == str(pid)
    finally:
        os.kill(pid, signal.SIGTERM)
    wait_until(lambda: not pid_file.exists(), "the pid file to go")


def test_a_daemon_that_cannot_start_fails_with_its_error(fleet, tmp_path):
    taken, pid_file = fleet.memcached(), tmp_path / "keyway.pid"
    result = run_keyway("-d", "-p", str(taken.port), "-P", pid_file)
    assert result.returncode == 1
    assert "already in use" in result.stderr
    assert not pid_file.exists()
