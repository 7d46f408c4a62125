"""Quadratic Lyapunov functions."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from .._arrays import triangle
from .._parts import built_in
from ..errors import InputError
from ..registry import register
from .base import optional_cap
from .polynomial import PolynomialTemplate

Pattern = tuple[tuple[bool, ...], ...]


def _pattern(value: Any) -> Pattern | None:
    if value is None:
        return None
    try:
        mask = np.asarray(value)
    except ValueError:  # ragged
        mask = np.empty(0)
    if mask.ndim != 2 or mask.shape[0] != mask.shape[1] or not np.isin(mask, (0, 1)).all():
        raise InputError("pattern must be a square matrix of True and False.")
    if (mask != mask.T).any() or not mask.diagonal().all():
        raise InputError(
            "pattern must be symmetric and True on its diagonal, as a positive definite P is."
        )
    return tuple(map(tuple, mask.astype(bool).tolist()))


@register("quadratic")
@built_in
class Quadratic(PolynomialTemplate):
    """Quadratic forms `V(x) = xᵀ P x`.

    A subclass that only changes `constraints` keeps the exact inflation, and works wherever this
    class does. Its `P` is always sought in the coordinates of the data.

    Parameters
    ----------
    max_condition
        The paper's `C` in `I ⪯ P ⪯ C·I`. None lets the library choose.
    pattern
        A symmetric `n × n` mask. `P` is zero where it is False.

    References
    ----------
    Blondel, Nesterov, Theys, Linear Algebra Appl. 394 (2005) 91-107.

    Examples
    --------
    >>> diagonal = bj.Quadratic(pattern=np.eye(2, dtype=bool))
    >>> bj.white_box([[[0, 1.6], [0.4, 0]]], diagonal).lyapunov.matrix.round(2)
    array([[0.25, 0.  ],
           [0.  , 1.  ]])
    """

    max_condition: float | None = attrs.field(default=None, converter=optional_cap)
    pattern: Pattern | None = attrs.field(default=None, kw_only=True, converter=_pattern)

    def __repr__(self) -> str:
        mask = None if self.pattern is None else np.array(self.pattern, int).tolist()
        pattern = "" if mask is None else f", pattern={mask}"
        return f"{type(self).__name__}(max_condition={self.max_condition}{pattern})"

    def size(self, dimension: int) -> int:
        """The number of entries in a triangle of `P`, zeros included."""
        if self.pattern is not None and len(self.pattern) != dimension:
            raise InputError(
                f"pattern is for {len(self.pattern)} states, but the system has {dimension}."
            )
        return super().size(dimension)

    def constraints(self, parameters: Any, cap: Any, dimension: int) -> Sequence[Any]:
        """`I ⪯ P ⪯ cap·I`, and the zeros of the pattern."""
        capped = super().constraints(parameters, cap, dimension)
        if self.pattern is None:
            return capped
        rows, columns, _ = triangle(dimension)
        zeros = np.flatnonzero(~np.array(self.pattern, bool)[rows, columns]).tolist()
        return [*capped, parameters[zeros] == 0] if zeros else capped

    @cached_property
    def structured(self) -> bool:
        """Whether there is a pattern, or a subclass has constraints of its own."""
        return self.pattern is not None or self._own_constraints

    @property
    def _own_constraints(self) -> bool:
        return type(self).constraints is not Quadratic.constraints
