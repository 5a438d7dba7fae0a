"""What a vehicle will pay for charging now rather than later, by its slack alone."""

import numpy as np

from ...core.arrays import Floats

URGENCY_PER_MWH = 10.0
"""With an hour of slack (assumed)."""
_LEAST_SLACK_HOURS = 1e-3


def urgency_price(slack_hours: Floats, at_one_hour: float) -> Floats:
    """Per MWh. It grows fourfold each time that the slack halves (assumed)."""
    return np.asarray(at_one_hour / np.maximum(slack_hours, _LEAST_SLACK_HOURS) ** 2)
