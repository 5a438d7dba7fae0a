"""What plants emit, and what the tailpipes that electric miles replace would have."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...core.arrays import Floats
from ...core.errors import located, unknown
from ...core.reading.headers import key, says
from ...core.settings import Settings
from .generators import Generators

# Rough kg per MWh of CO₂, NOx and SO₂, by the first of these words that a fuel's name holds.
_RATES = {
    "ccs|capture|import|biomass|biogas|wood|waste|landfill|geothermal|hydrogen|peat": (np.nan, np.nan, np.nan),
    "nuclear|hydro|hydroelectric|hydropower|wind|onwind|offwind|solar|pv|photovoltaic": (0.0, 0.0, 0.0),
    "coal|lignite": (1035.0, 0.93, 0.98),
    "combined cycle|ccgt|ngcc": (396.0, 0.068, 0.011),
    "steam": (773.0, 0.97, 1.69),
    "gas turbine|combustion turbine|ocgt|jet engine|internal combustion": (549.0, 0.66, 0.046),
}
_Rates = Annotated[tuple[float, ...], Field(min_length=3, max_length=3)]


class EmissionSettings(Settings):
    fuels: dict[str, _Rates] = Field({}, examples=[{"Import": [396, 0.068, 0.011]}])
    """kg per MWh of CO₂, NOx and SO₂ for all generators of a fuel. Default: each generator's own rates, or else
    [rough ones by its fuel](system.md#emissions)."""
    tailpipe_co2_g_per_mile: float = Field(504.0, ge=0)
    """Of the petrol car that each electric mile replaces (Valentine's Table 1, for 17.5 miles a gallon)."""
    tailpipe_nox_g_per_mile: float = Field(0.45, ge=0)
    """The same for NOx."""

    def tailpipe_kg(self, miles: float) -> Floats:
        """Of each gas. The table has no SO₂."""
        return np.array([self.tailpipe_co2_g_per_mile * miles / 1e3, self.tailpipe_nox_g_per_mile * miles / 1e3, 0.0])

    def kg_per_mwh(self, generators: Generators) -> Floats:
        """Per generator and gas; NaN where nothing says."""
        fuels = np.array([key(fuel) for fuel in generators.fuel])
        by_fuel = [
            next((rates for words, rates in _RATES.items() if says(fuel, words)), (np.nan,) * 3)
            for fuel in generators.fuel
        ]
        rates = np.where(np.isnan(generators.kg_per_mwh), by_fuel, generators.kg_per_mwh)
        for fuel, given in self.fuels.items():
            if key(fuel) not in fuels:
                with located("emissions.fuels"):
                    raise unknown("fuel", fuel, sorted(set(generators.fuel)))
            rates[fuels == key(fuel)] = given
        return rates
