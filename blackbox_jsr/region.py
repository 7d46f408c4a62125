"""Where a true mode must be."""

import attrs
import numpy as np

from . import _checks
from ._arrays import EPSILON, Array, spectral_norms, triangular_root
from .errors import InputError


def _matrix(value: object) -> Array:
    matrix = _checks.real_array(value, "Each part of a Region").astype(float)
    if matrix.ndim != 2:
        raise InputError(
            f"Each part of a Region must be a matrix, not of shape {matrix.shape}. For a ball of "
            "radius r, the shape is r * np.eye(k)."
        )
    return matrix


@attrs.frozen(eq=False)
class Region:
    """A true mode is `centre + Δ`, with `|Δφ| ≤ |shape·φ|` for every `φ`.

    Parameters
    ----------
    centre
        A fitted mode `[A B c]`, shape `(n, k)`.
    shape
        A matrix with `k` columns. `r·I` gives the modes within `r` in the spectral norm.
    scaling
        An invertible `(n, n)` matrix `S`, to say `|S·Δφ| ≤ |shape·φ|` instead. It suits states
        whose errors differ in size.
    """

    centre: Array = attrs.field(converter=_matrix)
    shape: Array = attrs.field(converter=_matrix)
    scaling: Array = attrs.field(converter=_matrix)

    @scaling.default
    def _identity(self) -> Array:
        return np.eye(len(self.centre))

    def __attrs_post_init__(self) -> None:
        n, k = self.centre.shape
        if self.shape.shape[1] != k or self.scaling.shape != (n, n):
            raise InputError(
                f"A Region with a centre of shape {(n, k)} needs a shape with {k} columns and a "
                f"scaling of shape {(n, n)}, not {self.shape.shape} and {self.scaling.shape}."
            )


def is_bounded(region: Region) -> bool:
    """Whether a region says anything."""
    parts = region.centre, region.shape, region.scaling
    return all(np.isfinite(part).all() for part in parts) and _is_invertible(region.scaling)


def in_units(region: Region | None, scales: Array) -> Region | None:
    """The same modes, for the regressors `φ / scales`."""
    return region and Region(region.centre * scales, region.shape * scales, region.scaling)


def recentred(region: Region, centre: Array, scaling: Array) -> Region:
    """A region around this centre, in this scaling and with a square shape, that holds `region`."""
    shape, width = region.shape, centre.shape[1]
    if len(shape) != width:
        shape = triangular_root(np.vstack([shape, np.zeros((width, width))]))
    if not np.array_equal(scaling, region.scaling):
        shape = shape * float(spectral_norms(scaling @ np.linalg.inv(region.scaling)))
    shift = scaling @ (centre - region.centre)
    if shift.any() and _is_invertible(shape):
        shape = shape * (1 + 1.001 * float(spectral_norms(np.linalg.solve(shape.T, shift.T))))
    elif shift.any():  # a + b ≤ √(2a² + 2b²)
        shape = 2**0.5 * triangular_root(np.vstack([shape, shift]))
    return Region(centre, shape, scaling)


def _is_invertible(matrix: Array) -> bool:
    """Whatever the sizes of its columns."""
    sizes = np.abs(matrix).max(axis=0)
    return bool(sizes.all() and np.linalg.cond(matrix / sizes) < 1 / EPSILON)
