"""Vehicles, stations and aggregators as Mesa agents, the model that steps them, and strategies."""

from .aggregator import Aggregator
from .stand_ins import stand_in_day, stand_in_now
from .station import Station
from .strategy import Strategy
from .vehicle import Vehicle
from .views import Day, Now

__all__ = ["Aggregator", "Day", "Now", "Station", "Strategy", "Vehicle", "stand_in_day", "stand_in_now"]
