import zipfile

import numpy as np
import pandas as pd
import pytest
from cases import run, scenario, write

from fleetbid.agents.fleets.reading.log import read_log
from fleetbid.agents.fleets.reading.survey import read_survey
from fleetbid.core import InputError
from fleetbid.core.reading.request import FileFormat, Request

HEADER = "vehicle_id,arrival,departure,energy_kwh"
TIMES = "2020-01-13 18:00,2020-01-14 07:00"


def read(path, notes, **told):
    return read_log(path, Request(FileFormat(**told)), notes)


def clock(text):
    return pd.Timestamp(text).timestamp()


@pytest.mark.parametrize(
    ("file", "usable", "rows", "kwh"),
    [
        ("norway2021_trondheim.csv", 6827, 6878, 87107.30),
        ("uk_dft_domestic_2017_sample.csv", 5000, 5000, 38276.93),
        ("elaadnl_open_transactions.csv", 10_000, 10_000, 136352.17),
        ("acn_office1.json", 1481, 1481, 25099.70),
    ],
)
def test_public_logs_have_their_right_values(data, notes, file, usable, rows, kwh):
    log = read(data / "sessions" / file, notes)
    assert (len(log), log.energy_kwh.sum()) == (usable, pytest.approx(kwh, abs=0.0051))
    assert f"of {rows}" in notes.understood["Rows dropped"]


def test_the_traps_of_the_public_logs(data, notes):
    trondheim = read(data / "sessions/norway2021_trondheim.csv", notes)
    assert "34 lack a time, 17 have no stay" in notes.warnings[0]
    last_out_s = trondheim.groupby("user").departure_s.cummax()
    overlaps = trondheim.arrival_s < last_out_s.groupby(trondheim.user).shift()
    assert overlaps.sum() == 23
    week = trondheim[trondheim.arrival_s.between(clock("2020-01-13 12:00"), clock("2020-01-20 12:00"), "left")]
    assert (len(week), week.user.nunique(), week.energy_kwh.sum()) == (299, 71, pytest.approx(3715.35))
    assert (read(data / "sessions/elaadnl_open_transactions.csv", notes).arrival_offset_s == 0).all()
    first = read(data / "sessions/acn_office1.json", notes).iloc[0]  # 16:24:42 GMT in California
    assert (first.arrival_s, first.arrival_offset_s, first.user) == (
        clock("2019-03-25 09:24:42"),
        -7 * 3600,
        "unknown-1",
    )


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Driver ID,Start Time,End Time,Energy (kWh),Max Power (kW),Fee", f"u,{TIMES},9.5,7.2,3"),
        ("userId,pluggedInAt,unpluggedAt,energyWh,powerW", f"u,{TIMES},9500,7200"),
        ("RFID,SESSION_START,SESSION_STOP,CONSUMPTION,POWER", f"u,{TIMES},9500,7200"),
        (
            "ev_id,connect_time,disconnect_time,charge_start,charge_end,kwh,kw",
            f"u,{TIMES},2020-01-13 19:00,2020-01-13 23:00,9.5,7.2",
        ),
        (
            "User,Start Date,Start Time,End Date,End Time,Energy,Power",
            "u,13/01/2020,6:00 PM,14/01/2020,7:00 AM,9.5,7.2",
        ),
        ("Station,Date,From,To,Duration,kWh requested,kWh delivered,kW", "u,2020-01-13,18:00,07:00,13:00,20,9.5,7.2"),
    ],
)
def test_the_usual_names_and_units_are_recognised(tmp_path, notes, header, row):
    [session] = read(write(tmp_path / "log.csv", f"{header}\n{row}\n"), notes).itertuples()
    assert (session.user, session.arrival_s, session.stay_s) == ("u", clock("2020-01-13 18:00"), 13 * 3600)
    assert (session.energy_kwh, session.max_kw) == pytest.approx((9.5, 7.2))


def energies(tmp_path, values, header="Energy"):
    return write(
        tmp_path / "log.csv",
        f"User,Start,End,{header}\n" + "".join(f"u{n},{TIMES},{value}\n" for n, value in enumerate(values)),
    )


def test_a_lone_outlier_is_kept_and_does_not_decide_the_unit(tmp_path, notes):
    assert sorted(read(energies(tmp_path, [5, 9000, 7, 12]), notes).energy_kwh) == [5, 7, 12, 9000]
    assert "line 3: 9,000 kWh is far above the rest. It is kept" in notes.warnings[0]


@pytest.mark.parametrize(
    ("values", "header", "words"),
    [
        ([400, 500, 600], "Energy", "has no unit.*--unit Wh"),
        ([4000, 5000, 6000], "kWh", "says kWh, but"),
        ([4, 5, 6], "Wh", "says Wh, but"),
        ([4, 5, 6, 7, 4000, 5000, 6000], "Energy", "mix units"),
        ([4, 5, 6, 7000, 4000, 5000, 6000], "Energy", "mix units"),
        ([4], "Total", "no column of energy. Found: User, Start, End, Total. Name it with --column energy_kwh="),
    ],
)
def test_an_energy_in_doubt_is_asked_about_and_the_answer_settles_it(tmp_path, notes, values, header, words):
    with pytest.raises(InputError, match=words):
        read(energies(tmp_path, values, header), notes)
    log = read(tmp_path / "log.csv", notes, unit="Wh", columns={"energy_kwh": header})
    assert log.energy_kwh.sum() == pytest.approx(sum(values) / 1000)


def test_a_scenarios_error_names_the_scenarios_key(tmp_path):
    own = {"name": "a", "sessions": str(energies(tmp_path, [4], "Total")), "sessions_start": "2020-01-13 12:00"}
    with pytest.raises(InputError, match=r"aggregators\.a\.sessions_format\.columns\.energy_kwh"):
        run(scenario(own))
    assert list(
        run(scenario(own | {"sessions_format": {"columns": {"energy_kwh": "Total"}}})).sessions.requested_kwh
    ) == [4]


def test_a_log_in_utc_is_shifted_on_its_drivers_clock_if_that_is_named(tmp_path):
    own = {
        "sessions": str(write(tmp_path / "log.csv", f"StartUTC,EndUTC,kWh\n{TIMES},5\n")),
        "sessions_start": "2020-01-13 12:00",
    }
    unnamed, named = run(scenario(own)), run(scenario(own | {"sessions_format": {"timezone": "Europe/Oslo"}}))
    assert (unnamed.sessions.arrival[0].hour, named.sessions.arrival[0].hour) == (18, 19)
    assert "its times are in UTC" in " ".join(unnamed.summary["warnings"])


def test_overlapping_files_count_a_session_once_and_one_file_counts_it_twice(tmp_path, notes):
    first, second = f",{TIMES},5\n", f"b,{TIMES},7\n"
    write(tmp_path / "1.csv", f"{HEADER}\n{first}")
    write(tmp_path / "2.csv", f"{HEADER}\n{first}{second}{second}")
    log = read(tmp_path, notes)
    assert (list(log.energy_kwh), list(log.car)) == ([5, 7, 7], [1, 1, 2])
    assert "1 repeat another file" in notes.warnings[0]
    assert "1 row(s) repeat another exactly" in notes.warnings[1]


# Worked out by hand from the files' trips: home, away (both as HHMM) and miles.
@pytest.mark.parametrize(
    ("file", "vehicles"),
    [
        ("2009_DAYV2PUB", [(1800, 615, 102), (1700, 545, 142), (1740, 730, 32), (1453, 803, 4), (1215, 900, 12)]),
        (
            "2017_trippub",
            [(1745, 645, 56.685), (1430, 800, 6.283), (1935, 940, 36.901), (1550, 900, 16.083), (1525, 930, 33.721)],
        ),
        (
            "2022_tripv2pub",
            [(1520, 720, 7.898), (1400, 600, 43.709), (1155, 1000, 1.32), (1450, 901, 4.254), (1200, 1030, 12.685)],
        ),
    ],
)
def test_each_surveyed_vehicle_has_its_last_arrival_first_departure_and_miles(data, notes, file, vehicles):
    days = read_survey(data / f"travel/{file}_3households.csv", Request(), notes)
    expected = [(home // 100 + home % 100 / 60, away // 100 + away % 100 / 60, miles) for home, away, miles in vehicles]
    np.testing.assert_allclose(days[["home_hour", "away_hour", "miles"]], expected, atol=1e-3)


TRIPS = """
    HOUSEID,VEHID,VEHTYPE,DRVR_FLG,STRTTIME,ENDTIME,WHYTO,TRPMILES,WTTRDFIN,TRAVDAY
    1,01,01,01,2330,0100,01,20,1095,03
    1,01,01,01,0700,0730,03,10,1095,03
    1,01,01,02,0700,0730,03,10,9999,03
    2,01,03,01,0900,1700,02,9,365,07
    3,01,01,01,0900,0930,03,9,365,03
    4,01,07,01,0900,0930,01,9,365,03
    5,01,01,01,0900,0930,01,-9,365,03
"""


def test_a_fleet_is_drawn_from_the_survey_by_its_weights(tmp_path):
    own = {
        "strategy": "uncontrolled",
        "vehicles": 2000,
        "travel": {"survey": str(write(tmp_path / "trips.csv", TRIPS))},
    }
    results = run(scenario(own))
    stays = results.sessions[results.sessions.arrival.dt.hour != 12]
    kinds = zip(stays.arrival.dt.hour, stays.departure.dt.hour, stays.requested_kwh.round(9), strict=True)
    assert set(kinds) == {(1, 7, 10), (17, 9, 3)}  # 30 and 9 miles, at 0.3 kWh and 90%
    assert (stays.arrival.dt.hour == 1).mean() == pytest.approx(0.75, abs=0.03)
    assert "3 of 5 driven vehicles are left out" in results.summary["warnings"][0]
    own["travel"]["survey_days"] = "weekends"
    assert set(run(scenario(own)).sessions.requested_kwh.round(9)) == {3}


def test_the_surveys_zip_may_hold_its_other_tables(tmp_path, notes):
    with zipfile.ZipFile(tmp_path / "csv.zip", "w") as archive:
        archive.write(write(tmp_path / "trippub.csv", TRIPS), "trippub.csv")
        archive.writestr("hhpub.csv", "HOUSEID,TRAVDAY,HHSIZE\n1,03,2\n")
        archive.writestr("vehpub.csv", "HOUSEID,VEHID,VEHTYPE\n1,01,01\n")
    assert list(read_survey(tmp_path / "csv.zip", Request(), notes).miles) == [30, 9]


def test_the_plain_table_is_in_kwh_however_large_and_says_so(tmp_path, notes):
    assert list(read(write(tmp_path / "log.csv", f"{HEADER}\na,{TIMES},5000\n"), notes).energy_kwh) == [5000]
    assert "If the file is in Wh, give --unit Wh" in notes.warnings[0]


def test_each_session_takes_its_users_first_free_car(tmp_path, notes):
    hours = {
        "a": [(0, 9), (1, 3), (2, 5), (3, 4), (6, 12), (9, 10), (12, 14), (13, 15)],
        "b": [(1, 2), (2, 13), (3, 4)],
    }
    rows = [f"{user},2020-01-13 {start}:00,2020-01-13 {end}:00,5" for user in hours for start, end in hours[user]]
    log = read(write(tmp_path / "log.csv", "\n".join([HEADER, *rows[::-1]])), notes)
    assert list(log.user) == list("aabababaaaa")
    assert log.groupby("user").car.agg(list).to_dict() == {"a": [1, 2, 3, 2, 2, 1, 1, 2], "b": [1, 1, 2]}
