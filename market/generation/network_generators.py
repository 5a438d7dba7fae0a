"""A pandapower network's own generators, under the rules of its optimal power flow."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import InputError, listing, located
from ...core.notes import Notes
from .generators import GASES, Generator, Piece

Element = tuple[str, int]
"""A table of the network, and an index in it."""


def network_generators(net: Any, notes: Notes) -> dict[Element, Generator]:
    """One that is not controllable holds its set point: a gen at its cost, and an sgen for nothing."""
    pieces = net.pwl_cost[net.pwl_cost.power_type == "p"]
    costs = {(cost.et, cost.element): cost for table in (net.poly_cost, pieces) for cost in table.itertuples()}
    if not costs:
        raise InputError("has no costs of generation: poly_cost or pwl_cost in pandapower, gencost in MATPOWER.")
    units, free = {}, []
    for (table, index), row, is_controllable in _in_service(net):
        cost = costs.get((table, index)) if is_controllable or table == "gen" else None
        with located(f"{table} {index}"):
            units[table, index] = _generator(f"{table} {index}", row, is_controllable, cost)
        free += [f"{table} {index}"] * (is_controllable and (table, index) not in costs)
    if not any(unit.pieces for unit in units.values()):
        raise InputError("has no generator that can change its output.")
    if free:
        notes.warn(f"market.network: these generators have no cost, and so run for nothing: {listing(free)}.")
    if others := sorted({table for table, _ in costs} - {"gen", "sgen", "ext_grid"}):
        notes.warn(f"market.network: only generators are priced, and not its {listing(others)}.")
    return units


def _in_service(net: Any) -> Iterator[tuple[Element, pd.Series, bool]]:
    buses = net.bus.index[net.bus.in_service]
    for table in ("ext_grid", "gen", "sgen"):
        rows = net[table][net[table].in_service & net[table].bus.isin(buses)]
        for index, row in rows.iterrows():
            yield (table, index), row, table == "ext_grid" or row.get("controllable") in (True,)


def _generator(label: str, row: pd.Series, is_controllable: bool, cost: Any) -> Generator:
    def number(column: str, default: float) -> float:
        value = pd.to_numeric(row.get(column), errors="coerce")
        return default if pd.isna(value) else float(value)

    def text(*columns: str) -> str | None:
        return next((row[column] for column in columns if isinstance(row.get(column), str) and row[column]), None)

    min_mw, max_mw = number("min_p_mw", 0.0), number("max_p_mw", np.inf)
    if not is_controllable:
        min_mw = max_mw = row.p_mw * row.scaling
    if not (np.isfinite([min_mw, max_mw]).all() and min_mw <= max_mw):
        raise InputError("needs a max_p_mw, no lower than its min_p_mw.")
    if number("ramp_mw_per_min", 0.0) < 0 or number("ramp_cost_per_mw", 0.0) < 0:
        raise InputError("has a negative ramp rate or ramp cost.")
    cost_at_min, pieces = _pieces(cost, min_mw, max_mw)
    # MATPOWER writes 0 for a ramp rate that is not known.
    rates = number("ramp_mw_per_min", 0.0), number("ramp_10_min_mw", 0.0) / 10, number("ramp_30_min_mw", 0.0) / 30
    return Generator(
        name=f"{label} ({text('name')})" if text("name") else label,
        fuel=text("fuel", "type") or "unknown",
        pieces=[piece for piece in pieces if piece.width_mw > 0],
        min_mw=min_mw,
        cost_at_min=cost_at_min,
        ramp_mw_per_min=next((rate for rate in rates if rate > 0), np.inf),
        ramp_cost_per_mw=number("ramp_cost_per_mw", 0.0),
        kg_per_mwh=[number(f"{gas}_kg_per_mwh", np.nan) for gas in GASES],
        node=int(row.bus),
    )


def _pieces(cost: Any, min_mw: float, max_mw: float) -> tuple[float, list[Piece]]:
    """The cost per hour at the least output, and the pieces above it."""
    falling = InputError("has a cost per MWh that falls as its output rises, which a dispatch cannot hold.")
    if cost is None:
        return 0.0, [Piece(max_mw - min_mw, 0.0)]
    if not hasattr(cost, "points"):
        fixed, linear, square = np.nan_to_num([cost.cp0_eur, cost.cp1_eur_per_mw, cost.cp2_eur_per_mw2])
        if square < 0:
            raise falling
        at_min = fixed + (linear + square * min_mw) * min_mw
        return at_min, [Piece(max_mw - min_mw, linear + 2 * square * min_mw, square)]
    try:
        start_mw, end_mw, price = np.array(cost.points, float).T
    except (TypeError, ValueError):
        raise InputError("has cost points that are not rows of from, to and price.") from None
    if not np.isfinite([start_mw, end_mw, price]).all() or not np.allclose(start_mw[1:], end_mw[:-1]):
        raise InputError("has pieces of cost that do not follow each other.")
    if (np.diff(price) < -1e-4 * np.abs(price[1:])).any():  # less is the rounding of a file's points
        raise falling
    at_start = getattr(cost, "first_point_eur", np.nan)
    at_start = start_mw[0] * price[0] if pd.isna(at_start) else at_start
    edges_mw = np.concatenate([[-np.inf], end_mw[:-1], [np.inf]])  # the outer pieces run on
    at_min = at_start + price @ (
        np.clip(min_mw, edges_mw[:-1], edges_mw[1:]) - np.clip(start_mw[0], edges_mw[:-1], edges_mw[1:])
    )
    return at_min, [Piece(*piece) for piece in zip(np.diff(np.clip(edges_mw, min_mw, max_mw)), price, strict=True)]
