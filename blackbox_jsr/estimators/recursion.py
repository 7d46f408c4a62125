"""The recursion `x[t] = F[t]·x[t−1] + b[t]` from zero, without a Python loop over all the steps."""

import math

import numpy as np
from scipy.linalg import lapack

from ..common.arrays import Array

# Added to `b`. A response that dies out would otherwise end in subnormal numbers, which are slow.
NOT_SUBNORMAL = 1e-100


def solve_recursion(matrices: Array, forcing: Array) -> Array:
    """`x`, for `F` of shape `(N, n, n)` and `b` of shape `(N, n, columns)`.

    All the steps together are one banded triangular system.
    """
    steps, n, columns = forcing.shape
    band = np.zeros((steps, n, 2 * n))
    for column in range(n):
        band[:-1, column, n - column : 2 * n - column] = -matrices[1:, :, column]
    right = np.add(forcing.reshape(-1, columns), NOT_SUBNORMAL, order="F")
    solution = lapack.dtbtrs(band.reshape(-1, 2 * n).T, right, "L", diag="U", overwrite_b=True)[0]
    return np.asarray(solution.reshape(steps, n, columns))


def output_responses(matrices: Array, readout: Array, signals: Array) -> Array:
    """`readout·x` when each of the `k` signals drives each state: shape `(N, p, n·k)`.

    With so many columns, matrix products beat the banded solver several times. The steps are cut
    into `√N` blocks that advance side by side from zero, each with its transition matrix. What a
    block inherits from the one before is added afterwards.
    """
    (steps, count), (outputs, n) = signals.shape, readout.shape
    length, width = math.isqrt(steps) + 1, n * count
    blocks = -(-steps // length)

    def by_block(values: Array) -> Array:
        padded = np.zeros((blocks * length, *values.shape[1:]))
        padded[:steps] = values
        return padded.reshape(blocks, length, *values.shape[1:])

    matrices, signals = by_block(matrices), by_block(signals)
    states = np.zeros((blocks, n, width + n))
    states[:, :, width:] = np.eye(n)
    seen = np.empty((blocks, length, outputs, width + n))
    for step in range(length):
        states = matrices[:, step] @ states
        driven = np.einsum("biik->bik", states[..., :width].reshape(blocks, n, n, count))  # a view
        driven += signals[:, step, None]
        np.matmul(readout, states, out=seen[:, step])

    inherited = np.zeros((blocks, n, width))
    for block, last in enumerate(states[:-1]):
        inherited[block + 1] = last[:, :width] + last[:, width:] @ inherited[block]
    seen = seen.reshape(blocks, length * outputs, width + n)
    responses = seen[..., width:] @ inherited
    responses += seen[..., :width]
    return np.asarray(responses.reshape(blocks * length, outputs, width)[:steps])
