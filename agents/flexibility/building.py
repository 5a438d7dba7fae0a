"""One air-conditioned room as a resistance and a heat store. It stands in for the thesis's TRNSYS model (§5.3.4)."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Floats


@dataclass(frozen=True)
class Building:
    """The defaults are assumed, for a restaurant's kitchen."""

    loss_kw_per_c: float = 0.9
    """Heat through walls and with fresh air, for each degree between outside and inside."""
    store_kwh_per_c: float = 3.0
    cooling_per_electric_kw: float = 3.0

    def electric_kw(self, outside_c: Floats, gains_kw: Floats, set_point_c: Floats | float) -> Floats:
        """Per hour. It starts at its set point, and cools just enough to end each hour no warmer than that."""
        kept = np.exp(-self.loss_kw_per_c / self.store_kwh_per_c)
        wanted_c = np.broadcast_to(set_point_c, outside_c.shape)
        inside_c, cooling_kw = wanted_c[0], np.zeros(len(outside_c))
        for hour, unchecked_c in enumerate(outside_c + gains_kw / self.loss_kw_per_c):
            drifted_c = unchecked_c + kept * (inside_c - unchecked_c)
            inside_c = min(drifted_c, wanted_c[hour])
            cooling_kw[hour] = (drifted_c - inside_c) * self.loss_kw_per_c / (1 - kept)
        return cooling_kw / self.cooling_per_electric_kw
