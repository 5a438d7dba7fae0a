"""Bills under a tariff, against hand calculations and against pandas on a run's own tables."""

import pickle

import numpy as np
import pandas as pd
import pytest
from battery_cases import driven, paid
from cases import log_file, price_taker, scenario
from three_phases import on_street

from fleetbid.core.errors import InputError
from fleetbid.experiments import build_model, run

MONEY = 1000  # one simulated feeder stands for so many
JULY = 31


def tariff(**options):
    return [{"rule": "tariff", "options": options}]


def fleet(tmp_path, *sessions, name="a", bus=None, **keys):
    """It charges at once. Hours count from the run's start."""
    log = log_file(tmp_path / f"{name}.csv", *sessions, bus=bus)
    return {"name": name, "strategy": "uncontrolled", "sessions": log, "sessions_start": "2017-07-18 12:00"} | keys


def bills(results, item):
    return (results.ledger.query("item == @item").groupby("aggregator").amount.sum() / MONEY).to_dict()


def warned(results, text):
    return [warning for warning in results.summary["warnings"] if text in warning]


@pytest.mark.parametrize("step_minutes", [5, 30])
def test_energy_prices_spread_from_midnight(tmp_path, step_minutes):
    own = fleet(tmp_path, (5, 20, 16, 2))  # 17:00 to 01:00
    results = run(scenario(own, step_minutes=step_minutes, rules=tariff(energy_prices=[10, 20, 30, 40])))
    assert bills(results, "tariff_energy") == {"a": pytest.approx(2 * (30 + 6 * 40 + 10) / 1e3)}
    assert not warned(results, "tariff")


@pytest.mark.parametrize(
    ("start", "per_mwh"),
    [("2017-07-21", 4 * 100 + 20 * 10), ("2017-07-22", 240), ("2017-07-04", 240), ("2017-10-03", 8 * 5 + 16 * 10)],
)
def test_periods_go_by_month_weekday_and_holiday(tmp_path, start, per_mwh):
    periods = [
        {"months": [6, 7, 8], "days": "weekdays", "hours": ["16:30", "20:30"], "energy_price": 100},
        {"months": [10], "hours": ["22:00", "06:00"], "energy_price": 5},
    ]
    rules = tariff(energy_prices=10, periods=periods, holidays=["2017-07-04"])
    results = run(scenario(fleet(tmp_path, (0, 24, 24, 1)), time={"start": f"{start} 00:00"}, rules=rules))
    assert bills(results, "tariff_energy")["a"] == pytest.approx(per_mwh / 1e3)


@pytest.mark.parametrize(
    ("start", "hours", "month_hours", "per_mwh"),
    [("2017-11-04", 25, 721, 2 * 1000 + 100), ("2017-03-11", 23, 743, 1000)],
)
def test_a_clock_change_repeats_or_skips_an_hour_of_the_day_and_of_the_month(
    tmp_path, start, hours, month_hours, per_mwh
):
    rules = tariff(energy_prices=[0, 1000, 100] + [0] * 21, demand_charge_per_kw=10)
    own = fleet(tmp_path, (0, 24, 2 * hours, 2))
    results = run(scenario(own, step_minutes=15, time={"start": f"{start} 12:00"}, rules=rules))
    assert bills(results, "tariff_energy")["a"] == pytest.approx(2 * per_mwh / 1e3)
    assert bills(results, "tariff_demand")["a"] == pytest.approx(2 * 10 * hours / month_hours)


def test_each_month_pays_for_its_own_peak_and_its_own_days(tmp_path):
    own = fleet(tmp_path, (11, 12, 7, 7), (12, 13, 3, 3))  # either side of midnight
    time = {"start": "2017-06-30 12:00"}
    results = run(scenario(own, step_minutes=15, days=2, time=time, rules=tariff(demand_charge_per_kw=10)))
    assert bills(results, "tariff_demand")["a"] == pytest.approx(70 * 12 / 720 + 30 * 36 / 744)
    assert warned(results, "pro-rated, to 1.7% of June 2017, 4.8% of July 2017")
    peaks = results.rule_tables["tariff_peaks"]
    assert peaks.peak_kw.tolist() == pytest.approx([7, 3])
    assert peaks.added_cost.sum() == pytest.approx(bills(results, "tariff_demand")["a"])


def test_a_whole_month_pays_the_whole_charge(tmp_path):
    rules, time = tariff(demand_charge_per_kw=10, demand_minutes=60), {"start": "2018-02-01 00:00"}
    results = run(scenario(fleet(tmp_path, (1, 5, 8, 4)), days=28, time=time, rules=rules))
    assert bills(results, "tariff_demand")["a"] == pytest.approx(40)
    assert not warned(results, "tariff")


@pytest.mark.parametrize(("step_minutes", "peak_kw"), [(1, 8), (5, 8), (10, 8), (15, 8), (30, 4)])
def test_demand_is_measured_over_its_own_window(tmp_path, step_minutes, peak_kw):
    own = fleet(tmp_path, (2, 6, 2, 12))  # 12 kW for ten minutes
    results = run(scenario(own, step_minutes=step_minutes, rules=tariff(demand_charge_per_kw=JULY)))
    assert bills(results, "tariff_demand")["a"] == pytest.approx(peak_kw)
    assert bool(warned(results, "steps of 30 hide")) == (step_minutes > 15)


def test_a_periods_demand_charge_adds_to_the_flat_one(tmp_path):
    periods = [{"hours": ["16:00", "21:00"], "demand_charge_per_kw": 10 * JULY}]
    own = fleet(tmp_path, (3, 4, 9, 9), (4, 5, 2, 2), (9, 10, 5, 5))
    results = run(scenario(own, step_minutes=15, rules=tariff(demand_charge_per_kw=JULY, periods=periods)))
    assert bills(results, "tariff_demand")["a"] == pytest.approx(9 + 10 * 2)


@pytest.mark.parametrize(("meter", "expected"), [("station", {"a": 6, "b": 4}), ("household", {"a": 6, "b": 4 + 8})])
def test_aggregators_share_a_meter_by_their_load_at_its_peak(tmp_path, meter, expected):
    both = fleet(tmp_path, (1, 2, 6, 6)), fleet(tmp_path, (1, 2, 4, 4), (5, 6, 8, 8), name="b")
    results = run(scenario(*both, step_minutes=15, rules=tariff(demand_charge_per_kw=JULY, meter=meter)))
    assert bills(results, "tariff_demand") == pytest.approx(expected)


def test_a_warm_up_sets_no_peak_and_each_day_bears_its_part(tmp_path):
    own = fleet(tmp_path, (-5, -4, 50, 50), (1, 2, 2, 2), (49, 50, 3, 3))
    rules = tariff(demand_charge_per_kw=JULY)
    results = run(scenario(own, step_minutes=15, days=4, time={"warm_up_days": 1}, rules=rules))
    ledger = results.ledger.query("item == 'tariff_demand'")
    daily = ledger.groupby((ledger.time - results.system.time[0]).dt.days).amount.sum() / MONEY
    assert daily.tolist() == pytest.approx([2, 2, 3 + 2 * 1, 3])
    assert results.rule_tables["tariff_peaks"].peak_kw.tolist() == pytest.approx([3])
    assert warned(results, "without the warm-up")


@pytest.mark.parametrize(("third_kw", "monthly"), [(0.9, 200), (1, 336)])
def test_capacity_steps_go_by_the_mean_of_three_days_highest_hours(tmp_path, third_kw, monthly):
    """Hourly peaks of 8 and 6 kW, and a third. The first day's second hour, of 7 kW, does not count."""
    own = fleet(tmp_path, (1, 2, 8, 16), (3, 4, 7, 7), (25, 26, 6, 6), (49, 50, third_kw, 11), (73, 74, 0.5, 11))
    rules = tariff(capacity_steps=[[0, 120], [2, 200], [5, 336], [10, 468]])
    results = run(scenario(own, step_minutes=30, days=4, time={"start": "2017-07-18 00:00"}, rules=rules))
    assert bills(results, "tariff_demand")["a"] == pytest.approx((monthly - 120) * 4 / JULY)


def test_discharge_earns_the_export_price(tmp_path):
    body = "def dispatch(self, now): return np.full(len(now.vehicle), {0: 3.0, 1: -2.0}.get(now.step, 0.0))"
    results = driven(tmp_path, body, (0, 10, 5, 7), rules=tariff(energy_prices=100, export_prices=30))
    assert paid(results)["tariff_energy"] == pytest.approx(3 * 100 - 2 * 30)


def test_households_pay_what_vehicles_add_to_their_load_and_solar(tmp_path):
    """On two feeders of three phases, with two aggregators that meet at some houses."""
    both = [{"name": name, "strategy": "uncontrolled", "vehicles": 5} for name in "ab"]
    both[0]["travel"] = {"home_hour_mean": 11, "chargers_kw": [2.3]}
    rules = tariff(energy_prices=100, export_prices=30, demand_charge_per_kw=JULY, demand_minutes=30, meter="household")
    feeder = {"profiles": "households", "count": 2, "detailed": 2, "copies": 2 * MONEY}
    time = {"start": "2017-07-18 00:00"}
    tables = {"feeder": feeder, "rooftop_solar": {"share": 0.5}, "rules": rules, "time": time}
    results = run(on_street(tmp_path, *both, step_minutes=15, days=2, **tables))

    buses = results.buses.set_index(["time", "feeder", "bus"])
    own_kw = (buses.base_kw - buses.wind_kw).unstack(["feeder", "bus"])
    metered_kw = own_kw + buses.vehicles_kw.unstack(["feeder", "bus"])

    def energy(kw):
        return (100 * kw.clip(lower=0) + 30 * kw.clip(upper=0)).sum().sum() / 4e3

    def demand(kw):
        return 2 * kw.resample("30min").mean().max().sum()

    assert ((own_kw < 0) & (metered_kw > own_kw)).any().any()
    assert sum(bills(results, "tariff_energy").values()) == pytest.approx(energy(metered_kw) - energy(own_kw))
    assert sum(bills(results, "tariff_demand").values()) == pytest.approx(demand(metered_kw) - demand(own_kw))


@pytest.mark.parametrize(("own_load", "added_kw"), [(True, 1), (False, 4)])
def test_a_meter_may_be_the_vehicles_own(tmp_path, own_load, added_kw):
    kw = {f"house {bus}": np.where(np.arange(24) == 18, 5.0, 2.0) for bus in range(2, 8)}
    pd.DataFrame({"time": [f"{hour}:00" for hour in range(24)], **kw}).to_csv(tmp_path / "kw.csv", index=False)
    rules, feeder = tariff(demand_charge_per_kw=JULY, own_load=own_load), {"profiles": str(tmp_path / "kw.csv")}
    results = run(on_street(tmp_path, fleet(tmp_path, (1, 2, 4, 4), bus=3), feeder=feeder, rules=rules))
    assert bills(results, "tariff_demand")["a"] == pytest.approx(added_kw)


def test_a_driver_who_switches_keeps_their_meter():
    both = [{"name": name, "strategy": "uncontrolled", "vehicles": 6} for name in "ab"]

    def total(share):
        rules = tariff(demand_charge_per_kw=10, meter="household")
        results = run(scenario(*both, days=3, drivers={"switching_share": share}, rules=rules))
        assert len(results.rule_tables["tariff_peaks"]) == 12
        return sum(bills(results, "tariff_demand").values())

    assert total(1) == pytest.approx(total(0))


def test_a_tariff_is_a_transfer_and_carried_energy_pays_it(tmp_path):
    own = fleet(tmp_path, (23, 40, 10, 2))  # 8 kWh are left at the end
    market = price_taker(tmp_path, [30] * 72)
    without, under = (
        run(scenario(own, market=market, rules=rules)).metrics
        for rules in ([], tariff(energy_prices=50, demand_charge_per_kw=10))
    )
    assert under["system_cost"] == without["system_cost"]
    assert under["carried_cost"] - without["carried_cost"] == pytest.approx(8 * 50)


def test_a_model_under_a_tariff_can_be_pickled_midway():
    own = {"name": "a", "strategy": "price-maker", "vehicles": 3}
    model = build_model(scenario(own, rules=tariff(demand_charge_per_kw=10)))
    for _ in range(10):
        model.step()
    twin = pickle.loads(pickle.dumps(model))
    for one in (model, twin):
        one.run_model()
    assert twin.in_order[0].cost == model.in_order[0].cost


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a file, or at least one of energy_prices"),
        ({"energy_prices": []}, "energy_prices"),
        ({"demand_charge_per_kw": -1}, "demand_charge_per_kw"),
        ({"demand_charge_per_kw": True}, "demand_charge_per_kw"),
        ({"demand_charge_per_kw": 1, "demand_minutes": 45}, "demand_minutes: must divide an hour"),
        ({"capacity_steps": [[2, 100], [5, 200]]}, "capacity_steps: must start at 0 kW"),
        ({"periods": [{"hours": ["16:00", "21:00"]}]}, r"periods\[1\]: needs an energy_price"),
        ({"periods": [{"energy_prize": 1}]}, 'Did you mean "energy_price"'),
        ({"energy_prices": 1, "ignore": ["mincharge"]}, "ignore names fields of a URDB file"),
        ({"energy_prices": 1, "holidays": "sweden"}, 'holidays: give a list of dates, or "norway"'),
        ({"energy_prices": 1, "holidays": [20170704]}, "holidays"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=f"rules.tariff.options: .*{message}") as refusal:
        build_model(scenario({"name": "a", "vehicles": 1}, rules=tariff(**options)))
    assert "Tariff()" not in str(refusal.value)
