"""Room, the priority rules, and on/off charging under a cap."""

import numpy as np
import pytest
from bench_capacity_aware import Case, least_cost, overnight_case, random_case, relaxed_cost
from cases import log_file, nonzero, run_log, scenario, strategy_file
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid.agents import stand_in_day, stand_in_now
from fleetbid.agents.planning.on_off import allocate
from fleetbid.agents.strategies.earliest_deadline import EarliestDeadline
from fleetbid.agents.strategies.least_laxity import LeastLaxity
from fleetbid.agents.strategies.registry import BUILT_IN, STRATEGIES
from fleetbid.core import InputError
from fleetbid.experiments import build_model, run

FEEDER = {"network": "ieee33", "copies": 100}
HEAVY = {"vehicles": 60, "buses": [18, 33, 20], "travel": {"chargers_kw": [22], "log_miles_mean": 4.3}}


@pytest.mark.parametrize(("rule", "expected_kw"), [(EarliestDeadline, [10, 2, 3]), (LeastLaxity, [2, 10, 3])])
def test_a_priority_rule_serves_each_stations_room_in_its_order(rule, expected_kw):
    vehicles = {"remaining_kwh": [10, 45, 50], "steps_left": [3, 5, 9], "max_kw": 10, "bus": [7, 7, 9]}
    assert list(rule().dispatch(stand_in_now(**vehicles, room_kw={7: 12, 9: 3}))) == expected_kw
    assert list(rule(cap_kw=12).dispatch(stand_in_now(**vehicles))) == [*expected_kw[:2], 0]


@pytest.mark.parametrize("strategy", ["earliest-deadline", "least-laxity"])
def test_a_priority_rule_bids_what_it_will_draw_under_its_cap(tmp_path, strategy):
    results = run_log(tmp_path, strategy, [(1, 9, 20, 10), (1, 4, 12, 10)], {"cap_kw": 15})
    assert nonzero(results.aggregators.metered_mw) == nonzero(results.aggregators.day_ahead_mw) == {1: 15, 2: 12, 3: 5}


def test_rivals_who_keep_to_their_room_are_never_cut_and_waste_none():
    fleets = [HEAVY | {"name": "a", "strategy": "earliest-deadline"}, HEAVY | {"name": "b", "strategy": "least-laxity"}]
    results = run(scenario(*fleets, feeder=FEEDER, stations=[{"bus": 20, "limit_kw": 50}]))
    assert results.metrics["cut_kwh"] == pytest.approx(0, abs=1e-6)
    assert (results.system.min_voltage_pu < 0.902).sum() >= 2
    assert results.stations.query("bus == 20").delivered_kw.max() == pytest.approx(50)


def test_room_is_shared_by_plugged_in_charger_power(tmp_path):
    body = "def dispatch(self, now):\n    self.room = dict(now.room_kw)\n    return 0 * now.max_kw"
    fleets = [
        {
            "name": name,
            "strategy": strategy_file(tmp_path / "mine.py", body),
            "sessions": log_file(tmp_path / f"{name}.csv", *stays, bus=buses),
        }
        for name, stays, buses in [("a", [(0, 9, 99, 10), (0, 9, 99, 7)], [3, 4]), ("b", [(0, 9, 99, 30)], [3])]
    ]
    model = build_model(scenario(*fleets, stations=[{"bus": 3, "limit_kw": 20}]))
    model.step()
    assert [own.strategy.room for own in model.aggregators] == [{3: 5, 4: 7}, {3: 15, 4: 0}]


def test_the_higher_power_gets_the_cheap_slot_unless_another_could_then_not_finish():
    price, cap_kw, ones, max_kw = np.array([1.0, 2]), np.full(2, 100.0), np.ones(2, np.int64), np.array([10.0, 100])
    assert allocate(price, cap_kw, 0 * ones, 2 * ones, ones, max_kw).tolist() == [[False, True], [True, False]]
    assert allocate(price, cap_kw, 0 * ones, np.array([1, 2]), ones, max_kw).tolist() == [[True, False], [False, True]]


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), cap_scale=st.sampled_from([0.3, 1, 3]), most_traders=st.sampled_from([0, 20]))
def test_an_allocation_keeps_to_its_cap_and_to_each_stay(seed, cap_scale, most_traders):
    case = random_case(seed, cap_scale)
    is_on = allocate(*case, most_traders)
    assert (case.max_kw @ is_on <= case.cap_kw + 1e-6).all()
    assert not (is_on & (np.arange(48) >= case.departure[:, None])).any()
    assert (is_on.sum(axis=1) <= case.slots).all()


def test_an_allocation_is_near_the_milps_optimum():
    gaps = []
    for case in (random_case(seed, cap_scale=3) for seed in range(30)):
        is_on = allocate(*case)
        if (is_on.sum(axis=1) == case.slots).all():
            gaps.append(case.max_kw @ is_on @ case.price / least_cost(case, seconds=60) - 1)
    assert len(gaps) >= 3
    assert -1e-9 <= min(gaps) <= np.median(gaps) < 0.06


@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize("cap_kw", [1500, 2500, np.inf])
def test_a_large_fleets_allocation_is_near_the_lps_bound(cap_kw, copies):
    """40 copies of each vehicle are enough to be switched in lots."""
    case = overnight_case(600, cap_kw)
    bound = relaxed_cost(case)
    case = Case(case.price, case.cap_kw * copies, *(np.tile(values, copies) for values in case[2:]))
    is_on = allocate(*case)
    assert (is_on.sum(axis=1) == case.slots).all()
    assert not (is_on & ((np.arange(48) < case.arrival[:, None]) | (np.arange(48) >= case.departure[:, None]))).any()
    assert (case.max_kw @ is_on <= case.cap_kw + 1e-6).all()
    assert 1 - 1e-9 <= case.max_kw @ is_on @ case.price / copies / bound < 1.02


def test_slots_are_filled_in_order_of_time_where_order_of_price_leaves_drivers_short():
    """One can be on. By price, the second takes the middle slot, and the other two cannot share the first."""
    ones = np.ones(3, np.int64)
    is_on = allocate(np.array([3.0, 1, 2]), 10.0 * ones, np.array([0, 1, 0]), np.array([1, 3, 2]), ones, 10.0 * ones, 0)
    assert np.argwhere(is_on).tolist() == [[0, 0], [1, 2], [2, 1]]


@pytest.mark.parametrize("cap_kw", [0, 25, 60, [20] * 12 + [70] * 12])
def test_capacity_aware_never_exceeds_its_cap(cap_kw):
    own = {"strategy": "capacity-aware", "options": {"cap_kw": cap_kw}, "vehicles": 40, "departure_error_minutes": 60}
    rows = run(scenario(own, days=2, step_minutes=30, stations=[{"bus": 1, "limit_kw": 55}])).aggregators
    most_kw = np.tile(np.repeat(cap_kw, 48 // np.size(cap_kw)), 2)
    assert (rows.requested_mw <= most_kw + 1e-6).all()
    assert (rows.day_ahead_mw <= most_kw + 1e-6).all()
    assert rows.requested_mw.max() >= np.max(cap_kw) - 3.6


def test_capacity_aware_plans_again_when_a_vehicle_arrives(tmp_path):
    prices = [9] * 5 + [1, 2] + [9] * 17
    results = run_log(tmp_path, "capacity-aware", [(0, 20, 8, 10), (3, 6, 30, 10)], {"cap_kw": 12}, prices)
    assert nonzero(results.aggregators.metered_mw) == {3: 10, 4: 10, 5: 10, 6: 8}


def test_capacity_aware_takes_its_cap_from_the_feeder():
    own = {"vehicles": 150, "buses": [18], "travel": {"chargers_kw": [22]}}
    ranking, capped = (
        run(scenario(own | {"strategy": name}, feeder=FEEDER, step_minutes=10)).metrics
        for name in ("price-ranking", "capacity-aware")
    )
    assert ranking["min_voltage_pu"] < 0.902
    assert ranking["cut_kwh"] > 0 == capped["cut_kwh"] == capped["shortfall_kwh"]
    assert capped["min_voltage_pu"] < 0.91


@pytest.mark.parametrize("name", sorted(set(BUILT_IN) - {"social-optimum"}))
def test_a_built_in_strategy_works_on_stand_in_views(name):
    strategy, day = STRATEGIES.create(name, {}, name), stand_in_day(departure=[2], energy_kwh=20, max_kw=10)
    strategy.bid(day)
    answer = strategy.dispatch(stand_in_now(day=day, steps_left=2, remaining_kwh=20, max_kw=10))
    assert list(getattr(answer, "kw", answer)) == pytest.approx([10])


def test_a_stand_in_refuses_an_unknown_field():
    with pytest.raises(InputError, match='Did you mean "last_price"'):
        stand_in_now(last_prize=3)
