"""Which sums of steps, and which summed instruments, to offer for modes near the identity."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from ..common.arrays import (
    EPSILON,
    Array,
    refined_least_squares,
    row_norms,
    spectral_norms,
    triangular_root,
)
from ..data.record import Record
from ..data.rows import Steps, spread, streaks
from ..proof.logs.labelled_modes import Placement
from ..proof.logs.random_errors import (
    Builder,
    expected_steps,
    judged_steps,
    pilot_prior,
    plain_builders,
)
from ..proof.logs.step_errors import GENEROUS, LEAST_SCALE, Region, StepErrors, moving_columns
from ..proof.logs.summed_steps import (
    Priors,
    SummedPlacement,
    can_sum,
    jumps_of,
    rounding_as_noise,
    steps_left,
    telescoped_region,
)
from .weights import best_weights, directions_that_matter, promise_of_rows, strongest

SLOW = 0.4  # from 1, for every pole: further off, under half of the noise cancels in a sum
VERY_SLOW = 0.02  # beside faster poles, which leave part of the noise in a sum
MOST_POWER = 1024  # an integrator never moves far, and its powers only grow skewed
DIFFERENT = 1.25  # scalings that agree more closely give about the same regions


def pole_distance(centre: Array) -> float:
    """How far the poles of a mode are from 1 at most."""
    return float(np.abs(np.linalg.eigvals(centre[:, : len(centre)]) - 1).max())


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
    """To compare scalings: minus the number of regions, and then what they add over a stay.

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
    errors: StepErrors, centres: Array, singles: Sequence[Placement], slow: Sequence[int]
) -> tuple[StepErrors, list[Placement]]:
    """The best scaling, and the placements `singles` with sums in their stead where those gain."""
    sums, centres = {mode: Sums.of_mode(errors.log, mode) for mode in slow}, centres.copy()
    for mode, own in sums.items():  # a fit to single steps has errors as large as `I − A`
        sizes = own.sizes(rounding_as_noise(errors), centres[mode])
        centres[mode] = _refitted(centres[mode], own.rows, sizes.min() / sizes)
    target = slow_directions(centres)

    options = list[tuple[tuple[int, float], StepErrors, list[Placement]]]()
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
) -> SummedPlacement | None:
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
            found = SummedPlacement(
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


# Instruments that are summed over the last steps, for modes near the identity.


WINDOWS = 4, 16, 64, 256  # steps. Each takes a share of the risk, and the optimum is flat
PLAIN_SHARE = 0.5  # of the risk, with which a mode that gains nothing loses about 4%
LEAST_STAY = 3  # steps, on average: in shorter stays most of the noise is at their ends
MOST_DISTURBANCE = 2.0  # times the noise: a larger one sets the width, and does not cancel
STILL = 1.5  # times the noise: a pilot that moves less shows nothing of the modes
SPARE = 5  # rows of the pilot for each regressor, with which it shows that a mode is slow


def is_worth_smoothing(log: Record, z: Array, pilot: int) -> bool:
    """Whether the first `pilot` steps show a mode that lasts and may be slow.

    Later steps must have no say. `z` holds the plain instruments.
    """
    mainly_noise = np.less(log.disturbance_std, np.multiply(MOST_DISTURBANCE, log.noise_std)).any()
    if not (can_sum(log) and mainly_noise):
        return False
    steps = log.steps_at(np.arange(pilot))
    begins = np.append(True, np.diff(steps.labels) != 0) | (steps.times == 0)
    at_rest = (steps.y.std(axis=0) <= STILL * np.array(log.noise_std)).all()
    for mode in range(len(log.mode_names)):
        own = steps.labels == mode
        if own.sum() >= max(SPARE * z.shape[1], LEAST_STAY * begins[own].sum()):
            span = np.linalg.qr(z[:pilot][own])[0].T
            fit = refined_least_squares(span @ steps.x[own], span @ steps.y[own])
            if at_rest or pole_distance(fit) < SLOW:
                return True
    return False


def smoothed_regions(
    log: Record, z: Array, pilot: int, first: int, risk: float
) -> list[Region | None]:
    """As `regions_after_pilot`, with the best of several windows for each mode.

    All the windows hold together, and in any scaling, so the whole log may choose among them.
    """
    errors = rounding_as_noise(StepErrors.standardised(log))
    builders = plain_builders(log, z, pilot, first, PLAIN_SHARE * risk)
    if not builders:
        return [None] * len(log.mode_names)
    regions = [build(errors) for build in builders]
    each = (1 - PLAIN_SHARE) * risk / (len(WINDOWS) * log.modes)
    follows = np.append(False, steps_left(log)[:-1] > 1)
    for summed in _running_sums(_earlier_states(log), streaks(follows)):
        early, jumps = summed[:pilot], jumps_of(summed[:pilot], follows[:pilot])
        for mode, own in enumerate(judged_steps(log, summed, first)):
            expected = expected_steps(log, mode, pilot, first)
            priors = Priors(
                pilot_prior(early, summed[first:], expected),
                pilot_prior(jumps, summed[first:], expected * len(jumps) / pilot),
            )
            build = partial(
                telescoped_region, steps=log.steps_at(own), z=summed[own], priors=priors, risk=each
            )
            if _volume(region := build(errors)) < _volume(regions[mode]):
                regions[mode], builders[mode] = region, build
    return _in_best_scaling(errors, regions, builders)


def _earlier_states(log: Record) -> Array:
    """Each regressor with the state of the step before, which a slow mode has hardly moved."""
    steps, n = log.steps_at(np.arange(log.steps)), log.dimension
    z = np.hstack([np.roll(steps.x[:, :n], 1, axis=0), steps.x[:, n:]])
    return np.where((steps.times > 0)[:, None], z, 0.0)


def _running_sums(z: Array, history: Array) -> Iterator[Array]:
    """For each window, the sums of so many last rows: those of the same stay, `history` at most."""
    window = 1
    while window < WINDOWS[-1]:
        z = z + np.where((history >= window)[:, None], np.roll(z, window, axis=0), 0.0)
        if (window := 2 * window) in WINDOWS:
            yield z


def _volume(region: Region | None) -> float:
    """The logarithm of its size over the directions of the state."""
    if region is None:
        return math.inf
    return float(np.linalg.slogdet(triangular_root(region.shape[:, : len(region.scaling)]))[1])


def _in_best_scaling(
    errors: StepErrors, regions: list[Region | None], builders: list[Builder]
) -> list[Region | None]:
    if not all(regions):
        return regions
    target = slow_directions(np.array([region.centre for region in regions if region]))
    others = ([build(one) for build in builders] for one in scalings_for(errors, target)[1:])
    return min([regions, *others], key=lambda found: cost_of(found, target))
