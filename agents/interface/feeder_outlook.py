"""What the vehicle-to-grid planners know of stations, the feeder and its wind. It is not promised to others."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ...grid.extremes import Extreme
from ...grid.headroom import Headroom


@dataclass(frozen=True, eq=False)
class FeederOutlook:
    limit_kw: Floats
    """Per station: that of its site."""
    limited: Floats
    """Per site that has a limit, and station: 1 if it counts against that."""
    site_limit_kw: Floats
    headroom: Headroom | None = None
    levels: Floats | None = None
    """Per step of the outlook: the forecast of the feeder's own load."""
    generation: Floats | None = None
    """The same of its wind and solar."""
    load_error: float = 0.0
    """The standard deviation of the load forecast's error, as a share of load."""

    def load_and_generation_kw(self) -> tuple[Floats, Floats] | None:
        """Per step of the outlook, on all feeders together."""
        if self.headroom is None or self.levels is None or self.generation is None:
            return None
        own_load, count = self.headroom.own_load, self.headroom.count
        return own_load.total_kw(self.levels) * count, (self.generation * own_load.generation.kw.totals).sum(
            axis=1
        ) * count

    def extremes(self, edges: Ints, load_band: float, wind_band: float) -> list[Extreme]:
        """The heavy and the light extreme of the periods between these steps; none if there is no feeder."""
        if self.headroom is None or self.levels is None or self.generation is None:
            return []
        levels, wind, starts = self.levels[: edges[-1]], self.generation[: edges[-1]], edges[:-1]
        on_terminals = self.headroom.own_load.generation.kw.on_terminals
        heavy = (
            np.maximum.reduceat(levels, starts) * (1 + load_band),
            on_terminals(np.minimum.reduceat(wind, starts) * max(1 - wind_band, 0)),
        )
        light = (
            np.minimum.reduceat(levels, starts) * max(1 - load_band, 0),
            on_terminals(np.maximum.reduceat(wind, starts) * (1 + wind_band)),
        )
        return [Extreme(self.headroom, 1, *heavy), Extreme(self.headroom, -1, *light)]
