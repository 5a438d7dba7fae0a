"""What a rule may tell a strategy of charges that depend on a meter's whole load, and so are no price of energy."""

from dataclasses import dataclass

from ...core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """A price on each meter's highest mean load in any of some windows, as far as that exceeds what is paid anyway."""

    start: Floats
    """Per window, in order: where it starts, in steps from the day's start. The first may be under way."""
    stop: Floats
    """Per window: where it ends."""
    price_per_kw: Floats
    """Per meter."""
    peak_kw: Floats
    """Per meter: the peak that is paid anyway, as it is already set, or as the meter's own load is forecast to."""
    avoidable_kw: Floats
    """Per meter: how much of that discharge could still spare, at the same price."""
    free_kw: Floats
    """Per window and meter: how much vehicles may yet add to the window's mean at no charge."""


@dataclass(frozen=True, eq=False)
class MeterCharges:
    """For the vehicles that were asked about. Where others share a meter, kW of load are these vehicles' share."""

    meter: Ints
    """Per vehicle: its meter, numbered from 0 among these."""
    demand: tuple[DemandCharge, ...]
    export_discount_per_mwh: Floats
    """Per step from the day's start: by how much exported energy earns less than the prices in the views."""
    surplus_kw: Floats
    """Per step and meter: the forecast of its solar less its own load. It exports what vehicles leave of that."""
