"""Vehicles, stations and aggregators as Mesa agents, the model that steps them, and strategies."""

from .aggregator import Aggregator
from .fleets.batteries import Batteries
from .interface.stand_ins import stand_in_day, stand_in_now
from .interface.strategy import Standby, Strategy
from .interface.views import Day, Now
from .station import Station
from .vehicle import Vehicle

__all__ = [
    "Aggregator",
    "Batteries",
    "Day",
    "Now",
    "Standby",
    "Station",
    "Strategy",
    "Vehicle",
    "stand_in_day",
    "stand_in_now",
]
