"""Figures, drawn from finished results. matplotlib is imported on first use."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import _checks
from ._arrays import Array, row_norms
from .data.pairs import Pairs, Rows
from .data.trajectories import Trajectories
from .errors import InputError
from .templates.function import LyapunovFunction

MOST_POINTS = 400
SLICE_WIDTH = 0.3  # a sample is shown in a slice if this share of it, at most, is off the plane


def level_set(
    function: LyapunovFunction,
    data: Trajectories | None,
    upper: float,
    plane: tuple[int, int],
    title: str,
    ax: Any,
) -> Any:
    """The curve `ν = 1` in a coordinate plane, and where one run takes the samples on it."""
    n = function.dimension
    if len(set(plane)) != 2 or len(plane) != 2 or not set(plane) <= set(range(n)):
        raise InputError(f"plane must name two of the {n} states, counted from 0, not {plane}.")
    ax, axes = _axes(ax), np.eye(n)[list(plane)]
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


def _flattened(function: LyapunovFunction, data: Trajectories, axes: Array) -> tuple[Array, Array]:
    """Samples near the plane, scaled to `ν(x) = 1` and turned into it at the same gauge."""
    step = -(-len(data) // (50 * MOST_POINTS))
    x, y = Pairs(data, Rows()).unscaled(np.arange(0, len(data), step))[2:4]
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


def bracket_by_round(rounds: Sequence[tuple[Any, ...]], title: str, ax: Any) -> Any:
    """Both ends against the samples spent. An infinite end runs off the top."""
    ax = _axes(ax)
    samples, lower, upper = np.array(rounds, float).T
    top = 1.1 * max(
        1.0, lower.max(), min(upper[np.isfinite(upper)].max(initial=0), 2 * upper.min())
    )
    ax.vlines(samples, lower, np.minimum(upper, 2 * top), color="0.8", linewidth=4)
    ax.plot(samples, np.where(np.isfinite(upper), upper, np.nan), "v-", label="upper")
    ax.plot(samples, lower, "^-", label="lower")
    ax.set_ylim(max(0.0, min(lower.min(), 1.0) - 0.05 * top), top)
    ax.set_title(title, fontsize="medium")
    _finish(ax, "JSR")
    ax.set_xticks(samples, [f"{count:.0f}" for count in samples])
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    return ax


def bounds_against_samples(curves: Mapping[str, Mapping[int, Sequence[float]]], ax: Any) -> Any:
    """For each method, the median over the seeds, in a band from the least to the largest."""
    ax = _axes(ax)
    for label, by_count in curves.items():
        counts = sorted(by_count)
        stats = np.array(
            [[f(by_count[count]) for count in counts] for f in (np.min, np.median, np.max)]
        )
        least, median, most = np.where(np.isfinite(stats), stats, np.nan)
        (line,) = ax.plot(counts, median, "o-", markersize=3, label=label)
        ax.fill_between(counts, least, most, color=line.get_color(), alpha=0.15, linewidth=0)
    medians = np.concatenate([[], *(line.get_ydata() for line in ax.lines)])
    if len(medians := medians[np.isfinite(medians)]):
        ax.set_ylim(
            0.9 * min(1.0, medians.min()),
            1.05 * max(1.0, min(medians.max(), 4 * np.median(medians))),
        )
    _finish(ax, "upper bound on the JSR")
    return ax


def _finish(ax: Any, ylabel: str) -> None:
    ax.axhline(1.0, color="0.3", linewidth=0.8, linestyle=":")
    ax.set(xscale="log", xlabel="samples", ylabel=ylabel)
    ax.legend(fontsize="small")


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    return _checks.optional_module("matplotlib.pyplot", "plot", "Plotting").subplots(
        layout="constrained"
    )[1]
