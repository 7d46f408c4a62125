"""The runs of a log, coloured by mode, over their residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from ..data.steps import Steps
from .axes import axes_for, literal


def runs_by_mode(
    steps: Steps, owners: Array, misses: Array, modes: Sequence[str], title: str, ax: Any
) -> Any:
    """Each step in the colour of its owner, with the runs end to end. Returns the upper axes."""
    ax, n = axes_for(ax), steps.y.shape[1]
    grid = ax.get_subplotspec()
    if grid is None:
        below = ax.inset_axes((0, -0.5, 1, 0.4), sharex=ax)
    else:
        rows = grid.subgridspec(2, 1, height_ratios=(5, 2))
        ax.set_subplotspec(rows[0])
        below = ax.figure.add_subplot(rows[1], sharex=ax)
    places = np.arange(len(owners)) + np.cumsum(steps.times == 0) - 1  # a gap between runs
    for mode, name in enumerate(modes):
        own, colour = owners == mode, f"C{mode % 10}"
        gaps = np.full((own.sum(), n), np.nan)
        times = np.repeat(places[own, None, None] + np.arange(3), n, axis=1)
        values = np.stack([steps.x[own, :n], steps.y[own], gaps], axis=-1)
        label = literal(f"mode {name}")
        ax.plot(times.ravel(), values.ravel(), color=colour, linewidth=1, label=label)
        below.plot(
            places[own] + 1, np.maximum(misses[own], 1e-300), ".", color=colour, markersize=3
        )
    if steps.y_noise.any() and steps.y_noise.max() > 1e-290:
        below.plot(
            places + 1, steps.y_noise + steps.x_noise, color="0.3", linewidth=0.8, linestyle=":"
        )
    positive = misses[misses > 0]
    below.set(xlabel="step", ylabel="residual", yscale="log")
    if len(positive):
        below.set_ylim(
            np.quantile(positive, 0.01) / 10, 10 * max(positive.max(), steps.y_noise.max())
        )
    ax.tick_params(labelbottom=False)
    ax.set(ylabel="states")
    ax.set_title(title, fontsize="medium")
    ax.legend(fontsize="small", ncols=min(len(modes), 6))
    return ax
