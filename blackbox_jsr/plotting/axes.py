"""The axes to draw on, and their text."""

from typing import Any

from .. import _checks


def axes_for(ax: Any) -> Any:
    """`ax`, or those of a new figure."""
    if ax is not None:
        return ax
    return _checks.optional_module("matplotlib.pyplot", "plot", "Plotting").subplots(
        layout="constrained"
    )[1]


def literal(text: str) -> str:
    """Text that is drawn as it is. A `$` would start a formula, and a first `_` hide a label."""
    return " " * text.startswith("_") + text.replace("$", r"\$")
