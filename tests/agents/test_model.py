import dataclasses
import gc
import weakref

import mesa
import numpy as np
import pytest
from cases import START, log_file, price_taker, scenario, strategy_file, write

from fleetbid.agents import Aggregator, Station, Vehicle
from fleetbid.core import InputError
from fleetbid.experiments import Scenario, build_model, run, runner
from fleetbid.experiments.build import model_of

RECORDER = """
seen = []
def dispatch(self, now):
    self.seen.append(now)
    return now.max_kw
"""


def test_mesa_users_can_select_subclass_and_collect():
    class Counting(Vehicle):
        stays = 0

        def plug_in(self, session):
            super().plug_in(session)
            self.stays += 1

    tiny = Scenario.from_file("tiny")
    model, results = build_model(tiny, vehicle_class=Counting), run(tiny)
    reporters = {Counting: {"kw": "power_kw"}, Station: {"kw": "delivered_kw"}, Aggregator: {"kw": "power_kw"}}
    collector = mesa.DataCollector(agenttype_reporters=reporters)
    while model.running:
        model.step()
        collector.collect(model)
    assert isinstance(model, mesa.Model)
    for kind in reporters:
        total_kw = collector.get_agenttype_vars_dataframe(kind).kw.groupby(level="Step").sum()
        assert list(total_kw * 1.5) == pytest.approx(list(results.system.vehicles_mw))
    vehicles = model.agents.select(agent_type=Vehicle)
    assert len(vehicles) == 30
    assert (
        sum(vehicles.get("stays"))
        == (results.sessions.departure > results.sessions.arrival).sum()
        - (results.sessions.arrival > results.system.time.iloc[-1]).sum()
    )
    assert sum(model.aggregators.get("cost")) == pytest.approx(results.ledger.amount.sum())
    with pytest.raises(RuntimeError, match="has ended"):
        model.step()


def test_agents_show_their_rows_and_a_station_limit_can_change(tmp_path):
    log = log_file(tmp_path / "log.csv", (1, 3, 25, 10), bus=7)
    model = build_model(scenario({"strategy": "uncontrolled", "sessions": log}))
    [car], [station] = model.agents_by_type[Vehicle], model.agents_by_type[Station]
    states = []
    for limit_kw in (np.inf, np.inf, 4, 4):
        station.limit_kw = limit_kw
        model.step()
        states.append((car.plugged_in, car.bus, car.max_kw, car.power_kw, car.remaining_kwh, station.requested_kw))
    away = (False, None, 0, 0, 0, 0)
    assert states == [away, (True, 7, 10, 10, 15, 10), (True, 7, 10, 4, 11, 10), away]
    assert (car.vehicle_id, station.bus) == ("car000", 7)


def test_a_finished_run_frees_its_model(monkeypatch):
    models = []

    def watched(*given):
        model = model_of(*given)
        models.append(weakref.ref(model))
        return model

    monkeypatch.setattr(runner, "model_of", watched)
    run(scenario({"vehicles": 3}))
    gc.collect()
    assert models[0]() is None


@pytest.fixture
def views(tmp_path):
    """What a strategy sees of one stay across the gate, beside a rival three times its size."""
    own = {
        "name": "a",
        "strategy": strategy_file(tmp_path / "mine.py", RECORDER),
        "sessions": log_file(tmp_path / "log.csv", (22, 27, 45, 10), bus=7),
        "foresight": "perfect",
    }
    market = price_taker(tmp_path, np.arange(48.0))
    stations = [{"bus": 7, "limit_kw": 8}]
    model = build_model(scenario(own, {"name": "b", "vehicles": 3}, days=2, market=market, stations=stations))
    model.run_model()
    return model.aggregators[0].strategy.seen, model.market


def test_the_views_hold_what_the_interface_says(views):
    seen, market = views
    assert (seen[0].time, seen[0].last_price, seen[0].last_ramp_cost, len(seen[0].max_kw)) == (START, 0, 0, 0)
    day = seen[0].day
    assert [list(x) for x in (day.arrival, day.departure, day.energy_kwh, day.max_kw, day.bus)] == [
        [22],
        [27],
        [45],
        [10],
        [7],
    ]
    assert (day.step_hours, day.mw_per_kw, day.market_share) == (1, 1, 0.25)
    assert list(day.price_forecast) == list(range(24))
    assert len(day.time) == len(day.load_forecast_mw) == 24

    now = seen[25]
    assert [list(x) for x in (now.vehicle_id, now.bus, now.remaining_kwh, now.steps_left, now.steps_plugged)] == [
        ["car000"],
        [7],
        [21],
        [2],
        [3],
    ]
    assert (now.step, now.last_price, now.last_cut_kw, now.day_ahead_price, now.day_ahead_kw) == (1, 24, 2, 25, 0)
    assert now.last_ramp_cost == market.ramp_cost[24] > 0
    assert list(now.cleared_price) == list(range(24, 48))
    assert [list(x) for x in (now.day.arrival, now.day.departure, now.day.energy_kwh)] == [[0], [3], [29]]


def test_the_views_are_read_only_and_share_no_memory_with_the_model(views):
    now = views[0][25]
    for view in (now, now.day):
        for field in dataclasses.fields(view):
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(view, field.name, 0)
            if isinstance(array := getattr(view, field.name), np.ndarray):
                assert not array.flags.writeable
                assert array.base is None


def test_a_users_strategy_takes_options_and_may_import_the_module_beside_it(tmp_path):
    write(tmp_path / "beside_the_strategy.py", "HALF = 0.5")
    write(
        tmp_path / "mine.py",
        """
        from dataclasses import dataclass
        from beside_the_strategy import HALF

        @dataclass
        class Slow:
            share: float
            def dispatch(self, now):
                return list(now.max_kw * self.share * HALF)
        """,
    )
    own = {
        "strategy": f"{tmp_path}/mine.py:Slow",
        "options": {"share": 0.2},
        "sessions": log_file(tmp_path / "log.csv", (0, 5, 99, 10)),
    }
    results = run(scenario(own))
    assert results.metrics["energy_mwh"] == pytest.approx(5)
    assert results.aggregators.day_ahead_mw.max() == 0


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "def dispatch(self, now):\n    return 1 / 0",
            r"12:00, Mine.dispatch raised ZeroDivisionError.*mine.py, line 7",
        ),
        ("def dispatch(self, now):\n    raise SystemExit(0)", "raised SystemExit"),
        ("def dispatch(self, now):\n    now.max_kw[:] = 1", "read-only"),
        (
            "def dispatch(self, now):\n    return now.max_kw * np.nan",
            'at 2017-07-18 14:00, Mine.dispatch returned NaN.*"car000"',
        ),
        ("def dispatch(self, now):\n    return np.ones(3)", "wrong length: 3 values.*each of the 0 plugged-in"),
        ("def dispatch(self, now):\n    return 7.2", "wrong length: a single number"),
        ("def dispatch(self, now):\n    pass", "returned NoneType"),
        ("def dispatch(self, now):\n    return ['7']", "not numbers"),
        (
            f"def bid(self, day):\n    return FixedBid(np.ones(5)){RECORDER}",
            "Mine.bid returned a bid whose kw has the wrong length",
        ),
        (f"def bid(self, day):\n    return day.prices{RECORDER}", "Mine.bid raised AttributeError"),
        (f"def __init__(self, needed):\n    pass{RECORDER}", "missing 1 required positional argument: 'needed'"),
        ("def dispach(self, now):\n    pass", "Mine needs a method dispatch"),
        ("def dispatch(self, now)", r"SyntaxError.*line 6"),
    ],
)
def test_a_faulty_strategy_is_named_with_its_fault(tmp_path, body, message):
    own = {
        "name": "a",
        "strategy": strategy_file(tmp_path / "mine.py", body),
        "sessions": log_file(tmp_path / "log.csv", (2, 5, 9, 10)),
    }
    with pytest.raises(InputError, match=f"^aggregators.a.*{message}"):
        run(scenario(own))


def test_strategies_in_two_folders_each_get_the_module_beside_them(tmp_path):
    log, rivals = log_file(tmp_path / "log.csv", (0, 1, 99, 10)), []
    for name, kw in (("a", 1), ("b", 2)):
        write(tmp_path / name / "params.py", f"KW = {kw}")
        body = "import params\ndef dispatch(self, now):\n    return 0 * now.max_kw + self.params.KW"
        rivals.append({"name": name, "strategy": strategy_file(tmp_path / name / "mine.py", body), "sessions": log})
    assert list(run(scenario(*rivals)).sessions.delivered_kwh) == [1, 2]
