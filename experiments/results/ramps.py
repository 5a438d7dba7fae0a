"""Measures of the steps in the vehicles' load. Loads are MW per step, or per step and aggregator."""

import math

import numpy as np

from ...core.arrays import Floats
from ...grid.frequency import FrequencySettings, excursion_hz_per_share
from ...market.market import Market

_SHUFFLES = 32


def ramp_metrics(market: Market, frequency: FrequencySettings) -> dict[str, float]:
    total_mw = market.vehicles_mw
    up_mw, down_mw = np.diff(total_mw).max(initial=0.0), (-np.diff(total_mw)).max(initial=0.0)
    regulation = regulation_mw(total_mw, max(round(frequency.dispatch_minutes * 60 / market.clock.step_s), 1))
    step_share = max(up_mw, down_mw) / (frequency.area_mw or market.peak_mw)
    return {
        "largest_step_mw": max(up_mw, down_mw),
        "largest_step_up_mw": up_mw,
        "largest_step_down_mw": down_mw,
        "boundary_share": boundary_share(total_mw, market.interval_steps),
        "sync_index": sync_index(market.metered_mw),
        "independent_sync_index": independent_sync_index(market.metered_mw),
        "regulation_up_mw": regulation[0],
        "regulation_down_mw": regulation[1],
        "frequency_excursion_hz": step_share * excursion_hz_per_share(frequency),
    }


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
