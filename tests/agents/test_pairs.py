"""Features that meet in one run, against hand calculations."""

import numpy as np
import pandas as pd
import pytest
from battery_cases import PRICES, driven, paid
from cases import nonzero, price_taker, scenario

from fleetbid.experiments import run

CYCLE = "def dispatch(self, now):\n    return np.where(now.steps_plugged < 1, -4, now.max_kw)"


def test_a_contract_settles_what_its_batteries_take_and_give(tmp_path):
    """Each gives 2 kWh at 14:00, and later takes 5 + 2 / 0.8 / 0.9. The second vehicle is on the contract."""
    own = {"contract_share": 0.5, "contract_prices": [10] * 29 + [20] * 19}
    market, taken_kwh = price_taker(tmp_path, [30] * 24), 5 + 2 / 0.8 / 0.9
    results = driven(tmp_path, CYCLE, *[(2, 8, 5, 10)] * 2, own=own, market=market, step_minutes=30)
    assert paid(results)[["contract_energy", "real_time_energy", "battery_wear"]].tolist() == pytest.approx(
        [20 * taken_kwh - 10 * 2, 30 * (taken_kwh - 2), 2 * 40 * 2 / 0.8]
    )


def test_a_fleet_on_a_contract_is_told_that_it_sells_no_services(tmp_path):
    own = {"contract_share": 0.5, "contract_prices": 20}
    results = driven(tmp_path, "v2g-ancillary", *[(2, 8, 5, 10)] * 2, own=own, ancillary=PRICES)
    assert "a sells no ancillary services" in results.summary["warnings"][0]
    assert results.metrics["shortfall_kwh"] == 0


def test_social_optimum_fills_batteries_in_the_cheapest_hours(tmp_path):
    market = price_taker(tmp_path, [30, 30, 30, 30, 10] + [30] * 19) | {"coefficients": [0] * 6}
    results = driven(tmp_path, "social-optimum", (2, 8, 10, 10), market=market, step_minutes=30)
    assert nonzero(results.system.vehicles_mw.round(3)) == {8: 10, 9: 10}
    assert "only charges" in results.summary["warnings"][-1]


@pytest.mark.parametrize("rivals_battery", [{"capacity_kwh": 80}, None])
def test_a_battery_goes_with_its_driver_to_another_aggregator(rivals_battery):
    fleets = [
        {
            "name": "a",
            "vehicles": 6,
            "battery": {"capacity_kwh": 40},
            "options": {"window": ["01:00", "02:00"], "strict": True},
        },
        {"name": "b", "vehicles": 6, "battery": rivals_battery, "strategy": "uncontrolled"},
    ]
    drivers = {"switching_share": 1, "indifference_per_mwh": 1e6}
    sessions = run(scenario(*fleets, days=4, step_minutes=30, drivers=drivers)).sessions.sort_values("arrival")
    by_vehicle = sessions.groupby("vehicle_id")
    assert by_vehicle.aggregator.nunique().max() == 2
    assert set(sessions[sessions.vehicle_id.str.startswith("a/")].capacity_kwh) == {40}
    left_kwh = by_vehicle.departure_soc.shift() * sessions.capacity_kwh
    arrived_kwh = (sessions.arrival_soc * sessions.capacity_kwh)[left_kwh.notna()]
    assert list((left_kwh - sessions.trip_kwh + sessions.elsewhere_kwh).dropna()) == pytest.approx(list(arrived_kwh))
    assert sessions.query("aggregator == 'a'").shortfall_kwh.sum() > 0  # so that charge differs as vehicles move


@pytest.mark.parametrize("network", ["none", "three-zones"])
def test_price_takers_under_the_merit_order_pay_the_prices_of_a_market_without_them(network):
    def system(vehicles, **market):
        fleets = [{"strategy": one, "vehicles": vehicles} for one in ("flexible-block", "uncontrolled")]
        return run(
            scenario(*fleets, market={"pricing": "merit-order", "network": network} | market, feeder={"copies": 40_000})
        )

    takers, makers, nobody = system(20, price_impact=False), system(20), system(0)
    prices = ["day_ahead_price", "real_time_price"]
    pd.testing.assert_frame_equal(takers.system[prices], nobody.system[prices], atol=1e-4)
    assert not np.allclose(makers.system[prices], nobody.system[prices], atol=0.1)
    assert list(takers.system.generation_mw) == pytest.approx(list(takers.system.net_mw), abs=0.01)
    metrics = takers.metrics
    assert metrics["generator_revenue"] + metrics["congestion_rent"] == pytest.approx(metrics["load_payment"])
