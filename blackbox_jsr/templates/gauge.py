"""A Lyapunov function that was found elsewhere."""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..common import checks
from ..common.arrays import Array, pack
from ..errors import InputError
from .base import LyapunovTemplate
from .function import LyapunovFunction, is_above, largest_form
from .polynomial import SOS, Quadratic


class Gauge(LyapunovFunction):
    """Any callable as a Lyapunov function `ν`, for `validate`.

    The constants carry the guarantee. They are probed on the samples, which can only find some
    false ones.

    Parameters
    ----------
    function
        Maps rows of shape `(N, n)` to `N` values. It must be even and homogeneous of degree 1,
        so take the square root of a quadratic form.
    dimension
        The number of states.
    least, most
        `least ≤ ν ≤ most` on the unit sphere (`a` and `b`).
    lipschitz
        A Lipschitz constant of `ν` (`L`). For a convex `ν`, `most` is one.

    Examples
    --------
    >>> square = bj.Gauge(lambda x: abs(x).max(axis=1), 2, least=0.5**0.5, most=1, lipschitz=1)
    >>> float(square([3, -4]))
    4.0
    """

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        dimension: int,
        least: float,
        most: float,
        lipschitz: float,
    ) -> None:
        if not callable(function):
            raise InputError(f"A Gauge needs a function of rows, not {function!r:.60}.")
        stated = {"least": least, "most": most, "lipschitz": lipschitz}
        least, most, lipschitz = (checks.number(stated[name], name) for name in stated)
        if not 0 < least <= most or not lipschitz >= least:
            raise InputError(
                f"The constants must have 0 < least ≤ most and least ≤ lipschitz, not {stated}."
            )
        super().__init__(
            GivenGauge(function, least, most, lipschitz),
            np.ones(1),
            checks.whole_number(dimension, "dimension"),
            fitted_to=getattr(function, "fitted_to", None),
        )

    def __repr__(self) -> str:
        least, most, lipschitz = self.constants
        return f"<Gauge of {self.dimension} states: {least=:.4g}, {most=:.4g}, {lipschitz=:.4g}>"


@attrs.frozen(eq=False)
class GivenGauge(LyapunovTemplate):
    """The family whose one member is a `Gauge`."""

    function: Callable[[Array], ArrayLike]
    least: float
    most: float
    lipschitz: float

    def features(self, x: Array) -> Array:
        """The function's values, as one column."""
        values = checks.real_array(self.function(x.copy()), "the gauge's result").astype(float)
        if values.shape not in ((len(x),), (len(x), 1)):
            raise InputError(
                f"The gauge returned shape {values.shape} for {len(x)} rows. It must give one "
                "value for each row."
            )
        return values.reshape(-1, 1)

    def constraints(self, parameters: Any, cap: Any, dimension: int) -> Sequence[Any]:
        """There is nothing to fit."""
        return [parameters == 1]

    def constants(self, parameters: Array, dimension: int) -> tuple[float, float, float]:
        """Those that were stated."""
        factor = float(parameters[0])
        return factor * self.least, factor * self.most, factor * self.lipschitz

    def size(self, dimension: int) -> int:
        """Its scale."""
        return 1


def in_plain_coordinates(function: object) -> LyapunovFunction:
    """The same gauge with no `maps`, as a claim stores it."""
    if not isinstance(function, LyapunovFunction):
        raise InputError(
            f"Expected a Lyapunov function, not {type(function).__name__}. Pass the `function` of "
            "a fit, or wrap a callable in Gauge with its constants."
        )
    if function.maps is None:
        return function
    degree, matrix = function.template.full_lift_degree, function.matrix
    if degree is not None and matrix is not None:
        template = Quadratic() if degree == 1 else SOS(degree)
        return attrs.evolve(function, template=template, parameters=pack(matrix), maps=None)
    return Gauge(function, function.dimension, *function.constants)


class PiecewiseGauge(Gauge):
    """The least, over some groups of nodes, of the largest of their functions.

    Attributes
    ----------
    pieces
        One `LyapunovFunction` for each node of the graph.
    edges
        That graph, as rows `(u, v, mode)` of indices. It is not always the one of the switching:
        the default may take one with a longer memory, or that of arbitrary switching.
        None under `Markov`.
    """

    pieces: tuple[LyapunovFunction, ...]
    edges: Array | None
    _groups: Sequence[Sequence[int]]

    def __init__(
        self,
        pieces: Sequence[LyapunovFunction],
        groups: Sequence[Sequence[int]],
        edges: Array | None = None,
    ) -> None:
        least, most, lipschitz = np.array([piece.constants for piece in pieces]).T
        constants = least.min(), most.max(), lipschitz.max()
        super().__init__(partial(_least_largest, pieces, groups), pieces[0].dimension, *constants)
        object.__setattr__(self, "pieces", tuple(pieces))
        object.__setattr__(self, "edges", edges)
        object.__setattr__(self, "_groups", groups)

    @property
    def matrix(self) -> Array | None:
        """The Gram matrix of the one piece that gives the value everywhere, if there is one."""
        forms = [form for piece in self.pieces if (form := piece.matrix) is not None]
        if len(forms) < len(self.pieces):
            return None
        grouped = [[forms[node] for node in group] for group in self._groups]
        largest = [form for form in map(largest_form, grouped) if form is not None]
        least = min(largest, key=np.trace, default=None)
        if least is None or not all(any(is_above(one, least) for one in own) for own in grouped):
            return None
        return least

    @cached_property
    def condition(self) -> float:
        """That of its `matrix`, if it has one; and otherwise `b / a`."""
        (least, most, _), matrix = self.constants, self.matrix
        template = self.pieces[0].template
        return (
            most / least if matrix is None else template.condition_of(pack(matrix), self.dimension)
        )

    def __repr__(self) -> str:
        return f"<Lyapunov function with one piece for each of {len(self.pieces)} nodes>"


def _least_largest(
    pieces: Sequence[LyapunovFunction], groups: Sequence[Sequence[int]], x: Array
) -> Array:
    values = np.array([piece(x) for piece in pieces])
    return np.asarray(reduce(np.minimum, (values[group].max(axis=0) for group in groups)))


def having_seen(
    function: LyapunovFunction, data: object, names: tuple[str, ...] | None
) -> LyapunovFunction:
    """A copy that knows the data which it was fitted to, or their digest."""
    marked = copy.copy(function)
    object.__setattr__(marked, "fitted_to", data)
    object.__setattr__(marked, "names", names)
    return marked
