"""MATPOWER's power flow, straight from the per-unit matrices (its manual, sections 3 and 4.1)."""

import re
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

CASES = Path(distribution("matpower").locate_file("matpower/data"))
DISTRIBUTION = (
    "4_dist 10ba 12da 15da 15nbr 16am 16ci 17me 18 18nbr 22 28da 33bw 33mg 34sa 38si 51ga 51he 69 70da 74ds 85 94pi "
    "118zh 136ma 141 533mt_hi 533mt_lo 1197"
)


def matrices(name):
    """A published case, with the conversions that such cases make written out here."""
    text = re.sub(r"%.*", "", (CASES / f"{name}.m").read_text(encoding="latin-1"))

    def number(entry):
        top, _, bottom = entry.replace("sqrt(3)", str(3**0.5)).partition("/")
        return float(top) / float(bottom or 1)

    def matrix(field):
        rows = re.split(r"[;\n]", re.search(rf"mpc\.{field} = \[(.*?)\]", text, re.DOTALL)[1])
        return np.array([[number(entry) for entry in row.split()] for row in rows if row.strip()])

    base_mva = number(re.search(r"baseMVA = (.*?);", text)[1])
    bus, gen, branch = matrix("bus"), matrix("gen"), matrix("branch")
    if "(Vbase^2 / Sbase)" in text:
        branch[:, 2:4] /= bus[0, 9] ** 2 / base_mva
    if "[PD, QD]) / 1e3" in text:
        bus[:, 2:4] /= 1e3
    if "pf = 0.85" in text:
        bus[:, 2:4] = bus[:, 2:3] * [0.85, (1 - 0.85**2) ** 0.5]
    return {"baseMVA": base_mva, "bus": bus, "gen": gen, "branch": branch}


def power_flow(case):
    """The voltage in pu by bus number, and the losses in kW."""
    bus = case["bus"][case["bus"][:, 1] != 4]
    place = {number: row for row, number in enumerate(bus[:, 0])}
    gen = case["gen"][(case["gen"][:, 7] > 0) & np.isin(case["gen"][:, 0], bus[:, 0])]
    branch = case["branch"][(case["branch"][:, 10] > 0) & np.isin(case["branch"][:, :2], bus[:, 0]).all(axis=1)]
    f, t, g = (np.array([place[number] for number in column]) for column in (*branch[:, :2].T, gen[:, 0]))

    series, charging = 1 / (branch[:, 2] + 1j * branch[:, 3]), 0.5j * branch[:, 4]
    tap = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.deg2rad(branch[:, 9]))
    entries = np.r_[(series + charging) / abs(tap) ** 2, -series / tap.conj(), -series / tap, series + charging]
    y = sparse.csr_array((entries, (np.r_[f, f, t, t], np.r_[f, t, f, t])), shape=(len(bus), len(bus)))
    y += sparse.diags_array((bus[:, 4] + 1j * bus[:, 5]) / case["baseMVA"])
    given = -(bus[:, 2] + 1j * bus[:, 3]) / case["baseMVA"]
    np.add.at(given, g, (gen[:, 1] + 1j * gen[:, 2]) / case["baseMVA"])

    kind = np.where(np.isin(np.arange(len(bus)), g), bus[:, 1], 1)
    size, angle = bus[:, 7].copy(), np.deg2rad(bus[:, 8])
    size[g[kind[g] > 1]] = gen[kind[g] > 1, 5]
    free = np.r_[kind != 3, kind == 1]
    for _ in range(12):
        v = size * np.exp(1j * angle)
        mismatch, diag = v * (y @ v).conj() - given, sparse.diags_array
        by_angle = 1j * diag(v) @ (diag(y @ v) - y @ diag(v)).conj()
        by_size = diag(v) @ (y @ diag(v / size)).conj() + diag((y @ v).conj() * v / size)
        jacobian = sparse.block_array([[by_angle.real, by_size.real], [by_angle.imag, by_size.imag]], format="csr")
        step = np.zeros(len(free))
        step[free] = spsolve(jacobian[free][:, free], np.r_[mismatch.real, mismatch.imag][free])
        angle, size = angle - step[: len(bus)], size - step[len(bus) :]
        if abs(step).max() < 1e-10:
            break
    assert abs(step).max() < 1e-7
    losses_pu = (abs(v[f] / tap - v[t]) ** 2 * series.real).sum()
    return dict(sorted(zip(bus[:, 0].astype(int), size, strict=True))), losses_pu * case["baseMVA"] * 1e3
