"""Hidden modes as a mixture of regressions with Gaussian errors, fitted by EM.

References
----------
Dempster, Laird, Rubin, J. R. Stat. Soc. B 39, 1977, for EM. Varadhan, Roland, Scand. J. Stat. 35,
2008, for its acceleration.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._regression import least_squares, orthonormaliser

STARTS, TRIAL_ROWS, TRIAL_CYCLES = 6, 2000, 8  # the likelihood has local maxima: try a few, briefly
MOST_CYCLES = 150
SETTLED = 1e-3  # a gain in log likelihood; an error of one standard deviation costs 1/2
ROUNDING = 1e-13  # of the outputs' size: the least deviation, so that exact data has a likelihood


class Mixture(NamedTuple):
    """Mode `j` acts with odds `exp(log_odds[j])`, and then `y = modes[j]·x + deviation·ξ`."""

    modes: Array
    log_odds: Array
    deviation: Array  # a root of the errors' covariance; `ξ` is standard normal

    @classmethod
    def around(cls, modes: Array, x: Array, y: Array) -> "Mixture":
        """The odds and the errors that suit these modes."""
        squares = ((y - x @ modes.mT) ** 2).sum(axis=2)
        nearest = squares.argmin(axis=0) == np.arange(len(modes))[:, None]
        mixture = _with_shares(modes, nearest.astype(float), x, y)
        for _ in range(TRIAL_CYCLES):
            mixture = _with_shares(modes, mixture.posterior(x, y)[0], x, y)
        return mixture

    def standard_residuals(self, x: Array, y: Array) -> Array:
        """The `ξ` that each row would have under each mode, shape `(q, N, n)`."""
        return np.asarray((y - x @ self.modes.mT) @ np.linalg.inv(self.deviation).T)

    def posterior(self, x: Array, y: Array) -> tuple[Array, float]:
        """The chance that each mode made each row, shape `(q, N)`; and the log likelihood."""
        residuals = self.standard_residuals(x, y)
        log_odds = self.log_odds - np.logaddexp.reduce(self.log_odds)
        logs = log_odds[:, None] - np.einsum("jti,jti->jt", residuals, residuals) / 2
        peak = logs.max(axis=0)
        shares = np.exp(logs - peak)
        total = shares.sum(axis=0)
        volume = len(x) * np.linalg.slogdet(self.deviation)[1]
        return shares / total, float((peak + np.log(total)).sum() - volume)

    def bic(self, x: Array, y: Array) -> float:
        """Schwarz's criterion: less is better."""
        return -2 * self.posterior(x, y)[1] + (self.modes.size + len(self.modes)) * math.log(len(x))


def most_likely(
    x: Array, y: Array, most: int, rng: np.random.Generator, starts: Sequence[Array] = ()
) -> Mixture:
    """At most `most` modes, by BIC. EM starts from the given modes, and from random ones."""
    basis = orthonormaliser(x) * math.sqrt(len(x))
    x, starts = x @ basis, [start @ np.linalg.pinv(basis).T for start in starts]
    best = _maximum(x, y, most, rng, starts)
    for count in range(most - 1, 0, -1):
        modes = best.modes[np.argsort(-best.log_odds)[:count]]
        fewer = _maximum(x, y, count, rng, [modes, *starts])
        if fewer.bic(x, y) > best.bic(x, y):
            break
        best = fewer
    return best._replace(modes=best.modes @ basis.T)


def _maximum(
    x: Array, y: Array, count: int, rng: np.random.Generator, starts: Sequence[Array]
) -> Mixture:
    """Of the likelihood of `count` modes. The columns of `x` are orthogonal, with variance 1."""
    single = Mixture.around(least_squares(x, y)[None], x, y)
    if count == 1:
        return single
    shape = (STARTS, count, *single.modes.shape[1:])
    scattered = single.modes + single.deviation @ rng.standard_normal(shape) / math.sqrt(shape[-1])
    rows = rng.permutation(len(x))[: max(TRIAL_ROWS, 10 * count * x.shape[1])]
    few = x[rows], y[rows]
    trials = [
        _climb(Mixture.around(modes, *few), *few, TRIAL_CYCLES)
        for modes in [*starts, *scattered]
        if len(modes) == count
    ]
    return _climb(max(trials, key=lambda trial: trial.posterior(x, y)[1]), x, y, MOST_CYCLES)


def _climb(mixture: Mixture, x: Array, y: Array, cycles: int) -> Mixture:
    """EM crawls where modes overlap, so each cycle extrapolates from two of its steps."""
    before = -math.inf
    for _ in range(cycles):
        first, likelihood = _em_step(mixture, x, y)
        if likelihood - before < SETTLED:
            break
        second, before = _em_step(first, x, y)
        with np.errstate(all="ignore"):
            ahead = _extrapolated(mixture, first, second)
            usable = np.linalg.cond(np.nan_to_num(ahead.deviation)) < 1 / ROUNDING**2
            better = usable and ahead.posterior(x, y)[1] > before
        mixture = _em_step(ahead, x, y)[0] if better else second
    return mixture


def _extrapolated(start: Mixture, first: Mixture, second: Mixture) -> Mixture:
    """Where the steps would end, if each were shorter than the last by the same factor."""
    steps = [b - a for a, b in zip(start, first, strict=True)]
    bends = [c - 2 * b + a for a, b, c in zip(start, first, second, strict=True)]
    length = np.linalg.norm(steps[0]) / np.linalg.norm(bends[0])
    parts = zip(start, steps, bends, strict=True)
    return Mixture(*(a + 2 * length * step + length**2 * bend for a, step, bend in parts))


def _em_step(mixture: Mixture, x: Array, y: Array) -> tuple[Mixture, float]:
    """A likelier mixture, and the log likelihood of this one."""
    shares, likelihood = mixture.posterior(x, y)
    modes = []
    for mode, share in zip(mixture.modes, shares, strict=True):
        weighted = x.T * share
        modes.append(mode + least_squares(weighted @ x, weighted @ (y - x @ mode.T)))
    return _with_shares(np.array(modes), shares, x, y), likelihood


def _with_shares(modes: Array, shares: Array, x: Array, y: Array) -> Mixture:
    """The likeliest odds and errors, if each mode made its share of each row."""
    residuals = ((y - x @ modes.mT) * np.sqrt(shares)[..., None]).reshape(-1, y.shape[1])
    covariance = residuals.T @ residuals / len(x)
    floor = (ROUNDING * np.abs(y).max(axis=0)) ** 2 + ROUNDING * covariance.diagonal() + 1e-300
    deviation = np.linalg.cholesky(covariance + np.diag(floor))
    return Mixture(modes, np.log(shares.mean(axis=1) + 1e-300), deviation)
