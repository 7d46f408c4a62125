"""Finds the best proofs for a set of matrices, known exactly or to within some error."""

from functools import partial

import attrs
import numpy as np

from .._arrays import Array
from .._coordinates import balancing, in_frame
from ..engine.solvers import Solvers
from ..graphs.graph import MAX_NODES, Graph
from ..templates.base import LyapunovTemplate
from . import products
from .budget import FEWEST_SOLVES, PER_PRODUCT, Budget
from .ends import Proofs, Uncertain
from .enrichment import VERY_WIDE, Enrichment
from .errors import Errors
from .family import FREE_CAP, Family, family_of, piece_of
from .lmi import cost_of_form
from .mean_square_search import mean_square_proofs
from .pace import FAST, pace_of, tame_frame
from .proof import LowerProof
from .prover import Found, Prover, best_of
from .robust import cost_of_robust, is_small
from .words import Words

SMALLER_CAPS = (1e3, 100.0, 20.0, 5.0, 2.0, 1.0)
THOROUGH = 10_000  # products; less work asks for a quick answer
USUAL_WORK = 50_000  # products, whose budget any thorough analysis gets at least
FITTED_TOLERANCE = 1e-4  # for fitted modes, whose own errors are seldom smaller
ROBUST_ORDER = 2  # of the path-complete functions that the robust program tries
WHOLE_SOLVES = 10  # that the budget must pay for, if long chains are to be tried node by node too
MOST_LEVERAGE = 100  # of an error on the rate: a wider bracket is the fault of the chains
FAR_BELOW = 2e-3  # over the pace: a gap between two rates that could make up for the errors
LONG_STAYS = 5 * FAST  # a pace under which the worst product may be too long for the tree


class Analysis:
    """Collects proofs for one set of matrices, under the `rules` or else under free switching.

    With no template it takes `Quadratic`, and then what `Enrichment` finds worth its budget. Little
    `work` leaves that out, and none the searches for products. With `tree=False` the products serve
    the lower end alone, so the gauge is the template's own.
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
        count, n, _ = matrices.shape
        self._matrices, self._rules, self._tree = matrices, rules or Graph.free(count), tree
        self._enriches, self._named = template is None and work >= THOROUGH, template is not None
        self._operations = max(work, USUAL_WORK) * PER_PRODUCT
        self._family = family_of(template, self._rules, n, count, first=self._enriches)
        self._as_free = partial(Analysis, matrices, template, solvers, work, tolerance, tree=tree)
        # A cap or constraints that the user gives speak of the user's coordinates. Only a pattern
        # of zeros survives scaling.
        piece = self._family.template
        self._fixed = bool(piece.max_condition) or piece.structured
        if piece.max_condition or piece.known_member(n, 1.0) is None:
            self._frame = np.eye(n)
        else:
            self._frame = balancing(matrices) if piece.structured else tame_frame(matrices)
        pace = pace_of(in_frame(matrices, self._frame))
        self._words = Words(matrices, self._rules, self._frame, pace)
        if work and (pace < LONG_STAYS or self._family.chains):
            self._words.search_stays(tolerance * pace)
        self._prover = Prover(
            matrices,
            Errors.of(0.0, count),
            self._rules,
            self._words,
            solvers,
            pace,
            tolerance * pace,
            products.work_limit(matrices, work),
        )

    def upper(self, errors: Errors | float = 0.0) -> Found:
        """The proof with the least bound, for sets within the errors of the matrices."""
        errors = Errors.of(errors, len(self._matrices))
        self._prover = attrs.evolve(self._prover, errors=errors)
        best = self._best_with_errors(self._family)
        if whole := self._on_every_node(best):
            best = best_of(best, self._best_with_errors(whole))
        if self._is_worth_free_switching(best):
            best = best_of(best, self._under_free_switching())
        return best

    def lower(self, errors: Errors | Array) -> tuple[float, LowerProof]:
        """The best lower bound from the products met so far, with its proof."""
        return self._words.best(Errors.of(errors, len(self._matrices)))

    @property
    def words(self) -> list[products.Word]:
        """The products met so far that may grow fastest, as modes from left to right."""
        return self._words.candidates

    def _best_with_errors(self, family: Family) -> Found:
        """The best for the matrices themselves, or one that gives up rate to pay less."""
        prover, cap = self._prover, family.template.max_condition
        if self._enriches:
            best = Enrichment(prover, family, self._frame, self._operations).run()
        else:
            best = self._best(family, self._frame, cap or FREE_CAP, Budget())
        errors_matter = best.checked.upper > best.checked.rate * (1 + prover.tolerance)
        if cap or not (prover.errors.are_bounded and errors_matter):
            return best
        budget, for_the_matrices = self._budget(), best
        robust = self._robust(family, budget)
        # The robust function is the best quadratic one, so another needs a tree or a memory to win.
        if robust is None or self._is_far_below(best, robust):
            best = self._rounder(family, best)
        while robust and self._is_worth_an_order(robust, best, for_the_matrices):
            best, robust = best_of(best, robust), self._robust(robust.family.one_order_up(), budget)
        return best_of(best, robust)

    def _budget(self) -> Budget:
        """A named template has none."""
        return Budget(self._operations) if self._enriches else Budget()

    def _best(self, family: Family, frame: Array, cap: float, budget: Budget) -> Found:
        """Of one family. Beside a named form, a quadratic function's tree finds the products."""
        prover, found = self._prover, None
        if family.degree == 1 or (prover.work and self._named):
            plain = family if family.degree == 1 else family.as_quadratic(len(frame))
            bases = prover.round_bases(plain, frame, cap, budget)
            found = prover.tree(plain, bases, prover.work, budget, deep=self._tree)
            if family.degree == 1:
                return found
        form = prover.form(family, frame, cap, budget)
        return form if family.template.structured else best_of(found, form)

    def _robust(self, family: Family, budget: Budget) -> Found | None:
        """By the robust program, if it applies and is quick. A higher order must fit the budget."""
        prover, n = self._prover, len(self._frame)
        stacked_chains = family.chains and prover.errors.outputs
        if self._fixed or family.degree > 1 or stacked_chains or not prover.work:
            return None
        cost = 2 * FEWEST_SOLVES * cost_of_robust(family.graph, prover.errors, n)  # with its start
        is_extra = family.order > self._family.order
        if not is_small(family.graph, prover.errors, n) or (is_extra and not budget.affords(cost)):
            return None
        start = prover.round_bases(family, self._frame, FREE_CAP, budget)
        return prover.robust(family, start, budget)

    def _is_worth_an_order(self, robust: Found, best: Found, for_the_matrices: Found) -> bool:
        """Whether the orders that are left may yet bring the robust bound under the best.

        Another proof must show that there is a lower rate to be had, whatever it pays for errors.
        """
        family, (rate, upper) = robust.family, robust.checked[:2]
        has_memory = family.graph.has_choices and self._prover.pace > FAST and not family.chains
        if not (self._enriches and has_memory and family.order < ROBUST_ORDER):
            return False
        gain = rate - self._words.radius  # if they closed the whole gap
        has_room = self._is_far_below(for_the_matrices, robust) or self._is_far_below(best, robust)
        return has_room and upper - gain < best.checked.upper

    def _rounder(self, first: Family, best: Found) -> Found:
        """A rounder function has a higher rate, but pays less for the errors."""
        scaling = self._prover.errors.scaling
        frame = np.eye(len(self._frame)) if scaling is None or self._fixed else scaling
        budget = self._budget()
        for family in {first.key: first, best.family.key: best.family}.values():
            for cap in SMALLER_CAPS if family.by_program else (FREE_CAP,):
                if not budget.affords(0):
                    return best
                best = best_of(best, found := self._best(family, frame, cap, budget))
                if found.checked.rate >= best.checked.upper:
                    break
        return best

    def _is_far_below(self, first: Found, second: Found) -> bool:
        return first.checked.rate * (1 + FAR_BELOW * self._prover.pace) < second.checked.rate

    def _on_every_node(self, best: Found) -> Family | None:
        """The family with a function inside each chain too, if that is worth its time.

        The tree then applies, errors are paid step by step, and coordinates can follow a transient.
        """
        family, prover, radius = self._family, self._prover, self._words.radius
        if not family.chains or best.checked.upper <= radius * (1 + 10 * prover.tolerance):
            return None
        whole = attrs.evolve(family, graph=self._rules, chains=0, by_program=True)
        cost = WHOLE_SOLVES * cost_of_form(self._rules, len(self._frame), family.degree)
        if cost <= self._operations:
            return whole
        explained = radius * (1 + VERY_WIDE) + MOST_LEVERAGE * prover.error_in(self._frame)
        may_descend = family.degree == 1 and self._rules.nodes <= MAX_NODES
        has_failed = may_descend and best.checked.upper > explained
        return attrs.evolve(whole, by_program=False) if has_failed else None

    def _is_worth_free_switching(self, best: Found) -> bool:
        """It can only pay less for errors, and cannot beat a single mode or the worst product."""
        errors = self._prover.errors
        if self._rules.nodes == 1 or self._family.own or errors.outputs or not errors.are_bounded:
            return False
        least = max(self._words.radius, float(np.abs(np.linalg.eigvals(self._matrices)).max()))
        return best.checked.upper > least * (1 + self._prover.tolerance)

    def _under_free_switching(self) -> Found:
        """That bound holds under any rules, and one function often pays less for the errors."""
        found = self._as_free().upper(self._prover.errors)
        return self._prover.checked(found.proof, attrs.evolve(found.family, order=0, own=True))


def fitted_proofs(modes: Uncertain, template: LyapunovTemplate | None, solvers: Solvers) -> Proofs:
    """Of both ends, for fitted modes. The search for the upper also finds the lower's products."""
    matrices, covering, holding, rules, odds = modes
    if odds and holding:  # otherwise nothing says which true mode is which, and the JSR stands in
        return mean_square_proofs(modes, template, FITTED_TOLERANCE)
    tree = not piece_of(template).structured
    analysis = Analysis(
        matrices, template, solvers, THOROUGH, FITTED_TOLERANCE, rules=rules, tree=tree
    )
    upper = analysis.upper(covering or 0.0).proof
    lower = analysis.lower(holding)[1] if holding else None
    return Proofs(np.arange(len(matrices)), upper if covering else None, lower)
