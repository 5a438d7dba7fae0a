"""What a log's sessions tell of its users' chargers."""

import numpy as np
import pandas as pd

from ...core.arrays import Floats

USUAL_CHARGERS_KW = np.array([3.6, 7.2, 11.0, 22.0, 50.0, 150.0, 350.0])
_LEEWAY = 3.8 / 3.6  # for a high voltage, and times that are rounded to the minute
_LEAST_TELLING_S = 600  # in a shorter stay, that rounding is more than the leeway


def inferred_kw(log: pd.DataFrame) -> Floats:
    """Per session: the weakest usual charger that explains all its user's sessions, by their energy over their stay.

    It is a lower bound: a user who never left before the battery was full may have a faster one.
    """
    needed_kw = log.energy_kwh / (np.maximum(log.stay_s, _LEAST_TELLING_S) / 3600)
    most_kw = needed_kw.groupby(log.user).transform("max").to_numpy()
    return np.asarray(USUAL_CHARGERS_KW[(_LEEWAY * USUAL_CHARGERS_KW[:-1]).searchsorted(most_kw)])
