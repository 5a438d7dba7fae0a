"""What batteries can hold of a service, and what following it costs them, whatever the step."""

import numpy as np
import pytest
from battery_cases import PACK, PRICES, driven, paid, signal
from cases import price_taker, run, scenario

from fleetbid.market.services import ancillary
from fleetbid.market.services.signals import mean_discharge_kw

SELLER = """
    stops_at_target = False
    def offer(self, now):
        return Offer(*np.multiply({offer}, len(now.vehicle)))
    def dispatch(self, now):
        return np.full(len(now.vehicle), {kw})
"""
STEPS = pytest.mark.parametrize("step_minutes", [5, 15, 60])
NEARLY_EMPTY = (6, 10, 15.5 / 0.9, 10)  # it comes with 0.5 kWh above its floor, of which 0.4 reach the meter


def calling(monkeypatch, start, minutes):
    """Reserve is called once, from this minute of the run."""

    def minutes_left(per_day, _, clock, seed):
        left = np.zeros(clock.steps * clock.step_s // 60, np.int64)
        left[start : start + minutes] = np.arange(minutes, 0, -1)
        return left

    monkeypatch.setattr(ancillary, "reserve_calls", minutes_left)


@pytest.mark.parametrize("step_minutes", [1, 15, 60])
def test_reserve_is_paid_for_the_power_that_a_battery_can_give_through_a_whole_call(tmp_path, step_minutes):
    seller = SELLER.format(offer=[0, 0, 10], kw=0)
    results = driven(tmp_path, seller, NEARLY_EMPTY, ancillary=PRICES, step_minutes=step_minutes)
    assert results.metrics["ancillary_income"] == pytest.approx(0.4 / 0.25 * 4 * 10)


@STEPS
def test_regulation_is_backed_for_its_own_time_and_shares_the_energy_with_reserve(tmp_path, step_minutes):
    def held_mw(offer, stay):
        terms = PRICES | signal(tmp_path, [0] * 24) | {"regulation_minutes": 30}
        results = driven(tmp_path, SELLER.format(offer=offer, kw=0), stay, ancillary=terms, step_minutes=step_minutes)
        return results.services.groupby("service").held_mw.max()

    up_mw, reserve_mw = held_mw([10, 0, 10], NEARLY_EMPTY)[["regulation_up", "spinning_reserve"]]
    assert (up_mw * 0.5, reserve_mw * 0.25) == pytest.approx((0.2, 0.2))
    # With 2.9 kWh of room under its ceiling.
    assert held_mw([0, 10, 0], (6, 10, 1, 10))["regulation_down"] == pytest.approx(2.9 / 0.9 / 0.5)


@pytest.mark.parametrize("step_minutes", [1, 5, 15])
def test_a_call_that_empties_a_battery_is_answered_in_full(tmp_path, monkeypatch, step_minutes):
    calling(monkeypatch, 7 * 60, 15)
    seller = SELLER.format(offer=[0, 0, 1.6], kw=0)
    metrics = driven(tmp_path, seller, NEARLY_EMPTY, ancillary=PRICES, step_minutes=step_minutes).metrics
    assert (metrics["tracking_score"], metrics["discharged_kwh"]) == pytest.approx((1, 0.4))
    assert metrics["ancillary_income"] == pytest.approx(1.6 * 1.25 * 10)


def test_the_last_minute_of_a_call_does_not_back_reserve_for_a_whole_step(tmp_path, monkeypatch):
    calling(monkeypatch, 6 * 60 - 14, 15)
    results = driven(tmp_path, SELLER.format(offer=[0, 0, 10], kw=0), NEARLY_EMPTY, ancillary=PRICES)
    assert results.services.held_mw.max() == pytest.approx((10 + 59 * 1.6) / 60)


@STEPS
def test_swings_within_a_step_wear_the_battery_and_lose_energy(tmp_path, step_minutes):
    # For two hours it swings between −3 and 5 kW every 30 seconds. So it gives 3 kWh, and takes 5.
    terms = PRICES | signal(tmp_path, [1, -1] * 1440, 0.5)
    seller = SELLER.format(offer=[4, 4, 0], kw=1)
    results = driven(tmp_path, seller, (1, 3, 10, 5), ancillary=terms, step_minutes=step_minutes)
    [stay] = results.sessions.itertuples()
    assert (stay.delivered_kwh, stay.discharged_kwh) == pytest.approx((2, 3))
    assert 20 * stay.departure_soc == pytest.approx(9 + 5 * 0.9 - 3 / 0.8)
    assert paid(results)["battery_wear"] == pytest.approx(3 / 0.8 * 40)


@pytest.mark.parametrize(("wear_cost_per_mwh", "warns"), [(25, False), (40, True)])
def test_a_run_warns_when_regulation_wears_out_more_than_it_earns(tmp_path, wear_cost_per_mwh, warns):
    # The same swings take 3.75 kWh from the battery, and earn 2 × 4 × (8 + 6).
    terms = PRICES | signal(tmp_path, [1, -1] * 1440, 0.5)
    battery = PACK | {"wear_cost_per_mwh": wear_cost_per_mwh}
    results = driven(tmp_path, SELLER.format(offer=[4, 4, 0], kw=1), (1, 3, 10, 5), battery=battery, ancillary=terms)
    assert any("earns 112 from regulation, but pays 150" in one for one in results.summary["warnings"]) == warns
    assert any("price_throughput" in one for one in results.summary["warnings"]) == warns


def test_mean_discharge_is_that_of_following_the_signal_tick_by_tick():
    rng = np.random.default_rng(1)
    kw = rng.uniform(-3, 3, 200) * (rng.random(200) < 0.8)
    up_kw, down_kw = rng.uniform(0, 5, (2, 200)) * (rng.random((2, 200)) < 0.7)
    ticks, weights = rng.uniform(-1.3, 1.3, 50).clip(-1, 1), rng.dirichlet(np.ones(50))
    power_kw = kw - np.outer(ticks.clip(min=0), up_kw) - np.outer(ticks.clip(max=0), down_kw)
    assert mean_discharge_kw(kw, up_kw, down_kw, ticks, weights) == pytest.approx(weights @ (-power_kw).clip(min=0))


def test_discharge_never_passes_the_chargers_rating(tmp_path):
    seller, battery = SELLER.format(offer=[0, 0, 11], kw="-99 * (now.step == 2)"), PACK | {"discharge_kw": 11}
    results = driven(tmp_path, seller, (1, 3, 1, 3.6), battery=battery, ancillary=PRICES)
    assert (results.services.held_mw.max(), results.system.vehicles_mw.min()) == pytest.approx((3.6, -3.6))


def profit(tmp_path, regulation_price, **options):
    """Of twelve vehicles whose wear, at 400 per MWh, costs more than regulation pays."""
    terms = PRICES | {"regulation_up_price": regulation_price, "regulation_down_price": regulation_price}
    fleet = {"strategy": "v2g-ancillary", "vehicles": 12, "options": options, "battery": {"wear_cost_per_mwh": 400}}
    fleet["travel"] = {"home_hour_sd": 1, "away_hour_sd": 1}
    market = price_taker(tmp_path, [30] * 48)
    return -run(scenario(fleet, ancillary=terms, market=market)).ledger.amount.sum()


def test_with_throughput_priced_a_dearer_service_earns_more_and_discharge_does_not_lose(tmp_path):
    charging_only = profit(tmp_path, 20, discharge=False)
    low, high = (profit(tmp_path, price) for price in (2, 20))
    assert high < min(low, charging_only)
    low, high = (profit(tmp_path, price, price_throughput=True) for price in (2, 20))
    assert high > max(low, charging_only)


def test_figures_of_services_and_wear_leave_out_the_warm_up(tmp_path):
    # On each day it gives 1 kW for two hours, and holds 2 kW of reserve, which is never called.
    stays = [(-23, -21, 1, 5), (1, 3, 1, 5)]
    seller = SELLER.format(offer=[0, 0, 2], kw=-1)
    metrics = driven(tmp_path, seller, *stays, ancillary=PRICES, time={"warm_up_days": 1}, step_minutes=30).metrics
    figures = [metrics[name] for name in ("ancillary_income", "sold_spinning_reserve_mw", "battery_wear")]
    assert figures == pytest.approx([2 * 2 * 10, 2 * 2 / 24, 2 / 0.8 * 40])


def test_figures_of_the_strategies_leave_out_the_warm_up(tmp_path):
    def metrics(strategy, *stays, **time):
        battery = PACK | {"capacity_kwh": 200, "wear_cost_per_mwh": 1e4}
        tables = {"ancillary": {"spinning_reserve_price": 10, "reserve_calls_per_day": 0}, "time": time}
        return driven(tmp_path, strategy, *stays, battery=battery, system={"forecast_error": 0}, **tables).metrics

    before, counted = (-22, -6, 1e-9, 5), (3, 9, 1e-9, 5)
    for strategy, figure in (("v2g-ancillary", "a.planned_income"), ("wind-following", "a.plan_objective_kw")):
        warmed_up = metrics(strategy, before, counted, warm_up_days=1)[figure]
        assert warmed_up == pytest.approx(metrics(strategy, counted)[figure], rel=1e-6)
        assert warmed_up != pytest.approx(metrics(strategy, before, counted, start="2017-07-17 12:00", days=2)[figure])
