"""Leaving out rows that cannot be used, and saying how many and why."""

from collections.abc import Mapping

import pandas as pd

from ....core.errors import InputError
from ....core.notes import Notes


def without(rows: pd.DataFrame, faults: Mapping[str, pd.Series], name: str, what: str, notes: Notes) -> pd.DataFrame:
    """Each row is counted under the first fault that it has."""
    is_dropped, reasons = pd.Series(False, rows.index), []
    for fault, is_faulty in faults.items():
        if count := (is_faulty & ~is_dropped).sum():
            reasons.append(f"{count} {fault}")
        is_dropped |= is_faulty
    if is_dropped.all():
        raise InputError(f"{name}: none of its {len(rows)} {what} is usable: {', '.join(reasons) or 'there are none'}.")
    dropped = f"{is_dropped.sum()} of {len(rows)} {what}"
    notes.understand("Rows dropped", f"{dropped}: {', '.join(reasons)}" if reasons else f"none of {len(rows)}")
    if reasons:
        notes.warn(f"{name}: {dropped} are left out: {', '.join(reasons)}.")
    return rows[~is_dropped]
