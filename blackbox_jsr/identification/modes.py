"""The fewest matrices that explain a set of pairs."""

from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Array, row_norms
from .._progress import progress_bar
from .circuits import coordinates, likely_circuits
from .regression import least_squares, misfit, polish, soft_fits

EXACT = 1e-11  # a residual this small, relative to the largest image, is rounding
FINE = 1e-5  # under this tolerance, one spare pair confirms a mode
COARSE = 0.03  # over this one, a dependence cannot be told from noise
BATCHES = (16, 64, 256, 512, 1024, 1024)


def fit_modes(
    x: Array, y: Array, errors: Array, generic: int, most: int, rng: np.random.Generator
) -> Array:
    """At most `most` matrices, for unit rows `x` and images `y` known to within `errors`.

    The first `generic` rows are uniform. Later steps of a run may lie in a subspace and
    mislead the search, so it is tried again without them if it fails.
    """
    scale = float(row_norms(y[:generic]).max()) or 1.0
    y, tolerance = y / scale, 2 * errors / scale + EXACT
    fits = []
    for size in dict.fromkeys([len(x), generic]):
        mixture = _Mixture(x[:size], y[:size], tolerance[:size], rng)
        for fit in mixture.fits(most):
            if mixture.explains(fit):
                return mixture.pruned(fit) * scale
            fits.append(fit)
    # The validated distance grows with the worst residual and with the number of matrices.
    return min(fits, key=lambda fit: len(fit) * _worst(fit, x[:generic], y[:generic])) * scale


def _worst(matrices: Array, x: Array, y: Array) -> float:
    """The worst residual, raised for the parameters spent on lowering it."""
    spare = max(1 - matrices.shape[0] * matrices.shape[1] / len(x), 0.01)
    return (float(misfit(matrices, x, y).min(axis=0).max()) + 1e-3) / spare


class _Mixture:
    def __init__(self, x: Array, y: Array, tolerance: Array, rng: np.random.Generator) -> None:
        self.x, self.y, self.tolerance, self.rng = x, y, tolerance, rng
        self.n, self.typical = x.shape[1], float(np.median(tolerance))

    def explains(self, matrices: Array) -> bool:
        """Whether every pair is within its tolerance of some matrix."""
        return bool((misfit(matrices, self.x, self.y).min(axis=0) <= self.tolerance).all())

    def pruned(self, matrices: Array) -> Array:
        """Without the matrices that the others can stand in for."""
        for index in reversed(range(len(matrices) if self.typical > FINE else 0)):
            if 1 < len(matrices) > index:
                fewer = polish(np.delete(matrices, index, axis=0), self.x, self.y, 2)
                matrices = fewer if self.explains(fewer) else matrices
        return matrices

    def fits(self, most: int) -> Iterator[Array]:
        """Ever more laborious fits."""
        yield least_squares(self.x, self.y)[None]
        found, left = self._peel(most)
        if found:
            rest = [least_squares(self.x[left], self.y[left])] if len(left) else []
            yield polish(np.array(found + rest), self.x, self.y)
        if found and self.typical <= FINE:  # those are certain, so only the rest is open
            for count in _counts(min(most - len(found), len(left) // self.n)):
                yield polish(np.concatenate([found, self._soft(left, count)]), self.x, self.y)
        else:
            for count in _counts(min(most, len(self.x) // self.n)):
                yield polish(self._soft(np.arange(len(self.x)), count), self.x, self.y)

    def _peel(self, most: int) -> tuple[list[Array], Array]:
        """Take out one confirmed mode at a time, leaving room for one more."""
        found: list[Array] = []
        left = np.arange(len(self.x))
        while len(found) < most - 1 and len(left) > self.n and self.typical < COARSE:
            if len(self._inliers(least_squares(self.x[left], self.y[left]), left)) == len(left):
                break
            with progress_bar(None, f" tries for mode {len(found) + 1}") as bar:
                matrix = self._confirmed(left, most - len(found), bar.update)
            if matrix is None:
                break
            found.append(matrix)
            left = np.setdiff1d(left, self._inliers(matrix, left))
        return found, left

    def _confirmed(self, left: Array, modes: int, tick: Callable[[], object]) -> Array | None:
        rows = self.rng.permutation(left)[: min(4 * modes * (self.n + 1) + 20, 600)]
        x, y = self.x[rows], self.y[rows]
        points = coordinates(x, y, self.typical / 4)
        if not self.n < points.shape[1] < len(rows):
            return None
        needed = self.n + 1 if self.typical <= FINE else 2 * self.n + 1
        for preference in self._preferences(x, y, modes):
            tick()
            supports, scores = likely_circuits(points, preference, self.n, 6)
            hopeful = rows[supports[scores < 1e4 * self.typical]]
            grown = [
                self._grow(support, left)
                for support in hopeful
                if np.linalg.cond(self.x[support]) < 1e6
            ]
            members = max(grown, key=len, default=left[:0])
            if len(members) >= needed:
                return least_squares(self.x[members], self.y[members])
        return None

    def _preferences(self, x: Array, y: Array, modes: int) -> Iterator[Array]:
        """Random bases, and in high dimension bases of pairs that a soft fit puts together."""
        most = max(16, 2**21 // (len(x) * self.n))
        for trials in BATCHES:
            yield self.rng.random((min(trials, most), len(x)))
            count = min(modes, 8, len(x) // self.n)
            if self.n >= 6 and count > 1:
                misses = misfit(soft_fits(x, y, count, 4, 40, self.rng), x, y)
                doubt = np.log(misses + 1e-12).reshape(-1, len(x))
                yield np.vstack(
                    [
                        doubt + blur * self.rng.standard_normal(doubt.shape)
                        for blur in np.linspace(0, 1, 8)
                    ]
                )

    def _grow(self, support: Array, left: Array) -> Array:
        """The pairs that agree with the matrix through `support`, refitting as they join."""
        for slack in (30.0, 8.0, 3.0, 1.0, 1.0):
            matrix = least_squares(self.x[support], self.y[support])
            support = self._inliers(matrix, left, min(slack, max(1.0, COARSE / self.typical)))
            if len(support) <= self.n:
                break
        return support

    def _inliers(self, matrix: Array, rows: Array, slack: float = 1.0) -> Array:
        inliers: Array = rows[
            misfit(matrix, self.x[rows], self.y[rows]) <= slack * self.tolerance[rows]
        ]
        return inliers

    def _soft(self, rows: Array, count: int) -> Array:
        rows = self.rng.permutation(rows)[: 12 * count * self.n + 40]
        x, y = self.x[rows], self.y[rows]
        starts = int(np.clip(2**18 // (count * x.size), 1, 8))
        fits = soft_fits(x, y, count, starts, 40, self.rng)
        best: Array = fits[(misfit(fits, x, y).min(axis=1) ** 2).sum(axis=1).argmin()]
        return best


def _counts(most: int) -> list[int]:
    """Every count from 2 to 8, and then doubling ones up to `most`."""
    return (
        sorted({min(count, most) for count in (*range(2, 9), 16, 32, 64)} - {0, 1})
        if most > 1
        else []
    )
