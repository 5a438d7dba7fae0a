"""Rules by name: the built-in ones that `[[rules]]` may list, and `my_file.py:MyClass`."""

from ...core.errors import InputError, listing, nearest
from ...core.plugins import Registry
from ..interface.checked_rule import HOOKS
from ..interface.checks import overrides
from ..interface.rule import Rule

BUILT_IN = {
    "congestion-auction": "congestion_auction.rule.CongestionAuction",
    "dimming": "dimming.Dimming",
    "operating-envelope": "operating_envelope.rule.OperatingEnvelope",
    "ramp-charge": "ramp_charge.RampCharge",
    "ramp-limit": "ramp_limit.RampLimit",
    "random-delay": "random_delay.RandomDelay",
    "tariff": "tariff.rule.Tariff",
}


def _check(kind: type) -> None:
    if not issubclass(kind, Rule):
        raise InputError(f"{kind.__name__} must extend Rule, from fleetbid.agents.")
    if not any(overrides(kind, Rule, hook) for hook in HOOKS):
        slips = [f' Did you mean "{hook}" for "{own}"?' for own in vars(kind) if (hook := nearest(own, HOOKS))]
        raise InputError(f"{kind.__name__} would do nothing, as it has none of: {listing(HOOKS)}.{''.join(slips[:1])}")


RULES = Registry[Rule]("rule", __package__, BUILT_IN, _check)
