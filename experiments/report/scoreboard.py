"""A comparison's numbers as text, for the terminal and the report alike."""

import math
import re
from typing import NamedTuple

import pandas as pd

from ..results.ramp_gains import MATERIAL_GAIN_SHARE
from .intervals import Estimate
from .overview import OF_THE_SYSTEM, in_unit, number, ramp_windows
from .units import Units

_SHORT_SHARE = 0.001  # more shortfall than the best, or than none if no benchmark ran, leaves drivers short
_MATERIAL_GAP_PER_MWH = 0.5  # assumed: well above what the estimate of carried energy leaves open
_STORED_UNITS = {"_per_mwh": "per MWh", "_mwh": "MWh", "_mw": "MW"}
_GAP_TERM = re.compile(r"gap_(\w+)_per_mwh")


class Measure(NamedTuple):
    label: str
    column: str
    form: str
    is_own: bool = False
    """Whether it is the one aggregator's, when only that one changes."""
    factor: float = 1.0
    is_money: bool = False

    def in_units(self, units: Units) -> "Measure":
        """As it is shown. The stored unit is the one that its column's name ends in, and that its label has."""
        stored = next((name for suffix, name in _STORED_UNITS.items() if self.column.endswith(suffix)), "")
        unit = units.money if self.is_money else units.in_place_of(stored)
        label = self.label.replace(stored, unit.name) if stored else unit.after(self.label)
        return self._replace(label=label, form=unit.form(self.form), factor=self.factor * unit.factor)


COST = Measure("Cost per MWh", "cost_per_mwh", ",.2f", is_own=True)
SHORTFALL = Measure("Shortfall %", "shortfall_share", ".2f", is_own=True, factor=100)
ADJUSTED_COST = COST._replace(label="Cost per MWh\nwith carried energy", column="adjusted_cost_per_mwh")
_ADJUSTED_SHORTFALL = SHORTFALL._replace(column="adjusted_shortfall_share")
_ENERGY = (
    Measure("Energy MWh", "energy_mwh", ",.1f", is_own=True),
    Measure("Carried in MWh", "carried_in_mwh", ",.1f", is_own=True),
    Measure("Carried out MWh", "carried_out_mwh", ",.1f", is_own=True),
)
_RISKS = (
    Measure("Spread of daily\ncost per MWh", "daily_cost_sd_per_mwh", ",.2f", is_own=True),
    Measure("Worst tenth of daily\ncost per MWh", "worst_tenth_cost_per_mwh", ",.2f", is_own=True),
)
_RAMP_GAIN = Measure("Gain from own ramps", "ramp_gain_share", ".3f", is_own=True)
_SYSTEM_COSTS = (
    Measure("System cost", "system_cost", ",.0f", is_money=True),
    Measure("Ramp cost", "ramp_cost", ",.0f", is_money=True),
)
_GAP = Measure("Gap to benchmark\nper MWh", "gap_per_mwh", ",.2f")
_WHOLE_GAP = Measure("Gap to benchmark", "gap", ",.0f", is_money=True)
_COINCIDENCES = (
    Measure("Ramp coincidence", "ramp_coincidence", ".2f"),
    Measure("If independent", "independent_ramp_coincidence", ".2f"),
)
_VEHICLES_PEAK = Measure("Vehicles' peak MW", "vehicles_peak_mw", ",.0f")
_FEEDER = (
    Measure("Peak MW", "peak_mw", ",.0f"),
    Measure("Lowest voltage", "min_voltage_pu", ".4f"),
    Measure("Curtailment kWh", "cut_kwh", ",.1f", is_own=True),
    Measure("Compute s", "compute_s", ".2f"),
)


class Scoreboard:
    """Every mean is over the same seeds. A strategy that lacks one of them has no mean."""

    def __init__(self, runs: pd.DataFrame, as_name: str | None, units: Units | None = None) -> None:
        self.units = units or Units()
        self._runs = runs
        self._as_name = as_name
        listed = list(runs.strategy.unique())
        self._finished = runs.pivot(index="seed", columns="strategy", values="status")[listed] == "ok"
        self._seeds = _compared_seeds(self._finished)
        self.failed = [name for name in listed if not self._finished[name].all()]
        self.baseline = next((name for name in listed if self._finished[name][self._seeds].all()), listed[0])
        """The first strategy that has a mean."""
        self.cost = (*self._measured(ADJUSTED_COST), COST)[0]
        """What ranks them. Older results know nothing of carried energy."""
        self.shortfall = (*self._measured(_ADJUSTED_SHORTFALL), SHORTFALL)[0]
        self.short = self._leaving_short() - set(self.failed)
        self.gaming = self._gaining_from_ramps()
        cost = self.means(self.cost).fillna(math.inf)
        sound = [name for name in listed if name not in self.failed]
        self.ranked = sorted(sound, key=lambda name: (name in self.short, cost[name])) + self.failed
        """Cheapest first. After all those come the ones that leave drivers short, and last the ones that failed."""

    def by_seed(self, measure: Measure) -> pd.DataFrame:
        values = self._runs.pivot(index="seed", columns="strategy", values=self._column(measure))
        return values.loc[self._seeds].astype(float) * measure.factor

    def means(self, measure: Measure) -> pd.Series:
        """By strategy. A seed on which none has a value is left out, as the gap is where the benchmark failed."""
        return self.by_seed(measure).dropna(how="all").mean(skipna=False)

    def difference(self, measure: Measure, strategy: str, other: str | None = None) -> Estimate:
        """Paired on the seeds that both finished, against the baseline unless another is named."""
        values = self.by_seed(measure)
        return Estimate.of(values[strategy] - values[other or self.baseline])

    def label(self, strategy: str) -> str:
        if strategy in self.failed:
            return f"{strategy} (failed)"
        marks = [
            mark for mark, names in (("short", self.short), ("gains from ramps", self.gaming)) if strategy in names
        ]
        return f"{strategy} ({', '.join(marks)})" if marks else strategy

    def gaps(self) -> list[Measure]:
        """The gap per MWh and its terms. Older results have only the whole gap."""
        terms = [
            Measure(f"Of which {found[1].replace('_', ' ')}", column, _GAP.form)
            for column in self._runs.columns
            if (found := _GAP_TERM.fullmatch(column))
        ]
        return self._measured(_GAP, *terms) or self._measured(_WHOLE_GAP)

    def ramps(self) -> list[Measure]:
        if self.units.is_small:
            return []
        windows = ramp_windows(self._runs.dropna(axis="columns", how="all").columns)
        return [Measure(f"Largest ramp MW\nin {window}", metric, ",.0f") for metric, window in windows.items()]

    def cost_rows(self) -> list[dict[str, str]]:
        return self._rows([*self._measured(ADJUSTED_COST), COST, self.shortfall, *_SYSTEM_COSTS])

    def risk_rows(self) -> list[dict[str, str]]:
        return self._rows(self._measured(*_RISKS))

    def energy_rows(self) -> list[dict[str, str]]:
        return self._rows(self._measured(*_ENERGY))

    def gap_rows(self) -> list[dict[str, str]]:
        return self._rows(self.gaps())

    def ramp_rows(self) -> list[dict[str, str]]:
        return [] if self.units.is_small else self._rows(self._measured(*self.ramps(), *_COINCIDENCES))

    def feeder_rows(self) -> list[dict[str, str]]:
        return self._rows(self._measured(*[_VEHICLES_PEAK] * self.units.is_small, *_FEEDER))

    def tables(self) -> list[list[dict[str, str]]]:
        tables = (
            self.cost_rows(),
            self.risk_rows(),
            self.energy_rows(),
            self.gap_rows(),
            self.ramp_rows(),
            self.feeder_rows(),
        )
        return [rows for rows in tables if rows]

    def legend(self) -> str:
        if not len(self._seeds):
            return "The strategies have no finished seed in common."
        sentences = [
            f"Each cell has the mean over {len(self._seeds)} seed(s), and under it the paired difference from "
            f"{self.baseline} with its 95% interval."
        ]
        if self.cost is ADJUSTED_COST:
            sentences.append(
                f"They are ranked by the cost with carried energy, the column {self._column(self.cost)}: it adds what "
                "is carried out of the run, less what is carried in, at its least forecast cost."
            )
        if self._measured(*_RISKS):
            sentences.append("With ten days or fewer, the worst tenth is the worst day, and grows with time.days.")
        if self.failed:
            sentences.append("A strategy that lacks one of those seeds has only the difference, on the others.")
        if 0 < (gap_seeds := len(self.by_seed(_WHOLE_GAP).dropna(how="all"))) < len(self._seeds):
            sentences.append(f"The gap is over the {gap_seeds} seed(s) that the benchmark finished.")
        if self._as_name:
            sentences.append(
                f"Cost, energy, shortfall and curtailment are {self._as_name}'s own: the cost is the column "
                f"{self._column(COST)} of runs.parquet, and not {COST.column}. The rest is the whole market's."
            )
        return " ".join(sentences)

    def verdict(self) -> str:
        served = [name for name in self.ranked if name not in self.short and name not in self.failed]
        sentences = []
        if served:
            least = in_unit(self.means(self.cost)[served[0]], COST.form, self.units.price)
            carried = " with carried energy" if self.cost is ADJUSTED_COST else ""
            sentences.append(f"{served[0]} costs least, {least} {self.units.price.name}{carried}.")
        if len(served) > 1:
            sentences.append(self._runner_up(served[1], served[0]))
        if self.baseline in served:
            sentences += self._undecided(served)
        if short := ", ".join(name for name in self.ranked if name in self.short):
            sentences.append(f"These leave drivers short, and are not ranked with the rest: {short}.")
        if gaming := ", ".join(name for name in self.ranked if name in self.gaming):
            sentences.append(
                f"These gain from ramps that they cause, so their cost is too low: {gaming}. "
                'Compare them with market.ramp_pricing = "uplift".'
            )
        if beating := ", ".join(self._beating_the_benchmark()):
            sentences.append(
                f"The benchmark is no bound in this scenario, so do not rely on the gaps. It loses to: {beating}."
            )
        sentences += [self._failure(name) for name in self.failed]
        return " ".join(sentences)

    def _column(self, measure: Measure) -> str:
        return f"{self._as_name}.{measure.column}" if self._as_name and measure.is_own else measure.column

    def _measured(self, *measures: Measure) -> list[Measure]:
        return [one for one in measures if self._column(one) in self._runs and self.means(one).notna().any()]

    def _leaving_short(self) -> set[str]:
        shares = self.by_seed(self.shortfall).drop(columns=self.failed) / SHORTFALL.factor
        benchmark = self._runs.groupby("seed").yardstick_shortfall_share.first().astype(float).dropna()
        over_benchmark = shares.sub(benchmark, axis="index").mean() if len(benchmark) else shares.mean()
        over_best = shares.mean() - shares.mean().min()
        return set(shares.columns[(over_benchmark > _SHORT_SHARE) | (over_best > _SHORT_SHARE)])

    def _gaining_from_ramps(self) -> set[str]:
        """On any seed. Older results do not tell."""
        if self._column(_RAMP_GAIN) not in self._runs:
            return set()
        return set(self._runs.strategy[self._runs[self._column(_RAMP_GAIN)].astype(float) > MATERIAL_GAIN_SHARE])

    def _beating_the_benchmark(self) -> list[str]:
        """On any seed."""
        if not self._measured(_GAP):
            return []
        least = self.by_seed(_GAP).min()
        return [name for name in self.ranked if least[name] < -_MATERIAL_GAP_PER_MWH]

    def _runner_up(self, second: str, best: str) -> str:
        lead = self.difference(self.cost, second, best)
        shown = self.cost.in_units(self.units)
        claim = f"{second} costs {self.difference(shown, second, best).text(shown.form)} more"
        if math.isnan(lead.margin):
            return f"{claim}, but one seed cannot tell that from chance."
        if math.isclose(lead.mean + lead.margin, 0, abs_tol=1e-9):
            return f"{second} costs the same on every seed."
        if lead.mean > lead.margin:
            return f"{claim}."
        return f"{claim}, which these seeds cannot tell from chance: they allow {_allowed(lead, self.units)}."

    def _undecided(self, served: list[str]) -> list[str]:
        """Of the other costs whose difference from the baseline has an interval that holds zero."""
        differences = {
            name: self.difference(self.cost, name) for name in served if {name, self.baseline} != set(served[:2])
        }
        return [
            f"These seeds cannot tell {name} from {self.baseline}: they allow {_allowed(difference, self.units)}."
            for name, difference in differences.items()
            if abs(difference.mean) < difference.margin
        ]

    def _failure(self, strategy: str) -> str:
        seeds = len(self._finished)
        statuses = self._runs.status[self._runs.strategy == strategy]
        # Of a benchmark that was not listed, only the failed runs are rows.
        failures = (statuses == "failed").sum() or seeds - len(statuses)
        return f"{strategy} failed on {failures} of {seeds} seed(s), and is not ranked."

    def _rows(self, measures: list[Measure]) -> list[dict[str, str]]:
        shown = [
            one.in_units(self.units) for one in measures if not (self.units.is_small and one.column in OF_THE_SYSTEM)
        ]
        columns = {measure.label: self._cells(measure) for measure in shown}
        return [
            {"Strategy": self.label(name), **{label: cells[name] for label, cells in columns.items()}}
            for name in self.ranked
            if columns
        ]

    def _cells(self, measure: Measure) -> dict[str, str]:
        cells = {}
        for strategy, mean in self.means(measure).items():
            cells[strategy] = number(mean, measure.form)
            difference = self.difference(measure, strategy)
            if strategy != self.baseline and not math.isnan(difference.mean):
                cells[strategy] += f"\n{difference.text(measure.form, signed=True)}"
        return cells


def _compared_seeds(finished: pd.DataFrame) -> pd.Index:
    """All seeds if some strategy finished them all. Otherwise those common to the strategies that finished any."""
    if finished.all().any():
        return finished.index
    partly_finished = finished.loc[:, finished.any()]
    return finished.index[partly_finished.all(axis="columns") & partly_finished.any(axis="columns")]


def _allowed(difference: Estimate, units: Units) -> str:
    """The ends of an interval of cost that holds zero."""
    less = in_unit(difference.margin - difference.mean, COST.form, units.price)
    more = in_unit(difference.margin + difference.mean, COST.form, units.price)
    return f"anything from {less} less to {more} more {'in ' * bool(units.currency)}{units.price.name}"
