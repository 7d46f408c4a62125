"""The geometry that `Quadratic` and `SOS` share."""

import math

import numpy as np

from .._arrays import Array, row_norms, unpack
from ..sphere import cap_angle, chord
from . import monomials
from .base import MAX_PARAMETERS
from .ellipsoid import exact_inflation
from .gram import GramTemplate, extreme_eigenvalues

MAX_SIDE = (math.isqrt(8 * MAX_PARAMETERS + 1) - 1) // 2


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
        turn = self.lift_degree * cap_angle(mass, dimension)
        room = 1 - self._condition(parameters, dimension) * math.sin(turn) ** 2
        return float(room ** (-1 / self.degree)) if turn < math.pi / 2 and room > 0 else math.inf

    @property
    def _monomial_degree(self) -> int | None:
        return int(self.lift_degree) if type(self).lift is PolynomialTemplate.lift else None

    def _side(self, dimension: int) -> int:
        if self._monomial_degree is None:
            return super()._side(dimension)
        return monomials.lift_size(dimension, self._monomial_degree)

    def _noise_allowance(self, parameters: Array, y: Array, gauges: Array, noise: Array) -> Array:
        d, norms = self.lift_degree, row_norms(y)
        stretch = math.sqrt(extreme_eigenvalues(parameters)[1])
        allowed: Array = (gauges**d + stretch * ((norms + noise) ** d - norms**d)) ** (1 / d)
        return allowed

    def _sensitivity(
        self,
        parameters: Array,
        dimension: int,
        ratio: float,
        norm: float,
        angle: float,
        sharp: bool,
    ) -> float:
        d, unit = int(self.lift_degree), max(ratio, norm)
        if not unit:
            return 0.0
        if sharp:
            shift = lifted_chord(angle, d)
        else:
            shift = printed_lift_shift(chord(angle), d, self._side(dimension))
        level, reach = (ratio / unit) ** d, (norm / unit) ** d
        kappa = math.sqrt(self._condition(parameters, dimension))
        return float(unit * (level + (level + reach) * shift * kappa) ** (1 / d))

    def _sizes_that_work(self, dimension: int) -> str:
        options = range(1, MAX_SIDE + 1)
        degree = min(int(self.lift_degree), MAX_SIDE)
        states = max(n for n in options if monomials.lift_size(n, degree) <= MAX_SIDE)
        degrees = [d for d in options if monomials.lift_size(dimension, d) <= MAX_SIDE]
        if not degrees:
            return f"This degree fits up to {states} states, and Quadratic up to {MAX_SIDE}."
        return (
            f"This degree fits up to {states} states; {dimension} states allow d ≤ {degrees[-1]}."
        )


def lifted_chord(angle: float, degree: int) -> float:
    """`sqrt(2 − 2·cos^d θ)`: the distance between the lifts of unit vectors `θ` apart."""
    drop = chord(angle) ** 2 / 2
    return math.sqrt(-2 * math.expm1(degree * math.log1p(-drop)) if drop < 1 else 2.0)


def printed_lift_shift(distance: float, degree: int, side: int) -> float:
    """The paper's bound `f(d, ε)` on that distance, from the distance `Δ` of the vectors."""
    root = math.sqrt(side)
    return root * math.expm1(degree * math.log1p(distance)) - (root - 1) * distance**degree
