"""The level set of a Lyapunov function."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array, row_norms
from ..data.pairs import Pairs, Selection
from ..data.trajectories import Trajectories
from ..errors import InputError
from .axes import axes_for

Function = Callable[[Array], Array]

MOST_POINTS = 400
SLICE_WIDTH = 0.3  # a sample is shown in a slice if this share of it, at most, is off the plane


def level_set(
    function: Function,
    n: int,
    data: Trajectories | None,
    upper: float,
    plane: tuple[int, int],
    title: str,
    ax: Any,
) -> Any:
    """The curve `ν = 1` in a coordinate plane, and where one run takes the samples on it."""
    if len(set(plane)) != 2 or len(plane) != 2 or not set(plane) <= set(range(n)):
        raise InputError(f"plane must name two of the {n} states, counted from 0, not {plane}.")
    ax, axes = axes_for(ax), np.eye(n)[list(plane)]
    angles = np.linspace(0, 2 * math.pi, 1441)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    curve = circle / function(circle @ axes)[:, None]
    ax.plot(*curve.T, color="C0", label="ν = 1")
    names = [f"x{i + 1}" for i in range(n)]
    if data is not None:
        names = list(data.names)
        span = 1 if data.fed_back else data.length
        if math.isfinite(upper) and abs(span * math.log(upper or 1)) < 5:
            label = "ν = upper" + f"^{span}" * (span > 1)
            ax.plot(*(curve * upper**span).T, "--", color="C1", label=label)
        x, y = _flattened(function, data, axes)
        ax.plot(*x.T, ".", color="C0", markersize=4, label="initial states")
        ax.plot(*y.T, ".", color="C1", markersize=4, label="their images")
    ax.set(xlabel=names[plane[0]], ylabel=names[plane[1]])
    for label in (ax.xaxis.label, ax.yaxis.label):
        label.set_parse_math(False)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_title(
        title + "\n(a slice; the points keep their value of ν)" * (n > 2), fontsize="medium"
    )
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.11), "frameon": False}
    ax.legend(fontsize="small", ncols=4, columnspacing=1, **below)
    return ax


def _flattened(function: Function, data: Trajectories, axes: Array) -> tuple[Array, Array]:
    """Samples near the plane, scaled to `ν(x) = 1` and turned into it at the same gauge."""
    step = -(-len(data) // (50 * MOST_POINTS))
    x, y = Pairs(data, Selection()).unscaled(np.arange(0, len(data), step))[2:4]
    off = row_norms(x - x @ axes.T @ axes) / row_norms(x)
    near = np.flatnonzero(off <= max(SLICE_WIDTH, np.sort(off)[:40][-1]))
    near = near[:: -(-len(near) // MOST_POINTS)]
    points = []
    for states in (x[near], y[near]):
        flat = states @ axes.T
        gauges = function(flat @ axes)
        stretch = function(states) / function(x[near]) / np.where(gauges > 0, gauges, 1.0)
        points.append(flat * stretch[:, None])
    return points[0], points[1]
