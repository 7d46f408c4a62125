"""Whether the runs of a log end on their readings, as at a safety trip.

The steps that are recorded are then those whose errors kept the run going. Those errors do not have
mean zero, so a bound that averages them is biased.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..common.arrays import Array, row_norms
from ..common.reason import Reason
from ..data.record import Record
from ..data.rows import spread
from ..proof.logs.step_errors import Region
from .probed_errors import ProbedErrors

LEVEL = 1e-5  # of each test: so that a sound log hardly ever fails
MOST_COMPARED = 2000  # runs that end early: each is ranked among as many of the longer ones
IGNORED = 10  # runs that end early, for each state beyond a limit that did not end its run
BAND_EDGES = 0.03, 0.15, 0.5, 0.85, 0.97  # quantiles: narrow at both ends, where limits are
FIXED_LENGTHS = "record each run for a length that is fixed beforehand"


class TrippedRuns(Reason):
    text = (
        "where the runs end depends on their random errors, as when a run trips on a reading. That "
        "biases the bounds that average them, and leaves only bound='envelope'. For a narrower "
        f"bracket, {FIXED_LENGTHS}"
    )


class EndsFollowTheReadings(Reason):
    text = (
        "Where the runs end depends on their readings. If a random error decided whether a step "
        "was recorded, as at a trip on a reading, this bracket is void. Use bound='envelope', or "
        f"{FIXED_LENGTHS}."
    )


def trip_refutation(log: Record, regions: Sequence[Region | None]) -> Reason | None:
    """If the runs end on their readings, and the recorded errors show it."""
    if not (log.has_random_errors and any(regions)) or log.mode_codes is None:
        return None
    if not trip_warning(log):
        return None
    errors = ProbedErrors.of(log, regions)
    tripped = _last_noise_is_biased(log, errors) or _errors_are_cut_off(log, errors)
    return TrippedRuns() if tripped else None


def _last_noise_is_biased(log: Record, errors: ProbedErrors) -> bool:
    """A reading that trips a run has noise which points across the limit.

    A disturbance may rightly end a run. Picking a share `p` of the steps moves the mean of their
    disturbances by at most `√(2·log(1/p))` deviations, so that much is excused.
    """
    lengths, last = np.diff(log.first_steps), log.first_steps[1:] - 1
    last = last[(lengths < lengths.max()) & (errors.modes[last] >= 0)]
    if not (log.noise_std and len(last)):
        return False
    probes = np.column_stack([errors.predictions[last], np.ones(len(last))])
    return errors.follow(last, probes, LEVEL, shift=math.sqrt(2 * math.log(log.steps / len(last))))


def _errors_are_cut_off(log: Record, errors: ProbedErrors) -> bool:
    """Near a limit, the only errors in the record are those that point back from it.

    So the mean error depends on where the step starts or is headed, in a way that no line fits.
    """
    numbers, outputs = np.flatnonzero(errors.modes >= 0), log.stack.outputs
    if not len(numbers):
        return False
    places = [errors.predictions[numbers], errors.instruments[numbers, :outputs]]
    watched = np.hstack(places).T
    for values in watched:
        bands = np.searchsorted(np.quantile(values, BAND_EDGES), values)
        probes = np.equal.outer(bands, np.arange(len(BAND_EDGES) + 1)) * 1.0
        probes = errors.unexplained(numbers, probes, by=errors.instruments)
        if errors.follow(numbers, probes, LEVEL / len(watched)):
            return True
    return False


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
