"""A graph whose edges carry modes, with nodes and modes as numbers; and its walks."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from ..common.arrays import Array
from ..errors import InputError
from .cycle import DwellIntervals

MAX_NODES, MAX_EDGES = 2000, 10_000  # nodes that are only passed, as in a dwell time, do not count
MOST_SUBSETS = 20_000

NodeSet = int  # one bit for each node


@attrs.frozen(eq=False, slots=False)
class Graph:
    """Each row `(u, v, j)` of `edges` lets mode `j` act, and moves the node from `u` to `v`.

    The mode acts once, unless the graph is a contraction: then `lengths` says how many times.
    """

    edges: Array
    lengths: Array = attrs.field()

    @lengths.default
    def _single_steps(self) -> Array:
        return np.ones(self.edges.shape[:1], int)

    def __attrs_post_init__(self) -> None:
        edges = self.edges
        if edges.ndim != 2 or edges.shape[1] != 3 or edges.dtype.kind != "i" or not edges.size:
            raise InputError("the edges of a graph must be rows of three whole numbers.")
        if edges.min() < 0:
            raise InputError("a graph numbers its nodes and modes from 0.")
        counted = self.nodes
        if MAX_NODES < counted <= 2 * len(edges):
            counted -= int(self.passing.sum())
        check_extent(counted, len(edges))

    @classmethod
    def free(cls, modes: int) -> "Graph":
        """Any mode at any time: one node."""
        return cls(np.array([(0, 0, mode) for mode in range(modes)]))

    @cached_property
    def nodes(self) -> int:
        """How many there are."""
        return int(self.edges[:, :2].max()) + 1

    @property
    def sources(self) -> Array:
        """The `u` of each edge."""
        return self.edges[:, 0]

    @property
    def targets(self) -> Array:
        """The `v` of each edge."""
        return self.edges[:, 1]

    @property
    def modes(self) -> Array:
        """The `j` of each edge."""
        return self.edges[:, 2]

    @property
    def has_chains(self) -> bool:
        """Whether some edge takes several steps."""
        return bool(self.lengths.max() > 1)

    @property
    def has_choices(self) -> bool:
        """Whether it is more than a cycle, so that the past has something to tell."""
        return len(self.edges) > self.nodes

    @cached_property
    def passing(self) -> Array:
        """For each node, whether it has one way in and one way out, both under the same mode."""
        ends = self.sources, self.targets
        leaving, entering = (np.bincount(end, minlength=self.nodes) for end in ends)
        after, before = (np.bincount(end, self.modes, self.nodes) for end in ends)
        return np.asarray((leaving == 1) & (entering == 1) & (after == before))

    @property
    def everywhere(self) -> NodeSet:
        """All the nodes."""
        return (1 << self.nodes) - 1

    @cached_property
    def arrivals(self) -> list[Array]:
        """For each node, the edges that end in it."""
        order = np.argsort(self.targets, kind="stable")
        return np.split(order, np.searchsorted(self.targets[order], np.arange(1, self.nodes)))

    def after(self, nodes: NodeSet, modes: Iterable[int]) -> NodeSet:
        """Where one of `modes` can lead from one of `nodes`."""
        reached = 0
        for mode in modes:
            if (nodes, mode) not in self._moves:
                packed = np.frombuffer(nodes.to_bytes(self.nodes // 8 + 1, "little"), np.uint8)
                before = np.unpackbits(packed, bitorder="little") > 0
                now = np.zeros_like(before)
                now[self.targets[before[self.sources] & (self.modes == mode)]] = True
                self._moves[nodes, mode] = int.from_bytes(
                    np.packbits(now, bitorder="little"), "little"
                )
            reached |= self._moves[nodes, mode]
        return reached

    def renamed(self, names: Sequence[int]) -> "Graph":
        """The same graph with the mode `names[j]` in place of `j`."""
        return Graph(np.column_stack([self.edges[:, :2], np.asarray(names)[self.modes]]))

    def of_order(self, order: int) -> "Graph":
        """The graph whose nodes are the walks of `order` edges that have just been taken.

        It spells the same endless words. From one node it is the De Bruijn graph.
        """
        graph = self
        for _ in range(order):
            check_extent(len(graph.edges), sum(len(graph.arrivals[u]) for u in graph.sources))
            edges = [
                (before, edge, mode)
                for edge, (source, _, mode) in enumerate(graph.edges.tolist())
                for before in graph.arrivals[source].tolist()
            ]
            graph = Graph(np.array(edges))
        return graph

    def ends_of(self, cycle: DwellIntervals) -> Array:
        """The nodes at which a cycle can end, however many times it has been repeated."""
        alive = np.ones(self.nodes, bool)
        while True:
            nodes = alive
            for mode, steps in cycle:
                sources, targets = self.edges[self.modes == mode, :2].T
                for _ in range(steps):
                    before, nodes = nodes, np.zeros(self.nodes, bool)
                    nodes[targets[before[sources]]] = True
                    if np.array_equal(nodes, before):
                        break
            if np.array_equal(nodes, alive):
                return np.flatnonzero(alive)
            alive = nodes

    def closed_walk(self, word: Sequence[int]) -> list[int] | None:
        """The nodes of a closed walk that spells `word` one or more times, if there is one."""
        steps = [self.edges[self.modes == mode, :2] for mode in word]
        alive = np.ones(self.nodes, bool)  # from which the word can go on for ever
        while True:
            ahead = [alive]
            for moves in reversed(steps):
                ahead.append(np.isin(np.arange(self.nodes), moves[ahead[-1][moves[:, 1]], 0]))
            if not ahead[-1].any():
                return None
            if (ahead[-1] == alive).all():
                break
            alive = ahead[-1]
        walk, node = list[int](), int(alive.argmax())
        while node not in walk[:: len(word)]:
            for moves, allowed in zip(steps, ahead[-2::-1], strict=True):
                walk.append(node)
                node = int(moves[(moves[:, 0] == node) & allowed[moves[:, 1]], 1][0])
        return walk[walk[:: len(word)].index(node) * len(word) :]

    def unspelled(self, rules: "Graph") -> tuple[int, ...] | None:
        """A word that `rules` allows and no walk here spells, by the subset construction."""
        start = rules.everywhere, self.everywhere
        words, queue = {start: tuple[int, ...]()}, [start]
        for allowed, reached in queue:
            for mode in np.unique(rules.modes).tolist():
                pair = rules.after(allowed, [mode]), self.after(reached, [mode])
                if pair[0] and pair not in words:
                    words[pair] = (*words[allowed, reached], mode)
                    queue.append(pair)
                    if not pair[1]:
                        return words[pair]
            if len(queue) > MOST_SUBSETS:
                raise InputError(
                    f"Deciding whether the graph is path-complete takes over {MOST_SUBSETS} sets "
                    "of nodes. Use a smaller graph, or an order."
                )
        return None

    def observer(self) -> list[list[int]] | None:
        """The sets of nodes that a word can leave possible; None if some word leaves none."""
        found, seen = [self.everywhere], {self.everywhere}
        for nodes in found:
            fresh = {self.after(nodes, [mode]) for mode in np.unique(self.modes).tolist()} - seen
            if 0 in fresh or len(found) > MOST_SUBSETS:
                return None
            found += sorted(fresh)
            seen |= fresh
        return [[node for node in range(self.nodes) if nodes >> node & 1] for nodes in found]

    @cached_property
    def _moves(self) -> dict[tuple[NodeSet, int], NodeSet]:
        return {}


def check_extent(nodes: int, edges: int) -> None:
    """Refuse a graph that is too large, before it is built."""
    if nodes > MAX_NODES or edges > MAX_EDGES:
        size = f"{nodes} nodes" if nodes > MAX_NODES else f"{edges} edges"
        raise InputError(
            f"The graph would have {size if nodes < 10**12 else 'over 1e12 nodes'}, and the limit "
            f"is {MAX_NODES} nodes and {MAX_EDGES} edges. Lower the window, dwell time or order."
        )


def side_by_side(graphs: Sequence[Graph]) -> Graph:
    """One graph whose walks are those of any of several."""
    firsts = np.cumsum([0, *(graph.nodes for graph in graphs[:-1])])
    parts = [
        one.edges + np.array([first, first, 0]) for one, first in zip(graphs, firsts, strict=True)
    ]
    return Graph(np.vstack(parts))


# Long chains of nodes under one mode, as a dwell time makes them, taken as single edges.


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


# Whether runs are walks of a graph, and under which names for their modes.


MOST_COMPARED = 200  # edges
Run = Sequence[Sequence[int]]  # for each step, the modes that can have acted


def first_break(graph: Graph, runs: Iterable[Iterable[Iterable[int]]]) -> tuple[int, int] | None:
    """The first run and step at which no walk is left."""
    for number, run in enumerate(runs):
        nodes = graph.everywhere
        for step, modes in enumerate(run):
            if not (nodes := graph.after(nodes, modes)):
                return number, step
    return None


def assignments(graph: Graph, runs: Sequence[Run], count: int) -> Iterator[tuple[int, ...]]:
    """Each way to give the graph's `count` modes to those of the runs that leaves them walks.

    Entry `j` is the runs' mode that is the graph's `j`. Modes are named one at a time, and those
    still open may be any that is left.
    """
    kinds = {tuple(modes) for run in runs for modes in run}

    def extend(named: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        rest = range(len(named), count)
        options = [[named.index(mode)] if mode in named else rest for mode in range(count)]
        renamed = {kind: {name for mode in kind for name in options[mode]} for kind in kinds}
        translated = ([renamed[tuple(modes)] for modes in run] for run in runs)
        if first_break(graph, translated) is None:
            if len(named) == count:
                yield named
            for mode in (mode for mode in range(count) if mode not in named):
                yield from extend((*named, mode))

    return extend(())


def distinct(graph: Graph, orders: Iterable[tuple[int, ...]]) -> Iterator[tuple[int, ...]]:
    """One of each set of assignments that allow the same sequences, as all do for a dwell time."""
    kept = list[Graph]()
    for order in orders:
        new = graph.renamed(order)
        if len(graph.edges) > MOST_COMPARED or not any(_alike(new, old) for old in kept):
            kept.append(new)
            yield order


def _alike(first: Graph, second: Graph) -> bool:
    try:
        return first.unspelled(second) is None and second.unspelled(first) is None
    except InputError:  # too hard to decide
        return False
