"""The products that an analysis has met, from which it takes its lower bound."""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._arrays import Array
from .._coordinates import in_frame
from ..graphs.graph import Graph
from .errors import Errors
from .products import Word
from .proof import MOST_FACTORS, LowerProof
from .spectral import growth_of

KEPT = 6  # of the products with the largest spectral radius
MODAL_FACTORS, MOST_CONDITION = 20, 1e8  # beyond these, eigenvectors are mostly rounding
MOST_ENTRIES = 2**17  # of the bases along one walk


class Words:
    """Closed walks of the rules, as modes from the last to act to the first."""

    def __init__(self, matrices: Array, rules: Graph, frame: Array) -> None:
        self._matrices, self._rules, self._frame = matrices, rules, frame
        self._tame = in_frame(matrices, frame)
        self._bases: list[Array] = []  # of one function each
        self._along: dict[Word, Array] = {}  # bases that follow a walk through a larger graph
        self._found: list[Word] = []
        self._short = {word: self._radius_of(word) for word in _short_cycles(rules)}
        self.radius = max(self._short.values())

    def meet(self, graph: Graph, bases: Array, walks: list[Word], radius: float = 0.0) -> None:
        """Take note of a function's bases, and of the closed walks that a search in them found."""
        if not walks:
            self._bases.append(bases[0])
        for walk in walks if radius > self.radius * (1 - 1e-10) else []:
            word = tuple(graph.modes[list(walk)].tolist())
            # A graph of functions may spell more than the rules allow.
            nodes = self._rules.closed_walk(word[::-1]) if self._rules.nodes > 1 else word
            if (
                nodes is None
                or len(nodes) > MOST_FACTORS
                or not set(word) <= set(self._rules.modes)
            ):
                continue
            repeats = len(nodes) // len(word)
            if graph.nodes > 1 and len(nodes) * bases[0].size <= MOST_ENTRIES:
                self._along[word * repeats] = bases[graph.targets[list(walk * repeats)]]
            if radius > self.radius * (1 + 1e-10) or word * repeats in self._along:
                self._found.append(word * repeats)
        if walks and self._found:
            self.radius = max(self.radius, self._radius_of(self._found[-1]))

    @property
    def candidates(self) -> list[Word]:
        """The products with the largest spectral radius so far, and the short cycles."""
        return [*self._found[::-1][:KEPT], *self._short]

    def best(self, errors: Errors) -> tuple[float, LowerProof]:
        """The largest lower bound that survives the errors, with its proof."""
        sure = {word: np.isfinite(errors.radii[list(word)]).all() for word in self._short}
        short = sorted(self._short, key=lambda word: (sure[word], self._short[word]), reverse=True)
        words = dict.fromkeys([*self._found[::-1][:KEPT], *short[:3]])
        best = 0.0, LowerProof(self._frame, np.array(next(iter(words))))
        for word in words:
            along = [self._along[word]] if word in self._along else []
            modal = self._modal_bases(word, errors) if errors.shapes is not None else []
            for basis in (*along, *self._bases[:1], self._frame, *self._bases[1:][-1:], *modal):
                if self._radius_of(word) <= best[0]:
                    break
                proof = LowerProof(basis, np.array(word))
                if (value := proof.check(self._matrices, errors)) > best[0]:
                    best = value, proof
                if best[0] >= self.radius * (1 - 1e-6):
                    return best
        return best

    def _modal_bases(self, word: Word, errors: Errors) -> list[Array]:
        """That of the product's eigenvectors, with each as easy to move as it is to see.

        A pole then moves by its own share of the error, and not by that of the whole.
        """
        if len(word) > MODAL_FACTORS or not np.isfinite(errors.radii[list(word)]).all():
            return []
        values, vectors = np.linalg.eig(reduce(np.matmul, self._tame[list(word)]))
        vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
        if not np.linalg.cond(vectors) < MOST_CONDITION:
            return []
        basis = np.linalg.solve(vectors, self._frame)
        outer, inner = (side[0] for side in errors.sides(basis[None], np.array([[0, 0, word[0]]])))
        pairs = np.isclose(values[:, None], values) | np.isclose(values[:, None], values.conj())
        moved, seen = pairs @ (outer**2).sum(axis=1), pairs @ (inner**2).sum(axis=0)
        return [basis * (seen / moved)[:, None] ** 0.25] if (moved * seen).min() > 0 else []

    def _radius_of(self, word: Word) -> float:
        return growth_of(self._tame, word[::-1])


def _short_cycles(rules: Graph) -> list[Word]:
    """For some edges, the modes of the shortest closed walk through each."""
    if rules.nodes == 1:
        return [(mode,) for mode in rules.modes.tolist()]
    links = sparse.csr_array(
        (np.ones(len(rules.edges)), (rules.sources, rules.targets)), shape=(rules.nodes,) * 2
    )
    parts = csgraph.connected_components(links, connection="strong")[1]
    inside = rules.edges[parts[rules.sources] == parts[rules.targets]]
    inside = inside[np.argsort(inside[:, 0] != inside[:, 1], kind="stable")[:32]]  # loops first
    modes = {(source, target): mode for source, target, mode in rules.edges.tolist()}
    words = []
    for source, target, mode in inside.tolist():
        before = csgraph.breadth_first_order(links, target)[1]
        word, node = [mode], source
        while node != target:
            word.append(modes[before[node], node])
            node = before[node]
        words.append(tuple(word))
    return words
