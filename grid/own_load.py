"""The feeders' load without vehicles. All follow system load, and all but the first stray from it in their own way."""

import numpy as np

from ..core.arrays import Floats, sealed
from ..core.streams import correlated, stream
from .settings import FeederSettings

_CORRELATION = 0.98  # of a feeder's own variation, from one hour to the next (assumed)


class OwnLoad:
    def __init__(
        self, settings: FeederSettings, share_of_peak: Floats, wind_kw: Floats, step_hours: float, seed: int
    ) -> None:
        """`share_of_peak` is system load per step, and `wind_kw` is per step and bus on every feeder."""
        self.steps, self.wind_kw, self._step_hours = len(share_of_peak), wind_kw, step_hours
        self._mean_scale = settings.load_scale * share_of_peak
        noise = np.zeros((int(self.steps * step_hours) + 2, settings.count))
        for feeder in range(1, settings.count):
            noise[:, feeder] = stream(seed, "feeder load", feeder).standard_normal(len(noise))
        self._hourly = np.maximum(1 + settings.load_variation * correlated(noise, _CORRELATION), 0.0)
        self._latest_step = -1

    def scale(self, step: int) -> Floats:
        """Per feeder: its load as a share of nominal."""
        if step != self._latest_step:
            hour, past = divmod(step * self._step_hours, 1)
            before, after = self._hourly[int(hour)], self._hourly[int(hour) + 1]
            self._latest: Floats = sealed(self._mean_scale[step] * (before + past * (after - before)))
            self._latest_step = step
        return self._latest
