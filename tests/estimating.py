"""What the tests of estimates share."""

import numpy as np

from blackbox_jsr.estimates.fit import Model, Signals
from blackbox_jsr.estimates.fitter import Fitter


def holds(guess, rate, width):
    """Whether an estimate's interval holds the rate, and is no wider than this."""
    return guess.low <= rate <= guess.high <= guess.low + width


def fit_of(log, estimator, **model):
    """One fit, with no choice of model and no alternatives."""
    stated = Model(modes=log.modes, estimator=estimator, offset=log.offset, **model)
    return Fitter(Signals.of(log.rows()), np.random.default_rng(0)).fit(stated)
