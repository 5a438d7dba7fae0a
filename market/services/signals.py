"""What the system calls for: the regulation signal and reserve events, as shares of the capacity sold."""

from pathlib import Path

import numpy as np

from ...core.arrays import Floats, block_means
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


def regulation_calls(source: str, clock: Clock, seed: int, notes: Notes) -> tuple[Floats, tuple[float, float]]:
    """The mean shares called up and down in each step, and in the long run (Sortomme eq. 3 and 4).

    A positive signal asks for more generation, which is regulation up.
    """
    if source == "synthetic":
        signal = synthetic_signal(clock.steps * clock.step_s // _TICK_S, stream(seed, "regulation signal"))
        return block_means(_up_and_down(signal), clock.step_s // _TICK_S), _SYNTHETIC_SHARES
    recording = read_prices(Path(source), Request(FileFormat(unit="MWh"), default_zone=clock.zone), notes)
    signal, span_s = recording.values, recording.end_s - recording.start_s
    if not (np.abs(signal) <= 1 + 1e-6).all():
        raise InputError(f"{source}: a regulation signal must stay between -1 and 1, and have no gaps.")
    edges_s = clock.start_s + clock.step_s * np.arange(clock.steps + 1)
    if edges_s[0] < recording.start_s or edges_s[-1] > recording.end_s:
        notes.warn(f"{source}: does not cover the run, so its {span_s / 3600:g} hours of signal are repeated.")
    knots_s = recording.interval_s * np.arange(len(signal) + 1)
    rounds, within_s = np.divmod(edges_s - recording.start_s, span_s)
    totals = [np.append(0.0, shares.cumsum()) * recording.interval_s for shares in _up_and_down(signal)]
    calls = [np.diff(rounds * total[-1] + np.interp(within_s, knots_s, total)) / clock.step_s for total in totals]
    return np.clip(calls, 0.0, 1.0), (totals[0][-1] / span_s, totals[1][-1] / span_s)


def synthetic_signal(ticks: int, rng: np.random.Generator) -> Floats:
    from scipy.signal import lfilter

    damping, warm_up = np.exp(-_TICK_S / _DECAY_S), 200
    one, two = 2 * damping * np.cos(2 * np.pi * _TICK_S / _PERIOD_S), -(damping**2)
    variance = (1 - two) / ((1 + two) * ((1 - two) ** 2 - one**2))  # of an AR(2) series with unit noise
    series = lfilter([1.0], [1.0, -one, -two], rng.standard_normal(warm_up + ticks))[warm_up:]
    signal: Floats = np.clip(_MEAN + _SD * series / variance**0.5, -1.0, 1.0)
    return signal


def reserve_calls(per_day: float, minutes: int, clock: Clock, seed: int) -> Floats:
    """The share of each step in which all reserve is called. Events start at random minutes."""
    step_minutes = clock.step_s // 60
    starts = stream(seed, "reserve calls").random(clock.steps * step_minutes) < per_day / 1440
    is_called = np.convolve(starts, np.ones(minutes))[: len(starts)] > 0
    return block_means(is_called.astype(float), step_minutes)


def _up_and_down(signal: Floats) -> Floats:
    return np.maximum([signal, -signal], 0.0)
