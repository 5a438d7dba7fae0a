"""What the plants on a feeder give, and what was forecast for them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Texts
from ..network import Network
from ..wiring import Wiring


class Generation(NamedTuple):
    """Like load, it is held as levels per step of the clock's horizon, which a wiring turns into kW at terminals."""

    kw: Wiring
    kind: Texts
    """Per level: "wind", "solar" or "other"."""
    forecast: Floats
    outcome: Floats

    @classmethod
    def none(cls, network: Network, steps: int) -> "Generation":
        return cls(Wiring.empty(network, 0), np.empty(0, object), np.empty((steps, 0)), np.empty((steps, 0)))

    @classmethod
    def joined(cls, parts: Sequence["Generation"]) -> "Generation":
        wirings, kinds, forecasts, outcomes = zip(*parts, strict=True)
        return cls(Wiring.joined(wirings), np.concatenate(kinds), np.hstack(forecasts), np.hstack(outcomes))

    def outcome_kw(self, steps: slice, kind: str | None = None) -> Floats:
        """Per step and terminal: of all plants, or of one kind."""
        levels = self.outcome[steps]
        return self.kw.on_terminals(levels if kind is None else levels * (self.kind == kind))
