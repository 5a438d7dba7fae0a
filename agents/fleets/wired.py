"""Which phase each charger is on, for a feeder that is solved by phase."""

import numpy as np

from ...core.streams import stream
from ...grid.loads.table import Loads
from ...grid.wiring import ALL_PHASES
from .sessions import Customers, Sessions
from .settings import FleetSettings


class Wired:
    """The same customers, with a phase in every session. A vehicle keeps to one phase at each bus."""

    def __init__(self, customers: Customers, settings: FleetSettings, loads: Loads, seed: int) -> None:
        self._customers = customers
        self._settings = settings
        self._loads = loads
        self.vehicle_ids = customers.vehicle_ids
        self.feeder = customers.feeder
        owner = "log" if settings.sessions else settings.name  # two who replay one log have equal fleets
        self._draws = stream(seed, owner, "phases").random(max(len(self.feeder), 1))
        self.sessions = self._on_phases(customers.sessions)
        self.unseen = self._on_phases(customers.unseen)

    def expected(self, steps: slice) -> Sessions:
        return self._on_phases(self._customers.expected(steps))

    def _on_phases(self, sessions: Sessions) -> Sessions:
        draws = self._draws.take(sessions.vehicle, mode="wrap")  # a log's forecast may hold vehicles that the run lacks
        phase = self._loads.phases(self._settings.phase, sessions.bus, draws)
        return sessions.on_phases(np.where(sessions.max_kw > self._settings.single_phase_up_to_kw, ALL_PHASES, phase))
