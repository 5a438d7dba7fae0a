from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from cases import write

from fleetbid.core import InputError
from fleetbid.market.readers import read_load, read_prices

OSLO = ZoneInfo("Europe/Oslo")
NYISO_HEADER = "Time Stamp,Name,PTID,LBMP ($/MWHr)\n"


def instant_s(text, zone="America/New_York"):
    return pd.Timestamp(text, tz=zone).timestamp()


def hours(recording):
    assert np.isfinite(recording.values).all()
    return (recording.end_s - recording.start_s) / 3600


def nyiso_prices(path, times, day="03/04/2019"):
    rows = (
        f"{day} {time},{zone},1,{base + n}\n"
        for n, time in enumerate(times)
        for zone, base in (("WEST", 10), ("N.Y.C.", 50))
    )
    return write(path, NYISO_HEADER + "".join(rows))


def test_nyiso_day_ahead_prices_of_2017(data, notes):
    prices = read_prices(data / "nyiso/damlbmp_zone", "N.Y.C.", OSLO, notes)
    assert (hours(prices), prices.start_s) == (8760, instant_s("2017-01-01"))
    assert prices.values.mean() == pytest.approx(33.155, abs=5e-4)
    week = int(instant_s("2017-07-17 12:00") - prices.start_s) // 3600
    assert prices.values[week : week + 168].mean() == pytest.approx(40.125, abs=5e-4)
    assert not notes.warnings


def test_nyiso_real_time_prices_are_weighted_by_time(data, notes):
    prices = read_prices(data / "nyiso/20220701realtime_zone_csv.zip", "N.Y.C.", OSLO, notes)
    assert (hours(prices), prices.start_s) == (744, instant_s("2022-07-01"))
    assert prices.values.mean() == pytest.approx(95.866, abs=5e-4)


@pytest.mark.parametrize(
    ("file", "length_h", "mean_mw"),
    [("20170701pal_csv.zip", 744, 20751), ("20171101pal_csv.zip", 721, 16776), ("loadHourly_2017.csv", 8760, 17851)],
)
def test_nyiso_load_is_the_sum_of_its_zones(data, notes, file, length_h, mean_mw):
    load = read_load(data / "nyiso" / file, None, OSLO, notes)
    assert hours(load) == length_h
    assert load.values.mean() == pytest.approx(mean_mw, rel=1e-3)


def test_hourly_load_that_ignores_clock_changes_is_mended_and_says_so(data, notes):
    load = read_load(data / "nyiso/loadHourly_2017.csv", None, OSLO, notes)
    assert load.values.max() == pytest.approx(29699.4, abs=0.05)
    assert load.start_s + 3600 * load.values.argmax() == instant_s("2017-07-19 17:00")
    assert "clocks skipped 03/12/2017 02:00" in notes.warnings[0]
    assert "1 gap(s)" in notes.warnings[1]


def test_hourly_stamps_start_their_interval_and_real_time_stamps_end_it(tmp_path, notes):
    hourly = read_prices(nyiso_prices(tmp_path / "da.csv", ["01:00", "02:00"]), "n.y.c.", OSLO, notes)
    spot = read_prices(nyiso_prices(tmp_path / "rt.csv", ["01:05:00", "01:10:00"]), "WEST", OSLO, notes)
    assert hourly.start_s == spot.start_s == instant_s("2019-03-04 01:00")
    assert (list(hourly.values), list(spot.values)) == ([50, 51], [10, 11])
    with pytest.raises(InputError, match="mixes hourly prices"):
        read_prices(tmp_path, "WEST", OSLO, notes)


@pytest.mark.parametrize(
    ("location", "message"), [(None, "Choose one with market.location: N.Y.C., WEST"), ("NYC", 'Did you mean "N.Y.C."')]
)
def test_a_location_must_be_chosen(tmp_path, notes, location, message):
    with pytest.raises(InputError, match=message):
        read_prices(nyiso_prices(tmp_path / "da.csv", ["01:00", "02:00"]), location, OSLO, notes)


def test_a_time_that_lacks_a_zone_is_a_gap_and_not_a_smaller_sum(tmp_path, notes):
    rows = [f"03/04/2019 00:{m:02}:00,EST,{zone},{100 + m}\n" for m in (0, 5, 10, 15, 20) for zone in ("WEST", "NORTH")]
    del rows[3]
    path = write(tmp_path / "pal.csv", "Time Stamp,Time Zone,Name,Load\n" + "".join(rows))
    assert list(read_load(path, None, OSLO, notes).values) == [200, 200, 220, 230, 240]
    assert list(read_load(path, "WEST", OSLO, notes).values) == [100, 105, 110, 115, 120]
    assert "not of NYISO's 11 zones" in notes.warnings[0]


def test_the_latest_load_forecast_has_the_last_word(tmp_path, notes):
    write(tmp_path / "b.csv", "Time Stamp,West,NYISO\n03/04/2019 00:00,1,10\n03/04/2019 01:00,1,11\n")
    write(tmp_path / "a.csv", "Time Stamp,West,NYISO\n03/04/2019 01:00,1,21\n03/04/2019 02:00,1,22\n")
    assert list(read_load(tmp_path, None, OSLO, notes).values) == [10, 21, 22]


def test_a_plain_table_is_in_its_own_offset_or_else_in_the_scenarios_zone(tmp_path, notes):
    local = write(tmp_path / "a.csv", "time,price\n2020-01-01 01:00,-5\n2020-01-01 00:00,7\n")
    frame = pd.DataFrame({"price": [7, -5]}, pd.date_range("2019-12-31 23:00Z", periods=2, freq="h", name="time"))
    frame.to_parquet(tmp_path / "b.parquet")
    for path in (local, tmp_path / "b.parquet"):
        prices = read_prices(path, None, OSLO, notes)
        assert (prices.start_s, list(prices.values)) == (instant_s("2020-01-01", OSLO), [7, -5])


def test_rows_that_disagree_are_refused(tmp_path, notes):
    path = write(tmp_path / "a.csv", "time,price\n2020-01-01 00:00,7\n2020-01-01 01:00,7\n2020-01-01 00:00,8\n")
    with pytest.raises(InputError, match=r"line 2 and .*line 4 give different values for 2020-01-01 00:00"):
        read_prices(path, None, OSLO, notes)
