"""What an engineer checks of a fitted model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .axes import axes_for

MOST_OUTPUTS = 6


class FitChecks(NamedTuple):
    """The first three arrays have a column for each output."""

    names: Sequence[str]
    measured: Array
    predicted: Array  # up to `horizon` steps ahead
    horizon: int
    autocorrelation: Array  # at lags from 1
    steps: int  # that it was taken over
    poles: Array  # a row for each mode
    scatter: Array  # the same for each of some draws


def fit_checks(checks: FitChecks, title: str, ax: Any) -> Any:
    """The prediction, over the autocorrelation and the poles. Returns the upper axes."""
    if ax is None:
        (ax := axes_for(None)).figure.set_size_inches(8, 6.5)
    if (place := ax.get_subplotspec()) is None:
        left, right = (ax.inset_axes((start, -1.1, 0.42, 0.9)) for start in (0, 0.58))
    else:
        grid = place.subgridspec(2, 2)
        ax.set_subplotspec(grid[0, :])
        left, right = (ax.figure.add_subplot(grid[1, column]) for column in (0, 1))
    _prediction(checks, ax)
    _autocorrelation(checks, left)
    _poles(checks, right)
    ax.set_title(title, fontsize="medium")
    return ax


def _prediction(checks: FitChecks, ax: Any) -> None:
    for output, name in enumerate(checks.names[:MOST_OUTPUTS]):
        label = f"{name}, measured".replace("$", r"\$")
        ax.plot(checks.measured[:, output], f"C{output}", linewidth=2, alpha=0.5, label=label)
    limits = ax.get_ylim()  # a prediction that diverges must not flatten the measurement
    lines = ax.plot(checks.predicted[:, :MOST_OUTPUTS], "k", linewidth=0.7)
    lines[0].set_label(f"predicted, up to {checks.horizon} steps ahead")
    ax.set(xlabel="step", ylabel="output", ylim=limits)
    ax.legend(fontsize="small", ncols=4)


def _autocorrelation(checks: FitChecks, ax: Any) -> None:
    band = 1.96 / np.sqrt(checks.steps)
    ax.axhspan(-band, band, color="0.85", label="white noise, 95%")
    lags = np.arange(1, len(checks.autocorrelation) + 1)
    ax.plot(lags, checks.autocorrelation[:, :MOST_OUTPUTS], ".-", linewidth=0.5)
    ax.set(xlabel="lag", ylabel="autocorrelation of the residuals")
    ax.legend(fontsize="small")


def _poles(checks: FitChecks, ax: Any) -> None:
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    ax.plot(circle.real, circle.imag, color="0.5", linewidth=0.8)
    for mode, poles in enumerate(checks.poles):
        cloud = checks.scatter[:, mode].ravel()
        ax.plot(cloud.real, cloud.imag, ".", color=f"C{mode % 10}", markersize=2, alpha=0.3)
        ax.plot(poles.real, poles.imag, "kx", markersize=4, markeredgewidth=0.8)
    ax.set(xlabel="poles, real part", ylabel="imaginary part")
    ax.set_aspect("equal", "datalim")
