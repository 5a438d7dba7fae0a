"""How a sweep's metrics move with its keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..report.intervals import Estimate

_BINS = 6


def levels(values: pd.Series, *, is_sampled: bool) -> pd.Series:
    """A key's values as ordered groups. Sampled numbers fall in equally filled bins, each named by its mean."""
    if is_sampled and values.nunique() > _BINS:
        return values.groupby(pd.qcut(values, _BINS, duplicates="drop"), observed=True).transform("mean")
    if values.dtype.kind in "iuf" and np.isfinite(values).all():
        return values
    texts = values.map(_name)
    return texts.astype(pd.CategoricalDtype(texts.unique()))


def _name(value: Any) -> str:
    if pd.isna(value):
        return "not set"
    return str(value).lower() if isinstance(value, bool) else str(value).removesuffix(".0" * isinstance(value, float))


def effect(values: pd.Series, groups: Sequence[pd.Series], variant: pd.Series, seed: pd.Series) -> pd.DataFrame:
    """The `mean` and the `margin` of its 95% interval in each group of runs.

    Variants share their seeds, so only seeds are independent: each gives one number, its mean over the group's
    variants. Every seed must stand for the same mix, so either the seeds that lack a variant are left out, or the
    variants that lack a seed: whichever keeps more runs.
    """
    rows = pd.DataFrame({"value": values, "variant": variant, "seed": seed})
    estimates = {}
    for level, group in rows.groupby(list(groups), observed=True):
        by_seed = group.dropna().pivot(index="seed", columns="variant", values="value")
        complete = max(by_seed.dropna(), by_seed.dropna(axis="columns"), key=lambda table: table.size)
        estimates[level] = Estimate.of(complete.mean(axis="columns"))
    return pd.DataFrame(estimates.values(), pd.MultiIndex.from_tuples(estimates))
