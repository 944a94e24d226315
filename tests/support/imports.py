"""Other routers' files, imported."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from support.fleet import Fleet
from support.keyway import ROOT, run_keyway
from support.memcached import Memcached
from support.process import ServerProcess

SAMPLES = ROOT / "tests" / "import"
PLACEMENT = ROOT / "tests" / "placement"
KEYS = (PLACEMENT / "keys.txt").read_text(encoding="utf-8").splitlines()


def on_real_servers(fleet: Fleet, sample: str) -> tuple[str, list[Memcached]]:
    """Starts a memcached for each of the sample's ports 113NN. Gives the text and the servers."""
    text = (SAMPLES / sample).read_text()
    servers = {port: fleet.memcached() for port in re.findall(r"113\d\d", text)}
    return re.sub(r"113\d\d", lambda port: str(servers[port[0]].port), text), [*servers.values()]


def imported(directory: Path, router: str, text: str, *flags: str) -> Any:
    source, result = directory / "original", directory / "imported.json"
    source.write_text(text)
    done = run_keyway("import", router, source, *flags)
    assert done.returncode == 0, done.stderr
    assert all(line.startswith(f"note: {source}") for line in done.stderr.splitlines())
    result.write_text(done.stdout)
    assert run_keyway("check", "--config", result).returncode == 0
    return json.loads(done.stdout)


def keys_on(server: ServerProcess, keys: Iterable[str] = KEYS) -> list[str]:
    return [item.key.decode() for item in server.text().get_many(*keys)]
