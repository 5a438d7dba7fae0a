"""The folder that keeps a comparison's, a study's or a calibration's tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..results.folder import FORMAT_VERSION, read_summary, write_folder
from ..results.provenance import versions
from ..run_results import read_parquet
from .cases import Tables


def save_batch(
    folder: Path, tables: Tables, texts: Mapping[str, str], summary: Mapping[str, Any], *, force: bool
) -> None:
    files = {f"{name}.parquet": table.to_parquet(index=False) for name, table in tables.items()}
    files |= {name: text.encode() for name, text in texts.items()}
    write_folder(folder, files, {"format_version": FORMAT_VERSION, **summary, "versions": versions()}, force=force)


def load_batch(folder: Path) -> tuple[Tables, dict[str, Any]]:
    summary = read_summary(folder)
    names = [name.removesuffix(".parquet") for name in summary["files"] if name.endswith(".parquet")]
    return {name: read_parquet(folder / f"{name}.parquet") for name in names}, summary
