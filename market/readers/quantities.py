"""Prices, load and a plant's output in a table: the words that mark their columns, and their units."""

import re

import pandas as pd

from ...core.errors import InputError
from ...core.notes import Notes
from ...core.reading.headers import says, words
from ...core.reading.series import Quantity
from ...core.reading.tables import Column
from ...core.reading.units import one_of, stated_unit, told_unit
from .publishers import publisher_of

_PRICE_WORDS = "prices?|lmp|lbmp|rrp|spp|mcp|smp|preise?|pris|prix|precio|prezzo|hinta|prijs"
_DEMAND_WORDS = "load|demand|consumption|consommation|netzlast|last|verbrauch|nd"
_LOAD_WORDS = f"{_DEMAND_WORDS}|[kmg]wh?"
_BESIDE_LOAD = "generation|production|wind|solar|pv|imports?|exports?|interchange|capacity|temp|temperature|humidity"
_MONEY = r"[€$£]|/\s*[km]wh|\b(?:eur|usd|gbp|aud|nok|sek|dkk|per [km]wh)\b"
# A bare CT is no hundredth, as it is Connecticut too.
_HUNDREDTHS = "(?:euro?|us)?cents?|centimes?|pence|gbx|øre|öre|ore|snt|rappen"
_CURRENCIES = "usd|eur|gbp|aud|cad|nzd|chf|nok|sek|dkk|kr|pln|czk|huf|jpy|yen|krw|won|inr|rs|zar|try|mxn|php|twd"
_PER_MWH = {"MWh": 1.0, "kWh": 1e3, "cents/kWh": 10.0, "cents/MWh": 0.01}
_MW = {"MW": 1.0, "kW": 1e-3, "GW": 1e3, "W": 1e-6, "MWh": 1.0, "kWh": 1e-3, "GWh": 1e3, "Wh": 1e-6}


def _is_money(text: str) -> bool:
    return bool(re.search(_MONEY, text.casefold().replace("_", " "))) or says(text, _PRICE_WORDS)


def _money_in(label: str) -> str:
    """The word before "per kWh". Any currency's sign reads as usd, and a hundredth's as ct."""
    spelled = words(re.sub(r"[$€£¥]", " usd ", re.sub(r"¢|\bc[€$]|GBp", " ct ", label)))
    money = re.search(r"(\w+) (?:per |pro )?[km]wh", spelled)
    return money[1] if money else ""


def _price_unit(label: str) -> str | None:
    """A hundredth with no word on what it buys is "cents"."""
    if says(label, "kwh"):
        is_small = says(label, _HUNDREDTHS) or _money_in(label) in ("ct", "c", "p", "gr", "rp")
        return "cents/kWh" if is_small else "kWh"
    if says(label, "mwh"):
        return "cents/MWh" if says(_money_in(label), _HUNDREDTHS) else "MWh"
    return "cents" if says(label, _HUNDREDTHS) or re.search(r"(?<![A-Za-z])ct\b|¢", label) else None


def _stated_price_unit(column: Column, values: pd.Series) -> str | None:
    table = column.table
    unit = stated_unit(column, _price_unit)
    typical = f"is typically {values.median():g}"
    money = _money_in(column.header)
    if unit == "cents" or (unit == "kWh" and values.median() > 2 and not re.fullmatch(_CURRENCIES, money)):
        how = table.request.how("unit", "cents/kWh")
        raise InputError(
            f"{table.name}: {column.header} {typical}, and may be in cents. Give {how}, or kWh or MWh in its place."
        )
    return unit


def _doubt_per_mwh(column: Column, values: pd.Series, notes: Notes) -> None:
    """Prices in cents per kWh look just like prices per MWh. The plain table is per MWh by definition."""
    table, how = column.table, column.table.request.how
    doubt = f"{table.name}: {column.header} has no unit, and is typically {values.median():g}"
    is_plain = list(table.headers) == ["time", "price"]
    if 0 < values.abs().quantile(0.9) < 3:
        advice = f"Give {how('unit', 'kWh')}, or MWh in its place."
        if not is_plain:
            raise InputError(f"{doubt}, like a price per kWh. {advice}")
        notes.warn(f"{doubt}, like a price per kWh. It is read as per MWh. {advice}")
    elif not is_plain and 0 < values.median() < 500:
        notes.warn(f"{doubt}. It is read as per MWh. Give {how('unit', 'MWh')}, or cents/kWh in its place.")


def _price_scale(column: Column, values: pd.Series, notes: Notes) -> tuple[float, bool]:
    table, told = column.table, column.table.request.format.unit
    unit = _price_unit(told) if told and "/" in told else None
    unit = unit if unit in _PER_MWH else told_unit(column, _PER_MWH) or _stated_price_unit(column, values)
    if unit is None and publisher_of(table) is None:
        _doubt_per_mwh(column, values, notes)
    notes.understand(
        "Unit", f"per {unit}".replace("per cents/", "hundredths per ") if unit else "per MWh (none is stated)"
    )
    return _PER_MWH[unit or "MWh"], False


def _load_scale(column: Column, values: pd.Series, notes: Notes) -> tuple[float, bool]:
    table = column.table
    is_chosen = table.request.location or table.named("load_mw")
    if says(column.header, _BESIDE_LOAD) and not says(column.header, _DEMAND_WORDS) and not is_chosen:
        how = table.request.how("columns.load_mw", "HEADER")
        notes.warn(f"{table.name}: {column.header} is read as load. If it is none, give {how}. {table.found}")
    unit = told_unit(column, _MW) or stated_unit(column, one_of(_MW))
    if unit is None and publisher_of(table) is None:
        doubt = f"{table.name}: {column.header} has no unit, and is typically {values.median():g}."
        advice = f"Give it, as in {table.request.how('unit', 'MW')}."
        if not 100 <= values.median() <= 1e6:
            raise InputError(f"{doubt} {advice}")
        notes.warn(f"{doubt} It is read as MW. {advice}")
    is_energy = (unit or "").endswith("h")
    notes.understand("Unit", f"{unit} in each interval" if is_energy else unit or "MW (none is stated)")
    return _MW[unit or "MW"], is_energy


def _output_scale(column: Column, values: pd.Series, notes: Notes) -> tuple[float, bool]:
    """With no unit it is MW: a plant's output is scaled to its capacity anyway."""
    unit = told_unit(column, _MW) or stated_unit(column, one_of(_MW)) or "MW"
    return _MW[unit], unit.endswith("h")


PRICES = Quantity(
    role="price",
    what="prices",
    names=f"{_PRICE_WORDS}|mwh|kwh|^actuals?$",
    lesser=("congestion|loss|losses|ghg|component|forecast", "energy"),
    foreign=lambda header: says(header, f"{_LOAD_WORDS}|volume") and not _is_money(header),
    adds_up=False,
    scale=_price_scale,
)
LOAD = Quantity(
    role="load_mw",
    what="load",
    names=f"{_LOAD_WORDS}|^actuals?$",
    lesser=(_BESIDE_LOAD, "residual\\w*|pump\\w*|forecast|prognose"),
    foreign=_is_money,
    adds_up=True,
    scale=_load_scale,
)
OUTPUT = Quantity(
    role="output_mw",
    what="a plant's output",
    names="generation|production|output|power|wind|solar|pv|[kmg]wh?",
    lesser=("speed|direction|capacity", "forecast|prognose"),
    foreign=lambda header: _is_money(header) or says(header, _DEMAND_WORDS),
    adds_up=True,
    scale=_output_scale,
)
