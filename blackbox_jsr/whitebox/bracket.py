"""The public entry to the white-box bounds."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from ..engine.solvers import SolverChoice, Solvers
from ..registry import resolve
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction
from ..templates.limits import check_size
from .analysis import Analysis, polynomial_degree


@attrs.frozen
class WhiteBoxResult:
    """A bracket on the JSR of known matrices.

    Attributes
    ----------
    lower, upper
        The two ends, each checked with numpy and rounded outward.
    product
        The modes, counted from 0, whose product from left to right gives `lower`.
    lyapunov
        A gauge that no mode stretches by more than `upper`.
    solver, incidents
        The solvers that were called, and their faults.
    """

    lower: float
    upper: float
    product: tuple[int, ...]
    lyapunov: LyapunovFunction | None = attrs.field(eq=False, repr=False)
    solver: str = attrs.field(repr=False)
    incidents: tuple[str, ...] = attrs.field(repr=False)


def white_box(
    matrices: ArrayLike,
    template: LyapunovTemplate | str = "quadratic",
    *,
    products: bool = True,
    max_products: int = 50_000,
    tolerance: float = 1e-5,
    solver: SolverChoice = "auto",
    solver_options: Mapping[str, Any] | None = None,
) -> WhiteBoxResult:
    """Bracket the JSR of known matrices.

    Parameters
    ----------
    template
        `Quadratic` or `SOS`, or a subclass that only changes the constraints.
    products
        Tighten both ends by Gripenberg's product search, in the fitted quadratic norm.
    max_products
        The most products that one search may form.
    tolerance
        The relative width at which the bisection and the search stop.
    solver, solver_options
        As for `certify`.

    References
    ----------
    Parrilo, Jadbabaie, Linear Algebra Appl. 428 (2008) 2385-2402. Gripenberg, Linear Algebra
    Appl. 234, 1996.

    Examples
    --------
    >>> result = bj.white_box([[[1, 1], [0, 1]], [[1, 0], [1, 1]]])
    >>> round(result.lower, 4), round(result.upper, 4), len(result.product)
    (1.618, 1.618, 2)
    """
    modes, family = _checks.mode_matrices(matrices), resolve("template", template)
    polynomial_degree(family, "white_box")
    check_size(family, modes.shape[1])
    work = _checks.whole_number(max_products, "max_products") if products else 0
    solvers = Solvers(solver, solver_options)
    analysis = Analysis(modes, family, solvers, work, _checks.probability(tolerance, "tolerance"))
    _, upper, function = analysis.upper().check(modes, 0.0, max(work, len(modes)))
    lower, proof = analysis.lower(np.zeros(len(modes)))
    return WhiteBoxResult(
        lower, upper, tuple(proof.word.tolist()), function, solvers.used, solvers.incidents
    )
