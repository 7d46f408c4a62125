"""The limit on the size of a template."""

import math

from ..errors import InputError
from .base import LyapunovTemplate
from .monomials import lift_size

MAX_PARAMETERS = 700
MAX_SIDE = (math.isqrt(8 * MAX_PARAMETERS + 1) - 1) // 2


def fits_samples(template: LyapunovTemplate, dimension: int) -> bool:
    """Whether a template is small enough to be fitted to samples."""
    return template.size(dimension) <= MAX_PARAMETERS


def check_size(template: LyapunovTemplate, dimension: int) -> int:
    """The number of parameters, if it is within the limit."""
    size = template.size(dimension)
    if size > MAX_PARAMETERS:
        degree = template.full_lift_degree
        advice = _fewer_states(template, dimension) if degree is None else _fit(degree, dimension)
        raise InputError(
            f"{template!r} has {size if size < 10**12 else 'over 1e12'} parameters with "
            f"{dimension} states, and the limit is {MAX_PARAMETERS}. {advice}"
        )
    return size


def _fewer_states(template: LyapunovTemplate, dimension: int) -> str:
    for smaller in range(min(dimension - 1, MAX_PARAMETERS), 0, -1):
        try:
            if template.size(smaller) <= MAX_PARAMETERS:
                return f"It fits up to {smaller} states."
        except (ValueError, IndexError):  # a template for one dimension only
            break
    return "Use fewer features."


def _fit(degree: int, dimension: int) -> str:
    """Which sizes of a polynomial template are within the limit."""
    options = range(1, MAX_SIDE + 1)
    states = max(n for n in options if lift_size(n, min(degree, MAX_SIDE)) <= MAX_SIDE)
    degrees = [d for d in options if lift_size(dimension, d) <= MAX_SIDE]
    if not degrees:
        return f"This degree fits up to {states} states, and Quadratic up to {MAX_SIDE}."
    return f"This degree fits up to {states} states; {dimension} states allow d ≤ {degrees[-1]}."
