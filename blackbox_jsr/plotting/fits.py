"""What an engineer checks of a fitted model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from .results import axes_for, literal

MOST_OUTPUTS = 6
MOST_MARKED_RUNS = 30  # more lines between runs would hide the record
ROW_INCHES, STRIP, CHECKS = 1.5, 0.45, 1.9  # of an output; and the other rows, in units of that
CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 20_001))  # still round in a close zoom


class FitChecks(NamedTuple):
    """The record has a row for each step, and a column for each output."""

    times: Array
    time_label: str
    run_starts: Array
    names: Sequence[str]
    measured: Array
    predicted: Array  # `horizon` steps ahead, where the fit has not seen the record; or NaN
    horizon: int
    percents: Sequence[float]  # of that prediction, for each output
    modes: Array  # of each step
    mode_names: Sequence[str]
    are_hidden: bool
    autocorrelation: Array  # at lags from 1
    poles: Array  # a row for each mode
    deciding: Array  # those of the worst `cycle` of modes, for each step
    scatter: Array  # the same for each of some draws
    cycle: str  # of modes that gives the rate, in words; empty if there is no choice


def fit_checks(checks: FitChecks, title: str, ax: Any) -> Any:
    """The outputs and the modes, over the autocorrelation and the poles. Returns the top axes."""
    outputs, switches = min(len(checks.names), MOST_OUTPUTS), len(checks.mode_names) > 1
    heights = [*[1.0] * outputs, *[STRIP] * switches, CHECKS]
    if ax is None:
        (ax := axes_for(None)).figure.set_size_inches(10, 1 + ROW_INCHES * sum(heights))
    *record, correlation, poles, zoom = _panels(ax, heights)
    for output, panel in enumerate(record[:outputs]):
        _output(checks, output, panel)
    if switches:
        _modes(checks, record[-1])
    for panel in record[1:]:
        panel.sharex(ax)
    for panel in record[:-1]:
        panel.tick_params(labelbottom=False)
    record[-1].set_xlabel(literal(checks.time_label))
    _autocorrelation(checks, correlation)
    _poles(checks, poles)
    _deciding_poles(checks, zoom)
    ax.set_title(title, fontsize="medium")
    return ax


def _panels(ax: Any, heights: list[float]) -> list[Any]:
    """In the place of `ax`, which becomes the first: rows of these heights, the last in thirds."""
    if (place := ax.get_subplotspec()) is None:
        rows = [ax.inset_axes((0, -1.2 * row, 1, 1)) for row in range(1, len(heights) - 1)]
        bottom = -1.2 * len(heights) + 1
        return [ax, *rows, *(ax.inset_axes((left, bottom, 0.26, 1)) for left in (0, 0.37, 0.74))]
    grid = place.subgridspec(len(heights), 3, height_ratios=heights)
    ax.set_subplotspec(grid[0, :])
    places = [grid[row, :] for row in range(1, len(heights) - 1)] + [grid[-1, k] for k in range(3)]
    return [ax, *map(ax.figure.add_subplot, places)]


def _output(checks: FitChecks, output: int, ax: Any) -> None:
    ax.plot(checks.times, checks.measured[:, output], "C0", linewidth=0.8, label="measured")
    limits = ax.get_ylim()  # a prediction that diverges must not flatten the measurement
    if checks.percents:
        percent = max(checks.percents[output], -999)
        label = f"held out, and predicted {checks.horizon} steps ahead: fit {percent:.1f}%"
        ax.plot(checks.times, checks.predicted[:, output], "C1", linewidth=0.6, label=label)
    if 0 < len(checks.run_starts) < MOST_MARKED_RUNS:
        ax.vlines(checks.times[checks.run_starts], *limits, "0.6", linewidth=0.6, label="new run")
    headroom = 0.25 * (limits[1] - limits[0])  # for the legend
    ax.set(ylabel=literal(checks.names[output]), ylim=(limits[0], limits[1] + headroom))
    ax.margins(x=0)
    ax.legend(fontsize="small", ncols=3, loc="upper left", frameon=False)


def _modes(checks: FitChecks, ax: Any) -> None:
    """A tick for each step, in the row and the colour of its mode."""
    for mode in range(len(checks.mode_names)):
        times = checks.times[checks.modes == mode]
        style = {"color": f"C{(mode + 2) % 10}", "markeredgewidth": 0.4, "rasterized": True}
        ax.plot(times, np.full(len(times), mode), "|", **style)
    ax.set_yticks(range(len(checks.mode_names)), list(map(literal, checks.mode_names)))
    ax.set(ylabel="likeliest\nmode" if checks.are_hidden else "mode")
    ax.set_ylim(-0.6, len(checks.mode_names) - 0.4)


def _autocorrelation(checks: FitChecks, ax: Any) -> None:
    band = 1.96 / np.sqrt(len(checks.times))
    ax.axhspan(-band, band, color="0.85", label="white noise, 95%")
    lags = np.arange(1, len(checks.autocorrelation) + 1)
    ax.plot(lags, checks.autocorrelation[:, :MOST_OUTPUTS], ".-", linewidth=0.5)
    ax.set(xlabel="lag", ylabel="autocorrelation of the residuals")
    ax.legend(fontsize="small")


def _poles(checks: FitChecks, ax: Any) -> None:
    ax.plot(CIRCLE.real, CIRCLE.imag, color="0.5", linewidth=0.8)
    for mode, poles in enumerate(checks.poles):
        ax.plot(poles.real, poles.imag, "x", color=f"C{(mode + 2) % 10}", markersize=5)
    ax.set(xlabel="poles, real part", ylabel="imaginary part")
    ax.set_aspect("equal", "datalim")


def _deciding_poles(checks: FitChecks, ax: Any) -> None:
    """The slowest with its cloud of scatter, and the nearest part of the unit circle."""
    upper = checks.deciding[checks.deciding.imag >= 0]
    slowest, cloud = upper[np.abs(upper).argmax()], checks.scatter.ravel()
    nearest = np.abs(checks.scatter - slowest).min(axis=1)
    edge = np.exp(1j * np.angle(slowest))
    centre = (slowest + edge) / 2
    reach = 1.3 * (abs(slowest - centre) + np.quantile(nearest, 0.95)) + 1e-9
    ax.plot(CIRCLE.real, CIRCLE.imag, color="0.5", linewidth=0.8)
    ax.plot(cloud.real, cloud.imag, ".", color="C0", markersize=3, alpha=0.4)
    ax.plot(checks.deciding.real, checks.deciding.imag, "kx", markersize=6)
    under = f", under\n{checks.cycle}" if checks.cycle else ""
    ax.set(
        xlabel=literal(f"the slowest pole{under}"),
        xlim=(centre.real - reach, centre.real + reach),
        ylim=(centre.imag - reach, centre.imag + reach),
        aspect="equal",
    )
    ax.locator_params(nbins=4)
