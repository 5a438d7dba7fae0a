"""A vehicle: a view of one row of its fleet's arrays, which acts only when it comes or goes."""

from typing import TYPE_CHECKING

import mesa

from .fleets.battery_fleet import BatteryFleet

if TYPE_CHECKING:
    from .aggregator import Aggregator


class Vehicle(mesa.Agent):
    """Extend `plug_in` and `unplug` to react to those events."""

    def __init__(self, model: mesa.Model, aggregator: "Aggregator", number: int) -> None:
        super().__init__(model)
        self.aggregator, self.number = aggregator, number
        self._session: int | None = None

    def plug_in(self, session: int) -> None:
        self._session = session

    def unplug(self) -> None:
        self._session = None

    @property
    def vehicle_id(self) -> str:
        return str(self.aggregator.fleet.vehicle_ids[self.number])

    @property
    def feeder(self) -> int:
        return int(self.aggregator.fleet.feeder[self.number])

    @property
    def plugged_in(self) -> bool:
        return self._session is not None

    @property
    def bus(self) -> int | None:
        """Where it is plugged in, or None while it is away."""
        return None if self._session is None else int(self.aggregator.fleet.sessions.bus[self._session])

    @property
    def max_kw(self) -> float:
        """Its charger's power, or 0 while it is away."""
        return 0.0 if self._session is None else float(self.aggregator.fleet.sessions.max_kw[self._session])

    @property
    def remaining_kwh(self) -> float:
        """What this stay still needs at the meter, or 0 while it is away."""
        return 0.0 if self._session is None else float(self.aggregator.fleet.remaining_kwh[self._session])

    @property
    def stored_kwh(self) -> float | None:
        """What its battery holds, or held when it left; None in a fleet with no battery table."""
        fleet = self.aggregator.fleet
        return float(fleet.stored_kwh[self.number]) if isinstance(fleet, BatteryFleet) else None

    @property
    def power_kw(self) -> float:
        """What it drew in the latest step; negative if it gave back."""
        return float(self.aggregator.fleet.power_kw[self.number])
