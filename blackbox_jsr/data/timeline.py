"""Recorded rows in time: their order, where each run starts, and the time between samples."""

import datetime
import math
from fractions import Fraction
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from ..common.arrays import Array
from ..errors import InputError

# What a sequence of numbers does from row to row: tick like a clock, or depend on the last row.
#
# The less a name says, the stricter the test: `may_be_clock` is for a column that is called one,
# `runs_like_clock` for any other name, and `ticks_exactly` for a table with no names.


SEEN = 4096  # rows: enough to tell, and no cost beside reading a large file
FEWEST = 6  # steps: fewer can look regular by chance
JITTER = 0.25  # of the sampling period: more is no longer even sampling
MOST = 0.9  # of the steps: the rest may be gaps, restarts or late rows
ONE_WAY = 0.85  # of the steps: so many rise under a jitter of half the period
CHANCE = 4.0  # standard errors, which chance exceeds once in 15,000 times
DRIFT = 1e-3  # of its rate: a quartz clock drifts far less
OUTLIER = 8  # median deviations, which is over five standard ones
COMPARED = 12  # columns: rows that follow each other show it in the first few


def runs_like_clock(values: Array, runs: Array | None = None) -> bool:
    """Whether values move one way at a steady rate, with any jitter: throughout, or in each run."""
    values = values[:SEEN]
    known = np.isfinite(values)
    values = values[known]
    gaps = np.diff(values)
    joints = _restarts(values) if runs is None else np.diff(runs[:SEEN][known]) != 0
    if _is_steady(gaps):
        backwards = np.count_nonzero(gaps[joints] * np.median(gaps) < 0)
        if runs is None or backwards <= (1 - MOST) * np.count_nonzero(joints):
            return True  # it goes on from run to run
    within = gaps[~joints]
    if not joints.any() or len(within) < FEWEST:
        return False
    period, starts = np.median(within), np.flatnonzero(np.append(True, joints))
    ends = np.append(starts[1:], len(values))
    # The runs of a clock start together, or one after the other. Those of a state start anywhere.
    apart, spans = np.diff(np.sort(values[starts])), np.abs(values[ends - 1] - values[starts])
    if apart.sum() > abs(period) and apart.min() < max(spans.min(), abs(period)):
        return False
    if len(long := np.flatnonzero(ends - starts > 2 * FEWEST)):
        return all(_is_steady(gaps[starts[run] : ends[run] - 1]) for run in long)
    return bool(np.mean(np.abs(within - period) < JITTER * abs(period)) > MOST)


def ticks_exactly(values: Array) -> bool:
    """Whether each step is the same rise or a restart: so plain a clock that it needs no name."""
    gaps = np.diff(values)
    rises = gaps[gaps > 0]
    enough = len(rises) > FEWEST and 2 * len(rises) >= len(gaps)
    return enough and bool(np.ptp(rises) <= DRIFT * rises.max())


def may_be_clock(values: Array, runs: Array | None, *, either_way: bool) -> bool:
    """A lenient test, for values whose name says so: they rise, recur, or tick in any order."""
    gaps = np.diff(values) if runs is None else np.diff(values)[runs[1:] == runs[:-1]]
    gaps, known = gaps[np.isfinite(gaps)], values[np.isfinite(values)]
    if not len(known) or not np.ptp(known):
        return bool(len(known))
    if len(gaps) and (np.mean(gaps >= 0) > MOST or (either_way and np.mean(gaps <= 0) > MOST)):
        return True
    distinct = np.unique(known)
    if 2 * len(distinct) <= len(known) + 1 or runs_like_clock(values, runs):
        return True
    spacing = np.diff(distinct)
    even = np.abs(spacing - np.median(spacing)) <= JITTER * np.median(spacing)
    return bool(even.mean() > 0.5) and _is_steady(spacing)  # random values are steady, not even


def speeds_up_or_slows(values: Array, runs: Array | None) -> bool:
    """Whether values rise at a changing rate, as a growing state does and a clock does not."""
    gaps = np.diff(values) if runs is None else np.diff(values)[runs[1:] == runs[:-1]]
    gaps = gaps[np.isfinite(gaps)][:SEEN]
    return len(gaps) >= FEWEST and bool(np.mean(gaps > 0) > MOST) and not _is_steady(gaps)


def usual_gap(gaps: Array) -> float:
    """The lower median, so that it is a gap which occurs."""
    middle = (len(gaps) - 1) // 2
    return float(np.partition(gaps, middle)[middle])


def beyond_jitter(gaps: Array) -> tuple[Array, Array]:
    """Where a clock jumps ahead, and where back. A coarse one stands still for some rows."""
    ticks = np.abs(gaps[np.abs(gaps) > 0])
    if not len(ticks):
        return np.zeros(len(gaps), bool), np.zeros(len(gaps), bool)
    period = usual_gap(ticks)
    slack = max(period / 2, OUTLIER * usual_gap(np.abs(ticks - period)))
    falling = np.count_nonzero(gaps < 0) > (1 - MOST) * len(ticks)
    return gaps > period + slack, gaps < (0 if falling else -slack)


def rows_follow(columns: list[Array]) -> bool:
    """Whether a row tells more about the next than chance would, in its values or their sizes."""
    if len(columns[0]) < FEWEST:
        return False
    rows = np.nan_to_num(np.column_stack([column[:SEEN] for column in columns[:COMPARED]]))
    sizes = np.abs(rows)
    features = np.column_stack([rows, sizes, sizes.max(axis=1)])
    before, after = _scores(features[:-1]), _scores(features[1:])
    strongest = min(np.abs(before.T @ after).max(), 1 - 1e-12)
    standard_errors = np.arctanh(strongest) * np.sqrt(len(before) - 3)  # Fisher's transformation
    by_chance = np.sqrt(CHANCE**2 + 4 * np.log(features.shape[1]))  # for the best of all pairs
    return bool(standard_errors > by_chance)


def _scores(features: Array) -> Array:
    """The ranks in each column, centred and of length 1: no outlier then makes a correlation."""
    ranks = np.column_stack([np.searchsorted(np.sort(one), one) for one in features.T])
    centred = ranks - ranks.mean(axis=0)
    return np.asarray(centred / np.linalg.norm(centred, axis=0).clip(1e-12))


def _restarts(values: Array) -> Array:
    """The steps that fall back to within one rise of the least value."""
    gaps = np.diff(values)
    if not (gaps > 0).any():
        return np.zeros(len(gaps), bool)
    return np.asarray((gaps < 0) & (values[1:] < values.min() + usual_gap(gaps[gaps > 0])))


def _is_steady(gaps: Array) -> bool:
    """Jitter changes the gaps at random. A state that grows or decays gives them a trend."""
    if len(gaps) < FEWEST:
        return False
    gaps = gaps * np.sign(np.median(gaps))
    if np.mean(gaps > 0) < ONE_WAY:
        return False
    gaps = gaps.clip(*np.quantile(gaps, [1 - MOST, MOST], method="nearest"))
    rates = np.array([third.mean() for third in np.array_split(gaps, 3)])
    error = np.abs(np.diff(gaps)).mean() / np.sqrt(len(gaps) / 3)
    allowed = max(CHANCE * error, DRIFT * rates.min())
    return bool(np.ptp(rates) <= min(allowed, 2 * rates.min()))  # no jitter triples the rate


# How recorded rows make runs: their order, and where each run starts.


SHUFFLED = 0.25  # of the steps: in a shuffle half go each way, and restarts are far fewer


@attrs.frozen(eq=False, slots=False)
class Timeline:
    """`order` lists the rows run by run. `starts` has each run's place in it, and then its size."""

    order: Array
    starts: Array

    @classmethod
    def of(cls, keys: Array, clock: Array) -> Self:
        """Rows with equal keys are a run."""
        rising = np.diff(keys)
        in_order = ((rising > 0) | ((rising == 0) & (np.diff(clock) > 0))).all()
        order = np.arange(len(keys)) if in_order else np.lexsort((clock, keys))
        return cls(order, np.flatnonzero(np.r_[True, np.diff(keys[order]) != 0, True]))

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each run."""
        return np.diff(self.starts)

    @cached_property
    def runs(self) -> Array:
        """The run at each place in the order."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def steps(self) -> Array:
        """The places in the order from which a step leads on."""
        return np.flatnonzero(np.diff(self.runs) == 0)

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """The row before each step, and the row after it."""
        return self.order[self.steps], self.order[self.steps + 1]

    @property
    def is_reordered(self) -> bool:
        """Whether some step leads to an earlier row."""
        before, after = self.ends
        return bool((after < before).any())

    def step(self, number: int) -> tuple[int, int]:
        """The rows before and after a step."""
        before, after = self.ends
        return int(before[number]), int(after[number])

    def gaps(self, values: Array) -> Array:
        """How much a column changes in each step."""
        before, after = self.ends
        return np.asarray(values[after] - values[before])

    def split(self, rows: Array) -> list[Array]:
        """The rows of each run."""
        return np.split(rows[self.order], self.starts[1:-1])

    def cut(self, lost: Array, no_state: Array, no_step: Array) -> Self:
        """Without the steps that are `lost`, that touch a row with no state, or leave one with no
        input or label. A row that is then in no step is left out."""
        before, after = self.ends
        kept = self.steps[~(lost | no_state[before] | no_state[after] | no_step[before])]
        places = np.union1d(kept, kept + 1)
        firsts = np.flatnonzero(~np.isin(places, kept + 1))
        return type(self)(self.order[places], np.append(firsts, len(places)))


def runs_of_clock(clock: Array, parts: Array) -> Array:
    """A number for each row's run. One starts with each part, and where the clock turns around.

    In each part, time runs the way that most rows go.
    """
    if not np.ptp(clock):
        return np.arange(len(clock))
    joints = np.diff(parts) != 0
    moves = np.where(joints, 0, np.sign(np.diff(clock)))
    part = np.cumsum(joints)
    ways = np.where(np.bincount(part, moves) < 0, -1, 1)
    restarts = moves * ways[part] < 0
    if restarts.mean() > SHUFFLED and len(np.unique(clock)) == len(clock):
        restarts[:] = False  # no time recurs, so the rows are only out of order
    return np.append(0, np.cumsum(restarts | joints))


# The time between samples: as it is stated, and as the steps of a clock show it.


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
