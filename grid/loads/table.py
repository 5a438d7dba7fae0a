"""A network's loads, symmetric or not, as one table; and the households that they stand for."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints, Texts
from ..network import Network
from ..wiring import ALL_PHASES, PHASE_SHARES, PHASES, PhaseChoice, Wiring

_LOW_VOLTAGE_KV = 1.0
_MOST_HOUSEHOLD_KW = 15.0  # about what a service fuse of 63 A passes on one phase
_PEAK_KW_PER_HOUSEHOLD = 0.7  # among many: the highest hourly mean of the IEEE European feeder's 55


@dataclass(frozen=True, eq=False)
class Loads:
    network: Network
    name: Texts
    """Its own, or else one like "load 7"."""
    bus: Ints
    kw: Floats
    kvar: Floats
    """Like `kw`: the nominal power per load and phase."""

    @cached_property
    def households(self) -> Ints:
        """Per load. A small one at low voltage is one household, and any other as many as would have its peak."""
        kw = self.kw.sum(axis=1)
        is_low = self.network.net.bus.vn_kv[self.bus].to_numpy() <= _LOW_VOLTAGE_KV
        many = np.ceil(np.maximum(kw, 0.0) / _PEAK_KW_PER_HOUSEHOLD).astype(np.int64)
        return np.where(is_low & (kw >= 0) & (kw <= _MOST_HOUSEHOLD_KW), 1, many)

    def wirings(self, column: Ints, columns: int) -> tuple[Wiring, Wiring]:
        """Of the kW and the kvar that come with a kW in a column, given the column that each load belongs to.

        Loads and phases share it as they share nominal kW, and keep their ratio of kvar to kW.
        """
        total_kw = np.bincount(column, self.kw.sum(axis=1), columns)[column, None]
        is_idle = total_kw == 0
        even = 1 / (3 * np.bincount(column)[column, None])
        whole_kw = np.where(is_idle, np.inf, total_kw)
        kw = Wiring.of(self.network, self.bus, np.where(is_idle, even, self.kw / whole_kw), column, columns)
        return kw, Wiring.of(self.network, self.bus, self.kvar / whole_kw, column, columns)

    def draw_buses(self, count: int, rng: np.random.Generator) -> Ints:
        """The buses of so many households, in their order. None comes up twice until all have come up once."""
        total = int(self.households.sum())
        drawn = np.append(np.tile(np.arange(total), count // total), rng.choice(total, count % total, replace=False))
        return self.bus[np.sort(self.households.cumsum().searchsorted(drawn, side="right"))]

    def phases(self, choice: PhaseChoice, buses: Ints, draws: Floats) -> Ints:
        """The phase of a single-phase device at each of these buses, given a uniform draw for each.

        A household's is one that the loads at its bus use, by their households. At a bus with none, it is any.
        """
        if choice in PHASES:
            return np.full(len(buses), PHASES.index(choice))
        shares = PHASE_SHARES[[ALL_PHASES]]
        if choice == "household":
            shares = self._phase_shares[self.network.buses.searchsorted(buses)]
        return np.asarray(1 + (draws[:, None] >= shares.cumsum(axis=1)[:, :2]).sum(axis=1))

    @cached_property
    def _phase_shares(self) -> Floats:
        """Per bus and phase."""
        at_bus = np.zeros((len(self.network.buses), 3))
        own = _as_shares(np.hypot(self.kw, self.kvar)) * self.households[:, None]
        np.add.at(at_bus, self.network.buses.searchsorted(self.bus), own)
        return _as_shares(at_bus)


def _as_shares(per_phase: Floats) -> Floats:
    per_phase = np.where(per_phase.any(axis=1, keepdims=True), per_phase, 1.0)
    return np.asarray(per_phase / per_phase.sum(axis=1, keepdims=True))


@lru_cache(maxsize=4)
def loads_of(network: Network) -> Loads:
    """Those in service: the symmetric ones, and then the others."""
    tables = {table: network.in_service(table) for table in ("load", "asymmetric_load")}
    kva = np.vstack([network.phase_kva(table) for table in tables])
    names = [
        f"{table} {number}" if pd.isna(name) or not str(name).strip() else str(name)
        for table, rows in tables.items()
        for number, name in rows.name.items()
    ]
    buses = np.concatenate([rows.bus.to_numpy(np.int64) for rows in tables.values()])
    return Loads(network, np.array(names, object), buses, kva.real, kva.imag)
