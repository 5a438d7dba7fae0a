"""Many rows on the stations' total, turned by Givens rotations into one row for each period.

With A the rows' weights and D their gives, let D^(−1/2)·A = Q·[B; 0] with Q orthogonal. Then

    (D + A·M·Aᵀ)⁻¹ = D^(−1/2) · Q · diag((I + B·M·Bᵀ)⁻¹, I) · Qᵀ · D^(−1/2)

A row weighs only its period and the one before. So, taken from the last period to the first, each needs two
rotations, and B's rows are of the same kind. A row that tells the stations apart becomes a row of B by itself.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel
from .coupling import Coupling


class Merged(NamedTuple):
    """B, in order of period. A period's row on the total comes first, and only that weighs the period before."""

    period: Ints
    by_station: Floats
    weight: Floats
    weight_before: Floats


class Rotations(NamedTuple):
    """Q and D^(−1/2). Arrays are per row of A."""

    order: Ints
    """The rows, from the last period to the first."""
    into: Ints
    """The two rows of B that it is rotated into: for its own period, and for the one before."""
    cosine: Floats
    sine: Floats
    scale: Floats


def laid_out(rows: Coupling) -> tuple[Merged, Rotations]:
    """With the weights and angles left for `merge` to fill in."""
    count = len(rows.period)
    is_total = (rows.by_station == 1).all(axis=1)
    own = np.flatnonzero(~is_total)
    has_total = np.zeros(len(rows.price), bool)
    has_total[rows.period[is_total]] = True
    has_total[rows.period[rows.before != 0] - 1] = True
    totals = np.flatnonzero(has_total)

    period = np.concatenate([totals, rows.period[own]])
    order = period.argsort(kind="stable")
    period = period[order]
    by_station = np.ones((len(period), rows.stations))
    into = period.searchsorted(rows.period[:, None] - np.arange(2))
    into[own, 0] = order.argsort()[len(totals) :]
    by_station[into[own, 0]] = rows.by_station[own]
    merged = Merged(period, by_station, np.empty(len(period)), np.empty(len(period)))
    last_first = (-rows.period).argsort(kind="stable")
    return merged, Rotations(last_first, into, np.empty((count, 2)), np.empty((count, 2)), np.empty(count))


@kernel
def merge(before: Floats, row_give: Floats, merged: Merged, rotations: Rotations) -> None:
    """The first rotation clears a row's weight on its period, and the second what is left on the period before."""
    order, into, cosines, sines, scale = rotations
    weight, weight_before = merged.weight, merged.weight_before
    weight.fill(0.0)
    weight_before.fill(0.0)
    for row in order:
        scale[row] = 1 / np.sqrt(row_give[row])
        lead, rest = scale[row], scale[row] * before[row]
        for turn in range(2):
            target = into[row, turn]
            cosine, sine = 1.0, 0.0
            if lead != 0:
                length = np.sqrt(weight[target] * weight[target] + lead * lead)
                cosine, sine = weight[target] / length, lead / length
                weight[target] = length
                lead = cosine * rest - sine * weight_before[target]
                weight_before[target] = cosine * weight_before[target] + sine * rest
                rest = 0.0
            cosines[row, turn] = cosine
            sines[row, turn] = sine


@kernel
def rotate(rotations: Rotations, values: Floats, on_merged: Floats) -> None:
    """Qᵀ·D^(−1/2)·values. Its part on B's rows fills `on_merged`, and the rest is written over `values`."""
    order, into, cosine, sine, scale = rotations
    on_merged.fill(0.0)
    for row in order:
        value = values[row] * scale[row]
        for turn in range(2):
            held = on_merged[into[row, turn]]
            on_merged[into[row, turn]] = cosine[row, turn] * held + sine[row, turn] * value
            value = cosine[row, turn] * value - sine[row, turn] * held
        values[row] = value


@kernel
def rotate_back(rotations: Rotations, values: Floats, on_merged: Floats) -> None:
    """D^(−1/2)·Q times the two parts, written over `values`."""
    order, into, cosine, sine, scale = rotations
    for done in range(len(order)):
        row = order[len(order) - 1 - done]
        value = values[row]
        for turn in (1, 0):
            held = on_merged[into[row, turn]]
            on_merged[into[row, turn]] = cosine[row, turn] * held - sine[row, turn] * value
            value = cosine[row, turn] * value + sine[row, turn] * held
        values[row] = value * scale[row]
