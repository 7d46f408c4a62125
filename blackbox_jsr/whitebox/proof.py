"""Proofs of both ends for known matrices, in a form that numpy alone can check."""

import math

import attrs
import numpy as np

from .._arrays import EPSILON, Array, pack, spectral_norms
from ..errors import InputError
from ..templates.function import LyapunovFunction
from ..templates.gram import extreme_eigenvalues
from ..templates.limits import check_size
from ..templates.monomials import null_forms
from ..templates.quadratic import Quadratic
from ..templates.sos import SOS
from . import products
from .lmi import Form, level_of, lift_all
from .spectral import product_radius


@attrs.frozen(eq=False)
class UpperProof:
    """In the coordinates `basis @ x`: a product tree that closes at `rate`, or an SOS form."""

    basis: Array
    rate: float = 0.0
    degree: int = 1
    gram: Array | None = None
    slack: Array | None = None

    def check(
        self, matrices: Array, error: float, work: int = 50_000
    ) -> tuple[float, float, LyapunovFunction | None]:
        """The rate of the matrices, a bound for all sets within `error` of them, and the gauge.

        `work` limits the tree, which is never larger than that of the search that found `rate`.
        """
        dimension = matrices.shape[1]
        moved, stretch, rounding = change_basis(matrices, self.basis)
        scale = float(spectral_norms(moved).max())
        if self.gram is None or self.slack is None:
            template: Quadratic | SOS = Quadratic()
            parameters, rate = pack(np.eye(dimension)), self.rate
            inner = np.eye(dimension)[None] if scale <= rate else None
            if inner is None and rate > 0:
                inner = products.inner_products(moved, rate, 2 * products.work_limit(moved, work))
            if inner is None:
                return math.inf, math.inf, None
            spread, maps = float(spectral_norms(inner).max()), inner @ self.basis
        else:
            template, parameters, maps = SOS(self.degree), self.gram, self.basis[None]
            size = check_size(template, dimension)
            if parameters.shape != (size,) or self.slack.shape != (len(matrices), size):
                raise InputError("the Gram matrix has the wrong size.")
            form, root = Form(parameters, self.slack), 1 / template.degree
            lifted = lift_all(moved / (scale or 1.0), self.degree)
            rate = scale * level_of(lifted, form, null_forms(dimension, self.degree)) ** root
            if not rate < math.inf:
                return math.inf, math.inf, None
            smallest, largest = extreme_eigenvalues(parameters)
            spread = (largest / smallest) ** root
        upper = (rate + (error * stretch + rounding) * spread) * (1 + 1e-12)
        return rate, upper, LyapunovFunction(template, parameters, dimension, maps)


@attrs.frozen(eq=False)
class LowerProof:
    """A product with a large spectral radius, examined in the coordinates `basis @ x`."""

    basis: Array
    word: Array

    def check(self, matrices: Array, errors: Array) -> float:
        """A lower bound for every set that holds a matrix within `errors[j]` of each mode `j`."""
        word = self.word.tolist()
        if (
            self.word.ndim != 1
            or not 0 < len(word) <= products.MAX_DEPTH
            or not set(word) <= set(range(len(matrices)))
        ):
            raise InputError("the product names modes that do not exist.")
        moved, stretch, rounding = change_basis(matrices, self.basis)
        return product_radius(moved, [int(mode) for mode in word], errors * stretch + rounding)


def change_basis(matrices: Array, basis: Array) -> tuple[Array, float, float]:
    """`T A T⁻¹` for each mode, the condition number of `T`, and a bound on the rounding."""
    if basis.shape != matrices.shape[1:] or not (stretch := float(np.linalg.cond(basis))) < 1e14:
        raise InputError("the change of coordinates is singular, or has the wrong size.")
    inverse = np.linalg.inv(basis)
    reach = np.abs(basis) @ np.abs(matrices) @ np.abs(inverse)
    moved = basis @ matrices @ inverse
    # The computed inverse is T⁻¹(I + R), so the result is off by a factor (I + R) too.
    unit = 2 * len(basis) * EPSILON
    defect = np.abs(basis @ inverse - np.eye(len(basis))) + unit * np.abs(basis) @ np.abs(inverse)
    rounding = 2 * (unit + float(spectral_norms(defect))) * float(spectral_norms(reach).max())
    return moved, stretch, rounding
