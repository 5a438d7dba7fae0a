"""The tables and metrics of the power system behind the price: wind, generators, nodes and emissions."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from ...agents.model import FleetModel
from ...core.arrays import Floats
from ...core.errors import listing
from ...core.long_table import long_table
from ...market.generation.emissions import EmissionSettings
from ...market.generation.generators import GASES
from ...market.generation.losses import ac_dispatch
from ...market.generation.merit_order import MeritOrder

_NOISE_MW = 1e-3


class SystemTables:
    """`columns` are more for the system table. A table that does not apply has its columns and no rows."""

    def __init__(self, model: FleetModel, emissions: EmissionSettings) -> None:
        self._model, self._time, self._hours = model, model.clock.time, model.clock.step_hours
        self._counted = model.clock.counted
        self.columns: dict[str, Floats] = {}
        self.metrics: dict[str, float] = {}
        self.tables = {
            "generators": self._empty(
                {"generator": object, "fuel": object, "node": "Int64"},
                "day_ahead_mw",
                "output_mw",
                "without_vehicles_mw",
            ),
            "nodes": self._empty({"node": np.int64}, "day_ahead_price", "real_time_price", "load_mw"),
            "transmission": self._empty({"from_node": np.int64, "to_node": np.int64}, "flow_mw", "limit_mw"),
        }
        if model.market.wind.settings.share:
            self._add_wind()
        if model.market.settings.virtual_bidding:
            self.columns["virtual_mw"] = model.market.virtual_mw.sum(axis=1)
        if isinstance(market := model.market.pricing, MeritOrder):
            self._add_generators(market)
            self._add_marginal_mix(market)
            self._add_emissions(market, emissions)
            if market.system.net is not None:
                self._add_network(market)
            if market.system.net is not None and market.setup.settings.ac_hours:
                self._add_losses(market)

    def _empty(self, labels: dict[str, Any], *values: str) -> pd.DataFrame:
        kinds = labels | dict.fromkeys(values, float)
        columns = {name: pd.array([], kind) if kind == "Int64" else np.empty(0, kind) for name, kind in kinds.items()}
        return pd.DataFrame({"time": self._time[:0], **columns}, copy=False)

    def _add_wind(self) -> None:
        market, steps = self._model.market, slice(len(self._time))
        taken_mw = market.wind.outcome_mw[steps] - market.curtailed_mw
        self.columns |= {
            "wind_forecast_mw": market.wind.forecast_mw[steps],
            "wind_mw": taken_mw,
            "curtailed_mw": market.curtailed_mw,
        }
        self.metrics |= {
            "wind_mwh": taken_mw[self._counted].sum() * self._hours,
            "curtailed_mwh": market.curtailed_mw[self._counted].sum() * self._hours,
        }

    def _add_generators(self, market: MeritOrder) -> None:
        units, actual = market.system.generators, market.actual
        table = long_table(
            self._time,
            {"generator": units.name, "fuel": units.fuel, "node": units.node},
            day_ahead_mw=market.planned.output_mw,
            output_mw=actual.output_mw,
            without_vehicles_mw=market.without_vehicles.output_mw,
        )
        self.tables["generators"] = table.assign(
            node=table.node.astype("Int64").mask(np.full(len(table), market.system.net is None))
        )
        self.columns |= {
            "generation_mw": actual.output_mw.sum(axis=1),
            "unserved_mw": actual.unserved_mw.sum(axis=1),
            "surplus_mw": actual.surplus_mw.sum(axis=1),
            "running_cost": actual.running_cost,
        }

    def _add_marginal_mix(self, market: MeritOrder) -> None:
        """Wind counts where vehicles save some from being spilled."""
        actual, without = market.actual, market.without_vehicles
        added = pd.Series(
            (actual.output_mw - without.output_mw)[self._counted].sum(axis=0), market.system.generators.fuel
        )
        if market.setup.wind.is_curtailable:
            added = pd.concat([added, pd.Series({"wind": (actual.wind_mw - without.wind_mw)[self._counted].sum()})])
        by_fuel = added.groupby(lambda fuel: re.sub(r"\W+", "_", fuel.casefold()).strip("_")).sum()
        total = by_fuel.sum() if abs(by_fuel.sum()) > _NOISE_MW else math.nan
        self.metrics |= {f"marginal_{fuel}_share": mw / total for fuel, mw in by_fuel.items()}

    def _add_emissions(self, market: MeritOrder, settings: EmissionSettings) -> None:
        units, output_mw = market.system.generators, market.actual.output_mw
        rates, added_mw = settings.kg_per_mwh(units), output_mw - market.without_vehicles.output_mw

        def emitted_t(mw: Floats) -> Floats:
            """Per step and gas. It is unknown if a generator of unknown rate has a part in it."""
            is_unknown = (np.abs(mw) > _NOISE_MW) @ np.isnan(rates)
            return np.where(is_unknown, np.nan, mw @ np.nan_to_num(rates) * self._hours / 1e3)

        total_t, added_t = emitted_t(output_mw), emitted_t(added_mw)
        miles = sum(own.fleet.miles(own.settings.travel) for own in self._model.in_order)
        replaced_t = settings.tailpipe_kg(miles * self._model.market.mw_per_kw * 1e3) / 1e3
        for number, gas in enumerate(GASES):
            self.columns |= {f"{gas}_t": total_t[:, number], f"added_{gas}_t": added_t[:, number]}
            self.metrics |= {
                f"added_{gas}_t": added_t[self._counted, number].sum(),
                f"net_{gas}_t": added_t[self._counted, number].sum() - replaced_t[number],
            }
        if np.isnan(added_t[self._counted]).any():
            fuels = sorted(set(units.fuel[np.isnan(rates).any(axis=1) & (np.abs(added_mw) > _NOISE_MW).any(axis=0)]))
            self._model.notes.warn(
                f"The vehicles' emissions are unknown, as these fuels have no rates: {listing(fuels)}. "
                "Give them in emissions.fuels."
            )

    def _add_network(self, market: MeritOrder) -> None:
        grid, actual = market.system.grid, market.actual
        node_of_bus = grid.node_of_bus()
        self.tables["nodes"] = long_table(
            self._time,
            {"node": grid.nodes},
            day_ahead_price=market.planned.price[:, grid.bus_of_node],
            real_time_price=actual.price[:, grid.bus_of_node],
            load_mw=actual.load_mw[:, grid.bus_of_node] * (node_of_bus[grid.bus_of_node] == grid.nodes),
        )
        self.tables["transmission"] = long_table(
            self._time,
            {"from_node": node_of_bus[grid.from_bus], "to_node": node_of_bus[grid.to_bus]},
            flow_mw=actual.flow_mw,
            limit_mw=np.broadcast_to(grid.limit_mw, actual.flow_mw.shape),
        )

    def _add_losses(self, market: MeritOrder) -> None:
        actual, without = ac_dispatch(market, market.actual), ac_dispatch(market, market.without_vehicles)
        self.columns |= {"ac_losses_mw": actual.losses_mw, "ac_added_losses_mw": actual.losses_mw - without.losses_mw}
        self.tables["nodes"]["ac_price"] = actual.price.ravel()
        self.tables["generators"]["ac_output_mw"] = actual.output_mw.ravel()
        self.tables["generators"]["ac_without_vehicles_mw"] = without.output_mw.ravel()
