import pandas as pd
import pytest

from fleetbid.core import InputError
from fleetbid.core.clock import Clock, TimeSettings
from fleetbid.core.streams import stream


@pytest.mark.parametrize(
    ("start", "zone", "hours"),
    [
        ("2017-07-18 12:00", "America/New_York", [24, 24, 24]),
        ("2017-03-10 12:00", "America/New_York", [24, 23, 24]),
        ("2017-11-03 12:00", "America/New_York", [24, 25, 24]),
        ("2021-10-30 00:00", "Europe/Oslo", [24, 25, 24]),
        ("2017-03-11 02:00", "America/New_York", [24, 23, 24]),  # the second gate is skipped, and moves to 03:00
    ],
)
def test_a_trading_day_runs_to_the_same_clock_time(start, zone, hours):
    clock = Clock(TimeSettings(start=start, timezone=zone, days=3, step_minutes=15))
    assert [(day.stop - day.start) / 4 for day in clock.days] == hours
    assert clock.time[0] == pd.Timestamp(start, tz=zone)
    assert set(clock.time[1:] - clock.time[:-1]) == {pd.Timedelta(minutes=15)}


def test_a_start_that_clocks_skip_is_refused():
    with pytest.raises(InputError, match="skip 2017-03-12 02:00"):
        Clock(TimeSettings(start="2017-03-12 02:00"))


def test_a_step_must_divide_a_short_day():
    with pytest.raises(InputError, match="120 minutes do not divide a trading day of 23 hours"):
        Clock(TimeSettings(start="2017-03-11 12:00", step_minutes=120))


def test_streams_depend_on_the_seed_and_on_each_name():
    keys = [(1, "a", "b"), (2, "a", "b"), (1, "b", "a"), (1, "ab"), (1, "a", "b", 0)]
    assert len({stream(*key).random() for key in keys}) == len(keys)
    assert stream(1, "a").random() == stream(1, "a").random()
