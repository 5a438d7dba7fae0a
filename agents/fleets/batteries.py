"""Batteries: their settings, and their numbers as strategies see them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ...core.arrays import Bools, Floats, Ints, read_only, sealed, share_of
from ...core.errors import InputError
from ...core.settings import Settings

_LEAST_TAPER = 0.1  # the share of the charger's power that is left at the very top (assumed)


class BatterySettings(Settings):
    capacity_kwh: tuple[Annotated[float, Field(gt=0)], ...] = Field((57.0, 75.0, 91.0), min_length=1)
    """The kinds of battery."""
    capacity_shares: tuple[Annotated[float, Field(ge=0)], ...] | None = Field(None, examples=[[0.5, 0.3, 0.2]])
    """How common each kind is. Default: equal shares."""
    min_soc: float = Field(0.1, ge=0, lt=1)
    """The floor of the state of charge (assumed)."""
    max_soc: float = Field(1.0, gt=0, le=1)
    """Its ceiling."""
    target_soc: float = Field(0.9, gt=0, le=1)
    """What a driver wants on leaving home (assumed)."""
    work_target_soc: float = Field(0.0, ge=0, le=1)
    """What a driver wants on leaving work. It is never less than the floor and the trip home."""
    discharge_efficiency: float = Field(0.9, gt=0, le=1)
    """Share of the energy taken from the battery that reaches the meter. That of charging is travel.efficiency."""
    discharge_kw: float | None = Field(None, ge=0, examples=[3.6])
    """The most that a vehicle can discharge, within its charger's power; 0 if it only charges. Default: that power."""
    wear_cost_per_mwh: float | None = Field(None, ge=0, examples=[40])
    """Paid to the driver for each MWh that is taken from the battery for the grid. Default: from pack_cost_per_kwh."""
    pack_cost_per_kwh: float = Field(100.0, ge=0)
    """The price of a new battery (assumed). Wear is 42 per MWh for each 5,000 of the whole pack (Sortomme eq. 11)."""
    taper_from_soc: float | None = Field(None, gt=0, lt=1, examples=[0.8])
    """Above this, charging power falls in a line toward a full battery, down to a tenth. Default: it does not fall."""

    @field_validator("capacity_kwh", mode="before")
    @classmethod
    def _one_kind_or_many(cls, kwh: Any) -> Any:
        return [kwh] if isinstance(kwh, int | float) and not isinstance(kwh, bool) else kwh

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.min_soc < self.target_soc <= self.max_soc or self.work_target_soc > self.max_soc:
            raise InputError("target_soc must be above min_soc, and no target may be above max_soc.")
        shares = self.capacity_shares
        if shares is not None and (len(shares) != len(self.capacity_kwh) or not sum(shares)):
            raise InputError(f"capacity_shares needs {len(self.capacity_kwh)} numbers, as capacity_kwh has, not all 0.")
        return self


@dataclass(frozen=True, eq=False)
class Batteries:
    """Arrays follow the view's vehicles or sessions. Energy is the battery's own, not the meter's."""

    capacity_kwh: Floats
    stored_kwh: Floats
    """Now; for a session that is still to come, as expected at its arrival."""
    target_kwh: Floats
    """What its driver wants on leaving."""
    floor_kwh: Floats
    ceiling_kwh: Floats
    trip_kwh: Floats
    """What the trip before this stay takes."""
    discharge_kw: Floats
    """The most that it can give back at the meter."""
    wear_cost_per_mwh: Floats
    """For each MWh that is taken from it for the grid."""
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    taper_from_soc: float | None = None
    """Above this state of charge, charging power falls in a line toward a full battery, down to a tenth."""
    unplanned_trips_per_hour: float = 0.0
    """The chance that a plugged-in vehicle leaves without notice."""
    carries_over: bool = True
    """Whether what is stored in one stay is still there, less the trip, in the next."""
    home_target_kwh: Floats | float = 0.0
    """What its driver wants on leaving home. At work they may want less."""

    @classmethod
    def of_needs(cls, need_kwh: Floats) -> "Batteries":
        """What stands in for a fleet that has no battery table: empty, just large enough, and unable to give back."""
        none = sealed(np.zeros(len(need_kwh)))
        return cls(need_kwh, none, need_kwh, none, need_kwh, none, none, none, carries_over=False)

    def __getitem__(self, rows: Ints | Bools) -> "Batteries":
        return self._with(lambda name, array: array[rows])

    def joined(self, other: "Batteries") -> "Batteries":
        return self._with(lambda name, array: np.append(array, getattr(other, name)))

    def kept_kwh(self) -> Floats:
        """What each should leave with, so that its next stay makes up only for trips: at work, what it has."""
        return np.maximum(self.target_kwh, np.minimum(self.stored_kwh, self.home_target_kwh))

    def meter_kw(self, change_kwh: Floats, hours: Floats | float) -> Floats:
        """The steady power that changes the stored energy by so much."""
        kw: Floats = (
            change_kwh * np.where(change_kwh > 0, 1 / self.charge_efficiency, self.discharge_efficiency) / hours
        )
        return kw

    def change_kwh(self, kw: Floats, hours: Floats | float) -> Floats:
        return kw * np.where(kw > 0, self.charge_efficiency, 1 / self.discharge_efficiency) * hours

    def most_kw(self, max_kw: Floats, hours: Floats | float) -> Floats:
        """The mean power that each can take for so long, from a charger of this power."""
        return np.clip(self.meter_kw(self.ceiling_kwh - self.stored_kwh, hours), 0.0, self.tapered_kw(max_kw, hours))

    def least_kw(self, hours: Floats | float) -> Floats:
        """What each can give for so long, as a negative number."""
        return np.clip(self.meter_kw(self.floor_kwh - self.stored_kwh, hours), -self.discharge_kw, 0.0)

    def safe_kwh(self, max_kw: Floats, hours: Floats) -> Floats:
        """The least that each may hold, and still reach its target by charging flat out for so long."""
        return np.maximum(self.after_kwh(self.target_kwh, -self.charge_efficiency * max_kw * hours), self.floor_kwh)

    def after_kwh(self, stored_kwh: Floats, untapered_kwh: Floats) -> Floats:
        """What each holds after charging flat out for as long as would add so much with no taper.

        A negative amount goes back in time. The ceiling is not heeded.
        """
        if self.taper_from_soc is None:
            return stored_kwh + untapered_kwh
        effort = _effort(stored_kwh / self.capacity_kwh, self.taper_from_soc) + untapered_kwh / self.capacity_kwh
        return _soc(effort, self.taper_from_soc) * self.capacity_kwh

    def tapered_kw(self, max_kw: Floats, hours: Floats | float) -> Floats:
        """The mean power of charging flat out for so long, if only the taper held it back."""
        if self.taper_from_soc is None:
            return max_kw
        kwh_per_kw = self.charge_efficiency * hours
        gained_kwh = self.after_kwh(self.stored_kwh, max_kw * kwh_per_kw) - self.stored_kwh
        return share_of(gained_kwh, max_kw * kwh_per_kw) * max_kw

    def untapered_kwh(self, need_kwh: Floats) -> Floats:
        """What the meter would count with no taper, in the time that each takes to draw `need_kwh` flat out."""
        if self.taper_from_soc is None:
            return need_kwh
        start, end = (
            _effort(kwh / self.capacity_kwh, self.taper_from_soc)
            for kwh in (self.stored_kwh, self.stored_kwh + need_kwh * self.charge_efficiency)
        )
        return np.maximum((end - start) * self.capacity_kwh / self.charge_efficiency, need_kwh)

    def _with(self, change: Callable[[str, Floats], Floats]) -> "Batteries":
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        changed: dict[str, Any] = {name: read_only(change(name, array)) for name, array in arrays.items()}
        return replace(self, **changed)


def _effort(soc: Floats, knee: float) -> Floats:
    """∫ d soc / taper(soc) from empty: the share of the capacity that full power adds in the time taken to reach `soc`.

    Between the knee and the least taper, what is missing of a full battery decays exponentially.
    """
    width = 1 - knee
    taper = np.clip((1 - soc) / width, _LEAST_TAPER, 1.0)
    past_least = np.maximum(soc - (1 - _LEAST_TAPER * width), 0.0)
    return np.asarray(np.minimum(soc, knee) - width * np.log(taper) + past_least / _LEAST_TAPER)


def _soc(effort: Floats, knee: float) -> Floats:
    """The inverse of `_effort`."""
    width = 1 - knee
    at_least = knee - width * np.log(_LEAST_TAPER)
    taper = np.exp((knee - np.clip(effort, knee, at_least)) / width)
    past_least = np.maximum(effort - at_least, 0.0) * _LEAST_TAPER
    return np.asarray(np.minimum(effort, knee) + width * (1 - taper) + past_least)
