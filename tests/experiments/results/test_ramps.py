"""The measures of steps, on hand-made loads."""

import math

import numpy as np
import pytest
from cases import log_file, scenario
from scipy.integrate import solve_ivp

from fleetbid.experiments import run
from fleetbid.experiments.results.ramps import independent_sync_index, regulation_mw, sync_index
from fleetbid.grid.frequency import FrequencySettings, deviation_hz, excursion_hz_per_share

ON_THE_HOUR, HALF_PAST = (1, 2, 300, 300), (1.5, 2, 50, 100)


def metrics(tmp_path, *fleets, **tables):
    aggregators = [
        {"strategy": "uncontrolled", "sessions": log_file(tmp_path / f"{number}.csv", *stays)}
        for number, stays in enumerate(fleets)
    ]
    return run(scenario(*aggregators, step_minutes=30, **tables)).metrics


@pytest.mark.parametrize(
    ("fleets", "up_mw", "down_mw", "boundary", "index"),
    [
        ([[ON_THE_HOUR, HALF_PAST]], 300, 400, 700 / 800, 1),  # one mover
        ([[ON_THE_HOUR], [ON_THE_HOUR]], 600, 600, 1, 1),  # two together
        ([[ON_THE_HOUR], [(0, 1, 300, 300), (2, 24, 6600, 300)]], 0, 0, math.nan, 0),  # two opposed
        ([[ON_THE_HOUR], [(0, 1, 100, 100)]], 200, 300, 1, 500 / 700),  # two opposed, unequally
    ],
)
def test_steps_by_hand(tmp_path, fleets, up_mw, down_mw, boundary, index):
    expected = {
        "largest_step_up_mw": up_mw,
        "largest_step_down_mw": down_mw,
        "largest_step_mw": max(up_mw, down_mw),
        "regulation_up_mw": up_mw,
        "regulation_down_mw": down_mw,
        "boundary_share": boundary,
        "sync_index": index,
        "frequency_excursion_hz": max(up_mw, down_mw) / 1e5 * 50 / (1 + 1 / 0.05),
    }
    found = metrics(tmp_path, *fleets, frequency={"area_mw": 1e5, "nominal_hz": 50, "governor_s": 0.01})
    assert {name: found[name] for name in expected} == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("signs", "together", "independent"), [([1], 1, 1), ([1, 1], 1, 0.5), ([1, -1], 0, 0.5), ([1] * 4, 1, 0.375)]
)
def test_independent_movers_cancel_as_tossed_coins_do(signs, together, independent):
    metered_mw = 5 + (np.arange(1001) % 2)[:, None] * np.array(signs, float)
    assert sync_index(metered_mw) == together
    assert independent_sync_index(metered_mw) == pytest.approx(independent, abs=0.01)


def test_regulation_covers_a_cliff_whole_and_a_slope_only_in_part():
    assert regulation_mw(np.repeat([0.0, 100, 40], 10), 5) == (100, 60)
    assert regulation_mw(np.arange(0.0, 101, 10), 5) == (30, 0)  # the mean of five steps lags by three


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"inertia_s": 2, "damping": 0, "droop": 0.03, "governor_s": 0.5, "nominal_hz": 50},
        {"inertia_s": 4, "damping": 0, "droop": 0.5, "governor_s": 1},
    ],
)
def test_frequency_matches_its_closed_forms_and_an_integration(keys):
    area = FrequencySettings(**keys)
    early, late = deviation_hz(area, 0.02, np.array([1e-6, 1e4]))
    assert early / 1e-6 == pytest.approx(-0.02 * area.nominal_hz / (2 * area.inertia_s), rel=1e-4)
    assert late == pytest.approx(-0.02 * area.nominal_hz / (area.damping + 1 / area.droop))

    def swing(_, state):
        f, governors = state
        return [
            (governors - 1 - area.damping * f) / 2 / area.inertia_s,
            (-f / area.droop - governors) / area.governor_s,
        ]

    deepest = solve_ivp(swing, (0, 40), [0, 0], max_step=0.01).y[0].min()
    assert excursion_hz_per_share(area) == pytest.approx(-deepest * area.nominal_hz, rel=1e-3)
