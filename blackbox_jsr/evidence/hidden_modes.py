"""The searches for hidden modes. What they find is checked by the theorems' own code."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np

from ..common.arrays import AT_REST, Array, length, leverages, row_norms, whitening
from ..data.record import Record
from ..data.rows import Steps
from ..data.trajectories import Selection
from ..proof.logs.hidden_modes import MOST_MONOMIALS, HiddenEvidence, Inference, UnitSteps
from ..proof.logs.step_errors import (
    UNKNOWN,
    Region,
    StepErrors,
    moving_columns,
    on_all_columns,
)
from ..proof.logs.unseen_modes import HeldOutSteps, UnseenEvidence
from ..templates.monomials import lift, lift_size
from .weights import (
    CANDIDATES,
    best_weights,
    directions_that_matter,
    evened_errors,
    strongest,
    weigh_steps,
)

HARMLESS = 0.03  # a region that leaves this share of the others' steps ambiguous is small enough
REFINEMENTS, WORTHWHILE = 4, 1.1  # rounds; and the shrinking for which another one is run
WEIGHT_ROUNDS = 25  # for up to 200 monomials, and fewer for more
MAJORITY_WIDTH = 6  # regressors: the proof covers a sphere, at a cost that is exponential in them
MAJORITY_STEPS = (12.5, 25, 50, 100)  # for each rival: more steps spread better, but are noisier
MAJORITY_MARGINS = (1.25, 1.8, 3.0, 8.0)  # over the estimate from random normals, which is too low
NEGLIGIBLE = 1e-6  # of a typical leverage: such a step adds only rounding
FAINT = 0.01  # likewise: such a step is mostly noise, so its direction must not shape the whitening


class HiddenSearch:
    """Regions for the fitted `centres`, from the steps with these `numbers`."""

    def __init__(self, errors: StepErrors, numbers: Array, centres: Array) -> None:
        steps = errors.log.steps_at(numbers)
        moving = row_norms(steps.x) > AT_REST
        self._errors, self._numbers, self._steps = errors, numbers[moving], steps.pick(moving)
        self._target, self._true_modes = directions_that_matter(centres), errors.log.maps
        self._misses = errors.misses(centres, self._steps)
        self._nearest = self._misses.argmin(axis=0)
        self._regions: dict[int, Region] = {}
        self._possible: dict[int, Array] = {}  # the steps that each region's mode can have made
        self._checked: tuple[Inference | None, Region | None] = None, None
        self.centres, self.inferences = centres.copy(), list[Inference]()

    def run(self) -> None:
        """Give each mode a region, one at a time, and then shrink them as if they had labels."""
        modes = range(len(self.centres))
        while len(self._regions) < len(modes) and (
            self._identify_one() or self._shrink_identified()
        ):
            pass
        for _ in range(REFINEMENTS if len(self._regions) == self._true_modes else 0):
            gains = [self._offer(self._as_labelled(mode, self._unclaimed(mode))) for mode in modes]
            if max(gains) < WORTHWHILE or self._errors.exact:
                break

    def _identify_one(self) -> bool:
        """Take on the mode whose region leaves the fewest steps ambiguous."""
        waiting = [mode for mode in range(len(self.centres)) if mode not in self._regions]
        waiting.sort(key=lambda mode: -np.count_nonzero(self._nearest == mode))
        arguments: list[Callable[[int], Inference | None]] = [self._by_thickness, self._by_majority]
        if self._errors.exact:  # then a cheaper one often does, and a dearer one can
            arguments.insert(0, partial(self._by_thickness, weighted=False))
            arguments.insert(2, self._by_shared_steps)
        least, best = math.inf, None
        for inference in (argument(mode) for argument in arguments for mode in waiting):
            if inference and (region := self._region(inference)):
                ambiguity = self._ambiguity(inference.mode, region)
                if ambiguity < least:
                    least, best = ambiguity, inference
            if least <= HARMLESS:
                break
        return self._offer(best) > 0

    def _shrink_identified(self) -> bool:
        """Identify the known modes again, now that they have fewer rivals."""
        gains = [
            self._offer(argument(mode))
            for mode in list(self._regions)
            if self._ambiguity(mode, self._regions[mode]) > HARMLESS
            for argument in (self._by_thickness, self._by_majority)
        ]
        return max(gains, default=0) > WORTHWHILE**2

    def _by_thickness(self, mode: int, *, weighted: bool = True) -> Inference | None:
        own = (self._nearest == mode) & self._unclaimed(mode)
        return self._thickest(mode, own, self._rivals(mode), weighted=weighted)

    def _by_shared_steps(self, mode: int) -> Inference | None:
        """For modes that agree on a subspace: any step that it explains, whoever else does."""
        if not self._regions:
            return None
        explained = self._misses[mode] <= 100 * self._errors.sizes(self.centres[mode], self._steps)
        found = self._thickest(mode, explained, self._true_modes, weighted=True)
        return found and attrs.evolve(found, shared=True)

    def _thickest(
        self, mode: int, chosen: Array, rivals: int, *, weighted: bool
    ) -> Inference | None:
        if rivals == 1:
            return self._as_labelled(mode, chosen)
        size = lift_size(int(moving_columns(self._steps.pick(chosen)).sum()), rivals)
        if size > min(MOST_MONOMIALS, chosen.sum()):
            return None
        rows, transform, units = self._whitened(mode, chosen, max(CANDIDATES, 3 * size))
        clarity = units.misfits.min() / units.misfits
        lifted = lift(units.directions, rivals) * clarity[:, None]
        rounds = max(5, WEIGHT_ROUNDS * 200 // max(size, 200))
        shares = best_weights(lifted, rounds) if weighted else leverages(lifted)
        kept = strongest(shares, 4 * size + 20)
        weights = (clarity * np.sqrt(shares / shares.max()))[kept]
        return self._inference(mode, rows[kept], weights=weights, whitening=transform)

    def _by_majority(self, mode: int) -> Inference | None:
        rivals, own = self._rivals(mode), (self._nearest == mode) & self._unclaimed(mode)
        width = self._steps.x.shape[1]
        if rivals == 1 or width > MAJORITY_WIDTH or own.sum() <= rivals * (width - 1):
            return None
        normals, estimates = np.random.default_rng(0).standard_normal((4000, width)), []
        for count in {min(int(own.sum()), int(rivals * each)) for each in MAJORITY_STEPS}:
            rows, transform, units = self._whitened(mode, own, count)
            if (
                distance := _least_distance(units, normals[:, : len(transform)], rivals)
            ) < math.inf:
                estimates.append((distance * self._size(transform), distance, rows, transform))
        for margin in MAJORITY_MARGINS if estimates else ():
            _, distance, rows, transform = min(estimates, key=lambda estimate: estimate[0])
            inference = self._inference(mode, rows, whitening=transform, distance=margin * distance)
            if self._region(inference):
                return inference
        return None

    def _as_labelled(self, mode: int, chosen: Array) -> Inference | None:
        found = weigh_steps(
            self._errors, mode, self.centres[mode], self._numbers[chosen], self._target
        )
        return Inference(**attrs.asdict(found)) if found else None

    def _whitened(self, mode: int, chosen: Array, most: int) -> tuple[Array, Array, UnitSteps]:
        """The `most` strongest chosen rows, their whitening, and their unit vectors in it."""
        rows = np.flatnonzero(chosen)
        steps, misses = self._steps.pick(rows), self._misses[mode, rows]
        sizes = self._errors.sizes(self.centres[mode], steps)
        misfits = np.maximum(sizes, misses) if self._errors.exact else sizes + misses
        x = steps.x[:, columns := moving_columns(steps)]
        scores = leverages(x * (misfits.min() / misfits)[:, None])
        kept = strongest(scores, most)
        kept = clear = kept[scores[kept] >= NEGLIGIBLE * scores[kept[: 2 * x.shape[1] + 1][-1]]]
        if not self._errors.exact:
            clear = kept[scores[kept] >= FAINT * np.median(scores[kept[:50]])]
        transform = whitening(x[clear])
        whole = on_all_columns(transform, columns)
        units = UnitSteps.of(self._errors, steps.pick(kept), whole, misfits[kept])
        return rows[kept], transform, units

    def _inference(self, mode: int, rows: Array, **parts: Any) -> Inference:
        return Inference(
            mode=mode, centre=self.centres[mode].copy(), rows=self._numbers[rows], **parts
        )

    def _region(self, inference: Inference) -> Region | None:
        if self._checked[0] is not inference:
            others = [region for mode, region in self._regions.items() if mode != inference.mode]
            with np.errstate(all="ignore"):
                self._checked = inference, inference.region(self._errors, others)
        return self._checked[1]

    def _offer(self, inference: Inference | None) -> float:
        """Keep an inference if it makes its region smaller. Returns by what factor."""
        if inference is None or (region := self._region(inference)) is None:
            return 0.0
        mode = inference.mode
        before = self._size(self._regions[mode].shape) if mode in self._regions else math.inf
        if (gain := before / self._size(region.shape)) > 1:
            self._regions[mode], self.centres[mode] = region, region.centre
            self._possible[mode] = ~(self._errors.excess(region, self._steps) > 0)
            self.inferences.append(inference)
        return gain

    def _unclaimed(self, mode: int) -> Array:
        """The steps that no other region's mode can have made."""
        claimed = [rows for other, rows in self._possible.items() if other != mode]
        if claimed:
            return np.asarray(~np.any(claimed, axis=0))
        return np.ones(len(self._numbers), bool)

    def _rivals(self, mode: int) -> int:
        return self._true_modes - len(self._regions.keys() - {mode})

    def _ambiguity(self, mode: int, region: Region) -> float:
        """The mean share of the other modes' clear steps that a region does not rule out."""
        possible = ~(self._errors.excess(region, self._steps) > 0)
        clear = self._misses[mode] > 3 * self._errors.sizes(region.centre, self._steps, 1e-11)
        others = [
            clear & (self._nearest == other) for other in range(len(self.centres)) if other != mode
        ]
        return float(sum(possible[own].mean() for own in others if own.any()) / max(len(others), 1))

    def _size(self, shape: Array) -> float:
        known = shape * (np.abs(shape) < UNKNOWN)
        return length(known @ self._target[: shape.shape[1]]) or 1e-300


def hidden_evidence(log: Record, centres: Array, seen: Array) -> tuple[HiddenEvidence, Array]:
    """Identify one mode at a time. The centres move."""
    errors = evened_errors(log, log.steps_at(seen))
    search = HiddenSearch(errors, seen, centres)
    search.run()
    return HiddenEvidence(errors.scaling, tuple(search.inferences)), search.centres


def _least_distance(steps: UnitSteps, normals: Array, rivals: int) -> float:
    """At which the band of none of these normals holds one rival's share of the steps."""
    heights = np.abs(normals / row_norms(normals)[:, None] @ steps.directions.T) - steps.noise
    share = -(-len(steps.directions) // rivals)
    lowest = float(np.partition(heights / steps.misfits, share - 1, axis=1)[:, share - 1].min())
    return 1 / lowest if lowest > 0 else math.inf


MOST_ENTRIES = 2**23  # of the lifted steps among which the groups are chosen


def unseen_evidence(
    log: Record, centres: Array, risk: float, seen: Array, unseen: Array
) -> UnseenEvidence:
    """Fix the tolerances on the steps that trained, and deal the others into groups."""
    steps = log.steps_at(seen)
    errors, judges = evened_errors(log, steps), Selection.of(unseen)
    transform, slope = _whitening_and_slope(errors, centres, steps)
    held_out = HeldOutSteps(errors, centres, transform, slope, judges, risk)
    groups = _groups(held_out, log.pool(unseen))
    return UnseenEvidence(errors.scaling, transform, slope, judges, *groups)


def _whitening_and_slope(errors: StepErrors, centres: Array, steps: Steps) -> tuple[Array, float]:
    """From the steps that stand out of their noise nearly as far as the best few do."""
    steps, width = steps.pick(row_norms(steps.x) > AT_REST), steps.x.shape[1]
    if not len(steps.x):
        return np.eye(width), 0.0
    sizes = np.max([errors.sizes(centre, steps) for centre in centres], axis=0)
    strength = row_norms(steps.x) / sizes
    clear = strength >= np.sort(strength)[-10 * width :][0] / 10
    steps, transform = steps.pick(clear), whitening(steps.x[clear])
    lengths = row_norms(steps.x @ transform.T)
    # Each judging step that is missed costs groups, so leave ample room over the training misses.
    beyond = (errors.misses(centres, steps).min(axis=0) - sizes[clear] / 2).clip(0) / lengths
    rounding = 1e-12 * np.median(row_norms(steps.y @ errors.scaling.T) / lengths)
    return transform, float(3 * np.quantile(beyond, 0.98) + rounding)


def _groups(
    held_out: HeldOutSteps, numbers: Array
) -> tuple[tuple[Array, ...], tuple[tuple[Array, ...], ...]]:
    """Deal the strongest steps out in turn, for the first distance and for its refinement."""
    needed, (count, _, width) = held_out.groups_needed, held_out.centres.shape
    steps = held_out.errors.log.steps_at(numbers)
    moving, size = row_norms(steps.x) > AT_REST, lift_size(width, count)
    if size > MOST_MONOMIALS or moving.sum() < needed * size:
        return (), ()
    numbers, steps = numbers[moving], steps.pick(moving)
    z = steps.x @ held_out.whitening.T
    directions, strength = z / row_norms(z)[:, None], row_norms(z) / held_out.tolerances(steps)[1]
    strength /= strength.max()

    def dealt(rows: Array, degree: int) -> tuple[Array, ...]:
        each = 8 * lift_size(width, degree) + 10  # more steps add little thickness
        rows = rows[strongest(strength[rows], max(4 * needed * each, MOST_ENTRIES // each))]
        scores = leverages(lift(directions[rows], degree) * strength[rows, None])
        ranked = numbers[rows[strongest(scores, needed * each)]]
        return tuple(ranked[first::needed] for first in range(needed))

    groups = dealt(np.arange(len(numbers)), count)
    if count == 1 or not (distance := held_out.first_distance(groups)) < math.inf:
        return groups, ()
    clear = [np.flatnonzero(held_out.unambiguous(mode, steps, distance)) for mode in range(count)]
    enough = min(map(len, clear)) >= needed * width
    return groups, tuple(dealt(rows, 1) for rows in clear if enough)
