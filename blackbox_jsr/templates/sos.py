"""Sum-of-squares Lyapunov functions."""

import attrs

from .. import _checks
from .._parts import built_in
from ..errors import InputError
from ..registry import register
from .base import optional_cap
from .polynomial import PolynomialTemplate

MAX_DEGREE = 100


def _half_degree(value: object) -> int:
    d = _checks.whole_number(value, "d")
    if d > MAX_DEGREE:
        raise InputError(f"d is {d}, and the limit is {MAX_DEGREE}. Two states allow d ≤ 35.")
    return d


@register("sos")
@built_in
class SOS(PolynomialTemplate):
    """Sums of squares of degree `2d`, `V(x) = x[d]ᵀ P x[d]`.

    Parameters
    ----------
    d
        Half the degree. `SOS(1)` is `Quadratic()`.
    max_condition
        The paper's `C` in `I ⪯ P ⪯ C·I`. None lets the library choose.

    References
    ----------
    Parrilo, Jadbabaie, Linear Algebra Appl. 428 (2008) 2385-2402. From samples: Rubbens, Wang,
    Jungers, arXiv:2105.00112.
    """

    d: int = attrs.field(default=2, converter=_half_degree)
    max_condition: float | None = attrs.field(default=None, converter=optional_cap)

    @property
    def lift_degree(self) -> float:
        """`d`."""
        return self.d
