import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from cases import log_file, rule_file, scenario, strategy_file
from networks import village
from scipy.optimize import minimize
from three_phases import highest_loading_percent, on_street, solved_again, street, voltages_pu, with_zero_sequence

from fleetbid.agents import Station
from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.core.errors import InputError
from fleetbid.experiments import Scenario, build_model, load, run
from fleetbid.experiments.report.phase_figures import phase_rows
from fleetbid.grid.engines import engine_of
from fleetbid.grid.least_curtailment import least_signed_curtailment
from fleetbid.grid.network import Network
from fleetbid.grid.phases.sequences import in_three_phases

ENGINES = ("fixed-point", "power-grid-model", "pandapower")
EVENING = {"home_hour_mean": 18, "home_hour_sd": 0.5, "log_miles_mean": 4.0, "log_miles_sd": 0.2, "chargers_kw": [7.2]}
CROWD = {"name": "a", "strategy": "uncontrolled", "vehicles": 12, "travel": EVENING}
ONE_DAY = {"time.days": 1, "time.warm_up_days": 0, "market.gate_lead_hours": 0}


def uneven_loads(network, seed=1):
    return network.load_kw * np.random.default_rng(seed).uniform(0, 2, len(network.load_kw)), network.load_kvar


def curtailed_times(results):
    return results.system.time[results.system.cut_kw > 1e-9]


@pytest.mark.parametrize("name", ENGINES[1:])
def test_the_engines_agree_on_a_meshed_network_with_one_of_everything(name):
    network = in_three_phases(Network.of(with_zero_sequence(village())))
    quick, other = (engine_of(network, one).solve(*uneven_loads(network)) for one in ("fixed-point", name))
    assert np.ptp(quick.voltage_pu.reshape(-1, 3), axis=1).max() > 0.003
    assert other.voltage_pu == pytest.approx(quick.voltage_pu, abs=1e-7)
    assert other.unbalance == pytest.approx(quick.unbalance, abs=1e-7)
    for field in ("current_a", "loading_percent", "sent_kw", "losses_kw"):
        assert getattr(other, field) == pytest.approx(getattr(quick, field), abs=1e-4)


@pytest.mark.parametrize("name", ENGINES)
def test_balanced_loads_give_the_balanced_flow(name):
    balanced = Network.of(with_zero_sequence(village()))
    network = in_three_phases(balanced)
    net = with_zero_sequence(village())
    pp.runpp(net, numba=False)
    flow = engine_of(network, name).solve(network.load_kw, network.load_kvar)
    assert flow.voltage_pu == pytest.approx(net.res_bus.vm_pu[balanced.buses].to_numpy().repeat(3), abs=1e-7)
    loading = np.append(net.res_line.loading_percent, net.res_trafo.loading_percent)
    assert flow.loading_percent == pytest.approx(loading.repeat(3), abs=1e-4)


@pytest.mark.parametrize("name", ENGINES)
def test_one_phase_drops_by_its_own_impedance_and_another_rises(name):
    """With r1 = 0.1 and r0 = 0.4 Ω, a phase has (2·r1 + r0) / 3 = 0.2 Ω itself, and (r0 − r1) / 3 = 0.1 Ω mutual."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0, s_sc_max_mva=1e7, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    zero = {"r0_ohm_per_km": 0.4, "x0_ohm_per_km": 1e-7, "c0_nf_per_km": 0}
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.1, 1e-7, 0, 0.1, **zero)
    pp.create_asymmetric_load(net, 1, p_a_mw=0.01)
    network = in_three_phases(Network.of(net))
    flow = engine_of(network, name).solve(network.load_kw, network.load_kvar)
    source_v = 400 / 3**0.5
    own_v = (source_v + (source_v**2 - 4 * 0.2 * 10_000) ** 0.5) / 2
    other_v = abs(source_v * np.exp(2j * np.pi / 3) - 0.1 * 10_000 / own_v)
    assert flow.voltage_pu[3:] * source_v == pytest.approx([own_v, other_v, other_v], abs=1e-3)
    assert flow.current_a == pytest.approx([10_000 / own_v, 0, 0], abs=1e-3)
    assert other_v > source_v


@pytest.mark.parametrize("name", [*ENGINES[:2], pytest.param("pandapower", marks=pytest.mark.slow)])
def test_a_load_past_collapse_has_no_flow_and_leaves_none_behind(name):
    network = in_three_phases(Network.of(street()))
    scales = np.array([[1.0], [500.0], [1.0]])
    flows = engine_of(network, name).solve_many(scales * network.load_kw, scales * network.load_kvar)
    assert np.isnan(flows.voltage_pu[1]).all()
    assert flows.voltage_pu[2] == pytest.approx(flows.voltage_pu[0], abs=1e-8)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("line", "r0_ohm_per_km", np.nan, "lacks zero-sequence data: line 0, .* has no r0_ohm_per_km"),
        ("trafo", "mag0_rx", np.nan, "lacks zero-sequence data: trafo 0 has no mag0_rx"),
        ("ext_grid", "x0x_max", np.nan, "ext_grid 0 has no x0x_max"),
        ("trafo", "vk0_percent", 0.0, "trafo 0 has no zero-sequence impedance"),
        ("trafo", "vector_group", "Yzn5", 'trafo 0 has the vector_group "Yzn5"'),
        ("asymmetric_load", "type", "delta", "connected in delta"),
    ],
)
def test_a_network_that_cannot_be_solved_by_phase_is_refused_by_name(tmp_path, table, column, value, message):
    net = street()
    net[table][column] = value
    with pytest.raises(InputError, match=f"feeder.unbalanced: .*{message}"):
        run(on_street(tmp_path, CROWD, net=net))


def test_a_source_that_is_set_at_the_limit_is_no_violation(tmp_path):
    net = street()
    net.ext_grid["vm_pu"] = 1.05
    net.trafo["vn_lv_kv"] = 0.38
    results = run(on_street(tmp_path, CROWD | {"vehicles": 2}, net=net, feeder={"v_max_pu": 1.05}))
    assert results.phases.voltage_pu.max() > 1.05
    assert not results.system.own_violation.any()
    assert results.metrics["cut_kwh"] == 0


def test_the_default_feeder_has_no_zero_sequence():
    with pytest.raises(InputError, match="lacks zero-sequence data"):
        run(Scenario.from_file("tiny", overrides={"feeder.network": "ieee33", "feeder.unbalanced": True}))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, dict(zip(range(2, 8), "abcabc", strict=True))),
        ({"phase": "b"}, dict.fromkeys(range(2, 8), "b")),
        ({"phase": "abc"}, dict.fromkeys(range(2, 8), "abc")),
        ({"single_phase_up_to_kw": 3.7}, dict.fromkeys(range(2, 8), "abc")),
    ],
)
def test_chargers_draw_on_their_phases(tmp_path, keys, expected):
    results = run(on_street(tmp_path, CROWD | {"vehicles": 6} | keys))
    assert dict(zip(results.sessions.bus, results.sessions.phase, strict=True)) == expected
    kwh = results.phases.groupby(["bus", "phase"]).vehicles_kw.sum()
    for bus, delivered_kwh in results.sessions.groupby("bus").delivered_kwh.sum().items():
        shares = [(phase in expected[bus]) / len(expected[bus]) for phase in "abc"]
        assert kwh[bus].tolist() == pytest.approx(delivered_kwh * np.array(shares))


def test_random_phases_are_even_and_stay_with_their_vehicle(tmp_path):
    own = CROWD | {"vehicles": 600, "phase": "random", "buses": [2]}
    phases = run(on_street(tmp_path, own, days=2)).sessions.groupby("vehicle_id").phase
    assert phases.nunique().max() == 1
    assert phases.first().value_counts()[["a", "b", "c"]].between(160, 240).all()  # 3.5 standard deviations


@pytest.mark.parametrize(
    ("net", "feeder", "binds"),
    [
        (street(), {}, "voltage"),
        (street(0.01, 0.05), {}, "current"),
        (street(), {"max_unbalance_percent": 0.6}, "unbalance"),
        (street(), {"v_min_pu": 0.5, "v_max_pu": 1.01}, "rise"),
    ],
)
def test_each_kind_of_limit_holds_on_every_phase_and_is_tight_when_it_cuts(tmp_path, net, feeder, binds):
    results = run(
        on_street(tmp_path, CROWD | {"buses": [2, 5, 6, 7], "bus_shares": [2, 7, 1, 2]}, net=net, feeder=feeder)
    )
    assert results.summary["audit"]["agrees"]
    times = curtailed_times(results)
    assert len(times) > 1
    for time in times[:4]:
        solved = solved_again(results, time)
        slack = {
            "voltage": (voltages_pu(solved).min() - feeder.get("v_min_pu", 0.9)) / 0.002,
            "rise": (feeder.get("v_max_pu", 1.1) - voltages_pu(solved).max()) / 0.002,
            "current": 100 - highest_loading_percent(solved),
            "unbalance": (feeder.get("max_unbalance_percent", 100) - solved.res_bus_3ph.unbalance_percent.max()) / 0.05,
        }
        assert min(slack.values()) > 0
        assert slack[binds] < 0.2


def test_a_phase_is_not_cut_for_the_sake_of_one_whose_voltage_it_raises(tmp_path):
    """Phase a at the far end sags. Load on c raises it, so c keeps all that it asks, and a gets more for it."""

    def delivered_kw(*buses):
        log = log_file(tmp_path / "log.csv", *[(0, 1, 7.0, 7.0)] * len(buses), bus=list(buses))
        own = {"name": "a", "strategy": "uncontrolled", "sessions": log, "foresight": "perfect"}
        return run(on_street(tmp_path, own)).stations.groupby("bus").delivered_kw.max()

    alone, helped = delivered_kw(5, 5, 5, 5), delivered_kw(5, 5, 5, 5, 4)
    assert alone[5] < helped[5] < 28
    assert helped[4] == 7


@pytest.mark.parametrize(("buses", "expected_kw"), [([5, 6, 7], 9), ([5], 0)])
def test_chargers_run_under_solar_overvoltage_only_if_together_they_lift_no_phase(tmp_path, buses, expected_kw):
    net = street()
    pp.create_sgen(net, 7, 0.06)
    log = log_file(tmp_path / "log.csv", *[(0, 1, 3.0, 3.0)] * len(buses), bus=buses)
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log, "foresight": "perfect"}
    results = run(on_street(tmp_path, own, net=net, feeder={"v_max_pu": 1.06}))
    time = results.system.time[0]
    vehicles_kw = results.phases.vehicles_kw[results.phases.time == time]
    assert vehicles_kw.sum() == pytest.approx(expected_kw, abs=1e-6)
    without_pu = voltages_pu(solved_again(results, time, more_kw=-vehicles_kw))
    assert without_pu[7].min() > 1.06
    assert (voltages_pu(solved_again(results, time)) <= np.maximum(without_pu, 1.06) + 1e-9).all()


@pytest.mark.parametrize("seed", range(5))
def test_signed_cuts_are_the_least_that_a_general_solver_finds(seed):
    rng = np.random.default_rng(seed)
    per_kw, kw = rng.normal(0.3, 0.6, (60, 8)), rng.uniform(1, 9, 8) * rng.choice([1, 1, 1, -1], 8)
    relief = per_kw @ kw - rng.uniform(2, 12, 60)
    [shares], _ = least_signed_curtailment(per_kw, kw[None], relief[None])
    eases = {"type": "ineq", "fun": lambda x: per_kw @ (kw * x) - relief}
    best = minimize(lambda x: np.abs(kw) @ x**2, np.ones(8), bounds=[(0, 1)] * 8, constraints=eases, tol=1e-11)
    assert shares.any()
    assert shares == pytest.approx(best.x, abs=1e-3)


def test_a_bus_has_one_limit_one_queue_and_one_agent_for_all_its_phases(tmp_path):
    own = CROWD | {"phase": "random", "buses": [2]}
    limited = on_street(tmp_path, own, stations=[{"bus": 2, "limit_kw": 20, "plugs": 7}])
    results = run(limited)
    assert results.sessions.phase.nunique() == 3
    assert len(results.stations) == 24
    assert (results.stations.delivered_kw.max(), results.stations.plugged.max()) == pytest.approx((20, 7))
    assert results.phases.groupby("time").vehicles_kw.sum().tolist() == pytest.approx(results.stations.delivered_kw)

    model = build_model(limited)
    [station] = model.agents_by_type[Station]
    station.limit_kw = 5
    for _ in range(8):
        model = pickle.loads(pickle.dumps(model)) if model.now == 3 else model
        model.step()
    assert model.agents_by_type[Station][0].delivered_kw == pytest.approx(5)


def test_plans_share_a_bus_limit_among_its_phases(tmp_path):
    own = CROWD | {"phase": "random", "buses": [2], "strategy": "valley-fill", "foresight": "perfect", "vehicles": 6}
    own |= {"options": {"feeder_aware": True}}
    results = run(on_street(tmp_path, own, stations=[{"bus": 2, "limit_kw": 13}]))
    assert results.stations.delivered_kw.max() == pytest.approx(13, abs=0.01)
    assert results.metrics["cut_kwh"] < 0.01


def test_headroom_and_feeder_aware_plans_avoid_the_cuts_that_blind_ones_get(tmp_path):
    def metrics(strategy, **options):
        own = CROWD | {
            "strategy": strategy,
            "options": options,
            "foresight": "perfect",
            "buses": [5, 6],
            "bus_shares": [5, 1],
        }
        return run(on_street(tmp_path, own | {"vehicles": 8})).metrics

    assert metrics("rolling", feeder_aware=False)["cut_kwh"] > 20
    for aware in (metrics("least-laxity"), metrics("rolling", feeder_aware=True)):
        assert aware["cut_kwh"] < 0.5
        assert aware["shortfall_kwh"] == 0
        assert aware["min_voltage_pu"] < 0.915


@pytest.mark.parametrize("strategy", BUILT_IN)
def test_every_strategy_runs_on_many_unbalanced_feeders_with_batteries_and_solar(tmp_path, strategy):
    own = CROWD | {"strategy": strategy, "vehicles": 9, "battery": {}, "phase": "random", "min_kw": 1.4}
    tables = {"rooftop_solar": {"share": 0.5}, "stations": [{"bus": 7, "limit_kw": 9}]}
    results = run(on_street(tmp_path, own, feeder={"count": 2, "profiles": "households", "v_min_pu": 0.93}, **tables))
    assert results.summary["audit"]["agrees"]
    assert results.stations.query("bus == 7").delivered_kw.abs().max() <= 9 + 1e-6
    is_fair = results.phases.time.isin(results.system.time[~results.system.own_violation])
    assert results.phases.voltage_pu[is_fair].between(0.93, 1.1 + 1e-8).all()


def test_discharge_on_one_phase_is_cut_on_a_further_feeder(tmp_path):
    sells = strategy_file(tmp_path / "sell.py", "def dispatch(self, now):\n    return -now.max_kw * (now.phase == 1)")
    own = CROWD | {"strategy": sells, "battery": {}, "buses": [5, 6]}
    results = run(on_street(tmp_path, own, feeder={"count": 3, "v_max_pu": 1.05}))
    assert results.phases.query("phase != 'a'").vehicles_kw.eq(0).all()
    time = results.system.time[results.system.cut_kw.idxmax()]
    assert 1.0497 < voltages_pu(solved_again(results, time, feeder=2)).max() < 1.05


def test_a_rule_sees_each_phase(tmp_path):
    body = """
        def adjust_all(self, step, kw):
            grid = step.grid
            [station] = np.flatnonzero((grid.station_bus == 5) & (grid.station_phase == 1))
            at_bus = grid.buses == 5
            load_kw = 2.0 * (np.arange(len(grid.station_bus)) == station)
            moved_pu = (grid.flow(load_kw).voltage_pu - grid.flow(0).voltage_pu)[0, at_bus]
            assert list(grid.bus_phase[at_bus]) == [1, 2, 3] and len(grid.branches) == len(grid.loading_percent_per_kw)
            assert moved_pu[0] < 0 < moved_pu[1]
            assert np.allclose(2 * grid.voltage_pu_per_kw[at_bus, station], moved_pu, rtol=0.1)
            assert grid.headroom_kw(0, 50 * load_kw)[station] < 30
            return {name: 0 * own for name, own in kw.items()}
    """
    rules = [{"rule": rule_file(tmp_path / "rule.py", body)}]
    assert run(on_street(tmp_path, CROWD, rules=rules)).metrics["energy_mwh"] == 0


def test_buses_and_lines_sum_up_the_phases_which_are_saved(tmp_path):
    plants = [{"bus": 3, "capacity_kw": 4, "kind": "solar", "phase": "household"}, {"bus": 2, "capacity_kw": 3}]
    results = run(on_street(tmp_path, CROWD, renewables=plants))
    results.save(tmp_path / "out", report=False)
    phases = load(tmp_path / "out").phases
    pd.testing.assert_frame_equal(phases, results.phases)
    assert " ".join(phases) == "time feeder bus phase base_kw base_kvar generation_kw vehicles_kw voltage_pu"
    by_bus, buses = phases.groupby(["time", "bus"]), results.buses
    assert by_bus.voltage_pu.min().tolist() == buses.voltage_pu.tolist()
    assert by_bus.generation_kw.sum().tolist() == pytest.approx(buses.solar_kw + buses.wind_turbine_kw)
    made = phases[phases.generation_kw > 0]
    assert set(zip(made.bus, made.phase, strict=True)) == {(3, "b"), (2, "a"), (2, "b"), (2, "c")}
    solved = solved_again(results, time := results.system.time[results.system.max_loading_percent.idxmax()])
    lines = results.lines[results.lines.time == time]
    assert lines.current_a[:-1].tolist() == pytest.approx(
        1e3 * solved.res_line_3ph[["i_a_ka", "i_b_ka", "i_c_ka"]].max(axis=1), abs=0.01
    )
    unbalance_percent = results.system.set_index("time").max_unbalance_percent[time]
    assert unbalance_percent == pytest.approx(solved.res_bus_3ph.unbalance_percent.max(), abs=1e-3)


def test_the_audit_catches_an_engine_that_forgets_the_zero_sequence(tmp_path, monkeypatch):
    monkeypatch.setattr("fleetbid.grid.phases.sequences.winding_zero_ohm", lambda network: np.array([1e-4 + 0j]))
    results = run(on_street(tmp_path, CROWD, net=street(0.11)))
    assert not results.summary["audit"]["agrees"]


@pytest.mark.slow
def test_the_shared_households_give_the_published_voltages_at_their_peak(data):
    keys = {"feeder.profiles": str(data / "households/european_lv_household_kw.csv"), "time.step_minutes": 1}
    keys |= {"aggregators.village.vehicles": 0, "rooftop_solar.share": 0, "feeder.detailed": 1}
    results = run(Scenario.from_file("village").changed(ONE_DAY | keys))
    peak = results.phases[results.phases.time == pd.Timestamp("2024-06-18 09:25", tz="Europe/Berlin")]
    assert peak.groupby("phase").voltage_pu.min().tolist() == pytest.approx([1.01747, 0.99624, 1.04946], abs=2e-5)
    assert (results.phases.base_kw.sum() / 60, peak.base_kw.sum()) == pytest.approx((483.914, 57.358), abs=1e-3)


@pytest.mark.parametrize("steps", [2, pytest.param(96, marks=pytest.mark.slow)])
def test_an_overloaded_village_holds_its_limits_by_pandapower_and_is_cut_no_more_than_it_must(steps):
    results = run(
        Scenario.from_file("village").changed(
            {"time.days": 1, "time.warm_up_days": 1, "aggregators.village.vehicles": 330}
        )
    )
    assert results.summary["audit"]["agrees"]
    times = curtailed_times(results)
    assert len(times) > 5
    for time in times[:: max(len(times) // steps, 1)][:steps]:
        solved = solved_again(results, time)
        assert voltages_pu(solved).min() > 0.9 - 1e-5
        assert voltages_pu(solved).max() < 1.1 + 1e-5
        assert highest_loading_percent(solved) < 100.01
        # One charger's 1.38 kW move a voltage by up to 0.0028 pu here, and a line by 1.5% of its rating.
        slack_pu = min(voltages_pu(solved).min() - 0.9, 1.1 - voltages_pu(solved).max())
        assert slack_pu < 0.0028 or highest_loading_percent(solved) > 98.5


def test_the_european_feeder_runs_balanced_and_says_how_its_lines_are_rated():
    feeder = {"network": "pandapower:ieee_european_lv_asymmetric", "v_max_pu": 1.1}
    results = run(scenario({"name": "a", "vehicles": 55}, feeder=feeder))
    assert results.sessions.bus.nunique() == 55
    assert results.summary["audit"]["agrees"]
    assert results.phases.empty
    [warning] = [text for text in results.summary["warnings"] if "european" in text]
    assert "every line at 421 A" in warning


@pytest.mark.parametrize("enforce", [True, False])
def test_phases_take_turns_at_a_site_whose_limit_gives_each_less_than_a_chargers_minimum(tmp_path, enforce):
    own = {"name": "a", "strategy": "uncontrolled", "vehicles": 12, "buses": [5], "phase": "random", "min_kw": 1.38}
    own["travel"] = {"chargers_kw": [3.6], "home_hour_mean": 13, "home_hour_sd": 0, "log_miles_mean": 6}
    results = run(on_street(tmp_path, own, feeder={"enforce": enforce}, stations=[{"bus": 5, "limit_kw": 3}]))
    site_kw = results.stations.delivered_kw[results.stations.requested_kw > 40]
    assert len(site_kw) > 10
    assert site_kw.between(3 - 1.38, 3 + 1e-9).all()
    on_phases_kw = results.phases.groupby("phase").vehicles_kw.sum()
    assert on_phases_kw.min() > 0.4 * on_phases_kw.max()


def test_the_report_shows_each_phase(tmp_path):
    results = run(on_street(tmp_path, CROWD, rooftop_solar={"share": 0.5}))
    rows = phase_rows(results)
    lowest_pu = results.phases.groupby("phase").voltage_pu.min()
    assert {row["Phase"]: float(row["Lowest voltage (pu)"]) for row in rows} == pytest.approx(dict(lowest_pu), abs=1e-4)
    results.save(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert all(words in page for words in ("The three phases", "load and generation", "rooftop solar"))
