"""Reports as Chromium shows them, on a wide screen and on a phone."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
import tomli_w
from cases import fleetbid, write
from playwright.sync_api import sync_playwright
from sweeping import FAULT, LEVEL, sweep_file

pytestmark = pytest.mark.browser

WIDE, NARROW = 1300, 390
NAME = "<script>alert(1)</script>"
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
DAY = {"days": 1, "step_minutes": 60}
EVERYTHING = {
    "time": DAY,
    "market": {"pricing": "merit-order", "network": "three-zones"},
    "wind": {"share": 0.2},
    "renewables": [{"bus": 16, "capacity_kw": 500}],
    "drivers": {"switching_share": 0.3},
    "demand_response": {"events": [{"start": "2017-07-18 18:00", "hours": 2}]},
    "aggregators": [
        {"name": NAME, "strategy": "uncontrolled", "vehicles": 5, "flexibility": {"promised_mw": 5}},
        {"name": "long" * 15, "vehicles": 5},
    ],
}


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these tests need chromium on PATH"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # its sandbox does not start as root
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=FLAGS, chromium_sandbox=not is_root) as browser,
    ):
        yield browser


def look(browser, file, width):
    """The page's faults by kind, its text and the names of its figures, with every fold open."""
    errors, requests, dialogs = [], [], []
    with browser.new_page(viewport={"width": width, "height": 800}, offline=True) as page:
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on("request", lambda request: request.url != file.as_uri() and requests.append(request.url))
        page.on("dialog", lambda dialog: (dialogs.append(dialog.message), dialog.dismiss()))
        page.goto(file.as_uri())
        page.eval_on_selector_all("details", "folds => folds.forEach(fold => fold.open = true)")
        figures = page.eval_on_selector_all("img", "all => all.map(it => [it.alt, it.naturalWidth * it.naturalHeight])")
        faults = {
            "errors": errors,
            "requests": requests,
            "dialogs": dialogs,
            "undrawn": [name for name, area in figures if not area],
            "sideways": page.eval_on_selector("html", "root => root.scrollWidth - root.clientWidth"),
        }
        text = page.inner_text("body")
    return {kind: found for kind, found in faults.items() if found}, text, [name for name, _ in figures]


def assert_sound(browser, out, *figures, text=""):
    for width in (WIDE, NARROW):
        faults, shown, drawn = look(browser, out / "report.html", width)
        assert faults == {}, f"at {width} px"
        assert {f"Figure: {name}" for name in figures} <= set(drawn)
        assert text in shown


def test_a_run_shows_every_figure_and_a_name_as_text(browser, tmp_path):
    fleetbid("run", write(tmp_path / "all.toml", tomli_w.dumps(EVERYTHING)), "--out", tmp_path / "out")
    market = ("Net load and prices", "Load against purchase", "Market share")
    system = ("Generators", "Prices across the network", "System wind", "Demand response")
    feeder = ("The feeder's load and generation", "Voltage by bus and time", "The feeder's worst moment")
    assert_sound(browser, tmp_path / "out", *market, *system, *feeder, text=NAME)


def test_a_run_shows_its_ancillary_services(browser, tmp_path):
    small = ("time.days=1", "time.step_minutes=60", "aggregators.houston.vehicles=5", "feeder.network=none")
    fleetbid("run", "sortomme-2012", "--out", tmp_path / "out", *(f"--set={change}" for change in small))
    assert_sound(browser, tmp_path / "out", "Ancillary services")


def test_a_comparison_shows_its_figures(browser, tmp_path):
    tables = {"time": DAY, "feeder": {"network": "none"}, "aggregators": [{"name": NAME, "vehicles": 5}]}
    words = ["--as", NAME, "--strategies", "uncontrolled,price-ranking", "--seeds", 2, "--workers", 0]
    fleetbid("compare", write(tmp_path / "one.toml", tomli_w.dumps(tables)), *words, "--out", tmp_path / "out")
    figures = ("Paired differences from uncontrolled", "Net load under each strategy")
    assert_sound(browser, tmp_path / "out", *figures, text=NAME)


def test_a_sweep_shows_long_keys_and_a_failed_runs_error_as_text(browser, tmp_path):
    file = sweep_file(tmp_path, vary={LEVEL: [1, 2], FAULT: ["", "raise"]})
    fleetbid("sweep", file, "--workers", 0, "--out", tmp_path / "out")
    assert_sound(browser, tmp_path / "out", f"Against {LEVEL}", f"{LEVEL} and {FAULT} together", text="<b>no</b>")


def test_a_calibration_shows_its_fit(browser, tmp_path):
    rng, file = np.random.default_rng(1), tmp_path / "market.csv"
    time = pd.date_range("2020-06-01", periods=24 * 28, freq="h", tz="UTC")
    load_mw = rng.uniform(15_000, 25_000, len(time))
    pd.DataFrame({"time": time, "price": rng.normal(load_mw / 500), "load_mw": load_mw}).to_csv(file, index=False)
    fleetbid("calibrate", "--prices", file, "--load", file, "--out", tmp_path / "out")
    assert_sound(browser, tmp_path / "out", "The fit")


@pytest.mark.parametrize(
    ("html", "fault"),
    [
        ("<script>console.error('no')</script>", "errors"),
        ("<script>missing()</script>", "errors"),
        ("""<meta http-equiv="Content-Security-Policy" content="default-src 'none'"><script>1</script>""", "errors"),
        ('<link rel="stylesheet" href="beside.css">', "requests"),
        ('<details><img src="data:image/svg+xml,broken"></details>', "undrawn"),
        (f"<details><h2>{'long' * 15}</h2></details>", "sideways"),
        (NAME, "dialogs"),
    ],
)
def test_each_check_catches_a_bad_page(browser, tmp_path, html, fault):
    write(tmp_path / "beside.css", "")
    faults, text, _ = look(browser, write(tmp_path / "bad.html", f"<!doctype html>{html}"), NARROW)
    assert list(faults) == [fault]
    assert NAME not in text
