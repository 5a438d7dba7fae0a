"""The simulated feeders through a run: what they deliver, and warnings about their limits."""

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import InputError, listing
from ..core.notes import Notes
from .enforcement import Solve, resolve
from .engines import engine_of, limits_of
from .fast_engine import FastEngine, beyond_fast_engine
from .flow import Flow
from .limits import MOST_BUSES
from .network import Network
from .own_load import OwnLoad
from .record import Record
from .settings import FeederSettings

_MOST_BUSES_IN_ALL = 10_000_000  # a batch of power flows takes some hundred bytes a bus
_MOST_ROWS = 50_000_000
_STEPS_AHEAD = 16


class Feeder:
    """`settings.count` feeders of one network. Stations' kW are per feeder and bus, in one flat array."""

    def __init__(self, settings: FeederSettings, network: Network, own_load: OwnLoad, notes: Notes) -> None:
        self.settings, self.network, self.own_load, self._notes = settings, network, own_load, notes
        for bus, held_pu in network.sources.itertuples(index=False):
            if not settings.v_min_pu <= held_pu <= settings.v_max_pu:
                key = "v_max_pu" if held_pu > settings.v_max_pu else "v_min_pu"
                notes.warn(
                    f"The source at bus {bus} is held at {held_pu:g} pu, so every step breaks feeder.{key} "
                    f"({getattr(settings, key):g}). Widen that limit, or change the source's voltage."
                )
        fast = settings.engine != "pandapower"
        if fast and (beyond := beyond_fast_engine(network)):
            notes.warn(f"The slower engine, pandapower, solves this network, as it has: {listing(beyond)}.")
        self.engine = engine_of(network, fast=fast)
        self.limits = limits_of(network, settings.v_min_pu, settings.v_max_pu, fast=fast)
        self._is_alone, self._ahead = settings.count == 1 and isinstance(self.engine, FastEngine), range(0)
        self.record = Record(network, own_load.steps, settings.count, settings.kept)

    def deliver(self, step: int, buses: Ints, asked_kw: Floats) -> Floats:
        """What stations at these buses get of what they ask. Asked again in a step, it adds to that step's cut."""
        at = np.searchsorted(self.network.buses, buses)
        per_bus_kw = self.on_buses(at, asked_kw)
        outcome = resolve(per_bus_kw, self.solver(step, 0.0), self.limits, enforce=self.settings.enforce)
        self.record.add(step, self.own_load.scale(step), per_bus_kw, outcome)
        return outcome.kw[:, at].ravel()

    def could_add(self, step: int, buses: Ints, operating_kw: Floats, added_kw: Floats) -> Floats:
        """What enforcement would leave of `added_kw`, on top of what these stations draw. Nothing is recorded."""
        at = np.searchsorted(self.network.buses, buses)
        solve = self.solver(step, self.on_buses(at, operating_kw))
        return resolve(self.on_buses(at, added_kw), solve, self.limits, enforce=True).kw[:, at].ravel()

    def on_buses(self, at: Ints, station_kw: Floats) -> Floats:
        """Per feeder and bus of the network."""
        kw = np.zeros((self.settings.count, len(self.network.buses)))
        kw[:, at] = station_kw.reshape(len(kw), len(at))
        return kw

    def own_kw_and_kvar(self, step: int, scale: Floats) -> tuple[Floats, Floats]:
        """Per feeder and bus, less wind."""
        network = self.network
        return scale[:, None] * network.load_kw - self.own_load.wind_kw[step], scale[:, None] * network.load_kvar

    def solver(self, step: int, more_kw: Floats | float) -> Solve:
        own_kw, own_kvar = self.own_kw_and_kvar(step, self.own_load.scale(step))
        own_kw += more_kw

        def solve(rows: Ints, vehicles_kw: Floats) -> Flow:
            if self._is_alone and not vehicles_kw.any() and not np.any(more_kw):
                return self._without_vehicles(step)
            return self.engine.solve_many(own_kw[rows] + vehicles_kw, own_kvar[rows])

        return solve

    def _without_vehicles(self, step: int) -> Flow:
        """Every cut needs this flow, and the fast engine solves many steps in the time of a few."""
        if not self._ahead.start <= step < self._ahead.stop:
            self._ahead = range(step, min(step + _STEPS_AHEAD, self.own_load.steps))
            loads = np.array([self.own_kw_and_kvar(one, self.own_load.scale(one)) for one in self._ahead])
            self._flows_ahead = self.engine.solve_many(loads[:, 0, 0], loads[:, 1, 0])
        return self._flows_ahead.rows([step - self._ahead.start])

    def close(self) -> None:
        """After the last step: warn of limits that were broken, and of steps with no power flow."""
        record, counted = self.record, self.record.counted
        if own := record.own_violation[counted].sum():
            then = " Vehicles that would worsen it got nothing." if self.settings.enforce else ""
            first = counted.start + int(record.own_violation[counted].argmax())
            flows = self.engine.solve_many(*self.own_kw_and_kvar(first, self.own_load.scale(first)))
            flow = flows.rows(self.limits.excess(flows).max(axis=1).argmax())
            what = "the power flow has no solution" if np.isnan(flow.losses_kw) else self.limits.worst(flow)
            self._notes.warn(
                f"The feeder's own load breaks a limit in {own} step(s). In the first, with no vehicles, {what}.{then} "
                "Check feeder.load_scale and the limits."
            )
        if broken := record.vehicles_break[counted].sum():
            self._notes.warn(f"Vehicles break a limit of the feeder in {broken} step(s), as feeder.enforce is false.")
        if unsolved := record.is_unsolved[counted].sum():
            self._notes.warn(
                f"The power flow has no solution in {unsolved} step(s). Their voltages, currents and losses are "
                "blank, and the lowest voltage is that of the other steps."
            )


def check_size(settings: FeederSettings, network: Network, steps: int) -> None:
    """Call it before anything is allocated for each feeder or step."""
    if (buses := len(network.buses)) > MOST_BUSES:
        raise InputError(f"feeder.network: has {buses:,} buses in service, and a run takes up to {MOST_BUSES:,}.")
    if settings.count * buses > _MOST_BUSES_IN_ALL:
        raise InputError(f"feeder.count: a run takes up to {_MOST_BUSES_IN_ALL // buses:,} feeders of {buses:,} buses.")
    if settings.kept > (most := max(_MOST_ROWS // (buses * steps), 1)):
        raise InputError(
            f"feeder.detailed: {settings.kept:,} feeders would give {settings.kept * buses * steps:,} rows of buses. "
            f"Set it to {most:,} or less. Metrics still count every feeder."
        )
