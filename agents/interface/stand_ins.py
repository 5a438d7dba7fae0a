"""Views made from a few keyword arguments, for testing a strategy or a rule without a run."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import read_only
from ...core.errors import unknown
from ...grid.wiring import PHASES
from ...market.curve import FLAT
from ..fleets.stations import station_keys
from .capacity import CapacityShare
from .feeder_outlook import FeederOutlook
from .views import Day, Now, PowerRange

_START = pd.Timestamp("2017-07-18 12:00", tz="America/New_York")
_NAME = "aggregator-1"
_PRICE, _LOAD_MW, _CHARGER_KW = 30.0, 20_000.0, 7.2


def stand_in_day(**given: Any) -> Day:
    """A `Day` with these fields. By default it has 24 hourly steps at a price of 30, and expects nobody."""
    _refuse_unknown(Day, given, "battery")
    hours = given.get("step_hours", 1.0)
    steps = _length(given, ("price_forecast", "load_forecast_mw", "time"), round(24 / hours))
    count = _length(given, ("arrival", "departure", "energy_kwh", "max_kw", "bus", "phase", "vehicle"), 0)
    per_step = _arrays(given, steps, price_forecast=_PRICE, load_forecast_mw=_LOAD_MW)
    price, load_mw = (read_only(np.tile(values, 2)) for values in per_step.values())
    time = pd.date_range(given.get("time", [_START])[0], periods=2 * steps, freq=pd.Timedelta(hours=hours).round("s"))
    defaults = {
        "aggregator": _NAME,
        "gate": time[0],
        "time": time[:steps],
        "outlook_time": time,
        "outlook_price": price,
        "outlook_load_mw": load_mw,
        "outlook_system_wind_mw": read_only(0 * load_mw),
        "wind_is_curtailable": False,
        "outlook_real_time_price": price,
        "outlook_surcharge": read_only(0 * price),
        "outlook_rivals_mw": None,
        "min_kw": 0.0,
        "step_hours": hours,
        "interval_steps": 1,
        "real_time_steps": 1,
        "mw_per_kw": 1.5,
        "feeders": 1,
        "market_share": 1.0,
        "fleet_share": 1.0,
        "foresight": "forecast",
        "is_warm_up": False,
        "price_curve": FLAT,
        "deviation_penalty_per_mwh": 0.0,
        "ramp_limit_kw": None,
        "import_limit_kw": None,
        "export_limit_kw": None,
        "ramp_charge_curve": FLAT,
        "rng": np.random.default_rng(1),
        "retail_price": 0.0,
        "outlook_feeder_kw": read_only(load_mw / 1.5),
        "outlook_wind_kw": read_only(0 * load_mw),
        "outlook_service_price": None,
        "called_share": read_only(np.array([0.227, 0.278, 0.002])),
        "_spill_curve": given.get("price_curve", FLAT),
        "_bought_before_kw": 0.0,
        "_grid": CapacityShare(None, None, None),
        "_feeder": FeederOutlook(np.array([np.inf]), np.empty((0, 1)), np.empty(0)),
        "_battery": given.pop("battery", None),
    }
    sessions = _arrays(
        given,
        count,
        vehicle=np.arange(count),
        arrival=0,
        departure=steps,
        energy_kwh=10.0,
        max_kw=_CHARGER_KW,
        bus=1,
        phase=0,
    )
    return Day(**(defaults | given | per_step | sessions))


def stand_in_now(**given: Any) -> Now:
    """A `Now` with these fields. Lists give one value per vehicle, and a single value serves for all.

    By default the price is 30, nothing was bought, each vehicle needs 10 kWh by the day's end from a 7.2 kW
    charger, and headroom is unlimited.
    """
    _refuse_unknown(Now, given, "vehicle_id", "phase", "room_kw", "battery", *PowerRange._fields)
    day = given.get("day") or stand_in_day(step_hours=given.get("step_hours", 1.0))
    step, room_kw = given.get("step", 0), given.pop("room_kw", None) or {}
    count = _length(
        given, ("vehicle_id", "vehicle", "bus", "phase", "max_kw", "remaining_kwh", "steps_left", "steps_plugged"), 1
    )
    cleared = _arrays(given, len(day.time), cleared_kw=0.0, cleared_price=day.price_forecast)
    defaults: dict[str, Any] = {
        "aggregator": day.aggregator,
        "time": day.time[step],
        "step": step,
        "run_step": step,
        "step_hours": day.step_hours,
        "last_price": float(cleared["cleared_price"][step]),
        "last_ramp_cost": 0.0,
        "last_load_mw": float(day.load_forecast_mw[max(step - 1, 0)]),
        "last_wind_mw": float(day.outlook_system_wind_mw[max(step - 1, 0)]),
        "last_curtailed_mw": 0.0,
        "last_kw": 0.0,
        "last_called_kw": 0.0,
        "last_cut_kw": 0.0,
        "day_ahead_kw": float(cleared["cleared_kw"][step]),
        "day_ahead_price": float(cleared["cleared_price"][step]),
        "day": day,
        "_battery": given.pop("battery", None),
    }
    vehicles = _arrays(
        given,
        count,
        vehicle_id=np.arange(count).astype(str).astype(object),
        vehicle=np.arange(count),
        bus=1,
        phase=0,
        max_kw=_CHARGER_KW,
        remaining_kwh=10.0,
        steps_left=len(day.time) - step,
        steps_plugged=0,
    )
    ids = dict(zip(vehicles["vehicle"].tolist(), vehicles.pop("vehicle_id"), strict=True))
    own_keys = station_keys(vehicles["bus"], vehicles.pop("phase"))
    given.pop("phase", None)
    keys = np.union1d(own_keys, station_keys(np.setdiff1d(list(room_kw), vehicles["bus"]).astype(np.int64), 0))
    buses, phases = np.divmod(keys, len(PHASES))
    defaults |= {
        "station": read_only(keys.searchsorted(own_keys)),
        "_ids": lambda vehicle: np.array([ids[number] for number in vehicle], object),
        "last_congestion_price": None,
        "_station_buses": buses,
        "_station_phases": phases,
        "_headroom": lambda: np.array([room_kw.get(bus, np.inf) / np.sum(buses == bus) for bus in buses], float),
    }
    hours, battery = given.get("step_hours", day.step_hours), defaults["_battery"]
    most_kw = np.minimum(vehicles["max_kw"], vehicles["remaining_kwh"] / hours)
    if battery:
        most_kw = np.minimum(most_kw, battery.most_kw(vehicles["max_kw"], hours))
    power = _arrays(
        given, count, least_kw=battery.least_kw(hours) if battery else 0.0, most_kw=most_kw, operating_kw=0.0
    )
    given = {name: value for name, value in given.items() if name not in ("vehicle_id", *power)}
    return Now(**(defaults | given | cleared | vehicles), _range=lambda: PowerRange(**power))


def _refuse_unknown(view: type, given: dict[str, Any], *others: str) -> None:
    names = [*(field.name for field in fields(view)), *others]
    for name in given.keys() - names:
        raise unknown("field", name, names)


def _length(given: dict[str, Any], names: tuple[str, ...], default: int) -> int:
    """That of the first of these fields to be given as a list; 1 if some are given and none is."""
    lengths = [len(given[name]) for name in names if np.ndim(given.get(name, 0))]
    return lengths[0] if lengths else default or int(any(name in given for name in names))


def _arrays(given: dict[str, Any], length: int, **defaults: Any) -> dict[str, Any]:
    return {
        name: read_only(np.broadcast_to(np.asarray(given.get(name, default), np.asarray(default).dtype), length))
        for name, default in defaults.items()
    }
