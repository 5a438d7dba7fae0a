"""Write the tables of docs/scenario.md from the settings classes. Run it with `make reference`."""

from pathlib import Path

from pydantic import BaseModel

from fleetbid.agents.settings import AggregatorSettings, DriverSettings, StationSettings, TravelSettings
from fleetbid.core.clock import TimeSettings
from fleetbid.experiments import Scenario
from fleetbid.experiments.scenario_text import inline
from fleetbid.grid.frequency import FrequencySettings
from fleetbid.grid.settings import FeederSettings
from fleetbid.market.settings import MarketSettings, SystemSettings

PAGE = Path(__file__).with_name("scenario.md")
MARK = "<!-- `make reference` writes the rest of this page from the settings classes. -->\n"
TABLES: dict[str, type[BaseModel]] = {
    "Top level": Scenario,
    "`[time]`": TimeSettings,
    "`[system]`": SystemSettings,
    "`[market]`": MarketSettings,
    "`[feeder]`": FeederSettings,
    "`[frequency]`": FrequencySettings,
    "`[drivers]`": DriverSettings,
    "`[[stations]]`": StationSettings,
    "`[[aggregators]]`": AggregatorSettings,
    "`[aggregators.travel]`": TravelSettings,
}


def page() -> str:
    lines = []
    for title, settings in TABLES.items():
        lines += ["", f"## {title}", "", "| Key | Default | Meaning |", "| --- | --- | --- |"]
        for key, field in settings.model_fields.items():
            if field.description and not isinstance(field.default, BaseModel):
                default = "" if field.is_required() or field.default is None else f"`{inline(field.default)}`"
                lines.append(f"| `{key}` | {default} | {' '.join(field.description.split())} |")
    return PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
