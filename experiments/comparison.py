"""Strategies compared on the same trips and the same forecast errors."""

import os
import re
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.errors import InputError, unknown
from ..core.notes import Notes
from ..core.plugins import split_file_class
from .batch.batch import Case
from .batch.cases import batch_notes, executing, run_cases
from .batch.parallel.execution import Execution
from .batch.saving import load_batch, save_batch
from .results.folder import check_free
from .results.provenance import input_checksums
from .run_results import Results, saved_scenario
from .scenarios.overrides import parse_assignment
from .scenarios.scenario import Scenario, StrPath
from .scenarios.text import to_toml

FILES = ("runs.parquet", "profiles.parquet", "scenario.toml", "report.html")
BENCHMARK = "social-optimum"
_QUEUE_KEYS = {"plugs", "patience_minutes", "leave_when_charged", "full_power_when_queued"}


@dataclass(frozen=True, eq=False)
class Comparison:
    scenario: Scenario = field(repr=False)
    runs: pd.DataFrame = field(repr=False)
    """A row per strategy and seed."""
    profiles: pd.DataFrame = field(repr=False)
    """Each strategy's load on the first seed."""
    as_name: str | None
    shortfall_price: float
    input_checksums: dict[str, str] = field(repr=False)

    def save(self, folder: StrPath, *, force: bool = False) -> None:
        check_free(Path(folder), FILES, force=force)
        texts = {"scenario.toml": to_toml(self.scenario, comments=False), "report.html": self.page()}
        summary = {"kind": "comparison", **{key: getattr(self, key) for key in _SAVED}}
        save_batch(Path(folder), {"runs": self.runs, "profiles": self.profiles}, texts, summary, force=force)

    def page(self) -> str:
        """The report, as HTML."""
        from .report.comparison_report import comparison_sections
        from .report.page import Section, render
        from .report.units import Units

        price = Units.of_runs(self.scenario, self.runs).price
        who = f"Only {self.as_name} changes its strategy" if self.as_name else "Every aggregator takes each strategy"
        lead = (
            f"{who}, on the same trips and forecast errors, over {self.runs.seed.nunique()} seed(s). In the gap, "
            f"shortfall counts at {self.shortfall_price * price.factor:,g} {price.name}."
        )
        scenario = Section("Scenario", code=to_toml(self.scenario, comments=False), folded=True)
        sections = [*comparison_sections(self.runs, self.profiles, self.as_name, self.scenario), scenario]
        return render("fleetbid comparison", lead, sections, notes=batch_notes(self.runs))


_SAVED = ("as_name", "shortfall_price", "input_checksums")


def compare(
    scenario: Scenario,
    strategies: Sequence[str],
    *,
    as_name: str | None = None,
    seeds: int | Sequence[int] = 5,
    yardstick: bool = True,
    shortfall_price: float = 1000.0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Comparison:
    """Run each strategy, for every aggregator or only for `as_name`, on seeds 1 to `seeds` or on those listed.

    A strategy may carry options, as in `price-ranking{ties="even"}`. `social-optimum` always takes every fleet.
    With `yardstick`, it is also run as the benchmark, from which the gaps are measured.
    """
    names = [own.name for own in scenario.aggregators]
    seed_list = range(1, seeds + 1) if isinstance(seeds, int) else seeds
    if as_name is not None and as_name not in names:
        raise unknown("aggregator", as_name, names)
    if isinstance(strategies, str) or not strategies or len(set(strategies)) < len(strategies):
        raise InputError("list at least one strategy, and each only once.")
    if not seed_list or len(set(seed_list)) < len(seed_list):
        raise InputError("give at least one seed, and each only once.")

    variants = {text: _variant(scenario, text, as_name) for text in strategies}
    # Rules stand between the benchmark's plan and its vehicles, so the bound is taken without them.
    unruled = scenario.changed({"market.ramp_limit_mw_per_minute": None, "market.random_delay_minutes": 0, "rules": []})
    is_free = unruled.market == scenario.market and not scenario.rules
    bound = BENCHMARK if is_free else f"{BENCHMARK}, free of market rules"
    if any(own.plugs for own in scenario.stations):  # and so do queues
        unruled = unruled.changed({"stations": [own.model_dump(exclude=_QUEUE_KEYS) for own in scenario.stations]})
        bound += ", free of queues" if is_free else " and queues"
    may_discharge = any(own.battery and own.battery.discharge_kw != 0 for own in scenario.aggregators)
    if yardstick and (scenario.ancillary.is_on or may_discharge):
        Notes().warn(
            "social-optimum neither discharges nor sells services, so it is no benchmark here, and is left out."
        )
    elif yardstick:
        variants.setdefault(bound, _variant(unruled, BENCHMARK, None))
    cases: list[Case] = [
        ({"strategy": label}, variant.changed({"seed": seed}))
        for label, variant in variants.items()
        for seed in seed_list
    ]
    checksums = {path: digest for variant in variants.values() for path, digest in input_checksums(variant).items()}

    def first_seeds_load(results: Results) -> pd.DataFrame | None:
        return results.system[["time", "vehicles_mw", "net_mw"]] if results.scenario.seed == seed_list[0] else None

    with nullcontext() if workers is None and scheduler is None else executing(Execution(workers, scheduler)):
        tables = run_cases(cases, keep=first_seeds_load, progress=progress)
    runs = _with_gaps(tables["runs"], bound, as_name, shortfall_price * scenario.feeder.copies / 1e3)
    runs = runs[runs.strategy.isin(strategies) | (runs.status == "failed")].reset_index(drop=True)
    return Comparison(scenario, runs, tables["profiles"], as_name, shortfall_price, checksums)


def saved_comparison(folder: Path) -> Comparison:
    tables, summary = load_batch(folder)
    return Comparison(saved_scenario(folder), tables["runs"], tables["profiles"], *(summary[key] for key in _SAVED))


def split_list(text: str, folders: Sequence[Path]) -> list[str]:
    """The strategies in a comma-separated list. A file is taken from the first of the folders that holds it."""
    strategies = []
    for item in filter(None, map(str.strip, re.findall(r"(?:[^,{]|\{[^}]*\}?)+", text))):
        in_file = split_file_class(item.partition("{")[0])
        home = next((folder for folder in folders if in_file and (folder / in_file[0]).is_file()), Path())
        strategies.append(item if home == Path() else f"{home}{os.sep}{item}")
    return strategies


def _variant(scenario: Scenario, text: str, as_name: str | None) -> Scenario:
    strategy, brace, rest = (part.strip() for part in text.partition("{"))
    options: Any = parse_assignment(f"options={{{rest}")[1] if brace else {}
    if not isinstance(options, dict):
        raise InputError(f'the options in "{text}" are no TOML table. Write them like {{ties="even", strict=true}}.')
    overrides: dict[str, Any] = {}
    for own in scenario.aggregators:
        if as_name in (None, own.name) or strategy == BENCHMARK:
            overrides[f"aggregators.{own.name}.strategy"] = strategy
            overrides |= {f"aggregators.{own.name}.options.{option}": value for option, value in options.items()}
            if text == BENCHMARK:
                overrides[f"aggregators.{own.name}.options"] = {}
    return scenario.changed(overrides)


def _gap_terms(runs: pd.DataFrame, price_per_kwh: float) -> dict[str, pd.Series]:
    """What each run costs, by term. A term's excess over the benchmark's is the column `gap_TERM_per_mwh`.

    Reports show every such column. The base load's own ramp cost is in `ramp_cost`, and cancels in the excess.
    Carried energy and shortfall are priced, so that neither putting energy off nor withholding it narrows the gap.
    """
    return {
        "energy": runs.system_cost - runs.ramp_cost,
        "ramp": runs.ramp_cost,
        "carried": runs.carried_system_cost,
        "shortfall": price_per_kwh * (runs.shortfall_kwh + runs.carried_shortfall_kwh),
    }


def _with_gaps(runs: pd.DataFrame, bound: str, as_name: str | None, price_per_kwh: float) -> pd.DataFrame:
    """Each run against the benchmark's on its seed. The gaps are NaN where either has no result."""
    is_benchmark = runs.strategy == bound
    own = f"{as_name}." if as_name else ""

    def of_benchmark(values: pd.Series) -> pd.Series:
        return runs.seed.map(values[is_benchmark].set_axis(runs.seed[is_benchmark]))

    # One divisor for all strategies, so that none narrows its gap by drawing more energy.
    energy_mwh = of_benchmark(runs.adjusted_energy_mwh.where(runs.adjusted_energy_mwh > 0))
    terms = _gap_terms(runs, price_per_kwh)
    parts = {f"gap_{term}_per_mwh": (cost - of_benchmark(cost)) / energy_mwh for term, cost in terms.items()}
    priced = runs.system_cost + terms["carried"] + terms["shortfall"]
    gap = priced - of_benchmark(priced)
    return runs.assign(
        yardstick_cost=of_benchmark(runs.system_cost),
        yardstick_shortfall_share=of_benchmark(runs[f"{own}adjusted_shortfall_share"]),
        gap=gap,
        gap_percent=100 * gap / of_benchmark(priced).abs(),
        gap_per_mwh=sum(parts.values()),
        **parts,
    )
