import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from cases import START, scenario, write
from three_phases import on_street, street

from fleetbid.core.errors import InputError
from fleetbid.experiments import Scenario, build_model, run
from fleetbid.grid.loads.households import household_kw

NOBODY = {"name": "a", "vehicles": 0}
HOUSES = [f"house {bus}" for bus in range(2, 8)]
A_DAY = 20_000 * 1440 + np.arange(1440)[:, None]


def day_of_kw(rows=24):
    """House 2 draws the row's number in hundreds of watts, and the others 0.5 kW."""
    return pd.DataFrame(0.5, range(rows), HOUSES).assign(**{"house 2": np.arange(rows) / 10})


def with_file(tmp_path, table, *aggregators, feeder=None, **tables):
    table.to_csv(tmp_path / "kw.csv", index=False)
    feeder = {"profiles": str(tmp_path / "kw.csv")} | (feeder or {})
    return on_street(tmp_path, *(aggregators or [NOBODY]), feeder=feeder, **tables)


def by_hour(table):
    return table.assign(time=[f"{hour}:00" for hour in range(24)])


def at_bus(results, bus, column="base_kw"):
    return results.buses[results.buses.bus == bus][column].to_numpy()


@pytest.mark.parametrize(
    "timed",
    [
        by_hour,
        lambda table: by_hour(table).assign(remarks="checked"),
        lambda table: table.assign(Time=[f"{hour:02}:00:00" for hour in range(1, 25)]),
        lambda table: table.assign(hour=range(24)),
        lambda table: table.assign(minute=range(0, 1440, 60)),
        lambda table: table.assign(**{"Time (min)": range(60, 1441, 60)}),
        lambda table: table.assign(time=pd.timedelta_range(0, periods=24, freq="h")),
        lambda table: pd.concat([by_hour(table).time.rename(""), table.set_axis(range(2, 8), axis=1)], axis=1),
        lambda table: pd.concat([by_hour(table).time.rename("Zeit"), table.set_axis(range(2, 8), axis=1)], axis=1),
        lambda table: table.assign(time=pd.date_range("2011-03-01", periods=24, freq="h")),
        lambda table: by_hour(table.rename(columns=lambda name: name.replace("house ", ""))),
        lambda table: by_hour(table.rename(columns=lambda name: name.replace("house", "Bus") + " (kW)")),
        lambda table: by_hour(1000 * table.rename(columns=lambda name: f"{name} [W]")),
    ],
)
def test_one_day_repeats_by_the_clock_however_it_is_headed(tmp_path, timed):
    results = run(with_file(tmp_path, timed(day_of_kw()), days=2, step_minutes=30))
    hours = results.system.time.dt.hour
    assert at_bus(results, 2) == pytest.approx(hours / 10)
    assert at_bus(results, 2, "base_kvar") == pytest.approx(hours / 40)
    loaded = results.phases[results.phases.base_kw > 0]
    assert dict(zip(loaded.bus, loaded.phase, strict=True)) == dict(zip(range(2, 8), "abcabc", strict=True))


def test_a_day_follows_the_clock_across_its_change_and_long_steps_take_the_mean(tmp_path):
    table = day_of_kw(96).assign(time=[f"{row // 4}:{row % 4 * 15:02}" for row in range(96)])
    results = run(with_file(tmp_path, table, time={"start": "2017-11-04 12:00"}))
    assert len(results.system) == 25
    assert at_bus(results, 2) == pytest.approx((4 * results.system.time.dt.hour + 1.5) / 10)


def test_a_bus_is_shared_among_its_loads_and_one_with_none_gets_a_balanced_load(tmp_path):
    net = street()
    pp.create_asymmetric_load(net, 2, p_c_mw=0.003)
    table = by_hour(pd.DataFrame(2.0, range(24), [f"bus {bus}" for bus in range(1, 8)]))
    first = run(with_file(tmp_path, table, net=net)).phases.iloc[3:9]
    assert first.base_kw.tolist() == pytest.approx([2 / 3, 2 / 3, 2 / 3, 0.5, 0, 1.5])
    assert first.base_kvar.tolist() == pytest.approx([0, 0, 0, 0.125, 0, 0])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(columns="house 4"), r"no column for house 4 \(bus 4\)"),
        (lambda table: table.assign(hose_9=1), 'no load or bus "hose_9"'),
        (lambda table: table.assign(**{"bus 3": 1}), "house 3 has several columns"),
        (lambda table: table.assign(**{"house 3": [None, *range(23)]}), 'line 2: house 3 "" is blank'),
        (lambda table: table.replace("23:00", "Total"), 'line 25: time "Total"'),
        (lambda table: table.iloc[:20], "must cover one day, and not 20 hours"),
        (lambda table: table.drop(index=[5, 6, 7]), "no values from 05:00"),
        (lambda table: table.iloc[[0, 1, 1, *range(2, 24)]], "line 4.* is there twice"),
        (lambda table: table.drop(columns="time"), "no column of dates with times of day"),
        (lambda table: table.assign(time=pd.date_range("2011", periods=24, freq="30min")), "does not cover the run"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tmp_path, spoil, message):
    with pytest.raises(InputError, match=f"feeder.profiles: .*kw.csv.*{message}"):
        run(with_file(tmp_path, spoil(by_hour(day_of_kw()))))


def test_a_day_of_numbered_rows_is_read_by_following_the_advice(tmp_path):
    table = day_of_kw(48).assign(step=range(48))
    with pytest.raises(InputError, match=r"house 7, step\. Add a column .*profiles_format.columns.period"):
        run(with_file(tmp_path, table))
    results = run(with_file(tmp_path, table, feeder={"profiles_format": {"columns": {"period": "step"}}}))
    assert at_bus(results, 2) == pytest.approx((2 * results.system.time.dt.hour + 0.5) / 10)


@pytest.mark.parametrize(("per_kw", "unit"), [(1000, "W"), (0.001, "MW")])
def test_a_file_in_another_unit_is_named_in_a_warning_whose_advice_works(tmp_path, per_kw, unit):
    table = by_hour(per_kw * day_of_kw())
    warnings = run(with_file(tmp_path, table)).summary["warnings"]
    assert any(f'profiles_format.unit = "{unit}"' in warning for warning in warnings)
    results = run(with_file(tmp_path, table, feeder={"profiles_format": {"unit": unit}}))
    assert at_bus(results, 2) == pytest.approx(results.system.time.dt.hour / 10)
    assert not results.summary["warnings"]


def test_a_file_whose_clock_never_changes_is_read_by_following_the_advice(tmp_path):
    table = day_of_kw(96).assign(time=pd.date_range("2024-03-29", periods=96, freq="h"))
    time = {"start": "2024-03-31 00:00", "timezone": "Europe/Berlin"}
    with pytest.raises(InputError, match=r'profiles_format\.timezone = "Etc/GMT-1"'):
        run(with_file(tmp_path, table, time=time))
    results = run(with_file(tmp_path, table, time=time, feeder={"profiles_format": {"timezone": "Etc/GMT-1"}}))
    assert at_bus(results, 2) == pytest.approx(np.arange(48, 71) / 10)


def test_strategies_see_the_days_before_the_gate_and_nothing_after_it(tmp_path):
    def seen_kw(later_kw, lead_hours=0):
        time = pd.date_range(START - pd.Timedelta(days=3), periods=120, freq="h")
        table = pd.DataFrame(0.5, range(120), HOUSES).assign(time=time)
        table.loc[time >= START + pd.Timedelta(hours=24 - lead_hours), "house 2"] = later_kw
        model = build_model(with_file(tmp_path, table, days=2, market={"gate_lead_hours": lead_hours}))
        for _ in range(25):
            model.step()
        return model.in_order[0].views.day.outlook_feeder_kw

    for lead_hours in (0, 6):
        assert seen_kw(9.0, lead_hours) == pytest.approx(np.full(14 * 24, 3.0))


def test_a_file_with_no_earlier_day_is_used_as_given_with_a_warning(tmp_path):
    table = day_of_kw(48).assign(time=pd.date_range(START, periods=48, freq="h"))
    results = run(with_file(tmp_path, table, days=2))
    assert at_bus(results, 2) == pytest.approx(np.arange(48) / 10)
    assert any("no day before the run" in warning for warning in results.summary["warnings"])
    assert str(tmp_path / "kw.csv") in results.summary["input_checksums"]


def household_statistics(kw):
    """Of one day, per minute and household."""
    found = {"kWh": kw.sum(axis=0).mean() / 60, "its spread": kw.sum(axis=0).std() / 60}
    for minutes in (1, 15, 60):
        means = kw.reshape(-1, minutes, kw.shape[1]).mean(axis=1)
        found[f"own peak in {minutes}"] = means.max(axis=0).mean()
        found[f"joint peak in {minutes}"] = means.sum(axis=1).max()
        found[f"persistence in {minutes}"] = np.corrcoef(means[1:].ravel(), means[:-1].ravel())[0, 1]
    return found


def test_the_shared_households_could_be_a_draw_of_the_model(data):
    measured = pd.read_csv(data / "households/european_lv_household_kw.csv", index_col=0).to_numpy()
    days = [household_kw(np.ones(55, int), A_DAY, seed) for seed in range(100)]
    drawn = pd.DataFrame(map(household_statistics, days))
    for name, value in household_statistics(measured).items():
        assert drawn[name].quantile(0.01) < value < drawn[name].quantile(0.99), name
    hourly = [kw.reshape(24, -1).mean(axis=1) for kw in (measured, np.mean(days, axis=0))]
    assert np.corrcoef(hourly)[0, 1] > 0.95


def test_many_households_peak_lower_each_than_one():
    one, many, most = household_kw(np.array([1, 100, 5000]), A_DAY, seed=1).T / [[1], [100], [5000]]
    assert (many.mean(), most.mean()) == pytest.approx((0.365, 0.365), rel=0.12)
    assert one.max() > 2 * many.max()


def test_households_do_not_depend_on_the_step_the_start_or_a_warm_up(tmp_path):
    def hourly_kw(step_minutes, **time):
        own = on_street(tmp_path, NOBODY, feeder={"profiles": "households"}, step_minutes=step_minutes, time=time)
        buses = run(own).buses
        return buses[buses.bus == 4].set_index("time").base_kw.resample("h").mean()

    usual, other = hourly_kw(60), hourly_kw(5, start="2017-07-18 19:00", warm_up_days=1)
    assert usual.std() > 0.05
    assert other.iloc[:17].tolist() == pytest.approx(usual.iloc[7:].tolist())


def test_large_loads_become_as_many_households_as_peak_at_their_nominal_load():
    results = run(scenario(NOBODY, feeder={"network": "ieee33", "profiles": "households"}))
    assert results.buses.groupby("time").base_kw.sum().max() == pytest.approx(3715, rel=0.1)


def test_no_household_gets_a_second_vehicle_or_roof_before_all_have_one(tmp_path):
    net = street()
    net.asymmetric_load.loc[0, "p_a_mw"] = 0.012
    homes = set()
    for seed in range(4):
        own = on_street(tmp_path, {"name": "a", "vehicles": 8}, net=net, seed=seed, rooftop_solar={"share": 0.5})
        results = run(own)
        counts = results.sessions.groupby("bus").vehicle_id.nunique()
        assert sorted(counts) == [1, 1, 1, 1, 2, 2]
        homes.add(frozenset(counts.index[counts == 2]))
        roofs = results.phases[results.phases.generation_kw > 0]
        assert roofs.bus.nunique() == 3
        assert (roofs.base_kw > 0).all()
        assert roofs.time.dt.hour.between(5, 20).all()
        assert results.buses.solar_kw.tolist() == results.buses.wind_kw.tolist()
    assert len(homes) > 2


def with_series(net):
    """Three days by the hour, from the day of the run's start, in SimBench's form."""
    time = pd.date_range("2017-07-18", periods=72, freq="h").strftime("%d.%m.%Y %H:%M")
    rising = np.arange(72) / 100
    pp.create_load(net, 3, 0.01, 0.004, profile="H0")
    pp.create_sgen(net, 4, 0.005, profile="PV1")
    pp.create_storage(net, 5, -0.002, 1.0, profile="Battery")
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": rising, "H0_qload": 1 - rising}),
        "renewables": pd.DataFrame({"time": time, "PV1": rising / 2}),
        "storage": pd.DataFrame({"time": time, "Battery": rising}),
    }
    return net


@pytest.mark.parametrize("unbalanced", [False, True])
def test_a_saved_network_brings_its_series(tmp_path, unbalanced):
    feeder = {"profiles": "own", "unbalanced": unbalanced}
    results = run(on_street(tmp_path, NOBODY, net=with_series(street()), feeder=feeder))
    rising = np.arange(12, 36) / 100
    assert at_bus(results, 3) == pytest.approx(1 + 10 * rising)
    assert at_bus(results, 3, "base_kvar") == pytest.approx(0.25 + 4 * (1 - rising))
    assert at_bus(results, 4, "solar_kw") == pytest.approx(2.5 * rising)
    assert at_bus(results, 4, "wind_forecast_kw") != pytest.approx(2.5 * rising)
    assert at_bus(results, 5) == pytest.approx(1 - 2 * rising)
    assert not any("set points" in warning for warning in results.summary["warnings"])


def test_a_run_that_outlasts_the_series_says_that_they_repeat(tmp_path):
    results = run(on_street(tmp_path, NOBODY, net=with_series(street()), feeder={"profiles": "own"}, days=3))
    assert at_bus(results, 3) == pytest.approx(1 + np.arange(12, 84) % 72 / 10)
    assert any("2017-07-21 00:00. The run goes past that" in warning for warning in results.summary["warnings"])


def test_a_network_with_no_series_is_refused():
    with pytest.raises(InputError, match=r"feeder\.profiles: ieee33 has no time series"):
        run(scenario(NOBODY, feeder={"network": "ieee33", "profiles": "own"}))


@pytest.mark.slow
@pytest.mark.parametrize(("code", "start"), [("1-MV-semiurb--0-sw", "2016-10-26"), ("1-LV-rural1--2-sw", "2016-03-24")])
def test_a_simbench_week_over_a_clock_change_matches_pandapowers_time_series(code, start):
    simbench = pytest.importorskip("simbench")
    time = {"start": f"{start} 00:00", "timezone": "Europe/Berlin"}
    feeder = {"network": f"simbench:{code}", "profiles": "own", "v_max_pu": 1.1}
    results = run(scenario(NOBODY, days=7, step_minutes=15, time=time, feeder=feeder))
    assert not [warning for warning in results.summary["warnings"] if "series" in warning or "set points" in warning]

    from pandapower.timeseries import OutputWriter, run_timeseries

    net = simbench.get_simbench_net(code)
    first = net.profiles["load"].time.tolist().index(f"{pd.Timestamp(start):%d.%m.%Y %H:%M}")
    steps = range(first, first + len(results.system))
    simbench.apply_const_controllers(net, simbench.get_absolute_values(net, profiles_instead_of_study_cases=True))
    writer = OutputWriter(net, steps, output_path=None, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(net, steps, verbose=False, numba=False)
    found = results.buses.pivot(index="time", columns="bus", values="voltage_pu")
    assert found.to_numpy() == pytest.approx(writer.output["res_bus.vm_pu"][found.columns].to_numpy(), abs=1e-6)


@pytest.mark.slow
def test_a_simbench_run_without_its_series_says_how_far_off_it_is(tmp_path):
    pytest.importorskip("simbench")
    text = '[time]\ndays = 1\nstep_minutes = 60\n[feeder]\nnetwork = "simbench:1-MV-semiurb--0-sw"'
    usual = Scenario.from_file(write(tmp_path / "mv.toml", text))
    [warning] = [text for text in run(usual).summary["warnings"] if "time series" in text]
    assert all(figure in warning for figure in ("31,640 kW", "13,402 kW", "23,799 kW", 'profiles = "own"'))
    advised = run(usual.changed({"feeder.profiles": "own"}))
    assert any("read from 2016-07-19" in text for text in advised.summary["warnings"])  # the nearest Tuesday
    assert advised.buses.solar_kw[advised.buses.time.dt.hour == 1].sum() == 0
