"""The demand charges ahead, as a strategy is told them."""

from collections.abc import Iterator

import numpy as np

from ....core.arrays import Floats, Ints, sealed
from ...interface.meter_charges import DemandCharge
from .peaks import DemandBills
from .rates import PeakCharge
from .timeline import Timeline

_STEP_MARGIN = 0.02  # plans stay this share under a capacity step, which costs its whole price if it is touched


def charges_ahead(
    timeline: Timeline, bills: DemandBills, first: int, meters: Ints, own_kw: Floats, share: Floats
) -> Iterator[DemandCharge]:
    """`own_kw` is the forecast of these meters' own load in each step from the run's `first`.

    A strategy that has only a `share` of a meter's vehicles gets that share of what is free.
    """
    size, edges = timeline.step_minutes, timeline.edges
    start, stop = first * size, (first + len(own_kw)) * size
    first_window = int(edges.searchsorted(start, side="right")) - 1
    windows = np.arange(max(bills.window, first_window), edges.searchsorted(stop))
    if not len(windows):
        return
    ahead = np.clip(edges[windows[0] : windows[-1] + 2], max(start, bills.minute), stop) - start
    step, minutes_in = np.divmod(ahead, size)
    padded_kw = np.vstack([own_kw, own_kw[-1:]])
    so_far = (padded_kw.cumsum(axis=0) - padded_kw)[step] * size + padded_kw[step] * minutes_in[:, None]
    kw_minutes = np.diff(so_far, axis=0)
    if windows[0] == bills.window:
        kw_minutes[0] += bills.open_kw_minutes[meters]
    expected_kw = kw_minutes / (edges[windows + 1] - edges[windows])[:, None]

    for period in timeline.periods:
        in_period = (period.windows.start <= windows) & (windows < period.windows.stop)
        for number, charge in enumerate(period.rates.charges if in_period.any() else ()):
            if not (counts := in_period & charge.holds.ravel()[timeline.place[windows]]).any():
                continue
            set_kw = bills.demands[number].metered.means()[0][meters] if period is bills.period else 0.0
            is_billed = (edges[windows] < timeline.end) | (period.start >= timeline.end)
            paid_kw = np.maximum(set_kw, expected_kw[counts & is_billed].max(axis=0, initial=0.0))
            peak_kw, price_per_kw = _as_linear(charge, paid_kw)
            yield DemandCharge(
                start=sealed((edges[windows[counts]] - start) / size),
                stop=sealed((edges[windows[counts] + 1] - start) / size),
                price_per_kw=sealed(price_per_kw * period.month_share),
                peak_kw=sealed(peak_kw),
                avoidable_kw=sealed((paid_kw - set_kw) * share * (charge.steps is None)),
                free_kw=sealed(np.maximum(peak_kw - expected_kw[counts], 0.0) * share),
            )


def _as_linear(charge: PeakCharge, paid_kw: Floats) -> tuple[Floats, Floats]:
    """The peak that costs nothing more, and the monthly price of each kW above it.

    A capacity step is free up to its top. Beyond, the next one's rise in price is spread over its width.
    """
    if (steps := charge.steps) is None:
        return paid_kw, np.full(len(paid_kw), charge.price_per_kw)
    step = steps.step_of(paid_kw)
    tops_kw = np.append(steps.from_kw[1:], steps.from_kw[-1] * np.array([2, 4]) + 1)
    slope = np.diff(steps.price, append=steps.price[-1]) / np.diff(tops_kw)
    return np.maximum(tops_kw[step] * (1 - _STEP_MARGIN), paid_kw), slope[step]
