"""Where a true mode must be, given the steps of a log. Nothing here rests on chance.

A mode is `Θ = [A B c]`, and a step is `y = Θφ + ε`. All is derived in docs/proofs.md, under "Logs".
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from .._arrays import EPSILON, Array, accurate_product, row_norms, triangular_root
from ..data.allowance import Misfit
from ..data.noise import Noise, reach
from ..data.precision import TINY
from ..data.steps import Steps
from .bands import no_band_holds
from .thickness import thickness

CREDIT = 0.96  # the share of the squared noise that residuals may account for
GENEROUS = 1e-12  # relative error of a step, when ruling a mode out
UNKNOWN = 1e100  # stands for no bound, along an input that never moved


class Region(NamedTuple):
    """A true mode is `centre + Δ`, with `|left·Δφ| ≤ |shape·φ|` for every `φ`."""

    centre: Array
    shape: Array


@attrs.frozen(eq=False)
class Frame:
    """The coordinates `left` in which residuals are measured, and the errors of one step."""

    left: Array
    noise: Noise
    disturbance: Noise
    misfit: Misfit

    @property
    def exact(self) -> bool:
        """Whether no error is declared, so that a residual is itself the evidence of one."""
        return not (self.noise or self.disturbance)

    def residuals(self, centre: Array, steps: Steps, *, accurate: bool = False) -> Array:
        """`left·(y − centre·φ)`, as rows."""
        if not accurate:
            return np.asarray((steps.y - steps.x @ centre.T) @ self.left.T)
        units = np.ldexp(1.0, np.frexp(np.abs(centre).max(axis=0))[1])  # even out the columns
        both, weights = (
            np.hstack([steps.y, steps.x * units]),
            np.vstack([np.eye(len(centre)), -(centre / units).T]),
        )
        return np.asarray(accurate_product(both, weights) @ self.left.T)

    def errors(self, centre: Array, steps: Steps, rounding: float = 0.0) -> Array:
        """A bound on `|left·ε|` if the mode were `centre`: `D + W·(1 + ‖Â‖)`, and rounding."""
        n, size = len(self.left), float(np.linalg.norm(self.left, 2))
        declared = reach(self.noise, self.left) + reach(self.disturbance, self.left)
        carried = (steps.blur > 0) * reach(self.noise, self.left @ centre[:, :n])
        rounding = rounding or (steps.x.shape[1] / 2 + 1) * EPSILON
        arithmetic = rounding * row_norms(np.abs(steps.x) @ (np.abs(self.left) @ np.abs(centre)).T)
        lengths = row_norms(steps.x)
        # An allowance is estimated from residuals, which then must not count against it as well.
        allowed = 2 * self.misfit.through(self.left, lengths)
        return np.asarray(
            declared + carried + arithmetic + allowed + size * (1e-30 * lengths + n * TINY)
        )

    def leverage(self, shape: Array) -> float:
        """A bound on `|shape·φ|` for the part of `φ` that is noise."""
        return reach(self.noise, shape[:, : len(self.left)])

    def recentred(self, region: Region, centre: Array) -> Region:
        """A region around another centre that holds this one."""
        if np.array_equal(region.centre, centre):
            return region
        shift = np.linalg.solve(region.shape.T, (self.left @ (centre - region.centre)).T)
        return Region(centre, region.shape * (1 + 1.001 * float(np.linalg.norm(shift, 2))))

    def excess(self, region: Region, steps: Steps) -> Array:
        """By how much each residual is too large for the region. Positive rules its mode out."""
        centre, shape = region
        with np.errstate(over="ignore"):
            spread = row_norms(steps.x @ shape.T) + (steps.blur > 0) * self.leverage(shape)
        allowed = self.errors(centre, steps, GENEROUS) + spread * (1 + 1e-3)
        return np.asarray(row_norms(self.residuals(centre, steps)) - allowed)


def labelled_region(frame: Frame, centre: Array, steps: Steps, weights: Array) -> Region | None:
    """For the one mode that made all the steps. None if they leave a direction open.

    With `M = Σω²φφᵀ`, the mode is within `β` of weighted least squares in the metric of `M`, where
    `β² = Σω²(error² − residual²)`: what the residuals use of the noise cannot also hide an error.
    """
    used, weights = moving_columns(steps), weights / row_norms(steps.x)
    rows, residuals = (
        steps.x[:, used] * weights[:, None],
        frame.residuals(centre, steps, accurate=True),
    )
    errors = frame.errors(centre, steps) + frame.exact * row_norms(residuals)
    errors, residuals, blurred = (
        weights * errors,
        weights[:, None] * residuals,
        weights * (steps.blur > 0),
    )
    if (factors := inverse_root(rows)) is None:
        return None
    span, root = factors
    projected = span.T @ residuals
    offset = length(projected)  # of least squares from the centre
    unit = length(errors)
    left_over = length(residuals - span @ projected) / unit
    credit = 0.0 if frame.exact else min(left_over**2 * (1 - 1e-6), CREDIT)
    # Noise on φ adds up to leverage·(offset + β) to each error. Solve that for the largest β.
    gains = blurred * frame.leverage(root)
    errors = (errors + gains * offset) / unit
    room = 1 - float(gains @ gains)
    if not room > 1e-6:
        return None
    linear, constant = float(errors @ gains), float(errors @ errors) - credit
    beta = unit * (linear + math.sqrt(linear**2 + room * constant)) / room
    return Region(centre, _widened((offset + beta) * root, used))


def thick_region(
    frame: Frame, centre: Array, steps: Steps, weights: Array, right: Array, modes: int
) -> Region | None:
    """For the nearest of the `modes` modes that can have made the steps, by their thickness."""

    def distance(units: Array, misfits: Array, blurs: Array) -> float:
        return thick_distance(units, misfits, blurs, weights, modes)

    return _nearest(frame, centre, steps, right, distance)


def thick_distance(units: Array, misfits: Array, blurs: Array, weights: Array, modes: int) -> float:
    """`‖ωc‖ / (s − ‖ωb‖)`, if at each unit vector one of `modes` errors is at most `c + b·e`."""
    room = thickness(units, weights, modes) - length(weights * blurs)
    return length(weights * misfits) / room if room > 0 else math.inf


def majority_region(
    frame: Frame, centre: Array, steps: Steps, claimed: float, right: Array, modes: int
) -> Region | None:
    """For the one of `modes` modes that made most of the steps, if it is within `claimed`."""

    def distance(units: Array, misfits: Array, blurs: Array) -> float:
        share = -(-len(units) // modes)
        return claimed if no_band_holds(units, misfits / claimed + blurs, share) else math.inf

    return _nearest(frame, centre, steps, right, distance) if claimed > 0 else None


def apart(frame: Frame, first: Region, second: Region) -> bool:
    """Whether no matrix is in both regions."""
    difference = frame.left @ (first.centre - second.centre)
    root = triangular_root(np.vstack([first.shape, second.shape]))
    probe = np.linalg.solve(root, np.linalg.svd(np.linalg.solve(root.T, difference.T).T)[2][0])
    return length(difference @ probe) > (
        length(first.shape @ probe) + length(second.shape @ probe)
    ) * (1 + 1e-6)


def unit_steps(
    frame: Frame, steps: Steps, right: Array, misfits: Array
) -> tuple[Array, Array, Array]:
    """The unit vectors along `z = right·φ`, with `misfits` and the error of `z` in that unit."""
    z = steps.x @ right.T
    lengths = row_norms(z)
    rounding = 2 * len(right) * EPSILON * row_norms(np.abs(steps.x) @ np.abs(right).T)
    blurs = (steps.blur > 0) * frame.leverage(right) + rounding
    return z / lengths[:, None], misfits / lengths, blurs / lengths


def inverse_root(rows: Array) -> tuple[Array, Array] | None:
    """An orthonormal basis of the columns, and an `H` with `HᵀH ⪰ (rowsᵀ·rows)⁻¹`, if they span."""
    sizes = np.abs(rows).max(axis=0, initial=0)
    if len(rows) < rows.shape[1] or not sizes.min() > 0:
        return None
    span, values, directions = np.linalg.svd(rows / sizes, full_matrices=False)
    doubt = 4 * EPSILON * math.sqrt(rows.size) * values[0]
    if not values[-1] > 2 * doubt:
        return None
    return span, directions / sizes / (values * (1 - doubt / values[-1]))[:, None]


def _nearest(
    frame: Frame,
    centre: Array,
    steps: Steps,
    right: Array,
    distance: Callable[[Array, Array, Array], float],
) -> Region | None:
    """The region `distance·right`, from `|left·Δφ| ≤ residual + error`."""
    used = moving_columns(steps)
    if right.shape != (used.sum(),) * 2:
        return None
    misfits = row_norms(frame.residuals(centre, steps, accurate=True)) + frame.errors(centre, steps)
    found = distance(*unit_steps(frame, steps._replace(x=steps.x[:, used]), right, misfits))
    return Region(centre, _widened(found * right, used)) if found < math.inf else None


def moving_columns(steps: Steps) -> Array:
    """The columns of `φ` that count: all but inputs that stay at zero."""
    return np.asarray(steps.x.any(axis=0) | (np.arange(steps.x.shape[1]) < steps.y.shape[1]))


def _widened(shape: Array, used: Array) -> Array:
    whole = np.diag(np.where(used, 0.0, UNKNOWN))
    whole[np.ix_(used, used)] = shape
    return whole


def length(values: Array) -> float:
    return float(row_norms(values.reshape(1, -1))[0])
