"""A report of many aggregators sums them by strategy."""

import numpy as np
import pytest
from cases import log_file, price_taker, run, scenario

from fleetbid.experiments.report.group_costs import costs_by_group, group_rows
from fleetbid.experiments.report.groups import groups_of
from fleetbid.experiments.report.market_figures import load_against_purchase, market_shares
from fleetbid.experiments.report.run_report import run_report
from fleetbid.experiments.report.system_figures import responses


def listed(*strategies, **own):
    return [{"name": f"a{number}", "strategy": one, "vehicles": 1, **own} for number, one in enumerate(strategies)]


def test_a_strategys_row_and_panel_hold_the_sum_of_its_aggregators(tmp_path):
    """Power costs 10 in the first hour and 40 after. Six aggregators take 1 MWh in that hour, and four 3 MWh later."""
    early, late = log_file(tmp_path / "a.csv", (0, 1, 1, 1)), log_file(tmp_path / "b.csv", (2, 3, 3, 3))
    own = [("uncontrolled", early)] * 6 + [("uncontrolled", late)] * 2 + [("price-ranking", late)] * 2
    aggregators = [
        {"name": f"a{number}", "strategy": strategy, "sessions": log, "foresight": "perfect"}
        for number, (strategy, log) in enumerate(own)
    ]
    results = run(scenario(*aggregators, step_minutes=30, market=price_taker(tmp_path, [10] + [40] * 25)))
    assert [list(row.values())[:6] for row in group_rows(results)] == [
        ["uncontrolled", "8", "25.00", "10.00", "40.00", "12"],
        ["price-ranking", "2", "40.00", "40.00", "40.00", "6"],
        ["All", "10", "30.00", "10.00", "40.00", "18"],
    ]
    panels = load_against_purchase(results).axes
    assert [axes.get_title() for axes in panels] == ["uncontrolled (8 aggregators)", "price-ranking (2 aggregators)"]
    assert [axes.lines[0].get_ydata()[:-1].sum() / 2 for axes in panels] == pytest.approx([12, 6])
    dots = costs_by_group(results).axes[0].collections[0].get_offsets()
    assert list(dots[:, 0]) == pytest.approx([10] * 6 + [40] * 2)


def test_few_aggregators_are_shown_one_by_one():
    results = run(scenario(*listed(*["uncontrolled"] * 8)))
    assert [group.members for group in groups_of(results)] == [[f"a{number}"] for number in range(8)]


def test_the_least_used_of_many_strategies_share_a_group():
    strategies = "uncontrolled delayed staggered price-ranking price-responsive least-laxity earliest-deadline"
    results = run(scenario(*listed(*strategies.split(), "flexible-block", "valley-fill", "valley-fill")))
    *_, most_used, rest = groups_of(results)
    assert (most_used.name, most_used.members) == ("valley-fill", ["a8", "a9"])
    assert (rest.name, rest.members) == ("other strategies", ["a6", "a7"])


def test_no_figure_grows_with_the_aggregators_and_all_are_still_listed():
    aggregators = listed(*["uncontrolled", "delayed"] * 10, flexibility={"promised_mw": 1})
    events = [{"start": "2017-07-18 18:00", "hours": 2}]
    results = run(scenario(*aggregators, days=2, drivers={"switching_share": 0.5}, demand_response={"events": events}))
    assert [axes.lines[0].get_ydata().max() for axes in responses(results).axes] == pytest.approx([10, 10])
    shares = [line.get_ydata() for line in market_shares(results).axes[0].lines]
    assert (len(shares), np.sum(shares, axis=0)) == (2, pytest.approx(100))
    page = run_report(results)
    assert page.index("<h2>Strategies") < page.index("<summary>Aggregators") < page.index(">a19</td>")
