"""One small invented series, saved in every way that people and publishers save them."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from cases import asking, write

from fleetbid.core import InputError
from fleetbid.core.reading.request import Request
from fleetbid.market.readers.series import read_load, read_prices

HOUR = pd.Timedelta(hours=1)


class Days:
    """Three days around a clock change."""

    def __init__(self, first_day, zone="Europe/Oslo", minutes=60):
        first = pd.Timestamp(first_day)
        edges = pd.date_range(first, first + pd.Timedelta(days=3), freq=f"{minutes}min", tz=zone)
        self.starts, self.ends, self.minutes = edges[:-1], edges[1:], minutes
        self.clock = self.starts.tz_localize(None)
        self.values = np.arange(len(self.starts)) * 25.25 - 60.5
        self.loads = self.values + 20_000

    def table(self, values=None, **columns):
        return pd.DataFrame({**columns, "Price": self.values if values is None else values})

    def at(self, form, ends=False):
        return (self.ends if ends else self.starts).strftime(form)

    def check(self, series, values=None):
        assert (series.start_s, series.interval_s) == (self.starts[0].timestamp(), 60 * self.minutes)
        assert series.values == pytest.approx(self.values if values is None else values)


@pytest.fixture(params=["2021-03-27", "2021-10-30"])
def days(request):
    return Days(request.param)


TIMES = {
    "offsets": lambda d: {"time": d.starts},
    "UTC in the header": lambda d: {"utc_timestamp": d.starts.tz_convert(None)},
    "UTC+1 in the header": lambda d: {"Time (UTC+1)": d.starts.tz_convert(None) + HOUR},
    "Unix time": lambda d: {"timestamp": d.starts.as_unit("s").asi8},
    "local": lambda d: {"Zeitpunkt": d.clock},
    "no header": lambda d: {"": d.clock},
    "day first": lambda d: {"DateTime": d.at("%d/%m/%Y %H:%M")},
    "AM and PM": lambda d: {"Date": d.at("%m/%d/%y %I:%M %p")},
    "month names": lambda d: {"When": d.at("%a, %d %b %Y %H:%M")},
    "apart": lambda d: {"Date": d.at("%d.%m.%Y"), "Time": d.at("%H:%M")},
    "zone apart": lambda d: {"Time": d.clock, "TZ": d.at("%Z")},
    "zone by name": lambda d: {"Time": d.clock, "Timezone": "Europe/Paris"},
    "ranges": lambda d: {"Period": d.at("%Y-%m-%d %H:%M - ") + d.at("%Y-%m-%d %H:%M", ends=True)},
    "short ranges": lambda d: {"Period": d.at("%Y-%m-%d %H:%M - ") + d.at("%H:%M", ends=True)},
    "ranges of hours": lambda d: {"Day": d.at("%Y%m%d"), "Hours": d.at("%H-") + d.at("%H", ends=True)},
    "from and to": lambda d: {"To": d.ends.tz_localize(None), "From": d.clock},
    "ends by the new clock": lambda d: {"Interval Ending": d.ends.tz_localize(None)},
    "ends by the old clock": lambda d: {"periodEnd": d.clock + HOUR},
    "24:00": lambda d: {"Time": d.at("%Y-%m-%d ") + [f"{hour + 1:02}:00" for hour in d.starts.hour]},
    "hour ending": lambda d: {"Date": d.at("%Y-%m-%d"), "HE": d.starts.hour + 1},
    "hours from 0": lambda d: {"Date": d.at("%Y-%m-%d"), "Hour": d.starts.hour},
    "hours to 23 or 25": lambda d: {"Date": d.at("%F"), "Hour": (d.starts - d.starts.normalize()) // HOUR + 1},
    "four columns": lambda d: {part: getattr(d.starts, part) for part in ("year", "month", "day", "hour")},
    "published": lambda d: {"Published": "2021-01-01 13:00", "Delivery": d.clock},
}


@pytest.mark.parametrize("way", TIMES)
def test_times_mean_the_same_however_they_are_written(tmp_path, notes, days, way):
    days.table(**TIMES[way](days)).to_csv(tmp_path / "t.csv", index=False)
    days.check(read_prices(tmp_path / "t.csv", asking(), notes))
    assert not notes.warnings or way == "hours to 23 or 25"


@pytest.mark.parametrize("minutes", [5, 15, 30])
@pytest.mark.parametrize("way", ["local", "apart", "ends by the new clock", "periods"])
def test_short_intervals(tmp_path, notes, minutes, way):
    days = Days("2021-10-30", minutes=minutes)
    number = (days.starts - days.starts.normalize()) // pd.Timedelta(minutes=minutes) + 1
    times = (
        {"Settlement Date": days.at("%d/%m/%Y"), "Settlement Period": number} if way == "periods" else TIMES[way](days)
    )
    days.table(**times).to_csv(tmp_path / "t.csv", index=False)
    days.check(read_prices(tmp_path / "t.csv", asking(), notes))


def in_sheets(frame, path):
    with pd.ExcelWriter(path / "t.xlsx") as book:
        pd.DataFrame({"About": ["Invented prices", "For a test"]}).to_excel(book, sheet_name="Notes", index=False)
        frame[40:].to_excel(book, sheet_name="Late", startrow=3, startcol=2, index=False)
        frame[:40].to_excel(book, sheet_name="Early")


def in_a_zip(frame, path):
    with zipfile.ZipFile(path / "t.zip", "w") as archive:
        archive.writestr("a.csv", frame[35:].to_csv(index=False, sep=";", decimal=","))
        archive.writestr("b/c.json", frame[:50].astype({"Time": str}).to_json(orient="records"))


def framed(frame, path):
    rows = frame.to_csv(index=False, header=False, sep=";", decimal=",")
    text = (
        f"Export;2021-12-01 10:00\nPrice unit;as below\n\n TIME ;price\n;€/MWh\n{rows}\nMean;12,5\nSource: invented\n"
    )
    (path / "t.csv").write_bytes(text.encode("cp1252"))


def with_thousands(frame, path):
    frame.assign(Price=frame.Price.map("${:,.2f}".format)).to_csv(path / "t.csv", index=False)


SAVINGS = {
    "sheets": in_sheets,
    "zip": in_a_zip,
    "title, units and footer": framed,
    "thousands": with_thousands,
    "UTF-16 tabs": lambda frame, path: frame.to_csv(path / "t.tsv", sep="\t", encoding="utf-16"),
    "backwards": lambda frame, path: frame[::-1].to_csv(path / "t.csv", sep="|", quoting=1),
    "Parquet": lambda frame, path: frame.set_index("Time").rename_axis(None).to_parquet(path / "t.parquet"),
    "gzip": lambda frame, path: frame.to_csv(path / "t.csv.gz"),
    "JSON lines": lambda frame, path: frame.to_json(path / "t.json", orient="records", lines=True, date_format="iso"),
    "JSON arrays": lambda frame, path: write(
        path / "t.json", json.dumps({"hourly": frame.astype(str).to_dict("list")})
    ),
    **{
        f"JSON {orient}": lambda frame, path, orient=orient: frame.to_json(
            path / "t.json", orient=orient, date_format="iso"
        )
        for orient in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("way", SAVINGS)
def test_a_table_means_the_same_however_it_is_saved(tmp_path, notes, days, way):
    SAVINGS[way](days.table(Time=days.clock), tmp_path)
    days.check(read_prices(tmp_path, asking(), notes))


def smard(days, form, names, **options):
    frame = pd.DataFrame(dict(zip(names, [days.at(form), days.at(form, ends=True), days.values, "-"], strict=True)))
    return frame.to_csv(sep=";", index=False, **options)


def caiso(days, header):
    times = {
        f"INTERVAL{end}TIME_GMT": at.tz_convert(None).strftime("%FT%T-00:00")
        for end, at in (("START", days.starts), ("END", days.ends))
    }
    fixed = {
        "OPR_DT": days.at("%F"),
        "OPR_HR": days.starts.hour + 1,
        "OPR_INTERVAL": 0,
        "MARKET_RUN_ID": "DAM",
        "POS": 1,
    }
    parts = [
        pd.DataFrame({**times, **fixed, "NODE_ID": node, "NODE": node, "LMP_TYPE": kind, header: days.values + added})
        for node, kind, added in (("A-APND", "MCE", 1), ("A-APND", "LMP", 0), ("B-APND", "LMP", 2))
    ]
    return pd.concat(parts).sample(frac=1, random_state=1).to_csv(index=False)


def old_nord_pool(days):
    hours = days.at("%H\xa0-\xa0") + days.at("%H", ends=True)
    frame = pd.DataFrame({"": days.at("%d-%m-%Y"), "Hours": hours, "SYS": 1.5, "Tromsø": days.values})
    return "Elspot Prices in EUR/MWh;;;\nData was last updated 31-12-2021;;;\n" + frame.to_csv(
        sep=";", decimal=",", index=False
    )


def nord_pool(days):
    times = {"Delivery Start (CET)": days.at("%d.%m.%Y %T"), "Delivery End (CET)": days.at("%d.%m.%Y %T", ends=True)}
    return pd.DataFrame({**times, "NO1 Price (EUR)": days.values, "NO2 Price (EUR)": 1.5}).to_csv(sep=";", index=False)


def gridstatus(days):
    times = {
        "Time": days.starts,
        "Interval Start": days.starts,
        "Interval End": days.ends,
        "Market": "DAY_AHEAD_HOURLY",
    }
    parts = [
        pd.DataFrame(
            {**times, "Location": name, "Location Type": "Zone", "LMP": days.values + added, "Energy": 1, "Loss": 2}
        )
        for name, added in (("A", 0), ("B", 1))
    ]
    return pd.concat(parts, ignore_index=True).to_csv()


def aemo(days):
    ends = days.ends.tz_convert("Etc/GMT-10").strftime("%Y/%m/%d %T")
    columns = {
        "REGION": "SA1",
        "SETTLEMENTDATE": ends,
        "TOTALDEMAND": days.loads,
        "RRP": days.values,
        "PERIODTYPE": "TRADE",
    }
    return pd.DataFrame(columns).to_csv(index=False)


GERMAN = [
    "Datum von",
    "Datum bis",
    *(f"{land} [€/MWh] Originalauflösungen" for land in ("Deutschland/Luxemburg", "DE/AT/LU")),
]
ENGLISH = ["Start date", "End date", *(f"{land} [€/MWh] Calculated resolutions" for land in ("Austria", "Belgium"))]
PUBLISHED = {
    "CAISO day-ahead": (lambda days: caiso(days, "MW"), "A-APND"),
    "CAISO 5-minute": (lambda days: caiso(days, "VALUE"), "a-apnd"),
    "CAISO 15-minute": (lambda days: caiso(days, "PRC"), "A-APND"),
    "AEMO": (aemo, None),
    "SMARD in German": (lambda days: smard(days, "%d.%m.%Y %H:%M", GERMAN, decimal=","), "Deutschland/Luxemburg"),
    "SMARD in English": (lambda days: smard(days, "%b %d, %Y %I:%M %p", ENGLISH), "Austria"),
    "Nord Pool portal": (nord_pool, "NO1"),
    "Nord Pool archive": (old_nord_pool, "Tromsø"),
    "gridstatus": (gridstatus, "A"),
}


@pytest.mark.parametrize("publisher", PUBLISHED)
def test_a_publishers_format_needs_only_the_location(tmp_path, notes, days, publisher):
    text, location = PUBLISHED[publisher]
    days.check(read_prices(write(tmp_path / "t.csv", text(days)), Request(location=location), notes))
    assert publisher.startswith(notes.understood["Format"].removesuffix(" OASIS"))
    assert not notes.warnings


def test_publishers_loads(tmp_path, notes):
    days = Days("2021-10-30", minutes=15)
    days.check(read_load(write(tmp_path / "a.csv", aemo(days)), Request(), notes), days.loads)
    names = [f"{name} [MWh] Original resolutions" for name in ("grid load", "Residual load", "Hydro pumped storage")]
    times = {"Start date": days.at("%b %d, %Y %I:%M %p"), "End date": days.at("%b %d, %Y %I:%M %p", ends=True)}
    quarters = dict(zip(names, [[f"{mw / 4:,.4f}" for mw in days.loads], "1,000.00", "5.00"], strict=True))
    pd.DataFrame(times | quarters).to_csv(tmp_path / "b.csv", sep=";", index=False)
    days.check(read_load(tmp_path / "b.csv", Request(), notes), days.loads)
    areas = [
        pd.DataFrame(
            {"INTERVALSTARTTIME_GMT": days.starts, "LOAD_TYPE": 0, "TAC_AREA_NAME": name, "POS": 3.8, "MW": mw}
        )
        for name, mw in (("CA ISO-TAC", days.loads), ("PGE-TAC", 5))
    ]
    pd.concat(areas).to_csv(tmp_path / "c.csv", index=False)
    days.check(read_load(tmp_path / "c.csv", Request(), notes), days.loads)


def test_ercots_real_time_quarter_hours_with_their_flag(tmp_path, notes):
    days = Days("2021-11-06", "America/Chicago", 15)
    times = {
        "DeliveryDate": days.at("%m/%d/%Y"),
        "DeliveryHour": days.starts.hour + 1,
        "DeliveryInterval": days.starts.minute // 15 + 1,
    }
    flags = np.where(days.clock.duplicated(), "Y", "N")
    frame = pd.DataFrame({**times, "SettlementPointName": "HB", "SettlementPointPrice": days.values, "DSTFlag": flags})
    frame.sample(frac=1, random_state=1).to_csv(tmp_path / "t.csv", index=False)
    days.check(read_prices(tmp_path / "t.csv", Request(), notes))


@pytest.mark.parametrize(
    ("read", "header", "factor", "told"),
    [
        (read_prices, "Price (EUR/kWh)", 1e-3, {}),
        (read_prices, "NOK_per_kWh", 1e-3, {}),
        (read_prices, "Preis ct/kWh", 0.1, {}),
        (read_prices, "spot", 1e-5, {"unit": "MWh"}),
        (read_load, "Demand (GW)", 1e-3, {}),
        (read_load, "consumption_kwh", 1e3 / 4, {}),
        (read_load, "Load", 1e3, {"unit": "kW"}),
    ],
)
def test_units(tmp_path, notes, read, header, factor, told):
    days = Days("2021-06-01", minutes=15)
    pd.DataFrame({"time": days.starts, header: days.loads * factor}).to_csv(tmp_path / "t.csv", index=False)
    days.check(read(tmp_path / "t.csv", asking(**told), notes), days.loads * (factor if header == "spot" else 1))


@pytest.mark.parametrize("ends", [False, True])
def test_energy_is_turned_into_power_where_the_interval_changes(tmp_path, notes, ends):
    edges = pd.date_range("2025-09-30", periods=24, freq="h", tz="UTC").union(
        pd.date_range("2025-10-01", periods=97, freq="15min", tz="UTC")
    )
    times = {"end": edges[1:]} if ends else {"start": edges[:-1]}
    pd.DataFrame({**times, "MWh": [400] * 24 + [100] * 96}).to_csv(tmp_path / "t.csv", index=False)
    load = read_load(tmp_path / "t.csv", asking(), notes)
    assert (load.start_s, load.interval_s, list(load.values)) == (edges[0].timestamp(), 900, [400] * 192)
    assert not notes.warnings


def test_a_wide_load_table_gives_its_total_column_a_zone_or_the_sum(tmp_path, notes, days):
    zones = pd.DataFrame({"time": days.starts, "North MW": days.loads, "North-East MW": 100, "South MW": 50})
    zones.to_csv(tmp_path / "zones.csv", index=False)
    zones.assign(**{"Country MW": days.loads + 150}).to_csv(tmp_path / "all.csv", index=False)
    days.check(read_load(tmp_path / "all.csv", asking(), notes), days.loads + 150)
    days.check(read_load(tmp_path / "all.csv", asking("sum"), notes), days.loads + 150)
    days.check(read_load(tmp_path / "zones.csv", asking("sum"), notes), days.loads + 150)
    days.check(read_load(tmp_path / "zones.csv", asking("north"), notes), days.loads)
    with pytest.raises(InputError, match=r"--location.*North MW, North-East MW, South MW"):
        read_load(tmp_path / "zones.csv", asking(), notes)


ONE_DAY = [f"2021-06-01 {hour:02}:00" for hour in range(24)]


@pytest.mark.parametrize(
    ("columns", "wish", "words"),
    [
        ({"t": ONE_DAY, "Price": 20}, Request(), "--timezone"),
        ({"t": [f"01/06/2021 {hour}:00" for hour in range(9)], "Price": 20}, asking(), "--day-first"),
        ({"t": [*ONE_DAY[1:], "2021-06-02 00:00"], "Price": 20}, asking(), "--stamps end"),
        ({"Date": "2021-06-01", "Hour": [1, 2, 3], "Price": 20}, asking(), "--stamps end"),
        ({"t": ONE_DAY, "Spot": 0.12}, asking(), "--unit kWh"),
        ({"t": ONE_DAY, "Price": "1,234"}, asking(), "--decimal"),
        ({"t": ONE_DAY, "Load MW": 20}, asking(), "no column of prices.*--column price="),
        ({"t": ONE_DAY, "DA price": 20, "RT price": 21}, asking(), "DA price, RT price"),
        ({"t": ONE_DAY, "SE3 Price": 20}, asking("NO1"), 'no location "NO1"'),
        (
            {"t": ONE_DAY * 2, "Node": "A", "Market": ["DA"] * 24 + ["RT"] * 24, "LMP": range(48)},
            asking(),
            "--where Market=DA",
        ),
        ({"t": ONE_DAY, "Price": 20}, asking(columns={"prize": "Price"}), 'Did you mean "price"'),
        ({"t": ["2021-06-01 00:00Z", "2021-06-01 01:00"], "Price": 20}, asking(), "has no UTC offset"),
        ({"Date": ["2021-06-01", "2021-06-02"], "Price": 20}, asking(), "no column of dates with times"),
    ],
)
def test_what_would_be_a_guess_is_refused_with_the_flag_that_settles_it(tmp_path, notes, columns, wish, words):
    pd.DataFrame(columns).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match=words):
        read_prices(tmp_path / "t.csv", wish, notes)
