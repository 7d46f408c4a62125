"""Clarabel, called directly."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ..common.arrays import Array
from .backend import MAX_ITERATIONS, Backend
from .program import Cone, Program, Solution

DEFAULTS = {
    "verbose": False,
    "max_iter": MAX_ITERATIONS,
    "tol_gap_abs": 1e-9,
    "tol_gap_rel": 1e-9,
    "tol_feas": 1e-9,
    "max_threads": 1,  # these programs are too small for threads, and one keeps runs repeatable
    "chordal_decomposition_enable": False,
}
ROUGH = {
    "tol_gap_abs": 1e-6,
    "tol_gap_rel": 1e-6,
    "tol_feas": 1e-8,
    "iterative_refinement_enable": False,
}


class ClarabelBackend(Backend):
    """`options` are fields of `clarabel.DefaultSettings`."""

    name = "clarabel"

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._fine = _settings(DEFAULTS | dict(options))
        self._rough = _settings(DEFAULTS | ROUGH | dict(options))

    def solve(self, program: Program) -> Solution:
        """Clarabel's semidefinite cone is packed as ours is."""
        size = len(program.cost)
        result = clarabel.DefaultSolver(
            _no_quadratic_cost(size),
            program.cost,
            _compressed(-program.matrix),
            program.offset,
            [_cone(*cone) for cone in program.cones],
            self._rough if program.rough else self._fine,
        ).solve()
        status = str(result.status)
        solved = status in ("Solved", "AlmostSolved")
        return Solution(np.array(result.x), np.array(result.z), solved, status)


def _settings(values: Mapping[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    for key, value in values.items():
        setattr(settings, key, value)
    return settings


@cache
def _no_quadratic_cost(size: int) -> Any:
    return sparse.csc_matrix((size, size))


def _compressed(matrix: Array) -> Any:
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    indices = rows.astype(np.int32), starts.astype(np.int32)
    compressed = sparse.csc_array((matrix[rows, columns], *indices), shape=matrix.shape)
    compressed.has_canonical_format = True
    return compressed


def _cone(cone: Cone, size: int) -> Any:
    if cone == "semidefinite":
        return clarabel.PSDTriangleConeT(int((2 * size) ** 0.5))
    if cone == "second-order":
        return clarabel.SecondOrderConeT(size)
    return clarabel.ZeroConeT(size) if cone == "zero" else clarabel.NonnegativeConeT(size)
