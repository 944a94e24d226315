"""A real DNS server on loopback, which knows the domain `test` and asks nobody else."""

import getpass
import socket
import subprocess
from collections.abc import Iterable, Mapping
from typing import Any

from support import network
from support.fleet import Fleet
from support.wait import wait_until


class Dnsmasq:
    def __init__(self, fleet: Fleet) -> None:
        self.address = fleet.ports.address()
        self._log_path = fleet.log_path("dnsmasq")
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """For a configuration."""
        return {"dns": {"servers": [self.address]}}

    def publish(
        self,
        hosts: Iterable[tuple[str, str]] = (),
        services: Mapping[str, Iterable[str]] | None = None,
    ) -> None:
        """Replaces all records: names with an IP address each, and SRV names with `host:port`s."""
        self.close()
        host, port = network.host_and_port(self.address)
        command = ["/usr/sbin/dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv"]
        command += ["--no-hosts", "--local=/test/", "--bind-interfaces", f"--port={port}"]
        command += [f"--listen-address={host}", f"--user={getpass.getuser()}"]
        command += [f"--host-record={name},{ip}" for name, ip in hosts]
        for name, targets in (services or {}).items():
            command += [f"--srv-host={name},{each.replace(':', ',')}" for each in targets]
        with self._log_path.open("ab") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(self._listens, "dnsmasq to listen")

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    def _listens(self) -> bool:
        assert self._process and self._process.poll() is None, self._log_path.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(network.host_and_port(self.address)) == 0
