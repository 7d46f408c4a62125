"""Proofs of both ends for known matrices, in a form that numpy alone can check."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from .._arrays import Array
from ..errors import InputError
from ..graphs.chains import contract
from ..graphs.cycle import Cycle, Stays, stays_of
from ..graphs.graph import MAX_NODES, Graph
from ..templates.function import LyapunovFunction
from ..templates.gauge import PiecewiseGauge
from . import gauges
from .errors import Errors
from .lmi import Form
from .moves import Moves
from .pieces import for_every_node
from .polytope import Polytope
from .robust import robust_rates
from .spectral import product_radius

MOST_FACTORS = 2 * MAX_NODES  # a large graph may have only long cycles
MOST_STEPS = 2**20  # of all the stays of a cycle


class Checked(NamedTuple):
    """What an upper proof gives."""

    rate: float = math.inf  # of the matrices themselves
    upper: float = math.inf  # of all within the errors
    pieces: Callable[[], tuple[LyapunovFunction, ...]] = tuple  # builds one for each node
    graph: Graph | None = None

    @property
    def function(self) -> LyapunovFunction | None:
        """One gauge made of the pieces. Under free switching no mode stretches it more."""
        pieces = self.pieces()
        if self.graph is None or len(pieces) == 1:
            return pieces[0] if pieces else None
        alone = [[node] for node in range(self.graph.nodes)]
        return PiecewiseGauge(pieces, self.graph.observer() or alone, self.graph.edges)


@attrs.frozen(eq=False)
class UpperProof:
    """In the coordinates `basis @ x`: a product tree that closes at `rate`, a form, or a polytope.

    There is one function for each node of a graph: that of the switching raised to `order`, or the
    one with these `edges`. Each may have its own basis. Chains of at least `chains` steps count as
    single edges, and a form then takes `rate` only as the unit of its slack. If the proof is
    `robust`, each basis is the root of a quadratic function, and errors enter by the S-procedure.
    """

    basis: Array
    rate: float = 0.0
    degree: int = 1
    gram: Array | None = None
    slack: Array | None = None
    order: int = 0
    edges: Array | None = None
    robust: bool = False
    polytope: Polytope | None = None
    chains: int = 0

    def check(
        self,
        matrices: Array,
        errors: Errors | float,
        work: int = 50_000,
        rules: Graph | None = None,
    ) -> Checked:
        """The rate of the matrices under the `rules`, and a bound for all within the errors.

        `work` limits the tree, which is never larger than that of the search that found `rate`.
        """
        whole = function_graph(rules or Graph.free(len(matrices)), self.order, self.edges)
        contraction, errors = contract(whole, self.chains), Errors.of(errors, len(matrices))
        graph = contraction.graph
        bases = np.broadcast_to(self.basis, (graph.nodes, *self.basis.shape[-2:]))
        moves = Moves.along(matrices, errors, bases, graph.edges, graph.lengths)
        if (found := self._gauges(moves, graph, work)) is None:
            return Checked()
        pieces = partial(for_every_node, found, bases, contraction, matrices)
        if self.robust and errors.are_bounded:
            upper = float(robust_rates(matrices, errors, bases, graph).max())
            return Checked(moves.rate(), upper, pieces, whole)
        drifts = moves.offsets * found.most[graph.targets] / found.least[graph.sources]
        return Checked(found.rate, moves.rate_with(found.rate, drifts) * (1 + 1e-12), pieces, whole)

    def _gauges(self, moves: Moves, graph: Graph, work: int) -> gauges.Gauges | None:
        if self.polytope is not None:
            return gauges.of_polytope(moves, graph, self.polytope)
        if self.gram is None:
            return gauges.of_tree(moves, graph, self.rate, work)
        if self.slack is None or (graph.has_chains and not self.rate > 0):
            raise InputError("the Gram matrix comes without its slack or its scale.")
        form = Form(np.atleast_2d(self.gram), self.slack)
        scale = self.rate if graph.has_chains else moves.rate()
        return gauges.of_form(moves, graph, self.degree, form, scale)


def function_graph(rules: Graph, order: int, edges: Array | None) -> Graph:
    """The graph whose nodes have a function each, once it is seen to spell all that can occur."""
    if edges is None:
        return rules.of_order(order)
    graph = Graph(edges)
    if (word := graph.unspelled(rules)) is not None:
        raise InputError(
            f"The graph of PathComplete is not path-complete: no walk of it spells the modes "
            f"{list(word)}, which can occur in that order."
        )
    return graph


@attrs.frozen(eq=False)
class LowerProof:
    """A product with a large spectral radius, examined in the coordinates `basis @ x`.

    `word` lists its factors from left to right, and `powers` how many times each acts, if not once.
    There may be a basis for the left of each.
    """

    basis: Array
    word: Array
    powers: Array | None = None

    @classmethod
    def of(cls, basis: Array, product: tuple[int, ...]) -> "LowerProof":
        """In one basis, and as stays if some are long."""
        if not Cycle(product).has_long_stays:
            return cls(basis, np.array(product))
        stays = stays_of(product)
        if len(stays) > 1 and stays[0][0] == stays[-1][0]:  # one stay, cut by the cycle's ends
            stays = (*stays[1:-1], (stays[0][0], stays[0][1] + stays[-1][1]))
        return cls(basis, *np.array(stays).T)

    @property
    def cycle(self) -> Cycle:
        """The modes in order of time."""
        return Cycle.of(self._stays)

    @property
    def _stays(self) -> Stays:
        """In order of time."""
        powers = np.ones(self.word.shape, int) if self.powers is None else self.powers
        if not (
            self.word.ndim == 1
            and 0 < len(self.word) <= MOST_FACTORS
            and (powers.shape, powers.dtype.kind) == (self.word.shape, "i")
            and powers.min() > 0
            and powers.sum(dtype=float) <= MOST_STEPS
        ):
            raise InputError("the product is empty, too long, or has powers that do not match it.")
        return tuple(zip(self.word.tolist(), powers.tolist(), strict=True))[::-1]

    def check(self, matrices: Array, errors: Errors | Array, rules: Graph | None = None) -> float:
        """A lower bound for every set that holds a matrix within the error of each mode."""
        stays = self._stays
        if not {mode for mode, _ in stays} <= set(range(len(matrices))):
            raise InputError("the product names modes that do not exist.")
        if rules is not None and not len(rules.ends_of(stays)):
            raise InputError("the product is no closed walk of the graph.")
        (word, powers), errors = np.array(stays[::-1], int).T, Errors.of(errors, len(matrices))
        if self.basis.ndim == 2:  # equal factors are then worked out once
            kinds, factors = np.unique(np.column_stack([word, powers]), axis=0, return_inverse=True)
            edges = np.pad(kinds[:, :1], [(0, 0), (2, 0)])
            moves = Moves.along(matrices, errors, self.basis[None], edges, kinds[:, 1])
        else:
            factors = np.arange(len(word))
            edges = np.column_stack([np.roll(factors, -1), factors, word])
            moves = Moves.along(matrices, errors, self.basis, edges, powers)
        enclosures = [moves.enclosure(edge) for edge in range(len(edges))]
        return product_radius([enclosures[edge] for edge in factors.ravel()], int(powers.sum()))
