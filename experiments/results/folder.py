"""Writing a result folder whole or not at all, without touching files that are not fleetbid's.

`summary.json` marks a folder as a result and lists the files that belong to it. A new folder is written under
another name and renamed. In a folder that exists, the files are first completed in a subfolder, whose renaming
to `_READY` commits them; if moving them into place is then cut short, the next reader or writer finishes it.
"""

import json
import math
import os
import shutil
import uuid
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...core.errors import InputError, listing

FORMAT_VERSION = 1
SUMMARY = "summary.json"
_READY = ".fleetbid-ready"


def check_free(folder: Path, names: Collection[str], *, force: bool) -> None:
    """Refuse, before any work is done, a folder in which these files cannot be written."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: is not a folder. Choose another place for the results.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: cannot be written to. Choose another place for the results.")
    _finish(folder)
    present = [name for name in (*names, SUMMARY) if os.path.lexists(folder / name)]
    own = _own_files(folder)  # second, as another sweep may be adding its files just now
    if foreign := [name for name in present if name not in own]:
        raise InputError(f"{folder}: holds {listing(foreign)}, which fleetbid did not write. Choose another folder.")
    if own and not force:
        raise InputError(f"{folder}: already holds a result. Choose another folder, or replace it with --force.")


def write_folder(folder: Path, files: Mapping[str, bytes], summary: Mapping[str, Any], *, force: bool) -> None:
    check_free(folder, files, force=force)
    exists = folder.exists()
    folder.parent.mkdir(parents=True, exist_ok=True)
    staging = _scratch_name(folder if exists else folder.parent)
    try:
        staging.mkdir()
        for name, data in {**files, SUMMARY: summary_bytes(summary, files)}.items():
            _write(staging / name, data)
        staging.rename(folder / _READY if exists else folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    try:
        _finish(folder)
    except KeyboardInterrupt:
        _finish(folder)
        raise


def remove_result(folder: Path) -> None:
    """Remove a result, at one stroke for its readers. The folder stays if it holds others' files too."""
    aside = _scratch_name(folder.parent)
    with suppress(FileNotFoundError):
        folder.rename(aside)
        for name in _own_files(aside):
            (aside / name).unlink()
        if any(aside.iterdir()):
            aside.rename(folder)
        else:
            aside.rmdir()


def summary_bytes(summary: Mapping[str, Any], names: Collection[str]) -> bytes:
    return json.dumps(_finite({**summary, "files": sorted(names)}), indent=2, ensure_ascii=False).encode() + b"\n"


def stored_kind(folder: Path) -> str | None:
    """What the folder holds: a "run", a "sweep" and so on."""
    return None if _summary(folder) is None else str(read_summary(folder)["kind"])


def replace_file(path: Path, data: bytes) -> None:
    scratch = _scratch_name(path.parent)
    try:
        _write(scratch, data)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def add_file(folder: Path, name: str, data: bytes) -> None:
    """Write or replace a file of a result. It is listed first, so that it never passes for somebody else's."""
    summary = read_summary(folder)
    if name not in summary["files"]:
        replace_file(folder / SUMMARY, summary_bytes(summary, [*summary["files"], name]))
    replace_file(folder / name, data)


def read_summary(folder: Path) -> dict[str, Any]:
    _finish(folder)
    summary = _summary(folder)
    if summary is None:
        raise InputError(f"{folder}: holds no fleetbid result: its {SUMMARY} is missing or damaged.")
    if summary["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{folder}: has format version {summary['format_version']}, and this fleetbid reads up to "
            f"{FORMAT_VERSION}. Upgrade fleetbid."
        )
    return summary


def _summary(folder: Path) -> dict[str, Any] | None:
    try:
        summary: dict[str, Any] = json.loads((folder / SUMMARY).read_bytes())
        is_ours = "fleetbid" in summary["versions"] and "format_version" in summary and "files" in summary
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return summary if is_ours else None


def _own_files(folder: Path) -> set[str]:
    """Only names that the folder itself holds, whatever its summary says."""
    summary = _summary(folder)
    return {path.name for path in folder.iterdir() if path.name in (SUMMARY, *summary["files"])} if summary else set()


def _finish(folder: Path) -> None:
    """Move committed files into place. No summary stands in the folder while old and new files are mixed."""
    ready = folder / _READY
    if not ready.is_dir():
        return
    if (ready / SUMMARY).exists():
        for name in _own_files(folder) - _own_files(ready):
            (folder / name).unlink()
        (folder / SUMMARY).unlink(missing_ok=True)
        for path in sorted(ready.iterdir(), key=lambda path: path.name == SUMMARY):
            path.replace(folder / path.name)
    ready.rmdir()


def _scratch_name(folder: Path) -> Path:
    return folder / f".fleetbid-partial-{uuid.uuid4().hex[:12]}"


def _write(path: Path, data: bytes) -> None:
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
