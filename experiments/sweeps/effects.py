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


def comparable(values: pd.Series, variant: pd.Series, seed: pd.Series) -> pd.Series:
    """The values, with NaN for those that would give one variant other seeds than another.

    Variants with no value at all are left aside. Then either the seeds that lack a variant are left out, or the
    variants that lack a seed: whichever keeps more runs.
    """
    is_lacking = values.isna() & values.notna().groupby(variant).transform("any")
    whole_seeds = values.mask(seed.isin(seed[is_lacking]))
    whole_variants = values.mask(variant.isin(variant[is_lacking]))
    return max(whole_seeds, whole_variants, key=lambda kept: kept.count())


def effect(values: pd.Series, groups: Sequence[pd.Series], variant: pd.Series, seed: pd.Series) -> pd.DataFrame:
    """The `mean` and the `margin` of its 95% interval in each group of runs, all on the same seeds.

    Variants share their seeds, so only seeds are independent: each gives one number, its mean over the group's
    variants.
    """
    rows = pd.DataFrame({"value": comparable(values, variant, seed), "seed": seed})
    estimates = {
        level: Estimate.of(group.groupby("seed").value.mean())
        for level, group in rows.groupby(list(groups), observed=True)
    }
    return pd.DataFrame(estimates.values(), pd.MultiIndex.from_tuples(estimates))
