"""Lists that are spread over the day are averaged, and days repeat by the clock."""

import numpy as np
import pandas as pd
import pytest
from cases import log_file, run, scenario, series_file, write

from fleetbid.agents.scheduling.planning import Planning
from fleetbid.core.clock import Clock, TimeSettings
from fleetbid.core.daily import over_the_day, same_time_of_day
from fleetbid.core.recording import Recording
from fleetbid.experiments import build_model
from fleetbid.market.system.weather import WeatherSettings, weather

ZONE = "America/New_York"
BEFORE_CHANGES = ["2017-03-09", "2017-03-10", "2017-11-02", "2017-11-03"]


def hours_from(start, count):
    return pd.date_range(start, periods=count, freq="h", tz=ZONE)


def test_a_step_takes_the_mean_of_the_values_that_it_covers():
    time = pd.date_range("2017-07-18", periods=2, freq="12h")
    assert over_the_day([3, 6, 12], time, 12) == pytest.approx([(3 * 8 + 6 * 4) / 12, (6 * 4 + 12 * 8) / 12])
    assert over_the_day(np.arange(7.0), time, 12).mean() == pytest.approx(3)


def test_a_step_across_a_clock_change_covers_the_times_that_the_clock_showed():
    assert over_the_day(np.arange(24.0), hours_from("2017-03-12 01:30", 1), 1) == pytest.approx([(1 + 3) / 2])


@pytest.mark.parametrize("step_minutes", [15, 20, 60])
def test_a_contract_price_that_changes_within_a_step_is_averaged(tmp_path, step_minutes):
    own = {"sessions": log_file(tmp_path / "log.csv", (17, 18, 10, 10)), "foresight": "perfect"}
    own |= {"strategy": "uncontrolled", "contract_share": 1.0, "contract_prices": [75] * 11 + [300] * 37}
    assert run(scenario(own, step_minutes=step_minutes)).metrics["cost_per_mwh"] == pytest.approx((75 + 300) / 2)


def test_a_cap_is_averaged_over_each_step_and_keeps_to_the_clock(tmp_path):
    log = write(tmp_path / "log.csv", "id,arrival,departure,kwh,kw\nx,2017-03-11 18:00,2017-03-12 11:00,50,5\n")
    cap_kw = np.zeros(96)
    cap_kw[4 * 18 + 1] = 10  # from 06:15 to 06:30
    own = {"strategy": "capacity-aware", "options": {"cap_kw": list(cap_kw)}, "sessions": str(log)}
    system = run(scenario(own, step_minutes=30, time={"start": "2017-03-11 12:00"})).system
    assert list(system.time[system.vehicles_mw > 0].dt.strftime("%H:%M")) == ["06:00"]


@pytest.mark.parametrize("step_minutes", [5, 45, 60, 180])
def test_a_mean_day_of_weather_keeps_its_energy_at_any_step(notes, step_minutes):
    plant = WeatherSettings(mean_day=np.eye(24)[15].tolist(), weather_sd=0, forecast_error=0)
    clock = Clock(TimeSettings(days=1, step_minutes=step_minutes))
    shares = weather(plant, "solar", "plant", clock, 1, notes).outcome[: clock.steps]
    assert shares.sum() * clock.step_hours == pytest.approx(1)


def test_a_skipped_hour_comes_from_the_day_before_and_a_repeated_one_from_its_second_pass():
    two_o_clock = hours_from("2017-03-13 02:00", 1)
    assert same_time_of_day(hours_from("2017-03-11", 47), two_o_clock) == [2]
    assert same_time_of_day(hours_from("2017-03-12", 23), two_o_clock) == [1]
    assert same_time_of_day(hours_from("2017-11-05", 25), hours_from("2017-11-06 01:00", 1)) == [2]


@pytest.mark.parametrize("first", BEFORE_CHANGES)
def test_a_file_is_extended_by_the_clock(first):
    clock = Clock(TimeSettings(start=f"{first} 12:00", days=3, step_minutes=30))
    recording = Recording("", clock.start_s, 3600, clock.time.hour.to_numpy(float)[::2])
    assert list(recording.held(clock)) == list(clock.horizon_time.hour)


@pytest.mark.parametrize("first", BEFORE_CHANGES)
@pytest.mark.parametrize("forecast", ["yesterday", "smoothed"])
def test_what_is_forecast_from_earlier_days_keeps_its_time_of_day(tmp_path, first, forecast):
    """Power is cheap from 04:00 to 05:00, and each driver is there from 18:00 to 08:00."""
    time, days = hours_from(first, 150), pd.date_range(first, periods=6).date
    prices = series_file(tmp_path / "prices.csv", "price", np.where(time.hour == 4, 10, 100), start=time[0])
    rows = "".join(f"x,{days[day]} 18:00,{days[day + 1]} 08:00,10,10\n" for day in range(5))
    log = str(write(tmp_path / "log.csv", f"vehicle_id,arrival,departure,energy_kwh,max_kw\n{rows}"))
    learner = {"strategy": "valley-fill", "options": {"rivals": "learned", "learning_rate": 0.5}}
    model = build_model(
        scenario(
            {"name": "a", "sessions": log, "price_forecast": forecast},
            {"name": "b", "sessions": log, **learner},
            days=5,
            time={"start": f"{first} 12:00"},
            market={"pricing": "replay", "day_ahead_prices": prices, "price_impact": False},
        )
    )
    ranker, filler = model.in_order
    planner: Planning = filler.strategy
    for today in model.clock.days[1:]:
        while model.now <= today.start:
            model.step()
        day = ranker.views.day
        is_cheap = day.outlook_time.hour == 4
        assert day.outlook_price == pytest.approx(np.where(is_cheap, 10, 100))
        assert planner.others(filler.views.day)[1] == pytest.approx(10 * is_cheap)
        assert list(day.outlook_time[np.append(day.arrival, day.departure)].hour) == [18, 8]


def test_generators_forecast_prices_repeat_by_the_clock():
    tables = {"time": {"start": "2017-11-01 12:00"}, "market": {"pricing": "merit-order"}}
    model = build_model(scenario({"vehicles": 1}, **tables))
    price = pd.Series(model.market.pricing.forecast[24:, 0], model.clock.horizon_time[24:].hour)
    assert price.nunique() > 5
    assert (price.groupby(level=0).nunique() == 1).all()
