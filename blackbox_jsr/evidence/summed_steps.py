"""Which sums of steps, and which summed instruments, to offer for modes near the identity."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import attrs
import numpy as np

from ..common.arrays import (
    AT_REST,
    EPSILON,
    Array,
    refined_least_squares,
    row_norms,
    spectral_norms,
    triangular_root,
)
from ..data.record import Record
from ..data.rows import Steps, spread
from ..proof.logs.labelled_modes import WeightedSteps
from ..proof.logs.random_errors import Instruments
from ..proof.logs.step_errors import GENEROUS, LEAST_SCALE, Region, StepErrors, moving_columns
from ..proof.logs.summed_steps import (
    PLAIN,
    SLOW,
    WINDOWS,
    LabelledEvidence,
    WeightedSums,
    WindowEvidence,
    can_sum,
    pole_distance,
    rounding_as_noise,
    steps_left,
    window_regions,
)
from .weights import (
    best_weights,
    directions_that_matter,
    evened_errors,
    promise_of_rows,
    strongest,
    weigh_steps,
)

VERY_SLOW = 0.02  # beside faster poles, which leave part of the noise in a sum
MOST_POWER = 1024  # an integrator never moves far, and its powers only grow skewed
DIFFERENT = 1.25  # scalings that agree more closely give about the same regions


def has_slow_pole(centre: Array) -> bool:
    """Whether sums of steps may help a mode: all its poles are slow, or one is very slow."""
    distances = np.abs(np.linalg.eigvals(centre[:, : len(centre)]) - 1)
    return bool(distances.max() < SLOW or (distances.min() < VERY_SLOW and distances.max() < 1))


def slow_directions(centres: Array) -> Array:
    """`directions_that_matter`, from powers of the modes: single steps hardly show their shape."""
    n, powers = centres.shape[1], centres.copy()
    for power in powers:
        steps = math.ceil(1 / max(pole_distance(power), 1 / MOST_POWER))
        power[:, :n] = np.linalg.matrix_power(power[:, :n], steps)
    return directions_that_matter(powers)


def scalings_for(errors: StepErrors, target: Array) -> list[StepErrors]:
    """The errors as they are, and in the scaling of the Lyapunov function with the axes `target`.

    The first suits the noise at the ends of a sum. The second makes `‖I − A‖` small.
    """
    n = len(errors.scaling)
    sizes = row_norms(np.linalg.inv(target[:n, :n]).T)
    sizes = (sizes / sizes.max()).clip(LEAST_SCALE)
    ratios = sizes / errors.scaling.diagonal()
    if not ratios.max() > DIFFERENT * ratios.min():
        return [errors]
    return [errors, attrs.evolve(errors, scaling=np.diag(sizes))]


def added_rate(region: Region | None, target: Array) -> float:
    """What a region adds to the rate of that function at most."""
    if region is None or not np.isfinite(region.shape).all():
        return math.inf
    n = len(region.scaling)
    axes = target[:n, :n]
    outer = spectral_norms(np.linalg.inv(region.scaling @ axes))
    return float(outer * spectral_norms(region.shape[:, :n] @ axes))


def cost_of(regions: Iterable[Region | None], target: Array) -> tuple[int, float]:
    """To compare scalings: minus the number of regions, and then what they add in all.

    A mode needs about `1/pole_distance` steps to move a state, and its error acts in each of them.
    """
    costs = [
        added_rate(region, target) / max(pole_distance(region.centre), 1 / MOST_POWER)
        for region in regions
        if region
    ]
    return -len(costs), sum(costs)


# Many sums of consecutive steps at once, for a search or a test. No proof rests on them.


LADDER = 2**0.5  # from one length to the next: finer steps gain nothing
LONGEST = 4096  # steps, which keeps the check of a sum quick
MOST_ENTRIES = 300_000  # of the regressors of one mode's sums


class Sums(NamedTuple):
    """Sums of `lengths` of the `steps` of one mode, from the places `starts` among them on."""

    numbers: Array  # of those steps in the log
    steps: Steps
    starts: Array
    lengths: Array
    rows: Steps  # the sums, each with the place and the label of its first step

    @classmethod
    def of_mode(cls, log: Record, mode: int) -> "Sums":
        """Of every length on a ladder: from the largest states, and from a spread of the others."""
        numbers = np.flatnonzero(log.mode_codes == mode)
        steps, left = log.steps_at(numbers), steps_left(log)[numbers]
        rungs = np.arange(1 + math.log(min(left.max(initial=1), LONGEST), LADDER))
        ladder = np.unique(np.round(LADDER**rungs).astype(int))
        most = 1 + MOST_ENTRIES // (2 * len(ladder) * steps.x.shape[1])
        by_size, places = np.argsort(-row_norms(steps.x[:, : log.dimension])), []
        for count in ladder:
            possible = by_size[left[by_size] >= count]
            largest, others = possible[:most], possible[most:]
            places.append(np.append(largest, others[spread(len(others), most)]))
        starts, lengths = np.concatenate(places), np.repeat(ladder, list(map(len, places)))
        x, y = (window_sums(part, starts, lengths) for part in (steps.x, steps.y))
        return cls(numbers, steps, starts, lengths, steps.pick(starts)._replace(x=x, y=y))

    def sizes(self, errors: StepErrors, centre: Array) -> Array:
        """A bound on each `ε` if the mode were `centre`."""
        return np.asarray(self.noise(errors, centre) + self.other_errors(errors, centre))

    def other_errors(self, errors: StepErrors, centre: Array) -> Array:
        """For each sum, all of its `ε` but the noise."""
        steps, sizes = self.steps, errors.without_noise.sizes(centre, self.steps, GENEROUS)
        # A sum is a difference of running totals, so it has their rounding.
        terms = (np.abs(steps.y) + np.abs(steps.x) @ np.abs(centre).T) @ errors.scaling.T
        rounding = EPSILON * np.cumsum(row_norms(terms))
        return window_sums(sizes + rounding, self.starts, self.lengths)

    def noise(self, errors: StepErrors, centre: Array) -> Array:
        """For each sum, the rest of its `ε`."""
        at_ends, inside = errors.telescoped(centre)
        return np.asarray(at_ends + (self.lengths - 1) * inside)

    def excess(self, errors: StepErrors, region: Region) -> Array:
        """By how much each residual is too large for the region. Positive rules its mode out."""
        centre, shape = region.centre, region.shape
        with np.errstate(over="ignore"):
            reach = row_norms(self.rows.x @ shape.T)
        reach += window_sums(errors.from_noise(shape, self.steps), self.starts, self.lengths)
        allowed = self.sizes(errors, centre) + reach * (1 + 1e-3)
        return np.asarray(row_norms(errors.residuals(centre, self.rows)) - allowed)


def separate_sums(log: Record, mode: int, count: int) -> tuple[Array, Array]:
    """The `φ` and the `y` of sums of `count` steps of a mode, a step apart: they share no noise."""
    own = np.flatnonzero(log.mode_codes == mode)
    steps, starts = log.steps_at(own), np.flatnonzero(steps_left(log)[own] % (count + 1) == count)
    places = starts[:, None] + np.arange(count)
    return steps.x[places].sum(axis=1), steps.y[places].sum(axis=1)


def window_sums(values: Array, starts: Array, lengths: Array) -> Array:
    """The sums of `lengths` rows from each of the `starts` on."""
    totals = np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)
    return np.asarray(totals[starts + lengths] - totals[starts])


# Which sums of steps to lean on. Any are valid, so this is free to be rough.


ROUNDS, FRESH = 4, 400  # each round adds so many sums; more rounds left the regions as they were
REWEIGHINGS = 60  # in each round
CLEAR_GAIN = 0.9  # the sizes that are compared are rough, so a smaller gain may be none


def modes_worth_summing(errors: StepErrors, centres: Array, steps: Steps) -> list[int]:
    """Those for which sums can help: near the identity, with sensor noise for their main error."""
    if not can_sum(errors.log):
        return []
    found = []
    for mode in (mode for mode, centre in enumerate(centres) if has_slow_pole(centre)):
        summed = rounding_as_noise(errors)
        others = summed.without_noise.sizes(centres[mode], steps.pick(steps.labels == mode))
        if len(others) and np.median(others) < summed.telescoped(centres[mode])[0]:
            found.append(mode)
    return found


def with_sums(
    errors: StepErrors, centres: Array, singles: Sequence[WeightedSteps], slow: Sequence[int]
) -> tuple[StepErrors, list[WeightedSteps]]:
    """The best scaling, and the weighted steps `singles`, or sums where those do better."""
    sums, centres = {mode: Sums.of_mode(errors.log, mode) for mode in slow}, centres.copy()
    for mode, own in sums.items():  # a fit to single steps has errors as large as `I − A`
        sizes = own.sizes(rounding_as_noise(errors), centres[mode])
        centres[mode] = _refitted(centres[mode], own.rows, sizes.min() / sizes)
    target = slow_directions(centres)

    options = list[tuple[tuple[int, float], StepErrors, list[WeightedSteps]]]()
    for scaled in scalings_for(errors, target):
        best = {one.mode: one for one in singles}
        regions = {one.mode: one.labelled(scaled, len(centres)) for one in singles}
        for mode, own in sums.items():
            found = weigh_sums(rounding_as_noise(scaled), mode, centres[mode], own, target)
            region = found.labelled(scaled, len(centres)) if found else None
            to_beat = CLEAR_GAIN * added_rate(regions.get(mode), target)
            if found and added_rate(region, target) < to_beat:
                best[mode], regions[mode] = found, region
        if not options or list(best.values()) != list(singles):  # only sums justify a new scaling
            options.append((cost_of(regions.values(), target), scaled, list(best.values())))
    return min(options, key=lambda option: option[0])[1:]


def weigh_sums(
    errors: StepErrors, mode: int, centre: Array, sums: Sums, target: Array
) -> WeightedSums | None:
    """The sums and the weights that shrink a mode's region most along `target`.

    There are too many to weigh at once. So each round keeps those that have weight, adds the ones
    that would help them most, and moves the centre to their weighted least squares.
    """
    columns, others = moving_columns(sums.steps), sums.other_errors(errors, centre)
    needed = min(4 * centre.size + 60, 3000)  # as for single steps
    tried, shares, found = spread(len(others), needed + FRESH), np.empty(0), None
    if len(sums.numbers) < columns.sum():
        return None
    with suppress(np.linalg.LinAlgError):  # the sums do not span
        for _ in range(ROUNDS):
            sizes = sums.noise(errors, centre) + others
            z = sums.rows.x[:, columns] * (sizes.min() / sizes)[:, None]
            residuals = errors.residuals(centre, sums.rows) / sizes[:, None]
            if found:
                promise = promise_of_rows(z, residuals, tried, shares, target[columns])
                tried = np.union1d(tried, strongest(promise, FRESH))
            shares = best_weights(z[tried], REWEIGHINGS, target[columns], residuals[tried])
            kept = strongest(shares, needed)
            tried, shares = tried[kept], shares[kept]
            rows, factors = sums.rows.pick(tried), np.sqrt(shares) * sizes.min() / sizes[tried]
            centre, weights = _refitted(centre, rows, factors), factors * row_norms(rows.x)
            found = WeightedSums(
                mode=mode,
                centre=centre,
                rows=sums.numbers[sums.starts[tried]],
                lengths=sums.lengths[tried],
                weights=weights / (weights.max() or 1.0),
            )
    return found


def _refitted(centre: Array, rows: Steps, factors: Array) -> Array:
    """Least squares for the rows times their factors."""
    x, y = rows.x * factors[:, None], rows.y * factors[:, None]
    return np.asarray(centre + refined_least_squares(x, y - x @ centre.T))


def labelled_evidence(log: Record, centres: Array, seen: Array) -> tuple[LabelledEvidence, Array]:
    """Weigh the steps of each label, and their sums where those can help. The centres move."""
    steps, centres = log.steps_at(seen), centres.copy()
    errors, target = evened_errors(log, steps), directions_that_matter(centres)
    chosen, moving = [], row_norms(steps.x) > AT_REST
    for mode, centre in enumerate(centres):
        if found := weigh_steps(
            errors, mode, centre, seen[moving & (steps.labels == mode)], target
        ):
            chosen.append(found)
    if slow := modes_worth_summing(errors, centres, steps):
        errors, chosen = with_sums(errors, centres, chosen, slow)
    for one in chosen:
        centres[one.mode] = one.centre
    sums = tuple(one for one in chosen if isinstance(one, WeightedSums))
    singles = tuple(one for one in chosen if one not in sums)
    return LabelledEvidence(errors.scaling, singles, sums), centres


# Which instruments to sum, under random noise.


def best_windows(plain: Instruments, risk: float) -> WindowEvidence:
    """For each mode the window with the smallest region, and then the best scaling for those."""
    log, scaling = plain.log, StepErrors.standardised(plain.log).scaling
    errors = StepErrors(log, np.diag((scaling.diagonal() / scaling.max()).clip(LEAST_SCALE)))
    errors, modes, options = (
        rounding_as_noise(errors),
        range(len(log.mode_names)),
        (PLAIN, *WINDOWS),
    )
    table = [window_regions(plain, errors, window, modes, risk) for window in options]
    best = np.argmin([list(map(_volume, row)) for row in table], axis=0).tolist()
    found = WindowEvidence(errors.scaling, tuple(options[row] for row in best))
    regions = [table[row][mode] for mode, row in enumerate(best)]
    if not all(regions):
        return found

    target = slow_directions(np.array([region.centre for region in regions if region]))
    for scaled in scalings_for(errors, target)[1:]:
        other = attrs.evolve(found, scaling=scaled.scaling)
        if cost_of(other.regions(plain, risk), target) < cost_of(regions, target):
            return other
    return found


def _volume(region: Region | None) -> float:
    """The logarithm of its size over the directions of the state."""
    if region is None:
        return math.inf
    return float(np.linalg.slogdet(triangular_root(region.shape[:, : len(region.scaling)]))[1])
