"""What aggregators offer to demand response: classes of load, vehicles and a battery (Valentine 2015, ch. 5)."""

from .building import Building
from .splitting import best_mean_weights, compliance, least_variance_weights, ranges_of_equivalence
from .storage import payoff

__all__ = ["Building", "best_mean_weights", "compliance", "least_variance_weights", "payoff", "ranges_of_equivalence"]
