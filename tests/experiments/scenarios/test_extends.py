"""A scenario that starts from another."""

import pickle

import pytest
from cases import fleetbid, log_file, strategy_file, write

from fleetbid.core import InputError
from fleetbid.experiments import Scenario, load, sweep

BASE = """
    currency = "EUR"
    [time]
    days = 3
    step_minutes = 30
    [market]
    ac_hours = [1, 2]
    [[rules]]
    rule = "ramp-charge"
    [[stations]]
    bus = 18
    limit_kw = 50
    [[stations]]
    bus = 25
    limit_kw = 60
    [[aggregators]]
    name = "a"
    vehicles = 7
    options = { ties = "even", strict = true }
    travel = { home_hour_mean = 19, efficiency = 0.8 }
    [[aggregators]]
    name = "b"
    vehicles = 9
"""


def extended(tmp_path, text):
    write(tmp_path / "base.toml", BASE)
    return Scenario.from_file(write(tmp_path / "mine.toml", f'extends = "base.toml"\n{text}'))


@pytest.mark.parametrize("name", ["default", "tiny", "huang-2016"])
def test_one_line_gives_the_built_in_scenario(name):
    assert Scenario.from_dict({"extends": name}) == Scenario.from_file(name)


def test_tables_merge_key_by_key_and_other_lists_are_replaced(tmp_path):
    rule = '[[rules]]\nrule = "random-delay"'
    mine = extended(tmp_path, f"time.days = 1\nmarket.ac_hours = [5]\n{rule}")
    assert (mine.time.days, mine.time.step_minutes, mine.currency) == (1, 30, "EUR")
    assert mine.market.ac_hours == (5,)
    assert [own.rule for own in mine.rules] == ["random-delay"]


def test_aggregators_merge_by_name_and_stations_by_bus(tmp_path):
    mine = extended(
        tmp_path,
        'aggregators = [{ name = "c" }, { name = "a", travel.efficiency = 0.7 }]\n'
        "stations = [{ bus = 25, limit_kw = 1 }, { bus = 3, limit_kw = 2 }]",
    )
    assert [(own.name, own.vehicles) for own in mine.aggregators] == [("a", 7), ("b", 9), ("c", 200)]
    assert (mine.aggregators[0].travel.home_hour_mean, mine.aggregators[0].travel.efficiency) == (19, 0.7)
    assert [(own.bus, own.limit_kw) for own in mine.stations] == [(18, 50), (25, 1), (3, 2)]


def test_the_default_aggregators_are_there_to_be_changed():
    mine = Scenario.from_dict({"extends": "default", "aggregators": [{"name": "west", "vehicles": 5}]})
    assert [(own.strategy, own.vehicles) for own in mine.aggregators] == [
        ("price-ranking", 200),
        ("price-responsive", 200),
        ("uncontrolled", 5),
    ]


def test_a_log_or_another_strategy_removes_what_set_would(tmp_path):
    log_file(tmp_path / "log.csv", (1, 5, 10, 7))
    mine = extended(tmp_path, 'aggregators = [{ name = "a", sessions = "log.csv", strategy = "delayed" }]')
    changes = {"aggregators.a.sessions": str(tmp_path / "log.csv"), "aggregators.a.strategy": "delayed"}
    assert mine == Scenario.from_file(tmp_path / "base.toml", overrides=changes)
    assert (mine.aggregators[0].vehicles, mine.aggregators[0].options) == (None, {"strict": True})


def test_each_files_paths_start_at_its_own_folder(tmp_path):
    for folder in (tmp_path, tmp_path / "team"):
        strategy_file(folder / "mine.py", "def dispatch(self, now): return now.max_kw")
        log_file(folder / "log.csv", (1, 5, 10, 7))
    own = '[[aggregators]]\nname = "{}"\nsessions = "log.csv"\nstrategy = "mine.py:Mine"'
    write(tmp_path / "team/first.toml", own.format("theirs"))
    write(tmp_path / "team/second.toml", 'extends = "first.toml"')
    mine = Scenario.from_file(write(tmp_path / "mine.toml", f'extends = "team/second.toml"\n{own.format("ours")}'))
    for aggregator, folder in zip(mine.aggregators, (tmp_path / "team", tmp_path), strict=True):
        assert (aggregator.sessions, aggregator.strategy) == (str(folder / "log.csv"), f"{folder / 'mine.py'}:Mine")
    assert b"Inherited" not in pickle.dumps(mine)


def test_results_and_sweeps_do_not_need_the_base_later(tmp_path):
    write(tmp_path / "base.toml", 'extends = "tiny"\nfeeder.network = "none"')
    mine = write(tmp_path / "mine.toml", 'extends = "base.toml"\ntime.step_minutes = 60')
    runs = sweep({"scenario": str(mine), "vary": {"aggregators.west.vehicles": [0]}}, tmp_path / "sweep", workers=0)
    assert list(runs["west.energy_mwh"]) == [0]
    assert fleetbid("run", mine, "--out", tmp_path / "out", "--no-report").exit_code == 0
    (tmp_path / "base.toml").unlink()
    assert Scenario.from_file(tmp_path / "out/scenario.toml") == load(tmp_path / "out").scenario


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('extends = "mine.toml"', "extends itself"),
        ('extends = "tinny"', 'Did you mean "tiny"'),
        ('extends = ["tiny"]', "needs one built-in name or file"),
        ('extends = "tiny"\naggregators = [{ name = "west" }, { name = "west" }]', '2 have the name "west"'),
        ('extends = "tiny"\n[aggregators]\nvehicles = 3', r"write \[\[aggregators\]\]"),
        ('extends = "tiny"\ntime.dais = 3', 'Did you mean "days"'),
    ],
)
def test_slips_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        Scenario.from_file(write(tmp_path / "mine.toml", text))


def test_it_is_not_ignored_as_an_override():
    with pytest.raises(InputError, match="cannot be set afterwards"):
        Scenario.from_file("tiny").changed({"extends": "default"})
