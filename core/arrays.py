"""Names for the array types, and the few array operations that every folder needs."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]
Records = NDArray[Any]

_TINY = np.finfo(float).tiny
_Array = TypeVar("_Array", bound=NDArray[Any])


def read_only(array: _Array) -> _Array:
    """A copy that cannot be written to, and through which the original cannot be reached."""
    copy = array.copy()
    copy.setflags(write=False)
    return copy


def sealed(array: _Array) -> _Array:
    """The same for an array that was just made, and so needs no copy."""
    array.setflags(write=False)
    return array


def records(**columns: NDArray[Any]) -> Records:
    """A table as one array. A kernel reads it as `table[row].column`, and is called sooner than with the columns."""
    layout = np.dtype([(name, values.dtype) for name, values in columns.items()], align=True)
    return np.asarray(np.rec.fromarrays(list(columns.values()), layout)).view(layout)


def where_true(mask: Bools) -> Ints:
    """`np.flatnonzero` of a vector, in a quarter of the time for a short one."""
    return mask.nonzero()[0]


def share_of(part: Floats, whole: Floats) -> Floats:
    """`part / whole` held between 0 and 1, and 0 where there is no whole."""
    share: Floats = np.fmax(np.minimum(part, whole), 0.0) / np.fmax(whole, _TINY)
    return share


def lagged(values: Floats, before: float | None) -> Floats:
    """Each value's predecessor. With nothing `before`, the first is its own, and so has not moved."""
    return np.concatenate([values[:1] if before is None else [before], values[:-1]])


def block_means(values: Floats, size: int) -> Floats:
    """The mean of each `size` values along the last axis.

    Equal values give exactly that value, so that rounding never breaks a tie between prices.
    """
    blocks = values.reshape(*values.shape[:-1], -1, size)
    means: Floats = blocks[..., 0] + (blocks - blocks[..., :1]).mean(axis=-1)
    return means


def sums(group: Ints, values: Floats, groups: int = 0) -> Floats:
    """The sum of the values in each group, for at least so many groups."""
    return np.bincount(group, values, groups).astype(float, copy=False)
