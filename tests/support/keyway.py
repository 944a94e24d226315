"""The program under test: $KEYWAY_BINARY, or build/keyway."""

import json
import os
import re
import signal
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from support.process import ServerProcess
from support.wait import PATIENCE

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("KEYWAY_BINARY", ROOT / "build" / "keyway")).resolve()

Config = Mapping[str, Any]

_SANITIZER_REPORT = re.compile(r"(Address|Leak|Thread|UndefinedBehavior)Sanitizer|runtime error: ")


def run_keyway(
    *arguments: str | Path, stdin: str = "", env: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    """Runs a command that ends by itself, such as `check`."""
    result = subprocess.run(
        [BINARY, *arguments],
        input=stdin,
        env={**os.environ, **(env or {})},
        capture_output=True,
        text=True,
        errors="backslashreplace",
        timeout=PATIENCE,
    )
    assert not _SANITIZER_REPORT.search(result.stderr), result.stderr
    return result


class Keyway(ServerProcess):
    """A serving keyway. With a `config`, it is started with `--config`."""

    # `version` would have it connect to its servers.
    _QUESTION = b"mn"

    def __init__(
        self,
        address: str,
        log_path: Path,
        flags: Sequence[str] = (),
        config: Config | None = None,
        env: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__([str(BINARY), *flags], address, log_path, env)
        self.config_path = log_path.with_suffix(".json")
        if config is not None:
            self.write_config(config)
            self.command += ["--config", str(self.config_path)]

    def write_config(self, config: Config | str) -> None:
        """Replaces the file by a rename. A mapping without `listen` gets this address."""
        if not isinstance(config, str):
            config = json.dumps({"listen": [self.address], **config}, indent=2)
        draft = self.config_path.with_suffix(".draft")
        draft.write_text(config)
        draft.replace(self.config_path)

    def hang_up(self) -> None:
        self.process.send_signal(signal.SIGHUP)

    def close(self) -> None:
        """Unless the test has stopped it, it must still run, and exit with 0 on SIGTERM."""
        early, status = None, 0
        try:
            if self._process:
                early = self._process.poll()
                status = self.terminate()
        finally:
            super().close()
        assert not _SANITIZER_REPORT.search(self.log), f"a sanitizer reported:\n{self.log}"
        assert early is None, f"keyway had exited by itself, with {early}:\n{self.log}"
        assert status == 0, f"keyway exited with {status} on SIGTERM:\n{self.log}"
