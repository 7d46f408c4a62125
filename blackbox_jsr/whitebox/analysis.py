"""Finds the best proofs for a set of matrices, known exactly or to within some error."""

import math
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from .._arrays import Array, spectral_norms, unpack
from .._coordinates import balancing, change_basis, in_frame, taming
from ..engine.solvers import Solvers
from ..graphs.graph import Graph
from ..templates.base import LyapunovTemplate
from ..templates.sos import SOS
from . import products
from .descent import descend
from .ends import Proofs, Uncertain
from .errors import Errors
from .family import Family, family_of, piece_of
from .lmi import ExactProblem, Form
from .proof import Checked, LowerProof, UpperProof
from .robust import is_small, robust_bases
from .words import Words

FREE_CAP = 1e6
SMALLER_CAPS = (1e3, 100.0, 20.0, 5.0, 2.0, 1.0)
WIDE = 1.002  # a rate this far over the best spectral radius is worth a richer family
THOROUGH = 10_000  # products; less work asks for a quick answer
FITTED_TOLERANCE = 1e-4  # for fitted modes, whose own errors are seldom smaller
ROBUST_ORDER = 2  # of the path-complete functions that the robust program tries
FEW_STATES = 4  # up to which the default tries SOS(2)
SMALL_PROGRAM = 600  # rows, up to which the default tries one
VERY_WIDE, SMALL_DESCENT = 1.005, 3000  # so wide a bracket is worth a descent on so many


class _Found(NamedTuple):
    checked: Checked
    proof: UpperProof
    family: Family


class Analysis:
    """Collects proofs for one set of matrices, under the `rules` or else under free switching.

    With no template it takes `Quadratic`, and then `SOS(2)` and path-complete functions while
    they are cheap and could help. Little `work` leaves those out, and none the product search. With
    `tree=False` the products serve the lower end alone, so the gauge is the template's own.
    """

    def __init__(
        self,
        matrices: Array,
        template: LyapunovTemplate | None,
        solvers: Solvers,
        work: int,
        tolerance: float,
        *,
        rules: Graph | None = None,
        tree: bool = True,
    ) -> None:
        self._matrices, self._solvers, self._tolerance = matrices, solvers, tolerance
        self._rules, self._free = rules or Graph.free(len(matrices)), template is None
        self._family = family_of(template, self._rules, matrices.shape[1], len(matrices))
        self._work, self._tree = products.work_limit(matrices, work), tree
        self._as_free = partial(Analysis, matrices, template, solvers, work, tolerance, tree=tree)
        self._thorough = work >= THOROUGH
        self._identity, piece = np.eye(matrices.shape[1]), self._family.template
        # A cap or constraints that the user gives speak of the user's coordinates. Only a pattern
        # of zeros survives scaling.
        self._fixed = bool(piece.max_condition) or piece.structured
        if piece.max_condition or piece.known_member(len(self._identity), 1.0) is None:
            self._frame = self._identity
        else:
            self._frame = balancing(matrices) if piece.structured else taming(matrices)
        self._words = Words(matrices, self._rules, self._frame)

    def upper(self, errors: Errors | float = 0.0) -> UpperProof:
        """The proof with the least bound, for sets within the errors of the matrices."""
        errors, cap = Errors.of(errors, len(self._matrices)), self._family.template.max_condition
        best = self._best(self._family, self._frame, cap or FREE_CAP, errors)
        if self._free and self._thorough:
            best = self._enriched(best, errors)
        rate, upper = best.checked[:2]
        if cap is None and upper > rate * (1 + self._tolerance) and np.isfinite(errors.radii).all():
            robust = self._robust(best, errors)
            # The robust function is the best quadratic one, so a rounder one needs a tree to win.
            if robust is None or rate < robust.checked.rate / WIDE:
                best = self._rounder(best, errors)
            best = min(best, robust or best, key=_merit)
        if (
            self._rules.nodes > 1
            and errors.outputs is None
            and best.checked.upper > self._least_free_rate()
        ):
            best = min(best, self._under_free_switching(errors) or best, key=_merit)
        return best.proof

    def lower(self, errors: Errors | Array) -> tuple[float, LowerProof]:
        """The best lower bound from the products met so far, with its proof."""
        return self._words.best(Errors.of(errors, len(self._matrices)))

    @property
    def words(self) -> list[products.Word]:
        """The products met so far that may grow fastest, as modes from left to right."""
        return self._words.candidates

    def _least_free_rate(self) -> float:
        """What no bound under free switching can beat by more than the tolerance."""
        alone = float(np.abs(np.linalg.eigvals(self._matrices)).max())
        return max(self._words.radius, alone) * (1 + self._tolerance)

    def _under_free_switching(self, errors: Errors) -> _Found | None:
        """That bound holds under any rules, and one function often pays less for the errors."""
        if not (errors.radii.any() and np.isfinite(errors.radii).all()) or self._family.own:
            return None
        proof, free = self._as_free().upper(errors), Graph.free(len(self._matrices))
        proof = attrs.evolve(proof, order=0, edges=free.of_order(proof.order).edges)
        work = max(self._work, len(self._matrices))
        return _Found(proof.check(self._matrices, errors, work, self._rules), proof, self._family)

    def _enriched(self, best: _Found, errors: Errors) -> _Found:
        """Try SOS(2), and then ever higher orders, while the bracket is wide."""
        n, rules = len(self._identity), self._rules

        def is_wide(factor: float = WIDE) -> bool:
            rate, upper = best.checked[:2]
            error = errors.between(self._frame[None], Graph.free(len(self._matrices)).edges).max()
            return bool(rate > factor * self._words.radius + 2 * min(upper - rate, error))

        family = Family(SOS(2), rules)
        if n <= FEW_STATES and len(rules.edges) <= 8 and is_wide():
            best = min(best, self._best(family, self._frame, FREE_CAP, errors), key=_merit)
        family = self._family
        while is_wide() and len(family.graph.edges) > family.graph.nodes:
            rows = family.rows_of_next_order(n)
            if rows > SMALL_PROGRAM and not (rows <= SMALL_DESCENT and is_wide(VERY_WIDE)):
                break
            graph, order = family.graph.of_order(1), family.order + 1
            family = Family(family.template, graph, order, by_program=rows <= SMALL_PROGRAM)
            best = min(best, self._best(family, self._frame, FREE_CAP, errors), key=_merit)
        return best

    def _robust(self, plain: _Found, errors: Errors) -> _Found | None:
        """By the robust program: of the family's order, and higher ones while they could help."""
        family, n, best = self._family, len(self._identity), None
        if self._fixed or family.degree > 1 or not self._work:
            return None
        while is_small(family.graph, errors, n):
            graph = family.graph
            start = self._bases(family, self._frame, FREE_CAP, errors) @ self._frame
            bases = robust_bases(
                self._matrices,
                errors,
                start,
                graph,
                self._solvers,
                self._words.radius,
                self._tolerance,
            )
            rate = float(spectral_norms(change_basis(self._matrices, bases, graph.edges)[0]).max())
            proof = UpperProof(
                bases, rate * (1 + 1e-10), order=family.order, edges=family.own_edges, robust=True
            )
            found = _Found(proof.check(self._matrices, errors, rules=self._rules), proof, family)
            self._words.meet(graph, bases, [])
            best = min(best or found, found, key=_merit)
            could_help = (
                found.checked.rate > WIDE * plain.checked.rate and len(graph.edges) > graph.nodes
            )
            if not (self._free and self._thorough and could_help and family.order < ROBUST_ORDER):
                break
            family = Family(family.template, graph.of_order(1), family.order + 1)
        return best

    def _rounder(self, best: _Found, errors: Errors) -> _Found:
        """A rounder function has a higher rate, but pays less for the errors."""
        frame = self._identity if errors.scaling is None or self._fixed else errors.scaling
        for family in {self._family.key: self._family, best.family.key: best.family}.values():
            for cap in SMALLER_CAPS if family.by_program else (FREE_CAP,):
                found = self._best(family, frame, cap, errors)
                best = min(best, found, key=_merit)
                if found.checked.rate >= best.checked.upper:
                    break
        return best

    def _best(self, family: Family, frame: Array, cap: float, errors: Errors) -> _Found:
        template, proofs = family.template, []
        if family.degree == 1:
            proofs = self._quadratic(family, frame, cap, errors)
        elif self._work and not self._free:  # its products give the lower end, and maybe the upper
            plain = family_of(None, family.graph, len(frame), len(self._matrices))
            plain = attrs.evolve(plain, order=family.order, own=family.own)
            proofs = self._quadratic(plain, frame, cap, errors)[
                : None if not template.structured else 0
            ]
        if family.degree > 1:
            grams, slack = self._fit(family, frame, cap)
            gram = grams[0] if len(grams) == 1 else grams
            proofs.append(UpperProof(frame, degree=family.degree, gram=gram, slack=slack))
        proofs = [
            attrs.evolve(proof, order=family.order, edges=family.own_edges) for proof in proofs
        ]
        work = max(self._work, len(family.graph.edges))
        found = [
            _Found(proof.check(self._matrices, errors, work, self._rules), proof, family)
            for proof in proofs
        ]
        return min(found, key=_merit)

    def _quadratic(
        self, family: Family, frame: Array, cap: float, errors: Errors
    ) -> list[UpperProof]:
        graph = family.graph
        bases = self._bases(family, frame, cap, errors) @ frame
        moved = change_basis(self._matrices, bases, graph.edges)[0]
        rates = [scale := float(spectral_norms(moved).max())]
        self._words.meet(graph, bases, [])
        if self._work and scale > 0:
            found = products.search(moved / scale, graph, self._work, self._tolerance)
            self._words.meet(graph, bases, found.walks, found.radius * scale)
            # A deeper tree has a lower rate, but pays more for the error.
            costly = errors.between(bases, graph.edges).max() > 1e-6 * scale
            picks = found.rates[:: -(-len(found.rates) // 4)] if costly else []
            rates += self._tree * [
                rate * scale for rate in dict.fromkeys([*picks, found.rates[-1]])
            ]
        basis = bases[0] if len(bases) == 1 else bases
        return [UpperProof(basis, rate * (1 + 1e-10)) for rate in rates]

    def _bases(self, family: Family, frame: Array, cap: float, errors: Errors) -> Array:
        """For each node, coordinates within the frame in which its quadratic function is round."""
        if family.by_program:
            return np.asarray(np.linalg.cholesky(unpack(self._fit(family, frame, cap).grams)).mT)
        moved = in_frame(self._matrices, frame)
        scale = float(spectral_norms(moved).max()) or 1.0
        price = float(errors.between(frame[None], Graph.free(len(moved)).edges).max()) / scale
        return descend(moved / scale, family.graph, price if math.isfinite(price) else 0.0)

    def _fit(self, family: Family, frame: Array, cap: float) -> Form:
        moved, degree = in_frame(self._matrices, frame), family.template.degree
        scale = float(spectral_norms(moved).max()) or 1.0
        problem = ExactProblem(moved / scale, family.graph, family.template, self._solvers)
        lower = (self._words.radius / scale) ** degree
        return problem.minimise(cap, self._tolerance * degree / 2, lower)


def fitted_proofs(modes: Uncertain, template: LyapunovTemplate | None, solvers: Solvers) -> Proofs:
    """Of both ends, for fitted modes. The search for the upper also finds the lower's products."""
    matrices, covering, holding, rules = modes
    tree = not piece_of(template).structured
    analysis = Analysis(
        matrices, template, solvers, THOROUGH, FITTED_TOLERANCE, rules=rules, tree=tree
    )
    upper = analysis.upper(covering or 0.0)
    lower = analysis.lower(holding)[1] if holding else None
    return Proofs(np.arange(len(matrices)), upper if covering else None, lower)


def _merit(found: _Found) -> tuple[float, float]:
    return found.checked.upper, found.checked.rate
