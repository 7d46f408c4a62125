"""Fitted matrices, with their distance to the true modes validated on fresh samples."""

import math
from itertools import chain
from typing import ClassVar

import attrs
import numpy as np

from .._arrays import EPSILON, Array, residuals, row_norms, spectral_norms
from ..bounds.distance import (
    covering_distance,
    favoured_bands,
    membership_distance,
    validation_size,
)
from ..bounds.regions import Frame
from ..data.allowance import Misfit
from ..data.assumptions import Premises, of_the_sampling, of_the_system
from ..data.noise import reach
from ..data.pairs import Chunk, Pairs, Selection
from ..data.steps import CHUNK, Scale, all_steps
from ..data.trajectories import Trajectories
from ..errors import InputError
from ..templates.function import LyapunovFunction
from ..whitebox.errors import Errors
from ..whitebox.proof import LowerProof, UpperProof
from .base import Claim, Finding, root
from .refutation import Conflict, fit_conflict


@attrs.frozen(eq=False, kw_only=True)
class SurrogateClaim(Claim):
    """`rows` validate the matrices. `lower_share` of the risk goes to the lower end.

    Residuals, radii and distances are measured in the coordinates `left`, if there are any.
    """

    kind: ClassVar[str] = "surrogate"

    matrices: Array
    radii: Array  # the residual, fixed from training, within which each matrix scores a hit
    noise_gain: float  # the largest 1 / |x| in training, which scales the noise
    lower_share: float
    rows: Selection
    upper_proof: UpperProof | None = None
    lower_proof: LowerProof | None = None
    left: Array | None = attrs.field(default=None, metadata={"since": 2})

    @property
    def method(self) -> str:
        """How many modes were fitted."""
        count = len(self.matrices)
        return f"surrogate ({count} fitted mode{'s' * (count > 1)})"

    def distances(self, data: Trajectories) -> tuple[float, Array]:
        """How far any true mode is from the fitted set, and each fitted matrix from a true mode."""
        count, n = len(self.radii), data.dimension
        if self.matrices.shape != (count, n, n) or not (count and 0 <= self.lower_share < 1):
            raise InputError("the fitted matrices do not match the data.")
        if self.left is not None and self.left.shape != (n, n):
            raise InputError("the coordinates do not match the data.")
        self.rows.check(len(data))
        pairs, stretch = self.validation(data), self._stretch_of_noise(data)
        noise = (data.assumed.noise_radius + data.allowance.step.absolute) * self.noise_gain
        radii = self.radii + stretch * (noise + data.allowance.step.relative) * (1 + 1e-6)
        judged = attrs.evolve(pairs, rows=self.judged_rows(self.rows, data))
        worst, hits = 0.0, np.zeros(count, int)
        for chunk in judged.chunks():
            misses = misses_of(self.matrices, self.left, judged, chunk) + stretch * chunk.noise
            worst = max(worst, float(misses.min(axis=0).max()))
            hits += (misses <= radii[:, None]).sum(axis=1)
        lower_risk = self.risk * self.lower_share
        distance = covering_distance(
            worst, len(pairs), pairs.weight, count, n, self.risk - lower_risk
        )
        if not lower_risk or data.min_density < 1:
            return distance, np.full(count, math.inf)
        products = data.modes ** min(pairs.length, 60)
        odds = data.min_mode_probability**pairs.length
        bands = 1.0 if self.legacy else favoured_bands(products, odds)
        return distance, np.array(
            [
                membership_distance(*one, len(judged), n, lower_risk / count, bands)
                for one in zip(radii, hits, strict=True)
            ]
        )

    def errors(self, distance: float) -> Errors:
        """A distance of every mode, as the white-box proofs take it."""
        return Errors(np.full(len(self.matrices), distance), self.left)

    def evaluate(self, data: Trajectories) -> Finding:
        """Validate the matrices, then check the white-box proofs with the errors added."""
        distance, errors = self.distances(data)
        pairs = self.validation(data)
        proof, near = self.lower_proof, Errors(errors, self.left)
        lower = 0.0 if proof is None else proof.check(self.matrices, near)
        lower **= 1 / pairs.length
        if distance == math.inf or self.upper_proof is None:
            fewest = validation_size(pairs.weight, self.risk * (1 - self.lower_share))
            needed = max(self.samples + 1, fewest + data.dimension)
            return Finding(
                lower, reason="too few samples", samples_needed=needed if needed < 1e18 else None
            )
        rate, upper = self.upper_proof.check(self.matrices, self.errors(distance))[:2]
        reason = "" if upper < math.inf else "the fitted modes could not be bounded"
        if self.left is not None:  # back to the data's coordinates
            distance *= float(np.linalg.norm(np.linalg.inv(self.left), 2))
        return Finding(
            lower, root(upper, pairs.length), rate ** (1 / pairs.length), reason, evidence=distance
        )

    def conflict(self, data: Trajectories, finding: Finding, scale: Scale) -> Conflict | None:
        """Every step must be explained by a matrix within the validated distance of the fit."""
        if finding.evidence is None:
            return None
        pairs = self.validation(data)
        unjudged = (index for rows in self.rows.others(len(data)) for index in rows.pieces(CHUNK))
        batches = chain(map(pairs.unscaled, unjudged), all_steps(data, start=1))
        return fit_conflict(self.matrices, finding.evidence, batches, scale)

    def premises(self, data: Trajectories) -> Premises:
        """Both ends rest on the sampling model."""
        sentences = of_the_system(data) + of_the_sampling(data)
        return Premises(sentences, sentences)

    def function(self, dimension: int) -> LyapunovFunction | None:
        """The gauge of the white-box proof."""
        return (
            None
            if self.upper_proof is None
            else self.upper_proof.check(self.matrices, 0.0).function
        )

    def fitted_modes(self) -> tuple[Array, tuple[int, ...]] | None:
        """None unless they were validated."""
        if self.lower_proof is None:
            return None
        return self.matrices.copy(), tuple(self.lower_proof.word.tolist()[::-1])

    def validation(self, data: Trajectories) -> Pairs:
        """The first step of the rows: only that starts from a uniform state."""
        return Pairs(data, self.rows, first_step=True)

    def unverified(self) -> tuple[str, ...]:
        """The honesty of the split."""
        return ("the split was random, and the fit did not see the validation samples",)

    def _stretch_of_noise(self, data: Trajectories) -> float:
        if self.left is None:
            return 1.0
        if data.allowance or not data.noise:
            return float(np.linalg.norm(self.left, 2))
        return reach(data.noise, self.left) / data.assumed.noise_radius


def misses_of(matrices: Array, left: Array | None, pairs: Pairs, chunk: Chunk) -> Array:
    """For each matrix and pair, a bound on `|left·(y − Âx)| / |x|` that allows for rounding."""
    n = matrices.shape[1]
    if left is None:
        rounding = 4 * (n + 2) * EPSILON * spectral_norms(np.abs(matrices))
        misses = residuals(matrices, chunk.x, chunk.y) + rounding[:, None]
    else:  # such coordinates magnify rounding, so take the states as recorded, and sum exactly
        frame, steps = Frame(left, 0.0, 0.0, Misfit()), pairs.unscaled(chunk.rows)
        misses = np.array(
            [
                row_norms(frame.residuals(matrix, steps, accurate=True))
                + frame.errors(matrix, steps)
                for matrix in matrices
            ]
        ) / row_norms(steps.x)
    return np.asarray(np.nan_to_num(misses, nan=math.inf))
