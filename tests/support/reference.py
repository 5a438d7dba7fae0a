"""Right answers from outside the code under test."""

import numpy as np
import pandapower
from scipy.optimize import linprog
from scipy.sparse import csr_matrix


def wu_lp_cost(price, arrival, departure, energy_kwh, max_kw, step_hours):
    """The optimum of Wu's LP (1) to (4), in price × kWh, with a variable per vehicle and step."""
    vehicle = np.repeat(np.arange(len(arrival)), departure - arrival)
    step = np.concatenate([np.arange(a, d) for a, d in zip(arrival, departure, strict=True)])
    energy = csr_matrix((np.full(len(step), step_hours), (vehicle, np.arange(len(step)))), (len(arrival), len(step)))
    bounds = np.column_stack([np.zeros(len(step)), max_kw[vehicle]])
    solution = linprog(price[step] * step_hours, A_eq=energy, b_eq=energy_kwh, bounds=bounds)
    assert solution.success
    return solution.fun


class Resolver:
    """Solves a step again in pandapower, from nothing but the published tables."""

    def __init__(self, results):
        self.results = results
        self.net = pandapower.from_json_string(results.feeder_json)
        self.net.load = self.net.load.iloc[:0]
        pandapower.create_loads(self.net, results.buses.bus.unique(), p_mw=0.0)

    def solve(self, time, vehicles_kw=None):
        rows = self.results.buses[self.results.buses.time == time]
        added_kw = rows.vehicles_kw if vehicles_kw is None else rows.bus.map(vehicles_kw).fillna(0)
        self.net.load["p_mw"] = (rows.base_kw + added_kw).to_numpy() / 1e3
        self.net.load["q_mvar"] = rows.base_kvar.to_numpy() / 1e3
        pandapower.runpp(self.net, numba=False)
        loading = np.append(self.net.res_line.loading_percent, self.net.res_trafo.loading_percent)
        return self.net.res_bus.vm_pu.min(), np.nanmax(loading)
