"""Logged sessions on whole steps, with their energy kept."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from .sessions import ROUNDING_STEPS


class WholeSteps(NamedTuple):
    """Per session: the first step in which it may draw, and the first in which it may not."""

    arrival: Floats
    departure: Floats


def whole_steps(vehicle: Ints, arrives: Floats, leaves: Floats, needed_steps: Floats) -> WholeSteps:
    """The steps that lie wholly within each session, and if those are too few, the ones that it partly covers.

    Of its first and last step, a session takes first the one that it covers more. A vehicle has one session in a
    step: the one that lacks most. Each vehicle's sessions must be listed in order of time.
    """
    arrival = np.ceil(arrives - ROUNDING_STEPS)
    departure = np.maximum(np.floor(leaves + ROUNDING_STEPS), arrival)
    first_share = np.minimum(arrival, leaves) - arrives
    last_share = leaves - departure
    prefers_first = first_share >= last_share
    taken = np.zeros((0, 2))
    for takes_first in (prefers_first, ~prefers_first):
        lacking_steps = needed_steps - (departure - arrival)
        share = np.where(takes_first, first_share, last_share)
        asking = np.flatnonzero(np.minimum(lacking_steps, share) > ROUNDING_STEPS)
        asking = asking[np.argsort(-lacking_steps[asking], kind="stable")]
        claims = np.column_stack([vehicle, np.where(takes_first, arrival - 1, departure)])[asking]
        is_granted = ~pd.DataFrame(np.vstack([taken, claims])).duplicated().to_numpy()[len(taken) :]
        taken = np.vstack([taken, claims])
        granted = asking[is_granted]
        arrival[granted] -= takes_first[granted]
        departure[granted] += ~takes_first[granted]
    # A session that got no step must not fall inside its vehicle's next one.
    latest = pd.Series(arrival[::-1]).groupby(vehicle[::-1]).cummin().to_numpy()[::-1]
    return WholeSteps(latest, np.where(departure > arrival, departure, latest))
