"""How near each optimiser came to its optimum.

Solvers are pure functions deep inside strategies and markets, so they tell whichever run is under way in their thread.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .notes import Notes

_run_notes: ContextVar[Notes | None] = ContextVar("run_notes", default=None)


@contextmanager
def noting_solves(notes: Notes) -> Iterator[None]:
    token = _run_notes.set(notes)
    try:
        yield
    finally:
        _run_notes.reset(token)


def note_solve(problem: str, gap: float, *, stopped_short: bool) -> None:
    """`gap` is the duality gap as a share of the objective's scale, or NaN if the solver gives none."""
    if (notes := _run_notes.get()) is None:
        return
    if not math.isnan(gap):
        notes.worst_duality_gap = max(notes.worst_duality_gap or 0.0, float(gap))
    if stopped_short:
        notes.warn(
            f"The solver for {problem} stopped short of its tolerance, so its answer may not be the optimum. "
            "The summary gives the worst duality gap."
        )


def note_clarabel(problem: str, solution: Any) -> None:
    """The gap is Clarabel's own measure: relative to the objective, or absolute where that is under 1."""
    primal, dual = solution.obj_val, solution.obj_val_dual
    gap = abs(primal - dual) / max(min(abs(primal), abs(dual)), 1.0)
    note_solve(problem, gap, stopped_short=str(solution.status) != "Solved")


def note_highs(problem: str, found: Any) -> None:
    """`found` is SciPy's result. A linear programme that is solved ends on a vertex, which has no gap."""
    gap = found.get("mip_gap")
    if gap is None:
        gap = 0.0 if found.success else math.nan
    note_solve(problem, gap, stopped_short=not found.success)
