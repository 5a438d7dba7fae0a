"""Small runs are shown in kW and kWh, and money has its currency."""

import base64
import html
import re

import pytest
from cases import fleetbid, log_file, price_taker, scenario

from fleetbid.experiments import compare, run
from fleetbid.experiments.report.market_figures import load_against_purchase, load_and_prices
from fleetbid.experiments.report.overview import aggregator_rows, step_rows, system_rows
from fleetbid.experiments.report.run_report import run_report
from fleetbid.experiments.scenarios.text import to_toml

OF_THE_SYSTEM = re.compile(r"\b[MG]Wh?\b|Largest ramp|coincidence|excursion|Regulation|System cost|calibrate|all load")


def one_car(tmp_path, copies=1, currency=None, **tables):
    """14 kWh at 7 kW: in the first two hours at 250 per MWh, or later at 100."""
    own = {"name": "a", "strategy": "uncontrolled", "foresight": "perfect"}
    own["sessions"] = log_file(tmp_path / "log.csv", (0, 10, 14, 7))
    market = price_taker(tmp_path, [250, 250, *[100] * 70])
    case = scenario(own, step_minutes=30, market=market, feeder={"copies": copies}, **tables)
    return case.changed({"currency": currency})


def words_of(page):
    """In its text and its figures, without the scenario that it quotes."""
    figures = [base64.b64decode(image).decode() for image in re.findall(r'base64,([^"]+)', page)]
    text = re.sub(r"(?s)<pre>.*?</pre>|<[^>]*>", " ", " ".join([page, *figures]))
    return html.unescape(text)


@pytest.mark.parametrize("copies", [1, 4])
def test_a_small_run_is_in_one_feeders_kw_and_kwh(tmp_path, copies):
    results = run(one_car(tmp_path, copies, "EUR", frequency={"area_mw": 0.06}))
    [row, _] = aggregator_rows(results, cost_parts=False)
    assert (row["Cost EUR/kWh"], row["Energy kWh"]) == ("0.2500", "14.0")
    summary = dict(system_rows(results) + step_rows(results))
    assert summary["Cost of the vehicles"] == f"{3.5 * copies:.2f} EUR"
    assert summary["Peak load of the vehicles"] == "7.0 kW"
    assert load_against_purchase(results).axes[0].dataLim.y1 == pytest.approx(7)
    assert load_and_prices(results).axes[1].dataLim.y1 == pytest.approx(0.25)
    assert not OF_THE_SYSTEM.findall(words_of(run_report(results)))
    assert results.metrics["energy_mwh"] == pytest.approx(0.014 * copies)


def test_a_market_stays_in_mw_and_its_currency_stays_text(tmp_path):
    results = run(one_car(tmp_path, 10_000, "<b>$x$"))
    [row, _] = aggregator_rows(results, cost_parts=False)
    assert (row["Cost <b>$x$/MWh"], row["Energy MWh"]) == ("250.00", "140")
    assert dict(system_rows(results))["System cost of the vehicles"].endswith(" <b>$x$")
    page = run_report(results)
    assert "<b>" not in page
    assert {"Price (<b>$x$/MWh)", "Load (GW)"} <= set(re.findall(r"\w+ \([^)]+\)", words_of(page)))
    assert any("calibrate" in warning for warning in results.summary["warnings"])


def test_a_small_comparison_is_in_kwh(tmp_path):
    case = one_car(tmp_path, currency="EUR")
    (tmp_path / "s.toml").write_text(to_toml(case, comments=False))
    flags = ["--strategies", "uncontrolled,price-ranking", "--seeds", 1, "--workers", 0, "--out", tmp_path / "out"]
    printed = " ".join(fleetbid("compare", tmp_path / "s.toml", *flags).stdout.split())
    for text in (printed, words_of((tmp_path / "out/report.html").read_text())):
        assert "price-ranking costs least, 0.1000 EUR/kWh" in text
        assert "uncontrolled costs 0.1500 more" in text
        assert not OF_THE_SYSTEM.findall(text)
    assert re.search(r"Vehicles' peak .* price-ranking 7\.0 ", printed)


def test_a_large_comparison_names_its_currency(tmp_path):
    page = compare(one_car(tmp_path, 10_000, "USD"), ["uncontrolled"], seeds=1, yardstick=False, workers=0).page()
    for label in ("Cost USD/MWh", "System cost USD", "Ramp cost USD", "250.00 USD/MWh", "1,000 USD/MWh"):
        assert label in page
    assert "per MWh" not in words_of(page)
