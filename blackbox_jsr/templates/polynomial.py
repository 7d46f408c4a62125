"""The geometry that `Quadratic` and `SOS` share."""

import math
from functools import cached_property

import numpy as np

from .._arrays import Array, row_norms, unpack
from ..sphere import patch_angle
from . import monomials
from .ellipsoid import exact_inflation
from .gram import GramTemplate, extreme_eigenvalues


class PolynomialTemplate(GramTemplate):
    """Gram forms in all monomials of degree `lift_degree`."""

    def lift(self, x: Array) -> Array:
        """The scaled monomials `x[d]`."""
        return monomials.lift(x, int(self.lift_degree))

    def lift_constants(self, dimension: int) -> tuple[float, float, float]:
        """`|x[d]| = |x|^d`."""
        return 1.0, 1.0, self.lift_degree

    def inflation(self, parameters: Array, mass: float, dimension: int) -> float:
        """The exact factor for `d = 1`, and `(1 − K·sin²(dθ))^(−1/2d)` above."""
        if self.lift_degree == 1:
            return exact_inflation(np.linalg.eigvalsh(unpack(parameters)), mass)
        turn = self.lift_degree * patch_angle(mass, dimension)
        room = 1 - self.condition_of(parameters, dimension) * math.sin(turn) ** 2
        return float(room ** (-1 / self.degree)) if turn < math.pi / 2 and room > 0 else math.inf

    @cached_property
    def full_lift_degree(self) -> int | None:
        """`d`, unless a subclass has another lift."""
        return int(self.lift_degree) if type(self).lift is PolynomialTemplate.lift else None

    def _side(self, dimension: int) -> int:
        if self.full_lift_degree is None:
            return super()._side(dimension)
        return monomials.lift_size(dimension, self.full_lift_degree)

    def largest_near(self, parameters: Array, y: Array, gauges: Array, noise: Array) -> Array:
        """The lift moves by at most `(|y| + W)^d − |y|^d`."""
        d, norms = self.lift_degree, row_norms(y)
        stretch = math.sqrt(extreme_eigenvalues(parameters)[1])
        allowed: Array = (gauges**d + stretch * ((norms + noise) ** d - norms**d)) ** (1 / d)
        return allowed
