"""Shows keyway replicating to three memcached servers, with the hot tier and some traffic."""

import argparse
import contextlib
import itertools
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import IO

HOST = "127.0.0.1"
ZONES = ("east", "west", "north")
PATIENCE_S = 20
READS_A_BATCH = 50
BATCH_PAUSE_S = 0.025
KEYS = [b"product:%d" % rank for rank in range(1, 5001)]
# Zipf's law: a few keys are hot, and most are not.
POPULARITY = list(itertools.accumulate(rank**-1.2 for rank in range(1, len(KEYS) + 1)))


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        ports = [each.getsockname()[1] for each in sockets]
    return ports


@contextlib.contextmanager
def serving(command: list[str], port: int, stdin: IO[str] | None = None) -> Iterator[int]:
    """Gives the process's id once it listens. The kernel ends it if the demo is killed."""
    with subprocess.Popen(
        ["setpriv", "--pdeathsig", "KILL", *command],
        stdin=stdin or subprocess.DEVNULL,
        start_new_session=True,
    ) as process:
        try:
            deadline = time.monotonic() + PATIENCE_S
            while not accepts(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    sys.exit(f"demo: {command[0]} did not start")
                time.sleep(0.01)
            yield process.pid
        finally:
            process.kill()


def accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def configuration(port: int, admin: int, servers: list[int]) -> dict[str, object]:
    return {
        "listen": f"{HOST}:{port}",
        "admin": f"{HOST}:{admin}",
        "pools": {zone: {"servers": [f"{HOST}:{each}"]} for zone, each in zip(ZONES, servers)},
        "route": {"type": "hot", "to": {"type": "replicate", "to": ZONES}},
    }


def send_traffic(port: int, seconds: float) -> None:
    """Reads as an application does, storing each key that it misses. Failures are shrugged off."""
    deadline = time.monotonic() + seconds
    with socket.create_connection((HOST, port), PATIENCE_S) as client:
        replies = client.makefile("rb")

        def exchange(commands: list[bytes]) -> list[bytes]:
            client.sendall(b"".join(commands) + b"mn\r\n")
            lines = []
            while (line := replies.readline()) != b"MN\r\n":
                if not line:
                    raise ConnectionError("keyway closed the connection")
                lines.append(line)
            return lines

        while time.monotonic() < deadline:
            keys = random.choices(KEYS, cum_weights=POPULARITY, k=READS_A_BATCH)
            lines = exchange([b"mg %s v k\r\n" % key for key in keys])
            missed = {line.split()[1][1:] for line in lines if line.startswith(b"EN k")}
            exchange([b"ms %s 100 T60\r\n%s\r\n" % (key, b"x" * 100) for key in missed])
            time.sleep(BATCH_PAUSE_S)


def show(program: str, seconds: float) -> None:
    port, admin, *servers = free_ports(2 + len(ZONES))
    # As root, memcached insists on -u. Another user would cancel the kernel's parent-death signal.
    memcached = ["memcached", "-l", HOST, "-U", "0", "-t", "1", "-u", "root", "-p"]
    with contextlib.ExitStack() as stack:
        pids = [stack.enter_context(serving([*memcached, str(each)], each)) for each in servers]
        # It has no name, so not even SIGKILL leaves it behind.
        config = stack.enter_context(tempfile.TemporaryFile("w+"))
        json.dump(configuration(port, admin, servers), config)
        config.flush()
        stack.enter_context(serving([program, "--config", "/dev/stdin"], port, config))

        print(f"\nStatus page  http://{HOST}:{admin}/\nClients      {HOST}:{port}")
        for zone, server, pid in zip(ZONES, servers, pids):
            print(f"Pool {zone:7} {HOST}:{server}, memcached process {pid}")
        print(f"\nStall a server with `kill -STOP {pids[0]}`; `kill -CONT {pids[0]}` resumes it.")
        print(f"The demo ends after {seconds:g} seconds, or on Ctrl-C.", flush=True)
        send_traffic(port, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(prog="deploy/demo", description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="how long it runs (600)")
    seconds = parser.parse_args().seconds
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(0))
    try:
        show(os.environ["KEYWAY_BINARY"], seconds)
    except OSError as error:
        sys.exit(f"demo: {error}")


if __name__ == "__main__":
    main()
