"""Inflation factors of a quadratic function, from the ascending eigenvalues of `P`."""

import math

import numpy as np

from .._arrays import Array
from ..sphere import patch_cosine

# After cos φ = 1/cosh u the integrand is analytic in a strip, and the trapezoid rule converges
# geometrically. Cutting the tail lowers the integral, which errs on the safe side.
_STEP = 0.125
_COSH = np.cosh(np.arange(0, 30, _STEP))
_WEIGHTS = np.r_[0.5, np.ones(len(_COSH) - 1)] * (2 * _STEP / math.pi) / _COSH


def closed_form_inflation(eigenvalues: Array, mass: float) -> float:
    """The factor of Kenanian et al. and of Banse, Wang and Jungers."""
    if not mass < 1:
        return math.inf
    logs = np.log(eigenvalues)
    stretched = mass * math.exp(min(700.0, float((logs - logs[0]).sum()) / 2))
    squeezed = -math.expm1(math.log1p(-mass) + float((logs - logs[-1]).sum()) / 2)
    cosine = patch_cosine(min(stretched, squeezed), len(eigenvalues))
    return 1 / cosine if cosine else math.inf


def exact_inflation(eigenvalues: Array, mass: float) -> float:
    """The least valid factor `1/δ`, where the rarest cone `|v·Lx| > δ|Lx|` has measure `mass`."""
    if len(eigenvalues) == 1 or mass <= 0:
        return 1.0
    spread = np.outer(eigenvalues[1:] / eigenvalues[0], _COSH**2)

    def excess(log_odds: float) -> float:  # odds = δ² / (1 − δ²)
        factors = np.exp(-0.5 * np.log1p(math.exp(log_odds) * spread).sum(axis=0))
        return math.log(max(float(factors @ _WEIGHTS), 1e-300) / mass) - 1e-10

    low, high = -40.0, 40.0
    if excess(low) <= 0:
        return math.inf
    from scipy import optimize  # slow to import, and few runs need it

    root = (
        high if excess(high) >= 0 else optimize.brentq(excess, low, high, xtol=1e-10, maxiter=200)
    )
    return math.sqrt(1 + math.exp(2e-10 - root))
