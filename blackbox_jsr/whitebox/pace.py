"""How far the modes move in a step. Near the identity, all tolerances shrink with that."""

import numpy as np

from .._arrays import Array, spectral_norms
from .._coordinates import in_frame, taming
from ..graphs.cycle import Stays

FAST = 0.05  # a pace at which the worst stays take tens of steps, and no product tree closes
LEAST_PACE = 1e-5  # times a tolerance, it is still above rounding
PER_STAY = 10  # about how far the modes move, in all, during a stay of the worst cycle
NEAR_ONE = 0.25  # if all poles are within this of 1, one step may not show the size of each state
MOST_STEPS = 10_000  # of the power that does show it; an integrator would ask for no end of them


def pace_of(matrices: Array) -> float:
    """`max ‖A_j − I‖`, but at most 1."""
    motion = spectral_norms(upright(matrices) - np.eye(matrices.shape[1])).max()
    return float(np.clip(motion, LEAST_PACE, 1.0))


def pace_of_stays(stays: Stays) -> float:
    """The pace that the worst cycle shows. Fast poles beside slow ones hide it from the norms."""
    return min(PER_STAY / max(steps for _, steps in stays), 1.0) if len(stays) > 1 else 1.0


def upright(matrices: Array) -> Array:
    """Each with the sign that puts it nearer to the identity. No rate depends on the signs."""
    return np.where(np.trace(matrices, axis1=1, axis2=2)[:, None, None] < 0, -matrices, matrices)


def tame_frame(matrices: Array) -> Array:
    """Coordinates in which the norms of the modes are near their growth, however short a step."""
    frame = taming(matrices)
    motion = float(np.abs(np.linalg.eigvals(upright(matrices)) - 1).max())
    if motion > NEAR_ONE:
        return frame
    with np.errstate(all="ignore"):
        slower = np.linalg.matrix_power(matrices, int(1 / max(motion, 1 / MOST_STEPS)))
    if not np.abs(slower).max() < 1e100:
        return frame
    return min(frame, taming(slower), key=lambda one: pace_of(in_frame(matrices, one)))
