"""The scenarios that the benchmarks share: days of 96 steps."""

from typing import Any

import pandas as pd

from fleetbid.experiments import Results, Scenario

STEP_MINUTES = 15


def fleets(strategy: str, vehicles: int, *, aggregators: int = 1, days: int = 1, **feeder: Any) -> Scenario:
    """`vehicles` are each aggregator's on each feeder. The market always sees about 900,000."""
    copies = max(900_000 // (vehicles * aggregators), feeder.get("count", 1))
    return Scenario.from_dict(
        {
            "time": {"days": days, "step_minutes": STEP_MINUTES},
            "feeder": {"copies": copies, **feeder},
            "aggregators": [{"strategy": strategy, "vehicles": vehicles}] * aggregators,
        }
    )


def sessions_of(results: Results) -> pd.DataFrame:
    """In steps, and in order of arrival. Each needs what its charger can deliver before the run ends."""
    sessions, steps = results.sessions, len(results.system)
    arrival, departure = (
        ((sessions[end] - results.system.time[0]) // pd.Timedelta(minutes=STEP_MINUTES)).clip(upper=steps)
        for end in ("arrival", "departure")
    )
    kwh = sessions.requested_kwh.clip(upper=sessions.max_kw * (departure - arrival) * STEP_MINUTES / 60)
    table = {"vehicle": sessions.vehicle_id, "arrival": arrival, "departure": departure, "kwh": kwh}
    return pd.DataFrame(table | {"max_kw": sessions.max_kw})[kwh > 0]
