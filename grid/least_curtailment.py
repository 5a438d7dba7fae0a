"""The shares that buses lose under linear limits: those of least Σ |asked|·share²."""

import numpy as np

from ..core.arrays import Bools, Floats

_WORTH_A_BATCH = 8
_SLOTS, _ROUNDS = 4, 12
_MET = 1e-9
_NEARLY_WHOLE = 1e-9


def least_curtailment(per_kw: Floats, asked_kw: Floats, relief: Floats) -> tuple[Floats, Bools]:
    """For each feeder: the share per bus that eases each limit by its `relief`, and the limits that bind.

    `per_kw` is per limit and bus, and the others have a row per feeder.
    """
    shares, binds, is_left = np.zeros_like(asked_kw), np.zeros(relief.shape, bool), np.ones(len(relief), bool)
    only_draws = asked_kw.min(axis=1) >= 0
    if np.count_nonzero(only_draws) >= _WORTH_A_BATCH:
        found = _all_at_once(per_kw, asked_kw[only_draws], relief[only_draws])
        shares[only_draws], binds[only_draws], is_left[only_draws] = found
    for row in is_left.nonzero()[0]:
        if only_draws[row]:
            limits = (relief[row] > 0).nonzero()[0]
            effect = np.maximum(per_kw[limits], 0) * asked_kw[row]
        else:  # a cut that eases one limit can tighten another
            limits = np.arange(len(per_kw))
            effect = per_kw * asked_kw[row]
        shares[row], binds[row, limits] = least_shares(effect, relief[row, limits], np.abs(asked_kw[row]))
    return shares, binds


def _all_at_once(per_kw: Floats, asked_kw: Floats, relief: Floats) -> tuple[Floats, Bools, Bools]:
    """An active-set method on the duals, for feeders on which few limits bind. Also gives those that it left.

    At the optimum each share is `min(Σ dual·per_kw, 1)`, with duals only on limits that are just met.
    """
    shares, binds, is_left = np.zeros_like(asked_kw), np.zeros(relief.shape, bool), np.ones(len(relief), bool)
    limits = np.flatnonzero((relief > 0).any(axis=0))
    per_kw = np.maximum(per_kw[limits], 0)
    size = asked_kw @ per_kw.T
    wanted = np.where(size > 0, np.minimum(relief[:, limits], size * (1 - _NEARLY_WHOLE)), -np.inf)
    per_kw = np.vstack([per_kw, np.zeros(asked_kw.shape[1])])  # the row of an empty slot
    wanted, empty = np.column_stack([wanted, np.zeros(len(wanted))]), len(limits)
    rows, slots = np.arange(len(relief)), np.full((len(relief), _SLOTS), empty)
    duals = np.zeros(slots.shape)
    for _ in range(_ROUNDS):
        each, pull = np.arange(len(rows)), np.einsum("fk,fkb->fb", duals, per_kw[slots])
        lacking = wanted[rows] - (asked_kw[rows] * np.clip(pull, 0, 1)) @ per_kw.T
        is_settled = (duals >= 0).all(axis=1) & (np.abs(np.take_along_axis(lacking, slots, 1)) < _MET).all(axis=1)
        is_done = is_settled & (lacking.max(axis=1) < _MET)
        shares[rows[is_done]], is_left[rows[is_done]] = (
            np.minimum(pull[is_done], 1) * (asked_kw[rows[is_done]] > 0),
            False,
        )
        feeder, slot = np.nonzero(is_done[:, None] & (duals > 0))
        binds[rows[feeder], limits[slots[feeder, slot]]] = True

        # Drop a limit whose dual has turned negative. Once the others are met, add the one that lacks most.
        must_drop = duals.min(axis=1) < 0
        slots[must_drop, duals[must_drop].argmin(axis=1)] = empty
        slots[each[is_settled], slots[is_settled].argmax(axis=1)] = lacking[is_settled].argmax(axis=1)
        is_whole = (pull >= 1) & ~must_drop[:, None]
        rows, slots, is_whole = rows[~is_done], slots[~is_done], is_whole[~is_done]
        if not len(rows):
            break
        effect = per_kw[slots] * asked_kw[rows, None]
        system = np.einsum("fkb,fjb->fkj", effect * ~is_whole[:, None], per_kw[slots])
        diagonal = np.einsum("fkk->fk", system)
        diagonal += np.where(diagonal > 0, 1e-14 * diagonal, 1.0)
        right = np.take_along_axis(wanted[rows], slots, 1) - np.einsum("fkb,fb->fk", effect, is_whole * 1.0)
        duals = np.linalg.solve(system, right[..., None])[..., 0]
    shares[shares > 1 - 1e-7] = 1.0
    return shares, binds, is_left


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
    shares[shares > 1 - 1e-7], shares[shares < 1e-12] = 1.0, 0.0
    binds[rows] = duals[: len(rows)] > 0
    return shares, binds
