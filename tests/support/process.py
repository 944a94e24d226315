"""A child process that serves memcached clients."""

import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from support import network
from support.binary_client import BinaryClient
from support.stream import Stream
from support.text_client import TextClient
from support.wait import PATIENCE, wait_until

Client = TypeVar("Client", bound=Stream)


class ServerProcess:
    """Its output goes to `log_path`, across restarts. Clients made here are closed with it."""

    _QUESTION = b"version"

    def __init__(
        self,
        command: Sequence[str],
        address: str,
        log_path: Path,
        env: Mapping[str, str] | None = None,
    ) -> None:
        self.command = list(command)
        self.address = address
        self.log_path = log_path
        self._env = {**os.environ, **(env or {})}
        self._process: subprocess.Popen[bytes] | None = None
        self._clients: list[Stream] = []

    @property
    def port(self) -> int:
        return network.host_and_port(self.address)[1]

    @property
    def process(self) -> subprocess.Popen[bytes]:
        assert self._process, f"{self.command[0]} was stopped"
        return self._process

    @property
    def pid(self) -> int:
        return self.process.pid

    @property
    def log(self) -> str:
        return self.log_path.read_text(errors="backslashreplace")

    def start(self) -> None:
        """Returns once the process answers on its address."""
        assert not self._process, f"{self.command[0]} is already running"
        with self.log_path.open("ab") as log:
            self._process = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self._env
            )
        wait_until(self._answers, f"{self.command[0]} to answer on {self.address}")

    def pause(self) -> None:
        """Stalls the process: its sockets stay open and keep what is sent to them."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def resume(self) -> None:
        self.process.send_signal(signal.SIGCONT)

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def terminate(self) -> int:
        """Sends SIGTERM and returns the exit status."""
        try:
            # In this order: SIGCONT cancels the stop that LeakSanitizer waits for at exit.
            self.resume()
            self.process.terminate()
            return self.process.wait(PATIENCE)
        finally:
            self.kill()

    def restart(self) -> None:
        """Kills the process if it runs, and starts it on the same address."""
        self.kill()
        self.start()

    def close(self) -> None:
        self.kill()
        self._close_clients()

    def text(self, timeout: float = PATIENCE) -> TextClient:
        return self._own(TextClient(self.address, timeout))

    def binary(self, timeout: float = PATIENCE) -> BinaryClient:
        return self._own(BinaryClient(self.address, timeout))

    def stats(self, group: str = "") -> dict[str, str]:
        with TextClient(self.address) as client:
            return client.stats(group)

    def stat(self, name: str) -> int:
        return int(self.stats()[name])

    def wait_for_log(self, text: str, count: int = 1) -> None:
        wait_until(lambda: self.log.count(text) >= count, f"{text!r} in the log")

    def resident_bytes(self) -> int:
        pages = int(Path(f"/proc/{self.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE")

    def _own(self, client: Client) -> Client:
        self._clients.append(client)
        return client

    def _close_clients(self) -> None:
        while self._clients:
            self._clients.pop().close()

    def _answers(self) -> bool:
        status = self.process.poll()
        assert status is None, f"{self.command[0]} exited with {status}:\n{self.log}"
        try:
            connection = network.connect(self.address)
        except (ConnectionRefusedError, FileNotFoundError):
            return False
        # Any reaction shows that it serves: a listener with TLS or a password refuses the command.
        with connection:
            try:
                connection.sendall(self._QUESTION.ljust(24) + b"\r\n")  # A binary header's length.
                connection.recv(100)
            except ConnectionError:
                pass
        return True
