"""The built-in studies, one to a file, and what they and users' copies of them are written with."""

from ..batch.cases import Tables, run_cases
from ..intervals import Estimate
from ..report.comparison_report import comparison_sections
from ..report.page import Section, colours
from ..report.time_axis import TimeAxis

__all__ = ["Estimate", "Section", "Tables", "TimeAxis", "colours", "comparison_sections", "run_cases"]
