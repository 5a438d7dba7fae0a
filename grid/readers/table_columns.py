"""The columns of a feeder's tables: which role each has, in what unit, and its numbers."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.errors import InputError, listing
from ...core.notes import Notes
from ...core.reading.headers import key
from ...core.reading.numbers import read_numbers, unit_in_cells
from ...core.reading.tables import Column, Table
from .size_limits import MOST_BUS_NUMBER
from .table_settings import Told

KM = {"km": 1.0, "m": 1e-3, "mile": 1.609344, "ft": 0.3048e-3, "kft": 0.3048}
_LENGTHS = {
    "km": "km|kilomet(?:er|re)s?",
    "m": "m|met(?:er|re)s?",
    "mile": "mi|miles?",
    "ft": "ft|feet",
    "kft": "kft|1000ft",
}
_PU = {"pu": "pu|perunit"}


def _also_per_length(units: Mapping[str, str]) -> dict[str, str]:
    spellings = dict(units)
    for unit, length in product(units, _LENGTHS):
        spellings[f"{unit}/{length}"] = f"(?:{units[unit]})(?:per)?(?:{_LENGTHS[length]})"
    return spellings


_IMPEDANCES = _also_per_length({"ohm": "ohms?", "milliohm": "m(?:illi)?ohms?", **_PU}) | {"percent": "percent"}
_SUSCEPTANCES = _also_per_length({"S": "s|siemens|mhos?", "mS": "ms", "uS": "(?:u|μ|micro)(?:s|siemens|mhos?)", **_PU})


def _powers(symbol: str) -> dict[str, str]:
    """Reactive and apparent power go by the names of active power's units."""
    return {"W": symbol, "kW": f"k(?:ilo)?(?:{symbol})", "MW": f"m(?:ega)?(?:{symbol})", **_PU}


class Role(NamedTuple):
    """Patterns for a header with no spaces or punctuation, in lower case."""

    what: str
    names: str
    units: Mapping[str, str] = {}
    vague_names: str | None = None
    """These count only with a unit behind them."""


_BUS = "(?:bus|node|busbar|nodo|barra|knoten)"
_NUMBER = "(?:no|nr|num|number|id|index|i)?"
_END = f"(?:end)?{_BUS}?{_NUMBER}"
_LOAD = "(?:load|demand|power|nominal|peak|base|total|max|maximum|connected)*"
_WHERE = f"(?:(?:at|of)?(?:the)?(?:receiving|to|end){_END})?"
_LINE = "(?:line|branch|br|series|section)?"
_VOLTS = "(?:v|vm|u|voltage)"
_ACTIVE, _REACTIVE, _APPARENT = _powers("w|watts?"), _powers("vars?"), _powers("va")
ROLES = {
    "from_bus": Role(
        "the sending bus",
        f"{_BUS}?(?:from|fr|f|send|sending|se|sn|start|source|upstream|parent|origin|von|de){_END}|{_BUS}[i1a]|i|fb|nl",
    ),
    "to_bus": Role(
        "the receiving bus",
        f"{_BUS}?(?:to|t|rec|recv|receive|receiving|re|rc|end|target|downstream|child|destination|nach|para){_END}"
        f"|{_BUS}[j2b]|j|toj|tb|nr",
    ),
    "r": Role("resistance", f"{_LINE}(?:r|r1|rij|res|resistance|resistancer)", _IMPEDANCES),
    "x": Role("reactance", f"{_LINE}(?:x|x1|xl|xij|reac|react|reactance|reactancex)", _IMPEDANCES),
    "b": Role("susceptance", f"{_LINE}(?:b|b1|bc|bij|susceptance|susceptanceb|charging)", _SUSCEPTANCES),
    "half_b": Role("half the susceptance", "bper2|1per2b|halfb|bhalf", _SUSCEPTANCES),
    "length": Role("length", f"{_LINE}(?:l|len|length|distance)", _LENGTHS, _LINE),
    "status": Role("whether a line is closed", f"(?:{_LINE}|switch|initial)(?:status|state|closed|inservice)"),
    "open": Role("whether a line is open", "(?:is|normally)?(?:open|tie)(?:line|switch)?"),
    "tap": Role("tap ratio", "tap|ratio|tapratio|tapsetting", _PU),
    "rating": Role(
        "rating",
        f"{_LINE}(?:thermal|current|max|maximum)*(?:rating|rate|capacity|limit|ampacity|[is]max|maxi)"
        f"|{_LINE}(?:max|maximum|rated)current",
        {"A": "a|amps?|amperes?", "kA": "ka", "kVA": "kva", "MVA": "mva"},
    ),
    "bus": Role("the bus", f"(?:load)?{_BUS}(?:s|es)?{_NUMBER}"),
    "p": Role(
        "active load", f"{_BUS}?{_LOAD}(?:p|pd|pl|active|real|load|demand|power){_LOAD}p?{_WHERE}", _ACTIVE, _LOAD
    ),
    "q": Role("reactive load", f"{_BUS}?{_LOAD}(?:q|qd|ql|reactive){_LOAD}q?{_WHERE}", _REACTIVE, _LOAD + _WHERE),
    "s": Role("apparent load", f"{_LOAD}(?:s|sd|apparent){_LOAD}s?{_WHERE}", _APPARENT, f"sl|{_LOAD}{_WHERE}"),
    "power_factor": Role(
        "power factor",
        "(?:load)?(?:pf|powerfactor|cos(?:phi|φ|fi)?)(?:lag|lagging)?",
        {"percent": "percent"},
    ),
    "p_generated": Role("active generation", "pg|pgen|pdg|generation|dg", _ACTIVE),
    "q_generated": Role("reactive generation", "qg|qgen|qdg", _REACTIVE, "generation|dg"),
    "capacitor": Role("capacitors", "qc|qcap|qsh|bs|(?:shunt)?capacitors?(?:bank)?", _REACTIVE),
    "type": Role("the type of bus", f"tb|{_BUS}?(?:type|code)"),
    "kv": Role(
        "nominal voltage",
        "basekv",
        {"kV": "kv", "V": "v"},
        "(?:base|nominal|rated)(?:v|voltage)?|[vu](?:n|nom|base)|(?:voltage|[vu]|)(?=kv)",
    ),
    "voltage": Role("the source's voltage", f"{_VOLTS}(?:mag|magnitude|set)?", _PU),
    "v_min": Role("lowest voltage", f"{_VOLTS}min|min{_VOLTS}", _PU),
    "v_max": Role("highest voltage", f"{_VOLTS}max|max{_VOLTS}", _PU),
}
_LABEL = re.compile(f"(?:line|branch|br|section|switch|load|s|sl|sr|serial|)(?:{_NUMBER}|name)|{_BUS}name|area|zone")
_NO_UNITS = ("bus", "bs", "va")  # not B in µS or in S, nor a load in VA: the last is MATPOWER's voltage angle
_BUS_PREFIX = re.compile(r"(?i)^(?:bus|node|[bn])[ _-]?(?=\d+$)")


def _squeezed(header: str) -> str:
    text = unicodedata.normalize("NFKC", header).casefold()
    return key(text.replace("ω", "ohm").replace("/", "per").replace("%", "percent"))


def _unit_behind(role: Role, header: str, names: str) -> str:
    """The unit that follows one of these names in a header, or else ""."""
    squeezed = _squeezed(header)
    found = (
        unit
        for unit, spelt in role.units.items()
        if re.fullmatch(f"(?:{names})(?:in|per)?(?:{spelt}){_WHERE}", squeezed)
    )
    return next(found, "")


@lru_cache(maxsize=4096)
def _unit_in(name: str, header: str) -> str | None:
    """Empty if the header names this role with no unit, and None if it does not name it."""
    role = ROLES[name]
    if header.lower() in _NO_UNITS and not re.fullmatch(role.names, header.lower()):
        return None
    if unit := _unit_behind(
        role, header, role.names if role.vague_names is None else f"{role.names}|{role.vague_names}"
    ):
        return unit
    return "" if re.fullmatch(role.names, _squeezed(header)) else None


class Columns:
    """One table. It remembers which columns were asked for, so that the others can be named."""

    def __init__(self, table: Table, told: Told, used: dict[str, str] | None = None) -> None:
        self.table = table
        self.told = told
        self._used = {} if used is None else used
        """By header, its role."""

    def rows(self, keep: Bools) -> "Columns":
        return Columns(self.table.rows(keep), self.told, self._used)

    def has(self, *roles: str) -> bool:
        return all(self._candidates(role) for role in roles)

    def _candidates(self, role: str) -> list[Column]:
        named = self.told.format.columns
        if role in named:
            return [self.table.column(named[role])] if self.table.has(named[role]) else []
        taken = set(map(key, named.values()))
        free = [column for column in self.table.columns if key(column.header) not in taken]
        found = [column for column in free if _unit_in(role, column.header) is not None]
        if role == "rating":  # MATPOWER's RATE_A
            found = [column for column in found if not re.fullmatch("(?i)rate_?[bc]", column.header)]
        return found

    def get(self, role: str) -> Column | None:
        return self.need(role) if self.has(role) else None

    def need(self, role: str) -> Column:
        return self.use(self.table.only(role, ROLES[role].what, self._candidates(role)), role)

    def use(self, column: Column, role: str) -> Column:
        self._used[column.header] = role
        return column

    def unit(self, role: str) -> str:
        """The one that its header or its cells state, or else ""."""
        column, own = self.need(role), ROLES[role]
        # Under another name, the unit must stand apart, and with no multiplier such as 1e-3.
        last = re.fullmatch(r"\D*?(?:[(\[](\D+)[)\]]|[ _]([^\W\d_]{2,}))", column.header)
        return (
            _unit_in(role, column.header)
            or (_unit_behind(own, last[1] or last[2], "") if last else "")
            or _unit_behind(own, unit_in_cells(column), "")
        )

    def agreed_unit(self, role: str, setting: str) -> str:
        """The same, or the one that the user gave."""
        stated, told = self.unit(role), getattr(self.told.format, setting)
        if stated and told and stated != told:
            header = self.need(role).header
            raise InputError(f'the column "{header}" contradicts {self.told.how(setting, told)}. Correct either.')
        return str(stated or told or "")

    def numbers(self, role: str, blank: float | None = None) -> Floats:
        """A blank cell is refused, unless it has a meaning."""
        column = self.need(role)
        if blank is None:
            column.refuse(column.is_blank, "is blank.")
            return read_numbers(column)
        return np.nan_to_num(read_numbers(column), nan=blank)

    def buses(self, role: str) -> Ints:
        column = self.need(role)
        plain = column.holding(column.cells.str.replace(_BUS_PREFIX, "", regex=True))
        problem = f"is no bus number from 0 to {MOST_BUS_NUMBER:,}."
        column.refuse(~np.asarray(plain.cells.str.fullmatch(r"\d[\d.,]*(?:[eE]\+?\d+)?"), bool), problem)
        numbers = read_numbers(plain)
        column.refuse((numbers % 1 != 0) | (numbers > MOST_BUS_NUMBER), problem)
        return numbers.astype(np.int64)

    def in_title(self, pattern: str) -> str | None:
        """What the pattern's group finds above the header, if that is one thing."""
        found = set(re.findall(pattern, unicodedata.normalize("NFKC", " ".join(self.table.titles)), re.IGNORECASE))
        return str(found.pop()) if len(found) == 1 else None

    def has_matpower_headers(self) -> bool:
        return self.table.has("BR_R") or self.table.has("BUS_I", "PD")

    def warn_of_unread(self, notes: Notes) -> None:
        """Names, row numbers and columns of zeros hold nothing that could be missed."""
        unread = [
            column.header
            for column in self.table.columns
            if column.header not in self._used
            and not _LABEL.fullmatch(_squeezed(column.header))
            and not column.distinct[1].str.fullmatch(r"[0.,]+").all()
            and (column.is_named or column is not self.table.columns[0])
        ]
        if unread:
            notes.warn(f"{self.table.name}: these columns are not read: {listing(unread)}.")

    @property
    def described(self) -> str:
        return ", ".join(f'{role} "{header}"' for header, role in self._used.items())


def is_remark(table: Table) -> Bools:
    """Per row: whether it is a total, or a heading or note with no number of its own."""
    cells = table.cells.to_numpy(object)
    filled = [[cell for cell in row if cell] for row in cells]
    is_total = [bool(re.match(r"(?i)(?:total|sum|summe)\b|[Σ∑]", row[0])) for row in filled]
    is_text = [bool(re.search(r"[^\W\d]{3}|```", row[0])) and not _BUS_PREFIX.match(row[0]) for row in filled]
    is_note = np.array(is_text) & [len(row) == 1 for row in filled]
    return np.asarray(is_note | is_total)


def without_remarks(columns: Columns, notes: Notes) -> Columns:
    table, is_left_out = columns.table, is_remark(columns.table)
    if is_left_out.all():
        raise InputError(f"{table.name}: has no rows of values.")
    for (_, line), row in table.cells[is_left_out].iterrows():
        notes.warn(
            f'{table.name}, line {line}: "{" ".join(filter(None, row))[:60]}" is no row of values, and is left out.'
        )
    return columns.rows(~is_left_out)


def base_mva(columns: Columns) -> float:
    stated = columns.in_title(r"base[^\d;]{0,20}(?:[\d.]+ ?kV\D{1,20})?(\d+(?:\.\d+)?) ?MVA\b")
    return columns.told.needed("base_mva", "the base of per-unit values in MVA", 100, float(stated) if stated else None)
