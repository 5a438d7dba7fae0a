import gzip
import pickle
import zipfile
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from cases import write

from fleetbid.core import InputError
from fleetbid.core.notes import Notes
from fleetbid.core.reading.numbers import read_numbers
from fleetbid.core.reading.request import FileFormat, Request
from fleetbid.core.reading.table_files import read_table
from fleetbid.core.reading.time_zones import localize
from fleetbid.core.reading.timestamps import read_stamps

PLAIN = "name,kwh\nÅse,1.5\nBo,22\n"


def column(tmp_path, cells, separator="\t", **told):
    path = write(
        tmp_path / "t.csv",
        f"name{separator}x{separator}n\n" + "".join(f"row{separator}{cell}{separator}1\n" for cell in cells),
    )
    return read_table(path, Request(FileFormat(**told)), Notes()).column("x")


@pytest.mark.parametrize(
    "saved",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        PLAIN.encode("cp1252"),
        gzip.compress(PLAIN.encode(), mtime=0),  # its bytes name the test, and must be the same on every worker
        f"sep=;\n{PLAIN.replace(',', ';')}".encode(),
        '[{"name": "Åse", "kwh": 1.5}, {"kwh": 22, "name": "Bo"}]'.encode(),
        b"<table><tr><th>name<th>kwh</tr><tr><td><b>&Aring;se</b><td>1.5<tr><td>Bo<td>22</table>",
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode(),
        PLAIN.replace(",", "\t").encode(),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        f"Export, all rows, by name\n\n{PLAIN},\n\n".encode(),
        ' NAME , "kWh",\n Åse , "1.5",\nBo,22,\n'.encode(),
        ",name,kwh\n0,Åse,1.5\n1,Bo,22\n".encode(),
        "name,kwh\nÅse,1.5\nname,kwh\nBo,22".encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "t.csv").write_bytes(saved)
    table = read_table(tmp_path / "t.csv", Request(), Notes())
    assert list(table.column("name").cells) == ["Åse", "Bo"]
    assert list(read_numbers(table.column("kwh"))) == [1.5, 22]


def test_a_guessed_encoding_is_reported(tmp_path, notes):
    (tmp_path / "t.csv").write_bytes("name,kwh\nЗума,1".encode("cp1251"))
    read_table(tmp_path / "t.csv", Request(), notes)
    assert "read as Windows-1252" in notes.warnings[0]


def test_a_folder_reads_its_tables_and_zips_and_nothing_else(tmp_path):
    write(tmp_path / "a.csv", "name,kwh\na,1\n")
    write(tmp_path / "README.md", "words")
    write(tmp_path / "._a.csv", "\0")
    pd.DataFrame({"kwh": [2.0], "name": ["b"]}).to_parquet(tmp_path / "b.parquet")
    with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
        archive.writestr("inner/d.csv", "name,kwh\nd,4\n")
        archive.writestr("inner/c.csv", "name,kwh\nc,3\n")
        archive.writestr("__MACOSX/c.csv", "\0")
    assert list(read_numbers(read_table(tmp_path, Request(), Notes()).column("kwh"))) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", b"", "is empty"),
        ("t.csv", b"name,kwh\n", "has no rows"),
        ("t.csv", b"name,kwh\na,1,5\n", "line 2: has 3 cells"),
        ("t.csv", b'name,kwh\n"a,1\nb,2\n', "never closed"),
        ("t.csv", b"name,kwh,KWH\na,1,2\n", "two columns"),
        ("t.csv", b"name,kw\na,1\n", 'no column "kwh". Did you mean "kw"'),
        ("t.csv", b"\x00\x01\x02", "not text"),
        ("t.xlsx", b"PK\x03\x04", "cannot be read as a workbook"),
        ("t.csv", pickle.dumps({"name": ["a"]}), "is a pickle"),
        ("t.csv", b"2020-01-01 00:00,1\n2020-01-01 01:00,2\n", "has no header"),
        ("t.json", b'[{"name": "a", ', "cannot be read as JSON"),
        ("t.json", b"[" * 99_999, "cannot be read as JSON"),
        ("t.xls", b"<html>Please log in</html>", "is a web page"),
        ("t.zip", b"PK\x03\x04", "cannot be read as a zip"),
        ("t.parquet", b"PAR1", "cannot be read as Parquet"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_broken_table_is_refused_with_the_reason(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / name, Request(), Notes()).column("kwh")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["0,125", "2,000"], [0.125, 2]),
        (["1.234", "−2e3", "", "NA", "0.5"], [1.234, -2000, np.nan, np.nan, 0.5]),
        (["17 262,5"], [17262.5]),
    ],
)
def test_the_decimal_mark_is_judged_from_the_whole_column(tmp_path, cells, values):
    np.testing.assert_array_equal(read_numbers(column(tmp_path, cells)), values)


@pytest.mark.parametrize(
    ("cells", "separator", "message"),
    [
        (["1,234", "12"], "\t", 'line 2: x "1,234" could have a decimal mark or a thousands mark'),
        (["17.262"], ";", "could have a decimal mark"),
        (["12.050", "980"], "\t", "could have a decimal mark"),
        (["1.5", "2.5", "3,5"], "\t", 'line 4: x "3,5" has another decimal mark'),
        (["1", "inf"], "\t", 'line 3: x "inf" is not a number'),
        (["1e999"], "\t", "too large"),
    ],
)
def test_a_doubtful_number_is_refused_with_its_line(tmp_path, cells, separator, message):
    with pytest.raises(InputError, match=message):
        read_numbers(column(tmp_path, cells, separator))


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["2020-02-01T15:04:05"], "2020-02-01 15:04:05"),
        (["01/02/2020 15:04", "13/02/2020 15:04"], "2020-02-01 15:04"),
        (["01/02/2020 15:04", "01/13/2020 15:04"], "2020-01-02 15:04"),
        (["01.02.2020 15:04"], "2020-02-01 15:04"),
        (["1/13/2020 12:04:00 AM"], "2020-01-13 00:04"),
        (["1/13/2020 3:04 pm"], "2020-01-13 15:04"),
        (["1/13/20 15:04"], "2020-01-13 15:04"),
        (["13/01/20 15:04", "14/01/20 15:04"], "2020-01-13 15:04"),
        (["Feb 1, 2020 3:04 PM"], "2020-02-01 15:04"),
        (["Saturday, 1st February 2020 3 pm"], "2020-02-01 15:00"),
        (["01-Feb-20 15:04"], "2020-02-01 15:04"),
        (["01FEB2020:15:04:00"], "2020-02-01 15:04"),
        (["1. Okt. 2020 15.04 Uhr"], "2020-10-01 15:04"),
        (["202002011504"], "2020-02-01 15:04"),
        (["43831.5"], "2020-01-01 12:00"),
        (["2020-01-31 24:00"], "2020-02-01 00:00"),
        (["2020-01-31 10:59:59.997"], "2020-01-31 11:00"),
    ],
)
def test_clock_times_are_read_in_their_usual_forms(tmp_path, cells, first):
    [stamps] = read_stamps([column(tmp_path, cells)])
    assert pd.Timestamp(stamps.clock_s[0], unit="s") == pd.Timestamp(first)
    assert np.isnan(stamps.offset_s).all()


def test_offsets_are_read_with_their_sign(tmp_path):
    cells = ["2020-02-01 15:00-04:00", "2020-02-01T15:00:00+0530", "Sat, 01 Feb 2020 15:00:00 GMT", "1580569200000"]
    assert list(read_stamps([column(tmp_path, cells)])[0].offset_s / 3600) == [-4, 5.5, 0, 0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2020 15:04"], "day or the month first"),
        (["13/02/2020 15:04", "02/13/2020 15:04"], "has the month first"),
        (["20/01/13 15:04", "20/01/14 15:04"], "could have the year first"),
        (["2020-02-30 15:04"], "date that does not exist"),
        (["2020-02-03 25:00"], "time that does not exist"),
        (["2020-02-03 10:00 IST"], "zone that is not sure"),
        (["2020-02-03 10:00 CST"], "zone that is not sure"),
        (["yesterday"], "is no date and time"),
    ],
)
def test_a_doubtful_time_is_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        read_stamps([column(tmp_path, cells)])


def utc_hours(tmp_path, clock_times):
    times = column(tmp_path, [f"2017-11-05 {time}" for time in clock_times])
    return list(localize(times, read_stamps([times])[0].clock_s, ZoneInfo("America/New_York")) % 86400 / 3600)


@pytest.mark.parametrize(
    ("clock_times", "hours"),
    [
        (["00:00", "01:00", "01:00", "02:00"], [4, 5, 6, 7]),
        (["02:00", "01:00", "01:00", "00:00"], [7, 6, 5, 4]),
        (["00:30", "01:00", "01:30", "01:00", "01:15", "01:30", "02:00"], [4.5, 5, 5.5, 6, 6.25, 6.5, 7]),
        (["00:30", "01:00", "01:00", "01:30", "01:30", "02:00"], [4.5, 5, 6, 5.5, 6.5, 7]),
    ],
)
def test_the_repeated_hour_is_told_apart_by_the_order_of_rows(tmp_path, clock_times, hours):
    assert utc_hours(tmp_path, clock_times) == hours


def test_a_shuffled_repeated_hour_is_refused(tmp_path):
    with pytest.raises(InputError, match="which pass"):
        utc_hours(tmp_path, ["00:00", "01:30", "01:00", "01:45", "01:30", "01:45", "01:00", "02:00"])


def test_what_the_user_says_settles_a_doubt(tmp_path):
    assert read_numbers(column(tmp_path, ["1,234"], decimal=",")) == [1.234]
    assert read_numbers(column(tmp_path, ["1,234"], decimal=".")) == [1234]
    for day_first, day in ((True, 31), (False, 1)):
        assert read_stamps([column(tmp_path, ["01/02/1970 00:00"], day_first=day_first)])[0].clock_s == [day * 86400]
    (tmp_path / "t.csv").write_bytes("name,kwh\nЗума,1".encode("cp1251"))
    table = read_table(tmp_path / "t.csv", Request(FileFormat(encoding="cp1251")), Notes())
    assert list(table.column("name").cells) == ["Зума"]


def test_other_columns_settle_a_decimal_mark_and_each_kind_of_file_is_judged_apart(tmp_path):
    write(tmp_path / "a.csv", "name;kwh;hours\na;17.262;1,5\n")
    write(tmp_path / "b.csv", "name,kwh,hours\nb,17.262,1.5\n")
    assert list(read_numbers(read_table(tmp_path, Request(), Notes()).column("kwh"))) == [17262, 17.262]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_an_archive_writes_nothing_to_disk(tmp_path):
    inner = zipped(tmp_path / "inner.zip", {"../../escape.csv": PLAIN})
    outer = zipped(tmp_path / "outer.zip", {"inner.zip": inner.read_bytes()})
    assert len(read_table(outer, Request(), Notes()).cells) == 2
    assert {path.name for path in tmp_path.iterdir()} == {"inner.zip", "outer.zip"}


def test_files_past_a_limit_are_refused_before_they_are_read(tmp_path):
    with (tmp_path / "sparse.csv").open("wb") as file:
        file.truncate(3 * 1024**3)
    claim = bytearray(zipped(tmp_path / "claim.zip", {"a.csv": PLAIN}).read_bytes())
    at = claim.index(b"PK\x01\x02") + 24  # the unpacked size, in the central directory
    claim[at : at + 4] = (3 * 1024**3).to_bytes(4, "little")
    (tmp_path / "claim.zip").write_bytes(claim)
    (tmp_path / "long.csv").write_bytes(b"a,b\n" + b"\n" * 20_000_001)
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "name")
        sheet.write("XFD1048576", 1)
    for name in ("sparse.csv", "claim.zip", "long.csv", "far.xlsx"):
        with pytest.raises(InputError, match="the limit"):
            read_table(tmp_path / name, Request(), Notes())
