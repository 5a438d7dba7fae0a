"""A run's results, in memory and as a folder."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import ValidationError

from ..core.errors import InputError, located
from ..core.files import read_bytes, read_text
from ..core.instants import pandas_zone
from ..core.settings import explain
from .results.flow_tables import flow_tables
from .results.folder import check_free, read_summary, write_folder
from .results.run_data import TABLES, RunData
from .scenarios.scenario import Scenario, StrPath, parse_toml
from .scenarios.text import to_toml

FILES = (*(f"{table}.parquet" for table in TABLES), "feeder.json", "scenario.toml", "report.html")
_OF_RULES = "rule_"


@dataclass(frozen=True, eq=False)
class Results(RunData):
    """A run's tables and metrics. MW, MWh and money are the whole market's; kW and kWh are one feeder's."""

    def save(self, folder: StrPath, *, force: bool = False, report: bool = True) -> None:
        """Write every file or none. Only `force` replaces an earlier result. The report can also be made later."""
        check_free(Path(folder), FILES, force=force)
        files = result_files(self)
        if report:
            from .report.run_report import run_report

            files["report.html"] = run_report(self).encode()
        write_folder(Path(folder), files, self.summary, force=force)


def result_files(results: Results) -> dict[str, bytes]:
    """All but the report and the summary."""
    files = {f"{table}.parquet": getattr(results, table).to_parquet(index=False) for table in TABLES}
    files |= {f"{_OF_RULES}{name}.parquet": own.to_parquet(index=False) for name, own in results.rule_tables.items()}
    if results.feeder_json is not None:
        files["feeder.json"] = results.feeder_json.encode()
    return files | {"scenario.toml": to_toml(results.scenario, comments=False).encode()}


def load(folder: StrPath) -> Results:
    """Read back what `Results.save` wrote. The run's input and strategy files are not needed."""
    path = Path(folder)
    summary = read_summary(path)
    files = summary.pop("files")
    if summary["kind"] != "run":
        raise InputError(f"{path}: holds a {summary['kind']}, not one run. Read its runs.parquet with pandas.")
    feeder_json = read_text(path / "feeder.json") if "feeder.json" in files else None
    has_phases = "phases.parquet" in files  # results of the first release have none
    tables = {table: read_parquet(path / f"{table}.parquet") for table in TABLES if has_phases or table != "phases"}
    tables.setdefault("phases", flow_tables(None, pd.DatetimeIndex(tables["system"].time))["phases"])
    of_rules = [name for name in files if re.fullmatch(rf"{_OF_RULES}\w+\.parquet", name)]
    rule_tables = {Path(name).stem.removeprefix(_OF_RULES): read_parquet(path / name) for name in of_rules}
    return Results(saved_scenario(path), summary, feeder_json=feeder_json, rule_tables=rule_tables, **tables)


def saved_scenario(folder: Path) -> Scenario:
    text = read_text(folder / "scenario.toml")
    with located(folder / "scenario.toml"):
        tables = parse_toml(text)
        try:
            return Scenario.model_validate(tables)
        except ValidationError as error:
            raise explain(error, tables) from None


def read_parquet(path: Path) -> pd.DataFrame:
    data = read_bytes(path)
    try:
        table = pd.read_parquet(io.BytesIO(data))
    except (ValueError, OSError) as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    for name, times in table.select_dtypes("datetimetz").items():
        if times.notna().any():
            table[name] = times.dt.tz_convert(pandas_zone(ZoneInfo(str(times.dt.tz)), times.max().year))
    return table
