"""Measures of the ramps in the vehicles' load. Loads are MW per time step, or per time step and aggregator."""

import math

import numpy as np

from ...core.arrays import Floats
from ...grid.frequency import FrequencySettings, excursion_hz_per_share
from ...market.market import Market

RAMP_METRICS = {minutes: f"largest_ramp_{minutes}min_mw" for minutes in (1, 5, 15, 60)}
"""Each window's length in minutes, and its metric."""
_COINCIDENCE_MINUTES = 15
_SHIFTS = 101  # a prime
_SHUFFLES = 32


def ramp_metrics(market: Market, frequency: FrequencySettings) -> dict[str, float]:
    total_mw = market.vehicles_mw[market.clock.counted]
    metered_mw = market.metered_mw[market.clock.counted]
    up_mw, down_mw = np.diff(total_mw).max(initial=0.0), (-np.diff(total_mw)).max(initial=0.0)
    regulation = regulation_mw(total_mw, max(round(frequency.dispatch_minutes * 60 / market.clock.step_s), 1))
    step_share = max(up_mw, down_mw) / (frequency.area_mw or market.peak_mw)
    step_minutes = market.clock.step_s // 60
    return {
        **{name: largest_ramp_mw(total_mw, step_minutes, minutes) for minutes, name in RAMP_METRICS.items()},
        "ramp_coincidence": ramp_coincidence(metered_mw, step_minutes),
        "independent_ramp_coincidence": independent_ramp_coincidence(metered_mw, step_minutes),
        "largest_step_mw": max(up_mw, down_mw),
        "largest_step_up_mw": up_mw,
        "largest_step_down_mw": down_mw,
        "boundary_share": boundary_share(total_mw, market.interval_steps),
        "sync_index": sync_index(metered_mw),
        "independent_sync_index": independent_sync_index(metered_mw),
        "regulation_up_mw": regulation[0],
        "regulation_down_mw": regulation[1],
        "frequency_excursion_hz": step_share * excursion_hz_per_share(frequency),
    }


def largest_ramp_mw(total_mw: Floats, step_minutes: int, window_minutes: int) -> float:
    """The largest change, up or down, between two times a window apart. NaN if steps do not divide the window."""
    if window_minutes % step_minutes:
        return math.nan
    steps = window_minutes // step_minutes
    return float(np.abs(total_mw[steps:] - total_mw[:-steps]).max(initial=0.0))


def ramp_coincidence(metered_mw: Floats, step_minutes: int) -> float:
    """The largest joint rise, over the sum of each aggregator's largest: the coincidence factor of their ramps."""
    return float(_rise_shares(metered_mw, step_minutes).sum(axis=0).max())


def independent_ramp_coincidence(metered_mw: Floats, step_minutes: int) -> float:
    """The coincidence if each aggregator kept a clock of its own: the mean over fixed shifts of up to a day.

    Loads repeat daily, so every time of day is equally likely, and a longer run does not lower the baseline. It is
    the rises that wrap around the run's end, and not the loads, so the seam adds no ramp.
    """
    shares = _rise_shares(metered_mw, step_minutes)
    # Shifts are dealt by what the loads are, whatever the order in which the aggregators are listed.
    ordered = sorted(shares, key=lambda own: (own.max().round(9), own.round(9).tolist()))
    repeated = np.tile(ordered, 2)
    steps = len(metered_mw)
    day_steps = min(1440 // step_minutes, steps)
    largest = np.empty(_SHIFTS)
    for draw, shifts in enumerate((_day_shares(len(shares)) * day_steps).astype(int)):
        joint = np.zeros(steps)
        for own, shift in zip(repeated, shifts, strict=True):
            joint += own[shift : shift + steps]
        largest[draw] = joint.max()
    return float(largest.mean())


def _day_shares(aggregators: int) -> Floats:
    """Shifts as shares of a day, per draw and aggregator.

    They lie on a lattice with a random offset, so the lags between any two aggregators cover the day evenly.
    """
    rng = np.random.default_rng(0)
    strides = np.resize(rng.permutation(_SHIFTS), aggregators)
    shares: Floats = (np.outer(np.arange(_SHIFTS), strides) / _SHIFTS + rng.random(aggregators)) % 1
    return shares


def _rise_shares(metered_mw: Floats, step_minutes: int) -> Floats:
    """Per aggregator and step: the rise in the window that ends there, over the sum of each aggregator's largest.

    The window is the whole steps that fit in 15 minutes, and at least one. All is NaN if no load ever rises.
    """
    steps = max(_COINCIDENCE_MINUTES // step_minutes, 1)
    rises_mw = np.zeros(metered_mw.shape)
    rises_mw[steps:] = metered_mw[steps:] - metered_mw[:-steps]
    sum_of_largest_mw = rises_mw.max(axis=0).sum()
    is_rounding = sum_of_largest_mw <= 1e-9 * np.abs(metered_mw).max()
    shares: Floats = rises_mw.T / (math.nan if is_rounding else sum_of_largest_mw)
    return shares


def boundary_share(total_mw: Floats, interval_steps: int) -> float:
    """The share of all movement that happens as a market interval starts."""
    moves = np.abs(np.diff(total_mw))
    return float(moves[interval_steps - 1 :: interval_steps].sum() / moves.sum()) if moves.any() else math.nan


def sync_index(metered_mw: Floats) -> float:
    """Σt |Σa Δp| / Σt Σa |Δp|: 1 when no aggregator ever moves against another, and 0 when they cancel."""
    return _uncancelled(np.diff(metered_mw, axis=0))


def independent_sync_index(metered_mw: Floats) -> float:
    """The index if each aggregator made the same moves at times of its own: the mean over fixed shuffles."""
    moves, rng = np.diff(metered_mw, axis=0), np.random.default_rng(0)
    return float(np.mean([_uncancelled(rng.permuted(moves, axis=0)) for _ in range(_SHUFFLES)]))


def _uncancelled(moves: Floats) -> float:
    return float(np.abs(moves.sum(axis=1)).sum() / np.abs(moves).sum()) if moves.any() else math.nan


def regulation_mw(total_mw: Floats, dispatch_steps: int) -> tuple[float, float]:
    """The most by which load lies above, and below, its mean over the steps before: what dispatch expected."""
    history = np.append(np.full(dispatch_steps, total_mw[0]), total_mw[:-1])
    missed_mw = total_mw - np.lib.stride_tricks.sliding_window_view(history, dispatch_steps).mean(axis=1)
    return max(float(missed_mw.max()), 0.0), max(float(-missed_mw.min()), 0.0)
