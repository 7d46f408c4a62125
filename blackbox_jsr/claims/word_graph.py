"""Which word may follow which, for the outputs of a hidden state."""

from .._checks import Label
from ..data.record import Record
from ..data.unfolding import spelled
from ..errors import InputError
from ..graphs.switching import Switching

MOST_WORDS = 1024  # each needs steps in every direction, and is an edge of the white box's graph


def word_edges(
    outputs: Record, length: int, switching: Switching | None
) -> list[tuple[str, str, str]]:
    """One edge for each walk of `length` steps, from its first `length − 1` steps to its last.

    A node is named by the text of where its steps start, and of the edges that they take.
    """
    labels: tuple[Label, ...] = outputs.mode_names or (0,)
    unseen = (f"unseen label {count + 1}" for count in range(outputs.modes - len(labels)))
    edges = (
        switching.edges
        if switching and outputs.mode_names
        else [(0, 0, label) for label in (*labels, *unseen)]
    )
    walks = [[edge] for edge in edges]
    for _ in range(length - 1):
        walks = [[*walk, edge] for walk in walks for edge in edges if edge[0] == walk[-1][1]]
        if len(walks) > MOST_WORDS:
            raise InputError(
                f"A state of these outputs spans {length} steps, and the labels can follow each "
                f"other in over {MOST_WORDS} ways in so many. Record more outputs, so that it "
                "spans fewer, or restrict the switching with a graph."
            )
    return [
        (
            repr((walk[0][0], walk[:-1])),
            repr((walk[0][1], walk[1:])),
            spelled(edge[2] for edge in walk),
        )
        for walk in walks
    ]
