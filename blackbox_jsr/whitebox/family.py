"""Which functions a template asks for when the matrices are known, and how they are found."""

import attrs

from .._arrays import Array
from ..errors import InputError
from ..graphs.graph import Graph
from ..graphs.switching import Switching
from ..templates.base import LyapunovTemplate
from ..templates.limits import MAX_PARAMETERS, check_size
from ..templates.path_complete import PathComplete
from ..templates.quadratic import Quadratic
from .proof import function_graph

MAX_STATES = 300
QUICK_SIZE = 210  # parameters of one function, up to which the program is quick: 20 states
QUICK_ROWS, MOST_ROWS = 1500, 6000  # of the program: parameters of one function, times edges


@attrs.frozen(eq=False)
class Family:
    """One member of `template` for each node of `graph`."""

    template: LyapunovTemplate
    graph: Graph
    order: int = 0  # to which the graph of the switching was raised
    own: bool = False  # or else, the graph is the user's
    by_program: bool = True  # or else by descent

    @property
    def degree(self) -> int:
        """`d`."""
        return self.template.full_lift_degree or 0

    @property
    def key(self) -> tuple[int, int]:
        """What tells apart the families of one analysis."""
        return self.degree, self.order

    @property
    def own_edges(self) -> Array | None:
        """The edges, if they do not follow from the order."""
        return self.graph.edges if self.own else None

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
    if not _is_plain(piece):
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
    template: LyapunovTemplate | None, rules: Graph, dimension: int, modes: int
) -> Family:
    """What to fit first. Only a template that is named gets the program when that is slow."""
    check_template(template, dimension, "The white-box bound")
    piece, order, edges = piece_of(template), 0, None
    if isinstance(template, PathComplete):
        if isinstance(template.order, Switching):
            edges = template.order.numbered(range(modes)).edges
        else:
            order = template.order
    graph, size = function_graph(rules, order, edges), piece.size(dimension)
    rows = size * len(graph.edges) * (graph.nodes > 1)
    if not _is_plain(piece) and rows > MOST_ROWS:
        raise InputError(
            f"{piece!r} on a graph of {len(graph.edges)} edges needs a program of {rows} rows, and "
            f"the limit is {MOST_ROWS}. Use Quadratic with no cap, or a smaller graph."
        )
    quick = size <= (QUICK_SIZE if template is None else MAX_PARAMETERS) and rows <= QUICK_ROWS
    return Family(piece, graph, order, edges is not None, quick or not _is_plain(piece))


def _is_plain(template: LyapunovTemplate) -> bool:
    """Whether any positive definite quadratic form will do."""
    return template.full_lift_degree == 1 and not (template.structured or template.max_condition)
