import errno
import json
import os
import shutil
from pathlib import Path

import pytest

from fleetbid.core import InputError
from fleetbid.experiments.results import folder as module
from fleetbid.experiments.results.folder import read_summary, write_folder

OLD = {"a": b"old", "b": b"old", "only-old": b"old"}
NEW = {"a": b"new", "b": b"new", "only-new": b"new"}


def save(folder, files, force=False):
    write_folder(folder, files, {"format_version": 1, "versions": {"fleetbid": "0"}}, force=force)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "summary.json"}


def test_only_force_replaces_a_result_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_bytes(b"mine")
    save(tmp_path, OLD)
    with pytest.raises(InputError, match="--force"):
        save(tmp_path, NEW)
    assert contents(tmp_path) == OLD | {"notes.txt": b"mine"}
    save(tmp_path, NEW, force=True)
    assert contents(tmp_path) == NEW | {"notes.txt": b"mine"}


@pytest.mark.parametrize("name", ["a", "summary.json"])
def test_even_force_leaves_a_users_file_of_the_same_name(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=f"holds {name}, which fleetbid did not write"):
        save(tmp_path, NEW, force=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["{}"]


def test_a_summary_cannot_name_files_outside_its_folder(tmp_path):
    (tmp_path / "outside").write_text("mine")
    save(tmp_path / "out", OLD)
    summary = read_summary(tmp_path / "out")
    (tmp_path / "out/summary.json").write_text(json.dumps(summary | {"files": [*OLD, "../outside"]}))
    save(tmp_path / "out", NEW, force=True)
    assert (tmp_path / "outside").exists()


def test_a_file_in_the_way_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is not a folder"):
        save(tmp_path / "file/out", NEW)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failed_write_leaves_nothing_and_harms_nothing(tmp_path, monkeypatch, error):
    save(tmp_path / "old", OLD)
    write = module._write

    def failing(path, data):
        write(path, data)
        if path.name == "b":
            raise error

    monkeypatch.setattr(module, "_write", failing)
    for name in ("old", "fresh"):
        with pytest.raises(type(error)):
            save(tmp_path / name, NEW, force=True)
    assert [path.name for path in tmp_path.iterdir()] == ["old"]
    assert contents(tmp_path / "old") == OLD


def test_a_kill_at_any_moment_leaves_one_whole_result(tmp_path, monkeypatch):
    """A copy of the folder, taken before each change to it, is what a kill then would leave."""
    save(tmp_path / "out", OLD)
    copies = []

    def watched(change):
        def copy_first(*args, **kwargs):
            copies.append(shutil.copytree(tmp_path / "out", tmp_path / f"killed-{len(copies)}"))
            return change(*args, **kwargs)

        return copy_first

    for name in ("rename", "replace", "unlink", "rmdir"):
        monkeypatch.setattr(Path, name, watched(getattr(Path, name)))
    save(tmp_path / "out", NEW, force=True)
    monkeypatch.undo()
    states = [{name: (copy / name).read_bytes() for name in read_summary(copy)["files"]} for copy in copies]
    assert len(states) > 5
    assert states == [OLD] + [NEW] * (len(states) - 1)
    assert not any(os.path.lexists(copy / "only-old") for copy in copies[1:])


def test_a_later_format_is_refused(tmp_path):
    write_folder(tmp_path, NEW, {"format_version": 2, "versions": {"fleetbid": "9"}}, force=False)
    with pytest.raises(InputError, match=r"format version 2.*Upgrade"):
        read_summary(tmp_path)
