"""Episodes behind PettingZoo's and Gymnasium's interfaces.

`reset(seed=n)` starts the scenario with seed n. A reset with no seed draws one: from the last that was given, or else
from the scenario's own.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

try:
    import gymnasium
    import pettingzoo
    from gymnasium.envs.registration import EnvSpec
except ImportError as error:
    raise ImportError('the environments need the extra rl: in fleetbid\'s folder, pip install ".[rl]"') from error

from ..scenarios.scenario import Scenario
from .episode import Episodes, Observations
from .policy import BOUND, GROUPS, OBSERVED

_Vector = NDArray[np.float32]


def _spaces(gives_back: bool) -> tuple[Any, Any]:
    """Of observations and of actions."""
    return gymnasium.spaces.Box(-BOUND, BOUND, (OBSERVED,)), gymnasium.spaces.Box(-1.0 * gives_back, 1.0, (GROUPS,))


def _drawn_seed(rng: np.random.Generator) -> int:
    """Past the small seeds that comparisons use, so that those stay unseen."""
    return int(rng.integers(2**32, 2**63))


class ParallelEnv(pettingzoo.ParallelEnv):  # type: ignore[misc]
    def __init__(self, scenario: Scenario, names: Sequence[str] | None, shortfall_price: float) -> None:
        names = [own.name for own in scenario.aggregators] if names is None else names
        self._episodes, self._rng = Episodes(scenario, names, shortfall_price), np.random.default_rng(scenario.seed)
        self.metadata, self.render_mode = {"name": "fleetbid_v0", "render_modes": []}, None
        self.possible_agents, self.agents = list(names), list[str]()
        self._spaces = {name: _spaces(gives_back) for name, gives_back in self._episodes.gives_back.items()}

    def observation_space(self, agent: str) -> Any:
        return self._spaces[agent][0]

    def action_space(self, agent: str) -> Any:
        return self._spaces[agent][1]

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Observations, dict[str, Any]]:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        observations = self._episodes.start(_drawn_seed(self._rng) if seed is None else int(seed))
        self.agents = list(self.possible_agents)
        return observations, {name: {} for name in self.agents}

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[Any, ...]:
        observations, rewards, parts, has_ended = self._episodes.step(actions)
        self.agents = [] if has_ended else self.agents
        return observations, rewards, dict.fromkeys(rewards, False), dict.fromkeys(rewards, has_ended), parts

    def close(self) -> None:
        self._episodes.close()


class GymEnv(gymnasium.Env[_Vector, ArrayLike]):
    def __init__(self, scenario: Scenario, name: str | None, shortfall_price: float) -> None:
        self._name = scenario.aggregators[0].name if name is None else name
        self._episodes = Episodes(scenario, [self._name], shortfall_price)
        self.observation_space, self.action_space = _spaces(self._episodes.gives_back[self._name])
        arguments = {"scenario": scenario, "name": name, "shortfall_price": shortfall_price}
        self.spec = EnvSpec("fleetbid/Aggregator-v0", f"{__name__}:GymEnv", kwargs=arguments)
        super().reset(seed=scenario.seed)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[_Vector, dict[str, Any]]:
        super().reset(seed=seed)
        return self._episodes.start(_drawn_seed(self.np_random) if seed is None else seed)[self._name], {}

    def step(self, action: ArrayLike) -> tuple[_Vector, float, bool, bool, dict[str, Any]]:
        observations, rewards, parts, has_ended = self._episodes.step({self._name: action})
        return observations[self._name], rewards[self._name], False, has_ended, parts[self._name]

    def close(self) -> None:
        self._episodes.close()
