"""A Norwegian grid company's tariffs, as Fri nettleie publishes them in YAML. Prices are without taxes, in NOK."""

import re
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np
import yaml
from pydantic import Field, ValidationError

from ....core.arrays import Bools
from ....core.errors import InputError, located, unknown
from ....core.settings import Settings, explain
from .options import checked_steps
from .rates import DAYS_OFF, SHAPE, WORKING_DAYS, PeakCharge, RateBook, Rates, during

_NOK_PER_MWH = 10  # for each øre per kWh
_PEAK_DAYS = {"TRE_DØGNMAX_MND": 3, "MND_MAX": 1}
_MONTHS = (
    *("januar", "februar", "mars", "april", "mai", "juni"),
    *("juli", "august", "september", "oktober", "november", "desember"),
)
_WEEK = ("mandag", "tirsdag", "onsdag", "torsdag", "fredag", "lørdag", "søndag")
_KINDS = {name: (day, day + 7) for day, name in enumerate(_WEEK)} | {
    "ukedag": (*range(5), *range(7, 12)),
    "helg": (5, 6, 12, 13),
    "helligdager": tuple(range(7, 14)),
    "fridag": tuple(DAYS_OFF),
    "virkedag": tuple(WORKING_DAYS),
    "alle": tuple(range(14)),
}


class _Threshold(Settings):
    terskel: float
    pris: float
    """A year."""


class _Capacity(Settings):
    metode: str
    terskel_inkludert: bool | None = None
    terskler: tuple[_Threshold, ...] = Field(min_length=1)


class _Exception(Settings):
    navn: str = ""
    timer: str = "0-23"
    dager: tuple[str, ...] = ("alle",)
    months: tuple[str, ...] = _MONTHS
    pris: float


class _Energy(Settings):
    grunnpris: float
    unntak: tuple[dict[str, Any], ...] | None = None


class _Version(Settings):
    id: str | None = None
    navn: str | None = None
    kommentar: str | None = None
    kundegrupper: tuple[str, ...]
    fastledd: _Capacity
    energiledd: _Energy
    gyldig_fra: date
    gyldig_til: date | None = None


class _Loader(yaml.SafeLoader):  # type: ignore[misc]
    """PyYAML would keep the last of two values for one key."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        for key in keys:
            if keys.count(key) > 1:
                raise ValueError(f'"{key}" is given twice in the table from line {node.start_mark.line + 1}')
        return super().construct_mapping(node, deep)


def read_fri_nettleie(text: str) -> RateBook:
    """Those for households."""
    try:
        content = yaml.load(text, _Loader)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"is not valid YAML: {' '.join(str(error).split())}.") from None
    if not isinstance(content, dict) or not isinstance(content.get("tariffer"), list):
        raise InputError('has no list "tariffer", so it is no file of Fri nettleie.')
    versions = []
    for number, given in enumerate(content["tariffer"], start=1):
        with located(f"tariffer[{number}]"):
            try:
                version = _Version.model_validate(given)
                versions += [_rates(version)] if "husholdning" in version.kundegrupper else []
            except ValidationError as error:
                raise explain(error, given) from None
    if not versions:
        raise InputError('has no tariff with "husholdning" among its kundegrupper.')
    versions.sort(key=lambda rates: rates.since)
    for earlier, later in pairwise(versions):
        if later.since < earlier.until:
            raise InputError(f"has two tariffs for households on {later.since}. Keep the one that you want.")
    return RateBook(tuple(versions), window_minutes=60, holidays="norway")


def _rates(version: _Version) -> Rates:
    capacity = version.fastledd
    if capacity.metode not in _PEAK_DAYS:
        raise InputError(f"fastledd.metode: {capacity.metode} is not supported, only {' and '.join(_PEAK_DAYS)}.")
    steps = checked_steps("fastledd.terskler", [(step.terskel, step.pris / 12) for step in capacity.terskler])
    steps = steps._replace(includes_threshold=capacity.terskel_inkludert is not False)
    charge = PeakCharge("capacity", steps=steps, days=_PEAK_DAYS[capacity.metode])

    price = np.full(SHAPE, version.energiledd.grunnpris)
    exceptions = [
        _Exception.model_validate({"months" if key == "måneder" else key: value for key, value in given.items()})
        for given in version.energiledd.unntak or ()
    ]
    with located("energiledd.unntak"):
        timetables = [(_timetable(own), own.pris) for own in exceptions]
        is_set = np.zeros(SHAPE, bool)
        for holds, own_price in sorted(timetables, key=lambda pair: pair[0].sum()):  # the narrower prevails
            if any(own_price != other and _cross(holds, theirs) for theirs, other in timetables):
                raise InputError("two overlap with different prices, and neither lies within the other.")
            price[holds & ~is_set] = own_price
            is_set |= holds
    return Rates(_NOK_PER_MWH * price, 0 * price, (charge,), version.gyldig_fra, version.gyldig_til or date.max)


def _cross(one: Bools, other: Bools) -> bool:
    return bool((one & other).any() and (one & ~other).any() == (other & ~one).any())


def _timetable(exception: _Exception) -> Bools:
    """The hours "6-21" last from 06:00 to 22:00."""
    found = re.fullmatch(r"(\d\d?)(?:-(\d\d?))?", exception.timer.replace(" ", ""))
    if not found or max(first := int(found[1]), last := int(found[2] or found[1])) > 23:
        raise InputError(f'timer: "{exception.timer}" are no hours. Write them like "6-21".')
    for kind, names, valid in (("day", exception.dager, tuple(_KINDS)), ("month", exception.months, _MONTHS)):
        for name in set(names) - set(valid):
            raise unknown(kind, name, valid)
    minutes = (60 * first + np.arange(60 * ((last - first) % 24 + 1))) % SHAPE[-1]
    kinds = [kind for name in exception.dager for kind in _KINDS[name]]
    return during(map(_MONTHS.index, exception.months), kinds, minutes)
