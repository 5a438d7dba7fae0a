"""Strategies by name: the built-in ones, and `my_file.py:MyClass`."""

import inspect

from ...core.errors import InputError
from ...core.plugins import Registry
from ..interface.strategy import Strategy

BUILT_IN = {
    "uncontrolled": "uncontrolled.Uncontrolled",
    "delayed": "delayed.Delayed",
    "staggered": "staggered.Staggered",
    "price-ranking": "price_ranking.PriceRanking",
    "price-responsive": "price_responsive.PriceResponsive",
    "earliest-deadline": "earliest_deadline.EarliestDeadline",
    "least-laxity": "least_laxity.LeastLaxity",
    "capacity-aware": "capacity_aware.CapacityAware",
    "valley-fill": "valley_fill.ValleyFill",
    "ramp-aware": "ramp_aware.RampAware",
    "price-maker": "price_maker.PriceMaker",
    "flexible-block": "flexible_block.FlexibleBlock",
    "rolling": "rolling.Rolling",
    "risk-averse": "risk_averse.RiskAverse",
    "transactive": "transactive.Transactive",
    "v2g-ancillary": "v2g_ancillary.V2gAncillary",
    "wind-following": "wind_following.WindFollowing",
    "social-optimum": "social_optimum.SocialOptimum",
}


def _check(kind: type) -> None:
    if inspect.isabstract(kind) or not callable(getattr(kind, "dispatch", None)):
        raise InputError(f"{kind.__name__} needs a method dispatch(self, now).")


STRATEGIES = Registry[Strategy]("strategy", __package__, BUILT_IN, _check)
