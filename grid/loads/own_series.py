"""A network's own time series, as SimBench has them: shares of nominal power, named in each element's `profile`."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import Clock
from ...core.daily import DAY_MINUTES
from ...core.errors import InputError, listing
from ...core.notes import Notes
from ...core.streams import correlated_noise, stream
from ..network import Network
from ..wiring import Wiring
from .generation import Generation
from .profiles import LoadProfiles, clock_minutes, step_means, steps_with_history

_FOLLOWING = ("sgen", "storage")
_WEEK_MINUTES = 7 * DAY_MINUTES
_YEAR_MINUTES = 365.2425 * DAY_MINUTES
_FORECAST_ERROR = 0.25  # of generation, as a share of it (assumed)
_ERROR_CORRELATION = 0.9  # from one hour to the next, as for wind


@dataclass(frozen=True, eq=False)
class OwnSeries:
    """`tables` are SimBench's `net.profiles`. Their times are read by the clock, in whatever zone a run is."""

    given: Network
    tables: Mapping[str, pd.DataFrame]

    @cached_property
    def network(self) -> Network:
        """With no active power left to the generators and storage that follow a series."""
        net = copy.deepcopy(self.given.net)
        for table in _FOLLOWING:
            net[table].loc[self._profile(table).dropna().index, "p_mw"] = 0.0
        return Network.of(net)

    def profiles(self, network: Network, clock: Clock, notes: Notes) -> LoadProfiles:
        """Of loads and storage. `network` is this one's, balanced or not."""
        parts = self._load_parts(network)

        def joined(is_active: bool) -> Wiring:
            return Wiring.joined(
                [one if active == is_active else Wiring.empty(network, one.items) for one, _, active in parts]
            )

        if weeks := self._weeks_ahead(clock):
            first = pd.Timestamp(clock.counted_start) - pd.Timedelta(weeks=weeks)
            notes.warn(f"The network's time series do not cover the run, so they are read from {first:%Y-%m-%d} on.")
        ends = clock_minutes(clock, np.array([0, clock.steps - 1])) - _WEEK_MINUTES * weeks
        if ends.min() < self._span[0] or ends.max() >= self._span[1]:
            notes.warn(f"The network's time series span {self._shown_span}. The run goes past that, so they repeat.")
        levels = self._on_steps(np.hstack([shares for _, shares, _ in parts]), clock, steps_with_history(clock))
        return LoadProfiles(joined(True), joined(False), levels, clock)

    def generation(self, network: Network, clock: Clock, seed: int) -> Generation:
        wiring, shares, names = self._part(network, "sgen", "", reactive=False, only_named=True)
        outcome = self._on_steps(shares, clock, np.arange(clock.horizon_steps))
        kind = np.array([_kind_of(name) for name in names], object)
        hours = np.arange(clock.horizon_steps) * clock.step_hours
        forecast = outcome.copy()
        for weather in ("wind", "solar"):
            hourly = correlated_noise(int(hours[-1]) + 2, _ERROR_CORRELATION, stream(seed, weather, "own error"))
            error = _FORECAST_ERROR * np.interp(hours, np.arange(len(hourly)), hourly)
            forecast[:, kind == weather] *= np.maximum(1 + error, 0.0)[:, None]
        return Generation(wiring, kind, np.minimum(forecast, shares.max(axis=0)), outcome)

    @cached_property
    def load_kw(self) -> Floats:
        """Per row of the series: all loads together."""
        wiring, shares, _ = self._part(self.given, "load", "_pload", reactive=False)
        return shares @ wiring.totals

    @cached_property
    def generation_kw(self) -> Floats:
        wiring, shares, _ = self._part(self.given, "sgen", "", reactive=False)
        return shares @ wiring.totals

    def _load_parts(self, network: Network) -> list[tuple[Wiring, Floats, bool]]:
        """Each with whether it is of active power."""
        return [
            (*self._part(network, "load", "_pload", reactive=False)[:2], True),
            (*self._part(network, "load", "_qload", reactive=True)[:2], False),
            (*self._part(network, "asymmetric_load", "_pload", reactive=False)[:2], True),
            (*self._part(network, "asymmetric_load", "_qload", reactive=True)[:2], False),
            (*self._part(network, "storage", "", reactive=False, only_named=True)[:2], True),
        ]

    def _profile(self, table: str) -> pd.Series:
        rows = self.given.in_service(table)
        return rows.get("profile", pd.Series(None, rows.index, object))

    def _part(
        self, network: Network, table: str, suffix: str, *, reactive: bool, only_named: bool = False
    ) -> tuple[Wiring, Floats, list[str]]:
        """A level for each series that a table names: its wiring, its shares per row, and its name."""
        profile, kva = self._profile(table), self.given.phase_kva(table)
        is_kept = profile.notna().to_numpy() | (not only_named)
        names, level = np.unique(profile[is_kept].fillna("").map(str).to_numpy(str), return_inverse=True)
        if missing := [name + suffix for name in names if name and name + suffix not in self._columns]:
            raise InputError(f"the network's time series lack {listing(missing)}, which its {table} table names.")
        shares = np.ones((len(self._minutes), len(names)))  # an element with no series is steady
        for at in np.flatnonzero(names != ""):
            shares[:, at] = pd.to_numeric(self._columns[names[at] + suffix], errors="coerce")
            if not np.isfinite(shares[:, at]).all():
                raise InputError(f"the network's time series {names[at]}{suffix} has a value that is no number.")
        buses = self.given.in_service(table).bus.to_numpy(np.int64)[is_kept]
        weights = (kva.imag if reactive else kva.real)[is_kept]
        return Wiring.of(network, buses, weights, level, len(names)), shares, names.tolist()

    @cached_property
    def _columns(self) -> dict[str, pd.Series]:
        tables = [table for table in self.tables.values() if table.shape[1] > 1]
        if len({len(table) for table in tables}) != 1 or not all("time" in table for table in tables):
            raise InputError('the network\'s time series need tables of one length, each with a column "time".')
        return {str(name): table[name] for table in tables for name in table}

    @cached_property
    def _minutes(self) -> Ints:
        """Per row: its start, in minutes from 1970 as the clock shows them."""
        time = pd.to_datetime(self._columns["time"], format="%d.%m.%Y %H:%M", errors="coerce")
        if time.isna().any() or len(time) < 2:
            raise InputError('the network\'s time series need two times or more, written like "31.01.2016 23:45".')
        return np.asarray(time.to_numpy("datetime64[m]").astype(np.int64))

    @cached_property
    def _span(self) -> tuple[int, int]:
        return int(self._minutes.min()), int(self._minutes.max() + self._minutes[1] - self._minutes[0])

    @property
    def _shown_span(self) -> str:
        return " to ".join(str(np.datetime64(minute, "m")).replace("T", " ") for minute in self._span)

    def _weeks_ahead(self, clock: Clock) -> int:
        """By how many the run lies after the series: 0 in their own year, and else about a whole number of years."""
        start = int(np.datetime64(clock.counted_start, "m").astype(np.int64))
        first, stop = self._span
        if first <= start < stop:
            return 0
        if stop - first < 365 * DAY_MINUTES:
            raise InputError(f"the network's time series span {self._shown_span}. Set time.start within that.")
        return round((start - first) // _YEAR_MINUTES * _YEAR_MINUTES / _WEEK_MINUTES)

    def _on_steps(self, shares: Floats, clock: Clock, steps: Ints) -> Floats:
        """Past either end, the series come round again after a whole number of weeks, or of days if they are short."""
        minutes = clock_minutes(clock, steps) - _WEEK_MINUTES * self._weeks_ahead(clock)
        first, stop = self._span
        length = stop - first
        period = length // _WEEK_MINUTES * _WEEK_MINUTES or length // DAY_MINUTES * DAY_MINUTES or length
        minutes = np.where(minutes < first, first + (minutes - first) % period, minutes)
        minutes = np.where(minutes >= stop, stop - period + (minutes - stop) % period, minutes)

        # In an hour that clocks repeat, the run's second pass takes the series' second.
        flat = minutes.ravel()
        is_second = (flat <= np.append(first - 1, np.maximum.accumulate(flat)[:-1])).reshape(minutes.shape)
        order = np.argsort(self._minutes, kind="stable")
        stamps = self._minutes[order]
        last = stamps.searchsorted(minutes, side="right") - 1
        rows = order[np.where(is_second, last, stamps.searchsorted(stamps[last]))]
        padded = np.pad(shares, ((0, -len(shares) % DAY_MINUTES), (0, 0)))
        return step_means(rows, lambda block: padded[block * DAY_MINUTES :][:DAY_MINUTES], shares.shape[1])


def _kind_of(profile: str) -> str:
    return "solar" if profile.upper().startswith("PV") else "wind" if profile.upper().startswith("W") else "other"
