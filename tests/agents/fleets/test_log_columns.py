"""Logs whose columns are not the plain ones, or whose cells stand in for something else."""

import datetime

import openpyxl
import pandas as pd
import pytest
from cases import write

from fleetbid.agents.fleets.reading.log import read_log
from fleetbid.core import InputError
from fleetbid.core.reading.request import FileFormat, Request

START = "2020-01-13 18:00"
TIMES = f"{START},2020-01-14 07:00"


@pytest.fixture
def read(tmp_path, notes):
    def read(*lines, **told):
        return read_log(write(tmp_path / "log.csv", "\n".join(lines)), Request(FileFormat(**told)), notes)

    return read


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Duration", "26:30"),
        ("Total Duration (hh:mm:ss)", "26:30:00"),
        ("Duration (mm:ss)", "1590:00"),
        ("Duration", "1 days 02:30:00"),
        ("Plugged-in time", "26h 30m"),
        ("duration", "PT26H30M"),
        ("duration_h", "26.5"),
        ("Duration (min)", "1590"),
        ("durationSeconds", "95400"),
    ],
)
def test_a_stay_may_be_given_by_its_length(read, header, cell):
    log = read(f"User,Start,{header},Charging Time,kWh", f"u,{START},{cell},01:00,5")
    assert list(log.departure_s) == [pd.Timestamp("2020-01-14 20:30").timestamp()]


@pytest.mark.parametrize("form", ["[h]:mm", "h:mm"])
def test_a_workbooks_durations(tmp_path, notes, form):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Start Time", "Duration", "kWh"])
    for day, hours in enumerate([2.5, 24, 50.25], start=1):
        book.active.append([datetime.date(2020, 1, day), datetime.time(18), hours / 24, 5])
        book.active.cell(day + 1, 3).number_format = form
    book.save(tmp_path / "log.xlsx")
    assert list(read_log(tmp_path / "log.xlsx", Request(), notes).stay_s / 3600) == [2.5, 24, 50.25]


def test_a_duration_is_elapsed_time_where_clocks_change(read):
    log = read("Start,Duration,kWh", "2023-10-28 18:00+02:00,13:00,5", timezone="Europe/Oslo")
    assert list(log.departure_s) == [pd.Timestamp("2023-10-29 06:00").timestamp()]


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("meterStart,meterStop", "100000,109500"),
        ("Start kWh,End kWh", "1000.1,1009.6"),
        ("Total energy (EUR),Energy added (%),kWh", "3,20,9.5"),
        ("Energy", "9500 Wh"),
    ],
)
def test_energy_is_found_among_readings_and_other_amounts(read, headers, cells):
    assert list(read(f"Start,End,{headers}", f"{TIMES},{cells}").energy_kwh) == [9.5]


@pytest.mark.parametrize(
    "headers",
    ["Car Park,Driver", "Vehicle SoC,userid", "User Group,Username", "Account ID,User ID", "EV Session ID,RFID"],
)
def test_a_header_that_only_mentions_a_vehicle_is_not_its_id(read, headers):
    assert list(read(f"{headers},Start,End,kWh", f"1,007,{TIMES},5").user) == ["007"]


@pytest.mark.parametrize(
    ("headers", "rows", "words"),
    [
        ("End,Session kWh,Total kWh", [f"{START},5,105"], "several columns could be energy"),
        ("End,kWh,User ID,Driver ID", [f"{START},5,a,x", f"{START},5,a,y"], "--column 'vehicle_id=User ID'"),
        ("End,kWh,Bus", [f"{START},150,12"], "--column bus=Bus or --column vehicle_id=Bus"),
        ("End,Energy", [f"{START},5 kWh", f"{START},900 Wh"], "is not in kWh"),
        ("End,Meter Start (kWh),Meter Stop (Wh)", [f"{START},5,9000"], "the same unit"),
        ("Duration,kWh", ["90,5"], "Duration has no sure unit"),
        ("Duration,kWh", ["long,5"], "is no duration"),
    ],
)
def test_a_column_in_doubt_is_asked_about(read, headers, rows, words):
    with pytest.raises(InputError, match=words):
        read(f"Start,{headers}", *(f"2020-01-13 12:00,{row}" for row in rows))


def test_a_depots_bus_is_a_vehicle(read):
    log = read("Bus,Start,End,kWh", f"12,{TIMES},150", columns={"vehicle_id": "Bus"})
    assert (log.user[0], log.bus.isna()[0]) == ("12", True)


@pytest.mark.parametrize("end", ["In progress", "0001-01-01T00:00:00", "1970-01-01 00:00", "9999-12-31 23:59"])
def test_a_session_that_has_not_ended_lacks_a_time(read, notes, end):
    assert len(read("Start,End,kWh", f"{TIMES},5", f"{START},{end},4")) == 1
    assert "1 lack a time" in notes.warnings[0]


def test_dates_that_a_spreadsheet_half_converted_are_refused(read):
    with pytest.raises(InputError, match="day and month swapped"):
        read("Start,End,kWh", "2023-12-06 18:00,2023-12-06 20:00,5", "13/06/2023 18:00,13/06/2023 20:00,5")


def test_a_start_that_clocks_skipped_keeps_the_winters_offset(read):
    assert list(read("Start (CET),End (CET),kWh", "2023-03-26 02:30,2023-03-26 07:30,5").stay_s) == [4 * 3600]


def test_a_small_file_in_another_unit_is_no_outlier(tmp_path, notes):
    write(tmp_path / "a.csv", "Start,End,Energy\n" + f"{TIMES},5000\n" * 80)
    write(tmp_path / "b.csv", f"Start,End,Energy\n{TIMES},5\n{TIMES},7\n")
    with pytest.raises(InputError, match=r"b\.csv.*mix units"):
        read_log(tmp_path, Request(), notes)


def test_a_session_that_another_file_revises_is_warned_of(tmp_path, notes):
    for name, kwh in (("a.csv", 5.12), ("b.csv", 5.123)):
        write(tmp_path / name, f"User,Start,End,kWh\nu,{TIMES},{kwh}\n")
    read_log(tmp_path, Request(), notes)
    assert "1 session(s) have the user and arrival of one in another file" in notes.warnings[0]


def test_one_id_is_one_user_however_it_was_saved(read):
    log = read("User,Start,End,kWh", *(f"{user},{TIMES},5" for user in ("7", "7.0", "007", "\u00c5se", "A\u030ase")))
    assert set(log.user) == {"7", "007", "Åse"}
