"""Whether the random errors of a labelled log have mean zero against further instruments.

A bound that averages the errors needs that for every instrument, and not just for those of its fit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..common.arrays import Array, length, orthonormaliser, row_norms, spectral_norms
from ..data.record import Record
from ..proof.logs.random_errors import largest_energy
from ..proof.logs.step_errors import Region, StepErrors
from .residuals import left_over

STILL = 1e-6  # of a signal: if a regression leaves no more of it, that is rounding


class ProbedErrors(NamedTuple):
    """One row for each step of a log. Errors are in units of their largest standard deviation."""

    modes: Array  # of each step; −1 if its mode has no region, or if it has no instrument
    regressors: Array  # `φ`, in step units
    instruments: Array  # `φ` with its state predicted from readings that share no noise with it
    predictions: Array  # of the next outputs, from the instruments
    residuals: Array
    bounded: Array  # how much of each residual the bounded errors may explain
    shapes: dict[int, Array]  # the fit of a mode adds at most `|shape·φ|` to a residual
    disturbance: float  # the deviation of a random disturbance alone, at most
    overlap: int  # how many later steps share sensor noise with a step

    @classmethod
    def of(cls, log: Record, regions: Sequence[Region | None]) -> Self:
        """Around the centres of the regions, one for each label."""
        assert log.mode_codes is not None
        errors, outputs, scales = (
            StepErrors.standardised(log),
            log.stack.outputs,
            log.regressor_scales,
        )
        rows, nothing = log.rows(), np.zeros((outputs, len(scales)))
        centres = np.array([one.centre[:outputs] if one else nothing for one in regions])
        x = z = rows.x * scales
        if log.noise_std:
            z = rows.predicted(rows.lags, centres * scales) * scales
        modes, bounded = np.full(log.steps, -1), np.zeros(log.steps)
        predictions, residuals = np.zeros((2, log.steps, outputs))
        pushed, shapes, deviations = errors.disturbance_deviation(errors.fresh), {}, []
        for mode, region in enumerate(regions):
            own = np.flatnonzero((log.mode_codes == mode) & z.any(axis=1))
            if region is None or not len(own):
                continue
            steps = log.steps_at(own)
            rescaling = float(spectral_norms(errors.scaling @ np.linalg.inv(region.scaling)))
            centre, shape = region.centre, region.shape * rescaling
            passed_on = errors.noise_deviation(errors.fresh @ centre)
            deviation = math.hypot(pushed, errors.noise_deviation(errors.fresh), passed_on)
            modes[own], predictions[own] = mode, z[own] @ centres[mode].T
            residuals[own] = errors.residuals(centre, steps)[:, :outputs] / deviation
            bounded[own] = (
                errors.sizes(centre, steps) + errors.from_noise(shape, steps)
            ) / deviation
            shapes[mode] = shape / deviation
            deviations.append(deviation)
        disturbance = pushed / min(deviations, default=1.0)
        overlap = rows.lags if log.noise_std else 0
        return cls(modes, x, z, predictions, residuals, bounded, shapes, disturbance, overlap)

    def unexplained(self, numbers: Array, probes: Array, by: Array) -> Array:
        """What a regression under each mode leaves of the probes. `by` has a row for every step."""
        rest = np.zeros(probes.shape)
        for mode in self.shapes:
            if (own := self.modes[numbers] == mode).any():
                rest[own] = left_over(by[numbers[own]], probes[own])
        return np.asarray(rest * (row_norms(rest.T) > STILL * row_norms(probes.T)))

    def follow(self, numbers: Array, probes: Array, level: float, *, shift: float = 0.0) -> bool:
        """Whether the residuals of these steps follow the probes more than chance explains.

        Each disturbance may have a mean of `shift` times its deviation.
        """
        basis = probes @ orthonormaliser(probes)
        if not basis.size:
            return False
        sums = basis.T @ self.residuals[numbers]
        chance = math.sqrt(self._variance(numbers, basis) * largest_energy(sums.size, level))
        of_the_fit = 0.0  # as rare an error as `chance`, and from other steps: their squares add
        for mode, shape in self.shapes.items():
            own = self.modes[numbers] == mode
            of_the_fit += length(basis[own].T @ self.regressors[numbers[own]] @ shape.T)
        excused = length(self.bounded[numbers] + shift * self.disturbance)
        return length(sums) > math.hypot(chance, of_the_fit) + excused

    def _variance(self, numbers: Array, basis: Array) -> float:
        """Of those sums: 1, and what the noise that neighbouring steps share is seen to add."""
        scores = (basis[:, :, None] * self.residuals[numbers, None, :]).reshape(len(basis), -1)
        shared = np.zeros((scores.shape[1],) * 2)
        for ahead in range(1, self.overlap + 1):
            near = numbers[ahead:] - numbers[:-ahead] <= self.overlap
            shared += scores[ahead:][near].T @ scores[:-ahead][near]
        return 1 + float(np.linalg.eigvalsh(shared + shared.T)[-1].clip(0, self.overlap))
