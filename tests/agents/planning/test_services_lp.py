"""Sortomme's linear programme against cases solved by hand."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from fleetbid.agents import Batteries
from fleetbid.agents.planning.envelopes import Stays, envelopes
from fleetbid.agents.planning.problem import RampBounds
from fleetbid.agents.planning.services import SharedLimit, Terms, plan_services


def fleet(hours, stored, target, capacity=20.0, kw=5.0, discharge=5.0, efficiency=1.0, end=None):
    """Vehicles that are plugged in from the start, for hourly periods."""
    stored, target, capacity, kw, discharge, end = np.broadcast_arrays(
        np.atleast_1d(stored) * 1.0, target, capacity, kw, discharge, hours if end is None else end
    )
    none, first = 0 * stored, np.zeros(len(stored), int)
    battery = Batteries(capacity, stored, target, none, capacity, none, discharge, none, efficiency, efficiency)
    return envelopes(Stays(np.arange(len(stored)), first, end, kw, first, battery), np.arange(hours + 1), 1.0)[0]


def terms(energy, services=(0, 0, 0), called=(0, 0, 0), wear=0.0, efficiency=1.0, groups=1, **more):
    prices = np.broadcast_to(services, (len(energy), 3))
    return Terms(
        np.ones(len(energy)),
        np.array(energy),
        prices,
        np.array(called),
        np.full(groups, wear),
        efficiency,
        efficiency,
        **more,
    )


def test_it_buys_low_and_sells_high_only_where_that_pays_for_losses_and_wear():
    # 5 kWh bought at 20 store 4.5, and 4.05 are sold at 100: 405 − 100, less 4.5 kWh of wear.
    car = fleet(2, 10, 10, efficiency=0.9)
    plan = plan_services(car, terms([20, 100], wear=40, efficiency=0.9))
    assert (plan.operating_kw[0], plan.profit) == (pytest.approx([5, -4.05]), pytest.approx(305 - 180))
    assert plan_services(car, terms([20, 100], wear=70, efficiency=0.9)).operating_kw[0] == pytest.approx([0, 0])


def test_it_sells_each_kw_once_to_the_service_that_pays_most():
    # With 6 kWh to spare, the whole span from −5 to 5 kW goes to reserve, from an operating point of 5.
    plan = plan_services(fleet(1, 10, 4), terms([0], services=(7, 6, 9)))
    assert (plan.operating_kw[0, 0], *plan.service_kw[:, 0, 0], plan.profit) == pytest.approx((5, 0, 0, 10, 90))
    # With 3 kWh of room the battery can take 3 kW at most; with 1 to spare it can give 1.
    plan = plan_services(fleet(1, 17, 16), terms([0], services=(7, 10, 9)))
    assert (plan.operating_kw[0, 0], *plan.service_kw[:, 0, 0], plan.profit) == pytest.approx(
        (-1, 0, 4, 0, 40), abs=0.01
    )


def test_expected_calls_count_as_energy():
    # Down brings 0.25 kWh a kW, at 30. Each kW earns 10 − 7.5, and with no discharge 5 kW can be sold.
    plan = plan_services(fleet(1, 10, 10, discharge=0), terms([30], services=(0, 10, 0), called=(0.2, 0.25, 0)))
    assert (plan.service_kw[1, 0, 0], plan.profit) == pytest.approx((5, 12.5))


def test_priced_throughput_counts_the_discharge_that_a_mean_of_nothing_hides():
    # The span from −5 to 5 kW earns 100. A quarter of the time it is at −5, though its mean need not be under 0.
    car, market = fleet(1, 10, 4), partial(terms, [0], services=(10, 10, 0), called=(0.25, 0.25, 0))
    assert plan_services(car, market(wear=80)).profit == pytest.approx(100)
    assert plan_services(car, market(wear=8, prices_throughput=True)).profit == pytest.approx(100 - 1.25 * 8)
    # At a wear of 80, only the half that needs no discharge pays.
    assert plan_services(car, market(wear=80, prices_throughput=True)).profit == pytest.approx(50)


def test_a_plan_starts_early_enough_for_a_ramp_limit():
    # It needs 6 kWh, and would take 5 in the last hour. Rising by 1 kW an hour, only 1, 2 and 3 will do.
    ramp = RampBounds(-np.ones(3), np.ones(3), None)
    assert plan_services(fleet(3, 4, 10), terms([30, 20, 10]), ramp=ramp).operating_kw[0] == pytest.approx([1, 2, 3])


def test_unplanned_departures_lower_the_offer_and_its_income():
    plan = plan_services(fleet(1, 10, 4), terms([0], services=(0, 0, 9), unplanned_share=0.2))
    assert (plan.compensation, plan.service_kw[2, 0, 0], plan.profit) == pytest.approx((1.25, 8, 8 * 9 * 0.8))


def test_a_shared_limit_holds_with_everything_called():
    plan = plan_services(
        fleet(1, 10, 4), terms([0], services=(0, 0, 9)), [SharedLimit(-1, -np.ones(1), np.array([2.0]))]
    )
    assert plan.service_kw[2, 0, 0] == pytest.approx(7)


def test_no_energy_is_burnt_in_losses_at_negative_prices():
    # With 0.9 kWh of room it can buy 1 kWh. Charging and discharging at once would buy 1.95.
    car = fleet(2, 19.1, 0, efficiency=0.9, discharge=5.0)
    plan = plan_services(car, terms([-100, -100], efficiency=0.9))
    kw = plan.operating_kw[0]
    stored_kwh = 19.1 + np.cumsum(np.where(kw > 0, 0.9 * kw, kw / 0.9))
    assert stored_kwh.max() <= 20 + 1e-6
    assert plan.profit == pytest.approx(100 * kw.sum(), abs=0.1)


def test_a_trip_between_stays_is_charged_for_in_the_cheapest_hour_before_it():
    two, none = np.ones(2), np.zeros(2)
    battery = Batteries(20 * two, 2 * two, np.array([0, 3.0]), none, 20 * two, 6 * two, none, none)
    stays = Stays(np.zeros(2, int), np.array([0, 3]), np.array([2, 4]), 5 * two, np.zeros(2, int), battery)
    plan = plan_services(envelopes(stays, np.arange(5), 1.0)[0], terms([30, 10, 0, 50]))
    assert plan.operating_kw[0] == pytest.approx([2, 5, 0, 0])


@pytest.mark.parametrize("seed", range(4))
def test_groups_of_identical_vehicles_match_the_programme_for_each_vehicle(seed):
    rng = np.random.default_rng(seed)
    kind = np.repeat(range(4), rng.integers(1, 6, 4))
    stored, target, kw, end = rng.uniform(2, 18, 4), rng.uniform(5, 20, 4), rng.uniform(3, 7, 4), rng.integers(2, 9, 4)
    each = fleet(8, stored[kind], target[kind], kw=kw[kind], end=end[kind], efficiency=0.9)
    shared = terms(
        rng.uniform(10, 150, 8),
        rng.uniform(0, 20, (8, 3)),
        (0.23, 0.28, 0.01),
        30,
        0.9,
        len(kind),
        retail_price=10,
        unplanned_share=0.02,
    )
    limits = [SharedLimit(1, np.ones(1), np.full(8, 5.0 * len(kind)))]
    grouped = plan_services(each.grouped(kind), replace(shared, wear_cost_per_mwh=np.full(4, 30)), limits)
    assert grouped.profit == pytest.approx(plan_services(each, shared, limits).profit, rel=1e-7)
