"""Warnings where a run's limits and the network's own differ."""

from collections.abc import Iterator

import numpy as np

from .bounds import Bounds, stated_bounds
from .flow import Engine, Flow
from .limits import Limits
from .network import Network
from .settings import FeederSettings

_FAR_PU = 1e3
_FAR_PERCENT = 1e9


class UnheldLimits:
    """Watches the limits that the network states, and that are stricter than those which the run holds."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._broken: dict[int, tuple[float, str]] = {}
        """By step: the largest excess, and its limit in words."""

    @classmethod
    def of(cls, network: Network, engine: Engine, held: Bounds) -> "UnheldLimits | None":
        """None if there are no such limits."""
        stated = stated_bounds(network)
        is_free = ~np.isin(network.buses, network.sources.bus)
        is_higher = is_free & (stated.v_min_pu > held.v_min_pu)
        is_lower = is_free & (stated.v_max_pu < held.v_max_pu)
        is_derated = stated.loading_percent < held.loading_percent
        if not (is_higher.any() or is_lower.any() or is_derated.any()):
            return None
        stricter = Bounds(
            np.where(is_higher, stated.v_min_pu, -_FAR_PU),
            np.where(is_lower, stated.v_max_pu, _FAR_PU),
            np.where(is_derated, stated.loading_percent, _FAR_PERCENT),
        )
        return cls(Limits(network, engine, stricter))

    def see(self, step: int, flows: Flow) -> None:
        """A step that is seen again counts as it was last."""
        self._broken.pop(step, None)
        excess = np.nan_to_num(self._limits.largest_excess(flows), nan=-np.inf)
        if excess.max() > 0:
            self._broken[step] = excess.max(), self._limits.worst(flows.rows(excess.argmax()))

    def warnings(self, first_step: int) -> Iterator[str]:
        if broken := [found for step, found in self._broken.items() if step >= first_step]:
            yield (
                f"Limits that the network itself states are broken in {len(broken)} step(s). At worst, "
                f"{max(broken)[1]}. Set feeder.own_limits = true to make them the run's limits."
            )


def cautions(settings: FeederSettings, network: Network, held: Bounds) -> Iterator[str]:
    """What is known of the limits before the first step."""
    yield from _sources_outside(settings, network, held)
    if not settings.own_limits:
        return
    stated = stated_bounds(network)
    if all(np.isnan(values).all() for values in (stated.v_min_pu, stated.v_max_pu, stated.loading_percent)):
        yield "feeder.own_limits changes nothing: the network states no min_vm_pu, max_vm_pu or max_loading_percent."
    looser = {"v_min_pu": held.v_min_pu < settings.v_min_pu, "v_max_pu": held.v_max_pu > settings.v_max_pu}
    for key, is_looser in looser.items():
        if is_looser.any() and getattr(settings, key) != FeederSettings.model_fields[key].default:
            yield (
                f"feeder.{key} ({getattr(settings, key):g}) does not hold at {is_looser.sum()} bus(es), where "
                "feeder.own_limits puts the network's wider limit in its place."
            )


def _sources_outside(settings: FeederSettings, network: Network, held: Bounds) -> Iterator[str]:
    for bus, source_pu in network.sources.itertuples(index=False):
        at = network.buses.searchsorted(bus)
        if held.v_min_pu[at] <= source_pu <= held.v_max_pu[at]:
            continue
        key, column = ("v_max_pu", "max_vm_pu") if source_pu > held.v_max_pu[at] else ("v_min_pu", "min_vm_pu")
        is_stated = settings.own_limits and not np.isnan(getattr(stated_bounds(network), key)[at])
        limit = f"that bus's {column}" if is_stated else f"feeder.{key}"
        yield (
            f"The source at bus {bus} is held at {source_pu:g} pu, so every step breaks {limit} "
            f"({getattr(held, key)[at]:g}). Widen that limit, or change the source's voltage."
        )
