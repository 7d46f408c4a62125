"""The best polynomial Lyapunov functions of known matrices, through the shared bisection."""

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
from ..graphs.graph import Graph
from ..templates.base import LyapunovTemplate
from ..templates.gram import extreme_eigenvalues
from ..templates.monomials import lift_matrix, null_forms


class Form(NamedTuple):
    """A packed Gram matrix for each node, and for each edge one whose polynomial is zero."""

    grams: Array
    slack: Array


def level_of(lifted: Array, graph: Graph, form: Form, nulls: Array) -> float:
    """The least `g` with `ÂᵀP_vÂ + N ⪯ g·P_u` on every edge, plus its rounding error."""
    extremes = np.array([extreme_eigenvalues(gram) for gram in form.grams])
    smallest, largest = float(extremes[:, 0].min()), float(extremes[:, 1].max())
    if not smallest > 1e-13 * largest:
        return math.inf
    grams, modes = unpack(form.grams), lifted[graph.modes]
    images = modes.mT @ grams[graph.targets] @ modes + unpack(form.slack @ nulls @ nulls.T)
    level = max(
        float(linalg.eigh(image, grams[source], eigvals_only=True)[-1])
        for image, source in zip(images, graph.sources, strict=True)
    )
    size = (
        largest * (float((lifted**2).sum(axis=(1, 2)).max()) + abs(level))
        + np.abs(form.slack).sum()
    )
    return max(level, 0.0) + 4 * EPSILON * len(grams[0]) * float(size) / smallest


def lift_all(matrices: Array, degree: int) -> Array:
    """`A[d]` for each mode."""
    return np.array([lift_matrix(matrix, degree) for matrix in matrices])


class ExactProblem:
    """`g·V_u(x) − V_v(Ax)` must be a sum of squares on every edge. The modes have norm about 1.

    The variables are those of each node's domain, their shared scale, the slack of each edge, and
    the margin.
    """

    def __init__(
        self, matrices: Array, graph: Graph, template: LyapunovTemplate, solvers: Solvers
    ) -> None:
        degree, dimension = int(template.degree // 2), matrices.shape[1]
        self._domain, self._graph, self._solvers = domain_of(template, dimension), graph, solvers
        self._lifted, self._nulls = lift_all(matrices, degree), null_forms(dimension, degree)
        size, own, self._structured = self._domain.size, self._domain.width - 1, template.structured
        self._scale = graph.nodes * own
        # For each node, where the variables of its domain stand.
        self._places = np.column_stack(
            [np.arange(self._scale).reshape(-1, own), np.full(graph.nodes, self._scale)]
        )
        units = unpack(np.eye(size))
        self._images = [pack(mode.T @ units @ mode).T for mode in self._lifted]
        function, self._least_cap = roundest(template, dimension, solvers)
        if function is None:
            raise InputError(f"No solver found a positive member of {template!r}.")
        gram = function.parameters / np.abs(function.parameters).max()
        round_form = Form(np.tile(gram, (graph.nodes, 1)), np.zeros((len(graph.edges), size)))
        self._start = self._current = self._candidate(round_form)

    def minimise(self, cap: float, tolerance: float, lower: float = 0.0) -> Form:
        """The best form under a cap. `lower` is a level known to be out of reach."""
        if cap <= self._least_cap * (1 + 1e-9) or not self._lifted.any():
            return self._start.point
        cones = []
        for places in self._places:
            for cone, matrix, _ in self._domain.cone_at(cap):
                placed = np.zeros((len(matrix), self._scale + 1))
                placed[:, places] = matrix
                cones.append(Block(cone, placed))
        floor = max(lower, self._start.level / cap / 4)
        return bisect(
            lambda trial: self._attempt(trial, cap, cones),
            self._start,
            tolerance,
            lower=floor,
            estimate=max(floor, lower * (1 + tolerance)) if lower else None,
            steps=60,
        ).best.point

    def _attempt(self, trial: float, cap: float, cones: list[Block]) -> Step[Form]:
        """Maximise `t` with `P_u − ÂᵀP_vÂ/trial − N ⪰ t·P_u,current`."""
        size, free, edges = self._domain.size, self._nulls.shape[1], self._graph.edges.tolist()
        first, grams = self._scale + 1, self._places[:, :size]
        count = first + len(edges) * free + 1
        # A little of the identity keeps a nearly singular function from distorting the margin.
        identity = self._start.point.grams
        current = self._current.point.grams + 1e-3 * identity
        blocks = []
        for index, (source, target, mode) in enumerate(edges):
            matrix = np.zeros((size, count))
            matrix[:, grams[source]], matrix[:, -1] = np.eye(size), -current[source]
            matrix[:, grams[target]] -= self._images[mode] / trial
            matrix[:, first + index * free : first + (index + 1) * free] = -self._nulls
            blocks.append(Block("semidefinite", matrix))
        norm = np.zeros((1, first))
        norm[0, grams] = identity / np.vdot(identity, current)
        primal, dual, floor = self._solvers.solve(
            Program.of(unit_cost(count, -1, -1.0), [*blocks, Block("zero", norm, -1.0), *cones])
        )
        if primal is None or not primal[grams].any() or not self._keeps_structure(primal, cap):
            return Step(infeasible=floor > 0)
        slack = trial * primal[first:-1].reshape(len(edges), free) @ self._nulls.T
        scale = np.abs(primal[grams]).max()
        candidate = self._candidate(Form(primal[grams] / scale, slack / scale))
        if dual is None or candidate.level == math.inf:
            return Step(candidate, floor > 0)
        if candidate.level < self._current.level:
            self._current = candidate
        found, before, after = candidate.point.grams, 0.0, 0.0
        for weight, (source, target, mode) in zip(
            dual[: size * len(edges)].reshape(-1, size), edges, strict=True
        ):
            before += weight @ found[source]
            after += weight @ self._images[mode] @ found[target]
        return Step(candidate, floor > 0, float(after / before))

    def _keeps_structure(self, primal: Array, cap: float) -> bool:
        return not self._structured or all(
            self._domain.from_cone(primal[places], cap) is not None for places in self._places
        )

    def _candidate(self, form: Form) -> Candidate[Form]:
        return Candidate(form, level_of(self._lifted, self._graph, form, self._nulls))
