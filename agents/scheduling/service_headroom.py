"""How much capacity stations and the feeder could carry, were it all called at once."""

import numpy as np

from ...core.arrays import Floats, Ints, share_of
from ..interface.views import Day
from ..planning.services import SharedLimit
from .announced_limits import announced_kw
from .discharge import tightest_rows

_LOAD_ERRORS = 2.5  # as for the planners that only charge
_WIND_BAND = 0.5


class ServiceHeadroom:
    """For one aggregator that expects its rivals to act as it does, in the market intervals up to step `last`."""

    def __init__(self, day: Day, last: int) -> None:
        feeder, self._size, self._share = day._feeder, day.interval_steps, day.market_share or 1.0
        self._limit_kw, stations = feeder.limit_kw, day._grid.stations
        edges = np.arange(0, last + self._size, self._size)
        has_stations = len(self._limit_kw) > 0
        self._extremes = feeder.extremes(edges, _LOAD_ERRORS * feeder.load_error, _WIND_BAND) if has_stations else []
        station = day._grid.station_of(day.bus, day.phase)
        once = np.unique(day.vehicle * stations + station, return_index=True)[1]
        self._rows: list[tuple[int, Floats, Floats]] = []
        """The direction of the call, what a kW at each station uses, and the bound in each interval."""
        for extreme in self._extremes:
            kw = day.max_kw if extreme.sign > 0 else -day.battery.discharge_kw
            reach_kw = np.bincount(station[once], kw[once], stations) / self._share
            bounds = extreme.bounds(extreme.edge(reach_kw))
            rows = tightest_rows(extreme, bounds, reach_kw)
            self._rows += [(extreme.sign, extreme.per_kw[row], np.maximum(bounds[:, row], 0.0)) for row in rows]
        for counts, limit_kw in zip(feeder.limited, feeder.site_limit_kw, strict=True):
            self._rows += [(sign, sign * counts, np.full(len(edges) - 1, limit_kw)) for sign in (1, -1)]
        self.weakness: Floats = np.sum(
            [np.zeros(stations), *(np.abs(row) / np.abs(row).max() for _, row, _ in self._rows)], axis=0
        )
        """Per station: how hard a kW there bears on the limits."""

    def limits(self, edges: Ints, group: Ints, station: Ints, span_kw: Floats) -> list[SharedLimit]:
        intervals = edges // self._size
        return [
            SharedLimit(
                sign,
                _of_groups(row[station], group, span_kw),
                self._share * np.minimum.reduceat(bounds[: intervals[-1]], intervals[:-1]),
            )
            for sign, row, bounds in self._rows
        ]

    def carried(self, step: int, station: Ints, kw: Floats) -> Floats:
        """By AC power flow: the share of each vehicle's services that fits. `kw[0]` is its operating point."""
        operating_kw, up_kw, down_kw, reserve_kw = (
            np.bincount(station, own, len(self._limit_kw)) / self._share for own in kw
        )
        shares = {}
        for sign, held_kw in ((1, down_kw), (-1, up_kw + reserve_kw)):
            moved_kw = sign * np.clip(self._limit_kw - sign * operating_kw, 0.0, held_kw)
            for extreme in self._extremes:
                if extreme.sign == sign:
                    moved_kw = extreme.could_add(step // self._size, operating_kw, moved_kw)
            shares[sign] = share_of(sign * moved_kw, held_kw)[station]
        return np.array([shares[-1], shares[1], shares[-1]])


def announced_limits(day: Day, edges: Ints, group: Ints, station: Ints, span_kw: Floats) -> list[SharedLimit]:
    """Those that rules have set for this aggregator's stations. They hold with all that is sold called."""
    limits = []
    for sign, limit_kw in ((1, day.import_limit_kw), (-1, day.export_limit_kw)):
        rows, most_kw = announced_kw(day, limit_kw, edges)
        limits += [
            SharedLimit(sign, _of_groups(sign * row[station], group, span_kw), kw)
            for row, kw in zip(rows, most_kw.T, strict=True)
            if row[station].any()
        ]
    return limits


def _of_groups(per_kw: Floats, group: Ints, span_kw: Floats) -> Floats:
    """Per group and period. A group's power is spread over its members in proportion to their `span_kw`."""
    periods = span_kw.shape[1]
    cells = (group[:, None] * periods + np.arange(periods)).ravel()
    total_kw = np.maximum(np.bincount(cells, span_kw.ravel()), 1e-9)
    return (np.bincount(cells, (per_kw * span_kw).ravel()) / total_kw).reshape(-1, periods)
