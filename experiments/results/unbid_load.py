"""The warning that load which is left unbid opens a gap between the two prices, on which nobody trades."""

from ...core.notes import Notes
from ...market.market import Market

_MATERIAL_SHARE = 0.1  # of the day-ahead price (assumed)


def warn_of_unbid_load(market: Market, notes: Notes) -> None:
    """The gap is weighted by their load, and taken along the price curve so that surprises do not count."""
    counted, curve = market.clock.counted, market.pricing.spot.impact
    mw = market.vehicles_mw[counted]
    unbid_mw = mw - market.bought_mw(counted).sum(axis=1)
    net_mw = market.net_mw(counted)
    gap = (curve.steady_price(net_mw) - curve.steady_price(net_mw - unbid_mw)) @ abs(mw)
    is_material = gap > _MATERIAL_SHARE * abs(market.day_ahead_price[counted, -1]) @ abs(mw)
    if is_material and unbid_mw.sum() > _MATERIAL_SHARE * abs(mw).sum() and not market.settings.virtual_bidding:
        notes.warn(
            "Vehicles leave so much load unbid that the day-ahead price stays well under the real-time one, which "
            "understates what buyers pay day-ahead. In a real market others would trade on that gap: set "
            "market.virtual_bidding = 1."
        )
