"""Operating envelopes. Right answers come from hand calculations, and from pandapower."""

import pickle
from itertools import product

import numpy as np
import pandapower as pp
import pytest
from cases import log_file, rule_file, scenario, strategy_file
from three_phases import highest_loading_percent, on_street, solved_again, voltages_pu

from fleetbid.agents.rules.operating_envelope.keeping import Demand, within_envelopes
from fleetbid.core.errors import InputError
from fleetbid.experiments import build_model, run
from fleetbid.grid.operating_envelopes import shared_kw

SHARINGS = ["equal", "proportional", "most-energy"]
ONE_IS_QUICK = [SHARINGS[1], *(pytest.param(own, marks=pytest.mark.slow) for own in SHARINGS[::2])]
PERFECT = {"forecast_error": 0.0}
IEEE33 = {"network": "ieee33", "v_min_pu": 0.92, "load_scale": 0.8}
BATTERY = {"battery": {"capacity_kwh": [60.0]}}


def envelopes(**options):
    return [{"rule": "operating-envelope", "options": options}]


def fleet(name="a", strategy="delayed", vehicles=200, **keys):
    return {"name": name, "strategy": strategy, "vehicles": vehicles, "travel": {"chargers_kw": [7.2, 11.0]}} | keys


def assert_kept(results):
    table = results.rule_tables["envelopes"]
    assert (table.vehicles_kw <= table.import_kw + 1e-6).all()
    assert (table.vehicles_kw >= -table.export_kw - 1e-6).all()
    assert results.metrics["cut_kwh"] == 0


@pytest.mark.parametrize(
    ("sharing", "kw"),
    [("equal", [10, 17.5, 17.5, 30]), ("proportional", [5, 15, 20, 30]), ("most-energy", [10, 30, 10, 30])],
)
def test_headroom_is_shared_as_by_hand(sharing, kw):
    """The third connection takes twice as much of the limit, and the fourth none."""
    bound = {"equal": 62.5}.get(sharing, 60.0)
    found = shared_kw(np.array([10.0, 30, 40, 30]), np.array([[1.0, 1, 2, 0]]), np.array([[bound], [500]]), sharing)
    assert found == pytest.approx(np.array([kw, [10, 30, 40, 30]]))


def test_an_aggregator_keeps_its_share_and_lends_what_it_leaves():
    """Each of three has 6 kW. The first asks 2, the second 6, and the third 21, of which 7 cannot wait."""
    kw, zeros = np.array([2.0, 6, 7, 7, 7]), np.zeros(5)
    demand = Demand(kw, np.array([0, 0, 0, 0, 7.0]), zeros, zeros, np.array([0, 1, 2, 2, 2]), zeros.astype(int))
    assert within_envelopes(demand, np.full((3, 1), 6.0)) == pytest.approx([2, 6, 1.5, 1.5, 7])
    with_minimum = demand._replace(lowest_kw=zeros + 2, rank=np.array([0, 0, 2, 1, 0]))
    assert within_envelopes(with_minimum, np.full((3, 1), 6.0)) == pytest.approx([2, 6, 0, 3, 7])


def excess_by_pandapower(results, time, kw_by_bus):
    """The larger of the percent past a rating, and the thousandths of a pu under the lowest voltage."""
    net = pp.from_json_string(results.feeder_json)
    net.load = net.load.iloc[:0]
    rows = results.buses[(results.buses.time == time) & (results.buses.feeder == 0)].set_index("bus")
    kw = rows.base_kw.add(kw_by_bus, fill_value=0)
    pp.create_loads(net, rows.index, kw / 1e3, rows.base_kvar / 1e3)
    pp.runpp(net, numba=False)
    return max(net.res_line.loading_percent.max() - 100, 1e3 * (IEEE33["v_min_pu"] - net.res_bus.vm_pu.min()))


@pytest.mark.parametrize("sharing", SHARINGS)
def test_full_envelopes_hold_by_pandapower_and_five_percent_more_break_a_limit(sharing):
    rules = envelopes(sharing=sharing)
    results = run(scenario(fleet(vehicles=400), step_minutes=30, feeder=IEEE33, system=PERFECT, rules=rules))
    assert_kept(results)
    assert results.metrics["operating-envelope.withheld_mwh"] > 0
    table = results.rule_tables["envelopes"]
    for time in results.system.time[::12]:
        now = table[table.time == time].set_index("bus")
        assert now.import_kw.sum() < now.chargers_kw.sum()
        assert excess_by_pandapower(results, time, now.import_kw) <= 0
        assert excess_by_pandapower(results, time, 1.05 * now.import_kw) > 0


def street_with_batteries(tmp_path, strategy, sharing):
    own = fleet(strategy=strategy, vehicles=6, buses=[5, 6, 7], travel={"chargers_kw": [7.2]}, **BATTERY)
    limits = {"v_min_pu": 0.92, "v_max_pu": 1.05}
    return on_street(
        tmp_path, own, feeder=limits, system=PERFECT, rules=envelopes(sharing=sharing, imports_first=False)
    )


@pytest.mark.parametrize("sharing", ONE_IS_QUICK)
def test_on_three_phases_every_mix_of_import_and_export_holds_by_pandapower(tmp_path, sharing):
    results = run(street_with_batteries(tmp_path, "uncontrolled", sharing))
    time = results.system.time[7]
    now = results.rule_tables["envelopes"].query("time == @time").set_index(["bus", "phase"])
    rows = results.phases[results.phases.time == time].set_index(["bus", "phase"])
    assert len(now) == 3
    assert now.export_kw.any()

    def holds(kw):
        net = solved_again(results, time, more_kw=(kw.reindex(rows.index, fill_value=0) - rows.vehicles_kw).to_numpy())
        return voltages_pu(net).min() >= 0.92 and voltages_pu(net).max() <= 1.05 and highest_loading_percent(net) <= 100

    corners = [now.import_kw.where(np.array(imports), -now.export_kw) for imports in product([True, False], repeat=3)]
    assert all(holds(kw) for kw in corners)
    assert not all(holds(1.05 * kw) for kw in corners)


def test_a_phase_s_current_is_safe_whether_or_not_the_other_phases_draw(tmp_path):
    """Load on phases b and c moves the voltage of phase a, and so its current, which it has no part in."""
    own = [fleet(phase, "uncontrolled", 4, buses=[7], phase=phase, travel={"chargers_kw": [7.2]}) for phase in "abc"]
    feeder = {"v_min_pu": 0.7, "v_max_pu": 1.3, "line_rating_a": 60}
    results = run(on_street(tmp_path, *own, feeder=feeder, system=PERFECT, rules=envelopes()))
    time = results.system.time[7]
    now = results.rule_tables["envelopes"].query("time == @time").set_index(["bus", "phase"])
    rows = results.phases[results.phases.time == time].set_index(["bus", "phase"])
    highest_percent = []
    for draws in ([1, 0, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1]):
        more_kw = (now.import_kw * draws).reindex(rows.index, fill_value=0) - rows.vehicles_kw
        highest_percent.append(highest_loading_percent(solved_again(results, time, more_kw=more_kw.to_numpy())))
    assert 96 < max(highest_percent) <= 100


def test_batteries_take_nothing_from_imports_unless_told(tmp_path):
    def import_kw(battery, **options):
        own = fleet(strategy="uncontrolled", vehicles=6, buses=[5, 6, 7], travel={"chargers_kw": [7.2]}, **battery)
        results = run(on_street(tmp_path, own, feeder={"v_min_pu": 0.92}, rules=envelopes(**options)))
        return results.rule_tables["envelopes"].import_kw.mean()

    assert import_kw(BATTERY) == pytest.approx(import_kw({}), rel=0.02)
    assert import_kw(BATTERY, imports_first=False) < 0.9 * import_kw({})


def flailing(tmp_path):
    body = """
    stops_at_target = False
    def bid(self, day):
        return []
    def dispatch(self, now):
        return now.day.rng.choice([-99.0, 0.0, 0.5, 99.0], 10_000)[now.station]
    """
    return strategy_file(tmp_path / "flailing.py", body)


@pytest.mark.parametrize("sharing", ONE_IS_QUICK)
def test_no_use_of_the_envelopes_is_curtailed_with_a_perfect_forecast(tmp_path, sharing):
    """With batteries, chargers' minimum, two aggregators, two feeders, three phases, unbalance and an early gate."""
    own = [
        fleet(name, flailing(tmp_path), 8, buses=[2, 3, 4, 5, 6, 7], min_kw=1.38, phase="random", **BATTERY)
        for name in "ab"
    ]
    feeder = {"v_min_pu": 0.92, "v_max_pu": 1.05, "max_unbalance_percent": 1.5, "count": 2, "load_variation": 0.0}
    tables = {"system": PERFECT, "market": {"gate_lead_hours": 12}, "days": 2, "step_minutes": 15}
    rules = envelopes(sharing=sharing, imports_first=False)
    results = run(on_street(tmp_path, *own, feeder=feeder, rules=rules, **tables))
    assert_kept(results)
    assert results.rule_tables["envelopes"].vehicles_kw.min() < -1
    assert run(on_street(tmp_path, *own, feeder=feeder, **tables)).metrics["cut_kwh"] > 100


def test_envelopes_come_from_the_forecast_and_a_margin_covers_its_error(tmp_path):
    greedy = strategy_file(tmp_path / "all.py", "bid = lambda self, day: []\ndispatch = lambda self, now: now.max_kw")
    log = log_file(tmp_path / "log.csv", (0, 24, 1e5, 2000), bus=18)
    own = {"name": "a", "strategy": greedy, "sessions": log}
    exact, wrong, cautious = (
        run(scenario(own, feeder=IEEE33 | {"load_scale": 0.7}, system={"forecast_error": error}, rules=rules))
        for error, rules in ((0.0, envelopes()), (0.06, envelopes()), (0.06, envelopes(margin=0.2)))
    )
    assert exact.buses.base_kw.equals(wrong.buses.base_kw)
    assert exact.metrics["cut_kwh"] == cautious.metrics["cut_kwh"] == 0 < wrong.metrics["cut_kwh"]
    assert [warning for warning in wrong.summary["warnings"] if "raise the rule's option margin" in warning]


@pytest.mark.parametrize("strategy", ["price-maker", "valley-fill", "rolling", "least-laxity"])
def test_planners_ask_for_nothing_past_their_envelopes(strategy):
    own = [fleet(name, strategy, 100, foresight="perfect", buses=[6, 18, 33]) for name in "ab"]
    tables = {"feeder": IEEE33 | {"v_min_pu": 0.945, "load_scale": 0.6}, "system": PERFECT}
    results = run(scenario(*own, rules=envelopes(sharing="equal"), **tables))
    table = results.rule_tables["envelopes"]
    assert (table.vehicles_kw > 0.9 * table.import_kw).any()
    assert results.metrics["shortfall_share"] < 0.1
    assert results.metrics["operating-envelope.withheld_mwh"] == pytest.approx(0, abs=1e-2)
    assert_kept(results)


@pytest.mark.parametrize(("strategy", "share_of_steps"), [("wind-following", 1.0), ("v2g-ancillary", 0.8)])
def test_planners_that_discharge_heed_announced_limits(tmp_path, strategy, share_of_steps):
    """Nothing enforces them here. v2g-ancillary plans for groups, of which single drivers may then have to hurry."""
    body = "def announce(self, day):\n    return Terms(import_limit_kw=30.0, export_limit_kw=5.0)"
    own = fleet(strategy=strategy, vehicles=20, foresight="perfect", travel={"chargers_kw": [7.2]}, **BATTERY)
    rules = [{"rule": rule_file(tmp_path / "rule.py", body)}]
    free, limited = (run(scenario(own, rules=listed)).stations.delivered_kw for listed in ([], rules))
    assert limited.abs().max() < free.abs().max() / 2
    assert limited.between(-5.01, 30.01).mean() >= share_of_steps


def test_an_envelope_under_a_chargers_minimum_is_of_no_use_and_the_run_says_so(tmp_path):
    own = fleet(vehicles=6, buses=[2, 3, 4, 5, 6, 7], min_kw=5.0, travel={"chargers_kw": [7.2]})
    results = run(on_street(tmp_path, own, feeder={"v_min_pu": 0.96}, rules=envelopes()))
    assert results.rule_tables["envelopes"].import_kw.between(0.1, 5).all()
    assert results.metrics["shortfall_share"] > 0.7
    assert [warning for warning in results.summary["warnings"] if "under its min_kw of 5" in warning]


def test_a_feeder_that_its_own_load_overloads_gives_no_envelope():
    results = run(scenario(fleet(vehicles=5), feeder={"network": "ieee33", "load_scale": 4}, rules=envelopes()))
    assert not results.rule_tables["envelopes"].import_kw.any()
    assert results.metrics["operating-envelope.binding_hours"] == 24


def test_unused_capacity_is_what_the_table_leaves():
    results = run(scenario(fleet(vehicles=400), step_minutes=15, feeder=IEEE33, rules=envelopes()))
    binding = results.rule_tables["envelopes"].query("import_kw < chargers_kw - 1e-6")
    unused_mwh = (binding.import_kw - binding.vehicles_kw).sum() / 4
    assert results.metrics["operating-envelope.unused_import_mwh"] == pytest.approx(unused_mwh)
    needless_mwh = results.metrics["operating-envelope.needlessly_withheld_mwh"]
    assert 0 < needless_mwh <= results.metrics["operating-envelope.withheld_mwh"]


def test_the_step_hardly_changes_the_envelopes():
    fine, coarse = (
        run(scenario(fleet(), step_minutes=minutes, feeder=IEEE33, system=PERFECT, rules=envelopes())).rule_tables
        for minutes in (5, 15)
    )
    assert fine["envelopes"].import_kw.mean() == pytest.approx(coarse["envelopes"].import_kw.mean(), rel=0.02)


def test_a_model_with_envelopes_goes_on_after_pickling():
    model = build_model(scenario(fleet(vehicles=400), feeder=IEEE33, rules=envelopes(), days=2))
    model.step()
    copy = pickle.loads(pickle.dumps(model))
    for own in (model, copy):
        own.run_model()
    assert copy.stations.total_kw == pytest.approx(model.stations.total_kw)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("def announce(self, day):\n    return Terms(import_limit_kw=-1)", "negative limit"),
        ("def announce(self, day):\n    return Terms(export_limit_kw=[1, 2])", r"shape \(24, 1\)"),
        (
            "def start(self, run):\n    self.run = run\n"
            "def settle(self, now, kw):\n    self.run.grid_forecast(slice(0, 2))",
            "only steps from the present one on",
        ),
    ],
)
def test_wrong_use_of_the_hooks_is_refused(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        run(scenario(fleet(vehicles=3), rules=[{"rule": rule_file(tmp_path / "rule.py", body)}]))
