"""Every built-in charging strategy, compared.

All three aggregators of the default scenario take each strategy in turn, on the same synthetic trips and forecast
errors. The benchmark, social-optimum, alone knows the future. In the gap to it, shortfall counts at 1,000 per MWh.
Ramp costs rest on the assumed coefficient a3 = 0.03.
"""

from fleetbid.experiments import Scenario, compare
from fleetbid.experiments.studies import Section, Tables, comparison_sections

STRATEGIES = [
    "uncontrolled",
    "delayed",
    "staggered",
    "earliest-deadline",
    "least-laxity",
    "price-ranking",
    "price-responsive",
    "capacity-aware",
    "flexible-block",
    "price-maker",
    "rolling",
    "risk-averse",
    "transactive",
    "valley-fill",
    "ramp-aware",
    "social-optimum",
]


def simulate(quick: bool) -> Tables:
    scenario = (
        Scenario.from_file("tiny", overrides={"time.step_minutes": 60}) if quick else Scenario.from_file("default")
    )
    comparison = compare(scenario, STRATEGIES, seeds=2 if quick else 5, progress=True)
    return {"runs": comparison.runs, "profiles": comparison.profiles}


def report(tables: Tables) -> list[Section]:
    return comparison_sections(tables["runs"], tables["profiles"], None)
