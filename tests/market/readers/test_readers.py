from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from cases import asking, write

from fleetbid.core import InputError
from fleetbid.core.reading.numbers import read_numbers
from fleetbid.core.reading.table_files import read_table
from fleetbid.market.readers.series import read_load, read_prices
from fleetbid.market.system.load import BUILT_IN_LOADS_MW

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
    prices = read_prices(data / "nyiso/damlbmp_zone", asking("N.Y.C."), notes)
    assert (hours(prices), prices.start_s) == (8760, instant_s("2017-01-01"))
    assert prices.values.mean() == pytest.approx(33.155, abs=5e-4)
    week = int(instant_s("2017-07-17 12:00") - prices.start_s) // 3600
    assert prices.values[week : week + 168].mean() == pytest.approx(40.125, abs=5e-4)
    assert not notes.warnings


def test_nyiso_real_time_prices_are_weighted_by_time(data, notes):
    prices = read_prices(data / "nyiso/20220701realtime_zone_csv.zip", asking("N.Y.C."), notes)
    assert (hours(prices), prices.start_s) == (744, instant_s("2022-07-01"))
    assert prices.values.mean() == pytest.approx(95.866, abs=5e-4)


@pytest.mark.parametrize(
    ("file", "length_h", "mean_mw"),
    [("20170701pal_csv.zip", 744, 20751), ("20171101pal_csv.zip", 721, 16776), ("loadHourly_2017.csv", 8760, 17851)],
)
def test_nyiso_load_is_the_sum_of_its_zones(data, notes, file, length_h, mean_mw):
    load = read_load(data / "nyiso" / file, asking(), notes)
    assert hours(load) == length_h
    assert load.values.mean() == pytest.approx(mean_mw, rel=1e-3)


def test_hourly_load_that_ignores_clock_changes_is_mended_and_says_so(data, notes):
    load = read_load(data / "nyiso/loadHourly_2017.csv", asking(), notes)
    assert load.values.max() == pytest.approx(29699.4, abs=0.05)
    assert load.start_s + 3600 * load.values.argmax() == instant_s("2017-07-19 17:00")
    assert "clocks skipped 03/12/2017 02:00" in notes.warnings[0]
    assert "1 gap(s)" in notes.warnings[1]


def test_hourly_stamps_start_their_interval_and_real_time_stamps_end_it(tmp_path, notes):
    hourly = read_prices(nyiso_prices(tmp_path / "da.csv", ["01:00", "02:00"]), asking("n.y.c."), notes)
    spot = read_prices(nyiso_prices(tmp_path / "rt.csv", ["01:05:00", "01:10:00"]), asking("WEST"), notes)
    assert hourly.start_s == spot.start_s == instant_s("2019-03-04 01:00")
    assert (list(hourly.values), list(spot.values)) == ([50, 51], [10, 11])
    with pytest.raises(InputError, match="mixes hourly prices"):
        read_prices(tmp_path, asking("WEST"), notes)


@pytest.mark.parametrize(
    ("location", "message"), [(None, "Choose one with --location: N.Y.C., WEST"), ("NYC", 'Did you mean "N.Y.C."')]
)
def test_a_location_must_be_chosen(tmp_path, notes, location, message):
    with pytest.raises(InputError, match=message):
        read_prices(nyiso_prices(tmp_path / "da.csv", ["01:00", "02:00"]), asking(location), notes)


def test_a_time_that_lacks_a_zone_is_a_gap_and_not_a_smaller_sum(tmp_path, notes):
    rows = [f"03/04/2019 00:{m:02}:00,EST,{zone},{100 + m}\n" for m in (0, 5, 10, 15, 20) for zone in ("WEST", "NORTH")]
    del rows[3]
    path = write(tmp_path / "pal.csv", "Time Stamp,Time Zone,Name,Load,PTID\n" + "".join(rows))
    assert list(read_load(path, asking(), notes).values) == [200, 200, 220, 230, 240]
    assert list(read_load(path, asking("WEST"), notes).values) == [100, 105, 110, 115, 120]
    assert "not of NYISO's 11 zones" in notes.warnings[0]


def test_the_latest_load_forecast_has_the_last_word(tmp_path, notes):
    write(tmp_path / "b.csv", "Time Stamp,West,NYISO\n03/04/2019 00:00,1,10\n03/04/2019 01:00,1,11\n")
    write(tmp_path / "a.csv", "Time Stamp,West,NYISO\n03/04/2019 01:00,1,21\n03/04/2019 02:00,1,22\n")
    assert list(read_load(tmp_path, asking(), notes).values) == [10, 21, 22]


def test_a_plain_table_is_in_its_own_offset_or_else_in_the_scenarios_zone(tmp_path, notes):
    local = write(tmp_path / "a.csv", "time,price\n2020-01-01 01:00,-5\n2020-01-01 00:00,7\n")
    frame = pd.DataFrame({"price": [7, -5]}, pd.date_range("2019-12-31 23:00Z", periods=2, freq="h", name="time"))
    frame.to_parquet(tmp_path / "b.parquet")
    for path in (local, tmp_path / "b.parquet"):
        prices = read_prices(path, asking(), notes)
        assert (prices.start_s, list(prices.values)) == (instant_s("2020-01-01", OSLO), [7, -5])


def test_rows_that_disagree_are_refused(tmp_path, notes):
    path = write(tmp_path / "a.csv", "time,price\n2020-01-01 00:00,7\n2020-01-01 01:00,7\n2020-01-01 00:00,8\n")
    with pytest.raises(InputError, match=r"line 2 and .*line 4 give different values for 2020-01-01 00:00"):
        read_prices(path, asking(), notes)


@pytest.mark.parametrize(
    ("read", "file", "wish", "start", "length_h", "mean"),
    [
        (read_prices, "ercot/NP4-180-ER_DAMLZHBSPP_2016.zip", asking("LZ_HOUSTON"), "2016-01-01 06:00", 8784, 24.076),
        (read_prices, "ercot/NP4-181-ER_DAMASMCPC_2016.zip", asking("REGUP"), "2016-01-01 06:00", 8784, 7.635),
        (read_prices, "ercot/NP4-181-ER_DAMASMCPC_2016.zip", asking("regdn"), "2016-01-01 06:00", 8784, 5.690),
        (read_prices, "ercot/NP4-181-ER_DAMASMCPC_2016.zip", asking("RRS"), "2016-01-01 06:00", 8784, 11.132),
        (
            read_prices,
            "other-markets/Day-ahead Prices_202101010000-202201010000.csv",
            asking(),
            "2020-12-31 23:00",
            8760,
            72.342,
        ),
        (read_prices, "other-markets/da_hrl_lmps.csv", asking(), "2025-01-01 05:00", 8737, 47.874),
        (read_load, "wind/DAY_AHEAD_wind.csv", asking("sum", timezone="UTC", unit="MW"), "2020-01-01", 8784, 813.9),
        (read_load, "wind/REAL_TIME_wind.csv", asking("sum", timezone="UTC", unit="MW"), "2020-01-01", 8784, 779.1),
    ],
)
def test_other_publishers_files_have_their_right_values(data, notes, read, file, wish, start, length_h, mean):
    series = read(data / file, wish, notes)
    assert (series.start_s, hours(series)) == (instant_s(start, "UTC"), length_h)
    assert series.values.mean() == pytest.approx(mean, abs=5e-4 if read is read_prices else 0.05)
    assert len(series.values) == (105_408 if "REAL_TIME" in file else length_h)
    assert not notes.warnings


def test_ercot_load_with_its_empty_row_and_missing_hour(data, notes):
    load = read_load(data / "ercot/native_Load_2016.xlsx", asking(), notes)
    assert (load.start_s, hours(load)) == (instant_s("2016-01-01", "America/Chicago"), 8784)
    assert load.values.mean() == pytest.approx(40007, rel=1e-4)  # two of the hours are filled
    assert load.values.max() == pytest.approx(71092.6, abs=0.05)
    assert notes.understood["Rows dropped"] == "1 with no value of 8,783"
    assert "gap(s)" in notes.warnings[0]


def test_the_regulation_signal(data, notes):
    signal = read_prices(data / "regulation/pjm_regd_2020-07-16.csv", asking(unit="MWh"), notes)
    assert (len(signal.values), signal.interval_s) == (43_200, 2)
    assert [np.maximum(sign * signal.values, 0).mean() for sign in (1, -1)] == pytest.approx([0.227, 0.278], abs=5e-4)


@pytest.mark.parametrize(
    ("read", "file", "wish", "column", "name"),
    [
        (read_prices, "20220718da.csv", asking("WEST"), "LBMP ($/MWHr)", "WEST"),
        (
            read_prices,
            "20240413damasp.csv",
            asking("WEST", columns={"price": "NYCA Regulation Capacity ($/MWHr)"}),
            "NYCA Regulation Capacity ($/MWHr)",
            "WEST",
        ),
        (read_load, "fuelmixHourly_2017.csv", asking("Nuclear"), "GenMW", "Nuclear"),
    ],
)
def test_nyisos_other_files_agree_with_pandas(data, notes, read, file, wish, column, name):
    frame = pd.read_csv(data / "nyiso" / file)
    expected = frame[column][(frame == name).any(axis="columns")].head(24)
    assert read(data / "nyiso" / file, wish, notes).values[:24] == pytest.approx(expected.to_numpy())


def test_nyisos_forecasts_of_a_month(data, notes):
    load = read_load(data / "nyiso/20170701isolf_csv.zip", asking(), notes)
    assert (load.start_s, hours(load), load.values[0]) == (instant_s("2017-07-01"), 24 * 36, 18259)


@pytest.mark.parametrize(("season", "months"), [("summer", [6, 7, 8]), ("winter", [12, 1, 2])])
def test_the_built_in_loads_are_new_yorks_mean_weekdays(data, notes, season, months):
    load = read_load(data / "nyiso/loadHourly_2017.csv", asking(), notes)
    time = pd.date_range("2017-01-01", periods=8760, freq="h", tz="America/New_York")
    is_kept = time.month.isin(months) & (time.dayofweek < 5)
    means_mw = pd.Series(load.values[is_kept]).groupby(time.hour[is_kept]).mean()
    assert list(means_mw) == pytest.approx(BUILT_IN_LOADS_MW[season], abs=0.51)


def test_the_wind_farms_capacity_and_forecast_error(data, notes):
    units = read_table(data / "networks/rts_gmlc_gen.csv", asking(), notes)
    capacity_mw = read_numbers(units.having("Unit Type", "WIND").column("PMax MW"))
    assert (len(units.cells), len(capacity_mw), capacity_mw.sum()) == (158, 4, pytest.approx(2507.9))
    wish = asking("sum", timezone="UTC", unit="MW")
    forecast, actual = (
        read_load(data / f"wind/{kind}_wind.csv", wish, notes).values for kind in ("DAY_AHEAD", "REAL_TIME")
    )
    error = pd.Series(forecast - actual.reshape(-1, 12).mean(axis=1)) / capacity_mw.sum()
    assert (error.std(), error.autocorr()) == pytest.approx((0.184, 0.90), abs=1e-3)
