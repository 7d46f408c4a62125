"""Long chains of nodes under one mode, as a dwell time makes them, taken as single edges."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .graph import Graph

LONG_CHAIN = 16  # steps; on a shorter one a function for each node is cheap, and allows a tree


class Contraction(NamedTuple):
    """A graph with the same endless walks as another, whose edges may take many steps."""

    graph: Graph
    kept: Array  # for each of its nodes, the number that it had before
    passed: list[list[int]]  # for each of its edges, the nodes that it passes, in order of time


def contract(graph: Graph, least: int) -> Contraction:
    """Replace each chain of at least `least` steps by one edge. With 0, none is replaced."""
    if not least or graph.passing.sum() < least - 1:
        return Contraction(graph, np.arange(graph.nodes), [[] for _ in graph.edges])
    following = dict(graph.edges[graph.passing[graph.sources], :2].tolist())
    chains = {}  # by their first edge: the nodes that they pass, and then their end
    for edge in np.flatnonzero(~graph.passing[graph.sources]).tolist():
        nodes = [int(graph.targets[edge])]
        while nodes[-1] in following:
            nodes.append(following[nodes[-1]])
        if len(nodes) >= least:
            chains[edge] = nodes
    inside = [node for nodes in chains.values() for node in nodes[:-1]]
    kept = np.setdiff1d(np.arange(graph.nodes), inside)
    left = np.flatnonzero(np.isin(graph.sources, kept)).tolist()
    walks = [chains.get(edge, [graph.targets[edge]]) for edge in left]
    ends = np.searchsorted(kept, np.array([graph.sources[left], [nodes[-1] for nodes in walks]]))
    edges, lengths = np.column_stack([*ends, graph.modes[left]]), np.array(list(map(len, walks)))
    return Contraction(Graph(edges, lengths), kept, [nodes[:-1] for nodes in walks])
