"""The arguments and flags that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ..scenarios.scenario import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="[SCENARIO]", help="A TOML file, or a built-in name such as tiny.")
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write the results to.")]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change one key, as in feeder.enforce=false.")
]
Data = Annotated[Path | None, typer.Option("--data", metavar="DIR", help="Where the scenario's relative paths start.")]
Force = Annotated[bool, typer.Option("--force", help="Replace an earlier result in the folder.")]


def overrides_of(assignments: list[str] | None) -> dict[str, Any]:
    from ..scenarios.overrides import parse_assignment

    return dict(map(parse_assignment, assignments or []))


def scenario_of(name: str, assignments: list[str] | None, data: Path | None) -> "Scenario":
    from ..scenarios.scenario import Scenario

    return Scenario.from_file(name, overrides=overrides_of(assignments), data=data)
