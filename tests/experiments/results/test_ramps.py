"""The measures of ramps, on hand-made loads."""

import math
from itertools import permutations

import numpy as np
import pytest
from cases import fleetbid, log_file, scenario
from scipy.integrate import solve_ivp

from fleetbid.experiments import run
from fleetbid.experiments.results.ramps import (
    independent_ramp_coincidence,
    independent_sync_index,
    largest_ramp_mw,
    ramp_coincidence,
    regulation_mw,
    sync_index,
)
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


def pulses(*starts_and_mw, days=1, step_minutes=5):
    """A column for each aggregator, which draws its MW for two hours from its hour of every day."""
    hour = np.arange(0, days * 1440, step_minutes) / 60 % 24
    return np.column_stack([mw * ((start <= hour) & (hour < start + 2)) for start, mw in starts_and_mw]).astype(float)


@pytest.mark.parametrize(
    ("step_minutes", "expected_mw"),
    [(1, [10, 50, 150, 300]), (5, [math.nan, 50, 150, 300]), (10, [math.nan, math.nan, math.nan, 300])],
)
def test_a_slope_has_the_same_ramps_at_every_step_that_divides_the_window(tmp_path, step_minutes, expected_mw):
    # For half an hour one more car of 10 kW starts in each minute, and they stop in the same order.
    sessions = [((60 + minute) / 60, (300 + minute) / 60, 40, 10) for minute in range(30)]
    own = {"strategy": "uncontrolled", "sessions": log_file(tmp_path / "log.csv", *sessions)}
    found = run(scenario(own, step_minutes=step_minutes)).metrics
    ramps_mw = [found[f"largest_ramp_{minutes}min_mw"] for minutes in (1, 5, 15, 60)]
    assert ramps_mw == pytest.approx(expected_mw, nan_ok=True)


def test_a_ramp_counts_a_fall_and_is_between_the_ends_of_its_window():
    assert largest_ramp_mw(np.array([50.0, 60, 70, 80, 0, 0, 0]), 5, 15) == 80
    assert largest_ramp_mw(np.array([0.0, 40, 100, 30, 0, 60]), 5, 15) == 40


def test_identical_aggregators_coincide_far_above_their_baseline():
    own = {"strategy": "price-ranking", "vehicles": 40}
    alone_mw = run(scenario(own, step_minutes=5, days=2)).system.vehicles_mw.to_numpy()
    three_mw = np.column_stack([alone_mw] * 3)
    assert ramp_coincidence(three_mw, 5) == pytest.approx(1)
    assert independent_ramp_coincidence(three_mw, 5) < 0.55


@pytest.mark.parametrize(
    ("second", "step_minutes", "expected"),
    [
        ((3, 100), 5, 1),
        ((3 + 10 / 60, 100), 5, 1),  # within the window
        ((3.25, 100), 5, 300 / 400),  # just outside it
        ((1, 100), 5, 200 / 400),  # its fall takes 100 off the other's rise
        ((4, 100), 60, 300 / 400),
    ],
)
def test_coincidence_by_hand(second, step_minutes, expected):
    metered_mw = pulses((3, 300), second, step_minutes=step_minutes)
    assert ramp_coincidence(metered_mw, step_minutes) == pytest.approx(expected)


@pytest.mark.parametrize("days", [1, 2, 7])
@pytest.mark.parametrize(("step_minutes", "chance"), [(1, 29 / 1440), (5, 5 / 288), (60, 1 / 24)])
def test_two_daily_rises_meet_by_chance_however_long_the_run(days, step_minutes, chance):
    """Apart they score a half, and together 1. They meet if they are less than a window apart."""
    metered_mw = pulses((3, 100), (3, 100), days=days, step_minutes=step_minutes)
    assert independent_ramp_coincidence(metered_mw, step_minutes) == pytest.approx(0.5 + chance / 2, abs=0.005)


def test_the_baseline_ignores_the_aggregators_order():
    metered_mw = np.random.default_rng(1).integers(0, 3, (96, 4)).astype(float)
    found = {independent_ramp_coincidence(metered_mw[:, order], 15) for order in permutations(range(4))}
    assert len(found) == 1


def test_the_seam_of_a_shifted_load_is_no_rise():
    # The second load only falls, so wrapping it around would make a rise of 1,000 MW. Its fall is 1,000 / 287 a step.
    metered_mw = np.column_stack([pulses((3, 100)), np.linspace(1000, 0, 288)])
    assert independent_ramp_coincidence(metered_mw, 5) == pytest.approx(1 - 3 * 10 / 287, abs=0.01)


def test_loads_that_never_rise_have_no_coincidence():
    assert math.isnan(ramp_coincidence(np.ones((48, 2)), 30))
    assert math.isnan(independent_ramp_coincidence(np.zeros((48, 2)), 30))


@pytest.mark.parametrize("area", [[], ["--set", "frequency.area_mw=400000"]])
def test_a_summary_has_windows_and_coincidence_and_frequency_only_for_a_given_area(tmp_path, area):
    printed = fleetbid("run", "tiny", "--out", tmp_path, "--set", "feeder.network=none", *area).stdout
    for text in (printed, (tmp_path / "report.html").read_text()):
        assert "Largest ramp in 15 min" in text
        assert "Largest ramp in 5 min" not in text  # its steps are 15 minutes
        assert "Coincidence if independent" in text
        assert ("excursion" in text) == bool(area)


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
