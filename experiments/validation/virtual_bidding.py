"""How far deleting a day-ahead bid moves the gap between the two prices, with virtual bidders and without."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..batch.cases import Tables, run_cases
from ..report.intervals import Estimate
from ..report.page import Section
from ..run_results import Results
from ..scenarios.scenario import Scenario

MOST_SHARE = 0.2
_STRATEGIES = ("price-ranking", "uncontrolled", "delayed", "valley-fill")
_WITHOUT_BID = f"{Path(__file__).with_name('without_bid.py')}:WithoutBid"
_CALM = {"market.surprises.sd_per_mwh": 0}
_MARKETS: dict[str, tuple[str, dict[str, Any]]] = {
    "default": ("default", {"time.warm_up_days": 1}),
    "new-york, no virtual bidders": ("new-york", _CALM | {"market.virtual_bidding": 0}),
    "new-york": ("new-york", _CALM),
}


def simulate(quick: bool, data: Path | None) -> Tables:
    strategies, seeds = (_STRATEGIES[:1], range(1, 3)) if quick else (_STRATEGIES, range(1, 6))
    cases = []
    for (market, (name, keys)), strategy, bids, seed in product(_MARKETS.items(), strategies, (True, False), seeds):
        own = {"strategy": strategy} if bids else {"strategy": _WITHOUT_BID, "options": {"of": strategy}}
        keys = keys | {f"aggregators.{one}.{key}": own[key] for one in ("north", "south", "west") for key in own}
        keys |= {"seed": seed, "time.step_minutes": 60 if quick else 30, "feeder.network": "none"}
        labels = {"market": market, "strategy": strategy, "bids": bids}
        cases.append((labels, Scenario.from_file(name, overrides=keys)))
    ran = run_cases(cases, keep=mean_gap, progress=True)
    return {"runs": ran["runs"].drop(columns="bids"), "unbid_gaps": ran["profiles"]}


def mean_gap(results: Results) -> pd.DataFrame:
    """Weighted by the vehicles' load."""
    system = results.system
    gap = np.average(system.real_time_price - system.day_ahead_price, weights=system.vehicles_mw)
    return pd.DataFrame({"gap": [gap]})


def moves(tables: Tables) -> pd.DataFrame:
    """Per strategy and seed, with a column for each market."""
    gaps = tables["unbid_gaps"].pivot(index=["strategy", "seed"], columns=["bids", "market"], values="gap")
    return (gaps[False] - gaps[True])[list(_MARKETS)].dropna()


def shares(tables: Tables, of: str) -> pd.Series:
    """Per strategy: the mean move in `new-york`, over that in another market."""
    means = moves(tables).groupby("strategy").mean().abs()
    return means["new-york"] / means[of]


def report(tables: Tables) -> list[Section]:
    moved = moves(tables)
    of_default, of_unchecked = (shares(tables, market) for market in list(_MARKETS)[:2])
    rows = [
        {"Strategy": name, **{market: Estimate.of(own[market]).text(".2f") for market in own}}
        | {"Share of the first": f"{of_default[name]:.0%}", "Of the second": f"{of_unchecked[name]:.0%}"}
        for name, own in moved.groupby("strategy")
    ]
    verdict = "meets" if of_default.max() < MOST_SHARE else "misses"
    text = (
        f"In new-york, deleting every aggregator's bid moves the gap by at most {of_default.max():.0%} of what it does "
        f"in the default scenario, which {verdict} the {MOST_SHARE:.0%} that is wanted. Part of that is due to its "
        f"drivers: against new-york with no virtual bidders, the share is at most {of_unchecked.max():.0%}. Each cell "
        "is the rise in real-time less day-ahead prices per MWh, weighted by the vehicles' load, with surprises off "
        f"and a 95% interval over {moved.index.unique('seed').size} seeds."
    )
    return [Section("The gap that unbid load opens", text, rows)]
