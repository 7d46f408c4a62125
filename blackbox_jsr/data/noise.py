"""A bound on an error: one number for its length, or one for each state."""

import itertools
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Array, row_norms
from ..errors import InputError

Noise: TypeAlias = float | tuple[float, ...]  # a ball, or a box

MOST_CORNERS = 8  # states


def checked(value: ArrayLike, name: str = "noise") -> Noise:
    """`value` as a ball or a box. A box of size 0 is the ball of size 0."""
    if isinstance(value, str) or not hasattr(value, "__len__") or not np.ndim(value):
        return _checks.number(value.item() if isinstance(value, np.ndarray) else value, name)
    sides = _checks.real_array(value, name)
    if sides.ndim != 1 or not len(sides):
        raise InputError(f"{name} must be one number, or one for each state.")
    box = tuple(_checks.number(side, name) for side in sides.tolist())
    return box if any(box) else 0.0


def check_states(noise: Noise, dimension: int, name: str = "noise") -> None:
    """Refuse a box of the wrong dimension."""
    if isinstance(noise, tuple) and len(noise) != dimension:
        raise InputError(
            f"{name} has {len(noise)} entries for {dimension} states. Give one number, or one for "
            "each state."
        )


def radius(noise: Noise) -> float:
    """The largest length of the error."""
    return float(row_norms(np.array([noise]))[0]) if isinstance(noise, tuple) else noise


def enlarged(noise: Noise, box: Array) -> Noise:
    """A bound on the sum of this error and one within a box."""
    if not box.any():
        return noise
    if noise and not isinstance(noise, tuple):
        return noise + radius(tuple(box.tolist()))
    return tuple(np.add(noise, box).tolist())


def reach(noise: Noise, matrix: Array) -> float:
    """A bound on `|matrix @ error|`."""
    if not isinstance(noise, tuple):
        return noise * float(np.linalg.norm(matrix, 2)) if noise else 0.0
    columns = (matrix * noise)[:, np.flatnonzero(noise)]
    if (count := columns.shape[1]) <= MOST_CORNERS:
        corners = np.array(list(itertools.product([1.0], *[(1.0, -1.0)] * (count - 1))))
        return float(row_norms(corners @ columns.T).max())
    by_rows = np.linalg.norm(np.abs(columns).sum(axis=1))
    return float(min(by_rows, np.linalg.norm(columns, 2) * count**0.5))


def farthest(noise: Noise, matrix: Array, points: Array, scales: Array) -> Array:
    """A bound on `|point + scale·matrix @ error|` for each row. For a ball it is nearly exact.

    The square is `|point|² + 2·scale·pointᵀ·matrix·error + scale²·|matrix·error|²`.
    """
    size = radius(noise)  # squares are taken of relative sizes only, which cannot underflow
    scales = scales * size
    pulls = points @ matrix / scales[:, None]
    if isinstance(noise, tuple):
        rise = 2 * np.abs(pulls) @ np.divide(noise, size) + (reach(noise, matrix) / size) ** 2
    else:
        rise = _largest_on_ball(matrix.T @ matrix, pulls)
    return np.asarray(np.sqrt((points**2).sum(axis=1) + scales**2 * rise))


def _largest_on_ball(gram: Array, pulls: Array) -> Array:
    """A bound on `wᵀGw + 2·bᵀw` over `|w| ≤ 1`, for each row `b`.

    Any `λ` above the eigenvalues gives the bound `λ + bᵀ(λ − G)⁻¹b`. Newton's method picks one.
    """
    values, vectors = np.linalg.eigh(gram)
    squares, floor = (pulls @ vectors) ** 2, values[-1] * (1 + 1e-4)
    multiplier = np.maximum((values + np.sqrt(squares)).max(axis=1), floor)
    for _ in range(2):
        inverse = 1 / (multiplier[:, None] - values)
        length, slope = ((squares * inverse**power).sum(axis=1) for power in (2, 3))
        multiplier = np.fmax(multiplier + (np.sqrt(length) - 1) * length / slope, floor)
    return np.asarray(multiplier + (squares / (multiplier[:, None] - values)).sum(axis=1))


def spelled(noise: Noise) -> str:
    """As a user would type it."""
    return ",".join(f"{side:g}" for side in np.atleast_1d(noise))
