"""Several distinct feeders in one market."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandapower
import pandapower.networks
import pytest
from cases import log_file, run, scenario, strategy_file

from fleetbid.agents import Station, Vehicle
from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.core import InputError
from fleetbid.experiments import build_model, load
from fleetbid.grid.engines import engine_of
from fleetbid.grid.limits import Limits

CROWD = {"name": "a", "strategy": "uncontrolled", "vehicles": 900}


def on_feeders(count, *aggregators, **tables):
    feeder = {"network": "ieee33", "copies": 1200, "count": count} | tables.pop("feeder", {})
    return scenario(*(aggregators or [CROWD]), feeder=feeder, **tables)


@pytest.fixture(scope="module")
def twelve():
    return run(on_feeders(12))


def test_each_feeder_has_its_own_vehicles_and_load_and_more_feeders_change_none_of_them(twelve):
    sessions, buses = twelve.sessions, twelve.buses
    assert sessions.groupby("vehicle_id").feeder.nunique().max() == 1
    assert sessions.groupby("feeder").requested_kwh.sum().nunique() == 12
    assert buses.groupby("feeder").base_kw.sum().nunique() == 12
    for count in (1, 3):
        few = run(on_feeders(count))
        for table, column in (("sessions", "delivered_kwh"), ("buses", "voltage_pu")):
            less, more = (getattr(one, table).sort_values("feeder", kind="stable") for one in (few, twelve))
            assert less[column].tolist() == pytest.approx(more[more.feeder < count][column].tolist(), abs=1e-6)


def test_every_feeder_is_held_to_its_limits_as_pandapower_confirms(twelve):
    net = pandapower.from_json_string(twelve.feeder_json)
    net.load = net.load.iloc[:0]
    pandapower.create_loads(net, twelve.buses.bus.unique(), p_mw=0.0)
    time = twelve.system.time[twelve.system.cut_kw.idxmax()]
    for _, rows in twelve.buses[twelve.buses.time == time].groupby("feeder"):
        net.load["p_mw"], net.load["q_mvar"] = (
            (rows.base_kw + rows.vehicles_kw).to_numpy() / 1e3,
            rows.base_kvar.to_numpy() / 1e3,
        )
        pandapower.runpp(net, numba=False)
        assert net.res_bus.vm_pu.tolist() == pytest.approx(rows.voltage_pu.tolist(), abs=1e-7)
        assert 0.9 <= net.res_bus.vm_pu.min() < 0.902
    assert twelve.summary["audit"]["agrees"]


def test_the_system_has_the_worst_voltage_and_the_mean_of_kw_and_the_market_sees_every_copy(twelve):
    system, stations, sessions, feeders = twelve.system, twelve.stations, twelve.sessions, twelve.feeders
    kw = stations.groupby("time")[["requested_kw", "delivered_kw"]].sum() / 12
    assert system.vehicles_mw.tolist() == pytest.approx((kw.delivered_kw * 1.2).tolist())
    assert system.cut_kw.tolist() == pytest.approx((kw.requested_kw - kw.delivered_kw).tolist())
    assert system.min_voltage_pu.tolist() == twelve.buses.groupby("time").voltage_pu.min().tolist()
    assert system.max_loading_percent.tolist() == twelve.lines.groupby("time").loading_percent.max().tolist()
    assert twelve.metrics["shortfall_kwh"] == pytest.approx(sessions.shortfall_kwh.sum() / 12)
    assert twelve.metrics["cut_kwh"] == pytest.approx(feeders.cut_kwh.mean())
    assert system.losses_kw.sum() == pytest.approx(feeders.losses_kwh.mean())
    assert feeders.min_voltage_pu.tolist() == twelve.buses.groupby("feeder").voltage_pu.min().tolist()
    assert feeders.delivered_kwh.tolist() == pytest.approx(sessions.groupby("feeder").delivered_kwh.sum().tolist())


@pytest.mark.parametrize("detailed", [0, 2])
def test_less_detail_keeps_fewer_rows_and_the_same_metrics(twelve, detailed, tmp_path):
    run(on_feeders(12, feeder={"detailed": detailed})).save(tmp_path)
    results = load(tmp_path)
    for table in (results.sessions, results.stations, results.buses, results.lines):
        assert set(table.feeder) == set(range(detailed))
    assert results.metrics == pytest.approx(twelve.metrics, nan_ok=True)
    assert results.feeders.equals(twelve.feeders)


def test_own_loads_vary_by_the_stated_share():
    buses = run(on_feeders(200, CROWD | {"vehicles": 0}, feeder={"detailed": 200, "load_variation": 0.02})).buses
    kw = buses[buses.time == buses.time.max()].groupby("feeder").base_kw.sum()
    assert ((kw / kw[0]).mean(), (kw / kw[0]).std()) == pytest.approx((1, 0.02), abs=0.004)


def test_a_station_limit_a_cap_and_a_log_hold_on_each_feeder(tmp_path):
    log = log_file(tmp_path / "log.csv", (1, 9, 20, 10), (1, 9, 20, 10), bus=5)
    own = {"name": "a", "strategy": "least-laxity", "sessions": log, "foresight": "perfect"}
    limited = run(on_feeders(3, own, stations=[{"bus": 5, "limit_kw": 8}]))
    assert limited.stations.groupby("feeder").delivered_kw.max().tolist() == pytest.approx([8] * 3)
    assert limited.metrics["cut_kwh"] == pytest.approx(0)
    assert sorted(limited.sessions.vehicle_id)[:3] == ["car000", "car000@1", "car000@2"]
    capped = run(on_feeders(3, own | {"options": {"cap_kw": 5}}))
    assert capped.system.vehicles_mw.max() == pytest.approx(5 * 1.2)


def test_the_room_of_each_station_is_never_cut(tmp_path):
    body = """
        def dispatch(self, now):
            kw = np.minimum(now.max_kw, now.remaining_kwh / now.step_hours)
            total_kw = np.bincount(now.station, kw, len(now.station_room_kw))
            assert np.isclose(sum(now.room_kw.values()), now.station_room_kw.sum())
            return kw * (now.station_room_kw / np.maximum(total_kw, 1e-9))[now.station]
    """
    results = run(on_feeders(10, CROWD | {"strategy": strategy_file(tmp_path / "mine.py", body)}))
    assert results.metrics["cut_kwh"] == pytest.approx(0, abs=1e-6)
    assert (results.feeders.min_voltage_pu < 0.902).all()


@pytest.mark.parametrize("strategy", BUILT_IN)
def test_every_strategy_buys_and_delivers_on_three_like_feeders_what_it_does_on_one(tmp_path, strategy):
    log = log_file(tmp_path / "log.csv", (3, 20, 300, 100), (6, 18, 500, 150), bus=18)
    own = {"name": "a", "strategy": strategy, "sessions": log, "foresight": "perfect"}
    one, three = (run(on_feeders(count, own, feeder={"load_variation": 0})) for count in (1, 3))
    assert three.metrics["energy_mwh"] == pytest.approx(one.metrics["energy_mwh"], rel=0.02)
    assert three.aggregators.day_ahead_mw.sum() == pytest.approx(one.aggregators.day_ahead_mw.sum(), rel=0.02, abs=1)
    assert three.metrics["min_voltage_pu"] >= 0.9


def test_plans_within_the_limits_of_the_mean_feeder_are_not_cut_on_like_feeders(tmp_path):
    log = log_file(tmp_path / "log.csv", (3, 20, 3000, 2000), bus=18)
    own = {"name": "a", "strategy": "price-maker", "sessions": log, "foresight": "perfect"}
    blind, aware = (
        run(on_feeders(3, own | {"options": {"feeder_aware": one}}, feeder={"load_variation": 0, "copies": 3})).metrics
        for one in (False, True)
    )
    assert blind["cut_kwh"] > 1000
    assert (aware["cut_kwh"], aware["shortfall_kwh"]) == pytest.approx((0, 0), abs=1e-3)


def test_batteries_services_wind_and_switching_run_on_several_feeders():
    own = {"strategy": "v2g-ancillary", "vehicles": 20, "battery": {}, "travel": {"work_charging_share": 0.5}}
    plant = {"bus": 16, "capacity_kw": 500}
    results = run(on_feeders(2, own, ancillary={"regulation_up_price": 9}, renewables=[plant]))
    assert results.metrics["discharged_kwh"] == pytest.approx(results.sessions.discharged_kwh.sum() / 2)
    assert results.metrics["ancillary_income"] > 0
    assert results.buses.groupby("feeder").wind_kw.sum().nunique() == 1
    rivals = run(on_feeders(2, {"vehicles": 10}, {"vehicles": 10}, days=2, drivers={"switching_share": 1}))
    assert rivals.sessions.groupby("feeder").vehicle_id.nunique().tolist() == [20, 20]


@pytest.mark.parametrize("is_logged", [False, True])
def test_like_feeders_share_a_cap_equally_whatever_their_number(tmp_path, is_logged):
    """Vehicles are tied. The cap binds for the log's 8 hours, or the 10 for which the drawn ones stay."""
    travel = {"home_hour_mean": 11, "away_hour_mean": 22, "log_miles_mean": 6, "chargers_kw": [10]}
    drawn = {"vehicles": 8, "travel": travel | dict.fromkeys(("home_hour_sd", "away_hour_sd", "log_miles_sd"), 0)}
    logged = {"sessions": log_file(tmp_path / "log.csv", *((hour, hour + 1, 10, 10) for hour in range(8)))}
    cap_kw, delivered_kwh = (2.5, 20) if is_logged else (40, 400)
    own = {"strategy": "earliest-deadline", "options": {"cap_kw": cap_kw}, "foresight": "perfect"}
    results = run(scenario(own | (logged if is_logged else drawn), feeder={"count": 4}))
    first_stays = results.sessions[results.sessions.ended]
    assert first_stays.groupby("feeder").delivered_kwh.sum().tolist() == pytest.approx([delivered_kwh] * 4)


def test_more_feeders_change_no_battery_workplace_unplanned_trip_or_stated_departure(tmp_path):
    travel = {"work_charging_share": 0.5, "work_buses": [24, 25], "unplanned_trip_share": 0.5}
    drawn = {"strategy": "uncontrolled", "vehicles": 12, "battery": {"capacity_kwh": [40, 80]}, "travel": travel}
    log = log_file(tmp_path / "log.csv", *[(1, 12, 20, 10)] * 5)
    logged = {"strategy": "uncontrolled", "sessions": log, "foresight": "perfect", "departure_error_minutes": 120}
    one, three = (run(on_feeders(count, drawn, logged)).sessions for count in (1, 3))
    columns = ["vehicle_id", "bus", "arrival", "departure", "stated_departure", "capacity_kwh"]
    assert three[three.feeder == 0][columns].reset_index(drop=True).equals(one[columns])
    assert three.drop_duplicates("vehicle_id").groupby("feeder").capacity_kwh.sum().tolist() == [6 * 40 + 6 * 80] * 3


def test_wind_following_gives_each_of_three_like_feeders_the_plan_and_figures_of_one(tmp_path):
    log = log_file(tmp_path / "log.csv", (3, 20, 300, 100), (6, 18, 500, 150), bus=18)
    own = {"name": "a", "strategy": "wind-following", "sessions": log, "foresight": "perfect"}
    one, three = (run(on_feeders(count, own, feeder={"load_variation": 0})) for count in (1, 3))
    for figure in ("a.plan_objective_kw", "a.plan_radius_kw"):
        assert three.metrics[figure] == pytest.approx(one.metrics[figure], rel=1e-4)
    assert three.stations.delivered_kw.tolist() == pytest.approx(one.stations.delivered_kw.repeat(3).tolist(), abs=1)


@pytest.mark.parametrize("strategy", BUILT_IN)
def test_every_strategy_runs_on_feeders_with_no_vehicles(strategy):
    assert run(on_feeders(2, {"strategy": strategy, "vehicles": 0})).metrics["energy_mwh"] == 0


def test_the_audit_serves_a_network_with_a_dc_line(tmp_path):
    net = pandapower.networks.case33bw()
    pandapower.create_dcline(net, 3, 20, p_mw=0.1, loss_percent=1, loss_mw=0, vm_from_pu=0.98, vm_to_pu=0.99)
    pandapower.to_json(net, file := str(tmp_path / "net.json"))
    tables = {"step_minutes": 720, "market": {"interval_minutes": 720}, "feeder": {"network": file}}
    assert run(on_feeders(2, CROWD | {"vehicles": 5}, **tables)).summary["audit"]["agrees"]


def test_a_log_with_no_buses_is_placed_afresh_on_each_feeder(tmp_path):
    log = log_file(tmp_path / "log.csv", *((1, 9, kwh, 10) for kwh in range(1, 21)))
    own = {"strategy": "uncontrolled", "sessions": log, "foresight": "perfect", "buses": [2, 18]}
    at_the_end = run(on_feeders(4, own)).sessions.query("bus == 18").groupby("feeder").requested_kwh
    assert at_the_end.size().tolist() == [10] * 4
    assert at_the_end.agg(frozenset).nunique() == 4


def test_threads_that_share_limits_find_the_same_sensitivities():
    feeder = build_model(on_feeders(1, CROWD | {"vehicles": 1})).feeder
    network = feeder.network
    wirings = [feeder.connect(network.buses[at:][:2]).wiring for at in range(33)]
    shared = Limits(network, engine_of(network, "power-grid-model"), feeder.bounds)
    with ThreadPoolExecutor(3) as threads:
        found = list(threads.map(shared.excess_per_kw, wirings))
    for wiring, per_kw in zip(wirings, found, strict=True):
        assert per_kw == pytest.approx(feeder.limits.excess_per_kw(wiring), abs=1e-5)


def test_mesa_has_an_agent_for_every_vehicle_and_station_of_every_feeder():
    model = build_model(on_feeders(3, CROWD | {"vehicles": 4, "buses": [5, 9]}))
    assert np.bincount(model.agents_by_type[Vehicle].get("feeder")).tolist() == [4, 4, 4]
    assert model.agents_by_type[Station].get(["feeder", "bus"]) == [[one, bus] for one in range(3) for bus in (5, 9)]


def test_more_feeders_than_copies_are_refused():
    with pytest.raises(InputError, match=r"count \(5\) is more than the copies"):
        on_feeders(5, feeder={"copies": 4})


def test_a_run_that_would_exhaust_memory_is_refused_before_it_starts(tmp_path):
    few = CROWD | {"vehicles": 1}
    with pytest.raises(InputError, match=r"feeder\.detailed: 100 feeders would give 57,024,000 rows.* 87 or less"):
        build_model(on_feeders(100, few, days=60, step_minutes=5, time={"start": "2017-06-01 12:00"}))
    logged = {"sessions": log_file(tmp_path / "log.csv", *[(1, 9, 20, 10)] * 400)}
    with pytest.raises(InputError, match="these 400 sessions on up to 50,000 feeders"):
        build_model(scenario(logged, feeder={"copies": 10**5, "count": 10**5}))
