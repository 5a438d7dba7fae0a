"""What a user may say about a file where the file itself leaves doubt."""

import shlex
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from ..errors import InputError
from ..settings import Settings, ZoneName


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name or "ascii")
    except (LookupError, ValueError):
        raise InputError(f'no encoding "{name}". Write it like "cp1250".') from None
    return name


Encoding = Annotated[str, AfterValidator(_known_encoding)]


class FileFormat(Settings):
    columns: dict[str, str] = Field({}, examples=[{"energy_kwh": "Total"}])
    """The header of a column, by its role. Flag: --column ROLE=HEADER."""
    where: dict[str, str] = Field({}, examples=[{"Market": "DAM"}])
    """Keep only the rows with these values. Flag: --where HEADER=VALUE."""
    unit: str | None = Field(None, examples=["Wh"])
    """Of a log's energy or of load, as in "Wh" or "GW"; or what a price is per: "MWh", "kWh" or "cents/kWh"."""
    power_unit: Literal["W", "kW"] | None = None
    """Of a log's charger power: "W" or "kW"."""
    timezone: ZoneName | None = Field(None, examples=["Europe/Oslo"])
    """The zone of times that give none and whose format implies none. For a log in UTC: its drivers' zone."""
    day_first: bool | None = None
    """Whether 01/02/2024 is in February. Flags: --day-first, --month-first."""
    stamps: Literal["start", "end"] | None = None
    """Whether a row's time is the "start" or the "end" of its interval."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where 1,234 could be read either way."""
    encoding: Encoding | None = Field(None, examples=["cp1250"])
    """The code page of a file that is not Unicode. Default: Windows-1252."""
    sheet: str | None = None
    """The one sheet to read from a workbook. Default: all that hold the table."""


@dataclass(frozen=True)
class Request:
    """A wish to read a file, from a scenario or from the command line."""

    format: FileFormat = field(default_factory=FileFormat)
    location: str | None = None
    default_zone: ZoneInfo | None = None
    key: str | None = None
    """The scenario's key for `format`; None on the command line."""
    only_flag: str = ""
    """For a command that has no flags but `--timezone` and this one, for the location."""

    @classmethod
    def of(cls, key: str, given: FileFormat | None, location: str | None, zone: ZoneInfo | None) -> "Request":
        return cls(given or FileFormat(), location, zone, key)

    @property
    def zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.format.timezone) if self.format.timezone else self.default_zone

    def with_format(self, **settings: Any) -> "Request":
        """The same request, with these keys of its format changed."""
        return replace(self, format=self.format.model_copy(update=settings))

    def how(self, setting: str, value: str = "") -> str:
        """The flag or the key that gives a setting this value, for a message. `columns.price` names a role."""
        name, _, entry = setting.partition(".")
        if self.key is None:
            if self.only_flag and name == "location":
                return self.only_flag
            special = {"columns": "--column", "day_first": "--day-first or --month-first"}
            flag = special.get(name, f"--{name.replace('_', '-')}")
            flag += f" {shlex.quote(f'{entry}={value}' if entry else value)}" if value else ""
            return f"{flag} (to fleetbid convert, first)" if self.only_flag and name != "timezone" else flag
        table = self.key.rpartition(".")[0] if name == "location" else self.key
        if name == "day_first":
            return f"{table}.day_first = true or false"
        return f'{table}.{setting} = "{value}"' if value else f"{table}.{setting}"
