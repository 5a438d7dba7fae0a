"""The planner against the same problems written out per vehicle, and solved by Clarabel or SLSQP."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from per_vehicle_qp import solve_per_vehicle
from scipy.optimize import minimize

from fleetbid.agents.planning import cholesky, interior_point, row_system
from fleetbid.agents.planning.convex import ConvexSolver
from fleetbid.agents.planning.curve_cost import CurveCost
from fleetbid.agents.planning.min_norm import mix_rankings
from fleetbid.agents.planning.planner import Limits, plan
from fleetbid.agents.planning.problem import Cost, Needs
from fleetbid.market.curve import NEW_YORK

STATIONS = 4


def random_needs(rng, vehicles, periods):
    edges = np.append(0, rng.choice([1, 1, 1, 4], periods).cumsum())
    arrival = rng.integers(0, edges[-1], vehicles)
    departure, max_kw = rng.integers(arrival + 1, edges[-1] + 1), rng.choice([1.4, 7.2, 11], vehicles)
    kwh = max_kw * (departure - arrival) / 4 * rng.choice([0, 0.05, 0.3, 0.5, 0.8, 1], vehicles)
    return Needs.of_stays(edges, 0.25, arrival, departure, kwh, max_kw, rng.integers(0, STATIONS, vehicles))


def random_cost(rng, periods):
    def sometimes(high):
        return rng.uniform(0, high, periods) * rng.choice([0, 1])

    wanted_kw, offset_kw = rng.uniform(-40, 40, (2, periods))
    return Cost(
        rng.uniform(5, 30, periods), sometimes(1), sometimes(10), wanted_kw, sometimes(20), sometimes(1), offset_kw
    )


def station_kw(needs, kwh):
    return (
        np.column_stack([kwh[needs.station == station].sum(axis=0) for station in range(STATIONS)])
        / needs.hours[:, None]
    )


def fixed(per_kw, bounds):
    return Limits(per_kw, lambda kw: bounds, np.full(len(per_kw), 1e-7))


def assert_feasible(needs, kwh):
    assert (kwh >= 0).all()
    assert (kwh <= needs.max_kwh + 1e-9).all()
    assert kwh.sum(axis=1) == pytest.approx(needs.energy_kwh, abs=1e-6)


@settings(max_examples=80)
@given(seed=st.integers(0, 10**6), with_limits=st.booleans())
@example(seed=353, with_limits=False)  # a ramp into a period in which nobody is plugged in
def test_the_planner_matches_a_per_vehicle_qp(seed, with_limits):
    rng = np.random.default_rng(seed)
    needs, cost = random_needs(rng, rng.integers(1, 50), 20), random_cost(rng, 20)
    per_kw = bounds = None
    if with_limits:  # two that span the feeder and one station's, all just passed by charging evenly
        per_kw = np.vstack([rng.random((2, STATIONS)), np.eye(STATIONS)[0]])
        even_kwh = needs.max_kwh * (needs.energy_kwh / needs.max_kwh.sum(axis=1))[:, None]
        bounds = station_kw(needs, even_kwh) @ per_kw.T * rng.uniform(1, 1.3, (20, 3)) + 0.01
    found = plan(needs, cost, fixed(per_kw, bounds) if with_limits else None)
    best = cost.of(solve_per_vehicle(needs, cost, per_kw, bounds))
    assert_feasible(needs, found.kwh)
    assert cost.of(found.total_kw) == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert found.gap <= 1e-6 * max(abs(best), 1)
    if with_limits:
        assert (station_kw(needs, found.kwh) @ per_kw.T <= bounds + 1e-6).all()


@settings(max_examples=30)
@given(seed=st.integers(0, 10**6))
def test_mixing_rankings_matches_a_per_vehicle_qp(seed):
    rng = np.random.default_rng(seed)
    needs = random_needs(rng, rng.integers(1, 120), 20)
    cost = Cost(linear=rng.uniform(0, 9, 20), square=rng.uniform(0.1, 2, 20), target_kw=-rng.uniform(0, 100, 20))
    kwh, gap = mix_rankings(needs, cost, 1e-9)
    best = cost.of(solve_per_vehicle(needs, cost))
    assert_feasible(needs, kwh)
    assert cost.of(kwh.sum(axis=0) / needs.hours) == pytest.approx(best, rel=1e-6)
    assert gap <= 1e-6 * best


@pytest.mark.parametrize("vehicles", [40, 600])
@pytest.mark.parametrize("tolerance", [0.3, 1e-2])
def test_the_duality_gap_bounds_the_excess_cost_of_a_rough_plan(vehicles, tolerance):
    rng = np.random.default_rng(3)
    needs, cost = random_needs(rng, vehicles, 20), Cost(square=1.0, target_kw=-rng.uniform(0, 2 * vehicles, 20))
    rough = plan(needs, cost, tolerance=tolerance)
    excess = cost.of(rough.total_kw) - cost.of(solve_per_vehicle(needs, cost))
    assert 0.01 < excess <= rough.gap * (1 + 1e-6)


@pytest.mark.parametrize("with_limits", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_plan_with_far_more_periods_than_vehicles_matches_a_per_vehicle_qp(seed, with_limits):
    rng = np.random.default_rng(seed)
    needs = random_needs(rng, 12, 150)
    cost = replace(random_cost(rng, 150), square=rng.uniform(0.1, 1, 150), ramp=rng.uniform(1, 20, 150))
    per_kw = bounds = None
    if with_limits:
        per_kw = np.vstack([rng.random((2, STATIONS)), np.eye(STATIONS)[0]])
        even_kwh = needs.max_kwh * (needs.energy_kwh / needs.max_kwh.sum(axis=1))[:, None]
        bounds = station_kw(needs, even_kwh) @ per_kw.T * 1.1 + 0.01
    found = plan(needs, cost, fixed(per_kw, bounds) if with_limits else None)
    assert_feasible(needs, found.kwh)
    assert cost.of(found.total_kw) == pytest.approx(cost.of(solve_per_vehicle(needs, cost, per_kw, bounds)), rel=1e-6)


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6))
def test_a_solve_that_starts_from_another_costs_plan_matches_a_per_vehicle_qp(seed):
    rng = np.random.default_rng(seed)
    needs, first, second = random_needs(rng, 30, 20), random_cost(rng, 20), random_cost(rng, 20)
    solver = ConvexSolver(needs)
    solver.solve(first)
    found = solver.solve(second)
    assert_feasible(needs, found.kwh)
    assert second.of(found.total_kw) == pytest.approx(second.of(solve_per_vehicle(needs, second)), rel=1e-6, abs=1e-6)


def one_stay(kwh, max_kw, periods, station=0):
    ones = np.ones(len(kwh), np.int64)
    return Needs.of_stays(
        np.arange(periods + 1), 1.0, 0 * ones, periods * ones, np.array(kwh, float), max_kw * ones, ones * station
    )


def test_a_valley_and_a_ramp_by_hand():
    base_kw = np.array([10.0, 4, 2, 9])
    assert plan(one_stay([6], 3.5, 4), Cost(square=1.0, target_kw=-base_kw)).total_kw == pytest.approx(
        [0, 2.5, 3.5, 0], abs=1e-6
    )
    # Moving a kW into the cheap hour saves 1 and adds 2 kW of ramp, which is worth it only under 0.5 per kW.
    for ramp, expected_kw in [(0.4, [0, 6]), (0.6, [3, 3])]:
        cost = Cost(linear=np.array([2.0, 1]), ramp=np.array([0, ramp]))
        assert plan(one_stay([6], 10.0, 2), cost).total_kw == pytest.approx(expected_kw, abs=1e-6)


def test_a_problem_with_no_solution_serves_what_it_can_and_reports_the_rest():
    needs = one_stay([100, 8, 8], 10.0, 3, station=np.array([0, 1, 1]))
    found = plan(needs, Cost(linear=np.array([5.0, 1, 900])), fixed(np.array([[0, 1.0]]), np.array([[4.0], [0], [6]])))
    assert found.total_kw == pytest.approx([14, 10, 16], abs=1e-6)
    assert found.unserved_kwh == pytest.approx([70, 3, 3], abs=1e-5)


def test_optional_energy_is_served_only_where_it_pays():
    found = plan(one_stay([15], 10.0, 3), Cost(linear=np.array([-4.0, 2, -30]), square=1.0), optional=True)
    assert found.total_kw == pytest.approx([4, 0, 10], abs=1e-6)


def test_limits_that_bend_are_corrected_until_they_are_just_met():
    """The true limit is kW + kW²/100 ≤ 24, which is 20 kW."""
    limits = Limits(np.ones((1, 1)), lambda kw: 24 - kw**2 / 100, np.array([1e-4]))
    found = plan(one_stay([30], 30.0, 2), Cost(linear=np.array([1.0, 2])), limits)
    assert found.total_kw == pytest.approx([20, 10], abs=1e-3)


@pytest.mark.parametrize("area", [False, True])
@pytest.mark.parametrize(("a3", "a5"), [(0, 0), (0, 0.4), (0.03, 0), (0.2, 0.1)])
def test_the_price_curves_cost_is_no_higher_than_a_general_optimiser_finds(area, a3, a5):
    load_mw = np.array([21000.0, 18000, 16000, 15500, 17000, 20000])
    curve, needs = NEW_YORK._replace(a3=a3, a5=a5), one_stay([9000], 3500.0, 6)
    cost = CurveCost(curve, np.ones(6), 1.0, load_mw, curve.steady_price(load_mw), 22000.0, area=area)
    cost = replace(cost, exposure_mw=load_mw) if area else cost

    def by_hand(mw):
        p = (load_mw + mw) / 1e3
        r = np.abs(np.diff(p, prepend=22))
        ramp_price = a3 * p * r + a5 * r**2
        if area:
            return (
                1e3
                * (
                    np.polyval([0.149 / 3, -3.0389 / 2, 28.2314, 0], [p, load_mw / 1e3]).T @ [1, -1] + ramp_price * p
                ).sum()
            )
        return (28.2314 - 3.0389 * p + 0.149 * p**2 + ramp_price) @ mw

    enough = {"type": "eq", "fun": lambda gw: gw.sum() - 9}
    best = minimize(
        lambda gw: by_hand(1e3 * gw) / 1e4, np.full(6, 1.5), bounds=[(0, 3.5)] * 6, constraints=enough, tol=1e-12
    )
    found_kw = plan(needs, cost).total_kw
    assert cost.of(found_kw) == pytest.approx(by_hand(found_kw))
    assert by_hand(found_kw) <= 1e4 * best.fun * (1 + 1e-6)


def arrays_in(value):
    if isinstance(value, tuple):
        return [array for part in value for array in arrays_in(part)]
    return [value] if isinstance(value, np.ndarray) else []


def with_copies(value, copies):
    if isinstance(value, tuple):
        return type(value)(*(with_copies(part, copies) for part in value))
    return copies.get(id(value), value)


def digits_of_call(kernel, arguments, spacing, rng):
    """All that the kernel returns and writes, on copies of its arrays that lie in any order, so many floats apart."""
    arrays = arrays_in(arguments)
    memory = np.empty(sum(array.size + spacing for array in arrays))
    copies, used = {}, 0
    for array in (arrays[index] for index in rng.permutation(len(arrays))):
        copies[id(array)] = np.ndarray(array.shape, array.dtype, memory[used:])
        copies[id(array)][...] = array
        used += array.size + spacing
    returned = kernel(*(with_copies(argument, copies) for argument in arguments))
    return returned, [copies[id(array)].tobytes() for array in arrays]


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
@pytest.mark.parametrize(("vehicles", "periods"), [(40, 20), (3, 12), (3, 300)])
def test_a_plans_digits_do_not_depend_on_where_its_arrays_lie_in_memory(vehicles, periods, monkeypatch):
    agrees, rng = {}, np.random.default_rng(0)

    def watched(kernel):
        def call(*arguments):
            close, apart = (digits_of_call(kernel, arguments, spacing, rng) for spacing in (0, 64))
            agrees.setdefault(kernel.__name__, []).append(close == apart)
            return kernel(*arguments)

        return call

    for module in (interior_point, row_system, cholesky):
        for name, value in vars(module).items():
            if numba.extending.is_jitted(value):
                monkeypatch.setattr(module, name, watched(value))
    for _ in range(5):
        plan(random_needs(rng, vehicles, periods), random_cost(rng, periods))
    assert "linearise" in agrees
    assert [name for name, calls in agrees.items() if not all(calls)] == []
