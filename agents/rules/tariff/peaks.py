"""Meters' peaks, and what vehicles add to the charges on them. Loads are per aggregator and meter."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....core.arrays import Floats, share_of
from .rates import PeakCharge
from .timeline import BillingPeriod, Timeline

_SAME_KW = 1e-5  # of peaks this near each other, the first is the one that is shared by


def shared_out(amount: Floats, kw: Floats) -> Floats:
    """Each meter's cost among those who draw there, or its saving among those who discharge, by their kW."""
    causing_kw = np.maximum(kw * np.sign(amount), 0.0)
    return amount * share_of(causing_kw, causing_kw.sum(axis=0))


class DailyPeaks:
    """The highest peaks of so many days, with the vehicles' load at each. The last row is today's."""

    def __init__(self, days: int, shape: tuple[int, int]) -> None:
        self._kw = np.full((days + 1, shape[1]), -np.inf)
        self._vehicles_kw = np.zeros((days + 1, *shape))
        self._date: np.datetime64 | None = None

    def see(self, date: np.datetime64, kw: Floats, vehicles_kw: Floats) -> None:
        if date != self._date:
            self._date = date
            self._kw, self._vehicles_kw = self._ranked()
            self._kw[-1] = -np.inf
        np.copyto(self._vehicles_kw[-1], vehicles_kw, where=kw > self._kw[-1] + _SAME_KW)
        np.maximum(self._kw[-1], kw, out=self._kw[-1])

    def means(self) -> tuple[Floats, Floats]:
        """Of the peaks, in which export counts as 0, and of the vehicles' load at them. With fewer days, of those."""
        kw, vehicles_kw = (values[:-1] for values in self._ranked())
        is_seen = np.isfinite(kw)
        days = np.maximum(is_seen.sum(axis=0), 1)
        return np.maximum(kw, 0.0).sum(axis=0) / days, (vehicles_kw * is_seen[:, None]).sum(axis=0) / days

    def _ranked(self) -> tuple[Floats, Floats]:
        order = (-self._kw).argsort(axis=0, kind="stable")
        return np.take_along_axis(self._kw, order, 0), np.take_along_axis(self._vehicles_kw, order[:, None], 0)


class Demand:
    """One charge in one billing period."""

    def __init__(self, charge: PeakCharge, shape: tuple[int, int]) -> None:
        self.charge = charge
        self.metered = DailyPeaks(charge.days, shape)
        self.without_vehicles = DailyPeaks(charge.days, shape)

    def monthly(self) -> Floats:
        """What each aggregator adds to each meter's charge for a whole month, with the peaks so far.

        A rise is shared by their load at the meter's peak, and a saving by their discharge at the peak that it spared.
        """
        (kw, at_peak_kw), (own_kw, at_own_peak_kw) = self.metered.means(), self.without_vehicles.means()
        added = self.charge.monthly(kw) - self.charge.monthly(own_kw)
        return shared_out(added, np.where(added > 0, at_peak_kw, at_own_peak_kw))


class DemandBills:
    """A month's charge accrues with time: so far, it is that of the peaks so far, times the share of the month gone."""

    def __init__(self, timeline: Timeline, shape: tuple[int, int]) -> None:
        self._timeline = timeline
        self._shape = shape
        self.minute = 0
        """Up to which load has been metered."""
        self.window = 0
        """The one that is under way."""
        self._own_kw_minutes = np.zeros(shape[1])
        self._vehicles_kw_minutes = np.zeros(shape)
        self._closed: list[tuple[BillingPeriod, str, Floats, Floats, Floats]] = []
        self._periods = 0
        self._open_period()

    @property
    def open_kw_minutes(self) -> Floats:
        """Per meter: all that it has drawn in the window that is under way."""
        return np.asarray(self._own_kw_minutes + self._vehicles_kw_minutes.sum(axis=0))

    def meter(self, own_kw: Floats, vehicles_kw: Floats) -> Floats:
        """Take in a step's load, and return what each aggregator pays in it."""
        edges, stop = self._timeline.edges, self.minute + self._timeline.step_minutes
        paid = np.zeros(self._shape[0])
        while self.minute < stop:
            minutes = min(stop, int(edges[self.window + 1])) - self.minute
            self._own_kw_minutes += own_kw * minutes
            self._vehicles_kw_minutes += vehicles_kw * minutes
            self.minute += minutes
            if self.minute == edges[self.window + 1]:
                paid += self._close_window()
        return paid

    def rows(self) -> Iterator[dict[str, pd.Timestamp | str | float | Floats]]:
        """For each billing period and charge so far, with arrays by meter."""
        for period, name, kw, own_kw, monthly in self._closed:
            yield {
                "time": period.time,
                "charge": name,
                "month_share": period.month_share,
                "peak_kw": kw,
                "peak_without_vehicles_kw": own_kw,
                "added_cost": monthly * period.month_share,
            }

    def _open_period(self) -> None:
        self.period = self._timeline.periods[self._periods]
        self._periods += 1
        self.demands = [Demand(charge, self._shape) for charge in self.period.rates.charges]
        self._accrued = np.zeros(self._shape[0])

    def _close_window(self) -> Floats:
        timeline, window, period = self._timeline, self.window, self.period
        minutes = self.minute - timeline.edges[window]
        own_kw, vehicles_kw = self._own_kw_minutes / minutes, self._vehicles_kw_minutes / minutes
        self._own_kw_minutes[:] = self._vehicles_kw_minutes[:] = 0.0
        self.window += 1
        for demand in self.demands:
            if demand.charge.holds.flat[timeline.place[window]]:
                demand.metered.see(timeline.date[window], own_kw + vehicles_kw.sum(axis=0), vehicles_kw)
                demand.without_vehicles.see(timeline.date[window], own_kw, vehicles_kw)
        monthly = [demand.monthly() for demand in self.demands]
        month_gone = (self.minute - period.start) / period.month_minutes
        accrued = month_gone * sum((own.sum(axis=1) for own in monthly), np.zeros(self._shape[0]))
        paid, self._accrued = accrued - self._accrued, accrued
        if self.window == period.windows.stop or self.minute == timeline.end:
            for demand, own in zip(self.demands, monthly, strict=True):
                if demand.charge.holds.ravel()[timeline.place[period.windows.start : self.window]].any():
                    peaks_kw = demand.metered.means()[0], demand.without_vehicles.means()[0]
                    self._closed.append((period, demand.charge.name, *peaks_kw, own.sum(axis=0)))
        if self.window == period.windows.stop:
            self._open_period()
        return np.asarray(paid)
