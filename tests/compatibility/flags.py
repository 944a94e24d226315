"""Command lines that use every flag, and what can be seen of their effect.

In a line, {port} is where keyway must serve, {other} is another free port, and {user} is the user
who runs the tests.
"""

import getpass
import os
import re
import signal
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path

from compatibility import workspace
from support import network
from support.fleet import Fleet
from support.keyway import BINARY, Keyway, run_keyway
from support.text_client import TextClient
from support.wait import PATIENCE, wait_until
from support.watch import Watch

# What follows each flag that needs more. None is the default, so that its effect shows.
VALUES = {
    "--admin": "127.0.0.1:{other}",
    "--auth-file": "users",
    "--client": "127.0.0.1",
    "--config": "config/overflow-flush.json",
    "--conn-limit": "77",
    "--enable-ssl": "-o ssl_chain_cert=keyway.pem,ssl_key=keyway.key -l notls:127.0.0.1",
    "--extended": "idle_timeout=77",
    "--listen": "127.0.0.1:{port} -p {other}",
    "--listener": "unix:second.sock",
    "--log-format": "json",
    "--log-level": "error",
    "--max-item-size": "2k",
    "--memory-file": "store",
    "--memory-limit": "8",
    "--op": "delete",
    "--pidfile": "keyway.pid",
    "--port": "{port}",
    "--prefix": "k",
    "--route-prefix": "/west/b/",
    "--server": "unix:absent.sock",
    "--slower-than": "0",
    "--threads": "5",
    "--unix-mask": "660 -s keyway.sock",
    "--unix-socket": "keyway.sock",
    "--user": "{user}",
    "-D": "/",
}
LISTENING_FLAGS = ("--listen", "--port", "--unix-mask", "--unix-socket")
# memcached's flags that keyway starts with, although --help does not list them.
UNLISTED = (
    "-A,--enable-shutdown; -B,--protocol auto; -C,--disable-cas; -L,--enable-largepages; "
    "-N,--napi-ids,--napi_ids 1; -R,--max-reqs-per-event 20; -U,--udp-port 0; "
    "-b,--listen-backlog 1024; -f,--slab-growth-factor 1.25; "
    "-k,--lock-memory; -n,--slab-min-size 48; -r,--enable-coredumps"
)
# What a subcommand needs besides the flag that is being tried.
ARGUMENTS = {
    "check": ["--config config/overflow-flush.json"],
    "diff": ["config/overflow-flush.json config/overflow-serve.json"],
    "import": ["mcrouter import/mcrouter.json", "twemproxy import/twemproxy.yml"],
    "locate": ["--config config/overflow-serve.json key"],
    "top": ["--admin 127.0.0.1:{other}"],
    "watch": ["--admin 127.0.0.1:{other}"],
}
PLAIN = "-p {port}"


def command_lines() -> Iterator[str]:
    """One for each spelling of each flag of this build."""
    for spellings, value in _listed(""):
        base = "" if spellings[-1] in LISTENING_FLAGS else PLAIN
        yield from (_joined(flag, value, base) for flag in spellings)
    for entry in UNLISTED.split("; "):
        names, _, value = entry.partition(" ")
        yield from (_joined(flag, value, PLAIN) for flag in names.split(","))
    subcommands = run_keyway("--help").stdout.partition("Subcommands:")[2]
    for command in re.findall(r"^  (\w+)", subcommands, re.MULTILINE):
        forms = ARGUMENTS.get(command, [""])
        yield from (_joined(command, form) for form in forms)
        for spellings, value in _listed(command):
            if spellings[-1] not in forms[0].split():
                yield from (_joined(command, flag, value, forms[0]) for flag in spellings)


def effects(fleet: Fleet, line: str) -> set[str]:
    """Runs the line, which must succeed."""
    port, other = fleet.ports.take(), fleet.ports.take()
    arguments = line.format(port=port, other=other, user=getpass.getuser()).split()
    address = "unix:keyway.sock" if "keyway.sock" in arguments else f"{network.LOOPBACK}:{port}"
    if "ssl_chain_cert" in line:
        workspace.make_certificates()
    if arguments[0] in ("top", "watch"):
        fleet.keyway("--admin", f"{network.LOOPBACK}:{other}")
    if arguments[0] == "watch" and not {"-h", "--help"} & set(arguments):
        with Watch(*arguments[1:]):
            return {"watches"}
    if arguments[0] in ("-d", "--daemon"):
        return _as_daemon(fleet, arguments, address)
    if arguments[0].startswith("-") and arguments[0] not in ("-h", "--help", "-V", "--version"):
        keyway = fleet.keyway(*arguments, address=address)
        return {*_of_serving(keyway, port), *_of_process(keyway, other)}
    result = run_keyway(*arguments)
    assert result.returncode == 0 and result.stdout, result.stderr
    return set(_of_output(result.stdout))


def _joined(*parts: str) -> str:
    return " ".join(filter(None, parts))


def _listed(command: str) -> Iterator[tuple[list[str], str]]:
    text = run_keyway(*command.split(), "--help").stdout
    for names, takes_value in re.findall(r"^  (-\S+)( \S)?", text, re.MULTILINE):
        spellings = names.split(",")
        assert not takes_value or spellings[-1] in VALUES, f"add {names} to VALUES in {__file__}"
        yield spellings, VALUES.get(spellings[-1], "")


def _of_output(text: str) -> Iterator[str]:
    yield from (f"prints {line}" for line in text.splitlines() if "\t" in line)
    marks = {"usage": r"^Usage: ", "its version": r"^keyway \d", "a path": r"^ +server \S+ at "}
    yield from (f"prints {name}" for name, mark in marks.items() if re.search(mark, text, re.M))


def _of_serving(keyway: Keyway, port: int) -> Iterator[str]:
    answer = keyway.text().command("version")
    if not answer.startswith(b"VERSION"):
        yield f"answers {answer.decode()}"
        return
    for name, value in keyway.stats("settings").items():
        yield f"stats settings: {name} {'{port}' if value == str(port) else value}"
    for name, value in keyway.stats("servers").items():
        if name.endswith(":address"):
            yield f"stats servers: {name} {value}"


def _of_process(keyway: Keyway, other_port: int) -> Iterator[str]:
    """Stops it, since only then is its log complete."""
    with socket.socket() as probe:
        if probe.connect_ex((network.LOOPBACK, other_port)) == 0:
            yield "listens on {other}"
    if Path("keyway.sock").exists():
        yield f"keyway.sock has mode {Path('keyway.sock').stat().st_mode & 0o777:o}"
    if Path("keyway.pid").exists() and int(Path("keyway.pid").read_text()) == keyway.pid:
        yield "keyway.pid holds its process id"
    keyway.close()
    if not keyway.log:
        yield "logs nothing"
    if keyway.log.startswith("{"):
        yield "logs JSON"


def _as_daemon(fleet: Fleet, arguments: list[str], address: str) -> set[str]:
    with fleet.log_path("daemon").open("wb") as log:
        subprocess.run([BINARY, *arguments], stdout=log, stderr=log, timeout=PATIENCE, check=True)
    with TextClient(address) as client:
        os.kill(int(client.stats()["pid"]), signal.SIGTERM)

    def has_stopped() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(network.host_and_port(address)) != 0

    wait_until(has_stopped, "the daemon to stop")
    return {"serves after the command has returned"}
