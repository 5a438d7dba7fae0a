"""The simulated feeders through a run: what they deliver, and warnings about their limits."""

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import listing
from ..core.notes import Notes
from .bounds import bounds_of
from .circuit import needs_pandapower
from .enforcement import Outcome, Solve, resolve
from .engines import engine_of, limits_of
from .network import Network
from .own_load import OwnLoad
from .record import Delivery, Record
from .settings import FeederSettings
from .stated_limits import UnheldLimits, cautions

_BUSES_RECORDED_AT_ONCE = 8192  # over feeders and steps
_ROUNDING_KW = 1e-10


class Feeder:
    """`settings.count` feeders of one network. Stations' kW are per feeder and bus, in one flat array."""

    def __init__(self, settings: FeederSettings, network: Network, own_load: OwnLoad, notes: Notes) -> None:
        self.settings, self.network, self.own_load, self._notes = settings, network, own_load, notes
        self.bounds = bounds_of(network, settings.v_min_pu, settings.v_max_pu, settings.own_limits)
        for caution in cautions(settings, network, self.bounds):
            notes.warn(caution)
        if settings.engine != "pandapower" and (needs := needs_pandapower(network)):
            notes.warn(f"The slower engine, pandapower, solves this network, as it has: {listing(needs)}.")
        self.engine = engine_of(network, settings.engine)
        self.limits = limits_of(network, self.bounds, settings.engine)
        self._unheld = UnheldLimits.of(network, self.engine, self.bounds)
        self._record = Record(network, own_load.steps, settings.count, settings.kept)
        self._unrecorded: list[Delivery] = []
        self._tried: tuple[int, Outcome] | None = None

    @property
    def record(self) -> Record:
        """Of every step so far."""
        self._catch_up()
        return self._record

    def deliver(self, step: int, buses: Ints, asked_kw: Floats) -> Floats:
        """What stations at these buses get of what they ask. Asked again in a step, it adds to that step's cut."""
        at = self.network.buses.searchsorted(buses)
        per_bus_kw = self.on_buses(at, asked_kw)
        outcome = self._as_tried(step, per_bus_kw) or resolve(
            per_bus_kw, self.solver(step), self.limits, enforce=self.settings.enforce
        )
        self._note(Delivery(step, self.own_load.scale(step), per_bus_kw, outcome))
        if self._unheld:
            self._unheld.see(step, outcome.flow)
        return outcome.kw.take(at, 1).ravel()

    def would_deliver(self, step: int, asked_kw: Floats) -> Floats:
        """Per feeder and bus, what enforcement would leave of these kW. Nothing is recorded."""
        outcome = resolve(asked_kw, self.solver(step), self.limits, enforce=True)
        self._tried = (step, outcome) if outcome.excess.max() <= 0 else None
        return outcome.kw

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
        """Per bus, less wind. There is a row for each scale."""
        network = self.network
        return scale[:, None] * network.load_kw - self.own_load.wind_kw[step], scale[:, None] * network.load_kvar

    def solver(self, step: int, more_kw: Floats | None = None) -> Solve:
        """For loads on top of the feeders' own, and of `more_kw`."""
        own_kw, own_kvar = self.own_kw_and_kvar(step, self.own_load.scale(step))
        if more_kw is not None:
            own_kw += more_kw

        return lambda rows, vehicles_kw: self.engine.solve_many(own_kw[rows] + vehicles_kw, own_kvar[rows])

    def close(self) -> None:
        """After the last step: warn of limits that were broken, and of steps with no power flow."""
        record, counted = self.record, self.record.counted
        if own := record.own_violation[counted].sum():
            then = " Vehicles that would worsen it got nothing." if self.settings.enforce else ""
            first = counted.start + int(record.own_violation[counted].argmax())
            flows = self.engine.solve_many(*self.own_kw_and_kvar(first, self.own_load.scale(first)))
            flow = flows.rows(self.limits.largest_excess(flows).argmax())
            what = "the power flow has no solution" if np.isnan(flow.losses_kw) else self.limits.worst(flow)
            self._notes.warn(
                f"The feeder's own load breaks a limit in {own} step(s). In the first, with no vehicles, {what}.{then} "
                "Check feeder.load_scale and the limits."
            )
        if broken := record.vehicles_break[counted].sum():
            self._notes.warn(f"Vehicles break a limit of the feeder in {broken} step(s), as feeder.enforce is false.")
        for warning in self._unheld.warnings(counted.start) if self._unheld else ():
            self._notes.warn(warning)
        if unsolved := record.is_unsolved[counted].sum():
            self._notes.warn(
                f"The power flow has no solution in {unsolved} step(s). Their voltages, currents and losses are "
                "blank, and the lowest voltage is that of the other steps."
            )

    def _as_tried(self, step: int, asked_kw: Floats) -> Outcome | None:
        """Strategies that fill the headroom ask for what `would_deliver` has just found to hold, but for rounding."""
        if self._tried is None:
            return None
        tried_step, outcome = self._tried
        self._tried = None
        if tried_step != step or not np.abs(asked_kw - outcome.kw).max() < _ROUNDING_KW:
            return None
        return Outcome(asked_kw, outcome.flow, outcome.excess, np.zeros(len(asked_kw), bool))

    def _note(self, delivery: Delivery) -> None:
        """Recording a step of one feeder takes as long as solving it, so steps wait to be recorded together."""
        if self._unrecorded and delivery.step <= self._unrecorded[-1].step:
            self._catch_up()
        self._unrecorded.append(delivery)
        if len(self._unrecorded) * delivery.asked_kw.size >= _BUSES_RECORDED_AT_ONCE:
            self._catch_up()

    def _catch_up(self) -> None:
        if self._unrecorded:
            self._record.add(self._unrecorded)
            self._unrecorded = []
