"""Hidden modes that last."""

from itertools import product

import numpy as np
import pytest
from common import mean_square_rate
from estimating import fit_of, holds
from scipy import optimize

import blackbox_jsr as bj
from blackbox_jsr.estimates.hidden_fit import _moments_of_sum
from blackbox_jsr.estimators.markov_switching import MarkovSwitching, forward_backward, most_likely

TRANSITIONS = np.array([[0.95, 0.05], [0.1, 0.9]])


def regimes(poles, levels, deviations, steps=1500, seed=0):
    rng, mode, x = np.random.default_rng(seed), 0, [0.0]
    for chance, error in zip(rng.random(steps), rng.standard_normal(steps), strict=True):
        mode = int(chance < TRANSITIONS[mode, 1])
        x.append(poles[mode] * x[-1] + levels[mode] + deviations[mode] * error)
    return bj.Log(x, modes=2, offset=True)


def test_the_posterior_is_that_of_all_the_sequences():
    rng = np.random.default_rng(0)
    densities, follows = rng.random((7, 2)), np.array([0, 1, 1, 1, 0, 1, 1], bool)
    scores, steps = rng.standard_normal((7, 2, 2, 1)), np.arange(7)
    scores[0, 1] = scores[0, 0]
    sequences = np.array(list(product(range(2), repeat=7)))
    before = np.roll(sequences, 1, axis=1)
    priors = np.where(follows, TRANSITIONS[before, sequences], np.array([2, 1])[sequences] / 3)
    weights = (priors * densities[steps, sequences]).prod(axis=1)

    posterior = forward_backward(np.log(densities), TRANSITIONS, follows)
    assert posterior.log_likelihoods.sum() == pytest.approx(np.log(weights.sum()))
    np.testing.assert_allclose(posterior.smoothed[:, 1], weights @ sequences / weights.sum())
    sums = scores[steps, before, sequences, 0].sum(axis=1)
    means, variance = _moments_of_sum(scores, posterior.pairs)
    assert means.sum() == pytest.approx(np.average(sums, weights=weights))
    assert variance.item() == pytest.approx(np.cov(sums, aweights=weights, ddof=0))


def test_no_other_parameters_are_likelier():
    rows = regimes((0.5, 0.5), (1, -1), (0.6, 0.6), steps=200).rows()
    best = most_likely(rows, 2, np.random.default_rng(0))

    def cost(values):
        modes, logits, deviation = np.split(values, [4, 8])
        parts = modes.reshape(2, 1, 2), logits.reshape(2, 2), deviation.reshape(-1, 1, 1)
        return -MarkovSwitching(*parts).log_likelihood(rows)

    start = np.concatenate([part.ravel() for part in best])
    assert cost(start) < optimize.minimize(cost, start).fun + 1e-5


def test_regimes_of_level_do_not_pass_for_a_slow_pole():
    guess = bj.estimate(regimes((0.5, 0.5), (1, -1), (0.5, 1)))
    assert holds(guess, 0.5, 0.2) and not guess.notes
    order = np.argsort(-guess.transitions.diagonal())
    np.testing.assert_allclose(guess.transitions[np.ix_(order, order)], TRANSITIONS, atol=0.03)
    assert "transition matrix" in str(guess)


def test_the_fitted_transitions_serve_markov():
    poles = np.array([0.3, 1.08])
    log = regimes(poles, (0, 0), (1, 1), steps=4000)
    guess = bj.estimate(log, switching=bj.Markov())
    assert holds(guess, mean_square_rate(poles[:, None, None], TRANSITIONS), 0.06)
    assert guess.rate == pytest.approx(mean_square_rate(guess.modes, guess.transitions), rel=1e-4)
    assert holds(bj.estimate(log), 1.08, 0.03)


@pytest.mark.parametrize(("deviations", "count"), [((1, 1), 1), ((0.4, 1.2), 2)])
def test_bic_picks_one_covariance_or_one_for_each_mode(deviations, count):
    fit = fit_of(regimes((0.8, -0.4), (0, 0), deviations), bj.HiddenModes())
    assert len(fit.chain.deviations) == count
