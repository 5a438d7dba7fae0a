"""A comparison's numbers as text, for the terminal and the report alike."""

import math
from typing import NamedTuple

import pandas as pd

from .intervals import Estimate
from .overview import number

_SHORT_SHARE = 0.001  # more shortfall than the best, or than none if no yardstick ran, leaves drivers short


class Measure(NamedTuple):
    label: str
    column: str
    form: str
    is_own: bool = False
    """Whether it is the one aggregator's, when only that one changes."""
    factor: float = 1.0


COST = Measure("Cost per MWh", "cost_per_mwh", ",.2f", is_own=True)
SHORTFALL = Measure("Shortfall %", "shortfall_share", ".2f", is_own=True, factor=100)
GAP = Measure("Gap to yardstick %", "gap_percent", ",.1f")
STEP = Measure("Largest step MW", "largest_step_mw", ",.0f")
_TABLES = (
    (COST, SHORTFALL, GAP, Measure("System cost", "system_cost", ",.0f"), Measure("Ramp cost", "ramp_cost", ",.0f")),
    (
        Measure("Peak MW", "peak_mw", ",.0f"),
        STEP,
        Measure("Lowest voltage", "min_voltage_pu", ".4f"),
        Measure("Cut kWh", "cut_kwh", ",.1f", is_own=True),
        Measure("Compute s", "compute_s", ".2f"),
    ),
)


class Scoreboard:
    def __init__(self, runs: pd.DataFrame, as_name: str | None) -> None:
        self._runs, self._as_name = runs[runs.status == "ok"], as_name
        listed = list(self._runs.strategy.unique())
        self.baseline = listed[0] if listed else ""
        shortfall = self.by_seed(SHORTFALL).mean() / SHORTFALL.factor
        least = min(shortfall.min(), self._runs.yardstick_shortfall_share.fillna(0.0).mean())
        self.short = {name for name in listed if shortfall[name] > least + _SHORT_SHARE}
        cost = self.by_seed(COST).mean().fillna(math.inf)
        self.ranked = sorted(listed, key=lambda name: (name in self.short, cost[name]))
        """Cheapest first, but after all those come the ones that leave drivers short."""

    def by_seed(self, measure: Measure) -> pd.DataFrame:
        column = f"{self._as_name}.{measure.column}" if self._as_name and measure.is_own else measure.column
        return self._runs.pivot(index="seed", columns="strategy", values=column).astype(float) * measure.factor

    def difference(self, measure: Measure, strategy: str, other: str | None = None) -> Estimate:
        """Paired by seed, against the baseline unless another is named."""
        values = self.by_seed(measure)
        return Estimate.of(values[strategy] - values[other or self.baseline])

    def label(self, strategy: str) -> str:
        return f"{strategy} (short)" if strategy in self.short else strategy

    def tables(self) -> list[list[dict[str, str]]]:
        return [
            [{"Strategy": self.label(name), **{m.label: self._cell(m, name) for m in measures}} for name in self.ranked]
            for measures in (_TABLES if self.ranked else ())
        ]

    def legend(self) -> str:
        own = f" Cost per MWh, shortfall and cut are {self._as_name}'s own." if self._as_name else ""
        return (
            f"Each cell has the mean over {self._runs.seed.nunique()} seed(s), and under it the paired difference "
            f"from {self.baseline} with its 95% interval.{own}"
        )

    def verdict(self) -> str:
        served = [name for name in self.ranked if name not in self.short]
        short = ", ".join(name for name in self.ranked if name in self.short)
        caveat = f" These leave drivers short, and are not ranked with the rest: {short}." if short else ""
        if not served:
            return caveat.strip()
        best = f"{served[0]} costs least, {number(self.by_seed(COST)[served[0]].mean(), COST.form)} per MWh"
        if len(served) == 1:
            return f"{best}.{caveat}"
        lead = self.difference(COST, served[1], served[0])
        doubt = "" if lead.mean > lead.margin else ", which these seeds cannot tell from chance"
        return f"{best}. {served[1]} costs {lead.text(COST.form)} more{doubt}.{caveat}"

    def _cell(self, measure: Measure, strategy: str) -> str:
        mean = Estimate.of(self.by_seed(measure)[strategy]).mean
        if strategy == self.baseline or math.isnan(mean):
            return number(mean, measure.form)
        return f"{number(mean, measure.form)}\n{self.difference(measure, strategy).text(measure.form, signed=True)}"
