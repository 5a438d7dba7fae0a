"""Finding, running and saving studies.

A study is a module with a docstring (a title line, then its introduction), `simulate(quick)`, which returns
tables that include `runs`, and `report(tables)`, which returns the sections of its page. One that reads files
also takes `data`, the folder that `--data` names.
"""

import ast
import importlib
import inspect
import sys
from pathlib import Path
from types import ModuleType

import pandas as pd

from ..core.errors import InputError, unknown
from ..core.user_code import run_file
from .batch.cases import Tables, batch_notes
from .batch.saving import load_batch, save_batch
from .report.page import render
from .results.folder import check_free

_FILES = ("runs.parquet", "profiles.parquet", "report.html")
_BUILT_IN = {path.stem.replace("_", "-"): path for path in sorted(Path(__file__).with_name("studies").glob("[!_]*.py"))}


def find_file(data: Path, pattern: str) -> Path:
    """For a study: the file with such a name, wherever it lies under the folder that `--data` names."""
    if (found := min(data.rglob(pattern), default=None)) is None:
        raise InputError(f"--data: {data} holds no {pattern}.")
    return found


def list_studies() -> str:
    titles = {name: ast.get_docstring(ast.parse(path.read_bytes())) or "" for name, path in _BUILT_IN.items()}
    lines = [f"{name:<17}{title.splitlines()[0]}" for name, title in titles.items()]
    folder = Path(__file__).with_name("studies")
    return "\n".join([*lines, "", f"To change one, copy it from {folder} and give your copy's file as NAME."])


def run_study(name: str, out: Path, *, quick: bool, force: bool, data: Path | None = None) -> pd.DataFrame:
    study = _study(name)
    if data is not None and "data" not in inspect.signature(study.simulate).parameters:
        raise InputError(f"--data: the study {name} reads no files.")
    check_free(out, _FILES, force=force)
    tables: Tables = study.simulate(quick) if data is None else study.simulate(quick, data=data)
    summary = {"kind": "study", "study": name, "quick": quick}
    try:
        page = _page(study, tables, quick)
    except Exception:
        save_batch(out, tables, {}, summary, force=force)
        print(f"The report failed, but the tables are saved in {out}.", file=sys.stderr)
        raise
    save_batch(out, tables, {"report.html": page}, summary, force=force)
    return tables["runs"]


def saved_study_page(folder: Path) -> str:
    tables, summary = load_batch(folder)
    if summary["study"] not in _BUILT_IN:  # a saved folder must never make fleetbid run a file
        raise InputError(f"{folder}: comes from your own study, {summary['study']}. Run that again for its report.")
    return _page(_study(summary["study"]), tables, summary["quick"])


def _study(name: str) -> ModuleType:
    if name in _BUILT_IN:
        return importlib.import_module(f".studies.{_BUILT_IN[name].stem}", __package__)
    if not name.endswith(".py"):
        raise unknown("study", name, _BUILT_IN)
    study = run_file(Path(name).resolve())
    if not all(callable(getattr(study, function, None)) for function in ("simulate", "report")):
        raise InputError(f"{name}: a study needs the functions simulate(quick) and report(tables).")
    return study


def _page(study: ModuleType, tables: Tables, quick: bool) -> str:
    title, _, lead = (inspect.getdoc(study) or "Study").partition("\n")
    small = ["This is the --quick size. It shows that the study works, and its numbers mean little."] if quick else []
    notes = small + batch_notes(tables["runs"])
    if study.__package__ == f"{__package__}.studies" and (tables["runs"].status == "failed").any():
        notes.append("Cases are compared only on equal seeds, so some runs that finished may be left out too.")
    return render(title.rstrip("."), lead.strip(), study.report(tables), notes=notes)
