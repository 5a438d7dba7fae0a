"""Solvers of symmetric systems by Cholesky's method. Each is None where its matrix is not positive definite."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpotrf, dpotrs, dtbtrs

from ...core.arrays import Floats, Ints

Solver = Callable[[Floats], Floats]


def dense(matrix: Floats) -> Solver | None:
    """The matrix is written over."""
    factor, has_failed = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    return None if has_failed else lambda right: dpotrs(factor, right, lower=True)[0]


def band_less_products(
    order: Ints, row: Ints, column: Ints, entries: Floats, diagonal: Floats, vectors: Floats
) -> Solver | None:
    """Of B − U·Uᵀ, in time that grows only as fast as B's size. U's columns are the `vectors`.

    B is the sum of the entries and the diagonal, and is a narrow band when its rows are taken in this `order`. With
    B = L·Lᵀ and W = L⁻¹·U, Woodbury's identity gives the inverse L⁻ᵀ·(I + W·(I − Wᵀ·W)⁻¹·Wᵀ)·L⁻¹.
    """
    size, place = len(order), np.argsort(order)
    depth = place[row] - place[column]
    is_lower = depth >= 0
    cell = (depth * size + place[column])[is_lower]
    band = np.bincount(cell, entries[is_lower], (depth.max() + 1) * size).reshape(-1, size)
    band[0] += diagonal[order]
    factor, has_failed = dpbtrf(band, lower=True)
    if has_failed:
        return None
    whitened = dtbtrs(factor, vectors[order], uplo="L")[0]
    solve_inner = dense(np.eye(vectors.shape[1]) - whitened.T @ whitened)
    if solve_inner is None:
        return None

    def solve(right: Floats) -> Floats:
        half = dtbtrs(factor, right[order, None], uplo="L")[0]
        half += whitened @ solve_inner(whitened.T @ half)
        answer: Floats = dtbtrs(factor, half, uplo="L", trans="T")[0][place, 0]
        return answer

    return solve
