"""What the default tries beyond a quadratic function, while the bracket is wide and work lasts."""

from .._arrays import Array
from ..graphs.cycle import stays_of
from ..templates.limits import MAX_PARAMETERS
from .budget import FEWEST_SOLVES, UNDECIDED, Budget, cost_of_descent
from .descent import steps_of
from .family import FREE_CAP, Family
from .lmi import cost_of_form
from .pace import FAST, pace_of_stays
from .prover import Found, Prover, best_of

# Gaps between the rate and the worst product's, over the pace: worth a program, and a descent.
WIDE, VERY_WIDE = 5e-4, 5e-3
SMALL_PROGRAM, SMALL_DESCENT = 600, 3000  # rows, up to which each finds a higher order
FIRST_TREE = 2000  # products, which nearly always meet the worst one
# States up to which a polytope is tried. An exact one has few vertices, or none exists. A loose one
# must follow a curved surface, and under fast sampling a finely curved one.
EXACT_STATES, LOOSE_STATES, FAST_STATES = 6, 4, 3
EXACT = 1e-9  # the slack of a polytope that closes the bracket
TIGHTER = 4  # a loose polytope aims at a gap that is so many times less
EXACT_SHARE, PLANE_SHARE, LOOSE_SHARE = 0.05, 0.3, 0.5  # of the work that is left, for polytopes
ROUGH = 30  # a form's rate is found to within the present gap, over this


class Enrichment:
    """Starts from the best quadratic functions of a `family`, and keeps the `best` proof."""

    def __init__(self, prover: Prover, family: Family, frame: Array, operations: float) -> None:
        self._prover, self._frame, self._dimension = prover, frame, len(frame)
        self._operations, self._budget = operations, Budget(operations)
        self._error = prover.error_in(frame)
        # Where the modes hardly move, trees and orders reach back too few steps to matter.
        self._by_steps = prover.pace > FAST and not family.graph.has_chains
        self._products = prover.work if self._by_steps else min(prover.work, FIRST_TREE)
        self._quadratic = self._highest_degree = self._highest_order = family
        self._bases = prover.round_bases(family, frame, FREE_CAP, self._budget)
        self._has_exact = 1 < self._dimension <= (EXACT_STATES if self._by_steps else 2)
        first = min(FIRST_TREE, self._products) if self._has_exact else self._products
        self.best = prover.tree(family, self._bases, first, Budget())

    def run(self) -> Found:
        """The cheapest and sharpest steps come first."""
        if self._has_exact:
            self._exact_polytope()
            self._whole_tree()
        if self._by_steps and self._is_wide():
            self._long_stays()
        self._richer_functions()
        if self._is_undecided():
            self._budget.left = (UNDECIDED - 1) * self._operations
            self._richer_functions()
        return self.best

    def _richer_functions(self) -> None:
        self._program_after_descent()
        self._rising_degrees()
        self._loose_polytopes()
        self._rising_orders()

    def _exact_polytope(self) -> None:
        """Under fast sampling many cycles are all but the worst, so it only meets the tolerance."""
        if self._is_wide():
            slack = EXACT if self._prover.pace > FAST else self._prover.tolerance
            self._polytope(slack, EXACT_SHARE if self._by_steps else PLANE_SHARE)

    def _whole_tree(self) -> None:
        """If it meets a worse product, that was why the polytope did not close."""
        if self._by_steps and self._is_wide():
            radius = self._prover.words.radius
            self._tree(self._quadratic, self._bases)
            if self._prover.words.radius > radius:
                self._exact_polytope()

    def _long_stays(self) -> None:
        """If the worst cycle has them after all, the modes are slow apart from some fast poles."""
        words = self._prover.words
        words.search_stays(self._prover.tolerance)
        if (pace := pace_of_stays(stays_of(words.worst))) < FAST:
            self._prover, self._by_steps = self._prover.at_pace(pace), False

    def _program_after_descent(self) -> None:
        family = self._quadratic.of_degree(1)
        if not self._quadratic.by_program and self._is_wide(WIDE) and self._affords(family):
            self._quadratic = family
            self._bases = self._prover.round_bases(family, self._bases, FREE_CAP, self._budget)
            self._tree(family, self._bases)

    def _rising_degrees(self) -> None:
        """SOS(2), SOS(3), …, in the coordinates of the quadratic functions.

        In the plane a polytope is better, unless the errors make a smooth function pay.
        """
        most = MAX_PARAMETERS if self._dimension > 2 else 2 if self._error else 1
        while self._is_wide(WIDE) and self._highest_degree.degree < most:
            family = self._highest_degree.of_degree(self._highest_degree.degree + 1)
            if not self._affords(family):
                break
            rough = self._prover.within(self._gap / ROUGH)
            self._keep(rough.form(family, self._bases, FREE_CAP, self._budget))
            self._highest_degree = family

    def _loose_polytopes(self) -> None:
        """With ever less slack, until one does not close."""
        n, before = self._dimension, None
        while (
            1 < n <= (LOOSE_STATES if self._by_steps else FAST_STATES) and self.best is not before
        ):
            before = self.best
            if self._is_wide(WIDE * (n > 2)):
                self._polytope(self._gap / TIGHTER, LOOSE_SHARE)

    def _rising_orders(self) -> None:
        """Path-complete functions that remember ever more steps."""
        while self._by_steps and self._is_wide(WIDE) and self._highest_order.graph.has_choices:
            rows = self._highest_order.rows_of_next_order(self._dimension)
            if rows > (SMALL_DESCENT if self._is_wide(VERY_WIDE) else SMALL_PROGRAM):
                break
            family = self._highest_order.one_order_up(by_program=rows <= SMALL_PROGRAM)
            if not self._affords(family):
                break
            self._tree(
                family, self._prover.round_bases(family, self._frame, FREE_CAP, self._budget)
            )
            self._highest_order = family

    def _tree(self, family: Family, bases: Array) -> None:
        self._keep(self._prover.tree(family, bases, self._products, self._budget))

    def _polytope(self, slack: float, share: float) -> None:
        if self._prover.words.radius > 0 and self._budget.left > 0:
            part = Budget(granted := share * self._budget.left)
            self._keep(self._prover.polytope(self._quadratic, self._bases, slack, part))
            self._budget.spend(granted - part.left)

    def _keep(self, found: Found | None) -> None:
        self.best = best_of(self.best, found)

    def _affords(self, family: Family) -> bool:
        graph, n = family.graph, self._dimension
        if not family.by_program:
            return self._budget.affords(cost_of_descent(steps_of(graph), graph, n))
        cost = FEWEST_SOLVES * cost_of_form(graph, n, family.degree)
        return self._budget.affords(cost) and family.template.size(n) <= MAX_PARAMETERS

    @property
    def _gap(self) -> float:
        """How far the rate is over the worst product's, relative to it."""
        rate, radius = self.best.checked.rate, self._prover.words.radius
        return rate / radius - 1 if rate < 2 * radius else 1.0

    def _is_wide(self, gap: float = 0.0) -> bool:
        """Whether the gap is over this and the tolerance, apart from what the errors cost."""
        prover, rate = self._prover, self.best.checked.rate
        near = prover.words.radius * (1 + max(gap * prover.pace, prover.tolerance))
        return rate > near + 2 * self._cost_of_errors() or self._is_undecided()

    def _is_undecided(self) -> bool:
        """Whether the bracket holds 1, and a better function could change that."""
        room = 1 - self._cost_of_errors()
        return self._prover.words.radius < room - EXACT and self.best.checked.rate >= room

    def _cost_of_errors(self) -> float:
        rate, upper = self.best.checked[:2]
        return min(upper - rate, self._error) if upper > rate else 0.0
