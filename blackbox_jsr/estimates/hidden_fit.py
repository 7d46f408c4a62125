"""A regression whose modes are hidden, and follow a Markov chain.

References
----------
Louis, J. R. Stat. Soc. B 44, 1982, for the information that hidden labels withhold.
"""

from functools import cached_property

import attrs
import numpy as np
from scipy import linalg

from ..common.arrays import Array, orthonormaliser
from ..diagnostics.residuals import Residuals, group_sums
from ..estimators.markov_switching import MarkovSwitching, Posterior, stationary
from ..estimators.state_space import solve_recursion
from .fit import Draws, multipliers
from .regression_fit import RegressionFit

CHUNK_ENTRIES = 2**21  # of the scores that are held at once
FLAT = 1e-6  # of a parameter's own curvature: the least that a direction is taken to have


@attrs.frozen(eq=False, slots=False)
class HiddenFit(RegressionFit):
    """The `chain` has the transitions and the covariances that suit the modes."""

    chain: MarkovSwitching

    @cached_property
    def posterior(self) -> Posterior:
        """The probabilities of each row's mode."""
        return self.chain.posterior(self.rows)

    @property
    def shares(self) -> Array:
        """Given all the rows."""
        return self.posterior.smoothed.T

    def shares_ahead(self, steps: int) -> Array:
        """Before a run began, only the stationary distribution was known."""
        transitions = self.chain.transitions
        known = self.rows.earlier(self.posterior.filtered, steps)
        known[self.rows.history < steps] = stationary(transitions)
        return np.asarray(known @ np.linalg.matrix_power(transitions, steps)).T

    @property
    def departures(self) -> Array:
        """How many steps are expected to follow each mode."""
        return np.asarray(self.shares @ np.roll(self.rows.history > 0, -1))

    @cached_property
    def residuals(self) -> Residuals:
        """Each is a mean over the modes, given the rows so far: later ones would correlate them."""
        return Residuals.of(self.rows, self.modes, self.posterior.filtered.T)

    @property
    def excess_kurtosis(self) -> float:
        """With each error in units of its own mode's."""
        powers = self.chain.standard_residuals(self.rows) ** 4
        return float(np.tensordot(self.shares, powers, 2).max() / len(self.rows) - 3)

    @cached_property
    def parameters(self) -> int:
        """With those of the transitions, and of any further covariances."""
        outputs = self.rows.stack.outputs
        return self.chain.parameters - outputs * (outputs + 1) // 2

    def log_likelihoods(self, own: Array) -> Array:
        """Of each of these rows, given those before it."""
        return np.asarray(self.posterior.log_likelihoods[own])

    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        """The scores are those of the likelihood, for the modes and the transitions together."""
        if self.is_exact:
            return super().draws(count, rng)
        basis, modes = orthonormaliser(self.rows.x), len(self.modes)
        information, scores = self._information(basis)
        influences = scores @ _inverse(information)
        moves = (1 + multipliers(count, len(scores), rng)) @ influences
        of_modes, _, of_logits = np.split(moves, [-(modes**2) - self._sizes, -(modes**2)], axis=1)
        white = of_modes.reshape(count, modes, -1, basis.shape[1])
        errors = self._of_states(self.chain.deviations @ white @ basis.T)
        return Draws(errors, of_logits.reshape(count, modes, modes))

    @property
    def _sizes(self) -> int:
        return len(self.chain.deviations)

    def _information(self, basis: Array) -> tuple[Array, Array]:
        """The curvature of the log likelihood; and the scores, summed over each group.

        The parameters are the modes, in coordinates in which regressors and errors are white; the
        logarithms of the errors' sizes; and the logits. By Louis's formula, the curvature is the
        mean of that with known labels, less the variance of the score over the labels.
        """
        rows, transitions = self.rows, self.chain.transitions
        x, errors = rows.x @ basis, self.chain.standard_residuals(rows)
        outputs, (groups, size) = errors.shape[2], self.groups
        steps = np.bincount(np.arange(len(self.modes)) % self._sizes, self.shares.sum(axis=1))
        information = linalg.block_diag(
            *(np.kron(np.eye(outputs), x.T * share @ x) for share in self.shares),
            np.diag(2 * outputs * steps),
            *(
                count * (np.diag(row) - np.outer(row, row))
                for count, row in zip(self.departures, transitions, strict=True)
            ),
        )
        sums = np.zeros((size, len(information)))
        chunk = max(CHUNK_ENTRIES // (transitions.size * len(information)), 100)
        for part in (slice(first, first + chunk) for first in range(0, len(rows), chunk)):
            scores = self._pair_scores(x[part], errors[:, part], rows.history[part] > 0)
            means, variance = _moments_of_sum(scores, self.posterior.pairs[part])
            sums += group_sums(means, groups[part], size)
            information -= variance
        return information, sums

    def _pair_scores(self, x: Array, errors: Array, follows: Array) -> Array:
        """Each row's score, for each mode before it and each mode of its own: `(N, q, q, ·)`."""
        (modes, steps, outputs), transitions = errors.shape, self.chain.transitions
        each = outputs * x.shape[1]
        scores = np.zeros((steps, modes, modes, modes * each + self._sizes + modes**2))
        for mode, error in enumerate(errors):
            products = (error[:, :, None] * x[:, None]).reshape(steps, 1, each)
            scores[:, :, mode, mode * each : (mode + 1) * each] = products
            size = modes * each + mode % self._sizes
            scores[:, :, mode, size] = (error**2).sum(axis=1, keepdims=True) - outputs
            logits = modes * each + self._sizes + mode * modes + np.arange(modes)
            scores[:, mode][..., logits] = np.multiply.outer(
                follows, np.eye(modes) - transitions[mode]
            )
        return scores


def _moments_of_sum(scores: Array, pairs: Array) -> tuple[Array, Array]:
    """The mean of each row's score over the labels, and the variance of their sum.

    Given the rows, the labels are still a Markov chain. Let `V_t(i)` be the mean of the scores
    from row `t` on, after mode `i`. Row `t` revises the mean of the sum by
    `s_t(i, j) + V_{t+1}(j) − V_t(i)`, and these revisions are uncorrelated.
    """
    moves = pairs / pairs.sum(axis=2, keepdims=True).clip(1e-300)
    coming = solve_recursion(moves[::-1], np.einsum("tij,tijk->tik", moves, scores)[::-1])[::-1]
    later = np.concatenate([coming[1:], np.zeros_like(coming[:1])])
    revisions = (scores + later[:, None] - coming[:, :, None]) * np.sqrt(pairs)[..., None]
    flat = revisions.reshape(-1, scores.shape[3])
    return np.einsum("tij,tijk->tk", pairs, scores), flat.T @ flat


def _inverse(information: Array) -> Array:
    """Off the maximum of the likelihood some curvatures are negative; their sizes then serve."""
    sizes = np.sqrt(np.abs(information.diagonal())).clip(FLAT)
    values, vectors = np.linalg.eigh(information / sizes / sizes[:, None])
    vectors /= sizes[:, None]
    return np.asarray(vectors / np.abs(values).clip(FLAT) @ vectors.T)
