"""Learning agents: environments to train in, and a trained policy as a strategy. The first need the extra `rl`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..build import require_scenario
from ..scenarios.scenario import Scenario
from .policy import Policy

if TYPE_CHECKING:
    from .environments import GymEnv, ParallelEnv

__all__ = ["Policy", "gym_env", "parallel_env"]


def parallel_env(
    scenario: Scenario, names: Sequence[str] | None = None, *, shortfall_price: float = 1000.0
) -> "ParallelEnv":
    """A PettingZoo environment with an agent for each aggregator, or for those named. Others keep their strategy."""
    from .environments import ParallelEnv

    require_scenario(scenario)
    return ParallelEnv(scenario, names, shortfall_price)


def gym_env(scenario: Scenario, name: str | None = None, *, shortfall_price: float = 1000.0) -> "GymEnv":
    """A Gymnasium environment for one aggregator, the first unless it is named. Its rivals keep their strategies."""
    from .environments import GymEnv

    require_scenario(scenario)
    return GymEnv(scenario, name, shortfall_price)
