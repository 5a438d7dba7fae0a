"""What the system calls for: the regulation signal and reserve events, as shares of the capacity sold."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.clock import Clock
from ...core.errors import InputError
from ...core.notes import Notes
from ...core.reading.request import FileFormat, Request
from ...core.streams import stream
from ..readers.series import read_prices

_TICK_S = 10
# A damped oscillation, fitted to PJM's RegD of 16 July 2020: its mean shares up and down, and its standard deviation
# over 2 seconds and over means of 5, 15 and 60 minutes.
_MEAN, _SD, _PERIOD_S, _DECAY_S = -0.0619, 0.687, 961.0, 135.0
_SYNTHETIC_SHARES = (0.227, 0.278)


@dataclass(frozen=True, eq=False)
class Signal:
    """Each value holds for `interval_s`, and they repeat. A positive one asks for more generation: regulation up."""

    values: Floats
    interval_s: float
    offset_s: float
    """How far into the values the run starts."""
    expected_shares: tuple[float, float]
    """Called up and down, in the long run (Sortomme eq. 3 and 4)."""

    def called_shares(self, clock: Clock) -> Floats:
        """The mean shares called up and down in each step."""
        knots_s = self.interval_s * np.arange(len(self.values) + 1)
        rounds, within_s = np.divmod(self.offset_s + clock.step_s * np.arange(clock.steps + 1), knots_s[-1])
        totals = [np.append(0.0, shares.cumsum()) * self.interval_s for shares in _up_and_down(self.values)]
        calls = [np.diff(rounds * total[-1] + np.interp(within_s, knots_s, total)) / clock.step_s for total in totals]
        return np.asarray(np.clip(calls, 0.0, 1.0))

    def pieces(self, edges_s: Floats) -> tuple[Floats, Floats, Ints]:
        """Cut at these times of the run and at its own changes: each piece's value, seconds and edge before it."""
        own_s = edges_s + self.offset_s
        changes_s = self.interval_s * np.arange(np.ceil(own_s[0] / self.interval_s), own_s[-1] / self.interval_s)
        cuts_s = np.union1d(own_s, changes_s.clip(own_s[0], own_s[-1]))
        middle_s = (cuts_s[:-1] + cuts_s[1:]) / 2
        values = self.values[(middle_s // self.interval_s).astype(np.int64) % len(self.values)]
        return values, np.diff(cuts_s), np.searchsorted(own_s[1:-1], middle_s)


def regulation_signal(source: str, clock: Clock, seed: int, notes: Notes) -> Signal:
    run_s = clock.steps * clock.step_s
    if source == "synthetic":
        values = synthetic_signal(run_s // _TICK_S, stream(seed, "regulation signal"))
        return Signal(values, _TICK_S, 0.0, _SYNTHETIC_SHARES)
    recording = read_prices(Path(source), Request(FileFormat(unit="MWh"), default_zone=clock.zone), notes)
    values, span_s = recording.values, recording.end_s - recording.start_s
    if not (np.abs(values) <= 1 + 1e-6).all():
        raise InputError(f"{source}: a regulation signal must stay between -1 and 1, and have no gaps.")
    if clock.start_s < recording.start_s or clock.start_s + run_s > recording.end_s:
        notes.warn(f"{source}: does not cover the run, so its {span_s / 3600:g} hours of signal are repeated.")
    up, down = _up_and_down(values).mean(axis=1)
    return Signal(values, recording.interval_s, (clock.start_s - recording.start_s) % span_s, (up, down))


def mean_discharge_kw(kw: Floats, up_kw: Floats, down_kw: Floats, signal: Floats, weights: Floats) -> Floats:
    """Per vehicle: Σ weight × max(0, −power), where the signal moves its power from `kw` by its share of what it holds.

    Power falls as the signal rises, so each vehicle discharges at just the values above a threshold of its own.
    """
    order = np.argsort(signal)
    signal = signal[order]
    terms = weights[order] * np.vstack([np.ones(len(signal)), _up_and_down(signal)])
    above = np.pad(terms[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    held_kw = np.where(kw >= 0, up_kw, down_kw)
    threshold = np.divide(kw, held_kw, out=np.where(kw >= 0, np.inf, -np.inf), where=held_kw > np.abs(kw))
    time, up, down = above[:, np.searchsorted(signal, threshold, side="right")]
    return np.asarray(up * up_kw - down * down_kw - time * kw)


def synthetic_signal(ticks: int, rng: np.random.Generator) -> Floats:
    from scipy.signal import lfilter

    damping, warm_up = np.exp(-_TICK_S / _DECAY_S), 200
    one, two = 2 * damping * np.cos(2 * np.pi * _TICK_S / _PERIOD_S), -(damping**2)
    variance = (1 - two) / ((1 + two) * ((1 - two) ** 2 - one**2))  # of an AR(2) series with unit noise
    series = lfilter([1.0], [1.0, -one, -two], rng.standard_normal(warm_up + ticks))[warm_up:]
    signal: Floats = np.clip(_MEAN + _SD * series / variance**0.5, -1.0, 1.0)
    return signal


def reserve_calls(per_day: float, minutes: int, clock: Clock, seed: int) -> Ints:
    """Per minute of the run: how many minutes are left of the call on reserve, or 0. Calls start at random."""
    minute = np.arange(clock.steps * clock.step_s // 60)
    starts = stream(seed, "reserve calls").random(len(minute)) < per_day / 1440
    return np.maximum(np.maximum.accumulate(starts * (minute + minutes)) - minute, 0)


def _up_and_down(signal: Floats) -> Floats:
    return np.maximum([signal, -signal], 0.0)
