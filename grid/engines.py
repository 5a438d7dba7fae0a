"""A network's engines and limits, which take longer to build than a short run takes, and so are kept between runs."""

from functools import lru_cache

from .fast_engine import FastEngine, beyond_fast_engine
from .flow import Engine
from .limits import Limits
from .network import Network
from .pandapower_engine import PandapowerEngine

_fast_engine = lru_cache(maxsize=4)(FastEngine)


def engine_of(network: Network, *, fast: bool) -> Engine:
    """One for the caller alone. It is pandapower wherever the fast engine cannot serve."""
    return _fast_engine(network).copy() if fast and not beyond_fast_engine(network) else PandapowerEngine(network)


@lru_cache(maxsize=2)
def limits_of(network: Network, v_min_pu: float, v_max_pu: float, *, fast: bool) -> Limits:
    return Limits(network, engine_of(network, fast=fast), v_min_pu, v_max_pu)
