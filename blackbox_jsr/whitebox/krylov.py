"""The map `T` of second moments, in a Krylov space. Its Kronecker matrix is never formed."""

import numpy as np

from .._arrays import Array, pack, row_dots, unpack

SPANNED = 1e-11  # of a new direction: if no more is left of it, the space is invariant
ACCURATE = 0.1  # a residual this long leaves the identity `W` positive


class Krylov:
    """The space of `W, T(W), T²(W), …`, by Arnoldi's method. Leading axes hold separate problems.

    `T(Q)_i = A_iᵀ·(Σ_j P_ij·Q_j)·A_i`. One space solves `γ²·Q − T(Q) = W` for every `γ`.
    """

    def __init__(self, matrices: Array, odds: Array, start: Array, most: int) -> None:
        self._matrices, self._odds, self.size = matrices, odds, 0
        first = np.broadcast_to(pack(start), (*matrices.shape[:-2], pack(start).shape[-1]))
        self._shape, first = first.shape, first.reshape(*matrices.shape[:-3], -1)
        self.most, self._length = min(most, first.shape[-1]), np.linalg.norm(first, axis=-1)
        self._vectors = np.zeros((*first.shape[:-1], self.most + 1, first.shape[-1]))
        self._hessenberg = np.zeros((*first.shape[:-1], self.most + 1, self.most))
        self._vectors[..., 0, :] = first / self._length[..., None]

    def grow(self, size: int) -> None:
        """To so many dimensions, or as many as there are."""
        while self.size < min(size, self.most):
            known = self._vectors[..., : self.size + 1, :]
            new = self.image(known[..., -1, :])
            before = np.sqrt(row_dots(new, new))
            for _ in range(2):  # once leaves rounding errors that would add up
                parts = known @ new[..., None]
                new = new - (parts.mT @ known)[..., 0, :]
                self._hessenberg[..., : self.size + 1, self.size] += parts[..., 0]
            left = np.sqrt(row_dots(new, new))
            left = np.where(left > SPANNED * before, left, 0.0)
            self._hessenberg[..., self.size + 1, self.size] = left
            self.size += 1
            self._vectors[..., self.size, :] = new / np.where(left > 0, left, np.inf)[..., None]
            self.most = self.most if left.any() else self.size

    def rate(self) -> Array:
        """The mean-square rate as the space shows it. Its square is an eigenvalue of `T`."""
        values = np.linalg.eigvals(self._hessenberg[..., : self.size, : self.size])
        return np.asarray(np.sqrt(values.real.max(axis=-1).clip(0)))

    def solve(self, rate: float) -> tuple[Array, float]:
        """The `Q` with `rate²·Q − T(Q) = W` for one problem, and the length of its residual."""
        size = self.size
        shifted = rate**2 * np.eye(size) - self._hessenberg[:size, :size]
        weights = np.linalg.solve(shifted, self._length * np.eye(size)[0])
        forms = unpack((weights @ self._vectors[:size]).reshape(self._shape))
        return forms, float(abs(self._hessenberg[size, size - 1] * weights[-1]))

    def basis(self) -> tuple[Array, Array]:
        """As rows: orthonormal vectors that span the space of one problem, and `T` of each."""
        size = self.size
        return self._vectors[:size], self._hessenberg[: size + 1, :size].T @ self._vectors[
            : size + 1
        ]

    def image(self, flat: Array) -> Array:
        """`T` of packed forms, end to end."""
        means = unpack(self._odds @ flat.reshape(self._shape))
        return pack(self._matrices.mT @ means @ self._matrices).reshape(flat.shape)


def mean_square_rates(sets: Array, odds: Array, start: Array, size: int) -> Array:
    """For each set of a stack `(..., q, n, n)`, from a `start` near their leading `Q`."""
    scale = float(np.abs(sets).max()) or 1.0
    space = Krylov(sets / scale, odds, start, size)
    space.grow(size)
    return scale * space.rate()
