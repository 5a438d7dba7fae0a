"""What strategies work out for a whole fleet at once, against the same for one vehicle at a time."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from fleetbid.agents.scheduling.booking import Booking
from fleetbid.agents.strategies.price_responsive import _dearest_needed

STEPS, HOURS = 30, 0.25


def view(step, steps_left, steps_plugged):
    """Of 4 kW chargers, so that a slot is 1 kWh."""
    return SimpleNamespace(
        step=step,
        step_hours=HOURS,
        vehicle=np.arange(len(steps_left)),
        max_kw=np.full(len(steps_left), 4.0),
        steps_left=steps_left,
        steps_plugged=steps_plugged,
        _battery=None,
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_dearest_needed_price_is_found_by_sorting_each_vehicles_steps(seed):
    rng = np.random.default_rng(seed)
    prices = rng.integers(-3, 8, STEPS) * 1.5
    steps_left, slots = rng.integers(1, STEPS + 5, 200), rng.integers(0, 2 * STEPS, 200) / 2
    expected = [
        sorted(prices[:left])[: max(math.ceil(need), 1)][-1] for left, need in zip(steps_left, slots, strict=True)
    ]
    by_price = np.append([-9.0, 99.0], prices).argsort() - 2  # two steps have passed
    assert _dearest_needed(prices, by_price, steps_left, slots).tolist() == expected


@pytest.mark.parametrize("seed", range(5))
def test_booking_gives_wus_schedules_vehicle_by_vehicle(seed):
    """Each takes its best steps with purchased power left, and then its best among the others."""
    rng = np.random.default_rng(seed)
    preference, bought_kw = rng.permutation(STEPS) * 1.0, rng.choice([0.0, 10.0, 30.0], STEPS)
    arrival, slots = np.sort(rng.integers(0, 15, 40)), rng.integers(1, 16, 40) / 2
    departure = arrival + rng.integers(8, 16, 40)
    expected_kw = np.zeros((40, STEPS))
    for own, (first, stop, need) in enumerate(zip(arrival, departure, slots, strict=True)):
        is_used_up = expected_kw.sum(axis=0) >= bought_kw
        best = sorted(range(first, stop), key=list(zip(is_used_up, preference, strict=True)).__getitem__)
        expected_kw[own, best] = 4.0 * np.clip(need - np.arange(len(best)), 0, 1)

    booking = Booking(preference, bought_kw)
    for step in range(STEPS):
        here = slice(np.searchsorted(arrival, step, side="right"))
        now = view(step, np.maximum(departure[here] - step, 1), step - arrival[here])
        kw = booking.dispatch(now, slots[here])
        assert kw == pytest.approx(expected_kw[here, step])
        slots[here] -= kw * HOURS
