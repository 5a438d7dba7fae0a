"""Two ways to solve with C − U·Uᵀ by Cholesky's method. Each `factorise` says whether that is positive definite.

C is a symmetric band, whose entry [column, d] is d below the diagonal. The columns of U are the `vectors`.
"""

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpotrf, dpotrs, dtbtrs

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, summing_kernel
from .cells import Indices

TILE = 4
"""The matrix's size must be a multiple of this."""
BATCH = 256
"""So many vectors are taken at once."""


class ByRows:
    """With the matrix written out. It is quickest if the vectors that reach each row lie together in their batch."""

    def __init__(self, size: int, vectors: int, vector: Ints, spans: Ints) -> None:
        """U is 0 but for these `spans` of rows, each from a first row up to a stop, and each of one `vector`."""
        self._matrix = np.zeros((size, size))
        self._reached = np.zeros((-(-vectors // BATCH), size // TILE, 2), np.uintp)
        _find_reached(np.ascontiguousarray(vector), spans, self._reached)

    def factorise(self, band: Floats, vectors: Floats) -> bool:
        _write_out(band, vectors, self._reached, self._matrix)
        self._factor, has_failed = dpotrf(self._matrix.T, lower=True, clean=False, overwrite_a=True)
        return not has_failed

    def solve(self, right: Floats) -> Floats:
        answer: Floats = dpotrs(self._factor, right, lower=True)[0]
        return answer


class ByVectors:
    """In time that grows only as fast as the band's size.

    With C = L·Lᵀ and W = L⁻¹·U, Woodbury's identity gives the inverse L⁻ᵀ·(I + W·(I − Wᵀ·W)⁻¹·Wᵀ)·L⁻¹.
    """

    def factorise(self, band: Floats, vectors: Floats) -> bool:
        self._factor, has_failed = dpbtrf(band.T, lower=True)
        if has_failed:
            return False
        self._whitened = whitened = np.empty_like(vectors)
        _substitute(self._factor.T, vectors, whitened)
        inner = np.eye(vectors.shape[1]) - whitened.T @ whitened
        self._inner_factor, has_failed = dpotrf(inner.T, lower=True, clean=False, overwrite_a=True)
        return not has_failed

    def solve(self, right: Floats) -> Floats:
        half = dtbtrs(self._factor, right, uplo="L")[0]
        half += self._whitened @ dpotrs(self._inner_factor, half @ self._whitened, lower=True)[0]
        answer: Floats = dtbtrs(self._factor, half, uplo="L", trans="T")[0]
        return answer


@kernel
def _find_reached(vector: Ints, spans: Ints, reached: Indices) -> None:
    """Per batch and tile of rows: the first vector that is not 0 there, and the one past the last. `vector` rises."""
    for span in range(len(spans)):
        batch = vector[span] // BATCH
        for tile in range(spans[span, 0] // TILE, (spans[span, 1] + TILE - 1) // TILE):
            if not reached[batch, tile, 1]:
                reached[batch, tile, 0] = vector[span]
            reached[batch, tile, 1] = vector[span] + 1


@summing_kernel
def _write_out(band: Floats, vectors: Floats, reached: Indices, matrix: Floats) -> None:
    """The upper triangle of C − U·Uᵀ. Four rows are taken against two at once, as that saves most of the reading."""
    size, width = band.shape
    for row in range(size):
        for column in range(row, size):
            matrix[row, column] = band[row, column - row] if column - row < width else 0.0
    for batch in range(len(reached)):
        for i in range(0, size, TILE):
            for j in range(i, size, 2):
                first = max(reached[batch, i // TILE, 0], reached[batch, j // TILE, 0])
                stop = min(reached[batch, i // TILE, 1], reached[batch, j // TILE, 1])
                if first >= stop:
                    continue
                x0 = x1 = x2 = x3 = y0 = y1 = y2 = y3 = 0.0
                for v in range(first, stop):
                    x, y = vectors[j, v], vectors[j + 1, v]
                    x0 += vectors[i, v] * x
                    x1 += vectors[i + 1, v] * x
                    x2 += vectors[i + 2, v] * x
                    x3 += vectors[i + 3, v] * x
                    y0 += vectors[i, v] * y
                    y1 += vectors[i + 1, v] * y
                    y2 += vectors[i + 2, v] * y
                    y3 += vectors[i + 3, v] * y
                for down, (on_x, on_y) in enumerate(((x0, y0), (x1, y1), (x2, y2), (x3, y3))):
                    matrix[i + down, j] -= on_x
                    matrix[i + down, j + 1] -= on_y


@kernel
def _substitute(factor: Floats, vectors: Floats, whitened: Floats) -> None:
    """Fill in L⁻¹·U, for all the vectors at once. L is a band."""
    size, count = vectors.shape
    for row in range(size):
        scale = 1 / factor[row, 0]
        for v in range(count):
            whitened[row, v] = vectors[row, v] * scale
        for earlier in range(max(row + 1 - factor.shape[1], 0), row):
            entry = factor[earlier, row - earlier] * scale
            for v in range(count):
                whitened[row, v] -= entry * whitened[earlier, v]
