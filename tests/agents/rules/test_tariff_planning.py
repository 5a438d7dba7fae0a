"""What strategies make of a tariff, against linear programmes that share no code with the planners."""

import numpy as np
import pandas as pd
import pytest
from battery_cases import driven
from cases import log_file, nonzero, price_taker, run_log, scenario, strategy_file
from scipy.optimize import linprog
from three_phases import on_street

from fleetbid.experiments import run

JULY = 31
PRICES = 40 + 25 * np.cos((np.arange(48) - 5) * np.pi / 12) + 3 * np.sin(np.arange(48) * 1.7)


def tariff(**options):
    return [{"rule": "tariff", "options": options}]


def cost(results):
    """Of one feeder."""
    return results.ledger.amount.sum() / 1000


def evening_sessions(count, seed):
    rng = np.random.default_rng(seed)
    arrival, departure = rng.integers(8, 40, count) / 4, rng.integers(64, 92, count) / 4
    return list(zip(arrival, departure, rng.uniform(4, 20, count), rng.choice([3.6, 7.2, 11], count), strict=True))


def least_cost(sessions, meter, price, charges, step_minutes, window_minutes, own_kw=0.0, set_kw=0.0):
    """Over one day. Each charge is a price per kW, and whether it holds in each window."""
    hours, size = step_minutes / 60, window_minutes // step_minutes
    time, meters = np.arange(1440 // step_minutes) * hours, sorted(set(meter))
    window_mean = np.kron(np.eye(len(time) // size), np.full(size, 1 / size))
    own_kw = window_mean @ (own_kw + 0 * time)
    rows, bounds, peaks = [], [], [(one, *charge) for one in meters for charge in charges]
    for number, (one, _, holds) in enumerate(peaks):
        peak = np.outer(np.ones(holds.sum()), np.eye(len(peaks))[number])
        rows.append(np.hstack([np.kron(np.equal(meter, one), window_mean[holds]), -peak]))
        bounds.append(-own_kw[holds])
    found = linprog(
        np.append(np.tile(price * hours / 1e3, len(sessions)), [per_kw for _, per_kw, _ in peaks]),
        np.vstack(rows),
        np.concatenate(bounds),
        np.pad(np.kron(np.eye(len(sessions)), np.full(len(time), hours)), [(0, 0), (0, len(peaks))]),
        [kwh for _, _, kwh, _ in sessions],
        [(0, kw * (start <= at + 1e-9 < end)) for start, end, _, kw in sessions for at in time]
        + [(set_kw, None)] * len(peaks),
    )
    return found.fun - sum(per_kw * max(own_kw[holds].max(), set_kw) for _, per_kw, holds in peaks)


@pytest.mark.parametrize(
    ("strategy", "step_minutes", "window_minutes", "meter", "per_kw"),
    [
        ("price-maker", 15, 15, "station", 3),
        ("price-maker", 15, 60, "household", 1),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("price-maker", 5, 15, "station", 20),
                ("price-maker", 5, 30, "station", 0.5),
                ("flexible-block", 15, 15, "station", 3),
                ("risk-averse", 15, 15, "station", 3),
                ("ramp-aware", 15, 30, "station", 3),
            ]
        ),
    ],
)
def test_a_planners_bill_is_the_optimum_of_a_linear_programme(
    tmp_path, strategy, step_minutes, window_minutes, meter, per_kw
):
    sessions, buses = evening_sessions(7, seed=step_minutes), [1, 1, 1, 1, 2, 2, 3]
    own = {"name": "a", "strategy": strategy, "foresight": "perfect"}
    own["sessions"] = log_file(tmp_path / "log.csv", *sessions, bus=buses)
    periods = [{"hours": ["02:00", "05:00"], "demand_charge_per_kw": 0.4}]
    rules = tariff(
        energy_prices=[5, 20], demand_charge_per_kw=per_kw, periods=periods, demand_minutes=window_minutes, meter=meter
    )
    results = run(scenario(own, step_minutes=step_minutes, market=price_taker(tmp_path, PRICES), rules=rules))

    price = (PRICES[:24] + np.repeat([20, 5], 12)).repeat(60 // step_minutes)
    hour = np.arange(0, 24, window_minutes / 60)
    charges = [(per_kw / JULY, hour >= 0), (0.4 / JULY, (hour >= 14) & (hour < 17))]
    meters = buses if meter == "station" else range(7)
    assert results.metrics["shortfall_share"] < 1e-6
    assert cost(results) == pytest.approx(
        least_cost(sessions, meters, price, charges, step_minutes, window_minutes), rel=1e-5
    )


def test_a_planner_fills_up_to_the_peak_that_is_already_set(tmp_path):
    """The first vehicle has no choice, and sets 9 kW."""
    later = evening_sessions(4, seed=2)
    sessions = [(1, 2, 9, 9), *((24 + start, 24 + end, kwh, kw) for start, end, kwh, kw in later)]
    tables = {"days": 2, "step_minutes": 15, "rules": tariff(demand_charge_per_kw=10)}
    results = run_log(tmp_path, "price-maker", sessions, prices=PRICES, **tables)
    charges = [(20 / JULY, np.ones(96, bool))]
    second_day = least_cost(later, [0] * 4, PRICES[24:].repeat(4), charges, 15, 15, set_kw=9)
    assert cost(results) == pytest.approx(9 * PRICES[1] / 1e3 + 9 * 20 / JULY + second_day, rel=1e-5)


def test_a_planner_counts_the_load_behind_its_meter(tmp_path):
    """That load has the system's shape, whose forecast is exact."""
    sessions = [(3, 20, 14, 7.2), (6.5, 18.5, 9, 3.6)]
    own = {"name": "a", "strategy": "price-maker", "foresight": "perfect"}
    own["sessions"] = log_file(tmp_path / "log.csv", *sessions, bus=2)
    tables = {"market": price_taker(tmp_path, PRICES), "feeder": {"load_scale": 3}, "step_minutes": 30}
    tables["system"] = {"forecast_error": 0}
    results = run(on_street(tmp_path, own, rules=tariff(demand_charge_per_kw=5, demand_minutes=30), **tables))
    own_kw = results.buses.query("bus == 2").base_kw.to_numpy()
    charges = [(5 / JULY, np.ones(48, bool))]
    assert cost(results) == pytest.approx(
        least_cost(sessions, [0, 0], PRICES[:24].repeat(2), charges, 30, 30, own_kw), 1e-5
    )


def test_rivals_at_one_meter_do_not_both_take_what_is_free(tmp_path):
    log = log_file(tmp_path / "log.csv", (1, 2, 4, 4), (26, 46, 20, 11))
    both = [{"name": name, "strategy": "price-maker", "foresight": "perfect", "sessions": log} for name in "ab"]
    results = run(scenario(*both, days=2, market=price_taker(tmp_path, PRICES), rules=tariff(demand_charge_per_kw=10)))
    assert results.system.vehicles_mw[24:].max() == pytest.approx(8, abs=1e-4)


def test_a_planner_stays_under_a_capacity_step(tmp_path):
    rules = tariff(capacity_steps=[[0, 120], [2, 200], [5, 336]])
    results = run_log(tmp_path, "price-maker", [(2, 22, 20, 11)], prices=PRICES, rules=rules)
    assert 1.9 < results.system.vehicles_mw.max() < 2
    assert results.ledger.query("item == 'tariff_demand'").amount.sum() == 0


def test_a_planner_charges_from_its_own_roof_where_export_earns_less(tmp_path):
    sun = pd.date_range("2017-07-18 12:00", periods=72, freq="h", tz="America/New_York")
    pd.DataFrame({"time": sun, "output": 1.0 * (sun.hour == 14)}).to_csv(tmp_path / "sun.csv", index=False)
    plant = {"bus": 2, "kind": "solar", "capacity_kw": 6} | dict.fromkeys(("forecast", "outcome"), tmp_path / "sun.csv")
    own = {"name": "a", "strategy": "price-maker", "foresight": "perfect"}
    own["sessions"] = log_file(tmp_path / "log.csv", (0, 20, 3, 3), bus=2)
    tables = {"market": price_taker(tmp_path, PRICES), "renewables": [plant]}
    results = run(on_street(tmp_path, own, rules=tariff(energy_prices=100), **tables))
    assert nonzero(results.system.vehicles_mw.round(3)) == {2: 3}


def test_ranking_adds_the_tariff_even_at_an_early_gate(tmp_path):
    periods = [{"hours": ["19:00", "20:00"], "days": "weekends", "energy_price": 0}]
    tables = {"days": 5, "market": {"gate_lead_hours": 19}, "rules": tariff(energy_prices=200, periods=periods)}
    results = run_log(tmp_path, "price-ranking", [(98, 118, 5, 5)], prices=np.tile(PRICES, 3), **tables)
    assert nonzero(results.system.vehicles_mw) == {103: 5}  # Saturday


def test_any_strategy_is_told_the_peak_as_it_stands(tmp_path):
    body = """
        def dispatch(self, now):
            if now.step == 0:
                return np.full(len(now.vehicle), 2.5)
            for charges in now.day.meter_charges(now.vehicle, now.bus, 24):
                return charges.demand[0].peak_kw[charges.meter]
            return []
    """
    strategy = strategy_file(tmp_path / "mine.py", body)
    results = run_log(tmp_path, strategy, [(0, 10, 7.5, 7)], rules=tariff(demand_charge_per_kw=10))
    assert nonzero(results.system.vehicles_mw) == {0: 2.5, 1: 2.5, 2: 2.5}


@pytest.mark.parametrize(("export_prices", "sells"), [([0], False), ([0, 300], True)])
def test_v2g_sells_only_where_export_pays(tmp_path, export_prices, sells):
    rules = tariff(energy_prices=[0, 300], export_prices=export_prices)
    tables = {"market": price_taker(tmp_path, [30] * 48), "own": {"options": {"load_limit": False}}, "rules": rules}
    results = driven(tmp_path, "v2g-ancillary", (0, 22, 2, 7), **tables)
    assert (results.metrics["discharged_kwh"] > 1) == sells


def test_v2g_minimises_a_demand_charge(tmp_path):
    sessions = [(0, 20, 12, 7), (0, 16, 9, 11)]
    tables = {"market": price_taker(tmp_path, PRICES), "own": {"options": {"load_limit": False, "discharge": False}}}
    results = driven(tmp_path, "v2g-ancillary", *sessions, rules=tariff(demand_charge_per_kw=3), **tables)
    charges = [(3 / JULY, np.ones(24, bool))]
    assert cost(results) == pytest.approx(least_cost(sessions, [0, 0], PRICES[:24], charges, 60, 60), rel=1e-5)


def test_v2g_is_paid_for_shaving_its_households_peak(tmp_path):
    """The house draws 1 kW, and 4 kW for an hour."""
    kw = {f"house {bus}": np.where(np.arange(24) == 18, 4.0, 1.0) for bus in range(2, 8)}
    pd.DataFrame({"time": [f"{hour}:00" for hour in range(24)], **kw}).to_csv(tmp_path / "kw.csv", index=False)
    own = {"name": "a", "strategy": "v2g-ancillary", "foresight": "perfect", "options": {"load_limit": False}}
    own |= {"sessions": log_file(tmp_path / "log.csv", (0, 23, 1, 7), bus=2), "battery": {"capacity_kwh": 60}}
    tables = {"market": price_taker(tmp_path, [30] * 48), "feeder": {"profiles": str(tmp_path / "kw.csv")}}
    results = run(on_street(tmp_path, own, rules=tariff(demand_charge_per_kw=JULY, demand_minutes=60), **tables))
    [peak_kw] = results.rule_tables["tariff_peaks"].peak_kw
    assert peak_kw < 1.3
    assert results.ledger.query("item == 'tariff_demand'").amount.sum() / 1000 == pytest.approx(peak_kw - 4)
