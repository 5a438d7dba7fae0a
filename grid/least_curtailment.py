"""The shares that buses lose under linear limits: those of least Σ |asked|·share²."""

import numpy as np

from ..core.arrays import Bools, Floats, Ints, where_true
from ..core.compiled import inlined, kernel

_MOST_BINDING = 8
_ROUNDS = 40
_MET = 1e-9
_NEARLY_MET = 1e-3
_NEARLY_WHOLE = 1e-9
_WHOLE = 1 - 1e-7  # a share above this is taken for 1


def least_curtailment(per_kw: Floats, asked_kw: Floats, relief: Floats) -> tuple[Floats, Bools]:
    """For each feeder: the share per bus that eases each limit by its `relief`, and the limits that bind.

    `per_kw` is per limit and bus, and the others have a row per feeder.
    """
    shares, binds, is_left = np.zeros(asked_kw.shape), np.zeros(relief.shape, bool), np.ones(len(relief), bool)
    _by_active_set(per_kw, asked_kw, relief, shares, binds, is_left)
    for row in where_true(is_left):
        if asked_kw[row].min() >= 0:
            limits = where_true(relief[row] > 0)
            effect = np.maximum(per_kw[limits], 0) * asked_kw[row]
        else:  # a cut that eases one limit can tighten another
            limits = np.arange(len(per_kw))
            effect = per_kw * asked_kw[row]
        shares[row], binds[row, limits] = least_shares(effect, relief[row, limits], np.abs(asked_kw[row]))
    return shares, binds


def least_signed_curtailment(per_kw: Floats, asked_kw: Floats, relief: Floats) -> tuple[Floats, Bools]:
    """The same where a cut can tighten a limit, as it does on another phase, and few of very many limits bind.

    Each round adds the limit that lacks most to those that the shares are found for.
    """
    shares, binds = np.zeros(asked_kw.shape), np.zeros(relief.shape, bool)
    for row, kw in enumerate(asked_kw):
        wanted = np.minimum(relief[row], per_kw @ kw)  # none asks more than a whole cut
        limits: list[int] = []
        lacking = wanted
        while lacking.max() > _NEARLY_MET and (worst := int(lacking.argmax())) not in limits:
            limits.append(worst)
            shares[row], binds[row, limits] = least_shares(per_kw[limits] * kw, relief[row, limits], np.abs(kw))
            lacking = wanted - per_kw @ (shares[row] * kw)
    return shares, binds


@kernel
def _by_active_set(
    per_kw: Floats, asked_kw: Floats, relief: Floats, shares: Floats, binds: Bools, is_left: Bools
) -> None:
    """The quick way, for a feeder that only draws and on which few limits bind. It leaves the others.

    At the optimum each share is `min(Σ dual·per_kw, 1)`, with duals only on limits that are just met. So each round
    drops a limit whose dual is negative or, once the active ones are met, adds the one that lacks most.
    """
    limits, buses = per_kw.shape
    wanted = np.empty(limits)
    active = np.empty(_MOST_BINDING, np.int64)
    duals = np.empty(_MOST_BINDING)
    pull = np.empty(buses)
    for feeder in range(len(asked_kw)):
        kw, count, draws = asked_kw[feeder], 0, True
        for bus in range(buses):
            draws &= kw[bus] >= 0
            pull[bus] = 1.0
        for limit in range(limits):  # none asks more than a whole cut
            whole = _eased(per_kw, limit, kw, pull) if relief[feeder, limit] > 0 else 0.0
            wanted[limit] = min(relief[feeder, limit], whole * (1 - _NEARLY_WHOLE))

        for _ in range(_ROUNDS if draws else 0):
            pull.fill(0.0)
            weakest = 0
            for slot in range(count):
                weakest = slot if duals[slot] < duals[weakest] else weakest
                for bus in range(buses):
                    pull[bus] += duals[slot] * max(per_kw[active[slot], bus], 0.0)
            if count and duals[weakest] < 0:
                count -= 1
                active[weakest] = active[count]
                pull.fill(0.0)
            elif _are_met(per_kw, kw, pull, wanted, active[:count]):
                worst, most_lacking = -1, _MET
                for limit in range(limits):
                    lacking = wanted[limit] - _eased(per_kw, limit, kw, pull) if wanted[limit] > 0 else 0.0
                    if lacking > most_lacking:
                        worst, most_lacking = limit, lacking
                is_left[feeder] = worst >= 0
                if worst < 0 or count == _MOST_BINDING:
                    break
                active[count] = worst
                count += 1
            _find_duals(per_kw, kw, pull, wanted, active[:count], duals)

        if not is_left[feeder]:
            for bus in range(buses):
                shares[feeder, bus] = 0.0 if kw[bus] == 0 else 1.0 if pull[bus] > _WHOLE else pull[bus]
            for slot in range(count):
                binds[feeder, active[slot]] = duals[slot] > 0


@inlined
def _eased(per_kw: Floats, limit: int, kw: Floats, pull: Floats) -> float:
    eased = 0.0
    for bus in range(len(kw)):
        eased += max(per_kw[limit, bus], 0.0) * kw[bus] * min(pull[bus], 1.0)
    return eased


@inlined
def _are_met(per_kw: Floats, kw: Floats, pull: Floats, wanted: Floats, active: Ints) -> bool:
    are_met = True
    for limit in active:
        are_met &= abs(wanted[limit] - _eased(per_kw, limit, kw, pull)) < _MET
    return are_met


@inlined
def _find_duals(per_kw: Floats, kw: Floats, pull: Floats, wanted: Floats, active: Ints, duals: Floats) -> None:
    """Those that just meet the active limits, if the buses with a pull of 1 lose all. By Gauss–Jordan elimination."""
    count = len(active)
    system = np.empty((count, count))
    system.fill(0.0)
    for one in range(count):
        duals[one] = wanted[active[one]]
        for bus in range(len(kw)):
            effect = max(per_kw[active[one], bus], 0.0) * kw[bus]
            if pull[bus] >= 1:
                duals[one] -= effect
            else:
                for other in range(count):
                    system[one, other] += effect * max(per_kw[active[other], bus], 0.0)
        system[one, one] += 1e-14 * system[one, one] if system[one, one] > 0 else 1.0
    for pivot in range(count):
        for one in range(count):
            times = 0.0 if one == pivot else system[one, pivot] / system[pivot, pivot]
            duals[one] -= times * duals[pivot]
            for other in range(count):
                system[one, other] -= times * system[pivot, other]
    for one in range(count):
        duals[one] /= system[one, one]


def least_shares(effect: Floats, relief: Floats, weights: Floats) -> tuple[Floats, Bools]:
    """Shares from 0 to 1 of least Σ weight·share² with `effect @ shares ≥ relief`, and the rows that bind.

    This is a least-distance problem, which non-negative least squares solves exactly
    (Lawson and Hanson, Solving Least Squares Problems, ch. 23).
    """
    from scipy.optimize import nnls

    shares, binds = np.zeros(len(weights)), np.zeros(len(relief), bool)
    size = np.abs(effect).sum(axis=1)
    rows = np.flatnonzero((relief > np.minimum(effect, 0).sum(axis=1)) & (size > 0))
    if not (relief[rows] > 0).any():
        return shares, binds
    columns = np.flatnonzero(effect[rows].any(axis=0))
    root = np.sqrt(weights[columns] / weights[columns].sum())
    # In z = root·share the rows read G z ≥ h, and the last of them say share ≤ 1. No row asks more than a whole cut.
    scaled, same = effect[rows] / size[rows, None], np.identity(len(columns))
    g = np.concatenate([scaled[:, columns] / root, -same])
    h = np.concatenate([np.minimum(relief[rows] / size[rows], scaled.sum(axis=1) - _NEARLY_WHOLE), -root])
    if (effect < 0).any():
        g, h = np.vstack([g, same]), np.append(h, 0 * root)
    duals = nnls(np.concatenate([g.T, h[None]]), np.identity(len(columns) + 1)[-1], maxiter=30 * len(h))[0]
    shares[columns] = np.clip(g.T @ duals / (1 - h @ duals) / root, 0.0, 1.0)
    shares[shares > _WHOLE], shares[shares < 1e-12] = 1.0, 0.0
    binds[rows] = duals[: len(rows)] > 0
    return shares, binds
