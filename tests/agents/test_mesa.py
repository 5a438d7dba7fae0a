"""Mesa's own idioms, on the model."""

import copy
import pickle
import subprocess
import sys

import mesa
import numpy as np
import pytest
from cases import rule_file, scenario, strategy_file, write

from fleetbid.agents import Vehicle
from fleetbid.core import InputError
from fleetbid.experiments import Scenario, build_model, run

RIVALS = [
    {"name": "a", "strategy": "uncontrolled", "vehicles": 3, "retail_margin": 2},
    {"name": "b", "strategy": "price-ranking", "vehicles": 9, "contract_share": 0.5, "contract_prices": 20},
    {"name": "c", "strategy": "delayed", "vehicles": 20},
]


def costs(model):
    return {own.name: own.cost for own in model.aggregators}


def test_shuffling_agents_changes_nobodys_bill():
    chosen = scenario(*RIVALS, market={"ramp_charge": 1})
    model = build_model(chosen)
    while model.running:
        model.aggregators.shuffle(inplace=True)
        model.agents.shuffle(inplace=True)
        model.step()
    ledger = run(chosen).ledger.query("item != 'retail_revenue'")
    assert costs(model) == pytest.approx(ledger.groupby("aggregator").amount.sum().to_dict())
    model.remove_all_agents()


def test_the_models_collector_follows_the_results():
    chosen = scenario(*RIVALS, stations=[{"bus": 1, "limit_kw": 12}])
    model, results = build_model(chosen), run(chosen)
    model.run_model()
    collected = model.datacollector.get_model_vars_dataframe()
    for column in ("time", "vehicles_mw", "day_ahead_price", "real_time_price"):
        assert list(collected[column]) == list(results.system[column])
    totals = [name for name in collected if name in results.metrics]
    assert results.metrics["shortfall_kwh"] > 0
    assert len(totals) == 4 * 3 + 1
    assert list(collected[totals].iloc[-1]) == pytest.approx([results.metrics[name] for name in totals], nan_ok=True)


def test_batch_run_takes_scenario_keys_as_parameters():
    keys = {"scenario": "tiny", "feeder.network": "none", "aggregators.north.vehicles": [2, 5], "seed": [3]}
    rows = mesa.batch_run(build_model, keys, display_progress=False)
    for row, vehicles in zip(rows, (2, 5), strict=True):
        changes = {"feeder.network": "none", "aggregators.north.vehicles": vehicles, "seed": 3}
        metrics = run(Scenario.from_file("tiny", overrides=changes)).metrics
        assert (row["north.cost_per_mwh"], row["energy_mwh"]) == pytest.approx(
            (metrics["north.cost_per_mwh"], metrics["energy_mwh"])
        )
    with pytest.raises(InputError, match='Did you mean "copies"'):
        build_model("tiny", **{"feeder.copis": 3})
    with pytest.raises(InputError, match="a Scenario in a list"):
        mesa.batch_run(build_model, {"scenario": Scenario.from_file("tiny")}, display_progress=False)


@pytest.fixture
def busy(tmp_path):
    """Users' classes of each kind, and every part that keeps state."""
    mine = "def dispatch(self, now):\n    return now.station_room_kw.any() * now.day.rng.uniform(0, now.max_kw)"
    rule = "n = 0\ndef adjust(self, now, kw):\n    self.n += 1\n    return kw * (self.n % 5 > 0)"
    drivers = """
    from fleetbid.agents import Vehicle
    class Mine(Vehicle):
        def step(self):
            self.override = self.random.random() < 0.1
    """
    fleets = [
        *({"name": name, "strategy": strategy_file(tmp_path / "s.py", mine), "vehicles": 3} for name in "ab"),
        {"name": "c", "strategy": "valley-fill", "options": {"feeder_aware": True}, "vehicles": 4, "battery": {}},
        RIVALS[1] | {"name": "d", "flexibility": {"promised_mw": 5}},
    ]
    return scenario(
        *fleets,
        days=2,
        feeder={"network": "ieee33"},
        market={"pricing": "merit-order", "random_delay_minutes": 30, "ramp_limit_mw_per_minute": 1},
        drivers={"switching_share": 0.5},
        ancillary={"regulation_up_price": 5},
        rules=[{"rule": rule_file(tmp_path / "r.py", rule)}],
        agents={"vehicle": f"{write(tmp_path / 'v.py', drivers)}:Mine"},
    )


def stepped(model, steps):
    for _ in range(steps):
        model.step()
    return model


def test_a_model_pickled_mid_run_goes_on_to_the_same_result(busy):
    model = stepped(build_model(busy), 14)
    car = next(iter(model.agents.select(agent_type=Vehicle)))
    twin, twins_car = pickle.loads(pickle.dumps((model, car)))
    assert twins_car in twin.agents
    others = [twin, copy.deepcopy(model)]
    model.run_model()
    for other in others:
        other.run_model()
        assert costs(other) == costs(model)
        assert np.array_equal(other.feeder.record.min_voltage_pu, model.feeder.record.min_voltage_pu)
        assert other.datacollector.get_model_vars_dataframe().equals(model.datacollector.get_model_vars_dataframe())


@pytest.mark.slow
def test_it_does_so_in_another_process_without_the_users_files(busy, tmp_path):
    model = stepped(build_model(busy), 14)
    packed = pickle.dumps(model)
    for file in tmp_path.glob("*.py"):
        file.unlink()
    code = "import pickle, sys; m = pickle.load(sys.stdin.buffer); m.run_model(); print(m.aggregators.get('cost'))"
    printed = subprocess.run([sys.executable, "-c", code], input=packed, capture_output=True, check=True).stdout
    model.run_model()
    assert printed.decode().strip() == str(model.aggregators.get("cost"))
