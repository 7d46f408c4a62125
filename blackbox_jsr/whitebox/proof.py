"""Proofs of both ends for known matrices, in a form that numpy alone can check."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from .._arrays import Array, pack, spectral_norms
from .._coordinates import change_basis
from ..errors import InputError
from ..graphs.graph import MAX_NODES, Graph
from ..templates.function import LyapunovFunction
from ..templates.gauge import PiecewiseGauge
from ..templates.gram import extreme_eigenvalues
from ..templates.limits import check_size
from ..templates.monomials import null_forms
from ..templates.quadratic import Quadratic
from ..templates.sos import SOS
from . import products
from .errors import Errors
from .lmi import Form, level_of, lift_all
from .robust import robust_rates
from .spectral import product_radius

MOST_FACTORS = 2 * MAX_NODES  # a long dwell time has only long cycles


class Checked(NamedTuple):
    """What an upper proof gives."""

    rate: float = math.inf  # of the matrices themselves
    upper: float = math.inf  # of all within the errors
    pieces: tuple[LyapunovFunction, ...] = ()  # for each node
    graph: Graph | None = None

    @property
    def function(self) -> LyapunovFunction | None:
        """One gauge made of the pieces. Under free switching no mode stretches it more."""
        if self.graph is None or len(self.pieces) == 1:
            return self.pieces[0] if self.pieces else None
        alone = [[node] for node in range(self.graph.nodes)]
        return PiecewiseGauge(self.pieces, self.graph.observer() or alone)


class _Gauges(NamedTuple):
    rate: float
    least: Array  # of each node's gauge, on the unit sphere of its coordinates
    most: Array
    pieces: tuple[LyapunovFunction, ...]


@attrs.frozen(eq=False)
class UpperProof:
    """In the coordinates `basis @ x`: a product tree that closes at `rate`, or an SOS form.

    There is one function for each node of a graph: that of the switching raised to `order`, or the
    one with these `edges`. A tree may have a basis for each node. If it is `robust`, each
    basis is the root of a quadratic function, and the errors enter by the S-procedure.
    """

    basis: Array
    rate: float = 0.0
    degree: int = 1
    gram: Array | None = None
    slack: Array | None = None
    order: int = 0
    edges: Array | None = None
    robust: bool = False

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
        graph = function_graph(rules or Graph.free(len(matrices)), self.order, self.edges)
        bases = np.broadcast_to(self.basis, (graph.nodes, *self.basis.shape[-2:]))
        moved, rounding = change_basis(matrices, bases, graph.edges)
        if self.gram is None:
            gauges = self._tree(moved, graph, bases, work)
        else:
            gauges = self._form(moved, graph, bases)
        if gauges is None:
            return Checked()
        errors = Errors.of(errors, len(matrices))
        if self.robust and errors.radii.any() and np.isfinite(errors.radii).all():
            upper = float(robust_rates(matrices, errors, bases, graph).max())
            return Checked(float(spectral_norms(moved).max()), upper, gauges.pieces, graph)
        offsets = errors.between(bases, graph.edges) + rounding
        drift = float((offsets * gauges.most[graph.targets] / gauges.least[graph.sources]).max())
        return Checked(gauges.rate, (gauges.rate + drift) * (1 + 1e-12), gauges.pieces, graph)

    def _tree(self, moved: Array, graph: Graph, bases: Array, work: int) -> _Gauges | None:
        n, nodes = moved.shape[1], range(graph.nodes)
        inner = None
        if spectral_norms(moved).max() <= self.rate:
            inner = np.tile(np.eye(n), (graph.nodes, 1, 1)), np.array(nodes)
        elif self.rate > 0:
            limit = 2 * products.work_limit(moved, work) + len(moved)
            inner = products.inner_products(moved, graph, self.rate, limit)
        if inner is None:
            return None
        own = [inner[0][inner[1] == node] for node in nodes]
        most = np.array([spectral_norms(maps).max() for maps in own])
        template, identity = Quadratic(), pack(np.eye(n))
        pieces = tuple(LyapunovFunction(template, identity, n, own[u] @ bases[u]) for u in nodes)
        return _Gauges(self.rate, np.ones(graph.nodes), most, pieces)

    def _form(self, moved: Array, graph: Graph, bases: Array) -> _Gauges | None:
        assert self.gram is not None
        template, n, grams = SOS(self.degree), moved.shape[1], np.atleast_2d(self.gram)
        size = check_size(template, n)
        if self.slack is None or (grams.shape, self.slack.shape) != (
            (graph.nodes, size),
            (len(moved), size),
        ):
            raise InputError("the Gram matrix has the wrong size.")
        scale, root = float(spectral_norms(moved).max()), 1 / template.degree
        lifted = lift_all(moved / (scale or 1.0), self.degree)
        each = Graph(np.column_stack([graph.edges[:, :2], np.arange(len(moved))]))
        level = level_of(lifted, each, Form(grams, self.slack), null_forms(n, self.degree))
        if not level < math.inf:
            return None
        least, most = np.array([extreme_eigenvalues(gram) for gram in grams]).T ** root
        pieces = tuple(
            LyapunovFunction(template, gram, n, basis[None])
            for gram, basis in zip(grams, bases, strict=True)
        )
        return _Gauges(scale * level**root, least, most, pieces)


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

    `word` lists its factors from left to right. There may be a basis for the left of each.
    """

    basis: Array
    word: Array

    def check(self, matrices: Array, errors: Errors | Array, rules: Graph | None = None) -> float:
        """A lower bound for every set that holds a matrix within the error of each mode."""
        word = self.word.tolist()
        if (
            self.word.ndim != 1
            or not 0 < len(word) <= MOST_FACTORS
            or not set(word) <= set(range(len(matrices)))
        ):
            raise InputError("the product names modes that do not exist.")
        if rules is not None and rules.closed_walk(word[::-1]) is None:
            raise InputError("the product is no closed walk of the graph.")
        if self.basis.ndim == 2:
            modes, factors = np.unique(self.word.astype(int), return_inverse=True)
            bases, edges = self.basis[None], np.column_stack([0 * modes, 0 * modes, modes])
        else:
            bases, factors = self.basis, np.arange(len(word))
            edges = np.column_stack([np.roll(factors, -1), factors, self.word.astype(int)])
        moved, rounding = change_basis(matrices, bases, edges)
        offsets = Errors.of(errors, len(matrices)).between(bases, edges) + rounding
        return product_radius(moved, factors.tolist(), offsets)
