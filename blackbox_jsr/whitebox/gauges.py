"""Checks the three kinds of function that an upper proof can hold: a tree, a form, a polytope."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, pack, spectral_norms
from ..errors import InputError
from ..graphs.graph import Graph
from ..templates.function import LyapunovFunction
from ..templates.gram import extreme_eigenvalues
from ..templates.limits import check_size
from ..templates.monomials import null_forms
from ..templates.quadratic import Quadratic
from ..templates.sos import SOS
from . import products
from .lmi import Form, level_of, lift_all
from .moves import Moves
from .polytope import Polytope, extremes


class Gauges(NamedTuple):
    """No edge stretches them by more than `rate` a step. Each is in its node's coordinates."""

    rate: float
    least: Array  # of each, on the unit sphere
    most: Array
    pieces: tuple[LyapunovFunction, ...]


def of_tree(moves: Moves, graph: Graph, rate: float, work: int) -> Gauges | None:
    """The largest length under the products of a tree that closes at `rate`, if it does."""
    n, nodes = moves.matrices.shape[1], range(graph.nodes)
    inner = None
    if moves.rate() <= rate:
        inner = np.tile(np.eye(n), (graph.nodes, 1, 1)), np.array(nodes)
    elif rate > 0 and not graph.has_chains:
        limit = 2 * products.work_limit(moves.matrices, work) + len(graph.edges)
        inner = products.inner_products(moves.matrices, graph, rate, limit)
    if inner is None:
        return None
    own = [inner[0][inner[1] == node] for node in nodes]
    most = np.array([spectral_norms(maps).max() for maps in own])
    return Gauges(rate, np.ones(graph.nodes), most, tuple(map(_largest_length, own)))


def of_form(moves: Moves, graph: Graph, degree: int, form: Form, scale: float) -> Gauges | None:
    """Sums of squares. The slack of the form is for the matrices over `scale`."""
    template, n = SOS(degree), moves.matrices.shape[1]
    size, root = check_size(template, n), 1 / template.degree
    if (form.grams.shape, form.slack.shape) != ((graph.nodes, size), (len(graph.edges), size)):
        raise InputError("the Gram matrix has the wrong size.")
    with np.errstate(all="ignore"):
        lifted = lift_all(moves.over(scale or 1.0), degree)
    level = level_of(lifted, graph, form, null_forms(n, degree))
    if not level < math.inf:
        return None
    least, most = np.array([extreme_eigenvalues(gram) for gram in form.grams]).T ** root
    pieces = tuple(LyapunovFunction(template, gram, n, np.eye(n)[None]) for gram in form.grams)
    return Gauges(scale * level**root, least, most, pieces)


def of_polytope(moves: Moves, graph: Graph, polytope: Polytope) -> Gauges | None:
    """The largest `|f·x|` over the vertices `f`."""
    n = moves.matrices.shape[1]
    polytope.check_shape(graph, n)
    own = [polytope.of_node(node) for node in range(graph.nodes)]
    least, most = np.array([extremes(vertices) for vertices in own]).T
    if not least.min() > 0:
        return None
    rate = float(moves.rates(polytope.stretches(moves.matrices, graph, least)).max()) * (1 + 1e-13)
    # The ball inside changes no value, and shows that the gauge is positive.
    maps = (
        np.concatenate([[radius * np.eye(n)], np.eye(n, 1) * vertices[:, None]])
        for radius, vertices in zip(least, own, strict=True)
    )
    return Gauges(rate, least, most, tuple(map(_largest_length, maps))) if rate < math.inf else None


def _largest_length(maps: Array) -> LyapunovFunction:
    return LyapunovFunction(Quadratic(), pack(np.eye(maps.shape[1])), maps.shape[1], maps)
