"""Wind and solar plants on the feeder: what is forecast for them, and what they give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from ...agents.fleets.sites import check_buses
from ...core.arrays import Floats
from ...core.clock import Clock
from ...core.errors import located
from ...core.notes import Notes
from ...core.settings import Bus, Settings
from ...grid.network import Network
from ...market.system.weather import WeatherSettings, weather


class _Plant(Settings):
    bus: Bus = Field(examples=[16])
    """Where the plant feeds in, at unit power factor."""
    capacity_kw: float = Field(ge=0, examples=[900])
    """Its rated power."""
    kind: Literal["wind", "solar"] = "wind"
    """Chooses the synthetic model's mean day: "wind" or "solar". Plants of one kind share their weather."""


class RenewableSettings(WeatherSettings, _Plant):
    """The plant's keys, and then those of its weather."""


@dataclass(frozen=True)
class Generation:
    """Per step of the clock's horizon and bus of the network."""

    forecast_kw: Floats
    outcome_kw: Floats


def generation(
    plants: Sequence[RenewableSettings], network: Network, clock: Clock, seed: int, notes: Notes
) -> Generation:
    shape = (2, clock.horizon_steps, len(network.buses))
    kw = np.zeros(shape) if plants else np.broadcast_to(0.0, shape)
    for plant in plants:
        with located(f"renewables.{plant.bus}"):
            check_buses([plant.bus], network)
        shares = weather(plant, plant.kind, f"renewables.{plant.bus}", clock, seed, notes)
        kw[:, :, np.searchsorted(network.buses, plant.bus)] += plant.capacity_kw * np.array(
            [shares.forecast, shares.outcome]
        )
    return Generation(*kw)
