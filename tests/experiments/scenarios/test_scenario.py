import tomllib

import pytest
from cases import write

from fleetbid.core import InputError
from fleetbid.experiments import Scenario, build_model
from fleetbid.experiments.scenarios.overrides import parse_assignment
from fleetbid.experiments.scenarios.text import to_toml


def changed(*assignments, name="tiny"):
    return Scenario.from_file(name, overrides=dict(map(parse_assignment, assignments)))


def test_an_empty_file_is_the_default_scenario(tmp_path):
    default = Scenario.from_file(write(tmp_path / "empty.toml", ""))
    assert default == Scenario.from_file("default") == Scenario.from_dict({}) == Scenario()
    assert [(own.strategy, own.vehicles) for own in default.aggregators] == [
        ("price-ranking", 200),
        ("price-responsive", 200),
        ("uncontrolled", 200),
    ]


def test_set_takes_toml_values_with_optional_quotes():
    scenario = changed(
        "feeder.enforce=false",
        "time.start=2018-01-02 03:00",
        'time.timezone = "Europe/Oslo"',
        "market.location=N.Y.C.",
        "aggregators.north.vehicles=50",
        "aggregators.north.options.ties=even",
        "aggregators.west.travel.chargers_kw=[1.4, 6]",
        "stations.18.limit_kw=150",
        name="default",
    )
    north, _, west = scenario.aggregators
    assert (scenario.feeder.enforce, scenario.time.start, scenario.time.timezone) == (
        False,
        "2018-01-02 03:00",
        "Europe/Oslo",
    )
    assert (north.vehicles, north.options, west.travel.chargers_kw) == (50, {"ties": "even"}, (1.4, 6))
    assert (scenario.market.location, scenario.stations[0].bus, scenario.stations[0].limit_kw) == ("N.Y.C.", 18, 150)
    assert Scenario.from_file("default").aggregators[0].options == {}


def test_a_new_strategy_keeps_only_the_options_that_it_takes():
    tables = {"aggregators": [{"name": "a.b", "options": {"ties": "even", "strict": True}}]}
    assert Scenario.from_dict(tables, overrides={"aggregators.a.b.strategy": "delayed"}).aggregators[0].options == {
        "strict": True
    }
    assert tables["aggregators"][0] == {"name": "a.b", "options": {"ties": "even", "strict": True}}


def test_setting_a_log_replaces_the_drawn_fleet(tmp_path):
    log = write(tmp_path / "log.csv", "")
    north = changed(f"aggregators.north.sessions={log}").aggregators[0]
    assert (north.sessions, north.vehicles) == (str(log), None)


def test_paths_start_at_data_and_then_at_the_scenarios_folder(tmp_path):
    for name in ("study/log.csv", "study/mine.py", "data/log.csv"):
        write(tmp_path / name, "")
    file = write(tmp_path / "study/s.toml", '[[aggregators]]\nsessions = "log.csv"\nstrategy = "mine.py:Mine"')
    assert Scenario.from_file(file).aggregators[0].sessions == str(tmp_path / "study/log.csv")
    [own] = Scenario.from_file(file, data=tmp_path / "data").aggregators
    assert (own.sessions, own.strategy) == (str(tmp_path / "data/log.csv"), f"{tmp_path}/study/mine.py:Mine")


@pytest.mark.parametrize("comments", [False, True])
def test_a_scenario_survives_being_written(tmp_path, comments):
    aggregators = [
        {"name": 'a "b" \\ #ø', "options": {"odd key": {"x": [1, "two\nlines"]}}, "buses": [3]},
        {"sessions": write(tmp_path / "log.csv", ""), "sessions_start": "2020-01-13T12:00"},
    ]
    scenario = Scenario.from_dict({"aggregators": aggregators, "stations": [{"bus": 3, "limit_kw": 1e-7}]})
    assert Scenario.from_dict(tomllib.loads(to_toml(scenario, comments=comments))) == scenario


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("sead=1", 'no key "sead". Did you mean "seed"'),
        ("feeder.enforse=false", 'feeder: no key "enforse". Did you mean "enforce"'),
        ("aggregators.north.travel.efficency=1", 'aggregators.north.travel: no key "efficency"'),
        ("aggregators.nort.vehicles=1", 'no aggregator "nort". Did you mean "north"'),
        (
            "aggregators.north.strategy=price-rankng",
            'north.strategy: no strategy "price-rankng". Did you mean "price-ranking"',
        ),
        ("aggregators.north.strategy=mine.py", 'as in "mine.py:MyClass"'),
        ("aggregators.north.strategy=absent.py:Mine", 'no file or folder "absent.py"'),
        ("aggregators.north.options.tie=even", 'north.options: no option "tie". Did you mean "ties"'),
        ("aggregators.north.options.ties=late", "north.options: ties: should be 'earliest' or 'even'"),
        ('aggregators.north.options.window=["22", "07:00"]', '"22" is no time of day'),
        (
            "aggregators.north.buses=[0]",
            "north: buses: no bus 0. The nearest is 1; the feeder's buses run from 1 to 33",
        ),
        ("aggregators.north.vehicles=-1", "north.vehicles: should be greater than or equal to 0"),
        ("aggregators.north.vehicles=true", "true is no value"),
        ("aggregators.north.name=south", '2 have the name "south"'),
        ("aggregators.north.sessions_start=2020-01-01", "needs sessions"),
        ("aggregators.north.travel.charger_shares=[1]", "needs 3 numbers"),
        ("aggregators=[]", "at least one"),
        ("aggregators={name='a'}", r"write \[\[aggregators\]\]"),
        ("stations.34.limit_kw=1", "stations: no bus 34"),
        ("time.step_minutes=7", "7 minutes does not divide the market interval"),
        ("time.start=2017-07-18 12:15", "not the start of a 60-minute market interval"),
        ("time.start=noon", "is no date and time"),
        ("time.timezone=America/NewYork", 'Did you mean "America/New_York"'),
        ("time=3", "time: should be a table"),
        ("time.days.more=3", "is a value"),
        ("system.load=sumer", 'Did you mean "summer"'),
        ("market.pricing=replay", "needs day_ahead_prices"),
        ("market.pricing=regresion", 'Did you mean "regression"'),
        ("market.coefficients=[1, 2]", "six numbers"),
        ("market.coefficients=[1, 2, -1, 0, 0, 0]", "must not fall"),
        ("feeder.load_scale=nan", "finite"),
        ("feeder.v_min_pu=1.1", "must be below v_max_pu"),
        ("feeder.count=0", "feeder.count: should be greater than or equal to 1"),
        ("feeder.enforce", "is not KEY=VALUE"),
    ],
)
def test_bad_settings_are_refused_by_name_before_the_run(assignment, message):
    with pytest.raises(InputError, match=message):
        build_model(changed(assignment))


def test_a_bad_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"s\.toml: is not valid TOML.*line 2"):
        Scenario.from_file(write(tmp_path / "s.toml", "seed = 1\nseed =\n"))
    with pytest.raises(InputError, match='Did you mean "tiny"'):
        Scenario.from_file("tiyn")
    with pytest.raises(InputError, match="No such file"):
        Scenario.from_file(tmp_path / "absent.toml")
