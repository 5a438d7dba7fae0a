"""The congestion auction. Energy costs 30, and the sessions that matter last for one step of half an hour."""

import pickle

import numpy as np
import pandapower as pp
import pytest
from bidding import bidding
from cases import log_file, price_taker, scenario, strategy_file
from scipy.optimize import linprog
from three_phases import street

from fleetbid.agents.rules.congestion_auction.simplex import most_valuable_kw
from fleetbid.experiments import Scenario, build_model, run

AUCTION = [{"rule": "congestion-auction"}]
ENERGY = 30


def three_buses(tmp_path, first_kva=100, second_kva=40, ohms=1e-4, base_kw=0.0):
    """A source at bus 0, and buses 1 and 2 in a row behind it, at 400 V."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0)
    for bus, kva in enumerate((first_kva, second_kva)):
        pp.create_line_from_parameters(net, bus, bus + 1, 1, ohms, 1e-6, 0, kva / 1e3 / (0.4 * 3**0.5))
    pp.create_load(net, 2, max(base_kw, 1e-6) / 1e3)
    pp.to_json(net, str(tmp_path / "net.json"))
    return {"network": str(tmp_path / "net.json"), "copies": 1000}


def auctioned(tmp_path, feeder, bids, own=None, **tables):
    """Each bid is (bus, kW, price)."""
    buses, kw, prices = zip(*bids, strict=True)
    log = log_file(tmp_path / "log.csv", *[(0, 0.5, 1e4, one) for one in kw], bus=list(buses))
    fleet = {"name": "a", "strategy": "uncontrolled", "sessions": log} | (own or {})
    tables = {"market": price_taker(tmp_path, [ENERGY] * 72), "feeder": feeder, "rules": AUCTION} | tables
    return run(scenario(fleet, step_minutes=30, **tables), vehicle_class=bidding(prices))


def served_kw(results):
    return (2 * results.sessions.sort_values("vehicle_id").delivered_kwh).to_numpy()


def first_prices(results):
    table = results.rule_tables["congestion"]
    return table[table.time == results.system.time[0]].set_index("bus").congestion_price


def charged(results):
    return results.ledger.query("item == 'congestion_charge'").amount.sum()


def test_two_lines_that_bind_are_priced_as_by_hand(tmp_path):
    """Bus 2 gets 40 kW, so its bids of 80 are marginal. That leaves 60 kW for bus 1, where 50 is."""
    bids = [(2, 20, 100), (2, 30, 80), (2, 10, 80), (2, 30, 60), (1, 50, 70), (1, 50, 50), (1, 50, 40)]
    results = auctioned(tmp_path, three_buses(tmp_path), bids)
    assert served_kw(results) == pytest.approx([20, 15, 5, 0, 50, 10, 0], abs=0.05)
    assert dict(first_prices(results)) == pytest.approx({1: 50 - ENERGY, 2: 80 - ENERGY})
    assert charged(results) == pytest.approx((60 * 20 + 40 * 50) / 2, rel=1e-3)
    assert results.metrics["congestion-auction.rent"] == pytest.approx(charged(results))
    assert results.metrics["cut_kwh"] == 0
    assert results.metrics["system_cost"] < ENERGY * 50 + 0.5 * charged(results)


def test_a_voltage_limit_is_priced_by_what_a_kw_does_to_it(tmp_path):
    """With lines of resistance r and load only at bus 2, P = v(1 − v)·U²/2r. A kW at bus 1 draws the current 1/v₁
    through one line, and one at bus 2 draws 1/v₂ through both.
    """
    feeder = three_buses(tmp_path, 1e4, 1e4, ohms=0.1) | {"v_min_pu": 0.9}
    results = auctioned(tmp_path, feeder, [(2, 200, 130), (1, 50, 60)])
    assert served_kw(results) == pytest.approx([0.9 * 0.1 * 400**2 / 0.2 / 1e3, 0], abs=0.05)
    assert dict(first_prices(results)) == pytest.approx({2: 100, 1: 100 * 0.9 / (2 * 0.95)}, rel=2e-3)


def test_a_stations_own_limit_is_shared_by_bids_and_not_priced(tmp_path):
    bids = [(2, 20, 100), (2, 20, 90), (1, 200, 50)]
    results = auctioned(tmp_path, three_buses(tmp_path), bids, stations=[{"bus": 2, "limit_kw": 25}])
    assert served_kw(results) == pytest.approx([20, 5, 75], abs=0.05)
    assert dict(first_prices(results)) == pytest.approx({1: 20, 2: 20}, rel=1e-3)


def test_vehicles_with_no_price_bid_by_their_slack(tmp_path):
    """They have 1, 2 and 4 hours of slack, and so bid 10, 2.5 and 0.625."""
    log = log_file(tmp_path / "log.csv", (0, 2, 30, 30), (0, 3, 30, 30), (0, 5, 30, 30), bus=2)
    fleet = {"name": "a", "strategy": "uncontrolled", "sessions": log}
    results = run(scenario(fleet, step_minutes=30, feeder=three_buses(tmp_path), rules=AUCTION))
    assert first_prices(results)[2] == pytest.approx(2.5)
    assert (results.metrics["shortfall_kwh"], results.metrics["cut_kwh"]) == (0, 0)


def test_exports_that_bind_have_a_negative_price_which_sellers_pay(tmp_path):
    """They would sell for 10 and for 25, and so bid 20 and 5 for the line."""
    body = "def dispatch(self, now):\n    from fleetbid.agents import RealTimeBid\n"
    body += "    return RealTimeBid(-now.max_kw * (now.step == 0), np.where(now.vehicle, 25, 10))"
    log = log_file(tmp_path / "log.csv", (0, 20, 1, 30), (0, 20, 1, 30), bus=2)
    fleet = {"name": "a", "strategy": strategy_file(tmp_path / "mine.py", body), "sessions": log}
    fleet["battery"] = {"capacity_kwh": 500, "discharge_kw": 30}
    market = price_taker(tmp_path, [ENERGY] * 72)
    results = run(scenario(fleet, step_minutes=30, feeder=three_buses(tmp_path), market=market, rules=AUCTION))
    assert results.system.vehicles_mw[0] == pytest.approx(-40, abs=0.05)
    assert first_prices(results)[2] == pytest.approx(-5)
    assert charged(results) == pytest.approx(40 * 5 / 2, rel=2e-3)


def test_where_base_load_breaks_a_limit_only_the_stations_behind_it_get_nothing(tmp_path):
    results = auctioned(tmp_path, three_buses(tmp_path, 1000, base_kw=80), [(2, 10, 90), (1, 10, 40)])
    assert served_kw(results) == pytest.approx([0, 10])
    assert dict(first_prices(results)) == pytest.approx({1: 0, 2: 90 - ENERGY})
    assert results.metrics["cut_kwh"] == 0


def test_strategies_see_the_last_price_of_each_station(tmp_path):
    body = "def dispatch(self, now):\n    self.seen = [*getattr(self, 'seen', []), now.last_congestion_price]\n"
    body += "    return now.max_kw\ndef figures(self):\n    return {str(n): self.seen[n][0] for n in range(3)}"
    own = {"strategy": strategy_file(tmp_path / "mine.py", body)}
    metrics = auctioned(tmp_path, three_buses(tmp_path), [(2, 60, 75)], own).metrics
    assert [metrics[f"a.{step}"] for step in range(3)] == pytest.approx([0, 45, 0])


def test_with_nothing_binding_it_changes_nothing_and_charges_nothing():
    chosen = Scenario.from_file("tiny", overrides={"time.step_minutes": 60})
    without, results = run(chosen), run(chosen.changed({"rules": AUCTION}))
    assert results.system.equals(without.system)
    assert results.rule_tables["congestion"].empty
    assert not results.ledger.query("item == 'congestion_charge'").amount.any()


def optimal_power_flow(results, bids):
    """Per bus: pandapower's marginal price, less energy and losses. Also the kW that it serves."""
    net = pp.from_json_string(results.feeder_json)
    base = results.buses[results.buses.time == results.system.time[0]]
    net.load, net.poly_cost = net.load.iloc[:0], net.poly_cost.iloc[:0]
    pp.create_loads(net, base.bus, base.base_kw.to_numpy() / 1e3, base.base_kvar.to_numpy() / 1e3, controllable=False)
    fixed = dict(zip(base.bus, net.load.index, strict=True))
    no_kvar = {"min_q_mvar": 0, "max_q_mvar": 0}
    for bus, kw, price in bids:
        load = pp.create_load(net, bus, 0, controllable=True, min_p_mw=0, max_p_mw=kw / 1e3, **no_kvar)
        pp.create_poly_cost(net, load, "load", -price)
    pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", ENERGY)
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -100.0, 100.0, -100.0, 100.0
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.line["max_loading_percent"] = 0.9, 1.1, 100.0
    pp.runopp(net, init="pf", numba=False)
    marginal, net.load["p_mw"] = net.res_bus.lam_p.copy(), net.res_load.p_mw

    def source_mw(bus, added_mw):
        net.load.loc[fixed[bus], "p_mw"] += added_mw
        pp.runpp(net, numba=False)
        net.load.loc[fixed[bus], "p_mw"] -= added_mw
        return net.res_ext_grid.p_mw.sum()

    buses = sorted({bus for bus, _, _ in bids})
    without_mw = source_mw(buses[0], 0.0)
    prices = {bus: marginal[bus] - ENERGY * (source_mw(bus, 1e-4) - without_mw) / 1e-4 for bus in buses}
    return prices, 1e3 * net.load.p_mw.to_numpy()[len(fixed) :]


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3, 4))])
def test_prices_on_the_33_bus_feeder_are_those_of_an_ac_optimal_power_flow(tmp_path, seed):
    rng = np.random.default_rng(seed)
    buses = np.repeat([6, 10, 14, 18, 22, 25, 30, 33], 6).tolist()
    bids = [(bus, rng.uniform(30, 90), rng.uniform(50, 500)) for bus in buses]
    results = auctioned(tmp_path, {"network": "ieee33"}, bids)
    expected, kw = optimal_power_flow(results, bids)
    assert max(expected.values()) > 100
    assert dict(first_prices(results)) == pytest.approx(expected, rel=0.05)
    assert np.abs(served_kw(results) - kw).sum() < 0.05 * kw.sum()


@pytest.mark.parametrize("seed", range(6))
def test_the_highest_bids_are_served_equal_ones_equally_and_the_rent_is_not_negative(tmp_path, seed):
    rng = np.random.default_rng(seed)
    feeder, buses, most_kw = {"network": "ieee33", "load_scale": rng.uniform(0.5, 1)}, range(2, 34), 120
    if seed % 2:
        pp.to_json(street(), str(tmp_path / "street.json"))
        feeder, buses, most_kw = {"network": str(tmp_path / "street.json"), "unbalanced": True}, [3, 6, 7], 11
    bids = [(rng.choice(buses), rng.uniform(1, most_kw), rng.choice([20, 40, 60, 200])) for _ in range(120)]
    results = auctioned(tmp_path, feeder, bids, {"phase": "random"} if seed % 2 else {})
    rows = results.sessions.sort_values("vehicle_id").assign(bid=[price for _, _, price in bids])
    keys = ["bus", "phase"][: 1 + seed % 2]
    rows = rows.join(results.rule_tables["congestion"].set_index(keys).congestion_price, on=keys)
    share, surplus = 2 * rows.delivered_kwh / rows.max_kw, rows.bid - ENERGY - rows.congestion_price
    assert (surplus[rows.bid > ENERGY] < -1).any()
    assert share[surplus < -1e-6].max() == 0
    assert share[(surplus > 1e-6) & (rows.bid > ENERGY)].min() == pytest.approx(1)
    assert share.groupby([rows[key] for key in (*keys, "bid")]).agg(np.ptp).max() < 1e-9
    assert charged(results) == pytest.approx((rows.congestion_price * rows.delivered_kwh).sum())
    assert charged(results) > 0
    assert results.metrics["cut_kwh"] == 0
    assert results.summary["audit"]["agrees"]


def crowded(*fleets, **tables):
    own = {"vehicles": 60, "buses": [17, 18, 33], "travel": {"chargers_kw": [22]}}
    tables = {"feeder": {"network": "ieee33"}, "rules": AUCTION} | tables
    return scenario(*(own | fleet for fleet in fleets), step_minutes=30, **tables)


def test_each_of_many_feeders_has_its_own_prices_and_none_is_curtailed():
    fleets = {"name": "a", "strategy": "uncontrolled"}, {"name": "b", "strategy": "price-ranking"}
    results = run(crowded(*fleets, feeder={"network": "ieee33", "count": 3, "detailed": 3}))
    prices = results.rule_tables["congestion"]
    assert prices.groupby("feeder").congestion_price.sum().nunique() == 3
    rows = results.stations.merge(prices, on=["time", "feeder", "bus"])
    assert charged(results) == pytest.approx((rows.delivered_kw * rows.congestion_price).sum() / 2 / 3)
    assert results.metrics["cut_kwh"] == 0


def test_with_a_minimum_power_nothing_is_left_to_curtail():
    fleets = {"name": "a", "strategy": "valley-fill"}, {"name": "b", "strategy": "uncontrolled"}
    metrics = run(crowded(*(own | {"min_kw": 4.14, "vehicles": 200} for own in fleets))).metrics
    assert metrics["congestion-auction.congested_hours"] > 3
    assert metrics["cut_kwh"] == 0


def test_equal_aggregators_get_equal_results_and_a_model_can_be_pickled(tmp_path):
    log = log_file(tmp_path / "log.csv", *[(n / 4, 8 + n, 150, 100) for n in range(8)], bus=18)
    fleets = [{"name": name, "strategy": "transactive", "sessions": log} for name in "ab"]
    chosen = scenario(*fleets, step_minutes=30, feeder={"network": "ieee33", "copies": 1}, rules=AUCTION)
    metrics, model = run(chosen).metrics, build_model(chosen)
    assert metrics["congestion-auction.rent"] > 0
    assert metrics["a.cost_per_mwh"] == pytest.approx(metrics["b.cost_per_mwh"])
    for _ in range(20):
        model.step()
    model = pickle.loads(pickle.dumps(model))
    while model.running:
        model.step()
    assert model.in_order[0].cost == pytest.approx(metrics["a.cost_per_mwh"] * metrics["a.energy_mwh"])


def test_it_warns_where_it_has_nothing_to_sell():
    fleet = {"name": "a", "strategy": "uncontrolled", "vehicles": 2}
    warnings = run(scenario(fleet, rules=AUCTION, ancillary={"regulation_up_price": 8})).summary["warnings"]
    assert sum("no feeder" in own or "before the congestion auction" in own for own in warnings) == 2


@pytest.mark.parametrize("seed", range(30))
def test_its_linear_program_reaches_the_optimum_of_highs_and_its_duals_prove_that(seed):
    rng = np.random.default_rng(seed)
    limits, stations, bids = rng.integers(1, [70, 12, 80])
    per_kw = rng.integers(-1, 4, (limits, stations)) * rng.choice([1, rng.random()], (limits, stations))
    room, column = rng.integers(0, 60, limits) * 1.0, rng.integers(stations, size=bids)
    value, most_kw = rng.integers(0, 6, bids) * 1.0, rng.integers(1, 9, bids) * 1.0
    kw, duals = most_valuable_kw(per_kw, room, column, value, most_kw)
    best = -linprog(-value, per_kw[:, column], room, bounds=np.column_stack([0 * most_kw, most_kw])).fun
    assert (per_kw[:, column] @ kw <= room + 1e-7).all()
    assert value @ kw == pytest.approx(best, abs=1e-7)
    assert duals @ room + np.maximum(value - duals @ per_kw[:, column], 0) @ most_kw == pytest.approx(best, abs=1e-7)
