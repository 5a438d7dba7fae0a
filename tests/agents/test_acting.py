"""Vehicles and stations that act. Steps are half-hours, one kW is one MW, and energy costs 30."""

import runpy

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, fleetbid, log_file, nonzero, price_taker, scenario, write

from fleetbid.agents import Aggregator, Station, Vehicle
from fleetbid.agents.strategies.registry import BUILT_IN
from fleetbid.core import InputError
from fleetbid.experiments import Scenario, build_model, run
from fleetbid.experiments.rl import gym_env

NIGHT = (2, 8, 20, 10)  # 14:00 to 20:00
PACK = {"capacity_kwh": 50, "discharge_kw": 0, "wear_cost_per_mwh": 0}
WITH_AND_WITHOUT_BATTERIES = pytest.mark.parametrize("own", [{}, {"battery": PACK}], ids=["plain", "battery"])


def case(tmp_path, *sessions, own=None, **tables):
    log = log_file(tmp_path / "log.csv", *sessions or [NIGHT], bus=18)
    fleet = {"name": "a", "strategy": "uncontrolled", "sessions": log, "foresight": "perfect"} | (own or {})
    return scenario(fleet, step_minutes=30, **{"market": price_taker(tmp_path, [30] * 72)} | tables)


def at(time, action, base=Vehicle):
    class Acting(base):
        def step(self):
            if f"{self.model.local_time:%H:%M}" == time:
                action(self)

    return Acting


def setting(name, value):
    return lambda agent: setattr(agent, name, value)


def balanced(chosen, **classes):
    """Sessions, stations and the meter agree, and all energy is paid for at 30."""
    results = run(chosen, **classes)
    kwh = results.sessions.delivered_kwh.sum()
    assert (results.stations.delivered_kw.sum() / 2, results.system.vehicles_mw.sum() / 2) == pytest.approx((kwh, kwh))
    assert results.ledger.amount.sum() == pytest.approx(30 * kwh)
    return results


def energies(results):
    return results.sessions[["delivered_kwh", "shortfall_kwh"]].round(9).to_numpy().tolist()


@WITH_AND_WITHOUT_BATTERIES
@pytest.mark.parametrize(("time", "delivered_kwh"), [("14:00", 0), ("14:30", 5), ("17:00", 20)])
def test_a_driver_who_leaves_early_is_short_by_what_they_lack(tmp_path, own, time, delivered_kwh):
    results = balanced(case(tmp_path, own=own), vehicle_class=at(time, Vehicle.unplug))
    assert energies(results) == [[delivered_kwh, 20 - delivered_kwh]]
    assert f"{results.sessions.departure[0]:%H:%M}" == time
    assert results.metrics["infeasible_kwh"] == pytest.approx(0)


@WITH_AND_WITHOUT_BATTERIES
@pytest.mark.parametrize(("max_kw", "delivered_kwh", "highest_kw"), [(2, 5 + 2 * 5.5, 10), (0, 5, 10), (30, 20, 30)])
def test_setting_max_kw_changes_the_charger(tmp_path, own, max_kw, delivered_kwh, highest_kw):
    results = balanced(case(tmp_path, own=own), vehicle_class=at("14:30", setting("max_kw", max_kw)))
    assert results.system.vehicles_mw[5] == pytest.approx(max_kw)
    assert energies(results) == [[delivered_kwh, 0]]
    assert (results.metrics["infeasible_kwh"], results.sessions.max_kw[0]) == pytest.approx(
        (20 - delivered_kwh, highest_kw)
    )


class Halved(Vehicle):
    @property
    def max_kw(self):
        return super().max_kw / 2


class Fixed(Vehicle):
    max_kw = 5


class SetOnce(Vehicle):
    def __init__(self, *given):
        super().__init__(*given)
        self.max_kw = 5


@pytest.mark.parametrize("kind", [Halved, Fixed, SetOnce])
def test_a_subclasss_own_max_kw_holds(tmp_path, kind):
    assert nonzero(balanced(case(tmp_path), vehicle_class=kind).system.vehicles_mw) == dict.fromkeys(range(4, 12), 5)


@WITH_AND_WITHOUT_BATTERIES
@pytest.mark.parametrize(("remaining_kwh", "delivered_kwh"), [(0, 5), (19, 24)])
def test_setting_remaining_kwh_changes_the_need(tmp_path, own, remaining_kwh, delivered_kwh):
    results = balanced(case(tmp_path, own=own), vehicle_class=at("14:30", setting("remaining_kwh", remaining_kwh)))
    assert energies(results) == [[delivered_kwh, 0]]
    assert results.sessions.requested_kwh[0] == pytest.approx(delivered_kwh)


def test_a_need_past_the_batterys_ceiling_is_infeasible(tmp_path):
    """From 90% to 100% of 50 kWh takes 5 / 0.9 at the meter."""
    results = balanced(case(tmp_path, own={"battery": PACK}), vehicle_class=at("17:00", setting("remaining_kwh", 8)))
    assert results.sessions.delivered_kwh[0] == pytest.approx(20 + 5 / 0.9)
    assert (results.metrics["infeasible_kwh"], results.metrics["shortfall_kwh"]) == pytest.approx((8 - 5 / 0.9, 0))


class Always(Vehicle):
    override = True


@pytest.mark.parametrize("kind", [at("14:00", setting("override", True)), Always])
def test_an_override_is_load_that_the_aggregator_did_not_ask_for(tmp_path, kind):
    timer = {"strategy": "delayed", "options": {"window": ["22:00", "07:00"], "strict": True}}
    assert energies(balanced(case(tmp_path, own=timer))) == [[0, 20]]
    results = balanced(case(tmp_path, own=timer, stations=[{"bus": 18, "limit_kw": 8}]), vehicle_class=kind)
    load = results.aggregators
    assert nonzero(load.metered_mw) == dict.fromkeys(range(4, 9), 8)
    assert (load.requested_mw.max(), load.day_ahead_mw.max(), load.allowed_mw.max()) == (0, 0, 10)
    limited = case(tmp_path, own=timer).changed({"market.ramp_limit_mw_per_minute": 0.1})
    assert list(balanced(limited, vehicle_class=kind).system.vehicles_mw[4:7]) == pytest.approx([3, 6, 9])


@WITH_AND_WITHOUT_BATTERIES
def test_a_driver_who_leaves_in_the_first_step_after_a_warm_up_is_short(tmp_path, own):
    """Two hours of the warm-up gave 8 of the 20 kWh."""

    class Leaving(Vehicle):
        def step(self):
            if f"{self.model.local_time:%d %H:%M}" == "18 12:00":
                self.unplug()

    chosen = case(tmp_path, (-2, 6, 20, 4), own=own, market={}, time={"warm_up_days": 1})
    assert energies(run(chosen, vehicle_class=Leaving)) == [[0, 12]]


def test_a_removed_vehicle_leaves_and_never_comes_back(tmp_path):
    chosen = case(tmp_path, days=2)
    rows = "x,2017-07-18 14:00,2017-07-18 20:00,20,10\nx,2017-07-19 14:00,2017-07-19 20:00,20,10\n"
    write(tmp_path / "log.csv", f"vehicle_id,arrival,departure,energy_kwh,max_kw\n{rows}")
    results = balanced(chosen, vehicle_class=at("14:30", Vehicle.remove))
    assert energies(results) == [[5, 15]]
    assert (list(results.days.vehicles), results.aggregators.day_ahead_mw[48:].max()) == ([1, 0], 0)


def test_agents_can_be_told_what_to_do_between_steps(tmp_path):
    model = build_model(case(tmp_path, NIGHT, NIGHT, NIGHT))
    one, two, three = model.agents_by_type[Vehicle]
    for _ in range(5):
        model.step()
    one.unplug()
    two.remove()
    three.max_kw = 4
    model.step()
    assert (model.aggregators[0].power_kw, one.plugged_in, three.hours_left) == (4, False, 5)
    assert model.aggregators[0].vehicles == list(model.agents_by_type[Vehicle]) == [one, three]


def test_each_subclass_steps_once_after_arrivals_and_before_strategies(tmp_path):
    seen = []

    def watching(base):
        return type(
            "Watching",
            (base,),
            {"step": lambda self: seen.append((base, self.model.aggregators[0].vehicles[0].remaining_kwh))},
        )

    classes = {f"{base.__name__.lower()}_class": watching(base) for base in (Vehicle, Station, Aggregator)}
    build_model(case(tmp_path), **classes).run_model()
    assert len(seen) == 3 * 48
    assert seen[12:18] == [(base, kwh) for kwh in (20, 15) for base in (Vehicle, Station, Aggregator)]


class Tight(Station):
    limit_kw = 3


@pytest.mark.parametrize("kind", [at("14:00", setting("limit_kw", 3), Station), Tight])
def test_a_station_sets_its_limit(tmp_path, kind):
    assert energies(balanced(case(tmp_path), station_class=kind)) == [[18, 2]]


class FirstCome(Station):
    def share(self, vehicles, asked_kw, available_kw):
        return np.clip(available_kw - (asked_kw.cumsum() - asked_kw), 0, asked_kw)


class OnOff(Station):
    def share(self, vehicles, asked_kw, available_kw):
        return asked_kw * (asked_kw.cumsum() <= available_kw)


@pytest.mark.parametrize(
    ("kind", "delivered_kwh"), [(Station, [5 + 6, 6]), (FirstCome, [5 + 10, 2]), (OnOff, [5 + 10, 0])]
)
def test_a_station_shares_a_shortage_its_own_way(tmp_path, kind, delivered_kwh):
    """Both want 10 kW of the 12 that there are from 14:30 to 15:30."""
    chosen = case(tmp_path, (2, 3.5, 99, 10), (2.5, 3.5, 99, 10), stations=[{"bus": 18, "limit_kw": 12}])
    results = balanced(chosen, station_class=kind)
    assert list(results.sessions.delivered_kwh) == pytest.approx(delivered_kwh)
    assert results.metrics["cut_kwh"] == pytest.approx(25 - sum(delivered_kwh))


def test_the_usual_way_of_sharing_can_be_called_by_a_subclass():
    class Usual(Station):
        def share(self, *given):
            return super().share(*given)

    fleets = [{"name": name, "strategy": "price-ranking", "vehicles": 150, "buses": [17, 18]} for name in "ab"]
    chosen = scenario(*fleets, step_minutes=30, feeder={"network": "ieee33"})
    plain, own = run(chosen), run(chosen, station_class=Usual)
    assert plain.metrics["cut_kwh"] > 100
    pd.testing.assert_frame_equal(own.sessions, plain.sessions, atol=1e-6)


def sharing(answer):
    return type("Acting", (Station,), {"share": lambda self, vehicles, kw, available_kw: answer(vehicles, kw)})


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (at("14:00", lambda car: 1 / 0), r"agents.vehicle: at 2017-07-18 14:00, Acting.step raised Zero.*line \d+"),
        (at("12:00", lambda car: car.plug_in(0)), "at no other time"),
        (at("12:00", setting("remaining_kwh", 5)), "only while a vehicle is plugged in"),
        (at("14:00", setting("max_kw", -1)), "0 or more, not -1"),
        (at("14:00", setting("remaining_kwh", np.nan)), "not nan"),
        (at("14:00", setting("bid_price", np.inf)), "finite number, or None, not inf"),
        (at("14:00", setting("bus", 3)), "AttributeError"),
        (at("14:00", setting("aggregator", None)), "AttributeError"),
        (at("14:00", lambda car: Vehicle(car.model, car.aggregator, 0)), "cannot be added"),
        (at("14:00", lambda car: car.aggregator.remove()), "Only vehicles can"),
        (type("Own", (Vehicle,), {"remaining_kwh": 3}), "overrides remaining_kwh.*Set it in step"),
        (type("Own", (Vehicle,), {"max_kw": "fast"}), "Own.max_kw raised.*not 'fast'"),
        (type("Own", (Vehicle,), {"hours_left": 1}), "overrides hours_left"),
        (type("Own", (Vehicle,), {"__init__": lambda self, model: None}), r"agents.vehicle: Own\(\).*must take \*args"),
        (type("Own", (Vehicle,), {"__init__": lambda *given: None}), "did not join the model"),
        (type("Own", (Station,), {"__init__": lambda *given: 1 / 0}), r"agents.station: Own\(\) raised Zero.*line \d+"),
        (at("14:00", lambda car: setattr(car.model, "running", False)), "14:00, an agent set model.running"),
        (at("14:00", setting("limit_kw", None), Station), "math.inf for no limit, not None"),
        (type("Own", (Station,), {"share": lambda self, *given: setattr(self, "limit_kw", 0)}), "station cannot act"),
        (at("14:00", Station.remove, Station), "Only vehicles can"),
        (type("Own", (Station,), {"bus": 3}), "overrides bus"),
        (sharing(lambda vehicles, kw: kw), "gave out 10 kW at bus 18, where 8 are available"),
        (sharing(lambda vehicles, kw: -kw), "less than 0"),
        (sharing(lambda vehicles, kw: vehicles[0].unplug()), "cannot act while power is being shared"),
    ],
)
def test_what_is_not_supported_is_an_error(tmp_path, kind, message):
    chosen = case(tmp_path, stations=[{"bus": 18, "limit_kw": 8}])
    with pytest.raises(InputError, match=message):
        run(chosen, **{"vehicle_class" if issubclass(kind, Vehicle) else "station_class": kind})


def test_a_vehicle_that_refuses_to_leave_is_warned_of(tmp_path):
    results = balanced(case(tmp_path), vehicle_class=type("Stays", (Vehicle,), {"unplug": lambda self: None}))
    assert "Stays.unplug does not call super().unplug()" in results.summary["warnings"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("strategy", BUILT_IN)
def test_every_strategy_serves_drivers_who_change_their_minds(tmp_path, strategy):
    class Fickle(Vehicle):
        def step(self):
            if f"{self.model.local_time:%H:%M}" == "14:30":
                name, value = {"car000": ("max_kw", 0), "car001": ("remaining_kwh", 30)}[self.vehicle_id]
                setattr(self, name, value)

    results = balanced(
        case(tmp_path, (2.5, 8, 20, 10), (2.5, 8, 20, 10), own={"strategy": strategy}), vehicle_class=Fickle
    )
    assert list(results.sessions.delivered_kwh) == pytest.approx([0, 30], abs=1e-6)


@pytest.mark.parametrize("strategy", BUILT_IN)
def test_every_strategy_serves_drivers_who_change_their_minds_after_it_has_planned(tmp_path, strategy):
    """The 5.5 hours that are left are enough for 15 kWh at 3 kW, or for 30 at 10."""
    chosen = case(tmp_path, (2, 8, 15, 10), own={"strategy": strategy})
    for name, value in (("max_kw", 3), ("remaining_kwh", 30)):
        sessions = balanced(chosen, vehicle_class=at("14:30", setting(name, value))).sessions
        assert sessions.delivered_kwh[0] == pytest.approx(sessions.requested_kwh[0])
        assert sessions.delivered_kwh[0] > (14.99 if name == "max_kw" else 29.99)


DRIVERS = """
from fleetbid.agents import Station, Vehicle

class Leaves(Vehicle):
    def step(self):
        if self.remaining_kwh == 15:
            self.unplug()
"""


def test_a_scenario_names_its_agents_for_runs_and_learning(tmp_path):
    file = write(tmp_path / "drivers.py", DRIVERS)
    chosen = case(tmp_path).changed({"agents.vehicle": f"{file}:Leaves"})
    results = balanced(chosen)
    assert energies(results) == [[5, 15]]
    assert str(file) in results.summary["input_checksums"]
    results.save(tmp_path / "out")
    assert fleetbid("run", tmp_path / "out/scenario.toml", "--out", tmp_path / "again").exit_code == 0
    assert pd.read_parquet(tmp_path / "again/sessions.parquet").shortfall_kwh[0] == 15
    env = gym_env(chosen)
    env.reset(seed=1)
    assert nonzero([env.step(np.ones(4))[4]["shortfall_kwh"] for _ in range(48)]) == {4: 15}
    with pytest.raises(InputError, match=r"agents\.station: Leaves must extend Station"):
        run(chosen.changed({"agents.station": f"{file}:Leaves"}))
    with pytest.raises(InputError, match="needs a file and a class"):
        Scenario.from_dict({"agents": {"vehicle": "Leaves"}})


@pytest.mark.slow
def test_the_example_drivers_override_and_cost_more(capsys):
    runpy.run_path(str(ROOT / "examples/anxious_drivers.py"), run_name="__main__")
    plain, anxious = (line.replace(",", "").split() for line in capsys.readouterr().out.splitlines())
    assert float(plain[4]) == 0 < float(anxious[4])
    assert float(anxious[1]) > float(plain[1])
