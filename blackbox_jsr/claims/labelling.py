"""What a record says of which mode made each step, alone or with the rules of its switching."""

from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._checks import Label
from ..data.log import Log
from ..data.steps import Record
from ..errors import InputError
from ..graphs.graph import Graph
from ..graphs.switching import Switching
from ..graphs.walks import first_break, namings
from .refutation import products_of


class Labelling(NamedTuple):
    """The modes to identify, and their place in the graph."""

    modes: int  # true modes, at most
    codes: Array | None = None  # for each step a place in `names`, or −1; None if all are hidden
    names: tuple[Label, ...] = ()
    rules: Graph | None = None
    naming: tuple[int, ...] | None = (
        None  # the place in `names` of each mode of the graph, if known
    )


def labelling_of(data: Record, switching: Switching | None) -> Labelling:
    """Raises if the labels or the nodes break the graph."""
    log = data if isinstance(data, Log) else None
    codes, names = (None, ()) if log is None else (log.mode_codes, log.mode_names)
    if switching is None:
        if not data.modes:
            raise InputError("This log has nodes but no modes. Pass switching=, or give it modes=.")
        return Labelling(products_of(data), codes, names)
    if data.stride > 1:
        raise InputError("switching needs every state of a run, and only the ends are recorded.")
    modes, rules = switching.modes, switching.numbered(switching.modes)
    by_node = None if log is None or log.node_codes is None else _by_nodes(log, switching, rules)
    if log is None or codes is None:
        if data.modes and all(isinstance(mode, int) for mode in modes):
            switching.numbered(range(data.modes))
        if data.modes and len(modes) > data.modes:
            raise InputError(f"The graph has {len(modes)} modes, but modes is {data.modes}.")
        if by_node is None or (by_node.min() < 0 and len(np.unique(by_node)) <= len(modes)):
            return Labelling(len(modes), rules=rules)  # some mode shows on parallel edges alone
        return Labelling(len(modes), by_node, modes, rules, tuple(range(len(modes))))
    if {isinstance(name, str) for name in names}.isdisjoint(
        isinstance(mode, str) for mode in modes
    ):
        return _unnamed(log, switching, rules)
    _check_walks(log, rules, [modes.index(name) if name in modes else -1 for name in names])
    if len({*names, *modes}) > log.modes:
        switching.numbered(names)
    naming = tuple(names.index(mode) for mode in modes if mode in names)
    return Labelling(len(modes), codes, names, rules, naming if len(naming) == len(modes) else None)


def labelled_runs(log: Log, places: list[int] | None = None) -> list[list[tuple[int, ...]]]:
    """For each step of each run its label's code, or the entry of `places` for that."""
    assert log.mode_codes is not None
    steps = [(code if places is None else places[code],) for code in range(len(log.mode_names))]
    runs = np.split(log.mode_codes, log.first_steps[1:-1])
    return [[steps[code] for code in run.tolist()] for run in runs]


def _check_walks(log: Log, rules: Graph, places: list[int]) -> None:
    if (broken := first_break(rules, labelled_runs(log, places))) is not None:
        assert log.mode_codes is not None
        run, step = broken
        label = log.mode_names[log.mode_codes[log.first_steps[run] + step]]
        raise InputError(
            f"The log breaks the switching graph at run {run}, step {step} (both counted from 0): "
            f"the mode {label!r} cannot act there. Correct the labels or the graph."
        )


def _unnamed(log: Log, switching: Switching, rules: Graph) -> Labelling:
    """Text labels beside a graph of numbers, or the reverse. Any match that fits may be meant."""
    count, names = len(switching.modes), log.mode_names
    if len(names) != count:
        raise InputError(
            f"The graph has the unknown modes {list(switching.modes)}. The labels are "
            f"{list(names)}."
        )
    if next(namings(rules, labelled_runs(log), count), None) is None:
        orders = islice(permutations(range(count)), 24)
        latest = max(
            orders, key=lambda order: first_break(rules, labelled_runs(log, list(order))) or (0, 0)
        )
        _check_walks(log, rules, list(latest))
    return Labelling(count, log.mode_codes, names, rules)


def _by_nodes(log: Log, switching: Switching, rules: Graph) -> Array:
    """The graph's mode of each step, or −1 where several edges join its two nodes."""
    assert log.node_codes is not None
    known = {node: place for place, node in enumerate(switching.nodes)}
    nodes = np.array([known.get(name, rules.nodes) for name in log.node_names])[log.node_codes]
    before, after = np.delete(nodes, log.starts[1:] - 1), np.delete(nodes, log.starts[:-1])
    table = np.full((rules.nodes + 1,) * 2, -2, np.int32)
    for source, target, mode in rules.edges.tolist():
        table[source, target] = mode if table[source, target] == -2 else -1
    codes = table[before, after]
    wrong = codes == -2
    if log.mode_codes is not None and set(log.mode_names) & set(switching.modes):
        own = np.array(
            [switching.modes.index(n) if n in switching.modes else -3 for n in log.mode_names]
        )
        wrong |= (codes >= 0) & (codes != own[log.mode_codes])
    if wrong.any():
        run = int(np.searchsorted(log.first_steps, first := wrong.argmax(), side="right")) - 1
        ends = (log.node_names[code] for code in log.node_codes[first + run : first + run + 2])
        raise InputError(
            f"The log breaks the switching graph at run {run}, step {first - log.first_steps[run]} "
            "(both counted from 0): no edge{} leads from node {!r} to node {!r}.".format(
                " with its label" * int(codes[first] >= 0), *ends
            )
        )
    return np.asarray(codes, int)
