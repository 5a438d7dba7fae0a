"""Random mixes of all features. Each run also checks its own invariants, and fails if one is broken."""

import numpy as np
import pandapower
import pytest
from cases import ROOT
from three_phases import street

from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.experiments import Scenario, run

UNRULY = ROOT / "tests/support/unruly.py"
NEED_BATTERIES = ("v2g-ancillary", "wind-following")


def random_tables(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def some(share, *parts):
        return {key: value for part in parts if rng.random() < share for key, value in part.items()}

    switching, aggregators = rng.random() < 0.25, []
    for name in "ab"[: pick(1, 2, 2)]:
        strategy = pick(*BUILT_IN)
        own = {"name": name, "strategy": strategy, "vehicles": pick(3, 30, 30), "buses": pick(None, [17, 18, 33])}
        own["travel"] = {"chargers_kw": pick([3.6, 11], [3.6, 11], [50])}
        if strategy in NEED_BATTERIES or rng.random() < 0.35:
            own["battery"] = some(0.3, {"taper_from_soc": 0.8}, {"discharge_kw": 0}, {"capacity_kwh": 20})
            own["travel"] |= some(0.3, {"work_charging_share": 0.5}, {"unplanned_trip_share": 0.3})
        own |= some(0.25, {"contract_share": 0.4, "contract_prices": [20, 30]})
        flexibility = {"promised_mw": pick(20, 500)} | some(
            0.4, {"storage_mwh": 30}, {"classes": {"shops": {"mean_mw": 10}}}, {"caution": 1}
        )
        own |= some(0.5, {"flexibility": flexibility})
        own |= some(0.25, {"departure_error_minutes": 60}, {"price_forecast": "yesterday"}, {"retail_margin": 5})
        aggregators.append(own)

    market = some(
        0.35,
        {"ramp_limit_mw_per_minute": pick(0.3, 2)},
        {"ramp_charge": 1},
        {"random_delay_minutes": 40},
        {"deviation_penalty_per_mwh": 4},
        {"price_impact": False},
        {"pricing": "merit-order", "network": pick("none", "three-zones")},
    )
    day, next_day = pick(("2017-07-18", "2017-07-19"), ("2017-11-04", "2017-11-05"))
    events = [{"start": pick(f"{day} 19:00", f"{day} 23:00", f"{next_day} 03:00"), "hours": pick(1, 3)}]
    services = {"regulation_up_price": 8, "regulation_down_price": 6, "spinning_reserve_price": 11}
    rated = {"own_limits": True, "line_rating_a": {"2-19": 19}} if seed % 2 else {}
    time = {"start": f"{day} {pick(12, 12, 18)}:00", "days": pick(1, 1, 2), "step_minutes": pick(15, 30, 60)}
    return {
        "seed": seed,
        "time": time | some(0.3, {"warm_up_days": 1}),
        "market": market,
        "feeder": {
            **pick({"network": "ieee33"} | rated, {"network": "none"}),
            "copies": 1500,
            "load_scale": pick(1, 1.1),
            "count": pick(1, 1, 3),
        },
        "drivers": {"switching_share": 0.3 * switching},
        "stations": pick([], [{"bus": 18, "limit_kw": 20}]),
        "aggregators": aggregators,
    } | some(
        0.5,
        {"demand_response": pick({"events": events}, {"trigger_price": 30})},
        {"ancillary": services | {"reserve_calls_per_day": 3}},
        {"wind": {"share": 0.15, "policy": pick("must-take", "curtailable")}},
        {"rules": [{"rule": f"{UNRULY}:Meddling", "aggregators": pick(None, ["a"])}, {"rule": "ramp-charge"}]},
        {"agents": some(0.7, {"vehicle": f"{UNRULY}:Restless"}, {"station": f"{UNRULY}:OnOff"})},
    )


def with_real_chargers(tables):
    """The same mix with minimum powers, and with a queue at one station."""
    rng = np.random.default_rng([tables["seed"], 1])
    leaves = bool(rng.random() < 0.5)
    station = {"bus": 17, "plugs": int(rng.choice([1, 4])), "patience_minutes": [None, 0, 90][rng.integers(3)]}
    station |= {"leave_when_charged": leaves, "full_power_when_queued": leaves and bool(rng.random() < 0.5)}
    aggregators = [own | {"min_kw": float(rng.choice([0, 1.38, 4.14]))} for own in tables["aggregators"]]
    return tables | {"aggregators": aggregators, "stations": [*tables["stations"], station]}


def with_a_real_market(tables):
    """The same mix for longer, with an early gate, price risk, virtual bidders and drivers' habits."""
    rng = np.random.default_rng([tables["seed"], 2])
    daily = {"sd": 0.1, "weekdays": [1, 1, 1, 1, 1, 0.9, 0.9]}
    market = {"gate_lead_hours": float(rng.choice([0.2, 7.5, 19, 24, 40])), "virtual_bidding": 1}
    market |= {"surprises": {"sd_per_mwh": 20, "correlation": 0.6}, "daily": daily}
    aggregators = [
        own | ({} if "work_charging_share" in own["travel"] or rng.random() < 0.4 else {"habits": "trondheim"})
        for own in tables["aggregators"]
    ]
    return tables | {
        "time": tables["time"] | {"days": 4, "step_minutes": 60},
        "system": {"daily": daily},
        "market": tables["market"] | market,
        "aggregators": [own | {"foresight": str(rng.choice(["forecast", "perfect"]))} for own in aggregators],
    }


def on_three_phases(tables, file):
    """The same mix on a street of households, whose buses 6 and 7 stand for 17 and 18."""
    rng = np.random.default_rng([tables["seed"], 2])
    pandapower.to_json(street(), str(file))
    feeder = {"network": str(file), "unbalanced": True, "profiles": "households", "v_max_pu": 1.06}
    feeder |= {"max_unbalance_percent": [None, 1.0][rng.integers(2)]}
    aggregators = [
        own | {"buses": own.get("buses") and [3, 6, 7], "phase": str(rng.choice(["household", "random"]))}
        for own in tables["aggregators"]
    ]
    return tables | {
        "feeder": {key: value for key, value in tables["feeder"].items() if key in ("copies", "count")} | feeder,
        "stations": [own | {"bus": own["bus"] - 11} for own in tables["stations"]],
        "aggregators": aggregators,
        "rooftop_solar": {"share": 0.5},
    }


def with_habits(tables):
    """The same mix with drivers who skip days, and so cannot charge at work."""
    aggregators = []
    for number, own in enumerate(tables["aggregators"], tables["seed"]):
        travel = {key: value for key, value in own["travel"].items() if key != "work_charging_share"}
        fitted = {"habits": "trondheim", "travel": travel}
        idle = {"travel": travel | {"idle_day_share": 0.35}}
        aggregators.append(own | [fitted, idle, fitted | idle | {"habits_scope": "readiness"}][number % 3])
    return tables | {"aggregators": aggregators}


def with_a_tariff(tables):
    """The same mix under a tariff, with planners among its strategies more often."""
    rng = np.random.default_rng([tables["seed"], 4])
    options = {"energy_prices": [10, 60, 90], "export_prices": 5, "meter": str(rng.choice(["station", "household"]))}
    options |= [
        {"demand_charge_per_kw": 8, "periods": [{"hours": ["17:00", "21:00"], "demand_charge_per_kw": 5}]},
        {"capacity_steps": [[0, 10], [2, 17], [5, 28], [100, 400]], "own_load": False},
        {"demand_charge_per_kw": 3, "demand_minutes": 20},
    ][rng.integers(3)]
    rule = {"rule": "tariff", "options": options, "aggregators": [None, None, ["a"]][rng.integers(3)]}
    first, *others = tables["aggregators"]
    planner = str(rng.choice([first["strategy"], "price-maker", "rolling", "ramp-aware", "v2g-ancillary"]))
    first = first | {"strategy": planner} | ({"battery": {}} if planner in NEED_BATTERIES else {})
    return tables | {"rules": [*tables.get("rules", []), rule], "aggregators": [first, *others]}


def with_bids(tables, is_street):
    """The same mix with vehicles that bid, and mostly with an auction of a feeder that they congest."""
    rng = np.random.default_rng([tables["seed"], 5])
    first, *others = tables["aggregators"]
    first = first | {"strategy": "transactive", "vehicles": 30, "buses": [17, 18, 33]}
    first["travel"] = first["travel"] | {"chargers_kw": [11, 22] if is_street else [50, 150]}
    rule = {"rule": "congestion-auction", "aggregators": [None, None, None, ["a"]][rng.integers(4)]}
    return tables | {
        "aggregators": [first, *others],
        "feeder": tables["feeder"] | {"network": "ieee33", "v_min_pu": 0.915},
        "rules": [*tables.get("rules", []), *[rule] * bool(rng.random() < 0.8)],
        "agents": tables.get("agents", {}) | ({"vehicle": f"{UNRULY}:Haggling"} if rng.random() < 0.4 else {}),
    }


def with_a_feeder_rule(tables):
    """The same mix on a feeder that binds, under dimming or operating envelopes, or both."""
    rng = np.random.default_rng([tables["seed"], 6])
    options = {"sharing": str(rng.choice(["equal", "proportional", "most-energy"])), "margin": rng.choice([0, 0.1])}
    options |= {"minutes": rng.choice([5.0, 30.0, 100.0]), "imports_first": bool(rng.random() < 0.5)}
    rules = [{"rule": "dimming"}, {"rule": "operating-envelope", "options": options}][tables["seed"] % 4 // 3 :]
    rules = [rule | {"aggregators": [None, None, ["a"]][rng.integers(3)]} for rule in rules]
    feeder = tables["feeder"] | {"network": "ieee33", "load_scale": 1.1}
    aggregators = [own | {"buses": [17, 18, 33]} for own in tables["aggregators"]]
    return tables | {"feeder": feeder, "aggregators": aggregators, "rules": [*tables.get("rules", []), *rules]}


def check(results):
    system, metrics, own = results.system.set_index("time"), results.metrics, results.aggregators
    hours, feeder = results.scenario.time.step_minutes / 60, results.scenario.feeder
    assert list(own.groupby("time").metered_mw.sum()) == pytest.approx(list(system.vehicles_mw), abs=1e-6)
    assert results.sessions.delivered_kwh.sum() * feeder.copies / feeder.count / 1e3 == pytest.approx(
        system.vehicles_mw.sum() * hours, abs=1e-5
    )
    assert np.isfinite(results.ledger.amount).all()
    costs = results.ledger.query("item != 'retail_revenue'").amount.sum()
    assert np.nan_to_num(metrics["cost_per_mwh"] * metrics["energy_mwh"], nan=costs) == pytest.approx(costs)
    assert np.isfinite([metrics["carried_cost"], metrics["carried_system_cost"]]).all()
    assert metrics["shortfall_share"] >= 0
    assert metrics["shortfall_share"] <= 1 or metrics["discharged_kwh"] > 0
    if feeder.network != "none":
        assert results.summary["audit"]["agrees"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_any_mix_of_features_runs_and_balances(seed):
    check(run(Scenario.from_dict(random_tables(seed))))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16, 24))
def test_any_mix_runs_with_minimum_powers_and_queues(seed):
    check(run(Scenario.from_dict(with_real_chargers(random_tables(seed)))))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24, 32))
def test_any_mix_runs_in_a_realistic_market(seed):
    check(run(Scenario.from_dict(with_a_real_market(random_tables(seed)))))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40, 50))
def test_any_mix_runs_on_three_phases(tmp_path, seed):
    tables = with_real_chargers(random_tables(seed)) if seed % 2 else random_tables(seed)
    check(run(Scenario.from_dict(on_three_phases(tables, tmp_path / "street.json"))))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60, 69))
def test_any_mix_runs_with_drivers_who_skip_days(seed):
    tables = with_habits(random_tables(seed))
    check(run(Scenario.from_dict(with_real_chargers(tables) if seed % 2 else tables)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 112))
def test_any_mix_runs_under_a_tariff(tmp_path, seed):
    tables = with_real_chargers(random_tables(seed)) if seed % 2 else random_tables(seed)
    tables = with_a_real_market(tables) if seed % 6 == 1 else tables
    tables = on_three_phases(tables, tmp_path / "street.json") if seed % 3 == 0 else tables
    results = run(Scenario.from_dict(with_a_tariff(tables)))
    check(results)
    feeder, demand = results.scenario.feeder, results.ledger.query("item == 'tariff_demand'").amount.sum()
    assert results.rule_tables["tariff_peaks"].added_cost.sum() * feeder.copies / feeder.count == pytest.approx(demand)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200, 212))
def test_any_mix_runs_with_bids_and_an_auction(tmp_path, seed):
    tables = with_bids(with_real_chargers(random_tables(seed)) if seed % 2 else random_tables(seed), seed % 3 == 0)
    tables = with_a_real_market(tables) if seed % 6 == 1 else tables
    tables = on_three_phases(tables, tmp_path / "street.json") if seed % 3 == 0 else tables
    results = run(Scenario.from_dict(tables))
    check(results)
    charged = results.ledger.query("item == 'congestion_charge'").amount.sum()
    assert charged == pytest.approx(results.metrics.get("congestion-auction.rent", 0.0), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200, 212))
def test_any_mix_keeps_to_its_envelopes(tmp_path, seed):
    tables = with_a_feeder_rule(with_real_chargers(random_tables(seed)) if seed % 2 else random_tables(seed))
    tables = with_a_real_market(tables) if seed % 6 == 1 else tables
    tables = on_three_phases(tables, tmp_path / "street.json") if seed % 3 == 0 else tables
    results = run(Scenario.from_dict(tables))
    check(results)
    binding = results.rule_tables["envelopes"].query("import_kw < chargers_kw - 1e-6")
    assert (binding.vehicles_kw <= binding.import_kw + 1e-6).all()
