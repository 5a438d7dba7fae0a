"""The feeder through a run: its own load, what it delivers, and the record of every step's flow."""

import numpy as np

from ..core.arrays import Floats, Ints, sums
from ..core.errors import InputError, listing
from ..core.notes import Notes
from .enforcement import Solve, resolve
from .fast_engine import FastEngine, beyond_fast_engine
from .flow import Engine
from .limits import MOST_BUSES, Limits
from .network import Network
from .pandapower_engine import PandapowerEngine
from .settings import FeederSettings


class Feeder:
    """Arrays are per step, or per step and bus or branch. They hold NaN where a step has no power flow."""

    def __init__(
        self,
        settings: FeederSettings,
        network: Network,
        share_of_peak: Floats,
        notes: Notes,
        wind_kw: Floats | None = None,
    ) -> None:
        self.settings, self.network, self._notes = settings, network, notes
        if (buses := len(network.buses)) > MOST_BUSES:
            raise InputError(f"feeder.network: has {buses:,} buses in service, and a run takes up to {MOST_BUSES:,}.")
        for bus, held_pu in network.sources.itertuples(index=False):
            if not settings.v_min_pu <= held_pu <= settings.v_max_pu:
                key = "v_max_pu" if held_pu > settings.v_max_pu else "v_min_pu"
                notes.warn(
                    f"The source at bus {bus} is held at {held_pu:g} pu, so every step breaks feeder.{key} "
                    f"({getattr(settings, key):g}). Widen that limit, or change the source's voltage."
                )
        self.engine: Engine
        if settings.engine == "pandapower":
            self.engine = PandapowerEngine(network)
        elif beyond := beyond_fast_engine(network):
            notes.warn(f"The slower engine, pandapower, solves this network, as it has: {listing(beyond)}.")
            self.engine = PandapowerEngine(network)
        else:
            self.engine = FastEngine(network)
        self.limits = Limits(network, self.engine, settings.v_min_pu, settings.v_max_pu)

        steps, scale = len(share_of_peak), settings.load_scale * share_of_peak[:, None]
        self.base_kw, self.base_kvar = scale * network.load_kw, scale * network.load_kvar
        self.wind_kw = np.zeros_like(self.base_kw) if wind_kw is None else wind_kw
        self.vehicles_kw = np.zeros_like(self.base_kw)
        self.voltage_pu = np.full_like(self.base_kw, np.nan)
        self.current_a, self.loading_percent = np.full((2, steps, len(network.from_bus)), np.nan)
        self.losses_kw, self.excess = np.full((2, steps), np.nan)
        self.cut_kw = np.zeros(steps)
        self.own_violation = np.zeros(steps, bool)

    def deliver(self, step: int, buses: Ints, asked_kw: Floats) -> Floats:
        """What stations at these buses get of what they ask. Asked again in a step, it adds to that step's cut."""
        at = np.searchsorted(self.network.buses, buses)
        per_bus_kw = self._on_buses(at, asked_kw)
        outcome = resolve(per_bus_kw, self._solver(step, 0.0), self.limits, enforce=self.settings.enforce)
        self.vehicles_kw[step], self.own_violation[step] = outcome.kw, outcome.own_violation
        self.cut_kw[step] += np.abs(per_bus_kw - outcome.kw).sum()
        if flow := outcome.flow:
            self.voltage_pu[step], self.losses_kw[step] = flow.voltage_pu, flow.losses_kw
            self.current_a[step], self.loading_percent[step] = flow.current_a, flow.loading_percent
            self.excess[step] = self.limits.excess(flow).max()
        else:
            for record in (self.voltage_pu, self.losses_kw, self.current_a, self.loading_percent, self.excess):
                record[step] = np.nan
        return outcome.kw[at]

    def could_add(self, step: int, buses: Ints, operating_kw: Floats, added_kw: Floats) -> Floats:
        """What enforcement would leave of `added_kw`, on top of what these stations draw. Nothing is recorded."""
        at = np.searchsorted(self.network.buses, buses)
        solve = self._solver(step, self._on_buses(at, operating_kw))
        return resolve(self._on_buses(at, added_kw), solve, self.limits, enforce=True).kw[at]

    def _on_buses(self, at: Ints, kw: Floats) -> Floats:
        return sums(at, kw, len(self.network.buses))

    def _solver(self, step: int, more_kw: Floats | float) -> Solve:
        own_kw = self.base_kw[step] - self.wind_kw[step] + more_kw
        return lambda vehicles_kw: self.engine.solve(own_kw + vehicles_kw, self.base_kvar[step])

    def close(self) -> None:
        """After the last step: warn of limits that were broken, and of steps with no power flow."""
        if own := self.own_violation.sum():
            then = " Vehicles that would worsen it got nothing." if self.settings.enforce else ""
            first = self.own_violation.argmax()
            flow = self.engine.solve(self.base_kw[first] - self.wind_kw[first], self.base_kvar[first])
            what = self.limits.worst(flow) if flow else "the power flow has no solution"
            self._notes.warn(
                f"The feeder's own load breaks a limit in {own} step(s). In the first, with no vehicles, {what}.{then} "
                "Check feeder.load_scale and the limits."
            )
        if broken := ((self.excess > 0) & ~self.own_violation).sum():
            self._notes.warn(f"Vehicles break a limit of the feeder in {broken} step(s), as feeder.enforce is false.")
        if unsolved := np.isnan(self.excess).sum():
            self._notes.warn(
                f"The power flow has no solution in {unsolved} step(s). Their voltages, currents and losses are "
                "blank, and the lowest voltage is that of the other steps."
            )
