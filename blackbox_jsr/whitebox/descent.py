"""A good quadratic function by a first-order method, where the semidefinite program is too slow."""

import numpy as np
from scipy import optimize

from .._arrays import Array, spectral_norms
from .._coordinates import MOST_CONDITION, mean_square_basis
from .._progress import progress_bar
from ..graphs.graph import Graph

POWERS = (8, 30, 120, 500)  # of the squared singular values, in the soft maximum
STEPS = 25  # of L-BFGS, for each power
LEAST_PRICE = 1e-7  # keeps the basis of a reducible set from running away


def descend(matrices: Array, graph: Graph, price: float) -> Array:
    """For each node a basis `T`, with a low `max ‖T_v A_j T_u⁻¹‖ + price·cond(T)`.

    The matrices have norm about 1. L-BFGS minimises an ever harder soft maximum, each time in the
    coordinates found so far.
    """
    n, price = matrices.shape[1], max(price, LEAST_PRICE)
    start = np.broadcast_to(np.eye(n), (graph.nodes, n, n))
    guess = np.broadcast_to(mean_square_basis(matrices, 12), start.shape)
    bases = min(start, guess, key=lambda bases: _cost(matrices, graph, bases, price))
    steps = STEPS * (1 if graph.nodes == 1 else 8)  # news travels one edge a step
    with progress_bar(len(POWERS) * steps, " steps") as bar:
        for power in POWERS:
            moved = _on_edges(matrices[graph.modes], graph, bases)
            found = optimize.minimize(
                _soft_cost,
                start.ravel(),
                (moved, graph, bases, price, power),
                method="L-BFGS-B",
                jac=True,
                callback=lambda _: bar.update(),
                options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-9, "gtol": 1e-9},
            ).x.reshape(start.shape)
            bases = min(bases, found @ bases, key=lambda one: _cost(matrices, graph, one, price))
    return np.array(bases)


def _on_edges(matrices: Array, graph: Graph, bases: Array) -> Array:
    moved: Array = bases[graph.targets] @ matrices @ np.linalg.inv(bases)[graph.sources]
    return moved


def _cost(matrices: Array, graph: Graph, bases: Array, price: float) -> float:
    values = np.linalg.svd(bases, compute_uv=False)
    if not values.max() < values.min() * MOST_CONDITION**0.5:
        return np.inf
    rate = spectral_norms(_on_edges(matrices[graph.modes], graph, bases)).max()
    return float(rate + price * values.max() / values.min())


def _soft_cost(
    flat: Array, matrices: Array, graph: Graph, bases: Array, price: float, power: int
) -> tuple[float, Array]:
    """The cost after a further change of coordinates, and its gradient."""
    changes = flat.reshape(bases.shape)
    try:
        inverses = np.linalg.inv(changes)
    except np.linalg.LinAlgError:
        return 1e30, np.zeros(len(flat))
    moved = changes[graph.targets] @ matrices @ inverses[graph.sources]
    rate, slopes = _soft_norm(moved, power)
    pulls = np.zeros(bases.shape)  # the gradient, times each change transposed
    np.add.at(pulls, graph.targets, slopes @ moved.mT)
    np.add.at(pulls, graph.sources, -moved.mT @ slopes)
    whole = changes @ bases
    back = np.linalg.inv(whole)
    (most, rises), (widest, falls) = (_soft_norm(one, POWERS[0]) for one in (whole, back))
    pulls += price * (widest * rises @ whole.mT - most * back.mT @ falls)
    return rate + price * most * widest, (pulls @ inverses.mT).ravel()


def _soft_norm(matrices: Array, power: int) -> tuple[float, Array]:
    """The `2·power`-norm of all the singular values, and its gradient."""
    squares, vectors = np.linalg.eigh(matrices.mT @ matrices)
    top = max(float(squares.max()), 1e-300)
    with np.errstate(under="ignore"):
        shares = (squares.clip(0) / top) ** (power - 1)
    total = max(float((shares * squares).sum()) / top, 1.0)
    norm = top**0.5 * total ** (0.5 / power)
    slopes = matrices @ (vectors * shares[:, None]) @ vectors.mT
    return norm, slopes * (norm / top / total)
