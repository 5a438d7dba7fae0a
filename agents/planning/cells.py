"""The *cells* of a plan, which are the periods in which each vehicle can charge, and how they respond to prices.

A cell's *give* is the kWh that it gains for each unit by which its price falls. With G the gives by vehicle and
place, and each vehicle's energy held fixed, prices that rise by π move −M·π kWh, where

    M = diag(Gᵀ·1) − Gᵀ·diag(G·1)⁻¹·G
"""

import numpy as np

from ...core.arrays import Floats, Ints
from .cholesky import Solver, band_less_products, dense
from .coupling import Coupling

_JITTERS = (1e-15, 1e-13, 1e-11, 1e-9)
_VEHICLES_AT_ONCE = 256
_ROWS_PER_VEHICLE, _FEW_ROWS = 1.5, 200  # beyond both, a system with an unknown for each vehicle is the faster


class Cells:
    """In order of vehicle. They are quickest if the vehicles are in order of arrival."""

    def __init__(self, max_kwh: Floats, station: Ints, rows: Coupling) -> None:
        vehicles, periods = max_kwh.shape
        self._rows = rows
        self._station = station
        self._is_at = np.eye(rows.stations)[station]
        self._table = np.zeros(max_kwh.shape)
        self._flat = np.flatnonzero(max_kwh > 0)
        row_starts = np.arange(vehicles + 1) * periods
        starts = np.searchsorted(self._flat, row_starts)
        self._firsts = starts[:-1]
        self._counts = starts[1:] - starts[:-1]
        self._places = periods * rows.stations
        self.size_kwh = max_kwh.take(self._flat)
        period = self._flat - self.of_vehicle(row_starts[:-1])
        self.place = period if rows.stations == 1 else period * rows.stations + self.of_vehicle(station)
        cuts = starts[:-1:_VEHICLES_AT_ONCE]
        spans = map(slice, np.minimum.reduceat(period, cuts), np.maximum.reduceat(period, cuts) + 1)
        self._blocks = list(zip(range(0, vehicles, _VEHICLES_AT_ONCE), spans, strict=True))
        """The first of each batch of vehicles, and the periods that hold their cells."""

    def per_vehicle(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._firsts)

    def per_place(self, values: Floats) -> Floats:
        return np.bincount(self.place, values, self._places).astype(float, copy=False)

    def of_vehicle(self, values: np.ndarray) -> np.ndarray:
        return values.repeat(self._counts)

    def as_table(self, values: Floats) -> Floats:
        """Per vehicle and period. The next call writes over it."""
        self._table.ravel()[self._flat] = values
        return self._table

    def set_give(self, give: Floats) -> None:
        self.vehicle_give = self.per_vehicle(give)
        root = np.sqrt(self.vehicle_give)
        self._spread = self.as_table(give * self.of_vehicle(1 / root))
        self._root_at = self._is_at * root[:, None]

    def gained_kwh(self, fall: Floats) -> Floats:
        """Per place, if each vehicle's prices all fall by so much."""
        gained_kwh: Floats = self._spread.T @ (self._root_at * fall[:, None])
        return gained_kwh.ravel()

    def mean(self, values: Floats) -> Floats:
        """Per vehicle: the mean of a value per place, weighted by give."""
        by_station = self._spread @ values.reshape(-1, self._rows.stations)
        mean: Floats = (by_station * self._root_at).sum(axis=1) / self.vehicle_give
        return mean

    def solver(self, row_give: Floats) -> Solver | None:
        """Of A·M·Aᵀ + diag(row_give), with A the rows' weights. None if rounding has left that singular."""
        if not len(row_give):
            return lambda right: right
        rows = self._rows
        place_give = (self._spread.T @ self._root_at).ravel()
        jitter_unit = rows.squared.apply(place_give)
        for jitter in _JITTERS:  # near the optimum, rounding can cost the system its definiteness
            if solver := self._solver(place_give, row_give + jitter * jitter_unit):
                return solver
        return None

    def _solver(self, place_give: Floats, row_give: Floats) -> Solver | None:
        rows = self._rows
        has_many_rows = len(row_give) > max(_ROWS_PER_VEHICLE * len(self._station), _FEW_ROWS)
        if rows.stations == 1 and not has_many_rows:
            system = rows.of_periods(np.ascontiguousarray(rows.of_periods(self._response(place_give)).T))
        else:
            # M is not formed: A·M·Aᵀ is a band, less an outer product for each vehicle.
            one, other, period, weights = rows.overlaps
            direct = np.vecdot(weights, place_give.reshape(-1, rows.stations)[period])
            on_rows = rows.of_periods(np.ascontiguousarray(self._spread.T))
            if rows.stations > 1:
                on_rows *= rows.by_station[:, self._station]
            if has_many_rows:
                return band_less_products(np.argsort(rows.period, kind="stable"), one, other, direct, row_give, on_rows)
            system = -(on_rows @ on_rows.T)
            np.add.at(system, (one, other), direct)
        system.flat[:: len(system) + 1] += row_give
        return dense(system)

    def _response(self, place_give: Floats) -> Floats:
        """M, for one station."""
        response = np.diag(place_give)
        for first, periods in self._blocks:
            block = self._spread[first : first + _VEHICLES_AT_ONCE, periods]
            response[periods, periods] -= block.T @ block
        return response
