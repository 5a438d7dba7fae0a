"""Scenarios, runs, results, reports and the command line."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .build import build_model
    from .comparison import Comparison, compare
    from .run_results import Results, load
    from .runner import run
    from .scenarios.scenario import Scenario
    from .sweeps.sweep import sweep

__all__ = ["Comparison", "Results", "Scenario", "build_model", "compare", "load", "run", "sweep"]

# Imported on first use, so that `fleetbid --help` does not wait for pandas and Mesa.
_MODULES = {
    "Comparison": "comparison",
    "compare": "comparison",
    "Results": "run_results",
    "Scenario": "scenarios.scenario",
    "build_model": "build",
    "load": "run_results",
    "run": "runner",
    "sweep": "sweeps.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
