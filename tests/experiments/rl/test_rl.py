import runpy
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, log_file, price_taker, run, scenario, write
from gymnasium.utils.env_checker import check_env

from fleetbid.agents import stand_in_now
from fleetbid.core import InputError
from fleetbid.experiments.rl import Policy, gym_env, parallel_env

with warnings.catch_warnings(action="ignore"):  # its test package imports environments that it has deprecated
    from pettingzoo.test import parallel_api_test, parallel_seed_test

RIVALS = ({"name": "z", "vehicles": 30}, {"name": "b", "vehicles": 50, "strategy": "price-responsive"})
ON_FEEDER = {"network": "ieee33", "copies": 10_000}
WAVY = """
    import numpy as np
    from fleetbid.experiments.rl import Policy

    class Wavy(Policy):
        def act(self, observation):
            return np.sin(7 * observation[:4] + observation[12:16] + observation[4])
"""


def play(env, act, seed):
    (observation, _), seen, rewards, has_ended = env.reset(seed=seed), [], [], False
    while not has_ended:
        seen.append(observation)
        observation, reward, _, has_ended, parts = env.step(act(observation))
        rewards.append(reward)
    return np.array(seen), np.array(rewards), parts


@pytest.mark.parametrize("battery", [None, {}])
def test_both_environments_pass_their_libraries_own_tests(battery):
    case = scenario(RIVALS[0] | {"battery": battery}, RIVALS[1], feeder=ON_FEEDER)
    check_env(gym_env(case))
    parallel_api_test(parallel_env(case), num_cycles=30)
    parallel_seed_test(lambda: parallel_env(case))


def test_a_reward_is_the_ledger_less_priced_shortfall_as_worked_by_hand(tmp_path):
    """It needs 30 kWh in three hours at 10 kW, and is given half. One kW is one MW."""
    own = {"name": "a", "sessions": log_file(tmp_path / "log.csv", (1, 4, 30, 10)), "retail_price": 25}
    env = gym_env(scenario(own, market=price_taker(tmp_path, [50, 10, 20, 40, *[50] * 20])), shortfall_price=100)
    rewards = play(env, lambda _: [0.5] * 4, seed=1)[1]
    assert rewards[:5] == pytest.approx([0, 5 * 15, 5 * 5, -5 * 15 - 100 * 15, 0])


@pytest.mark.parametrize("extra", [{}, {"battery": {}}])
def test_a_policy_earns_in_an_environment_what_it_does_as_a_strategy(tmp_path, extra):
    file = write(tmp_path / "wavy.py", WAVY)
    case = scenario(RIVALS[0] | extra, RIVALS[1], days=2, feeder=ON_FEEDER | {"count": 2})
    results = run(case.changed({"seed": 7, "aggregators.z.strategy": f"{file}:Wavy"}))
    _, rewards, parts = play(gym_env(case), runpy.run_path(str(file))["Wavy"]().act, seed=7)
    paid, shortfall_kwh = results.ledger.query("aggregator == 'z'").amount.sum(), results.metrics["z.shortfall_kwh"]
    assert shortfall_kwh > 0
    assert parts["carried_cost"] > 0
    assert parts["carried_shortfall_kwh"] == pytest.approx(results.metrics["z.carried_shortfall_kwh"])
    shortfall_kwh += parts["carried_shortfall_kwh"]
    assert rewards.sum() == pytest.approx(-paid - parts["carried_cost"] - 1000 * shortfall_kwh * 10)


def test_each_agents_action_moves_the_price_that_the_other_pays():
    def second_agents_reward(first_share):
        env, total = parallel_env(scenario(*RIVALS, feeder={"copies": 10_000})), 0.0
        env.reset(seed=1)
        while env.agents:
            total += env.step({"z": [first_share] * 4, "b": [1] * 4})[1]["b"]
        return total

    assert second_agents_reward(1) < 1.01 * second_agents_reward(0) < 0


def test_observations_have_one_size_and_hold_nothing_of_the_future_or_of_rivals(tmp_path):
    def seen(later, rival_kwh):
        own = {"name": "a", "sessions": log_file(tmp_path / "a.csv", (1, 9, 30, 10), *later)}
        rival = {"name": "b", "sessions": log_file(tmp_path / "b.csv", (0, 9, rival_kwh, 10))}
        case = scenario(own, rival, market=price_taker(tmp_path, list(range(20, 44))) | {"coefficients": [0] * 6})
        return play(gym_env(case), lambda _: [1] * 4, seed=1)[0]

    few, more = seen([], 5), seen([(6, 20, 50, 7)] * 40, 80)
    assert few.shape == more.shape == (24, 20)
    assert (few[:6] == more[:6]).all()
    assert (few[6] != more[6]).any()


def test_an_action_is_a_share_for_each_group_by_how_long_it_can_wait():
    class Fixed(Policy):
        def act(self, observation):
            self.seen = observation
            return [1, 0.5, 0.2, 0]

    policy = Fixed()
    now = stand_in_now(max_kw=10, remaining_kwh=20, steps_left=[2, 3, 4, 5, 8, 9])
    assert policy.dispatch(now).tolist() == [10, 5, 5, 2, 2, 0]
    assert policy.seen[12:16] == pytest.approx(np.array([1, 2, 2, 1]) / 6)


def test_resets_without_a_seed_give_new_days_and_repeat_from_one_environment_to_the_next():
    one, other = (
        [play(env, lambda _: [1] * 4, None)[1].sum() for _ in range(2)] for env in map(gym_env, [scenario(*RIVALS)] * 2)
    )
    assert one == other
    assert one[0] != one[1]


def test_mistakes_are_refused_with_their_cause():
    case = scenario(*RIVALS)
    with pytest.raises(InputError, match='no aggregator "zz"'):
        gym_env(case, "zz")
    env = gym_env(case, "b")
    with pytest.raises(RuntimeError, match="call reset first"):
        env.step([1] * 4)
    env.reset()
    for action in ([1, 1], [np.nan] * 4, "all"):
        with pytest.raises(InputError, match="an action is 4 numbers"):
            env.step(action)


@pytest.mark.slow
def test_the_example_learns_to_beat_uncontrolled_charging_on_seeds_that_it_has_not_seen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples/learn.py"), run_name="__main__")
    runs = pd.read_parquet("out/learned/runs.parquet").set_index("seed")
    priced = runs["learner.cost_per_mwh"] + 1000 * runs["learner.shortfall_share"]
    assert (priced[runs.strategy.str.endswith("Linear")] < 0.9 * priced[runs.strategy == "uncontrolled"]).all()


def test_the_mesa_example_runs(capsys):
    runpy.run_path(str(ROOT / "examples/mesa_by_hand.py"))
    assert "plugged_in" in capsys.readouterr().out
