"""Figures, drawn from finished results. matplotlib is imported on first use."""

from .curves import bounds_against_samples, bracket_by_round
from .graphs import graph
from .level_sets import level_set
from .runs import runs_by_mode

__all__ = ["bounds_against_samples", "bracket_by_round", "graph", "level_set", "runs_by_mode"]
