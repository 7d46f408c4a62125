"""Figures, drawn from finished results. matplotlib is imported on first use."""

from .curves import bounds_against_samples, bracket_by_round
from .fits import FitChecks, fit_checks
from .graphs import graph
from .level_sets import level_set
from .runs import runs_by_mode

__all__ = [
    "FitChecks",
    "bounds_against_samples",
    "bracket_by_round",
    "fit_checks",
    "graph",
    "level_set",
    "runs_by_mode",
]
