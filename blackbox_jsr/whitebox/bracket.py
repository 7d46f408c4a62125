"""The public entry to the white-box bounds."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array
from ..engine.solvers import SolverChoice, Solvers
from ..errors import InputError
from ..graphs.switching import Switching, optional_switching
from ..region import Region, is_bounded, recentred
from ..registry import resolve
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction
from .analysis import Analysis
from .errors import Errors
from .family import check_template


@attrs.frozen
class WhiteBoxResult:
    """A bracket on the JSR of known matrices, or of all within their errors.

    Attributes
    ----------
    lower, upper
        The two ends, each checked with numpy and rounded outward.
    product
        The modes, counted from 0, whose product from left to right gives `lower`.
    lyapunov
        A gauge that no mode stretches by more than `upper`. With a graph it has `pieces`, one for
        each node; under `switching` it is those that no edge stretches by more.
    solver, incidents
        The solvers that were called, and their faults.
    """

    lower: float
    upper: float
    product: tuple[int, ...]
    lyapunov: LyapunovFunction | None = attrs.field(eq=False, repr=False)
    solver: str = attrs.field(repr=False)
    incidents: tuple[str, ...] = attrs.field(repr=False)

    @property
    def worst_sequence(self) -> tuple[int, ...]:
        """`product` in order of time. Under `switching` it is a closed walk."""
        return self.product[::-1]


def white_box(
    matrices: ArrayLike,
    template: LyapunovTemplate | str | None = None,
    *,
    errors: ArrayLike | Sequence[Region | None] = 0.0,
    switching: Switching | None = None,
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
        `Quadratic`, `SOS`, a subclass that only changes their constraints, or `PathComplete`.
        None takes `Quadratic`: by a first-order method above 20 states, up to 300. With 10,000
        products or more it also takes `SOS(2)` and path-complete functions, while they are
        cheap and could help.
    errors
        For matrices that were identified elsewhere: each true mode is within this distance of its
        matrix, in the spectral norm. Or one distance, or one `Region`, for each mode. The bracket
        then holds for all such modes.
    switching
        The sequences of modes that can occur, with the modes counted from 0. None allows all.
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
    modes, graph = _checks.mode_matrices(matrices), optional_switching(switching)
    family = None if template is None else resolve("template", template)
    check_template(family, modes.shape[1], "white_box")
    rules = None if graph is None else graph.numbered(range(len(modes)))
    work = _checks.whole_number(max_products, "max_products") if products else 0
    solvers, near = Solvers(solver, solver_options), _errors_of(errors, modes)
    tolerance = _checks.probability(tolerance, "tolerance")
    analysis = Analysis(modes, family, solvers, work, tolerance, rules=rules)
    checked = analysis.upper(near).check(modes, near, max(work, len(modes)), rules)
    lower, proof = analysis.lower(near)
    product = tuple(proof.word.tolist())
    return WhiteBoxResult(
        lower, checked.upper, product, checked.function, solvers.used, solvers.incidents
    )


def _errors_of(errors: Any, modes: Array) -> Errors:
    """A region may be for `[A B c]`, of which only `A` counts."""
    count, n, _ = modes.shape
    each = list(errors) if np.iterable(errors) and not isinstance(errors, str) else [errors] * count
    if len(each) != count or isinstance(errors, Region):
        raise InputError(
            f"errors must be one number, or a number or a Region for each of the {count} modes."
        )
    if not any(one is None or isinstance(one, Region) for one in each):
        return Errors(np.array([_checks.number(one, "errors") for one in each]))
    if not any(isinstance(one, Region) for one in each) and any(one is not None for one in each):
        raise InputError(
            "If errors holds None and no region, it cannot hold distances: each must be a Region "
            "or None, or else each a number."
        )
    of_a = [_region_of(one, mode) for one, mode in zip(each, modes, strict=True)]
    # A distance has no scaling of its own, so the regions that were given choose it.
    given = (one for one, error in zip(of_a, each, strict=True) if isinstance(error, Region))
    scaling = next((one.scaling for one in given if one), np.eye(n))
    regions = [one and recentred(one, mode, scaling) for one, mode in zip(of_a, modes, strict=True)]
    return Errors.of_regions(regions, np.eye(n))


def _region_of(error: Any, mode: Array) -> Region | None:
    """For `A` alone, from a distance or a region. None if nothing is known."""
    n = len(mode)
    if error is None:
        return None
    if not isinstance(error, Region):
        return Region(mode, _checks.number(error, "errors") * np.eye(n))
    if not len(error.centre) == n <= error.shape.shape[1]:
        raise InputError(f"If errors holds regions, each must be a Region for {n} states.")
    if not is_bounded(error):
        return None
    return Region(error.centre[:, :n], error.shape[:, :n], error.scaling)
