"""Finds the inferences of a certain claim. Each is checked by the claim's own code."""

import math
from typing import Any

import numpy as np

from .._arrays import Array, row_norms
from .._regression import leverages, refined_least_squares, whitening
from ..bounds.regions import Frame, Region, length, moving_columns, unit_steps
from ..bounds.weights import best_weights
from ..claims.certain import MOST_LIFTED, Inference
from ..claims.labelling import Labelling
from ..data.steps import Record, steps_at
from ..templates.monomials import lift, lift_size

CANDIDATES = 1500  # steps among which the weights are sought
HARMLESS = 0.03  # share of the other modes' steps that a region may leave in doubt
MAJORITY_WIDTH, MAJORITY_STEPS = 6, 50  # the most entries of φ; steps for each rival mode
REFINEMENTS = 4


class Inferring:
    """Regions for some fitted modes, from the steps `index`.

    `target` holds, as columns, the directions of `φ` along which their sizes matter.
    """

    def __init__(
        self,
        data: Record,
        frame: Frame,
        labelling: Labelling,
        index: Array,
        centres: Array,
        target: Array,
    ) -> None:
        steps = steps_at(data, index)
        moving = row_norms(steps.x) > 1e-280
        self._data, self._frame, self._labelling, self._target = data, frame, labelling, target
        self._index, self._steps = index[moving], steps.pick(moving)
        self.centres, self.inferences = centres.copy(), list[Inference]()
        self.regions: dict[int, Region] = {}
        self._last: tuple[Inference | None, Region | None] = None, None
        self._open: dict[int, Array] = {}  # the steps that each region's mode can have made
        self._misses = np.array(
            [row_norms(frame.residuals(centre, self._steps)) for centre in centres]
        )
        codes = labelling.codes
        self.owners = self._misses.argmin(axis=0) if codes is None else codes[self._index]

    @property
    def complete(self) -> bool:
        """Whether every true mode has a region."""
        return len(self.regions) == self._labelling.modes

    def run(self) -> None:
        """Give each mode a region, one at a time, and then shrink them."""
        places = range(len(self.centres))
        if self._labelling.codes is not None:
            for place in places:
                self._offer(self._labelled(place, self.owners == place))
            return
        while len(self.regions) < len(self.centres) and (self._anchor_one() or self._tighten()):
            pass
        for _ in range(REFINEMENTS if self.complete else 0):
            gains = [self._offer(self._labelled(place, self._free(place))) for place in places]
            if max(gains) < 1.1 or self._frame.exact:
                break

    def _anchor_one(self) -> bool:
        """Take on the mode whose region leaves the fewest steps of the others in doubt."""
        waiting = [place for place in range(len(self.centres)) if place not in self.regions]
        waiting.sort(key=lambda place: -np.count_nonzero(self.owners == place))
        best: tuple[float, Inference] | None = None
        for effort in (self._quick, self._weighted, self._shared, self._by_majority):
            for place in waiting:
                inference = effort(place)
                if inference is not None and (region := self._region(inference)) is not None:
                    doubt = self._doubt(place, region)
                    best = (doubt, inference) if best is None or doubt < best[0] else best
                if best is not None and best[0] <= HARMLESS:
                    return self._offer(best[1]) > 0
        return best is not None and self._offer(best[1]) > 0

    def _tighten(self) -> bool:
        """Anchor the known modes again, now that they have fewer rivals."""
        gains = [
            self._offer(effort(place))
            for place in list(self.regions)
            if self._doubt(place, self.regions[place]) > HARMLESS
            for effort in (self._weighted, self._by_majority)
        ]
        return max(gains, default=0) > 1.2

    def _quick(self, place: int) -> Inference | None:
        return self._by_thickness(place, 0) if self._frame.exact else None

    def _weighted(self, place: int) -> Inference | None:
        return self._by_thickness(place, 25)

    def _shared(self, place: int) -> Inference | None:
        return (
            self._by_thickness(place, 25, shared=True)
            if self.regions and self._frame.exact
            else None
        )

    def _by_thickness(self, place: int, rounds: int, *, shared: bool = False) -> Inference | None:
        rivals = self._labelling.modes if shared else self._rivals(place)
        chosen = (self.owners == place) & self._free(place)
        if shared:  # any step that it explains
            chosen = self._misses[place] <= 100 * self._frame.errors(
                self.centres[place], self._steps
            )
        if rivals == 1:
            return self._labelled(place, chosen)
        if not chosen.any():
            return None
        size = lift_size(int(moving_columns(self._steps.pick(chosen)).sum()), rivals)
        if size > min(MOST_LIFTED, chosen.sum()):
            return None
        rows, right, units, misfits, _ = self._directions(place, chosen, max(CANDIDATES, 3 * size))
        lifted = lift(units, rivals) * (misfits.min() / misfits)[:, None]
        shares = (
            best_weights(lifted, max(5, rounds * 200 // max(size, 200)))
            if rounds
            else leverages(lifted)
        )
        kept = np.argsort(-shares, kind="stable")[: 4 * size + 20]
        weights = (misfits.min() / misfits * np.sqrt(shares / shares.max()))[kept]
        return self._inference(place, rows[kept], weights=weights, right=right, shared=shared)

    def _by_majority(self, place: int) -> Inference | None:
        rivals, chosen = self._rivals(place), (self.owners == place) & self._free(place)
        width = self._steps.x.shape[1]
        if rivals == 1 or width > MAJORITY_WIDTH or chosen.sum() <= rivals * (width - 1):
            return None
        normals = np.random.default_rng(0).standard_normal((4000, width))
        found = []
        for most in {
            min(int(chosen.sum()), rivals * MAJORITY_STEPS * share // 4) for share in (1, 2, 4, 8)
        }:
            rows, right, units, misfits, blurs = self._directions(place, chosen, most)
            tried = normals[:, : len(right)] / row_norms(normals[:, : len(right)])[:, None]
            heights = (np.abs(tried @ units.T) - blurs) / misfits
            rank = -(-len(rows) // rivals) - 1
            lowest = float(np.partition(heights, rank, axis=1)[:, rank].min())
            if lowest > 0:
                found.append((self._size(right) / lowest, 1 / lowest, rows, right))
        for margin in (1.25, 1.8, 3.0, 8.0) if found else ():
            _, distance, rows, right = min(found, key=lambda one: one[0])
            inference = self._inference(place, rows, right=right, distance=margin * distance)
            if self._region(inference) is not None:
                return inference
        return None

    def _directions(
        self, place: int, chosen: Array, most: int
    ) -> tuple[Array, Array, Array, Array, Array]:
        """The `most` clearest of some steps, coordinates that spread them, and them in those."""
        rows = np.flatnonzero(chosen)
        steps = self._steps.pick(rows)
        errors = self._frame.errors(self.centres[place], steps)
        misfits = (
            np.maximum(errors, self._misses[place, rows])
            if self._frame.exact
            else errors + self._misses[place, rows]
        )
        steps = steps._replace(x=steps.x[:, moving_columns(steps)])
        scores = leverages(steps.x * (misfits.min() / misfits)[:, None])
        kept = np.argsort(-scores, kind="stable")[:most]
        kept = kept[scores[kept] >= 1e-6 * scores[kept[min(len(kept) - 1, 2 * steps.x.shape[1])]]]
        right = whitening(
            steps.x[
                kept[scores[kept] >= 0.01 * np.median(scores[kept][:50]) * (not self._frame.exact)]
            ]
        )
        return rows[kept], right, *unit_steps(self._frame, steps.pick(kept), right, misfits[kept])

    def _labelled(self, place: int, chosen: Array) -> Inference | None:
        """Weights for steps that one mode made, and their least squares as a new centre."""
        rows, frame, centre = np.flatnonzero(chosen), self._frame, self.centres[place]
        if not len(rows):
            return None
        steps = self._steps.pick(rows)
        used, errors = moving_columns(steps), frame.errors(centre, steps)
        z = steps.x[:, used] * (errors.min() / errors)[:, None]
        if len(z) < z.shape[1]:
            return None
        residuals = frame.residuals(centre, steps) / errors[:, None]
        costs = 1.0 if frame.exact else (1 - row_norms(residuals) ** 2).clip(0) + 0.3
        kept = np.argsort(-leverages(z) / costs, kind="stable")[: max(CANDIDATES, 4 * z.shape[1])]
        rounds = 10 if frame.exact else 80
        shares = best_weights(
            z[kept],
            rounds,
            target=self._target[used],
            residuals=None if frame.exact else residuals[kept],
        )
        most = min(4 * centre.size + 60, 3000) if not frame.exact else 4 * z.shape[1] + 20
        strongest = np.argsort(-shares, kind="stable")[:most]
        kept, shares = kept[strongest], shares[strongest]
        lengths = row_norms(steps.x[kept])
        weights = np.sqrt(shares) * lengths / errors[kept]
        weights /= weights.max()
        x, y = (part[kept] / lengths[:, None] * weights[:, None] for part in (steps.x, steps.y))
        moved = centre + refined_least_squares(x, y - x @ centre.T)
        return self._inference(place, rows[kept], weights=weights, centre=moved)

    def _inference(self, place: int, rows: Array, **parts: Any) -> Inference:
        parts.setdefault("centre", self.centres[place].copy())
        return Inference(mode=place, rows=self._index[rows], **parts)

    def _region(self, inference: Inference) -> Region | None:
        if self._last[0] is not inference:
            others = [region for place, region in self.regions.items() if place != inference.mode]
            with np.errstate(all="ignore"):
                self._last = (
                    inference,
                    inference.region(self._data, self._frame, self._labelling, others),
                )
        return self._last[1]

    def _offer(self, inference: Inference | None) -> float:
        """Keep an inference if it makes its region smaller. Returns by what factor."""
        if inference is None or (region := self._region(inference)) is None:
            return 0.0
        place = inference.mode
        before = self._size(self.regions[place].shape) if place in self.regions else math.inf
        if (gain := before / self._size(region.shape)) > 1:
            self.regions[place], self.centres[place] = region, region.centre
            self.inferences.append(inference)
            if self._labelling.codes is None:
                self._open[place] = ~(self._frame.excess(region, self._steps) > 0)
        return gain

    def _free(self, place: int) -> Array:
        """The steps that no other place's mode can have made."""
        taken = [rows for other, rows in self._open.items() if other != place]
        return np.asarray(~np.any(taken, axis=0)) if taken else np.ones(len(self._index), bool)

    def _rivals(self, place: int) -> int:
        return self._labelling.modes - len(self.regions.keys() - {place})

    def _doubt(self, place: int, region: Region) -> float:
        """The mean share of the other modes' clear steps that a region does not rule out."""
        open_ = ~(self._frame.excess(region, self._steps) > 0)
        clear = self._misses[place] > 3 * self._frame.errors(region.centre, self._steps, 1e-11)
        shares = [
            open_[own].mean() if (own := clear & (self.owners == other)).any() else 0.0
            for other in range(len(self.centres))
            if other != place
        ]
        return float(np.mean(shares)) if shares else 0.0

    def _size(self, shape: Array) -> float:
        target = self._target[: shape.shape[1]]
        return length((shape * (np.abs(shape) < 1e99)) @ target) or 1e-300
