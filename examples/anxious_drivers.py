"""Drivers who override their aggregator while their battery is low. Run this file to see what that costs."""

from fleetbid.agents import Vehicle
from fleetbid.experiments import Scenario, run

LOW_KWH = 45


class Anxious(Vehicle):
    def step(self) -> None:
        self.override = self.plugged_in and self.stored_kwh < LOW_KWH


if __name__ == "__main__":
    scenario = Scenario.from_dict({"aggregators": [{"strategy": "price-ranking", "vehicles": 600, "battery": {}}]})
    for kind in (Vehicle, Anxious):
        results = run(scenario, vehicle_class=kind)
        load = results.aggregators
        unasked_mwh = (load.allowed_mw - load.requested_mw).sum() * scenario.time.step_minutes / 60
        print(f"{kind.__name__}: {results.metrics['cost_per_mwh']:.2f} per MWh, {unasked_mwh:,.0f} MWh overridden")
