"""Rankings, verdicts and the choice of seeds, on hand-made runs."""

import math

import pandas as pd
import pytest

from fleetbid.experiments.report.page import render
from fleetbid.experiments.report.scoreboard import COST, Scoreboard
from fleetbid.experiments.studies import comparison_sections, on_equal_seeds

FAILS = None
ZEROS = ["energy_mwh", "shortfall_share", "system_cost", "ramp_cost", "largest_step_mw", "yardstick_shortfall_share"]


def runs_of(**costs):
    """Each strategy's cost on seeds 1, 2 and so on, with the columns that the first release saved."""
    rows = []
    for strategy, own in costs.items():
        for seed, cost in enumerate(own, 1):
            metrics = {} if cost is FAILS else {"cost_per_mwh": cost, "gap": cost} | dict.fromkeys(ZEROS, 0.0)
            rows.append({"strategy": strategy, "seed": seed, "status": "ok" if metrics else "failed"} | metrics)
    return pd.DataFrame(rows, columns=["strategy", "seed", "status", "cost_per_mwh", "gap", *ZEROS])


def cost_cells(board):
    return [(row["Strategy"], row["Cost per MWh"]) for row in board.cost_rows()]


def test_failures_come_last_and_a_failed_baseline_gives_way():
    board = Scoreboard(runs_of(lucky=[11, FAILS, FAILS], broken=[FAILS] * 3, b=[12, 32, 52], a=[10, 30, 50]), None)
    assert cost_cells(board) == [
        ("a", "30.00\n-2.00 ±0.00"),
        ("b", "32.00"),
        ("lucky (failed)", "–\n-1.00"),
        ("broken (failed)", "–"),
    ]
    assert board.verdict() == (
        "a costs least, 30.00 per MWh. b costs 2.00 ±0.00 more. lucky failed on 2 of 3 seed(s), and is not ranked. "
        "broken failed on 3 of 3 seed(s), and is not ranked."
    )


def test_where_all_fail_somewhere_none_wins_and_means_are_over_the_seeds_in_common():
    board = Scoreboard(runs_of(a=[10, 20, FAILS], b=[FAILS, 25, 90]), None)
    assert cost_cells(board) == [("a (failed)", "20.00"), ("b (failed)", "25.00\n+5.00")]
    assert "costs least" not in board.verdict()


@pytest.mark.parametrize("costs", [{"a": [1, FAILS], "b": [FAILS, 2]}, {"a": [FAILS, FAILS]}])
def test_with_no_seed_in_common_nothing_is_compared(costs):
    board = Scoreboard(runs_of(**costs), None)
    assert {cell for _, cell in cost_cells(board)} == {"–"}
    assert "no finished seed in common" in board.legend()
    assert "Paired" not in render("", "", comparison_sections(runs_of(**costs), pd.DataFrame(), None))


def test_a_seed_that_was_filtered_out_counts_as_a_failure():
    runs = runs_of(lucky=[1, FAILS], a=[2, 50]).query("status == 'ok'")
    assert Scoreboard(runs, None).ranked == ["a", "lucky"]


def test_a_failed_benchmark_takes_its_seed_from_every_gap_and_from_no_cost():
    runs = runs_of(a=[10, 20, 60], benchmark=[1, 1, FAILS]).query("strategy == 'a' or status == 'failed'")
    runs.loc[runs.seed == 3, ["gap", "yardstick_shortfall_share"]] = math.nan
    runs.loc[runs.seed < 3, ["shortfall_share", "yardstick_shortfall_share"]] = 0.05
    board = Scoreboard(runs, None)
    assert cost_cells(board) == [("a", "30.00"), ("benchmark (failed)", "–")]
    assert board.gap_rows()[0]["Gap to benchmark"] == "15"
    assert "the 2 seed(s) that the benchmark finished" in board.legend()
    assert "benchmark failed on 1 of 3" in board.verdict()


def test_a_cost_that_is_missing_on_one_seed_has_no_mean():
    board = Scoreboard(runs_of(idle=[5, math.nan], a=[6, 40]), None)
    assert math.isnan(board.means(COST)["idle"])
    assert board.ranked == ["a", "idle"]


def test_an_interval_that_holds_zero_says_what_it_allows():
    # Differences of 0, 1 and 2 have a margin of 4.303 / √3 = 2.48, and those of 0, 2 and 4 twice that.
    verdict = Scoreboard(runs_of(a=[10, 20, 30], b=[10, 21, 32], c=[10, 22, 34]), None).verdict()
    assert "b costs 1.00 ±2.48 more" in verdict
    assert "cannot tell from chance: they allow anything from 1.48 less to 3.48 more per MWh" in verdict
    assert "cannot tell c from a: they allow anything from 2.97 less to 6.97 more per MWh" in verdict


def test_older_runs_show_the_whole_gap_and_the_change_in_a_time_step():
    page = render("", "", comparison_sections(runs_of(a=[1, 2], b=[3, 5]), pd.DataFrame(), None))
    assert "Gap to benchmark<" in page
    assert "in a time step<" in page


@pytest.mark.parametrize(
    ("costs", "kept"),
    [
        ({"a": [1, 2], "b": [3, 4]}, [1, 2, 3, 4]),
        ({"a": [1, 2], "b": [3, FAILS]}, [1, 3]),
        ({"a": [1, 2], "b": [FAILS, FAILS]}, [1, 2]),
        ({"a": [1, 2], "b": [3, FAILS], "c": [FAILS, 4]}, [1, 2]),
    ],
)
def test_a_studys_cases_keep_the_same_seeds(costs, kept):
    assert list(on_equal_seeds(runs_of(**costs)).cost_per_mwh) == kept


def test_days_can_pair_a_studys_runs_in_place_of_seeds():
    runs = runs_of(a=[1, 2], b=[3, FAILS])
    runs.insert(0, "day", runs.seed)
    assert list(on_equal_seeds(runs.assign(seed=1), seed="day").cost_per_mwh) == [1, 3]
