"""A real twemproxy."""

import shutil

from support.fleet import Fleet
from support.network import LOOPBACK
from support.process import ServerProcess


def start_twemproxy(fleet: Fleet, yaml: str, address: str) -> ServerProcess:
    """`address` is that of one of the file's pools."""
    log_path = fleet.log_path("twemproxy")
    config_path = log_path.with_suffix(".yml")
    config_path.write_text(yaml)
    command = [shutil.which("nutcracker") or "/usr/sbin/nutcracker", "-c", str(config_path)]
    command += ["-o", str(log_path), "-p", str(log_path.with_suffix(".pid"))]
    command += ["-a", LOOPBACK, "-s", str(fleet.ports.take())]
    return fleet.start(ServerProcess(command, address, log_path))
