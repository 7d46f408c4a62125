"""The baseline: halve the rate, and hand every constraint to the solver at each step."""

import time
from collections.abc import Callable

import clarabel
import numpy as np
import picos
from scipy import sparse

import blackbox_jsr as bj

Feasible = Callable[[np.ndarray, int, float], bool]


def clarabel_feasible(rows: np.ndarray, side: int, cap: float) -> bool:
    """Whether some `I ⪯ P ⪯ cap·I` has `rows @ packed(P) ≤ 0`, by Clarabel."""
    size = rows.shape[1]
    identity = np.eye(side)[np.tril_indices(side)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.NonnegativeConeT(len(rows)), *[clarabel.PSDTriangleConeT(side)] * 2]
    result = clarabel.DefaultSolver(
        sparse.csc_matrix((size, size)),
        np.zeros(size),
        sparse.csc_matrix(np.vstack([rows, -np.eye(size), np.eye(size)])),
        np.concatenate([np.zeros(len(rows)), -identity, cap * identity]),
        cones,
        settings,
    ).solve()
    return str(result.status) in ("Solved", "AlmostSolved")


def cvxopt_feasible(rows: np.ndarray, side: int, cap: float) -> bool:
    """The same by PICOS and CVXOPT, with the two options that keep it from stalling."""
    packed, problem = picos.RealVariable("packed", rows.shape[1]), picos.Problem()
    problem.add_constraint(picos.Constant(rows) * packed <= 0)
    problem.add_constraint(packed.desvec >> picos.I(side))
    problem.add_constraint(packed.desvec << cap * picos.I(side))
    options = {"max_iterations": 100, "cvxopt_kktsolver": "chol", "primals": None}
    try:
        return problem.solve(solver="cvxopt", **options).claimedStatus == "optimal"
    except (ArithmeticError, ValueError):
        return False


def plain_rate(
    data: bj.Trajectories, d: int, cap: float, feasible: Feasible, limit: float = np.inf
) -> float | None:
    """The sampled rate to a relative 1e-4, or None once `limit` seconds have passed."""
    template, start = bj.SOS(d), time.perf_counter()
    before, after = template.features(data.initial), template.features(data.final)
    side = template.lift(data.initial[:1]).shape[1]
    low, high = 0.0, float(np.linalg.norm(data.final, axis=1).max())
    while high - low > 1e-4 * high:
        if time.perf_counter() - start > limit:
            return None
        rate = (low + high) / 2
        if feasible(after / rate ** (2 * d) - before, side, cap):
            high = rate
        else:
            low = rate
    return high
