"""This build offers all that each recorded release did. It may offer more."""

import base64
import gzip
import json
import shutil
from pathlib import Path

import pytest

from compatibility import flags, journal, names, stored, workspace
from support.outage import FAILED, read
from support.wait import wait_until

RELEASES = sorted(path.parent for path in Path(__file__).resolve().parent.glob("*/flags.json"))
assert RELEASES, "no release is recorded"

# What a release reported because it lacked a feature, and what is true now.
GAINED = {("b068578", "stats settings: dump_enabled no"): "stats settings: dump_enabled yes"}

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def each_release_with(name):
    """The first release stored nothing but its journal."""
    releases = [release for release in RELEASES if (release / name).exists()]
    assert releases, f"no release has {name}"
    return pytest.mark.parametrize("release", releases, ids=lambda release: release.name)


@pytest.fixture
def fleet(release, tmp_path):
    with workspace.workspace(release, tmp_path) as started:
        yield started


@pytest.mark.parametrize(
    "release, line, effects",
    [
        pytest.param(release, line, effects, id=f"{release.name} {line}")
        for release in RELEASES
        for line, effects in json.loads((release / "flags.json").read_text()).items()
    ],
)
def test_a_command_line_works_as_it_did(fleet, release, line, effects):
    expected = {GAINED.get((release.name, each), each) for each in effects}
    assert expected - flags.effects(fleet, line) == set()


@each_release
@pytest.mark.parametrize("subject", ["statistics", "metrics", "admin"])
def test_no_name_is_gone(fleet, release, subject):
    recorded = set((release / f"{subject}.tsv").read_text().splitlines())
    assert recorded
    assert recorded - names.observe(fleet)[subject] == set()


@pytest.mark.parametrize(
    "release, path",
    [
        pytest.param(release, path, id=f"{release.name} {path.stem}")
        for release in RELEASES
        for path in workspace.configurations(release)
    ],
)
def test_a_configuration_loads_and_places_keys_as_it_did(fleet, release, path):
    workspace.make_certificates()
    recorded = workspace.placement_file(release, path).read_text()
    assert workspace.load_and_locate(path).splitlines() == recorded.splitlines()


@each_release
@pytest.mark.parametrize("on_overflow", ["hold", "flush"])
def test_the_journal_file_has_its_effect(fleet, release, on_overflow):
    meaning = json.loads((release / "journal.json").read_text())
    owed, settled = meaning["owed deletes"], meaning["settled"]
    held, released = meaning["held"], meaning["no longer held"]
    servers = journal.start_servers(fleet)
    direct = {name: server.text() for name, server in servers.items()}
    # Early releases kept a stand-in's copy under the key itself. Now it is only deleted.
    if copy := meaning.get("stand-in"):
        owed |= dict.fromkeys([copy["for"], copy["on"]], copy["key"])
    for name, key in owed.items():
        direct[name].set(key, "old")
    for name, key in [*settled.items(), (held, f"{held}:k"), (released, f"{released}:k")]:
        direct[name].set(key, "kept")

    journal.FILE.parent.mkdir()
    shutil.copyfile(release / "journal", journal.FILE)
    keyway = journal.start_keyway(fleet, on_overflow)
    client = keyway.text()

    for name, key in owed.items():
        wait_until(lambda: direct[name].get(key) is None, f"the delete of {key}")
    wait_until(lambda: read(client, f"{released}:k") == b"kept", "the server whose hold ended")

    wait_until(lambda: keyway.stat("journal_bytes") == 0, "the journal to empty")
    assert {direct[name].get(key) for name, key in settled.items()} == {b"kept"}

    if on_overflow == "hold":
        wait_until(lambda: journal.state(keyway, held) == "held", "the hold")
        assert read(client, f"{held}:k") == FAILED
        assert direct[held].get(f"{held}:k") == b"kept"
        servers[held].restart()
    else:
        assert read(client, f"{held}:k") in (FAILED, None)
        wait_until(lambda: direct[held].get(f"{held}:k") is None, "the flush")
    wait_until(lambda: read(client, f"{held}:k") is None, "the end of the hold")
    assert "damaged" not in keyway.log


@each_release_with("store.gz")
def test_the_store_file_loads_whole(fleet, release):
    items = json.loads((release / "store.json").read_text())
    stored.STORE_FILE.write_bytes(gzip.decompress((release / "store.gz").read_bytes()))
    client = stored.start_cache(fleet).text()
    assert {key: stored.describe_item(client, key) for key in items} == items


@each_release_with("chunks.json")
def test_chunked_values_are_read_whole_and_removed_whole(fleet, release):
    recorded = json.loads((release / "chunks.json").read_text())
    items, values = recorded["on the server"], recorded["values"]
    server = fleet.memcached()
    direct = server.text()
    for key, (client_flags, value) in items.items():
        assert direct.set(key, base64.b64decode(value), client_flags) == b"STORED"
    client = stored.start_chunker(fleet, server).text()
    assert stored.read_values(client, list(values)) == values
    assert {client.delete(key) for key in values} == {b"DELETED"}
    wait_until(lambda: not direct.get_many(*items), "the pieces to go")
