"""Users' own rules. Steps are half-hours, and 1,000 copies make one kW one MW, unless a test says otherwise."""

import runpy

import numpy as np
import pandapower
import pandas as pd
import pytest
from cases import ROOT, fleetbid, log_file, nonzero, price_taker, rule_file, scenario, write

from fleetbid.agents import Grid, stand_in_now
from fleetbid.core import InputError
from fleetbid.experiments import Scenario, build_model, compare, load, run
from fleetbid.experiments.results.run_data import TABLES
from fleetbid.experiments.rl import gym_env

NIGHT_CAP = """
def __init__(self, cap_kw):
    self.cap_kw = cap_kw
def adjust(self, now, kw):
    return np.minimum(kw, self.cap_kw)
def settle(self, now, kw):
    return {"night_fee": 0.02 * kw.sum() * now.step_hours}
"""
RAMP_LIMIT = """
def __init__(self, mw_per_minute):
    self.mw_per_minute = mw_per_minute

def start(self, run):
    self.run = run
    self.limit_kw = self.mw_per_minute * 60 * run.step_hours / run.mw_per_kw
    self.load_kw = {name: np.zeros(len(run.time)) for name in run.aggregators}

def announce(self, day):
    return Terms(ramp_limit_kw=self.limit_kw)

def adjust(self, now, kw):
    before_kw = now.last_kw - now.last_called_kw
    if kw.sum() > before_kw + self.limit_kw:
        urgent_kw = np.minimum(now.urgent_kw, kw)
        return self.fill(before_kw + self.limit_kw, 0 * kw, urgent_kw, np.clip(now.operating_kw, urgent_kw, kw), kw)
    return self.fill(before_kw - self.limit_kw, kw, np.clip(now.operating_kw, kw, now.most_kw), now.most_kw)

def fill(self, total_kw, kw, *levels):
    for level in levels:
        if (level - kw).sum() > 0:
            kw = kw + (level - kw) * np.clip((total_kw - kw.sum()) / (level - kw).sum(), 0, 1)
    return kw

def settle(self, now, kw):
    self.load_kw[now.aggregator][now.run_step] = kw.sum()

def tables(self):
    drops_mw = {
        name: np.maximum(-np.diff(kw, prepend=0) - self.limit_kw, 0) * self.run.mw_per_kw
        for name, kw in self.load_kw.items()
    }
    return {"aggregators": self.run.table(forced_drop_mw=drops_mw)}
"""


def ruled(tmp_path, body, *sessions, rule=None, own=None, names="a", **tables):
    log = log_file(tmp_path / "log.csv", *sessions or [(2, 5, 12, 10)], bus=18)
    fleet = {"strategy": "uncontrolled", "sessions": log, "foresight": "perfect"} | (own or {})
    rules = [{"rule": rule_file(tmp_path / "mine.py", body)} | (rule or {})]
    return scenario(*({"name": name} | fleet for name in names), step_minutes=30, rules=rules, **tables)


def paid(results, item):
    return results.ledger[results.ledger.item == item].groupby("aggregator").amount.sum().to_dict()


def test_a_rule_caps_and_bills_the_aggregators_that_it_holds_for(tmp_path):
    rule = {"options": {"cap_kw": 3}, "aggregators": ["b"]}
    results = run(ruled(tmp_path, NIGHT_CAP, rule=rule, names="ab", feeder={"copies": 600, "count": 2}))
    b = results.aggregators.query("aggregator == 'b'")
    assert nonzero(b.metered_mw) == dict.fromkeys(range(4, 10), 1.8)
    assert b.requested_mw.iloc[4] == pytest.approx(10 * 0.6)
    assert (results.metrics["a.shortfall_kwh"], results.metrics["b.shortfall_kwh"]) == (0, 12 - 9)
    assert paid(results, "night_fee") == pytest.approx({"a": 0, "b": 0.02 * 9 * 600})
    cost = results.ledger.query("aggregator == 'b'").amount.sum()
    assert results.metrics["b.cost_per_mwh"] == pytest.approx(cost / (9 * 0.6))


@pytest.mark.parametrize("strategy", ["price-ranking", "uncontrolled", "valley-fill"])
def test_the_ramp_limit_written_as_a_users_rule_gives_the_built_in_results(tmp_path, strategy):
    fleets = [{"name": name, "strategy": strategy, "vehicles": 15} for name in "ab"]
    own = {"rule": rule_file(tmp_path / "mine.py", RAMP_LIMIT), "options": {"mw_per_minute": 0.1}}
    free, built_in, users, listed = (
        run(scenario(*fleets, step_minutes=30, **tables))
        for tables in (
            {},
            {"market": {"ramp_limit_mw_per_minute": 0.1}},
            {"rules": [own]},
            {"rules": [own | {"rule": "ramp-limit"}]},
        )
    )
    assert built_in.metrics["largest_step_up_mw"] < 0.8 * free.metrics["largest_step_up_mw"]
    for other in (users, listed):
        assert other.metrics == pytest.approx(built_in.metrics, abs=1e-6, nan_ok=True)
        for table in TABLES:
            pd.testing.assert_frame_equal(getattr(other, table), getattr(built_in, table), atol=1e-6)


@pytest.mark.parametrize("strategy", ["capacity-aware", "price-ranking", "rolling"])
def test_a_strategy_makes_up_for_what_a_rule_held_back(tmp_path, strategy):
    """The cheapest hours are barred, and 20 kWh fit into the three that are left."""
    rule = rule_file(tmp_path / "mine.py", "def adjust(self, now, kw):\n    return kw * (now.time.hour >= 17)")
    own = {"strategy": strategy, "sessions": log_file(tmp_path / "log.csv", (2, 8, 20, 10)), "foresight": "perfect"}
    results = run(scenario(own, step_minutes=30, market=price_taker(tmp_path, range(72)), rules=[{"rule": rule}]))
    assert nonzero(results.system.vehicles_mw.round(3)) == dict.fromkeys(range(10, 14), 10)


def test_listed_rules_act_after_those_of_keys_and_in_their_order(tmp_path):
    def kw(*bodies, **market):
        rules = [{"rule": rule_file(tmp_path / f"r{n}.py", body)} for n, body in enumerate(bodies)]
        return run(ruled(tmp_path, NIGHT_CAP, market=market).changed({"rules": rules})).system.vehicles_mw[4]

    halve, less = (f"def adjust(self, now, kw):\n    return {answer}" for answer in ("kw / 2", "kw - 2"))
    assert (kw(halve, less), kw(less, halve)) == (10 / 2 - 2, (10 - 2) / 2)
    assert kw(halve, ramp_limit_mw_per_minute=0.2) == pytest.approx(0.2 * 30 / 2)


def test_a_rule_that_undoes_the_ramp_limit_is_warned_of(tmp_path):
    undo = "def adjust(self, now, kw):\n    return now.max_kw"
    [warning] = run(ruled(tmp_path, undo, market={"ramp_limit_mw_per_minute": 0.1})).summary["warnings"]
    assert "rises past the ramp limit" in warning


def test_a_rule_sees_all_aggregators_at_once_and_the_load_of_those_that_it_leaves_alone(tmp_path):
    body = """
    def adjust_all(self, step, kw):
        over_kw = max(step.station_kw(kw).sum() - 24, 0)
        return {name: own - over_kw / len(kw) for name, own in kw.items()}
    """
    results = run(ruled(tmp_path, body, rule={"aggregators": ["a", "b"]}, names="abc"))
    assert list(results.aggregators.metered_mw[12:15]) == [7, 7, 10]


@pytest.mark.parametrize("strategy", ["price-ranking", "price-maker", "rolling", "capacity-aware"])
@pytest.mark.parametrize("contract", [{}, {"contract_share": 1, "contract_prices": [30, 30, 30, 20, 30, 30]}])
def test_strategies_see_an_announced_price_in_advance(tmp_path, strategy, contract):
    """The market is cheapest from 14:00, where the surcharge makes it dearest."""
    body = """
    def announce(self, day):
        return Terms(surcharge_per_mwh=np.select([day.outlook_time.hour == 14, day.outlook_time.hour == 16], [50, -15]))
    """
    market = price_taker(tmp_path, [30, 30, 20] + [30] * 21)
    results = run(ruled(tmp_path, body, (2, 5, 10, 10), own={"strategy": strategy} | contract, market=market))
    assert list(results.system.vehicles_mw[8:10]) == pytest.approx([10, 10], abs=1e-3)
    assert results.metrics["cost_per_mwh"] == pytest.approx(30, abs=1e-3)  # to announce is not to bill


def test_a_rule_settles_at_the_real_time_price(tmp_path):
    body = """
    def settle_interval(self, interval):
        return {"a": {"tax": 0.1 * interval.price["a"] * interval.metered_kw["a"] * 0.5 / 1e3}}
    """
    results = run(ruled(tmp_path, body, market=price_taker(tmp_path, [30, 30, 20] + [50] * 21)))
    assert paid(results, "tax") == pytest.approx({"a": 0.1 * (10 * 20 + 2 * 50)})


def test_a_rule_can_change_bids(tmp_path):
    body = """
    def wrap(self, aggregator, strategy):
        class Halved(Strategy):
            def bid(self, day):
                return [FixedBid(bid.kw / 2) for bid in strategy.bid(day)]
            def dispatch(self, now):
                return strategy.dispatch(now)
        return Halved()
    """
    load = run(ruled(tmp_path, body)).aggregators
    assert (load.day_ahead_mw.sum() / 2, load.metered_mw.sum() / 2) == pytest.approx((6, 12))


def test_a_rule_sees_the_flow_headroom_and_sensitivities_that_pandapower_gives(tmp_path):
    chosen = ruled(tmp_path, NIGHT_CAP, feeder={"network": "ieee33"}, system={"peak_mw": 22986}).changed({"rules": []})
    model = build_model(chosen)
    grid, net = Grid(model.stations, 0), pandapower.from_json_string(run(chosen).feeder_json)
    net.load["scaling"] *= model.market.load.base_mw[0] / 22986
    added = pandapower.create_load(net, 18, p_mw=0)

    def solved(kw):
        net.load.loc[added, "p_mw"] = kw / 1e3
        pandapower.runpp(net, numba=False)
        return net.res_bus.vm_pu[grid.buses].to_numpy(), net.res_line.loading_percent[net.line.in_service].to_numpy()

    flow, (voltage_pu, loading_percent) = grid.flow(100), solved(100)
    assert list(flow.voltage_pu[0]) == pytest.approx(list(voltage_pu), abs=1e-7)
    assert list(flow.loading_percent[0]) == pytest.approx(list(loading_percent), abs=1e-4)
    assert list(grid.voltage_pu_per_kw[:, 0]) == pytest.approx(list((solved(10)[0] - solved(0)[0]) / 10), rel=0.03)
    into_18 = (grid.branches == [17, 18]).all(axis=1)
    assert grid.loading_percent_per_kw[into_18, 0] == pytest.approx(100 / (3**0.5 * 12.66 * 200), rel=0.01)
    [headroom_kw] = grid.headroom_kw(50, 1000)
    assert 0.9 <= solved(50 + headroom_kw)[0].min() < 0.902
    assert list(grid.headroom_kw(0, 20)) == [20]


@pytest.mark.parametrize("answer", ["kw + np.inf", "kw - np.inf", "kw + 1e9 * (-1) ** now.run_step"])
def test_no_answer_breaks_a_chargers_a_batterys_or_the_feeders_limit(tmp_path, answer):
    own = {"battery": {"capacity_kwh": 2000, "min_soc": 0.5}}
    body = f"def adjust(self, now, kw):\n    return {answer}"
    results = run(ruled(tmp_path, body, (2, 9, 500, 400), own=own, feeder={"network": "ieee33"}))
    assert 0 < results.system.vehicles_mw.abs().max() <= 400
    assert 0.5 - 1e-9 <= results.sessions.departure_soc[0] <= 0.9 + 1e-9
    assert results.metrics["min_voltage_pu"] >= 0.9


def test_a_rules_tables_and_figures_are_saved_and_shown(tmp_path):
    body = """
    def start(self, run):
        self.run, self.kw = run, {name: np.zeros(len(run.time)) for name in run.aggregators}
        run.warn("<b>Take care</b>")
    def settle(self, now, kw):
        self.kw[now.aggregator][now.run_step] = kw.sum()
    def tables(self):
        by_name = pd.DataFrame({"kw": {name: kw.max() for name, kw in self.kw.items()}}).rename_axis("who")
        return {"peaks": by_name, "aggregators": self.run.table(seen_kw=self.kw)}
    def figures(self):
        return {"peak_kw": max(kw.max() for kw in self.kw.values())}
    """
    run(ruled(tmp_path, body, names="ab", rule={"aggregators": ["b"]})).save(tmp_path / "out")
    (tmp_path / "mine.py").unlink()
    results = load(tmp_path / "out")
    assert results.rule_tables["peaks"].to_dict("records") == [{"who": "b", "kw": 10}]
    assert results.aggregators.seen_kw[8:10].fillna(-1).tolist() == [-1, 10]
    assert (results.metrics["Mine.peak_kw"], results.summary["warnings"]) == (10, ["<b>Take care</b>"])
    assert "Mine.peak_kw" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "def adjust(self, now, kw):\n    return 1 / 0",
            r"at 2017-07-18 12:00, Mine.adjust raised Zero.*mine.py, line 7",
        ),
        (
            "def adjust(self, now, kw):\n    return kw * np.nan",
            r'14:00, Mine.adjust returned NaN.*"car000".*py, line 6',
        ),
        ("def adjust(self, kw):\n    return kw", "Mine.adjust raised TypeError.*mine.py, line 6"),
        ("def adjust(self, now, kw):\n    pass", "Mine.adjust returned NoneType"),
        ("def adjust_all(self, step, kw):\n    return {}", "returned no kW for a"),
        ("def adjust_all(self, step, kw):\n    return step.curtail({})", "curtail was given no kW for a.*line 7"),
        ("def adjust_all(self, step, kw):\n    step.grid.flow([1, 2, 3])", "each of the 1 stations.*line 7"),
        ("def settle(self, now, kw):\n    return 3.0", "Mine.settle returned float. Return a dict"),
        ("def settle(self, now, kw):\n    return {'fee': np.inf}", 'NaN or infinity. "fee"'),
        ("def settle(self, now, kw):\n    return {'fee': kw}", r'shape \(0,\). "fee" must be one finite number\.'),
        ("def settle(self, now, kw):\n    return {'real_time_energy': 1}", "the market's own"),
        ("def settle_interval(self, interval):\n    return {'fee': 1}", 'the key "fee".*holds for are a'),
        ("def announce(self, day):\n    return Terms(surcharge_per_mwh=day.price_forecast)", "over day.outlook_time"),
        ("def announce(self, day):\n    return 5", "Return Terms, or None"),
        ("def wrap(self, aggregator, strategy):\n    pass", "Return a Strategy"),
        ("def tables(self):\n    return {'../x': pd.DataFrame()}", "names a file too"),
        ("def tables(self):\n    return {'ledger': pd.DataFrame()}", "name of a standard table"),
        ("def tables(self):\n    return {'x': pd.DataFrame({'a': [1, 'b']})}", "Parquet cannot hold"),
        ("def tables(self):\n    return {'system': pd.DataFrame({'time': [], 'net_mw': []})}", "would replace net_mw"),
        ("def tables(self):\n    return {'system': pd.DataFrame({'time': [1], 'x': [1]})}", "not the run's"),
        ("def figures(self):\n    return {'x': 'many'}", "a number for each name"),
        ("def ajust(self, now, kw):\n    return kw", 'Did you mean "adjust" for "ajust"'),
        ("def __init__(self, needed):\n    pass\ndef figures(self):\n    pass", "argument: 'needed'"),
    ],
)
def test_a_faulty_rule_is_named_with_its_fault(tmp_path, body, message):
    with pytest.raises(InputError, match=f"^rules.Mine.*{message}"):
        run(ruled(tmp_path, body))


def test_a_misspelt_hook_beside_a_real_one_is_warned_of_and_a_helper_is_not(tmp_path):
    body = """
    def figures(self):
        return {name: self.table() for name in "xy"}
    def table(self):
        return 1
    def settel(self, now, kw):
        return {"fee": 1}
    """
    warnings = run(ruled(tmp_path, body)).summary["warnings"]
    assert warnings == ['rules.Mine: Mine.settel is never called. Did you mean "settle"?']


def test_a_fault_in_an_inherited_method_is_found_in_its_own_file(tmp_path):
    rule_file(tmp_path / "base_rule.py", "def adjust(self, now, kw):\n    return 1 / 0")
    path = write(tmp_path / "heir.py", "from base_rule import Mine\nclass Heir(Mine): pass")
    with pytest.raises(InputError, match=r"Heir.adjust raised Zero.*base_rule.py, line 7"):
        run(scenario({"vehicles": 1}, rules=[{"rule": f"{path}:Heir"}]))


def test_a_rules_table_loses_its_warm_up_however_it_tells_the_time(tmp_path):
    body = """
    def start(self, run):
        self.time = run.time
    def tables(self):
        indexed = pd.DataFrame({"step": range(48)}, index=self.time)
        return {"indexed": indexed, "local": indexed.tz_localize(None).reset_index(names="time")}
    """
    rules = [{"rule": rule_file(tmp_path / "mine.py", body)}]
    tables = run(scenario({"vehicles": 1}, time={"warm_up_days": 1}, rules=rules)).rule_tables
    for name in ("indexed", "local"):
        assert (list(tables[name]), list(tables[name].step)) == (["time", "step"], list(range(24, 48)))


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ([{"rule": "ramp-limt"}], 'Did you mean "ramp-limit"'),
        ([{"rule": "ramp-charge", "options": {"shar": 1}}], 'rules.ramp-charge.options: no option "shar"'),
        ([{"rule": "ramp-charge", "options": {"share": 2}}], "less than or equal to 1"),
        ([{"rule": "ramp-charge", "aggregators": ["nort"]}], 'Did you mean "north"'),
        ([{"rule": "ramp-charge", "name": "north"}], "an aggregator has that name too"),
        ([{"rule": "ramp-charge", "name": "x"}] * 2, 'have the name "x"'),
        ({"rule": "ramp-charge"}, r"write \[\[rules\]\]"),
        ([{}], "rule: a value is needed"),
    ],
)
def test_a_slip_in_the_list_of_rules_is_refused_before_the_run(rules, message):
    with pytest.raises(InputError, match=message):
        build_model(Scenario.from_dict({"rules": rules}))


def test_a_rule_works_in_a_comparison_whose_benchmark_is_free_of_it(tmp_path):
    chosen = ruled(tmp_path, NIGHT_CAP, rule={"options": {"cap_kw": 3}})
    runs = compare(chosen, ["uncontrolled"], seeds=1, workers=0).runs
    assert (runs.shortfall_kwh[0], runs.yardstick_shortfall_share[0]) == pytest.approx((3, 0))


def test_a_sweep_varies_a_rules_option_and_runs_again_when_its_file_changes(tmp_path):
    log_file(tmp_path / "log.csv", (2, 5, 12, 10))
    write(
        tmp_path / "s.toml",
        """
        time = { days = 1, step_minutes = 30 }
        feeder = { network = "none" }
        aggregators = [{ strategy = "uncontrolled", sessions = "log.csv", foresight = "perfect" }]
        rules = [{ rule = "mine.py:Mine" }]
        """,
    )
    file = write(tmp_path / "sweep.toml", 'scenario = "s.toml"\nvary = { "rules.Mine.options.cap_kw" = [1, 2] }')
    for body, shortfall_kwh in (
        (NIGHT_CAP, [9, 6]),
        (NIGHT_CAP.replace("kw, self.cap_kw", "kw, 2 * self.cap_kw"), [6, 0]),
    ):
        rule_file(tmp_path / "mine.py", body)
        assert fleetbid("sweep", file, "--out", tmp_path / "out", "--workers", 0).exit_code == 0
        assert list(pd.read_parquet(tmp_path / "out/runs.parquet").shortfall_kwh) == shortfall_kwh


def test_a_learning_agent_is_held_and_billed_by_a_rule(tmp_path):
    env = gym_env(ruled(tmp_path, NIGHT_CAP, rule={"options": {"cap_kw": 3}}, market=price_taker(tmp_path, [30] * 24)))
    env.reset(seed=1)
    parts = pd.DataFrame([env.step(np.ones(4))[4] for _ in range(48)]).sum()
    assert (parts.paid, parts.shortfall_kwh) == pytest.approx((9 * (30 + 20), 3))


def test_a_stand_in_has_what_a_rule_needs():
    now = stand_in_now(aggregator="north", max_kw=[8, 8], remaining_kwh=[20, 3], steps_left=3, operating_kw=[0, 4])
    shown = (now.least_kw, now.most_kw, now.urgent_kw, now.operating_kw)
    assert (now.aggregator, [list(kw) for kw in shown]) == ("north", [[0, 0], [8, 3], [4, 0], [0, 4]])


@pytest.mark.slow
def test_the_example_rule_spares_the_feeder_some_curtailment(capsys):
    runpy.run_path(str(ROOT / "examples/voltage_droop.py"), run_name="__main__")
    plain_kwh, droop_kwh = (
        float(line.split(": ")[1].split()[0].replace(",", "")) for line in capsys.readouterr().out.splitlines()
    )
    assert droop_kwh < plain_kwh / 2
