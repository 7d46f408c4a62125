"""A budget of work. It counts operations and not seconds, so that results repeat.

The costs below are rough counts, with a constant for the overhead of each call. They were fitted so
that 10⁹ of any kind take about as long: a second, on one core.
"""

import math
from collections.abc import Callable, Iterable

from .._progress import progress_bar
from ..engine.bisection import Candidate, Point, Step, bisect
from ..graphs.graph import Graph

PER_PRODUCT = 40_000  # operations for each of `max_products`: 2·10⁹ by default
UNDECIDED = 4  # times as many, while the bracket holds 1
FEWEST_SOLVES = 3  # with fewer, a bisection gets nowhere
SMALL_SOLVE = 2e7  # a retry in CVXOPT takes several times as long, and mostly mends a fifth digit


class Budget:
    """Operations that may still be spent."""

    def __init__(self, operations: float = math.inf) -> None:
        self.left = operations

    def affords(self, cost: float) -> bool:
        """Whether so many are left."""
        return cost <= self.left

    def spend(self, cost: float) -> None:
        """Take note of work that was done."""
        self.left -= cost

    def allows_retries(self, cost: float) -> bool:
        """Whether an inaccurate solve of this cost is worth another solver."""
        return self.left == math.inf or cost <= SMALL_SOLVE

    def bisect(
        self,
        attempt: Callable[[float], Step[Point]],
        start: Candidate[Point],
        tolerance: float,
        *,
        lower: float,
        estimate: float | None,
        cost: float,
        most: int,
    ) -> Point:
        """The best point of the engine's bisection, in as many solves as can be paid for."""
        steps = int(min(most, max(self.left / cost, FEWEST_SOLVES)))
        with progress_bar(None, " solves") as bar:

            def paid(trial: float) -> Step[Point]:
                self.spend(cost)
                step = attempt(trial)
                bar.update()
                return step

            found = bisect(paid, start, tolerance, lower=lower, estimate=estimate, steps=steps)
        return found.best.point


def cost_of_solve(blocks: Iterable[int], variables: int) -> float:
    """Of a semidefinite program whose cones have so many packed entries each."""
    return sum(size**3 + 1600 * size**2 + 4e5 for size in blocks) + variables**3 / 4


def cost_of_products(count: int, dimension: int) -> float:
    """Of forming products, and finding a norm or an eigenvalue of each."""
    return count * (4 * dimension**3 + 300 * dimension**2 + 4e3)


def cost_of_descent(steps: int, graph: Graph, dimension: int) -> float:
    """Of so many gradients."""
    return steps * (3e5 + len(graph.edges) * (10 * dimension**3 + 2e4))
