"""The one system of an interior-point step, D + A·M·Aᵀ, with an unknown for each row.

A holds the rows' weights, D their own gives, and M the response of the [cells](cells.py). Once the rows are merged
into B, M is never formed: I + B·M·Bᵀ is a band, less the outer product of a vector for each vehicle.
"""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel
from .cells import Cells, Gives, Indices
from .cholesky import TILE, ByRows, ByVectors
from .coupling import Coupling
from .rotations import Merged, laid_out, merge, rotate, rotate_back

_JITTERS = (1e-15, 1e-13, 1e-11, 1e-9)
_ROWS_PER_VEHICLE, _FEW_ROWS = 2, 120  # beyond both, a system with an unknown for each vehicle is the faster


class RowSystem:
    def __init__(self, cells: Cells, rows: Coupling) -> None:
        self._runs = cells.runs
        self._rows = rows
        self._squares = rows.squared()
        self._merged, self._rotations = laid_out(rows)
        period = self._merged.period
        vehicles = len(cells.energy_kwh)
        size = len(period) + -len(period) % TILE

        # A merged row shares periods only with the rows from its `_reach` on, and a run only with those it `_spans`.
        self._reach = period.searchsorted(period - (period.searchsorted(period) == np.arange(len(period))))
        vehicle, _, place, length = cells.runs.view(np.int64).T
        first_period = place % len(rows.price)
        self._spans = period.searchsorted(np.column_stack([first_period, first_period + length + 1]))

        self._band = np.zeros((size, (np.arange(len(period)) - self._reach).max(initial=0) + 1))
        self._band[:, 0] = 1.0
        self._vectors = np.zeros((size, vehicles))
        self._on_merged = np.empty(size)
        has_many_rows = size > max(_ROWS_PER_VEHICLE * vehicles, _FEW_ROWS)
        self._cholesky = ByVectors() if has_many_rows else ByRows(size, vehicles, vehicle, self._spans)

    def factorise(self, gives: Gives, row_give: Floats) -> bool:
        """False if rounding has left the system singular."""
        if not len(row_give):
            return True
        jitter_unit = self._squares.apply(gives.place)
        for jitter in _JITTERS:  # near the optimum, rounding can cost the system its definiteness
            merge(self._rows.before, row_give + jitter * jitter_unit, self._merged, self._rotations)
            _fill_band(self._merged, self._reach, gives.place, self._band)
            _fill_vectors(self._runs, self._spans, gives, self._merged, self._vectors)
            if self._cholesky.factorise(self._band, self._vectors):
                return True
        return False

    def solve(self, right: Floats) -> Floats:
        """The answer is written over `right`."""
        if len(right):
            rotate(self._rotations, right, self._on_merged)
            rotate_back(self._rotations, right, self._cholesky.solve(self._on_merged))
        return right


@kernel
def _fill_band(merged: Merged, reach: Ints, place_give: Floats, band: Floats) -> None:
    """I + B·diag(Gᵀ·1)·Bᵀ. Entry [column, d] of the band is d below the diagonal."""
    period, by_station, weight, weight_before = merged
    stations = by_station.shape[1]
    periods = len(place_give) // stations
    for row in range(len(period)):
        for column in range(reach[row], row + 1):
            give = 0.0
            for station in range(stations):
                both = by_station[row, station] * by_station[column, station]
                give += both * place_give[station * periods + period[column]]
            own = weight[row] if period[column] == period[row] else weight_before[row]
            band[column, row - column] = own * weight[column] * give
        band[row, 0] += 1.0
        for station in range(stations if period[row] else 0):
            band[row, 0] += weight_before[row] * weight_before[row] * place_give[station * periods + period[row] - 1]


@kernel
def _fill_vectors(runs: Indices, spans: Ints, gives: Gives, merged: Merged, vectors: Floats) -> None:
    """B·Gᵀ·diag(G·1)^(−1/2), where it is not 0."""
    give, vehicle_give, place_give = gives
    period, by_station, weight, weight_before = merged
    periods = len(place_give) // by_station.shape[1]
    for run in range(len(runs)):
        vehicle, cell, place, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        station, first_period = divmod(place, np.uintp(periods))
        scale = 1 / np.sqrt(vehicle_give[vehicle])
        for row in range(np.uintp(spans[run, 0]), np.uintp(spans[run, 1])):
            k = np.uintp(period[row]) - first_period
            on_total = weight[row] * give[cell + k] if k < length else 0.0
            if k:
                on_total += weight_before[row] * give[cell + k - np.uintp(1)]
            vectors[row, vehicle] = on_total * by_station[row, station] * scale
