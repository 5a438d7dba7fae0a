"""The *cells* of a plan, which are the periods in which each vehicle can charge, and how they respond to prices.

A cell's *give* is the kWh that it gains for each unit by which its price falls. With G the gives by vehicle and
place, and each vehicle's energy held fixed, prices that rise by π move −M·π kWh, where

    M = diag(Gᵀ·1) − Gᵀ·diag(G·1)⁻¹·G
"""

import numpy as np
from scipy.linalg.lapack import dpotrf

from ...core.arrays import Floats, Ints
from .coupling import Coupling

_JITTERS = (1e-15, 1e-13, 1e-11, 1e-9)
_VEHICLES_AT_ONCE = 256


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

    def factor(self, row_give: Floats) -> Floats | None:
        """Cholesky's lower factor of A·M·Aᵀ + diag(row_give), with A the rows' weights. None if it has none."""
        if not len(row_give):
            return row_give
        place_give = (self._spread.T @ self._root_at).ravel()
        system = self._on_one_station(place_give) if self._rows.stations == 1 else self._on_stations(place_give)
        diagonal, jitter_unit = system.diagonal() + row_give, self._rows.squared.apply(place_give)
        for jitter in _JITTERS:  # near the optimum, rounding can cost the system its definiteness
            system.flat[:: len(system) + 1] = diagonal + jitter * jitter_unit
            factor, has_failed = dpotrf(system.T, lower=True, clean=False)
            if not has_failed:
                return np.asarray(factor)
        return None

    def _on_one_station(self, place_give: Floats) -> Floats:
        response = np.diag(place_give)
        for first, periods in self._blocks:
            block = self._spread[first : first + _VEHICLES_AT_ONCE, periods]
            response[periods, periods] -= block.T @ block
        return self._rows.of_periods(np.ascontiguousarray(self._rows.of_periods(response).T))

    def _on_stations(self, place_give: Floats) -> Floats:
        """M would be too large to form."""
        rows = self._rows
        on_rows = rows.of_periods(np.ascontiguousarray(self._spread.T)) * rows.by_station[:, self._station]
        system: Floats = -(on_rows @ on_rows.T)
        one, other, period, weights = rows.overlaps
        np.add.at(system, (one, other), np.vecdot(weights, place_give.reshape(-1, rows.stations)[period]))
        return system
