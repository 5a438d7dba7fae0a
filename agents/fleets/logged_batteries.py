"""A logged fleet's batteries, as far as its log tells their size and their charge."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.notes import Notes
from .batteries import BatterySettings
from .settings import FleetSettings

_LEAST_RISE = 0.2  # of a vehicle's state of charge over all its sessions, to tell its size from
_LARGE_GAP = 0.1  # of a battery (assumed)


def logged_capacity_kwh(log: pd.DataFrame, efficiency: float) -> pd.Series:
    """Per session: its vehicle's usual size in the log, or else its energy over its rise in charge. NaN if neither."""
    vehicle = [log.user, log.car]
    unknown = pd.Series(np.nan, log.index)
    stated_kwh = log.get("capacity_kwh", unknown).groupby(vehicle).transform("median")
    rise = log.get("departure_soc", unknown) - log.get("arrival_soc", unknown)
    total_rise = rise.where(rise > 0).groupby(vehicle).transform("sum")
    stored_kwh = efficiency * log.energy_kwh.where(rise > 0).groupby(vehicle).transform("sum")
    return stated_kwh.fillna(stored_kwh / total_rise.where(total_rise >= _LEAST_RISE))


def leaving_kwh(log: pd.DataFrame, capacity_kwh: Floats, settings: FleetSettings, notes: Notes) -> Floats:
    """Per session: what its battery held on leaving, or NaN. Where charge and energy disagree, the energy holds."""
    battery, path = settings.battery or BatterySettings(), Path(str(settings.sessions))
    unknown = pd.Series(np.nan, log.index)
    arrival_soc, departure_soc = log.get("arrival_soc", unknown), log.get("departure_soc", unknown)
    rise = log.energy_kwh * settings.travel.efficiency / capacity_kwh
    arrival_soc = arrival_soc.mask((arrival_soc == 0) & (departure_soc == 0))  # the charger could not ask
    departure_soc = departure_soc.mask(departure_soc == 0)
    soc = (arrival_soc + rise).fillna(departure_soc).clip(lower=rise).clip(upper=battery.max_soc)
    is_off = ((soc - rise - arrival_soc).abs() > _LARGE_GAP) | ((soc - departure_soc).abs() > _LARGE_GAP)
    if share := is_off[log.arrives >= 0].mean():
        notes.warn(
            f"{path}: in {share:.1%} of sessions, the state of charge is more than {100 * _LARGE_GAP:.0f} points from "
            "what the energy, the battery's size, travel.efficiency and battery.max_soc allow. The energy is kept."
        )
    return np.asarray(soc * capacity_kwh)
