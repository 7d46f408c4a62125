"""The time between samples: as it is stated, and as the steps of a clock show it."""

import datetime
import math
from fractions import Fraction

import numpy as np

from .._arrays import Array
from ..errors import InputError
from .series import JITTER, usual_gap
from .timeline import Timeline

ALIKE = 0.01  # of a period: clocks drift by less, and rates that were set apart differ by more
BEYOND_JITTER = 6.0  # standard errors, which chance does not reach in a million runs
WITHIN_JITTER = 3.0  # standard errors, within which a rounder period is as good as the mean
LONGEST = 1e290  # the decay time of a rate just below 1 is then still a finite float
MOST_DIGITS = 12  # further ones come from the arithmetic that made the clock


def checked_period(dt: object) -> float | None:
    """`dt` as a positive float. A time delta is taken in seconds."""
    if dt is None:
        return None
    value = dt.total_seconds() if isinstance(dt, datetime.timedelta) else dt
    if isinstance(dt, np.timedelta64):  # numpy counts it among the whole numbers
        has_length = np.datetime_data(dt.dtype)[0] not in ("Y", "M", "generic")
        value = dt / np.timedelta64(1, "s") if has_length else None
    number = value.item() if isinstance(value, np.generic) else value
    if isinstance(number, int | float | Fraction) and number is not True and 0 < number < LONGEST:
        return float(number)
    raise InputError(
        "dt is the time between two samples, and must be a finite number above 0, such as 0.01, "
        f"not {dt!r:.60}."
    )


def period_of(clock: Array, line: Timeline) -> float | None:
    """The mean step of a clock; None unless one period describes all the runs."""
    gaps, runs = line.gaps(clock), line.runs[line.steps]
    if not np.isfinite(gaps).all() or (usual := usual_gap(gaps)) <= 0:
        return None
    gaps = gaps / usual
    if np.abs(gaps - 1).max() > JITTER or _changes_pace(gaps, runs):
        return None
    # The steps of a run add up to its span, so only the stamps at its two ends err.
    span_error = usual * gaps.std() + np.spacing(np.abs(clock[line.order]).max())
    error = span_error * math.sqrt(len(line.sizes)) / len(gaps)
    mean = usual * float(gaps.mean())
    return _roundest(mean, min(WITHIN_JITTER * error, ALIKE * mean))


def _changes_pace(gaps: Array, runs: Array) -> bool:
    """Whether a quarter of some run has a period of its own, beyond what its jitter explains."""
    changes = np.diff(gaps)[np.diff(runs) == 0]
    jitter = math.sqrt(np.mean(changes**2) / 2) if len(changes) else 0.0
    _, firsts, sizes = np.unique(runs, return_index=True, return_counts=True)
    starts = np.unique(firsts[:, None] + sizes[:, None] * np.arange(4) // 4)
    counts = np.diff(starts, append=len(gaps))
    paces = np.add.reduceat(gaps, starts) / counts
    slack = np.maximum(ALIKE, BEYOND_JITTER * jitter / np.sqrt(counts))
    return bool((np.abs(paces - gaps.mean()) > slack).any())


def _roundest(value: float, slack: float) -> float:
    """The number with the fewest digits within `slack`: 0.01 for 0.010000000000000002."""
    roundings = [float(f"{value:.{digits}g}") for digits in range(1, MOST_DIGITS + 1)]
    return next((one for one in roundings if abs(one - value) <= slack), roundings[-1])
