"""MOSEK, CVXOPT and the other solvers that PICOS reaches."""

import io
from collections.abc import Mapping
from contextlib import nullcontext, redirect_stdout
from typing import Any

import numpy as np

from ..common.arrays import Array, pack
from .backend import MAX_ITERATIONS, Backend
from .program import Cone, Program, Solution

DEFAULTS = {
    "verbosity": 0,
    "max_iterations": MAX_ITERATIONS,  # PICOS would allow CVXOPT a million
    "cvxopt_kktsolver": "ldl",  # cubic in the few rows it sees; the faster one stalls on tie-breaks
    "cvxopt_kktreg": None,
    "abs_ipm_opt_tol": 1e-8,
    "rel_ipm_opt_tol": 1e-8,
}


class PicosBackend(Backend):
    """`options` are PICOS options."""

    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        self.name = name
        # With primals=None, PICOS reports a poor status in place of raising.
        self._options = DEFAULTS | dict(options) | {"solver": name, "primals": None, "duals": None}

    def check_available(self) -> None:
        """Raise if the solver is not installed, or if it is MOSEK and has no licence."""
        import picos

        picos.solvers.get_solver(self.name).test_availability()
        if self.name in ("mosek", "mskfsn"):  # a solve would print its complaint to stdout
            import mosek

            with mosek.Env() as environment:
                environment.checkoutlicense(mosek.feature.pts)

    def solve(self, program: Program) -> Solution:
        """State the program in PICOS and solve it with the named solver."""
        import picos

        x, problem = picos.RealVariable("x", len(program.cost)), picos.Problem()
        constraints = []
        for cone, rows in program.spans():
            member = picos.Constant(program.matrix[rows]) * x + picos.Constant(program.offset[rows])
            constraints.append((cone, problem.add_constraint(_membership(cone, member))))
        problem.set_objective("min", picos.Constant(program.cost).T * x)
        chatty = self.name == "smcp" and not self._options["verbosity"]  # it prints regardless
        with redirect_stdout(io.StringIO()) if chatty else nullcontext():
            result = problem.solve(**self._options)
        primal = None if x.value is None else np.ravel(x.np).astype(float)
        if any(constraint.dual is None for _, constraint in constraints):
            return Solution(primal, None, False, str(result.claimedStatus))
        dual = np.concatenate([_dual(cone, constraint.dual) for cone, constraint in constraints])
        return Solution(primal, dual, result.claimedStatus == "optimal", str(result.claimedStatus))


def _membership(cone: Cone, member: Any) -> Any:
    if cone == "semidefinite":
        return member.desvec >> 0
    if cone == "second-order":
        return abs(member[1:]) <= member[0]
    return member == 0 if cone == "zero" else member >= 0


def _dual(cone: Cone, value: Any) -> Array:
    if hasattr(value, "CCS"):  # SMCP gives sparse matrices
        import cvxopt

        value = cvxopt.matrix(value)
    dual = np.array(value, dtype=float, ndmin=2)
    return pack(dual) if cone == "semidefinite" else dual.ravel()
