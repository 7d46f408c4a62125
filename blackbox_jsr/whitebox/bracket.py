"""The public entry to the white-box bounds."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array
from ..engine.solvers import SolverChoice, Solvers
from ..errors import InputError
from ..graphs.cycle import Cycle
from ..graphs.markov import JSR, MEAN_SQUARE, Markov, graph_or_odds
from ..graphs.switching import Switching
from ..region import Region, is_bounded, recentred
from ..registry import resolve
from ..templates.base import LyapunovTemplate
from ..templates.function import LyapunovFunction
from .analysis import Analysis
from .ends import Uncertain
from .errors import Errors
from .family import check_template
from .mean_square import Odds
from .mean_square_search import mean_square_proofs


@attrs.frozen(slots=False, repr=False)
class WhiteBoxResult:
    """A bracket on the JSR or the mean-square rate of known matrices, or of all near them.

    Attributes
    ----------
    lower, upper
        The two ends, each checked with numpy and rounded outward.
    quantity
        What they bracket: `"JSR"`, or under `Markov` the `"mean-square rate"`.
    product
        The modes, counted from 0, whose product from left to right gives `lower`. It is empty
        under `Markov`.
    solver, incidents
        The solvers that were called, and their faults.
    """

    lower: float
    upper: float
    product: tuple[int, ...]
    solver: str
    incidents: tuple[str, ...]
    quantity: str
    _function: Callable[[], LyapunovFunction | None] = attrs.field(eq=False)

    @cached_property
    def lyapunov(self) -> LyapunovFunction | None:
        """A gauge that no mode stretches by more than `upper`.

        With a graph it has `pieces`, one for each node of its `edges`; under `switching` it is
        those that no edge stretches by more. Under `Markov` there is one for each mode, and that of
        the mode about to act grows by at most `upper` in root mean square.
        """
        return self._function()

    @property
    def worst_sequence(self) -> Cycle:
        """`product` in order of time. Under `switching` it is a closed walk.

        It is a tuple that also has `stays`, and prints as those if some are long.
        """
        return Cycle(self.product[::-1])

    def __repr__(self) -> str:
        cycle, ends = self.worst_sequence, f"lower={self.lower!r}, upper={self.upper!r}"
        if self.quantity != JSR:
            return f"WhiteBoxResult({ends}, quantity={self.quantity!r})"
        worst = f"worst_sequence=<{cycle}>" if cycle.has_long_stays else f"product={self.product}"
        return f"WhiteBoxResult({ends}, {worst})"


def white_box(
    matrices: ArrayLike,
    template: LyapunovTemplate | str | None = None,
    *,
    errors: ArrayLike | Sequence[Region | None] = 0.0,
    switching: Switching | Markov | None = None,
    products: bool = True,
    max_products: int = 50_000,
    tolerance: float = 1e-5,
    solver: SolverChoice = "auto",
    solver_options: Mapping[str, Any] | None = None,
) -> WhiteBoxResult:
    """Bracket the JSR of known matrices, or under `Markov` their mean-square rate.

    Parameters
    ----------
    template
        `Quadratic`, `SOS`, a subclass that only changes their constraints, or `PathComplete`.
        None takes `Quadratic`, for up to 300 states. With 10,000 products or more it goes on while
        the bracket is wide: to an invariant polytope for up to 6 states, to `SOS` of a rising
        degree, and to path-complete functions.
    errors
        For matrices that were identified elsewhere: each true mode is within this distance of its
        matrix, in the spectral norm. Or one distance, or one `Region`, for each mode. The bracket
        then holds for all such modes.
    switching
        The sequences of modes that can occur, or their odds, with the modes counted from 0. None
        allows all.
    products
        Tighten both ends by Gripenberg's product search, in the fitted quadratic norm, and the
        lower by a search over long stays.
    max_products
        The most products that one search may form. Above 50,000 it also raises the default's budget
        of work, which is 40,000 operations for each.
    tolerance
        The relative width at which the searches stop. It is multiplied by `max ‖A_j − I‖` if that
        is under 1.
    solver, solver_options
        As for `certify`.

    References
    ----------
    Parrilo, Jadbabaie, Linear Algebra Appl. 428 (2008) 2385-2402. Gripenberg, Linear Algebra
    Appl. 234, 1996. Guglielmi, Protasov, Found. Comput. Math. 13, 2013.

    Examples
    --------
    >>> result = bj.white_box([[[1, 1], [0, 1]], [[1, 0], [1, 1]]])
    >>> round(result.lower, 4), round(result.upper, 4), len(result.product)
    (1.618, 1.618, 2)
    """
    modes, (graph, markov) = _checks.mode_matrices(matrices), graph_or_odds(switching)
    family = None if template is None else resolve("template", template)
    check_template(family, modes.shape[1], "white_box")
    rules = None if graph is None else graph.numbered(range(len(modes)))
    work = _checks.whole_number(max_products, "max_products") if products else 0
    solvers, near = Solvers(solver, solver_options), _errors_of(errors, modes)
    tolerance = _checks.probability(tolerance, "tolerance")
    if markov is not None:
        return _of_random_switching(modes, near, markov, family, tolerance)
    analysis = Analysis(modes, family, solvers, work, tolerance, rules=rules)
    checked = analysis.upper(near).checked
    lower, proof = analysis.lower(near)
    product = Cycle(proof.cycle[::-1])
    function = partial(getattr, checked, "function")  # built when it is asked for
    return WhiteBoxResult(
        lower, checked.upper, product, solvers.used, solvers.incidents, JSR, function
    )


def _of_random_switching(
    modes: Array,
    errors: Errors,
    markov: Markov,
    template: LyapunovTemplate | None,
    tolerance: float,
) -> WhiteBoxResult:
    if markov.transitions is None:
        raise InputError("white_box has no labels in which to observe the odds. State them.")
    if markov.labels is not None and set(markov.labels) != set(range(len(modes))):
        raise InputError("white_box takes the odds in the order of the matrices. Leave labels out.")
    odds = markov.ordered(range(len(modes)), len(modes))
    uncertain = Uncertain(modes, errors, errors, odds=Odds(odds, odds))
    proofs = mean_square_proofs(uncertain, template, tolerance)
    lower, upper, _ = proofs.check(uncertain)
    return WhiteBoxResult(
        lower, upper, (), "none", (), MEAN_SQUARE, partial(proofs.function, modes)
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
