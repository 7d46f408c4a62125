"""What a sequence of numbers does from row to row: tick like a clock, or depend on the last row.

The less a name says, the stricter the test: `may_be_clock` is for a column that is called one,
`runs_like_clock` for any other name, and `ticks_exactly` for a table with no names.
"""

import numpy as np

from .._arrays import Array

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
