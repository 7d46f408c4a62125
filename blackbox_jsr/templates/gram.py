"""Templates of the form `V(x) = z(x)ᵀ P z(x)`."""

import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import EPSILON, Array, pack, packed_eigenvalues, row_dots, triangle, unpack
from .base import LyapunovTemplate


class GramTemplate(LyapunovTemplate):
    """Functions `V(x) = z(x)ᵀ P z(x)` with `I ⪯ P ⪯ cap·I`.

    A subclass fills `lift` and `lift_constants`, and sets `lift_degree` if it is not 1. The lift
    must be homogeneous of that degree, with `z(−x) = z(x)` or `z(−x) = −z(x)`.

    References
    ----------
    The proofs page of the manual, under "Any template".
    """

    @property
    def lift_degree(self) -> float:
        """The power in `z(t·x) = t ** lift_degree · z(x)`, for `t > 0`. At least 1."""
        return 1

    @abstractmethod
    def lift(self, x: Array) -> Array:
        """Hook: `z(x)`, shape `(N, D)`, for states `x` of shape `(N, n)`."""

    @abstractmethod
    def lift_constants(self, dimension: int) -> tuple[float, float, float]:
        """Hook: least and largest `|z|` on the unit sphere; Lipschitz constant of `z` inside it."""

    @property
    def degree(self) -> float:
        """Twice the degree of the lift."""
        return 2 * self.lift_degree

    def size(self, dimension: int) -> int:
        """The number of entries in a triangle of `P`."""
        side = self._side(dimension)
        return side * (side + 1) // 2

    def features(self, x: Array) -> Array:
        """The upper triangle of `z zᵀ`, by columns, with `√2` off the diagonal."""
        lifted = self.lift(x)
        rows, columns, weights = triangle(lifted.shape[1])
        features: Array = lifted[:, rows] * lifted[:, columns] * weights
        return features

    def constraints(self, parameters: Any, cap: Any, dimension: int) -> Sequence[Any]:
        """`I ⪯ P ⪯ cap·I`."""
        import picos

        gram, identity = parameters.desvec, picos.I(self._side(dimension))
        return [gram >> identity, gram << cap * identity]

    def constants(self, parameters: Array, dimension: int) -> tuple[float, float, float]:
        """From the extreme eigenvalues of `P` and the constants of the lift."""
        shortest, longest, lipschitz = self.lift_constants(dimension)
        smallest, largest = extreme_eigenvalues(parameters)
        power = self.lift_degree
        least = (math.sqrt(smallest) * shortest) ** (1 / power)
        most = (math.sqrt(largest) * longest) ** (1 / power)
        if not least > 0:
            return 0.0, most, math.inf
        return least, most, math.sqrt(largest) * lipschitz * least ** (1 - power) / power

    def _side(self, dimension: int) -> int:
        return int(np.shape(self.lift(np.full((2, dimension), dimension**-0.5)))[-1])

    def values_at(self, x: Array) -> Callable[[Array], Array]:
        """From the lift, which is far shorter than the features."""
        lifted = self.lift(x)
        return lambda parameters: row_dots((unpack(parameters) @ lifted.T).T, lifted)

    def condition_of(self, parameters: Array, dimension: int) -> float:
        """`λmax(P) / λmin(P)`."""
        smallest, largest = extreme_eigenvalues(parameters)
        return largest / smallest if smallest else math.inf

    def gram_of(self, parameters: Array) -> Array:
        """`P`."""
        return unpack(parameters)

    def known_member(self, dimension: int, condition: float) -> Array | None:
        """A diagonal `P`, unless a subclass has constraints of its own."""
        if self._own_constraints:
            return None
        return pack(np.diag([1.0] + [condition] * (self._side(dimension) - 1)))

    def constraints_key(self, dimension: int) -> Hashable | None:
        """`I ⪯ P ⪯ cap·I` depends on the size of `P` alone."""
        return None if self.structured else (GramTemplate, self._side(dimension))

    @cached_property
    def structured(self) -> bool:
        """Whether `P` is constrained beyond its cap, so that its coordinates must be kept."""
        return self._own_constraints

    @property
    def _own_constraints(self) -> bool:
        return type(self).constraints is not GramTemplate.constraints


def extreme_eigenvalues(parameters: Array) -> tuple[float, float]:
    """Least and largest eigenvalue of a packed `P`, rounded outward and never below 0."""
    values = packed_eigenvalues(parameters).tolist()
    error = 2 * len(values) * EPSILON * max(-values[0], values[-1])
    return max(0.0, values[0] - error), max(0.0, values[-1] + error)
