"""A rate from OpenEI's Utility Rate Database, as its API gives it in JSON."""

import json
import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ....core.arrays import Floats, Ints
from ....core.errors import InputError, listing, located, nearest, unknown
from .rates import DAYS_OFF, SHAPE, WINDOW_MINUTES, PeakCharge, RateBook, Rates, during

_DESCRIPTIVE = {
    *("label", "utility", "eiaid", "name", "uri", "approved", "is_default", "startdate", "enddate", "revisions"),
    *("supersedes", "supercedes", "latest_update", "sector", "servicetype", "description", "source", "sourceparent"),
    *("country", "basicinformationcomments", "demandcomments", "energycomments", "energytoulabels", "demandtoulabels"),
    *("peakkwcapacitymin", "peakkwcapacitymax", "peakkwcapacityhistory", "demandunits", "peakkwhusagemin"),
    *("peakkwhusagemax", "peakkwhusagehistory", "voltageminimum", "voltagemaximum", "voltagecategory", "phasewiring"),
    *("fixedchargeunits", "minchargeunits", "coincidentrateunit", "coincidentrateschedule", "lookbackrange"),
    "lookbackmonths",
}
"""They say who may take the rate, or qualify a field that is judged by itself."""
_BILLED = {
    *("energyratestructure", "energyweekdayschedule", "energyweekendschedule", "fueladjustmentsmonthly"),
    *("flatdemandstructure", "flatdemandmonths", "flatdemandunit", "demandratestructure", "demandweekdayschedule"),
    *("demandweekendschedule", "demandrateunit", "demandwindow", "dgrules", "usenetmetering"),
}
_SAME_WITH_VEHICLES = ("fixedchargefirstmeter", "fixedchargeeaaddl", "fixedmonthlycharge", "demandreactivepowercharge")
_FREE_TEXT = ("energyattrs", "demandattrs", "fixedattrs")
_UNSUPPORTED = {
    "demandratchetpercentage": "a demand ratchet",
    "lookbackpercent": "a demand ratchet",
    "coincidentratestructure": "a charge on coincident demand",
    "mincharge": "a minimum bill",
    "minmonthlycharge": "a minimum bill",
    "annualmincharge": "a minimum bill",
}
_TIER_KEYS = ("rate", "adj", "sell", "max", "unit")


def read_urdb(text: str, ignore: Collection[str]) -> RateBook:
    """`ignore` names the fields to leave out."""
    rate = _one_rate(text)
    for name in ignore:
        if name not in rate:
            with located("ignore"):
                raise unknown("field", name, rate)
    rate = {name: value for name, value in rate.items() if name not in ignore and value not in (None, "", [])}
    _refuse_unsupported(rate)
    energy_price, export_price = _energy_prices(rate)
    charges = tuple(_demand_charges(rate))
    if "energyratestructure" not in rate and not charges:
        raise InputError("holds no URDB rate with an energyratestructure or a demand charge.")
    window = _number(rate.get("demandwindow", 0), "demandwindow") or None
    if window not in (None, *WINDOW_MINUTES):
        raise _unsupported("demandwindow", f"a window of {window:g} minutes, which does not divide an hour,")
    notes = {
        "Left out, as options.ignore asks": list(ignore),
        "Not billed, as vehicles add no fixed charge and no reactive power": [
            name for name in _SAME_WITH_VEHICLES if not _is_nothing(rate.get(name))
        ],
        "Not billed, as they are free text": [name for name in _FREE_TEXT if name in rate],
    }
    return RateBook(
        (Rates(energy_price, export_price, charges),),
        None if window is None else int(window),
        notes=tuple(f"{what}: {listing(names)}." for what, names in notes.items() if names),
    )


def _one_rate(text: str) -> dict[str, Any]:
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}.") from None
    if isinstance(content, dict) and "items" in content:
        content = content["items"]
    if isinstance(content, list):
        if len(content) != 1:
            raise InputError(f"holds {len(content)} rates. Keep the one that you want.")
        [content] = content
    if not isinstance(content, dict) or not content.keys() & _BILLED:
        raise InputError("holds no URDB rate. Save one from OpenEI's API with format=json and detail=full.")
    return content


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, value in pairs:
        first = table.setdefault(name.strip().lower(), value)
        if first is not value and first != value:
            raise InputError(f"{name}: is given twice, with different values.")
    return table


def _unsupported(name: str, what: str) -> InputError:
    return InputError(f'{name}: {what} is not supported. To run without it, add "{name}" to the option ignore.')


def _refuse_unsupported(rate: dict[str, Any]) -> None:
    known = {*_DESCRIPTIVE, *_BILLED, *_SAME_WITH_VEHICLES, *_FREE_TEXT}
    for name, value in rate.items():
        if name not in known and not _is_nothing(value):
            slip = f' (is it "{close}"?)' if (close := nearest(name, known)) else ""
            raise _unsupported(name, _UNSUPPORTED.get(name, f"this field{slip}, which may change the bill,"))


def _is_nothing(value: Any) -> bool:
    if isinstance(value, dict):
        return all(_is_nothing(part) for name, part in value.items() if name != "unit")
    return all(map(_is_nothing, value)) if isinstance(value, list) else value in (None, 0, "", "0")


def _energy_prices(rate: dict[str, Any]) -> tuple[Floats, Floats]:
    """Per MWh, bought and sold."""
    bought, sold = np.zeros((2, *SHAPE))
    if "energyratestructure" in rate:
        prices, sell_prices = _period_prices(rate, "energyratestructure")
        period = _timetable(rate, "energy", len(prices))
        bought, sold = prices[period], sell_prices[period]
    if "fueladjustmentsmonthly" in rate:
        bought = bought + _numbers(rate, "fueladjustmentsmonthly", (12,))[:, None, None]
    if rate.get("usenetmetering", False) not in (True, False):
        raise InputError("usenetmetering: must be true or false.")
    rules = rate.get("dgrules", "Net Metering" if rate.get("usenetmetering") else "Net Billing Instantaneous")
    if rules not in ("Net Metering", "Net Billing Instantaneous"):
        raise _unsupported("dgrules", f'"{rules}"')
    return 1e3 * bought, 1e3 * (bought if rules == "Net Metering" else sold)


def _demand_charges(rate: dict[str, Any]) -> Iterator[PeakCharge]:
    if "flatdemandstructure" in rate:
        prices = _demand_prices(rate, "flatdemandstructure", "flatdemandunit")
        is_all_year = len(prices) == 1 and "flatdemandmonths" not in rate
        period = np.zeros(12) if is_all_year else _periods(rate, "flatdemandmonths", (12,), len(prices))
        for number in np.flatnonzero(prices):
            yield PeakCharge("flat", during(np.flatnonzero(period == number)), prices[number])
    if "demandratestructure" in rate:
        prices = _demand_prices(rate, "demandratestructure", "demandrateunit")
        for number in np.flatnonzero(prices):
            yield PeakCharge(f"period {number}", _timetable(rate, "demand", len(prices)) == number, prices[number])


def _demand_prices(rate: dict[str, Any], name: str, unit_name: str) -> Floats:
    prices, sell_prices = _period_prices(rate, name)
    if prices.any() and str(unit := rate.get(unit_name, "kW")).lower() != "kw":
        raise InputError(f'{unit_name}: "{unit}" is not supported. To take it as kW, add "{unit_name}" to ignore.')
    if (prices < 0).any() or sell_prices.any():
        raise _unsupported(name, "a credit for demand")
    return prices


def _period_prices(rate: dict[str, Any], name: str) -> tuple[Floats, Floats]:
    """Per period: `rate + adj`, and `sell`."""
    periods = rate[name]
    if not isinstance(periods, list) or not all(isinstance(tiers, list) and tiers for tiers in periods):
        raise InputError(f"{name}: must be a list of periods, each a list of tiers.")
    prices = []
    for number, tiers in enumerate(periods):
        with located(f"{name}, period {number}"):
            distinct = {_tier_prices(tier, "kwh" if name.startswith("energy") else "kw") for tier in tiers}
            if len(distinct) > 1:
                raise InputError('tiers, whose price changes at a "max", are not supported. Keep the one that applies.')
        prices.append(distinct.pop())
    bought, sold = np.array(prices).T
    return bought, sold


def _tier_prices(tier: Any, unit: str) -> tuple[float, float]:
    if not isinstance(tier, dict):
        raise InputError('a tier must be an object, as in {"rate": 0.1}.')
    for key in tier.keys() - set(_TIER_KEYS):
        raise unknown("field", key, _TIER_KEYS)
    if not str(tier.get("unit") or unit).strip().lower().startswith(unit):  # "kWh daily" is a unit of `max`
        raise InputError(f'the unit "{tier["unit"]}" is not supported.')
    adjustment, sell = (_number(tier.get(key) or 0, key) for key in ("adj", "sell"))
    return _number(tier.get("rate", 0), "rate") + adjustment, sell


def _timetable(rate: dict[str, Any], kind: str, count: int) -> Ints:
    """Of the period that holds."""
    weekday, weekend = (_periods(rate, f"{kind}{days}schedule", (12, 24), count) for days in ("weekday", "weekend"))
    return np.where(during(kinds=DAYS_OFF), weekend.repeat(60, axis=1)[:, None], weekday.repeat(60, axis=1)[:, None])


def _periods(rate: dict[str, Any], name: str, shape: tuple[int, ...], count: int) -> Ints:
    periods = _numbers(rate, name, shape)
    for period in np.setdiff1d(periods, np.arange(count)):
        raise InputError(f"{name}: names period {period:g}, and the rate has periods 0 to {count - 1}.")
    return periods.astype(np.int64)


def _numbers(rate: dict[str, Any], name: str, shape: tuple[int, ...]) -> Floats:
    if name not in rate:
        raise InputError(f"{name}: is missing.")
    cells = np.array(rate[name], object)
    if cells.shape != shape:
        raise InputError(f"{name}: needs {'24 hours' if len(shape) > 1 else 'a number'} for each of 12 months.")
    return np.array([_number(cell, name) for cell in cells.ravel()]).reshape(shape)


def _number(value: Any, name: str) -> float:
    try:
        if not isinstance(value, bool) and math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name}: {value!r} is no number.")
