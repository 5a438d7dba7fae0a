"""The commands for users' own files: convert, fit and calibrate."""

import textwrap
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.errors import InputError
from ...core.notes import Notes
from .reporting import reporting

if TYPE_CHECKING:
    from ...core.reading.request import Request
    from ...grid.readers.table_settings import TablesFormat

Location = Annotated[str | None, typer.Option(metavar="NAME", help="The location or column, if there are several.")]
Timezone = Annotated[str | None, typer.Option(metavar="ZONE", help="For times with no zone, such as Europe/Oslo.")]
Columns = Annotated[list[str] | None, typer.Option(metavar="ROLE=HEADER", help="Name a column: energy_kwh=Total.")]
Where = Annotated[list[str] | None, typer.Option(metavar="HEADER=VALUE", help="Keep only these rows.")]
Unit = Annotated[str | None, typer.Option(help="Of energy or load, or what a price is per: Wh, kWh, MW, cents/kWh...")]
PowerUnit = Annotated[str | None, typer.Option(metavar="W|kW", help="Of a log's charger power.")]
DayFirst = Annotated[bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")]
Stamps = Annotated[str | None, typer.Option(metavar="start|end", help="Which end of its interval a time is.")]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark, a point or a comma.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The code page of text that is not Unicode.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="Read only this sheet.")]
Day = Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="A day, as in 2017-06-01.")]
_CALIBRATION = Path("fleetbid-calibration")


def _of_tables(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="For a feeder's tables of lines and loads")


def convert(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="sessions, prices, load, survey or feeder.")],
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files, folders or zips; or a feeder's name.")],
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .csv or .parquet file; .json for a feeder.")],
    location: Location = None,
    timezone: Timezone = None,
    column: Columns = None,
    where: Where = None,
    unit: Unit = None,
    power_unit: PowerUnit = None,
    day_first: DayFirst = None,
    stamps: Stamps = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    voltage_kv: Annotated[float | None, _of_tables("KV", "The voltage between phases.")] = None,
    impedance_unit: Annotated[str | None, _of_tables("UNIT", "ohm, ohm/km, ohm/mile, ohm/kft, pu or percent.")] = None,
    length_unit: Annotated[str | None, _of_tables("UNIT", "km, m, mile, ft or kft.")] = None,
    base_mva: Annotated[float | None, _of_tables("MVA", "The base of values in per unit.")] = None,
    power_factor: Annotated[float | None, _of_tables("NUMBER", "Of loads given by kW or kVA alone.")] = None,
    source_bus: Annotated[int | None, _of_tables("BUS", "The substation.")] = None,
    source_pu: Annotated[float | None, _of_tables("PU", "Its voltage.")] = None,
    open_lines: Annotated[str | None, _of_tables("LINES", "Open tie lines, as in 8-21,9-15; or none.")] = None,
    keep_gaps: Annotated[bool, typer.Option("--keep-gaps", help="Write a series that has long gaps.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write files as they came as one plain table, and say what was understood."""
    with reporting():
        from .converting import convert

        told = {"unit": unit, "power_unit": power_unit, "day_first": day_first, "stamps": stamps, "decimal": decimal}
        told |= {"timezone": timezone, "encoding": encoding, "sheet": sheet}
        of_tables = {
            "voltage_kv": voltage_kv,
            "impedance_unit": impedance_unit,
            "length_unit": length_unit,
            "base_mva": base_mva,
            "power_factor": power_factor,
            "source_bus": source_bus,
            "source_pu": source_pu,
            "open_lines": open_lines,
        }
        request: Request | TablesFormat
        if kind == "feeder":
            request = _tables_format(column, told | of_tables | {"location": location, "where": where or None})
        else:
            _refuse_flags(of_tables, "is only for a feeder")
            request = _request("", location, column, where, **told)
        understood = convert(kind, files, out, request, keep_gaps=keep_gaps, force=force)
        for label, text in (understood | {"Written": str(out)}).items():
            print(f"{label + ':':<16}{text}")


def fit(
    logs: Annotated[list[str], typer.Argument(metavar="LOG...", help="Charging logs: files, folders or zips.")],
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .json file. The report goes beside it, as .html.")],
    timezone: Annotated[str | None, typer.Option(metavar="ZONE", help="For a log in UTC: its drivers' zone.")] = None,
    column: Columns = None,
    where: Where = None,
    unit: Annotated[str | None, typer.Option(help="Of energy: Wh, kWh or MWh.")] = None,
    power_unit: PowerUnit = None,
    day_first: DayFirst = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the two files if they exist.")] = False,
) -> None:
    """Estimate drivers' habits from a charging log, and check them on held-out weeks."""
    with reporting():
        from ..report.terminal import print_table
        from .fitting import fit

        told = {"unit": unit, "power_unit": power_unit, "day_first": day_first, "decimal": decimal}
        request = _request("", None, column, where, timezone=timezone, encoding=encoding, sheet=sheet, **told)
        found = fit(logs, out, request, force=force)
        print(*(f"{label + ':':<16}{text}" for label, text in found.notes.understood.items()), "", sep="\n")
        print(found.habits.source, textwrap.fill(found.verdict(), 100), sep="\n")
        if found.agreement:
            print_table(found.agreement.rows(), text_columns=1)
        print(f"Habits: {out}", f"Report: {found.report}", "For your scenario:\n", sep="\n")
        print(found.scenario_lines(), end="")


def calibrate(
    *,
    prices: Annotated[list[Path], typer.Option(metavar="FILE", help="A file, folder or zip; repeat it for more.")],
    load: Annotated[list[Path], typer.Option(metavar="FILE", help="The same for system load.")],
    location: Annotated[str | None, typer.Option(metavar="NAME", help="The location of the prices.")] = None,
    load_location: Annotated[str | None, typer.Option(metavar="NAME", help="Of the load. Default: its total.")] = None,
    real_time_prices: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="To fit surprises too, and how days differ.")
    ] = None,
    real_time_location: Annotated[str | None, typer.Option(metavar="NAME", help="Default: --location.")] = None,
    timezone: Timezone = None,
    start: Day = None,
    end: Day = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=f"For the plot. Default: {_CALIBRATION}.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier result in --out.")] = False,
) -> None:
    """Fit the price curve to recorded prices and load, from the day --start to the day --end."""
    with reporting():
        from ..batch.saving import save_batch
        from ..report.terminal import print_table
        from ..results.folder import check_free, stored_kind
        from .calibrating import FILES, Findings, read_points

        force = force or (out is None and stored_kind(_CALIBRATION) == "calibration")
        out, notes = out or _CALIBRATION, Notes()
        check_free(out, FILES, force=force)
        for_prices = _request("--location", location, None, None, timezone=timezone)
        for_load = _request("--load-location", load_location, None, None, timezone=timezone)
        for_real_time = _request("--real-time-location", real_time_location or location, None, None, timezone=timezone)
        if real_time_location and not real_time_prices:
            raise InputError("--real-time-location needs --real-time-prices, the files that have it.")
        real_time = (tuple(real_time_prices), for_real_time) if real_time_prices else None
        points = read_points((tuple(prices), for_prices), (tuple(load), for_load), real_time, (start, end), notes)
        findings = Findings(points)
        summary = {"kind": "calibration", "coefficients": findings.calibration.chosen.curve, "warnings": notes.warnings}
        save_batch(
            out, {"points": findings.points}, {"report.html": findings.page(notes.warnings)}, summary, force=force
        )
        print(*(f"{label + ':':<7} {text}" for label, text in notes.understood.items()), "", sep="\n")
        print(textwrap.fill(findings.lead(), 100))
        print_table(findings.rows(), text_columns=1)
        print(*findings.verdict(), sep="\n")
        if findings.variation:
            print_table(findings.gap_rows(), text_columns=1)
        print(*findings.gap_verdict(), f"\nPlot: {out / 'report.html'}", "For your scenario:\n", sep="\n")
        print(findings.scenario_lines(), end="")


def _request(
    flag: str, location: str | None, columns: list[str] | None, where: list[str] | None, **told: Any
) -> "Request":
    from pydantic import ValidationError

    from ...core.reading.request import FileFormat, Request
    from ...core.settings import explain

    told |= {"columns": _pairs("--column", columns), "where": _pairs("--where", where)}
    try:
        return Request(FileFormat(**told), location, only_flag=flag)
    except ValidationError as error:
        raise InputError(f"--{explain(error, told)}".replace("power_unit", "power-unit")) from None


def _tables_format(columns: list[str] | None, told: dict[str, Any]) -> "TablesFormat":
    from pydantic import ValidationError

    from ...core.settings import explain
    from ...grid.readers.table_settings import TablesFormat

    _refuse_flags({key: told.pop(key) for key in told.keys() - TablesFormat.model_fields}, "is not for a feeder")
    if (lines := told["open_lines"]) is not None:
        told["open_lines"] = [] if lines.strip().lower() in ("none", "") else lines.split(",")
    try:
        return TablesFormat(columns=_pairs("--column", columns), **told)
    except ValidationError as error:
        findings = (line.partition(":") for line in str(explain(error, told)).splitlines())
        raise InputError("\n".join(f"--{key.replace('_', '-')}:{problem}" for key, _, problem in findings)) from None


def _refuse_flags(flags: dict[str, Any], reason: str) -> None:
    for key in sorted(key for key, value in flags.items() if value is not None):
        raise InputError(f"--{key.replace('_', '-')} {reason}.")


def _pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    if bad := [text for text in given or () if "=" not in text]:
        raise InputError(f'{flag}: "{bad[0]}" needs an equals sign, as in energy_kwh=Total.')
    return {name.strip(): value for name, _, value in (text.partition("=") for text in given or ())}
