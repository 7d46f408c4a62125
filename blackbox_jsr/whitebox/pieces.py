"""The functions of a checked proof as users get them: in their coordinates, at every node."""

from functools import partial

import attrs
import numpy as np

from .._arrays import Array, row_norms, spectral_norms, triangular_root
from ..graphs.chains import Contraction
from ..templates.function import LyapunovFunction
from ..templates.gauge import Gauge
from .gauges import Gauges


def for_every_node(
    gauges: Gauges, bases: Array, contraction: Contraction, matrices: Array
) -> tuple[LyapunovFunction, ...]:
    """In the order of the nodes before any chains were taken out."""
    kept = [
        attrs.evolve(piece, maps=piece.maps @ basis)
        for piece, basis in zip(gauges.pieces, bases, strict=True)
    ]
    pieces = dict(zip(contraction.kept.tolist(), kept, strict=True))
    for (source, target, mode), passed in zip(
        contraction.graph.edges, contraction.passed, strict=True
    ):
        if passed:
            step = matrices[mode] / (gauges.rate or 1.0)
            inside = _along_a_chain(kept[source], kept[target], step, len(passed))
            pieces.update(zip(passed, inside, strict=True))
    return tuple(pieces[node] for node in sorted(pieces))


def _along_a_chain(
    start: LyapunovFunction, end: LyapunovFunction, step: Array, count: int
) -> list[Gauge]:
    """Each node looks ahead to the `end`, so that no `step` stretches it.

    That is 0 where a singular mode wipes the state out. So each is at least a quadratic function
    that sums the states still to come, scaled to stay under the function at the `start`.
    """
    identity = np.eye(len(step))
    powers, roots = [step], [identity]
    for _ in range(count):
        powers.append(powers[-1] @ step)
        roots.append(triangular_root(np.vstack([identity, roots[-1] @ step])))
    floor = start.constants[0] / float(spectral_norms(roots[-1]))
    _, most, lipschitz = end.constants
    found = []
    for power, root in zip(powers[:count], roots[:count], strict=True):
        ahead, own = float(spectral_norms(power)), floor * float(spectral_norms(root))
        constants = floor * (1 - 1e-9), max(most * ahead, own), max(lipschitz * ahead, own)
        found.append(Gauge(partial(_ahead, end, power, floor * root), len(step), *constants))
    return found[::-1]


def _ahead(end: LyapunovFunction, power: Array, root: Array, x: Array) -> Array:
    return np.asarray(np.maximum(end(x @ power.T), row_norms(x @ root.T)))
