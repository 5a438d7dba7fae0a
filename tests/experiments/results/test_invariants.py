"""The model's invariants over random scenarios, checked from the published tables alone."""

import numpy as np
import pandas as pd
import pytest
from cases import log_file, scenario, steps_of, strategy_file, wide
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Resolver

from fleetbid.agents import Vehicle
from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.experiments import Scenario, build_model, run
from fleetbid.experiments.results.invariants import check_invariants
from fleetbid.experiments.run_results import TABLES

UNRULY = """
def bid(self, day):
    kw = day.rng.uniform(0, 50, (3, len(day.time)))
    return [FixedBid(kw[0]), PriceSensitiveBid(kw[1], 25), FlexibleBid(200, kw[2])]
def dispatch(self, now):
    return now.day.rng.choice([-np.inf, -5, 0, 2, 1e9, np.inf], len(now.max_kw))
"""
DAY_HOURS = {"2017-07-18 12:00": 24, "2017-03-11 12:00": 23, "2017-11-04 18:00": 25, "2017-01-10 00:00": 24}


@pytest.fixture(scope="module")
def unruly(tmp_path_factory):
    return strategy_file(tmp_path_factory.mktemp("strategy") / "mine.py", UNRULY)


def random_tables(seed, unruly):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    aggregators = [
        {
            "name": name,
            "strategy": pick(*BUILT_IN, unruly, unruly),
            "vehicles": pick(0, 5, 40, 40),
            "buses": pick(None, [18], [17, 18, 22, 33]),
            "foresight": pick("forecast", "perfect"),
            "departure_error_minutes": pick(0, 90),
            "travel": {"chargers_kw": pick([3.6, 11], [50, 150]), "log_miles_mean": pick(3.2, 5)},
        }
        for name in "abc"[: pick(2, 3)]
    ]
    step_minutes = pick(15, 30, 60)
    return {
        "seed": seed,
        "time": {"start": pick(*DAY_HOURS), "days": pick(1, 2), "step_minutes": step_minutes},
        "system": {"load": pick("summer", "winter")},
        "market": {"interval_minutes": pick(step_minutes, 60), "deviation_penalty_per_mwh": pick(0, 4)},
        "feeder": {
            "network": pick("ieee33", "ieee33", "none"),
            "copies": pick(1, 700),
            "load_scale": pick(1, 1.05, 1.2),
        },
        "stations": pick([], [{"bus": 18, "limit_kw": 60}]),
        "aggregators": aggregators,
    }


def assert_same(one, other):
    for table in TABLES:
        pd.testing.assert_frame_equal(getattr(one, table), getattr(other, table), check_exact=True)


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_energy_money_limits_and_time_add_up(unruly, seed):
    chosen = Scenario.from_dict(random_tables(seed, unruly))
    results = run(chosen)
    system, hours, mw_per_kw = (
        results.system.set_index("time"),
        chosen.time.step_minutes / 60,
        chosen.feeder.copies / 1e3,
    )
    assert len(system) * hours == DAY_HOURS[chosen.time.start] + 24 * (chosen.time.days - 1)

    def per_step(table, column):
        return table.groupby("time")[column].sum().reindex(system.index, fill_value=0).to_numpy()

    vehicles_mw = pytest.approx(system.vehicles_mw.to_numpy())
    assert per_step(results.aggregators, "metered_mw") == vehicles_mw
    assert per_step(results.stations, "delivered_kw") * mw_per_kw == vehicles_mw
    assert (system.net_mw - system.base_mw).to_numpy() == pytest.approx(system.vehicles_mw.to_numpy(), abs=1e-6)
    assert results.sessions.delivered_kwh.sum() * mw_per_kw == pytest.approx(results.metrics["energy_mwh"])
    assert (results.stations.delivered_kw <= results.stations.requested_kw).all()
    if chosen.stations:
        assert (results.stations.query("bus == 18").delivered_kw <= 60).all()

    rows = results.aggregators.join(system, on="time")
    deviation_mwh = (rows.metered_mw - rows.day_ahead_mw) * hours
    expected = {
        "day_ahead_energy": rows.day_ahead_mw * rows.day_ahead_price * hours,
        "real_time_energy": deviation_mwh * rows.real_time_price,
    }
    if penalty := chosen.market.deviation_penalty_per_mwh:
        expected["deviation_penalty"] = deviation_mwh.abs() * penalty
    assert set(results.ledger.item) == set(expected)
    for item, amounts in expected.items():
        assert list(results.ledger.amount[results.ledger.item == item]) == pytest.approx(list(amounts))
    for name, paid in sum(expected.values()).groupby(rows.aggregator).sum().items():
        if energy_mwh := results.metrics[f"{name}.energy_mwh"]:
            assert results.metrics[f"{name}.cost_per_mwh"] * energy_mwh == pytest.approx(paid)

    if chosen.feeder.network != "none":
        assert per_step(results.buses, "vehicles_kw") * mw_per_kw == vehicles_mw
        loaded = system[system.vehicles_mw > 0]
        assert (loaded.min_voltage_pu >= 0.9).all()
        assert (loaded.max_loading_percent <= 100).all()
        cut = system[system.cut_kw > 0]
        assert ((cut.min_voltage_pu < 0.902) | (cut.max_loading_percent > 99)).all()
        time = system.cut_kw.idxmax()
        published = (system.min_voltage_pu[time], system.max_loading_percent[time])
        assert Resolver(results).solve(time) == pytest.approx(published, abs=1e-5)


@pytest.mark.slow
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6))
def test_no_vehicle_draws_while_away_or_beyond_its_charger_or_battery(unruly, seed):
    chosen = Scenario.from_dict(random_tables(seed, unruly))
    results, model, drawn_kw = run(chosen), build_model(chosen), []
    vehicles = list(model.agents.select(agent_type=Vehicle))
    while model.running:
        model.step()
        drawn_kw.append([vehicle.power_kw for vehicle in vehicles])
    kw = np.array(drawn_kw)
    column = {(vehicle.aggregator.name, vehicle.vehicle_id): n for n, vehicle in enumerate(vehicles)}
    rows = results.sessions
    for row, a, d in zip(
        rows.itertuples(), steps_of(results, rows.arrival), steps_of(results, rows.departure), strict=True
    ):
        stay_kw = kw[a:d, column[row.aggregator, row.vehicle_id]]
        assert ((stay_kw >= 0) & (stay_kw <= row.max_kw + 1e-9)).all()
        assert stay_kw.sum() * chosen.time.step_minutes / 60 == pytest.approx(row.delivered_kwh)
        assert row.delivered_kwh <= row.requested_kwh + 1e-9
        stay_kw[:] = 0
    assert not kw.any()


@pytest.mark.slow
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_one_seed_gives_one_result_in_any_order(unruly, seed):
    tables = random_tables(seed, unruly)
    assert_same(
        run(Scenario.from_dict(tables)), run(Scenario.from_dict(tables | {"aggregators": tables["aggregators"][::-1]}))
    )


@pytest.mark.slow
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_another_strategy_or_a_new_rival_changes_nobodys_trips(unruly, seed):
    def trips(results):
        columns = ["aggregator", "vehicle_id", "bus", "arrival", "departure", "max_kw", "requested_kwh"]
        return results.sessions.query("aggregator != 'A'")[columns].reset_index(drop=True)

    tables = random_tables(seed, unruly)
    changed = [{"name": "A", "vehicles": 7}, *(own | {"strategy": "staggered"} for own in tables["aggregators"])]
    one, other = run(Scenario.from_dict(tables)), run(Scenario.from_dict(tables | {"aggregators": changed}))
    pd.testing.assert_frame_equal(trips(one), trips(other))
    assert list(one.system.forecast_mw) == list(other.system.forecast_mw)


def test_another_seed_or_name_gives_other_trips():
    first = run(scenario({"name": "a", "vehicles": 5}, {"name": "b", "vehicles": 5})).sessions
    second = run(scenario({"name": "a", "vehicles": 5}, seed=2)).sessions
    assert not pd.concat([first, second]).requested_kwh.duplicated().any()


def test_a_longer_run_starts_as_the_shorter_one():
    short, long = (run(Scenario.from_file("tiny", overrides={"time.days": days})).system for days in (1, 2))
    pd.testing.assert_frame_equal(short, long[:96])


@pytest.mark.slow
@pytest.mark.parametrize("strategy", BUILT_IN)
def test_equal_aggregators_get_equal_results_even_when_cut(tmp_path, strategy):
    rng = np.random.default_rng(1)
    stays = [(a, a + rng.uniform(6, 16), rng.uniform(100, 900), 150) for a in rng.uniform(-24, 12, 40)]
    log = log_file(tmp_path / "log.csv", *stays)
    twins = [{"name": name, "strategy": strategy, "sessions": log} for name in "az"]
    feeder = {"network": "ieee33", "copies": 100, "load_scale": 1.1}
    results = run(scenario(*twins, {"name": "m", "vehicles": 20}, step_minutes=30, feeder=feeder))
    for column in ("day_ahead_mw", "metered_mw"):
        by_name = wide(results.aggregators, column, "aggregator")
        assert list(by_name.a) == pytest.approx(list(by_name.z), abs=1e-6)
    assert results.metrics["a.cost_per_mwh"] == pytest.approx(results.metrics["z.cost_per_mwh"])


@pytest.mark.parametrize(
    ("array", "fact"),
    [
        (lambda model: model.stations.total_kw, "energy balances"),
        (lambda model: model.feeder.record.vehicles_kw, "energy balances"),
        (lambda model: model.feeder.record.excess, "feeder limits hold"),
        (lambda model: model.market.ledger.amounts["real_time_energy"], "money is finite"),
    ],
)
def test_the_check_in_every_run_notices_a_breach(array, fact):
    model = build_model(Scenario.from_file("tiny"))
    model.run_model()
    check_invariants(model)
    array(model)[3] = np.nan
    with pytest.raises(RuntimeError, match=fact):
        check_invariants(model)
