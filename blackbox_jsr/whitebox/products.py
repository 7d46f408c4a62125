"""Gripenberg's search over products (Linear Algebra Appl. 234, 1996), in the spectral norm."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Array, spectral_norms

MAX_DEPTH = 400
MOST_ENTRIES = 2**23  # of all the products of one tree together
Word = tuple[int, ...]


class Search(NamedTuple):
    """Rates at which the tree closes, best last; and products with rising spectral radius."""

    rates: list[float]
    words: list[Word]
    radius: float


def work_limit(matrices: Array, wanted: int) -> int:
    """`wanted`, or fewer products if that many would not fit in memory."""
    return min(wanted, MOST_ENTRIES // matrices[0].size)


def search(matrices: Array, work: int, tolerance: float) -> Search:
    """Expand the products of largest rate first, and form at most `work` of them.

    A product is dropped once some prefix of it grows at a rate within `tolerance` of the
    best spectral radius found. The largest rate left open is always an upper bound.
    """
    count = len(matrices)
    products, logs, depths = np.eye(matrices.shape[1])[None], np.zeros(1), np.zeros(1, int)
    words: list[Word] = [()]
    rates, closed = np.full(1, math.inf), 0.0
    found = Search([], [], 0.0)
    for _ in range(4 * MAX_DEPTH):
        batch = min(len(words), max(16, len(words) // 4), max(work // count, not found.rates))
        if not batch:
            break
        work -= batch * count
        order = np.argsort(-rates, kind="stable")
        chosen, rest = order[:batch], order[batch:]
        children = (products[chosen, None] @ matrices).reshape(-1, *matrices.shape[1:])
        norms = np.maximum(spectral_norms(children), 1e-300)
        children /= norms[:, None, None]
        child_logs = np.repeat(logs[chosen], count) + np.log(norms)
        child_depths = np.repeat(depths[chosen], count) + 1
        child_words = [(*words[parent], mode) for parent in chosen for mode in range(count)]
        own = np.exp(child_logs / child_depths)
        found = _improve(found, children, own, child_depths, child_words)
        rates = np.append(rates[rest], np.minimum(own, np.repeat(rates[chosen], count)))
        products = np.concatenate([products[rest], children])
        logs, depths = np.append(logs[rest], child_logs), np.append(depths[rest], child_depths)
        words = [words[index] for index in rest] + child_words
        still_open = (
            (rates > found.radius * (1 + tolerance)) & (depths < MAX_DEPTH) & (rates > 1e-30)
        )
        closed = max(closed, float(rates[~still_open].max(initial=0)))
        products, logs, depths, rates = (
            part[still_open] for part in (products, logs, depths, rates)
        )
        words = [word for word, keep in zip(words, still_open, strict=True) if keep]
        rate = max(closed, float(rates.max(initial=0)))
        if not found.rates or rate < found.rates[-1]:
            found.rates.append(rate)
    return found


def _improve(found: Search, units: Array, rates: Array, depths: Array, words: list[Word]) -> Search:
    hopeful = np.flatnonzero(rates > found.radius)
    if not len(hopeful) and found.words:
        return found
    radii = (
        np.abs(np.linalg.eigvals(units[hopeful])).max(axis=1) ** (1 / depths[hopeful])
        * rates[hopeful]
    )
    best = int(np.argmax(radii * (1 - 1e-12 * depths[hopeful])))
    if radii[best] > found.radius * (1 + 1e-10) or not found.words:
        return Search(found.rates, [*found.words, words[hopeful[best]]], float(radii[best]))
    return found


def inner_products(matrices: Array, rate: float, work: int) -> Array | None:
    """The products `Π / rate^|Π|` all of whose prefixes have norm above 1, with the identity.

    If there are finitely many, `max |Πx|` over them is a norm that no mode stretches by more
    than `rate`. None if they take more than `work` products to list.
    """
    levels = [np.eye(matrices.shape[1])[None]]
    for _ in range(MAX_DEPTH):
        work -= len(levels[-1]) * len(matrices)
        if work < 0:
            break
        children = (levels[-1][:, None] @ (matrices / rate)).reshape(-1, *matrices.shape[1:])
        if not np.abs(children).max() < 1e100:
            break
        children = children[spectral_norms(children) > 1]
        if not len(children):
            return np.concatenate(levels)
        levels.append(children)
    return None
