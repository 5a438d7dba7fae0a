"""A charging log as the fit sees it: who plugged in on which of their days, and for how long each was watched."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ....core.arrays import Bools, Floats
from ....core.daily import DAY_S
from ....core.errors import InputError
from ....core.notes import Notes
from ....core.reading.request import Request
from ..chargers_seen import inferred_kw
from ..reading.log import has_user

EPOCH_WEEKDAY = 3  # 1 January 1970 was a Thursday
_LEAST_DAYS = 14
_ENOUGH_DAYS = 56
_LEAST_SESSIONS = 20
_ENOUGH_SESSIONS = 300
_ENOUGH_DRIVERS = 10
_ENOUGH_EACH = 8  # sessions
_SURELY_SOME = 15  # expected sessions
_MANY_OVERLAPS = 0.1
_USUAL_NIGHT_HOUR = 4


@dataclass(frozen=True)
class PlugIns:
    """A driver is watched from the day after their first plug-in to the day of their last.

    The first plug-in only opens the count: its energy was used before, and counting it would overstate the rate.
    """

    sessions: pd.DataFrame
    """By driver and arrival: `driver` (-1 if unknown), `day` (from 1970), `arrival_s`, `stay_s`, `energy_kwh`,
    `max_kw`, `flat_out_kw` (more, if its energy needed that), `is_counted`, and `gap_days` since the driver's last
    plug-in (NaN if that is not known)."""
    first_day: Floats
    """Per driver."""
    last_day: Floats
    days: Floats
    """The days that are looked at, in order."""
    day_starts_hour: int

    @classmethod
    def of(cls, log: pd.DataFrame, name: str, request: Request, notes: Notes) -> "PlugIns":
        """From `read_log`. A log that cannot tell of habits is refused, and one that tells little gets a warning."""
        hour = _quietest_hour(log.arrival_s.to_numpy())
        needed_kw = log.energy_kwh / (log.stay_s / 3600)
        sessions = log[["arrival_s", "stay_s", "energy_kwh"]].assign(
            driver=_drivers(log, name, request, notes),
            day=(log.arrival_s - 3600 * hour) // DAY_S,
            max_kw=log.max_kw.fillna(pd.Series(inferred_kw(log), log.index)),
        )
        sessions["flat_out_kw"] = np.maximum(sessions.max_kw, needed_kw)
        sessions = sessions.sort_values(["driver", "arrival_s"], kind="stable", ignore_index=True)
        own_days = sessions[sessions.driver >= 0].groupby("driver").day
        sessions["gap_days"] = own_days.diff()
        sessions["is_counted"] = sessions.day > own_days.transform("min").reindex(sessions.index)
        days = np.arange(sessions.day.min(), sessions.day.max() + 1)
        plug_ins = cls(sessions, own_days.min().to_numpy(), own_days.max().to_numpy(), days, hour)
        plug_ins = plug_ins._without_holes(name, notes)
        plug_ins._check(name, notes)
        if not request.zone and (log.arrival_offset_s == 0).all():
            notes.warn(
                f"{name}: its times are in UTC, and are taken for the drivers' clock. If it is not, name their zone, "
                f"as in {request.how('timezone', 'Europe/Amsterdam')}."
            )
        if log.max_kw.isna().any():
            notes.understand("Chargers", "judged from each user's sessions, where the log has no power")
        return plug_ins

    @property
    def counted(self) -> pd.DataFrame:
        return self.sessions[self.sessions.is_counted]

    @property
    def can_be_fitted(self) -> bool:
        return len(self.counted) >= _LEAST_SESSIONS // 2

    def watched_days(self, days: Floats | None = None) -> Floats:
        """Per driver: how many of these days, or of all that are looked at."""
        days = self.days if days is None else days
        return (days.searchsorted(self.last_day, "right") - days.searchsorted(self.first_day, "right")).astype(float)

    def weights(self, sessions: pd.DataFrame) -> Floats:
        """What each adds to a rate per driver and day. Every weekday counts alike, however often it was watched."""
        watched = np.array([self.watched_days(self.days[self.days % 7 == day]).sum() for day in range(7)])
        return np.asarray(1 / (7 * np.maximum(watched, 1.0)[sessions.day.to_numpy(np.int64) % 7]))

    def on_days(self, is_kept: Bools) -> "PlugIns":
        """With only these of its days looked at."""
        days = self.days[is_kept]
        sessions = self.sessions[self.sessions.day.isin(days)]
        since = sessions.day - sessions.gap_days
        gap_days = sessions.gap_days.where(
            days.searchsorted(sessions.day) - days.searchsorted(since) == sessions.gap_days
        )
        return replace(self, sessions=sessions.assign(gap_days=gap_days), days=days)

    def of_drivers(self, is_kept: Bools) -> "PlugIns":
        sessions = self.sessions[self.sessions.driver.isin(np.flatnonzero(is_kept))]
        return replace(self, sessions=sessions, last_day=np.where(is_kept, self.last_day, self.first_day))

    def _without_holes(self, name: str, notes: Notes) -> "PlugIns":
        """Whole weeks in which nobody plugs in, though many would, are taken to be missing from the log."""
        arrival_s = np.sort(self.sessions.arrival_s.to_numpy())
        weeks = np.diff(arrival_s) // (7 * DAY_S)
        rate = len(self.counted) / max(self.watched_days().sum(), 1)
        is_hole = np.zeros(len(self.days), bool)
        for row in np.flatnonzero(weeks):
            day = (arrival_s[row] - 3600 * self.day_starts_hour) // DAY_S
            is_silent = (self.days > day) & (self.days <= day + 7 * weeks[row])
            if rate * self.watched_days(self.days[is_silent]).sum() > _SURELY_SOME:
                is_hole |= is_silent
        if not is_hole.any():
            return self
        first = pd.Timestamp(int(self.days[is_hole][0]), unit="D")
        notes.warn(
            f"{name}: nobody plugs in for {is_hole.sum() // 7} whole week(s), first from {first:%Y-%m-%d}. They are "
            "taken to be missing from the log, and do not count."
        )
        return self.on_days(~is_hole)

    def _check(self, name: str, notes: Notes) -> None:
        days, sessions, drivers = len(self.days), len(self.counted), self.counted.driver.nunique()
        if days < _LEAST_DAYS:
            raise InputError(
                f"{name}: is too short to fit. It covers {days} day(s), and habits need {_LEAST_DAYS}, or better "
                f"{_ENOUGH_DAYS}. To replay it instead, give it as an aggregator's sessions."
            )
        if sessions < _LEAST_SESSIONS:
            raise InputError(
                f"{name}: is too short to fit. Only {sessions} session(s) are by users who had plugged in on an "
                f"earlier day, and habits need {_LEAST_SESSIONS}. Does each user keep one id?"
            )
        if days < _ENOUGH_DAYS or sessions < _ENOUGH_SESSIONS:
            notes.warn(
                f"{name}: is short, with {days} days and {sessions:,} sessions of returning users. The fit is rough, "
                f"and misses those who plug in seldom. It wants {_ENOUGH_DAYS} days and {_ENOUGH_SESSIONS} sessions."
            )
        if drivers < _ENOUGH_DRIVERS:
            notes.warn(f"{name}: has only {drivers} returning user(s), so the habits are theirs, and no population's.")
        if sessions < _ENOUGH_EACH * drivers:
            notes.warn(
                f"{name}: a returning user has only {1 + sessions / drivers:.1f} sessions on average, so their rates "
                "are rough and too high. If the log is a sample of sessions, or its users also charge elsewhere, the "
                "habits hold only the part that it shows."
            )


def _drivers(log: pd.DataFrame, name: str, request: Request, notes: Notes) -> pd.Series:
    """Numbered by first arrival, so that nothing depends on their ids."""
    is_named = has_user(log)
    if not is_named.any():
        raise InputError(
            f"{name}: has no user ids, so it cannot tell how often a driver plugs in. If a column tells users or "
            f"vehicles apart, name it with {request.how('columns.vehicle_id', 'HEADER')}."
        )
    if unknown := (~is_named).sum():
        notes.warn(
            f"{name}: {unknown:,} of {len(log):,} sessions have no user id. They count for the times of day and the "
            "stays, but not for how often drivers plug in or how much they take."
        )
    ids = log.user
    if (share := (log.car > 1).mean()) > _MANY_OVERLAPS:
        notes.warn(f"{name}: {share:.0%} of sessions overlap another of their user's, so each car counts as a driver.")
        ids = ids + "\n" + log.car.astype(str)
    return pd.Series(pd.factorize(ids.where(is_named))[0], log.index)


def _quietest_hour(arrival_s: Floats) -> int:
    """The hour with the fewest arrivals around it. It is the usual one unless another is clearly quieter."""
    counts = np.bincount((arrival_s // 3600 % 24).astype(np.int64), minlength=24)
    around = sum(np.roll(counts, shift) for shift in (-1, 0, 1, 2))
    hours_off = np.abs((np.arange(24) - _USUAL_NIGHT_HOUR + 12) % 24 - 12)
    return int((around + 0.002 * len(arrival_s) * hours_off).argmin())
