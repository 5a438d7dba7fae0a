"""Means over seeds, with 95% intervals."""

import math
from typing import NamedTuple

import pandas as pd
from scipy.stats import t

from .overview import number


class Estimate(NamedTuple):
    mean: float
    margin: float
    """Half the width of Student's 95% interval; NaN with fewer than two values."""

    @classmethod
    def of(cls, values: pd.Series) -> "Estimate":
        values = values.dropna().astype(float)
        if len(values) < 2:
            return cls(float(values.sum()) if len(values) else math.nan, math.nan)
        return cls(float(values.mean()), float(t.ppf(0.975, len(values) - 1) * values.sem()))

    def text(self, form: str, *, signed: bool = False) -> str:
        mean = number(self.mean, form)
        sign = "+" if signed and mean[0].isdigit() else ""
        return sign + mean + ("" if math.isnan(self.margin) else f" ±{number(self.margin, form)}")
