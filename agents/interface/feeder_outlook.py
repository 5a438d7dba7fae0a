"""What the vehicle-to-grid planners know of stations, the feeder and its wind. It is not promised to others."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats, Ints
from ...grid.extremes import Extreme
from ...grid.headroom import Headroom


@dataclass(frozen=True, eq=False)
class FeederOutlook:
    limit_kw: Floats
    """Per station."""
    headroom: Headroom | None = None
    scales: Floats | None = None
    """Per step of the outlook: the forecast of the feeder's own load, as a share of nominal."""
    wind_kw: Floats | None = None
    """Per step of the outlook and bus: the forecast of wind and solar."""
    load_error: float = 0.0
    """The standard deviation of the load forecast's error, as a share of load."""

    def extremes(self, edges: Ints, load_band: float, wind_band: float) -> list[Extreme]:
        """The heavy and the light extreme of the periods between these steps; none if there is no feeder."""
        if self.headroom is None or self.scales is None or self.wind_kw is None:
            return []
        scales, wind_kw, starts = self.scales[: edges[-1]], self.wind_kw[: edges[-1]], edges[:-1]
        heavy = (
            np.maximum.reduceat(scales, starts) * (1 + load_band),
            np.minimum.reduceat(wind_kw, starts) * max(1 - wind_band, 0),
        )
        light = (
            np.minimum.reduceat(scales, starts) * max(1 - load_band, 0),
            np.maximum.reduceat(wind_kw, starts) * (1 + wind_band),
        )
        return [Extreme(self.headroom, 1, *heavy), Extreme(self.headroom, -1, *light)]
