"""Each driver's days in turn: they use energy, and plug in more readily the more they lack.

Times are whole seconds on the local clock, from the midnight that starts day 0. A random number is a hash of the key,
the vehicle and the day, so it does not depend on which other days or vehicles are drawn.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.arrays import Floats, Ints, Records
from ....core.compiled import inlined, kernel
from ....core.cores import blocks, on_all_cores
from ....core.daily import DAY_S

SATURDAY = 5
TICK_S = 300
_MOST_IN_A_DAY = 24
_TRIES = 40
_NEVER_S = 2**62
_REJECTED_S = _NEVER_S + 1
_TRAVEL, _USE, _TOLERANCE, _ARRIVAL = range(4)  # the quarters of a day's random bits
_AT_ONCE = 20_000  # vehicles

PLUG_IN = np.dtype(
    [
        ("arrives_s", np.int32),
        ("leaves_s", np.int32),  # as its driver states
        ("kwh", np.float64),  # NaN where a walk starts with no plug-in
        ("lack_kwh", np.float32),  # what the stay is too short for
        ("unplaced_kwh", np.float32),  # what its whole steps are too few for
        ("driver", np.int32),  # a row of the drivers
        ("day", np.int32),
        ("leaving_day", np.int32),  # the next with travel, if the stay tells
    ],
    align=True,
)
"""A session, with all that is needed to go on from it."""


class DailyTables(NamedTuple):
    """Each table lists equally likely values along its last axis."""

    use: Floats
    """For weekdays and weekends, in units of a driver's `use_kwh`."""
    day_type: Ints
    """From Monday."""
    arrival_s: Ints
    """By type of day. Where stays are drawn, each kind of driver has such rows."""
    leaving_s: Ints
    """By type of day, from the midnight before the arrival. Empty where stays are drawn instead."""
    are_joint: bool
    """Whether those three belong together, place by place."""
    stay_s: Ints
    """By type of day and hour of arrival, in rising order."""
    stay_place: Ints
    """Places in `stay_s`, by kind of driver."""
    arrived_share: Floats
    """The share of `arrival_s` that lies before each `TICK_S` from midnight, for two days."""
    tolerance: Floats
    """The lack that a driver puts up with, in units of their `even_odds_kwh`."""
    weekday_tolerance: Floats
    """A factor on that, from Monday."""
    idle_share: float
    first_weekday: int
    """That of day 0."""


class Window(NamedTuple):
    keep_from_s: int
    """Of the plug-ins until then, only each driver's last is kept."""
    step_s: int = 1
    step_edge_s: int = 0
    """A time at which a step starts."""
    quiet_until_s: int = -_NEVER_S
    """It is known that nobody plugged in between their start and this time."""
    keeps_last_before: bool = True
    """If not, it must be quiet until `keep_from_s`."""


def fresh_starts(day: Ints) -> Records:
    """Drivers who lack nothing at the end of these days."""
    starts = np.zeros(len(day), PLUG_IN)
    starts["driver"] = np.arange(len(day))
    starts["day"] = starts["leaving_day"] = day
    starts["arrives_s"] = starts["leaves_s"] = day * DAY_S
    starts["kwh"] = np.nan
    return starts


def walk(tables: DailyTables, drivers: Records, starts: Records, until_s: Ints, window: Window, key: int) -> Records:
    """For each start in turn, its driver's plug-ins before its `until_s`. The start counts as one.

    `drivers` has `vehicle`, `kind`, `use_kwh`, `even_odds_kwh`, `further_rate`, `further_kwh`, `max_kw` and
    `most_lack_kwh`, above which they are sure to plug in.
    """

    def of_block(rows: slice) -> Records:
        return _walk(tables, drivers, starts[rows], until_s[rows], window, np.uint64(key))

    parts = on_all_cores(of_block, blocks(len(starts), _AT_ONCE) or [slice(0)])
    return np.concatenate([part.view(np.uint8) for part in parts]).view(PLUG_IN)  # bytes are copied much faster


@inlined
def _mixed(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _drawn(key: np.uint64, number: int) -> np.uint64:
    """64 random bits: this number's in the key's sequence."""
    return _mixed(key + np.uint64(number + 2**40) * np.uint64(0x9E3779B97F4A7C15))


@inlined
def _uniform(bits: np.uint64, quarter: int) -> float:
    """Between 0 and 1, from one of the four quarters of the bits."""
    return (np.int64((bits >> np.uint64(16 * quarter)) & np.uint64(0xFFFF)) + 0.5) / 0x10000


@inlined
def _next_with_travel(key: np.uint64, day: int, idle_share: float) -> int:
    ahead = day + 1
    while idle_share > 0 and _uniform(_drawn(key, ahead * _MOST_IN_A_DAY), _TRAVEL) < idle_share:
        ahead += 1
    return ahead


@inlined
def _step_from(time_s: int, window: Window) -> int:
    """The first step that starts at this time or later."""
    return math.ceil((time_s - window.step_edge_s) / window.step_s)


@kernel
def uniforms(key: np.uint64, vehicle: Ints, number: Ints) -> Floats:
    """One for each pair of a vehicle and a number."""
    drawn = np.empty(len(vehicle))
    for row in range(len(vehicle)):
        drawn[row] = _uniform(_drawn(_drawn(key, vehicle[row]), number[row]), 0)
    return drawn


@inlined
def _one_of(table: NDArray[Any], row: int, share: float) -> Any:
    return table[row, int(share * table.shape[1])]


@inlined
def _further_share(arrived_share: Floats, row: int, free_s: int, rate: float, bits: np.uint64) -> float:
    """Further plug-ins of a day are a Poisson process over its arrival times. This is the next one's place in those.

    `free_s` counts from that day's midnight. A share of 1 or more means that there is none.
    """
    if free_s // TICK_S >= arrived_share.shape[1]:
        return 1.0
    return float(arrived_share[row, free_s // TICK_S] - math.log(_uniform(bits, _ARRIVAL)) / rate)


@kernel
def _walk(
    tables: DailyTables, drivers: Records, starts: Records, until_s: Ints, window: Window, key: np.uint64
) -> Records:
    """A walk that plugs in while it is known to be quiet is drawn again, which gives the conditional distribution.

    The last try takes such a day to have had no travel.
    """
    use, day_type, arrival_s, leaving_s, are_joint, stay_s, stay_place, arrived_share = tables[:8]
    tolerance, weekday_tolerance, idle_share, first_weekday = tables[8:]
    has_stays, earliest_s = leaving_s.size == 0, arrival_s.min()
    found = np.empty(2 * len(starts), PLUG_IN)
    count = 0
    for row in range(len(starts)):
        start = starts[row]
        driver = drivers[start.driver]
        first_row = driver.kind * (day_type[-1] + 1) * has_stays  # of its arrival times
        last_day = (until_s[row] - earliest_s) // DAY_S
        most = 1 + _MOST_IN_A_DAY * max(last_day - start.day + 1, 0)
        if count + most > len(found):
            found = np.concatenate((found, np.empty(len(found) + most, PLUG_IN)))

        for attempt in range(_TRIES):
            own_key = _drawn(_drawn(key, driver.vehicle), attempt)
            found[count] = start
            latest = count if window.keeps_last_before else count - 1
            day, leaving_day, leaves_s = int(start.day), int(start.leaving_day), int(start.leaves_s)
            lack_kwh, unplaced_kwh = np.float64(start.lack_kwh), np.float64(start.unplaced_kwh)
            weekday = (day + first_weekday) % 7
            turn = _MOST_IN_A_DAY if math.isnan(start.kwh) else 1
            while True:
                # The driver may plug in again on the same day.
                arrives_s, bits = _NEVER_S, own_key
                if driver.further_rate > 0 and turn < _MOST_IN_A_DAY:
                    bits = _drawn(own_key, day * _MOST_IN_A_DAY + turn)
                    free_s = max(leaves_s, window.quiet_until_s + 1)
                    times = first_row + day_type[weekday]
                    share = _further_share(arrived_share, times, free_s - day * DAY_S, driver.further_rate, bits)
                    if share < 1:
                        arrives_s = max(day * DAY_S + _one_of(arrival_s, times, share), free_s)
                        lack_kwh += 2 * _uniform(bits, _USE) * driver.further_kwh
                turn += 1

                # Otherwise days pass, until the lack is more than the driver puts up with.
                while arrives_s == _NEVER_S and day < last_day:
                    day += 1
                    turn = 1
                    weekday = weekday + 1 if weekday < 6 else 0
                    bits = _drawn(own_key, day * _MOST_IN_A_DAY)
                    if day < leaving_day or (day > leaving_day and _uniform(bits, _TRAVEL) < idle_share):
                        continue
                    used_kwh = driver.use_kwh * _one_of(use, int(weekday >= SATURDAY), _uniform(bits, _USE))
                    lack_kwh += used_kwh
                    tolerated_kwh = tolerance[int(_uniform(bits, _TOLERANCE) * len(tolerance))] * driver.even_odds_kwh
                    if lack_kwh > driver.most_lack_kwh and weekday_tolerance[weekday] < np.inf:
                        tolerated_kwh = 0.0
                    if lack_kwh < tolerated_kwh * weekday_tolerance[weekday]:
                        continue
                    times = first_row + day_type[weekday]
                    comes_s = day * DAY_S + _one_of(arrival_s, times, _uniform(bits, _USE if are_joint else _ARRIVAL))
                    if has_stays and comes_s < leaves_s:  # it is still plugged in
                        continue
                    if max(comes_s, leaves_s) > window.quiet_until_s:
                        arrives_s = max(comes_s, leaves_s)
                    elif attempt < _TRIES - 1:
                        arrives_s = _REJECTED_S
                    else:
                        lack_kwh -= used_kwh
                if arrives_s >= until_s[row]:
                    break

                chance = _uniform(_mixed(bits), 0)
                if has_stays:
                    place = stay_place[driver.kind, int(chance * stay_place.shape[1])]
                    leaves_s = arrives_s + stay_s[day_type[weekday], arrives_s // 3600 % 24, place]
                else:  # it stays plugged in over days without travel
                    leaving_day = _next_with_travel(own_key, day, idle_share)
                    hour_s = _one_of(leaving_s, day_type[weekday], _uniform(bits, _USE) if are_joint else chance)
                    leaves_s = max((leaving_day - 1) * DAY_S + hour_s, arrives_s)

                # What does not fit waits for the next session. Only `lack_kwh` sways the driver, so steps do not.
                taken_kwh = min(lack_kwh, driver.max_kw * (leaves_s - arrives_s) / 3600)
                steps = _step_from(leaves_s, window) - _step_from(arrives_s, window)
                kwh = min(taken_kwh + unplaced_kwh, driver.max_kw * steps * window.step_s / 3600)
                lack_kwh -= taken_kwh
                unplaced_kwh = taken_kwh + unplaced_kwh - kwh
                latest += arrives_s > window.keep_from_s
                own = found[latest]
                own.driver, own.day, own.leaving_day = start.driver, day, leaving_day
                own.arrives_s, own.leaves_s = arrives_s, leaves_s
                own.kwh, own.lack_kwh, own.unplaced_kwh = kwh, lack_kwh, unplaced_kwh
            if arrives_s != _REJECTED_S:
                count = latest + 1
                break
    return found[:count]
