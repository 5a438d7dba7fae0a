"""What a user may say of a feeder's tables, and asking for all that is missing at once."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field, field_validator

from ...core.errors import InputError
from ...core.reading.request import Encoding, FileFormat, Request
from ...core.settings import Bus, Settings
from .line_ratings import LineName

KEY = "feeder.network_format"
_HIGHEST_KV = 150.0


class TablesFormat(Settings):
    voltage_kv: float | None = Field(None, gt=0, examples=[12.66])
    """The nominal voltage between phases."""
    impedance_unit: Literal["ohm", "ohm/km", "ohm/mile", "ohm/kft", "pu", "percent"] | None = None
    """Of impedances whose headers state none: "ohm", "ohm/km", "ohm/mile", "ohm/kft", "pu" or "percent"."""
    length_unit: Literal["km", "m", "mile", "ft", "kft"] | None = None
    """The same for lengths: "km", "m", "mile", "ft" or "kft"."""
    unit: Literal["W", "kW", "MW", "pu"] | None = None
    """The same for loads, which are of all three phases: "W", "kW", "MW" or "pu". It serves for kvar and kVA too."""
    base_mva: float | None = Field(None, gt=0, examples=[100])
    """The base of values in per unit."""
    power_factor: float | None = Field(None, gt=0, le=1, examples=[0.9])
    """Lagging, of loads that are given by kW or kVA alone."""
    source_bus: Bus | None = None
    """The substation. Default: the bus that the tables mark, or else the one that no line leads to."""
    source_pu: float | None = Field(None, gt=0, examples=[1.05])
    """Its voltage. Default: the one in the table of buses, or else 1."""
    open_lines: tuple[LineName, ...] | None = Field(None, examples=[["8-21", "9-15"]])
    """Tie lines that the table does not mark as open. [] leaves loops closed. Flag: --open-lines 8-21,9-15 or none."""
    columns: dict[str, str] = Field({}, examples=[{"from_bus": "Start"}])
    """The header of a column, by [its role](feeders.md#tables-of-lines-and-loads). Flag: --column ROLE=HEADER."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where 1,234 could be read either way."""
    encoding: Encoding | None = Field(None, examples=["cp1250"])
    """The code page of a file that is not Unicode. Default: Windows-1252."""

    @field_validator("voltage_kv")
    @classmethod
    def _not_volts(cls, kv: float | None) -> float | None:
        if kv and kv > _HIGHEST_KV:
            raise InputError(f"{kv:g} kV is too high for a feeder. If volts are meant, give {kv / 1e3:g}.")
        return kv


@dataclass
class Told:
    """A `TablesFormat`, from the scenario or from flags, and the questions that reading the tables has left."""

    format: TablesFormat = field(default_factory=TablesFormat)
    key: str | None = KEY
    """None on the command line."""
    questions: dict[str, str] = field(default_factory=dict)
    assumed: dict[str, str] = field(default_factory=dict)
    """By setting: a unit that nobody stated."""

    @property
    def request(self) -> Request:
        own = self.format
        return Request(FileFormat(columns=own.columns, decimal=own.decimal, encoding=own.encoding), key=self.key)

    def how(self, setting: str, value: Any) -> str:
        """The flag or the key that gives a setting this value."""
        if isinstance(value, list):
            value = (",".join(value) or "none") if self.key is None else str(value).replace("'", '"')
        elif isinstance(value, str) and self.key is not None:
            value = f'"{value}"'
        return f"--{setting.replace('_', '-')} {value}" if self.key is None else f"{self.key}.{setting} = {value}"

    def ask(self, setting: str, what: str, example: Any) -> None:
        self.questions.setdefault(setting, f"{what}, as in {self.how(setting, example)}")

    def needed(self, setting: str, what: str, example: float, stated: float | None = None) -> float:
        """A number from the user or the tables. With neither, it is asked for, and the example stands in."""
        told = getattr(self.format, setting)
        if told is not None and stated is not None and abs(told - stated) > 1e-6 * stated:
            raise InputError(f"gives {what} as {stated:g}, which contradicts {self.how(setting, told)}.")
        if told is None and stated is None:
            self.ask(setting, what, example)
        return float(told or stated or example)

    def assumptions(self) -> str:
        kinds = {"impedance_unit": "impedances", "unit": "loads"}
        return " and ".join(f"{kinds[setting]} in {unit}" for setting, unit in self.assumed.items())

    def how_to_state_units(self) -> str:
        return " and ".join(self.how(setting, unit) for setting, unit in self.assumed.items())

    def require_answers(self) -> None:
        if not self.questions:
            return
        lines = ["the tables do not state all that a power flow needs. Give:"]
        lines += [f"  - {question}" for question in self.questions.values()]
        if self.assumed:
            lines.append(f"Unless you name other units, {self.how_to_state_units()} will be assumed.")
        raise InputError("\n".join(lines))
