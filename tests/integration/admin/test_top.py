"""`keyway top`, into a pipe and on a terminal."""

import contextlib
import http.server
import json
import os
import pty
import re
import select
import signal
import subprocess
import termios
import threading

import pytest

from support import network
from support.admin import HOSTILE_KEY, HOSTILE_SHOWN, Admin, with_stack
from support.fleet import pool
from support.keyway import BINARY, run_keyway
from support.outage import NO_TIMEOUT
from support.wait import PATIENCE, wait_until

LEAVE_SCREEN = b"\x1b[?25h\x1b[?1049l"


class OnTerminal:
    def __init__(self, address, rows=24, columns=80):
        self.master, self.slave = pty.openpty()
        termios.tcsetwinsize(self.slave, (rows, columns))
        self.usual_mode = self.mode()
        self.output = b""
        self.process = subprocess.Popen(
            [BINARY, "top", "--admin", address],
            stdin=self.slave,
            stdout=self.slave,
            env={**os.environ, "TERM": "xterm"},
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self.master)
        os.close(self.slave)

    def mode(self):
        return termios.tcgetattr(self.slave)

    def read_until(self, text):
        """Returns what came before the text."""

        def has_come():
            while select.select([self.master], [], [], 0)[0]:
                self.output += os.read(self.master, 65536)
            return text in self.output

        wait_until(has_come, f"{text!r} on the terminal")
        before, _, self.output = self.output.partition(text)
        return before


def test_one_frame_goes_into_a_pipe(fleet):
    servers = fleet.memcacheds(2)
    route = {"type": "hot", "to": "main", "threshold": 5}
    admin = Admin(fleet, {"pools": {"main": pool(servers, **NO_TIMEOUT)}, "route": route})
    servers[1].kill()
    admin.notice_outage()
    with admin.heating(HOSTILE_KEY):
        wait_until(lambda: HOSTILE_SHOWN in [hot["key"] for hot in admin.status()["hot_keys"]])
        result = run_keyway("top", "--admin", admin.address)
    assert result.returncode == 0
    assert re.fullmatch(r"[ -~\n]+", result.stdout)
    assert re.search(r"^reads/s [1-9]", result.stdout, re.MULTILINE)
    assert re.search(r"\ndown +main +s1 .*\nup +main +s0 ", result.stdout)
    assert HOSTILE_SHOWN in result.stdout


def test_it_shows_the_busiest_prefixes_and_clients(fleet):
    admin = Admin(fleet)
    busy, quiet = admin.keyway.text(), admin.keyway.text()
    busy.set("user:1", "value")
    busy.get_many(*["user:1"] * 600, *["user:2"] * 200)
    quiet.get_many(*["plain"] * 100)
    text = run_keyway("top", "--admin", admin.address).stdout
    assert re.search(r"PREFIX\n +\d+ +7[45].\d% +\d+ +0  user:\n.* 0.0% .* \(none\)\n", text), text
    first, second = ("%s:%d" % each.socket.getsockname() for each in (busy, quiet))
    assert re.search(rf"CLIENT\n.*\d  127.0.0.1\n.*\d    {first}\n.*\d    {second}\n", text), text


def test_an_address_that_is_no_admin_port_is_an_error(fleet):
    for address, cause in [
        (fleet.ports.address(), "cannot connect"),
        (fleet.keyway().address, "no HTTP answer"),
        ("127.0.0.1:port", "--admin: "),
    ]:
        result = run_keyway("top", "--once", "--admin", address)
        assert (result.returncode, result.stdout) == (1, "")
        assert cause in result.stderr


@contextlib.contextmanager
def answering(fleet, answer):
    """Yields the address of a server that sends `answer` for each request."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            with contextlib.suppress(ConnectionError):
                self.wfile.write(answer)

    address = fleet.ports.address()
    with http.server.HTTPServer(network.host_and_port(address), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield address
        finally:
            server.shutdown()


def top_of(fleet, answer):
    with answering(fleet, answer) as address:
        return run_keyway("top", "--admin", address)


OK = b"HTTP/1.1 200 OK\r\n"


def test_another_program_s_answer_is_not_trusted(fleet):
    assert "not keyway's status" in top_of(fleet, OK + b'\r\n{"version": 1}').stderr
    status = {**Admin(fleet).status(), "version": "\x1b[2J\x07"}
    shown = top_of(fleet, OK + b"\r\n" + json.dumps(status).encode()).stdout
    assert shown.startswith(r"keyway \x1b[2J\x07 ")


def test_an_answer_may_be_framed_by_a_proxy(fleet):
    body = json.dumps({**Admin(fleet).status(), "version": "9.9"}).encode().ljust(100_000)
    pieces = [body[:1], body[1:500], body[500:], b""]
    chunks = b"".join(b"%x\r\n%s\r\n" % (len(piece), piece) for piece in pieces)
    for framed in [
        b"Transfer-Encoding: chunked\r\n\r\n" + chunks,
        b"Content-Length: %d\r\n\r\n" % len(body) + body,
    ]:
        assert top_of(fleet, OK + framed).stdout.startswith("keyway 9.9 ")
        assert "no HTTP answer" in top_of(fleet, OK + framed[:-10]).stderr
    refusal = top_of(fleet, b"HTTP/1.1 502 Bad Gateway\r\n\r\nno \x07upstream\nmore").stderr
    assert r"HTTP status 502: no \x07upstream;" in refusal


OVERSIZED = {
    "status line": (b"HTTP/1.1 200 " + b"x" * 60_000 + b"\r\n\r\n", "too large"),
    "second status line": (
        b"HTTP/1.1 100 Continue\r\nx\nHTTP/1.1 200 " + b"x" * 60_000 + b"\r\n\r\n",
        "too large",
    ),
    "headers": (OK + b"X-Filler: x\r\n" * 10_000 + b"\r\n", "too large"),
    "nesting": (OK + b'\r\n{"routes":' + b"[" * 50_000 + b"]" * 50_000 + b"}", "not keyway's"),
}


@pytest.mark.parametrize("part", OVERSIZED)
def test_no_answer_overflows_the_stack_or_a_buffer(fleet, part):
    answer, cause = OVERSIZED[part]
    with answering(fleet, answer) as address:
        command = with_stack("512", [str(BINARY), "top", "--admin", address])
        top = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert top.returncode == 1 and cause in top.stderr


@pytest.mark.parametrize("ending", ["q", signal.SIGINT, signal.SIGTERM])
def test_the_terminal_is_restored(fleet, ending):
    with OnTerminal(Admin(fleet).address) as top:
        top.read_until(b"HOT KEY")
        assert top.mode() != top.usual_mode
        top.process.send_signal(signal.SIGTSTP)
        os.waitid(os.P_PID, top.process.pid, os.WSTOPPED)
        top.read_until(LEAVE_SCREEN)
        assert top.mode() == top.usual_mode
        top.process.send_signal(signal.SIGCONT)
        top.read_until(b"HOT KEY")
        if ending == "q":
            os.write(top.master, b"q")
        else:
            top.process.send_signal(ending)
        top.read_until(LEAVE_SCREEN)
        assert top.process.wait(PATIENCE) == 0
        assert top.mode() == top.usual_mode


def test_a_frame_fits_the_terminal_and_outlasts_a_restart(fleet, tmp_path):
    servers = [f"unix:{tmp_path}/{number}" for number in range(30)]
    admin = Admin(fleet, {"pools": {"main": {"servers": servers}}})
    with OnTerminal(admin.address, rows=12, columns=60) as top:
        top.read_until(b"\x1b[H")
        lines = re.sub(rb"\x1b\[[0-9;]*[mK]|\r", b"", top.read_until(b"\x1b[H")).split(b"\n")
        assert (len(lines), max(map(len, lines))) == (12, 60)
        assert b"and 26 more" in lines
        admin.keyway.kill()
        top.read_until(b"UNREACHABLE")
        admin.keyway.start()
        top.read_until(b"reads/s -")
