"""The complementary pairs of an interior point, and the passes over them that make up a step.

Each array has two sides, and a column for each cell and then for each kink. A cell's slacks s and t are its distances
from empty and from full, as shares of its size. A kink's are its excess above and below. z and w are their duals.

A step is a share of the present value. It aims at a product s·z that is `aim` times the present one, so that where a
slack grows by u, its dual grows by aim − u − 1.
"""

from typing import NamedTuple

from ...core.arrays import Floats
from ...core.compiled import kernel, summing_kernel


class Pairs(NamedTuple):
    slack: Floats
    dual: Floats
    weight_kwh: Floats
    """Per column: the kWh of a unit of slack."""
    boost: Floats
    """Per column: the multiple of the barrier at which its products aim."""


@summing_kernel
def _gap(pairs: Pairs) -> float:
    slack, dual, weight_kwh, _ = pairs
    gap = 0.0
    for column in range(len(weight_kwh)):
        gap += weight_kwh[column] * (slack[0, column] * dual[0, column] + slack[1, column] * dual[1, column])
    return gap


@kernel
def linearise(pairs: Pairs, cell_give: Floats, kink_give: Floats) -> float:
    """Return the gap, Σ weight·(s·z + t·w), and fill in the gives.

    A cell's is weight / (z/s + w/t), and a kink's is weight·(s/z + t/w).
    """
    slack, dual, weight_kwh, _ = pairs
    cells = len(cell_give)
    for cell in range(cells):
        s, t, z, w = slack[0, cell], slack[1, cell], dual[0, cell], dual[1, cell]
        cell_give[cell] = weight_kwh[cell] * s * t / (z * t + w * s)
    for kink in range(cells, len(weight_kwh)):
        s, t, z, w = slack[0, kink], slack[1, kink], dual[0, kink], dual[1, kink]
        kink_give[kink - cells] = weight_kwh[kink] * (s / z + t / w)
    return _gap(pairs)


class Step(NamedTuple):
    growth: Floats
    """Of each slack."""
    aim: Floats
    """The corrector's. The predictor's is 0."""
    margin: Floats
    """Per cell: the change of its margin."""


@summing_kernel
def _largest_falls(step: Step, has_aim: bool) -> tuple[float, float]:
    """This sums nothing, but its maxima are several times as slow in a plain kernel."""
    growth, aim, _ = step
    slack_fall = dual_fall = 0.0
    for side in range(2):
        for column in range(growth.shape[1]):
            slack_fall = max(slack_fall, -growth[side, column])
            dual_fall = max(dual_fall, 1 + growth[side, column] - (aim[side, column] if has_aim else 0.0))
    return slack_fall, dual_fall


@kernel
def grow(pairs: Pairs, step: Step, push: Floats, kink_step: Floats, has_aim: bool) -> tuple[float, float]:
    """Fill in each slack's growth. Return the largest shares by which a slack and a dual fall, or else 0.

    A cell loses give·(push + margin's change) kWh. A kink's duals move with its row's, one down and the other up.
    """
    slack, dual, weight_kwh, _ = pairs
    growth, aim, margin_step = step
    cells = len(margin_step)
    for cell in range(cells):
        s, t, z, w = slack[0, cell], slack[1, cell], dual[0, cell], dual[1, cell]
        emptied = (push[cell] + margin_step[cell]) / (z * t + w * s)
        growth[0, cell] = -emptied * t
        growth[1, cell] = emptied * s
    for kink in range(cells, len(weight_kwh)):
        growth[0, kink] = (aim[0, kink] if has_aim else 0.0) - 1 + kink_step[kink - cells] / dual[0, kink]
        growth[1, kink] = (aim[1, kink] if has_aim else 0.0) - 1 - kink_step[kink - cells] / dual[1, kink]
    return _largest_falls(step, has_aim)


@summing_kernel
def gap_after(pairs: Pairs, growth: Floats, primal_length: float, dual_length: float) -> float:
    """The gap that would be left by the predictor's steps of these lengths."""
    slack, dual, weight_kwh, _ = pairs
    gap = 0.0
    for side in range(2):
        for column in range(len(weight_kwh)):
            u = growth[side, column]
            product = slack[side, column] * dual[side, column]
            gap += weight_kwh[column] * product * (1 + primal_length * u) * (1 - dual_length * (1 + u))
    return gap


@kernel
def take_aim(pairs: Pairs, step: Step, barrier: float, trust: float, margin: Floats, push: Floats) -> None:
    """Aim at the barrier, and allow by `trust` for the product of the predictor's two steps, −u·(1 + u).

    This also fills in the *push*. A cell's is its margin less the one that the aim asks for. A kink's is the kWh of
    excess that the aim asks for.
    """
    slack, dual, weight_kwh, boost = pairs
    growth, aim, _ = step
    for side in range(2):
        for column in range(len(boost)):
            u = growth[side, column]
            product = slack[side, column] * dual[side, column]
            aim[side, column] = barrier * boost[column] / product + trust * u * (1 + u)
    for cell in range(len(margin)):
        push[cell] = margin[cell] - aim[0, cell] * dual[0, cell] + aim[1, cell] * dual[1, cell]
    for kink in range(len(margin), len(push)):
        push[kink] = weight_kwh[kink] * (aim[0, kink] * slack[0, kink] - aim[1, kink] * slack[1, kink])


@kernel
def advance(pairs: Pairs, step: Step, primal_length: float, dual_length: float, margin: Floats) -> None:
    """Take the corrector's step."""
    slack, dual, weight_kwh, _ = pairs
    growth, aim, margin_step = step
    for side in range(2):
        for column in range(len(weight_kwh)):
            u = growth[side, column]
            slack[side, column] *= 1 + primal_length * u
            dual[side, column] *= 1 - dual_length + dual_length * (aim[side, column] - u)
    for cell in range(len(margin)):
        margin[cell] += dual_length * margin_step[cell]
