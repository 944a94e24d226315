"""A real memcached."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from support import network
from support.certificates import Certificate
from support.process import ServerProcess


def listen_flags(address: str) -> list[str]:
    """The flags that make memcached, or keyway, listen on `address`."""
    if address.startswith("unix:"):
        return ["-s", address.removeprefix("unix:")]
    host, port = network.host_and_port(address)
    return ["-l", host, "-p", str(port)]


def tls_flags(certificate: Certificate, *options: str) -> list[str]:
    settings = [f"ssl_chain_cert={certificate.cert}", f"ssl_key={certificate.key}", *options]
    return ["-Z", "-o", ",".join(settings)]


class Memcached(ServerProcess):
    """One worker and 64 MiB, unless `flags` say otherwise."""

    def __init__(
        self,
        address: str,
        log_path: Path,
        flags: Sequence[str] = (),
        env: Mapping[str, str] | None = None,
        program: str = "memcached",
    ) -> None:
        user = ["-u", "root"] if os.geteuid() == 0 else []
        command = [program, *user, *listen_flags(address), "-U", "0", "-t", "1", *flags]
        super().__init__(command, address, log_path, env)
