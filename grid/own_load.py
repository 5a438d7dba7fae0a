"""The feeders' load and generation without vehicles. All but the first stray from its load in their own way."""

import numpy as np

from ..core.arrays import Floats, Ints, sealed
from ..core.streams import correlated, stream
from .loads.generation import Generation
from .loads.profiles import Forecast, Profiles
from .settings import FeederSettings

_CORRELATION = 0.98  # of a feeder's own variation, from one hour to the next (assumed)


class OwnLoad:
    """Its levels are those of the profiles, times `load_scale`."""

    def __init__(
        self,
        settings: FeederSettings,
        profiles: Profiles,
        generation: Generation,
        steps: int,
        step_hours: float,
        seed: int,
    ) -> None:
        self.steps = steps
        self.generation = generation
        self.kw = profiles.kw
        """From levels to kW at terminals."""
        self._profiles = profiles
        self._load_scale = settings.load_scale
        self._step_hours = step_hours
        self._outcome = settings.load_scale * profiles.outcome
        self._kw_per_level = profiles.kw.totals
        noise = np.zeros((int(steps * step_hours) + 2, settings.count))
        for feeder in range(1, settings.count):
            noise[:, feeder] = stream(seed, "feeder load", feeder).standard_normal(len(noise))
        self._hourly = np.maximum(1 + settings.load_variation * correlated(noise, _CORRELATION), 0.0)
        self._latest_step = -1
        self._forecast: tuple[tuple[int, slice], Forecast] | None = None

    @property
    def terminals(self) -> Ints:
        """Where there is load or generation."""
        return np.concatenate(
            [wiring.terminal for wiring in (self._profiles.kw, self._profiles.kvar, self.generation.kw)]
        )

    def variation(self, step: int) -> Floats:
        """Per feeder: its load over the first's."""
        if step != self._latest_step:
            hour, past = divmod(step * self._step_hours, 1)
            before, after = self._hourly[int(hour)], self._hourly[int(hour) + 1]
            self._latest: Floats = sealed(before + past * (after - before))
            self._latest_step = step
        return self._latest

    def levels(self, step: int | slice, variation: Floats) -> Floats:
        """A row for each variation. For many steps, both have an axis of those first."""
        return self._outcome[step, None] * variation[..., None]

    def kw_and_kvar(self, levels: Floats) -> tuple[Floats, Floats]:
        """Per row of levels and terminal."""
        return self._profiles.kw.on_terminals(levels), self._profiles.kvar.on_terminals(levels)

    def net_kw_and_kvar(self, step: int, variation: Floats) -> tuple[Floats, Floats]:
        """Per variation and terminal, less generation."""
        kw, kvar = self.kw_and_kvar(self.levels(step, variation))
        if self.generation.kw.items:
            kw -= self.generation.outcome_kw(slice(step, step + 1))
        return kw, kvar

    def generates(self, step: int) -> bool:
        return bool(self.generation.kw.items and (self.generation.outcome[step] * self.generation.kw.totals).any())

    def total_kw(self, levels: Floats) -> Floats:
        """Of one feeder, per row."""
        return np.asarray((levels * self._kw_per_level).sum(axis=1))

    def share_of(self, nominal_kw: float) -> Floats:
        """Per step: the first feeder's load over this. With no nominal load, its mean level."""
        levels = self._outcome[: self.steps]
        return np.asarray(self.total_kw(levels) / nominal_kw if nominal_kw else levels.mean(axis=1))

    def forecast(self, gate: int, outlook: slice) -> Forecast:
        """Of the mean feeder in these steps, as it is made in the step of the gate."""
        if self._forecast is None or self._forecast[0] != (gate, outlook):
            levels, error = self._profiles.forecast(gate, outlook)
            self._forecast = (gate, outlook), Forecast(sealed(self._load_scale * levels), error)
        return self._forecast[1]

    def foreseen(self, outlook: slice) -> Floats:
        """The levels that will come, for a benchmark with perfect foresight. Past what is known, their forecast."""
        known = self._outcome[outlook]
        later = self.forecast(self.steps, slice(outlook.start + len(known), outlook.stop))
        return np.vstack([known, later.levels])
