import numpy as np
import pytest

from fleetbid.core import InputError
from fleetbid.core.clock import Clock, TimeSettings
from fleetbid.core.reading.resampling import record
from fleetbid.core.recording import Recording

CLOCK = Clock(TimeSettings(days=1, step_minutes=5))
WAVE = 100 + 20 * np.sin(np.arange(24) * np.pi / 12)


def hourly(values, first_hour=0):
    return Recording("file.csv", CLOCK.start_s + 3600 * first_hour, 3600, np.array(values, float))


def test_smoothing_keeps_each_hours_energy_and_leaves_no_stairs():
    steps = hourly(WAVE).smooth(CLOCK)[:288]
    assert steps.reshape(24, 12).mean(axis=1) == pytest.approx(WAVE)
    assert np.abs(np.diff(steps)).max() < 1.1 * np.abs(np.diff(WAVE)).max() / 12


def test_smoothing_never_swings_below_zero():
    values = [0] * 12 + [1000] * 12
    steps = hourly(values).smooth(CLOCK)[:288]
    assert steps.min() >= -1e-9
    assert steps.reshape(24, 12).mean(axis=1) == pytest.approx(values)


def test_held_values_are_exact_and_the_last_day_repeats_past_the_data():
    assert (hourly(WAVE).held(CLOCK)[:576] == np.tile(WAVE.repeat(12), 2)).all()


def test_intervals_that_straddle_a_step_are_weighted_by_time():
    clock = Clock(TimeSettings(days=1, step_minutes=60))
    assert Recording("", clock.start_s - 900, 3600, np.arange(25.0)).held(clock)[:2] == pytest.approx([0.25, 1.25])


@pytest.mark.parametrize(
    ("recording", "message"),
    [
        (hourly(WAVE[:-1]), "spans 2017-07-18 12:00 to 2017-07-19 11:00, and the run needs"),
        (hourly(WAVE, 1), "spans 2017-07-18 13:00"),
        (hourly([1] * 5 + [np.nan] * 3 + [1] * 16), "gap from 2017-07-18 17:00 to 2017-07-18 20:00"),
    ],
)
def test_data_that_do_not_cover_the_run_are_refused_with_their_dates(recording, message):
    for read in (recording.held, recording.smooth):
        with pytest.raises(InputError, match=f"file.csv: does not cover the run.*{message}"):
            read(CLOCK)


def test_uneven_stamps_that_end_their_intervals_give_weighted_means(notes):
    stamps_s, values = np.array([300, 600, 660, 900, 1200, 1500]), np.array([1.0, 2, 10, 20, 3, 4])
    recording = record("", stamps_s, values, stamps_end=True, zone=CLOCK.zone, notes=notes)
    assert (recording.start_s, recording.interval_s) == (0, 300)
    assert recording.values == pytest.approx([1, 2, (10 * 60 + 20 * 240) / 300, 3, 4])


def test_a_short_gap_is_filled_and_reported_and_a_long_one_is_left(notes):
    hours = np.array([0, 1, 3, 4, 7, 8])
    recording = record("file.csv", hours * 3600, hours * 1.0, stamps_end=False, zone=CLOCK.zone, notes=notes)
    np.testing.assert_array_equal(recording.values, [0, 1, 1, 3, 4, np.nan, np.nan, 7, 8])
    assert "1 gap(s)" in notes.warnings[0]


@pytest.mark.parametrize("odd_rows", ["one second late", "quarter-hours at the end"])
def test_odd_rows_do_not_turn_hourly_load_into_stairs(notes, odd_rows):
    stamps_s, values = CLOCK.start_s + 3600 * np.arange(48), np.tile(WAVE, 2)
    if odd_rows == "one second late":
        stamps_s[5] += 1
    else:
        stamps_s[-3:] = stamps_s[-4] + [900, 1800, 2700]
    steps = record("", stamps_s, values, stamps_end=False, zone=CLOCK.zone, notes=notes).smooth(CLOCK)[:288]
    assert steps == pytest.approx(hourly(np.tile(WAVE, 2)).smooth(CLOCK)[:288], abs=0.01)
