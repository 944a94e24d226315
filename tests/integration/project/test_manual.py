"""The commands of the README and of "Getting started" print what the pages say. Links resolve."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys

import pytest

from support import network
from support.keyway import BINARY, ROOT
from support.tables import PATIENT
from support.text_client import TextClient
from support.wait import PATIENCE, wait_until

README = ROOT / "README.md"
PAGES = [README, ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_, *TASKS = (ROOT / "docs" / "getting-started.md").read_text().split("\n## ")


def steps(text):
    """Each block of commands, with the block of output that follows it, if one does."""
    blocks = [*FENCED.findall(text), ("", "")]
    return [
        (commands, output if following == "text" else "")
        for (language, commands), (following, output) in zip(blocks, blocks[1:])
        if language == "sh"
    ]


def answers(port):
    with contextlib.suppress(ConnectionError), TextClient(f"{network.LOOPBACK}:{port}") as client:
        return client.command("version")


class Shell:
    """One bash that blocks are pasted into. A command that fails ends it."""

    def __init__(self, directory):
        (directory / "bin").mkdir()
        (directory / "bin" / "keyway").symlink_to(BINARY)
        self.output, self.errors = directory / "stdout", directory / "stderr"
        path = f"{directory / 'bin'}:{os.environ['PATH']}"
        with self.output.open("ab") as output, self.errors.open("ab") as errors:
            self.process = subprocess.Popen(
                ["bash", "-e", "-o", "pipefail"],
                cwd=directory,
                env={**os.environ, "PATH": path, "no_proxy": "*"},
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=errors,
                start_new_session=True,
            )

    def paste(self, commands):
        """Returns their output, once the servers that they start answer."""
        self.output.write_text("")
        self.process.stdin.write(f"{commands}echo PASTED\n".encode())
        self.process.stdin.flush()

        def is_done():
            assert self.process.poll() is None, f"this failed:\n{commands}"
            return self.output.read_text().endswith("PASTED\n")

        wait_until(is_done, commands)
        for port in re.findall(r"-p (\d+) &", commands):
            wait_until(lambda: answers(port), f"port {port}")
        return self.output.read_text().removesuffix("PASTED\n")

    def close(self):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()
        print(self.errors.read_text())


@pytest.fixture
def shell(tmp_path):
    with contextlib.closing(Shell(tmp_path)) as started:
        yield started


@pytest.mark.parametrize("task", TASKS, ids=lambda task: task.partition("\n")[0])
def test_getting_started(fleet, shell, task):
    """Only the ports are changed, and the timeouts, for a loaded machine."""
    ports = {port: str(fleet.ports.take()) for port in set(re.findall(r"\b11\d{3}\b", task))}
    task = re.sub(r"\b11\d{3}\b", lambda found: ports[found[0]], task)
    task = task.replace('"servers":', json.dumps(PATIENT).strip("{}") + ', "servers":')
    assert any(output for _, output in steps(task))
    for commands, output in steps(task):
        assert shell.paste(commands) == output, commands
    assert not any(map(answers, ports.values())), "the page leaves a server running"
    assert "runtime error" not in shell.errors.read_text()


def test_the_readmes_set_and_get_and_its_client(fleet, shell):
    text = README.read_text().replace("11211", str(fleet.keyway().port))
    [(commands, output)] = [step for step in steps(text) if step[1]]
    assert shell.paste(commands) == output
    [program] = [code for language, code in FENCED.findall(text) if language == "python"]
    subprocess.run([sys.executable, "-c", program], check=True, timeout=PATIENCE)


def prose(page):
    return FENCED.sub("", page.read_text())


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def test_every_relative_link_and_anchor_resolves():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"\]\((?!\w+:)(.*?)\)", prose(page))
    ]
    assert len(links) > len(PAGES)
    assert [f"{page.name}: {link}" for page, link in links if not resolves(page, link)] == []


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\((?:docs/)?([\w-]+\.md)", README.read_text()))
    assert {page.name for page in PAGES[1:]} - linked == set()
