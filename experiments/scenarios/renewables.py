"""Wind and solar plants on the feeder: what is forecast for them, and what they give."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from ...agents.fleets.sites import check_buses
from ...core.arrays import Ints
from ...core.clock import Clock
from ...core.errors import InputError, located
from ...core.notes import Notes
from ...core.settings import Bus, Settings
from ...core.streams import stream
from ...grid.loads.generation import Generation
from ...grid.loads.table import loads_of
from ...grid.network import Network
from ...grid.wiring import PHASE_SHARES, PhaseChoice, Wiring
from ...market.system.weather import WeatherSettings, weather


class _Plant(Settings):
    bus: Bus = Field(examples=[16])
    """Where the plant feeds in, at unit power factor."""
    capacity_kw: float = Field(ge=0, examples=[900])
    """Its rated power."""
    kind: Literal["wind", "solar"] = "wind"
    """Chooses the synthetic model's mean day: "wind" or "solar". Plants of one kind share their weather."""
    phase: PhaseChoice = "abc"
    """On an unbalanced feeder: "abc" for all three, "a", "b", "c", that of the "household" there, or a "random" one."""


class RenewableSettings(WeatherSettings, _Plant):
    """The plant's keys, and then those of its weather."""


class _Roofs(Settings):
    share: float = Field(0.0, ge=0, le=1)
    """The share of the feeder's [households](households.md#rooftop-solar) that have panels, chosen by the seed."""
    capacity_kw: float = Field(3.68, ge=0)
    """The rated power of each (16 A at 230 V), fed in at unit power factor."""
    phase: PhaseChoice = "household"
    """On an unbalanced feeder: the "household" one, a "random" one, "a", "b", "c", or "abc" for all three."""


class RooftopSettings(WeatherSettings, _Roofs):
    """The panels' keys, and then those of their weather."""


def generation(
    plants: Sequence[RenewableSettings], roofs: RooftopSettings, network: Network, clock: Clock, seed: int, notes: Notes
) -> Generation:
    def part(own: RenewableSettings | RooftopSettings, kind: str, key: str, buses: Ints) -> Generation:
        phases = loads_of(network).phases(own.phase, buses, stream(seed, key, "phases").random(len(buses)))
        wiring = Wiring.of(network, buses, PHASE_SHARES[phases], np.zeros_like(buses), 1)
        forecast, outcome, _ = weather(own, kind, key, clock, seed, notes)
        return Generation(
            wiring, np.array([kind], object), *(own.capacity_kw * one[:, None] for one in (forecast, outcome))
        )

    parts = [Generation.none(network, clock.horizon_steps)]
    for plant in plants:
        with located(f"renewables.{plant.bus}"):
            check_buses([plant.bus], network)
        parts.append(part(plant, plant.kind, f"renewables.{plant.bus}", np.array([plant.bus])))
    if roofs.share:
        loads = loads_of(network)
        if not (count := round(roofs.share * loads.households.sum())):
            raise InputError(f"rooftop_solar.share: is none of the feeder's {loads.households.sum()} households.")
        parts.append(part(roofs, "solar", "rooftop_solar", loads.draw_buses(count, stream(seed, "rooftop solar"))))
    return Generation.joined(parts)
