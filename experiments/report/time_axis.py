"""Drawing per-step values against local time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from ...core.arrays import Floats

_MOST_VECTOR_STEPS = 600  # a band of more is smaller as an image


class TimeAxis:
    def __init__(self, time: pd.Series) -> None:
        self._zone = time.dt.tz
        starts = dates.date2num(time.dt.tz_convert(None).to_numpy())  # type: ignore[no-untyped-call]
        self.edges: Floats = np.append(starts, starts[-1] + (starts[1] - starts[0] if len(starts) > 1 else 1.0))

    def line(self, axes: Axes, values: Any, **style: Any) -> None:
        """Each value is held through its step."""
        axes.plot(self.edges, _closed(values), drawstyle="steps-post", **style)

    def band(self, axes: Axes, low: Any, high: Any, **style: Any) -> None:
        style |= {"step": "post", "linewidth": 0, "rasterized": len(self.edges) > _MOST_VECTOR_STEPS}
        axes.fill_between(self.edges, _closed(low), _closed(high), **style)

    def label(self, axes: Axes, *, most_ticks: int = 10) -> None:
        # With any more as the least, some spans have no interval that fits, and matplotlib warns.
        ticks = dates.AutoDateLocator(self._zone, minticks=most_ticks * 2 // 5, maxticks=most_ticks)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(ticks)
        names = dates.ConciseDateFormatter(ticks, tz=self._zone, show_offset=False)  # type: ignore[no-untyped-call]
        names.formats[2] = names.zero_formats[2] = "%b-%d"  # a bare day of the month reads as an hour
        axes.xaxis.set_major_formatter(names)
        axes.set_xlim(self.edges[0], self.edges[-1])
        axes.set_xlabel(f"Local time ({self._zone})")


def _closed(values: Any) -> Floats:
    array = np.asarray(values, float)
    return np.append(array, array[-1])
