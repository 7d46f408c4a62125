"""Proves that no band of the sphere holds many of some points, by covering its normals."""

import numpy as np

from ..._arrays import Array, row_norms

MOST_WORK = 2**27  # cells times points
BATCH = 2**17


def no_band_holds(units: Array, widths: Array, count: int) -> bool:
    """Whether `|v·units[t]| ≤ widths[t]` holds for fewer than `count` rows, for every unit `v`.

    The normals `v` are taken on the faces of a cube. A cell of a face is halved until too few rows
    can be in the band of any of its normals. False also stands for too much work.
    """
    dimension, work = units.shape[1], 0
    points = units / widths[:, None]
    if not ((widths > 0).all() and np.isfinite(points).all()):
        return False
    cells = [(np.eye(dimension)[[face]], 1 - np.eye(dimension)[face]) for face in range(dimension)]
    while cells:
        centres, half = cells.pop()
        work += len(centres) * len(points)
        heights = np.abs(centres @ points.T)
        nearest = heights - np.abs(points) @ half
        longest = row_norms(np.abs(centres) + half)[:, None] * (1 + 1e-9)
        doubtful = np.count_nonzero(~(nearest > longest), axis=1) >= count
        if not doubtful.any():
            continue
        centres, heights = centres[doubtful], heights[doubtful]
        if (
            work > MOST_WORK
            or (np.count_nonzero(heights <= row_norms(centres)[:, None], axis=1) >= count).any()
        ):
            return False
        shift = np.where(np.arange(dimension) == half.argmax(), half / 2, 0.0)
        children = np.vstack([centres - shift, centres + shift])
        parts = -(-len(children) * len(points) // BATCH)
        cells += [
            (part, half - shift) for part in np.array_split(children, min(parts, len(children)))
        ]
    return True
