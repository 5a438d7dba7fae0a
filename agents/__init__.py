"""Vehicles, stations and aggregators as Mesa agents, the model that steps them, strategies and rules."""

from .aggregator import Aggregator
from .fleets.batteries import Batteries
from .interface.grid_forecast import GridForecast
from .interface.meter_charges import DemandCharge, MeterCharges
from .interface.rule import Rule, Terms
from .interface.rule_views import Grid, Interval, Run, Step
from .interface.stand_ins import stand_in_day, stand_in_now
from .interface.strategy import RealTimeBid, Standby, Strategy
from .interface.views import Day, Now
from .station import Station
from .vehicle import Vehicle

__all__ = [
    "Aggregator",
    "Batteries",
    "Day",
    "DemandCharge",
    "Grid",
    "GridForecast",
    "Interval",
    "MeterCharges",
    "Now",
    "RealTimeBid",
    "Rule",
    "Run",
    "Standby",
    "Station",
    "Step",
    "Strategy",
    "Terms",
    "Vehicle",
    "stand_in_day",
    "stand_in_now",
]
