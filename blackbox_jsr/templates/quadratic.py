"""Quadratic Lyapunov functions."""

import attrs

from ..registry import register
from .base import optional_cap
from .polynomial import PolynomialTemplate


@register("quadratic")
@attrs.frozen
class Quadratic(PolynomialTemplate):
    """Quadratic forms `V(x) = xᵀ P x`.

    Parameters
    ----------
    max_condition
        The paper's `C` in `I ⪯ P ⪯ C·I`. None lets the library choose.
    """

    max_condition: float | None = attrs.field(default=None, converter=optional_cap)
