"""A network tariff on top of the market price. Aggregators pay what their vehicles add to each meter's bill."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from ....core.arrays import Floats, Ints, read_only, sealed, sums
from ....core.errors import InputError, listing, located
from ....core.files import read_text
from ....core.plugins import checked_options
from ...interface.meter_charges import MeterCharges
from ...interface.meters import MeterKind
from ...interface.rule import Rule, Terms
from ...interface.rule_views import Interval, Run
from ...interface.views import Day, Now
from .fri_nettleie import read_fri_nettleie
from .options import Amount, GivenHolidays, Period, Prices, written_rates
from .outlook import charges_ahead
from .peaks import DemandBills, shared_out
from .rates import WINDOW_MINUTES, RateBook, every_day
from .timeline import Timeline
from .urdb import read_urdb

ENERGY, DEMAND = "tariff_energy", "tariff_demand"
_USUAL_MINUTES, _CAPACITY_MINUTES = 15, 60


class Tariff(Rule):
    """Prices of energy are per MWh, and charges on demand per month."""

    @checked_options
    def __init__(
        self,
        *,
        energy_prices: Prices | None = None,
        export_prices: Prices | None = None,
        demand_charge_per_kw: Amount | None = None,
        periods: tuple[Period, ...] | None = None,
        capacity_steps: Annotated[tuple[tuple[Amount, Amount], ...], Field(min_length=1)] | None = None,
        demand_minutes: int | None = None,
        holidays: GivenHolidays | None = None,
        file: str | None = None,
        ignore: tuple[str, ...] = (),
        meter: MeterKind = "station",
        own_load: bool = True,
    ) -> None:
        written: dict[str, Any] = {
            "energy_prices": energy_prices,
            "demand_charge_per_kw": demand_charge_per_kw,
            "periods": periods,
            "capacity_steps": capacity_steps,
        }
        given = [name for name, value in written.items() if value is not None]
        if file is not None and given:
            raise InputError(f"file holds the tariff's prices, so {listing(given)} would not be used. Give one.")
        if file is None and not given and export_prices is None:
            raise InputError(f"a tariff needs a file, or at least one of {listing(written)}.")
        if ignore and (file is None or _is_yaml(file)):
            raise InputError("ignore names fields of a URDB file, and there is none.")
        if demand_minutes not in (None, *WINDOW_MINUTES):
            raise InputError(f"demand_minutes: must divide an hour; got {demand_minutes}.")
        if file is None:
            rates = written_rates(
                energy_prices or [0],
                export_prices or [0],
                demand_charge_per_kw or 0,
                periods or (),
                capacity_steps or (),
            )
            book = RateBook((rates,), _CAPACITY_MINUTES if capacity_steps else None)
        else:
            book = _read(file, ignore, export_prices)
        self._book = book if holidays is None else replace(book, holidays=holidays)
        self._window_minutes = demand_minutes or book.window_minutes or _USUAL_MINUTES
        self._has_demand = any(rates.charges for rates in book.versions)
        self._kind = meter
        self._has_own_load = own_load

    def start(self, run: Run) -> None:
        self._run = run
        self._meters = run.meters(self._kind)
        self._timeline = Timeline(self._book, self._window_minutes, run)
        shape = len(run.aggregators), len(self._meters)
        self._bills = DemandBills(self._timeline, shape)
        self._kw: dict[str, Floats] = {}
        """By aggregator, per meter: its load in this step."""
        self._paid = {item: np.zeros((len(run.time), shape[0])) for item in (ENERGY, DEMAND)}
        self._expected: dict[int, Floats] = {}
        """By each open day's first step, per meter: how many sessions all aggregators expect."""
        for warning in self._warnings():
            run.warn(warning)

    def announce(self, day: Day) -> Terms:
        first = self._first_step(day)
        gate = self._run.time.searchsorted(day.gate)
        for past in [step for step in self._expected if step <= gate][:-1]:
            del self._expected[past]
        self._expected[first] = self._expected.get(first, 0.0) + self._sessions(day)
        outlook = slice(first, first + len(day.outlook_time))
        can_export = day.battery.discharge_kw.any() or (self._has_own_load and day.outlook_wind_kw.any())
        has_charges = self._has_demand or (can_export and self._timeline.export_discount[outlook].any())
        return Terms(
            surcharge_per_mwh=self._timeline.energy_price[outlook],
            meter_charges=self._meter_charges if has_charges and len(self._meters) else None,
        )

    def settle(self, now: Now, kw: Floats) -> None:
        """A meter's bill needs every aggregator's load, so it is posted as the interval closes."""
        meter = self._meters.of(now.aggregator, now.vehicle, now.bus)
        self._kw[now.aggregator] = sums(meter, kw, len(self._meters))
        if len(self._kw) == len(self._run.aggregators):
            self._bill(now.run_step, np.array([self._kw.pop(name) for name in self._run.aggregators]))

    def settle_interval(self, interval: Interval) -> dict[str, dict[str, Floats]]:
        return {
            name: {item: paid[interval.steps, column] for item, paid in self._paid.items()}
            for column, name in enumerate(self._run.aggregators)
        }

    def tables(self) -> Mapping[str, pd.DataFrame]:
        meters = {"meter": np.arange(len(self._meters)), "feeder": self._meters.feeder, "bus": self._meters.bus}
        parts = [pd.DataFrame({"time": row["time"], **meters, **row}) for row in self._bills.rows()]
        return {"tariff_peaks": pd.concat(parts, ignore_index=True)} if parts else {}

    def _bill(self, step: int, vehicles_kw: Floats) -> None:
        """All load pays the price of energy, and what a meter exports gets that back less a discount."""
        timeline = self._timeline
        own_kw = self._meters.own_kw(step) * self._has_own_load
        spared_export_kw = np.maximum(-own_kw, 0.0) - np.maximum(-own_kw - vehicles_kw.sum(axis=0), 0.0)
        per_hour = timeline.energy_price[step] * vehicles_kw.sum(axis=1)
        per_hour -= timeline.export_discount[step] * shared_out(spared_export_kw, vehicles_kw).sum(axis=1)
        self._paid[ENERGY][step] = per_hour / 1e3 * self._run.step_hours
        if self._has_demand:
            self._paid[DEMAND][step] = self._bills.meter(own_kw, vehicles_kw)

    def _meter_charges(self, day: Day, vehicle: Ints, bus: Ints, steps: int) -> MeterCharges:
        first = self._first_step(day)
        meters, meter = np.unique(self._meters.of(day.aggregator, vehicle, bus), return_inverse=True)
        own = self._sessions(day)[meters]
        others = np.maximum(self._expected[first][meters] - own, 0.0)
        share = np.maximum(own, 1.0) / (np.maximum(own, 1.0) + others)
        own_kw = self._meters.forecast_kw(day, meters, steps) * self._has_own_load
        return MeterCharges(
            meter=sealed(meter),
            demand=tuple(charges_ahead(self._timeline, self._bills, first, meters, own_kw, share)),
            export_discount_per_mwh=read_only(self._timeline.export_discount[first : first + steps]),
            surplus_kw=sealed(-own_kw * share),
        )

    def _first_step(self, day: Day) -> int:
        return int(self._run.time.searchsorted(day.time[0]))

    def _sessions(self, day: Day) -> Floats:
        """Per meter: how many are expected."""
        if not len(self._meters):
            return np.zeros(0)
        return sums(self._meters.of(day.aggregator, day.vehicle, day.bus), np.ones(len(day.bus)), len(self._meters))

    def _warnings(self) -> list[str]:
        timeline, warnings = self._timeline, list(self._book.notes)
        if len(undated := timeline.undated):
            warnings.append(
                f"The tariff's file has no rates for days from {undated[0]} to {undated[-1]}. They get the last rates "
                "before them, or else the first. Set time.start to the dates whose rates you want."
            )
        if not self._has_demand:
            return warnings
        counted = [own for own in timeline.periods if timeline.counted_start <= own.start < timeline.end]
        if parts := [f"{own.month_share:.1%} of {own.time:%B %Y}" for own in counted if own.month_share < 1]:
            warnings.append(
                f"The tariff's monthly charges are pro-rated, to {listing(parts)}. They are on the peaks in that time "
                f"alone{', without the warm-up' if timeline.counted_start else ''}, and a whole month's may be higher."
            )
        if timeline.step_minutes > self._window_minutes:
            warnings.append(
                f"The tariff measures demand over {self._window_minutes} minutes, and steps of {timeline.step_minutes} "
                f"hide such peaks, so its charge is too low. Set time.step_minutes to {self._window_minutes} or less."
            )
        if self._has_own_load and ((self._meters.bus_share > 0) & (self._meters.bus_share < 1)).any():
            warnings.append(
                "Some buses stand for many households, so the tariff's meters there have their mean load, whose peaks "
                "are lower than a real household's. For those, use a feeder with a bus for each, as village has."
            )
        return warnings


def _is_yaml(file: str) -> bool:
    return Path(file).suffix.lower() in (".yml", ".yaml")


def _read(file: str, ignore: tuple[str, ...], export_prices: tuple[float, ...] | None) -> RateBook:
    text = read_text(Path(file))
    with located(file):
        book = read_fri_nettleie(text) if _is_yaml(file) else read_urdb(text, ignore)
    if export_prices is not None:
        versions = tuple(replace(rates, export_price=every_day(export_prices)) for rates in book.versions)
        book = replace(book, versions=versions)
    return replace(book, notes=tuple(f"{Path(file).name}: {note}" for note in book.notes))
