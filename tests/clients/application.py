"""A program that uses a client library, in a process of its own, one call at a time.

The programs are the `drive` files. Each reads lines of a verb and its keys: `get`, `get_many`,
`set`, `set_many` or `delete_many`. It stores `of-KEY` under KEY. It answers a line with `ok` and a
`KEY=VALUE` for each hit, or with `error` and what the library reported.
"""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

HERE = Path(__file__).parent
SPYMEMCACHED = "/usr/share/java/spymemcached.jar"
QUICK_JAVA = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]

LIBRARIES = (
    "pymemcache pylibmc_text pylibmc_binary bmemcached django_pymemcache django_pylibmc"
    " php_text php_binary php_memcache dalli rails spymemcached_text spymemcached_binary"
).split()


def compile_java(name: str, classes: Path) -> list[str]:
    """Compiles a program of this folder, and returns the command that runs it."""
    compiler = ["javac", *(f"-J{flag}" for flag in QUICK_JAVA), "-cp", SPYMEMCACHED]
    subprocess.run([*compiler, "-d", classes, HERE / f"{name}.java"], check=True)
    return ["java", *QUICK_JAVA, "-cp", f"{SPYMEMCACHED}:{classes}", name]


def _command(library: str, java: Sequence[str]) -> list[str]:
    name, _, protocol = library.partition("_")
    if name == "spymemcached":
        return [*java, protocol]
    if library == "php_memcache":
        return ["php", str(HERE / "drive_memcache.php")]
    if name == "php":
        return ["php", str(HERE / "drive.php"), protocol]
    if name in ("dalli", "rails"):
        return ["ruby", str(HERE / "drive.rb"), name]
    return [sys.executable, str(HERE / "drive.py"), library]


class Application:
    """A value that is not its key's fails the test at once. The library's errors are collected.

    `java` is the command that runs Drive.java.
    """

    def __init__(self, library: str, servers: Sequence[str], java: Sequence[str] = ()) -> None:
        self.errors: list[str] = []
        command = [*_command(library, java), *servers]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, encoding="utf-8")

    def close(self) -> None:
        with self._process:
            self._process.kill()

    def call(self, verb: str, *keys: str) -> set[str]:
        """Returns the keys that were hits."""
        assert self._process.stdin and self._process.stdout
        print(verb, *keys, file=self._process.stdin, flush=True)
        outcome, _, rest = self._process.stdout.readline().rstrip().partition(" ")
        if outcome == "error":
            self.errors.append(rest)
            return set()
        assert outcome == "ok", f"the program ended or printed something else: {outcome} {rest}"
        hits = dict(word.split("=", 1) for word in rest.split())
        for key, value in hits.items():
            assert key in keys and value == f"of-{key}", f"{verb} gave {value} for {key}"
        return set(hits)

    def get_each(self, keys: Sequence[str]) -> set[str]:
        return {hit for key in keys for hit in self.call("get", key)}
