"""Charging on timers that all open at one clock time (Wu 2012, §III)."""

from ...core.plugins import checked_options
from ..scheduling.window import TimeOfDay
from .staggered import Staggered


class Delayed(Staggered):
    """Every vehicle's timer opens at the window's start."""

    @checked_options
    def __init__(self, *, window: tuple[TimeOfDay, TimeOfDay] = ("22:00", "07:00"), strict: bool = False) -> None:
        super().__init__(window=window, spread_minutes=0, strict=strict)
