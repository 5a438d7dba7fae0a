"""The shape of most result tables."""

from typing import Any

import numpy as np
import pandas as pd


def long_table(time: pd.DatetimeIndex, labels: dict[str, Any], **values: Any) -> pd.DataFrame:
    """A row for each step and label, from arrays whose first axis is the step."""
    width = len(next(iter(labels.values())))
    return pd.DataFrame(
        {
            "time": time.repeat(width),
            **{name: np.tile(label, len(time)) for name, label in labels.items()},
            **{name: array.ravel() for name, array in values.items()},
        },
        copy=False,
    )
