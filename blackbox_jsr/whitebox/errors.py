"""How far the true modes can be from the matrices at hand."""

from collections.abc import Sequence

import attrs
import numpy as np

from .._arrays import Array, spectral_norms, triangular_root
from ..region import Region


@attrs.frozen(eq=False)
class Errors:
    """The true mode `j` is off by a `Δ` with `|scaling·Δx| ≤ radii[j]·|shapes[j]·x|` for all `x`.

    None stands for the identity. Keeping both sides apart means that a change of coordinates does
    not multiply the error by its condition number, unless it must.
    """

    radii: Array
    scaling: Array | None = None
    shapes: Array | None = None
    outputs: int | None = None  # if only so many first rows of `Δ` are not 0

    @classmethod
    def of(cls, errors: "Errors | Array | float", modes: int) -> "Errors":
        """From distances in the spectral norm."""
        return errors if isinstance(errors, Errors) else cls(np.broadcast_to(errors, modes))

    @classmethod
    def of_regions(
        cls, regions: Sequence[Region | None], loop: Array, outputs: int | None = None
    ) -> "Errors":
        """Of the matrices `Θ·loop`, from square regions for `Θ` that share their scaling."""
        radii = np.array([1.0 if region else np.inf for region in regions])
        shapes = np.array([region.shape @ loop if region else loop for region in regions])
        return cls(
            radii, next((region.scaling for region in regions if region), None), shapes, outputs
        )

    @property
    def are_bounded(self) -> bool:
        """Whether there are any errors, and none is infinite."""
        return bool(self.radii.any() and np.isfinite(self.radii).all())

    def between(self, bases: Array, edges: Array) -> Array:
        """For each edge `(u, v, j)`, a bound on `‖bases[v]·Δ_j·bases[u]⁻¹‖`."""
        sources, targets, modes = edges.T
        if not self.radii.any():
            return np.zeros(len(edges))
        outer, inverses = self._outer(bases), np.linalg.inv(bases)
        if self.shapes is None:
            inner = spectral_norms(inverses)[sources]
        else:
            inner = spectral_norms(self.shapes[modes] @ inverses[sources])
        sizes: Array = spectral_norms(outer)[targets] * inner
        return np.asarray(np.where(np.isfinite(self.radii[modes]), sizes, 1.0) * self.radii[modes])

    def sides(self, bases: Array, edges: Array) -> tuple[Array, Array]:
        """For each edge, the `L` and `H` with `Δx = Lξ` and `|ξ| ≤ |Hx|`, in those coordinates."""
        sources, targets, modes = edges.T
        inner = np.linalg.inv(bases)[sources]
        inner = inner if self.shapes is None else self.shapes[modes] @ inner
        return self._outer(bases)[targets], self.radii[modes, None, None] * inner

    def _outer(self, bases: Array) -> Array:
        if self.scaling is None:
            return bases[..., : self.outputs]
        if self.outputs is None:
            return np.asarray(bases @ np.linalg.inv(self.scaling))
        # `scaling·Δx` has the length of `root·ξ`, where `ξ` is the top of `Δx`.
        root = triangular_root(self.scaling[:, : self.outputs])
        return np.asarray(bases[..., : self.outputs] @ np.linalg.inv(root))
