"""Refusing a bad variant before the first run starts."""

import hashlib
import os
from pathlib import Path
from typing import Any

from ...agents.settings import AggregatorSettings
from ...agents.strategies.registry import create_strategy, split_file_strategy
from ...core.notes import Notes
from ..build import build_model
from ..scenarios.scenario import Scenario

_SIZES = ("seed", "vehicles", "copies", "count", "options")


class Validator:
    """Builds each variant's model, which reads and checks all its input.

    Variants that differ only in sizes and amounts, whose ranges the scenario has checked, share one small build.
    """

    def __init__(self) -> None:
        self._seen: set[bytes] = set()

    def check(self, scenario: Scenario) -> None:
        for own in scenario.aggregators:
            if self._is_new((own.strategy, own.options)):
                create_strategy(own.strategy, own.options, f"aggregators.{own.name}")
                _warn_of_unlisted_files(own)
        if self._is_new(_shape(scenario.model_dump())):
            few = [own.model_copy(update={"vehicles": own.vehicles and 1}) for own in scenario.aggregators]
            feeder = scenario.feeder.model_copy(update={"count": 1})
            build_model(scenario.model_copy(update={"aggregators": tuple(few), "feeder": feeder})).release()

    def _is_new(self, facts: object) -> bool:
        before = len(self._seen)
        self._seen.add(hashlib.sha256(repr(facts).encode()).digest())
        return len(self._seen) > before


def _warn_of_unlisted_files(own: AggregatorSettings) -> None:
    if in_file := split_file_strategy(own.strategy):
        texts = [value for value in own.options.values() if isinstance(value, str)]
        for path in (folder / text for text in texts for folder in (Path(), Path(in_file[0]).parent)):
            if os.path.isfile(path) and str(path.resolve()) not in own.strategy_inputs:  # noqa: PTH113
                Notes().warn(
                    f"aggregators.{own.name}: an option names {path.resolve()}. If the strategy reads that file, list "
                    "it in strategy_inputs, or saved runs will not notice when it changes."
                )


def _shape(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: bool(item) if key in _SIZES else _shape(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return list(map(_shape, value))
    return bool(value) if isinstance(value, float) else value
