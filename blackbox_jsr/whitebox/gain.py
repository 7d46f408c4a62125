"""One gain for all the modes, through the shared bisection, allowing for their errors."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import Array, pack, unpack
from ..engine.bisection import Candidate, Step, bisect
from ..engine.program import Block, Program, unit_cost
from ..engine.solvers import Solvers
from ..graphs.graph import Graph

LEAST = 1e-6  # eigenvalue of each Q, whose mean is 1
TOLERANCE = 2e-4
ROUNDS, WORTH = 6, 0.995  # a further round must lower the rate by this factor


class Plant(NamedTuple):
    """Each mode is `[A B]`, and off by a `Δ` with `|left·Δφ| ≤ |shape·φ|`."""

    modes: Array
    left: Array
    shapes: Array


class _Point(NamedTuple):
    gain: Array
    turns: Array  # for each node, `G⁻¹·Q_u`


def best_gain(plant: Plant, graph: Graph, solvers: Solvers) -> Array:
    """The `K` in `u = Kx` with the least rate that quadratic functions prove for all such modes.

    With several nodes that problem is not convex. Each round then starts from the last one's best.
    """
    problem, (_, n, width) = _Problem(plant, graph, solvers), plant.modes.shape
    nothing = _Point(np.zeros((width - n, n)), np.tile(np.eye(n), (graph.nodes, 1, 1)))
    best = Candidate(nothing, problem.open_loop())
    tolerance = TOLERANCE if graph.nodes == 1 else 1 - WORTH
    for index in range(ROUNDS if graph.nodes > 1 else 1):
        start, attempt = best, partial(problem.attempt, turns=best.point.turns)
        lower, estimate = 1e-3 * start.level, start.level * (WORTH if index else 0.5)
        if index and attempt(estimate).infeasible:
            break
        best = bisect(attempt, start, tolerance, lower=lower, estimate=estimate, steps=60).best
        if best.level > WORTH * start.level:
            break
    return best.point.gain


class _Problem:
    """With `Z = [G; Y]` and `K = Y·G⁻¹`, each edge `(u, v, j)` asks for

        [[G + Gᵀ − Q_u, (ΘZ)ᵀ/γ, (HZ)ᵀ], [ΘZ/γ, Q_v − λ·N/γ², 0], [HZ, 0, λ·I]] ⪰ 0,

    where `H` is the shape and `N = (leftᵀ·left)⁻¹`. With one node and no error, `G = Q` is best.
    Any node may use `Z·turn` for `Z`, which gives the same gain.
    """

    def __init__(self, plant: Plant, graph: Graph, solvers: Solvers) -> None:
        self._graph, self._solvers, self._modes = graph, solvers, plant.modes
        _, n, width = plant.modes.shape
        # Scale the two sides of the error alike, which keeps λ near 1.
        outer = np.linalg.inv(plant.left)
        sizes = np.linalg.norm(outer, 2), np.linalg.norm(plant.shapes, 2, axis=(1, 2)).max()
        balance = math.sqrt(max(sizes[1] * sizes[0], 1e-9))
        self._spread = outer @ outer.T * (balance / sizes[0]) ** 2
        self._shapes = plant.shapes * (sizes[0] / balance)
        counts = [width * n, graph.nodes * n * (n + 1) // 2, len(graph.edges), 1]
        z, q, weights, margin = np.split(np.eye(sum(counts)), np.cumsum(counts)[:-1], axis=1)
        # The value of each part for each unit vector of the variables.
        self._z, self._q = z.reshape(-1, width, n), unpack(q.reshape(len(q), graph.nodes, -1))
        self._weights, self._margin = weights[:, :, None, None], margin[:, :, None]

    def open_loop(self) -> float:
        """A rate that the gain 0 reaches."""
        n = self._modes.shape[1]
        errors = (
            np.linalg.norm(self._shapes[..., :n], 2, axis=(1, 2))
            * np.linalg.norm(self._spread, 2) ** 0.5
        )
        return float((np.linalg.norm(self._modes[..., :n], 2, axis=(1, 2)) + errors).max()) * (
            1 + 1e-9
        )

    def attempt(self, rate: float, turns: Array) -> Step[_Point]:
        """Maximise the margin of the first diagonal blocks."""
        count, width, n = self._z.shape
        blocks = []
        for edge, (source, target, mode) in enumerate(self._graph.edges.tolist()):
            weight, zero = self._weights[:, edge], np.zeros((count, n, width))
            z = self._z @ turns[source]
            g, image, error = z[:, :n], self._modes[mode] @ z / rate, self._shapes[mode] @ z
            matrix = np.block(
                [
                    [g + g.mT - self._q[:, source] - self._margin * np.eye(n), image.mT, error.mT],
                    [image, self._q[:, target] - weight * self._spread / rate**2, zero],
                    [error, zero.mT, weight * np.eye(width)],
                ]
            )
            blocks.append(Block("semidefinite", pack(matrix).T))
        floor = -LEAST * pack(np.eye(n))
        blocks += [Block("semidefinite", pack(q).T, floor) for q in self._q.swapaxes(0, 1)]
        mean = np.trace(self._q, axis1=2, axis2=3).mean(axis=1) / n
        primal, _, bound = self._solvers.solve(
            Program.of(unit_cost(count, -1, -1.0), [*blocks, Block("zero", mean[None], -1.0)])
        )
        return Step(None if primal is None else self._candidate(primal), bound > 0)

    def _candidate(self, point: Array) -> Candidate[_Point] | None:
        """The gain, with the rate that numpy finds its functions and multipliers to prove."""
        z, q, weights = (np.tensordot(point, part, 1) for part in (self._z, self._q, self._weights))
        n, rate = z.shape[1], 0.0
        try:
            loop = z @ np.linalg.inv(z[:n])  # [I; K]
            for (source, target, mode), weight in zip(
                self._graph.edges, weights.ravel(), strict=True
            ):
                closed, error = self._modes[mode] @ loop, self._shapes[mode] @ loop
                room = np.linalg.cholesky(
                    np.linalg.inv(q[source]) - error.T @ error / max(weight, 1e-300)
                )
                reach = np.linalg.solve(room, closed.T)
                needed = max(weight, 0.0) * self._spread + reach.T @ reach
                rate = max(
                    rate, math.sqrt(max(linalg.eigh(needed, q[target], eigvals_only=True)[-1], 0))
                )
        except (np.linalg.LinAlgError, ValueError):
            return None
        return Candidate(_Point(loop[n:], np.linalg.solve(z[:n], q)), rate)
