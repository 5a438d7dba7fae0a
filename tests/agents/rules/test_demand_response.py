from itertools import product

import numpy as np
import pytest
from cases import log_file, nonzero, price_taker, run, scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from power_systems import dispatched

from fleetbid.agents.flexibility import (
    Building,
    best_mean_weights,
    compliance,
    least_variance_weights,
    payoff,
    ranges_of_equivalence,
)
from fleetbid.agents.flexibility.splitting import split_call_mw
from fleetbid.agents.flexibility.storage import Storage, plan_storage
from fleetbid.core import InputError

CLASSES_MWH = np.array([16.64, 50.22, 84.24])
SIMPLEX = np.array([(a, b, 200 - a - b) for a in range(201) for b in range(201 - a)]) / 200
SEEDS = st.integers(0, 10**6)


def event(hour, hours=1, **keys):
    return {"events": [{"start": f"2017-07-18 {12 + hour}:00", "hours": hours, **keys}]}


def certain(**classes):
    return {name: {"mean_mw": mw, "compliance_sd": 0} for name, mw in classes.items()}


def paid(results):
    return results.ledger.groupby("item").amount.sum()


@settings(max_examples=20)
@given(SEEDS)
def test_no_split_has_a_better_mean_than_eq_19_or_less_variance_than_eq_22(seed):
    rng = np.random.default_rng(seed)
    flexible_mw, sd, called_mw = rng.uniform(1, 100, 3), rng.uniform(0.1, 0.5, 3), rng.uniform(10, 400)
    best = np.minimum(SIMPLEX * called_mw, flexible_mw).sum(axis=1).max() / called_mw
    assert best - 1e-12 <= compliance(best_mean_weights(flexible_mw), flexible_mw, called_mw) <= best + 0.01
    assert least_variance_weights(sd) == pytest.approx(SIMPLEX[(SIMPLEX**2 @ sd**2).argmin()], abs=0.005)


def test_a_split_is_as_good_as_the_best_outside_the_bounds_of_eq_23_and_24():
    weights = np.full(3, 1 / 3)
    low, high = ranges_of_equivalence(weights, CLASSES_MWH)
    assert (low, high) == pytest.approx((3 * 16.64, 3 * 84.24))
    for called, is_as_good in ((0.99 * low, True), (1.01 * low, False), (0.99 * high, False), (1.01 * high, True)):
        assert np.isclose(compliance(weights, CLASSES_MWH, called), min(151.1 / called, 1)) == is_as_good
    assert ranges_of_equivalence(np.array([0, 1.0, 0]), CLASSES_MWH) == (50.22, np.inf)


def test_caution_blends_the_two_splits_and_asks_a_certain_class_only_for_what_it_has():
    flexible_mw, sd = np.array([60.0, 20, 20]), np.array([0.2, 0.1, 0])
    assert split_call_mw(50, flexible_mw, sd, 0) == pytest.approx([30, 10, 10])
    assert split_call_mw(50, flexible_mw, sd, 1) == pytest.approx([6, 24, 20])
    assert split_call_mw(50, flexible_mw, sd, 0.5) == pytest.approx([18, 17, 15])


@settings(max_examples=30)
@given(SEEDS)
def test_eq_38_gives_the_most_of_eq_35_that_a_search_finds(seed):
    rng = np.random.default_rng(seed)
    flexible, (called, stored) = rng.uniform(1, 60, 2), rng.uniform(1, 200, 2)
    price, reward, penalty = rng.uniform(50, 150), 85, rng.choice([0, 25])
    split = SIMPLEX[SIMPLEX[:, 2] * called <= stored] * called
    met = np.minimum(split[:, :2], flexible).sum(axis=1) + split[:, 2]
    found = (price * (stored - split[:, 2]) + reward * met - penalty * (called - met)).max()
    assert found - 1e-6 <= payoff(called, flexible.sum(), stored, price, reward, penalty) <= found + called


@pytest.mark.parametrize(
    ("penalty", "called", "gain"), [(0, 100, 7555), (0, 600, 7555), (25, 100, 7555), (25, 600, 8310.5)]
)
def test_each_half_of_storage_is_worth_about_7500_in_the_thesis_case(penalty, called, gain):
    """75.55 MWh sold at 100, or firming at 85 + 25."""
    pay = [payoff(called, CLASSES_MWH.sum(), share * 151.1, 100, 85, penalty) for share in (0, 0.5, 1, 1.5)]
    assert np.diff(pay) == pytest.approx([gain] * 3)


@settings(max_examples=15)
@given(SEEDS)
def test_over_several_hours_the_battery_earns_the_most_that_a_search_finds(seed):
    """With whole numbers and no losses, a best plan has whole numbers too."""
    rng = np.random.default_rng(seed)
    price, missing_mw = rng.integers(-20, 160, 4).astype(float), rng.integers(0, 3, 4).astype(float)
    plan = plan_storage(Storage(3, 2, 1, 1.0), np.ones(4), price, missing_mw, 110, 3, 1)
    hourly = [
        [(firm, mw - firm) for mw in (-1, 0, 1, 2) for firm in range(int(max(min(mw, most), 0)) + 1)]
        for most in missing_mw
    ]
    plans = np.array(list(product(*hourly)))
    stored = 3 - plans.sum(axis=2).cumsum(axis=1)
    plans = plans[((stored >= 0) & (stored <= 3)).all(axis=1) & (stored[:, -1] >= 1)]
    best = (110 * plans[..., 0] + price * plans[..., 1]).sum(axis=1).max()
    assert 110 * plan.firming_mw.sum() + price @ plan.sold_mw == pytest.approx(best, abs=1e-3)


def test_a_long_spell_of_negative_prices_is_planned_without_a_long_search():
    """Full, and paid to charge, it sells now to make room. All such periods are alike, which stalls a search."""
    price = np.append(np.full(288, -150.0), np.full(288, 30.0))
    plan = plan_storage(Storage(300, 100, 100, 0.85), np.full(576, 1 / 12), price, np.zeros(576), 110, 300, 300)
    assert plan.sold_mw[0] > 0


def test_a_building_in_a_steady_state_needs_its_heat_pumped_out():
    """(0.9 × 14 + 20) / 3 kW. A degree warmer saves 0.3 kW, and more at first, while the room warms up."""
    kw = Building().electric_kw(np.full(4, 34.0), np.full(4, 20.0), np.array([20, 21, 21, 21.0]))
    assert kw[[0, 3]] == pytest.approx([32.6 / 3, 31.7 / 3])
    assert kw[0] - kw[1] == pytest.approx(0.3 / (1 - np.exp(-0.3)))


def test_an_event_pays_for_reductions_penalises_the_rest_and_lowers_the_price(tmp_path):
    own = {"name": "a", "vehicles": 0, "flexibility": {"promised_mw": 100, "classes": certain(x=30, y=50)}}
    market = {"pricing": "regression", "coefficients": [10, 10, 0, 0, 0, 0]}
    results = dispatched(tmp_path, [2000], own, market=market, demand_response=event(3, 2))
    assert nonzero(2000 - results.system.net_mw) == {3: 80, 4: 80}
    assert results.system.real_time_price[2:4].tolist() == pytest.approx([30, 29.2])
    assert paid(results).demand_response_reward == pytest.approx(-160 * 85)
    assert paid(results).demand_response_penalty == pytest.approx(40 * 25)
    assert (results.metrics["a.compliance"], results.metrics["system_cost"]) == pytest.approx((0.8, 0))


def test_a_price_calls_an_event_that_relieves_scarce_generators(tmp_path):
    own = {"name": "a", "vehicles": 0, "flexibility": {"classes": certain(x=30)}}
    table = "capacity_mw,cost_per_mwh\n100,10"
    system = dispatched(tmp_path, [80, 120, 80], own, generators=table, demand_response={"trigger_price": 500}).system
    assert nonzero(system.relief_mw) == {1: 30}
    assert (system.day_ahead_price[1], system.real_time_price[1], system.unserved_mw[1]) == (2000, 10, 0)


@pytest.mark.parametrize(("price", "firming_mw", "sold_mw"), [(100, 20, 30), (110, 20, 30), (120, 0, 50)])
def test_the_battery_firms_or_sells_as_eq_38_says(tmp_path, price, firming_mw, sold_mw):
    flexibility = {"promised_mw": 100, "classes": certain(x=80), "storage_mwh": 50, "storage_efficiency": 0.8}
    market = price_taker(tmp_path, [30, 30, 30, price, 30, 30, 28, 28.5, *[30] * 16, *[30] * 400])
    results = run(
        scenario({"name": "a", "vehicles": 0, "flexibility": flexibility}, market=market, demand_response=event(3))
    )
    assert nonzero(results.responses.firming_mw) == ({3: firming_mw} if firming_mw else {})
    assert nonzero(results.responses.sold_mw) == {3: sold_mw, 6: -50, 7: -12.5}
    assert paid(results).storage_energy == pytest.approx(50 * 28 + 12.5 * 28.5 - sold_mw * price)


def test_uncertain_classes_meet_a_call_as_the_normal_distribution_says():
    """Asked for its mean, a class gives 1 − sd/√(2π) of it. Two tested classes pool their errors: sd/√2."""
    classes = {name: {"mean_mw": 50, "compliance_sd": 0.2} for name in "xy"}
    for tested, sd in ((False, 0.2), (True, 0.2 / 2**0.5)):
        own = {"vehicles": 0, "strategy": "uncontrolled", "flexibility": {"classes": classes, "tested": tested}}
        results = run(scenario(own, days=40, demand_response=event(0, 960)))
        assert results.metrics["compliance"] == pytest.approx(1 - sd / (2 * np.pi) ** 0.5, abs=0.008)


def test_vehicles_shed_what_can_wait_and_are_paid_once_for_it(tmp_path):
    """One needs two hours and has nine. The other cannot wait. Put off for four hours, 20 kWh count once."""
    log = log_file(tmp_path / "log.csv", (1, 10, 20, 10), (1, 4, 30, 10))
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log, "flexibility": {"promised_mw": 15}}
    results = run(scenario(own, demand_response=event(1, 4)))
    assert nonzero(results.system.vehicles_mw) == {1: 10, 2: 10, 3: 10, 5: 10, 6: 10}
    assert nonzero(results.responses.reduced_mw) == {1: 10, 2: 10}
    assert results.metrics["shortfall_kwh"] == 0


@pytest.mark.parametrize("promised_mw", [50, 5000])
def test_the_vehicles_baseline_is_their_load_in_the_run_with_no_event(promised_mw):
    own = {"vehicles": 200, "strategy": "uncontrolled", "flexibility": {"promised_mw": promised_mw}}
    called, quiet = (run(scenario(own, step_minutes=15, demand_response=one)) for one in (event(6, 4), {}))
    during = called.responses.called_mw > 0
    assert called.responses.baseline_mw[during].tolist() == pytest.approx(quiet.system.vehicles_mw[during].tolist())
    shed_mw = (quiet.system.vehicles_mw - called.system.vehicles_mw)[during]
    assert called.responses.vehicles_mw[during].tolist() == pytest.approx(shed_mw.tolist(), abs=1e-6)
    assert called.metrics["reduced_mwh"] > 150
    assert called.metrics["shortfall_kwh"] == 0


def test_a_long_event_leaves_time_for_charging_that_slows_near_full():
    own = {"vehicles": 40, "strategy": "uncontrolled", "battery": {"taper_from_soc": 0.7}}
    results = run(scenario(own | {"flexibility": {"promised_mw": 500}}, step_minutes=15, demand_response=event(6, 16)))
    assert results.metrics["reduced_mwh"] > 50
    assert results.metrics["shortfall_kwh"] == pytest.approx(0, abs=1e-6)


def test_power_that_a_station_would_have_cut_is_no_baseline(tmp_path):
    log = log_file(tmp_path / "log.csv", (1, 20, 50, 10), bus=5)
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log, "flexibility": {"promised_mw": 10}}
    results = run(scenario(own, stations=[{"bus": 5, "limit_kw": 4}], demand_response=event(1)))
    assert nonzero(results.responses.reduced_mw) == {1: 4}


def test_a_ramp_limit_does_not_drag_the_baseline_down_with_the_load(tmp_path):
    """With no event the load rises by 3 MW an hour to 10. A call for 5 holds it at 5, and is met in every hour."""
    log = log_file(tmp_path / "log.csv", (0, 23, 150, 10))
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log, "flexibility": {"promised_mw": 5}}
    results = run(scenario(own, market={"ramp_limit_mw_per_minute": 0.05}, demand_response=event(4, 4)))
    assert results.system.vehicles_mw[:10].tolist() == pytest.approx([3, 6, 9, 10, 5, 5, 5, 5, 8, 10])
    assert results.metrics["compliance"] == pytest.approx(1)


def test_a_vehicle_in_a_hurry_keeps_to_the_ramp_limit_during_an_event(tmp_path):
    """The call stops the first. The second wants 10 MW at once, and gets 3 more each hour."""
    log = log_file(tmp_path / "log.csv", (0, 23, 150, 10), (6, 8, 20, 10))
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log, "flexibility": {"promised_mw": 20}}
    results = run(scenario(own, market={"ramp_limit_mw_per_minute": 0.05}, demand_response=event(4, 4)))
    assert results.system.vehicles_mw[:8].tolist() == pytest.approx([3, 6, 9, 10, 0, 0, 3, 6])


def test_a_full_station_keeps_its_baseline_when_one_vehicle_would_have_finished(tmp_path):
    """Three share 10 kW. With no event the first is soon full, and the other two then take all 10."""
    log = log_file(tmp_path / "log.csv", (1, 20, 5, 10), (1, 20, 50, 5), (1, 20, 50, 5), bus=5)
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log, "flexibility": {"promised_mw": 10}}
    results = run(scenario(own, stations=[{"bus": 5, "limit_kw": 10}], demand_response=event(1, 4)))
    assert nonzero(results.responses.reduced_mw) == {1: 10, 2: 10, 3: 10, 4: 10}


def test_vehicles_that_sold_reserve_are_not_sold_again():
    own = {"vehicles": 30, "strategy": "v2g-ancillary", "battery": {}, "flexibility": {"promised_mw": 50}}
    results = run(scenario(own, ancillary={"spinning_reserve_price": 10}, demand_response=event(8, 3)))
    sold_mw = results.services.groupby("time").sold_mw.sum().to_numpy()
    assert (sold_mw[8:11] > 0).all()
    assert results.metrics["reduced_mwh"] == 0


def test_an_event_between_steps_and_an_empty_promise_are_refused():
    with pytest.raises(InputError, match=r"events\[1\]: must start and end on steps of 60 minutes"):
        run(scenario({"vehicles": 0}, demand_response=event(1, 1.5)))
    with pytest.raises(InputError, match="needs promised_mw"):
        scenario({"flexibility": {}})


@pytest.mark.parametrize("key", ["reward_per_mwh", "penalty_per_mwh"])
def test_a_price_past_the_highest_cap_is_refused(key):
    with pytest.raises(InputError, match=key):
        scenario({}, demand_response={key: 1e30})
