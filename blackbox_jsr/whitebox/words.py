"""The products that an analysis has met, from which it takes its lower bound."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._arrays import Array, row_norms
from .._coordinates import in_frame
from ..graphs.chains import LONG_CHAIN, contract
from ..graphs.cycle import Cycle, stays_of
from ..graphs.graph import Graph
from .errors import Errors
from .products import Word
from .proof import MOST_FACTORS, LowerProof
from .spectral import cycle_products, growth_of
from .stays import Tour, best_tours

KEPT = 6  # of the products with the largest spectral radius
MODAL_FACTORS, MOST_CONDITION = 20, 1e8  # beyond these, eigenvectors are mostly rounding
MOST_WEIGHTS = 1e5  # between two eigenvectors: times that condition, still a change of basis
MOST_ENTRIES = 2**17  # of the bases along one walk
TIE = 1e-10  # relative: radii so close count as equal


class Words:
    """Closed walks of the rules, as modes from the last to act to the first."""

    def __init__(self, matrices: Array, rules: Graph, frame: Array, pace: float) -> None:
        self._matrices, self._rules, self._frame, self._pace = matrices, rules, frame, pace
        self._tame, self._contraction = in_frame(matrices, frame), contract(rules, LONG_CHAIN)
        self._bases: list[Array] = []  # of one function each
        self._along: dict[Word, LowerProof] = {}  # with bases that follow a walk through a graph
        self._found: list[Word] = []
        self._tours: list[Tour] | None = None
        self._radii: dict[Word, float] = {}
        self._short = _short_cycles(self._contraction.graph)
        self.radius = max(map(self._radius_of, self._short))

    def search_stays(self, tolerance: float) -> None:
        """Look for cycles with long stays, unless that has been done."""
        if self._tours is None:
            self._tours = best_tours(self._tame, self._contraction.graph, tolerance / 4)
            for word in map(self._word_of, self._tours):
                if self._radius_of(word) > self.radius * (1 + TIE * self._pace):
                    self._found.append(word)
                    self.radius = self._radius_of(word)

    def meet_bases(self, graph: Graph, bases: Array) -> None:
        """Take note of the coordinates in which a function on this graph is round."""
        self._bases.append(bases[0])
        for tour in self._tours or () if graph.has_chains else ():
            edges, steps = list(tour.edges[::-1]), np.array(tour.steps[::-1])
            proof = LowerProof(bases[graph.targets[edges]], graph.modes[edges], steps)
            self._along[self._word_of(tour)] = proof

    def meet_walks(self, graph: Graph, bases: Array, walks: list[Word], radius: float) -> None:
        """Take note of the closed walks that a product search in such coordinates found."""
        for walk in walks if radius > self.radius * (1 - TIE) else []:
            word = tuple(graph.modes[list(walk)].tolist())
            # A graph of functions may spell more than the rules allow.
            nodes = self._rules.closed_walk(word[::-1]) if self._rules.nodes > 1 else word
            if (
                nodes is None
                or len(nodes) > MOST_FACTORS
                or not set(word) <= set(self._rules.modes)
            ):
                continue
            word, walk = (one * (len(nodes) // len(word)) for one in (word, walk))
            if graph.nodes > 1 and len(nodes) * bases[0].size <= MOST_ENTRIES:
                self._along[word] = LowerProof(bases[graph.targets[list(walk)]], np.array(word))
            if radius > self.radius * (1 + TIE) or word in self._along:
                self._found.append(word)
        if walks and self._found:
            self.radius = max(self.radius, self._radius_of(self._found[-1]))

    @property
    def candidates(self) -> list[Word]:
        """The products with the largest spectral radius so far, and the short cycles."""
        return [*self._found[::-1][:KEPT], *self._short]

    @property
    def worst(self) -> Word:
        """The one with the largest spectral radius."""
        return max(self.candidates, key=self._radius_of)

    def leading_rows(self, *, contracted: bool) -> list[tuple[int, Array]]:
        """The left eigenvectors of the worst products, each with a node at which its product ends.

        The nodes are those of the rules, or of their contraction. Each vector has two real rows.
        """
        worst = [one for one in self.candidates if self._radius_of(one) >= self.radius * (1 - TIE)]
        found, nodes = [], self._contraction.kept if contracted else np.arange(self._rules.nodes)
        for word in list(dict.fromkeys(worst))[:KEPT]:
            values, vectors = np.linalg.eig(cycle_products(self._tame, word[::-1])[0].T)
            row = vectors[:, np.abs(values).argmax()] @ self._frame
            ends = np.isin(nodes, self._rules.ends_of(stays_of(word[::-1])))
            found += [(node, np.array([row.real, row.imag])) for node in np.flatnonzero(ends)[:1]]
        return found

    def best(self, errors: Errors) -> tuple[float, LowerProof]:
        """The largest lower bound that survives the errors, with its proof."""
        short = sorted(
            self._short, key=lambda word: (_is_sure(word, errors), self._radii[word]), reverse=True
        )
        words = dict.fromkeys([*self._found[::-1][:KEPT], *short[:3]])
        best = 0.0, LowerProof.of(self._frame, next(iter(words)))
        # Coordinates that suit nearly reducible modes are extreme, and magnify the errors.
        of_errors = np.eye(len(self._frame)) if errors.scaling is None else errors.scaling
        for word in words:
            along = [self._along[word]] if word in self._along else []
            modal = self._modal_bases(word, errors) if errors.shapes is not None else []
            bases = (*self._bases[:1], self._frame, *self._bases[1:][-1:], *modal, of_errors)
            for proof in (*along, *(LowerProof.of(basis, word) for basis in bases)):
                if self._radius_of(word) <= best[0]:
                    break
                if (value := proof.check(self._matrices, errors)) > best[0]:
                    best = value, proof
                if best[0] >= self.radius * (1 - 1e-6 * self._pace):
                    return best
        return best

    def _modal_bases(self, word: Word, errors: Errors) -> list[Array]:
        """That of the product's eigenvectors, with each as easy to move as it is to see.

        A pole then moves by its own share of the error, and not by that of the whole.
        """
        if len(stays_of(word)) > MODAL_FACTORS or not _is_sure(word, errors):
            return []
        values, vectors = np.linalg.eig(cycle_products(self._tame, word[::-1])[0])
        vectors = np.where(values.imag < 0, vectors.imag, vectors.real)
        if not np.linalg.cond(vectors) < MOST_CONDITION:
            return []
        basis = np.linalg.solve(vectors, self._frame)
        outer, inner = (side[0] for side in errors.sides(basis[None], np.array([[0, 0, word[0]]])))
        pairs = np.isclose(values[:, None], values) | np.isclose(values[:, None], values.conj())
        moved, seen = (row_norms(pairs * row_norms(side)) for side in (outer, inner.T))
        if not min(moved.min(), seen.min()) > 0:
            return []
        weights = np.sqrt(seen / seen.max()) / np.sqrt(moved / moved.max())
        return [basis * weights[:, None]] if np.ptp(np.log(weights)) < np.log(MOST_WEIGHTS) else []

    def _word_of(self, tour: Tour) -> Word:
        modes = self._contraction.graph.modes[list(tour.edges)].tolist()
        return Cycle.of(zip(modes, tour.steps, strict=True))[::-1]

    def _radius_of(self, word: Word) -> float:
        if word not in self._radii:
            self._radii[word] = growth_of(self._tame, word[::-1])
        return self._radii[word]


def _is_sure(word: Word, errors: Errors) -> bool:
    """Whether the errors of all its modes are bounded."""
    return bool(np.isfinite(errors.radii[list(set(word))]).all())


def _short_cycles(rules: Graph) -> list[Word]:
    """For some edges, the modes of the closed walk with the fewest edges through each."""
    if rules.nodes == 1 and not rules.has_chains:
        return [(mode,) for mode in rules.modes.tolist()]
    links = sparse.csr_array(
        (np.ones(len(rules.edges)), (rules.sources, rules.targets)), shape=(rules.nodes,) * 2
    )
    parts = csgraph.connected_components(links, connection="strong")[1]
    inside = np.flatnonzero(parts[rules.sources] == parts[rules.targets])
    loops_first = np.argsort(rules.sources[inside] != rules.targets[inside], kind="stable")
    between = {(u, v): edge for edge, (u, v, _) in enumerate(rules.edges.tolist())}
    words = []
    for edge in inside[loops_first[:32]].tolist():
        node, target, _ = rules.edges[edge].tolist()
        before, walk = csgraph.breadth_first_order(links, target)[1], [edge]
        while node != target:
            walk.append(between[before[node], node])
            node = before[node]
        words.append(tuple(np.repeat(rules.modes[walk], rules.lengths[walk]).tolist()))
    return list(dict.fromkeys(words))
