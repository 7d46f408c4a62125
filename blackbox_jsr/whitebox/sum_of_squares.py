"""The best quadratic or polynomial Lyapunov functions, by a bisection on a semidefinite program."""

import math
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, pack, unpack
from ..engine.bisection import Candidate, Step
from ..engine.domain import domain_of
from ..engine.members import roundest
from ..engine.program import Block, Program, unit_cost
from ..engine.solvers import Solvers
from ..errors import InputError
from ..proof.matrices.sum_of_squares import SumOfSquares, level_of, lift_all
from ..templates.monomials import null_forms
from .search import Budget, Search, without_node_axis
from .templates import Ansatz

MOST_SOLVES = 60
MOST_WEIGHT = 30.0  # logarithm; a long edge under a poor trial would otherwise overflow


def fit(
    search: Search, ansatz: Ansatz, bases: Array, limit: float, tolerance: float, budget: Budget
) -> SumOfSquares:
    """The best whose condition number in the coordinates `bases` is at most `limit`."""
    scaled, scale = search.scaled_edges(ansatz.graph, bases)
    program = _Program(scaled, ansatz, search.problem.solvers, search.identity_distance)
    lower = (search.cycles.rate / scale) ** (2 * ansatz.degree)
    grams, slack = program.minimise(limit, tolerance * ansatz.degree, lower, budget)
    return SumOfSquares(
        basis=bases if bases.ndim == 2 else without_node_axis(bases),
        degree=ansatz.degree,
        gram=without_node_axis(grams),
        slack=slack,
        scale=scale if ansatz.graph.has_chains else 0.0,
        recipe=ansatz.recipe,
    )


class _Forms(NamedTuple):
    """A packed Gram matrix for each node, and for each edge one whose polynomial is zero."""

    grams: Array
    slack: Array


class _Program:
    """`g^k·V_u(x) − V_v(Ax)` must be a sum of squares on every edge, whose `A` has a rate near 1.

    The variables are those of each node's domain, their shared scale, the slack of each edge, and
    the margin. Each constraint is divided by its edge's `‖A − I‖`: about `distance` a step.
    """

    def __init__(
        self,
        matrices: Array,
        ansatz: Ansatz,
        solvers: Solvers,
        distance: float,
    ) -> None:
        template, graph = ansatz.template, ansatz.graph
        degree, dimension = ansatz.degree, matrices.shape[1]
        self._domain, self._graph, self._solvers = domain_of(template, dimension), graph, solvers
        self._lifted, self._nulls = lift_all(matrices, degree), null_forms(dimension, degree)
        self._distances = np.minimum(distance * graph.lengths, 1.0)
        self._cost = ansatz.cost_of_solve(dimension)
        size, own, self._structured = self._domain.size, self._domain.width - 1, template.structured
        self._scale = graph.nodes * own
        # For each node, where the variables of its domain stand.
        self._places = np.column_stack(
            [np.arange(self._scale).reshape(-1, own), np.full(graph.nodes, self._scale)]
        )
        units = unpack(np.eye(size))
        self._images = [pack(lifted.T @ units @ lifted).T for lifted in self._lifted]
        function, self._least_limit = roundest(template, dimension, solvers)
        if function is None:
            raise InputError(f"No solver found a positive member of {template!r}.")
        gram = function.parameters / np.abs(function.parameters).max()
        spherical = _Forms(np.tile(gram, (graph.nodes, 1)), np.zeros((len(graph.edges), size)))
        self._start = self._current = self._candidate(spherical)

    def minimise(self, limit: float, tolerance: float, lower: float, budget: Budget) -> _Forms:
        """The best under a `limit` on the condition number. The level `lower` is out of reach."""
        if limit <= self._least_limit * (1 + 1e-9) or not self._lifted.any():
            return self._start.point
        cones = []
        for places in self._places:
            for cone, matrix, _ in self._domain.cone_at(limit):
                placed = np.zeros((len(matrix), self._scale + 1))
                placed[:, places] = matrix
                cones.append(Block(cone, placed))
        floor = max(lower, self._start.level / limit / 4)
        retry = budget.allows_retries(self._cost)
        return budget.bisect(
            lambda trial: self._attempt(trial, limit, cones, retry),
            self._start,
            tolerance,
            lower=floor,
            estimate=max(floor, lower * (1 + tolerance)) if lower else None,
            cost=self._cost,
            most=MOST_SOLVES,
        )

    def _attempt(self, trial: float, limit: float, cones: list[Block], retry: bool) -> Step[_Forms]:
        """Maximise `t` with `P_u − ÂᵀP_vÂ/trial^k − N ⪰ t·distance·P_u,current`."""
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
            matrix /= self._distances[edge]
            matrix[:, first + edge * free : first + (edge + 1) * free] = -self._nulls
            matrix[:, -1] = -current[source]
            blocks.append(Block("semidefinite", matrix))
        norm = np.zeros((1, first))
        norm[0, grams] = identity / np.vdot(identity, current)
        blocks += [Block("zero", norm, -1.0), *cones]
        program = Program.of(unit_cost(count, -1, -1.0), blocks)

        primal, dual, floor = self._solvers.solve(program, retry=retry)
        if primal is None or not primal[grams].any() or not self._keeps_structure(primal, limit):
            return Step(infeasible=floor > 0)
        slack = primal[first:-1].reshape(len(edges), free) @ self._nulls.T
        slack *= (levels * self._distances)[:, None]
        scale = np.abs(primal[grams]).max()
        candidate = self._candidate(_Forms(primal[grams] / scale, slack / scale))
        if dual is None or candidate.level == math.inf:
            return Step(candidate, floor > 0)
        if candidate.level < self._current.level:
            self._current = candidate
        weights = dual[: size * len(edges)].reshape(-1, size) / self._distances[:, None]
        return Step(candidate, floor > 0, self._estimate(trial, levels, weights, candidate.point))

    def _estimate(self, trial: float, levels: Array, weights: Array, form: _Forms) -> float | None:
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

    def _keeps_structure(self, primal: Array, limit: float) -> bool:
        return not self._structured or all(
            self._domain.from_cone(primal[places], limit) is not None for places in self._places
        )

    def _candidate(self, form: _Forms) -> Candidate[_Forms]:
        return Candidate(form, level_of(self._lifted, self._graph, *form, self._nulls))
