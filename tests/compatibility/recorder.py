"""Records $KEYWAY_BINARY as a release. The script `record` runs it.

| In RELEASE/ | Holds |
| examples/, keyway.schema.json | The release's config/ |
| inputs/ | A copy of inputs/, whose configurations use every key and fixed word of that schema |
| placement/ | What `locate` prints for each of those examples and configurations |
| flags.json | A command line for each flag, and its effects |
| statistics.tsv, metrics.tsv, admin.tsv | Names, types, labels, routes and JSON fields |
| journal, journal.json | A journal file, and what it means |
| store.gz, store.json | A store's file, and its items |
| chunks.json | What a `chunk` route left on a server, and the values that it stands for |
"""

import contextlib
import gzip
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jsonschema import Draft202012Validator, validators  # type: ignore[import]

from compatibility import flags, journal, names, stored, workspace
from support.fleet import Fleet
from support.keyway import ROOT

HERE = Path(__file__).resolve().parent


def record(name: str, release: Path) -> None:
    shutil.copytree(HERE / "inputs", release / "inputs")
    _copy_config_folder(name, release)
    unused = _unused_words(release)
    assert not unused, f"use these in a file of {HERE / 'inputs' / 'config'}: {unused}"

    (release / "placement").mkdir()
    with _scratch(release):
        workspace.make_certificates()
        for path in workspace.configurations(release):
            workspace.placement_file(release, path).write_text(workspace.load_and_locate(path))

    with _scratch(release) as fleet:
        for subject, lines in names.observe(fleet).items():
            (release / f"{subject}.tsv").write_text("".join(f"{each}\n" for each in sorted(lines)))

    with _scratch(release) as fleet:
        _write_json(release / "journal.json", journal.provoke(fleet))
        shutil.copyfile(journal.FILE, release / "journal")

    with _scratch(release) as fleet:
        file, items = stored.fill_store(fleet)
        (release / "store.gz").write_bytes(gzip.compress(file, mtime=0))
        _write_json(release / "store.json", items)
        _write_json(release / "chunks.json", stored.write_chunks(fleet))

    def effects(line: str) -> set[str]:
        with _scratch(release) as fleet:
            return flags.effects(fleet, line)

    usual = effects(flags.PLAIN)
    recorded = {line: sorted(effects(line) - usual) for line in flags.command_lines()}
    # The number of workers depends on the machine.
    recorded[flags.PLAIN] = sorted(each for each in usual if "num_threads" not in each)
    _write_json(release / "flags.json", recorded)


@contextlib.contextmanager
def _scratch(release: Path) -> Iterator[Fleet]:
    with tempfile.TemporaryDirectory() as name, workspace.workspace(release, Path(name)) as fleet:
        yield fleet


def _write_json(path: Path, value: Any) -> None:
    path.write_text(json.dumps(value, indent=2) + "\n")


def _copy_config_folder(revision: str, release: Path) -> None:
    def git(*arguments: str) -> bytes:
        return subprocess.check_output(["git", "-C", ROOT, *arguments])

    (release / "examples").mkdir()
    for name in git("ls-tree", "--name-only", f"{revision}:config").decode().split():
        folder = release if name.endswith(".schema.json") else release / "examples"
        (folder / name).write_bytes(git("show", f"{revision}:config/{name}"))


def _unused_words(release: Path) -> list[str]:
    """The schema's keys and fixed words that no input has in that place."""
    used: set[tuple[int, str]] = set()

    def noting(keyword: str) -> Any:
        def validate(validator: Any, words: Any, value: Any, schema: Any) -> Any:
            given = value if isinstance(value, dict) else [value]
            used.update((id(words), word) for word in words if word in given)
            return Draft202012Validator.VALIDATORS[keyword](validator, words, value, schema)

        return validate

    def unused(node: Any, path: str) -> Iterator[str]:
        members = enumerate(node) if isinstance(node, list) else node.items()
        for name, member in members:
            if name in keywords:
                yield from (f"{path}: {word}" for word in member if (id(member), word) not in used)
            if isinstance(member, dict | list):
                yield from unused(member, f"{path}/{name}")

    keywords = {keyword: noting(keyword) for keyword in ("properties", "enum")}
    schema = json.loads((release / "keyway.schema.json").read_text())
    validator = validators.extend(Draft202012Validator, keywords)(schema)
    for path in release.glob("inputs/config/*.json"):
        validator.validate(json.loads(path.read_text()))
    return list(unused(schema, "#"))


def main(name: str) -> None:
    if (HERE / name).exists():
        sys.exit(f"{HERE / name} exists, and a recording is never changed")
    with tempfile.TemporaryDirectory() as draft:
        record(name, Path(draft) / "release")
        shutil.move(Path(draft) / "release", HERE / name)


if __name__ == "__main__":
    main(sys.argv[1])
