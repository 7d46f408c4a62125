"""The best polynomial Lyapunov functions of known matrices, through the shared bisection."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import EPSILON, Array, pack, unpack
from ..engine.bisection import Candidate, Step
from ..engine.domain import domain_of
from ..engine.members import roundest
from ..engine.program import Block, Program, unit_cost
from ..engine.solvers import Solvers
from ..errors import InputError
from ..graphs.graph import Graph
from ..templates.base import LyapunovTemplate
from ..templates.gram import extreme_eigenvalues
from ..templates.monomials import lift_matrix, lift_size, null_forms
from .budget import Budget, cost_of_solve

UNDERFLOW = 1e-200  # a level that no edge can have lost by underflow, between such forms
MOST_SOLVES = 60
MOST_WEIGHT = 30.0  # logarithm; a long edge under a poor trial would otherwise overflow


class Form(NamedTuple):
    """A packed Gram matrix for each node, and for each edge one whose polynomial is zero."""

    grams: Array
    slack: Array


def level_of(lifted: Array, graph: Graph, form: Form, nulls: Array) -> float:
    """The least `g` with `ÂᵀP_vÂ + N ⪯ g^k·P_u` on every edge of `k` steps, rounded up."""
    extremes = np.array([extreme_eigenvalues(gram) for gram in form.grams])
    smallest, largest = float(extremes[:, 0].min()), float(extremes[:, 1].max())
    if not (1e-50 < largest < min(1e50, 1e13 * smallest) and np.abs(lifted).max() < 1e100):
        return math.inf
    grams = unpack(form.grams)
    images = lifted.mT @ grams[graph.targets] @ lifted + unpack(form.slack @ nulls @ nulls.T)
    levels = np.array(
        [
            linalg.eigh(image, grams[source], eigvals_only=True, check_finite=False)[-1]
            for image, source in zip(images, graph.sources, strict=True)
        ]
    )
    sizes = (lifted**2).sum(axis=(1, 2)) + np.abs(levels)
    sizes = largest * (sizes if graph.has_chains else sizes.max()) + np.abs(form.slack).sum()
    rounding = 4 * EPSILON * len(grams[0]) * sizes / smallest + UNDERFLOW
    return float(((levels.clip(0) + rounding) ** (1 / graph.lengths)).max())


def lift_all(matrices: Array, degree: int) -> Array:
    """`A[d]` for each matrix."""
    return matrices if degree == 1 else np.array([lift_matrix(one, degree) for one in matrices])


def cost_of_form(graph: Graph, dimension: int, degree: int) -> float:
    """Of one solve: a cone for each edge, and two for each node's cap."""
    side = lift_size(dimension, degree)
    size = side * (side + 1) // 2
    return cost_of_solve([size] * (len(graph.edges) + 2 * graph.nodes), graph.nodes * size)


class ExactProblem:
    """`g^k·V_u(x) − V_v(Ax)` must be a sum of squares on every edge, whose `A` has a rate near 1.

    The variables are those of each node's domain, their shared scale, the slack of each edge, and
    the margin. Each constraint is divided by how far its edge moves, given the `pace` of one step.
    """

    def __init__(
        self,
        matrices: Array,
        graph: Graph,
        template: LyapunovTemplate,
        solvers: Solvers,
        pace: float,
    ) -> None:
        degree, dimension = int(template.degree // 2), matrices.shape[1]
        self._domain, self._graph, self._solvers = domain_of(template, dimension), graph, solvers
        self._lifted, self._nulls = lift_all(matrices, degree), null_forms(dimension, degree)
        self._motions = np.minimum(pace * graph.lengths, 1.0)
        self._cost = cost_of_form(graph, dimension, degree)
        size, own, self._structured = self._domain.size, self._domain.width - 1, template.structured
        self._scale = graph.nodes * own
        # For each node, where the variables of its domain stand.
        self._places = np.column_stack(
            [np.arange(self._scale).reshape(-1, own), np.full(graph.nodes, self._scale)]
        )
        units = unpack(np.eye(size))
        self._images = [pack(lifted.T @ units @ lifted).T for lifted in self._lifted]
        function, self._least_cap = roundest(template, dimension, solvers)
        if function is None:
            raise InputError(f"No solver found a positive member of {template!r}.")
        gram = function.parameters / np.abs(function.parameters).max()
        round_form = Form(np.tile(gram, (graph.nodes, 1)), np.zeros((len(graph.edges), size)))
        self._start = self._current = self._candidate(round_form)

    def minimise(self, cap: float, tolerance: float, lower: float, budget: Budget) -> Form:
        """The best form under a cap that the budget finds. The level `lower` is out of reach."""
        if cap <= self._least_cap * (1 + 1e-9) or not self._lifted.any():
            return self._start.point
        cones = []
        for places in self._places:
            for cone, matrix, _ in self._domain.cone_at(cap):
                placed = np.zeros((len(matrix), self._scale + 1))
                placed[:, places] = matrix
                cones.append(Block(cone, placed))
        floor = max(lower, self._start.level / cap / 4)
        retry = budget.allows_retries(self._cost)
        return budget.bisect(
            lambda trial: self._attempt(trial, cap, cones, retry),
            self._start,
            tolerance,
            lower=floor,
            estimate=max(floor, lower * (1 + tolerance)) if lower else None,
            cost=self._cost,
            most=MOST_SOLVES,
        )

    def _attempt(self, trial: float, cap: float, cones: list[Block], retry: bool) -> Step[Form]:
        """Maximise `t` with `P_u − ÂᵀP_vÂ/trial^k − N ⪰ t·motion·P_u,current`."""
        size, free, edges = self._domain.size, self._nulls.shape[1], self._graph.edges.tolist()
        first, grams = self._scale + 1, self._places[:, :size]
        count = first + len(edges) * free + 1
        levels = np.exp(np.clip(self._graph.lengths * math.log(trial), -MOST_WEIGHT, MOST_WEIGHT))
        # A little of the identity keeps a nearly singular function from distorting the margin.
        identity = self._start.point.grams
        current = self._current.point.grams + 1e-3 * identity
        blocks = []
        for edge, (source, target, _) in enumerate(edges):
            matrix = np.zeros((size, count))
            matrix[:, grams[source]] = np.eye(size)
            matrix[:, grams[target]] -= self._images[edge] / levels[edge]
            matrix /= self._motions[edge]
            matrix[:, first + edge * free : first + (edge + 1) * free] = -self._nulls
            matrix[:, -1] = -current[source]
            blocks.append(Block("semidefinite", matrix))
        norm = np.zeros((1, first))
        norm[0, grams] = identity / np.vdot(identity, current)
        blocks += [Block("zero", norm, -1.0), *cones]
        program = Program.of(unit_cost(count, -1, -1.0), blocks)
        primal, dual, floor = self._solvers.solve(program, retry=retry)
        if primal is None or not primal[grams].any() or not self._keeps_structure(primal, cap):
            return Step(infeasible=floor > 0)
        slack = primal[first:-1].reshape(len(edges), free) @ self._nulls.T
        slack *= (levels * self._motions)[:, None]
        scale = np.abs(primal[grams]).max()
        candidate = self._candidate(Form(primal[grams] / scale, slack / scale))
        if dual is None or candidate.level == math.inf:
            return Step(candidate, floor > 0)
        if candidate.level < self._current.level:
            self._current = candidate
        weights = dual[: size * len(edges)].reshape(-1, size) / self._motions[:, None]
        return Step(candidate, floor > 0, self._estimate(trial, levels, weights, candidate.point))

    def _estimate(self, trial: float, levels: Array, weights: Array, form: Form) -> float | None:
        """The level at which the dual's mix of the constraints would just hold for this form."""
        graph = self._graph
        before = np.vdot(weights, form.grams[graph.sources])
        afters = (
            np.einsum("ei,eij,ej->e", weights, self._images, form.grams[graph.targets]) / levels
        )
        steps = afters @ graph.lengths
        if not min(before, afters.sum(), steps) > 0:
            return None
        return float(trial * (afters.sum() / before) ** (afters.sum() / steps))

    def _keeps_structure(self, primal: Array, cap: float) -> bool:
        return not self._structured or all(
            self._domain.from_cone(primal[places], cap) is not None for places in self._places
        )

    def _candidate(self, form: Form) -> Candidate[Form]:
        return Candidate(form, level_of(self._lifted, self._graph, form, self._nulls))
