"""The taper, against its differential equation, and as strategies see it."""

import numpy as np
import pytest
from battery_cases import driven
from cases import price_taker
from scipy.integrate import solve_ivp

from fleetbid.agents import Batteries
from fleetbid.agents.interface.stand_ins import stand_in_now
from fleetbid.agents.strategies.registry import BUILT_IN

TAPERED = {"capacity_kwh": 54, "target_soc": 1.0, "taper_from_soc": 0.8}


def battery(stored_kwh, target_kwh=50.0):
    """Of 50 kWh, with its knee at 40, and 90% efficient."""
    one = np.ones(1)
    return Batteries(50 * one, stored_kwh * one, target_kwh * one, 0 * one, 50 * one, 0 * one, one, one, 0.9, 0.9, 0.8)


@pytest.mark.parametrize("step_minutes", [5, 15, 60])
def test_an_hour_past_the_knee_gives_the_same_energy_at_any_step(tmp_path, step_minutes):
    results = driven(tmp_path, "uncontrolled", (1, 2, 12, 11), battery=TAPERED, step_minutes=step_minutes)
    assert results.sessions.delivered_kwh[0] == pytest.approx(12 * (1 - np.exp(-11 / 12)))


@pytest.mark.parametrize(("stored_kwh", "hours"), [(10, 1), (35, 0.25), (35, 1.5), (35, 3.5), (45, 0.5), (49.2, 0.5)])
def test_the_closed_form_solves_the_differential_equation(stored_kwh, hours):
    def rate_kw(_, kwh):
        return 0.9 * 10 * np.clip((50 - kwh) / 10, 0.1, 1)

    end_kwh = solve_ivp(rate_kw, (0, hours), [stored_kwh], rtol=1e-10, atol=1e-10).y[0, -1]
    max_kw = np.array([10.0])
    assert battery(stored_kwh).most_kw(max_kw, hours) == pytest.approx((end_kwh - stored_kwh) / 0.9 / hours)
    assert battery(0, end_kwh).safe_kwh(max_kw, np.array([hours])) == pytest.approx(stored_kwh)


def test_a_view_says_how_long_a_tapered_charge_takes_and_what_cannot_wait():
    # From 40 to 45 kWh, the missing 10 halve at a rate of 9 / 10 an hour. With no taper it would take 33 minutes.
    hours = np.log(2) / 0.9
    now = stand_in_now(max_kw=10, remaining_kwh=5 / 0.9, steps_left=4, step_hours=0.25, battery=battery(40, 45))
    assert now.charging_hours == pytest.approx([hours])
    assert now.most_kw == pytest.approx([10 * (1 - np.exp(-0.9 * 0.25)) / 0.9 / 0.25])
    assert now.urgent_kw == pytest.approx([10 * (1 - np.exp(-0.9 * (hours - 0.75))) / 0.9 / 0.25])


@pytest.mark.parametrize("strategy", BUILT_IN)
def test_no_strategy_leaves_drivers_short_of_a_tapered_charge_when_the_last_hours_are_cheapest(tmp_path, strategy):
    """The last fifth of a battery takes 3.3 times as long as it would at full power. All leave by 01:00."""
    stays = [(1, 12, 12, 11), (2, 11.5, 20, 7), (4, 13, 6, 3.6)]
    market = price_taker(tmp_path, np.arange(48, 0, -1.0))
    results = driven(tmp_path, strategy, *stays, battery=TAPERED, market=market, step_minutes=30)
    assert list(results.sessions.departure_soc) == pytest.approx([1, 1, 1], abs=1e-5)


@pytest.mark.parametrize("strategy", ["uncontrolled", "delayed", "staggered", "price-ranking", "capacity-aware"])
def test_a_strategy_that_knows_its_sessions_buys_the_tapered_load(tmp_path, strategy):
    market = price_taker(tmp_path, np.arange(48, 0, -1.0))
    rows = driven(tmp_path, strategy, (1, 18, 20, 7), battery=TAPERED, market=market).aggregators
    assert rows.metered_mw.sum() == pytest.approx(20)
    assert list(rows.day_ahead_mw) == pytest.approx(list(rows.metered_mw), abs=1e-6)
