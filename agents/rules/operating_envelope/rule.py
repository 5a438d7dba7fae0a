"""Import and export limits for each connection, which the operator publishes at the gate from its forecast."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from ....core.arrays import Bools, Floats, Ints, share_of, sums
from ....core.long_table import long_table
from ....core.plugins import checked_options
from ....grid.operating_envelopes import Sharing, imports_first_kw, safe_envelopes, shared_kw
from ....grid.wiring import PHASES
from ...interface.grid_forecast import GridForecast
from ...interface.rule import Rule, Terms
from ...interface.rule_views import Run, Step
from ...interface.views import Day, Now
from ...scheduling.needs import slack_hours
from .keeping import Demand, within_envelopes

_DIRECTIONS = (1, -1)  # import and export, in the order of arrays' first axis
_ROUNDING_KW = 1e-6
_MATERIAL_SHARE = 0.01  # of the load
_BARRED_SHARE = 0.25  # of a day


@dataclass(frozen=True, eq=False)
class _Published:
    """One trading day's envelopes."""

    period: Ints
    """Per step of the day."""
    limit_kw: Floats
    """Per direction, period and station."""
    capacity_kw: Floats
    """Per direction and station: what its chargers could do."""
    share: Floats
    """Per direction, aggregator that the rule holds for, and station."""

    def binds(self, period: int) -> Bools:
        """Per direction and station."""
        return np.asarray(self.limit_kw[:, period] < self.capacity_kw - _ROUNDING_KW)


class OperatingEnvelope(Rule):
    """A connection is a station, and its envelope holds for its vehicles' net load.

    Envelopes change every `minutes`, and hold even if the feeder's own load and generation are off their forecast by
    the share `margin`. Aggregators divide a connection's envelope by their chargers' power there. On three phases
    imports and exports compete for one limit, and share it alike unless `imports_first`.
    """

    @checked_options
    def __init__(
        self,
        *,
        sharing: Sharing = "proportional",
        minutes: Annotated[float, Field(gt=0, le=1440)] = 30.0,
        margin: Annotated[float, Field(ge=0, le=1)] = 0.0,
        imports_first: bool = True,
    ) -> None:
        self._share = partial(imports_first_kw if imports_first else shared_kw, sharing=sharing)
        self._minutes = minutes
        self._errors = np.unique([-margin, margin])

    def start(self, run: Run) -> None:
        self._run = run
        self._days: dict[int, _Published] = {}
        """Today's and those to come, by their first step."""
        self._rows: dict[int, pd.DataFrame] = {}
        self._kept_kw: list[Floats] = []
        """Per step: the metered load of the stations that the table lists."""
        self._withheld_kw = {name: np.zeros(len(run.time)) for name in run.aggregators}
        self._allowed_kw, self._metered_kw = np.zeros((2, len(run.time)))
        """Per step: the vehicles' kW, each without its sign."""
        self._binding_kw, self._unused_kw = np.zeros((2, 2, len(run.time)))
        """Per direction and step: the envelopes that are under their chargers' power, and the part not used."""
        self._binds = np.zeros(len(run.time), bool)
        self._needless_kw = np.zeros(len(run.time))
        """Per step: the part of what was withheld that the feeder could have carried."""
        self._station_kw = np.zeros(0)

    def announce(self, day: Day) -> Terms:
        first = int(self._run.time.searchsorted(day.time[0]))
        if first not in self._days:
            self._publish(first, len(day.time))
        published = self._days[first]
        share = published.share[:, None, self._run.aggregators.index(day.aggregator)]
        binds = published.limit_kw < published.capacity_kw[:, None] - _ROUNDING_KW
        binds_anywhere = binds.reshape(*binds.shape[:2], day.feeders, -1).any(axis=2)  # plans add up the feeders
        is_usable = ~binds | (published.limit_kw >= day.min_kw)
        limit_kw = np.where(np.tile(binds_anywhere, day.feeders), published.limit_kw * share * is_usable, np.inf)
        is_barred = (~is_usable & (published.limit_kw > 0) & (share > 0))[0]
        if not day.is_warm_up and (is_barred.mean(axis=0) > _BARRED_SHARE).any():
            self._run.warn(
                f"For much of the day, some import limits of {day.aggregator} are under its min_kw of {day.min_kw:g}, "
                "so those chargers cannot run at all. With min_kw = 0 they would charge slowly."
            )
        import_kw, export_kw = (kw[published.period] if np.isfinite(kw).any() else None for kw in limit_kw)
        return Terms(import_limit_kw=import_kw, export_limit_kw=export_kw)

    def adjust_all(self, step: Step, kw: dict[str, Floats]) -> dict[str, Floats]:
        views = [step.now[name] for name in self._run.aggregators]
        published, period = self._in_force(views[0])
        self._station_kw = np.zeros(published.limit_kw.shape[2])
        given_kw = kw
        binding = published.binds(period)
        if binding.any():
            self._binds[views[0].run_step] = True
            kw = step.take_turns(kw)
            net_kw = np.concatenate([kw[now.aggregator] for now in views])
            for direction, sign in enumerate(_DIRECTIONS):
                if (binds := binding[direction]).any():
                    own_kw = published.limit_kw[direction, period] * published.share[direction]
                    net_kw = sign * within_envelopes(_demand(views, net_kw, sign), np.where(binds, own_kw, np.inf))
            ends = np.cumsum([len(now.vehicle) for now in views])
            given_kw = dict(zip(self._run.aggregators, np.split(net_kw, ends[:-1]), strict=True))
            self._note_withheld(step, kw, given_kw)
        self._allowed_kw[views[0].run_step] = sum(np.abs(own_kw).sum() for own_kw in given_kw.values())
        return given_kw

    def settle(self, now: Now, kw: Floats) -> None:
        self._metered_kw[now.run_step] += np.abs(kw).sum()
        self._station_kw += sums(now.station, kw, len(self._station_kw))
        if now.aggregator != self._run.aggregators[-1]:
            return
        published, period = self._in_force(now)
        limit_kw = published.limit_kw[:, period] * published.share.sum(axis=1) * published.binds(period)
        used_kw = np.clip(np.outer(_DIRECTIONS, self._station_kw), 0.0, limit_kw)
        self._binding_kw[:, now.run_step] = limit_kw.sum(axis=1)
        self._unused_kw[:, now.run_step] = (limit_kw - used_kw).sum(axis=1)
        first = now.run_step - now.step
        self._kept_kw.append(self._station_kw[: len(self._rows[first]) // len(published.period)].copy())
        if now.step + 1 == len(published.period):
            del self._days[first]

    def tables(self) -> dict[str, pd.DataFrame]:
        envelopes = pd.concat(self._rows.values(), ignore_index=True)
        withheld_mw = {name: kw * self._run.mw_per_kw for name, kw in self._withheld_kw.items()}
        return {
            "envelopes": envelopes.assign(vehicles_kw=np.concatenate(self._kept_kw)),
            "aggregators": self._run.table(over_envelope_mw=withheld_mw),
        }

    def figures(self) -> dict[str, float]:
        run, counted = self._run, self._run.counted
        mwh_per_kw = run.step_hours * run.mw_per_kw
        unused_kw, binding_kw = self._unused_kw[:, counted].sum(axis=1), self._binding_kw[:, counted].sum(axis=1)
        allowed_kw = self._allowed_kw[counted].sum()
        lost_share = 1 - self._metered_kw[counted].sum() / allowed_kw if allowed_kw else 0.0
        if lost_share > _MATERIAL_SHARE:
            run.warn(
                f"Of the load that kept to its operating envelopes, {lost_share:.1%} is curtailed all the same. If "
                "that is because the feeder's own load is off its forecast, raise the rule's option margin."
            )
        return {
            "withheld_mwh": sum(kw[counted].sum() for kw in self._withheld_kw.values()) * mwh_per_kw,
            "needlessly_withheld_mwh": self._needless_kw[counted].sum() * mwh_per_kw,
            "binding_hours": np.count_nonzero(self._binds[counted]) * run.step_hours,
            "unused_import_mwh": unused_kw[0] * mwh_per_kw,
            "unused_export_mwh": unused_kw[1] * mwh_per_kw,
            "unused_import_share": unused_kw[0] / binding_kw[0] if binding_kw[0] else np.nan,
        }

    def _in_force(self, now: Now) -> tuple[_Published, int]:
        published = self._days[now.run_step - now.step]
        return published, int(published.period[now.step])

    def _note_withheld(self, step: Step, asked_kw: dict[str, Floats], given_kw: dict[str, Floats]) -> None:
        at = next(iter(step.now.values())).run_step
        for name, kw in asked_kw.items():
            self._withheld_kw[name][at] = np.abs(kw - given_kw[name]).sum()
        load_kw = step.station_kw(given_kw)
        if (withheld_kw := step.station_kw(asked_kw) - load_kw).any():
            self._needless_kw[at] = np.abs(step.grid.headroom_kw(load_kw, withheld_kw)).sum()

    def _publish(self, first: int, steps: int) -> None:
        run = self._run
        forecast = run.grid_forecast(slice(first, first + steps))
        installed_kw = forecast.charging_kw, forecast.discharge_kw
        capacity_kw = np.array([np.sum(list(kw.values()), axis=0) for kw in installed_kw])
        own_kw = np.array([[kw[name] for name in run.aggregators] for kw in installed_kw])
        size = max(round(self._minutes / 60 / run.step_hours), 1)
        period = np.arange(steps) // size
        steps_of_period = np.minimum(np.arange((period[-1] + 1) * size), steps - 1).reshape(-1, size)
        limit_kw = self._limits_kw(forecast, capacity_kw, steps_of_period)
        self._days[first] = _Published(period, limit_kw, capacity_kw, share_of(own_kw, capacity_kw[:, None]))

        is_kept = forecast.station_feeder < forecast.detailed_feeders
        labels = {
            "feeder": forecast.station_feeder[is_kept],
            "bus": forecast.station_bus[is_kept],
            "phase": np.array(PHASES, object)[forecast.station_phase[is_kept]],
            "chargers_kw": capacity_kw[0, is_kept],
        }
        import_kw, export_kw = limit_kw[:, :, is_kept][:, period]
        self._rows[first] = long_table(run.time[first:][:steps], labels, import_kw=import_kw, export_kw=export_kw)

    def _limits_kw(self, forecast: GridForecast, capacity_kw: Floats, steps: Ints) -> Floats:
        """Per direction, period and station. `steps` are those of each period."""
        limit_kw = capacity_kw[:, None].repeat(len(steps), axis=1)
        if not forecast.excess_per_kw.size:
            self._run.warn("operating-envelope does nothing, as there is no feeder, or no vehicle on it.")
            return limit_kw
        errors = self._errors
        cases = (steps[:, :, None] * len(errors) + np.arange(len(errors))).reshape(len(steps), -1)

        def excess(case: Ints, load_kw: Floats) -> Floats:
            return forecast.excess(case // len(errors), load_kw, errors[case % len(errors)])

        for own in np.split(np.arange(capacity_kw.shape[1]), forecast.station_feeder[-1] + 1):
            kw = safe_envelopes(capacity_kw[:, own].ravel(), forecast.excess_per_kw, excess, cases, self._share)
            limit_kw[:, :, own] = np.split(kw, 2, axis=1)
        return limit_kw


def _demand(views: list[Now], net_kw: Floats, sign: int) -> Demand:
    """Those with the least slack charge first, and those with the most discharge first."""
    counts = [len(now.vehicle) for now in views]
    return Demand(
        kw=sign * net_kw,
        urgent_kw=np.concatenate([now.urgent_kw for now in views]) * (sign > 0),
        lowest_kw=np.repeat([float(now.day.min_kw) for now in views], counts),
        rank=sign * np.concatenate([slack_hours(now) for now in views]),
        aggregator=np.arange(len(views)).repeat(counts),
        station=np.concatenate([now.station for now in views]),
    )
