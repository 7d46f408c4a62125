"""Fitted matrices, with their distance to the true modes validated on fresh samples."""

import math
from itertools import chain
from typing import ClassVar

import attrs
import numpy as np

from .._arrays import AT_REST, EPSILON, Array, residuals, row_norms, spectral_norms
from .._display import counted
from ..bounds.modes.step_errors import StepErrors, is_well_scaled
from ..bounds.sampled.distance import (
    covering_distance,
    favoured_bands,
    membership_distance,
    validation_size,
)
from ..data.assumptions import Premises, of_the_sampling, of_the_system
from ..data.noise import radius, reach
from ..data.pairs import Chunk, Pairs, Selection
from ..data.precision import Allowance, Digits
from ..data.steps import CHUNK, Scale, Steps
from ..data.trajectories import Trajectories
from ..errors import InputError
from ..proof.matrices.bracket import Proofs, Uncertain
from ..proof.matrices.enclosures import Errors
from ..templates.function import LyapunovFunction
from . import reasons
from .base import Claim, Finding, per_step
from .refutation import Conflict, claim_conflict


@attrs.frozen(eq=False, kw_only=True)
class SurrogateClaim(Claim):
    """`rows` validate the matrices. `lower_share` of the risk goes to the lower end.

    Residuals, radii and distances are measured in the coordinates `scaling`, if there are any.
    """

    kind: ClassVar[str] = "surrogate"

    matrices: Array
    radii: Array  # the residual, fixed from training, within which each matrix scores a hit
    noise_gain: float  # the largest 1 / |x| in training, which scales the noise
    lower_share: float
    rows: Selection
    proofs: Proofs
    scaling: Array | None = None

    @property
    def method(self) -> str:
        """How many modes were fitted."""
        return f"surrogate ({counted(len(self.matrices), 'fitted mode')})"

    def distances(self, data: Trajectories) -> tuple[float, Array]:
        """How far any true mode is from the fitted set, and each fitted matrix from a true mode."""
        count, n = len(self.radii), data.dimension
        if self.matrices.shape != (count, n, n) or not (count and 0 <= self.lower_share < 1):
            raise InputError("the fitted matrices do not match the data.")
        if self.scaling is not None and not (
            is_well_scaled(self.scaling) and len(self.scaling) == n
        ):
            raise InputError("the coordinates do not match the data.")
        self.rows.check(len(data))
        pairs, stretch = self.validation(data), self._stretch_of_noise(data)
        noise = (data.assumed.noise_radius + data.allowance.step.absolute) * self.noise_gain
        radii = self.radii + stretch * (noise + data.allowance.step.relative) * (1 + 1e-6)
        scaled = self.matrices if self.scaling is None else self.scaling @ self.matrices
        gains = spectral_norms(scaled)
        if rounding := data.allowance.rounding:
            on_x, on_y = (self._usual_size(one) for one in (rounding.before, rounding.after))
            radii = radii + gains * on_x + stretch * on_y
        judged = attrs.evolve(pairs, rows=self.judged_rows(self.rows, data))
        worst, hits = 0.0, np.zeros(count, int)
        for chunk in judged.chunks():
            misses = misses_of(self.matrices, self.scaling, judged, chunk) + stretch * chunk.noise
            if rounding:  # the residual at the true initial state, over that state's length
                misses = (misses + gains[:, None] * chunk.blur) / np.maximum(
                    1 - chunk.blur, AT_REST
                )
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

    def uncertain(self, data: Trajectories) -> Uncertain:
        """The matrices with their validated distances, as the white-box proofs take them."""
        distance, each = self.distances(data)
        covering = (
            Errors(np.full(len(each), distance), self.scaling) if distance < math.inf else None
        )
        return Uncertain(self.matrices, covering, Errors(each, self.scaling))

    def evaluate(self, data: Trajectories) -> Finding:
        """Validate the matrices, then check the white-box proofs with the errors added."""
        modes, pairs = self.uncertain(data), self.validation(data)
        finding = per_step(self.proofs.check(modes), pairs.length, None)
        if modes.covering is None or self.proofs.upper is None:
            fewest = validation_size(pairs.weight, self.risk * (1 - self.lower_share))
            needed = max(self.samples + 1, fewest + data.dimension)
            return finding._replace(
                reason=reasons.TooFewSamples(), samples_needed=needed if needed < 1e18 else None
            )
        distance = float(modes.covering.radii[0])
        if self.scaling is not None:  # back to the data's coordinates
            distance *= float(spectral_norms(np.linalg.inv(self.scaling)))
        return finding._replace(
            reason=None if finding.upper < math.inf else reasons.NoProof(), evidence=distance
        )

    def conflict(self, data: Trajectories, finding: Finding, scale: Scale) -> Conflict | None:
        """Every step must be explained by a matrix within the validated distance of the fit."""
        if (distance := finding.evidence) is None:
            return None
        unjudged = (index for rows in self.rows.others(len(data)) for index in rows.pieces(CHUNK))
        longer_runs = data.all_steps() if data.steps > len(data) else ()
        later = (steps.pick(steps.times > 0) for steps in longer_runs)
        norms = spectral_norms(self.matrices)[:, None] + distance

        def excess(steps: Steps) -> Array:
            allowed = distance * row_norms(steps.x) + norms * steps.x_noise + steps.y_noise
            return np.asarray((residuals(self.matrices, steps.x, steps.y) - allowed).min(axis=0))

        def wording(step: Steps) -> str:
            return (
                f"{step.where(0)} is {residuals(self.matrices, step.x, step.y).min():.3g} from "
                f"what any fitted mode makes of it, though they were validated to {distance:.2g}"
            )

        batches = chain(map(self.validation(data).unscaled, unjudged), later)
        return claim_conflict(batches, excess, scale, wording)

    def premises(self, data: Trajectories) -> Premises:
        """Both ends rest on the sampling model."""
        sentences = of_the_system(data) + of_the_sampling(data)
        return Premises(sentences, sentences)

    def function(self, dimension: int) -> LyapunovFunction | None:
        """The gauge of the white-box proof."""
        return self.proofs.function(self.matrices)

    def fitted_modes(self) -> tuple[Array, tuple[int, ...]] | None:
        """None unless they were validated."""
        sequence = self.proofs.worst_sequence
        return None if sequence is None else (self.matrices.copy(), sequence)

    def validation(self, data: Trajectories) -> Pairs:
        """The first step of the rows: only that starts from a uniform state."""
        return Pairs(data, self.rows, first_step=True)

    def unverified(self) -> tuple[str, ...]:
        """The honesty of the split."""
        return ("the split was random, and the fit did not see the validation samples",)

    def _usual_size(self, digits: Digits) -> float:
        """Of the rounding over `|x|`. It only sets the radius of a hit, and any radius is valid."""
        growth = max(1.0, float(spectral_norms(self.matrices).max()))
        return max(radius(digits.absolute) * self.noise_gain, max(digits.relative) * growth)

    def _stretch_of_noise(self, data: Trajectories) -> float:
        if self.scaling is None:
            return 1.0
        if data.allowance or not data.noise:
            return float(np.linalg.norm(self.scaling, 2))
        return reach(data.noise, self.scaling) / data.assumed.noise_radius


def misses_of(matrices: Array, scaling: Array | None, pairs: Pairs, chunk: Chunk) -> Array:
    """For each matrix and pair, a bound on `|scaling·(y − Âx)| / |x|` that allows for rounding."""
    n = matrices.shape[1]
    if scaling is None:
        rounding = 4 * (n + 2) * EPSILON * spectral_norms(np.abs(matrices))
        misses = residuals(matrices, chunk.x, chunk.y) + rounding[:, None]
    else:  # such coordinates magnify rounding, so take the states as recorded, and sum exactly
        exact = StepErrors(pairs.data.replace(noise=0.0, allowance=Allowance()), scaling)
        steps = pairs.unscaled(chunk.rows)
        misses = np.array(
            [row_norms(exact.residuals(one, steps, accurate=True)) for one in matrices]
        )
        misses = (misses + [exact.sizes(one, steps) for one in matrices]) / row_norms(steps.x)
    return np.asarray(np.nan_to_num(misses, nan=math.inf))
