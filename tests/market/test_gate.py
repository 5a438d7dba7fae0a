"""Bids that close before their trading day starts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from cases import START, log_file, nonzero, rule_file, run_log, scenario, strategy_file, wide

from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.experiments import Scenario, build_model, run

MIDNIGHT = {"start": "2017-07-19 00:00"}  # 12 hours after START
NEED_BATTERIES = ("v2g-ancillary", "wind-following")


@pytest.mark.parametrize(
    ("lead", "hours"), [(0, [0, 24, 48]), (5.2, [0, 18.5, 42.5]), (24, [0, 0, 24]), (36, [0, 0, 12])]
)
def test_bids_are_made_so_long_before_their_day(tmp_path, lead, hours):
    probe = """
        def __init__(self): self.steps, self.seen = [], {}
        def bid(self, day):
            assert len(day.time) == 48 and day.gate.value == 1500393600e9 + 1800e9 * len(self.steps)
            self.seen[f"{day.time[0]:%d}"] = len(self.steps) / 2
        def dispatch(self, now):
            assert now.time == now.day.time[now.step]
            self.steps.append(now.time)
            return now.max_kw
        def figures(self): return self.seen
    """
    own = {"name": "a", "strategy": strategy_file(tmp_path / "probe.py", probe), "vehicles": 1}
    metrics = run(scenario(own, days=3, step_minutes=30, market={"gate_lead_hours": lead})).metrics
    assert [metrics[f"a.{day}"] for day in (18, 19, 20)] == hours


@pytest.mark.parametrize(("lead", "knows"), [(0, True), (6, False)])
def test_a_vehicle_that_plugs_in_after_the_gate_is_not_in_the_bid(tmp_path, lead, knows):
    def bought_mwh(late_kwh):
        log = log_file(tmp_path / "log.csv", (1, 3, 1, 7), (21, 40, late_kwh, 2))
        own = {"strategy": "delayed", "sessions": log}
        table = run(scenario(own, days=2, step_minutes=30, market={"gate_lead_hours": lead})).aggregators
        return table.day_ahead_mw[48:].sum() / 2

    assert bought_mwh(11) - bought_mwh(5) == pytest.approx(6 if knows else 0)


@pytest.mark.parametrize(
    ("strategy", "after_midnight"),
    [("uncontrolled", {0: 4, 1: 4}), ("delayed", dict.fromkeys(range(6), 4)), ("price-ranking", None)],
)
def test_a_split_night_is_bought_as_it_will_be_drawn(tmp_path, strategy, after_midnight):
    """Each evening at 20:00 a car needs five hours. On arrival that leaves one after midnight, and from 22:00 three."""
    sessions = [(24 * day + 32, 24 * day + 44, 20, 4) for day in range(3)]
    tables = {"time": MIDNIGHT, "market": {"gate_lead_hours": 19}, "system": {"forecast_error": 0}}
    table = run_log(tmp_path, strategy, sessions, days=4, step_minutes=30, **tables).aggregators
    assert list(table.day_ahead_mw) == pytest.approx(list(table.metered_mw), abs=1e-4)
    assert table.metered_mw.sum() / 2 == pytest.approx(60)
    for day in (1, 2, 3) if after_midnight else ():
        assert nonzero(table.day_ahead_mw[48 * day :][:24].round(3)) == after_midnight


@pytest.mark.parametrize("lead", [12, 24, 40])
def test_a_plan_that_is_kept_in_self_serves_its_own_day(tmp_path, lead):
    """Written with no thought of the gate. Its counter is still 0 when the next bid resets it."""
    planner = """
        days = 0
        def bid(self, day):
            self.days += 1
            self.kw = float(self.days)
            self.late_steps = 0
        def dispatch(self, now):
            self.late_steps += now.step >= 20
            return now.max_kw * 0 + self.kw * (1 <= self.late_steps <= 2)
    """
    strategy = strategy_file(tmp_path / "mine.py", planner)
    results = run_log(tmp_path, strategy, [(0, 96, 500, 10)], days=4, market={"gate_lead_hours": lead})
    assert nonzero(results.system.vehicles_mw) == {24 * day + step: day + 1 for day in range(4) for step in (20, 21)}


@pytest.mark.parametrize("lead", [0, 12, 40])
@pytest.mark.parametrize("base", ["object", "Strategy"])
def test_a_plan_that_is_kept_in_a_helper_serves_its_own_day(tmp_path, lead, base):
    (tmp_path / "mine.py").write_text(f"""
from fleetbid.agents import Strategy

class Planner({base}):
    kw = 0.0
    def bid(self, day): self.kw += 1
    def dispatch(self, now): return now.max_kw * 0 + self.kw * (now.step == 20)

class Mine(Strategy):
    def __init__(self): self.first, self.others = Planner(), {{"second": Planner()}}
    def bid(self, day): self.first.bid(day), self.others["second"].bid(day)
    def dispatch(self, now): return self.first.dispatch(now) + self.others["second"].dispatch(now)
""")
    strategy = f"{tmp_path / 'mine.py'}:Mine"
    results = run_log(tmp_path, strategy, [(0, 96, 500, 10)], days=4, market={"gate_lead_hours": lead})
    assert nonzero(results.system.vehicles_mw) == {24 * day + 20: 2 * (day + 1) for day in range(4)}


@pytest.mark.parametrize("lead", [12, 40])
def test_a_rule_announces_and_bills_each_day_its_own_price(tmp_path, lead):
    rule = """
        def open_day(self, steps): self.price = steps.start
        def announce(self, day): return Terms(surcharge_per_mwh=self.price)
        def settle(self, now, kw): return {"fee": self.price, "told": now.day.outlook_surcharge[0]}
    """
    tables = {"market": {"gate_lead_hours": lead}, "rules": [{"rule": rule_file(tmp_path / "mine.py", rule)}]}
    paid = wide(run(scenario({"vehicles": 1}, days=4, **tables)).ledger, "amount", "item") / 1000
    assert list(paid.fee) == list(paid.told) == list(np.repeat([0, 24, 48, 72], 24))


def test_a_retail_price_is_set_at_the_gate_and_paid_in_its_day():
    own = {"name": "a", "strategy": "uncontrolled", "vehicles": 20, "retail_margin": 5}
    results = run(scenario(own, days=3, market={"gate_lead_hours": 6}))
    paid, mwh = wide(results.ledger, "amount", "item"), results.system.vehicles_mw.to_numpy()
    known = paid[:42].drop(columns="retail_revenue").sum().sum() / mwh[:42].sum()
    assert results.days.retail_price[2] == pytest.approx(known + 5)
    assert list(results.days.time) == [START + pd.Timedelta(days=day) for day in range(3)]
    assert list(-paid.retail_revenue) == pytest.approx(list(mwh * results.days.retail_price.to_numpy().repeat(24)))


def test_rivals_load_is_known_only_up_to_the_gate(tmp_path):
    probe = """
        def __init__(self): self.seen = {}
        def bid(self, day):
            if day.outlook_rivals_mw is not None:
                self.seen |= {f"{day.time[0]:%d}-{hour}": day.outlook_rivals_mw[hour] for hour in (2, 20)}
        def dispatch(self, now): return now.max_kw
        def figures(self): return self.seen
    """
    log = log_file(tmp_path / "log.csv", (2, 3, 1, 9), (20, 21, 2, 9), (26, 27, 3, 9), (44, 45, 4, 9))
    watcher = {"name": "a", "strategy": strategy_file(tmp_path / "probe.py", probe), "vehicles": 0}
    rival = {"name": "b", "strategy": "uncontrolled", "sessions": log}
    metrics = run(scenario(watcher, rival, days=3, market={"gate_lead_hours": 12})).metrics
    assert {name: value for name, value in metrics.items() if name.startswith(("a.19", "a.20"))} == {
        "a.20-2": 3,
        "a.20-20": 2,
    }


def test_a_model_that_is_pickled_after_a_gate_goes_on_alike():
    model = build_model(scenario({"vehicles": 20}, days=2, market={"gate_lead_hours": 12}))
    for _ in range(15):
        model.step()
    copy = pickle.loads(pickle.dumps(model))
    for one in (model, copy):
        one.run_model()
    assert list(copy.market.vehicles_mw) == list(model.market.vehicles_mw)


@pytest.mark.parametrize(("days", "warns"), [(0, True), (1, True), (2, False)])
def test_a_gate_before_the_run_is_warned_of(days, warns):
    results = run(scenario({"vehicles": 1}, time={"warm_up_days": days}, market={"gate_lead_hours": 30}))
    assert any("time.warm_up_days = 2" in warning for warning in results.summary["warnings"]) == warns


@pytest.mark.slow
@pytest.mark.parametrize("strategy", BUILT_IN)
def test_every_strategy_runs_in_new_york_and_leaves_no_driver_short(strategy):
    own = {"strategy": strategy, "vehicles": 40} | ({"battery": {}} if strategy in NEED_BATTERIES else {})
    keys = {f"aggregators.{name}.{key}": value for name in ("north", "south", "west") for key, value in own.items()}
    keys |= {"time.days": 2, "time.step_minutes": 15, "feeder.copies": 7500}
    metrics = run(Scenario.from_file("new-york", overrides=keys)).metrics
    assert metrics["energy_mwh"] > 5000
    assert metrics["shortfall_kwh"] == 0 or strategy in NEED_BATTERIES
