"""The two theorems of the paper, and their counterpart for any template.

The printed formulas bound `ρ`. These return its `l`-th power, and take `ratio` for `γ^l`.

References
----------
Anne Rubbens, Zheming Wang, Raphaël M. Jungers, "Data-driven stability analysis of switched
linear systems with Sum of Squares guarantees", 2021, arXiv:2105.00112.
"""

import math

from ...common.probability import cap_cosine, chord
from .base import missed_probability


def quadratic_theorem(ratio: float, norm: float, distance: float, kappa: float) -> float:
    """The quadratic theorem: `ρ^l ≤ γ^l + (γ^l + A(ε₁))·Δ(ε)·κ(P)`.

    `norm` is `A(ε₁)` and `distance` is `Δ(ε)`. It holds for any gauge, with `L/a` for `κ`.

    References
    ----------
    Rubbens, Wang, Jungers, arXiv:2105.00112, the first theorem.
    """
    return ratio + (ratio + norm) * distance * kappa


def sos_theorem(ratio: float, norm: float, lifted_distance: float, kappa: float, d: int) -> float:
    """The SOS theorem: `ρ^dl ≤ γ^dl + (γ^dl + A(ε₁)^d)·f(d, ε)·κ(P)`.

    `norm` is `A(ε₁)` and `lifted_distance` is `f(d, ε)`.

    References
    ----------
    Rubbens, Wang, Jungers, arXiv:2105.00112, the second theorem.
    """
    unit = max(ratio, norm) or 1.0  # in this unit no power overflows
    ratio, norm = ratio / unit, norm / unit
    power = ratio**d + (ratio**d + norm**d) * lifted_distance * kappa
    return float(unit * power ** (1 / d))


def norm_bound(largest: float, samples: int, weight: float, dimension: int, risk: float) -> float:
    """`A(ε₁) = λ* / δ(ε₁)`: a bound on the norms of all `l`-step products.

    The paper takes the `l`-th root of `δ`, which gives too small a bound for `l > 1`.
    """
    cosine = cap_cosine(missed_probability(samples, risk) / weight, dimension)
    return largest / cosine if cosine else math.inf


def printed_lift_shift(distance: float, degree: int, side: int) -> float:
    """`f(d, ε) = √D·((1 + Δ)^d − 1 − (1 − 1/√D)·Δ^d)`, where `side` is `D`."""
    root = math.sqrt(side)
    return root * math.expm1(degree * math.log1p(distance)) - (root - 1) * distance**degree


def lifted_chord(angle: float, degree: int) -> float:
    """`sqrt(2 − 2·cos^d θ)`: the exact distance that `f(d, ε)` bounds."""
    drop = chord(angle) ** 2 / 2
    return math.sqrt(-2 * math.expm1(degree * math.log1p(-drop)) if drop < 1 else 2.0)
