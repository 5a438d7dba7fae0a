"""Step the Mesa model by hand, limit every station from midnight, and record it all with a DataCollector."""

import mesa

from fleetbid.agents import Aggregator, Station, Vehicle
from fleetbid.experiments import build_model

model = build_model("tiny")
vehicles, stations = model.agents_by_type[Vehicle], model.agents_by_type[Station]
model.datacollector = collector = mesa.DataCollector(
    model_reporters={
        "time": "local_time",
        "plugged_in": lambda _: sum(vehicles.get("plugged_in")),
        "delivered_kw": lambda _: sum(stations.get("delivered_kw")),
    },
    agenttype_reporters={Aggregator: {"name": "name", "power_kw": "power_kw", "cost": "cost"}},
)

while model.running:
    model.step()
    if f"{model.local_time:%H:%M}" == "00:00":
        stations.set("limit_kw", 3.0)

print(collector.get_model_vars_dataframe().iloc[::8].to_string(index=False))
print(collector.get_agenttype_vars_dataframe(Aggregator).groupby("name").cost.last().round())
