import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, fleetbid, log_file, price_taker, scenario, strategy_file

from fleetbid import experiments
from fleetbid.core import InputError
from fleetbid.experiments import Scenario, load, run
from fleetbid.experiments.report.intervals import Estimate
from fleetbid.experiments.report.scoreboard import COST, Scoreboard

SMALL = scenario(
    {"name": "a", "vehicles": 15, "options": {"ties": "even"}}, {"name": "b", "vehicles": 10, "strategy": "delayed"}
)
compare = partial(experiments.compare, workers=0)
HERE = ["--workers", 0]
FAST = [*HERE, "--set", "time.step_minutes=60", "--set", "feeder.network=none"]


def test_an_interval_is_students():
    assert Estimate.of(pd.Series([1, 2, 3])) == pytest.approx((2, 4.3027 / 3**0.5), abs=1e-4)
    assert Estimate.of(pd.Series([1.5])).text(".1f", signed=True) == "+1.5"


def test_every_aggregator_takes_each_strategy_on_the_same_seeds():
    runs = compare(SMALL, ["uncontrolled", "price-ranking"], seeds=3).runs
    assert list(zip(runs.strategy, runs.seed, runs.status, strict=True)) == [
        (name, seed, "ok") for name in ("uncontrolled", "price-ranking") for seed in (1, 2, 3)
    ]
    alone, best = (
        run(SMALL.changed({"seed": 2, "aggregators.a.strategy": name, "aggregators.b.strategy": name})).metrics
        for name in ("uncontrolled", "social-optimum")
    )
    assert runs.cost_per_mwh[1] == alone["cost_per_mwh"]
    excess = [alone[cost] - best[cost] for cost in ("system_cost", "carried_system_cost")]
    assert runs.gap[1] == pytest.approx(sum(excess))
    assert (runs.gap > 0).all()

    paired = runs.cost_per_mwh[3:].to_numpy() - runs.cost_per_mwh[:3].to_numpy()
    expected = (paired.mean(), 4.3027 * np.std(paired, ddof=1) / 3**0.5)
    assert Scoreboard(runs, None).difference(COST, "price-ranking") == pytest.approx(expected, rel=1e-4)


def test_as_changes_one_aggregator_and_reports_its_own_cost():
    runs = compare(
        SMALL, ['price-ranking{ties="earliest"}', "uncontrolled"], as_name="a", seeds=[7], yardstick=False
    ).runs
    alone = run(SMALL.changed({"seed": 7, "aggregators.a.strategy": "uncontrolled"})).metrics
    assert runs["b.cost_per_mwh"][1] == alone["b.cost_per_mwh"]
    assert Scoreboard(runs, "a").tables()[0][1]["Cost per MWh"].startswith(f"{alone['a.cost_per_mwh']:.2f}\n+")
    assert "the column a.cost_per_mwh of runs.parquet" in Scoreboard(runs, "a").legend()
    assert runs.gap.isna().all()
    assert runs.gap_per_mwh.isna().all()


def test_the_verdict_says_when_the_benchmark_is_beaten():
    runs = compare(SMALL, ["uncontrolled", "price-ranking"], seeds=2).runs
    assert "no bound" not in Scoreboard(runs, None).verdict()
    runs.loc[3, "gap_per_mwh"] = -2.0
    assert "It loses to: price-ranking." in Scoreboard(runs, None).verdict()


def test_the_gap_per_mwh_and_its_terms_by_hand(tmp_path):
    """One car needs 10 MWh in four hours. Half of it at once costs 50 per MWh, and the best hour costs 20."""
    own = {"sessions": log_file(tmp_path / "log.csv", (1, 5, 10, 10)), "foresight": "perfect"}
    market = price_taker(tmp_path, [50, 50, 50, 20, *[50] * 20]) | {"coefficients": [0, 0, 0, 0, 0, 0]}
    half = strategy_file(
        tmp_path / "half.py", "def dispatch(self, now):\n    return now.max_kw / 2 * (now.time.hour == 13)"
    )
    row = compare(scenario(own, step_minutes=30, market=market), [half], seeds=1).runs.iloc[0]
    assert row.gap_energy_per_mwh == pytest.approx((5 * 50 - 10 * 20) / 10, abs=1e-3)
    assert row.gap_ramp_per_mwh == 0
    assert row.gap_shortfall_per_mwh == pytest.approx(5 * 1000 / 10, abs=1e-3)
    assert row.gap_per_mwh == pytest.approx(505, abs=1e-3)
    assert row.gap == pytest.approx(5050, abs=1e-2)


def test_the_energy_term_is_the_area_under_the_steady_price_whatever_ramps_cost():
    # At a flat steady price of 30, and with the same energy served within the run, all of the gap is ramp.
    flat = scenario({"vehicles": 20}, step_minutes=30, market={"coefficients": [30, 0, 0, 0.1, 0, 0]})
    runs = compare(flat, ["price-ranking", "social-optimum"], seeds=1).runs
    extra_mwh = runs.energy_mwh[0] - runs.energy_mwh[1]
    assert runs.gap_energy_per_mwh[0] == pytest.approx(30 * extra_mwh / runs.adjusted_energy_mwh[1], abs=1e-6)
    assert runs.gap_ramp_per_mwh[0] > 1
    assert runs.gap_per_mwh[0] * runs.adjusted_energy_mwh[1] == pytest.approx(runs.gap[0])


def test_a_strategy_that_crashes_on_some_seeds_is_last_and_never_the_cheapest(tmp_path):
    body = """
        def dispatch(self, now):
            if now.step == 0 and now.day.rng.random() < 0.5:
                raise ValueError("no plan")
            return now.remaining_kwh / (now.steps_left * now.step_hours)
    """
    brittle = strategy_file(tmp_path / "brittle.py", body)
    words = ["--strategies", f"{brittle},uncontrolled", "--as", "north", "--seeds", 5, "--no-yardstick"]
    result = fleetbid("compare", "tiny", *words, "--out", tmp_path / "out", *FAST)
    runs = pd.read_parquet(tmp_path / "out/runs.parquet")
    costs = runs.groupby("strategy")["north.cost_per_mwh"].mean()
    assert costs[brittle] < costs["uncontrolled"]
    assert result.exit_code == 1
    assert result.stdout.index(" uncontrolled ") < result.stdout.index("Mine (failed)")
    for text in (" ".join(result.stdout.split()), (tmp_path / "out/report.html").read_text()):
        assert "uncontrolled costs least" in text
        assert "difference from uncontrolled" in text
        assert f"failed on {(runs.status == 'failed').sum()} of 5 seed(s)" in text


def test_saving_by_leaving_drivers_short_does_not_win(tmp_path):
    miser = strategy_file(
        tmp_path / "mine.py", "def dispatch(self, now):\n    return now.max_kw * (now.time.hour == 3)"
    )
    runs = compare(SMALL, [miser, "uncontrolled"], seeds=2).runs.set_index("strategy")
    assert runs.cost_per_mwh[miser].max() < runs.cost_per_mwh["uncontrolled"].min()
    assert runs.system_cost[miser].max() < runs.system_cost["uncontrolled"].min()
    assert runs.gap[miser].min() > runs.gap["uncontrolled"].max()
    board = Scoreboard(runs.reset_index(), None)
    assert [row["Strategy"] for row in board.tables()[0]] == ["uncontrolled", f"{miser} (short)"]
    assert board.verdict().startswith("uncontrolled costs least")


@pytest.mark.parametrize(
    ("strategies", "keywords", "message"),
    [
        (["valey-fill"], {}, 'Did you mean "valley-fill"'),
        (["delayed", "delayed"], {}, "only once"),
        (["delayed{strikt=true}"], {}, 'Did you mean "strict"'),
        (["delayed{strict}"], {}, "no TOML table"),
        (["delayed"], {"as_name": "c"}, 'no aggregator "c"'),
        (["delayed"], {"seeds": 0}, "at least one seed"),
    ],
)
def test_a_bad_comparison_is_refused(strategies, keywords, message):
    with pytest.raises(InputError, match=message):
        compare(SMALL, strategies, **keywords)


def test_a_slip_in_an_option_is_not_dropped_with_the_old_strategy():
    slipped = Scenario.from_file("tiny", overrides={"aggregators.north.options.feeder_awre": True})
    with pytest.raises(InputError, match='Did you mean "feeder_aware"'):
        compare(slipped, ["valley-fill"])


def test_the_command_saves_failed_runs_too_and_its_report_can_be_rebuilt(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    strategy_file(tmp_path / "<i>.py", "def dispatch(self, now):\n    raise ValueError('<b>no</b>')")
    listed = 'uncontrolled, delayed{window=["01:00","05:00"],strict=false},<i>.py:Mine'
    result = fleetbid("compare", "tiny", "--strategies", listed, "--seeds", 2, "--out", "out", *FAST)
    assert result.exit_code == 1
    assert "2 of 6 runs failed" in result.stderr
    assert "±" in result.stdout
    runs, page = pd.read_parquet("out/runs.parquet"), (tmp_path / "out/report.html").read_text()
    assert list(runs.status) == ["ok"] * 4 + ["failed"] * 2
    assert "ValueError: <b>no</b>" in runs.error[5]
    assert "&lt;b&gt;no" in page
    (tmp_path / "out/report.html").unlink()
    assert fleetbid("report", "out").exit_code == 0
    assert (tmp_path / "out/report.html").read_text() == page
    with pytest.raises(InputError, match="holds a comparison"):
        load("out")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rows", "words"),
    [
        ("strategies", 32, "costs least"),
        ("valley-vs-ramp", 24, "where the thesis"),
        ("step-sync", 53, "of the largest ramp in 15 min"),
        ("v2g-value", 6, "The feeder costs"),
        ("wind-following", 24, "Three modes"),
        ("competition", 25, "New trips alone"),
        ("emissions", 10, "Marginal fuel mix"),
        ("wind-coupling", 24, "Together against apart"),
        ("hosting-capacity", 12, "of what a balanced flow finds"),
        ("feeder-rules", 10, "Is there a new peak"),
        ("demand-response", 4, "7,555"),
    ],
)
def test_a_study_runs_at_its_quick_size(tmp_path, name, rows, words):
    assert name in fleetbid("study").stdout
    assert fleetbid("study", name, "--out", tmp_path, "--quick", *HERE).exit_code == 0
    runs, page = pd.read_parquet(tmp_path / "runs.parquet"), (tmp_path / "report.html").read_text()
    assert list(runs.status) == ["ok"] * rows
    assert words in page
    assert fleetbid("report", tmp_path).exit_code == 0
    assert (tmp_path / "report.html").read_text() == page


@pytest.mark.slow
def test_a_copy_of_a_study_runs_and_is_never_run_by_report(tmp_path):
    copy = shutil.copy(ROOT / "experiments/studies/strategies.py", tmp_path / "mine.py")
    copy.write_text(copy.read_text() + "\nSTRATEGIES = ['delayed']\n")
    assert fleetbid("study", copy, "--out", tmp_path / "out", "--quick").exit_code == 0
    assert set(pd.read_parquet(tmp_path / "out/runs.parquet").strategy) == {"delayed"}
    assert "Run that again" in fleetbid("report", tmp_path / "out").stderr
    assert 'Did you mean "strategies"' in fleetbid("study", "strategy", "--out", tmp_path).stderr


@pytest.mark.parametrize("keywords", [{"as_name": "a"}, {"yardstick": False}])
def test_where_all_leave_drivers_short_none_wins(keywords):
    runs = compare(SMALL, ["earliest-deadline{cap_kw=1}", "least-laxity{cap_kw=1}"], seeds=1, **keywords).runs
    assert Scoreboard(runs, keywords.get("as_name")).verdict().startswith("These leave drivers short")


def test_the_gap_stays_positive_under_a_ramp_limit():
    limited = SMALL.changed({"market.ramp_limit_mw_per_minute": 0.1})
    runs = compare(limited, ["valley-fill", "social-optimum"], seeds=2).runs
    assert len(runs) == 4
    assert (runs.gap > 0).all()
