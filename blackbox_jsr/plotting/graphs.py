"""A graph of switching rules."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from .axes import axes_for, literal


def graph(edges: Array, nodes: Sequence[str], modes: Sequence[str], ax: Any) -> Any:
    """The nodes on a circle, and an arrow for each row `(from, to, mode)` of `edges`."""
    ax = axes_for(ax)
    angles = math.pi / 2 - 2 * math.pi * np.arange(len(nodes)) / len(nodes)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    size = min(24.0, 400 / len(nodes))  # of a node, in points
    drawn: Counter[tuple[int, int]] = Counter()
    for source, target, mode in edges.tolist():
        drawn[source, target] += 1
        rank, colour = drawn[source, target], f"C{mode % 10}"
        if source == target:
            turn, radius = np.linspace(0, 2 * math.pi, 60), 0.08 + 0.06 * rank
            x, y = places[source] * (1 + radius)
            ax.plot(x + radius * np.cos(turn), y + radius * np.sin(turn), color=colour, linewidth=1)
        else:
            style = {"arrowstyle": "-|>", "color": colour, "shrinkA": size / 2, "shrinkB": size / 2}
            bend = {"connectionstyle": f"arc3,rad={0.15 * rank}"}
            ax.annotate("", places[target], places[source], arrowprops=style | bend)
    ax.plot(*places.T, "o", markersize=size, color="white", markeredgecolor="0.2", zorder=4)
    for name, place in zip(nodes, places, strict=True):
        centred = {"ha": "center", "va": "center", "zorder": 5, "parse_math": False}
        ax.text(*place, name, fontsize=min(10.0, size / 2), **centred)
    for mode, name in enumerate(modes):
        ax.plot([], [], color=f"C{mode % 10}", label=literal(f"mode {name}"))
    reach = 1.25 + 0.12 * max(drawn.values())
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
    ax.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(0.95, 1))
    return ax
