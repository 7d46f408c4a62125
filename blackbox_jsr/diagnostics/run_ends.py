"""Whether the runs of a log end on their readings, as at a safety trip.

The steps that are recorded are then those whose errors kept the run going. Those errors do not have
mean zero, so a bound that averages them is biased.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .._arrays import Array, length, row_norms, spectral_norms
from .._reason import Reason
from .._regression import orthonormaliser
from ..bounds.modes.envelope import largest_energy
from ..bounds.modes.step_errors import StepErrors
from ..data.record import Record
from ..data.steps import spread
from ..region import Region

LEVEL = 1e-5  # of each test: so that a sound log hardly ever fails
MOST_COMPARED = 2000  # runs that end early: each is ranked among as many of the longer ones
IGNORED = 10  # runs that end early, for each state beyond a limit that did not end its run
OTHER_WAYS = "Use bound='envelope', or record each run for a length that is fixed beforehand"


class TrippedRuns(Reason):
    text = (
        "an assumption is false: the last step of each run has other errors than the rest, as when "
        f"a run trips on a reading. That biases the instruments. {OTHER_WAYS}"
    )


class EndsFollowTheReadings(Reason):
    text = (
        "Where the runs end depends on their readings. If a random error decided whether a step "
        f"was recorded, as at a trip on a reading, this bracket is void. {OTHER_WAYS}."
    )


def trip_refutation(log: Record, regions: Sequence[Region | None]) -> Reason | None:
    """If the noise on the last readings of the runs follows the state that came before it.

    A reading that trips a run has noise which points outwards. The last steps are of different
    runs, so their errors are independent, and their sums against any earlier probes are
    sub-Gaussian. A disturbance may rightly end a run, so a log with random ones is not tested.
    """
    if log.disturbance_std or not log.noise_std or log.mode_codes is None or not trip_warning(log):
        return None
    errors, lags = StepErrors.standardised(log), log.stack.lags
    last = log.first_steps[1:][np.diff(log.first_steps) > lags] - 1
    scores, excused, probes = [], [], []
    for mode, region in enumerate(regions):
        own = last[log.mode_codes[last] == mode]
        if region is None or not len(own):
            continue
        steps, moved = log.steps_at(own), errors.fresh @ region.centre
        shape = region.shape * float(spectral_norms(errors.scaling @ np.linalg.inv(region.scaling)))
        passed_on = errors.noise_deviation(moved) + errors.noise_deviation(shape)
        deviation = math.hypot(errors.noise_deviation(errors.fresh), passed_on)
        bounded = errors.sizes(region.centre, steps) + errors.from_noise(shape, steps)
        scores.append(errors.residuals(region.centre, steps)[:, : log.stack.outputs] / deviation)
        excused.append((bounded + row_norms(steps.x @ shape.T)) / deviation)
        probes.append(log.steps_at(own - lags).x[:, : log.stack.outputs])  # they share no noise
    if not scores:
        return None
    earlier = np.column_stack([np.vstack(probes), np.ones(sum(map(len, probes)))])
    sums = (earlier @ orthonormaliser(earlier)).T @ np.vstack(scores)
    allowed = math.sqrt(largest_energy(sums.size, LEVEL)) + length(np.concatenate(excused))
    return TrippedRuns() if length(sums) > allowed else None


def trip_warning(log: Record) -> Reason | None:
    """If runs that end early do so at readings unlike those of the runs that go on.

    It is the log-rank test: each last reading is ranked among those of the longer runs at the same
    time. The record cannot tell such a trip from a harmless one on the true state.
    """
    lengths = np.diff(log.first_steps)
    early = np.flatnonzero(lengths < lengths.max())
    early = early[spread(len(early), MOST_COMPARED)]
    scores = []
    for count in np.unique(lengths[early]):
        ending, longer = early[lengths[early] == count], np.flatnonzero(lengths > count)
        runs = np.append(ending, longer[spread(len(longer), MOST_COMPARED)])
        features = _features(log, log.first_steps[runs] + count - 1)
        scores.append(_rank_score(features, len(ending)))
    if not scores:
        return None
    total, variance = np.sum(scores, axis=0)
    chance = 2 * len(total) * special.ndtr(-np.abs(total / np.sqrt(variance)).max())
    if chance >= LEVEL or (not log.noise_std and _shows_the_trips(log, early)):
        return None
    return EndsFollowTheReadings()


def _features(log: Record, numbers: Array) -> Array:
    """What a trip may watch, after each of these steps: each output, its size, and their length."""
    readings = log.steps_at(numbers).y[:, : log.stack.outputs]
    return np.column_stack([readings, np.abs(readings), row_norms(readings)])


def _rank_score(features: Array, ending: int) -> Array:
    """For each column, Wilcoxon's centred sum of the first rows' ranks; and its variance."""
    count, ordered = len(features), np.sort(features, axis=0)
    ranks = [
        sum(np.searchsorted(column, own, side) for side in ("left", "right")) / (2 * count)
        for column, own in zip(ordered.T, features[:ending].T, strict=True)
    ]
    variance = ending * (count - ending) * (count + 1) / (12 * count**2)
    return np.array([np.sum(ranks, axis=1) - ending / 2, np.full(len(ranks), variance)])


def _shows_the_trips(log: Record, early: Array) -> bool:
    """Whether most of these runs end beyond the range of the states from which runs went on.

    The step that tripped is then in the record, so no disturbance has decided on its own step.
    """
    last = log.first_steps[1:] - 1
    inside = np.sort(_features(log, np.delete(np.arange(log.steps), last)), axis=0)
    ends, spare = _features(log, last[early]), min(len(early) // IGNORED, len(inside) - 1)
    beyond = ((ends > inside[-1 - spare]) | (ends < inside[spare])).any(axis=1)
    return bool(beyond.mean() > 1 / 2)
