"""The source folders are layers: a file includes only from its own folder and those below it."""

import re
from pathlib import Path

from support.keyway import ROOT

# Lowest first. Each name stands for the files directly in that folder.
LAYERS = [
    "common",
    "common/buffer",
    "common/protocol",
    "common/protocol/client",
    "common/protocol/server",
    "common/store",
    "routing/config",
    "routing/placement",
    "routing/core",
    "routing/copying",
    "routing/chunks",
    "routing/hot",
    "routing/routes",
    "routing",
    "routing/inspection",
    "routing/import",
    "proxy/net",
    "proxy/security",
    "proxy/journal",
    "proxy/upstream",
    "proxy/sharing",
    "proxy/insight",
    "proxy/downstream",
    "proxy/runtime",
    "proxy/stats",
    "proxy/worker",
    "proxy/control",
    "proxy/upgrade",
    "proxy/admin",
    "proxy/top",
    "proxy/cli",
    "proxy",
]
SOURCES = sorted(
    path.relative_to(ROOT)
    for top in ("common", "routing", "proxy")
    for path in (ROOT / top).rglob("*.[ch]pp")
)


def includes_of(source: Path) -> list[Path]:
    text = (ROOT / source).read_text()
    return [Path(name) for name in re.findall(r'^#include "(.+?)"', text, re.MULTILINE)]


def test_the_layers_are_the_source_folders() -> None:
    assert sorted(LAYERS) == sorted({str(source.parent) for source in SOURCES})


def test_no_include_points_upwards() -> None:
    upwards = [
        f"{source} includes {header}"
        for height, layer in enumerate(LAYERS)
        for source in SOURCES
        if str(source.parent) == layer
        for header in includes_of(source)
        if str(header.parent) not in LAYERS[: height + 1]
    ]
    assert upwards == []


def test_no_route_takes_a_lock_notes_a_missed_write_or_waits_at_the_barrier() -> None:
    """A WriteScope does these for it."""
    duties = re.compile(r"KeyLock|LockName|\blocks?\b|holds_lock|missed_write|NoteBarrier|\bnotes\b")
    found = [
        f"{source}: {word}"
        for source in SOURCES
        if str(source.parent) == "routing/routes"
        for word in duties.findall(re.sub(r'//.*|".*"', "", (ROOT / source).read_text()))
    ]
    assert found == []
    assert duties.search((ROOT / "routing/core/write_scope.hpp").read_text())
