"""Hand cases use the price 10 + MW/100 on top of 1,000 MW of load, so 100 MW more cost 1 more per MWh."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from fleetbid.core import InputError
from fleetbid.market import FixedBid, FlexibleBid, PriceSensitiveBid
from fleetbid.market.bids import Demand, checked
from fleetbid.market.clearing import clear as clear_bids
from fleetbid.market.curve import PriceCurve
from fleetbid.market.flexible_blocks import place_blocks
from fleetbid.market.pricing.settlement import Settlement
from fleetbid.market.settings import MarketSettings

LINEAR = (10, 10, 0, 0, 0, 0)


def clear(load_mw, *bidders, recorded=None, interval_steps=1, **market):
    market = MarketSettings(**{"coefficients": LINEAR} | market)
    load_mw, recorded = np.array(load_mw, float), None if recorded is None else np.array(recorded, float)
    ahead = Settlement.of(PriceCurve(*market.coefficients), market.price_impact, 1.0, load_mw, 0 * load_mw, recorded)
    steps = len(load_mw) * interval_steps
    demand = Demand.gather([checked(bids, steps) for bids in bidders], steps, interval_steps, 1 / interval_steps, 1.0)
    cleared_mw = clear_bids(demand, lambda price: ahead.supply_mw(slice(None), price))
    return cleared_mw, ahead.with_load(slice(None), cleared_mw.sum(axis=0), None)[0]


def test_a_fixed_bid_is_averaged_over_each_interval_and_moves_the_price():
    cleared_mw, price = clear([1000, 1000], FixedBid([400, 0, 100, 100]), interval_steps=2)
    assert cleared_mw.tolist() == [[200, 100]]
    assert price == pytest.approx([22, 21])


def test_price_sensitive_bids_clear_in_order_and_ties_share_pro_rata():
    cleared_mw, price = clear(
        [1000, 1500, 0],
        [FixedBid(100), PriceSensitiveBid(100, 30)],
        PriceSensitiveBid(100, 24),
        PriceSensitiveBid(300, 24),
    )
    assert cleared_mw == pytest.approx(np.array([[200, 200, 200], [50, 0, 100], [150, 0, 300]]))
    assert price == pytest.approx([24, 27, 16])


def test_a_price_taker_buys_at_exactly_its_highest_price():
    cleared_mw, price = clear([1000] * 3, PriceSensitiveBid(5, 30.1), recorded=[-4, 30.1, 30.2], price_impact=False)
    assert (cleared_mw.tolist(), price.tolist()) == ([[5, 5, 0]], [-4, 30.1, 30.2])


def test_ramp_terms_are_added_after_clearing():
    cleared_mw, price = clear([1000, 1200], PriceSensitiveBid(1000, 25), coefficients=(10, 10, 0, 0, 7, 0))
    assert cleared_mw == pytest.approx(np.array([[500, 300]]))
    assert price == pytest.approx([25, 25])  # the bid has flattened the ramp
    cleared_mw, price = clear([1000, 2000], PriceSensitiveBid(1000, 25), coefficients=(10, 10, 0, 0, 7, 0))
    assert price == pytest.approx([25, 30 + 7 * 0.5])


def test_a_flexible_block_fills_the_valley_under_its_limit():
    cleared_mw, _ = clear([1000, 1300, 1400, 900, 2000], FlexibleBid(800, [500, 500, 500, 0, 500]))
    assert cleared_mw == pytest.approx(np.array([[500, 200, 100, 0, 0]]))


def test_blocks_that_tie_share_pro_rata():
    cleared_mw, _ = clear([1000, 1300], FlexibleBid(300, 1000), FlexibleBid(600, 2000))
    assert cleared_mw == pytest.approx(np.array([[200, 100], [400, 200]]))
    cleared_mw, _ = clear([1000] * 3, FlexibleBid(30, [10, 50, 50]), recorded=[5, 5, 6], price_impact=False)
    assert cleared_mw == pytest.approx(np.array([[5, 25, 0]]))


def test_a_block_displaces_a_bid_that_is_worth_less():
    cleared_mw, price = clear([1000, 1600], FlexibleBid(300, 1000), PriceSensitiveBid([500, 0], 24))
    assert cleared_mw == pytest.approx(np.array([[300, 0], [100, 0]]))
    assert price == pytest.approx([24, 26])


def test_a_block_that_does_not_fit_buys_what_does():
    assert clear([1000, 1000], FlexibleBid(99, [1, 2]), FlexibleBid(0, 5))[0] == pytest.approx(
        np.array([[1, 2], [0, 0]])
    )


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), price_impact=st.booleans())
def test_no_other_allocation_is_worth_more_at_the_cleared_prices(seed, price_impact):
    """The first-order condition of greatest welfare, checked by an LP for each bid."""
    rng, n = np.random.default_rng(seed), 8
    load_mw = rng.choice([6000, 9000, 12000, 15000, 15000, 20000], n)  # the first two lie on the flat part
    caps = rng.choice([0, 500, 2000, 4000], (5, n))
    blocks = [FlexibleBid(rng.choice([0.1, 0.5, 0.9, 1.0]) * cap.sum(), cap) for cap in caps]
    curves = [PriceSensitiveBid(rng.choice([0, 3000], n), rng.uniform(12, 30)) for _ in range(3)]
    bids = [*blocks, *curves, FixedBid(rng.uniform(0, 1000, n))]
    market = {"coefficients": (28.2314, -3.0389, 0.149, 0, 0, 0), "price_impact": price_impact}
    cleared_mw, price = clear(load_mw, *bids, **market)
    for block, mw in zip(blocks, cleared_mw, strict=False):
        best = linprog(price, A_eq=np.ones((1, n)), b_eq=[block.energy_kwh], bounds=[(0, c) for c in block.max_kw])
        assert mw.sum() == pytest.approx(block.energy_kwh, rel=1e-8)
        assert (mw >= 0).all()
        assert (mw <= block.max_kw + 1e-6).all()
        assert mw @ price == pytest.approx(best.fun, rel=1e-7)
    for curve, mw in zip(curves, cleared_mw[5:], strict=False):
        assert mw @ (curve.max_price - price) == pytest.approx(
            curve.kw @ np.maximum(curve.max_price - price, 0), abs=1e-3
        )
    assert clear(load_mw, *bids[::-1], **market)[0][::-1] == pytest.approx(cleared_mw, abs=0.05)


@pytest.mark.parametrize(
    ("bid", "message"),
    [
        (FixedBid([1, 2]), "wrong length"),
        (FixedBid([1, np.nan, 1]), "NaN"),
        (FixedBid(-1), "negative"),
        (FixedBid("much"), "not numbers"),
        (PriceSensitiveBid(1, np.nan), "max_price is NaN"),
        (PriceSensitiveBid(1, np.ones(3)), "max_price is not one number"),
        (FlexibleBid(np.inf, 1), "energy_kwh holds NaN or infinity"),
        (np.ones(3), "returned ndarray"),
    ],
)
def test_a_bad_bid_is_refused(bid, message):
    with pytest.raises(InputError, match=message):
        checked(bid, 3)


def test_a_speck_of_a_block_does_not_stop_the_others():
    sum_mw, max_mw = np.array([6, 2, 3e-9]), np.array([[4, 4, 4], [4, 4, 0], [1e-9, 1e-9, 1e-9]])
    placed_mw = place_blocks(sum_mw, max_mw, lambda price: price - np.array([10.0, 12.0, 30.0]))
    assert placed_mw.sum(axis=0) == pytest.approx([5, 3, 0], abs=1e-6)
    assert placed_mw.sum(axis=1) == pytest.approx(sum_mw, rel=1e-6, abs=0)
