"""The *cells* of a plan, which are the periods in which each vehicle can charge, and how they respond to prices.

A cell's *give* is the kWh that it gains for each unit by which its price falls. With G the gives by vehicle and
place, and each vehicle's energy held fixed, prices that rise by π move −M·π kWh, where

    M = diag(Gᵀ·1) − Gᵀ·diag(G·1)⁻¹·G
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, summing_kernel

Indices = NDArray[np.uintp]
"""Unsigned, so that a kernel need not allow for counting from the end."""


class Cells(NamedTuple):
    """In order of vehicle, and then of period. A *run* is a vehicle's cells in periods that follow each other.

    Every vehicle has a run or more. A *place* is a station in a period, and arrays of them go station by station.
    """

    size_kwh: Floats
    """Per cell."""
    runs: Indices
    """Per run: its vehicle, its first cell, its first place, and its length."""
    energy_kwh: Floats
    """Per vehicle."""

    @classmethod
    def of(cls, max_kwh: Floats, energy_kwh: Floats, station: Ints) -> "Cells":
        """`max_kwh` is per vehicle and period."""
        vehicles, periods = max_kwh.shape
        is_cell = np.zeros((vehicles, periods + 2), bool)
        np.greater(max_kwh, 0, out=is_cell[:, 1:-1])
        begins, ends = (is_cell[:, 1:] != is_cell[:, :-1]).ravel().nonzero()[0].reshape(-1, 2).T
        vehicle, period = np.divmod(begins, periods + 1)
        length = ends - begins
        runs = np.empty((len(length), 4), np.uintp)
        runs.T[:] = vehicle, length.cumsum() - length, station[vehicle] * periods + period, length
        return cls(max_kwh[is_cell[:, 1:-1]], runs, energy_kwh)

    def places(self) -> Ints:
        """Per cell: its place."""
        _, cell, place, length = self.runs.view(np.int64).T
        return np.asarray((place - cell).repeat(length) + np.arange(len(self.size_kwh)))

    def per_place(self, values: Floats, places: int) -> Floats:
        """The sums of a value per cell."""
        per_place = np.empty(places)
        add_up(self.runs, values, np.empty(len(self.energy_kwh)), per_place)
        return per_place

    def even_shares(self) -> Floats:
        """Per cell: how full it is if its vehicle fills all of them alike."""
        vehicle, cell, _, length = self.runs.view(np.int64).T
        fits_kwh = np.bincount(vehicle, np.add.reduceat(self.size_kwh, cell))
        return np.asarray((self.energy_kwh / fits_kwh)[vehicle].repeat(length))


class Gives(NamedTuple):
    cell: Floats
    vehicle: Floats
    place: Floats


@summing_kernel
def _add_per_vehicle(runs: Indices, values: Floats, per_vehicle: Floats) -> None:
    for run in range(len(runs)):
        vehicle, cell, length = runs[run, 0], runs[run, 1], runs[run, 3]
        total = 0.0
        for k in range(length):
            total += values[cell + k]
        per_vehicle[vehicle] += total


@kernel
def add_up(runs: Indices, values: Floats, per_vehicle: Floats, per_place: Floats) -> None:
    """Fill in both sums of a value per cell."""
    per_vehicle.fill(0.0)
    _add_per_vehicle(runs, values, per_vehicle)
    per_place.fill(0.0)
    for run in range(len(runs)):
        cell, place, length = runs[run, 1], runs[run, 2], runs[run, 3]
        for k in range(length):
            per_place[place + k] += values[cell + k]


@summing_kernel
def _meet_energy(cells: Cells, gives: Gives, share: Floats, push: Floats, own_rise: Floats) -> None:
    size_kwh, runs, energy_kwh = cells
    give, vehicle_give, _ = gives
    for vehicle in range(len(own_rise)):
        own_rise[vehicle] = energy_kwh[vehicle] / vehicle_give[vehicle]
    for run in range(len(runs)):
        vehicle, cell, length = runs[run, 0], runs[run, 1], runs[run, 3]
        held_kwh = 0.0
        for k in range(length):
            held_kwh += size_kwh[cell + k] * share[cell + k] - give[cell + k] * push[cell + k]
        own_rise[vehicle] -= held_kwh / vehicle_give[vehicle]


@kernel
def give_way(cells: Cells, gives: Gives, share: Floats, push: Floats, own_rise: Floats, kwh: Floats) -> None:
    """Fill in the kWh per place if each cell gave way to its push, and only each vehicle's own price moved.

    A cell then holds size·share + give·(own_rise − push). This also fills in the rise that meets each vehicle's energy.
    """
    size_kwh, runs, _ = cells
    give = gives.cell
    _meet_energy(cells, gives, share, push, own_rise)
    kwh.fill(0.0)
    for run in range(len(runs)):
        rise, cell, place, length = own_rise[runs[run, 0]], runs[run, 1], runs[run, 2], runs[run, 3]
        for k in range(length):
            kwh[place + k] += size_kwh[cell + k] * share[cell + k] + give[cell + k] * (rise - push[cell + k])


@summing_kernel
def _keep_energy(runs: Indices, gives: Gives, price_rise: Floats, own_rise: Floats) -> None:
    """To keep its energy, a vehicle's own price rises further by the give-weighted mean rise of its cells' prices."""
    give, vehicle_give, _ = gives
    for run in range(len(runs)):
        vehicle, cell, place, length = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        lost_kwh = 0.0
        for k in range(length):
            lost_kwh += give[cell + k] * price_rise[place + k]
        own_rise[vehicle] += lost_kwh / vehicle_give[vehicle]


@kernel
def move_margins(runs: Indices, gives: Gives, price_rise: Floats, own_rise: Floats, margin_step: Floats) -> None:
    """Fill in the rise of each cell's price, less that of its vehicle's own."""
    _keep_energy(runs, gives, price_rise, own_rise)
    for run in range(len(runs)):
        rise, cell, place, length = own_rise[runs[run, 0]], runs[run, 1], runs[run, 2], runs[run, 3]
        for k in range(length):
            margin_step[cell + k] = price_rise[place + k] - rise
