"""The gap between the two prices in `new-york`, beside that of New York's summer of 2017."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ...market.curve import NEW_YORK
from ...market.pricing.variation_fit import GAP_FIGURES, fit_variation, gap_figures, price_gap, simulated_gaps
from ..batch.batch import Case
from ..batch.cases import Tables, run_cases
from ..report.calibration_figure import gap_figure
from ..report.page import Section
from ..run_results import Results
from ..scenarios.scenario import Scenario
from ..study import find_file

TOLERANCE = 0.25
_ZONE = "America/New_York"


def simulate(quick: bool, data: Path | None) -> Tables:
    keys: dict[str, Any] = {"time.start": "2017-06-01 00:00", "time.days": 14 if quick else 91, "time.step_minutes": 30}
    keys |= {"feeder.network": "none", "feeder.copies": 1, "aggregators": [{"vehicles": 1}]}
    scenario = Scenario.from_file("new-york", overrides=keys)
    cases: list[Case] = [({}, scenario.changed({"seed": seed})) for seed in range(1, 3 if quick else 11)]
    ran = run_cases(cases, keep=hourly, progress=True)
    measured = {} if data is None else {"measured_prices": _measured(find_file(data, "summer_2017_hourly.csv"))}
    return {"runs": ran["runs"], "simulated_prices": ran["profiles"], **measured}


def hourly(results: Results) -> pd.DataFrame:
    hours = results.system.set_index("time")[["base_mw", "day_ahead_price", "real_time_price"]].resample("h").mean()
    return hours.rename(columns={"base_mw": "load_mw", "day_ahead_price": "price"}).reset_index()


def _measured(path: Path) -> pd.DataFrame:
    rows = pd.read_csv(path).rename(columns={"da_weighted": "price", "rt_weighted": "real_time_price"})
    time = pd.to_datetime(rows.time, utc=True).dt.tz_convert(_ZONE)
    return rows[["load_mw", "price", "real_time_price"]].assign(time=time, previous_mw=rows.load_mw.shift())


def figures(hours: pd.DataFrame) -> pd.Series:
    gap, days = price_gap(hours), hours.groupby(hours.time.dt.date)[["load_mw", "price"]].mean()
    others = {
        "Mean": gap.mean(),
        "Standard deviation, 00:00 to 06:00": gap.between_time("00:00", "05:59").std(),
        "Standard deviation, 12:00 to 18:00": gap.between_time("12:00", "17:59").std(),
        "Daily mean load: standard deviation, MW": days.load_mw.std(),
        "Daily mean day-ahead price: standard deviation": days.price.std(),
    }
    return pd.concat([gap_figures(gap), pd.Series(others)])


def by_seed(tables: Tables) -> pd.DataFrame:
    return pd.DataFrame({seed: figures(hours) for seed, hours in tables["simulated_prices"].groupby("seed")}).T


def report(tables: Tables) -> list[Section]:
    title, simulated = "Real-time less day-ahead prices, USD per MWh", by_seed(tables)
    rows = [{"Figure": name, "Simulated": _with_range(values)} for name, values in simulated.items()]
    days = tables["simulated_prices"].time.dt.date.nunique()
    method = f"Each cell is the mean and the range of {len(simulated)} runs of {days} days, with a negligible fleet."
    if (hours := tables.get("measured_prices")) is None:
        return [Section(title, f"{method} For the measured ones, give --data with summer_2017_hourly.csv.", rows)]
    measured, wanted = figures(hours), list(GAP_FIGURES)
    off = (simulated.mean() / measured - 1)[wanted].abs().max()
    each_holds = ((simulated / measured - 1)[wanted].abs() <= TOLERANCE).all(axis="columns")
    text = (
        f"The first four figures are within {off:.0%} of NYISO's in June to August 2017, which "
        f"{'meets' if off <= TOLERANCE else 'misses'} the {TOLERANCE:.0%} that is wanted. Taken alone, "
        f"{each_holds.sum()} of the {len(simulated)} runs meet it. {method} new-york is fitted to this same summer."
    )
    rows = [row | {"Measured": _shown(value)} for row, value in zip(rows, measured, strict=True)]
    return [Section(title, text, rows), _held_out(hours)]


def _held_out(hours: pd.DataFrame) -> Section:
    is_odd = (hours.time - hours.time.iloc[0]).dt.days // 7 % 2 == 1
    surprises = fit_variation(hours[~is_odd], NEW_YORK.without_ramps).surprises
    later = hours[is_odd]
    drawn, measured = simulated_gaps(surprises, later), gap_figures(price_gap(later))
    rows = [
        {"Figure": name, "Simulated": _with_range(values), "Measured": _shown(measured[name])}
        for name, values in drawn.apply(gap_figures).T.items()
    ]
    text = (
        "Surprises that are fitted to every other week of that summer, beside the weeks between. Each cell is the mean "
        f"and the range of {drawn.shape[1]} draws at those weeks' load. A few spikes decide the figures of six weeks."
    )
    figure = partial(gap_figure, price_gap(later), drawn, later.load_mw)
    return Section("The same on weeks that the fit has not seen", text, rows, draw=figure)


def _with_range(values: pd.Series) -> str:
    return f"{_shown(values.mean())} ({_shown(values.min())} to {_shown(values.max())})"


def _shown(value: float) -> str:
    return f"{value:z,.{0 if abs(value) >= 100 else 1 if abs(value) >= 1 else 2}f}"
