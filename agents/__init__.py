"""Vehicles, stations and aggregators as Mesa agents, the model that steps them, and strategies."""

from .aggregator import Aggregator
from .batteries import Batteries
from .stand_ins import stand_in_day, stand_in_now
from .station import Station
from .strategy import Standby, Strategy
from .vehicle import Vehicle
from .views import Day, Now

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
