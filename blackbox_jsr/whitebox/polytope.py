"""An invariant polytope as a proof for numpy. Its gauge is `max |f·x|` over the vertices."""

import itertools
import math

import attrs
import numpy as np

from .._arrays import EPSILON, Array, row_norms
from ..errors import InputError
from ..graphs.graph import Graph

MOST_VERTICES = 20_000
UNDERFLOW = 1e-300  # what an entry of an image can lose that way
GRID_POINTS = 2000  # on which the gauge is sampled for its least value
CHUNK = 2**18  # entries of a table of vertices against points


@attrs.frozen(eq=False)
class Polytope:
    """The `vertices` of all nodes as rows, each in the coordinates of its one of the `nodes`.

    `supports` has a row for each edge and, within it, each vertex `f` of the edge's target. The row
    numbers `n` vertices of the source, of which `f·A` is a mix with small weights.
    """

    vertices: Array
    nodes: Array
    supports: Array

    def of_node(self, node: int) -> Array:
        """Its vertices."""
        return np.asarray(self.vertices[self.nodes == node])

    def check_shape(self, graph: Graph, dimension: int) -> None:
        """Refuse one that does not suit the graph."""
        counts = [int((self.nodes == node).sum()) for node in range(graph.nodes)]
        if not (
            self.nodes.ndim == 1
            and self.vertices.shape == (len(self.nodes), dimension)
            and min(counts) >= dimension
            and len(self.nodes) <= MOST_VERTICES
            and self.supports.shape == (sum(counts[node] for node in graph.targets), dimension)
            and self.supports.dtype.kind == "i"
            and all(1e-20 < np.abs(self.of_node(u)).max() < 1e20 for u in range(graph.nodes))
        ):
            raise InputError("the polytope does not match the modes or the graph.")

    def stretches(self, matrices: Array, graph: Graph, least: Array) -> Array:
        """For each edge, a bound on `ν_v(Ax) / ν_u(x)`. `least` bounds each `ν` from below.

        If `f·A = Σ c_k·f_k + r`, then `|f·Ax| ≤ (Σ|c_k| + |r| / least)·ν_u(x)`.
        """
        found, first, n = [], 0, matrices.shape[1]
        for (source, target, _), matrix in zip(graph.edges.tolist(), matrices, strict=True):
            before, after = self.of_node(source), self.of_node(target)
            supports = self.supports[first : (first := first + len(after))]
            if not 0 <= supports.min() <= supports.max() < len(before):
                raise InputError("the polytope names vertices that it does not have.")
            images, corners = after @ matrix, before[supports]
            weights = mixes(images, corners)
            sizes = np.abs(after) @ np.abs(matrix) + _mixed(np.abs(weights), np.abs(corners))
            rest = np.abs(images - _mixed(weights, corners)) + (n + 2) * EPSILON * sizes + UNDERFLOW
            found.append((np.abs(weights).sum(axis=1) + row_norms(rest) / least[source]).max())
        return np.array(found)


def mixes(points: Array, corners: Array) -> Array:
    """For each point, the weights under which its `n` corners add up to it, as far as they can."""
    try:
        weights = np.linalg.solve(corners.mT, points[..., None])[..., 0]
    except np.linalg.LinAlgError:
        weights = _mixed(points, np.linalg.pinv(corners))
    return np.where(np.abs(weights) < 1e100, weights, 0.0)


def _mixed(weights: Array, corners: Array) -> Array:
    return np.asarray((weights[..., None, :] @ corners)[..., 0, :])


def largest_products(points: Array, rows: Array) -> tuple[Array, Array]:
    """For each point, the largest `|row·point|`, and the number of the row that gives it."""
    values, places = np.empty(len(points)), np.empty(len(points), int)
    step = max(CHUNK // len(rows), 1)
    for first in range(0, len(points), step):
        table = points[first : first + step] @ rows.T
        places[first : first + step] = best = np.abs(table, out=table).argmax(axis=1)
        values[first : first + step] = table[np.arange(len(table)), best]
    return values, places


def extremes(vertices: Array) -> tuple[float, float]:
    """Bounds on the least and the largest value of the gauge on the unit sphere.

    The least is the better of two: the root mean square over the vertices, and the values on a grid
    over the faces of a cube, less what the gauge can lose between its points.
    """
    count, n = vertices.shape
    most = float(row_norms(vertices).max())
    least = float(np.linalg.svd(vertices, compute_uv=False)[-1]) / math.sqrt(count)
    cells = int((GRID_POINTS / n) ** (1 / max(n - 1, 1)))
    if n > 1 and (gap := math.sqrt(n - 1) / cells) < 1:
        ticks = (2 * np.arange(cells) + 1) / cells - 1
        face = np.array(list(itertools.product(ticks, repeat=n - 1)))
        grid = np.vstack([np.insert(face, axis, 1.0, axis=1) for axis in range(n)])
        values = largest_products(grid, vertices)[0]
        least = max(least, float(((values - most * gap) / (row_norms(grid) + gap)).min()))
    return least - 1e-12 * most, most * (1 + 1e-12)
