"""Gripenberg's search over products (Linear Algebra Appl. 234, 1996), along the walks of a graph.

There is one matrix for each edge, in the coordinates of its two nodes. A product grows to the
right, which is backward in time, so it takes the edges that arrive at the node where it starts.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, spectral_norms
from .._progress import progress_bar
from ..graphs.graph import Graph

MAX_DEPTH = 400
MOST_ENTRIES = 2**23  # of all the products of one tree together
MOST_RADII = 2**15  # entries of the products of one batch whose eigenvalues are computed

Word = tuple[int, ...]


class Search(NamedTuple):
    """Rates at which the tree closes, best last; and closed walks with rising spectral radius."""

    rates: list[float]
    walks: list[Word]  # of edges, from the last to act to the first
    radius: float
    formed: int = 0  # how many products that took


class _Open(NamedTuple):
    """Products that are still to be extended."""

    units: Array  # each divided by its norm
    logs: Array  # of the norms
    depths: Array
    starts: Array  # nodes
    ends: Array
    rates: Array  # the least of any prefix
    walks: Array  # of objects

    def pick(self, index: Array) -> "_Open":
        return _Open(*(column[index] for column in self))


def work_limit(matrices: Array, wanted: int) -> int:
    """`wanted`, or fewer products if that many would not fit in memory."""
    return min(wanted, MOST_ENTRIES // matrices[0].size)


def search(matrices: Array, graph: Graph, work: int, tolerance: float) -> Search:
    """Expand the products of largest rate first, and form about `work` of them at most.

    A product is dropped once some prefix of it grows at a rate within `tolerance` of the
    best spectral radius found. The largest rate left open is always an upper bound.
    """
    nodes, fan = np.arange(graph.nodes), -(-len(graph.edges) // graph.nodes)
    units = np.tile(np.eye(matrices.shape[1]), (len(nodes), 1, 1))
    left = _Open(
        units, 0.0 * nodes, 0 * nodes, nodes, nodes, nodes + math.inf, _objects([()] * len(nodes))
    )
    found, closed, granted = Search([], [], 0.0), 0.0, work
    with progress_bar(work, " products") as bar:
        for _ in range(4 * MAX_DEPTH):
            count = len(left.rates)
            batch = min(count, max(16, count // 4), work // fan) if found.rates else count
            if batch <= 0:
                break
            order = np.argsort(-left.rates, kind="stable")
            children = _extended(left.pick(order[:batch]), matrices, graph)
            work -= max(len(children.rates), 1)
            bar.update(len(children.rates))
            found = _improve(found, children)
            left = _Open(*map(np.concatenate, zip(left.pick(order[batch:]), children, strict=True)))
            wide = left.rates > max(found.radius * (1 + tolerance), 1e-30)
            still_open = wide & (left.depths < MAX_DEPTH)
            closed = max(closed, float(left.rates[~still_open].max(initial=0)))
            left = left.pick(still_open)
            rate = max(closed, float(left.rates.max(initial=0)))
            if not found.rates or rate < found.rates[-1]:
                found.rates.append(rate)
    return found._replace(formed=granted - work)


def _extended(parents: _Open, matrices: Array, graph: Graph) -> _Open:
    places, edges = _arriving(parents.starts, graph)
    old = parents.pick(places)
    products = old.units @ matrices[edges]
    norms = np.maximum(spectral_norms(products), 1e-300)
    logs, depths = old.logs + np.log(norms), old.depths + 1
    walks = _objects([(*walk, edge) for walk, edge in zip(old.walks, edges.tolist(), strict=True)])
    rates = np.minimum(np.exp(logs / depths), old.rates)
    return _Open(
        products / norms[:, None, None], logs, depths, graph.sources[edges], old.ends, rates, walks
    )


def _arriving(nodes: Array, graph: Graph) -> tuple[Array, Array]:
    """Each edge that arrives at each of some nodes, with that node's place among them."""
    if graph.nodes == 1:
        places, edges = np.divmod(np.arange(len(nodes) * len(graph.edges)), len(graph.edges))
        return places, edges
    arrivals = [graph.arrivals[node] for node in nodes.tolist()]
    return np.repeat(np.arange(len(nodes)), list(map(len, arrivals))), np.concatenate(arrivals)


def _objects(walks: list[Word]) -> Array:
    return np.fromiter(walks, object, len(walks))


def _improve(found: Search, products: _Open) -> Search:
    own = np.exp(products.logs / products.depths)
    hopeful = np.flatnonzero((own > found.radius) & (products.starts == products.ends))
    if not len(hopeful):
        return found
    units, depths = products.units[hopeful], products.depths[hopeful]
    if len(hopeful) > (most := max(8, MOST_RADII // units[0].size)):
        for _ in range(4):  # the norm of a power ranks them, and costs far less
            units = units @ units
        promise = (units**2).sum(axis=(1, 2)) ** (1 / (32 * depths)) * own[hopeful]
        hopeful = hopeful[np.argsort(-promise, kind="stable")[:most]]
        units, depths = products.units[hopeful], products.depths[hopeful]
    radii = np.abs(np.linalg.eigvals(units)).max(axis=1) ** (1 / depths) * own[hopeful]
    best = int(np.argmax(radii * (1 - 1e-12 * depths)))
    if radii[best] > found.radius * (1 + 1e-10) or not found.walks:
        return Search(
            found.rates, [*found.walks, products.walks[hopeful[best]]], float(radii[best])
        )
    return found


def inner_products(
    matrices: Array, graph: Graph, rate: float, work: int
) -> tuple[Array, Array] | None:
    """The products `Π / rate^|Π|` all of whose prefixes have norm above 1, and their start nodes.

    The identity at each node is one. If there are finitely many, `max |Πx|` over those of a node
    is a norm, and no edge stretches these norms by more than `rate`. None if they take more than
    `work` products to list.
    """
    levels = [(np.tile(np.eye(matrices.shape[1]), (graph.nodes, 1, 1)), np.arange(graph.nodes))]
    for _ in range(MAX_DEPTH):
        products, starts = levels[-1]
        places, edges = _arriving(starts, graph)
        if (work := work - len(edges)) < 0:
            break
        children = products[places] @ (matrices / rate)[edges]
        if not np.abs(children).max(initial=0) < 1e100:
            break
        large = spectral_norms(children) > 1
        if not large.any():
            products, starts = map(np.concatenate, zip(*levels, strict=True))
            return products, starts
        levels.append((children[large], graph.sources[edges[large]]))
    return None
