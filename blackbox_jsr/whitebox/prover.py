"""Finds one upper proof of each kind, and checks it. `analysis.py` decides which to ask for."""

import math
from typing import NamedTuple

import attrs
import numpy as np

from .._arrays import Array, unpack
from ..engine.solvers import Solvers
from ..graphs.graph import Graph
from . import products
from .budget import Budget, cost_of_descent, cost_of_products
from .descent import descend, steps_of
from .errors import Errors
from .family import Family
from .lmi import ExactProblem, Form
from .moves import Moves
from .polytope_search import invariant_polytope
from .proof import Checked, UpperProof
from .robust import robust_bases
from .words import Words

ROOM = 1 + 1e-10  # on a rate that another machine must find again
MOST_GROWTH = 50.0  # logarithm, along one edge once it is scaled: its lifts must not overflow
SMALL_BALL, LARGE_BALL = 0.01, 0.5  # seed a polytope: the large one pays less for errors


class Found(NamedTuple):
    """A proof with what it gives."""

    checked: Checked
    proof: UpperProof
    family: Family


def best_of(*found: Found | None) -> Found:
    """The one with the least upper end; the first, if they tie."""
    return min(filter(None, found), key=lambda one: (one.checked.upper, one.checked.rate))


@attrs.frozen(eq=False)
class Prover:
    """For sets within the `errors` of the matrices. All that it meets goes to `words`.

    Its methods take `bases`, the coordinates of each node, or one `frame` for all of them.
    """

    matrices: Array
    errors: Errors
    rules: Graph
    words: Words
    solvers: Solvers
    pace: float
    tolerance: float  # relative to the rate
    work: int  # the most products of one tree

    def within(self, tolerance: float) -> "Prover":
        """The same with a looser tolerance."""
        return attrs.evolve(self, tolerance=max(tolerance, self.tolerance))

    def at_pace(self, pace: float) -> "Prover":
        """The same for modes that move less than their norms say."""
        slower = min(pace, self.pace)
        return attrs.evolve(self, pace=slower, tolerance=self.tolerance * slower / self.pace)

    def error_in(self, frame: Array) -> float:
        """The largest error of one step."""
        return float(self.errors.between(frame[None], Graph.free(len(self.matrices)).edges).max())

    def round_bases(self, family: Family, frame: Array, cap: float, budget: Budget) -> Array:
        """Coordinates in which the best quadratic function of each node is round."""
        if family.by_program:
            grams = self._fit(family, frame, cap, budget)[0].grams
            roots = np.linalg.cholesky(unpack(grams)).mT
        else:
            (scaled, scale), graph = self._scaled(family.graph, frame), family.graph
            price = self.error_in(frame) / scale if frame.ndim == 2 else 0.0
            roots = descend(scaled, graph, price if math.isfinite(price) else 0.0, self.pace)
            budget.spend(cost_of_descent(steps_of(graph), graph, scaled.shape[1]))
        self.words.meet_bases(family.graph, bases := np.asarray(roots @ frame))
        return bases

    def tree(
        self, family: Family, bases: Array, work: int, budget: Budget, *, deep: bool = True
    ) -> Found:
        """The quadratic functions, improved by a tree of at most `work` products.

        If it may not be `deep`, the products serve the lower end alone.
        """
        graph, moves = family.graph, self._moves(family.graph, bases)
        rates = [scale := moves.rate()]
        if work and scale > 0 and not graph.has_chains:
            found = products.search(moves.over(scale), graph, work, self.tolerance)
            budget.spend(cost_of_products(found.formed, bases.shape[1]))
            self.words.meet_walks(graph, bases, found.walks, found.radius * scale)
            # A deeper tree has a lower rate, but pays more for the error.
            costly = self.errors.between(bases, graph.edges).max() > 1e-6 * scale
            picks = found.rates[:: -(-len(found.rates) // 4)] if costly else []
            rates += deep * [rate * scale for rate in dict.fromkeys([*picks, found.rates[-1]])]
        proofs = (UpperProof(_squeezed(bases), rate * ROOM) for rate in dict.fromkeys(rates))
        return best_of(*(self.checked(proof, family) for proof in proofs))

    def form(self, family: Family, bases: Array, cap: float, budget: Budget) -> Found:
        """The best sums of squares."""
        (grams, slack), scale = self._fit(family, bases, cap, budget)
        basis = bases if bases.ndim == 2 else _squeezed(bases)
        rate = scale * family.graph.has_chains
        return self.checked(UpperProof(basis, rate, family.degree, _squeezed(grams), slack), family)

    def polytope(self, family: Family, bases: Array, slack: float, budget: Budget) -> Found | None:
        """One whose rate is within the relative `slack` of the worst product's, if it closes."""
        graph, n = family.graph, bases.shape[1]
        scaled = self._moves(graph, bases).over(self.words.radius * (1 + slack / 2))
        if not np.abs(scaled).max() < math.exp(MOST_GROWTH):
            return None
        error = self.errors.between(bases, graph.edges).max() / self.words.radius
        ball = LARGE_BALL if error / SMALL_BALL > slack else SMALL_BALL
        seeds = [ball * np.eye(n)] * graph.nodes
        for node, rows in self.words.leading_rows(contracted=graph.has_chains):
            rows = np.linalg.solve(bases[node].T, rows.T).T
            seeds[node] = np.vstack([seeds[node], rows / np.linalg.norm(rows)])
        found = invariant_polytope(scaled, graph, seeds, slack / 2, self.pace, budget)
        return self.checked(UpperProof(_squeezed(bases), polytope=found), family) if found else None

    def robust(self, family: Family, start: Array, budget: Budget) -> Found:
        """The quadratic functions that are best with the errors, from the bases `start`."""
        graph, lower = family.graph, self.words.radius
        bases = robust_bases(
            self.matrices, self.errors, start, graph, self.solvers, lower, self.tolerance, budget
        )
        self.words.meet_bases(graph, bases)
        rate = self._moves(graph, bases).rate() * ROOM
        return self.checked(UpperProof(bases, rate, robust=True), family)

    def checked(self, proof: UpperProof, family: Family) -> Found:
        """A proof for the graph of this family."""
        proof, work = family.place(proof), max(self.work, len(family.graph.edges))
        return Found(proof.check(self.matrices, self.errors, work, self.rules), proof, family)

    def _fit(self, family: Family, bases: Array, cap: float, budget: Budget) -> tuple[Form, float]:
        (scaled, scale), degree = self._scaled(family.graph, bases), family.template.degree
        problem = ExactProblem(scaled, family.graph, family.template, self.solvers, self.pace)
        lower = (self.words.radius / scale) ** degree
        return problem.minimise(cap, self.tolerance * degree / 2, lower, budget), scale

    def _scaled(self, graph: Graph, bases: Array) -> tuple[Array, float]:
        """The matrix of each edge, with each step divided by a scale; and that scale.

        It is their largest norm. A long edge would vanish under that, so there it is the lower end.
        """
        moves = self._moves(graph, bases)
        if graph.has_chains:
            least = np.exp((moves.logs - MOST_GROWTH / 10) / graph.lengths)[graph.lengths > 1].max()
            scale = max(self.words.radius, float(least), 1e-3 * moves.rate())
        else:
            scale = moves.rate()
        return moves.over(scale or 1.0), scale or 1.0

    def _moves(self, graph: Graph, bases: Array) -> Moves:
        """Of the matrices themselves."""
        each = np.broadcast_to(bases, (graph.nodes, *bases.shape[-2:]))
        exact = Errors.of(0.0, len(self.matrices))
        return Moves.along(self.matrices, exact, each, graph.edges, graph.lengths)


def _squeezed(of_nodes: Array) -> Array:
    """As a proof stores it: without the axis of the nodes, if there is only one."""
    return np.asarray(of_nodes[0] if len(of_nodes) == 1 else of_nodes)
