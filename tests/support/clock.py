"""A wall clock that only one process sees, by libfaketime. The machine's is never changed."""

import os
from pathlib import Path


class WallClock:
    """Give `env` to the process. Its monotonic clocks stay true."""

    def __init__(self, directory: Path, offset_s: int = 0) -> None:
        self._path = directory / "clock"
        self.offset_s = 0
        self.step(offset_s)
        (library,) = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
        self.env = {
            "LD_PRELOAD": str(library),
            "FAKETIME_TIMESTAMP_FILE": str(self._path),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "NO_FAKE_STAT": "1",
            # Else the sanitizer's allocator reads the clock, and libfaketime allocates for that.
            "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "")
            + ":verify_asan_link_order=0:allocator_release_to_os_interval_ms=-1",
        }

    def step(self, seconds: int) -> None:
        self.offset_s += seconds
        draft = self._path.with_suffix(".draft")
        draft.write_text(f"{self.offset_s:+d}\n")
        draft.replace(self._path)
