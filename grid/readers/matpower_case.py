"""A MATPOWER case as checked tables, with MATPOWER's names for the columns and its rows counted from 1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.errors import InputError, listing
from .size_limits import MOST_BUS_NUMBER, require_size

Value = Floats | str | list[str]
"""Of a field of the case. Numbers always have two axes, as in MATLAB."""

# The columns of the matrices (MATPOWER's manual, appendix B).
_BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
_BRANCH = (
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT MU_SF MU_ST "
    "MU_ANGMIN MU_ANGMAX"
)
_GEN = (
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 "
    "RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
)
_COST = "MODEL STARTUP SHUTDOWN NCOST COST"
_DCLINE = "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"

PQ, PV, REF, NONE = 1, 2, 3, 4
PW_LINEAR, POLYNOMIAL = 1, 2

CONSTANTS = {
    name: number
    for names in (_BUS, _BRANCH, _GEN, _COST, "PQ PV REF NONE", "PW_LINEAR POLYNOMIAL")
    for number, name in enumerate(names.split(), start=1)
}
"""What `define_constants` sets."""

INDEX_FUNCTIONS = {
    "idx_bus": [PQ, PV, REF, NONE, *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_cost": [PW_LINEAR, POLYNOMIAL, *range(1, 6)],
}
"""What each returns, in its order, which is not always that of the columns."""

_MAY_BE_INFINITE = ("RATE_", "ANGM", "PMIN", "PMAX", "QMIN", "QMAX", "VMIN", "VMAX", "MBASE")
_READ = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "bus_name", "gentype", "genfuel")
_OF_NO_EFFECT = ("areas", "userfcn", "order", "success", "et", "iterations")


@dataclass(frozen=True)
class Case:
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    gencost: Floats
    uses_dclines: bool
    """MATPOWER leaves DC lines out until `toggle_dcline` has marked the case."""
    unread: list[str]

    @classmethod
    def of(cls, fields: dict[str, Value]) -> "Case":
        if missing := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
            raise InputError(f"is no MATPOWER case: it has no {listing(missing)}.")
        version = fields.get("version", "2")
        if not (version in ("1", "2") if isinstance(version, str) else np.isin(version, (1, 2)).all()):
            raise InputError("only versions 1 and 2 of MATPOWER's case format can be read.")
        base_mva = _matrix(fields, "baseMVA")
        if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
            raise InputError("baseMVA must be one number above 0.")
        bus = _table(fields, "bus", _BUS, 13)
        gen = _table(fields, "gen", _GEN, 10)
        branch = _table(fields, "branch", _BRANCH, 11)
        dcline = _table(fields, "dcline", _DCLINE, 17)
        _check_buses(bus)
        _check_branches(branch)
        for name, table in (("gen", gen), ("branch", branch), ("dcline", dcline)):
            for end in table.filter(like="_BUS"):
                require(name, table[end], table[end].isin(bus.BUS_I), "is no bus of the case")
        for table, name in ((bus, "bus_name"), (gen, "gentype"), (gen, "genfuel")):
            texts = fields.get(name)
            table[name] = texts if isinstance(texts, list) and len(texts) == len(table) else None
        unread = sorted({name.partition(".")[0] for name in fields} - {*_READ, *_OF_NO_EFFECT, ""})
        uses_dclines = bool(_matrix(fields, "userfcn.status.dcline").any())
        return cls(base_mva.item(), bus, gen, branch, dcline, _matrix(fields, "gencost"), uses_dclines, unread)


def require(table: str, values: pd.Series, holds: pd.Series, otherwise: str) -> None:
    if not holds.all():
        row = holds.idxmin()
        raise InputError(f"{table}, row {row}: {values.name} = {values[row]:.10g} {otherwise}.")


def _matrix(fields: dict[str, Value], name: str) -> Floats:
    matrix = fields.get(name, np.zeros((0, 0)))
    if not isinstance(matrix, np.ndarray):
        raise InputError(f"{name} is not a full matrix of real numbers.")
    require_size(name, matrix.shape[0], matrix.shape[1])
    return matrix


def _table(fields: dict[str, Value], name: str, names: str, needed: int) -> pd.DataFrame:
    matrix = _matrix(fields, name)
    if not matrix.size:
        matrix = np.zeros((0, needed))
    if matrix.shape[1] < needed:
        raise InputError(f"{name} has {matrix.shape[1]} columns, and needs {needed}.")
    known = names.split()[: matrix.shape[1]]
    table = pd.DataFrame(matrix[:, : len(known)], columns=known, index=np.arange(len(matrix)) + 1)
    for column in known[:needed]:
        is_number = table[column].notna() if column.startswith(_MAY_BE_INFINITE) else np.isfinite(table[column])
        require(name, table[column], is_number, "is not a finite number")
    return table


def _check_buses(bus: pd.DataFrame) -> None:
    is_whole = bus.BUS_I.between(0, MOST_BUS_NUMBER) & (bus.BUS_I % 1 == 0)
    require("bus", bus.BUS_I, is_whole, f"is not a whole number from 0 to {MOST_BUS_NUMBER:,}")
    require("bus", bus.BUS_I, ~bus.BUS_I.duplicated(), "is there twice")
    require("bus", bus.BUS_TYPE, bus.BUS_TYPE.isin([1, 2, 3, 4]), "is not 1, 2, 3 or 4")
    require("bus", bus.BASE_KV, bus.BASE_KV >= 0, "is negative")


def _check_branches(branch: pd.DataFrame) -> None:
    require("branch", branch.BR_STATUS, branch.BR_STATUS.isin([0, 1]), "is not 0 or 1")
    for column in ("RATE_A", "TAP"):
        require("branch", branch[column], branch[column] >= 0, "is negative")
