"""Quadratic functions that fall under every mode within the errors, by the S-procedure.

An error is `Δx = Lξ` with `|ξ| ≤ |Hx|`. An edge `(u, v, j)` has the rate `γ` if, for some `τ ≥ 0`,

    diag(γ²·P_u − τ·HᵀH, τ·I) − [Â L]ᵀ·P_v·[Â L] ⪰ 0.

Unlike the rate of `Â` plus the size of the error, this loses nothing where the two point apart.
"""

import math
from functools import partial

import numpy as np

from .._arrays import Array, pack, spectral_norms, unpack
from .._coordinates import change_basis
from ..engine.bisection import Candidate, Step
from ..engine.program import Block, Program, unit_cost
from ..engine.solvers import Solvers
from ..errors import InputError
from ..graphs.graph import Graph
from .budget import Budget, cost_of_solve
from .errors import Errors
from .moves import Moves

SLACKS = -14.0, 32.0  # of `log(τ/‖L‖² − 1)`: from errors that dwarf the mode, to mere rounding
SECTIONS = 36  # golden ones, which find `τ` to seven digits
LEAST = 1e-5  # eigenvalue of each `P`, whose mean is 1; the next solve starts from its coordinates
MOST_ENTRIES = 2**21  # of the program's matrix: a solve then takes well under a second
STEPS = 12
LARGEST = 1e6  # entry of an edge over the rate: a chain under too low a rate has no chance


def robust_rates(matrices: Array, errors: Errors, bases: Array, graph: Graph) -> Array:
    """For each edge the least such `γ`, where `P_u = bases[u]ᵀ·bases[u]`.

    In those coordinates `γ² = λmax(τ·HᵀH + Âᵀ·(I − LLᵀ/τ)⁻¹·Â)`, which is convex in `τ`. An
    edge of many steps pays for the error of its power instead.
    """
    moved, rounding = change_basis(matrices, bases, graph.edges)
    outer, inner = errors.sides(bases, graph.edges)
    axes, sizes, _ = np.linalg.svd(outer, full_matrices=False)
    inner = inner * (sizes[:, :1, None] * (1 + 1e-9))  # so that ‖L‖ is just under 1
    along, squares = axes.mT @ moved, (sizes / sizes[:, :1] / (1 + 1e-9)) ** 2
    own, spread = moved.mT @ moved, inner.mT @ inner

    def squared_rates(slacks: Array) -> Array:
        multipliers = 1 + np.exp(slacks)[:, None]
        pushed = along.mT * (squares / (multipliers - squares))[:, None] @ along
        forms = own + pushed + multipliers[..., None] * spread
        finite = np.isfinite(forms).all(axis=(1, 2))  # LAPACK may give a NaN the eigenvalue 0
        largest = np.linalg.eigvalsh(np.where(finite[:, None, None], forms, 0.0))[:, -1]
        return np.where(finite, largest, math.inf)

    low, high = (np.full(len(moved), end) for end in SLACKS)
    for _ in range(SECTIONS):
        first, second = low + 0.382 * (high - low), low + 0.618 * (high - low)
        falling = squared_rates(first) > squared_rates(second)
        low, high = np.where(falling, first, low), np.where(falling, high, second)
    rates = np.sqrt(squared_rates(low)) * (1 + 1e-12) + rounding
    if (long := graph.lengths > 1).any():
        chains = Moves.along(matrices, errors, bases, graph.edges[long], graph.lengths[long])
        rates[long] = chains.rates(spectral_norms(chains.matrices) + chains.offsets) * (1 + 1e-12)
    return np.asarray(rates)


def is_small(graph: Graph, errors: Errors, dimension: int) -> bool:
    """Whether the program is quick."""
    side = dimension + (errors.outputs or dimension)
    variables = graph.nodes * dimension * (dimension + 1) // 2 + len(graph.edges)
    return len(graph.edges) * side * (side + 1) // 2 * variables <= MOST_ENTRIES


def cost_of_robust(graph: Graph, errors: Errors, dimension: int) -> float:
    """Of one solve, and of the search for each `τ`."""
    side, size = dimension + (errors.outputs or dimension), dimension * (dimension + 1) // 2
    blocks = [side * (side + 1) // 2] * len(graph.edges) + [size] * graph.nodes
    return cost_of_solve(blocks, graph.nodes * size) / 2 + 5e6  # a rough solve takes half as long


def robust_bases(
    matrices: Array,
    errors: Errors,
    start: Array,
    graph: Graph,
    solvers: Solvers,
    lower: float,
    tolerance: float,
    budget: Budget,
) -> Array:
    """The roots of the best such functions, through the shared bisection from the roots `start`."""
    problem = _Problem(matrices, errors, graph, solvers, start)
    estimate = math.sqrt(lower * problem.best.level) or None
    cost = cost_of_robust(graph, errors, matrices.shape[1])
    attempt = partial(problem.attempt, retry=budget.allows_retries(cost))
    return budget.bisect(
        attempt, problem.best, tolerance, lower=lower, estimate=estimate, cost=cost, most=STEPS
    )


class _Problem:
    """The variables are each node's `P`, each edge's `τ`, and the margin."""

    def __init__(
        self, matrices: Array, errors: Errors, graph: Graph, solvers: Solvers, start: Array
    ) -> None:
        self._matrices, self._errors, self._graph, self._solvers = matrices, errors, graph, solvers
        self.best = self._candidate(start)

    def attempt(self, rate: float, *, retry: bool) -> Step[Array]:
        """Maximise the margin, in the coordinates of the best functions so far."""
        bases, edges, n = self.best.point, self._graph.edges, self._matrices.shape[1]
        moved, outer, inner = self._edges_at(rate, bases)
        if not max(np.abs(part).max() for part in (moved, outer)) < LARGEST:
            return Step()
        size, width = n * (n + 1) // 2, outer.shape[2]
        units, count = unpack(np.eye(size)), len(bases) * size + len(edges) + 1
        own, blocks = pack(np.pad(units, [(0, 0), (0, width), (0, width)])).T, []
        columns = np.arange(len(bases) * size).reshape(len(bases), size)  # of each node's `P`
        margin = -own @ pack(np.eye(n))
        for edge, (source, target, _) in enumerate(edges.tolist()):
            both, multiplier = np.hstack([moved[edge], outer[edge]]), np.eye(n + width)
            multiplier[:n, :n] = -inner[edge].T @ inner[edge]
            block = np.zeros((len(own), count))
            block[:, columns[source]] += own
            block[:, columns[target]] -= pack(both.T @ units @ both).T
            block[:, columns.size + edge], block[:, -1] = pack(multiplier), margin
            blocks.append(Block("semidefinite", block))
        grams = np.eye(len(bases) * size, count).reshape(len(bases), size, count)
        blocks += [Block("semidefinite", gram, -LEAST * pack(np.eye(n))) for gram in grams]
        blocks.append(Block("zero", (pack(np.eye(n)) @ grams).mean(axis=0)[None] / n, -1.0))
        primal, _, floor = self._solvers.solve(
            Program.of(unit_cost(count, -1, -1.0), blocks, rough=True), retry=retry
        )
        if primal is None:
            return Step()
        try:
            found = self._candidate(np.linalg.cholesky(unpack(grams @ primal)).mT @ bases)
        except (np.linalg.LinAlgError, InputError):
            return Step(infeasible=floor > 0)
        self.best = min(self.best, found, key=lambda candidate: candidate.level)
        # The margin is about the share by which the squared rate can fall.
        return Step(found, floor > 0, rate * math.sqrt(max(1 - primal[-1], 0.25)))

    def _edges_at(self, rate: float, bases: Array) -> tuple[Array, Array, Array]:
        """`Â`, `L` and `H` of each edge, over the rate. The last two are of one size, so τ ≈ 1."""
        graph = self._graph
        moves = Moves.along(self._matrices, self._errors, bases, graph.edges, graph.lengths)
        outer, inner = self._errors.sides(bases, graph.edges)
        balance = np.sqrt(spectral_norms(inner).clip(1e-150) * rate / spectral_norms(outer))
        outer, inner = outer * balance[:, None, None] / rate, inner / balance[:, None, None]
        if (long := graph.lengths > 1).any():  # their errors as they are in the present coordinates
            balls = moves._replace(matrices=moves.offsets[:, None, None] * np.eye(len(bases[0])))
            outer[long] = inner[long] = np.sqrt(balls.over(rate)[long])
        return moves.over(rate), outer, inner

    def _candidate(self, bases: Array) -> Candidate[Array]:
        return Candidate(
            bases, float(robust_rates(self._matrices, self._errors, bases, self._graph).max())
        )
