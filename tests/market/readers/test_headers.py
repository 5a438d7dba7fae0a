"""What headers, titles and odd layouts say about a series, and what they leave in doubt."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from cases import asking, write

from fleetbid.core import InputError
from fleetbid.market.readers.series import read_load, read_prices

HOUR = pd.Timedelta(hours=1)
STARTS = pd.date_range("2023-06-13", periods=48, freq="h", tz="Europe/Oslo")
CLOCK, VALUES = STARTS.tz_localize(None), np.arange(48) + 20.5


def saved(tmp_path, columns, title="", name="t.csv"):
    return write(tmp_path / name, title + pd.DataFrame(columns).to_csv(index=False))


def check(series, values=VALUES):
    assert (series.start_s, series.interval_s) == (STARTS[0].timestamp(), 3600)
    assert series.values == pytest.approx(values)


def clock_in(zone):
    return STARTS.tz_convert(zone).tz_localize(None)


@pytest.mark.parametrize(
    ("read", "header", "cell", "value"),
    [
        (read_prices, "Price (Eurocent/kWh)", 12, 120),
        (read_prices, "Hinta (snt/kWh)", 12, 120),
        (read_prices, "Price (GBp/kWh)", 12, 120),
        (read_prices, "Prix (c€/kWh)", 12, 120),
        (read_prices, "Price (cents/MWh)", 1200, 12),
        (read_prices, "Zone C price ($/kWh)", 0.12, 120),
        (read_prices, "Price (yen per kilowatt-hour)", 12, 12_000),
        (read_prices, "CT LMP ($/MWh)", 12, 12),
        (read_prices, "Pool price (C$/MWh)", 12, 12),
        (read_prices, "Price", "12 ct/kWh", 120),
        (read_prices, "Price", "($12.50)", -12.5),
        (read_load, "Load (kilowatts)", 5000, 5),
        (read_load, "Load (K W)", 5000, 5),
        (read_load, "Load (MWh/h)", 5000, 5000),
        (read_load, "Load (MW·h)", 5000, 20_000),
        (read_load, "Load (megawatthours)", 5000, 20_000),
    ],
)
def test_units_however_they_are_spelled(tmp_path, notes, read, header, cell, value):
    path = saved(tmp_path, {"Start": pd.date_range(STARTS[0], periods=4, freq="15min"), header: cell})
    assert list(read(path, asking(), notes).values) == pytest.approx([value] * 4)
    assert not notes.warnings


@pytest.mark.parametrize(
    ("read", "header", "words"),
    [
        (read_prices, "price_cents", "may be in cents"),
        (read_prices, "Cena (haléř/kWh)", "may be in cents"),
        (read_load, "Load ('000 MW)", "no unit that fleetbid knows"),
        (read_load, "Load (10^4 kW)", "no unit that fleetbid knows"),
        (read_load, "Load (kVA)", "no unit that fleetbid knows"),
    ],
)
def test_a_unit_that_is_not_understood_is_asked_about(tmp_path, notes, read, header, words):
    path = saved(tmp_path, {"time": STARTS, header: VALUES})
    with pytest.raises(InputError, match=f"{words}.*--unit"):
        read(path, asking(), notes)
    check(read(path, asking(unit="MWh"), notes))


@pytest.mark.parametrize("header", ["Spot price", "CT"])
def test_prices_with_no_unit_that_could_be_cents_get_a_warning(tmp_path, notes, header):
    path = saved(tmp_path, {"time": STARTS, header: VALUES})
    check(read_prices(path, asking(unit="cents/kWh"), notes), 10 * VALUES)
    assert not notes.warnings
    check(read_prices(path, asking(), notes))
    assert "It is read as per MWh. Give --unit MWh, or cents/kWh" in notes.warnings[0]


def test_json_from_pandas_warns_that_its_times_are_read_as_utc(tmp_path, notes):
    rows = [{"time": int(at.timestamp() * 1000), "price": value} for at, value in zip(STARTS, VALUES, strict=True)]
    check(read_prices(write(tmp_path / "a.json", json.dumps(rows).replace("time", "utc")), asking(unit="MWh"), notes))
    assert not notes.warnings
    check(read_prices(write(tmp_path / "b.json", json.dumps(rows)), asking(), notes))
    assert "If pandas wrote it from clock times with no zone" in notes.warnings[0]


@pytest.mark.parametrize("style", ["%m/%d/%Y %I:%M %p", "%m-%d-%Y %H:%M"])
def test_one_files_order_of_day_and_month_is_not_taken_for_anothers(tmp_path, notes, style):
    times = pd.date_range("2023-06-12", periods=48, freq="h")
    saved(tmp_path, {"time": times[:24].strftime(style), "price": 20}, name="a.csv")
    saved(tmp_path, {"time": times[24:].strftime("%d/%m/%Y %H:%M"), "price": 20}, name="b.csv")
    with pytest.raises(InputError, match=r"a\.csv, line 2: .* is written unlike the dates that show"):
        read_prices(tmp_path, asking(), notes)


def test_files_whose_titles_give_different_units_are_refused(tmp_path, notes):
    saved(tmp_path, {"time": STARTS[:24], "Price": 20}, "In EUR/MWh\n", "a.csv")
    saved(tmp_path, {"time": STARTS[24:], "Price": 0.02}, "In EUR/kWh\n", "b.csv")
    with pytest.raises(InputError, match="different units"):
        read_prices(tmp_path, asking(), notes)


def test_a_unit_beside_json_arrays_counts(tmp_path, notes):
    content = {"unix_seconds": [at.timestamp() for at in STARTS], "price": list(VALUES), "unit": "ct/kWh", "ok": True}
    check(read_prices(write(tmp_path / "t.json", json.dumps(content)), asking(), notes), 10 * VALUES)


TIMES = {
    "IANA name": ("", {"Time (Europe/London)": clock_in("Europe/London")}),
    "GMT/BST": ("", {"Time (GMT/BST)": clock_in("Europe/London")}),
    "half an hour ahead": ("", {"Time (UTC+05:30)": clock_in("Asia/Kolkata")}),
    "PST": ("", {"Time (PST)": clock_in("Etc/GMT+8")}),
    "zone in the title": ("All times are UTC\n", {"Time": clock_in("UTC")}),
    "a title's own stamp": ("Exported 2023-07-01 12:00 UTC\n", {"Time": CLOCK}),
    "Windows' name for a zone": ("Time zone: (UTC+01:00) Amsterdam\n", {"Time": CLOCK}),
    "ends in the title": ("Prices by hour ending\n", {"Time": CLOCK + HOUR}),
    "00:00 for 24:00": ("", {"Date": CLOCK.date, "Time": (CLOCK + HOUR).strftime("%R")}),
    "ends at :59": ("", {"End": CLOCK + pd.Timedelta(minutes=59)}),
    "drift": ("", {"Time": CLOCK - pd.to_timedelta(20 * np.arange(48), "ms")}),
    "compact hours": ("", {"Time": CLOCK.strftime("%Y%m%d%H")}),
    "hours with no minutes": ("", {"Date (HE)": [f"{at:%m/%d/%Y} {at.hour + 1:02}" for at in CLOCK]}),
    "ranges with no spaces": ("", {"Time": CLOCK.strftime("%F %R-") + (CLOCK + HOUR).strftime("%R")}),
}


@pytest.mark.parametrize("way", TIMES)
def test_times_mean_what_their_header_or_title_says(tmp_path, notes, way):
    title, times = TIMES[way]
    check(read_prices(saved(tmp_path, times | {"Price": VALUES}, title), asking(), notes))


@pytest.mark.parametrize(
    "headers",
    [[f"HE{hour}" for hour in range(1, 25)], [f"Hour {hour}" for hour in range(24)], CLOCK[:24].strftime("%R")],
)
def test_a_row_for_each_day_and_a_column_for_each_hour(tmp_path, notes, headers):
    by_hour = dict(zip(headers, VALUES.reshape(2, 24).T, strict=True))
    check(read_prices(saved(tmp_path, {"Date": ["2023-06-13", "2023-06-14"], **by_hour}), asking(), notes))


def test_a_midnight_that_was_sorted_as_text_starts_its_day(tmp_path, notes):
    rows = pd.DataFrame({"Time": CLOCK.strftime("%F %I:%M %p"), "Price": VALUES}).sort_values("Time")
    check(read_prices(saved(tmp_path, rows), asking(), notes))


def test_numbered_places_are_no_hours(tmp_path, notes):
    path = saved(tmp_path, {"Time": CLOCK} | {str(node): VALUES + node for node in range(1, 25)})
    check(read_prices(path, asking("7"), notes), VALUES + 7)


def test_a_workbooks_24th_hour_is_no_day_of_1900(tmp_path, notes):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Hour ending", "Price"])
    for at, value in zip(CLOCK, VALUES, strict=True):
        book.active.append([at.date(), (at.hour + 1) / 24, value])
        book.active.cell(book.active.max_row, 2).number_format = "h:mm"
    book.save(tmp_path / "t.xlsx")
    check(read_prices(tmp_path / "t.xlsx", asking(), notes))


@pytest.mark.parametrize("under", ["Date,String,Number", "----,----,----"])
def test_a_row_of_types_and_a_count_of_lines_are_no_data(tmp_path, notes, under):
    rows = "".join(f"{at},Hub,{value}\n" for at, value in zip(CLOCK, VALUES, strict=True))
    check(read_prices(write(tmp_path / "t.csv", f"Time,Node,LMP\n{under}\n{rows}48 lines\n"), asking(), notes))


@pytest.mark.parametrize(
    "columns",
    [
        {"Load (MW)": VALUES, "Exports (MW)": 10, "Generation (MW)": VALUES + 10},
        {"Load forecast (MW)": VALUES + 10, "Actual": VALUES},
    ],
)
def test_load_is_told_from_what_stands_beside_it(tmp_path, notes, columns):
    check(read_load(saved(tmp_path, {"time": STARTS} | columns), asking(unit="MW"), notes))


def test_a_sum_does_not_count_the_total_again(tmp_path, notes):
    zones = {"time": STARTS.repeat(3), "Zone": ["A", "B", "All"] * 48, "MW": np.outer(VALUES, [0.4, 0.6, 1]).ravel()}
    check(read_load(saved(tmp_path, zones), asking("sum"), notes))


def test_a_place_called_na_is_a_place(tmp_path, notes):
    with pytest.raises(InputError, match="--location: NA, SA"):
        read_prices(saved(tmp_path, {"time": STARTS.repeat(2), "Zone": ["NA", "SA"] * 48, "Price": 9}), asking(), notes)


@pytest.mark.parametrize(
    ("read", "columns", "location", "words"),
    [
        (read_prices, {"Time": CLOCK.strftime("%F %R CET"), "Price": 20}, None, "CET in summer"),
        (read_prices, {"time": STARTS, "Price": [20, -9999] * 24}, None, "line 3: -9999 is read as a value"),
        (read_prices, {"time": STARTS, "Price": 20, "Currency": "EUR"}, "NO5", "--location is not used"),
        (read_load, {"time": STARTS, "Load MW": [200, 0] * 24}, None, "0 in 24 interval(s), from 2023-06-13 01:00"),
        (read_load, {"time": STARTS, "Wind MW": 200}, None, "Wind MW is read as load"),
    ],
)
def test_what_may_be_a_slip_is_warned_of(tmp_path, notes, read, columns, location, words):
    read(saved(tmp_path, columns), asking(location), notes)
    assert words in notes.warnings[0]


def test_a_folders_text_files_are_not_passed_over_in_silence(tmp_path, notes):
    for name in ("a.csv", "b.txt", "README.txt"):
        saved(tmp_path, {"time": STARTS, "Price": VALUES}, name=name)
    check(read_prices(tmp_path, asking(), notes))
    assert notes.warnings == [f"{tmp_path / 'b.txt'}: not read. If a file is a table, end its name in .csv."]
