"""MATPOWER's names for the columns of its matrices (its manual, appendix B)."""

BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
BRANCH = (
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT MU_SF MU_ST "
    "MU_ANGMIN MU_ANGMAX"
)
GEN = (
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 "
    "RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN"
)
COST = "MODEL STARTUP SHUTDOWN NCOST COST"
DCLINE = "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"

PQ, PV, REF, NONE = 1, 2, 3, 4
PW_LINEAR, POLYNOMIAL = 1, 2

CONSTANTS = {
    name: number
    for names in (BUS, BRANCH, GEN, COST, "PQ PV REF NONE", "PW_LINEAR POLYNOMIAL")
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
