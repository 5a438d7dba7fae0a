"""The scenario's `[feeder]` table."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from ..core.errors import InputError
from ..core.reading.request import FileFormat
from ..core.settings import Settings, find_path
from .engines import EngineName
from .readers.line_ratings import LineRatings
from .readers.loading import file_of, find_network
from .readers.table_settings import TablesFormat

BUILT_IN_NETWORKS = ("ieee33", "none")
BUILT_IN_PROFILES = ("system", "households", "own")


class FeederSettings(Settings):
    network: Annotated[str, BeforeValidator(lambda source, info: find_network(source, info, BUILT_IN_NETWORKS))] = (
        "ieee33"
    )
    """The feeder: "ieee33", "none" for no power flow, a [file](feeders.md), "pandapower:NAME" or "simbench:CODE"."""
    network_format: TablesFormat | None = None
    """What [tables of lines and loads](feeders.md#tables-of-lines-and-loads) do not state, such as their voltage."""
    line_rating_a: LineRatings | None = Field(None, examples=[400, {"1-2": 400, "others": 200}])
    """In place of the network's own [ratings](feeders.md#limits): amperes for all lines, or a table of them by line."""
    copies: int = Field(1500, ge=1, le=10**9)
    """How many such feeders the market sees in all."""
    count: int = Field(1, ge=1, le=100_000)
    """How many of those are [simulated](model.md#many-feeders), each with its own draw of every fleet."""
    detailed: int = Field(100, ge=0)
    """Of how many, from the first, results keep every session, station, bus and line. Metrics count them all."""
    load_variation: float = Field(0.03, ge=0, le=1)
    """Standard deviation of each further feeder's own load about the first's, as a share of it (assumed)."""
    profiles: Annotated[str, BeforeValidator(lambda path, info: find_path(path, info, BUILT_IN_PROFILES))] = "system"
    """The [shape of each load](households.md): "system" load's, synthetic "households", the network's "own" time
    series, or a file with a column of kW for each load or bus."""
    profiles_format: FileFormat | None = None
    """What that file leaves in doubt: the keys of [a file format](data.md#file-formats)."""
    load_scale: float = Field(1.0, ge=0)
    """Multiplies the feeder's own loads."""
    v_min_pu: float = Field(0.90, ge=0)
    """Lowest voltage allowed at any bus."""
    v_max_pu: float = Field(1.05, gt=0)
    """Highest voltage allowed at any bus."""
    own_limits: bool = False
    """Hold each bus and branch to [the limits that the network states](feeders.md#limits), where it states any."""
    unbalanced: bool = False
    """Solve [each phase](households.md#three-phases), and hold each to the limits. It needs zero-sequence data."""
    max_unbalance_percent: float | None = Field(None, gt=0, examples=[2.0])
    """Highest voltage unbalance allowed at any bus: the negative sequence over the positive. Default: no limit."""
    enforce: bool = True
    """false solves and reports the power flow, but cuts nothing."""
    engine: EngineName = "fixed-point"
    """The [power-flow solver](feeders.md#engines): "fixed-point", or the slower "power-grid-model" or "pandapower"."""

    @property
    def file(self) -> str | None:
        """The network's file, or None if it is built in or goes by a name."""
        return file_of(self.network, BUILT_IN_NETWORKS)

    @property
    def profiles_file(self) -> str | None:
        return None if self.profiles in BUILT_IN_PROFILES else self.profiles

    @property
    def kept(self) -> int:
        return min(self.count, self.detailed)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise InputError(f"v_min_pu ({self.v_min_pu}) must be below v_max_pu ({self.v_max_pu}).")
        for key in ("network_format", "line_rating_a") if self.network == "none" else ():
            if getattr(self, key):
                raise InputError(f'{key} needs a network, and that is "none".')
        if self.count > self.copies:
            raise InputError(f"count ({self.count}) is more than the copies that the market sees ({self.copies}).")
        if self.network == "none" and (self.unbalanced or self.profiles != "system"):
            raise InputError('profiles and unbalanced need a network, and network is "none".')
        if self.max_unbalance_percent is not None and not self.unbalanced:
            raise InputError("max_unbalance_percent needs unbalanced = true.")
        if self.profiles_format is not None and self.profiles_file is None:
            raise InputError("profiles_format needs a file in profiles.")
        return self
