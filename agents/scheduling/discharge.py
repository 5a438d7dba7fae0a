"""What the strategies that discharge share."""

import numpy as np

from ...core.arrays import Floats, Ints
from ...grid.extremes import Extreme
from ..interface.views import Day, Now
from ..planning.envelopes import Stays

_MOST_ROWS = 6


def expected_stays(day: Day) -> Stays:
    """Each session by itself, or each vehicle's together if its battery carries over."""
    owner = day.vehicle if day.battery.carries_over else np.arange(len(day.vehicle))
    stays = Stays(owner, day.arrival, day.departure, day.max_kw, day._grid.station_of(day.bus, day.phase), day.battery)
    return stays[np.lexsort((day.arrival, owner))]


def lowest_safe_kw(now: Now, spare_hours: float = 0.0) -> Floats:
    """The least power, perhaps negative, after which each vehicle can still reach its target with time to spare."""
    battery, hours = now.battery, now.step_hours
    safe_kwh = battery.safe_kwh(now.max_kw, np.maximum((now.steps_left - 1) * hours - spare_hours, 0.0))
    return np.clip(
        battery.meter_kw(safe_kwh - battery.stored_kwh, hours),
        battery.least_kw(hours),
        battery.most_kw(now.max_kw, hours),
    )


def tightest_rows(extreme: Extreme, bounds: Floats, reach_kw: Floats) -> Ints:
    """The few limits that the stations would break first: all together, or each alone. `reach_kw` has their most."""
    rows: list[int] = []
    for kw in (reach_kw, *np.diag(reach_kw)[np.argsort(-np.abs(reach_kw))]):
        used = extreme.per_kw @ kw
        worst = (used / np.maximum(bounds, 1e-9)).argmax(axis=1)
        rows += worst[used[worst] > bounds[np.arange(len(worst)), worst]].tolist()
    return np.array(list(dict.fromkeys(rows))[:_MOST_ROWS], np.int64)
