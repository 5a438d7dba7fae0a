"""new-york's market beside NYISO's summer of 2017."""

import pytest
from cases import ROOT

from fleetbid.experiments import Scenario, run
from fleetbid.experiments.validation import prices, virtual_bidding

pytestmark = pytest.mark.slow
MEASURED = [13.64, 0.60, -31.1, 52.0]  # the gap's standard deviation, lag-one correlation, and 1% and 99% points


def test_the_gap_between_the_prices_is_within_a_quarter_of_new_yorks():
    simulated = prices.by_seed(prices.simulate(False, None)).mean()
    assert list(simulated[:4]) == pytest.approx(MEASURED, rel=0.25)


def test_the_study_measures_the_figures_that_the_data_have(data):
    figures = prices.figures(prices.simulate(True, data)["measured_prices"])
    assert list(figures) == pytest.approx([*MEASURED, -2.00, 9.2, 20.0, 2333, 7.3], rel=0.01)


def test_deleting_a_bid_moves_the_gap_by_under_a_fifth_of_what_it_does_by_default():
    tables = virtual_bidding.simulate(True, None)
    assert virtual_bidding.moves(tables)["default"].min() > 4
    assert virtual_bidding.shares(tables, "default").max() < 0.2
    assert virtual_bidding.shares(tables, "new-york, no virtual bidders").max() < 0.4


def test_germanys_negative_prices_are_replayed_and_pay_a_fleet_that_charges_then(data):
    keys = {"time.step_minutes": 60, "market.real_time_minutes": 60, "market.price_impact": False}
    keys |= {"aggregators.planned.strategy": "delayed", "feeder.network": "none"}
    results = run(Scenario.from_file(ROOT / "examples/germany-2024.toml", overrides=keys, data=data))
    price = results.system.set_index("time").day_ahead_price
    assert ((price < 0).sum(), price.min()) == (54, -135.45)
    paid = results.ledger.query("aggregator == 'cheapest-hours'").groupby("time").amount.sum()
    assert paid[price < 0].sum() < 0
    assert results.metrics["shortfall_kwh"] == 0
