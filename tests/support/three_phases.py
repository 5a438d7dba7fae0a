"""A small low-voltage street, and a run's steps solved again by pandapower from its saved tables alone."""

import warnings

import pandapower as pp
from cases import scenario

BY_PHASE = {"r0_ohm_per_km": 1.6, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100.0}
DYN = {"vk0_percent": 4.0, "vkr0_percent": 1.0, "mag0_percent": 300.0, "mag0_rx": 0.1, "si0_hv_partial": 0.8}
SOURCE = {"s_sc_max_mva": 50.0, "rx_max": 0.2, "x0x_max": 2.0, "r0x0_max": 0.3}


def with_zero_sequence(net):
    for table, columns in (("line", BY_PHASE), ("trafo", DYN | {"vector_group": "Dyn5"}), ("ext_grid", SOURCE)):
        net[table] = net[table].assign(**columns)
    return net


def street(length_km=0.1, max_i_ka=0.2):
    """A transformer to bus 1, and a cable to bus 7. Buses 2 to 7 have a house of 1 kW, on phases a, b, c, a, b, c."""
    net = pp.create_empty_network()
    pp.create_bus(net, 20)
    pp.create_buses(net, 7, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    for bus, phase in zip(range(2, 8), "abcabc", strict=True):
        pp.create_line_from_parameters(net, bus - 1, bus, length_km, 0.4, 0.08, 200, max_i_ka)
        pp.create_asymmetric_load(net, bus, name=f"house {bus}", **{f"p_{phase}_mw": 0.001, f"q_{phase}_mvar": 0.00025})
    return with_zero_sequence(net)


def on_street(tmp_path, *aggregators, net=None, feeder=None, **tables):
    pp.to_json(street() if net is None else net, str(tmp_path / "street.json"))
    own = {"network": str(tmp_path / "street.json"), "unbalanced": True, "v_max_pu": 1.1} | (feeder or {})
    return scenario(*aggregators, feeder=own, **tables)


def solved_again(results, time, feeder=0, more_kw=0.0):
    """`runpp_3ph` on feeder.json, with the loads of phases.parquet, and `more_kw` for each of that step's rows."""
    net = pp.from_json_string(results.feeder_json)
    net.load, net.asymmetric_load = net.load.iloc[:0], net.asymmetric_load.iloc[:0]
    rows = results.phases[(results.phases.time == time) & (results.phases.feeder == feeder)]
    rows = rows.assign(kw=rows.base_kw + rows.vehicles_kw - rows.generation_kw + more_kw)
    for row in rows[(rows.kw != 0) | (rows.base_kvar != 0)].itertuples():
        power = {f"p_{row.phase}_mw": row.kw / 1e3, f"q_{row.phase}_mvar": row.base_kvar / 1e3}
        pp.create_asymmetric_load(net, row.bus, **power)
    with warnings.catch_warnings(action="ignore"):
        pp.runpp_3ph(net, numba=False)
    return net


def voltages_pu(net):
    return net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()


def highest_loading_percent(net):
    return max(net.res_line_3ph.loading_percent.max(), net.res_trafo_3ph.loading_percent.max())
