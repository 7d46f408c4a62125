"""Whether the inputs or the labels follow the latest readings enough to bias the instruments."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..common.arrays import Array, length, orthonormaliser, row_norms, spectral_norms
from ..common.reason import Reason
from ..data.record import Record
from ..proof.claims.labelling import Labelling
from ..proof.logs.random_errors import PRIOR_SHARE, mixture_radius
from ..proof.logs.step_errors import Region
from . import reasons
from .probed_errors import STILL, ProbedErrors
from .residuals import left_over

LEVEL = 1e-4  # of all the tests together
USUAL_RISK = 0.05  # a region's radius grows only with the root of its logarithm
# Of that radius, and so of the bracket's width. The bounds add the deviations of the noise on both
# ends of a step, which leaves more room than this over the chance error.
HARMLESS = 0.25
MOST_LABELS = 8  # the most frequent ones; each is tested, and so are the inputs under it
MEMORY = 8  # steps: about as many earlier readings as an observer is likely to weigh


class FedBackNoise(Reason):
    what: str
    text = (
        "the {what} the latest readings, and the noise in them. That biases the instruments, and "
        "leaves only bound='envelope'. For a narrower bracket, log the reference as the input, or "
        "feed back only readings from before the state"
    )


class Suspect(NamedTuple):
    """Signals that may have been computed from the latest readings."""

    what: str
    judged: Array  # a mask of the steps
    signals: Array


def feedback_warning(log: Record) -> Reason | None:
    """If they follow the innovation of the recorded state: what the past does not foretell of it.

    All the steps count, since the bias stays as the bracket narrows with their number.
    """
    suspect = next(_followers(log), None)
    return reasons.FollowsTheReadings(suspect.what) if suspect else None


def feedback_refutation(log: Record, regions: Sequence[Region | None]) -> Reason | None:
    """If they follow the noise itself. Two harmless kinds of feedback must be ruled out.

    The residual of the step before holds that noise. A signal that follows only the true state is
    independent of it, and so is what the past leaves of one that follows only earlier readings.
    """
    if not (log.noise_std and any(regions)) or log.mode_codes is None:
        return None
    if not (followers := list(_followers(log))):
        return None
    errors, rows = ProbedErrors.of(log, regions), log.rows()
    known = np.hstack([errors.regressors, errors.instruments[:, : log.dimension]])
    past = np.hstack([rows.earlier(known, ago) for ago in range(MEMORY)])
    for what, judged, signals in followers:
        before = np.flatnonzero(judged[1:] & (errors.modes[:-1] >= 0))
        if not len(before):
            continue
        harmless = errors.instruments, past
        probes = (errors.unexplained(before, signals[before + 1], by) for by in harmless)
        # The true state holds the last disturbance, so a signal may follow all of that.
        if all(errors.follow(before, one, LEVEL, shift=1.0) for one in probes):
            return FedBackNoise(what)
    return None


def _followers(log: Record) -> Iterator[Suspect]:
    """Those that follow the innovation enough to matter."""
    rows, n, lags = log.rows(), log.dimension, log.stack.lags
    codes, letters = np.asarray(rows.labels), Labelling(log).letters
    codes = codes if letters is None else letters[codes]
    labels = 1.0 * np.equal.outer(codes, np.argsort(-np.bincount(codes))[:MOST_LABELS])
    latest = rows.columns(0)[rows.stack.outputs :]
    judged = rows.history >= lags  # the other steps have no instrument
    suspects = [Suspect("inputs follow", judged, rows.x[:, latest])]
    if labels.shape[1] > 1:  # the gains of two modes may cancel in the whole
        suspects += [suspects[0]._replace(judged=judged & (own > 0)) for own in labels.T]
        suspects.append(Suspect("labels follow", judged, labels))
    # Earlier inputs may foretell this one, and so may readings whose noise has left the state.
    past = [rows.earlier(rows.x, lags + ago) for ago in range(2)]
    others = np.delete(rows.x, [*range(n), *latest], axis=1)
    before = np.column_stack([np.ones(len(rows)), others, *past, rows.earlier(labels, 1)])

    level = LEVEL / max(1, sum(one.signals.shape[1] for one in suspects))
    log_ratio = rows.x.shape[1] * math.log(1 + 1 / PRIOR_SHARE)
    radius = mixture_radius(log_ratio, rows.stack.outputs, USUAL_RISK)
    for suspect in suspects:
        _, own, signals = suspect
        if signals.size and own.sum() > before.shape[1] + 2 * n:
            bias = _bias(log, rows.x[own, :n], signals[own], before[own], level)
            if bias > HARMLESS * radius:
                yield suspect


def _bias(log: Record, states: Array, signals: Array, before: Array, level: float) -> float:
    """In standard errors, how far the signals move the fit if they follow the sensor noise.

    A signal whose correlation with the noise is `ρ` moves it by `ρ·√N`. One that follows the
    innovation no more than chance explains counts as 0.
    """
    rest = left_over(before, np.hstack([states, np.abs(states), signals]))
    innovation, unforeseen = np.split(rest, [2 * states.shape[1]], axis=1)
    whitening = orthonormaliser(innovation)
    innovation, root_of_count = innovation @ whitening, math.sqrt(len(innovation))
    if not innovation.size:
        return 0.0
    deviations = np.tile(np.broadcast_to(log.noise_std, log.dimension), 2)
    noise_share = min(1.0, float(spectral_norms(deviations[:, None] * whitening)) * root_of_count)
    correlations = [0.0]
    for signal in unforeseen.T[row_norms(unforeseen.T) > STILL * row_norms(signals.T)]:
        scores = innovation * signal[:, None]  # White's variance: a held input is new in few rows
        whitened = scores.sum(axis=0) @ orthonormaliser(scores)
        if special.chdtrc(len(whitened), length(whitened) ** 2) < level:
            correlations.append(length(scores.sum(axis=0)) / length(signal))
    return max(correlations) * noise_share * root_of_count
