from itertools import product

import numpy as np
import pytest
from cases import log_file, run, scenario, series_file
from hypothesis import given, settings
from hypothesis import strategies as st
from power_systems import NOBODY, day_of, dispatched, recorded_wind
from scipy.integrate import quad

from fleetbid.agents.planning.curve_cost import CurveCost
from fleetbid.agents.planning.problem import Needs
from fleetbid.agents.planning.spill import spill_beside_mw
from fleetbid.core.clock import Clock, TimeSettings
from fleetbid.market.curve import PriceCurve
from fleetbid.market.pricing.spill import least_cost_spill_mw
from fleetbid.market.system.wind import WindSettings, system_wind

LINEAR = {"pricing": "regression", "coefficients": [10, 10, 0, 0, 0, 0]}
# A price of 10, and a ramp cost of 10 × GW of ramp × MW of load: at 2 GW, 20 for each MW moved.
RAMPS = {"pricing": "regression", "coefficients": [10, 0, 0, 0, 10, 0]}


def windy(tmp_path, load_mw, wind_mw, market, *aggregators, forecast_mw=None, generators=None, **keys):
    wind = recorded_wind(tmp_path, wind_mw, load_mw, forecast_mw, **keys)
    return dispatched(tmp_path, load_mw, *aggregators, market=market, wind=wind, generators=generators)


def test_the_forecast_sets_the_day_ahead_price_and_the_outcome_the_real_time_one(tmp_path):
    results = windy(tmp_path, [2000], [300], LINEAR, forecast_mw=[500])
    first = results.system.iloc[0]
    assert [first.net_mw, first.day_ahead_price, first.real_time_price] == pytest.approx([1700, 25, 27])
    assert results.metrics["load_payment"] == pytest.approx(24 * 2000 * 25)
    assert results.metrics["generation_cost"] == pytest.approx(24 * 1700 * (10 + 27) / 2)


def test_wind_lowers_recorded_prices_along_the_curve_and_is_spilled_when_they_are_negative(tmp_path):
    prices = series_file(tmp_path / "prices.csv", "price", day_of([40, -20, 40]))
    market = LINEAR | {"pricing": "replay", "day_ahead_prices": prices}
    taken, spilled = (windy(tmp_path, [2000], [300], market, policy=one).system for one in ("must-take", "curtailable"))
    assert taken.real_time_price[:3].tolist() == pytest.approx([37, -23, 37])
    assert spilled.curtailed_mw[:3].tolist() == pytest.approx([0, 300, 0])
    assert spilled.real_time_price[1] == spilled.day_ahead_price[1] == pytest.approx(-20)


def test_a_short_dip_is_spilled_and_a_long_one_is_taken(tmp_path):
    """Going down 100 MW and up again costs 3,900. An hour of it saves 1,000, and six hours save 6,000."""
    wind_mw = [0, 0, 100, 0, 0, 0, *[100] * 6, 0]
    results = windy(tmp_path, [2000], wind_mw, RAMPS, policy="curtailable")
    assert results.system.curtailed_mw[:13].tolist() == pytest.approx([0, 0, 100, *[0] * 10])
    must = windy(tmp_path, [2000], wind_mw, RAMPS).metrics
    for cost in ("planned_cost", "generation_cost"):
        assert must[cost] - results.metrics[cost] == pytest.approx(3900 - 1000)


def test_generators_at_their_least_output_make_wind_spill_and_vehicles_save_it(tmp_path):
    table = "fuel,capacity_mw,min_mw,cost_per_mwh\ncoal,200,70,10"
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log_file(tmp_path / "log.csv", (1, 2, 25, 25))}
    must, spilled = (
        windy(tmp_path, [100], [50], {}, own, generators=table, policy=one) for one in ("must-take", "curtailable")
    )
    assert (must.system.surplus_mw[0], must.system.real_time_price[0]) == pytest.approx((20, -150))
    assert spilled.system.curtailed_mw[:3].tolist() == pytest.approx([20, 0, 20])
    assert list(spilled.system.real_time_price[:2]) == [0, 10]
    assert spilled.metrics["marginal_wind_share"] == pytest.approx(20 / 25)
    assert spilled.metrics["added_co2_t"] == pytest.approx(5 * 1.035)


def system_cost(curve, levels_mw, previous_mw):
    areas = [quad(lambda mw: float(curve.steady_price(np.array(mw))), 0, level_mw)[0] for level_mw in levels_mw]
    gw = np.array([previous_mw, *levels_mw]) / 1e3
    ramp = np.abs(np.diff(gw))
    return sum(areas) + ((curve.a3 * gw[1:] + curve.a5 * ramp) * ramp * gw[1:] * 1e3).sum()


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_no_grid_of_spills_beats_the_chosen_one(seed):
    rng = np.random.default_rng(seed)
    curve = PriceCurve(28.2, -3.04, 0.149, rng.uniform(0, 0.3), 0, rng.choice([0, 0.5]))
    net_mw, wind_mw = rng.uniform(14_000, 18_000, 3), rng.uniform(0, 3000, 3)
    spill_mw = least_cost_spill_mw(curve, np.ones(3), net_mw, curve.steady_price(net_mw), wind_mw, 17_000)
    best = min(
        system_cost(curve, net_mw + wind_mw * shares, 17_000) for shares in product(np.linspace(0, 1, 6), repeat=3)
    )
    assert ((spill_mw >= 0) & (spill_mw <= wind_mw)).all()
    assert system_cost(curve, net_mw + spill_mw, 17_000) <= best * (1 + 1e-4)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["regression", "merit-order"]), st.sampled_from([0.03, 0.3]))
def test_curtailable_wind_never_plans_a_dearer_day(seed, pricing, a3):
    market = {"pricing": pricing, "coefficients": [28.2, -3.04, 0.149, a3, 0, 0]}
    must, spilled = (
        run(scenario({"vehicles": 30}, seed=seed, market=market, wind={"share": 0.5, "policy": one})).metrics
        for one in ("must-take", "curtailable")
    )
    assert spilled["planned_cost"] <= must["planned_cost"] + 1e-7 * abs(must["planned_cost"])


def test_charging_and_spill_together_leave_to_the_wind_what_vehicles_cannot_fill():
    """Dips of 100 MW in hours 1 and 3. A vehicle needs 60 MWh, and is there from hour 2 on."""
    load_mw, curve = np.array([2000.0, 1900, 2000, 1900, 2000]), PriceCurve(*RAMPS["coefficients"])
    needs = Needs.of_stays(np.arange(6), 1.0, *map(np.array, ([2], [5], [60.0], [100.0], [0])))
    cost = CurveCost(curve, np.ones(5), 1.0, load_mw, np.full(5, 10.0), 2000.0)
    assert spill_beside_mw(needs, cost, 2000 - load_mw + 50) == pytest.approx([0, 100, 0, 40, 0], abs=0.1)


def test_ramp_aware_charging_takes_the_wind_that_would_be_spilled(tmp_path):
    log = log_file(tmp_path / "log.csv", (1, 9, 60, 100))
    own = {"name": "a", "strategy": "ramp-aware", "sessions": log, "foresight": "perfect"}
    market = RAMPS | {"coefficients": [10, 1, 0, 0, 10, 0]}
    alone, together = (
        windy(tmp_path, [2000], [0, 0, 0, 0, 100, 0], market, one, policy="curtailable") for one in (NOBODY, own)
    )
    assert alone.metrics["curtailed_mwh"] == pytest.approx(100)
    assert together.metrics["curtailed_mwh"] == pytest.approx(40, abs=1)
    assert together.metrics["system_cost"] == pytest.approx(0, abs=20)


def test_a_valley_filler_fills_the_valley_of_load_less_wind(tmp_path):
    log = log_file(tmp_path / "log.csv", (0, 6, 60, 100))
    own = {"name": "a", "strategy": "valley-fill", "sessions": log, "foresight": "perfect"}
    system = windy(tmp_path, [2000], [0, 0, 100, 0], LINEAR, own).system
    assert system.vehicles_mw[:6].tolist() == pytest.approx([0, 0, 60, 0, 0, 0], abs=1e-3)


def test_synthetic_wind_has_its_share_in_the_long_run(notes):
    clock = Clock(TimeSettings(days=3650, step_minutes=60))
    assert system_wind(WindSettings(share=0.2), 1000, clock, 1, notes).outcome_mw.mean() == pytest.approx(200, rel=0.04)


def test_recorded_wind_is_scaled_by_the_means_of_its_whole_files(data):
    """The four farms' mean is 779.1 MW, and the first hour of 2020 was forecast at 2,131.9 MW."""
    files = {"outcome": data / "wind/REAL_TIME_wind.csv", "forecast": data / "wind/DAY_AHEAD_wind.csv"}
    wind = {"share": 0.1, "location": "sum", "files_start": "2020-01-01 00:00", **files}
    system = run(scenario(NOBODY, wind=wind)).system
    assert system.wind_forecast_mw[0] == pytest.approx(2131.9 / 779.1 * 0.1 * system.base_mw.mean(), rel=1e-3)
