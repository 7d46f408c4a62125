"""The best polynomial Lyapunov function of known matrices, through the shared bisection."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import EPSILON, Array, pack, unpack
from ..engine.bisection import Candidate, Step, bisect
from ..engine.domain import domain_of
from ..engine.members import roundest
from ..engine.program import Block, Program, unit_cost
from ..engine.solvers import Solvers
from ..errors import InputError
from ..templates.base import LyapunovTemplate
from ..templates.gram import extreme_eigenvalues
from ..templates.monomials import lift_matrix, null_forms


class Form(NamedTuple):
    """A packed Gram matrix `P`, and for each mode a packed matrix whose polynomial is zero."""

    gram: Array
    slack: Array


def level_of(lifted: Array, form: Form, nulls: Array) -> float:
    """The least `g` with `ÂᵀPÂ + N ⪯ g·P` for every lifted mode, plus its rounding error."""
    smallest, largest = extreme_eigenvalues(form.gram)
    if not smallest > 1e-13 * largest:
        return math.inf
    gram = unpack(form.gram)
    images = lifted.swapaxes(1, 2) @ gram @ lifted + unpack(form.slack @ nulls @ nulls.T)
    level = max(float(linalg.eigh(image, gram, eigvals_only=True)[-1]) for image in images)
    size = (
        largest * (float((lifted**2).sum(axis=(1, 2)).max()) + abs(level))
        + np.abs(form.slack).sum()
    )
    return max(level, 0.0) + 4 * EPSILON * len(gram) * float(size) / smallest


def lift_all(matrices: Array, degree: int) -> Array:
    """`A[d]` for each mode."""
    return np.array([lift_matrix(matrix, degree) for matrix in matrices])


class ExactProblem:
    """`g·V(x) − V(Ax)` must be a sum of squares for every mode. The modes have norm about 1."""

    def __init__(self, matrices: Array, template: LyapunovTemplate, solvers: Solvers) -> None:
        degree, dimension = int(template.degree // 2), matrices.shape[1]
        self._domain, self._solvers = domain_of(template, dimension), solvers
        self._lifted, self._nulls = lift_all(matrices, degree), null_forms(dimension, degree)
        size, self._structured = self._domain.size, template.structured
        units = unpack(np.eye(size))
        self._images = [pack(mode.T @ units @ mode).T for mode in self._lifted]
        function, self._least_cap = roundest(template, dimension, solvers)
        if function is None:
            raise InputError(f"No solver found a positive member of {template!r}.")
        gram = function.parameters / np.abs(function.parameters).max()
        round_form = Form(gram, np.zeros((len(matrices), size)))
        self._start = self._current = self._candidate(round_form)

    def minimise(self, cap: float, tolerance: float, lower: float = 0.0) -> Form:
        """The best form under a cap. `lower` is a level known to be out of reach."""
        if cap <= self._least_cap * (1 + 1e-9) or not self._lifted.any():
            return self._start.point
        cone = self._domain.cone_at(cap)
        floor = max(lower, self._start.level / cap / 4)
        return bisect(
            lambda trial: self._attempt(trial, cap, cone),
            self._start,
            tolerance,
            lower=floor,
            estimate=max(floor, lower * (1 + tolerance)) if lower else None,
            steps=60,
        ).best.point

    def _attempt(self, trial: float, cap: float, cone: list[Block]) -> Step[Form]:
        """Maximise `t` with `P − ÂᵀPÂ/trial − N ⪰ t·P_current`."""
        size, width, free = self._domain.size, self._domain.width, self._nulls.shape[1]
        count = width + len(self._images) * free + 1
        # A little of the identity keeps a nearly singular function from distorting the margin.
        identity = self._start.point.gram
        current = self._current.point.gram + 1e-3 * identity
        blocks = []
        for index, image in enumerate(self._images):
            matrix = np.zeros((size, count))
            matrix[:, :size], matrix[:, -1] = np.eye(size) - image / trial, -current
            matrix[:, width + index * free : width + (index + 1) * free] = -self._nulls
            blocks.append(Block("semidefinite", matrix))
        norm = Block("zero", identity[None] / (identity @ current), -1.0)
        primal, dual, floor = self._solvers.solve(
            Program.of(unit_cost(count, -1, -1.0), [*blocks, norm, *cone])
        )
        if primal is None or not primal[:size].any() or not self._keeps_structure(primal, cap):
            return Step(infeasible=floor > 0)
        slack = trial * primal[width:-1].reshape(len(blocks), free) @ self._nulls.T
        scale = np.abs(primal[:size]).max()
        candidate = self._candidate(Form(primal[:size] / scale, slack / scale))
        if dual is None or candidate.level == math.inf:
            return Step(candidate, floor > 0)
        gram = candidate.point.gram
        if candidate.level < self._current.level:
            self._current = candidate
        weights = dual[: size * len(blocks)].reshape(-1, size)
        after = sum(
            weight @ image @ gram for weight, image in zip(weights, self._images, strict=True)
        )
        return Step(candidate, floor > 0, float(after / (weights.sum(axis=0) @ gram)))

    def _keeps_structure(self, primal: Array, cap: float) -> bool:
        return not self._structured or self._domain.from_cone(primal, cap) is not None

    def _candidate(self, form: Form) -> Candidate[Form]:
        return Candidate(form, level_of(self._lifted, form, self._nulls))
