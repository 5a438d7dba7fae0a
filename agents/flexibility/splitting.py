"""Splitting a call among classes of load (Valentine 2015, §5.3). Classes lie along the last axis.

A class's *flexible load* is the most that it can shed. *Compliance* is what is shed over what is called.
"""

import numpy as np

from ...core.arrays import Floats, share_of


def compliance(weights: Floats, flexible_mw: Floats, called_mw: Floats | float) -> Floats:
    """The thesis's composite dispatch probability (eq. 14)."""
    return np.asarray(np.minimum(weights, flexible_mw / called_mw).sum(axis=-1))


def best_mean_weights(flexible_mw: Floats) -> Floats:
    """Eq. 19."""
    return share_of(flexible_mw, flexible_mw.sum(axis=-1, keepdims=True))


def least_variance_weights(compliance_sd: Floats) -> Floats:
    """Eq. 22, for any number of classes, all of them uncertain."""
    precision = (compliance_sd.min(initial=np.inf) / compliance_sd) ** 2
    return np.asarray(precision / precision.sum())


def ranges_of_equivalence(weights: Floats, flexible_mw: Floats) -> tuple[float, float]:
    """Calls up to the first and from the second are met as well by these weights as by the best (eq. 24 and 23)."""
    filled_mw = np.divide(flexible_mw, weights, out=np.full(len(weights), np.inf), where=weights > 0)
    return float(filled_mw.min()), float(filled_mw[flexible_mw > 0].max())


def split_call_mw(called_mw: float, flexible_mw: Floats, compliance_sd: Floats, caution: float) -> Floats:
    """What to ask of each class: a blend of eq. 19 and eq. 22.

    Eq. 22 would lay the whole call on a class that is certain, however small. Such classes are asked first, for as
    much as they have, and the uncertain ones share the rest.
    """
    is_certain, is_uncertain = compliance_sd == 0, (compliance_sd > 0) & (flexible_mw > 0)
    safest_mw = flexible_mw * is_certain * share_of(np.array(called_mw), flexible_mw[is_certain].sum())
    safest_mw[is_uncertain] = (called_mw - safest_mw.sum()) * least_variance_weights(compliance_sd[is_uncertain])
    return np.asarray((1 - caution) * called_mw * best_mean_weights(flexible_mw) + caution * safest_mw)
