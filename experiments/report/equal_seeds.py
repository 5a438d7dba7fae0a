"""Which of a study's runs can be compared when some have failed."""

import pandas as pd


def on_equal_seeds(runs: pd.DataFrame, seed: str = "seed") -> pd.DataFrame:
    """The finished runs, less the seeds on which any case failed, so that failing on a hard seed flatters no case.

    A case is the runs with the same labels. One that never finished costs the others no seed. If no seed would be
    left, the cases that failed are left out instead. `seed` names the column that pairs the runs.
    """
    labels = runs.columns[: runs.columns.get_loc("seed")].drop(seed, errors="ignore")
    case = runs.groupby(list(labels), dropna=False).ngroup() if len(labels) else pd.Series(0, runs.index)
    is_ok = runs.status == "ok"
    is_lacking = ~is_ok & case.isin(case[is_ok])
    whole_seeds = runs[is_ok & ~runs[seed].isin(runs[seed][is_lacking])]
    return whole_seeds if len(whole_seeds) else runs[~case.isin(case[~is_ok])]
