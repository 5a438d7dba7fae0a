"""From stamped values, with their gaps and changes of interval, to a recording with even intervals."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import InputError
from ..instants import show
from ..notes import Notes
from ..recording import Recording, weighted_means

_UNEVEN_GRID_S = 300
_LONGEST_FILLED_GAP_S = 3600
_ROWS_OF_A_NEW_LENGTH = 6
_MOST_INTERVALS = 20_000_000


def usual_spans_s(stamps_s: Ints, *, stamps_end: bool) -> Floats:
    """The length of interval around each of these rising stamps. It may change, as when a market went to 15 minutes."""
    spacing_s = pd.Series(np.diff(stamps_s))
    in_a_row = spacing_s.groupby((spacing_s != spacing_s.shift()).cumsum()).transform("size")
    settled_s = spacing_s.where((in_a_row >= _ROWS_OF_A_NEW_LENGTH) & (spacing_s <= 3600))
    settled_s = settled_s.bfill().ffill() if stamps_end else settled_s.ffill().bfill()
    spans_s = settled_s.fillna(spacing_s.mode()[0]).to_numpy(float)
    return np.append(spans_s[0], spans_s) if stamps_end else np.append(spans_s, spans_s[-1])


def record(
    name: str,
    stamps_s: Ints,
    values: Floats,
    *,
    stamps_end: bool,
    zone: ZoneInfo,
    notes: Notes,
    lengths_s: Floats | None = None,
) -> Recording:
    """Put two or more values with distinct, rising stamps on an even grid. Uneven stamps give 5-minute means.

    A gap of up to an hour takes the value of the row whose interval borders it, and is reported.
    """
    own_s = (usual_spans_s(stamps_s, stamps_end=stamps_end) if lengths_s is None else lengths_s).astype(np.int64)
    if own_s.max() > 3600:
        raise InputError(f"{name}: most rows are {own_s.max() / 3600:g} hours apart. A value for each hour is needed.")
    spacing_s = np.diff(stamps_s)
    usual_s = own_s[1:] if stamps_end else own_s[:-1]
    is_gap = spacing_s - usual_s > _LONGEST_FILLED_GAP_S
    if (is_filled := (spacing_s >= 2 * usual_s) & ~is_gap).any():
        notes.warn(
            f"{name}: {is_filled.sum()} gap(s) of up to an hour took the value beside them, "
            f"the first after {show(stamps_s[is_filled.argmax()], zone)}."
        )
    spans_s = np.where(is_gap, usual_s, spacing_s)
    if stamps_end:
        starts_s, ends_s = stamps_s - np.append(own_s[0], spans_s), stamps_s
    else:
        starts_s, ends_s = stamps_s, stamps_s + np.append(spans_s, own_s[-1])

    common_s = int(np.gcd.reduce(np.append(spacing_s, own_s)))
    is_even = common_s == own_s.min() or common_s % _UNEVEN_GRID_S == 0
    interval_s = common_s if is_even else _UNEVEN_GRID_S
    first_s = int(starts_s[0] if is_even else starts_s[0] - starts_s[0] % -interval_s)
    if (ends_s[-1] - first_s) / interval_s > _MOST_INTERVALS:
        raise InputError(f"{name}: spans too long a time, {show(first_s, zone)} to {show(ends_s[-1], zone)}.")
    grid_s = np.arange(first_s, ends_s[-1] + 1, interval_s)
    breaks = np.unique(np.round((np.append(starts_s, ends_s) - first_s) / interval_s).astype(np.int64))
    return Recording(name, first_s, interval_s, weighted_means(starts_s, ends_s, values, grid_s), breaks, zone)
