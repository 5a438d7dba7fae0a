"""Batteries and discharge, in whole runs."""

import numpy as np
import pandapower
import pytest
from battery_cases import PACK, PRICES, driven, paid, signal
from cases import nonzero, price_taker, run, scenario, strategy_file, wide, write
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid.core import InputError
from fleetbid.experiments import compare


def test_a_battery_by_hand(tmp_path):
    # It comes with 18 − 9 kWh. Giving 4 kW takes 5, and the last 2 above its floor give 1.6. It then gains 4.5 an hour.
    body = "def dispatch(self, now):\n    return np.full(len(now.vehicle), -99 if now.step < 3 else 99)"
    battery = PACK | {"discharge_kw": 4}
    results = driven(tmp_path, body, (0, 6, 10, 5), battery=battery, market=price_taker(tmp_path, [100] * 24))
    assert nonzero(results.system.vehicles_mw) == {0: -4, 1: -1.6, 3: 5, 4: 5, 5: 5}
    [stay] = results.sessions.itertuples()
    assert (stay.arrival_soc, stay.departure_soc, stay.discharged_kwh) == pytest.approx((0.45, 15.5 / 20, 5.6))
    assert (stay.requested_kwh, stay.delivered_kwh, stay.shortfall_kwh) == pytest.approx((10, 9.4, 2.5 / 0.9))
    assert paid(results)[["battery_wear", "real_time_energy"]].tolist() == pytest.approx([7 * 40, 940])


def test_charge_carries_over_less_the_trip_and_stops_at_the_target_unless_told(tmp_path):
    log = "vehicle_id,arrival,departure,energy_kwh,max_kw\n" + "".join(
        f"v,2017-07-18 {start}:00,2017-07-18 {end}:00,{kwh},5\n"
        for start, end, kwh in ((12, 13, 10), (14, 20, 5), (21, 22, 30))
    )
    own = {"sessions": str(write(tmp_path / "v.csv", log)), "battery": PACK}
    stays = run(scenario(own | {"strategy": "uncontrolled"})).sessions
    assert list(20 * stays.arrival_soc) == pytest.approx([9, 9, 2])
    assert list(20 * stays.departure_soc) == pytest.approx([13.5, 18, 6.5])
    assert list(stays.elsewhere_kwh) == pytest.approx([0, 0, 11])
    assert list(stays.shortfall_kwh) == [0, 0, 0]
    greedy = strategy_file(
        tmp_path / "g.py", "stops_at_target = False\ndef dispatch(self, now):\n    return now.max_kw"
    )
    assert run(scenario(own | {"strategy": greedy})).sessions.departure_soc[1] == pytest.approx(1)


def test_power_tapers_near_full_and_that_is_no_shortfall(tmp_path):
    # From 16 of 20 kWh, with the knee at 80%, the last 4 kWh decay at 0.9 × 2 kW / 4 kWh = 0.45 an hour.
    first_kwh, both_kwh = 4 * (1 - np.exp([-0.45, -0.9])) / 0.9
    battery = PACK | {"target_soc": 1.0, "taper_from_soc": 0.8}
    results = driven(tmp_path, "uncontrolled", (0, 2, 4 / 0.9, 2), battery=battery)
    assert nonzero(results.system.vehicles_mw) == pytest.approx({0: first_kwh, 1: both_kwh - first_kwh})
    assert (results.sessions.feasible_kwh[0], results.sessions.shortfall_kwh[0]) == pytest.approx((both_kwh, 0))


def test_work_and_unplanned_trips_keep_the_miles_and_the_stated_departure():
    own = {"name": "a", "strategy": "uncontrolled", "vehicles": 300, "battery": {}}
    travel = {"home_hour_sd": 1, "away_hour_sd": 1}
    extra = {"work_charging_share": 0.5, "work_buses": [7], "unplanned_trip_share": 0.25}
    plain, busy = (
        run(scenario(own | {"travel": travel | more}, days=3, step_minutes=15)).sessions for more in ({}, extra)
    )
    at_work, broken = busy[busy.stay == "work"], busy[busy.unplanned_departure]
    assert (at_work.vehicle_id.nunique(), set(at_work.bus)) == (150, {7})
    assert len(broken) / (len(busy) - len(broken)) == pytest.approx(0.25, abs=0.04)
    assert (broken.departure < broken.stated_departure).all()
    assert not (busy.arrival < busy.groupby("vehicle_id").departure.shift()).any()
    last_morning = at_work[at_work.arrival > busy.arrival.max().normalize()].query("trip_kwh != 3")
    assert busy.query("trip_kwh != 3").trip_kwh.sum() - last_morning.trip_kwh.sum() == pytest.approx(
        plain.trip_kwh.sum()
    )


def test_discharge_is_cut_at_the_upper_voltage_limit_as_pandapower_confirms(tmp_path):
    body = "def dispatch(self, now):\n    return np.where(now.bus == 18, -now.max_kw, now.max_kw)"
    fleet = {
        "strategy": strategy_file(tmp_path / "s.py", body),
        "battery": {"capacity_kwh": 500},
        "vehicles": 400,
        "buses": [18, 18, 18, 22],
    }
    results = run(scenario(fleet | {"travel": {"chargers_kw": [11]}}, feeder={"network": "ieee33"}))
    stations = wide(results.stations, "delivered_kw", "bus") - wide(results.stations, "requested_kw", "bus")
    assert (stations[18].max() > 500, stations[22].abs().max()) == (True, 0)
    step = results.system.time[results.system.cut_kw.idxmax()]
    buses, net = results.buses[results.buses.time == step], pandapower.from_json_string(results.feeder_json)
    net.load = net.load.iloc[:0]
    pandapower.create_loads(
        net, buses.bus, (buses.base_kw + buses.vehicles_kw).to_numpy() / 1e3, buses.base_kvar.to_numpy() / 1e3
    )
    pandapower.runpp(net, numba=False)
    assert 1.048 < net.res_bus.vm_pu.max() <= 1.05 + 1e-8


COMMUTE = {"home_hour_mean": 18, "home_hour_sd": 0, "away_hour_sd": 0, "log_miles_sd": 0, "work_charging_share": 1}
COMMUTER = {"vehicles": 1, "foresight": "perfect", "battery": {"capacity_kwh": 60}, "travel": COMMUTE}


@pytest.mark.parametrize("strategy", ["price-ranking", "wind-following"])
def test_a_commuter_who_plugs_in_at_work_buys_the_whole_days_energy_ahead(strategy):
    options = {"gamma": 0, "spare_hours": 0} if strategy == "wind-following" else {}
    own = COMMUTER | {"strategy": strategy, "options": options}
    own["battery"] = own["battery"] | {"max_soc": 0.9, "discharge_efficiency": 1}
    own["travel"] = COMMUTE | {"efficiency": 1}
    results = run(scenario(own, step_minutes=30, time={"start": "2017-07-18 08:00"}))
    assert results.aggregators.day_ahead_mw.sum() / 2 == pytest.approx(0.3 * np.exp(3.2), rel=1e-3)


def test_what_is_taken_at_work_and_cannot_be_made_up_at_home_is_a_shortfall(tmp_path):
    # Ten hours at 1 kW would cover the day's 7.4 kWh, but not the 13 that are sold at work as well.
    body = "def dispatch(self, now):\n    return np.where(now.bus == 2, -now.max_kw, now.max_kw)"
    travel = COMMUTE | {"home_hour_mean": 22, "efficiency": 1, "chargers_kw": [1], "work_buses": [2]}
    own = {"strategy": strategy_file(tmp_path / "s.py", body), "travel": travel, "buses": [3]}
    own["battery"] = {"capacity_kwh": 60, "discharge_efficiency": 1}
    stays = run(scenario(COMMUTER | own, step_minutes=30, time={"start": "2017-07-18 08:00"})).sessions
    assert list(stays.stay) == ["work", "home"]
    assert list(stays.shortfall_kwh) == pytest.approx([0, 0.3 * np.exp(3.2) + 13 - 10])


def test_unplanned_trips_are_not_crowded_into_the_end_of_a_stay_that_began_before_the_run():
    own = COMMUTER | {"strategy": "uncontrolled", "travel": COMMUTE | {"unplanned_trip_share": 1}}
    stays = run(scenario(own, step_minutes=15, time={"start": "2017-07-18 05:00"})).sessions
    assert list(stays.unplanned_departure) == [False, True, False, True, False]


WILD = """
    stops_at_target = False
    def bid(self, day):
        self.rng = day.rng
        return FixedBid(day.rng.normal(0, 30, len(day.time)))
    def offer(self, now):
        return Offer(*self.rng.uniform(0, 3000, 3))
    def dispatch(self, now):
        from fleetbid.agents import Standby
        kw, *held = self.rng.uniform(-1, 1, (4, len(now.vehicle))) * 1.5 * now.max_kw
        return kw if self.rng.random() < 0.5 else Standby(kw, *np.abs(held))
"""


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["wild", "wild", "v2g-ancillary", "wind-following", "valley-fill"]),
    st.data(),
)
def test_energy_balances_with_losses_and_charge_stays_in_bounds(tmp_path, seed, strategy, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    rng, efficiency, size = np.random.default_rng(seed), pick(0.85, 1.0), pick(1, 60)
    battery = {
        "capacity_kwh": [10 * size, 40 * size],
        "max_soc": 0.95,
        "taper_from_soc": pick(None, 0.7),
        "discharge_kw": pick(None, 0, 2 * size),
    }
    travel = {
        "efficiency": efficiency,
        "chargers_kw": [3 * size, 9 * size],
        "kwh_per_mile": 0.3 * size,
        "work_charging_share": pick(0, 0.6),
        "unplanned_trip_share": pick(0, 0.5),
    }
    own = {
        "name": "a",
        "vehicles": pick(1, 9),
        "buses": [18, 33, 25],
        "battery": battery,
        "travel": travel,
        "foresight": pick("forecast", "perfect"),
    }
    own |= {
        "strategy": strategy_file(tmp_path / "wild.py", WILD) if strategy == "wild" else strategy,
        "departure_error_minutes": pick(0, 60),
    }
    rival = (
        own | {"name": "b"}
        if pick(True, False)
        else {"name": "b", "vehicles": 2, "strategy": pick("v2g-ancillary", "uncontrolled")}
    )
    ancillary = PRICES | signal(tmp_path, rng.uniform(-1, 1, 48), 30) | {"reserve_calls_per_day": 20}
    market = {
        "ramp_limit_mw_per_minute": pick(None, None, 0.1),
        "random_delay_minutes": pick(0, 0, 40),
        "interval_minutes": pick(60, 120),
    }
    tables = {
        "feeder": {"network": "ieee33", "load_scale": pick(0.3, 1.0)},
        "stations": [{"bus": 25, "limit_kw": 4 * size}],
    }
    results = run(
        scenario(
            own,
            rival,
            seed=seed,
            ancillary=ancillary,
            market=market,
            renewables=[{"bus": 17, "capacity_kw": pick(0, 2500)}],
            **tables,
        )
    )

    stays = results.sessions.query("aggregator == 'a'")
    assert stays[["arrival_soc", "departure_soc"]].stack().between(0.1 - 1e-9, 0.95 + 1e-9).all()
    gained_kwh = (stays.departure_soc - stays.arrival_soc) * stays.capacity_kwh
    charged_kwh = stays.delivered_kwh + stays.discharged_kwh
    assert list(gained_kwh) == pytest.approx(list(efficiency * charged_kwh - stays.discharged_kwh / 0.9), abs=1e-6)
    left_kwh = stays.groupby("vehicle_id").departure_soc.shift(fill_value=0.9) * stays.capacity_kwh
    assert list(stays.arrival_soc * stays.capacity_kwh) == pytest.approx(
        list(left_kwh - stays.trip_kwh + stays.elsewhere_kwh)
    )
    assert results.sessions.delivered_kwh.sum() == pytest.approx(results.system.vehicles_mw.sum(), abs=1e-6)

    held = wide(results.services.query("aggregator == 'a'"), "held_mw", "service")
    span_mw = [(stays.max_kw * 2)[(stays.arrival <= time) & (stays.departure > time)].sum() for time in held.index]
    assert (held.sum(axis="columns") <= np.array(span_mw) + 1e-6).all()
    assert (results.services.held_mw <= results.services.sold_mw + 1e-9).all()
    assert paid(results).filter(regex="regulation|reserve").sum() == pytest.approx(-results.metrics["ancillary_income"])
    is_fair = ~results.buses.time.isin(results.system.time[results.system.own_violation])
    assert results.buses.voltage_pu[is_fair].between(0.9 - 1e-9, 1.05 + 1e-8).all()
    assert (results.stations.query("bus == 25").delivered_kw.abs() <= 4 * size + 1e-9).all()
    assert results.summary["audit"]["agrees"]


def test_a_comparison_of_fleets_with_batteries_has_no_yardstick():
    runs = compare(scenario({"vehicles": 3, "battery": {}}), ["uncontrolled", "v2g-ancillary"], seeds=1, workers=0).runs
    assert (list(runs.status), runs.gap.isna().all()) == (["ok"] * 2, True)


@pytest.mark.parametrize(
    ("own", "tables", "words"),
    [
        ({"battery": {"target_soc": 0.05}}, {}, "above min_soc"),
        ({"travel": {"work_charging_share": 1}}, {}, "need batteries"),
        ({}, {"renewables": [{"bus": 3, "capacity_kw": 1}]}, 'is "none"'),
        ({}, {"renewables": [{"bus": 99, "capacity_kw": 1}], "feeder": {"network": "ieee33"}}, "no bus 99"),
    ],
)
def test_settings_that_cannot_work_are_refused(own, tables, words):
    with pytest.raises(InputError, match=words):
        run(scenario(own, **tables))
