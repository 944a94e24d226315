"""deploy/demo shows what it says, and leaves nothing behind."""

import contextlib
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from support.keyway import BINARY, ROOT
from support.stream import Stream
from support.text_client import TextClient
from support.wait import PATIENCE, wait_until

DEMO = ROOT / "deploy" / "demo"


def is_running(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


@contextlib.contextmanager
def running_demo(directory, *arguments):
    """Gives the process and the addresses that it prints. The test must end it."""
    env = {**os.environ, "KEYWAY_BINARY": str(BINARY), "TMPDIR": str(directory)}
    with subprocess.Popen(
        [DEMO, *arguments], cwd=directory, env=env, stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            printed = ""
            while "Ctrl-C" not in printed:
                line = demo.stdout.readline()
                assert line, f"the demo ended early:\n{printed}"
                printed += line
            children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
            assert len(children) == 4
            yield demo, re.findall(r"127\.0\.0\.1:\d+", printed)
            demo.wait(PATIENCE)
        finally:
            demo.kill()
    wait_until(lambda: not any(map(is_running, children)), "the demo's processes to end")
    assert not list(directory.iterdir())


def test_replicates_and_serves_hot_keys(tmp_path):
    with running_demo(tmp_path) as (demo, (page, keyway, *servers)):
        assert len(servers) == 3
        for address in servers:
            with TextClient(address) as server:
                wait_until(lambda: server.get("product:1"), "the key to reach each replica")
        with TextClient(keyway) as client:
            wait_until(lambda: int(client.stats()["hot_hits"]), "a hit in the hot tier")
        with Stream(page) as browser:
            browser.send(f"GET / HTTP/1.1\r\nHost: {page}\r\n\r\n")
            assert browser.read_line() == b"HTTP/1.1 200 OK"
        demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0


def test_ends_by_itself(tmp_path):
    with running_demo(tmp_path, "--seconds", "2") as (demo, _):
        assert demo.wait(PATIENCE) == 0


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_cleans_up_on_a_signal(tmp_path, number):
    with running_demo(tmp_path) as (demo, _):
        demo.send_signal(number)
