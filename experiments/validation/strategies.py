"""Every built-in strategy in `new-york`, with what its drivers go without."""

from pathlib import Path
from typing import Any

from ...agents.strategies.registry import BUILT_IN
from ..batch.cases import Tables, run_cases
from ..report.page import Section
from ..scenarios.scenario import Scenario

_DISCHARGING = ("v2g-ancillary", "wind-following")
_SHOWN = {
    "Cost per MWh": ("adjusted_cost_per_mwh", ".2f"),
    "Spread of daily cost": ("daily_cost_sd_per_mwh", ".2f"),
    "Curtailment kWh": ("cut_kwh", ",.1f"),
    "Shortfall kWh": ("shortfall_kwh", ",.1f"),
}


def simulate(quick: bool, data: Path | None) -> Tables:
    cases = []
    for strategy in ("uncontrolled", "risk-averse") if quick else BUILT_IN:
        own: dict[str, Any] = {"strategy": strategy} | ({"battery": {}} if strategy in _DISCHARGING else {})
        keys = {f"aggregators.{name}.{key}": own[key] for name in ("north", "south", "west") for key in own}
        keys |= {"time.step_minutes": 60 if quick else 15}
        scenario = Scenario.from_file("new-york", overrides=keys)
        cases += [({"strategy": strategy}, scenario.changed({"seed": seed})) for seed in range(1, 2 if quick else 4)]
    runs = run_cases(cases, progress=True)["runs"]
    return {"runs": runs, "strategies": runs}


def report(tables: Tables) -> list[Section]:
    runs = tables["strategies"]
    by_strategy = runs.groupby("strategy", sort=False)[[column for column, _ in _SHOWN.values()]]
    means = by_strategy.agg(lambda values: values.mean(skipna=False))
    rows = [
        {"Strategy": name, **{label: f"{own[column]:{form}}" for label, (column, form) in _SHOWN.items()}}
        for name, own in means.iterrows()
    ]
    is_free = (runs.status == "ok") & (runs.cut_kwh == 0) & ~runs.strategy.isin(_DISCHARGING)
    text = (
        f"{(runs.status == 'ok').sum()} of {len(runs)} runs finished. In {is_free.sum()} of them the vehicles only "
        f"charged and nothing was curtailed, and {(runs.shortfall_kwh[is_free] > 0).sum()} of those left a driver "
        "short. All three aggregators take the strategy, with batteries if it discharges. Cells are means over "
        f"{runs.seed.nunique()} seed(s), which are too few to rank the costs."
    )
    return [Section("Every strategy in new-york", text, rows)]
