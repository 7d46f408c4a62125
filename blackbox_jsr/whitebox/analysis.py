"""Finds the best proofs for a set of matrices, known exactly or to within some error."""

import math

import numpy as np
from scipy import linalg

from .._arrays import Array, spectral_norms, unpack
from ..engine.solvers import Solvers
from ..errors import InputError
from ..templates.base import LyapunovTemplate
from ..templates.limits import check_size
from ..templates.quadratic import Quadratic
from ..templates.sos import SOS
from . import products
from .lmi import ExactProblem, Form
from .proof import LowerProof, UpperProof, change_basis

FREE_CAP = 1e6
SMALLER_CAPS = (1e3, 100.0, 20.0, 5.0, 2.0, 1.0)


def polynomial_degree(template: LyapunovTemplate, user: str) -> int:
    """The `d` of a template that can be fitted to known matrices."""
    if template.full_lift_degree is None:
        raise InputError(
            f"{user} works with Quadratic and SOS, not with {type(template).__name__}."
        )
    return template.full_lift_degree


class Analysis:
    """Collects proofs for one set of matrices. `work=0` leaves out the product search.

    With no template it takes `Quadratic`, and then `SOS(2)` if that is cheap and could help.
    With `tree=False` the products serve the lower end alone, so the gauge is the template's own.
    """

    def __init__(
        self,
        matrices: Array,
        template: LyapunovTemplate | None,
        solvers: Solvers,
        work: int,
        tolerance: float,
        *,
        tree: bool = True,
    ) -> None:
        self._matrices, self._solvers = matrices, solvers
        self._template, self._free = template or Quadratic(), template is None
        check_size(self._template, matrices.shape[1])
        self._work, self._tolerance = products.work_limit(matrices, work), tolerance
        self._identity = np.eye(matrices.shape[1])
        # A cap that the user gives speaks of the user's coordinates.
        # So do a subclass's own constraints, while a pattern of zeros survives scaling.
        own = self._template.known_member(len(self._identity), 1.0) is None
        fixed = own or self._template.max_condition
        self._frame = self._identity if fixed else _balancing(matrices)
        self._tree = tree
        self._bases: list[Array] = []
        self._words: list[products.Word] = [(mode,) for mode in range(len(matrices))]
        self._radius = float(np.abs(np.linalg.eigvals(matrices)).max())

    def upper(self, error: float = 0.0) -> UpperProof:
        """The proof with the least bound, for sets within `error` of the matrices."""
        cap = self._template.max_condition
        upper, rate, best = self._best(self._frame, cap or FREE_CAP, error)
        if cap is None and upper > rate * (1 + self._tolerance) and error < math.inf:
            for cap in SMALLER_CAPS:  # a rounder function pays less for the error
                found, rate, proof = self._best(self._identity, cap, error)
                if found < upper:
                    upper, best = found, proof
                if rate >= upper:
                    break
        return best

    def lower(self, errors: Array) -> tuple[float, LowerProof]:
        """The best lower bound from the products met so far, with its proof."""
        singles = len(self._matrices)
        radii = np.abs(np.linalg.eigvals(self._matrices)).max(axis=1) - errors
        words = [
            *self._words[singles:][::-1][:6],
            *(self._words[i] for i in np.argsort(-radii)[:3]),
        ]
        best = 0.0, LowerProof(self._identity, np.array(words[0]))
        for word in dict.fromkeys(words):
            for basis in (*self._bases[:1], self._frame, *self._bases[1:][-1:]):
                proof = LowerProof(basis, np.array(word))
                if (value := proof.check(self._matrices, errors)) > best[0]:
                    best = value, proof
                if best[0] >= self._radius * (1 - 1e-6):
                    return best
        return best

    def _best(self, frame: Array, cap: float, error: float) -> tuple[float, float, UpperProof]:
        degree = polynomial_degree(self._template, "The white-box bound")
        proofs = self._quadratic(frame, cap, error) if degree == 1 or self._work else []
        template = self._template
        if self._free and self._worth_squaring(proofs[-1].rate, error):
            template, degree = SOS(2), 2
        if degree > 1:
            proofs = [] if template.structured else proofs
            form = self._fit(template, frame, cap)
            proofs.append(UpperProof(frame, degree=degree, gram=form.gram, slack=form.slack))
        checked = {proof: proof.check(self._matrices, error, self._work) for proof in proofs}
        best = min(proofs, key=lambda proof: checked[proof][1])
        return checked[best][1], checked[best][0], best

    def _worth_squaring(self, rate: float, error: float) -> bool:
        count, dimension, _ = self._matrices.shape
        return dimension <= 4 and count <= 8 and rate > 1.002 * self._radius + 2 * error

    def _quadratic(self, frame: Array, cap: float, error: float) -> list[UpperProof]:
        template = self._template if self._template.full_lift_degree == 1 else Quadratic()
        basis = np.linalg.cholesky(unpack(self._fit(template, frame, cap).gram)).T @ frame
        self._bases.append(basis)
        moved = change_basis(self._matrices, basis)[0]
        rates = [float(spectral_norms(moved).max())]
        if self._work and rates[0] > 0:
            found = products.search(moved / rates[0], self._work, self._tolerance)
            if found.radius * rates[0] > self._radius * (1 + 1e-10):
                self._radius = found.radius * rates[0]
                self._words += found.words
            # A deeper tree has a lower rate, but pays more for the error.
            picks = found.rates[:: -(-len(found.rates) // 4)] if error > 1e-6 * rates[0] else []
            rates += self._tree * [
                rate * rates[0] for rate in dict.fromkeys([*picks, found.rates[-1]])
            ]
        return [UpperProof(basis, rate * (1 + 1e-10)) for rate in rates]

    def _fit(self, template: LyapunovTemplate, frame: Array, cap: float) -> Form:
        moved = change_basis(self._matrices, frame)[0]
        scale = float(spectral_norms(moved).max()) or 1.0
        problem = ExactProblem(moved / scale, template, self._solvers)
        lower = (self._radius / scale) ** template.degree
        return problem.minimise(cap, self._tolerance * template.degree / 2, lower)


def _balancing(matrices: Array) -> Array:
    """A diagonal change of coordinates that evens out badly scaled states."""
    sizes = np.abs(matrices).sum(axis=0)
    if not sizes.any():
        return np.eye(len(sizes))
    scales = linalg.matrix_balance(sizes / sizes.max(), permute=False, separate=True)[1][0]
    scales = np.maximum(scales / scales.max(), 2.0**-32)
    return np.diag(1 / scales) if scales.min() < 1 / 16 else np.eye(len(sizes))
