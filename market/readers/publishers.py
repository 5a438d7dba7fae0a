"""What known publishers' formats imply and their files do not say. Any other file is read by its headers alone."""

import re
from dataclasses import dataclass, field, replace
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from ...core.errors import InputError
from ...core.notes import Notes
from ...core.reading.series import SUM, Habits
from ...core.reading.tables import Table


@dataclass(frozen=True)
class Publisher:
    name: str
    marks: tuple[str, ...]
    """Patterns for headers, in lower case with no spaces or punctuation. Each must fit one."""
    zone: str | None
    format: dict[str, Any] = field(default_factory=dict)
    """Defaults for the keys of `FileFormat`. Entries that name a column apply if the file has it."""
    habits: Habits = field(default_factory=Habits)
    load_location: str | None = None

    def settle(self, table: Table, role: str, notes: Notes) -> Table:
        """The table with this publisher's habits where the user has said nothing."""
        given = table.request.format
        defaults = dict(self.format)
        columns = [(own, header) for own, header in defaults.pop("columns", ()) if table.has(header)]
        columns = [(own, header) for own, header in reversed(columns) if own in (role, "location")]
        told = {own.casefold() for own in given.where}
        for header, value in defaults.pop("where", {}).items():
            if table.has(header) and header.casefold() not in told:
                table = table.having(header, value)
        settled = defaults | given.model_dump(exclude_none=True) | {"columns": dict(columns) | given.columns}
        table = replace(table, request=table.request.with_format(**settled))
        if self.name == "NYISO":
            return _nyiso_prices(table) if role == "price" else _nyiso_load(table, notes)
        return table

    def habits_for(self, role: str) -> Habits:
        location = self.load_location if role == "load_mw" else None
        return replace(self.habits, zone=ZoneInfo(self.zone) if self.zone else None, location=location)


_NEW_YORK, _TEXAS, _CENTRAL_EUROPE = "America/New_York", "America/Chicago", "Europe/Berlin"
_US, _EUROPE = {"day_first": False}, {"day_first": True}
_NYISO_ZONES = 11
_ERCOT_TIME = "hourend(ing)?|deliveryhour"
_CAISO = {
    "columns": [*(("price", header) for header in ("PRC", "LMP_PRC", "VALUE", "MW")), ("location", "NODE")],
    "where": {"LMP_TYPE": "LMP"},
}
_SMARD_VALUES = ".*(resolutions?|auflösungen|germany|deutschland|netzlast|gridload).*"

PUBLISHERS = (
    Publisher("NYISO load forecast", ("timestamp", "nyiso"), _NEW_YORK, _US, Habits(latest_wins=True), "NYISO"),
    Publisher("NYISO", ("timestamp", "ptid|lbmpmwhr|fuelcategory"), _NEW_YORK, _US, load_location=SUM),
    Publisher("NYISO", ("timestamp", "zonename", "load", "zoneid"), _NEW_YORK, _US, load_location=SUM),
    Publisher(
        "ERCOT",
        (_ERCOT_TIME, "repeatedhourflag"),
        _TEXAS,
        _US | {"stamps": "end"},
        Habits(repeat_flag="Repeated Hour Flag"),
    ),
    Publisher("ERCOT", (_ERCOT_TIME, "dstflag"), _TEXAS, _US | {"stamps": "end"}, Habits(repeat_flag="DSTFlag")),
    Publisher("ERCOT", (_ERCOT_TIME, "ercot", "coast"), _TEXAS, _US, load_location="ERCOT"),
    Publisher("PJM Data Miner", ("datetimebeginningept",), _NEW_YORK, _US | {"where": {"row_is_current": "True"}}),
    Publisher("CAISO OASIS", ("intervalstarttimegmt", "lmptype"), "America/Los_Angeles", _CAISO),
    Publisher(
        "CAISO OASIS", ("intervalstarttimegmt", "tacareaname"), "America/Los_Angeles", load_location="CA ISO-TAC"
    ),
    Publisher(
        "AEMO",
        ("settlementdate", "region(id)?", "rrp|totaldemand"),
        "Australia/Brisbane",  # market time, which has no daylight saving
        _EUROPE
        | {"stamps": "end", "columns": [("price", "RRP"), ("load_mw", "TOTALDEMAND")], "where": {"INTERVENTION": "0"}},
    ),
    Publisher("SMARD", ("datum(von)?", _SMARD_VALUES), _CENTRAL_EUROPE, _EUROPE | {"decimal": ","}),
    Publisher("SMARD", ("startdate|date", "enddate|end|timeofday", _SMARD_VALUES), _CENTRAL_EUROPE, {"decimal": "."}),
    Publisher("Nord Pool", ("deliverystart(cet|eet|utc)",), None, _EUROPE),
    Publisher("Nord Pool", ("hours", "sys|se[1-4]|dk[12]|oslo"), _CENTRAL_EUROPE, _EUROPE | {"decimal": ","}),
    Publisher("ENTSO-E", ("(mtu|time)(cetcest|eeteest|wetwest)|mtuutc",), None, _EUROPE),
    Publisher("gridstatus", ("intervalstart(utc)?", "intervalend(utc)?", "lmp|spp|load"), None),
)


def publisher_of(table: Table) -> Publisher | None:
    def fits(publisher: Publisher) -> bool:
        return all(any(re.fullmatch(mark, header) for header in table.headers) for mark in publisher.marks)

    return next(filter(fits, PUBLISHERS), None)


def _nyiso_prices(table: Table) -> Table:
    """NYISO stamps an hourly price with its start, and a real-time price with its end."""
    codes, texts = pd.factorize(table.column("Time Stamp").cells)
    is_off_the_hour = pd.Series(texts.str.contains(r"[ T]\d\d?:(?!00|59:59)\d\d")[codes], table.cells.index)
    is_real_time = is_off_the_hour.groupby(level="file").any()
    if is_real_time.any() and not is_real_time.all():
        raise InputError(
            f"{table.name}: mixes hourly prices ({is_real_time.idxmin()}) with real-time prices "
            f"({is_real_time.idxmax()}). Keep each kind in a folder of its own."
        )
    stamps = table.request.format.stamps or ("end" if is_real_time.all() else "start")
    return replace(table, request=table.request.with_format(stamps=stamps))


def _nyiso_load(table: Table, notes: Notes) -> Table:
    header = "ZoneName" if table.has("ZoneName") else "Name"
    zones = table.column(header).cells.str.upper().nunique() if table.has(header) else _NYISO_ZONES
    if table.request.location is None and zones != _NYISO_ZONES:
        notes.warn(f"{table.name}: load is the sum of {zones} zone(s), not of NYISO's {_NYISO_ZONES} zones.")
    return table
