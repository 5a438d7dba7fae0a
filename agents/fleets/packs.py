"""Each vehicle's battery pack: its size, its driver's targets, and the charge that it carries between sessions."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ...core.arrays import Floats, Ints, sums
from ...core.streams import stream
from .batteries import BatterySettings
from .sessions import Customers, spread
from .settings import FleetSettings

_WEAR_PER_MWH_AND_PACK_COST = 42 / 5000  # Sortomme eq. 11
CHARGES_ONLY = BatterySettings(min_soc=0, target_soc=1, discharge_kw=0, wear_cost_per_mwh=0)
"""Stands in for the table of an aggregator that has none, where its drivers switch with those of one that has."""


@dataclass(frozen=True, eq=False)
class Packs:
    """Per vehicle. Where drivers switch, all fleets share them, so that a battery goes with its driver."""

    capacity_kwh: Floats
    floor_kwh: Floats
    ceiling_kwh: Floats
    home_target_kwh: Floats
    work_target_kwh: Floats
    unplanned_trip_kwh: Floats
    discharge_kw: Floats
    """NaN where only the charger's power limits it."""
    wear_cost_per_mwh: Floats
    stored_kwh: Floats
    owed_kwh: Floats
    """What a strategy took or put off in its latest session with no shortfall, as at work. The next must make it up."""

    @classmethod
    def of(cls, settings: FleetSettings, customers: Customers, seed: int, logged_kwh: Floats | None = None) -> "Packs":
        """`logged_kwh` are the capacities, if a log has settled them."""
        battery, travel, sessions = settings.battery or CHARGES_ONLY, settings.travel, customers.sessions
        count = len(customers.vehicle_ids)
        if logged_kwh is not None:
            capacity_kwh = logged_kwh
        elif settings.battery:
            capacity_kwh = dealt_capacity_kwh(settings, battery, customers.feeder, seed)
        else:  # large enough for all its trips, as nothing caps the need of a vehicle with no battery table
            capacity_kwh = 1 + sums(sessions.vehicle, sessions.energy_kwh, count)
        unplanned_trip_kwh = np.zeros(count)
        unplanned_trip_kwh[sessions.vehicle] = travel.unplanned_trip_miles * travel.consumption(sessions.max_kw)
        wear = _WEAR_PER_MWH_AND_PACK_COST * battery.pack_cost_per_kwh * capacity_kwh
        return cls(
            capacity_kwh=capacity_kwh,
            floor_kwh=battery.min_soc * capacity_kwh,
            ceiling_kwh=battery.max_soc * capacity_kwh,
            home_target_kwh=battery.target_soc * capacity_kwh,
            work_target_kwh=battery.work_target_soc * capacity_kwh,
            unplanned_trip_kwh=unplanned_trip_kwh,
            discharge_kw=np.full(count, battery.discharge_kw, float),
            wear_cost_per_mwh=wear if battery.wear_cost_per_mwh is None else np.full(count, battery.wear_cost_per_mwh),
            stored_kwh=battery.target_soc * capacity_kwh,
            owed_kwh=np.zeros(count),
        )

    @classmethod
    def joined(cls, parts: Sequence["Packs"]) -> "Packs":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def dealt_capacity_kwh(settings: FleetSettings, battery: BatterySettings, feeder: Ints, seed: int) -> Floats:
    """Each feeder gets the kinds of battery in their exact shares."""
    rng = stream(seed, "batteries", *([] if settings.sessions else [settings.name]))
    shares = np.array(battery.capacity_shares or [1.0] * len(battery.capacity_kwh))
    kinds = [rng.permutation(spread(count, shares, rng)) for count in np.bincount(feeder, minlength=1)]
    return np.asarray(np.array(battery.capacity_kwh)[np.concatenate(kinds)])
