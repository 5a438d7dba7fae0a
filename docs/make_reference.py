"""Write the manual's tables of keys from the settings classes. Run it with `make reference`."""

from pathlib import Path

from pydantic import BaseModel

from fleetbid.agents.fleets.batteries import BatterySettings
from fleetbid.agents.fleets.settings import DriverSettings, StationSettings, TravelSettings
from fleetbid.agents.flexibility.settings import FlexibilitySettings, LoadClass
from fleetbid.agents.settings import AgentSettings, AggregatorSettings, RuleSettings
from fleetbid.core.clock import TimeSettings
from fleetbid.core.reading.request import FileFormat
from fleetbid.experiments import Scenario
from fleetbid.experiments.batch.parallel.execution import ClusterSettings
from fleetbid.experiments.scenarios.renewables import RenewableSettings, RooftopSettings
from fleetbid.experiments.scenarios.text import inline
from fleetbid.experiments.sweeps.settings import SampleSettings, SweepSettings
from fleetbid.grid.frequency import FrequencySettings
from fleetbid.grid.readers.table_settings import TablesFormat
from fleetbid.grid.settings import FeederSettings
from fleetbid.market.generation.emissions import EmissionSettings
from fleetbid.market.services.ancillary import AncillarySettings
from fleetbid.market.services.demand_response import DemandResponseSettings, EventSettings
from fleetbid.market.settings import MarketSettings, SystemSettings
from fleetbid.market.system.daily_levels import DailyLevels
from fleetbid.market.system.surprises import SurpriseSettings
from fleetbid.market.system.wind import WindSettings

MARK = "<!-- `make reference` writes the rest of this page from the settings classes. -->\n"
SCENARIO: dict[str, type[BaseModel]] = {
    "Top level": Scenario,
    "`[time]`": TimeSettings,
    "`[system]`": SystemSettings,
    "`[market]`": MarketSettings,
    "`[system.daily]` and `[market.daily]`": DailyLevels,
    "`[market.surprises]`": SurpriseSettings,
    "`[wind]`": WindSettings,
    "`[emissions]`": EmissionSettings,
    "`[demand_response]`": DemandResponseSettings,
    "Each of `demand_response.events`": EventSettings,
    "`[ancillary]`": AncillarySettings,
    "`[feeder]`": FeederSettings,
    "`[feeder.network_format]`": TablesFormat,
    "`[rooftop_solar]`": RooftopSettings,
    "`[frequency]`": FrequencySettings,
    "`[drivers]`": DriverSettings,
    "`[agents]`": AgentSettings,
    "`[[rules]]`": RuleSettings,
    "`[[stations]]`": StationSettings,
    "`[[renewables]]`": RenewableSettings,
    "`[[aggregators]]`": AggregatorSettings,
    "`[aggregators.travel]`": TravelSettings,
    "`[aggregators.battery]`": BatterySettings,
    "`[aggregators.flexibility]`": FlexibilitySettings,
    "Each of `flexibility.classes`": LoadClass,
}
SWEEP: dict[str, type[BaseModel]] = {"Keys of a sweep file": SweepSettings, "`[sample]`": SampleSettings}
PAGES = {
    Path(__file__).with_name("scenario.md"): SCENARIO,
    Path(__file__).with_name("data.md"): {"File formats": FileFormat},
    Path(__file__).with_name("sweeps.md"): SWEEP,
    Path(__file__).with_name("clusters.md"): {"`[cluster]`": ClusterSettings},
}


def page(path: Path) -> str:
    lines = []
    for title, settings in PAGES[path].items():
        lines += ["", f"## {title}", "", "| Key | Default | Meaning |", "| --- | --- | --- |"]
        for key, field in settings.model_fields.items():
            if field.description and not isinstance(field.default, BaseModel):
                default = "" if field.is_required() or field.default is None else f"`{inline(field.default)}`"
                lines.append(f"| `{key}` | {default} | {' '.join(field.description.split())} |")
    return path.read_text(encoding="utf-8").split(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(page(path), encoding="utf-8")
