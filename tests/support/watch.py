"""A running `keyway watch`."""

import json
import os
import select
import subprocess
from typing import IO, Any, Self

from support.keyway import BINARY
from support.wait import PATIENCE


class Watch:
    """It is watching once it has been made. Its output is read only on demand."""

    def __init__(self, *flags: str) -> None:
        pipe = subprocess.PIPE
        self.process = subprocess.Popen([BINARY, "watch", *flags], stdout=pipe, stderr=pipe)
        self._unread: dict[int, bytes] = {}
        try:
            announcement = self.complaint()
            assert announcement.startswith("watching "), announcement
        except AssertionError:
            self.__exit__()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.communicate()

    def line(self) -> str:
        return self._line_of(self.process.stdout)

    def complaint(self) -> str:
        return self._line_of(self.process.stderr)

    def objects(self, count: int) -> list[Any]:
        return [json.loads(self.line()) for _ in range(count)]

    def _line_of(self, pipe: IO[bytes] | None) -> str:
        assert pipe
        unread = self._unread.get(pipe.fileno(), b"")
        while b"\n" not in unread:
            assert select.select([pipe], [], [], PATIENCE)[0], "keyway watch printed nothing"
            more = os.read(pipe.fileno(), 4096)
            assert more, f"keyway watch has ended, after {unread!r}"
            unread += more
        line, _, self._unread[pipe.fileno()] = unread.partition(b"\n")
        return line.decode("ascii")
