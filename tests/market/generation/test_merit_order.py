"""Dispatch on one bus, against hand calculations."""

import numpy as np
import pytest
from cases import asking, log_file, run, scenario, strategy_file, wide, write
from hypothesis import given, settings
from hypothesis import strategies as st
from power_systems import dispatched

from fleetbid.core import InputError
from fleetbid.experiments import Scenario, load
from fleetbid.market.generation.table import read_generators

TWO = """
    name,fuel,capacity_mw,cost_per_mwh,ramp_mw_per_min
    cheap,coal,100,10,0.5
    dear,gas turbine,100,50,
"""
FREE = "name,fuel,capacity_mw,cost_per_mwh\ncheap,coal,100,10\ndear,gas turbine,100,50"


def bidding(tmp_path, name, bids):
    body = f"def bid(self, day):\n    return {bids}\ndef dispatch(self, now):\n    return 0 * now.max_kw"
    return {"name": name, "vehicles": 0, "strategy": strategy_file(tmp_path / f"{name}.py", body)}


def test_a_ramp_limit_is_foreseen_day_ahead_and_met_by_surprise_in_real_time(tmp_path):
    """The cheap unit rises 30 MW an hour. A MW more in the hour before the jump saves 50 − 10, and costs 10."""
    results = dispatched(tmp_path, [40, 40, 90], generators=TWO)
    assert list(results.system.day_ahead_price[:4]) == [10, -30, 50, 10]
    assert list(results.system.real_time_price[:4]) == [10, 10, 50, 10]
    assert wide(results.generators, "output_mw", "generator").cheap[:4].tolist() == pytest.approx([40, 40, 70, 90])
    assert results.metrics["generation_cost"] == pytest.approx(10 * (40 + 40 + 70 + 21 * 90) + 50 * 20)


def test_a_ramp_cost_is_in_the_price(tmp_path):
    """Day-ahead a MW more at a peak is paid for twice, up and down. Real time sees only the move into the step."""
    table = "capacity_mw,cost_per_mwh,ramp_cost_per_mw\n100,20,3"
    system = dispatched(tmp_path, [50, 80, 60, 70], generators=table).system
    assert list(system.day_ahead_price[:3]) == [17, 26, 14]
    assert list(system.real_time_price[:3]) == [20, 23, 17]
    assert system.ramp_cost[:4].tolist() == pytest.approx([0, 90, 60, 30])


def test_the_real_time_price_of_a_ramp_is_the_same_at_any_step(tmp_path):
    table = "capacity_mw,cost_per_mwh,ramp_cost_per_mw\n200,20,3"
    system = dispatched(tmp_path, list(range(50, 98)), generators=table, step_minutes=5).system
    assert set(system.real_time_price[24:]) == {23}


def test_scarcity_gives_the_cap_and_unserved_load(tmp_path):
    results = dispatched(tmp_path, [150, 250, 150], generators=FREE, market={"price_cap": 900})
    system = results.system
    assert list(system.real_time_price[:3]) == list(system.day_ahead_price[:3]) == [50, 900, 50]
    assert results.metrics["unserved_mwh"] == pytest.approx(50)
    assert np.count_nonzero(system.unserved_mw) == 1
    assert any("cannot serve" in warning for warning in results.summary["warnings"])


def test_a_drop_too_fast_to_follow_gives_the_floor_and_a_surplus(tmp_path):
    system = dispatched(tmp_path, [95, 10], generators=TWO).system
    assert system.surplus_mw[:4].tolist() == pytest.approx([0, 55, 25, 0])
    assert list(system.real_time_price[:4]) == [10, -150, -150, 10]


def test_bids_clear_against_the_generators_and_ties_share_pro_rata(tmp_path):
    """40 MW of the cheap unit are free. The bid at 60 takes 10, and those at 30 share the rest and set the price."""
    bids = {"a": "[PriceSensitiveBid(10, 60), PriceSensitiveBid(20, 30)]", "b": "PriceSensitiveBid(40, 30)"}
    results = dispatched(tmp_path, [60], *(bidding(tmp_path, *own) for own in bids.items()), generators=FREE)
    assert wide(results.aggregators, "day_ahead_mw", "aggregator").iloc[0].tolist() == pytest.approx([20, 20])
    assert set(results.system.day_ahead_price) == {30}


def test_a_bid_above_the_cap_clears_in_full_under_scarcity(tmp_path):
    results = dispatched(tmp_path, [250], bidding(tmp_path, "a", "PriceSensitiveBid(40, 5000)"), generators=FREE)
    assert results.aggregators.day_ahead_mw.tolist() == pytest.approx([40] * 24)
    assert set(results.system.day_ahead_price) == {2000}


def test_a_flexible_block_fills_what_the_cheap_unit_has_left(tmp_path):
    own = bidding(tmp_path, "a", "FlexibleBid(75, 50 * (np.arange(24) < 3))")
    results = dispatched(tmp_path, [30, 75, 120], own, generators=FREE)
    assert results.aggregators.day_ahead_mw[:4].tolist() == pytest.approx([50, 25, 0, 0], abs=1e-4)


def test_emissions_are_the_difference_from_the_run_without_vehicles(tmp_path):
    """30 MW for two hours on 80 MW of load: 40 MWh from coal and 20 from the turbine. They drive 180,000 miles."""
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log_file(tmp_path / "log.csv", (1, 9, 60, 30))}
    metrics = dispatched(tmp_path, [80], own, generators=FREE).metrics
    assert metrics["marginal_coal_share"] == pytest.approx(2 / 3)
    assert metrics["system_cost"] == pytest.approx(40 * 10 + 20 * 50)
    assert metrics["added_co2_t"] == pytest.approx(40 * 1.035 + 20 * 0.549)
    assert metrics["net_co2_t"] == pytest.approx(40 * 1.035 + 20 * 0.549 - 180_000 * 504e-6)
    assert metrics["net_nox_t"] == pytest.approx((40 * 0.93 + 20 * 0.66) / 1e3 - 180_000 * 0.45e-6)
    assert metrics["net_so2_t"] == pytest.approx((40 * 0.98 + 20 * 0.046) / 1e3)


def test_a_fuel_with_no_rates_leaves_emissions_unknown_until_they_are_given(tmp_path):
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log_file(tmp_path / "log.csv", (1, 9, 10, 10))}
    table = "fuel,capacity_mw,cost_per_mwh\npeat,100,10"
    results = dispatched(tmp_path, [80], own, generators=table)
    assert np.isnan(results.metrics["added_co2_t"])
    assert any("no rates: peat" in warning for warning in results.summary["warnings"])
    told = dispatched(tmp_path, [80], own, generators=table, emissions={"fuels": {"Peat": [1100, 0, 0]}})
    assert told.metrics["added_co2_t"] == pytest.approx(11)
    with pytest.raises(InputError, match=r'emissions\.fuels: no fuel "pete"'):
        dispatched(tmp_path, [80], own, generators=table, emissions={"fuels": {"pete": [1100, 0, 0]}})


@pytest.mark.parametrize(
    ("fuel", "co2_t"), [("Geothermal steam", np.nan), ("Hydrogen gas turbine", np.nan), ("Hydroelectric", 0)]
)
def test_a_kind_of_turbine_does_not_give_another_fuel_the_rates_of_oil_or_gas(tmp_path, fuel, co2_t):
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log_file(tmp_path / "log.csv", (1, 9, 10, 10))}
    results = dispatched(tmp_path, [80], own, generators=f"fuel,capacity_mw,cost_per_mwh\n{fuel},100,10")
    assert results.metrics["added_co2_t"] == pytest.approx(co2_t, nan_ok=True)


def test_the_second_dispatch_is_the_run_without_vehicles():
    tables = {"market": {"pricing": "merit-order"}, "wind": {"share": 0.4, "policy": "curtailable"}}
    with_them, without = (run(scenario({"vehicles": count}, **tables)) for count in (200, 0))
    assert with_them.generators.without_vehicles_mw.equals(without.generators.output_mw)
    costs = [results.metrics["generation_cost"] for results in (with_them, without)]
    assert with_them.metrics["system_cost"] == pytest.approx(costs[0] - costs[1])


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10**6),
    strategy=st.sampled_from(["price-ranking", "flexible-block", "price-responsive", "uncontrolled"]),
    policy=st.sampled_from(["must-take", "curtailable"]),
)
def test_any_fleet_of_generators_balances_and_keeps_its_ramp_limits(tmp_path_factory, seed, strategy, policy):
    rng, count = np.random.default_rng(seed), 5
    max_mw, ramp = rng.uniform(10, 400, count), rng.uniform(0.05, 3, count)
    columns = max_mw, max_mw * rng.choice([0, 0.5], count), rng.choice([-5, 0, 20, 20, 80], count), ramp
    rows = "\n".join(",".join(map(str, [*row, rng.choice([0, 2])])) for row in zip(*columns, strict=True))
    results = dispatched(
        tmp_path_factory.mktemp("system"),
        rng.uniform(100, 1200, 30).tolist(),
        {"vehicles": 20, "strategy": strategy},
        generators=f"capacity_mw,min_mw,cost_per_mwh,ramp_mw_per_min,ramp_cost_per_mw\n{rows}",
        wind={"share": 0.3, "policy": policy},
    )
    system, metrics = results.system, results.metrics
    output_mw, planned_mw = (wide(results.generators, column, "generator") for column in ("output_mw", "day_ahead_mw"))
    served_mw = output_mw.sum(axis=1).to_numpy() + system.wind_mw + system.unserved_mw - system.surplus_mw
    assert served_mw.tolist() == pytest.approx((system.base_mw + system.vehicles_mw).tolist(), abs=1e-3)
    for mw in (output_mw, planned_mw):
        assert (mw.diff().abs()[1:] <= 60 * ramp + 1e-3).all(axis=None)
        assert ((mw >= columns[1] - 1e-9) & (mw <= max_mw + 1e-9)).all(axis=None)
    assert system.real_time_price.between(-150, 2000).all()
    assert metrics["load_payment"] == pytest.approx(metrics["generator_revenue"], abs=5)


@pytest.mark.parametrize("strategy", ["ramp-aware", "price-maker", "social-optimum"])
def test_planners_beat_uncontrolled_charging_on_the_synthetic_fleet(strategy):
    costs = [
        run(scenario({"vehicles": 60, "strategy": own}, market={"pricing": "merit-order"}, feeder={"copies": 15_000}))
        for own in (strategy, "uncontrolled")
    ]
    assert costs[0].metrics["system_cost"] < 0.8 * costs[1].metrics["system_cost"]


def test_a_saved_run_opens_with_its_generators_and_repeats(tmp_path):
    changes = {"market.pricing": "merit-order", "market.network": "three-zones", "time.step_minutes": 60}
    changes |= {"wind.share": 0.1, "demand_response.events": [{"start": "2017-07-18 18:00"}]}
    changes["aggregators.west.flexibility"] = {"classes": {"<shops>": {"mean_mw": 50}}, "storage_mwh": 20}
    results = run(Scenario.from_file("tiny", overrides=changes))
    results.save(tmp_path)
    again = run(Scenario.from_file(tmp_path / "scenario.toml"))
    for table in ("generators", "nodes", "transmission", "responses"):
        assert len(getattr(results, table))
        assert getattr(load(tmp_path), table).equals(getattr(again, table))
    assert "the generators, system wind" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("name,cost_per_mwh\na,10", "no column of capacity_mw"),
        ("capacity_mw,cost_per_mwh\n100,\n50,20", "line 2: cost_per_mwh .* is blank"),
        ("capacity_mw,cost_per_mwh\n-100,5", "is negative"),
        ("capacity_mw,min_mw,cost_per_mwh\n100,120,5", "below the generator's least output"),
        ("capacity,cost\n100 kW,5\n200 kW,6", "not in the unit of capacity_mw"),
        ("name,capacity_mw,cost_per_mwh\na,1,5\na,2,6", "is there twice"),
        ("capacity_mw,cost_per_mwh,ramp_mw_per_min\n100,5,0", "would never move"),
        ("name,capacity_mw,cost_per_mwh\na,100,5\nb,50,7\nTotal,150,6", "line 4: .* is the sum of other rows"),
        ("name,capacity_mw,cost_per_mwh\nTotal,150,6\na,100,5\nb,50,7", "line 2: .* is the sum of other rows"),
        ("name,capacity_mw,cost_per_mwh\na,100,5\nb,50,7\n,150,12", "line 4: .* is the sum of other rows"),
        ("fuel,capacity_mw,cost_per_mwh\noil,9,9\ncoal,10,5\ncoal,5,7\nCoal total,15,6", "is the sum of other rows"),
    ],
)
def test_a_bad_table_of_generators_is_refused_with_the_cause(tmp_path, notes, table, words):
    with pytest.raises(InputError, match=words):
        read_generators(write(tmp_path / "g.csv", table), asking(), notes)


def test_a_table_is_read_as_a_spreadsheet_saved_it(tmp_path, notes):
    table = "Name;Carrier;Size (MW);Cost ($/MWh);Built\nA;coal;1.200,5;21,5;1970\nB;hydro;80;0;1950"
    one, _ = read_generators(write(tmp_path / "g.csv", table), asking(columns={"capacity_mw": "Size (MW)"}), notes)
    assert (one.name, one.fuel, tuple(one.pieces[0])) == ("A", "coal", (1200.5, 21.5, 0))
    assert "not read: Built" in notes.warnings[0]


def test_a_plant_may_be_called_total_or_be_as_large_as_the_others_together(tmp_path, notes):
    table = "name,capacity_mw,cost_per_mwh\na,100,5\nTotal 1,40,7\nTotal 2,40,7\nc,180,9"
    assert len(read_generators(write(tmp_path / "g.csv", table), asking(), notes)) == 4


def test_rts_gmlc_units_run_at_their_heat_rate_at_full_load(data, notes):
    """101_CT_1: 0.4 × 13.114 + 0.2 × (9.456 + 9.476 + 10.352) = 11.1024 MMBtu per MWh, at 10.3494 each."""
    units = read_generators(data / "networks/rts_gmlc_gen.csv", asking(), notes)
    assert (len(units), sum(unit.pieces[0].width_mw for unit in units)) == (93, 9076)
    assert (units[0].name, units[0].ramp_mw_per_min) == ("101_CT_1", 3)
    assert units[0].pieces[0].price == pytest.approx(114.9032, abs=1e-4)
    assert list(units[0].kg_per_mwh) == pytest.approx([805.754, 2.518, 1.0072], rel=1e-4)
