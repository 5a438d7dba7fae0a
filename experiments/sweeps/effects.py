"""How a sweep's metrics move with its keys."""

from collections.abc import Sequence

import pandas as pd

from ..intervals import Estimate

_BINS = 6


def levels(values: pd.Series, *, is_sampled: bool) -> pd.Series:
    """A key's values as ordered groups. Sampled numbers fall in equally filled bins, each named by its mean."""
    if is_sampled and values.nunique() > _BINS:
        return values.groupby(pd.qcut(values, _BINS, duplicates="drop"), observed=True).transform("mean")
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        return values
    texts = values.map(lambda value: str(value).lower() if isinstance(value, bool) else str(value))
    return texts.astype(pd.CategoricalDtype(texts.unique()))


def effect(values: pd.Series, groups: Sequence[pd.Series], variant: pd.Series, seed: pd.Series) -> pd.DataFrame:
    """The `mean` and the `margin` of its 95% interval in each group of runs.

    Variants share their seeds, so only seeds are independent: each gives one number, its mean over the group's
    variants. A seed that lacks one of those is left out, so that every seed stands for the same mix.
    """
    rows = pd.DataFrame({"value": values, "variant": variant, "seed": seed})
    estimates = {}
    for level, group in rows.groupby(list(groups), observed=True):
        by_seed = group.pivot(index="seed", columns="variant", values="value").dropna(axis="columns", how="all")
        estimates[level] = Estimate.of(by_seed.mean(axis="columns", skipna=False))
    return pd.DataFrame(estimates.values(), pd.MultiIndex.from_tuples(estimates))
