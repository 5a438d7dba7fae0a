"""Dimming. Right answers come from a line's rating, and from pandapower."""

import numpy as np
import pandapower as pp
import pytest
from cases import log_file, scenario
from three_phases import on_street, solved_again, voltages_pu

from fleetbid.experiments import run

RATING_KW = 100.0


def on_lines(tmp_path, buses, *, options=None, step_minutes=30, kw=11.0, **tables):
    """Buses 1 and 2 each have a line of their own, with no losses to speak of. Each car needs 2 hours at full power."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0)
    for bus in (1, 2):
        pp.create_line_from_parameters(net, 0, bus, 1e-3, 0.01, 0.01, 0, RATING_KW / 0.4 / 3**0.5 / 1e3)
    pp.to_json(net, str(tmp_path / "lines.json"))
    log = log_file(tmp_path / "log.csv", *[(1, 12, 2 * kw, kw)] * len(buses), bus=buses)
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log}
    feeder = {"network": str(tmp_path / "lines.json")} | tables.pop("feeder", {})
    rules = [{"rule": "dimming", "options": options or {}}]
    return run(scenario(own, step_minutes=step_minutes, feeder=feeder, rules=rules, **tables))


def load_kw(results, bus):
    kw = results.stations[results.stations.bus == bus].delivered_kw.to_numpy()
    return kw[kw > 0]


def test_nothing_is_dimmed_far_from_a_limit(tmp_path):
    results = on_lines(tmp_path, [1] * 8)
    assert load_kw(results, 1) == pytest.approx([88.0] * 4)
    assert results.metrics["dimming.dimmed_hours"] == results.metrics["dimming.withheld_mwh"] == 0


@pytest.mark.parametrize("step_minutes", [1, 5, 30])
def test_chargers_are_held_steadily_at_the_margin_at_any_step(tmp_path, step_minutes):
    results = on_lines(tmp_path, [1] * 14, step_minutes=step_minutes)
    kw, hours = load_kw(results, 1), 14 * 22 / 98
    assert len(kw) == np.ceil(hours * 60 / step_minutes)
    assert kw[:-1] == pytest.approx(98.0, abs=0.05)
    assert results.metrics["dimming.dimmed_hours"] == pytest.approx(hours, abs=step_minutes / 60)
    assert results.metrics["cut_kwh"] == results.metrics["dimming.insufficient_hours"] == 0
    assert not [warning for warning in results.summary["warnings"] if "Dimming" in warning]


def test_each_line_dims_only_its_own_chargers_as_far_as_it_needs(tmp_path):
    results = on_lines(tmp_path, [1] * 20 + [2] * 10)
    assert [load_kw(results, bus)[0] for bus in (1, 2)] == pytest.approx([98.0, 98.0], abs=0.05)
    assert load_kw(on_lines(tmp_path, [1] * 20 + [2] * 3), 2)[0] == pytest.approx(33.0)


def test_past_the_floor_the_feeder_curtails_and_the_run_says_so(tmp_path):
    results = on_lines(tmp_path, [1] * 30)
    assert results.aggregators.dimmed_mw.max() == pytest.approx(30 * (11 - 4.2))
    assert load_kw(results, 1)[0] == pytest.approx(RATING_KW, abs=0.15)
    assert results.metrics["dimming.insufficient_hours"] == 6.5  # 660 kWh at 100 kW, less the last step
    assert results.metrics["dimming.curtailed_mwh"] == pytest.approx(results.metrics["cut_kwh"])
    assert [warning for warning in results.summary["warnings"] if "Dimming to 4.2 kW is not enough" in warning]


def test_chargers_under_the_floor_are_never_dimmed(tmp_path):
    assert on_lines(tmp_path, [1] * 30, kw=3.6).metrics["dimming.withheld_mwh"] == 0


def test_load_that_a_station_would_not_let_through_dims_nobody(tmp_path):
    results = on_lines(tmp_path, [1] * 14, stations=[{"bus": 1, "limit_kw": 60}])
    assert results.metrics["dimming.withheld_mwh"] == 0


def test_each_of_many_feeders_is_dimmed_by_itself():
    own = {"name": "a", "strategy": "delayed", "vehicles": 500, "travel": {"chargers_kw": [11.0]}}
    feeder = {"network": "ieee33", "count": 3, "v_min_pu": 0.92, "load_scale": 0.6}
    results = run(scenario(own, feeder=feeder, rules=[{"rule": "dimming", "options": {"floor_kw": 1.0}}]))
    assert results.buses.groupby("feeder").voltage_pu.min().to_numpy() == pytest.approx([0.924] * 3, abs=1e-4)
    assert results.metrics["cut_kwh"] == 0


def test_the_weakest_phase_is_held_at_the_margin_by_pandapower(tmp_path):
    log = log_file(tmp_path / "log.csv", *[(1, 12, 20, 7.2)] * 2, bus=7)
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log}
    results = run(on_street(tmp_path, own, feeder={"v_min_pu": 0.89}, rules=[{"rule": "dimming"}]))
    assert 2 * 4.2 < load_kw(results, 7)[0] < 2 * 7.2
    assert voltages_pu(solved_again(results, results.system.time[1])).min() == pytest.approx(0.894, abs=1e-4)


def test_an_overload_is_reported_where_limits_are_not_enforced(tmp_path):
    results = on_lines(tmp_path, [1] * 30, feeder={"enforce": False})
    assert results.metrics["dimming.insufficient_hours"] == 5.0  # 660 kWh at 126 kW, less the last step
    assert results.metrics["dimming.curtailed_mwh"] == 0


@pytest.mark.parametrize("rule", ["dimming", "operating-envelope"])
@pytest.mark.parametrize(("network", "vehicles"), [("none", 3), ("ieee33", 0)])
def test_with_nothing_to_limit_a_rule_says_so(rule, network, vehicles):
    own = {"name": "a", "strategy": "uncontrolled", "vehicles": vehicles}
    results = run(scenario(own, feeder={"network": network}, rules=[{"rule": rule}]))
    assert [warning for warning in results.summary["warnings"] if f"{rule} does nothing" in warning]
