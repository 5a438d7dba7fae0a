import csv
import tomllib

import numpy as np
import pandas as pd
import pytest
from cases import asking, fleetbid, scenario, series_file, write
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetbid.agents.fleets.reading.log import read_log
from fleetbid.agents.fleets.reading.survey import read_survey
from fleetbid.core import InputError
from fleetbid.core.notes import Notes
from fleetbid.core.reading.request import Request
from fleetbid.experiments import Scenario, build_model, run
from fleetbid.experiments.scenarios.text import to_toml
from fleetbid.grid.network import ieee33
from fleetbid.grid.readers import read_network
from fleetbid.market.pricing.calibration import calibrate
from fleetbid.market.readers.series import read_load, read_prices

PRICES = "Date;Hour Ending;Zone;EUR/MWh\n" + "".join(f"13.01.2020;{h};{z};{h},5\n" for h in range(1, 25) for z in "AB")
LOG = """User,Start,End,Wh
=1+1,2017-07-18 18:00,2017-07-19 07:00,9500
"'@x;y",2017-07-18 19:00,2017-07-19 07:00,4000
b,,,1
"""


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_convert_writes_the_plain_table_and_says_what_it_understood(tmp_path, notes, suffix):
    out, flags = tmp_path / f"out{suffix}", ["--location", "A", "--timezone", "Europe/Oslo"]
    result = fleetbid("convert", "prices", write(tmp_path / "in.csv", PRICES), "--out", out, *flags)
    for words in ("Format:", "Date + Hour Ending", "per MWh", "Europe/Oslo", "24 hours", "13.000", "none of 24"):
        assert words in result.stdout
    table = pd.read_csv(out) if suffix == ".csv" else pd.read_parquet(out)
    assert table.astype(str).iloc[0].to_dict() == {"time": "2020-01-13 00:00:00+01:00", "price": "1.5"}
    assert list(read_prices(out, Request(), notes).values) == [hour + 0.5 for hour in range(1, 25)]


def test_convert_replaces_nothing_unasked_and_never_its_input(tmp_path):
    source, out = series_file(tmp_path / "in.csv", "load_mw", [1, 2]), write(tmp_path / "out.csv", "mine")
    assert (fleetbid("convert", "load", source, "--out", out).exit_code, out.read_text()) == (2, "mine")
    assert fleetbid("convert", "load", source, "--out", source, "--force").exit_code == 2
    assert fleetbid("convert", "load", source, "--out", out, "--force").exit_code == 0


def test_convert_refuses_a_long_gap_with_its_dates(tmp_path):
    early = series_file(tmp_path / "a.csv", "price", [20] * 8, start="2020-01-01 00:00Z")
    late = series_file(tmp_path / "b.csv", "price", [30] * 8, start="2020-01-02 00:00Z")
    words = ["convert", "prices", late, early, "--out", tmp_path / "out.csv"]
    assert "no values from 2020-01-01 08:00 to 2020-01-02 00:00" in fleetbid(*words).stderr
    assert fleetbid(*words, "--keep-gaps").exit_code == 0
    assert len(pd.read_csv(tmp_path / "out.csv")) == 16


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_converted_log_runs_like_the_original_and_holds_no_formula(tmp_path, suffix):
    source, out = write(tmp_path / "log.csv", LOG), tmp_path / f"out{suffix}"
    assert "1 of 3 rows: 1 lack a time" in fleetbid("convert", "sessions", source, "--out", out).stdout
    original, converted = (run(scenario({"sessions": str(path)})).sessions for path in (source, out))
    pd.testing.assert_frame_equal(original, converted)
    assert list(converted.vehicle_id) == ["=1+1", "@x;y"]
    if suffix == ".csv":
        assert [row[0] for row in csv.reader(out.read_text().splitlines())] == ["vehicle_id", "'=1+1", "'@x;y"]


def test_converted_public_files_read_back_the_same(data, tmp_path, notes):
    for kind, read, file in (
        ("sessions", read_log, "sessions/acn_office1.json"),
        ("survey", read_survey, "travel/2022_tripv2pub_3households.csv"),
    ):
        assert fleetbid("convert", kind, data / file, "--out", tmp_path / f"{kind}.csv").exit_code == 0
        pd.testing.assert_frame_equal(
            *(read(path, Request(), notes) for path in (data / file, tmp_path / f"{kind}.csv")), check_dtype=False
        )


def test_a_feeder_converts_to_pandapower_json(tmp_path, notes):
    assert "3,715.0 kW and 2,300.0 kvar" in fleetbid("convert", "feeder", "ieee33", "--out", tmp_path / "f.json").stdout
    assert read_network(tmp_path / "f.json", notes).rating_kva == pytest.approx(ieee33().rating_kva)


def invented_market(seed, a3, days=42):
    """Prices from a known curve, with an error that lasts all day and one that does not."""
    rng = np.random.default_rng(seed)
    load_gw = 20 + 4 * np.sin(np.arange(24 * days) * np.pi / 12) + rng.normal(0, 1.5, days).repeat(24)
    ramp = np.abs(np.diff(load_gw, prepend=load_gw[0]))
    noise = rng.normal(0, 2, days).repeat(24) + rng.normal(0, 1, 24 * days)
    time = pd.date_range("2020-06-01", periods=24 * days, freq="h", tz="UTC")
    price = 30 - 2 * load_gw + 0.15 * load_gw**2 + a3 * load_gw * ramp + noise
    return pd.DataFrame(
        {"time": time, "price": price, "load_mw": 1e3 * load_gw, "previous_mw": 1e3 * pd.Series(load_gw).shift()}
    )


def test_intervals_hold_the_true_coefficients_about_95_times_in_100():
    truth = {"a0": 30, "a1": -2, "a2": 0.15, "a3": 0.0}
    found = [calibrate(invented_market(seed, 0.0)) for seed in range(40)]
    held = [low < truth[name] < high for one in found for name, (_, low, high) in one.with_ramp.coefficients.items()]
    assert 0.87 < np.mean(held) < 1
    assert sum(one.supports_ramp for one in found) <= 3
    assert np.mean([one.steady.held_out_rmse for one in found]) == pytest.approx(5**0.5, rel=0.06)


@pytest.mark.parametrize("falling", [False, True])
def test_calibrate_prints_lines_that_a_scenario_takes(tmp_path, monkeypatch, falling):
    monkeypatch.chdir(tmp_path)
    market = invented_market(1, 0.2)
    market.assign(price=market.price * (-1 if falling else 1)).drop(columns="previous_mw").to_csv("m.csv", index=False)
    printed = fleetbid("calibrate", "--prices", "m.csv", "--load", "m.csv").stdout
    curve = Scenario.from_dict(tomllib.loads(printed[printed.index("[market]") :])).market.coefficients
    if falling:
        assert (curve[1:3], "the curve is flat" in printed) == ((0, 0), True)
    else:
        assert (curve[2:4], "support the ramp term" in printed) == (pytest.approx((0.15, 0.2), abs=0.03), True)
    page = (tmp_path / "fleetbid-calibration/report.html").read_text()
    assert fleetbid("report", "fleetbid-calibration").exit_code == 0
    assert (tmp_path / "fleetbid-calibration/report.html").read_text() == page


@pytest.mark.slow
def test_new_yorks_summer_of_2017_gives_the_published_fits_and_no_ramp_term(data, tmp_path):
    words = [
        "--load",
        data / "nyiso/loadHourly_2017.csv",
        "--start",
        "2017-06-01",
        "--end",
        "2017-08-31",
        "--out",
        tmp_path / "out",
        "--force",
    ]
    city = fleetbid("calibrate", "--prices", data / "nyiso/damlbmp_zone", "--location", "N.Y.C.", *words).stdout
    assert tomllib.loads(city[city.index("[market]") :])["market"]["coefficients"] == pytest.approx(
        [25.8671, -2.7233, 0.1446, 0, 0, 0], abs=2e-4
    )
    assert city.startswith("Prices: LBMP ($/MWHr); N.Y.C.; per MWh")
    assert "0.835" in city
    assert "The ramp term is not supported" in city

    zonal = pd.concat(map(pd.read_csv, (data / "nyiso/damlbmp_zone").glob("20170[678]*")))
    zonal["TimeStamp"] = zonal["Time Stamp"] + ":00"
    rows = zonal.merge(
        pd.read_csv(data / "nyiso/loadHourly_2017.csv"),
        left_on=["TimeStamp", "Name"],
        right_on=["TimeStamp", "ZoneName"],
    )
    price = (rows["LBMP ($/MWHr)"] * rows.Load).groupby(rows.TimeStamp).sum() / rows.groupby("TimeStamp").Load.sum()
    price.rename("price").to_csv(tmp_path / "weighted.csv")
    state = fleetbid(
        "calibrate", "--prices", tmp_path / "weighted.csv", "--timezone", "America/New_York", *words
    ).stdout
    assert tomllib.loads(state[state.index("[market]") :])["market"]["coefficients"][:3] == pytest.approx(
        [28.2314, -3.0389, 0.149], abs=2e-4
    )
    assert "0.873" in state
    a3 = calibrate(pd.read_parquet(tmp_path / "out/points.parquet")).with_ramp.coefficients["a3"]
    assert a3.value == pytest.approx(-0.117, abs=5e-4)


@pytest.mark.parametrize(
    "changes", [{"time.days": 3660, "time.step_minutes": 1}, {"time.days": 365, "aggregators.north.vehicles": 10**6}]
)
def test_a_scenario_past_a_limit_is_refused_when_it_is_read(changes):
    with pytest.raises(InputError, match="the limit is"):
        Scenario.from_file("default", overrides=changes)


SCRAPS = [
    b"",
    b"\n",
    b'"',
    b",",
    b";",
    b"\x00",
    b"\xff",
    b"-",
    b"99999999999999999999",
    b"nan",
    b"1e999",
    b"24:00",
    b"+25:00",
    b"[",
    b"{",
    b"=",
    b" ",
    b"0",
    b".",
    b"UTC",
]
DAMAGE = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.sampled_from(SCRAPS)), min_size=1, max_size=3)


def mangled(content, damage):
    for place, length, scrap in damage:
        at = int(place**2 * len(content))  # most often near the header
        content = content[:at] + scrap + content[at + length :]
    return content


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    frame = pd.DataFrame({"time": pd.date_range("2021-10-31", periods=5, freq="h"), "load_mw": 500.5, "price": 20})
    frame.to_excel(folder / "a.xlsx", index=False)
    frame.to_parquet(folder / "a.parquet")
    frame.to_json(folder / "a.json", orient="split", date_format="iso")
    frame.to_csv(folder / "a.csv")
    frame.to_csv(folder / "a.zip")
    write(folder / "b.csv", PRICES[:200])
    write(folder / "c.csv", LOG)
    write(
        folder / "d.csv",
        "HOUSEID,VEHID,VEHTYPE,DRVR_FLG,STRTTIME,ENDTIME,WHYTO,TRPMILES,WTTRDFIN,TRAVDAY\n1,1,1,1,900,930,1,9,365,3",
    )
    return sorted(folder.iterdir())


@settings(max_examples=300)
@given(st.integers(0, 7), DAMAGE, st.sampled_from([None, "A"]))
def test_a_mangled_file_is_read_or_refused_and_never_crashes(samples, tmp_path, which, damage, location):
    path = tmp_path / samples[which].name
    path.write_bytes(mangled(samples[which].read_bytes(), damage))
    for read in {"c": [read_log], "d": [read_survey]}.get(path.stem, [read_prices, read_load]):
        try:
            assert read(path, asking(location), Notes(quiet=True)) is not None
        except InputError as error:
            message = str(error)
        else:
            message = path.name
        assert path.name in message


@settings(max_examples=150)
@given(DAMAGE)
def test_a_mangled_scenario_is_built_or_refused_and_never_crashes(tmp_path, damage):
    text = to_toml(Scenario.from_file("tiny", overrides={"feeder.network": "none"}), comments=False)
    (tmp_path / "s.toml").write_bytes(
        mangled(text.encode(), [(place, length % 4, scrap) for place, length, scrap in damage])
    )
    try:
        model = build_model(Scenario.from_file(tmp_path / "s.toml"))
    except InputError as error:
        outcome = str(error)
    else:
        outcome = model.running
        model.release()
    assert outcome


def test_a_city_is_answered_with_its_time_zone(tmp_path):
    assert (
        "Europe/Oslo" in fleetbid("convert", "load", "x.csv", "--out", tmp_path / "o.csv", "--timezone", "oslo").stderr
    )


@pytest.mark.parametrize("seed", range(6))
def test_prices_that_are_linear_in_load_are_predicted_to_within_their_noise(seed):
    """Some folds then fit a parabola that opens downward, which is no price curve."""
    market = invented_market(seed, 0.0, days=14)
    market["price"] = 2e-3 * market.load_mw + np.random.default_rng(seed).normal(0, 1, len(market))
    assert calibrate(market).steady.held_out_rmse == pytest.approx(1, abs=0.12)
