"""The quick ways through long tables give what the careful ones give."""

import numpy as np
import pandas as pd
import pytest
from cases import write

from fleetbid.core import InputError
from fleetbid.core.notes import Notes
from fleetbid.core.reading import blocks, shapes
from fleetbid.core.reading.request import Request
from fleetbid.core.reading.table_files import read_table
from fleetbid.core.reading.timestamps import STAMP, read_stamps

ROWS = [f"car {number},{number}" for number in range(300)]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "_CELLS_AT_ONCE", 100)
    monkeypatch.setattr(blocks, "_LETTERS_AT_ONCE", 500)
    monkeypatch.setattr(shapes, "_TEXTS_AT_ONCE", 70)


def table(tmp_path, *rows):
    path = write(tmp_path / "t.csv", "\n".join(["Größe der Flotte", "", "name,kwh", *rows]))
    return read_table(path, Request(), Notes())


@pytest.mark.parametrize(("last", "last_line"), [("z,007", 308), ('"z",007', 308), ('"z\n",007', 309)])
def test_rows_far_down_are_cleaned_and_keep_their_lines(tmp_path, last, last_line):
    cells = table(tmp_path, *ROWS, "", "name,kwh", "\u00a0Ze\u0301 , 1.50", ",", last).cells
    assert cells.to_numpy().tolist() == [*(row.split(",") for row in ROWS), ["Zé", "1.50"], ["z", "007"]]
    assert list(cells.index.get_level_values("line")) == [*range(4, 304), 306, last_line]


@pytest.mark.parametrize(
    ("row", "message"),
    [("a,1,2", "line 304: has 3 cells"), ('"a,1', "never closed"), ("a" * 140_000 + ",1", "field limit")],
    ids=["wide", "open quote", "long cell"],
)
def test_a_bad_row_far_down_is_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        table(tmp_path, *ROWS, row, "b,2")


def test_times_of_mixed_shapes_are_the_times_that_were_written(tmp_path):
    rng = np.random.default_rng(1)
    seconds = rng.integers(0, 2 * 10**9, 500)
    forms = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.25", "%d %B %Y %I:%M:%S %p", "%Y%m%d%H%M%S", "%d.%m.%Y %H.%M.%S"]
    rows = [f"{time:{rng.choice(forms)}},1" for time in pd.to_datetime(seconds, unit="s")]
    [stamps] = read_stamps([table(tmp_path, *rows).column("name")])
    assert list(stamps.clock_s) == list(seconds)


def test_groups_found_by_shape_are_those_of_a_match_on_each_text():
    texts = pd.Series(["3 Mär 2020 7:05:09,75 pm", "4 Mär 2021 8:15:19,25 am", "٢٠20-1-12", "2020-1-1\0", "", "1/2/03"])
    numbers = ["a", "b", "c", "day", "year", "hour", "minute", "second"]
    found, right = shapes.extract(texts, STAMP, numbers), texts.str.extract(STAMP)
    right_numbers = right[numbers].map(lambda text: float(str(text).replace(",", ".")))
    assert found[numbers].to_numpy() == pytest.approx(right_numbers.to_numpy(), nan_ok=True)
    assert list(found.half.astype(str)) == ["p", "a", *["nan"] * 4]


@pytest.mark.parametrize("date", ["2020-00-10", "2020-13-10", "2020-03-00", "2021-02-29", "2020-04-31", "2020-01-99"])
def test_a_date_that_does_not_exist_is_refused_by_its_line(tmp_path, date):
    with pytest.raises(InputError, match=r"line 5: .* date that does not exist"):
        read_stamps([table(tmp_path, "2020-02-29 10:00,1", f"{date} 10:00,1").column("name")])
