"""The built-in studies, one to a file, and what they and users' copies of them are written with."""

from ..batch.cases import Tables, run_cases
from ..report.comparison_report import comparison_sections
from ..report.equal_seeds import on_equal_seeds
from ..report.intervals import Estimate
from ..report.page import Section, colours
from ..report.time_axis import TimeAxis
from ..study import find_file
from ..sweeps.design import sweep_cases

__all__ = [
    "Estimate",
    "Section",
    "Tables",
    "TimeAxis",
    "colours",
    "comparison_sections",
    "find_file",
    "on_equal_seeds",
    "run_cases",
    "sweep_cases",
]
