"""Tariffs from files: invented ones in the two formats, and published ones."""

import json

import pytest
from cases import fleetbid, log_file, scenario, write

from fleetbid.core.errors import InputError
from fleetbid.experiments import Scenario, build_model, run
from fleetbid.experiments.results.provenance import input_checksums

EVENING = [[0] * 17 + [1] * 3 + [0] * 4] * 12
NEVER = [[0] * 24] * 12
RATE = {
    "name": "Invented",
    "energyratestructure": [[{"rate": 0.1, "unit": "kWh"}], [{"rate": 0.25, "adj": 0.05, "sell": 0.02}]],
    "energyweekdayschedule": EVENING,
    "energyweekendschedule": NEVER,
    "flatdemandstructure": [[{"rate": 3.1}], [{"rate": 6, "adj": 0.2}]],
    "flatdemandmonths": [0] * 6 + [1] * 6,
    "demandratestructure": [[{"rate": 0}], [{"rate": 9.3}]],
    "demandweekdayschedule": EVENING,
    "demandweekendschedule": NEVER,
}
NORWEGIAN = """
    netteier: Oppdiktet Nett
    tariffer:
      - kundegrupper: [husholdning]
        gyldig_fra: 2024-01-01
        gyldig_til: 2024-06-01
        fastledd:
          metode: TRE_DØGNMAX_MND
          terskler: [{terskel: 0, pris: 1200}, {terskel: 3, pris: 4920}]
        energiledd:
          grunnpris: 10
          unntak: [{navn: Dag, timer: 7-16, dager: [virkedag], pris: 30}]
      - kundegrupper: [husholdning]
        gyldig_fra: 2024-06-01
        fastledd:
          metode: MND_MAX
          terskler: [{terskel: 0, pris: 1200}, {terskel: 3, pris: 8400}]
        energiledd: {grunnpris: 50}
"""


def steady(tmp_path, file, day="2017-07-19", kw=1, days=1, timezone="America/New_York", **options):
    """One vehicle that draws so much all the time."""
    log = log_file(tmp_path / "log.csv", (0, 24 * days, 24 * days * kw, kw))
    own = {"name": "a", "strategy": "uncontrolled", "sessions": log, "sessions_start": "2017-07-18 12:00"}
    rules = [{"rule": "tariff", "options": {"file": str(file), **options}}]
    return scenario(own, step_minutes=15, days=days, time={"start": f"{day} 00:00", "timezone": timezone}, rules=rules)


def bill(own):
    """For energy, and for demand."""
    items = run(own).ledger.groupby("item").amount.sum() / 1000
    return items["tariff_energy"], items["tariff_demand"]


def urdb(tmp_path, content):
    return write(tmp_path / "rate.json", json.dumps(content))


@pytest.mark.parametrize(
    ("content", "day", "expected"),
    [
        (RATE, "2017-07-19", (2.1 + 0.9, 0.2 + 0.3)),
        ({"items": [RATE]}, "2017-07-22", (2.4, 0.2)),
        ([RATE | {"fueladjustmentsmonthly": [0.01] + [0] * 11, "mincharge": 0}], "2017-01-04", (3.24, 0.1 + 0.3)),
    ],
)
def test_an_invented_urdb_rate(tmp_path, content, day, expected):
    assert bill(steady(tmp_path, urdb(tmp_path, content), day)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("file", "expected"),
    [("urdb_pge_bev2s.json", (5.28924, 1.91 / 31)), ("urdb_sce_gs2_tou_b.json", (2.20692, (13.2 + 5.3 + 18.11) / 31))],
)
def test_published_urdb_rates(tmp_path, data, file, expected):
    assert bill(steady(tmp_path, data / "tariffs" / file)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "field",
    [
        {"demandratchetpercentage": [0.8] * 12},
        {"lookbackpercent": 0.5},
        {"coincidentratestructure": [[{"rate": 4}]]},
        {"mincharge": 10},
        {"dgrules": "Buy All Sell All"},
        {"flatdemandunit": "kVA"},
        {"demandwindow": 45},
        {"somethingnew": 3},
    ],
    ids=lambda field: next(iter(field)),
)
def test_an_unsupported_field_is_refused_by_name_and_the_advice_works(tmp_path, field):
    [name], file = field, urdb(tmp_path, RATE | field)
    with pytest.raises(InputError, match=f'rate.json: {name}: .* add "{name}" to .*ignore'):
        build_model(steady(tmp_path, file))
    assert (
        f"rate.json: Left out, as options.ignore asks: {name}."
        in build_model(steady(tmp_path, file, ignore=[name])).notes.warnings
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            RATE | {"flatdemandstructure": [[{"rate": 1, "max": 50}, {"rate": 2}]]},
            "flatdemandstructure, period 0: tiers",
        ),
        (RATE | {"energyratestructure": [[{"rate": 1}]]}, "energyweekdayschedule: names period 1"),
        (RATE | {"energyratestructure": [[{"rate": "0,1"}]]}, "rate: '0,1' is no number"),
        (RATE | {"energyweekendschedule": NEVER[1:]}, "energyweekendschedule: needs 24 hours for each of 12 months"),
        (RATE | {"demandweekdayschedule": None}, "demandweekdayschedule: is missing"),
        (RATE | {"flatdemandstructure": [[{"rate": None}]]}, "rate: None is no number"),
        ({"items": [RATE, RATE]}, "holds 2 rates"),
        ({"error": "no key"}, "holds no URDB rate"),
    ],
)
def test_a_faulty_urdb_rate_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        build_model(steady(tmp_path, urdb(tmp_path, content)))


@pytest.mark.parametrize(
    ("day", "days", "expected"),
    [
        ("2024-05-08", 1, (4 * (10 * 0.3 + 14 * 0.1), 10)),
        ("2024-05-09", 1, (4 * 2.4, 10)),  # Ascension Day
        ("2024-05-31", 2, (4 * (4.4 + 12), 10 + 20)),
    ],
)
def test_an_invented_norwegian_tariff(tmp_path, day, days, expected):
    file = write(tmp_path / "nett.yml", NORWEGIAN)
    assert bill(steady(tmp_path, file, day, 4, days, "Europe/Oslo")) == pytest.approx(expected)


@pytest.mark.parametrize(("kw", "yearly"), [(1.9, 1440), (2, 2400), (5, 4032), (11, 5616)])
def test_elvias_tariff(tmp_path, data, kw, yearly):
    own = steady(tmp_path, data / "tariffs/norway_elvia.yml", "2026-07-02", kw, 3, "Europe/Oslo")  # to Saturday
    assert bill(own) == pytest.approx((kw * (32 * 0.2899 + 40 * 0.1699), (yearly - 1440) / 12 * 3 / 31))


def test_a_norwegian_file_says_what_it_cannot_bill(tmp_path):
    file = write(tmp_path / "nett.yml", NORWEGIAN)
    assert any("no rates for days from 2017-07-19" in one for one in build_model(steady(tmp_path, file)).notes.warnings)
    with pytest.raises(InputError, match=r"tariffer\[1\]: fastledd.metode: OV_TREFASE is not supported"):
        build_model(steady(tmp_path, write(file, NORWEGIAN.replace("TRE_DØGNMAX_MND", "OV_TREFASE"))))
    with pytest.raises(InputError, match='"grunnpris" is given twice'):
        build_model(steady(tmp_path, write(file, NORWEGIAN.replace("pris: 50", "pris: 50, grunnpris: 5"))))


def test_the_file_is_found_and_checksummed_like_any_other(tmp_path):
    file = urdb(tmp_path / "base", RATE).resolve()
    base = write(tmp_path / "base/base.toml", '[[rules]]\nrule = "tariff"\noptions = { file = "rate.json" }')
    child = write(tmp_path / "child.toml", 'extends = "base/base.toml"')
    for path in (base, child):
        assert Scenario.from_file(path).rules[0].options == {"file": str(file)}
    other = urdb(tmp_path / "data", RATE | {"name": "Another"}).resolve()
    [checksum] = input_checksums(Scenario.from_file(child)).values()
    assert input_checksums(Scenario.from_file(child, data=other.parent))[str(other)] != checksum
    missing = fleetbid("run", child, "--set", "rules.tariff.options.file=gone.json", "--out", tmp_path / "out")
    assert 'rules.tariff.options: file: no file or folder "gone.json"' in " ".join(missing.stderr.split())


def test_prices_beside_a_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="energy_prices would not be used"):
        build_model(steady(tmp_path, urdb(tmp_path, RATE), energy_prices=[1]))
