"""Learn a linear charging policy by the cross-entropy method, and compare it on seeds that it has not seen.

Run it with `python examples/learn.py`. It needs the extra `rl`, and nothing heavier than NumPy.
"""

import numpy as np
from numpy.typing import ArrayLike

from fleetbid.experiments import Scenario, compare
from fleetbid.experiments.rl import Policy, gym_env

SCENARIO = Scenario.from_dict(
    {
        "time": {"days": 1, "step_minutes": 60},
        "aggregators": [{"name": "learner"}, {"name": "rival", "strategy": "price-ranking"}],
    }
)
ROUNDS, TRIED, KEPT, SHORTFALL_PRICE = 25, 32, 6, 1000


class Linear(Policy):
    def __init__(self, weights: ArrayLike) -> None:
        """A row for each group of vehicles. All zeros charge at full power."""
        self.weights = np.array(weights)

    def act(self, observation: np.ndarray) -> np.ndarray:
        return np.clip(1 + self.weights @ observation, 0, 1)


def learn() -> np.ndarray:
    env, rng = gym_env(SCENARIO, shortfall_price=SHORTFALL_PRICE), np.random.default_rng(1)

    def reward(policy: Linear, seed: int) -> float:
        (observation, _), total, has_ended = env.reset(seed=seed), 0.0, False
        while not has_ended:
            observation, gained, _, has_ended, _ = env.step(policy.act(observation))
            total += gained
        return total

    mean = np.zeros((*env.action_space.shape, *env.observation_space.shape))
    spread = np.ones_like(mean)
    for seed in range(1000, 1000 + ROUNDS):  # all that a round tries meet the same day
        tried = rng.normal(mean, spread, (TRIED, *mean.shape))
        rewards = np.array([reward(Linear(weights), seed) for weights in tried])
        best = tried[np.argsort(rewards)[-KEPT:]]
        mean, spread = best.mean(axis=0), 0.7 * spread + 0.3 * best.std(axis=0)
        print(f"Round {seed - 999}: the median reward is {np.median(rewards):,.0f}", flush=True)
    return mean


def main() -> None:
    learned = f"{__file__}:Linear"
    options = {"weights": learn().tolist()}
    scenario = SCENARIO.changed({"aggregators.learner.strategy": learned, "aggregators.learner.options": options})
    found = compare(scenario, ["uncontrolled", "price-ranking", learned], as_name="learner", seeds=10, yardstick=False)
    found.save("out/learned", force=True)
    means = found.runs.groupby("strategy", sort=False)[["learner.cost_per_mwh", "learner.shortfall_share"]].mean()
    print(means.rename({learned: "learned"}).round(4))


if __name__ == "__main__":
    main()
