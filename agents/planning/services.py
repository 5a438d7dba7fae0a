"""The linear programme of Sortomme and El-Sharkawi (2012, eq. 14 to 33), solved by HiGHS."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from ...core.arrays import Floats
from ...core.solves import note_highs, note_solve
from .envelopes import Envelopes
from .meter_costs import MeterCosts
from .problem import RampBounds

_LEAST_WEAR_PER_MWH = 1e-3  # so that free discharge is not counted where there is none
_BREACH_PER_MWH = 1e5  # a shared limit gives way only where drivers' targets leave no choice
_FAST_FALL_PER_KW = 1e3  # far less, as the ramp limit forgives the falls that departures force
_BURNT_KW = 1e-6
_PROBLEM = "v2g-ancillary's plan"
_MOST_ROUNDS = 12


@dataclass(frozen=True)
class Terms:
    """Arrays are per period. Services come in the order regulation up, regulation down, spinning reserve."""

    hours: Floats
    energy_price: Floats
    service_price: Floats
    called_share: Floats
    """Ex of eq. 3 to 5."""
    wear_cost_per_mwh: Floats
    """Per group: the first term of eq. 11."""
    charge_efficiency: float
    discharge_efficiency: float
    retail_price: float = 0.0
    """Mk."""
    unplanned_share: float = 0.0
    """Dep of eq. 12."""
    prices_throughput: bool = False
    """Whether wear and losses fall on the expected discharge, and not on the discharge of the expected power."""


@dataclass(frozen=True)
class SharedLimit:
    """In each period, Σ over groups of `per_kw` × their kW stays under `bound`."""

    call: int
    """Which kW: with all regulation down called (1), all up and reserve (−1), or the operating point (0)."""
    per_kw: Floats
    bound: Floats


@dataclass(frozen=True)
class ServicePlan:
    """Per group and period, as bid: vehicles are asked for `compensation` times as much (eq. 12)."""

    operating_kw: Floats
    service_kw: Floats
    """With the services along the first axis."""
    compensation: float
    profit: float
    """In kWh × price per MWh."""


class _MeterRows(NamedTuple):
    """`load @ (kW per group and period) − paid @ (kW that are paid for) ≤ free_kw`. Those are peaks, and exports."""

    load: sparse.csr_array
    paid: sparse.csr_array
    free_kw: Floats
    price: Floats
    least_kw: Floats

    @classmethod
    def of(cls, meters: Sequence[MeterCosts], groups: int, periods: int) -> "_MeterRows":
        parts = [cls(sparse.csr_array((0, groups * periods)), sparse.csr_array((0, 0)), *np.empty((3, 0)))]
        for own in meters:
            count = own.surplus_kw.shape[1]
            behind = sparse.csr_array((np.ones(groups), (own.meter, np.arange(groups))), (count, groups))
            for peak in own.peaks:
                each_window = sparse.kron(sparse.eye_array(count), np.ones((len(peak.free_kw), 1)))
                load = sparse.kron(behind, peak.weight)
                parts.append(cls(load, each_window, peak.free_kw.T.ravel(), peak.price, -peak.avoidable_kw))
            if own.export_cost.any():
                load, cost = sparse.kron(behind, sparse.eye_array(periods)), np.tile(own.export_cost, count)
                parts.append(cls(-load, sparse.eye_array(len(cost)), -own.surplus_kw.T.ravel(), cost, 0 * cost))
        loads, paid, *vectors = zip(*parts, strict=True)
        return cls(sparse.vstack(loads, "csr"), sparse.block_diag(paid, "csr"), *map(np.concatenate, vectors))


def plan_services(
    groups: Envelopes,
    terms: Terms,
    limits: Sequence[SharedLimit] = (),
    ramp: RampBounds | None = None,
    meters: Sequence[MeterCosts] = (),
) -> ServicePlan:
    """Costs at `meters` fall on the expected power of the groups behind each."""
    count, periods = groups.high_kw.shape
    cells, comp = count * periods, 1 / (1 - terms.unplanned_share)
    billed = _MeterRows.of(meters, count, periods)
    paying = slice(6 * cells + periods * len(limits), 6 * cells + periods * len(limits) + len(billed.price))
    width = paying.stop + periods * (2 if ramp else 0)
    # Each name picks its variables, so that the equations can be written as they stand in the paper.
    pop, up, down, reserve, out, stored = (
        sparse.eye_array(cells, width, k=at * cells, format="csr") for at in range(6)
    )
    ex_up, ex_down, ex_reserve = terms.called_share
    lowered = pop - ex_up * up - ex_reserve * reserve  # eq. 10
    expected = lowered + ex_down * down  # eq. 2
    called = {1: comp * (pop + down), -1: comp * (pop - up - reserve), 0: comp * pop}

    def per_cell(values: Floats) -> Floats:
        return np.broadcast_to(values, (count, periods)).ravel()

    hours, eta_in, eta_out = per_cell(terms.hours), terms.charge_efficiency, terms.discharge_efficiency
    gained = sparse.diags_array(comp * hours) @ (eta_in * expected - (1 / eta_out - eta_in) * out)  # eq. 33
    before = sparse.kron(sparse.eye_array(count), sparse.eye_array(periods, k=-1)) @ stored
    change_kwh = -groups.trip_kwh + np.outer(groups.start_kwh, np.arange(periods) == 0)
    constraints = [
        LinearConstraint(stored - before - gained, change_kwh.ravel(), change_kwh.ravel()),  # eq. 15 to 17
        LinearConstraint(called[1], ub=groups.high_kw.ravel()),  # eq. 18 and 21
        LinearConstraint(called[-1], lb=groups.low_kw.ravel()),  # eq. 19, 20, 22, 23 and 27
        LinearConstraint(comp * (up + down + reserve), ub=groups.firm_kw.ravel()),
    ]
    over_groups = sparse.kron(np.ones((1, count)), sparse.eye_array(periods))
    for number, limit in enumerate(limits):  # eq. 30, and the feeder
        scale = np.abs(limit.per_kw).max() or 1.0
        breach = sparse.eye_array(periods, width, k=6 * cells + number * periods)
        used = over_groups @ sparse.diags_array(per_cell(limit.per_kw / scale)) @ called[limit.call]
        constraints.append(LinearConstraint(used - breach, ub=limit.bound / scale))
    if ramp:
        too_fast_up, too_fast_down = (sparse.eye_array(periods, width, k=width - at * periods) for at in (2, 1))
        change = (sparse.eye_array(periods) - sparse.eye_array(periods, k=-1)) @ over_groups @ called[0]
        constraints.append(LinearConstraint(change - too_fast_up + too_fast_down, ramp.low_kw, ramp.high_kw))

    if meters:
        paid = sparse.eye_array(len(billed.price), width, k=paying.start)
        constraints.append(LinearConstraint(billed.load @ expected - billed.paid @ paid, ub=billed.free_kw))

    remaining = (1 - terms.unplanned_share) * hours  # eq. 13
    income = (remaining * per_cell(terms.retail_price - terms.energy_price)) @ expected  # eq. 31 and 32
    for service, price in zip((up, down, reserve), terms.service_price.T, strict=True):
        income += (remaining * per_cell(price)) @ service
    wear = terms.wear_cost_per_mwh[:, None] + terms.retail_price * (1 - eta_in * eta_out) / eta_in  # eq. 11
    income -= (comp * hours * per_cell(np.maximum(wear, _LEAST_WEAR_PER_MWH)) / eta_out) @ out  # eq. 29

    low, high = np.zeros(width), np.full(width, np.inf)
    low[:cells] = -np.inf
    high[cells : 4 * cells] = np.concatenate(
        [per_cell(np.where(price > 0, np.inf, 0)) for price in terms.service_price.T]
    )
    high[4 * cells : 5 * cells] = np.maximum(-groups.low_kw, 0).ravel()
    low[5 * cells : 6 * cells], high[5 * cells : 6 * cells] = (
        groups.least_kwh.ravel(),
        per_cell(groups.most_kwh[:, None]),
    )
    cost = -income + _BREACH_PER_MWH * (np.arange(width) >= 6 * cells)
    cost[paying], low[paying] = billed.price, billed.least_kw
    if ramp:
        cost[-periods:] = _FAST_FALL_PER_KW
    under_out = _discharge_planes(pop, up, down, reserve, terms.called_share) if terms.prices_throughput else [-lowered]
    x = _solve_one_way(cost, constraints, low, high, out, under_out)
    kw = x[: 4 * cells].reshape(4, count, periods)
    return ServicePlan(kw[0], np.maximum(kw[1:], 0.0), comp, float(income @ x))


def _discharge_planes(
    pop: sparse.csr_array, up: sparse.csr_array, down: sparse.csr_array, reserve: sparse.csr_array, called: Floats
) -> list[sparse.csr_array]:
    """Expected discharge is the greatest of these and 0, if each call is for all that is held or for nothing.

    Of all signals with these mean shares, that one discharges most, as discharge is convex in the signal. Each plane
    sums the discharge over the lowest few of its three powers: some outside a call on reserve, and no fewer in one.
    """
    ex_up, ex_down, ex_reserve = called
    shares, powers = np.array([ex_up, max(1 - ex_up - ex_down, 0.0), ex_down]), (pop - up, pop, pop + down)
    lowest = [sum((share * kw for share, kw in zip(shares[:n], powers, strict=False)), 0 * pop) for n in range(4)]
    return [
        ex_reserve * (shares[:in_call].sum() * reserve - lowest[in_call]) - (1 - ex_reserve) * lowest[outside]
        for outside, in_call in combinations_with_replacement(range(4), 2)
        if in_call
    ]


def _solve_one_way(
    cost: Floats,
    constraints: list[LinearConstraint],
    low: Floats,
    high: Floats,
    out: sparse.csr_array,
    planes: list[sparse.csr_array],
) -> Floats:
    """`out` stands for the greatest of 0 and the planes, and eq. 28 and 29 only bound it from below.

    Where energy is worth less than nothing, the programme raises it, to burn energy in losses as no vehicle can. Such
    cells are tied to the plane that was greatest, and it is solved again.
    """
    burnt = sparse.vstack([out - plane for plane in planes], "csr")
    most_burnt, x = np.full((len(planes), out.shape[0]), np.inf), None
    for _ in range(_MOST_ROUNDS):
        found = milp(
            cost, constraints=[*constraints, LinearConstraint(burnt, 0, most_burnt.ravel())], bounds=Bounds(low, high)
        )
        if found.x is None:
            break
        note_highs(_PROBLEM, found)
        x = found.x
        each_kw = np.array([plane @ x for plane in planes])
        kw = each_kw.max(axis=0)
        is_burning = out @ x > np.maximum(kw, 0) + _BURNT_KW * (1 + np.abs(kw))
        if not is_burning.any():
            return np.asarray(x)
        tied = np.flatnonzero(is_burning & (kw > 0))
        most_burnt[each_kw.argmax(axis=0)[tied], tied] = 0.0
        high[out.indices[is_burning & (kw <= 0)]] = 0.0
    if x is None:
        raise RuntimeError(f"HiGHS found no plan: {found.message}")
    note_solve(_PROBLEM, np.nan, stopped_short=True)  # some cells still burn energy
    return np.asarray(x)
