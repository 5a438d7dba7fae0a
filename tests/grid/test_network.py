import pandapower
import pandas as pd
from pandapower.networks import case33bw

from fleetbid.grid.network import _case33bw, empty_net


def test_the_33_bus_case_is_what_pandapower_itself_loads():
    ours, theirs = _case33bw(), case33bw()
    assert (ours.name, ours.f_hz, ours.sn_mva) == (theirs.name, theirs.f_hz, theirs.sn_mva)
    for name, table in theirs.items():
        if isinstance(table, pd.DataFrame) and len(table):
            pd.testing.assert_frame_equal(ours[name], table, check_exact=True)


def test_empty_networks_share_nothing():
    pandapower.create_bus(empty_net(), vn_kv=11.0)
    assert empty_net().bus.empty
