"""Whether the inputs or the labels follow the latest readings enough to bias the instruments."""

import math

import numpy as np
from scipy import special

from .._arrays import Array, length, row_norms, spectral_norms
from .._reason import Reason
from .._regression import orthonormaliser
from ..bounds.modes.mixtures import PRIOR_SHARE, mixture_radius
from ..claims.labelling import Labelling
from ..data.record import Record
from . import reasons
from .residuals import left_over

LEVEL = 1e-4  # of all the tests together
USUAL_RISK = 0.05  # a region's radius grows only with the root of its logarithm
# Of that radius, and so of the bracket's width. The bounds add the deviations of the noise on both
# ends of a step, which leaves more room than this over the chance error.
HARMLESS = 0.25
MOST_LABELS = 8  # the most frequent ones; each is tested, and so are the inputs under it
STILL = 1e-6  # of a signal: if the past leaves no more of it, that is rounding


def feedback_warning(log: Record) -> Reason | None:
    """If they follow the *news* in the recorded state: what the past does not foretell of it.

    All the steps count, since the bias stays as the bracket narrows with their number.
    """
    rows, n, lags = log.rows(), log.dimension, log.stack.lags
    codes, letters = np.asarray(rows.labels), Labelling(log).letters
    codes = codes if letters is None else letters[codes]
    labels = np.equal.outer(codes, np.argsort(-np.bincount(codes))[:MOST_LABELS])
    latest = rows.columns(0)[rows.stack.outputs :]
    # Earlier inputs may foretell this one, and so may readings whose noise has left the state.
    past = [rows.earlier(rows.x, lags + ago) for ago in range(2)]
    others = np.delete(rows.x, [*range(n), *latest], axis=1)
    before = np.column_stack([np.ones(len(rows)), others, *past, rows.earlier(labels * 1.0, 1)])

    judged = rows.history >= lags  # the other steps have no instrument
    suspects = [("inputs follow", judged, rows.x[:, latest])]
    if labels.shape[1] > 1:  # the gains of two modes may cancel in the whole
        suspects += [("inputs follow", judged & own, rows.x[:, latest]) for own in labels.T]
        suspects.append(("labels follow", judged, labels * 1.0))
    level = LEVEL / max(1, sum(signals.shape[1] for _, _, signals in suspects))
    log_ratio = rows.x.shape[1] * math.log(1 + 1 / PRIOR_SHARE)
    radius = mixture_radius(log_ratio, rows.stack.outputs, USUAL_RISK)
    for what, own, signals in suspects:
        if signals.size and own.sum() > before.shape[1] + 2 * n:
            bias = _bias(log, rows.x[own, :n], signals[own], before[own], level)
            if bias > HARMLESS * radius:
                return reasons.FollowsTheReadings(what)
    return None


def _bias(log: Record, states: Array, signals: Array, before: Array, level: float) -> float:
    """In standard errors, how far the signals move the fit if they follow the noise in the news.

    A signal whose correlation with the noise is `ρ` moves it by `ρ·√N`. One that follows the news
    no more than chance explains counts as 0.
    """
    rest = left_over(before, np.hstack([states, np.abs(states), signals]))
    news, unforeseen = np.split(rest, [2 * states.shape[1]], axis=1)
    whitening = orthonormaliser(news)
    news, root_of_count = news @ whitening, math.sqrt(len(news))
    if not news.size:
        return 0.0
    deviations = np.tile(np.broadcast_to(log.noise_std, log.dimension), 2)
    noise_in_news = min(1.0, float(spectral_norms(deviations[:, None] * whitening)) * root_of_count)
    correlations = [0.0]
    for signal in unforeseen.T[row_norms(unforeseen.T) > STILL * row_norms(signals.T)]:
        scores = news * signal[:, None]  # White's variance: a held input is new in few rows
        whitened = scores.sum(axis=0) @ orthonormaliser(scores)
        if special.chdtrc(len(whitened), length(whitened) ** 2) < level:
            correlations.append(length(scores.sum(axis=0)) / length(signal))
    return max(correlations) * noise_in_news * root_of_count
