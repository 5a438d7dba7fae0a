"""A tariff that is written out in a scenario."""

from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from ....core.arrays import Bools
from ....core.daily import DAY_MINUTES
from ....core.errors import InputError
from ....core.settings import Settings, as_list
from ...scheduling.window import TimeOfDay, Window
from .rates import DAYS_OFF, WORKING_DAYS, Holidays, PeakCharge, Rates, Steps, during, every_day

Number = Annotated[float, Field(strict=True)]
Amount = Annotated[Number, Field(ge=0)]
Prices = Annotated[tuple[Number, ...], BeforeValidator(as_list), Field(min_length=1, max_length=DAY_MINUTES)]
_KINDS = {"all": range(14), "weekdays": WORKING_DAYS, "weekends": DAYS_OFF}
_PEAK_DAYS = 3


def _holidays(given: Any) -> Holidays:
    if given == "norway":
        return "norway"
    try:
        return tuple(day if type(day) is date else date.fromisoformat(day) for day in given)
    except (TypeError, ValueError):
        raise InputError('give a list of dates, or "norway". Write a date like "2017-07-04".') from None


GivenHolidays = Annotated[Holidays, PlainValidator(_holidays)]


class Period(Settings):
    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(tuple(range(1, 13)), min_length=1)
    days: Literal["all", "weekdays", "weekends"] = "all"
    """Holidays count as weekends."""
    hours: tuple[TimeOfDay, TimeOfDay] = ("00:00", "24:00")
    energy_price: float | None = None
    export_price: float | None = None
    demand_charge_per_kw: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if (self.energy_price, self.export_price, self.demand_charge_per_kw) == (None, None, None):
            raise InputError("needs an energy_price, an export_price or a demand_charge_per_kw.")
        return self

    def timetable(self) -> Bools:
        minutes = Window(*self.hours).minutes_of_day()
        return during((month - 1 for month in self.months), _KINDS[self.days], minutes)


def written_rates(
    energy_prices: Sequence[float],
    export_prices: Sequence[float],
    demand_charge_per_kw: float,
    periods: Sequence[Period],
    capacity_steps: Sequence[tuple[float, float]],
) -> Rates:
    """A later period's price of energy replaces an earlier one's. Demand charges add up."""
    energy_price, export_price = every_day(energy_prices), every_day(export_prices)
    charges = [PeakCharge("flat", price_per_kw=demand_charge_per_kw)] if demand_charge_per_kw else []
    for number, period in enumerate(periods, start=1):
        holds = period.timetable()
        if period.energy_price is not None:
            energy_price[holds] = period.energy_price
        if period.export_price is not None:
            export_price[holds] = period.export_price
        if period.demand_charge_per_kw:
            charges.append(PeakCharge(f"period {number}", holds, period.demand_charge_per_kw))
    if capacity_steps:
        charges.append(PeakCharge("capacity", steps=checked_steps("capacity_steps", capacity_steps), days=_PEAK_DAYS))
    return Rates(energy_price, export_price, tuple(charges))


def checked_steps(name: str, steps: Sequence[tuple[float, float]]) -> Steps:
    """From pairs of kW and a monthly price."""
    if steps[0][0] or any(high[0] <= low[0] or high[1] < low[1] for low, high in pairwise(steps)):
        raise InputError(f"{name}: must start at 0 kW and rise, with prices that never fall.")
    from_kw, price = np.array(steps, float).T
    return Steps(from_kw, price)
