"""Hidden modes as a Markov-switching regression with Gaussian errors, fitted by EM."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import ndimage

from ..common.arrays import Array, error_root, least_squares, orthonormaliser
from ..common.display import tick
from ..data.rows import Rows, excerpt

# The probabilities of hidden modes that follow a Markov chain, given each row's likelihoods.
#
# References: Baum, Petrie, Soules, Weiss, Ann. Math. Statist. 41, 1970. Särkkä, García-Fernández,
# IEEE Trans. Automat. Control 66, 2021, for the recursions as products that are taken in pairs.


class Posterior(NamedTuple):
    """The first two have shape `(N, q)`."""

    filtered: Array  # the probability of each mode, given the rows up to this one
    smoothed: Array  # given all the rows
    pairs: Array  # of each mode before and each mode now, given all: shape `(N, q, q)`
    log_likelihoods: Array  # of each row, given those before


def forward_backward(log_densities: Array, transitions: Array, follows: Array) -> Posterior:
    """A row that `follows` no other draws its mode from the stationary distribution."""
    peaks = log_densities.max(axis=1)
    densities = np.exp(log_densities - peaks[:, None])
    priors = np.where(follows[:, None, None], transitions, stationary(transitions))
    steps = priors * densities[:, None]
    filtered = _running_products(steps)
    # Rolled, since the first row ignores what is before it, and passes nothing back to the last.
    forward = np.roll(filtered, 1, axis=0)
    backward = _running_products(np.roll(steps, -1, axis=0)[::-1].mT)[::-1]
    joint = forward[:, :, None] * steps
    pairs, likelihoods = _normalised(joint * backward[:, None]), np.einsum("tij->t", joint)
    return Posterior(filtered, np.einsum("tij->tj", pairs), pairs, peaks + np.log(likelihoods))


def stationary(transitions: Array) -> Array:
    """The distribution `π = π·P`."""
    count = len(transitions)
    shares = np.linalg.solve((np.eye(count) - transitions + 1).T, np.ones(count)).clip(1e-100)
    return np.asarray(shares / shares.sum())


def _running_products(matrices: Array) -> Array:
    """The rows `1ᵀ·M[0]·…·M[t]`, each scaled to sum to 1. Halving keeps the work linear."""
    products = np.empty(matrices.shape[:2])
    products[0] = matrices[0].sum(axis=0)
    if len(matrices) > 1:
        products[1::2] = _running_products(_normalised(matrices[:-1:2] @ matrices[1::2]))
        products[2::2] = np.einsum("ti,tij->tj", products[1:-1:2], matrices[2::2])
    return _normalised(products)


def _normalised(arrays: Array) -> Array:
    flat = arrays.reshape(len(arrays), -1)
    return np.asarray((flat / (flat @ np.ones((flat.shape[1], 1)))).reshape(arrays.shape))


# Hidden modes as a Markov-switching regression with Gaussian errors, fitted by EM.
#
# Modes that are drawn independently are the case of equal rows in the transition matrix.
#
# References: Hamilton, Econometrica 57, 1989, and J. Econometrics 45, 1990, for the model and its
# EM. Varadhan, Roland, Scand. J. Stat. 35, 2008, for the acceleration.


TRIAL_ROWS, TRIAL_CYCLES = 2000, 5  # the likelihood has local maxima: try some starts, briefly
RANDOM_MODES, RANDOM_BLOCKS = 4, (10, 50)  # so many starts, and blocks of so many rows
MOST_CYCLES = 150
SETTLED = 1e-2  # a gain in log likelihood; an error of one standard deviation costs 1/2
FINAL_CYCLES, FINAL_GAIN = 5, 1e-7  # where the modes are distinct, these reach the very maximum
FINAL_ROWS = 10_000  # over all those cycles: a short log has a flatter likelihood, and affords more
# Of the pooled variance. A mode that ends there fits a few rows, or readings that repeat, and the
# likelihood has no maximum. One covariance then serves all the modes.
LEAST_VARIANCE = 1e-3
LEAST_LOG = -25.0  # of a transition's probability, so that no sequence of modes is impossible


class MarkovSwitching(NamedTuple):
    """Under mode `j`, `y = modes[j]·x + deviations[j]·ξ`, where `ξ` is standard normal."""

    modes: Array
    logits: Array  # the logarithm of the transition matrix, but for a constant in each row
    deviations: Array  # roots of the covariances: one for all the modes, or one for each

    @classmethod
    def around(cls, modes: Array, rows: Rows) -> "MarkovSwitching":
        """The transitions and the covariances that suit these modes."""
        few = excerpt(rows, 10 * TRIAL_ROWS)
        both = (_from_labels(few, _nearest(modes, few), len(modes), own) for own in (False, True))
        fits = [_climb(one._replace(modes=modes), few, MOST_CYCLES, refit=False) for one in both]
        best = min(fits, key=lambda fit: fit.bic(few))
        return _climb(best, rows, FINAL_CYCLES, FINAL_GAIN, refit=False)

    def refitted(self, rows: Rows, labels: Array) -> "MarkovSwitching":
        """The nearest maximum of the likelihood on other rows, from a guess at their labels."""
        basis = orthonormaliser(rows.x) * math.sqrt(len(rows))
        rows = attrs.evolve(rows, x=rows.x @ basis)
        start = _from_labels(rows, labels, len(self.modes), len(self.deviations) > 1)
        best = _climb(start, rows, MOST_CYCLES)
        return best._replace(modes=best.modes @ basis.T)

    @property
    def transitions(self) -> Array:
        """The probability of each next mode, with a row for each present one."""
        weights = np.exp((self.logits - self.logits.max(axis=1, keepdims=True)).clip(LEAST_LOG))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    @property
    def parameters(self) -> int:
        """How many are free."""
        count, outputs, _ = self.modes.shape
        covariances = len(self.deviations) * outputs * (outputs + 1) // 2
        return int(self.modes.size + count * (count - 1) + covariances)

    def standard_residuals(self, rows: Rows) -> Array:
        """The `ξ` that each row would have under each mode, shape `(q, N, p)`."""
        residuals = rows.outputs - rows.x @ self.modes.mT
        return np.asarray(residuals @ np.linalg.inv(self.deviations).mT)

    def posterior(self, rows: Rows) -> Posterior:
        """The probabilities of each row's mode."""
        residuals = self.standard_residuals(rows)
        volumes = np.linalg.slogdet(math.sqrt(2 * math.pi) * self.deviations)[1]
        log_densities = -np.einsum("jti,jti->tj", residuals, residuals) / 2 - volumes
        return forward_backward(log_densities, self.transitions, rows.history > 0)

    def log_likelihood(self, rows: Rows) -> float:
        """Of the outputs, given the first state of each run."""
        return float(self.posterior(rows).log_likelihoods.sum())

    def bic(self, rows: Rows) -> float:
        """Schwarz's criterion: less is better. It is +inf if a mode's variance has collapsed."""
        covariances = self.deviations @ self.deviations.mT
        pooled = np.tensordot(stationary(self.transitions)[: len(covariances)], covariances, 1)
        whitened = np.linalg.solve(np.linalg.cholesky(pooled), self.deviations)
        if np.linalg.svd(whitened, compute_uv=False).min() ** 2 < 2 * LEAST_VARIANCE:
            return math.inf
        return -2 * self.log_likelihood(rows) + self.parameters * math.log(len(rows))


def most_likely(
    rows: Rows, most: int, rng: np.random.Generator, starts: Sequence[Array] = (), fewest: int = 1
) -> MarkovSwitching:
    """From `fewest` to `most` modes, by BIC. EM starts from the given modes, and from others."""
    basis = orthonormaliser(rows.x) * math.sqrt(len(rows))
    rows = attrs.evolve(rows, x=rows.x @ basis)
    starts = [start @ np.linalg.pinv(basis).T for start in starts]
    best = _maximum(rows, most, rng, starts)
    for count in reversed(range(fewest, most)):
        commonest = best.modes[np.argsort(-stationary(best.transitions))[:count]]
        fewer = _maximum(rows, count, rng, [commonest, *starts])
        if fewer.bic(rows) > best.bic(rows):
            break
        best = fewer
    best = _climb(best, rows, max(FINAL_CYCLES, FINAL_ROWS // len(rows)), FINAL_GAIN)
    return best._replace(modes=best.modes @ basis.T)


def _maximum(
    rows: Rows, count: int, rng: np.random.Generator, starts: Sequence[Array]
) -> MarkovSwitching:
    """Of the likelihood of `count` modes, with one covariance or one for each, by BIC."""
    if count == 1:
        return _from_labels(rows, np.zeros(len(rows), int), 1, own_covariances=False)
    few = excerpt(rows, max(TRIAL_ROWS, 10 * count * rows.x.shape[1]))
    trials = [
        _climb(_from_labels(few, labels, count, own_covariances=False), few, TRIAL_CYCLES)
        for labels in _first_labels(few, count, rng, starts)
    ]
    some = excerpt(rows, 10 * len(few))
    common = _climb(max(trials, key=lambda one: one.log_likelihood(some)), some, MOST_CYCLES)
    # Modes that differ mostly in their variance are missed by every trial with a common one.
    apart = [one._replace(deviations=one.deviations.repeat(count, 0)) for one in (common, *trials)]
    apart.append(_from_labels(few, _by_volatility(few, count), count, own_covariances=True))
    trials = [_climb(one, few, TRIAL_CYCLES // 2) for one in apart]
    own = _climb(max(trials, key=lambda one: one.log_likelihood(some)), some, MOST_CYCLES)
    return _climb(min(common, own, key=lambda one: one.bic(some)), rows, MOST_CYCLES)


def _first_labels(
    rows: Rows, count: int, rng: np.random.Generator, starts: Sequence[Array]
) -> Iterator[Array]:
    """From the given modes, from random ones, from the level, and from random blocks."""
    single = _from_labels(rows, np.zeros(len(rows), int), 1, own_covariances=False)
    shape = (RANDOM_MODES, count, *single.modes.shape[1:])
    scatter = single.deviations @ rng.standard_normal(shape) / math.sqrt(shape[-1] or 1)
    for modes in [*starts, *single.modes + scatter]:
        if len(modes) == count:
            yield _nearest(modes, rows)
    yield rows.outputs[:, 0].argsort().argsort() * count // len(rows)
    for block in RANDOM_BLOCKS:
        yield rng.integers(count, size=len(rows))[np.arange(len(rows)) // block]


def _by_volatility(rows: Rows, count: int) -> Array:
    """Equal groups, from calm to wild, by the residuals of one mode over a few steps."""
    single = _from_labels(rows, np.zeros(len(rows), int), 1, own_covariances=False)
    squares = (single.standard_residuals(rows)[0] ** 2).sum(axis=1)
    volatility = ndimage.uniform_filter1d(squares, RANDOM_BLOCKS[0])
    return np.asarray(volatility.argsort().argsort() * count // len(rows))


def _nearest(modes: Array, rows: Rows) -> Array:
    """For each row, the mode with the least residual, in units of what the best ones leave."""
    squares = (rows.outputs - rows.x @ modes.mT) ** 2
    return np.asarray((squares / (squares.min(axis=0).mean(axis=0) + 1e-300)).sum(2).argmin(0))


def _from_labels(rows: Rows, labels: Array, count: int, own_covariances: bool) -> MarkovSwitching:
    """The likeliest model if these labels were true, with every transition left possible."""
    shares = np.eye(count)[labels]
    modes = np.array([least_squares(rows.x[own > 0], rows.outputs[own > 0]) for own in shares.T])
    counts = np.roll(shares, 1, axis=0).T * (rows.history > 0) @ shares
    deviations = _deviations(modes, shares, rows, own_covariances)
    return MarkovSwitching(modes, np.log(counts + 1), deviations)


def _climb(
    model: MarkovSwitching, rows: Rows, cycles: int, settled: float = SETTLED, *, refit: bool = True
) -> MarkovSwitching:
    """EM crawls where modes overlap, so each cycle extrapolates from two of its steps."""
    before = -math.inf
    for _ in range(cycles):
        tick()
        first, likelihood = _em_step(model, rows, refit)
        if likelihood - before < settled:
            break
        model, start = first, model
        second, before = _em_step(first, rows, refit)
        with np.errstate(all="ignore"):
            ahead = _extrapolated(start, first, second)
            usable = all(np.isfinite(part).all() for part in ahead)
            if usable and (np.linalg.det(ahead.deviations) > 0).all():
                model, likelihood = _em_step(ahead, rows, refit)
        model = model if likelihood > before else second
    return model


def _extrapolated(
    start: MarkovSwitching, first: MarkovSwitching, second: MarkovSwitching
) -> MarkovSwitching:
    """Where the steps would end, if each were shorter than the last by the same factor."""
    steps = [b - a for a, b in zip(start, first, strict=True)]
    bends = [c - 2 * b + a for a, b, c in zip(start, first, second, strict=True)]
    moving = 0 if steps[0].any() else 2  # the modes, unless they are held
    length = np.maximum(np.linalg.norm(steps[moving]) / np.linalg.norm(bends[moving]), 1.0)
    parts = zip(start, steps, bends, strict=True)
    return MarkovSwitching(*(a + 2 * length * step + length**2 * bend for a, step, bend in parts))


def _em_step(model: MarkovSwitching, rows: Rows, refit: bool) -> tuple[MarkovSwitching, float]:
    """A likelier model, and the log likelihood of this one. The modes move only with `refit`."""
    posterior, modes = model.posterior(rows), model.modes.copy()
    if not np.isfinite(likelihood := float(posterior.log_likelihoods.sum())):
        return model, -math.inf
    if refit:
        for mode, share in zip(modes, posterior.smoothed.T, strict=True):
            weighted = rows.x.T * share
            mode += least_squares(weighted @ rows.x, weighted @ (rows.outputs - rows.x @ mode.T))
    counts = _expected_counts(model.transitions, posterior, rows.history > 0)
    logits = np.log(counts / counts.sum(axis=1, keepdims=True)).clip(LEAST_LOG)
    deviations = _deviations(modes, posterior.smoothed, rows, len(model.deviations) > 1)
    return MarkovSwitching(modes, logits, deviations), likelihood


def _expected_counts(transitions: Array, posterior: Posterior, follows: Array) -> Array:
    """Those of the transitions, with what the first rows of the runs add.

    A first row depends on `P` through `π`, with `dπ = π·dP·Z` for `Z = (I − P + 1·π)⁻¹`. A constant
    in a row of that gradient moves no fixed point, and keeps the counts positive.
    """
    firsts, shares = posterior.smoothed[~follows].sum(axis=0), stationary(transitions)
    pull = np.linalg.solve(np.eye(len(shares)) - transitions + shares, firsts / shares)
    of_firsts = transitions * np.outer(shares, pull - pull.min() + firsts.sum())
    return np.asarray(np.tensordot(follows * 1.0, posterior.pairs, 1) + of_firsts + 1e-100)


def _deviations(modes: Array, shares: Array, rows: Rows, own_covariances: bool) -> Array:
    """The likeliest, if each mode made its share of each row."""
    residuals = (rows.outputs - rows.x @ modes.mT) * np.sqrt(shares.T)[..., None]
    sums = residuals.mT @ residuals
    pooled = error_root(sums.sum(axis=0) / len(rows), rows.outputs)
    if not own_covariances:
        return pooled[None]
    whitener = np.linalg.inv(pooled)
    relative = whitener @ sums @ whitener.T / (shares.sum(axis=0)[:, None, None] + 1e-100)
    variances, axes = np.linalg.eigh(relative)
    floored = axes * variances.clip(LEAST_VARIANCE)[:, None] @ axes.mT
    return np.asarray(pooled @ np.linalg.cholesky(floored))
