"""A shorter step only refines the results of fleets with batteries.

Two effects of the step are real. Sessions are rounded inward to steps, and a step that is longer than the real-time
interval lengthens that, and so hides ramps from the price. With both taken away, steps agree far more closely.
"""

import numpy as np
import pytest
from battery_cases import PRICES
from cases import log_file, run, scenario

pytestmark = pytest.mark.slow

CASES = {
    "v2g-ancillary": ("v2g-ancillary", {}),
    "throughput priced": ("v2g-ancillary", {"price_throughput": True}),
    "wind-following": ("wind-following", {}),
    **{name: (name, {}) for name in ("uncontrolled", "price-ranking", "valley-fill", "rolling")},
}
BATTERY = {"taper_from_soc": 0.7}


def metrics(case, step_minutes, fleet, **tables):
    strategy, options = CASES[case]
    fleet = fleet | {"strategy": strategy, "options": options, "battery": BATTERY}
    if strategy == "v2g-ancillary":
        tables["ancillary"] = PRICES | {"reserve_calls_per_day": 4}
    return run(scenario(fleet, step_minutes=step_minutes, **tables)).metrics


@pytest.mark.parametrize("case", CASES)
def test_steps_of_5_minutes_and_1_agree(case):
    five, one = (metrics(case, minutes, {"vehicles": 100}, feeder={"copies": 1500}) for minutes in (5, 1))
    assert five["cost_per_mwh"] == pytest.approx(one["cost_per_mwh"], rel=0.02)
    assert five["system_cost"] == pytest.approx(one["system_cost"], rel=0.05)


@pytest.mark.parametrize("case", CASES)
def test_steps_of_15_minutes_agree_too_if_sessions_and_the_real_time_market_keep_to_quarter_hours(tmp_path, case):
    rng = np.random.default_rng(1)
    arrives, leaves = rng.integers(12, 40, 40) / 4, rng.integers(68, 88, 40) / 4
    stays = zip(arrives, leaves, rng.uniform(3, 25, 40), rng.choice([3.6, 7.2], 40), strict=True)
    fleet = {"sessions": log_file(tmp_path / "log.csv", *stays), "foresight": "perfect"}
    tables = {"market": {"real_time_minutes": 15}, "feeder": {"copies": 3750}}
    *longer, one = (metrics(case, minutes, fleet, **tables) for minutes in (15, 5, 1))
    for name in ("cost_per_mwh", "system_cost", "battery_wear"):
        assert [other[name] for other in longer] == pytest.approx([one[name]] * 2, rel=0.02), name
