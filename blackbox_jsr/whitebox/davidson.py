"""Goes on where a Krylov space of `T` is too slow: for many lightly damped states.

`T` then has thousands of eigenvalues near its largest. That happens if the modes are much alike,
so the equation for one typical mode, which is easy, points to the directions that are missing.
"""

import numpy as np

from .._arrays import Array, length, pack, unpack
from .krylov import ACCURATE, SPANNED, Krylov

MOST_STEPS, MOST_ADDED = 25, 300  # directions, for one solve and for all of them
FIRST_GAP, NEARER = 1e-2, 30  # the rate is approached from above, by so much at a time


class Davidson:
    """A space that grows by corrections to its own solutions. It solves as a `Krylov` does."""

    def __init__(self, space: Krylov, matrices: Array, odds: Array, start: Array) -> None:
        self._space, self._odds, self._start = space, odds, pack(start)
        self._vectors, self._images = space.basis()
        self._projected, self._most = self._vectors @ self._images.T, space.size + MOST_ADDED
        self._poles, self._axes = np.linalg.eig(_typical_mode(matrices, odds))
        self._back = np.linalg.pinv(self._axes)

    def rate(self, gap: float) -> float:
        """The mean-square rate, to about the relative `gap`."""
        rate, above = max(self._shown_rate(), float(np.abs(self._poles).max())), FIRST_GAP
        while above * NEARER > gap:
            self.solve(rate * (1 + max(above, gap)))
            rate, above = self._shown_rate(), above / NEARER
        return rate

    def solve(self, rate: float) -> tuple[Array, float]:
        """The `Q` with `rate²·Q − T(Q) = W`, and the length of its residual."""
        start = self._start.ravel()
        for steps_left in reversed(range(MOST_STEPS)):
            shifted = rate**2 * np.eye(len(self._vectors)) - self._projected
            weights = np.linalg.solve(shifted, self._vectors @ start)
            forms = weights @ self._vectors
            residual = start - rate**2 * forms + weights @ self._images
            has_room = steps_left and len(self._vectors) < self._most
            if length(residual) < ACCURATE or not has_room:
                break
            self._add(self._correction(residual, rate))
        return unpack(forms.reshape(self._start.shape)), length(residual)

    def _shown_rate(self) -> float:
        return float(np.linalg.eigvals(self._projected).real.max().clip(0) ** 0.5)

    def _correction(self, residual: Array, rate: float) -> Array:
        """The solution if all modes were the typical one. On its axes, each entry is apart."""
        entries = self._axes.T @ unpack(residual.reshape(self._start.shape)) @ self._axes
        growths = np.outer(self._poles, self._poles)[..., None, None]
        systems = rate**2 * np.eye(len(self._odds)) - growths * self._odds
        solved = np.linalg.solve(systems, np.moveaxis(entries, 0, -1)[..., None])[..., 0]
        return pack((self._back.T @ np.moveaxis(solved, -1, 0) @ self._back).real).ravel()

    def _add(self, direction: Array) -> None:
        before = length(direction)
        for _ in range(2):
            direction = direction - (self._vectors @ direction) @ self._vectors
        if not SPANNED * before < length(direction) < np.inf:
            self._most = 0  # nothing new will come
            return
        image = self._space.image(direction := direction / length(direction))
        self._projected = np.block(
            [
                [self._projected, (self._vectors @ image)[:, None]],
                [self._images @ direction, direction @ image],
            ]
        )
        self._vectors = np.vstack([self._vectors, direction])
        self._images = np.vstack([self._images, image])


def _typical_mode(matrices: Array, odds: Array) -> Array:
    """The principal component of the modes, weighted by how often each acts, up to its sign."""
    shares = np.linalg.matrix_power((odds + np.eye(len(odds))) / 2, 64).sum(axis=0)
    rows = np.sqrt(shares / shares.sum())[:, None] * matrices.reshape(len(matrices), -1)
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(sizes[0] * directions[0].reshape(matrices.shape[1:]))
