"""The simulated feeders through a run: what they deliver, and warnings about their limits."""

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import listing
from ..core.notes import Notes
from .bounds import bounds_of
from .circuit import needs_pandapower
from .enforcement import Outcome, Solve, resolve
from .engines import engine_of, limits_of
from .flow import Flow
from .limits import Connections
from .network import Network
from .own_load import OwnLoad
from .record import Delivery, Record
from .settings import FeederSettings
from .stated_limits import UnheldLimits, cautions
from .wiring import ALL_PHASES, PHASE_SHARES, Wiring

_BUSES_RECORDED_AT_ONCE = 8192  # over feeders and steps
_ROUNDING_KW = 1e-10


class Feeder:
    """`settings.count` feeders of one network. kW are per feeder and station, in one flat array."""

    def __init__(self, settings: FeederSettings, network: Network, own_load: OwnLoad, notes: Notes) -> None:
        self.settings, self.network, self.own_load, self._notes = settings, network, own_load, notes
        self.bounds = bounds_of(
            network, settings.v_min_pu, settings.v_max_pu, settings.own_limits, settings.max_unbalance_percent
        )
        for caution in cautions(settings, network, self.bounds):
            notes.warn(caution)
        if settings.engine != "pandapower" and (needs := needs_pandapower(network)):
            notes.warn(f"The slower engine, pandapower, solves this network, as it has: {listing(needs)}.")
        self.engine = engine_of(network, settings.engine)
        self.limits = limits_of(network, self.bounds, settings.engine)
        self._unheld = UnheldLimits.of(network, self.engine, self.bounds)
        self._record = Record(network, own_load.share_of(network.load_kw.sum()), settings.count, settings.kept)
        self._unrecorded: list[Delivery] = []
        self._tried: tuple[int, Outcome] | None = None

    @property
    def record(self) -> Record:
        """Of every step so far."""
        self._catch_up()
        return self._record

    def connect(self, buses: Ints, phases: Ints | None = None) -> Connections:
        """Stations at these buses, each on one of `PHASES`; by default, on all three."""
        shares = PHASE_SHARES[np.full(len(buses), ALL_PHASES) if phases is None else phases]
        return Connections(Wiring.of(self.network, buses, shares), self.limits)

    def deliver(self, step: int, stations: Connections, asked_kw: Floats) -> Floats:
        """What these stations get of what they ask. Asked again in a step, it adds to that step's cut."""
        asked_kw = self.by_feeder(asked_kw).copy()
        outcome = self._as_tried(step, asked_kw) or resolve(
            asked_kw, self.solver(step, stations), stations, enforce=self.settings.enforce
        )
        vehicles_kw = stations.wiring.on_terminals(outcome.kw)
        self._note(Delivery(step, self.own_load.variation(step), asked_kw, vehicles_kw, outcome))
        if self._unheld:
            self._unheld.see(step, outcome.flow)
        return outcome.kw.flatten()

    def would_deliver(self, step: int, stations: Connections, asked_kw: Floats) -> Floats:
        """What enforcement would leave of these kW. Nothing is recorded."""
        outcome = resolve(self.by_feeder(asked_kw), self.solver(step, stations), stations, enforce=True)
        self._tried = (step, outcome) if outcome.excess.max() <= 0 else None
        return outcome.kw.flatten()

    def could_add(self, step: int, stations: Connections, operating_kw: Floats, added_kw: Floats) -> Floats:
        """What enforcement would leave of `added_kw`, on top of what these stations draw. Nothing is recorded."""
        solve = self.solver(step, stations, self.by_feeder(operating_kw))
        return resolve(self.by_feeder(added_kw), solve, stations, enforce=True).kw.flatten()

    def flow(self, step: int, stations: Connections, kw: Floats) -> Flow:
        """Of each feeder, with these kW. Nothing is recorded."""
        return self.solver(step, stations)(slice(None), self.by_feeder(kw))

    def by_feeder(self, kw: Floats) -> Floats:
        return kw.reshape(self.settings.count, len(kw) // self.settings.count)

    def solver(self, step: int, stations: Connections, more_kw: Floats | None = None) -> Solve:
        """For loads on top of the feeders' own, and of `more_kw` per feeder and station."""
        own_kw, own_kvar = self.own_load.net_kw_and_kvar(step, self.own_load.variation(step))
        on_terminals = stations.wiring.on_terminals
        if more_kw is not None:
            own_kw += on_terminals(more_kw)
        return lambda rows, kw: self.engine.solve_many(own_kw[rows] + on_terminals(kw), own_kvar[rows])

    def close(self) -> None:
        """After the last step: warn of limits that were broken, and of steps with no power flow."""
        record, counted = self.record, self.record.counted
        if own := record.own_violation[counted].sum():
            then = " Vehicles that would worsen it got nothing." if self.settings.enforce else ""
            first = counted.start + int(record.own_violation[counted].argmax())
            flows = self.engine.solve_many(*self.own_load.net_kw_and_kvar(first, self.own_load.variation(first)))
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
        if tried_step != step or not np.abs(asked_kw - outcome.kw).max(initial=0.0) < _ROUNDING_KW:
            return None
        return Outcome(asked_kw, outcome.flow, outcome.excess, np.zeros(len(asked_kw), bool))

    def _note(self, delivery: Delivery) -> None:
        """Recording a step of one feeder takes as long as solving it, so steps wait to be recorded together."""
        if self._unrecorded and delivery.step <= self._unrecorded[-1].step:
            self._catch_up()
        self._unrecorded.append(delivery)
        if len(self._unrecorded) * delivery.vehicles_kw.size >= _BUSES_RECORDED_AT_ONCE:
            self._catch_up()

    def _catch_up(self) -> None:
        if self._unrecorded:
            self._record.add(self._unrecorded)
            self._unrecorded = []
