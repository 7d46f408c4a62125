"""Which functions a template asks for when the matrices are known, and how they are found."""

import attrs

from ..errors import InputError
from ..graphs.chains import LONG_CHAIN, contract
from ..graphs.graph import Graph
from ..graphs.switching import Switching
from ..templates.base import LyapunovTemplate
from ..templates.limits import MAX_PARAMETERS, check_size
from ..templates.path_complete import PathComplete
from ..templates.quadratic import Quadratic
from ..templates.sos import SOS
from .lmi import cost_of_form
from .proof import UpperProof, function_graph

MAX_STATES = 300
FREE_CAP = 1e6  # on the condition of a function, where the user gives none
QUICK_SIZE = 210  # parameters of one function, up to which the program is quick: 20 states
AHEAD_OF_DESCENT = 1.5e8  # operations of a solve, up to which the program beats a descent
QUICK_ROWS, MOST_ROWS = 1500, 6000  # of the program: parameters of one function, times edges


@attrs.frozen(eq=False)
class Family:
    """One member of `template` for each node of `graph`."""

    template: LyapunovTemplate
    graph: Graph
    order: int = 0  # to which the graph of the switching was raised
    own: bool = False  # or else, the graph is the user's
    by_program: bool = True  # or else by descent
    chains: int = 0  # the least length of the chains that became single edges, if any did

    @property
    def degree(self) -> int:
        """`d`."""
        return self.template.full_lift_degree or 0

    @property
    def key(self) -> tuple[int, int]:
        """What tells apart the families of one analysis."""
        return self.degree, self.order

    def place(self, proof: UpperProof) -> UpperProof:
        """The proof, with what it must store to find this graph again."""
        edges = self.graph.edges if self.own else None
        return attrs.evolve(proof, order=self.order, edges=edges, chains=self.chains)

    def of_degree(self, degree: int) -> "Family":
        """Sums of squares on the same graph, by the program."""
        template = SOS(degree) if degree > 1 else Quadratic()
        return attrs.evolve(self, template=template, by_program=True)

    def as_quadratic(self, dimension: int) -> "Family":
        """Plain quadratic functions on the same graph."""
        quick = _is_quick(Quadratic().size(dimension), self.graph, QUICK_SIZE)
        return attrs.evolve(self, template=Quadratic(), by_program=quick)

    def one_order_up(self, *, by_program: bool = True) -> "Family":
        """With a function for each of the present edges."""
        return Family(self.template, self.graph.of_order(1), self.order + 1, by_program=by_program)

    def rows_of_next_order(self, dimension: int) -> int:
        """The size of the program one order up."""
        edges = sum(len(self.graph.arrivals[source]) for source in self.graph.sources)
        return edges * self.template.size(dimension)


def piece_of(template: LyapunovTemplate | None) -> LyapunovTemplate:
    """The template of each node's function."""
    return template.template if isinstance(template, PathComplete) else template or Quadratic()


def suits_matrices(template: LyapunovTemplate | None) -> bool:
    """Whether a template can be fitted to known matrices."""
    return piece_of(template).full_lift_degree is not None


def check_template(template: LyapunovTemplate | None, dimension: int, user: str) -> None:
    """Refuse a template that cannot be fitted to known matrices of this size."""
    piece = piece_of(template)
    if not suits_matrices(template):
        raise InputError(
            f"{user} works with Quadratic and SOS, alone or in PathComplete, not with "
            f"{type(piece).__name__}."
        )
    if not is_plain(piece):
        check_size(piece, dimension)
    elif dimension > MAX_STATES:
        raise InputError(f"The system has {dimension} states, and the limit is {MAX_STATES}.")


def check_any_template(template: LyapunovTemplate | None, dimension: int) -> None:
    """The same for a method that fits a template to samples if it does not suit matrices."""
    if suits_matrices(template):
        check_template(template, dimension, "")
    else:
        check_size(piece_of(template), dimension)


def family_of(
    template: LyapunovTemplate | None,
    rules: Graph,
    dimension: int,
    modes: int,
    *,
    first: bool = False,
) -> Family:
    """What to fit. Only a template that is named gets the program when that is slow.

    If it is only the `first` of several, the descent takes over sooner.
    """
    check_template(template, dimension, "The white-box bound")
    piece, order, edges = piece_of(template), 0, None
    if isinstance(template, PathComplete):
        if isinstance(template.order, Switching):
            edges = template.order.numbered(range(modes)).edges
        else:
            order = template.order
    graph, size = function_graph(rules, order, edges), piece.size(dimension)
    # The user's cap, constraints or graph speak of every node.
    if not (order or edges is not None or piece.structured or piece.max_condition):
        graph = contract(graph, LONG_CHAIN).graph
    rows = size * len(graph.edges) * (graph.nodes > 1)
    if not is_plain(piece) and rows > MOST_ROWS:
        raise InputError(
            f"{piece!r} on a graph of {len(graph.edges)} edges needs a program of {rows} rows, and "
            f"the limit is {MOST_ROWS}. Use Quadratic with no cap, or a smaller graph."
        )
    quick = _is_quick(size, graph, QUICK_SIZE if template is None else MAX_PARAMETERS)
    quick &= not first or cost_of_form(graph, dimension, 1) <= AHEAD_OF_DESCENT
    by_program, chains = quick or not is_plain(piece), LONG_CHAIN * graph.has_chains
    return Family(piece, graph, order, edges is not None, by_program, chains)


def _is_quick(size: int, graph: Graph, most: int) -> bool:
    return size <= most and (graph.nodes == 1 or size * len(graph.edges) <= QUICK_ROWS)


def is_plain(template: LyapunovTemplate) -> bool:
    """Whether any positive definite quadratic form will do."""
    return template.full_lift_degree == 1 and not (template.structured or template.max_condition)
