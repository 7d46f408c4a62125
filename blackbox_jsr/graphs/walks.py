"""Whether runs are walks of a graph, and under which names for their modes."""

from collections.abc import Iterable, Iterator, Sequence

from ..errors import InputError
from .graph import Graph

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


def namings(graph: Graph, runs: Sequence[Run], count: int) -> Iterator[tuple[int, ...]]:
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
    """One of each set of namings that allow the same sequences, as all do for a dwell time."""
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
