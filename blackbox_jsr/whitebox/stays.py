"""The search for cycles with a few long stays, which are the worst under fast sampling."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..graphs.graph import Graph
from .budget import cost_of_products
from .spectral import evened, growth_rates

LONGEST = 2**17  # steps of one stay
TURNS = 8  # a stay lasts at most so many time constants of the slowest pole
STAYS = (2, 3, 4)  # in one cycle
MOST_ROUTES, CLIMBED_ROUTES = 28, 2  # of each number of stays; 28 are all the pairs of 8 modes
MOST_STARTS, FEWEST_STARTS, CLIMBED_STARTS = 1000, 16, 4  # on one route
WORK = 1e8  # operations for all the starts with one number of stays
MOST_CLIMBS = 80
GAIN = 1e-13  # relative; less is rounding


class Tour(NamedTuple):
    """A closed walk in order of time. Each edge's mode goes on acting, for `steps` in all."""

    rate: float
    edges: tuple[int, ...]
    steps: tuple[int, ...]


def best_tours(matrices: Array, graph: Graph, gain: float) -> list[Tour]:
    """By coordinate ascent on the lengths, from the best of many starts.

    Each beats the one before it, and one with more stays does so by the relative `gain`.
    """
    search, tours = _Search(matrices, graph), list[Tour]()
    for count in STAYS:
        routes = list(islice(search.routes(count), MOST_ROUTES))
        affordable = WORK / cost_of_products(max(len(routes), 1), matrices.shape[1])
        if tours and affordable < FEWEST_STARTS:
            break
        number = int(np.clip(affordable, FEWEST_STARTS, MOST_STARTS))
        starts = [search.best_starts(route, number, tours[-1:]) for route in routes]
        ranked = sorted(zip(routes, starts, strict=True), key=lambda pair: -pair[1][1][0])
        for route, (steps, rates) in ranked[:CLIMBED_ROUTES]:
            tour = search.climb(route, steps, rates)
            if not tours or tour.rate > tours[-1].rate * (
                1 + gain * (len(tours[-1].edges) < count)
            ):
                tours.append(tour)
    return tours


class _Search:
    """A route is the edges of a tour, without its lengths."""

    def __init__(self, matrices: Array, graph: Graph) -> None:
        self._graph, self._rng = graph, np.random.default_rng(0)
        loops = graph.edges[(graph.sources == graph.targets) & (graph.lengths == 1), 1:].tolist()
        lasting = set(map(tuple, loops))
        self._may_last = np.array([(v, j) in lasting for _, v, j in graph.edges.tolist()])
        slowest = float(np.abs(np.linalg.eigvals(matrices) - 1).min())
        self._reach = float(np.clip(TURNS / max(slowest, 1 / LONGEST), 4 * TURNS, LONGEST / 2))
        self._squares = [evened(matrices, np.zeros(len(matrices)))]  # A, A², A⁴, …

    def routes(self, count: int) -> Iterator[tuple[int, ...]]:
        """Closed walks of so many edges with some stay that may last, each in one rotation."""
        graph, seen = self._graph, set[tuple[int, ...]]()

        def may_precede(before: int, edge: int) -> bool:
            goes_on = graph.sources[edge] == graph.targets[edge] and graph.lengths[edge] == 1
            return not (goes_on and graph.modes[before] == graph.modes[edge])

        def extended(route: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
            for edge in graph.arrivals[graph.sources[route[0]]].tolist():
                if may_precede(edge, route[0]) and len(route) < count:
                    yield from extended((edge, *route))
                elif may_precede(edge, route[0]) and edge == route[-1]:
                    yield route

        for last in np.flatnonzero(self._may_last)[:MOST_ROUTES].tolist():
            for route in (route for route in extended((last,)) if route not in seen):
                seen.update(turns := [route[shift:] + route[:shift] for shift in range(count)])
                yield min(turns, key=lambda turn: graph.modes[list(turn)].tolist())

    def best_starts(
        self, route: tuple[int, ...], number: int, known: list[Tour]
    ) -> tuple[Array, Array]:
        """With their rates: of random lengths on a logarithmic scale, and of known tours."""
        least, modes = self._graph.lengths[list(route)], self._graph.modes
        steps = least - 1 + self._reach ** self._rng.random((number, len(route)))
        for row, tour in enumerate(known):
            usual = dict(zip(modes[list(tour.edges)], tour.steps, strict=True))
            steps[row] = [usual.get(mode, 1) for mode in modes[list(route)]]
        steps = np.unique(self._allowed(route, steps), axis=0)
        rates = self._rates(route, steps)
        best = np.argsort(-rates, kind="stable")[:CLIMBED_STARTS]
        return steps[best], rates[best]

    def climb(self, route: tuple[int, ...], steps: Array, rates: Array) -> Tour:
        """Move one length, or all, by a share of itself. Where no move gains, the share halves."""
        directions = np.vstack([np.eye(len(route)), np.ones(len(route))])
        directions, shares = np.vstack([directions, -directions]), np.full(len(steps), 0.25)
        for _ in range(MOST_CLIMBS):
            if not len(going := np.flatnonzero(shares)):
                break
            strides = np.ceil(shares[going, None] * steps[going])
            trials = self._allowed(route, steps[going, None] + strides[:, None] * directions)
            found = self._rates(route, trials.reshape(-1, len(route))).reshape(len(going), -1)
            gains = found.max(axis=1) > rates[going] * (1 + GAIN)
            steps[going[gains]] = trials[gains, found.argmax(axis=1)[gains]]
            rates[going[gains]] = found.max(axis=1)[gains]
            shares[going[~gains]] *= np.where(strides[~gains].max(axis=1) > 1, 0.5, 0.0)
        return Tour(float(rates.max()), route, tuple(steps[rates.argmax()].tolist()))

    def _allowed(self, route: tuple[int, ...], steps: Array) -> Array:
        least = self._graph.lengths[list(route)]
        most = np.where(self._may_last[list(route)], LONGEST, least)
        return np.asarray(np.clip(steps, least, most).astype(int))

    def _rates(self, route: tuple[int, ...], steps: Array) -> Array:
        """For each row of lengths."""
        products, logs = np.eye(self._squares[0][0].shape[1]), np.zeros(len(steps))
        for mode, lengths in zip(self._graph.modes[list(route)].tolist(), steps.T, strict=True):
            distinct, places = np.unique(lengths, return_inverse=True)
            powers, sizes = self._powers(mode, distinct)
            products, logs = evened(powers[places] @ products, logs + sizes[places])
        return growth_rates(products, logs, steps.sum(axis=1))

    def _powers(self, mode: int, lengths: Array) -> tuple[Array, Array]:
        n = self._squares[0][0].shape[1]
        powers, logs = np.tile(np.eye(n), (len(lengths), 1, 1)), np.zeros(len(lengths))
        for bit in range(int(lengths.max()).bit_length()):
            if bit == len(self._squares):
                squares, sizes = self._squares[-1]
                self._squares.append(evened(squares @ squares, 2 * sizes))
            (squares, sizes), odd = self._squares[bit], lengths >> bit & 1 > 0
            powers[odd], logs[odd] = powers[odd] @ squares[mode], logs[odd] + sizes[mode]
        return powers, logs
