"""Bounds against the number of samples."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .axes import axes_for, literal


def bracket_by_round(rounds: Sequence[tuple[Any, ...]], title: str, quantity: str, ax: Any) -> Any:
    """Both ends against the samples spent. An infinite end runs off the top."""
    ax = axes_for(ax)
    samples, lower, upper = np.array(rounds, float).T
    top = 1.1 * max(
        1.0, lower.max(), min(upper[np.isfinite(upper)].max(initial=0), 2 * upper.min())
    )
    ax.vlines(samples, lower, np.minimum(upper, 2 * top), color="0.8", linewidth=4)
    ax.plot(samples, np.where(np.isfinite(upper), upper, np.nan), "v-", label="upper")
    ax.plot(samples, lower, "^-", label="lower")
    ax.set_ylim(max(0.0, min(lower.min(), 1.0) - 0.05 * top), top)
    ax.set_title(title, fontsize="medium")
    _finish(ax, quantity)
    ax.set_xticks(samples, [f"{count:.0f}" for count in samples])
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    return ax


def bounds_against_samples(curves: Mapping[str, Mapping[int, Sequence[float]]], ax: Any) -> Any:
    """For each method, the median over the seeds, in a band from the least to the largest."""
    ax = axes_for(ax)
    for label, by_count in curves.items():
        counts = sorted(by_count)
        stats = np.array(
            [[f(by_count[count]) for count in counts] for f in (np.min, np.median, np.max)]
        )
        least, median, most = np.where(np.isfinite(stats), stats, np.nan)
        (line,) = ax.plot(counts, median, "o-", markersize=3, label=literal(label))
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
