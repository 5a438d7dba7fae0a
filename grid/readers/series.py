"""The time series that a network brings: SimBench's, by name or as pandapower JSON saves them."""

from pathlib import Path

import pandas as pd

from ...core.errors import InputError, located
from ...core.files import read_text
from .libraries import simbench_net
from .pandapower_json import series_of_json


def series_tables(source: str) -> dict[str, pd.DataFrame]:
    """Of a network that has been read from there."""
    library, _, name = source.partition(":")
    tables = {}
    if library == "simbench":
        tables = simbench_net(name).profiles
    elif source.lower().endswith(".json"):
        with located(source):
            tables = series_of_json(read_text(Path(source)))
    if not tables:
        raise InputError(
            f'{source} has no time series, as SimBench\'s grids have. Choose "system", "households" or a file.'
        )
    return tables
