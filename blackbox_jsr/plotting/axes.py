"""The axes to draw on."""

from typing import Any

from .. import _checks


def axes_for(ax: Any) -> Any:
    """`ax`, or those of a new figure."""
    if ax is not None:
        return ax
    return _checks.optional_module("matplotlib.pyplot", "plot", "Plotting").subplots(
        layout="constrained"
    )[1]
