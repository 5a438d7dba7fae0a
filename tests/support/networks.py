"""A small network with one of everything that the fast engines represent."""

import numpy as np
import pandapower as pp

from fleetbid.grid.feeder import Feeder
from fleetbid.grid.loads.generation import Generation
from fleetbid.grid.loads.profiles import SystemProfile
from fleetbid.grid.own_load import OwnLoad


def village():
    """Two sources, tapped Dyn transformers, a coupled busbar, a ring that is open, and a mesh that is closed."""
    net = pp.create_empty_network(f_hz=60)
    pp.create_buses(net, 2, 20, index=[10, 20])
    pp.create_buses(net, 6, 0.4, index=range(1, 7), geodata=[(bus, 0) for bus in range(6)])
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_ext_grid(net, 20, vm_pu=1.01, va_degree=-0.5)
    pp.create_transformer(net, 10, 1, "0.25 MVA 20/0.4 kV", tap_pos=-1, df=0.9)
    pp.create_transformer(net, 20, 6, "0.4 MVA 20/0.4 kV", tap_pos=1, parallel=2)
    pp.create_transformer(net, 20, 5, "0.4 MVA 20/0.4 kV")
    net.trafo.loc[1, ["tap_side", "vn_lv_kv", "i0_percent"]] = "lv", 0.41, 2.0
    for ends in ((2, 3), (3, 4), (2, 4), (4, 5), (5, 6), (3, 6)):
        pp.create_line(net, *ends, 0.2, "NAYY 4x150 SE")
    pp.create_switch(net, 1, 2, "b")
    pp.create_switch(net, 3, 5, "b", closed=False)
    pp.create_switch(net, 5, 3, "l", closed=False)
    pp.create_switch(net, 5, 2, "t", closed=False)
    pp.create_loads(net, [1, 2, 3, 4, 5], 0.03, 0.01, scaling=0.8)
    pp.create_load(net, 4, 5.0, in_service=False)
    pp.create_sgen(net, 4, 0.02, 0.004, scaling=0.5)
    pp.create_storage(net, 5, 0.01, 1.0)
    pp.create_shunt(net, 3, -0.01, 0.001, vn_kv=0.42, step=2, max_step=2)
    return net


def feeder_of(settings, network, share_of_peak, notes):
    """With hourly steps and no wind."""
    steps = len(share_of_peak)
    profile = SystemProfile(network, np.asarray(share_of_peak, float), np.asarray(share_of_peak, float), 0.0)
    return Feeder(
        settings, network, OwnLoad(settings, profile, Generation.none(network, steps), steps, 1.0, seed=1), notes
    )
