"""Conic programs in one standard form, and the numpy checks of their solutions."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import attrs
import numpy as np

from ..common.arrays import Array, packed_eigenvalues

Cone = Literal["zero", "nonnegative", "second-order", "semidefinite"]


class Block(NamedTuple):
    """`matrix @ x + offset` lies in a cone. A semidefinite block is a packed matrix."""

    cone: Cone
    matrix: Array
    offset: Array | float = 0.0


class Solution(NamedTuple):
    """What a back end claims. `dual` has one entry for each row of the program."""

    primal: Array | None
    dual: Array | None
    solved: bool
    status: str


@attrs.frozen(eq=False)
class Program:
    """Minimise `cost @ x`, with `matrix @ x + offset` in a product of cones."""

    cost: Array
    matrix: Array
    offset: Array
    cones: tuple[tuple[Cone, int], ...]
    rough: bool = False  # a hint that six digits are enough

    @classmethod
    def of(cls, cost: Array, blocks: Sequence[Block], *, rough: bool = False) -> "Program":
        """Stack blocks. One with too few columns does not involve the last variables."""
        height = sum(len(block.matrix) for block in blocks)
        matrix, offset, top = np.zeros((height, len(cost))), np.zeros(height), 0
        for block in blocks:
            rows, columns = block.matrix.shape
            matrix[top : top + rows, :columns] = block.matrix
            offset[top : top + rows] = block.offset
            top += rows
        cones = tuple((block.cone, len(block.matrix)) for block in blocks if len(block.matrix))
        return cls(cost, matrix, offset, cones, rough)

    def spans(self) -> Iterator[tuple[Cone, slice]]:
        """Each cone with its rows."""
        top = 0
        for cone, size in self.cones:
            yield cone, slice(top, top + size)
            top += size

    def floor(self, primal: Array, dual: Array) -> float:
        """A value that the optimum is above, by weak duality, allowing for the dual's errors."""
        residual = np.abs(self.matrix.T @ dual - self.cost)
        outside = max(violation(cone, dual[rows]) for cone, rows in self.spans() if cone != "zero")
        slack = np.abs(self.matrix @ primal + self.offset).sum()
        return float(-self.offset @ dual - residual @ (1 + np.abs(primal)) - outside * (1 + slack))


def violation(cone: Cone, vector: Array) -> float:
    """How far a finite vector is outside a cone."""
    if cone == "zero":
        return float(np.abs(vector).max())
    if cone == "nonnegative":
        return max(0.0, -float(vector.min()))
    if cone == "second-order":
        return max(0.0, float(np.linalg.norm(vector[1:]) - vector[0]))
    return max(-float(packed_eigenvalues(vector)[0]), 0.0)  # in this order NaN stays NaN


def unit_cost(size: int, index: int, sign: float = 1.0) -> Array:
    """The cost that minimises one variable, or with `sign=-1` maximises it."""
    cost = np.zeros(size)
    cost[index] = sign
    return cost
