"""The cheapest way to serve load over some periods: DC optimal power flow with ramp limits and ramp costs.

Any bus may shed its load at the price cap, or dump its generation at the price floor, so there is always an answer.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, share_of, sums
from ..bids import Demand
from .generators import Generators
from .program import Program
from .transmission import Transmission

_NOISE_MW = 1e-4
_DECIMALS = 6  # of a price: past these lies the solver's noise, which must not break a strategy's ties


class Dispatch(NamedTuple):
    """Per period, and then per generator, branch or bus."""

    output_mw: Floats
    flow_mw: Floats
    price: Floats
    load_mw: Floats
    """With the bids that cleared."""
    wind_mw: Floats
    """What was not spilled."""
    spilled_mw: Floats
    unserved_mw: Floats
    surplus_mw: Floats
    running_cost: Floats
    ramp_cost: Floats


@dataclass(frozen=True)
class Periods:
    """Arrays are per period and bus."""

    load_mw: Floats
    wind_mw: Floats
    previous_mw: Floats | None
    """Each generator's output just before; None lets it start anywhere."""


class Rules(NamedTuple):
    hours: float
    """The length of a period."""
    move_lasts_hours: float
    """A ramp's cost is weighed against this long a time at the new output."""
    price_floor: float
    price_cap: float
    may_spill: bool
    one_period: bool = False
    """A promise that lets ramp limits be bounds on output, which is much the faster."""
    heeds_ramps: bool = True
    """Without ramp limits and ramp costs, each period stands alone."""


class Dispatcher:
    """A period's variables are the pieces of output; each bus's spill, shedding and dumping; the DC lines' flows; the
    angles; and the size of the move of each generator whose ramp costs something or can reach its limit.
    """

    def __init__(self, generators: Generators, grid: Transmission, rules: Rules) -> None:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        self.generators, self.grid, self._rules = generators, grid, rules
        self.bus: Ints = np.array([grid.bus(node) for node in generators.node])
        range_mw, limit_mw = generators.max_mw - generators.min_mw, generators.ramp_mw_per_min * 60 * rules.hours
        is_tied = (limit_mw < range_mw) & (not rules.one_period)
        self._movers = np.flatnonzero((is_tied | (generators.ramp_cost_per_mw * range_mw > 0)) & rules.heeds_ramps)
        self._most_move_mw = np.minimum(limit_mw, 2 * range_mw)
        links, buses = len(grid.limit_mw) - grid.branches, grid.buses
        self._sizes = {"pieces": len(generators.piece_mw), "spill": buses, "shed": buses, "dumped": buses}
        self._sizes |= {"links": links, "angles": buses, "moves": len(self._movers)}

        arriving = _members(grid.to_bus, buses) - _members(grid.from_bus, buses)
        # Angles are in a unit that makes a typical branch carry one MW for each.
        unit = np.median(np.abs(grid.mw_per_radian)) if grid.branches else 1.0
        by_angle = sparse.diags_array(-grid.mw_per_radian / unit) @ arriving.T[: grid.branches]
        self._flows = sparse.vstack([self._row(angles=by_angle), self._row(links=sparse.eye_array(links))]).tocsr()
        self._shifted_mw = np.append(-grid.mw_per_radian * grid.shift_radians, np.zeros(links))
        self._rated = np.flatnonzero(np.isfinite(grid.limit_mw[: grid.branches]))
        island = connected_components(by_angle.T @ by_angle, directed=False)[1]
        self._most_angle = np.full(buses, np.inf)
        self._most_angle[np.unique(island, return_index=True)[1]] = 0.0

        self._owned, same = _members(generators.piece_owner, len(generators)), sparse.eye_array(buses)
        supplied = self._row(pieces=_members(self.bus, buses) @ self._owned, spill=-same, shed=same, dumped=-same)
        self._balance = supplied + arriving @ self._flows
        self._given_mw = sums(self.bus, generators.min_mw, buses) + arriving @ self._shifted_mw
        self._most_dumped_mw = sums(self.bus, np.maximum(generators.max_mw, 0.0), buses)
        self._most_drawn_mw = sums(self.bus, np.maximum(-generators.min_mw, 0.0), buses)
        self._rows: dict[tuple[int, bool], Any] = {}

    def dispatch(self, periods: Periods) -> Dispatch:
        return self._outcome(periods, *self._program(periods, periods.load_mw).solve())

    def clear(self, periods: Periods, demand: Demand, bidder_bus: Ints) -> tuple[Dispatch, Floats]:
        """The dispatch of greatest welfare, and the MW that each bidder buys in each period."""
        from scipy import sparse

        count, buses = periods.load_mw.shape
        at_bus = _members(bidder_bus, buses)
        periods = replace(periods, load_mw=periods.load_mw + (at_bus @ demand.fixed_mw).T)
        # Price-sensitive bids at one bus and price are one lot, which they share pro rata. Each block is a lot too.
        value = demand.sensitive_price.clip(self._rules.price_floor - 1, self._rules.price_cap + 1)
        wishes = np.array([bidder_bus[demand.sensitive_bidder], value])
        (lot_bus, lot_value), lot = np.unique(wishes, axis=1, return_inverse=True)
        lots, blocks, lot = len(lot_bus), len(demand.flexible_bidder), lot.ravel()
        most_mw = np.vstack([_members(lot, lots) @ demand.sensitive_mw, demand.flexible_max_mw])
        takes = _members(np.append(lot_bus, bidder_bus[demand.flexible_bidder]).astype(np.int64), buses)

        own = self._program(periods, periods.load_mw + (takes @ most_mw).T)
        taken = sparse.kron(sparse.eye_array(count), -takes)
        taken.resize(len(own.right), most_mw.size)
        summed = sparse.kron(np.ones((1, count)), sparse.eye_array(blocks, lots + blocks, k=lots))
        x, duals = Program(
            price=np.append(own.price, np.tile(np.append(-lot_value, np.zeros(blocks)), count)),
            square=np.append(own.square, np.zeros(most_mw.size)),
            low=np.append(own.low, np.zeros(most_mw.size)),
            high=np.append(own.high, most_mw.T),
            rows=sparse.block_array([[None, summed], [own.rows, taken]], format="csc"),
            right=np.append(demand.flexible_sum_mw, own.right),
            equalities=blocks + own.equalities,
        ).solve()

        got_mw, bought_mw = x[len(own.price) :].reshape(count, -1).T, demand.fixed_mw.copy()
        np.add.at(bought_mw, demand.sensitive_bidder, demand.sensitive_mw * share_of(got_mw, most_mw)[lot])
        np.add.at(bought_mw, demand.flexible_bidder, got_mw[lots:])
        periods = replace(periods, load_mw=periods.load_mw + (takes @ got_mw).T)
        return self._outcome(periods, x[: len(own.price)], duals[blocks:]), bought_mw

    def _row(self, **blocks: Any) -> Any:
        """Rows over one period's variables, from their blocks for some kinds of variable."""
        from scipy import sparse

        height = next(iter(blocks.values())).shape[0]
        return sparse.hstack([blocks.get(kind, sparse.csr_array((height, size))) for kind, size in self._sizes.items()])

    def _stacked_rows(self, count: int, has_previous: bool) -> Any:
        """Balances, then flows each way, then moves each way."""
        from scipy import sparse

        if (count, has_previous) in self._rows:
            return self._rows[count, has_previous]
        each, first = sparse.eye_array(count), np.append(float(has_previous), np.ones(count - 1))
        above_min = self._row(pieces=self._owned[self._movers])
        change = sparse.kron(sparse.diags_array(first) - sparse.eye_array(count, k=-1), above_min)
        moves = sparse.kron(each, self._row(moves=sparse.eye_array(len(self._movers))))
        flows = sparse.kron(each, self._flows[self._rated])
        rows = [sparse.kron(each, self._balance), flows, -flows, change - moves, -change - moves]
        stacked = self._rows[count, has_previous] = sparse.vstack(rows, format="csc")
        stacked.eliminate_zeros()
        return stacked

    def _program(self, periods: Periods, most_load_mw: Floats) -> Program:
        units, grid, movers, count = self.generators, self.grid, self._movers, len(periods.load_mw)

        def spread(**values: Any) -> Floats:
            """One number for each variable; 0 for the kinds that are not named."""
            parts = [np.broadcast_to(values.get(kind, 0.0), (count, size)) for kind, size in self._sizes.items()]
            return np.concatenate(parts, axis=1).ravel()

        before_mw, least_mw, most_mw = np.zeros((count, len(movers))), np.zeros(1), units.piece_mw
        if periods.previous_mw is not None:
            before_mw[0] = (periods.previous_mw - units.min_mw)[movers]
            if self._rules.one_period:
                least_mw, most_mw = (units.filled_mw(periods.previous_mw + way * self._most_move_mw) for way in (-1, 1))
        limit_mw, shifted_mw = np.tile(grid.limit_mw[self._rated], count), np.tile(self._shifted_mw[self._rated], count)
        needed_mw = periods.load_mw - periods.wind_mw - self._given_mw
        rules, move_price = self._rules, units.ramp_cost_per_mw[movers] / self._rules.move_lasts_hours
        return Program(
            price=spread(pieces=units.piece_price, shed=rules.price_cap, dumped=-rules.price_floor, moves=move_price),
            square=spread(pieces=units.piece_square),
            low=spread(pieces=least_mw, angles=-self._most_angle, moves=-np.inf),
            high=spread(
                pieces=most_mw,
                spill=periods.wind_mw * rules.may_spill,
                shed=np.maximum(most_load_mw, 0.0) + self._most_drawn_mw,
                dumped=np.maximum(-periods.load_mw, 0.0) + periods.wind_mw + self._most_dumped_mw,
                links=grid.limit_mw[grid.branches :],
                angles=self._most_angle,
                moves=np.inf if rules.one_period else self._most_move_mw[movers],
            ),
            rows=self._stacked_rows(count, periods.previous_mw is not None),
            right=np.concatenate(
                [needed_mw, limit_mw - shifted_mw, limit_mw + shifted_mw, before_mw, -before_mw], None
            ),
            equalities=needed_mw.size,
        )

    def _outcome(self, periods: Periods, x: Floats, duals: Floats) -> Dispatch:
        units, rules, x = self.generators, self._rules, x.reshape(len(periods.load_mw), -1)
        pieces_mw, spilled_mw, unserved_mw, surplus_mw = np.split(x, np.cumsum([*self._sizes.values()]), axis=1)[:4]
        output_mw = units.min_mw + (self._owned @ pieces_mw.T).T
        before_mw = output_mw[0] if periods.previous_mw is None else periods.previous_mw
        per_hour = units.cost_at_min.sum() + pieces_mw @ units.piece_price + pieces_mw**2 @ units.piece_square
        return Dispatch(
            output_mw=output_mw,
            flow_mw=(self._flows @ x.T).T + self._shifted_mw,
            price=duals.reshape(periods.load_mw.shape).round(_DECIMALS).clip(rules.price_floor, rules.price_cap),
            load_mw=periods.load_mw,
            wind_mw=periods.wind_mw - spilled_mw,
            spilled_mw=spilled_mw,
            unserved_mw=np.where(unserved_mw > _NOISE_MW, unserved_mw, 0.0),
            surplus_mw=np.where(surplus_mw > _NOISE_MW, surplus_mw, 0.0),
            running_cost=per_hour * rules.hours,
            ramp_cost=np.abs(np.diff(output_mw, axis=0, prepend=before_mw[None])) @ units.ramp_cost_per_mw,
        )


def _members(group: Ints, groups: int) -> Any:
    """The sparse matrix that adds values up by their group."""
    from scipy import sparse

    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), (groups, len(group)))
